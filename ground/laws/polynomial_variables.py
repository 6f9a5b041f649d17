"""A polynomial law's `vary`: from its words to variables, and back to names and units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.references.optimal import Optimal
from midcourse.ground.scenario.scenario import Scenario
from midcourse.ground.scenario.section import mistake, suggestion, tidy
from midcourse.ground.taylor.family import Variation
from midcourse.ground.units import TIME, Dimension


class Candidate(NamedTuple):
    """Something that a map can vary."""

    name: str
    dimension: Dimension
    offset: float


def candidates(scenario: Scenario) -> list[Candidate]:
    """The initial state, the target, the duration and the constants, as `Variation.places` counts them."""
    layout, offsets = scenario.model.layout, scenario.offsets
    found = [
        Candidate(f"{group}.{name}", layout.dimension(index), moves[index])
        for group, moves in (("initial", offsets.initial), ("target", offsets.target * _aimed(scenario)))
        for index, name in enumerate(layout.states)
    ]
    found.append(Candidate("duration", TIME, offsets.duration))
    for name, constant in scenario.model.constants.items():
        found.append(Candidate(f"parameters.{name}", constant.dimension, offsets.parameters.get(name, 0.0)))
    return found


def read_variation(vary: Sequence[str] | None, scenario: Scenario, key: str) -> Variation:
    """The variables that `vary` lists. By default they are the initial state and all that has an offset."""
    known, size = candidates(scenario), len(scenario.model.layout.states)
    places = {each.name: place for place, each in enumerate(known)}
    free = set(size + np.flatnonzero(_aimed(scenario) == 0))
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


def _aimed(scenario: Scenario) -> Vector:
    assert isinstance(scenario.reference, Optimal)
    return np.isfinite(scenario.reference.target).astype(float)
