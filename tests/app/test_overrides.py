"""A change from [truth], [offsets], an override or a sweep is either flown or refused."""

import math

import pytest

import midcourse
from midcourse.ground.mission.mission import build_reference

DRAG = {
    "model": {
        "type": "custom",
        "states": ["x", "v"],
        "controls": ["a"],
        "parameters": {"drag": 0.1, "spare": 2, "scale": 1},
        "define": {"braking": "drag * v", "idle": "spare * v"},
        "rates": ["v", "a - braking"],
    },
    "reference": {"type": "coast", "state": [0, 1], "duration": 3},
    "schedule": {"tick": 0.01, "burns": [1]},
    "sensor": {"ruler": {"measures": "scale * x", "noise": 1, "times": [2]}},
    "law": {"coast": {"type": "open_loop"}, "other": {"type": "lqr", "control_weight": 1}},
}
BY_FUNCTION = {"model.rates": lambda t, x, u, p: [x[1], u[0] - p["drag"] * x[1]]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"truth.parameters": {"Drag": 0.5}}, "truth.parameters.Drag would change nothing.* Did you mean drag"),
        ({"truth.parameters.darg": 0.5} | BY_FUNCTION, "truth.parameters.darg .* Did you mean drag"),
        ({"truth.parameters.spare": 3}, "truth.parameters.spare"),
        ({"truth.define.breaking": "v"}, "truth.define.breaking .* Did you mean braking"),
        ({"truth.parameters.drag": 1, "truth.rates": ["v", "a"]}, "truth.parameters.drag"),
        ({"offsets.parameters.spare": 1}, "offsets.parameters.spare"),
        ({"model.parameters.dragg": 0.5}, "model.parameters.dragg .* Did you mean drag"),
        ({"model.define.idle": "v"}, "model.define.idle"),
        ({"model.parameters": {"drag": 1, "drag²": 2, "spare": 1}}, "drag².* a power of drag"),
    ],
)
def test_a_change_to_a_name_that_nothing_uses_is_refused(changes, words):
    with pytest.raises(midcourse.InputError, match=words):
        midcourse.load(DRAG, changes)


@pytest.mark.parametrize(
    ("changes", "drag"),
    [
        ({"truth.parameters": {"drag": 0.5, "spare": 2, "scale": 1.1}}, 0.5),
        ({"truth.parameters.drag": 0.5} | BY_FUNCTION, 0.5),
        ({"truth.parameters.wind": 0.5, "truth.define.braking": "wind² * v"}, 0.25),
        ({"model.parameters.Drag": 0.3}, 0.3),
    ],
)
def test_a_change_that_is_used_reaches_the_truth(changes, drag):
    truth = midcourse.load(DRAG, changes).truth
    assert truth.fly([0.0, 1.0], 0.0, 3.0)(3.0)[1] == pytest.approx(math.exp(-3 * drag), rel=1e-10)


def test_two_names_that_differ_in_case_are_set_apart():
    model = {"parameters": {"g": 1, "G": 2, "scale": 1}, "define": {}, "rates": ["g", "G"]}
    scenario = midcourse.load(
        DRAG | {"model": DRAG["model"] | model}, {"truth.parameters.g": 3, "truth.parameters.G": 4}
    )
    assert scenario.truth.values.tolist() == [3, 4, 1]
    assert build_reference(scenario).summary.final_state == pytest.approx([3, 7])


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({"simulation.trials": [10, 20]}, {"trials": 5}, "--trials"),
        ({"Simulation.Seed": [1, 2]}, {"seed": 0}, "--seed"),
        ({"simulation": [{"trials": 10}]}, {"trials": 5}, "--trials"),
        ({"errors.process": [1, 2], "Errors.PROCESS": [3]}, {}, "sets it again"),
        ({"model.parameters.drag": [1, 2], "model.parameters.Drag": [3]}, {}, "sets it again"),
        ({"reference.state[1]": [1, 2], "reference.state.01": [3]}, {}, "sets it again"),
        ({"reference.state.1": [1, 2], "reference.state": [[0, 0]]}, {}, "sets it again"),
        ({"law.other.control_weight": [1, 2]}, {"laws": "coast"}, "leaves other out"),
    ],
)
def test_a_sweep_refuses_values_that_it_would_not_fly(values, options, words):
    with pytest.raises(midcourse.InputError, match=words):
        midcourse.sweep(DRAG, values, **options)


def test_a_sweep_of_a_misspelt_parameter_has_no_result():
    (point,) = midcourse.sweep(DRAG, {"model.parameters.darg": [1]}).points
    assert (point.exit_status, "Did you mean drag" in point.error) == (2, True)


def test_a_sweep_of_the_trials_flies_that_many():
    points = midcourse.sweep("cart", {"simulation.trials": [10, 20]}, laws="exact", seed=1).points
    assert [point.result.laws["exact"].trials.count for point in points] == [10, 20]
