import numpy as np
import pytest
from reports import CART, MARKUP, Report

import midcourse
from midcourse.api.sweeping import sweep
from midcourse.report import write_replay_report, write_sweep_report
from midcourse.report.replay import MOST_POINTS, thinned


def replayed(folder, overrides):
    scenario = midcourse.load(CART, overrides)
    history = midcourse.replay(scenario, 3, law="exact", samples=100)
    write_replay_report(history, scenario, folder / "trial.html")
    return history, Report(folder / "trial.html")


def swept(folder, values):
    result = sweep(CART, values, trials=50, jobs=1)
    write_sweep_report(result, folder / "sweep.html")
    return result, Report(folder / "sweep.html")


def test_a_replay_shows_the_trials_truth_burns_and_flags(tmp_path):
    history, report = replayed(tmp_path, {"law.exact.largest_burn": 0.05})
    (truth,) = report.traces("Deviation", "Deviation in x (model units)", "Truth")
    np.testing.assert_allclose(truth["y"], history.truth[:, 0], atol=1e-6)  # the reference rests at zero
    _, burns = report.traces("Control", "Burn in a (model units)", "Command")
    np.testing.assert_allclose(burns["x"], CART["schedule"]["burns"])
    assert np.abs(burns["y"]).sum() == pytest.approx(history.delta_v)
    limited = np.count_nonzero(history.statuses & midcourse.Status.LIMITED)
    assert sum(int(row[-1]) for row in report.rows["Statuses"] if row[0] == "LIMITED") == limited > 0


def test_a_late_fix_is_drawn_at_the_time_that_it_was_taken(tmp_path):
    moving = {"reference.state": [0, 100], "errors.navigation": {"state": [0, 0], "latency": 0.2}}
    history, report = replayed(tmp_path, moving)
    (fixes,) = report.traces("Deviation", "Deviation in x (model units)", "Fixes")
    np.testing.assert_allclose(fixes["x"], [1, 2])
    deviations = history.truth[:, 0] - 100 * history.times
    np.testing.assert_allclose(fixes["y"], np.interp([1, 2], history.times, deviations), atol=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("failure, cause", [({"nearer_than": 0.5}, "too near"), ({"farther_than": 0.01}, "too far")])
def test_a_failed_trials_replay_says_why(tmp_path, failure, cause):
    _, report = replayed(tmp_path, {"failure": failure})
    assert f"Failed: {cause}" in report.text["Outcome"]


def test_thinning_a_long_curve_keeps_its_spikes():
    times = np.arange(1e6)
    values = np.sin(times / 1e5)
    values[[123_457, 765_431]] = 9, -9
    kept_times, kept = thinned(times, values)
    assert len(kept) <= MOST_POINTS
    assert (kept_times[kept.argmax()], kept_times[kept.argmin()]) == (123_457, 765_431)


def test_a_sweep_plots_each_law_and_case_against_the_first_key(tmp_path):
    result, report = swept(tmp_path, {"errors.process": [0.3, 0.1], "faults.thrust_scale": [0, 0.1]})
    (curve,) = report.traces("Plots", "Delta-v, mean (model units)", "exact, faults.thrust_scale = 0.1")
    expected = [result.points[place].result.laws["exact"].trials.delta_v for place in (3, 1)]
    np.testing.assert_allclose(curve["x"], [0.1, 0.3])
    np.testing.assert_allclose(curve["y"], [each.mean for each in expected], rtol=1e-6)
    np.testing.assert_allclose(curve["error_y"]["array"], [each.standard_error for each in expected], rtol=1e-6)
    assert len(report.rows["Table"]) == 1 + 4 * 2


def test_a_sweep_counts_the_points_at_which_each_law_meets_the_requirements(tmp_path):
    limits = [{"below": limit, "probability": 0.9} for limit in (1e-6, 1e3)]
    _, report = swept(tmp_path, {"requirements.delta_v": limits})
    assert "not always met Of 2 points, they are met by thrifty at 1, by exact at 1." in report.text["Verdict"]


def test_a_failed_point_leaves_a_gap_and_its_text_stays_text(tmp_path):
    result, report = swept(tmp_path, {"errors.process": [0.1, MARKUP, 0.3]})
    (curve,) = report.traces("Plots", "Delta-v, mean (model units)", "exact")
    assert np.isnan(curve["y"]).tolist() == [False, True, False]
    assert result.points[1].error in report.text["Warnings"]
    assert "img" not in report.tags
    assert "<" not in report.figures["Plots"][0]["layout"]["xaxis"]["ticktext"][1]


def test_a_sweep_with_no_result_gives_its_errors(tmp_path):
    _, report = swept(tmp_path, {"errors.proces": [0.1, 0.3]})
    assert "2 of 2 points gave no result" in report.text["Verdict"]
    assert not report.figures
