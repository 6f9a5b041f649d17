"""How nonlinear a scenario is along its reference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.analysis.measure import tensor_measure
from midcourse.ground.analysis.section import MOST_TIMES, Nonlinearity
from midcourse.ground.expansions.model_flow import ModelFlow
from midcourse.ground.inputs.section import mistake, naming
from midcourse.ground.mission.setup import Setup
from midcourse.ground.numerics.taylor.algebra import size_fault
from midcourse.ground.numerics.taylor.polynomials import Polynomials, about
from midcourse.ground.references.reference import Reference

_CHOSEN_TIMES = 8
_MOST_PRODUCTS = 1_000_000  # in one product of two polynomials: beyond it a time takes minutes
_DEFAULT_SHARE = 1e-4  # of the state's size, for a radius in a scenario with no errors


@dataclass(frozen=True)
class NonlinearityPoint:
    """The measure at one time."""

    time: float
    terms: Vector  # τ₃, τ₄, …
    directions: Matrix  # a unit vector for each term


@dataclass(frozen=True)
class NonlinearityResult:
    """Jenson's measure along a reference, in model units."""

    scenario: str
    of: str  # "flow" or "dynamics"
    radius: float
    states: tuple[str, ...]  # what the directions' components are
    points: tuple[NonlinearityPoint, ...]
    warnings: tuple[str, ...]


def expansions(reference: Reference, of: str, times: Sequence[float], order: int) -> list[Polynomials]:
    """The flow from the start to each time, or the rates at each, as polynomials in a change of the state."""
    flow = ModelFlow(reference.model, reference.controls, reference.impulses)
    if of == "dynamics":
        return [flow.rates(reference.states(time), time, order) for time in times]
    reached, state, last = {}, flow.kicked(about(reference.summary.initial_state, order), 0.0), 0.0
    for time in sorted(set(times)):
        state = flow.carry(state, last, time)
        reached[time], last = state, time
    return [reached[time] for time in times]


def nonlinearity_along(setup: Setup, reference: Reference, section: Nonlinearity | None) -> NonlinearityResult:
    """What the scenario's `[nonlinearity]` asks for, or else the defaults."""
    section, size = section or Nonlinearity.model_construct(), reference.states.width
    with naming(setup.source):
        if fault := size_fault(size, section.order, _MOST_PRODUCTS):
            raise mistake("nonlinearity.order", f"{fault} Lower it.", section.order)
        times = _chosen_times(reference, section.of) if section.times is None else section.times
        check_times(setup, reference, times, "nonlinearity.times")
        radius, warnings = (section.radius, []) if section.radius else _chosen_radius(setup, reference)
        measures = [
            tensor_measure(each, radius) for each in expansions(reference, section.of, times, section.order - 1)
        ]
    points = [NonlinearityPoint(time, each.terms, each.directions) for time, each in zip(times, measures, strict=True)]
    if unbounded := [point.time for point in points if np.isinf(point.terms).any()]:
        warnings.append(
            f"At {setup.model.layout.when(unbounded[0])} the measure has no bound: along the direction given, the "
            "linear term vanishes and a higher one does not."
        )
    states = setup.model.layout.states
    return NonlinearityResult(setup.name, section.of, radius, states, tuple(points), (*reference.warnings, *warnings))


def check_times(setup: Setup, reference: Reference, times: Sequence[float], key: str) -> None:
    """Refuse times outside the reference. Its duration may have been rounded down to a tick."""
    if not 0 < len(times) <= MOST_TIMES:
        raise mistake(key, f"has {len(times)} entries. Give from one to the limit of {MOST_TIMES}.")
    when = setup.model.layout.when
    latest = reference.duration * (1 + 1e-9) + (setup.tick or 0.0) / 2
    for time in times:
        if not 0 <= time <= latest:
            raise mistake(key, f"holds {when(time)}, outside the reference, which ends at {when(reference.duration)}.")


def _chosen_times(reference: Reference, of: str) -> tuple[float, ...]:
    """Times that crowd where the model is fast, with the fastest moment among them."""
    times = np.union1d(reference.states.knots, np.linspace(0.0, reference.duration, 1001))
    by_state, _ = reference.model.jacobians(times, reference.states(times), reference.controls_at(times))
    pace = np.abs(np.linalg.eigvals(np.nan_to_num(by_state))).max(axis=1)
    turned = np.append(0.0, np.cumsum(np.diff(times) * (pace[1:] + pace[:-1])))
    progress = times / times[-1] + turned / (turned[-1] or 1.0)
    chosen = np.interp(np.linspace(0.0, progress[-1], _CHOSEN_TIMES + 1), progress, times)
    if pace.max() > 2 * np.median(pace):
        fastest = times[np.argmax(pace > 0.99 * pace.max())]  # the first of several alike
        chosen[1 + np.abs(chosen[1:-1] - fastest).argmin()] = fastest
    return tuple(np.unique(chosen[chosen > 0] if of == "flow" else chosen).tolist())


def _chosen_radius(setup: Setup, reference: Reference) -> tuple[float, list[str]]:
    """The root mean square of the deviation at the start (Jenson's eq. 6.69), or failing that of a fix's error."""
    layout, errors = setup.model.layout, setup.errors
    for sizes in (np.append(errors.initial.sigmas(layout), setup.offsets.initial), errors.navigation.sizes(layout)):
        if sizes.any():
            return float(np.linalg.norm(sizes)), []
    radius = _DEFAULT_SHARE * (float(np.linalg.norm(reference.summary.initial_state)) or 1.0)
    return radius, [
        f"The scenario has no initial error, so the radius is taken as {radius:.3g}. Set nonlinearity.radius."
    ]
