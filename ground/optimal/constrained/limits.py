"""All that a path must keep to, in one form: the engine's limits, the constraints, the target and the duration."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from midcourse.ground.inputs.section import mistake
from midcourse.ground.inputs.units import ACCELERATION, FORCE
from midcourse.ground.models.model import Symbols
from midcourse.ground.numerics.symbolic import Expression
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.outputs.sections import END, LEAST, MOST

ALONG = "along"
TARGET, DURATION, CONTROL_LIMIT = "reference.target", "reference.duration", "reference.control_limit"
THRUST, LEAST_THRUST, DRY_MASS = "engine.thrust", "engine.least_thrust", "engine.dry_mass"
EVERY = "every"  # as the key to ease: all but the target and the duration


@dataclass(frozen=True, eq=False)
class Limit:
    """A bound on one value."""

    key: str  # of the scenario
    value: Expression
    sign: int  # 1 if the value stays below the bound, -1 if above, and 0 if it equals it
    bound: float
    at: str | float  # ALONG, END or a time
    written: Callable[[float], str] = "{:.6g}".format  # a bound, for a message
    size: float | None = None  # against which an excess is measured; None to take it from a path
    channel: int | None = None  # of the steering, if the value is nothing but that
    gives: bool = False  # whether the level is added to the bound, in shares of the size

    def eased(self, key: str) -> list["Limit"]:
        """The same as one or two limits that give, if the key to ease covers it."""
        if key != self.key and (key != EVERY or self.key in (TARGET, DURATION)):
            return [self]
        return [replace(self, sign=sign, channel=None, gives=True) for sign in ((self.sign,) if self.sign else (1, -1))]


def limits_of(problem: OptimalProblem, symbols: Symbols, outputs: Expression, norm: Expression | None) -> list[Limit]:
    """`outputs` is their column, and `norm` the first channel of a polar steering."""
    exact = [index for index, is_exact in enumerate(problem.exact) if is_exact]
    return [
        *_on_the_engine(problem, symbols, norm),
        *_on_each_axis(problem, symbols, norm),
        *_on_outputs(problem, outputs),
        *_on_the_duration(problem, symbols),
        *(Limit(TARGET, symbols.state[index], 0, problem.target[index], END) for index in exact),
    ]


def place_of(problem: OptimalProblem, name: str) -> str | float:
    """Where an output is taken, as `Limit.at` has it."""
    assert problem.outputs is not None
    section, key = problem.outputs.sections[name], f"output.{name}.at"
    if section.event is not None:
        advice = "To end the flight on it, constrain the event's own expression at the end, with a free duration."
        raise mistake(key, f"is an event, at which an optimal reference takes no cost or limit. {advice}", section.at)
    if isinstance(section.at, str):
        return ALONG if section.at in (LEAST, MOST) else END
    shortest, when = (problem.free_duration or (problem.duration,))[0], problem.model.layout.when
    if problem.free_duration is None and math.isclose(section.at, shortest, rel_tol=1e-9):
        return END
    if section.at > shortest:
        raise mistake(key, f"is after the reference may end, at {when(shortest)}.", when(section.at))
    return section.at


def _on_the_engine(problem: OptimalProblem, symbols: Symbols, norm: Expression) -> Iterator[Limit]:
    engine, layout = problem.model.engine, problem.model.layout
    if engine is None:
        return

    def force(value: float) -> str:
        return f"{value:.6g}" if layout.units is None else f"{value * layout.units.si(FORCE):.6g} N"

    yield Limit(THRUST, norm, 1, engine.thrust, ALONG, force, engine.thrust, channel=0)
    if engine.least_thrust > 0:
        yield Limit(LEAST_THRUST, norm, -1, engine.least_thrust, ALONG, force, engine.thrust, channel=0)
    if engine.dry_mass > 0:
        yield Limit(DRY_MASS, symbols.state[layout.mass], -1, engine.dry_mass, END, layout.how_heavy, engine.mass)


def _on_each_axis(problem: OptimalProblem, symbols: Symbols, norm: Expression | None) -> Iterator[Limit]:
    units = problem.model.layout.units
    if problem.control_limit is None:
        return

    def acceleration(value: float) -> str:
        return f"{abs(value):.6g}" if units is None else f"{abs(value) * units.si(ACCELERATION):.6g} m/s^2"

    if norm is not None and problem.model.engine is None and len(problem.control_limit) == 1:
        (most,) = problem.control_limit
        yield Limit(CONTROL_LIMIT, norm, 1, most, ALONG, acceleration, most, channel=0)
        return
    for axis, most in enumerate(problem.control_limit.tolist()):
        channel = axis if norm is None else None
        for sign in (1, -1):
            yield Limit(CONTROL_LIMIT, symbols.control[axis], sign, sign * most, ALONG, acceleration, most, channel)


def _on_outputs(problem: OptimalProblem, outputs: Expression) -> Iterator[Limit]:
    for constraint in problem.constraints:
        assert problem.outputs is not None
        name, unit = constraint.name, problem.outputs.sections[constraint.name].unit
        value, at = outputs[problem.outputs.index(name)], place_of(problem, name)

        def written(bound: float, factor: float = unit.factor, label: str = unit.name) -> str:
            return f"{factor * bound:.6g} {label}".strip()

        if constraint.above == constraint.below:
            yield Limit(f"constraints.{name}", value, 0, constraint.above, at, written)
            continue
        for side, sign, bound in (("above", -1, constraint.above), ("below", 1, constraint.below)):
            if math.isfinite(bound):
                yield Limit(f"constraints.{name}.{side}", value, sign, bound, at, written)


def _on_the_duration(problem: OptimalProblem, symbols: Symbols) -> Iterator[Limit]:
    ends = (
        [(0, problem.duration)] if problem.free_duration is None else zip((-1, 1), problem.free_duration, strict=True)
    )
    for sign, bound in ends:
        yield Limit(DURATION, symbols.time, sign, bound, END, problem.model.layout.when, bound)
