"""What users stored with a release opens in every later one. The files in tests/stored are never edited."""

import json
from pathlib import Path

import numpy as np
import pytest

import midcourse

STORED = Path(__file__).parents[1] / "stored"


def each(pattern):
    paths = sorted(STORED.glob(pattern))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(STORED)))


@each("*/*/*/table.mct")
def test_a_stored_table_gives_the_commands_that_it_gave(path):
    flight = midcourse.Flight(path)
    for call in json.loads(path.with_name("calls.json").read_text()):
        command = flight.step(call["tick"], call["fix"], call["readings"])
        assert command.status == call["status"]
        assert command.control == pytest.approx(call["control"], rel=1e-6, abs=1e-12)


@each("*/*/campaign.json")
def test_a_stored_campaign_opens_whole(path):
    saved = midcourse.load_campaign(path.parent)
    assert set(saved.tables) == set(saved.per_trial) == set(midcourse.load(saved.scenario).laws)
    for name, law in saved.results["laws"].items():
        assert len(saved.per_trial[name].outcome) == saved.done == law["trials"]["count"]
        assert np.mean(saved.per_trial[name].squared_miss) == pytest.approx(
            law["trials"]["squared_miss"]["mean"], abs=0
        )


def keys_of(value, path=""):
    return (
        {path}.union(*(keys_of(item, f"{path}.{key}") for key, item in value.items()))
        if isinstance(value, dict)
        else {path}
    )


@each("*/*.toml")
def test_a_stored_scenario_flies_the_same_trials_and_keeps_its_json_keys(path):
    saved, result = midcourse.load_campaign(path.with_suffix("")), midcourse.run(path, per_trial=True)
    assert keys_of(saved.results) <= keys_of(result.to_dict())
    for name, law in result.laws.items():
        np.testing.assert_allclose(law.per_trial.squared_miss, saved.per_trial[name].squared_miss, rtol=1e-3)
