from itertools import combinations

import numpy as np
import pytest
from linear_scenarios import plant

import midcourse
from midcourse.ground.mission.mission import plan_mission
from midcourse.sim.designs import best_schedule


def test_range_and_range_rate_alone_hold_the_nrho():
    result = midcourse.run(midcourse.load("nrho-ranging", {"law.coast": {"type": "open_loop"}}), trials=400)
    coast = result.laws.pop("coast").trials.position_miss_m.median
    for law in result.laws.values():
        assert law.trials.position_miss_m.median < coast / 5
        assert law.trials.squared_miss.mean == pytest.approx(law.linear.mean_squared_miss, rel=0.3, abs=0)
    assert result.laws["extended"].trials.consistency.innovation.mean == pytest.approx(1, abs=0.03)


def test_the_nrho_with_faults_meets_its_requirements_and_counts_what_happened():
    result = midcourse.run("nrho-faults", trials=600)
    trusting, gated = (law.trials.events for law in result.laws.values())
    assert result.verdict == "met"
    assert trusting["outliers"] == gated["outliers"] > 0
    assert trusting["rejected_values"] == 0 < gated["rejected_values"]
    assert min(gated[name] for name in ("missed_burns", "lost_measurements", "burn_dropped")) > 0
    assert any("overconfident" in warning for warning in result.warnings)


def test_built_in_sensors_measure_what_their_names_say():
    point = np.array([0.9, 0.1, -0.2])
    noises = {"range": "0 m", "range_rate": "0 m/s", "bearing": "0 deg"}
    sensors = {
        name: {"type": name, "point": point.tolist(), "noise": noise, "times": ["1 day"]}
        for name, noise in noises.items()
    }
    history = midcourse.replay(
        midcourse.load("nrho", {"sensor": sensors, "sensor.range.bias": "384.4 km"}), 0, integrate=True
    )
    row = np.flatnonzero(history.ticks == 86400)[0]
    sight, velocity = point - history.truth[row, :3], history.truth[row, 3:]
    distance = np.linalg.norm(sight)
    wanted = [
        distance + 1e-3,
        -sight @ velocity / distance,
        np.arctan2(sight[1], sight[0]),
        np.arcsin(sight[2] / distance),
    ]
    assert history.readings[row] == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("burns", [{"after_navigation": 0.1}, [0.6, 1.1]])
def test_the_chosen_schedule_is_the_best_of_all_on_a_coarse_clock(burns):
    changes = {
        "schedule": {"tick": 0.1, "navigation": [0.5, 1], "burns": burns, "optimise": {"least_gap": 0.3}},
        "law.law.filter": "none",
    }
    scenario = plant(11, changes)
    chosen = midcourse.design(scenario).laws["law"]

    def cost(times):
        fixed = {"schedule": {"tick": 0.1, "navigation": list(times), "burns": {"after_navigation": 0.1}}}
        return scenario.laws["law"].predicted_cost(plan_mission(midcourse.load(scenario, fixed)))

    every = [cost(pair) for pair in combinations(np.arange(18) / 10, 2) if pair[1] - pair[0] > 0.25]
    assert cost(chosen.schedule.navigation) <= min(every) * (1 + 1e-9)
    assert np.diff(chosen.schedule.navigation) > 0.25
    assert chosen.schedule.burns == pytest.approx(chosen.schedule.navigation + 0.1)


def test_a_schedule_that_only_linear_analysis_likes_is_passed_over(monkeypatch):
    scenario = midcourse.load("nrho-best-times", {"errors.initial": {"position": "100 km", "velocity": "1 m/s"}})
    mission = plan_mission(scenario)
    at_perilune = plan_mission(midcourse.load(scenario, {"schedule.navigation.first": "0.5 period"})).schedule
    monkeypatch.setattr(best_schedule, "candidate_schedules", lambda *_: [at_perilune, mission.schedule])
    chosen = best_schedule.design_on_best_schedule(scenario.laws["robust"], mission, "robust")
    assert chosen.mission.schedule is mission.schedule
