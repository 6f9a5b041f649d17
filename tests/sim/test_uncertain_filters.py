"""Estimating, considering and ignoring an uncertain quantity: in flight, and in the linear prediction."""

import numpy as np
import pytest
from exports import swing
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from linear_scenarios import flown, plant, seeds
from scipy.integrate import solve_ivp
from uncertain_scenarios import NOISE, READING_ROWS, SIGMAS, START_SIGMAS, cart, spring, spring_step

import midcourse
from midcourse.flight import Flight, Status
from midcourse.ground.evaluators.filter_steps import TRANSITION_TOLERANCE
from midcourse.ground.scenario.registry import LAWS
from midcourse.testing import Case, ClosedLoop

pytestmark = pytest.mark.usefixtures("optimised")

PRIOR = np.diag(np.square([*START_SIGMAS, *SIGMAS.values()]))
EVERY = ["load", "gust", "offset"]


def open_loop(kind="kalman", **keys):
    return {"law.law": {"type": "open_loop", "filter": kind, "implausible": False, **keys}}


def in_order(flight):
    """The estimate and its covariance, with the states in the scenario's order."""
    order = [flight.table.names["states"].index(name) for name in ("x", "v", *SIGMAS)]
    return flight.estimate().state[order], flight.estimate().covariance[np.ix_(order, order)]


@pytest.mark.parametrize("kind", ["kalman", "extended"])
def test_the_flight_filter_is_filterpys_on_the_enlarged_state(kind):
    flight, peer = Flight(midcourse.design(spring(open_loop(kind))).laws["law"].table), KalmanFilter(6, 2)
    peer.x, peer.P, peer.H, peer.R = np.zeros(6), PRIOR.copy(), READING_ROWS, np.diag(np.square(NOISE))
    peer.F, peer.Q = spring_step(0.5)
    for tick, readings in zip(range(5, 40, 5), 0.1 * np.random.default_rng(0).standard_normal((7, 2)), strict=True):
        flight.step(tick, readings=dict(zip(("eye.0", "eye.1"), readings, strict=True)))
        peer.predict()
        peer.update(readings)
        assert flight.estimate().state == pytest.approx(peer.x, abs=1e-7)
        assert flight.estimate().covariance == pytest.approx(peer.P, abs=1e-9)


@pytest.mark.parametrize(
    "fix", [[[4e-4, 0], [0, 1e-4]], [[0, 0], [0, 0]], [[4e-4, -1e-4], [-1e-4, 1e-4]]], ids=["plain", "exact", "skew"]
)
def test_considering_is_schmidts_update_of_all_that_is_measured_at_one_time(fix):
    fixes = {"errors.navigation": {"covariance": fix}, "schedule.navigation": {"first": 0.5, "every": 0.5}}
    law = midcourse.design(spring(open_loop(consider=["load", "offset"]) | fixes)).laws["law"]
    flight, (transition, noise) = Flight(law.table), spring_step(0.5)
    state, covariance, rows = np.zeros(6), PRIOR, np.vstack([np.eye(2, 6), READING_ROWS])
    errors = np.diag(np.square([0, 0, *NOISE])) + np.pad(fix, (0, 2))
    for index, values in enumerate(0.1 * np.random.default_rng(1).standard_normal((7, 4)), 1):
        flight.step(5 * index, values[:2], {"eye.0": values[2], "eye.1": values[3]})
        state, covariance = transition @ state, transition @ covariance @ transition.T + noise
        gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + errors)
        gain[[2, 4, 5]] = 0
        left = np.eye(6) - gain @ rows
        state, covariance = state + gain @ (values - rows @ state), left @ covariance @ left.T + gain @ errors @ gain.T
        assert in_order(flight)[0] == pytest.approx(state, abs=1e-6)
        assert in_order(flight)[1] == pytest.approx(covariance, abs=TRANSITION_TOLERANCE * PRIOR.max())
        assert law.linear.navigation[index] == pytest.approx(covariance, abs=1e-12)


