"""Expansions of a coast over the stretches of a flight, each made once."""

from functools import cached_property, lru_cache
from typing import NamedTuple

from midcourse.flight.arrays import Ticks, Vector
from midcourse.ground.expansions.model_flow import ModelFlow
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.taylor.polynomials import Polynomials


class Coast(NamedTuple):
    """The times of a stretch. One that repeats another is moved to that one's start, and goes by way of its end."""

    start: float
    via: float
    end: float


def coast_over(edges: Ticks, tick: float, stretch: int, original: int) -> Coast:
    """The stretch with that number between `edges`, which repeats the one numbered `original`, or is that one."""
    first, last = edges[original : original + 2].tolist()
    return Coast(first * tick, last * tick, (first + int(edges[stretch + 1] - edges[stretch])) * tick)


class KnownFlows:
    """Those of one model. No result depends on what was asked for before."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._known: dict[tuple[bytes, Coast, int], Polynomials] = {}

    @cached_property
    def flow(self) -> ModelFlow:
        """What makes them."""
        return ModelFlow(self._model)

    def expand(self, centre: Vector, coast: Coast, order: int) -> Polynomials:
        """The state at the end, as polynomials in the deviation from `centre` at the start. It must not be changed."""
        key, (start, via, end) = (centre.tobytes(), coast, order), coast
        if key not in self._known and via == end:
            self._known[key] = self.flow.expand(centre, start, end, order)
        elif key not in self._known:  # as ticks are whole, stretches that repeat differ a little in length
            self._known[key] = self.flow.carry(self.expand(centre, Coast(start, via, via), order), via, end)
        return self._known[key]


@lru_cache(maxsize=1)
def known_flows(model: Model) -> KnownFlows:
    """Those of this very model, so that the laws' filters and the truth share them where they share it."""
    return KnownFlows(model)
