"""The shared integrator, Newton loop, continuation and descent, against closed forms."""

import math
from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given, strategies

from midcourse.ground.numerics.continuation import Advance, continuation
from midcourse.ground.numerics.descent import nearest_minimum
from midcourse.ground.numerics.integrate import final_state, integrate, integration_steps, path_through
from midcourse.ground.numerics.newton import Equations, least_squares, newton


def turning(time, state):
    return np.array([-state[1], state[0]])


def on_the_circle(times):
    return np.stack([np.cos(times), np.sin(times)], axis=-1)


@pytest.mark.parametrize("end", [7.0, -7.0])
def test_a_path_its_first_steps_and_its_end_all_lie_on_the_circle(end):
    start = on_the_circle(0.0)
    times = np.linspace(0, end, 50)
    assert integrate(turning, start, 0.0, end, scale=1.0)(times) == pytest.approx(on_the_circle(times), abs=1e-11)
    assert final_state(turning, start, 0.0, end, scale=1.0) == pytest.approx(on_the_circle(end), abs=1e-11)
    part = path_through(start, 0.0, islice(integration_steps(turning, start, 0.0, end, scale=1.0), 5))
    times = np.linspace(part.starts[0], part.ends[-1], 50)
    assert len(part.starts) == 5
    assert part(times) == pytest.approx(on_the_circle(times), abs=1e-11)


def test_a_scale_that_follows_the_state_keeps_its_digits_as_it_decays():
    end = final_state(lambda t, x: -x, np.ones(1), 0.0, 60.0, scale=np.abs, tolerance=1e-10)
    assert end == pytest.approx([math.exp(-60)], rel=1e-7, abs=0)


def test_the_integrator_leaves_its_callers_warnings_on_between_steps():
    steps = integration_steps(turning, on_the_circle(0.0), 0.0, 1.0, scale=1.0)
    next(steps)
    with pytest.warns(RuntimeWarning):
        np.log(np.zeros(1))


def arctangent(point):
    return Equations(np.arctan(point), least_squares(np.diag(1 / (1 + point**2))), None)


@given(strategies.floats(1.5, 30))
def test_damping_converges_from_where_plain_newton_runs_away(start):
    point, ended = newton(arctangent, np.array([start]), tolerance=1e-14, most_iterations=30)
    assert abs(point[0]) <= 1e-14 >= ended.error
    point, ended = newton(arctangent, np.array([start]), tolerance=1e-14, most_iterations=30, least_share=1)
    assert (point[0], ended.error) == (start, np.arctan(start))


def test_newton_steps_back_from_where_the_equations_are_not_defined():
    def logarithm(point):
        return Equations(np.log(np.where(point > 0, point, np.nan)), least_squares(np.diag(1 / point)), None)

    assert newton(logarithm, np.array([20.0]), tolerance=1e-14, most_iterations=30)[0] == pytest.approx([1])


def test_equations_with_no_root_end_with_their_error():
    def above_zero(point):
        return Equations(1 + point**2, least_squares(np.diag(2 * point)), None)

    assert newton(above_zero, np.array([3.0]), tolerance=1e-14, most_iterations=30)[1].error >= 1


def test_no_step_is_longer_than_allowed():
    visited = []

    def line(point):
        visited.append(point[0])
        return Equations(point - 1, least_squares(np.eye(1)), None)

    assert newton(line, np.zeros(1), tolerance=1e-14, most_iterations=30, longest_step=0.25)[0] == [1]
    assert np.diff(visited).max() == 0.25


def walk(way, wall=math.inf):
    """The places passed, where a stride of over 0.3 fails, and so does one past the wall."""

    def advance(place, stride):
        return Advance(place + stride.length, 2) if stride.length <= 0.3 and place + stride.length <= wall else None

    return [(0.0, None), *continuation(advance, 0.0, first=1, shortest=1e-3, longest=1, way=way)]


@given(strategies.floats(0, 5))
def test_continuation_ends_exactly_at_the_end_of_its_way(way):
    passed = walk(way)
    assert (passed[-1][0], passed[-1][1].left) == (pytest.approx(way), 0)
    assert all(later - earlier <= 0.3 + 1e-15 for (earlier, _), (later, _) in pairwise(passed))


def test_continuation_stalls_just_short_of_a_wall():
    place, stride = walk(2, wall=1.234)[-1]
    assert 1.232 < place <= 1.234
    assert stride.left == pytest.approx(2 - place)


@pytest.mark.parametrize(
    ("start", "bounds", "nearest"),
    [(2, (1, 20), math.pi), (6, (1, 20), math.pi), (7, (1, 20), 3 * math.pi), (7, (1, 8), 8), (5, (4, 8), 4)],
)
def test_descent_finds_the_minimum_of_the_cosine_that_lies_downhill(start, bounds, nearest):
    found = nearest_minimum(lambda x: -math.sin(x), start, bounds, step=0.1, tolerance=1e-12)
    assert found == pytest.approx(nearest, rel=1e-11)
