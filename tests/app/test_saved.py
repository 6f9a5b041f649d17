import csv
import errno
import json
import os
import subprocess
import time

import numpy as np
import pytest
from command_line import COMMAND, midcourse_command
from linear_scenarios import drift

import midcourse

pytestmark = pytest.mark.usefixtures("optimised")

FAILING = {"errors.initial": [1, 1], "failure.farther_than": 2.5, "schedule.burns": None}


def without_timing(results):
    return {key: value for key, value in results.items() if key != "timing"}


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_saved_campaign_loads_whole(tmp_path, kind):
    kept = midcourse.run(drift(FAILING), trials=1200, seed=3, per_trial=True)
    midcourse.run(drift(FAILING), trials=1200, seed=3, out=tmp_path, out_format=kind)
    saved = midcourse.load_campaign(tmp_path)
    assert without_timing(saved.results) == without_timing(kept.to_dict())
    assert saved.tables["law"].content == kept.laws["law"].table.content
    for name, values in vars(kept.laws["law"].per_trial).items():
        np.testing.assert_array_equal(getattr(saved.per_trial["law"], name), values)
    assert (
        midcourse.run(saved.scenario, trials=saved.trials, seed=saved.seed).to_dict()["laws"] == saved.results["laws"]
    )


def test_no_cell_of_a_csv_can_be_a_formula(tmp_path):
    midcourse.run(drift(FAILING | {"name": "=1+1", "description": "@SUM(A1)"}), trials=100, out=tmp_path)
    for cell in (cell for row in csv.reader(next(tmp_path.glob("*/*.csv")).read_text().splitlines()) for cell in row):
        assert cell[0].isalpha() or np.isfinite(float(cell))


@pytest.mark.slow
def test_a_killed_campaign_resumes_to_the_same_result(tmp_path):
    words = ["run", "cart", "--law", "exact", "--trials", "400000", "--jobs", "1", "--json"]
    running = subprocess.Popen([*COMMAND, *words, "--out", tmp_path])
    while running.poll() is None and len(list(tmp_path.glob("*/trials-*"))) < 2:
        time.sleep(0.01)
    running.kill()
    running.wait()
    assert 0 < json.loads((tmp_path / "campaign.json").read_text())["done"] < 400_000
    assert "--resume" in midcourse_command(*words, "--out", tmp_path, status=2).stderr
    resumed = json.loads(midcourse_command(*words, "--out", tmp_path, "--resume").stdout)
    assert without_timing(resumed) == without_timing(json.loads(midcourse_command(*words).stdout))
    assert len(midcourse.load_campaign(tmp_path).per_trial["exact"].outcome) == 400_000


def test_a_full_disk_loses_only_the_block_being_written(tmp_path, monkeypatch):
    scenario, sync = drift(FAILING), os.fsync

    def fill_up(file):
        if len(list(tmp_path.glob("*/trials-*"))) >= 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(file)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(OSError, match="No space"):
            midcourse.run(scenario, trials=2000, out=tmp_path)
    assert (midcourse.load_campaign(tmp_path).done, list(tmp_path.rglob("*.part"))) == (512, [])
    assert (
        midcourse.run(scenario, out=tmp_path, resume=True).to_dict()["laws"]
        == midcourse.run(scenario, trials=2000).to_dict()["laws"]
    )


@pytest.mark.parametrize(
    ("changes", "options", "word"), [({"failure.farther_than": 3}, {}, "scenario"), ({}, {"seed": 1}, "seed")]
)
def test_resuming_refuses_another_campaign(tmp_path, changes, options, word):
    midcourse.run(drift(FAILING), trials=10, out=tmp_path)
    before = (tmp_path / "campaign.json").read_bytes()
    with pytest.raises(midcourse.InputError, match=f"differs in its {word}"):
        midcourse.run(drift(FAILING | changes), out=tmp_path, resume=True, **options)
    assert (tmp_path / "campaign.json").read_bytes() == before


@pytest.mark.parametrize("pattern", ["campaign.json", "law/*.csv"])
def test_a_damaged_campaign_is_refused_by_its_file(tmp_path, pattern):
    midcourse.run(drift(FAILING), trials=50, out=tmp_path)
    path = next(tmp_path.glob(pattern))
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(midcourse.InputError, match=path.name):
        midcourse.load_campaign(tmp_path)


def test_a_folder_takes_one_run_at_a_time(tmp_path):
    refusals = []

    def run_another(work, share):
        if work not in refusals:  # at each stage, both before and after the manifest is there
            for resume in (False, True):
                with pytest.raises(midcourse.InputError, match="in use by another run"):
                    midcourse.run(drift(FAILING), trials=50, seed=2, out=tmp_path, resume=resume)
            refusals.append(work)

    result = midcourse.run(drift(FAILING), trials=50, out=tmp_path, progress=run_another)
    assert {"Finding the reference", "Flying the trials"} <= set(refusals)
    assert midcourse.load_campaign(tmp_path).results["laws"] == result.to_dict()["laws"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["campaign.json", "law"]


def test_a_run_that_is_refused_leaves_no_folder(tmp_path):
    with pytest.raises(midcourse.InputError, match="trials"):
        midcourse.run(drift(), trials=0, out=tmp_path / "new" / "campaign")
    assert list(tmp_path.iterdir()) == []


def test_parquet_is_saved_in_a_relative_folder_with_a_colon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    midcourse.run(drift(FAILING), trials=20, out="run-12:30", out_format="parquet")
    assert len(midcourse.load_campaign("run-12:30").per_trial["law"].outcome) == 20
