"""The random errors that enter a flight whatever a law commands."""

from collections.abc import Collection

import numpy as np

from midcourse.flight.arrays import Stack, Ticks, Vector
from midcourse.ground.mission.mission import Mission
from midcourse.ground.models.linearisation import Stretches
from midcourse.ground.models.uncertain import wander_density
from midcourse.ground.numerics.matrices import compressed


def noise_sources(mission: Mission) -> list[str]:
    """The names of the sources that `noise_roots` adds up."""
    wandering = dict.fromkeys(each.source for each in mission.model.uncertain if each.wanders)
    return ["process", "kicks", "execution", *wandering]


def noise_roots(
    mission: Mission, stretches: Stretches, burns: Ticks | None = None, sources: Collection[str] | None = None
) -> Stack:
    """A square root of the covariance that each stretch adds: by white noise, by Gauss-Markov processes, by kicks, and
    by the execution errors of those planned `burns` that it holds. `sources` picks some of those by name."""
    schedule, kicks, uncertain = mission.schedule, mission.setup.errors.kicks, mission.model.uncertain
    sources = noise_sources(mission) if sources is None else sources
    roots = stretches.process_roots(mission.process_density * ("process" in sources))
    edges = np.append(stretches.grid[stretches.firsts], stretches.grid[-1])

    def add(times: Vector, effects: Stack) -> None:
        for owner, effect in zip(np.searchsorted(edges, times, side="right") - 1, effects, strict=True):
            roots[owner] = compressed(np.hstack([roots[owner], effect]))

    def held(ticks: Ticks) -> Vector:
        times = ticks * schedule.tick
        return np.asarray(times[(times >= edges[0]) & (times < edges[-1])])

    if (density := wander_density(uncertain) * [each.source in sources for each in uncertain]).any():
        add(edges[:-1], stretches.wander_roots(density))
    if kicks is not None and "kicks" in sources and len(times := held(schedule.kicks)):
        add(times, stretches.responses(times) * kicks.size)
    if burns is not None and "execution" in sources and len(times := held(burns)):
        impulses, execution = mission.planned_at(times), mission.execution
        effects = stretches.to_end(times)[:, None] @ execution.effects(mission.linearisation.impulse_matrices(times))
        sizes = np.linalg.norm(impulses, axis=1, keepdims=True)
        factors = np.where(execution.fixed, 1 / np.where(sizes > 0, sizes, np.inf), 1.0)  # fixed ones take a direction
        add(times, (factors[:, :, None] * (effects @ impulses[:, None, :, None])[..., 0]).mT)
    return roots
