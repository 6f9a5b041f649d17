"""All of a scenario's outputs and events, as expressions over one model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.expressions import parse_expression
from midcourse.ground.inputs.section import mistake, named_among, suggestion
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import Expression, Function, function_of
from midcourse.ground.outputs.quantities import names_for
from midcourse.ground.outputs.sections import DIRECTIONS, END, LEAST, MOST, EventSection, OutputSection
from midcourse.ground.outputs.symbols import FlightSymbols, Observer


@dataclass(frozen=True, eq=False)
class Outputs:
    """The outputs, and the events that they or the flight's end need. Both are numbered in their order here."""

    model: Model
    sections: Mapping[str, OutputSection]
    events: Mapping[str, EventSection]
    function: Function  # from `FlightSymbols.arguments` to each output's value, and to each event's

    def __len__(self) -> int:
        return len(self.sections)

    def expressions(self) -> tuple[FlightSymbols, Expression, Expression]:
        """Fresh symbols, with the column of the outputs' values and that of the events'."""
        symbols = FlightSymbols(self.model)
        values, events = self.function.call(symbols.arguments)
        return symbols, values, events

    @cached_property
    def values(self) -> Observer:
        """Gives one result: the value of each output, and then of each event."""
        symbols, *columns = self.expressions()
        return symbols.observer(casadi.vertcat(*columns))

    @cached_property
    def slopes(self) -> Observer:
        """Gives their Jacobian by the state, and their rates of change."""
        symbols, *columns = self.expressions()
        return symbols.observer(symbols.by_state(casadi.vertcat(*columns)), symbols.rate(casadi.vertcat(*columns)))

    @cached_property
    def uses_control(self) -> list[bool]:
        """For each output, whether its value depends on a control."""
        symbols, values, _ = self.expressions()
        return [bool(casadi.depends_on(values[index], symbols.own.control)) for index in range(len(self))]

    @cached_property
    def uses_mass(self) -> list[bool]:
        """For each output, whether its value depends on an engine's mass."""
        (symbols, values, _), mass = self.expressions(), self.model.layout.mass
        return [mass is not None and casadi.depends_on(values[at], symbols.own.state[mass]) for at in range(len(self))]

    @property
    def levels(self) -> Vector:
        """The value that each event happens at."""
        return np.array([event.equals for event in self.events.values()], dtype=float)

    @property
    def directions(self) -> list[int]:
        """Of each event: 1 for rising, -1 for falling, and 0 for either."""
        return [DIRECTIONS[event.direction] for event in self.events.values()]

    @property
    def endings(self) -> list[int]:
        """The events that end a flight."""
        return [index for index, event in enumerate(self.events.values()) if event.ends]

    def event_of(self, name: str) -> int | None:
        """The event at which an output is taken, if it is."""
        event = self.sections[name].event
        return None if event is None else list(self.events).index(str(named_among(event, self.events)))

    def index(self, name: str) -> int:
        """An output's number."""
        return list(self.sections).index(name)

    def has_passed_an_end(self, start: float, first: Vector, end: float, second: Vector) -> bool:
        """Whether the two ends of a coast's step show that an event which ends the flight lies between them."""
        (values,) = self.values(np.array([start, end]), np.array([first, second]))
        before, after = np.sign(values[:, len(self) :] - self.levels)
        return any(before[at] != after[at] and self.directions[at] in (0, after[at]) for at in self.endings)


def combine_outputs(sections: Mapping[str, OutputSection], events: Mapping[str, EventSection], model: Model) -> Outputs:
    """The outputs and events, with their expressions over that model."""
    symbols = FlightSymbols(model)

    def parsed(text: object, section: OutputSection | EventSection, key: str, field: str) -> Expression:
        return parse_expression(text, names_for(symbols, section.about, section.system, key), f"{key}.{field}")

    values = [parsed(each.value, each, f"output.{name}", "value") for name, each in sections.items()]
    watched = {name: parsed(each.when, each, f"event.{name}", "when") for name, each in events.items()}
    for name, expression in watched.items():
        if casadi.depends_on(expression, symbols.own.control):
            raise mistake(f"event.{name}.when", "depends on a control. An event sees only the state and the time.")
    used = {_event_named(name, each.event, events) for name, each in sections.items() if each.event}
    needed = {name: each for name, each in events.items() if each.ends or name in used}
    columns = (casadi.vertcat(casadi.SX(0, 1), *each) for each in (values, [watched[name] for name in needed]))
    return Outputs(model, sections, needed, function_of(symbols.arguments, list(columns)))


def _event_named(output: str, word: str, events: Mapping[str, EventSection]) -> str:
    if (name := named_among(word, events)) is None:
        advice = suggestion(word, [END, LEAST, MOST, *events])
        raise mistake(f"output.{output}.at", f"is no time, and no [event] has that name. {advice}", word)
    return name
