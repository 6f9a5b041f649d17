import json
import re
import shlex
import subprocess
import sys
import tomllib

import numpy as np
import plotly.graph_objects as go
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reports import CART, MARKUP, reported

import midcourse
from midcourse.examples import example_paths
from midcourse.report import flights, write_report
from midcourse.report.provenance import toml_text

TRIALS = 2000
LIMIT = 10_000_000


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    path = folder / "it's a $cart.toml"
    requirements = {"squared_miss": {"below": 0.04, "probability": 0.9}}
    path.write_text(toml_text(CART | {"description": MARKUP, "requirements": requirements}))
    return *reported(folder, path, trials=TRIALS, seed=7, per_trial=True, budget=True), path


@pytest.fixture(scope="module")
def nrho(tmp_path_factory):
    return reported(tmp_path_factory.mktemp("report"), "nrho", trials=48, laws="filtered", per_trial=True)


def test_the_verdict_comes_first_and_names_the_law_that_fails(cart):
    result, report, _ = cart
    assert [law.verdict for law in result.laws.values()] == ["not met", "met"]
    assert list(report.text)[1:11] == [
        *("Verdict", "Burns", "Trajectory", "Miss", "Distributions", "Dispersion", "Estimation error", "Control"),
        *("Warnings", "Worst trials"),
    ]
    assert "Requirements not met Not met by thrifty. Met by exact." in report.text["Verdict"]


def test_the_page_records_its_scenario_seed_and_version(cart):
    _, report, path = cart
    assert tomllib.loads(report.listing) == tomllib.loads(path.read_text())
    assert re.search(r"Seed7\s+Versionmidcourse " + re.escape(midcourse.__version__), report.text[""])


def test_the_users_text_stays_text(cart):
    _, report, _ = cart
    assert MARKUP in report.text[""]
    assert "img" not in report.tags


def test_every_figure_is_valid_plotly_and_every_axis_has_a_unit(cart, nrho):
    figures = [each for report in (cart[1], nrho[1]) for group in report.figures.values() for each in group]
    assert len(figures) > 50
    for figure in figures:
        go.Figure(data=figure["data"][:3] + figure["data"][-3:], layout=figure["layout"])
        axes = figure["layout"].get("scene", figure["layout"])
        for name in {"xaxis", "yaxis", "zaxis"} & set(axes):
            assert axes[name].get("type") == "category" or re.search(r" \(.+\)$", axes[name]["title"]["text"])


def test_the_scatter_holds_the_campaigns_own_misses_in_the_axes_unit(nrho):
    result, report = nrho
    (cloud,) = report.traces("Miss", "Miss in y (m)", "filtered")
    expected = 384_400e3 * result.laws["filtered"].per_trial.miss[:, :2]
    np.testing.assert_allclose(np.column_stack([cloud["x"], cloud["y"]]), expected, rtol=1e-6)


def test_the_predicted_ellipse_lies_at_three_sigma_of_all_trials(cart):
    result, report, _ = cart
    miss = result.laws["thrifty"].per_trial.miss
    (curve,) = report.traces("Miss", "Miss in v (model units)", "thrifty, predicted 3σ")
    apart = np.column_stack([curve["x"], curve["y"]]) - miss.mean(axis=0)
    distances = np.sqrt(np.sum(apart @ np.linalg.inv(np.cov(miss.T)) * apart, axis=1))
    np.testing.assert_allclose(distances, 3, rtol=0.08)


def test_a_tail_counts_every_trial_exactly(cart):
    result, report, _ = cart
    values = result.laws["exact"].per_trial.delta_v
    (tail,) = report.traces("Distributions", "Trials beyond it (%)", "exact")
    counts = [(values >= each * (1 - 1e-7)).sum() for each in tail["x"].astype(float)]
    np.testing.assert_allclose(tail["y"] * TRIALS / 100, counts, rtol=1e-6)
    assert counts[0] == TRIALS and counts[-1] <= 2


def test_a_histogram_agrees_with_numpys(cart):
    result, report, _ = cart
    (steps,) = report.traces("Distributions", "Trials in each bin (%)", "exact")
    counts, _ = np.histogram(result.laws["exact"].per_trial.delta_v, steps["x"][::2])
    np.testing.assert_allclose(steps["y"][1:-1:2], 100 * counts / TRIALS, atol=0.4)


@pytest.mark.parametrize("heading, title", [("Dispersion", "Deviation in x"), ("Estimation error", "Error in x")])
def test_the_envelope_of_a_linear_model_meets_its_prediction(cart, heading, title):
    _, report, _ = cart
    lower, upper = report.traces(heading, f"{title} (model units)", "Mean ± 3σ of the trials")
    (predicted,) = report.traces(heading, f"{title} (model units)", "Linear prediction, ± 3σ")
    drawn = [np.interp(predicted["x"][:4], each["x"], each["y"]) for each in (lower, upper)]
    np.testing.assert_allclose(np.concatenate(drawn), predicted["y"], rtol=0.15)
    assert upper["y"][0] == pytest.approx(3 * 0.1, rel=0.15)


