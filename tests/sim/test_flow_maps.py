import numpy as np
import pytest
from linear_scenarios import drift

import midcourse

pytestmark = pytest.mark.usefixtures("optimised")


def both_ways(scenario, trials):
    runs = (
        midcourse.run(scenario, trials=trials, laws="robust", per_trial=True, integrate=each) for each in (False, True)
    )
    return [result.laws["robust"] for result in runs]


def test_maps_fly_nearly_every_trial_of_the_nrho_and_agree_with_the_integrator():
    mapped, integrated = both_ways("nrho", 20_000)
    assert mapped.trials.flow_map_share > 0.999
    assert integrated.trials.flow_map_share == 0
    assert np.abs(mapped.per_trial.miss - integrated.per_trial.miss).max() < 1e-10


@pytest.mark.parametrize("failure", [{}, {"farther_than": "1.0393 nd"}])
def test_with_dispersions_a_hundred_times_larger_failures_and_quantiles_match_the_integrator(failure):
    errors = {
        "initial": {"position": "333.3 km", "velocity": "3.333 m/s"},
        "navigation": {"position": "333.3 m", "velocity": "33.33 mm/s"},
    }
    changes = {f"errors.{name}": value for name, value in errors.items()} | {
        "failure": failure,
        "errors.process": "6.1253e-6 m/s^1.5",
    }
    mapped, integrated = both_ways(midcourse.load("nrho", changes), 10_000)
    assert any(mapped._plan.maps)
    assert (mapped.trials.failed > 100) == bool(failure)
    np.testing.assert_array_equal(mapped.per_trial.outcome, integrated.per_trial.outcome)
    shares = [0.5, 0.99, 0.999, 1]
    np.testing.assert_allclose(
        *(np.nanquantile(law.per_trial.squared_miss, shares) for law in (mapped, integrated)), rtol=1e-5
    )


def test_a_trial_that_a_rare_fault_throws_out_of_the_region_is_integrated():
    changes = {"faults": {"outlier": 1e-4, "outlier_size": 1e5}, "law.robust.implausible": False}
    mapped, integrated = both_ways(midcourse.load("nrho", changes), 30_000)
    assert 0.99 < mapped.trials.flow_map_share <= 1 - mapped.trials.events["outliers"] / 30_000 / 2 < 1
    np.testing.assert_allclose(mapped.per_trial.miss, integrated.per_trial.miss, rtol=1e-6, atol=1e-10)


def test_a_trial_does_not_depend_on_how_many_were_asked_for():
    few, many = (
        midcourse.run("nrho", trials=count, laws=laws, per_trial=True) for count, laws in ((3, "lqr"), (500, None))
    )
    np.testing.assert_array_equal(few.laws["lqr"].per_trial.miss, many.laws["lqr"].per_trial.miss[:3])


def test_a_model_with_a_corner_is_always_integrated():
    scenario = drift({"model.rates": ["max(x, 2) + u", "v"], "reference.state": [-20, 0], "errors.initial": [1, 1]})
    assert midcourse.run(scenario, trials=100).laws["law"].trials.flow_map_share == 0


def test_drag_along_the_velocity_is_no_corner():
    rates = ["1 - 0.1 * x * hypot(x, y) + u", "v - 0.1 * y * hypot(x, y)"]
    scenario = drift({"model.rates": rates, "reference.state": [1, 1], "errors.initial": [1e-3, 1e-3]})
    mapped, integrated = (midcourse.run(scenario, trials=100, per_trial=True, integrate=each) for each in (False, True))
    assert mapped.laws["law"].trials.flow_map_share == 1
    np.testing.assert_allclose(mapped.laws["law"].per_trial.miss, integrated.laws["law"].per_trial.miss, atol=1e-9)


@pytest.mark.parametrize("factor", [1, 100])
def test_sixty_orbits_fly_by_a_few_maps_that_repeat_and_agree_with_the_integrator(factor):
    errors = {"position": f"{3.333 * factor} m", "velocity": f"{0.3333 * factor} mm/s"}
    changes = {"reference.duration": "60 period", "errors.navigation": errors, "law.robust.state_weight": 1}
    mapped, integrated = both_ways(midcourse.load("nrho", changes), 300)
    assert len(mapped._plan.maps) > 240 > 4 * len(set(mapped._plan.maps))
    assert mapped.trials.flow_map_share > 0.9
    assert np.abs(mapped.per_trial.miss - integrated.per_trial.miss).max() < 1e-10


def test_over_many_orbits_a_trial_does_not_depend_on_which_laws_fly_beside_it():
    scenario = midcourse.load("nrho", {"reference.duration": "7 period"})
    alone, beside = (midcourse.run(scenario, trials=8, laws=laws, per_trial=True) for laws in ("lqr", None))
    np.testing.assert_array_equal(alone.laws["lqr"].per_trial.miss, beside.laws["lqr"].per_trial.miss)


def test_a_flow_that_depends_on_time_shares_no_map():
    changes = {
        "model.rates": ["y + u", "-(2 + sin(t)) * x - x^3 + v"],
        "reference.duration": 300,
        "schedule": {"tick": 0.5, "navigation": {"first": 1, "every": 1}, "burns": {"after_navigation": 0}},
        "errors": {"initial": 1e-4, "navigation": 1e-4},
        "law.law": {"type": "lqr", "filter": "none", "control_weight": 1, "state_weight": 1},
    }
    mapped, integrated = (
        midcourse.run(drift(changes), trials=50, per_trial=True, integrate=each).laws["law"] for each in (False, True)
    )
    assert len(set(mapped._plan.maps)) == 300 and mapped.trials.flow_map_share == 1
    np.testing.assert_allclose(mapped.per_trial.miss, integrated.per_trial.miss, atol=1e-11)
