from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from linear_scenarios import drift, flown, plant, seeds, simulator_of
from scipy import stats

import midcourse
from midcourse.c_kernels import build
from midcourse.sim.trials.history import trial_history
from midcourse.sim.trials.simulator import Simulator

TRIALS = 100_000
KEPLER = {
    "model": {"type": "two_body", "gm": "1 m^3/s^2", "length_unit": "1 m"},
    "reference": {"type": "coast", "state": [1, 0, 0, 0, 1, 0], "duration": "10 s"},
    "schedule": {"tick": "1 ms", "burns": []},
    "law": {"law": {"type": "open_loop"}},
}


def misses(changes):
    return flown(drift(changes), TRIALS, per_trial=True).per_trial.miss


def assert_covariance(values, wanted):
    scale = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    assert np.all(np.abs(values.T @ values / len(values) - wanted) <= 5 * np.sqrt(2 / len(values)) * scale + 1e-20)


def test_the_generator_gives_threefrys_published_answers():
    source = """#include "random.h"
    uint64_t word(uint64_t key, uint64_t other, uint64_t counter, uint64_t more, int which) {
        randomness random = {key, other + (lane_bits){0}, NULL};
        lane_bits words[2] = {counter + (lane_bits){0}, more + (lane_bits){0}};
        threefry(&random, 1, words);
        return words[which][1];
    }
    double normal(uint64_t first, uint64_t second, int which) {
        lane_bits words[2] = {first + (lane_bits){0}, second + (lane_bits){0}};
        lanes normals[2];
        to_normals(words, normals);
        return normals[which][0];
    }"""
    files = {
        name: text for name, text in {**build.sources("sim"), **build.sources("flight")}.items() if name.endswith(".h")
    }
    sizes = "".join(f"#define MC_{name} 1\n" for name in ("STATES", "FIX_SIZE", "CONTROLS", "READING_ROOM", "CHANNELS"))
    lanes = "".join(f"#define SIM_{name} 1\n" for name in ("STATES", "OWN", "CONDITION_ROOM", "OUTPUT_ROOM"))
    lanes += f"#define SIM_LANES {build.compiler().lanes}"
    files |= {"a.c": source, "mc_config.h": sizes, "sim_config.h": lanes}
    declarations = "uint64_t word(uint64_t, uint64_t, uint64_t, uint64_t, int); double normal(uint64_t, uint64_t, int);"
    lib = build.load_library(files, declarations).lib
    assert [lib.word(0, 0, 0, 0, which) for which in (0, 1)] == [0xC2B6E3A8C2C69865, 0x6F81ED42F350084D]
    digits_of_pi = 0xA4093822299F31D0, 0x082EFA98EC4E6C89, 0x243F6A8885A308D3, 0x13198A2E03707344
    assert [lib.word(*digits_of_pi, which) for which in (0, 1)] == [0x263C7D30BB0F0AF1, 0x56BE8361D3311526]
    for first, second in np.random.default_rng(0).integers(0, 2**62, (200, 2)).tolist():
        first = first >> first % 60
        radius = np.sqrt(-2 * np.log(((first >> 12) + 0.5) / 2**52))
        angle = (((second >> 10) + 0.5) / 2**52 - 0.5) * np.pi / 2
        found = [lib.normal(first, 4 * second, which) for which in (0, 1)]
        assert found == pytest.approx([radius * np.cos(angle), radius * np.sin(angle)], abs=1e-14)


