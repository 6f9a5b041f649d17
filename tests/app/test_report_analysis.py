import re

import numpy as np
import pytest
from reports import CART, reported

from midcourse.ground.analysis.validity import TRUSTED_RATIO, linearity_warnings

CUBIC = {
    "model": {"type": "custom", "states": ["x", "v"], "controls": ["a"], "rates": ["v", "a - x^3"]},
    "reference": {"type": "optimal", "state": [0.5, 0], "target": [0, 0], "duration": 2},
    "schedule": {"tick": 0.01},
}


def test_a_scenario_gets_only_the_parts_that_apply_to_it(tmp_path):
    _, report = reported(tmp_path, CART, trials=16, laws="exact")
    assert not {"Error budget", "Valid regions", "Refinement", "Nonlinearity", "Pareto front"} & set(report.text)


@pytest.mark.parametrize("offset, is_outside", [(0.005, False), (0.4, True)])
def test_the_offsets_lie_outside_the_drawn_region_just_when_flight_says_so(tmp_path, offset, is_outside):
    changes = {"offsets.initial": [offset, offset], "law.map": {"type": "costate_map", "order": 3}}
    result, report = reported(tmp_path, CUBIC, changes, trials=1)
    assert result.laws["map"].trials.flagged["outside_region"] == is_outside
    reach, (edge, point) = (figure["data"] for figure in report.figures["Valid regions"])
    distance = np.hypot(point["x"][0] / edge["x"].max(), point["y"][0] / edge["y"].max())
    assert (distance > 1) == is_outside
    assert reach[0]["y"][0] == pytest.approx(distance, rel=1e-5)


def test_refinement_is_drawn_run_by_run(tmp_path):
    result, report = reported(tmp_path, CUBIC, {"law.refined.type": "refined"}, trials=1)
    design = result.laws["refined"].design
    (mismatch,), (cost, optimum) = (figure["data"] for figure in report.figures["Refinement"])
    assert mismatch["x"].tolist() == list(range(1, design.model_runs + 1))
    assert mismatch["y"][-1] < 1e-5 * mismatch["y"][0]
    assert (cost["y"][-1], optimum["y"][0]) == pytest.approx((design.cost, result.reference.cost))


def test_the_segment_that_the_warning_names_is_drawn_above_the_limit(tmp_path):
    changes = {"model.rates": ["v", "a - x^2"], "errors": {"process": 1e-4}}
    result, report = reported(tmp_path, CART, changes | {"nonlinearity.times": [3, 1]}, trials=16, laws="exact")
    (ratio,) = re.findall(r"dispersion is (\S+) times", *linearity_warnings({"exact": result.laws["exact"]._design}))
    (segments, _), (third, *_) = (figure["data"] for figure in report.figures["Nonlinearity"])
    assert TRUSTED_RATIO < np.nanmax(segments["y"]) == pytest.approx(float(ratio), rel=0.01)
    assert third["x"].tolist() == [1, 3] and 0 < third["y"][0] < third["y"][1]


def test_the_pareto_front_trades_energy_for_covariance_and_passes_through_the_reference(tmp_path):
    reference = {"type": "least_covariance", "state": [0.8, 0], "target": "coast", "duration": 3, "energy_weight": 10}
    changes = {"reference": reference, "errors.initial": [0.01, 0.01], "law.open.type": "open_loop"}
    result, report = reported(tmp_path, CUBIC, changes, trials=16)
    front, own = report.figures["Pareto front"][0]["data"]
    assert len(front["x"]) == 5 and (np.diff(front["x"]) > 0).all() and (np.diff(front["y"]) < 0).all()
    assert (own["x"][0], own["y"][0]) == pytest.approx((front["x"][2], result.reference.covariance_cost))
