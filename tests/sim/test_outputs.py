"""Outputs and events in trials: against heyoka, closed forms and the integrator, and in the results."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from targets import DRIFT, EARTH, PENDULUM, SPRING, coasting, flown

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.sim.statistics.distribution import Distribution
from midcourse.sim.trials.simulator import Simulator

pytestmark = pytest.mark.usefixtures("optimised")


def starts_of(tables, trials):
    simulator = Simulator(trial_plan(design_one(tables, None), integrate=True))
    return np.array([each["truth"][0] for each in simulator.record(0, 0, trials, [0])[1]])


def crossings(level):
    """The first and the last time at which a dispersed orbit's radius passes a level, and its least radius."""
    outputs = {name: {"value": "t", "at": "level", "count": count} for name, count in (("first", 1), ("last", -1))}
    outputs["nearest"] = {"value": "radius", "at": "least"}
    event = {"level": {"when": "radius", "equals": f"{level} nd"}}
    return coasting(EARTH, [2, 0, 0, -0.1, 0.5, 0.3], "9 nd", "0.001 nd", event=event, output=outputs)


@pytest.mark.parametrize(
    ("depth", "spread", "accuracy"), [(0.3, 1e-3, 1e-10), (1e-7, 1e-9, 1e-7)], ids=["plain", "grazing"]
)
def test_event_times_are_heyokas(depth, spread, accuracy):
    heyoka = pytest.importorskip("heyoka")
    level = midcourse.design(crossings(1.5)).reference.outputs["nearest"] + depth
    tables, times = crossings(level) | {"errors": {"initial": [spread] * 6}}, []
    position, velocity = heyoka.make_vars("x", "y", "z"), heyoka.make_vars("vx", "vy", "vz")
    square = sum(each * each for each in position)
    system = [
        *zip(position, velocity, strict=True),
        *((v, -x * square**-1.5) for x, v in zip(position, velocity, strict=True)),
    ]
    peer = heyoka.taylor_adaptive(
        system, np.ones(6), nt_events=[heyoka.nt_event(square - level**2, lambda _, time, __: times.append(time))]
    )
    for start in [tables["reference"]["state"], *starts_of(tables, 12)]:
        peer.time, peer.state[:] = 0.0, start
        peer.propagate_until(9.0)
    wanted = np.reshape(times, (13, 2))
    assert (np.diff(wanted) < 0.002).all() == (depth < 1e-6)  # far less than a step apart, if it grazes
    for integrate in (False, True):
        result = midcourse.run(tables, trials=12, per_trial=True, integrate=integrate)
        planned, each = result.reference.outputs, result.laws["it"].per_trial.outputs
        found = [[planned[name], *each[name]] for name in ("first", "last")]
        assert np.transpose(found) == pytest.approx(wanted, abs=accuracy)


def test_one_step_that_spans_the_flight_hides_no_crossing_extreme_or_time():
    outputs = {
        "last": {"value": "t", "at": "wave", "count": -1},
        "nearest": {"value": "abs(x - 3.3)", "at": "least"},
        "crest": {"value": "sin(20 * x) + x", "at": "most"},
        "between_ticks": {"value": "x", "at": 1.2345},
    }
    event = {"wave": {"when": "sin(20 * x)", "equals": 0.999, "direction": "rising"}}
    tables = coasting(DRIFT, [0, 1], 10, event=event, output=outputs, errors={"initial": [0, 1e-4]})
    found, speeds = flown(tables, 400, integrate=True).per_trial.outputs, starts_of(tables, 400)[:, 1]
    crest = np.arccos(-1 / 20) + 62 * np.pi
    assert found["last"] == pytest.approx((np.arcsin(0.999) + 62 * np.pi) / 20 / speeds, abs=1e-10)
    assert found["nearest"] == pytest.approx(0, abs=1e-10)
    assert found["crest"] == pytest.approx(np.sin(crest) + crest / 20, abs=1e-11)
    assert found["between_ticks"] == pytest.approx(1.2345 * speeds, abs=1e-13)


