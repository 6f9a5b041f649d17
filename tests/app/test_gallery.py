"""The missions of the gallery, with few trials. Its tenth is a block of that page, which test_docs.py runs."""

import re
import subprocess
from pathlib import Path

import pytest

import midcourse
from midcourse.report import write_report

PAGE = (Path(__file__).parents[2] / "docs" / "gallery.md").read_text()
MISSIONS = re.findall(r"^## \d\. .*`(.*)`$", PAGE, re.MULTILINE)
# What SciPy gives for the free return, with DE421's Moon and Sun, and what the slew's constraint holds
REFERENCES = {
    "free-return": {"perilune_height": pytest.approx(250, abs=0.05), "entry_angle": pytest.approx(-6.5, abs=0.005)},
    "slew": {"wheel_momentum": pytest.approx(1.15, abs=1e-6), "pointing": pytest.approx(0, abs=1e-3)},
}


def test_there_are_nine_examples():
    assert len(set(MISSIONS)) == 9


@pytest.mark.parametrize("name", MISSIONS)
def test_a_mission_keeps_its_requirements_and_is_reported_and_exported(name, tmp_path, monkeypatch):
    chosen = list(midcourse.load(name).laws)[-1]
    result = midcourse.run(name, trials=8, laws=chosen)
    law = result.laws[chosen]
    if name == "free-return":  # an event ends it, so smaller errors are not what its last segment needs
        assert any("an early or a late arrival" in each for each in result.warnings)
    assert (law.trials.failed, {each.violations for each in law.requirements.values()}) == (0, {0})
    assert REFERENCES.get(name, {}) == {key: result.reference.outputs[key] for key in REFERENCES.get(name, ())}
    write_report(result, tmp_path / "report.html")
    assert name in (tmp_path / "report.html").read_text(encoding="utf-8")
    monkeypatch.setattr("midcourse.api.designing.design", lambda *_, **__: result)
    midcourse.export(name, tmp_path / "export", law=chosen)
    checked = subprocess.run(["make", "check", "CFLAGS=-O0"], cwd=tmp_path / "export", capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