def test_the_integrator_has_order_eight():
    plan = simulator_of(KEPLER).plan
    steps, errors = np.array([0.2, 0.1]), []
    for step in steps:  # so loose a tolerance that each call takes one step
        simulator = Simulator(replace(plan, tolerance=1.0, schedule=replace(plan.schedule, tick=1.0)))
        state = np.array([[1.0, 0, 0, 0, 1, 0]])
        for index in range(round(2 / step)):
            state = simulator.coast(state, index * step, (index + 1) * step)["state"]
        errors.append(np.linalg.norm(state[0, :2] - [np.cos(2), np.sin(2)]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(8, abs=0.7)


def test_the_truth_keeps_the_jacobi_constant_through_perilune():
    changes = {"law": {"coast": {"type": "open_loop"}}, "errors.process": None}
    states, mu = (
        midcourse.replay(midcourse.load("nrho", changes), 3, samples=200, integrate=True).truth,
        0.012150585609624,
    )
    near, far = (np.linalg.norm(states[:, :3] - [x, 0, 0], axis=1) for x in (1 - mu, -mu))
    jacobi = (states[:, :2] ** 2).sum(axis=1) + 2 * (1 - mu) / far + 2 * mu / near - (states[:, 3:] ** 2).sum(axis=1)
    assert near.min() < 0.02
    assert np.ptp(jacobi) < 1e-10


def test_initial_errors_are_gaussian_with_the_spread_asked_for():
    found = misses({"errors.initial": [2, 0.5]})
    assert_covariance(found, np.diag([4, 0.25]))
    assert stats.kstest((found / [2, 0.5]).ravel(), "norm").pvalue > 1e-3


def test_uniform_initial_errors_fill_their_half_widths():
    found = misses({"errors.initial": {"position": [2, 0.5], "distribution": "uniform"}})
    assert stats.kstest((found / [2, 0.5]).ravel(), "uniform", (-1, 2)).pvalue > 1e-3
    assert abs(np.corrcoef(found.T)[0, 1]) < 0.02


SHOVE = {"offsets.initial": [-3, -4]}  # so the burn is (3, 4)
ALONG, ACROSS = np.outer([0.6, 0.8], [0.6, 0.8]), np.outer([-0.8, 0.6], [-0.8, 0.6])


@pytest.mark.parametrize(
    ("changes", "covariance"),
    [
        ({"errors.navigation": [0.3, 0.1], "schedule.navigation": [1]}, np.diag([0.09, 0.01])),
        ({"errors.process": [0.5, 0.1]}, np.diag([1, 0.04])),
        ({"errors.process": [0.5, 0.1], "schedule.burns": None}, np.diag([1, 0.04])),
        (
            SHOVE | {"errors.execution": {"type": "thrusters", "along": 0.1, "across": 0.02}},
            np.outer([0.3, 0.06], [0.3, 0.06]) + np.outer([0.08, 0.4], [0.08, 0.4]),
        ),
        (
            SHOVE | {"errors.execution": {"type": "matrices", "matrices": [[[0.1, 0], [0, -0.1]]]}},
            np.outer([0.3, -0.4], [0.3, -0.4]),
        ),
        (
            SHOVE | {"errors.execution": {"type": "gates", "magnitude": 0.1, "pointing": 0.02}},
            0.25 * ALONG + 0.01 * ACROSS,
        ),
        (
            SHOVE
            | {"errors.execution": {"type": "gates", "magnitude": 0.1, "fixed_magnitude": 0.2, "fixed_pointing": 0.3}},
            0.29 * ALONG + 0.09 * ACROSS,
        ),
        ({"errors.execution": {"type": "gates", "fixed_magnitude": 0.2, "fixed_pointing": 0.3}}, np.zeros((2, 2))),
        (SHOVE | {"faults.thrust_scale": 0.1, "schedule.burns": [1, 3]}, 0.25 * ALONG),
    ],
    ids=["navigation", "process", "white", "thrusters", "matrices", "gates", "fixed", "no burn", "scale"],
)
def test_each_error_reaches_the_trials_with_the_spread_asked_for(changes, covariance):
    law = flown(drift(changes), TRIALS, per_trial=True)
    assert_covariance(law.per_trial.miss, covariance)
    if "faults.thrust_scale" not in changes:
        assert law.linear.mean_squared_miss == pytest.approx(np.trace(covariance), abs=1e-12)


def test_navigation_errors_fade_with_the_range_to_the_target():
    changes = {
        "offsets.target": [4, 0],
        "offsets.initial": [0, 0],
        "schedule.navigation": [2],
        "schedule.burns": [1, 3],
    }
    changes |= {"errors.navigation": {"position": 1, "fade": 3}, "law.law.largest_burn": 100}
    assert_covariance(misses(changes), (np.expm1(1.5) / np.expm1(3)) ** 2 * np.eye(2))


def test_each_fault_occurs_at_its_stated_rate():
    def is_near(count, chance):
        return stats.binomtest(int(count), TRIALS, chance).pvalue > 1e-4

    missed = flown(drift(SHOVE | {"faults.missed_burn": 0.1}), TRIALS, per_trial=True)
    assert missed.trials.events["missed_burns"] == np.count_nonzero(missed.per_trial.position_miss > 1)
    assert is_near(missed.trials.events["missed_burns"], 0.1)
    assert missed.trials.delta_v.mean == pytest.approx(5)

    fixes = {"schedule.navigation": [1], "errors.initial": [1, 1]}
    lost = flown(drift(fixes | {"faults.lost_measurement": 0.2}), TRIALS, per_trial=True)
    assert lost.trials.events["lost_measurements"] == np.count_nonzero(lost.per_trial.position_miss > 1e-9)
    assert is_near(lost.trials.flagged["no_estimate"], 0.2)

    faults = {"faults": {"outlier": 0.03, "outlier_size": 1e6}, "errors.navigation": [1e-6, 1e-6]}
    wild = flown(drift(fixes | faults), TRIALS, per_trial=True)
    outliers = wild.per_trial.miss[wild.per_trial.position_miss > 1e-5]
    assert wild.trials.events["outliers"] == len(outliers)
    assert is_near(len(outliers), 0.03)
    assert_covariance(outliers, np.eye(2))


SENSORS = {
    "sensor.a": {
        "measures": ["x0 + x1", "x2"],
        "noise": [0.05, 0.1],
        "bias": [0.1, 0],
        "times": {"first": 0.1, "every": 0.4},
    },
    "schedule.navigation": None,
}
VARIANTS = [
    {},
    {
        "law.law.filter": "none",
        "schedule.aim": [1.2],
        "schedule.navigation": [0, 0.5, 1, 2],
        "schedule.burns": [0, 0.7, 1.3, 2],
    },
    {"law.law.type": "joint", "law.law.filter": "extended", "offsets.duration": 0.3},
    SENSORS,
    {"offsets.parameters.b00": 0, "reference.state": [1, -1, 2], "offsets.parameters.a01": 1e-3},
]


@settings(max_examples=15)
@given(seeds, strategies.sampled_from(VARIANTS))
def test_trials_agree_with_the_linear_analysis_on_linear_plants(seed, variant):
    """With exact burns the filter's gains are the same in every trial, so the analysis is exact for it too."""
    exact_burns = {} if variant.get("law.law.filter") == "none" else {"errors.execution": None}
    law = flown(plant(seed, variant | exact_burns), 10_000)
    miss = law.trials.squared_miss
    assert miss.mean == pytest.approx(law.linear.mean_squared_miss, abs=4.5 * miss.standard_error + 3e-3 * miss.mean)


def test_a_filter_that_knows_its_burns_does_as_well_as_one_with_fixed_gains_and_is_consistent():
    law = flown(plant(7), 40_000)
    assert 0.9 < law.trials.squared_miss.mean / law.linear.mean_squared_miss < 1.02
    for each in (law.trials.consistency.estimation_error, law.trials.consistency.innovation):
        assert each.bounds[0] < each.mean < each.bounds[1]


def test_an_overconfident_filter_is_warned_of():
    def warnings(bias):
        result = midcourse.run(plant(7, SENSORS | {"sensor.a.bias": bias}), trials=500, integrate=True)
        return [warning for warning in result.warnings if "overconfident" in warning]

    assert warnings(1.0)
    assert not warnings(0.0)


def test_neighbouring_seeds_share_no_trial():
    simulator = simulator_of(drift({"errors.initial": [1, 1]}))
    draws = np.concatenate([simulator.fly(seed, 0, 5000).miss.ravel() for seed in (0, 1, 2, 2**32, 2**64 - 1)])
    assert len(np.unique(draws)) == len(draws)


def test_switching_one_source_off_moves_no_other():
    both, initial, process = (
        misses({"errors": each}) for each in ({"initial": [1, 1], "process": 1}, {"initial": [1, 1]}, {"process": 1})
    )
    np.testing.assert_allclose(both, initial + process, atol=1e-12)


@pytest.mark.parametrize("integrate", [True, False])
def test_a_trial_is_the_same_alone_as_among_failing_neighbours(integrate):
    changes = {"failure.farther_than": "1.03815 nd", "errors.initial.velocity": "0.3 m/s"}
    simulator = simulator_of(midcourse.load("nrho", changes), "lqr", integrate)
    together = simulator.fly(9, 0, 67, jobs=2)
    assert 0 < together.arrived.sum() < 67
    for trial in range(67):
        history = trial_history(simulator, 9, trial, samples=trial)
        assert (history.outcome == "arrived") == together.arrived[trial]
        assert history.outcome != "arrived" or history.squared_miss == together["squared_miss"][trial]


def test_a_pass_inside_the_boundary_is_caught_between_steps():
    """Whether each orbit dips below the limit is known from its pericentre."""
    changes = {
        "reference.state": [1, 0, 0, 0, 0.7, 0],
        "reference.duration": "3 s",
        "errors.initial.velocity": "0.02 m/s",
    }
    simulator = simulator_of(midcourse.load(KEPLER, changes | {"failure.nearer_than": "0.3245 m"}))
    outcomes, records = simulator.record(0, 0, 2000, [0])
    starts = np.array([each["truth"][0] for each in records])
    momentum = np.linalg.norm(np.cross(starts[:, :3], starts[:, 3:]), axis=1)
    pericentre = momentum**2 / (1 + np.sqrt(1 + ((starts[:, 3:] ** 2).sum(axis=1) - 2) * momentum**2))
    clear = np.abs(pericentre - 0.3245) > 1e-6
    np.testing.assert_array_equal(outcomes["cause"][clear], np.where(pericentre < 0.3245, 2, 0)[clear])
    assert 500 < outcomes.arrived.sum() < 1500


def test_a_trial_that_blows_up_is_counted_and_left_out():
    law = flown(drift({"model.rates": ["x^2 + u", "v"], "errors.initial": [0.25, 0]}), 20_000, per_trial=True)
    assert law.trials.failures["not_integrable"] == law.trials.failed == np.isnan(law.per_trial.squared_miss).sum()
    assert law.trials.failed / 20_000 == pytest.approx(stats.norm.sf(1), abs=0.01)
    assert np.isfinite(law.trials.squared_miss.mean)