def test_trials_that_start_on_either_side_of_a_level_count_the_same_return():
    events = {"up": {"when": "x", "direction": "rising"}, "down": {"when": "x", "direction": "falling"}}
    outputs = {name: {"value": "t", "at": name} for name in events}
    tables = coasting(SPRING, [0, 1], 7, event=events, output=outputs, errors={"initial": [0.05, 0]})
    found, phases = flown(tables, 40).per_trial.outputs, np.arctan(starts_of(tables, 40)[:, 0])
    assert np.array([found["up"], found["down"]]) == pytest.approx(np.array([[2 * np.pi], [np.pi]]) - phases, abs=1e-10)


def test_a_circular_parking_orbit_has_no_apoapsis_until_its_burn():
    burn = {"burns": [{"time": "3 nd", "delta_v": ["0.1 nd", 0, 0], "frame": "vnb"}]}
    event, output = {"top": {"when": "radial_speed", "direction": "falling"}}, {"when": {"value": "t", "at": "top"}}
    tables = coasting(EARTH, [1, 0, 0, 0, 1, 0], "9 nd", "0.001 nd", reference=burn, event=event, output=output)
    times = flown(tables | {"errors": {"initial": [1e-5] * 6}}, 64).per_trial.outputs["when"]
    assert times == pytest.approx(3 + np.pi * (2 - 1.1**2) ** -1.5, abs=0.01)


def test_a_burn_that_carries_a_state_over_a_level_is_that_event():
    event, outputs = (
        {"back": {"when": "v", "direction": "falling", "ends": True}},
        {"when": {"value": "t"}, "speed": {"value": "v"}},
    )
    tables = coasting(
        DRIFT, [0, 1], 5, reference={"burns": [{"time": 2, "delta_v": [-3]}]}, event=event, output=outputs
    )
    result = midcourse.run(tables, trials=1, per_trial=True)
    assert result.reference.outputs == pytest.approx({"when": 2, "speed": -2})
    assert np.hstack(list(result.laws["it"].per_trial.outputs.values())) == pytest.approx([2, -2])


FALL = DRIFT | {"rates": ["v", "u - 1"]}
GROUND = {"ground": {"when": "x", "equals": 1, "direction": "falling", "ends": True}}


def test_flights_end_at_their_event_and_fail_if_it_does_not_come_in_time():
    outputs = {"when": {"value": "t"}, "lowest": {"value": "x", "at": "least"}}
    tables = coasting(
        FALL, [3, 0], 2.1, event=GROUND, output=outputs, errors={"initial": [0.2, 0]}, failure={"nearer_than": 0.99}
    )
    law, heights = flown(tables, 500), starts_of(tables, 500)[:, 0]
    times = np.sqrt(2 * (heights - 1))
    assert law.per_trial.outcome.tolist() == np.where(times < 2.1, "arrived", "no_event").tolist()
    assert 50 < law.trials.failures["no_event"] == law.trials.failed
    landed = times < 2.1
    assert law.per_trial.outputs["when"][landed] == pytest.approx(times[landed], abs=1e-11)
    assert law.per_trial.outputs["lowest"][landed] == pytest.approx(1, abs=1e-11)
    assert law.per_trial.miss[landed] == pytest.approx(np.column_stack([0 * times, 2 - times])[landed], abs=1e-11)
    assert not law.per_trial.status.any()
    history = midcourse.replay(tables, int(np.argmax(np.where(landed, times, 0))), samples=20)
    assert history.duration == history.outputs["when"] > 2 >= history.times[-1]


def test_an_event_cuts_a_continuous_thrust_and_its_delta_v_short():
    reference = {"type": "optimal", "target": [4, 4], "duration": 2}  # which takes a thrust of 2
    event, output = {"gate": {"when": "x", "equals": 1.1, "ends": True}}, {"peak": {"value": "u", "at": "least"}}
    tables = coasting(DRIFT, [0, 0], 2, reference=reference, schedule={"burns": None}, event=event, output=output)
    result = midcourse.run(tables, trials=1)
    assert result.reference.duration == pytest.approx(1.1**0.5)
    assert result.laws["it"].trials.delta_v.mean == pytest.approx(2 * 1.1**0.5)
    assert result.laws["it"].trials.outputs["peak"].mean == pytest.approx(2)
    assert result.laws["it"].linear.outputs is None and not result.warnings


