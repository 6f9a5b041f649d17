"""Iterative model and trajectory refinement (Hudson 2017, section 2)."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import StrictBool

from midcourse.c_kernels.errors import InputError, SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.fields import POSITIVE, Number, keyword, strictly_between, whole_number
from midcourse.ground.inputs.section import Section, mistake
from midcourse.ground.refinement.linear_quadratic import LinearQuadratic

MEMORY = 30  # of Anderson acceleration
_PATIENCE = 60  # runs with no new least mismatch; more at a low gain with no acceleration
_SAME_MODELS = 1e-9  # a first mismatch this small is the collocation's own error
_LEAST_MISMATCH = 1e-11  # below this, rounding takes over
_DIVERGED = 20.0  # times the first mismatch; the plain method overshoots it several times on its way down

# From the control, as a function of time, and from times, to the states at those times, a row for each.
Expensive = Callable[[Series, Vector], ArrayLike]


class Settings(Section):
    """How refinement iterates."""

    gain: Annotated[Number, POSITIVE] = 0.2  # k
    acceleration: Annotated[str, keyword("anderson", "none")] = "anderson"
    monotone: StrictBool = False  # Remark 1
    tolerance: Annotated[Number, strictly_between(0, 1)] = 1e-6  # of the first mismatch
    iterations: Annotated[int, whole_number(1, 100_000)] = 2000


@dataclass(frozen=True)
class Iteration:
    """One run of the expensive model. The figures are those of the control that was kept."""

    cost: float  # under the expensive model
    mismatch: float  # between the models' states: the root mean square, with each state over its range
    accepted: bool  # false if `monotone` kept an earlier control


@dataclass(frozen=True, eq=False, kw_only=True)
class Refinement:
    """The refined control, and the expensive model's flight under it."""

    control: Series  # call it with a time, or with an array of them
    times: Vector
    states: Matrix  # a row for each of `times`
    cost: float
    history: tuple[Iteration, ...]

    @property
    def model_runs(self) -> int:
        """How often the expensive model ran."""
        return len(self.history)


@dataclass(frozen=True, eq=False)
class _Flight:
    controls: Matrix
    states: Matrix
    cost: float


def refinement(
    cheap: LinearQuadratic, expensive: Expensive, drift: Vector, settings: Settings, prefix: str = ""
) -> Refinement:
    """Refine the disturbance, starting from the constant `drift`, until the two models fly the same path.

    `prefix` stands before the name of a setting in a message.
    """
    if settings.monotone and cheap.terminal_weight is None:
        raise mistake(f"{prefix}monotone", "compares costs, which leave out an exact target. Give a terminal_weight.")
    accelerated = settings.acceleration == "anderson"
    disturbance, mixing = np.tile(drift, (len(cheap.times) - 1, 1)), _Anderson(MEMORY if accelerated else 0)
    history: list[Iteration] = []
    kept, ranges, mismatches = None, None, []
    while True:
        planned, controls = cheap.solve(disturbance)
        flown = _fly(cheap, expensive, controls)
        if not np.isfinite(flown.cost):
            raise SolverError(_failed_run(len(history) + 1, settings, prefix))
        if ranges is None:
            ranges = _ranges(np.vstack([planned, flown.states]), cheap.origin)
        if kept is None or not settings.monotone or flown.cost <= kept.cost:
            kept = flown
        apart = flown.states - planned
        # An accelerated step would fit the kept flight at once and stall there, so it learns from the rejected one.
        if kept is not flown and not accelerated:
            apart = kept.states - cheap.fly(kept.controls, disturbance)
        mismatches.append(float(np.sqrt(np.mean((apart / ranges) ** 2))))
        history.append(Iteration(kept.cost, mismatches[-1], kept is flown))
        if mismatches[0] <= _SAME_MODELS or mismatches[-1] <= max(settings.tolerance * mismatches[0], _LEAST_MISMATCH):
            control, times = cheap.series(kept.controls), cheap.times
            return Refinement(control=control, times=times, states=kept.states, cost=kept.cost, history=tuple(history))
        _check_progress(mismatches, settings, prefix)
        residual = cheap.rates(apart)
        disturbance = mixing.step(disturbance + settings.gain * residual, residual / ranges)


