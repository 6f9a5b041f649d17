from dataclasses import replace

import numpy as np
import pytest
from bounded_problems import INTERVALS, LinearProblem, design_of, pendulum
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, lsq_linear

from midcourse.c_kernels.errors import InputError
from midcourse.flight.handle import Flight
from midcourse.flight.status import Status
from midcourse.flight.table import Part
from midcourse.ground.evaluators.planner.first_plan import first_plan

problems = st.builds(LinearProblem.random, st.integers(0, 10_000), st.sampled_from([0, 1, 30]), st.integers(0, 1))
LIMIT = 0.97


def planned(problem, limit):
    controls, status = first_plan(design_of(problem.tables(limit)).table)
    return controls.coefficients.ravel(), status


def swing(design, fixes=None, *, skip=True, swap=None):
    """Fly the pendulum by the classical Runge-Kutta rule. `fixes` maps a tick to what is measured instead of the truth.

    Returns the final state, and the control, status and iterations on each tick.
    """
    table, flight, state, log, due = design.table, Flight(design.table), np.zeros(2), [], 0
    for tick in range(table.final_tick):
        if swap and tick in swap:
            flight.activate(swap[tick])
        fix = (fixes or {}).get(tick, lambda truth: truth)(state) if tick in table.update_ticks else None
        if tick >= due or fix is not None or not skip:
            command = flight.step(tick, fix)
            due = tick + 1 + flight.idle_ticks
            log.append((command.control[0], command.status, flight._command.iterations))
        else:
            log.append((log[-1][0], 0, 0))
        slopes = [np.zeros(2)]
        for share in (0, 0.5, 0.5, 1):
            angle, rate = state + share * table.tick * slopes[-1]
            slopes.append(np.array([rate, log[-1][0] - np.sin(angle)]))
        state = state + table.tick / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    controls, statuses, iterations = np.array(log).T
    return state, controls, statuses.astype(int), iterations


@pytest.fixture(scope="module")
def design():
    return design_of(pendulum())


@given(problems, st.sampled_from([1.002, 1.05, 1.3, 2]))
def test_the_plan_is_a_reference_solvers_and_meets_the_optimality_conditions(problem, margin):
    limit = margin * problem.least_limit()
    controls, status = planned(problem, limit)
    assert status == 0
    assert controls == pytest.approx(problem.optimum(limit), abs=2e-4 * limit)
    curvature, slope, effects, needed = problem.programme()
    assert np.abs(controls).max() <= limit
    assert effects @ controls == pytest.approx(needed, abs=1e-5 * limit * np.abs(effects).sum())
    # The cost's gradient is a sum of the target's normals and of the bounds', the latter pushing inwards.
    gradient, held = curvature @ controls + slope, np.abs(controls) > (1 - 1e-4) * limit
    normals = np.hstack([effects.T, np.diag(np.sign(controls))[:, held]])
    least = np.repeat([-np.inf, 0], [len(needed), held.sum()])
    assert np.abs(lsq_linear(normals, -gradient, (least, np.inf), "bvls").fun).max() < 1e-4 * np.abs(gradient).max()


@given(problems)
def test_a_loose_limit_gives_the_unconstrained_optimum(problem):
    curvature, slope, effects, needed = problem.programme()
    system = np.block([[curvature, effects.T], [effects, np.zeros((len(needed),) * 2)]])
    best = np.linalg.solve(system, np.append(-slope, needed))[: len(slope)]
    controls, status = planned(problem, 1e3 * np.abs(best).max())
    assert status == 0
    assert controls == pytest.approx(best, abs=1e-4 * np.abs(best).max())


@given(problems, st.sampled_from([0.99, 0.5, 1e-4]))
def test_a_hopeless_target_is_reported_and_no_plan_comes_nearer_in_every_component(problem, share):
    limit = share * problem.least_limit()
    controls, status = planned(problem, limit)
    assert status == Status.OUT_OF_REACH
    assert 0.999 * limit < np.abs(controls).max() <= limit
    *_, effects, needed = problem.programme()
    assert nearest_share(effects * limit, needed, np.abs(effects @ controls - needed)) > 0.99


def nearest_share(effects, needed, miss):
    """The least factor by which controls within ±1 can scale every component of a miss."""
    room = np.maximum(miss, 1e-9 * miss.max())[:, None] / miss.max()
    return linprog(
        np.append(np.zeros(effects.shape[1]), 1),
        A_ub=np.block([[effects / miss.max(), -room], [-effects / miss.max(), -room]]),
        b_ub=np.append(needed, -needed) / miss.max(),
        bounds=[(-1, 1)] * effects.shape[1] + [(0, None)],
    ).fun


