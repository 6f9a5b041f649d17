"""The engine in closed loop: the rocket equation, the limits of the thrust, the dry mass, and the results."""

import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rockets import free_rocket, orbit_with_burns
from scipy.integrate import solve_ivp

import midcourse
from midcourse.flight.code import FILTERS
from midcourse.flight.status import Status

EXHAUST_M_S = 310 * 9.80665
FAR = (0, 0, 300, 400)


def flown_thrusts(history, exhaust_speed):
    """The mean thrust between two rows, from the mass that was burnt."""
    return -exhaust_speed * np.diff(history.truth[:, 4]) / np.diff(history.times)


@pytest.mark.parametrize("kind", FILTERS)
@settings(max_examples=6)
@given(exhaust_speed=st.floats(3, 3000), thrust=st.floats(1, 25), trial=st.integers(0, 1000))
def test_the_mass_obeys_the_rocket_equation_and_flight_counts_it(kind, exhaust_speed, thrust, trial):
    history = midcourse.replay(free_rocket(kind, thrust=thrust, exhaust_speed=exhaust_speed), trial)
    speeds = np.cumsum(np.linalg.norm(np.diff(history.truth[:, 2:4], axis=0), axis=1))
    assert speeds[-1] > 0.01
    np.testing.assert_allclose(history.truth[1:, 4], 100 * np.exp(-speeds / exhaust_speed), rtol=1e-10)
    np.testing.assert_allclose(history.estimate[:, 4], history.truth[:, 4], rtol=1e-8)
    assert not (history.statuses & Status.IMPLAUSIBLE).any()
    assert history.propellant == 100 - history.truth[-1, 4]
    assert flown_thrusts(history, exhaust_speed).max() <= thrust * (1 + 1e-8)


@pytest.mark.parametrize("hold", [None, 0.5])
def test_full_thrust_burns_at_a_steady_rate_and_gives_tsiolkovskys_speed(hold):
    tables = free_rocket(start=FAR) | {"errors": {}}
    tables["law"]["law"] |= {"hold": hold} if hold else {}
    history = midcourse.replay(tables, 0)
    assert history.propellant == pytest.approx(50 * 10 / 20, rel=1e-9)
    assert history.delta_v == pytest.approx(20 * np.log(100 / 75), rel=1e-9)
    assert (history.statuses[:-1][history.called[:-1] == 1] & Status.LIMITED).all()


def test_a_strong_engine_burns_more_and_stays_within_its_own_limit():
    tables = free_rocket(start=FAR) | {"errors": {}, "uncertain": {"thrust_scale": {"sigma": "5 %"}}}
    flown = midcourse.run(tables, trials=40, per_trial=True).laws["law"].per_trial
    scales = 1 + flown.uncertain["thrust_scale"]
    strong = scales > 1
    assert 5 < strong.sum() < 35
    # A strong engine gets lighter than flight counts, so flight's limit on the acceleration holds it back.
    assert flown.propellant[strong] == pytest.approx(100 * (1 - 0.75 ** scales[strong]), rel=1e-8)
    # A weak one stays heavier, so its own limit on the thrust does.
    assert flown.propellant[~strong] == pytest.approx(25 * scales[~strong], rel=1e-4)


@pytest.mark.parametrize("process", [0, 1e-9])
def test_the_engine_stops_at_its_dry_mass(process):
    tables = free_rocket(start=FAR, dry_mass=90.3) | {"errors": {"process": process}}
    tables["law"]["law"]["hold"] = 0.5
    result = midcourse.run(tables, trials=3, per_trial=True)
    assert result.laws["law"].per_trial.propellant == pytest.approx([9.7] * 3, rel=1e-9)
    assert any("3 of 3 trials ran out of propellant" in each for each in result.warnings)
    history = midcourse.replay(tables, 0, samples=201)
    burning = np.diff(history.truth[:, 4]) < 0
    assert history.times[1:][burning].max() == pytest.approx(9.7 * 20 / 50, abs=0.05)
    assert np.linalg.norm(history.truth[-1, 2:4] - FAR[2:]) == pytest.approx(20 * np.log(100 / 90.3), rel=1e-3)


def test_drag_that_uses_the_mass_matches_scipy():
    tables = free_rocket(start=(0, 0, 30, 0)) | {"errors": {}}
    tables["model"] = tables["model"] | {"rates": ["vx", "vy", "ax - 0.2 * vx * abs(vx) / mass", "ay"]}
    history = midcourse.replay(tables, 0)

    def rates(_, state, push):
        return [push - 0.2 * state[0] ** 2 / state[1], -state[1] * abs(push) / 20]

    state = [30.0, 100.0]
    for span, command in zip(np.diff(history.times), history.commands, strict=False):
        state = solve_ivp(rates, (0, span), state, args=(command[0],), rtol=1e-12, atol=1e-12).y[:, -1]
    assert history.truth[-1, [2, 4]] == pytest.approx(state, rel=1e-9)