def test_the_navigation_error_of_a_filter_that_is_wrong_is_predicted_exactly():
    linear = midcourse.design(spring(open_loop(ignore=["gust", "offset"]))).laws["law"].linear
    (transition, noise), errors = spring_step(0.5), np.diag(np.square(NOISE))
    believed, true, dispersion = PRIOR * [1, 1, 1, 0, 0, 0], PRIOR, PRIOR
    for index in range(1, 8):
        believed, true = transition @ believed @ transition.T, transition @ true @ transition.T + noise
        dispersion = transition @ dispersion @ transition.T + noise
        gain = believed @ READING_ROWS.T @ np.linalg.inv(READING_ROWS @ believed @ READING_ROWS.T + errors)
        left = np.eye(6) - gain @ READING_ROWS
        believed, true = (left @ each @ left.T + gain @ errors @ gain.T for each in (believed, true))
        assert linear.navigation[index] == pytest.approx(true, abs=1e-12)
        assert linear.dispersion[index] == pytest.approx(dispersion, abs=1e-12)
    assert linear.states == ("x", "v", *SIGMAS)


def test_a_law_that_ignores_everything_has_the_table_of_a_world_with_nothing_uncertain():
    ignoring, plain = spring({"law.law.ignore": EVERY}), spring({"uncertain": None})
    assert midcourse.design(ignoring).laws["law"].table.content == midcourse.design(plain).laws["law"].table.content


def uncertain_plant(seed, **changes):
    """A random linear plant under three laws, which differ in what they do with its uncertain quantities."""
    sizes = 10 ** np.random.default_rng([seed, 2]).uniform(-2, -0.5, 3)
    law = {"type": "lqr", "filter": "kalman", "control_weight": 0.01, "implausible": False}
    every = ["push", "gust", "offset"]
    sections = {
        "uncertain.push": {"of": "acceleration", "sigma": [sizes[0], 0], "distribution": "uniform"},
        "uncertain.gust": {"of": "acceleration", "sigma": [0, sizes[1]], "time_constant": 10 ** (seed % 3 - 1)},
        "uncertain.offset": {"of": "sensor.eye", "sigma": sizes[2]},
        "sensor.eye": {"measures": "x0 - x2", "noise": 0.01, "times": {"first": 0.25, "every": 0.25}},
        "errors.execution": None,
        "law": {"estimating": law, "considering": law | {"consider": every}, "ignoring": law | {"ignore": every}},
    }
    return plant(seed, sections | changes)


@given(seeds)
@pytest.mark.slow
def test_estimating_is_never_worse_than_considering_or_ignoring(seed):
    best, *others = (each.linear for each in midcourse.design(uncertain_plant(seed)).laws.values())
    for other in others:
        assert np.linalg.eigvalsh(other.navigation - best.navigation).min() > -1e-12


@settings(max_examples=10)
@given(seeds, st.sampled_from([None, [0.02, 0.01, 0.03]]))
@pytest.mark.slow
def test_trials_agree_with_the_linear_prediction_and_a_considering_filter_is_consistent(seed, knowledge):
    laws = midcourse.run(uncertain_plant(seed, **{"errors.knowledge": knowledge}), trials=4000, per_trial=True).laws
    for law in laws.values():
        assert law.trials.squared_miss.mean == pytest.approx(
            law.linear.mean_squared_miss, abs=4 * law.trials.squared_miss.standard_error
        )
        assert law.per_trial.miss.var(axis=0) == pytest.approx(np.diag(law.linear.dispersion[-1])[:3], rel=0.1)
    for name in ("estimating", "considering"):
        assert laws[name].trials.consistency.estimation_error.mean == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("kind", ["kalman", "extended"])
def test_a_filter_learns_the_thrust_scale_from_one_burn_and_the_law_makes_up_for_it_in_the_next(kind):
    burns = [{"time": 2, "delta_v": [3]}, {"time": 6, "delta_v": [5]}]
    scenario = cart(
        {"thrust_scale": {"sigma": "2 %"}},
        reference={"type": "coast", "state": [0], "duration": 10, "burns": burns},
        schedule={"tick": 1, "navigation": [4], "burns": [6]},
        errors={"navigation": 1e-6},
        output={"end": {"value": "x"}},
        law={"law": {"type": "targeting", "aim_at": ["end"], "filter": kind}},
    )
    history = ClosedLoop(scenario).fly(Case({("uncertain.thrust_scale", 0, 0): 1.5}))
    assert history.estimate[-1] == pytest.approx(history.truth[-1], abs=1e-9)
    assert history.outputs["end"] == pytest.approx(8 - 8 * 0.03**2, abs=1e-9)  # a linear gain leaves the second order
    iterated = ClosedLoop(midcourse.load(scenario, {"law.law.iterations": 3}))
    assert iterated.fly(Case({("uncertain.thrust_scale", 0, 0): 1.5})).outputs["end"] == pytest.approx(8, abs=1e-6)


