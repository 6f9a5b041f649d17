"""Uncertain quantities in what users take away: saved trials, replays, reports, budgets, exports and Hypothesis."""

import csv
import json

import numpy as np
import pytest
from command_line import midcourse_command
from exports import tool
from hypothesis import find, settings
from reports import Report, reported
from trajectory_files import KM_AND_SECONDS, open_independently
from uncertain_scenarios import SIGMAS, cart, spring

import midcourse
from midcourse.report import write_replay_report
from midcourse.report.provenance import toml_text
from midcourse.testing import Case, ClosedLoop

MIXED = {"law.law.consider": ["load"], "law.law.ignore": ["gust"]}


def written(folder, scenario):
    (folder / "it.toml").write_text(toml_text(scenario.tables))
    return folder / "it.toml"


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_each_is_a_column_of_the_saved_trials_and_none_is_in_the_miss(tmp_path, file_format):
    kept = midcourse.run(spring(), trials=20, per_trial=True).laws["law"].per_trial
    midcourse.run(spring(), trials=20, out=tmp_path, out_format=file_format)
    saved = midcourse.load_campaign(tmp_path).per_trial["law"]
    assert list(saved.uncertain) == list(SIGMAS)
    assert np.array_equal(list(saved.uncertain.values()), list(kept.uncertain.values()))
    assert [values[7] for values in saved.uncertain.values()] == midcourse.replay(spring(), 7).truth[0, 2:].tolist()
    assert saved.squared_miss == pytest.approx((saved.miss**2).sum(axis=1)) and saved.miss.shape == (20, 2)


def test_replay_shows_each_with_its_estimate(tmp_path):
    history = midcourse.replay(spring(MIXED), 2)
    printed = midcourse_command("replay", written(tmp_path, spring(MIXED)), "--trial", 2, "--csv", tmp_path / "t.csv")
    assert f"Uncertain load: {history.truth[0, 2]:+.4g}; last estimate +0 ± 0.05" in printed.stdout
    last = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))[-1]
    assert float(last["estimated_offset.1"]) == pytest.approx(history.estimate[-1, 5])
    assert (float(last["true_gust"]), last["estimated_gust"]) == (pytest.approx(history.truth[-1, 3]), "")


def test_each_has_its_curves_in_the_reports(tmp_path):
    _, report = reported(tmp_path, spring(MIXED), trials=30, budget=True)
    history = midcourse.replay(spring(MIXED), 0, samples=41)
    assert report.traces("Dispersion", "Deviation in gust (model units)", "Trials")[0]["y"][-1] == pytest.approx(
        history.truth[-1, 3], rel=1e-3
    )
    assert report.traces("Estimation error", "Error in offset.0 (model units)", "The filter's own ± 3σ")
    assert {f"uncertain.{name}" for name in ("load", "gust", "offset")} <= {
        row[0] for row in report.rows["Error budget"]
    }
    write_replay_report(history, spring(MIXED), tmp_path / "one.html")
    (estimate,) = Report(tmp_path / "one.html").traces("Deviation", "Deviation in offset.1 (model units)", "Estimate")
    assert estimate["y"] == pytest.approx(history.estimate[:, 5], abs=1e-4)


def test_design_gives_the_budget_with_no_trials(tmp_path):
    scenario = midcourse.load(cart({"g": {"sigma": 0.3}}, errors={"initial": 2}))
    shares = json.loads(midcourse_command("design", written(tmp_path, scenario), "--budget", "--json").stdout)
    assert shares["laws"]["law"]["linear"]["budget"]["squared_miss"]["alone"] == pytest.approx(
        {"initial": 4, "uncertain.g": 9}
    )
    assert "Linear error budget of law" in midcourse_command("design", tmp_path / "it.toml", "--budget").stdout
    assert midcourse.design(scenario).laws["law"].linear.budget is None


def test_a_failing_case_shrinks_to_the_quantity_that_causes_it():
    uncertain = {"g": {"sigma": 1, "distribution": "uniform"}, "gust": {"of": "g", "sigma": 1e-3, "time_constant": 3}}
    loop = ClosedLoop(cart(uncertain, errors={"initial": 0.01}))
    case = find(loop.cases(), lambda case: loop.fly(case).squared_miss > 25, settings=settings(max_examples=500))
    assert list(case.errors) == [("uncertain.g", 0, 0)]
    assert loop.fly(Case({("uncertain.g", 0, 0): -3})).truth[-1, :2] == pytest.approx([-10, -1])


def test_the_numbers_of_a_gauss_markov_case_are_sigmas_of_its_noise():
    loop = ClosedLoop(cart({"g": {"sigma": 0.5, "time_constant": 5}}))
    ends = np.array([loop.fly(Case({("uncertain.g", row, 0): 1})).truth[-1] for row in range(17)])
    assert (ends**2).sum(axis=0) == pytest.approx([2 * 0.25 * 25 * (2 + np.expm1(-2)), 0.25], rel=0.01)


def test_the_export_names_what_it_estimates_and_takes_a_fix_without_them(tmp_path):
    scenario = spring(MIXED | {"schedule.navigation": [1], "errors.navigation": 0.01, "errors.knowledge": 0.05})
    midcourse.export(scenario, tmp_path)
    page = (tmp_path / "INTERFACE.md").read_text()
    assert "| `state[2]` | `offset.0`, estimated |" in page and "| `state[4]` | `load`, considered |" in page
    assert "`fix[2]`" not in page and "gust" not in page
    assert "Passed" in tool("make", "check", "CFLAGS=-O0", cwd=tmp_path)
    gains = midcourse.design(scenario).laws["law"].gains
    assert gains.states == ("x", "v", "offset.0", "offset.1", "load") and gains.gain.shape == (4, 1, 5)


def test_an_oem_has_the_models_own_states_and_their_covariance(tmp_path):
    tables = {
        "model": KM_AND_SECONDS | {"epoch": "2026-04-03T06:00:00 TDB"},
        "reference": {"type": "coast", "state": [4e5, 0, 0, 0, 1, 0], "duration": "1000 s"},
        "uncertain": {"push": {"of": "acceleration", "sigma": "1 mm/s^2"}},
        "schedule": {"tick": "1 s", "burns": []},
        "law": {"law": {"type": "open_loop"}},
    }
    scenario = midcourse.load(tables)
    midcourse_command("oem", written(tmp_path, scenario), "--out", tmp_path / "t.oem", "--trial", 1)
    (segment,) = open_independently(tmp_path / "t.oem").segments
    assert list(segment.states)[-1].position == pytest.approx(midcourse.replay(scenario, 1).truth[-1, :3], abs=1e-6)
    assert list(segment.covariances)[-1].matrix[0, 0] == pytest.approx(0.25, rel=1e-4)
    midcourse_command("oem", tmp_path / "it.toml", "--out", tmp_path / "r.oem")
    assert next(iter(open_independently(tmp_path / "r.oem").states)).acceleration is None
