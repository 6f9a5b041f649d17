"""Outputs, burns and gains in what users take away: arrays, saved campaigns, sweeps, reports and Hypothesis."""

import csv
import json

import numpy as np
import pytest
from command_line import midcourse_command
from hypothesis import find
from scipy.io import loadmat
from targets import DRIFT, SPRING, coasting

import midcourse
from midcourse.display.output_tables import burn_table
from midcourse.display.text_tables import sweep_table
from midcourse.report import write_replay_report, write_report, write_sweep_report
from midcourse.testing import Case, ClosedLoop

HOPS = midcourse.load("hops").tables


@pytest.mark.parametrize("kind", ["burns", "lqr", "tracking"])
def test_the_arrays_give_every_command_of_a_flight(kind):
    schedule = {"navigation": [0.5, 2], "burns": [0.7, 1.2, 2.5] if kind == "burns" else None}
    law = {"type": "lqr" if kind == "burns" else kind, "control_weight": 0.1} | (
        {} if kind == "burns" else {"hold": 0.07}
    )
    planned = {"burns": [{"time": 1, "delta_v": [0.4]}] * (kind == "burns")}
    tables = coasting(
        SPRING,
        [1, 0],
        3,
        reference=planned,
        schedule=schedule,
        errors={"initial": 0.1, "navigation": 0.01},
        law={"it": law},
    )
    gains, history = midcourse.design(tables).laws["it"].gains, midcourse.replay(tables, 0, samples=301)
    rows, sampled = (np.rint(times / 0.01).astype(int) for times in (gains.times, gains.sampled_at))
    found = gains.feedforward + np.einsum("kij,kj->ki", gains.gain, history.estimate[sampled] - gains.reference)
    assert found == pytest.approx(history.commands[rows], abs=1e-12)
    assert set(np.flatnonzero(history.commands[:, 0] * (history.called > 0))) <= set(rows)


def test_the_linear_covariances_are_a_kalman_filters_by_hand():
    tables = coasting(
        DRIFT, [0, 0], 2, schedule={"navigation": [1]}, errors={"initial": [0, 1], "navigation": [1, 1e8]}
    )
    linear = midcourse.design(tables | {"law": {"it": {"type": "open_loop", "filter": "kalman"}}}).laws["it"].linear
    assert linear.times.tolist() == [0, 1, 2]
    assert linear.dispersion == pytest.approx(np.array([np.outer([time, 1], [time, 1]) for time in range(3)]))
    assert linear.navigation == pytest.approx(linear.dispersion * np.array([1, 0.5, 0.5])[:, None, None])


@pytest.mark.parametrize("kind", ["npz", "mat", "csv"])
def test_design_writes_the_arrays_with_their_names_and_units(kind, tmp_path):
    law = midcourse.design("geo-transfer", laws="trimmed").laws["trimmed"]
    done = midcourse_command(
        "design", "geo-transfer", "--law", "trimmed", "--out", ".", "--arrays", kind, "--json", cwd=tmp_path
    )
    paths = {part: tmp_path / json.loads(done.stdout)[part]["trimmed"] for part in ("gains", "linear")}
    if kind == "csv":
        gains, linear = (list(csv.DictReader(path.read_text().splitlines())) for path in paths.values())
        (heading,) = (key for key in gains[0] if key.startswith("gain_uy_by_vx ["))
        assert [float(row[heading]) for row in gains] == law.gains.gain[:, 1, 3].tolist()
        assert float(linear[-1]["dispersion_x_y [42164000.0 m times 42164000.0 m]"]) == law.linear.dispersion[-1, 0, 1]
        return
    gains, linear = (np.load(path) if kind == "npz" else loadmat(path, simplify_cells=True) for path in paths.values())
    assert np.array_equal(gains["gain"], law.gains.gain) and np.array_equal(linear["navigation"], law.linear.navigation)
    assert list(gains["states"]) == ["x", "y", "z", "vx", "vy", "vz"] and gains["state_units"][0] == "42164000.0 m"


