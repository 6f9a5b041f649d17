"""The solution of a least-covariance problem, and its Pareto front against energy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.continuation import Advance, Stride, continuation
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.grids import times_within
from midcourse.ground.numerics.piecewise import reversed_series
from midcourse.ground.optimal.covariance import CovarianceProblem
from midcourse.ground.optimal.direct import Transcribed, Transcription
from midcourse.ground.optimal.extremal import ends_of, flow_of, solution_along, verify_path
from midcourse.ground.optimal.guesses import Guess, blended_coasts, guess_along, through_waypoints
from midcourse.ground.optimal.jumps import Jumps
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.scales import MOST_PIECES, Scales, scales_along
from midcourse.ground.optimal.shooting import shoot

_FINENESS = (1.0, 2.0, 1.5, 1.25, 1.75, 2.5, 3.0)  # of the meshes on which a guess is tried until it keeps its turns
_DIRECT_DESCENT = 40  # iterations; after more, Ipopt has wandered, and another mesh may find a better minimum
_SAME_TURNS = 0.4  # revolutions by which two paths may differ, and still go round the same way
_LONGEST_STEP, _LONGEST_PARETO_STEP = 4.0, 12.0  # of a continuation, as factors on the weight
_DESCENT_STEPS = 6  # from a weight so large that the path of least energy is nearly the best
_PIECES_PER_RADIAN = 1.4  # more than the one of a plain transfer, as the sensitivities vary faster than the state
_MOST_SEED_WORK = 80_000  # Ipopt's iterations times pieces, in the search for paths of least energy
_SHOOTING_STAGES, _SHOOTING_TOLERANCE = 6, 1e-7  # less than usual, since the state has n² more components


@dataclass(frozen=True, kw_only=True)
class CovarianceSolution:
    """A path that meets the optimality conditions."""

    states: Series
    controls: Series
    initial_costate: Vector
    covariance_cost: float
    energy: float  # ∫uᵀu dt
    turns: float | None  # about the origin, for a model with a position


@dataclass(frozen=True)
class ParetoPoint:
    """The optimum at one weight."""

    energy_weight: float
    energy: float
    covariance_cost: float


@dataclass(frozen=True)
class _Rough:
    """A path from collocation, in forward time."""

    states: Series
    controls: Series

    @classmethod
    def of(cls, result: Transcribed, size: int) -> "_Rough":
        return cls(result.path.columns(slice(size)), result.steering)

    def reversed(self, duration: float) -> "_Rough":
        return _Rough(reversed_series(self.states, duration), reversed_series(self.controls, duration))


@np.errstate(all="ignore")  # a poor guess may overflow, and is then passed over
def least_covariance(problem: CovarianceProblem) -> CovarianceSolution:
    """The cheapest minimum that is reached from the paths of least energy, one for each likely number of turns."""
    found: list[tuple[float, Transcribed]] = []
    setback = "No path from the start to the target was found that keeps its number of turns and clears the body."
    for seed in sorted(_least_energy_paths(problem), key=lambda each: energy_of(each.controls)):
        if any(cost <= problem.energy_weight * energy_of(seed.controls) for cost, _ in found):
            break  # its energy alone costs more
        try:
            result = _descended(problem, seed)
            found.append((result.cost, result))
        except SolverError as error:
            setback = str(error)
    jumps = Jumps(problem.reversed)
    for _, result in sorted(found, key=lambda each: each[0]):
        # These rates hold the model's derivatives, so here a corner of the model is a jump too.
        if jumps.crosses(result.states, result.steering):
            setback = "The best path crosses a corner of the rates, where the costate's jump is not solved for."
            break
        try:
            return _polished(problem, result)
        except SolverError as error:
            setback = f"Collocation found a path of cost {result.cost:.6g}, but {error}."
    raise SolverError(
        f"No least-covariance reference was found. {setback} {Jumps(_transfer(problem)).advice}Raise "
        "reference.energy_weight, give waypoints in reference.guess, or allow another duration."
    )


def pareto_front(
    problem: CovarianceProblem, solution: CovarianceSolution, weights: Sequence[float]
) -> tuple[ParetoPoint, ...]:
    """The optimum at each energy weight, by continuation up and down from the solution, in the order given.

    Other weights than the problem's own are solved by collocation alone, to about three digits.
    """
    own = problem.energy_weight
    points = {own: ParetoPoint(own, solution.energy, solution.covariance_cost)}
    for side in (
        sorted({each for each in weights if each > own}),
        sorted({each for each in weights if each < own}, reverse=True),
    ):
        path, last = _Rough(solution.states, solution.controls), own
        for weight in side:
            result = _reweighted(problem, path, last, weight, _LONGEST_PARETO_STEP)
            path = _forward(problem, result)
            energy, last = energy_of(path.controls), weight
            points[weight] = ParetoPoint(
                weight, energy, float(result.cost - weight * energy + problem.after_the_end[1])
            )
    return tuple(points[weight] for weight in weights)


def energy_of(controls: Series) -> float:
    """∫uᵀu dt."""
    times, weights = gauss_rule(controls.coefficients.shape[1]).quadrature(controls.knots)
    return float((weights * (controls(times) ** 2).sum(axis=2)).sum())


def _transfer(problem: CovarianceProblem) -> OptimalProblem:
    return OptimalProblem(model=problem.model, start=problem.start, target=problem.target, duration=problem.duration)


def _least_energy_paths(problem: CovarianceProblem) -> Iterator[_Rough]:
    transfer, seen = _transfer(problem), list[float]()
    guesses = (
        blended_coasts(transfer)[:3] if problem.waypoints is None else [through_waypoints(transfer, problem.waypoints)]
    )
    sized, work = [(guess, scales_along(transfer, guess)) for guess in guesses], 0
    if all(scales.turns > MOST_PIECES for _, scales in sized):
        raise SolverError(
            f"A least-covariance reference can span up to {MOST_PIECES / (2 * math.pi):.0f} periods of the model's "
            "fastest mode, as its mesh resolves no more. Shorten reference.duration."
        )
    for guess, scales in sized:
        wanted = guess.states(np.linspace(0, 1, 2000))
        for fineness in _FINENESS:
            if work > _MOST_SEED_WORK:
                return
            pieces = round(fineness * scales.pieces)
            result = Transcription(transfer, pieces).solve(guess, scales)
            path, work = _Rough.of(result, len(problem.start)), work + result.work
            if not result.converged or _fault(problem, path.states, wanted):
                continue
            known = any(math.isclose(result.cost, cost, rel_tol=5e-3, abs_tol=1e-8 * scales.cost) for cost in seen)
            if not known:
                seen.append(result.cost)
                yield path
            if known or result.work <= _DIRECT_DESCENT * pieces:
                break


def _descended(problem: CovarianceProblem, seed: _Rough) -> Transcribed:
    """The minimum near a path of least energy: at once if that works, else by continuation from a larger weight."""
    try:
        return _collocated(problem, seed)
    except SolverError:
        own = problem.energy_weight
        return _reweighted(problem, seed, own * _LONGEST_STEP**_DESCENT_STEPS, own, _LONGEST_STEP)


def _reweighted(problem: CovarianceProblem, path: _Rough, start: float, end: float, factor: float) -> Transcribed:
    """The minimum at the weight `end`, from a path for the weight `start`, in even steps of at most `factor`."""
    way, setbacks = abs(math.log(start / end)), list[SolverError]()

    def advance(near: Transcribed | None, stride: Stride) -> Advance[Transcribed | None] | None:
        weight = end * math.exp(math.copysign(stride.left, start - end))
        try:
            return Advance(
                _collocated(replace(problem, energy_weight=weight), _forward(problem, near) if near else path)
            )
        except SolverError as error:
            setbacks.append(error)
            return None

    even = way / max(math.ceil(way / math.log(factor) - 1e-9), 1)
    for result, stride in continuation(advance, None, first=even, shortest=0.4 * even, longest=even, way=way):
        if result is not None and stride.left == 0:
            return result
    raise setbacks[-1]


def _collocated(problem: CovarianceProblem, near: _Rough) -> Transcribed:
    duration, size, weight = problem.duration, len(problem.start), problem.energy_weight
    own = scales_along(_transfer(problem), guess_along(near.states))

    def states(shares: Vector) -> Matrix:
        times = duration * (1 - shares)
        return np.hstack(
            [near.states(times), problem.sensitivities(near.states, near.controls, times).reshape(len(times), -1)]
        )

    cost = problem.covariance_cost(near.states, near.controls) / 30 + weight * energy_of(near.controls)
    control = np.full(near.controls.width, math.sqrt(cost / weight / duration))
    scales = Scales(np.append(own.state, np.full(size**2, math.sqrt(cost))), control, cost, own.turns)
    pieces = max(round(_PIECES_PER_RADIAN * own.pieces), min(len(near.states.starts), 2 * own.pieces))
    result = Transcription(problem.reversed, pieces).solve(Guess(duration, states), scales)
    before = _samples(near.states)
    if fault := _fault(problem, _forward(problem, result).states, before) if result.converged else "does not converge":
        raise SolverError(f"At an energy weight of {weight:.3g} the path {fault}.")
    return result


def _forward(problem: CovarianceProblem, result: Transcribed) -> _Rough:
    return _Rough.of(result, len(problem.start)).reversed(problem.duration)


def _polished(problem: CovarianceProblem, result: Transcribed) -> CovarianceSolution:
    backward, duration, size = problem.reversed, problem.duration, len(problem.start)
    flow, ends = flow_of(backward), ends_of(backward)
    path = shoot(flow, ends, result.path, result.scales.least, _SHOOTING_STAGES, _SHOOTING_TOLERANCE)
    verify_path(flow, ends, path, result.scales.least)
    solution = solution_along(backward, flow, path)
    forward = _Rough(solution.states.columns(slice(size)), solution.controls).reversed(duration)
    if fault := _fault(problem, forward.states, _samples(_forward(problem, result).states)):
        raise SolverError(f"the exact path {fault}")
    energy = energy_of(forward.controls)
    return CovarianceSolution(
        states=forward.states,
        controls=forward.controls,
        initial_costate=-solution.costates(duration)[:size],
        covariance_cost=solution.cost - problem.energy_weight * energy + problem.after_the_end[1],
        energy=energy,
        turns=_turns(problem, _samples(forward.states)),
    )


def _samples(states: Series) -> Matrix:
    return states(times_within(states.knots, np.linspace(0, 1, 32)).ravel())


def _turns(problem: CovarianceProblem, states: Matrix) -> float | None:
    """The angle that the position sweeps about the origin, in revolutions."""
    positions = states[:, list(problem.model.layout.position)]
    distances = np.linalg.norm(positions, axis=1, keepdims=True)
    if positions.shape[1] < 2 or not distances.all():
        return None
    return float(np.linalg.norm(np.diff(positions / distances, axis=0), axis=1).sum() / (2 * math.pi))


def _fault(problem: CovarianceProblem, states: Series, before: Matrix) -> str | None:
    """What is wrong with a path that was solved from the states `before`, as the rest of a sentence."""
    samples, position = _samples(states), problem.model.layout.distance_axes
    if np.linalg.norm(samples[:, position], axis=1).min() < problem.nearest:
        return "passes within failure.nearer_than"
    turns, wanted = _turns(problem, samples), _turns(problem, before)
    if turns is not None and wanted is not None and abs(turns - wanted) > _SAME_TURNS + 0.03 * wanted:
        return f"makes {turns:.1f} turns in place of {wanted:.1f}"
    return None
