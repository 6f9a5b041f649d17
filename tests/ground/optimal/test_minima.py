"""What is called optimal is a minimum, and the cheapest that can be found."""

import math
import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimal_scenarios import custom, random_oscillator, reference_of
from scipy.optimize import minimize

from midcourse import SolverError
from midcourse.ground.optimal import direct
from midcourse.ground.optimal.guesses import blended_coasts
from midcourse.ground.optimal.scales import scales_along

WELLS = {"state": [0], "duration": 5, "running_cost": "u^2 / 2 + (x^2 - 1)^2"}


def line(**reference):
    return custom("x", "u", ["u"], **({"state": [-1], "target": [2], "duration": 1} | reference))


def cart(force, **reference):
    return custom("x v", "u", ["v", force], **({"state": [0, 0], "target": [1, 0], "duration": 1} | reference))


def test_a_limit_that_is_never_reached_changes_nothing():
    tables = {
        "model": {"type": "two_body", "gm": "1.32712440018e20 m^3/s^2", "length_unit": "1 au"},
        "reference": {
            "type": "optimal",
            "state": [0.9708, 0.2376, -1.6711e-06, -0.2545, 0.9687, 1.504e-05],
            "target": [-0.3277, 0.6389, 0.0277, -1.0509, -0.5436, 0.0532],
            "duration": "1000 day",
            "control_limit": "5e-4 m/s^2",
        },
    }
    assert reference_of(tables).summary.delta_v_m_s == pytest.approx(6025, abs=5)


def test_a_bounded_path_leaves_the_hilltop():
    cost = reference_of(line(**WELLS, target=["free"], control_limit=10)).summary.cost
    assert cost == pytest.approx(2 * math.sqrt(2) / 3, rel=1e-6)  # that of an endless flight, along x = tanh(√2 t)


@pytest.mark.parametrize("duration", [5, {"free": [5, 6]}])
def test_a_limit_that_binds_leaves_no_saddle(duration):
    step = 5 / 200

    def cost(controls):
        middles = step * (np.cumsum(controls) - controls / 2)
        pulls = 4 * middles * (middles**2 - 1)
        slopes = controls + step * (np.cumsum(pulls[::-1])[::-1] - pulls / 2)
        return step * (controls**2 / 2 + (middles**2 - 1) ** 2).sum(), step * slopes

    least = minimize(cost, np.full(200, 0.1), jac=True, bounds=[(-0.5, 0.5)] * 200, tol=1e-12).fun
    found = reference_of(line(**(WELLS | {"duration": duration}), target=["free"], control_limit=0.5)).summary.cost
    assert found == pytest.approx(least, rel=1e-4)


def test_collocation_knows_a_saddle_and_leaves_it(monkeypatch):
    monkeypatch.setattr(direct, "_NUDGE", 0.0)
    problem = reference_of(line(**WELLS, target=["free"])).problem
    guess = blended_coasts(problem)[0]
    result = direct.Transcription(problem, 24).solve(guess, scales_along(problem, guess))
    assert result.is_minimum
    assert result.cost == pytest.approx(2 * math.sqrt(2) / 3, rel=1e-3)


def test_the_swing_up_is_the_best_of_an_independent_multistart():
    """Runge-Kutta multiple shooting on 160 held controls, from 40 starts, gives 0.2446, 0.2985, 0.3954 and more."""
    reference = reference_of(cart("u - sin(x)", target=[math.pi, 0], duration=20))
    assert reference.summary.cost == pytest.approx(0.2446, rel=2e-3)


def test_a_deeper_well_is_found_from_the_shallow_one():
    tables = line(state=[1], target=["free"], duration=20, running_cost="u^2 / 2 + (x^2 - 1)^2 + 0.3 * x")
    assert reference_of(tables).summary.final_state == pytest.approx([np.roots([4, 0, -4, 0.3]).min()], abs=1e-6)


def test_many_close_minima_are_told_of():
    (warning,) = reference_of(cart("u + x - x^3", state=[-1, 0], duration=25)).warnings
    assert "another local minimum" in warning


@pytest.mark.parametrize(
    ("tables", "name"),
    [
        (line(running_cost="u^2 / 2 + 5 * sign(x)"), "sign"),
        (line(running_cost="u^2 / 2 + 5 * sign(x)", control_limit=3.2), "sign"),
        (line(running_cost="u^2 / 2 + 5 * x / abs(x)"), "abs"),
        (cart("u - sign(v)", state=[0, -1]), "sign"),
    ],
)
def test_a_path_across_a_jump_is_refused(tables, name):
    with pytest.raises(SolverError, match=f"crosses a jump of {name}"):
        reference_of(tables)


