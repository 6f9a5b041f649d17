import json
import sys
from importlib.resources import files

import numpy as np
import pytest
from trajectory_files import circle, horizons, open_independently, stamp, text_oem, text_segment

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.cli import main
from midcourse.ground.mission.mission import build_reference
from midcourse.ground.trajectories.reading import read_trajectory
from midcourse.ground.trajectories.track import track_of
from midcourse.sim.trials.simulator import Simulator

TIME_S = 375190.26
TO_KM = np.repeat([384400, 384400 / TIME_S], 3)
TIMES = np.arange(13) * 300.0
FLYBY = (files("midcourse.examples") / "lunar-flyby.toml").read_text()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(*words):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["midcourse", *words, "--json"])
        with pytest.raises(SystemExit) as stop:
            main()
        out, error = capsys.readouterr()
        return (json.loads(out) if stop.value.code == 0 else stop.value.code), error

    return run


def states_in(path, scenario, times):
    return track_of(read_trajectory(path), midcourse.load(scenario).model.frame).states(times * TIME_S)


def test_inspect_describes_a_file_that_could_not_be_a_reference(run, tmp_path):
    keys = {"REF_FRAME": "TEME", "TIME_SYSTEM": "UT1", "CENTER_NAME": "Mars Barycenter"}
    (tmp_path / "a.mct").write_text(text_oem(text_segment(TIMES[:5], **keys), text_segment(TIMES[5:], **keys)))
    described, _ = run("inspect", "a.mct")
    expected = {"segments": 2, "states": 13, "centre": "mars barycenter", "frame": "TEME", "stop": stamp(3600)}
    assert {key: described[key] for key in expected} == expected


def test_inspect_names_the_file_and_the_line_of_a_fault(run, tmp_path):
    (tmp_path / "a.txt").write_text(horizons(TIMES).partition("$$EOE")[0])
    assert run("inspect", "a.txt") == (2, "a.txt: line 67 ends the file before $$EOE. The file is truncated.\n")


def test_the_written_reference_interpolates_to_the_reference_for_us_and_for_another_reader(run, tmp_path):
    written, warning = run("oem", "lunar-flyby", "--out", "out.oem")
    assert written["covariances"] == 0
    assert "several laws" in warning
    reference = build_reference(midcourse.load("lunar-flyby"))
    times = np.linspace(0, reference.duration, 300)
    expected = reference.states(times) * TO_KM
    errors = np.linalg.norm((states_in(tmp_path / "out.oem", "lunar-flyby", times) - expected)[:, :3], axis=1)
    assert (errors < 1e-10 * np.linalg.norm(expected[:, :3], axis=1)).all()
    message = open_independently(tmp_path / "out.oem")
    start, last = message.states[0].epoch, message.states[-1]
    np.testing.assert_allclose(last.vector, expected[-1], rtol=1e-14)
    assert (last.epoch.tdb - start.tdb).sec == pytest.approx(4 * 86400, abs=2e-6)


def test_a_written_reference_serves_as_a_file_reference(run, tmp_path):
    run("oem", "lunar-flyby", "--out", "out.oem")
    changes = {"model.epoch": None, "reference": {"type": "file", "path": tmp_path / "out.oem", "duration": "4 day"}}
    reference = build_reference(midcourse.load("lunar-flyby", changes))
    assert reference.summary.file_gap_m < 1e-3
    assert reference.warnings == ()


def test_the_written_covariance_is_the_spread_of_the_trials(run, tmp_path):
    run("oem", "lunar-flyby", "--law", "robust", "--out", "out.oem")
    written = open_independently(tmp_path / "out.oem").covariances
    ticks = np.array([0, 6, 30, 54, 72, 96]) * 3600
    records = Simulator(trial_plan(design_one("lunar-flyby", "robust"))).record(0, 0, 4000, ticks)[1]
    spreads = np.std([trial["truth"] for trial in records], axis=0) * TO_KM
    np.testing.assert_allclose([np.sqrt(np.diag(each.matrix)) for each in written], spreads, rtol=0.06)


