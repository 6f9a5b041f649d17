"""Every law with every filter, execution error, model and further feature: each works, or is refused with a reason."""

import subprocess
from itertools import product

import numpy as np
import pytest
from clusters import local_cluster

import midcourse
from midcourse.flight.code import FILTERS
from midcourse.ground.scenario.registry import LAWS, MODELS

EARTH = {"gm": "398600.4418 km^3/s^2", "length_unit": "7000 km"}
EARTH_MOON = {"length_unit": "384400 km", "time_unit": "375190.26 s"}
RATES = ["vx", "vy", "vz", "-sin(x) + ux", "-y + 0.1 * x^2 + uy", "-z + (1 + 0.1 * x) * uz"]
WORLDS = {  # a model, and a state from which it flies
    "two_body": (EARTH, [1, 0, 0, 0, 1, 0.1]),
    "hill": (EARTH | {"rotation_rate": "0.01 nd", "radius": "0.9 nd", "j2": 1e-3}, [1, 0, 0, 0, 1, 0.1]),
    "cr3bp": (EARTH_MOON | {"mu": 0.01215}, [1.15, 0, -0.14, 0, -0.2, 0]),
    "ephemeris": (
        EARTH_MOON | {"centre": "earth", "bodies": ["moon"], "epoch": "2028-02-06T12:00:00 UTC"},
        [1, 0, 0, 0, 1, 0.1],
    ),
    "custom": (
        {"states": ["x", "y", "z", "vx", "vy", "vz"], "controls": ["ux", "uy", "uz"], "rates": RATES},
        [1, 0, 0, 0, 1, 0.1],
    ),
}
KEYS = {
    **{name: {"control_weight": 1e-4} for name in ("robust", "lqr", "cautious", "joint")},
    "covariance_steering": {},
    "open_loop": {},
    "tracking": {"terminal_weight": 1e4},
    "refined": {},
    "costate_map": {"order": 2, "vary": ["initial"]},
    "hjb": {"order": 4},
    "perturbed_hjb": {"order": 2},
    "replan": {"intervals": 10, "control_limit": "1 nd"},
    "targeting": {"aim_at": ["x", "y", "z"]},
}
IMPULSIVE_LAWS = ("robust", "lqr", "cautious", "joint", "covariance_steering", "open_loop", "targeting")
EXECUTION = {
    "thrusters": {"along": 0.01, "across": 0.003},
    "gates": {"magnitude": 0.01, "pointing": "0.2 deg"},
    "matrices": {"matrices": [[[0, 0, 0]] * 3 + [[0.01, 0, 0], [0, 0.01, 0], [0, 0, 0.01]]]},
    "white": {"sigma": 1e-4},
}
FEATURES = {
    "outputs": {
        "event": {"halfway": {"when": "t", "equals": "0.1 nd"}},
        "output": {"top": {"value": "z", "at": "most"}, "y_halfway": {"value": "y", "at": "halfway"}},
    },
    "uncertain": {
        "uncertain": {
            "leak": {"of": "acceleration", "sigma": ["1e-5 nd", 0, 0], "time_constant": "0.1 nd"},
            "strength": {"of": "thrust_scale", "sigma": 1e-4},
        }
    },
    "engine": {"engine": {"mass": "1000 kg", "thrust": "10 nd", "exhaust_speed": "10 nd"}},
}
WITHOUT_ENGINE = ("refined", "costate_map", "hjb", "perturbed_hjb")


@pytest.fixture(scope="module")
def client():
    with local_cluster(1, processes=False) as client:
        yield client


def scenario(law, kind, execution, model, feature=None):
    keys, state = WORLDS[model]
    tables = {
        "model": {"type": model, **keys},
        "reference": {"type": "coast", "state": state, "duration": "0.2 nd"},
        "schedule": {"tick": "0.001 nd", "navigation": {"first": "0.01 nd", "every": "0.05 nd"}},
        "errors": {
            "initial": [1e-4] * 6,
            "navigation": [1e-7] * 6,
            "execution": {"type": execution, **EXECUTION[execution]},
        },
        "output": {name: {"value": name} for name in "xyz"} if law == "targeting" else {},
        "law": {"law": {"type": law, "filter": kind, **KEYS[law]}},
    }
    if law == "targeting" and kind == "extended":
        tables["law"]["law"]["iterations"] = 3
    if law == "covariance_steering":
        tables["requirements"] = {"squared_miss": {"below": 5e-9, "probability": 0.9}}
        tables["simulation"] = {"trials": 100}
    if execution != "white":
        tables["schedule"]["burns"] = {"after_navigation": "0.01 nd"}
    elif law not in ("robust", "cautious"):  # those two fly about a coast
        coasted = midcourse.load(tables, {"law": {}}).model.fly(np.array(state, dtype=float), 0, 0.2)(0.2)
        tables["reference"] |= {"type": "optimal", "target": (coasted + 1e-3).tolist(), "terminal_weight": 1e7}
    for key, section in FEATURES.get(feature, {}).items():
        tables[key] = tables.get(key, {}) | section
    if feature == "engine" and model == "custom":
        tables["engine"]["mass"] = 1
    return tables


