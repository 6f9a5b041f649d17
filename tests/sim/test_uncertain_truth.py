"""What each trial draws for an uncertain quantity, and how the truth feels it."""

import numpy as np
import pytest
from linear_scenarios import flown, simulator_of
from scipy import stats
from scipy.integrate import solve_ivp
from uncertain_scenarios import cart, spring

import midcourse

pytestmark = pytest.mark.usefixtures("optimised")


def trials_of(scenario, count):
    return flown(scenario, count, per_trial=True).per_trial


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ({"sigma": 0.3}, stats.norm(2, 0.3)),
        ({"sigma": "15 %"}, stats.norm(2, 0.3)),
        ({"sigma": 0.3, "distribution": "uniform"}, stats.uniform(1.7, 0.6)),
        ({"sigma": "40 %", "distribution": "lognormal"}, stats.lognorm(0.4, scale=2)),
    ],
)
def test_a_parameter_has_the_distribution_that_is_asked_for(section, expected):
    values = 2 + trials_of(cart({"g": section}), 20_000).miss[:, 0] / 10
    assert stats.kstest(values, expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize("burns", [[], None], ids=["impulses", "continuous"])
@pytest.mark.parametrize(("tick", "time_constant"), [(0.01, 2), (1, 2), (5, 0.2), (1, 1e6)])
def test_a_gauss_markov_process_has_its_closed_form_at_any_tick(tick, time_constant, burns):
    scenario = midcourse.load(
        cart({"g": {"sigma": 0.5, "time_constant": time_constant}}), {"schedule.tick": tick, "schedule.burns": burns}
    )
    count, ratio = 10_000, 10 / time_constant
    _, records = simulator_of(scenario).record(3, 0, count, np.rint(np.array([0, 5, 10]) / tick))
    integrals, values = np.array([each["truth"] for each in records]).T
    lags = np.abs(np.subtract.outer([0, 5, 10], [0, 5, 10]))
    assert np.cov(values) == pytest.approx(0.25 * np.exp(-lags / time_constant), abs=0.25 * 4 * (2 / count) ** 0.5)
    assert np.var(values[2] - values[1]) == pytest.approx(-0.5 * np.expm1(-ratio / 2), rel=0.05)
    of_integral = 2 * 0.25 * time_constant**2 * (ratio + np.expm1(-ratio))
    assert integrals[2].var() == pytest.approx(of_integral, rel=0.05)
    assert midcourse.design(scenario).laws["law"].linear.mean_squared_miss == pytest.approx(of_integral, rel=1e-8)


def test_each_trial_ends_where_scipy_takes_the_values_that_it_drew():
    model = {
        "type": "custom",
        "states": ["x", "v"],
        "controls": ["u"],
        "parameters": {"drag": 0.8, "pull": 0},
        "define": {"braking": "drag * v * abs(v)"},
        "rates": ["v", "-braking - max(x, 0) + pull + u"],
    }
    uncertain = {
        "drag": {"sigma": 0.5, "distribution": "lognormal"},
        "more_drag": {"of": "drag", "sigma": 0.1},
        "push": {"of": "acceleration", "sigma": 0.2},
    }
    at_rest = {"type": "coast", "state": [0, 0], "duration": 10}
    trials = trials_of(cart(uncertain, model=model, reference=at_rest, output={"b": {"value": "braking"}}), 12)
    for index, (factor, amount, push) in enumerate(zip(*trials.uncertain.values(), strict=True)):
        drag = (0.8 + amount) * np.exp(factor)

        def rates(_, state, drag=drag, push=push):
            return [state[1], -drag * state[1] * abs(state[1]) - max(state[0], 0) + push]

        x, v = solve_ivp(rates, (0, 10), [0, 0], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
        assert trials.miss[index] == pytest.approx([x, v], abs=1e-8)
        assert trials.outputs["b"][index] == pytest.approx(drag * v * abs(v), abs=1e-8)


def test_a_short_force_is_felt_wherever_an_uncertain_time_puts_it():
    pulse = {"model.rates": ["exp(-((t - g) / 0.02)^2) * t + u"], "reference.duration": 100, "schedule.tick": 0.01}
    trials = trials_of(midcourse.load(cart({"g": {"sigma": 1.5, "distribution": "uniform"}}), pulse), 50)
    assert trials.miss[:, 0] == pytest.approx(0.02 * np.pi**0.5 * trials.uncertain["g"], abs=1e-9)


def test_a_quantity_that_moves_a_jump_gets_a_warning_as_no_derivative_shows_it():
    step = midcourse.load(cart({"g": {"sigma": 0.1}}), {"model.rates": ["sign(t - g) + u"]})
    assert any("uncertain.g moves the place where a sign" in each for each in midcourse.design(step).warnings)


def test_adding_a_quantity_moves_no_other_draw():
    noisy = {"errors.process": 0.01, "errors.kicks": {"size": 0.01, "times": [1]}, "law.law": {"type": "open_loop"}}
    fewer = spring(noisy | {"uncertain.load": None})
    more = spring(noisy | {"uncertain.engine": {"of": "thrust_scale", "sigma": 0.1, "time_constant": 0.05}})
    first, second = trials_of(fewer, 40), trials_of(more, 40)
    for name, values in first.uncertain.items():
        assert np.array_equal(second.uncertain[name], values)
    by_load = np.outer(second.uncertain["load"], [1 - np.cos(4), np.sin(4)])
    assert second.miss == pytest.approx(first.miss + by_load, abs=1e-10)
    assert abs(np.corrcoef(np.array(list(trials_of(more, 4000).uncertain.values()))) - np.eye(5)).max() < 0.06


def test_sampling_a_trial_changes_no_bit_of_its_wandering():
    plain, sampled = (midcourse.replay(spring(), 5, samples=count) for count in (0, 41))
    assert np.array_equal(plain.truth[-1], sampled.truth[-1])
    assert plain.squared_miss == trials_of(spring(), 6).squared_miss[5]


def test_a_thrust_scale_acts_on_burns_and_on_no_disturbance():
    burning = {"type": "coast", "state": [0], "duration": 10, "burns": [{"time": 2, "delta_v": [3]}]}
    errors = {"kicks": {"size": 1, "times": [4]}, "process": 0.5, "accelerometer": {"noise": 0}}
    scaled = cart({"thrust_scale": {"sigma": "20 %"}}, reference=burning, errors=errors)
    with_scale, without = trials_of(scaled, 20), trials_of(scaled | {"uncertain": {}}, 20)
    scales = with_scale.uncertain["thrust_scale"]
    assert (with_scale.miss - without.miss)[:, 0] == pytest.approx(3 * scales, abs=1e-12)
    assert np.nanmax(midcourse.replay(scaled, 7).delivered) == pytest.approx(3 * (1 + scales[7]))


def test_flow_maps_carry_constants_as_the_integrator_does():
    uncertain = {
        "mu": {"sigma": "1 ppm"},
        "push": {"of": "acceleration", "sigma": ["2e-8 m/s^2", 0, 0]},
        "thrust_scale": {"sigma": "1 %"},
    }
    scenario = midcourse.load("nrho", {"uncertain": uncertain})
    mapped, integrated = (simulator_of(scenario, "robust", each).fly(0, 0, 500) for each in (False, True))
    assert mapped["integrated"].mean() < 0.01
    assert mapped.miss == pytest.approx(integrated.miss, abs=1e-3 * integrated.miss.std())
