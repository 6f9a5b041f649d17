"""Finds the forces that an integrator could step over: those that come and go between two of its stages.

Where such a force depends on time alone, the expressions show where it is, however short. Interval arithmetic bounds
each of them over a piece of time, and pieces are halved until nothing can hide between their samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from midcourse.c_kernels.errors import SolverError
from midcourse.c_kernels.program import Instruction, Program
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.numerics.arithmetic import apply

_TIME, _STATE, _PARAMETERS = 0, 1, 3  # among the arguments of a model's rates
_BRANCHES = ("abs", "sign", "min", "max", "lt", "le", "when")
_WAVES = ("sin", "cos", "tan")
_FLAT_TAILS = ("exp", "expm1", "erf", "sinh", "cosh", "tanh", "pow")  # these can vanish faster than any power
_GENTLE_DEGREE = 8  # up to this degree, a product of smooth factors shows itself from afar

_PLACES = np.linspace(0, 1, 9)  # of the samples on a piece
_OVERSHOOT = 0.25  # of its largest sample, by which a value's bounds may pass its samples, as bounds are never tight
_SUDDEN = 0.9  # of a value's change on a piece: with this much in a quarter of the piece, it is a step or a pulse
_NEGLIGIBLE = 1e-13  # of the largest that a value gets
_MOST_PIECES = 200_000

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class _Enclosed:
    """One value over many pieces of time: a row of samples for each, and bounds that hold all over it."""

    samples: Matrix
    least: Vector
    most: Vector


class TimeDependence:
    """The part of a model's rates that depends on the time and the constants alone."""

    def __init__(self, program: Program, constants: Vector) -> None:
        self._constants = constants
        self._steps: dict[int, Instruction] = {}
        self._watched: set[int] = set()  # the values that can be short, though their operands are not
        degrees: dict[int, int] = {}
        for position, step in enumerate(program.instructions):
            if step.op == "input" and step.left != _TIME and (step.left != _PARAMETERS or step.right >= len(constants)):
                continue
            if all(each in degrees for each in step.operands):
                degree = _degree(step, [degrees[each] for each in step.operands])
                self._steps[position], degrees[position] = step, 1 if degree > _GENTLE_DEGREE else int(degree)
                if degree > _GENTLE_DEGREE or (step.op in _BRANCHES and degree > 0):
                    self._watched.add(position)
        needed = set(self._watched)
        for position, step in reversed(self._steps.items()):
            needed.update(step.operands if position in needed else ())
        self._steps = {position: step for position, step in self._steps.items() if position in needed}

    def breaks(self, start: float, end: float) -> Vector:
        """The rising times between those two, in either order, at which an integrator must stop to miss nothing.

        A jump or a corner lies between two breaks that differ only by rounding. Most models have no break.
        """
        first, last = sorted((start, end))
        starts, ends, found = np.array([first]), np.array([last]), [np.zeros(0)]
        largest: dict[int, float] = {}
        while self._watched and len(starts):
            if len(starts) > _MOST_PIECES:
                raise SolverError("The model's rates change with t too often to be followed. Shorten the flight.")
            with np.errstate(all="ignore"):
                is_doubtful, changes = self._judge(starts, ends, largest)
            rounding = np.spacing(np.maximum(np.abs(ends), 1e-3 * (last - first)))
            split = is_doubtful & (ends - starts > 2 * rounding)
            found += [starts[changes & ~split], ends[changes & ~split]]
            middles = (starts + ends)[split] / 2
            starts, ends = np.append(starts[split], middles), np.append(middles, ends[split])
        times = np.unique(np.concatenate(found))
        return times[(times > first) & (times < last)]

    def _judge(self, starts: Vector, ends: Vector, largest: dict[int, float]) -> tuple[Flags, Flags]:
        """Which pieces may hide something, and on which a watched value changes at all."""
        is_doubtful, changes = np.zeros((2, len(starts)), dtype=bool)
        for position, step, given, value in self._run(starts, ends):
            if step.op in _WAVES:  # or every sample might fall on the same phase
                is_doubtful |= given[0].most - given[0].least > np.pi
            if position in self._watched and step.op in _BRANCHES:
                switch = _enclose(Instruction("sub"), given) if step.op in ("min", "max", "lt", "le") else given[0]
                is_doubtful |= np.sign(switch.least) < np.sign(switch.most)
                changes |= np.ptp(np.sign(switch.samples), axis=1) > 0
            elif position in self._watched:
                size = np.abs(value.samples)
                largest[position] = max(largest.get(position, 0.0), size[np.isfinite(size)].max(initial=0.0))
                negligible = _NEGLIGIBLE * largest[position]
                is_doubtful |= _hides(value, negligible) | _is_sudden(value, negligible)
                changes |= np.ptp(value.samples, axis=1) > negligible
        return is_doubtful, changes

    def _run(self, starts: Vector, ends: Vector) -> Iterator[tuple[int, Instruction, list[_Enclosed], _Enclosed]]:
        """Each instruction with its position, its operands and its value."""
        times = np.column_stack([starts[:, None] + (ends - starts)[:, None] * _PLACES[:-1], ends])
        values: dict[int, _Enclosed] = {}
        for position, step in self._steps.items():
            given = [values[each] for each in step.operands]
            if given:
                values[position] = _enclose(step, given)
            elif step.op == "input" and step.left == _TIME:
                values[position] = _Enclosed(times, starts, ends)
            else:
                constant = np.broadcast_to(
                    step.number if step.op == "const" else self._constants[step.right], times.shape
                )
                values[position] = _Enclosed(constant, constant[:, 0], constant[:, 0])
            yield position, step, given, values[position]