@pytest.mark.parametrize(("errors", "segments"), [("", 5), ('process = "1e-6 m/s^1.5"', 10)])
def test_a_written_trial_is_the_replayed_one_with_a_segment_between_jumps(run, tmp_path, errors, segments):
    path = tmp_path / "flyby.toml"
    path.write_text(FLYBY.replace("execution =", f"{errors}\nexecution ="))
    written, _ = run("oem", "flyby.toml", "--law", "robust", "--trial", "7", "--seed", "2", "--out", "out.oem")
    assert len(list(open_independently(tmp_path / "out.oem"))) == written["segments"] == segments
    history = midcourse.replay(path, 7, law="robust", seed=2, samples=50)
    found = states_in(tmp_path / "out.oem", path, history.times)
    np.testing.assert_allclose(found[:, :3], (history.truth * TO_KM)[:, :3], atol=1e-4, rtol=0)
    np.testing.assert_allclose(found[:, 3:], (history.truth * TO_KM)[:, 3:], atol=1e-7, rtol=0)


def test_a_trial_under_continuous_control_is_one_segment(run, tmp_path):
    path = tmp_path / "flyby.toml"
    kept = (line for line in FLYBY.splitlines() if not line.startswith(("burns", "execution")))
    path.write_text("\n".join(kept).replace('tick = "1 s"', 'tick = "1 min"'))
    written, _ = run("oem", "flyby.toml", "--law", "robust", "--trial", "1", "--out", "out.oem")
    history = midcourse.replay(path, 1, law="robust")
    assert written["segments"] == 1
    found = states_in(tmp_path / "out.oem", path, history.times[::100])
    np.testing.assert_allclose(found[:, :3], (history.truth * TO_KM)[::100, :3], atol=0.01, rtol=0)


def test_a_failed_trial_is_written_as_far_as_it_got(run, tmp_path):
    (tmp_path / "flyby.toml").write_text(FLYBY + '[failure]\nfarther_than = "300000 km"\n')
    _, warning = run("oem", "flyby.toml", "--law", "robust", "--trial", "0", "--out", "out.oem")
    assert "trial failed" in warning
    distances = [np.linalg.norm(state.position) for state in open_independently(tmp_path / "out.oem").states]
    assert 200_000 < max(distances) < 300_000


def test_a_two_body_model_flies_a_file_but_does_not_write_over_it(run, tmp_path):
    (tmp_path / "in.oem").write_text(text_oem(text_segment(TIMES)))
    (tmp_path / "a.toml").write_text(
        '[model]\ntype = "two_body"\ngm = "398600.436233 km^3/s^2"\nlength_unit = "7000 km"\n'
        '[reference]\ntype = "file"\npath = "in.oem"\nduration = "1 h"\n'
    )
    assert run("oem", "a.toml", "--out", "in.oem")[0] == 2
    assert (tmp_path / "in.oem").read_text() == text_oem(text_segment(TIMES))
    run("oem", "a.toml", "--out", "out.oem")
    final = read_trajectory(tmp_path / "out.oem").segments[0].states[-1]
    np.testing.assert_allclose(final, circle(3600)[:6], atol=1e-7, rtol=0)


def test_a_model_with_no_dates_is_neither_written_nor_flown_from_a_file(run, tmp_path):
    status, message = run("oem", "nrho", "--out", "out.oem")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "ephemeris" in message
    (tmp_path / "in.oem").write_text(text_oem(text_segment(TIMES)))
    reference = {"type": "file", "path": tmp_path / "in.oem", "duration": "1 h", "period": "1 day"}
    with pytest.raises(ValueError, match=r"reference\.type.*ephemeris"):
        build_reference(midcourse.load("nrho", {"reference": reference}))