class _Anderson:
    """Of the latest updates, the blend whose residuals come nearest to cancelling. With no memory, the last one."""

    def __init__(self, memory: int) -> None:
        self._updates: deque[Matrix] = deque(maxlen=memory + 1)
        self._residuals: deque[Vector] = deque(maxlen=memory + 1)

    def step(self, update: Matrix, residual: Matrix) -> Matrix:
        self._updates.append(update)
        self._residuals.append(residual.ravel())
        if len(self._updates) == 1:
            return update
        changes = np.diff(np.array(self._residuals), axis=0).T
        sizes = np.linalg.norm(changes, axis=0) + 1e-100
        shares = np.linalg.lstsq(changes / sizes, residual.ravel(), rcond=1e-10)[0] / sizes
        blend = update - np.tensordot(shares, np.diff(np.array(self._updates), axis=0), 1)
        norms = np.linalg.norm(self._residuals, axis=1)
        if len(norms) >= MEMORY and norms[-1] > 2 * norms.min():  # a full memory that misleads is forgotten
            for _ in norms[1:]:
                self._updates.popleft()
                self._residuals.popleft()
        return np.asarray(blend)


def _fly(cheap: LinearQuadratic, expensive: Expensive, controls: Matrix) -> _Flight:
    answer, shape = expensive(cheap.series(controls), cheap.times.copy()), (len(cheap.times), len(cheap.start))
    wanted = f"The expensive model must return {shape[0]} rows of {shape[1]} numbers, the state at each of the times"
    try:
        states = np.array(answer, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, but it returned a {type(answer).__name__} that is no such array.") from None
    if states.shape != shape:
        raise InputError(f"{wanted}, but it returned {'None' if answer is None else f'the shape {states.shape}'}.")
    if not np.isfinite(states).all():
        return _Flight(controls, states, np.nan)
    if (np.abs(states[0] - cheap.start) > 1e-6 * np.abs(states).max(axis=0)).any():
        raise InputError(f"The expensive model starts from {states[0].tolist()}, not from {cheap.start.tolist()}.")
    with np.errstate(all="ignore"):
        return _Flight(controls, states, cheap.cost(states, controls))


def _ranges(states: Matrix, origin: Vector) -> Vector:
    """How far each state strays. One that hardly moves is not judged by its rounding errors."""
    ranges = np.maximum(np.abs(states - origin).max(axis=0), 1e-4 * np.abs(origin))
    return np.asarray(np.maximum(ranges, 1e-9 * ranges.max() or 1.0))


def _check_progress(mismatches: list[float], settings: Settings, prefix: str) -> None:
    runs, best = len(mismatches), int(np.argmin(mismatches))
    growth, fall = mismatches[-1] / mismatches[0], mismatches[best] / mismatches[0]
    if growth > _DIVERGED:
        cause = f"diverges: after {runs} runs the mismatch between the models is {growth:.3g} times the first"
        raise SolverError(f"Refinement {cause}. {_advice(settings, prefix)}")
    patience = _PATIENCE / (1.0 if settings.acceleration == "anderson" else min(2 * settings.gain, 1.0))
    reached = f"after {runs} runs the mismatch between the models has only fallen to {fall:.3g} of the first"
    if runs - best > patience:
        noise = f"If that is the expensive model's own noise, raise {prefix}tolerance."
        raise SolverError(f"Refinement has stalled: {reached}. {noise} {_advice(settings, prefix)}")
    if runs == settings.iterations:
        raise SolverError(f"Refinement has not converged: {reached}. Raise {prefix}iterations, or change {prefix}gain.")


def _failed_run(run: int, settings: Settings, prefix: str) -> str:
    if run == 1:
        cause = "the expensive model has no finite flight under the cheap model's first control"
        return f"Refinement cannot start: {cause}. No {prefix}gain helps: it needs a closer cheap model."
    return f"Refinement diverges: the expensive model has no finite flight in run {run}. {_advice(settings, prefix)}"


def _advice(settings: Settings, prefix: str) -> str:
    other = f'set {prefix}acceleration = "anderson"' if settings.acceleration == "none" else "give a closer cheap model"
    return f"Lower {prefix}gain from {settings.gain:g} to {min(settings.gain / 2, 0.2):g}, or {other}."