@pytest.mark.parametrize("kind", FILTERS)
def test_burns_take_mass_by_the_rocket_equation(kind):
    tables = orbit_with_burns(kind)
    result = midcourse.run(tables, trials=50, per_trial=True)
    assert result.reference.propellant_kg == pytest.approx(1200 * -np.expm1(-350 / EXHAUST_M_S), rel=1e-12)
    flown, units = result.laws["law"].per_trial, midcourse.load(tables).model.layout.units
    spent = flown.delta_v * units.length_m / units.time_s
    assert spent.std() > 0.01
    assert 1200 * flown.propellant == pytest.approx(1200 * -np.expm1(-spent / EXHAUST_M_S), rel=1e-12)
    assert flown.outputs["left"] == pytest.approx(1200 * (1 - flown.propellant), rel=1e-14)
    assert result.laws["law"].trials.propellant_kg.mean == pytest.approx(1200 * flown.propellant.mean())
    history = midcourse.replay(tables, 7)
    known = np.isfinite(history.estimate[:, 6])
    assert known.sum() > 5
    assert history.estimate[known, 6] == pytest.approx(history.truth[known, 6], rel=1e-13)


def test_an_engine_changes_no_flight_that_it_does_not_limit():
    tables = orbit_with_burns("extended")
    tables["errors"] |= {"process": "1e-5 m/s^1.5", "execution": {"type": "gates", "magnitude": "0.1 %"}}
    bare = {key: value for key, value in tables.items() if key not in ("engine", "output")}
    with_engine, without = (midcourse.run(each, trials=2000).laws["law"] for each in (tables, bare))
    assert with_engine.linear.mean_squared_miss == pytest.approx(without.linear.mean_squared_miss, rel=1e-7)
    first, second = with_engine.trials.squared_miss, without.trials.squared_miss
    assert first.mean == pytest.approx(second.mean, abs=4 * first.standard_error)
    assert with_engine.trials.consistency.estimation_error.mean == pytest.approx(1, abs=0.06)
    assert with_engine.linear.outputs is None  # what corrections burn is not linear in them


def test_the_count_of_the_mass_survives_late_fixes_and_measured_burns():
    tables = orbit_with_burns()
    tables["errors"]["navigation"]["latency"] = "2 min"
    tables["errors"] |= {"accelerometer": {"noise": 0}, "execution": {"type": "gates", "magnitude": "1 %"}}
    history = midcourse.replay(tables, 3)
    assert history.estimate[-1, 6] == pytest.approx(history.truth[-1, 6], rel=1e-12)


def test_a_missed_burn_takes_no_mass_and_a_burn_stops_at_the_dry_mass():
    tables = orbit_with_burns() | {"faults": {"missed_burn": 1}}
    assert midcourse.replay(tables, 0).propellant == 0
    tables = orbit_with_burns(dry_mass="1069 kg")
    tables["errors"]["initial"]["velocity"] = "20 m/s"
    trials = midcourse.run(tables, trials=20).laws["law"].trials
    assert trials.propellant_kg.max == pytest.approx(131, rel=1e-12)
    assert trials.events["ran_dry"] == 20


def test_an_uncertain_exhaust_speed_scatters_the_propellant():
    tables = orbit_with_burns() | {"uncertain": {"exhaust_speed": {"sigma": "2 %"}}, "errors": {}}
    flown = midcourse.run(tables, trials=30, per_trial=True).laws["law"].per_trial
    units = midcourse.load(tables).model.layout.units
    speeds = EXHAUST_M_S + flown.uncertain["exhaust_speed"] * units.length_m / units.time_s
    assert speeds.std() == pytest.approx(0.02 * EXHAUST_M_S, rel=0.4)
    assert flown.propellant == pytest.approx(-np.expm1(-350 / speeds), rel=1e-6)


def test_the_propellant_is_judged_saved_and_exported(tmp_path):
    tables = orbit_with_burns("extended") | {"requirements": {"propellant": {"below": "130.9 kg", "probability": 0.5}}}
    result = midcourse.run(tables, trials=200, per_trial=True, out=tmp_path / "campaign")
    burnt = result.laws["law"].per_trial.propellant
    assert 0 < result.laws["law"].requirements["propellant"].violations == (1200 * burnt >= 130.9).sum() < 200
    assert np.array_equal(midcourse.load_campaign(tmp_path / "campaign").per_trial["law"].propellant, burnt)
    midcourse.export(tables, tmp_path / "c")
    checked = subprocess.run(
        ["make", "check", "CFLAGS=-O0 -Werror"], cwd=tmp_path / "c", capture_output=True, text=True
    )
    assert "largest difference 0 " in checked.stdout, checked.stderr
    assert "1200.0 kg" in (tmp_path / "c" / "INTERFACE.md").read_text()
