import numpy as np
import pytest

import midcourse

NO_ERRORS = {"errors": {}, "law.filtered": None}


def test_the_simulator_flies_the_truths_extra_bodies_and_pressure_as_the_ground_does():
    scenario = midcourse.load("lunar-flyby", NO_ERRORS | {"schedule.navigation": None, "schedule.burns": ["1 h"]})
    history = midcourse.replay(scenario, 0, integrate=True)
    end = history.times[-1]
    truth, known = (model.fly(history.truth[0], 0, end)(end) for model in (scenario.truth, scenario.model))
    assert np.linalg.norm((history.truth[-1] - truth)[:3]) * 384400e3 < 0.01
    assert np.linalg.norm((known - truth)[:3]) * 384400e3 > 50


@pytest.mark.parametrize("kind", ["kalman", "extended"])
def test_both_filters_meet_their_linear_prediction_among_moving_bodies(kind):
    scenario = midcourse.load("lunar-flyby", {"truth": None, "law.filtered.filter": kind})
    law = midcourse.run(scenario, laws="filtered", trials=3000, jobs=1).laws["filtered"]
    assert law.trials.squared_miss.mean == pytest.approx(law.linear.mean_squared_miss, rel=0.08)


def test_the_truth_cannot_move_the_centre():
    with pytest.raises(ValueError, match=r"truth.*centre"):
        midcourse.load("lunar-flyby", {"truth": {"centre": "moon", "bodies": ["earth"]}})