def test_a_law_that_is_no_gain_table_has_no_gains_and_another_suffix_is_refused(tmp_path):
    laws = midcourse.design("hops").laws
    assert laws["iterated"].gains is None and laws["iterated"].linear is None
    with pytest.raises(midcourse.InputError, match=r"must end in one of: \.npz, \.mat, \.csv"):
        laws["corrected"].gains.save(tmp_path / "gains.txt")


@pytest.mark.parametrize("out_format", ["csv", "parquet"])
def test_a_saved_campaign_keeps_outputs_and_burns_and_resumes_to_the_same_figures(out_format, tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr("midcourse.sim.campaigns.campaign.Campaign.block_size", 100)
    options = {"trials": 300, "laws": "corrected", "per_trial": True}
    whole = midcourse.run(HOPS, **options).laws["corrected"]

    def stop(work, share):
        if work == "Flying the trials" and share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        midcourse.run(HOPS, out=tmp_path, out_format=out_format, progress=stop, **options)
    assert 0 < midcourse.load_campaign(tmp_path).done < 300
    resumed = midcourse.run(HOPS, out=tmp_path, resume=True, **options).laws["corrected"]
    assert (resumed.trials, resumed.requirements) == (whole.trials, whole.requirements)
    assert np.array_equal(resumed.per_trial.burns, whole.per_trial.burns)
    assert all(np.array_equal(each, whole.per_trial.outputs[name]) for name, each in resumed.per_trial.outputs.items())


def test_a_sweep_shows_each_output(tmp_path):
    swept = midcourse.sweep(HOPS, {"reference.burns": [[], HOPS["reference"]["burns"]]}, laws="planned", trials=200)
    table = sweep_table(swept)
    means = [float(row[table.headings.index("y_end,\nmean, sigma")].split(",")[0]) for row in table.rows]
    assert means == pytest.approx([-1000, -200], abs=30)
    write_sweep_report(swept, tmp_path / "sweep.html")
    assert "clearance, sigma" in (tmp_path / "sweep.html").read_text()


def test_hypothesis_finds_the_kick_that_breaks_a_limit_on_an_output():
    errors = {"initial": [1e-3, 0], "kicks": {"size": 1, "times": [1, 4.9]}}
    loop = ClosedLoop(coasting(DRIFT, [0, 0], 5, errors=errors, output={"far": {"value": "x", "at": "most"}}))
    assert loop.fly(Case({("kicks", 0, 0): 0.5})).outputs == pytest.approx({"far": 2})
    assert list(find(loop.cases(), lambda case: loop.fly(case).outputs["far"] > 5).errors) == [("kicks", 0, 0)]


def test_the_report_has_the_limits_the_b_plane_and_the_burns(tmp_path):
    result = midcourse.run("mars-approach", trials=300, laws="fixed_time", budget=True)
    write_report(result, tmp_path / "report.html")
    page, law = (tmp_path / "report.html").read_text(), result.laws["fixed_time"]
    table = burn_table("fixed_time", law, law._scenario)
    assert table.headings[0] == "Burns of fixed_time,\nin mm/s"
    assert float(table.rows[-1][-1]) == pytest.approx(1e3 * law.trials.delta_v_m_s.p99, rel=0.005)
    wanted = ["B\\u00b7R: b_r (km)", "fixed_time, predicted 3\\u03c3", '"name":"Limit"', f">{table.rows[-1][-1]}<"]
    wanted += ["b_t within 15 km of the reference in 99 %", "b_t, squared deviation (km\\u00b2)"]
    assert [text for text in wanted if text not in page] == []


def test_a_flight_that_an_event_ends_has_its_reports(tmp_path):
    scenario = midcourse.load("earth-return")
    write_report(midcourse.run(scenario, trials=100), tmp_path / "report.html")
    history = midcourse.replay(scenario, 3, samples=50)
    write_replay_report(history, scenario, tmp_path / "replay.html")
    assert f"{history.outputs['angle']:.8g}" in (tmp_path / "replay.html").read_text()