def reason_for_refusal(law, kind, execution):
    if execution != "white" and law not in IMPULSIVE_LAWS:
        return "continuous control"
    if execution == "white" and law == "targeting":
        return "needs schedule.burns"
    return "no filter" if kind == "none" and law in ("cautious", "joint") else None


def test_these_are_all_the_laws_and_models():
    assert (set(KEYS), set(WORLDS)) == (set(LAWS), set(MODELS))


@pytest.mark.parametrize(
    ("law", "kind", "execution"), [each for each in product(LAWS, FILTERS, EXECUTION) if reason_for_refusal(*each)]
)
def test_what_cannot_work_is_refused_with_the_reason(law, kind, execution):
    with pytest.raises(midcourse.InputError, match=f"law.law.*{reason_for_refusal(law, kind, execution)}"):
        midcourse.load(scenario(law, kind, execution, "two_body"))


@pytest.mark.parametrize("law", WITHOUT_ENGINE)
def test_a_law_that_cannot_fly_an_engine_is_refused_with_the_reason(law):
    with pytest.raises(midcourse.InputError, match=r"law\.law.*\[engine\]"):
        midcourse.load(scenario(law, "none", "white", "two_body", "engine"))


def working_combinations():
    """Every law with every filter and execution error that it takes, and each law and filter on every model in turn.

    Those that are not slow still have each law with each filter, each error, each model and each feature.
    """
    for row, law in enumerate(LAWS):
        allowed = [
            (kind, error) for error, kind in product(EXECUTION, FILTERS) if not reason_for_refusal(law, kind, error)
        ]
        seen, features = set(), [each for each in FEATURES if each != "engine" or law not in WITHOUT_ENGINE]
        for turn in range(max(len(allowed), len(WORLDS))):
            parts = *allowed[turn % len(allowed)], list(WORLDS)[(row + turn) % len(WORLDS)]
            parts += (features[(row + turn + turn // len(FILTERS)) % len(features)],)
            yield pytest.param(law, *parts, marks=[pytest.mark.slow] * seen.issuperset(parts))
            seen.update(parts)


@pytest.mark.parametrize(("law", "kind", "execution", "model", "feature"), list(working_combinations()))
def test_the_rest_runs_on_a_cluster_is_saved_replays_and_exports(
    law, kind, execution, model, feature, client, tmp_path, monkeypatch
):
    tables = scenario(law, kind, execution, model, feature)
    result = midcourse.run(tables, trials=16, per_trial=True, client=client, out=tmp_path / "campaign")
    flown = result.laws["law"]
    assert midcourse.load_campaign(tmp_path / "campaign").results == result.to_dict()
    assert flown.trials.failed == 0
    if law == "targeting":
        assert max(flown.trials.outputs[name].sigma for name in "xyz") < 1e-5
    elif law != "open_loop":
        open_loop = midcourse.load(tables, {"law.law": {"type": "open_loop"}}).laws["law"]
        coasting = open_loop.design(flown._design.mission, "law").linear.moments
        assert flown.trials.squared_miss.mean < coasting.mean_squared_miss / 10
    if model != "two_body":  # there each law is designed again, to show that it comes out the same
        monkeypatch.setattr("midcourse.api.designing.design", lambda *_, **__: result)
    history, trials = midcourse.replay(tables, 11), flown.per_trial
    assert history.squared_miss == trials.squared_miss[11]
    assert dict(history.outputs or {}) == {name: values[11] for name, values in trials.outputs.items()}
    assert feature != "engine" or history.propellant == trials.propellant[11]
    midcourse.export(tables, tmp_path / "export")
    checked = subprocess.run(["make", "check", "CFLAGS=-O0"], cwd=tmp_path / "export", capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
