import casadi
import numpy as np
import pytest
from optimal_scenarios import custom, transfer

import midcourse
from midcourse.ground.mission.mission import setting_of
from midcourse.ground.optimal.constrained.coordinates import Elements, coordinates_for
from midcourse.ground.optimal.guesses import guess_along

CUBE = "(x^2 + y^2)^1.5"
CLOCKWISE = custom(
    "vx x vy y", "a b", [f"a - 2 * x / {CUBE}", "vx", f"b - 2 * y / {CUBE}", "vy"],
    state=[0.2, 1, -1.5, 0], target=["free"] * 4, duration=12,
)  # fmt: skip


@pytest.mark.parametrize("tables", [transfer(["free"] * 6, 12, state=(1, 0.1, 0.2, 0.1, -0.9, 0.5)), CLOCKWISE])
def test_elements_move_the_state_as_the_model_does(tables):
    setup = midcourse.load(tables)
    problem = setup.reference.problem(setting_of(setup))
    model, control = problem.model, np.array([0.3, -0.2, 0.1])[: len(problem.model.layout.controls)]
    elements = coordinates_for(problem, guess_along(model.fly(problem.start, 0.0, problem.duration)))
    assert isinstance(elements, Elements)

    point, state = casadi.SX.sym("y", len(problem.start)), problem.start + 0.1
    rates = model.rates(0, elements.state(point), control, model.values)
    moved = casadi.jtimes(elements.state(point), point, elements.rates(point, rates))
    found = casadi.Function("f", [point], [elements.state(point), moved, rates])(elements.of(state[None])[0])
    assert found[0].full().ravel() == pytest.approx(state, abs=1e-13)
    assert found[1].full() == pytest.approx(found[2].full(), abs=1e-13)