def test_the_burns_drawn_add_up_to_the_trials_delta_v(nrho):
    result, report = nrho
    burns = [report.traces("Control", f"Burn in u{axis} (mm/s)", "Trials")[0]["y"] for axis in "xyz"]
    expected = 1e3 * result.laws["filtered"].per_trial.delta_v[0] * 384_400e3 / 375_190.26
    assert np.linalg.norm(burns, axis=0).sum() == pytest.approx(expected, rel=1e-6)


def test_the_worst_trials_command_replays_it(cart, tmp_path):
    result, report, _ = cart
    misses = result.laws["thrifty"].per_trial.squared_miss
    law, trial, *_, command = report.rows["Worst trials"][1]
    assert (law, int(trial)) == ("thrifty", misses.argmax())
    line = f"{shlex.quote(sys.executable)} -m {command} --json"
    replayed = subprocess.run(line, shell=True, capture_output=True, check=True, cwd=tmp_path)
    assert json.loads(replayed.stdout)["squared_miss"] == misses.max()


def test_a_scenario_changed_from_python_is_replayed_from_its_listing(cart, tmp_path):
    _, report = reported(tmp_path, cart[2], {"errors.process": 0.5}, trials=20, laws="exact", integrate=True)
    assert report.rows["Worst trials"][1][-1].startswith("midcourse replay scenario.toml --law exact")
    assert report.rows["Worst trials"][1][-1].endswith("--seed 0 --integrate")
    assert tomllib.loads(report.listing)["errors"]["process"] == 0.5


def test_the_budgets_bars_add_up_to_the_mean(cart):
    result, report, _ = cart
    bars = report.figures["Error budget"][0]["data"][0]
    assert bars["x"].sum() == pytest.approx(result.laws["thrifty"].trials.squared_miss.mean, rel=1e-6)


def test_failed_trials_are_listed_drawn_and_counted_in_the_tail(tmp_path):
    result, report = reported(tmp_path, CART, {"failure.farther_than": 1.25}, trials=300, laws="exact")
    trials = result.laws["exact"].trials
    assert 0 < trials.failed < 300
    assert report.rows["Worst trials"][1][1:3] == [str(trials.first_failed[0]), "too far"]
    assert report.traces("Dispersion", "Deviation in x (model units)", "Failed trials")
    (tail,) = report.traces("Distributions", "Trials beyond it (%)", "exact")
    assert tail["y"][-1] == pytest.approx(100 * (trials.failed + 1) / 300)
    assert result.warnings[0] in report.text["Warnings"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("failure", [{"farther_than": 0.01}, {"nearer_than": 0.5}])
def test_a_law_whose_trials_all_fail_still_gets_a_report(tmp_path, failure):
    result, report = reported(tmp_path, CART, {"failure": failure}, trials=40, laws="exact", budget=True)
    assert result.laws["exact"].trials.failed == 40
    assert report.rows["Verdict"][1][2:] == ["-", "-", "-", "-", "40"]
    assert "Miss" not in report.text


def test_slow_trials_are_drawn_in_smaller_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(flights, "MOST_SECONDS", 0.0)
    _, report = reported(tmp_path, CART, trials=100)
    assert "the first 16 trials" in report.text["Miss"]


def test_a_hundred_times_the_trials_make_the_file_no_larger(tmp_path):
    sizes = []
    for trials in (TRIALS, 100 * TRIALS):
        reported(tmp_path, CART, trials=trials, laws="exact")
        sizes.append((tmp_path / "report.html").stat().st_size)
    assert sizes[1] < sizes[0] + 20_000 < LIMIT


def test_many_states_laws_and_words_stay_within_the_size_limit(tmp_path):
    states, controls = [f"x{index}" for index in range(14)], [f"u{index}" for index in range(7)]
    rates = [f"{controls[index % 7]} - {states[index - 1]} / 2" for index in range(14)]
    scenario = {
        "description": '"<' * 1_000_000,
        "model": {"type": "custom", "states": states, "controls": controls, "rates": rates},
        "reference": {"type": "coast", "state": [1] * 14, "duration": 1},
        "schedule": {"tick": 0.002, "navigation": [0.3, 0.6]},
        "errors": {"initial": [0.1] * 14, "navigation": [0.01] * 14},
        "law": {f"law{index}": {"type": "lqr", "filter": "kalman", "control_weight": 1 + index} for index in range(7)},
    }
    _, report = reported(tmp_path, scenario, trials=16)
    assert (tmp_path / "report.html").stat().st_size < LIMIT
    assert "12 of the 14 states and 6 of the 7 controls" in report.text["Verdict"]
    assert "first 6 of the 7 laws" in report.text["Verdict"]


def test_a_design_without_trials_is_refused(tmp_path):
    with pytest.raises(midcourse.InputError, match="needs trials"):
        write_report(midcourse.design(CART), tmp_path / "report.html")


@pytest.mark.parametrize("name", example_paths())
def test_an_examples_listing_reads_back_as_the_same_tables(name):
    tables = tomllib.loads(example_paths()[name].read_text(encoding="utf-8"))
    assert tomllib.loads(toml_text(tables)) == tables


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.datetimes(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
)


@given(st.dictionaries(st.text() | st.just("law"), VALUES, max_size=4))
def test_any_listing_reads_back_as_the_same_tables(tables):
    assert tomllib.loads(toml_text(tables)) == tables
