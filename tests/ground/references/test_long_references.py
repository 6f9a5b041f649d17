"""A periodic reference stays on its orbit, and a coast that cannot be believed says so."""

import numpy as np
import pytest
from particles import in_a_plane, on_a_line
from scipy.integrate import solve_ivp

import midcourse
from midcourse.ground.mission.mission import build_reference, plan_mission

SUN_EARTH_HALO = {
    "model": {"type": "cr3bp", "mu": 3.0404e-6, "length_unit": "1 au", "time_unit": "58.1324 day"},
    "reference": {
        "type": "periodic",
        "family": "halo_north",
        "point": "L2",
        "period": "179 day",
        "duration": "20 period",
    },
}


def three_body(mu):
    def rates(_, state):
        position, velocity = state[:3], state[3:]
        pulls = ((1 - mu, position + np.array([mu, 0, 0])), (mu, position - [1 - mu, 0, 0]))
        frame = np.array([position[0] + 2 * velocity[1], position[1] - 2 * velocity[0], 0])
        return np.append(velocity, frame - sum(mass * apart / np.linalg.norm(apart) ** 3 for mass, apart in pulls))

    return rates


def test_ten_years_of_an_unstable_halo_stay_on_it_and_obey_the_model():
    reference = build_reference(midcourse.load(SUN_EARTH_HALO))
    period = reference.duration / 20
    np.testing.assert_allclose(reference.summary.final_state, reference.summary.initial_state, atol=1e-12)
    assert not reference.warnings
    for start in (18.3 * period, 18.8 * period):  # across the half period, and across the whole one
        span = start, start + 0.4 * period
        flown = solve_ivp(three_body(3.0404e-6), span, reference.states(start), "DOP853", rtol=1e-13, atol=1e-15)
        np.testing.assert_allclose(flown.y[:, -1], reference.states(span[1]), atol=1e-9)


def test_a_flight_that_outlasts_a_periodic_reference_goes_on_round_the_orbit():
    mission = plan_mission(midcourse.load("nrho", {"offsets.duration": "60 period"}))
    period = mission.setup.reference.period
    np.testing.assert_allclose(mission.linearisation.states(61 * period), mission.start, atol=1e-12)


def test_too_many_periods_are_refused():
    with pytest.raises(midcourse.InputError, match=r"reference\.duration.*periods"):
        build_reference(midcourse.load("nrho", {"reference.duration": "5000 period"}))


def circle(radius, period, push=""):
    pull = "gm / (x^2 + y^2)^1.5"
    model = {
        "type": "custom",
        "states": ["x", "y", "vx", "vy"],
        "position": ["x", "y"],
        "velocity": ["vx", "vy"],
        "parameters": {"gm": radius**3 * (2 * np.pi / period) ** 2},
        "rates": ["vx", "vy", f"-x * {pull} {push}", f"-y * {pull}"],
    }
    state = [1.01 * radius, 0, 0, 2 * np.pi * radius / period]
    reference = {"type": "periodic", "state": state, "period": period, "duration": 5 * period}
    return build_reference(midcourse.load({"model": model, "reference": reference}))


@pytest.mark.parametrize(("radius", "period"), [(1, 6), (1.5e11, 3e7), (1e-3, 1e-6)])
def test_an_orbit_is_corrected_as_closely_in_any_units(radius, period):
    x, _, _, speed = circle(radius, period).summary.initial_state
    assert 1 / (2 / x - (speed * period / (2 * np.pi)) ** 2 / radius**3) == pytest.approx(radius, rel=1e-11)


def test_an_orbit_is_not_repeated_through_a_force_that_does_not_repeat():
    reference = circle(1, 6, "+ exp(-((t - 20) / 0.001)^2)")
    assert "not periodic" in reference.warnings[0]
    assert np.abs(reference.summary.final_state - reference.summary.initial_state).max() > 1e-4


def test_a_coast_that_amplifies_its_rounding_says_from_when():
    """A pendulum that stands upright falls by rounding alone: 1e-16 grows to 1e-5 in about 25 time constants."""
    (warning,) = build_reference(on_a_line("a - sin(x)", {}, 100, {"reference.state": [np.pi, 0]})).warnings
    assert "amplifies its own rounding" in warning
    assert 20 < float(warning.split("From ")[1].split()[0]) < 45


@pytest.mark.parametrize(("acceleration", "state"), [("a + x", [0, 0]), ("a + x", [1, 1]), ("a - sin(x)", [3, 0])])
def test_a_coast_that_is_exact_or_keeps_its_digits_is_not_warned_of(acceleration, state):
    assert not build_reference(on_a_line(acceleration, {}, 100, {"reference.state": state})).warnings


def test_a_start_deep_in_a_custom_models_well_is_given_up_early():
    scenario = in_a_plane([1, 0, 0, 1e6], 100, spring=1e12)
    with pytest.raises(midcourse.SolverError, match=r"needs over 50000 steps at time 0\.000"):
        build_reference(scenario)