def test_a_trial_whose_output_has_no_value_fails_with_that_cause():
    tables = coasting(DRIFT, [0.1, 0], 1, output={"root": {"value": "sqrt(x)"}}, errors={"initial": [0.1, 0]})
    assert (flown(tables, 200).per_trial.outcome == "no_value").tolist() == (starts_of(tables, 200)[:, 0] < 0).tolist()


def test_process_noise_reaches_an_output_within_a_stretch_and_an_ending_after_the_reference_has_ended():
    outputs = {"midway": {"value": "x", "at": 1.005}, "when": {"value": "t"}, "speed": {"value": "v"}}
    tables = coasting(
        FALL, [3, 0], 4, event=GROUND, output=outputs, errors={"process": 0.02}, schedule={"navigation": [0.5]}
    )
    law = flown(tables, 20_000)
    wanted = {
        "midway": 0.02 * (1.005**3 / 3) ** 0.5,
        "when": 0.02 * (8 / 3) ** 0.5 / 2,
        "speed": 0.02 * (2 - 2 + 2 / 3) ** 0.5,
    }
    assert {name: each.sigma for name, each in law.linear.outputs.items()} == pytest.approx(wanted)
    assert {name: each.sigma for name, each in law.trials.outputs.items()} == pytest.approx(wanted, rel=0.02)
    assert law._plan.maps[0] is not None and law._plan.maps[1] is None


@pytest.mark.parametrize(("example", "law"), [("mars-approach", "free_time"), ("earth-return", "corridor")])
def test_flow_maps_fly_trials_with_events_as_the_integrator_does(example, law):
    plan = trial_plan(design_one(example, law))
    mapped, integrated = (Simulator(each).fly(1, 0, 3000) for each in (plan, replace(plan, maps=())))
    assert mapped["integrated"].mean() < 0.02
    spreads = integrated.outputs.std(axis=1, keepdims=True)
    assert np.abs((mapped.outputs - integrated.outputs) / spreads).max() < 1e-4
    assert np.abs(mapped.miss - integrated.miss).max() < 1e-5 * integrated.miss.std(axis=0).max()


def test_a_flow_map_does_not_hide_a_small_sphere_that_only_some_trials_enter():
    plane = {
        "type": "custom",
        "states": ["x", "y", "vx", "vy"],
        "controls": ["u"],
        "rates": ["vx", "vy", "u", "-0.01 * y^3"],
    }
    event = {"inside": {"when": "min(hypot(x - 1, y - 0.002) - 0.0001, 2.9 - x)", "direction": "falling"}}
    tables = coasting(plane, [0, 0, 1, 0], 3, event=event, output={"place": {"value": "x", "at": "inside"}})
    places = flown(tables | {"errors": {"initial": [0, 1e-3, 0, 0]}}, 40_000).per_trial.outputs["place"]
    assert (places < 2).mean() == pytest.approx(norm.cdf(2.1) - norm.cdf(1.9), rel=0.15)


@pytest.mark.parametrize("fixes", [[], [0.66]], ids=["within a stretch", "just after one"])
def test_an_extreme_at_a_corner_is_flown_and_predicted(fixes):
    box = {
        "box": {"value": "max(1 - x, 2 * x - 1)", "at": "least"},
        "late": {"value": "abs(x - 2/3) + t / 2", "at": "least"},
    }
    errors = {"initial": [0.01, 0], "navigation": [1e-3, 1e-3]}
    law = flown(coasting(DRIFT, [0, 1], 2, output=box, errors=errors, schedule={"navigation": fixes}), 20_000)
    assert law.per_trial.outputs["box"] == pytest.approx(1 / 3, abs=1e-10)
    assert law.per_trial.outputs["late"] == pytest.approx((2 / 3 - law.per_trial.miss[:, 0]) / 2, abs=1e-10)
    assert [law.linear.outputs[name].sigma for name in box] == pytest.approx([0, 0.005], abs=1e-9)


def test_an_extreme_at_a_corner_of_the_path_itself_has_no_linear_prediction():
    bang = DRIFT | {"rates": ["v", "u - sign(x - 1)"]}
    law = flown(
        coasting(bang, [0, 0], 2, output={"top": {"value": "v", "at": "most"}}, errors={"initial": [0.01, 0]}), 400
    )
    assert law.trials.outputs["top"].sigma == pytest.approx(0.01 / 2**0.5, rel=0.15) and not law.linear.outputs


