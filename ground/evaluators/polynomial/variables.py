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
from midcourse.ground.models.model import Model
from midcourse.ground.models.uncertain import SENSOR
from midcourse.ground.numerics.matrices import padded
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
    model, layout, offsets = setup.model, setup.model.layout, setup.offsets
    starts = ["initial"] * layout.own_size + ["uncertain"] * len(model.uncertain)
    found = [
        Candidate(f"{groups[index]}.{name}", layout.dimension(index), moves[index])
        for groups, moves in ((starts, offsets.initial), (["target"] * len(starts), offsets.target * _aimed(setup)))
        for index, name in enumerate(layout.states)
    ]
    found.append(Candidate("duration", TIME, offsets.duration))
    for name in model.own_constants:
        found.append(
            Candidate(f"parameters.{name}", model.constants[name].dimension, offsets.parameters.get(name, 0.0))
        )
    return found


def followed_states(model: Model, considered: int) -> list[int]:
    """Those that a map can follow: the model's own, and the uncertain ones that are estimated and that move it."""
    estimated = enumerate(model.uncertain[: len(model.uncertain) - considered], model.layout.own_size)
    return [*range(model.layout.own_size), *(place for place, each in estimated if each.kind != SENSOR)]


def read_variation(vary: Sequence[str] | None, setup: Setup, key: str, considered: int = 0) -> Variation:
    """The variables that `vary` lists. By default they are the initial state, the uncertain quantities that are
    estimated, and all that has an offset."""
    known, size, followed = candidates(setup), len(setup.model.layout.states), followed_states(setup.model, considered)
    places = {each.name: place for place, each in enumerate(known) if place >= size or place in followed}
    free = set(size + np.flatnonzero(_aimed(setup) == 0))
    chosen = (
        set() if vary is not None else {place for place, each in enumerate(known) if each.offset or place in followed}
    )
    for index, text in enumerate(vary or ()):
        group, dot, member = text.partition(".")
        word = tidy(group) + dot + member.strip()
        named = {place for name, place in places.items() if f"{name}.".startswith(f"{word}.")}
        if not named and tidy(group) == "uncertain":
            advice = "names no quantity that this law estimates, and that acts on the motion."
            raise mistake(f"{key}[{index}]", advice, text)
        if not named:
            words = [*places, *{name.partition(".")[0] for name in places}]
            raise mistake(f"{key}[{index}]", f"is nothing that a map can vary. {suggestion(word, words)}", text)
        if named <= free:
            raise mistake(f"{key}[{index}]", 'is "free" in reference.target, so there is nothing to move.', text)
        chosen |= _with_estimates(named - free, known, setup.model, followed)
    if not chosen:
        raise mistake(key, 'is empty. List what the map should follow, such as ["initial"].')
    initial, target, constants = (
        tuple(sorted(int(place) - first for place in chosen if first <= place < end))
        for first, end in ((0, size), (size, 2 * size), (2 * size + 1, len(known)))
    )
    return Variation(initial, target, 2 * size in chosen, constants)


def _with_estimates(named: set[int], known: list[Candidate], model: Model, followed: list[int]) -> set[int]:
    """A parameter that is estimated varies by its estimate, and as a constant only if it has an offset too."""
    estimates = {
        place: f"{each.kind}.{each.owner}"
        for place, each in enumerate(model.uncertain, model.layout.own_size)
        if place in followed
    }
    names = {known[place].name for place in named}
    constants = {place for place in named if known[place].offset or known[place].name not in estimates.values()}
    return constants | {place for place, name in estimates.items() if name in names}


def _aimed(setup: Setup) -> Vector:
    assert isinstance(setup.reference, Optimal)
    return padded(np.isfinite(setup.reference.target).astype(float), len(setup.offsets.target))
