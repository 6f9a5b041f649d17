"""The search for the cheapest minimum by direct collocation: from first guesses, and then from random ones."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.optimal.direct import Transcribed, Transcription
from midcourse.ground.optimal.guesses import Guess, blended_coasts, guess_along, shaken, through_waypoints
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.revolutions import spirals
from midcourse.ground.optimal.scales import MOST_PIECES, scales_along

_MOST_WORK = 1500  # Ipopt's iterations on the coarsest mesh, after which no further guess is tried
_MOST_RESTART_WORK = 100_000  # iterations, times pieces, times states and controls
_SLACKS = (1.0, 0.1, 0.01, 0.001, 0.0)
_SOFT_START = (3.0, 0.0)  # with a cheap virtual control, a path slips over the ridges between minima
_SHAKES = ((0.3, 0), (1, 0), (0, 0), (1, 3))  # in turn: shares of how far each state moves, and of how large it gets
_PATIENCE_ALONE, _PATIENCE_AMONG_RIVALS = 4, 12  # restarts that bring no gain, after which the search ends
_MANY_TURNS = 25.0  # radians of the fastest mode: three turns, from which on a blend of coasts is no match for a spiral
_AT_ONCE = 5  # iterations
_SAME_MINIMUM = 1e-3  # share of the cost
_RIVAL, _CLOSE_RIVAL = 1.0, 0.15  # how much more another minimum costs, as a share of the best


class Search:
    """The collocations of one problem, with a count of their work."""

    def __init__(self, problem: OptimalProblem) -> None:
        self.problem = problem
        self.rivals: list[Transcribed] = []  # minima so near the best that a cheaper one is likely too
        self.is_nearly_linear = False  # and with a convex cost, so that there is one minimum
        self._meshes: dict[int, Transcription] = {}
        self._work = 0.0

    def rounds(self) -> Iterator[list[Transcribed]]:
        """Results in rounds of growing effort."""
        problem = self.problem
        if problem.waypoints is not None:
            for fineness, slacks in ((2, (0.0,)), (2, _SLACKS), (6, (0.0,))):
                yield self.attempts([through_waypoints(problem, problem.waypoints)], fineness, slacks)
        turning = spirals(problem)
        turned = [self._on_own_mesh(guess) for guess in turning]
        is_long = bool(turned) and _is_rendezvous(problem) and turned[0].scales.turns >= _MANY_TURNS
        if is_long or (turned and problem.revolutions is not None):
            yield turned
            yield [self._on_own_mesh(guess, 1, _SLACKS) for guess in turning]
            yield [self._on_own_mesh(turning[0], 2, _SLACKS)]
            turned = []
        guesses = blended_coasts(problem)
        first = self.attempts(guesses)
        self.is_nearly_linear = problem.running_cost is None and _all_alike_at_once(first)
        yield self.widened(_with_others(first, turned))
        for result in first:  # where Ipopt stopped is often a better guess, with better scales, than where it began
            if np.isfinite(result.path.coefficients).all():
                yield self.widened(self.attempts([guess_along(result.states)], 2))
        for guess in reversed(guesses):
            yield self.widened(self.attempts([guess], 1, _SLACKS))
        yield self.attempts(guesses[:1], 5)

    def attempts(self, guesses: list[Guess], fineness: int = 1, slacks: Sequence[float] = (0.0,)) -> list[Transcribed]:
        """A result for each guess, until the work allowed is spent. The slack is lowered through `slacks`."""
        sizes = [scales_along(self.problem, guess) for guess in guesses]
        coarsest, results = sizes[0].pieces, []
        for guess, scales in zip(guesses, sizes, strict=True):
            if self._work > _MOST_WORK:
                break
            results.append(self._mesh(fineness * coarsest).lowered(guess, scales, slacks))
            self._work += results[-1].work / min(coarsest, 100)
        return results

    def finer(self, result: Transcribed) -> Transcribed | None:
        """The minimum near `result` on three times as many pieces, if one is found."""
        if result.pieces >= MOST_PIECES or self._work > _MOST_WORK:
            return None
        guess = guess_along(result.states)
        lengths = np.diff(result.path.knots)
        if np.allclose(lengths, lengths[0], atol=0):
            found = self._mesh(3 * result.pieces).solve(guess, scales_along(self.problem, guess))
        else:
            found = self._on_own_mesh(replace(guess, knots=result.path.knots / guess.duration), 3)
        self._work += found.work / min(result.pieces, 100)
        return found if found.converged else None

    def widened(self, results: list[Transcribed]) -> list[Transcribed]:
        """`results`, and what comes of shaking the best at random. That goes on for longer where minima are many."""
        minima = [each for each in results if each.converged]
        if not minima or self.problem.waypoints is not None or self.is_nearly_linear:
            return results
        random, best = np.random.default_rng(0), min(minima, key=lambda each: each.cost)
        mesh, found = self._mesh(best.pieces), list[Transcribed]()
        idle = work = 0
        while idle < (_PATIENCE_AMONG_RIVALS if _rivals(minima, _RIVAL) else _PATIENCE_ALONE):
            if work > _MOST_RESTART_WORK:
                break
            centre = guess_along(best.states)
            scales = scales_along(self.problem, centre)
            largest = np.abs(best.states(best.path.knots)).max(axis=0)
            sizes = np.array(_SHAKES[len(found) % len(_SHAKES)]) @ np.array([scales.state, largest])
            guess = shaken(self.problem, centre, sizes, scales.turns, random)
            found.append(result := mesh.lowered(guess, scales, _SOFT_START if len(found) % 3 == 0 else (0.0,)))
            idle, work = idle + 1, work + result.work * (mesh.states + mesh.controls)
            if result.converged:
                minima.append(result)
                if result.cost < best.cost - _SAME_MINIMUM * _size(best):
                    best, idle = result, 0
        self.rivals = _rivals(minima, _RIVAL if work > _MOST_RESTART_WORK else _CLOSE_RIVAL)
        return _with_others(results, found)

    def _on_own_mesh(self, guess: Guess, fineness: int = 1, slacks: Sequence[float] = (0.0,)) -> Transcribed:
        assert guess.knots is not None
        problem, shares = self.problem, subdivided(guess.knots, fineness)
        if _is_rendezvous(problem):  # a spiral's duration is all but the best, and shooting finds the rest
            problem = replace(problem, duration=guess.duration, free_duration=None)
        mesh = Transcription(problem, len(shares) - 1, shares)
        return mesh.lowered(guess, scales_along(self.problem, guess), slacks)

    def _mesh(self, pieces: int) -> Transcription:
        pieces = min(pieces, MOST_PIECES)
        if pieces not in self._meshes:
            self._meshes[pieces] = Transcription(self.problem, pieces)
        return self._meshes[pieces]


def _with_others(results: list[Transcribed], later: list[Transcribed]) -> list[Transcribed]:
    """A later result that only repeats a first one must not displace it by rounding."""
    known = [each.cost for each in results if each.converged]
    return results + [each for each in later if not np.isclose(each.cost, known, rtol=1e-6, atol=0).any()]


def _is_rendezvous(problem: OptimalProblem) -> bool:
    """Whether the problem is the one that the spirals solve: the least energy to a whole state."""
    return problem.running_cost is None and not problem.weights[0].any() and bool(problem.exact.all())


def _size(result: Transcribed) -> float:
    """What differences of cost are set against. It is above zero even where the cost is not."""
    return abs(result.cost) + 1e-4 * result.scales.cost


def _rivals(minima: list[Transcribed], share: float) -> list[Transcribed]:
    """The distinct minima after the best, which cost up to that share more."""
    ordered = sorted(minima, key=lambda each: each.cost)
    best, size = ordered[0], _size(ordered[0])
    distinct = [later for earlier, later in pairwise(ordered) if later.cost - earlier.cost > 5 * _SAME_MINIMUM * size]
    return [each for each in distinct if each.cost <= best.cost + share * size]


def _all_alike_at_once(results: list[Transcribed]) -> bool:
    """Whether Newton's method took every guess straight to the same minimum."""
    at_once = all(each.converged and each.work <= _AT_ONCE * each.pieces for each in results)
    return at_once and not _rivals(results, np.inf)
