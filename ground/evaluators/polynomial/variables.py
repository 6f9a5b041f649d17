"""A polynomial law's variables: what `vary` lists, and the values that they take at the offsets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.inputs.section import mistake, suggestion, tidy
from midcourse.ground.inputs.units import TIME, Dimension
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.setup import Setup
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.references.optimal import Optimal


class Candidate(NamedTuple):
    """Something that a map can vary."""

    name: str
    dimension: Dimension
    offset: float


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The solution that a law expands about, its variables, and where the mission lies among them."""

    mission: Mission
    family: Family
    solution: OptimalSolution
    variation: Variation

    @property
    def duration(self) -> float:
        """The time of flight at the offsets. A free one is not rounded to the tick."""
        return self.mission.schedule.duration if self.mission.setup.offsets.duration else self.solution.duration

    @cached_property
    def variables(self) -> list[Candidate]:
        """In the maps' order."""
        known, size = candidates(self.mission.setup), self.family.size
        known[2 * size] = known[2 * size]._replace(offset=self.duration - self.solution.duration)
        return [known[place] for place in self.variation.places(size)]

    @property
    def offsets(self) -> Vector:
        """The variables' values."""
        return np.array([each.offset for each in self.variables])

    @property
    def target_move(self) -> Vector:
        """The target's offset, whether it is varied or not."""
        return self.mission.setup.offsets.target * self.family.problem.aimed


def candidates(setup: Setup) -> list[Candidate]:
    """The initial state, the target, the duration and the constants, as `Variation.places` counts them."""
    layout, offsets = setup.model.layout, setup.offsets
    found = [
        Candidate(f"{group}.{name}", layout.dimension(index), moves[index])
        for group, moves in (("initial", offsets.initial), ("target", offsets.target * _aimed(setup)))
        for index, name in enumerate(layout.states)
    ]
    found.append(Candidate("duration", TIME, offsets.duration))
    for name, constant in setup.model.constants.items():
        found.append(Candidate(f"parameters.{name}", constant.dimension, offsets.parameters.get(name, 0.0)))
    return found


def read_variation(vary: Sequence[str] | None, setup: Setup, key: str) -> Variation:
    """The variables that `vary` lists. By default they are the initial state and all that has an offset."""
    known, size = candidates(setup), len(setup.model.layout.states)
    places = {each.name: place for place, each in enumerate(known)}
    free = set(size + np.flatnonzero(_aimed(setup) == 0))
    chosen = set() if vary is not None else {place for place, each in enumerate(known) if each.offset or place < size}
    for index, text in enumerate(vary or ()):
        group, dot, member = text.partition(".")
        word = tidy(group) + dot + member.strip()
        named = {place for name, place in places.items() if word in (name, name.partition(".")[0])}
        if not named:
            words = [*places, *{name.partition(".")[0] for name in places}]
            raise mistake(f"{key}[{index}]", f"is nothing that a map can vary. {suggestion(word, words)}", text)
        if named <= free:
            raise mistake(f"{key}[{index}]", 'is "free" in reference.target, so there is nothing to move.', text)
        chosen |= named - free
    if not chosen:
        raise mistake(key, 'is empty. List what the map should follow, such as ["initial"].')
    initial, target, constants = (
        tuple(sorted(int(place) - first for place in chosen if first <= place < end))
        for first, end in ((0, size), (size, 2 * size), (2 * size + 1, len(known)))
    )
    return Variation(initial, target, 2 * size in chosen, constants)


def _aimed(setup: Setup) -> Vector:
    assert isinstance(setup.reference, Optimal)
    return np.isfinite(setup.reference.target).astype(float)