def can_hide_in_state(program: Program) -> bool:
    """Whether the rates can hold a force that acts only on a narrow range of states, with no sign of it outside."""
    of_state: set[int] = set()
    degrees: dict[int, float] = {}  # of repeated products alone, which is how CasADi writes a whole power
    for position, step in enumerate(program.instructions):
        if (step.op == "input" and step.left == _STATE) or of_state.intersection(step.operands):
            of_state.add(position)
            is_square = step.op == "mul" and step.left == step.right
            degrees[position] = 2 * degrees[step.left] if is_square else abs(step.number) or 1
            if step.op == "mul" and not is_square:
                degrees[position] = max(degrees.get(each, 1) for each in step.operands)
            is_corner = step.op in _BRANCHES and step.op != "when"  # on its own, that only guards a root at zero
            if is_corner or step.op in _FLAT_TAILS or degrees[position] >= _GENTLE_DEGREE:
                return True
    return False


def _degree(step: Instruction, degrees: list[int]) -> float:
    """Of an instruction as a polynomial in values that cannot be short; infinite if it is none."""
    if not any(degrees):
        return int(step.op == "input" and step.left == _TIME)
    if step.op == "mul":
        return sum(degrees)
    if step.op in ("add", "sub", "neg", "sin", "cos", *_BRANCHES) or (step.op == "div" and degrees[1] == 0):
        return max(degrees)
    return np.inf


def _enclose(step: Instruction, given: list[_Enclosed]) -> _Enclosed:
    """An instruction's value. Each is monotonic in each operand between the turning points that are tried here."""
    tried = []
    for each in given:
        turns = [(np.ceil(each.least / (np.pi / 2)) + count) * (np.pi / 2) for count in range(4)]
        inner = turns if step.op in _WAVES else [0.0]
        tried.append([each.least, each.most, *(np.clip(point, each.least, each.most) for point in inner)])
    corners = np.array([apply(step, *point) for point in product(*tried)])
    return _Enclosed(apply(step, *(each.samples for each in given)), np.fmin.reduce(corners), np.fmax.reduce(corners))


def _hides(value: _Enclosed, negligible: float) -> Flags:
    overshoot = np.maximum(value.most - value.samples.max(axis=1), value.samples.min(axis=1) - value.least)
    return np.asarray(overshoot > _OVERSHOOT * np.abs(value.samples).max(axis=1) + negligible)


def _is_sudden(value: _Enclosed, negligible: float) -> Flags:
    changes = np.abs(np.diff(value.samples, axis=1))
    in_a_quarter = (changes[:, :-1] + changes[:, 1:]).max(axis=1)
    return np.asarray(in_a_quarter > _SUDDEN * changes.sum(axis=1) + negligible)
