"""What is said of a problem that has no solution, and of a solver that fails."""

import re
from dataclasses import replace

import numpy as np
import pytest
from fuel_problems import cart, limited, merged
from optimal_scenarios import custom, reference_of

from midcourse.c_kernels.errors import InputError, SolverError
from midcourse.ground.optimal.constrained import adaptation, solve

WALL = limited(cart(state=[0, 1], target=[0, -1], duration=1, control_limit=4), "x", "most", below=1 / 9)
ENGINE = {"mass": 1, "thrust": 1, "exhaust_speed": 2}


def cures_for(tables):
    with pytest.raises(SolverError, match="No reference was found that keeps every limit") as caught:
        reference_of(tables)
    return {key: float(value) for key, value in re.findall(r"(\S+) would have to be about ([\d.]+)", str(caught.value))}


def test_each_limit_in_the_way_is_named_with_a_value_that_does_give_a_solution():
    cures = cures_for(WALL)  # to stop from a speed of one takes a distance of 1 / (2 × limit)
    assert cures == pytest.approx({"reference.control_limit": 4.5, "constraints.limit0.below": 1 / 8}, rel=2e-3)
    assert reference_of(merged(WALL, reference={"control_limit": cures["reference.control_limit"]})).duration == 1


def test_too_little_time_is_named():
    cures = cures_for(cart(minimise="time", duration={"free": [0.5, 1.5]}, control_limit=1))
    assert cures == pytest.approx({"reference.control_limit": 4 / 1.5**2, "reference.duration": 2}, rel=5e-3)


def test_too_little_propellant_is_named_by_the_rocket_equation():
    tables = cart(minimise="fuel", state=[0, 1], target=["free", 0]) | {"engine": ENGINE | {"dry_mass": 0.8}}
    assert cures_for(tables) == pytest.approx({"engine.dry_mass": np.exp(-0.5)}, rel=3e-3)


def test_two_limits_that_are_both_in_the_way_are_both_named():
    engine = ENGINE | {"thrust": 0.1, "dry_mass": 0.8}
    tables = cart(minimise="fuel", state=[0, 1], target=["free", 0]) | {"engine": engine}
    assert set(cures_for(tables)) == {"engine.thrust", "engine.dry_mass"}


def test_a_target_that_nothing_reaches_gives_its_miss():
    keys = {"minimise": "fuel", "state": [1, 0, 0], "target": [0, 0, 0.25], "duration": 3, "control_limit": 1}
    with pytest.raises(SolverError, match=r"misses reference\.target by 0\.25 in w\."):
        reference_of(custom("x v w", "u", ["v", "u", "0"], **keys))


@pytest.mark.parametrize(
    ("at", "limit", "end"), [("least", {"above": -0.5}, "state"), ("most", {"below": -0.5}, "target")]
)
def test_an_end_that_breaks_a_constraint_is_named(at, limit, end):
    with pytest.raises(SolverError, match=f"at reference.{end} the output is"):
        reference_of(limited(cart(), "x", at, **limit))


def test_a_cost_with_no_bound_gives_no_number():
    with pytest.raises(SolverError, match="has a least value"):
        reference_of(cart(maximise="far", target=["free", 0]) | {"output": {"far": {"value": "x"}}})


def test_a_path_that_does_not_obey_the_model_is_not_returned(monkeypatch):
    def spoilt(*arguments):
        path = adaptation.adapted(*arguments)
        return replace(path, steering=replace(path.steering, coefficients=path.steering.coefficients * (1 - 1e-6)))

    monkeypatch.setattr(solve, "adapted", spoilt)
    with pytest.raises(SolverError, match="flown again, it is off by"):
        reference_of(cart(minimise="fuel", control_limit=1))


def test_a_path_that_breaks_a_constraint_between_its_points_is_not_returned(monkeypatch):
    monkeypatch.setattr(adaptation, "worst_excesses", lambda _, excesses, grid, *__: np.zeros((grid.pieces, 1)))
    with pytest.raises(SolverError, match=r"breaks constraints\.limit0\.below"):
        reference_of(limited(cart(state=[0, 1], target=[0, -0.7], duration=1), "x", "most", below=0.17))


def test_an_arc_on_the_wrong_bound_is_found_out_by_the_switching_function(monkeypatch):
    with_arcs = solve.with_arcs

    def idle_too_soon(*arguments):
        path = with_arcs(*arguments)
        path.grid.held[1] = 0.0
        return path

    monkeypatch.setattr(solve, "with_arcs", idle_too_soon)
    (warning,) = reference_of(cart(minimise="fuel", control_limit=0.6)).warnings
    assert "switching function has the wrong sign" in warning


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"minimise": "fuel"}, "needs a limit on the thrust"),
        ({"minimise": "time"}, "needs reference.duration = { free"),
        ({"minimise": "fule"}, "fuel"),
        ({"maximise": "fuel"}, "names no [output]"),
        ({"minimise": "fuel", "maximise": "top"}, "cannot stand beside"),
        ({"maximise": "top"}, "one unknown time"),
        ({"minimise": "late"}, "after the reference may end"),
        ({"minimise": "crossing"}, "is an event"),
        ({"minimise": "fuel", "control_weight": 2}, "has no effect"),
        ({"control_limit": 1, "control_law": ["-costate_v"]}, "no use"),
        ({"thrust_reserve": 0.1}, "Add [engine]"),
    ],
)
def test_a_goal_that_cannot_be_meant_is_refused(keys, words):
    outputs = {name: {"value": "v", "at": at} for name, at in (("top", "most"), ("late", 4), ("crossing", "half"))}
    with pytest.raises(InputError, match=re.escape(words)):
        reference_of(cart(**keys) | {"output": outputs, "event": {"half": {"when": "x", "equals": -0.5}}})