def test_a_scale_on_corrections_gets_a_warning_as_linear_analysis_leaves_it_out():
    warnings = midcourse.design(spring({"uncertain.thrust_scale": {"sigma": 0.01}})).warnings
    assert any("uncertain.thrust_scale does to a correction" in each for each in warnings)


def test_a_filter_that_is_lost_starts_its_uncertain_states_afresh():
    fixes = {"errors.navigation": 0.01, "schedule.navigation": [1], "law.law.consider": ["offset"]}
    flight = Flight(midcourse.design(spring(open_loop() | fixes)).laws["law"].table)
    flight.set_estimate([1.5e308] * 6, PRIOR)
    assert flight.step(10, [0.3, 0.4]).status & Status.FILTER_LOST
    assert flight.estimate().state == pytest.approx([0.3, 0.4, 0, 0, 0, 0])
    assert flight.estimate().covariance == pytest.approx(np.diag(np.square([0.01, 0.01, *SIGMAS.values()])))


STIFF = {"uncertain": {"k": {"sigma": "10 %"}}, "errors": {"navigation": 1e-7}}
FEEDBACK = {
    "tracking": {},
    "refined": {},
    "replan": {"intervals": 20, "control_limit": 5},
    "costate_map": {"order": 3},
    "perturbed_hjb": {"order": 4, "terminal_weight": 1e5},
    "hjb": {"order": 6, "terminal_weight": 1e3},
    **{name: {"control_weight": 1e-6} for name in ("robust", "lqr", "cautious", "joint")},
}


@pytest.mark.parametrize("kind", FEEDBACK)
def test_every_law_steers_better_by_an_estimated_parameter(kind):
    assert set(LAWS) - set(FEEDBACK) == {"open_loop", "targeting", "covariance_steering"}
    law = {"type": kind, "implausible": False, **FEEDBACK[kind]}
    scenario = swing(law, **STIFF) | {"law": {"estimating": law, "considering": law | {"consider": "k"}}}
    estimating, considering = (
        ClosedLoop(scenario, name).fly(Case({("uncertain.k", 0, 0): 1})) for name in ("estimating", "considering")
    )
    assert estimating.estimate[-1, 2] == pytest.approx(0.1, rel=0.02)
    assert considering.estimate[-1, 2] == 0
    assert estimating.squared_miss < considering.squared_miss / 20


@pytest.mark.parametrize("vary", [None, ["initial", "parameters.k"], ["initial", "uncertain"]])
def test_a_map_in_an_estimated_parameter_flies_the_optimum_for_its_true_value(vary):
    scenario = midcourse.load(swing({"type": "costate_map", "order": 5}, **STIFF), {"law.it.vary": vary})
    assert midcourse.design(scenario).laws["it"].design.variables == ("initial.a", "initial.w", "uncertain.k")
    history = ClosedLoop(scenario).fly(Case({("uncertain.k", 0, 0): 1}))
    row = int(np.flatnonzero(history.ticks == 60)[0])
    rest = {"reference.state": history.truth[row, :2].tolist(), "reference.duration": 1.2, "model.parameters.k": 1.1}
    best = midcourse.design(midcourse.load(swing({"type": "open_loop"}), rest)).laws["it"].gains.feedforward
    assert history.commands[row : row + 20] == pytest.approx(best[:20], abs=2e-3)


def test_a_map_that_lacks_an_estimated_parameter_says_so():
    result = midcourse.design(swing({"type": "costate_map", "order": 2, "vary": ["initial"]}, **STIFF))
    assert any("vary lacks uncertain.k" in each for each in result.warnings)


def test_the_linear_budget_is_that_of_the_trials():
    errors = {"errors.process": 0.02, "errors.kicks": {"size": 0.02, "times": [2]}, "sensor.eye.bias": 0.01}
    treatments = {"law.law.consider": ["offset"], "law.law.ignore": ["load"], "output.late": {"value": "x", "at": 3.3}}
    law = flown(spring(errors | treatments), 6000, budget=True)
    for name in ("squared_miss", "late"):
        linear, trials = law.linear.budget[name], law.budget[name]
        assert list(linear.alone) == list(trials.alone)
        assert linear.alone == pytest.approx(trials.alone, rel=0.08)
        assert linear.removed == pytest.approx(linear.alone, rel=1e-8)  # independent sources of a linear loop add up
    assert law.linear.budget["squared_miss"].total == pytest.approx(law.linear.mean_squared_miss, rel=1e-12)


