"""How far trials may stray from a path before any of them could come near a failure distance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.models.linearisation import Linearisation, Stretches
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.grids import subdivided

_PARTS = 8  # of each piece of the linearisation, between which a distance is taken to change smoothly
_LARGEST_TURN = 0.05  # radians, as seen from the origin, from one time to the next


@dataclass(frozen=True, eq=False)
class Tube:
    """A coast, and the linear motion of deviations from it, at times so close that no pass falls between two."""

    along: Linearisation
    times: Vector

    @cached_property
    def stretches(self) -> Stretches:
        """From each time to the next."""
        return self.along.cut(self.times)

    @cached_property
    def transitions(self) -> Stack:
        """From the start to each time."""
        transitions = [np.eye(self.along.states.width)]
        for transition in self.stretches.transitions:
            transitions.append(transition @ transitions[-1])
        return np.array(transitions)

    def clear_radius(self, axes: Matrix, nearest: float, farthest: float) -> float:
        """The largest multiple of the ellipsoid with these axes from which every flight stays between the distances."""
        distance_axes = self.along.model.layout.distance_axes
        places = self.along.states(self.times)[:, distance_axes]
        distances = np.linalg.norm(places, axis=1)
        if (nearest > 0 and distances.min() <= nearest) or distances.max() >= farthest:
            return 0.0
        moves = self.transitions[:, distance_axes] @ axes
        outward = places / np.where(distances > 0, distances, 1.0)[:, None]
        radial, largest = np.linalg.norm(outward[:, None] @ moves, axis=(1, 2)), np.linalg.norm(moves, axis=(1, 2))
        radii = [np.inf]
        with np.errstate(divide="ignore"):
            if nearest > 0:  # beyond the plane that touches the inner sphere
                radii.append(((distances - nearest) / radial).min())
            if farthest < np.inf:  # the root of (largest·radius)² + 2·distance·radial·radius = room
                room, slope = farthest**2 - distances**2, distances * radial
                radii.append((room / (slope + np.sqrt(slope**2 + largest**2 * room))).min())
        return float(min(radii))


def tube_along(model: Model, state: Vector, start: float, end: float, nearest: float) -> Tube:
    """The tube about the coast from `state`. It follows a pass of the origin closely, down to `nearest`."""
    path = model.fly(state, start, end)
    axes, along = model.layout.distance_axes, Linearisation(model, path)
    times = subdivided(along.knots, _PARTS)
    while nearest > 0:
        places = path(times)[:, axes]
        distances = np.linalg.norm(places, axis=1)
        turns = np.linalg.norm(np.diff(places, axis=0), axis=1) / np.maximum(distances[:-1], nearest)
        finer = np.union1d(times, (times[:-1] + times[1:])[turns > _LARGEST_TURN] / 2)
        if len(finer) == len(times):
            break
        times = finer
    return Tube(along, times)
