"""Continuation: from a problem that is solved to one that is not, by steps that each start from the last solution."""

import math
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")


class Stride(NamedTuple):
    """One step of the parameter."""

    length: float
    left: float  # of the way, after it; exactly zero on arrival


class Advance(NamedTuple, Generic[T]):
    """What a stride led to."""

    solution: T
    growth: float = 1.0  # of the next stride's length, the more the easier this one was


def continuation(
    advance: Callable[[T, Stride], Advance[T] | None],
    solution: T,
    *,
    first: float,
    shortest: float,
    longest: float,
    way: float = math.inf,
    most_attempts: int = 1000,
) -> Iterator[tuple[T, Stride]]:
    """Each solution along the way, until its end or until it stalls. A stride that gives None is halved."""
    length = first
    for _ in range(most_attempts):
        arrives = length >= way * (1 - 1e-9)  # so that rounding leaves no sliver of the way
        stride = Stride(way, 0.0) if arrives else Stride(length, way - length)
        if (found := advance(solution, stride)) is None:
            if (length := stride.length / 2) < shortest:
                return
            continue
        solution, way, length = found.solution, stride.left, min(found.growth * length, longest)
        yield solution, stride
        if arrives:
            return