@pytest.mark.slow
def test_guidance_holds_the_apoapsis_of_an_aerocapture_through_uncertain_air():
    guided = midcourse.run("aerocapture", trials=500)
    assert guided.verdict == "met"
    assert guided.laws["guided"].trials.consistency.estimation_error.mean == pytest.approx(1, abs=0.15)
    others = {"law.guided.ignore": ["density", "gusts"], "law.unguided": {"type": "open_loop"}}
    laws = [*guided.laws.values(), *midcourse.run(midcourse.load("aerocapture", others), trials=200).laws.values()]
    estimating, ignoring, unguided = (law.trials.outputs["apoapsis_height"].sigma for law in laws)
    assert estimating < 30 < ignoring < unguided / 20


def test_the_aerocapture_flies_as_the_equations_of_entry_say():
    still = midcourse.load("aerocapture", {"uncertain.gusts": None, "errors.initial": None})
    history = ClosedLoop(still).fly(Case({("uncertain.density", 0, 0): -2}))
    gm, planet, steering = 42828.37, 3396.2, np.append(history.commands[:-1, 0], 0)

    def rates(_, state, steer):
        radius, speed, angle = state
        drag = 500 * 0.02 * np.exp(-0.3 - (radius - planet) / 11.1) * speed**2 / 140
        turn = 0.3 * (0.3 + steer) * drag / speed + (speed / radius - gm / radius**2 / speed) * np.cos(angle)
        return [speed * np.sin(angle), -drag - gm / radius**2 * np.sin(angle), turn]

    state = [3521.2, np.hypot(0.9848145, 5.8172279), -np.arctan2(0.9848145, 5.8172279)]
    for start, end, steer in zip(history.times, [*history.times[1:], history.duration], steering, strict=True):
        state = solve_ivp(rates, (start, end), state, args=(steer,), rtol=1e-11, atol=1e-12).y[:, -1]
    radius, speed, angle = state
    axis = 1 / (2 / radius - speed**2 / gm)
    apoapsis = axis * (1 + np.sqrt(1 - (radius * speed * np.cos(angle)) ** 2 / gm / axis))
    assert radius - planet == pytest.approx(125, abs=1e-4)
    assert history.outputs["apoapsis_height"] == pytest.approx(apoapsis - planet, abs=0.01)
    assert history.outputs["apoapsis_height"] == pytest.approx(2000, abs=100)


@pytest.mark.parametrize("cost", ["(y - 1)^2 / 2", "(y - 1)^2 / 2 + heading^2 / 50"], ids=["free", "costly"])
def test_a_map_with_a_given_control_law_makes_up_for_a_bias_of_the_control(cost):
    boat = {"type": "custom", "states": ["x", "y"], "controls": ["heading"], "rates": ["cos(heading)", "heading"]}
    reference = {"type": "optimal", "state": [0, 0], "target": ["free", 0.5], "duration": 1, "running_cost": cost}
    law = {"control_law": ["-25 * costate_y"]}
    if "heading" not in cost:
        boat["rates"][1] = "sin(heading)"
        reference |= {"target": [0.8, 0.4], "running_cost": "y^2 / 20 + 1e-3 * x", "control_range": [[-2, 2]]}
        law = {"control_law": ["atan2(-costate_y, -costate_x)"]}
    tables = cart(
        {"bias": {"of": "acceleration", "sigma": 0.005}},
        model=boat,
        reference=reference | law,
        schedule={"tick": 0.01, "navigation": [0.02]},
        errors={"navigation": 1e-9},
    )
    laws = {name: {"type": "costate_map", "order": 3, "ignore": each} for name, each in (("a", []), ("b", ["bias"]))}
    estimating, ignoring = (
        ClosedLoop(tables | {"law": laws}, name).fly(Case({("uncertain.bias", 0, 0): 1})) for name in laws
    )
    assert estimating.squared_miss < ignoring.squared_miss / 1000
