"""Optimal trajectories with a limit on each control (Peng 2014, section 3)."""

import math
from dataclasses import replace

import casadi
import numpy as np
from scipy.optimize import brentq

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Vector
from midcourse.flight.series import interpolate_series
from midcourse.ground.optimal.bounded_iteration import Iterate, Quasilinearisation
from midcourse.ground.optimal.bounded_mesh import Mesh
from midcourse.ground.optimal.bounded_refinement import best_controls, refine
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution
from midcourse.ground.optimal.solve import solve
from midcourse.ground.scenario.section import mistake
from midcourse.ground.units import ACCELERATION

_INTERVALS = 24  # of the first mesh
_ROUGH = 1e-3  # the tolerance of a solution that only starts another
_MOST_CONTINUATION_STEPS = 30
_DURATION_STEP = 1.15


def solve_bounded(problem: OptimalProblem) -> OptimalSolution:
    """The optimum under `problem.control_limit`. If that is too low, the error gives the least that would do."""
    method = Quasilinearisation(problem)
    _check_form(method)
    path = refine(method, _rough_solution(method)) if problem.free_duration is None else _best_duration(method)
    if path.exceeds():
        raise _out_of_reach(method, path)
    mesh = path.mesh
    return OptimalSolution(
        problem=replace(problem, duration=path.duration),
        states=method.states(path),
        costates=mesh.through_nodes(path.costates),
        controls=interpolate_series(lambda times: best_controls(method, path, times), mesh.knots, mesh.points + 2),
        cost=method.cost(path),
        duration=path.duration,
    )


def _check_form(method: Quasilinearisation) -> None:
    problem, key = method.problem, "reference.control_limit"
    symbols = problem.model.symbols()
    if problem.control_law is not None:
        raise mistake(key, "fixes the control that minimises H, so reference.control_law has no use. Remove one.")
    if not casadi.is_linear(problem.model.rates(*symbols), symbols.control):
        raise mistake(key, "needs a model whose controls enter linearly. Remove it, or rewrite model.rates.")
    if not casadi.is_quadratic(problem.integrand(*symbols), symbols.control):
        raise mistake(key, "needs a cost that is quadratic in the controls. Remove it, or rewrite running_cost.")
    start, size = problem.start[None], len(problem.start)
    weight = method.expand(np.zeros(1), start, 0 * method.limit, 0 * start).curvatures[0, size:, size:]
    if np.isfinite(weight).all() and np.linalg.eigvalsh(weight)[0] <= 0:
        raise mistake(key, "needs a cost that grows with the square of every control. Mend running_cost.")


def _rough_solution(method: Quasilinearisation) -> Iterate:
    """Peng's cold start if it soon meets the limit, and else continuation. Failing both, the one that comes nearer."""
    problem, found = method.problem, []
    if problem.waypoints is None:
        cold = method.cold_start(Mesh(np.linspace(0.0, problem.duration, _INTERVALS + 1)))
        if direct := method.converge(cold, _ROUGH, near=False):
            if not direct.exceeds():
                return direct
            found.append(direct)
    try:
        found.append(_continued(method, _unbounded(method)))
    except SolverError:
        if not found:
            raise
    return min(found, key=lambda path: path.stretch)


def _unbounded(method: Quasilinearisation) -> Iterate:
    """The optimum with no limit, on a mesh that is dense where its integrator's steps were."""
    free = solve(replace(method.problem, control_limit=None))
    steps = free.states.knots
    intervals = int(np.clip(len(steps) // 3, _INTERVALS, 8 * _INTERVALS))
    progress = np.linspace(0, 1, len(steps)) + steps / steps[-1]
    mesh = Mesh(np.interp(np.linspace(0, 2, intervals + 1), progress, steps))
    controls = free.controls(mesh.times)
    stretch = max(float(np.abs(controls / method.limit).max()), 1.0)
    return Iterate(
        mesh, free.states(mesh.times), controls, free.costates(mesh.nodes), free.states(free.duration), stretch
    )


def _continued(method: Quasilinearisation, path: Iterate) -> Iterate:
    """Squeeze the limit in steps, from the path's own peak to the problem's limit or to the least that will do."""
    ratio = 0.8
    for _ in range(_MOST_CONTINUATION_STEPS):
        floor = max(ratio * path.stretch, 1.0)
        if found := method.converge(path, _ROUGH, floor=floor):
            if floor == 1 or found.exceeds(floor):
                return found
            path, ratio = found, max(ratio**1.5, 0.3)
        elif (ratio := math.sqrt(floor / path.stretch)) > 0.998:
            break
    raise SolverError(
        f"No trajectory was found under reference.control_limit = {_written(method, method.limit)}. The search "
        f"stalled at {_written(method, path.stretch * method.limit)}. Raise the limit, or give reference.guess."
    )


def _best_duration(method: Quasilinearisation) -> Iterate:
    """From the unbounded optimum's duration, walk downhill until the cost's slope, which is H at the end, turns."""
    assert method.problem.free_duration is not None
    (least, most), first = method.problem.free_duration, _continued(method, _unbounded(method))
    solved = [first]

    def slope(duration: float) -> float:
        near = min(solved, key=lambda other: abs(other.duration - duration))
        found = method.converge(near.on(Mesh(first.mesh.knots / first.duration * duration)), _ROUGH, near=False)
        if found is None:
            when = method.problem.model.layout.when(duration)
            raise SolverError(f"No bounded trajectory was found that lasts {when}. Narrow reference.duration.free.")
        solved.append(found := refine(method, found))
        end, costate = np.array([duration]), found.costates[-1:]
        local = method.expand(end, found.final_state, best_controls(method, found, end), costate)
        return float(local.costs[0] + local.rates[0] @ costate[0])

    duration = first.duration
    rising = slope(duration) > 0
    while duration != (least if rising else most):
        before, duration = duration, float(np.clip(duration * _DURATION_STEP ** (-1 if rising else 1), least, most))
        if (slope(duration) > 0) != rising:
            slope(brentq(slope, before, duration, xtol=1e-8 * duration))
            break
    return solved[-1]


def _out_of_reach(method: Quasilinearisation, path: Iterate) -> SolverError:
    finer = Mesh(path.mesh.subdivided(3))
    stretch = max((method.converge(path.on(finer), _ROUGH) or path).stretch, 1.0)
    return SolverError(
        f"reference.control_limit = {_written(method, method.limit)} cannot reach the target in "
        f"{method.problem.model.layout.when(path.duration)}. The least limit that would do is about "
        f"{_written(method, 1.001 * stretch * method.limit)}. Raise the limit, or change reference.duration."
    )


def _written(method: Quasilinearisation, limit: Vector) -> str:
    """A limit as a scenario would give it."""
    units = method.problem.model.layout.units
    values = [f"{each:.4g}" if units is None else f'"{each * units.si(ACCELERATION):.3e} m/s^2"' for each in limit]
    return values[0] if len(set(values)) == 1 else f"[{', '.join(values)}]"
