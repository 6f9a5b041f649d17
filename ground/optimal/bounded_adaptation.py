"""Fitting the mesh to a bounded solution.

The control has a corner wherever it meets its limit, and a corner inside an interval costs the method its order.
So each such switch gets a knot, and intervals that still follow the model poorly are halved.
"""

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import chebyshev_places
from midcourse.ground.numerics.grids import subdivided, times_within
from midcourse.ground.numerics.mesh import Mesh
from midcourse.ground.numerics.piecewise import derivative
from midcourse.ground.optimal.bounded_iteration import Iterate, Quasilinearisation

_TOLERANCE = 1e-9  # of the states and costates between the knots, relative to their size
_SWITCH_TOLERANCE = 1e-6  # relative to the duration; the error that it causes goes with its square
_MOST_ROUNDS = 14
_MOST_INTERVALS = 4000
_MOST_SWEEPS = 1000
_SEARCHED_PARTS = 16  # of an interval, in the search for switches
_BISECTIONS = 24  # which place one far within its tolerance


def adapted(method: Quasilinearisation, path: Iterate) -> Iterate:
    """The solution near `path` on a mesh that fits it. One that turns out to need more thrust is returned at once."""
    smooth_knots = path.mesh.knots
    for round_ in range(_MOST_ROUNDS):
        switches, knots = _switches(method, path), path.mesh.knots
        errors = _errors(method, path)
        settled = (np.abs(switches[:, None] - knots).min(axis=1) <= _SWITCH_TOLERANCE * knots[-1]).all()
        if path.exceeds() or (round_ and settled and errors.max() <= _TOLERANCE):
            return path
        for start, end, error in zip(knots[:-1], knots[1:], errors, strict=True):
            if not ((start < switches) & (switches < end)).any() or settled:
                pieces = min(int((2 * error / _TOLERANCE) ** (1 / (path.mesh.points + 1))) + 1, 4)
                smooth_knots = np.union1d(smooth_knots, np.linspace(start, end, pieces + 1)[1:-1])
        mesh = Mesh(_merged(smooth_knots, switches), path.mesh.points)
        found = method.converge(path.on(mesh), 1e-5) if len(mesh.knots) <= _MOST_INTERVALS else None
        if found is None:
            break
        path = found
    raise SolverError(
        f"The trajectory under reference.control_limit did not settle on a mesh of {len(mesh.knots) - 1} intervals. "
        "Check that the model is smooth along it, or give waypoints in reference.guess."
    )


def best_controls(method: Quasilinearisation, path: Iterate, times: Vector) -> Matrix:
    """The controls within the limit that minimise H at these times."""
    limit = path.stretch * method.limit if path.exceeds() else method.limit
    return np.asarray(np.clip(_wanted(method, path, method.states(path), times), -limit, limit))


def _wanted(method: Quasilinearisation, path: Iterate, states: Series, times: Vector) -> Matrix:
    """Each control as it would be without its own limit, the others being at their best (eq. 13)."""
    size, limit = states.width, path.stretch * method.limit
    costates, wanted = path.mesh.through_nodes(path.costates)(times), np.zeros((len(times), len(limit)))
    local = method.expand(times, states(times), wanted, costates)
    slopes = local.slopes[:, size:] + np.einsum("ki,kij->kj", costates, local.jacobians[:, :, size:])
    curvatures = local.curvatures[:, size:, size:]
    for _ in range(_MOST_SWEEPS):  # one is enough for a diagonal weight
        before = wanted.copy()
        for axis in range(len(limit)):
            held = np.clip(wanted, -limit, limit)
            slope = slopes[:, axis] + (curvatures[:, axis] * held).sum(axis=1)
            wanted[:, axis] = held[:, axis] - slope / curvatures[:, axis, axis]
        if np.abs(wanted - before).max() <= 1e-14 * np.abs(wanted).max():
            break
    return wanted


def _switches(method: Quasilinearisation, path: Iterate) -> Vector:
    """The times at which a control meets or leaves its limit."""
    states = method.states(path)
    times = subdivided(path.mesh.knots, _SEARCHED_PARTS)
    wanted = _wanted(method, path, states, times) / method.limit
    found = []
    for bound in (-1.0, 1.0):
        rows, axes = np.nonzero(np.diff(wanted > bound, axis=0))
        early, late, beyond = times[rows], times[rows + 1], wanted[rows, axes] > bound
        for _ in range(_BISECTIONS if len(rows) else 0):
            middle = (early + late) / 2
            there = _wanted(method, path, states, middle)[np.arange(len(axes)), axes] / method.limit[axes]
            early, late = np.where((there > bound) == beyond, [middle, late], [early, middle])
        found.append(early)
    return np.sort(np.concatenate(found))


def _errors(method: Quasilinearisation, path: Iterate) -> Vector:
    """For each interval, the relative error in the states and costates, from how far they miss their equations."""
    mesh, states = path.mesh, method.states(path)
    costates, size = mesh.through_nodes(path.costates), states.width
    times = times_within(mesh.knots, chebyshev_places(mesh.points + 1)).ravel()
    local = method.expand(times, states(times), best_controls(method, path, times), costates(times))
    pulls = local.slopes[:, :size] + np.einsum("ki,kij->kj", costates(times), local.jacobians[:, :, :size])
    defects = np.hstack([derivative(states)(times) - local.rates, derivative(costates)(times) + pulls])
    halves = np.diff(mesh.knots)[:, None, None] / 2
    missed = halves * defects.reshape(len(halves), mesh.points + 1, -1)
    scale = method.state_scale(path)
    cost = max(np.abs(path.costates * scale).max(), method.cost_scale(path))
    return np.asarray(np.abs(missed / np.concatenate([scale, cost / scale])).max(axis=(1, 2)) / mesh.points)


def _merged(knots: Vector, switches: Vector) -> Vector:
    """Both sets of times, without those that would only make a sliver."""
    least = _SWITCH_TOLERANCE * knots[-1] / 2
    switches = switches[(np.diff(switches, prepend=0.0) > least) & (switches < knots[-1] - least)]
    nearest = np.abs(knots[1:-1, None] - switches).min(axis=1, initial=np.inf)
    kept = knots[1:-1][nearest > np.minimum(np.diff(knots)[:-1], np.diff(knots)[1:]) / 10]
    return np.unique(np.concatenate([knots[[0, -1]], kept, switches]))