def test_a_trial_with_events_is_the_same_alone_and_among_others():
    tables = crossings(1.5) | {"errors": {"initial": [1e-2] * 6}}
    simulator = Simulator(trial_plan(design_one(tables, None), integrate=True))
    alone = np.hstack([simulator.fly(3, trial, 1).outputs for trial in range(11)])
    assert np.array_equal(alone, simulator.fly(3, 0, 11).outputs)


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e3), st.floats(-3, 3), st.sampled_from([0.01, 0.5, 0.99]))
def test_a_quantile_is_as_fine_as_its_distance_from_the_centre(middle, sigma, offset, share):
    values, centre = middle + sigma * np.random.default_rng(0).standard_normal(1001), middle + offset * sigma
    merged = sum((Distribution.of(part, centre) for part in np.array_split(values, 3)), Distribution())
    wanted = np.quantile(values, share)
    assert abs(merged.quantile(share) - wanted) <= 0.002 * abs(wanted - centre) + 4 * np.spacing(abs(middle))
    lower, upper = merged.edges
    assert (lower <= merged.values).all() and (merged.values <= upper).all() and (upper[:-1] <= lower[1:]).all()


SWING = coasting(
    PENDULUM,
    [1, 0],
    4,
    reference={"burns": [{"time": 1, "delta_v": [0.2]}]},
    schedule={"navigation": [0.5, 2], "burns": [1, 2.2]},
    errors={"initial": 1e-3, "navigation": 1e-4, "kicks": {"size": 3e-4, "times": [1.5]}},
    event={"turn": {"when": "v", "direction": "rising"}},
    output={"swing": {"value": "x", "at": "turn", "unit": "deg"}, "When": {"value": "t", "at": "turn"}},
    law={"it": {"type": "targeting", "aim_at": ["swing"]}},
)


def test_statistics_requirements_and_the_table_of_burns_are_those_of_the_trials_one_by_one():
    planned = midcourse.design(SWING).reference.outputs
    requirements = {
        "swing": {"within": "0.005 deg", "probability": 0.9},
        "when": {"above": planned["When"] - 1e-3, "below": planned["When"] + 2e-4, "probability": 0.5},
    }
    law = flown(SWING | {"requirements": requirements}, 5000)
    swings, times, burns = *law.per_trial.outputs.values(), law.per_trial.burns
    assert law.requirements["swing"].violations == np.count_nonzero(np.abs(swings - planned["swing"]) > 0.005) > 0
    assert law.requirements["When"].violations == np.count_nonzero(np.abs(times - planned["When"] + 4e-4) > 6e-4) > 0
    pairs = [(law.trials.outputs["swing"], swings)]
    for number, burn in enumerate(law.trials.burns):
        pairs += [(burn.delta_v, burns[:, number]), (burn.running_total, burns[:, : number + 1].sum(axis=1))]
    for found, values in pairs:
        wanted = [
            values.mean(),
            values.std(ddof=1),
            values.min(),
            *np.quantile(values, [0.01, 0.5, 0.99]),
            values.max(),
        ]
        figures = [found.mean, found.sigma, found.min, found.p01, found.median, found.p99, found.max]
        assert figures == pytest.approx(wanted, abs=0.01 * values.std(), rel=0)
    assert burns.sum(axis=1) == pytest.approx(law.per_trial.delta_v)


def test_the_budget_splits_an_outputs_variance_as_the_linear_prediction_does():
    shares = flown(SWING, 8000, budget=True).budget["When"]
    law = midcourse.design(SWING).laws["it"]
    assert shares.total == pytest.approx(law.linear.outputs["When"].sigma ** 2, rel=0.06)
    assert set(shares.alone) == {"initial", "navigation", "kicks"}
    assert abs(shares.remainder) < 0.05 * shares.total and shares.undisturbed < 1e-18


def test_outputs_that_disagree_with_their_prediction_are_warned_of():
    tables = coasting(DRIFT, [0, 0], 1, output={"square": {"value": "x^2 + 0.01 * x"}}, errors={"initial": [1, 0]})
    (warning,) = midcourse.run(tables, trials=500).warnings
    assert "Their square is" in warning and "nonlinearity" in warning
