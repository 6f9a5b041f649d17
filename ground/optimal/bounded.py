"""Optimal trajectories with a limit on each control (Peng 2014, section 3)."""

import math
from dataclasses import replace

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.units import ACCELERATION
from midcourse.ground.numerics.chebyshev import interpolate_series
from midcourse.ground.numerics.continuation import Advance, Stride, continuation
from midcourse.ground.numerics.corners import is_linear, is_quadratic
from midcourse.ground.numerics.descent import nearest_minimum
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.numerics.mesh import Mesh
from midcourse.ground.numerics.symbolic import evaluate, function_of
from midcourse.ground.optimal.bounded_adaptation import adapted, best_controls
from midcourse.ground.optimal.bounded_iteration import Iterate, Quasilinearisation
from midcourse.ground.optimal.direct import Transcribed
from midcourse.ground.optimal.effort import peak_control
from midcourse.ground.optimal.extremal import integral_over
from midcourse.ground.optimal.guesses import blended_coasts, guess_along
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution
from midcourse.ground.optimal.search import Search
from midcourse.ground.optimal.solve import Contest, cheapest

_INTERVALS = 24  # of the first mesh
_ROUGH = 1e-3  # the tolerance of a solution that only starts another
_MOST_CONTINUATION_STEPS = 30
_SQUEEZES = 0.8, 0.998, 0.3  # factors on the limit in one step: the first, the mildest and the hardest
_DURATION_STEP = 0.15  # relative
_WORTH_A_SEARCH = 0.1  # how much more than the unbounded optimum a path must cost for random restarts
_LEAST_GAIN = 1e-3  # of the cost; collocation has no knots at the switches, and errs by about this


@np.errstate(all="ignore")  # a poor guess may overflow, and is then passed over
def solve_bounded(problem: OptimalProblem) -> OptimalSolution:
    """The optimum under `problem.control_limit`. If that is too low, the error gives the least that would do."""
    method, free, setback = Quasilinearisation(problem), None, None
    unbounded = Search(replace(problem, control_limit=None))
    try:
        free = cheapest(unbounded)
    except SolverError as error:  # the limit may be all that gives the cost a least value
        setback = error
    if free is not None and _peak(method, free.controls) <= 1:
        return replace(free, problem=replace(problem, duration=free.duration))

    def exact(result: Transcribed) -> OptimalSolution:
        costates = result.path.columns(slice(len(problem.start), None))
        path = method.converge(replace(_iterate(method, result.states, result.steering, costates), stretch=1.0), _ROUGH)
        if path is None:
            raise SolverError("quasilinearisation did not converge from it")
        return _solution(method, path)

    # Quasilinearisation stops on any stationary path, so collocation looks for a way down from it, and for others.
    contest = Contest(Search(replace(problem, control_range=None)), exact, _LEAST_GAIN)
    try:
        contest.solutions.append(_solution(method, _rough_solution(method, free, setback)))
    except SolverError as error:
        setback = error
    if not unbounded.is_nearly_linear:
        _improve(contest, free)
    if (best := contest.winner()) is None:
        assert setback is not None
        raise setback
    if free is None or best.warnings:
        return best
    return replace(best, warnings=tuple(f"Without control_limit: {each}" for each in free.warnings))


def _improve(contest: Contest, free: OptimalSolution | None) -> None:
    """Enter collocation's minima under the limit. None can cost less than `free`, so that says how hard to look."""
    search, known, excess = contest.search, list(contest.solutions), math.inf
    if known and free is not None:
        excess = (known[0].cost - free.cost) / (abs(free.cost) or 1.0)
    if excess <= _LEAST_GAIN:
        return
    guesses = [guess_along(each.states) for each in (*known, free) if each is not None]
    if not known and search.problem.waypoints is None:
        guesses += blended_coasts(search.problem)
    results = search.attempts(guesses) if guesses else []
    contest.enter(search.widened(results) if excess > _WORTH_A_SEARCH else results)


def _solution(method: Quasilinearisation, rough: Iterate) -> OptimalSolution:
    """The exact solution near a rough one."""
    problem = method.problem
    path = adapted(method, rough) if problem.free_duration is None else _best_duration(method, rough)
    if path.exceeds():
        raise _out_of_reach(method, path)
    mesh, states = path.mesh, method.states(path)
    controls = interpolate_series(lambda times: best_controls(method, path, times), mesh.knots, mesh.points + 2)

    def running_cost(times: Vector) -> Vector:
        arguments = times, states(times), controls(times), problem.model.parameters_at(times)
        return evaluate(problem.integrand, len(times), *arguments)[0][:, 0]

    return OptimalSolution(
        problem=replace(problem, duration=path.duration),
        states=states,
        costates=mesh.through_nodes(path.costates),
        controls=controls,
        cost=integral_over(mesh.knots, running_cost) + float(problem.terminal_cost(casadi.SX(path.final_state))),
        duration=path.duration,
    )


