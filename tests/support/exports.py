"""Exports for the tests of the flight C, and the tools that those tests need."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

from midcourse.api.exporting import export
from midcourse.api.loading import load

EVIDENCE = bool(os.environ.get("MIDCOURSE_EVIDENCE"))  # .ci/flight-evidence sets it: all is run, and nothing skips
STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror")
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-DMC_ASSERTIONS")
TEST_SOURCES = Path(__file__).parents[1] / "flight"

_scratch = tempfile.TemporaryDirectory(prefix="midcourse-exports-")


def swing(law, **sections):
    """A small nonlinear model, quick to compile and to fly."""
    return {
        "model": {
            "type": "custom",
            "states": ["a", "w"],
            "controls": ["u"],
            "parameters": {"k": 1.0},
            "rates": ["w", "u - k * (a - a^3 / 6)"],
        },
        "reference": {"type": "optimal", "state": [0, 0], "target": [1, 0], "duration": 3},
        "schedule": {"tick": 0.03, "navigation": {"first": 0, "every": 0.6}},
        "errors": {"initial": 0.02, "navigation": 0.001},
        "law": {"it": law},
    } | sections


_SENSED = swing(
    {"type": "robust", "control_weight": 1e-3, "gate": 0.99, "smallest_burn": 1e-4, "largest_burn": 0.05},
    reference={"type": "coast", "state": [1, 0], "duration": 3},
    schedule={"tick": 0.03, "navigation": [0.6, 1.8], "burns": [0.9, 1.5, 2.1, 2.7]},
    errors={
        "initial": 0.05,
        "navigation": [0.001, 0],
        "process": 1e-3,
        "execution": {"type": "gates", "magnitude": 0.05, "fixed_magnitude": 1e-4},
    },
    sensor={
        "eye": {
            "type": "custom",
            "measures": ["atan2(w, a)", "a"],
            "noise": [0.01, 0],
            "angle": [True, False],
            "times": {"first": 0.3, "every": 0.3},
        }
    },
)
_NOISY = {"initial": 0.02, "navigation": 0.001, "process": 1e-3, "execution": {"type": "white", "sigma": 0.01}}
_CORRELATED = _SENSED | {
    "errors": {
        "initial": {"state": [0.05, 0.02], "correlation": [["a", "w", 0.6]]},
        "knowledge": {"covariance": [[1e-4, -5e-5], [-5e-5, 1e-4]]},
        "navigation": {"state": [0.001, 0.002], "correlation": [["a", "w", -1]]},
    },
    "sensor": {"eye": {"measures": ["a * w"], "noise": 1e-4, "times": [1.2, 2.4]}},
}
_UNCERTAIN = _CORRELATED | {
    "uncertain": {
        "k": {"sigma": "2 %"},
        "offset": {"of": "sensor.eye", "sigma": 1e-3},
        "push": {"of": "acceleration", "sigma": 1e-3, "time_constant": 1},
        "thrust_scale": {"sigma": "3 %"},
    },
    "law": {"it": _SENSED["law"]["it"] | {"consider": ["k"], "ignore": ["push"]}},
}
_ENGINE = {"mass": 2, "thrust": 0.1, "exhaust_speed": 0.3}
_PLANNER = {"type": "replan", "filter": "none", "intervals": 8, "control_limit": 0.45, "iterations_per_tick": 6}
_DESCENT = {
    "model": {
        "type": "custom",
        "states": ["h", "x", "climb", "drift"],
        "controls": ["up", "along"],
        "rates": ["climb", "drift", "up - 1", "along"],
    },
    "engine": {"mass": 1, "dry_mass": 0.5, "thrust": 2, "least_thrust": 0.6, "exhaust_speed": 20},
    "reference": {
        "type": "optimal",
        "minimise": "fuel",
        "state": [2, 1, -0.5, 0],
        "target": [0, 0, 0, 0],
        "duration": {"free": [2, 3.6]},
    },
    "output": {"height": {"value": "h", "at": "least"}},
    "constraints": {"height": {"above": -0.01}},
    "schedule": {"tick": 0.03, "navigation": {"first": 0, "every": 0.6}},
    "errors": {"initial": 0.02, "navigation": 0.001},
    "law": {"it": {"type": "replan", "filter": "none", "intervals": 4, "thrust_reserve": 0.05, "iterations": 60}},
}
_CORRECTED = swing(
    {"type": "targeting", "filter": "none", "aim_at": {"when": 1e-3, "top": 0.02, "end": 0.5}, "horizon": 2},
    reference={"type": "coast", "state": [1, 0], "duration": 15, "burns": [{"time": 3, "delta_v": [-0.2]}]},
    schedule={"tick": 0.15, "navigation": [0.6, 2.1, 2.85, 7.5], "burns": [1.8, 3, 3.9, 9], "cutoff": 0.3},
    event={"bottom": {"when": "a", "direction": "rising"}},
    output={
        "when": {"value": "t", "at": "bottom"},
        "top": {"value": "a", "at": "most"},
        "end": {"value": "w"},
    },
    errors={"initial": 0.05, "navigation": 0.001},
)
_ITERATED = _CORRECTED | {"law": {"it": _CORRECTED["law"]["it"] | {"iterations": 5, "steps_per_tick": 150}}}

# Between them, these reach every evaluator, every filter, and every part that the preprocessor can leave out.
SMALL = {
    "gains-extended": (_SENSED, "it"),
    "gains-kalman": (swing({"type": "tracking", "filter": "kalman", "control_limit": 0.6}, errors=_NOISY), "it"),
    "gains-ephemeris": ("lunar-flyby", "robust"),
    "gains-correlated": (_CORRELATED, "it"),
    "gains-uncertain": (_UNCERTAIN, "it"),
    "gains-engine": (_SENSED | {"engine": _ENGINE, "schedule": _SENSED["schedule"] | {"cutoff": 0.2}}, "it"),
    "polynomial": (
        swing({"type": "costate_map", "order": 4, "vary": ["initial", "target.a"], "tolerance": 1e-4}),
        "it",
    ),
    "planner": (swing(_PLANNER), "it"),
    "planner-conic": (_DESCENT, "it"),
    "corrector": (_ITERATED, "it"),
    "corrector-first-order": (_CORRECTED, "it"),
}
SHIPPED = {
    "nrho": ("nrho", "filtered"),
    "lunar-landing": ("lunar-landing", "third"),
    "halo-rendezvous": ("halo-rendezvous", "replan"),
    "guided-landing": ("guided-landing", "replan"),
}


def skip_unless(present, what):
    if not present:
        (pytest.fail if EVIDENCE else pytest.skip)(f"needs {what}")


def need(*programs):
    for program in programs:
        skip_unless(shutil.which(program), f"{program}, which is not installed")


def need_runtime(compiler, *flags):
    """Sanitizers and libFuzzer have libraries that are installed apart from their compiler."""
    need(compiler)
    skip_unless(_links(compiler, flags), f"the run-time libraries for {compiler} {' '.join(flags)}")


@cache
def _links(compiler, flags):
    words = [compiler, *flags, "-x", "c", "-", "-o", f"{_scratch.name}/probe"]
    return subprocess.run(words, input=b"int main(void) { return 0; }", capture_output=True).returncode == 0


def tool(*words, cwd=None, env=None):
    """What a program prints, if it succeeds."""
    done = subprocess.run([*map(str, words)], cwd=cwd, env=os.environ | (env or {}), capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-4000:]
    return done.stdout + done.stderr


@cache
def exported(case):
    """The folder of a case's export. Tests share it, so they copy it before they change or build anything."""
    source, law = (SMALL | SHIPPED)[case]
    if "ephemeris" in case:
        pytest.importorskip("jplephem")
    folder = Path(_scratch.name) / case
    export(load(source), folder, law=law)
    return folder


def copy_of(case, tmp_path):
    return shutil.copytree(exported(case), tmp_path / case)


def units(folder, *, table=True):
    """The C files of an export's flight code."""
    return sorted(path for path in (folder / "src").glob("*.c") if table or "table_data" not in path.name)
