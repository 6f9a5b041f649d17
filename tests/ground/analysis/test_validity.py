import numpy as np
import pytest
from scipy.integrate import solve_ivp

import midcourse
from midcourse.api.designing import design_one
from midcourse.ground.analysis.validity import segment_checks

UNTRUSTED, DISAGREES = "linear analysis cannot be trusted", "trials disagree with the linear prediction"


def says(result, law, words):
    return [warning for warning in result.warnings if warning.startswith(f"law.{law}:") and words in warning]


def test_the_nrho_gives_no_warning():
    assert midcourse.run("nrho", trials=2000).warnings == ()


def test_an_update_at_perilune_warns_before_any_trial_and_names_the_segment():
    scenario = midcourse.load("nrho", {"schedule.navigation.first": "0.5 period"})
    (warning,) = says(midcourse.design(scenario, laws="robust"), "robust", UNTRUSTED)
    assert "segment 2, from 3.28" in warning
    assert says(midcourse.run(scenario, trials=200, laws="robust"), "robust", DISAGREES)


def test_about_the_asteroid_lqr_gives_both_warnings_and_robust_neither():
    result = midcourse.run("asteroid-month", trials=400)
    for words in (UNTRUSTED, DISAGREES):
        assert says(result, "lqr", words)
        assert not says(result, "robust", words)


def test_a_few_trials_that_scatter_are_not_called_a_disagreement():
    results = [midcourse.run("nrho", trials=10, seed=seed, laws="lqr") for seed in range(6)]
    laws = [result.laws["lqr"] for result in results]
    assert any(abs(law.trials.squared_miss.mean / law.linear.mean_squared_miss - 1) > 0.2 for law in laws)
    assert not any(says(result, "lqr", DISAGREES) for result in results)


def test_the_ratio_is_what_sampling_the_nonlinear_flow_gives():
    sigmas, offset = np.array([2e-3, 1e-3]), np.array([1e-3, -2e-3])
    scenario = {
        "model": {"type": "custom", "states": ["x", "v"], "controls": ["u"], "rates": ["v", "u - sin(x)"]},
        "reference": {"type": "coast", "state": [2, 0], "duration": 20},
        "offsets": {"initial": offset.tolist()},
        "schedule": {"tick": 0.1},
        "errors": {"initial": sigmas.tolist()},
        "law": {"open": {"type": "open_loop"}},
    }

    def flown(changes):
        def rates(_, y):
            return np.append(y[len(changes) :], -np.sin(y[: len(changes)]))

        start = np.ravel((changes + np.array([2, 0])).T)
        return solve_ivp(rates, (0, 20), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1].reshape(2, -1).T

    errors = sigmas * np.random.default_rng(0).normal(size=(20_000, 2))
    second = (flown(offset + errors) + flown(-offset - errors)) / 2 - flown(np.zeros((1, 2)))
    first = (flown(errors) - flown(-errors)) / 2
    (ratio,) = segment_checks(design_one(scenario, "open")).ratios
    assert ratio == pytest.approx(np.linalg.norm(second) / np.linalg.norm(first), rel=0.03)
