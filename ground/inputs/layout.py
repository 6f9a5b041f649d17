"""What a model's numbers mean, which is all that reading the rest of a scenario needs of it."""

from dataclasses import dataclass, replace

from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.units import LENGTH, MASS, RATIO, SPEED, TIME, Dimension, Units


@dataclass(frozen=True)
class Layout:
    """The names of the states and controls, and their units."""

    states: tuple[str, ...]
    controls: tuple[str, ...]
    position: tuple[int, ...] = ()  # which states are a position; none if the model does not say
    velocity: tuple[int, ...] = ()
    units: Units | None = None  # None for a custom model, which works in its author's units
    axes: str = "those of the model's author"  # for people
    uncertain: tuple[Dimension, ...] = ()  # of the last states, which stand for uncertain quantities
    has_mass: bool = False  # whether an engine's mass stands between the model's own states and those

    @property
    def own_size(self) -> int:
        """How many states the model has of its own. They come first, and are all that a fix or a miss covers."""
        return self.plain_size - self.has_mass

    @property
    def plain_size(self) -> int:
        """How many come before the uncertain ones: its own, and any mass."""
        return len(self.states) - len(self.uncertain)

    @property
    def mass(self) -> int | None:
        """Which state is the mass, if there is an engine."""
        return self.own_size if self.has_mass else None

    @property
    def own(self) -> "Layout":
        """The layout of its own states alone."""
        return replace(self, states=self.states[: self.own_size], uncertain=(), has_mass=False)

    @property
    def distance_axes(self) -> list[int]:
        """The states whose norm is a distance: the position, or all its own if the model names none."""
        return list(self.position or range(self.own_size))

    def dimension(self, state: int) -> Dimension:
        """The dimension of one state."""
        if state >= self.plain_size:
            return self.uncertain[state - self.plain_size]
        if state == self.mass:
            return MASS
        return LENGTH if state in self.position else SPEED if state in self.velocity else RATIO

    def shared(self, sizes: Vector) -> Vector:
        """A size for each state, made alike within the position and within the velocity of a built-in model."""
        sizes = sizes.copy()
        for axes in (list(self.position), list(self.velocity)) if self.units else ():
            sizes[axes] = sizes[axes].max()
        return sizes

    def how_heavy(self, mass: float) -> str:
        """A mass, written for a message."""
        return f"{mass:.6g}" if self.units is None else f"{mass * self.units.mass_kg:.6g} kg"

    def when(self, time: float) -> str:
        """A time of flight, written for a message."""
        if self.units is None:
            return f"{time:.6g}"
        seconds = time * self.units.si(TIME)
        size, name = next((unit for unit in ((86400, "day"), (3600, "h")) if abs(seconds) >= 2 * unit[0]), (1, "s"))
        return f"{seconds / size:.6g} {name}"