def test_the_smooth_form_that_the_refusal_offers_has_the_jumps_optimum():
    def cost(crossing):
        return 1 / (2 * crossing) + 2 / (1 - crossing) + 5 * (1 - 2 * crossing)

    found = reference_of(line(running_cost="u^2 / 2 + 5 * tanh(x / 0.01)")).summary.cost
    assert found == pytest.approx(cost(np.linspace(0.1, 0.9, 10_000)).min(), abs=0.01)  # it errs by about the width


def test_a_jump_that_is_not_crossed_gets_a_warning():
    assert "of sign" in reference_of(line(running_cost="u^2 / 2 + 5 * sign(x - 3)")).warnings[0]


def test_a_sign_that_makes_no_jump_is_solved():
    signed, plain = (reference_of(cart(f"u - {drag}", state=[0, -1])) for drag in ("sign(v) * v^2", "v * abs(v)"))
    assert signed.summary.cost == pytest.approx(plain.summary.cost, rel=1e-9)
    assert not signed.warnings


@pytest.mark.parametrize("limit", [{}, {"control_limit": 4}])
def test_a_jump_at_a_fixed_time_is_counted_in_the_cost(limit):
    reference = reference_of(line(running_cost="u^2 / 2 + 5 * sign(t - 0.3)", **limit))
    assert reference.summary.cost == pytest.approx(4.5 + 5 * 0.4, rel=1e-9)


def test_a_contact_that_is_never_reached_costs_nothing():
    assert reference_of(cart("u - max(x - 5, 0)^1.5")).summary.cost == pytest.approx(6, rel=1e-11)


def test_a_corner_in_the_control_is_not_taken_for_linear():
    # The push is u / 2 until 0.75, and 3 u / 2 after it, with a costate that is linear in time.
    assert reference_of(cart("u - abs(u) / 2", control_limit=20)).summary.cost == pytest.approx(32 / 3, rel=1e-9)


def test_ctrl_c_inside_ipopt_stops_the_search():
    problem = reference_of(cart("u - sin(x)")).problem
    problem = replace(problem, target=np.array([math.pi, 0]), duration=40.0)
    guess = blended_coasts(problem)[0]
    transcription, scales = direct.Transcription(problem, 300), scales_along(problem, guess)
    solver = transcription.solver

    def interrupted(**arguments):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
        return solver(**arguments)

    interrupted.stats, transcription.solver = solver.stats, interrupted
    before = signal.signal(signal.SIGVTALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
    keyboard = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            transcription.solve(guess, scales)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGVTALRM, before)
        signal.signal(signal.SIGINT, keyboard)


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.sampled_from([0.8, 0.95, 1.01, 50]))
def test_a_limit_never_lowers_the_cost_and_an_idle_one_leaves_it(seed, share):
    tables = random_oscillator(seed)
    free = reference_of(tables).summary
    limit = share * free.peak_control
    try:
        bounded = reference_of(tables, {"reference.control_limit": limit})
    except SolverError as error:
        assert share < 1 and "control_limit" in str(error)
        return
    summary = bounded.summary
    assert summary.peak_control <= limit * (1 + 1e-5)
    assert summary.cost >= free.cost * (1 - 1e-8)
    assert share < 1 or summary.cost == pytest.approx(free.cost, rel=1e-9)
    flown = bounded.model.fly(summary.initial_state, 0.0, summary.duration, bounded.controls)(summary.duration)
    assert flown == pytest.approx(summary.final_state, abs=1e-4)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(-6, 6), st.integers(-4, 4), st.integers(-8, 8), st.booleans())
def test_an_optimum_does_not_depend_on_the_units(seed, length, time, cost, limited):
    length, time, cost = 10.0**length, 10.0**time, 10.0**cost
    plain, other = random_oscillator(seed), random_oscillator(seed, length=length, time=time, cost=cost)
    if limited:
        limit = 0.95 * reference_of(plain).summary.peak_control
        plain["reference"]["control_limit"], other["reference"]["control_limit"] = limit, limit * length / time**2
    wanted, found = reference_of(plain).summary, reference_of(other).summary
    assert found.cost / cost == pytest.approx(wanted.cost, rel=1e-7)
    assert found.initial_control * time**2 / length == pytest.approx(wanted.initial_control, rel=1e-5, abs=1e-6)