def test_a_nonlinear_flight_arrives_with_a_few_iterations_for_each_plan(design):
    state, controls, statuses, iterations = swing(design)
    assert state == pytest.approx([2, 0], abs=1e-6)
    assert np.abs(controls).max() == LIMIT
    assert not statuses.any()
    assert np.flatnonzero(iterations).tolist() == design.table.update_ticks
    assert np.median(iterations[iterations > 0]) <= 3


def test_a_wild_fix_is_reported_and_keeps_within_the_limit(design):
    state, controls, statuses, _ = swing(design, {100: lambda truth: truth + np.array([0, 4])})
    assert np.flatnonzero(statuses)[0] == 100
    assert statuses[100] == Status.OUT_OF_REACH
    assert np.abs(controls).max() <= LIMIT
    assert np.isfinite(state).all()


@pytest.mark.parametrize("value", [1e308, 1e150])
def test_a_solve_that_overflows_is_unconverged_and_the_last_plan_flies_on(design, value):
    _, controls, statuses, iterations = swing(design, {100: lambda _: np.array([value, -value])})
    _, unmeasured, *_ = swing(design, {100: lambda _: None})
    assert np.flatnonzero(statuses).tolist() == [100]
    assert statuses[100] == Status.UNCONVERGED
    assert iterations.max() <= 100
    assert controls.tolist() == unmeasured.tolist()


def test_with_too_few_iterations_the_reference_is_flown():
    design = design_of(pendulum(replan={"iterations": 1}))
    state, controls, statuses, iterations = swing(design)
    assert (statuses[design.table.update_ticks] & Status.UNCONVERGED).all()
    assert iterations.max() == 1
    middles = (np.arange(INTERVALS) + 0.5) * 3 / INTERVALS
    assert controls[::30] == pytest.approx(design.mission.reference.controls(middles)[:, 0], abs=1e-5)
    assert state == pytest.approx([2, 0], abs=0.02)


def test_a_plan_keeps_its_reserve_only_beyond_the_next_update():
    design = design_of(pendulum(replan={"thrust_reserve": 0.05}, schedule={"navigation": [0, 0.2]}))
    state, controls, *_ = swing(design, {40: lambda _: None})
    assert np.abs(controls[:40]).max() == LIMIT
    assert np.abs(controls[40:]).max() == pytest.approx(0.95 * LIMIT, rel=1e-12)
    assert state == pytest.approx([2, 0], abs=1e-4)


@pytest.mark.parametrize(("budget", "every"), [(1, 0.25), (3, 0.25), (1, 0.015)])
def test_work_spread_over_ticks_keeps_to_its_budget_and_still_arrives(budget, every):
    schedule = {"navigation": {"first": 0, "every": every}}
    design = design_of(pendulum(replan={"iterations_per_tick": budget, "thrust_reserve": 0.02}, schedule=schedule))
    state, controls, _, iterations = swing(design)
    assert iterations.max() == budget
    assert state == pytest.approx([2, 0], abs=1e-5)
    assert controls.tolist() == swing(design, skip=False)[1].tolist()


def test_the_last_plan_flies_until_a_spread_solve_is_due():
    design = design_of(pendulum(replan={"iterations_per_tick": 2}))
    _, nudged, *_ = swing(design, {400: lambda truth: truth + 0.01})
    _, unmeasured, *_ = swing(design, {400: lambda _: None})
    assert np.flatnonzero(nudged != unmeasured)[0] == 403  # eight iterations, at two a tick


def test_a_new_table_turns_the_flight_to_its_target(design):
    moved = design_of(pendulum(offsets={"target": [-0.1, 0]})).table
    state, _, statuses, _ = swing(design, skip=False, swap={120: moved})
    assert statuses[120] == Status.NO_ESTIMATE
    assert state == pytest.approx([1.9, 0], abs=1e-6)


def test_a_new_table_may_end_later(design):
    flight, later = Flight(design.table), design_of(pendulum(offsets={"duration": 0.5})).table
    flight.step(0, [0, 0])
    flight.activate(later)
    assert flight.step(1).status == Status.NO_ESTIMATE
    assert flight.idle_ticks == (later.final_tick - 1) // INTERVALS - 1


@pytest.mark.parametrize(
    ("part", "index", "value"),
    [
        (Part.SETTINGS, 0, 0),
        *((Part.LAW, index, value) for index, value in [(0, -0.1), (0, 1), (1, 0), (2, 1.5), (3, 1e-9), (None, 0)]),
        *((Part.LAW + 1, index, value) for index, value in [(0, 0), (6, 1), (None, 0)]),
        *((Part.LAW + 2, index, value) for index, value in [(0, 0.5), (None, 0)]),
    ],
)
def test_a_table_that_makes_no_sense_is_refused(design, part, index, value):
    sections = [section.copy() for section in design.table.sections]
    if index is None:
        sections[part] = np.zeros(0)
    else:
        sections[part][index] = value
    with pytest.raises(InputError, match="TABLE_INVALID"):
        Flight(replace(design.table, sections=tuple(sections)))