def _peak(method: Quasilinearisation, controls: Series) -> float:
    """The largest control on any axis, as a share of its limit."""
    peaks = [peak_control(controls.columns(slice(axis, axis + 1))) for axis in range(controls.width)]
    return float((np.array(peaks) / method.limit).max())


def has_pengs_form(problem: OptimalProblem) -> bool:
    """Whether the controls enter the rates linearly, and the cost grows with the square of each."""
    symbols = problem.model.symbols()
    cost = problem.integrand(*symbols)
    if not is_linear(problem.model.rates(*symbols), symbols.control) or not is_quadratic(cost, symbols.control):
        return False
    curvature, count = function_of(symbols, [casadi.hessian(cost, symbols.control)[0]]), symbols.control.numel()
    weight = np.array(curvature(0.0, problem.start, 0.0, problem.model.parameters_at(0.0))).reshape(count, count)
    return not np.isfinite(weight).all() or bool(np.linalg.eigvalsh(weight)[0] > 0)


def _rough_solution(method: Quasilinearisation, free: OptimalSolution | None, setback: SolverError | None) -> Iterate:
    """Peng's cold start if it soon meets the limit, and else continuation. Failing both, the one that comes nearer.

    Continuation starts from `free`, the optimum with no limit. If there is none, `setback` says why.
    """
    problem, found = method.problem, []
    if problem.waypoints is None and (problem.free_duration is None or free is None):
        cold = method.cold_start(Mesh(np.linspace(0.0, problem.duration, _INTERVALS + 1)))
        if direct := method.converge(cold, _ROUGH, near=False):
            if not direct.exceeds():
                return direct
            found.append(direct)
    if free is not None:
        try:
            found.append(_continued(method, _iterate(method, free.states, free.controls, free.costates)))
        except SolverError as error:
            setback = error
    if not found:
        assert setback is not None
        raise setback
    return min(found, key=lambda path: path.stretch)


def _iterate(method: Quasilinearisation, states: Series, controls: Series, costates: Series) -> Iterate:
    """Another solver's path, on a mesh that is dense where its steps were."""
    steps = states.knots
    intervals = int(np.clip(len(steps) // 3, _INTERVALS, 8 * _INTERVALS))
    progress = np.linspace(0, 1, len(steps)) + steps / steps[-1]
    mesh = Mesh(np.interp(np.linspace(0, 2, intervals + 1), progress, steps))
    pushes = controls(mesh.times)
    stretch = max(float(np.abs(pushes / method.limit).max()), 1.0)
    return Iterate(mesh, states(mesh.times), pushes, costates(mesh.nodes), states(steps[-1]), stretch)


def _continued(method: Quasilinearisation, path: Iterate) -> Iterate:
    """Squeeze the limit in steps, from the path's own peak to the problem's limit or to the least that will do."""

    def squeezed(near: Iterate, stride: Stride) -> Advance[Iterate] | None:
        found = method.converge(near, _ROUGH, floor=math.exp(stride.left))
        return None if found is None else Advance(found, growth=1.5)

    first, shortest, longest = (-math.log(ratio) for ratio in _SQUEEZES)
    way, most = math.log(path.stretch), _MOST_CONTINUATION_STEPS
    for found, stride in continuation(
        squeezed, path, first=first, shortest=shortest, longest=longest, way=way, most_attempts=most
    ):
        if stride.left == 0 or found.exceeds(math.exp(stride.left)):
            return found
        path = found
    raise SolverError(
        f"No trajectory was found under reference.control_limit = {_written(method, method.limit)}. The search "
        f"stalled at {_written(method, path.stretch * method.limit)}. Raise the limit, or give reference.guess."
    )


def _best_duration(method: Quasilinearisation, first: Iterate) -> Iterate:
    """From the duration of `first`, walk downhill until the cost's slope, which is H at the end, turns."""
    assert method.problem.free_duration is not None
    solved = [first]

    def nearest(duration: float) -> Iterate:
        return min(reversed(solved), key=lambda other: abs(other.duration - duration))

    def slope(duration: float) -> float:
        mesh = Mesh(first.mesh.knots / first.duration * duration)
        if (found := method.converge(nearest(duration).on(mesh), _ROUGH, near=False)) is None:
            when = method.problem.model.layout.when(duration)
            raise SolverError(f"No bounded trajectory was found that lasts {when}. Narrow reference.duration.free.")
        solved.append(found := adapted(method, found))
        end, costate = np.array([duration]), found.costates[-1:]
        local = method.expand(end, found.final_state, best_controls(method, found, end), costate)
        return float(local.costs[0] + local.rates[0] @ costate[0])

    bounds = method.problem.free_duration
    return nearest(nearest_minimum(slope, first.duration, bounds, step=_DURATION_STEP, tolerance=1e-8))


def _out_of_reach(method: Quasilinearisation, path: Iterate) -> SolverError:
    finer = Mesh(subdivided(path.mesh.knots, 3))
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
