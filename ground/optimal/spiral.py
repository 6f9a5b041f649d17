"""The spiral of least energy about a point mass, by collocation in modified equinoctial elements.

The true longitude takes the place of time, so the count of turns is fixed and the mesh is fine at each periapsis.
Ipopt needs a few iterations here, where in Cartesian states it often loses its way.
"""

import math
from dataclasses import replace

import casadi
import numpy as np
from scipy.interpolate import CubicSpline

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.models.model import Model, symbols_for
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.numerics.symbolic import Function, function_of
from midcourse.ground.optimal.direct import Transcribed, Transcription
from midcourse.ground.optimal.equinoctial import element_rates
from midcourse.ground.optimal.guesses import Guess
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.scales import Scales

_LAYOUT = Layout(("p", "f", "g", "h", "k", "time"), ("radial", "transverse", "normal"))
_PIECES_PER_RADIAN = 1.0
_LEAST_PIECES = 12
_SAMPLES_PER_PIECE = 12
_LEAST_CHANGE = 0.01  # of an orbit's shape, as a scale


def least_energy_spiral(
    times: Vector, elements: Matrix, gm: float, span: tuple[float, float]
) -> tuple[float, Vector, Matrix] | None:
    """The cost, the times and the elements of the best path between the ends of a rough one, if it is found.

    Its duration lies within `span`.
    """
    length = float(np.sqrt(elements[0, 0] * elements[-1, 0]))
    period = math.sqrt(length**3 / gm)  # of one radian
    first, angle = elements[0, -1], elements[-1, -1] - elements[0, -1]
    states = np.column_stack([elements[:, 0] / length, elements[:, 1:-1], times / period])
    if angle <= 0 or not (np.diff(elements[:, -1]) > 0).all():
        return None
    rates, energy = _gauss_equations(first)
    problem = OptimalProblem(
        model=Model(_LAYOUT, rates), start=states[0], target=states[-1], duration=angle, running_cost=energy
    )
    change = max(_LEAST_CHANGE, float(np.ptp(states[:, :-1], axis=0).max()))
    thrust = change / states[-1, -1]
    sizes = np.append(np.full(5, change), change * states[-1, -1])
    scales = Scales(sizes, np.full(3, thrust), thrust * change, angle)
    guess = Guess(angle, CubicSpline((elements[:, -1] - first) / angle, states))

    def arriving(duration: float) -> Transcribed:
        timed = replace(problem, target=np.append(states[-1, :-1], duration / period))
        return Transcription(timed, max(_LEAST_PIECES, math.ceil(_PIECES_PER_RADIAN * angle))).solve(guess, scales)

    result = arriving(span[0] if span[0] == span[1] else math.nan)
    duration = period * float(result.states(angle)[-1]) if result.converged else times[-1]
    if span[0] < span[1] and not (result.converged and span[0] <= duration <= span[1]):
        result = arriving(float(np.clip(duration, *span)))
    angles = subdivided(result.path.knots, _SAMPLES_PER_PIECE)
    found = result.states(angles)
    if not (result.converged and (np.diff(found[:, -1]) > 0).all()):
        return None
    elements = np.column_stack([length * found[:, 0], found[:, 1:-1], first + angles])
    return result.cost * length**2 / period**3, period * found[:, -1], elements


def _gauss_equations(first_longitude: float) -> tuple[Function, Function]:
    """The rates of the elements and of the time, and that of the energy, by the longitude. Here gm is one."""
    symbols = symbols_for(_LAYOUT, 0)
    elements = [*casadi.vertsplit(symbols.state[:-1]), first_longitude + symbols.time]
    by_time = element_rates(elements, casadi.vertsplit(symbols.control), 1.0)
    pace = 1 / by_time[-1]  # time for each radian
    energy = pace * casadi.sumsqr(symbols.control) / 2
    return function_of(symbols, [pace * casadi.vertcat(by_time[:-1], 1)]), function_of(symbols, [energy])
