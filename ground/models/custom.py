"""A user's own model, typed into the scenario or passed as a Python function."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import casadi
from pydantic import ConfigDict

from midcourse.ground.inputs.expressions import parse_expression
from midcourse.ground.inputs.fields import Identifier, Number
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Context, Section, mistake, read_section, suggestion
from midcourse.ground.inputs.units import SUPERSCRIPTS
from midcourse.ground.models.engine import EXHAUST_SPEED, MASS
from midcourse.ground.models.model import Model, ModelSection, Parameter, Span, Symbols, symbols_for
from midcourse.ground.numerics.guards import with_guards
from midcourse.ground.numerics.symbolic import Expression, function_of

MOST = {"states": 64, "controls": 32, "parameters": 1000, "define": 1000}
MOST_OPERATIONS = 20_000


class _Names(Section):
    model_config = ConfigDict(extra="ignore")

    states: tuple[Identifier, ...]
    controls: tuple[Identifier, ...] = ()
    position: tuple[str, ...] = ()  # the states that are a position, for the results and for [failure]
    velocity: tuple[str, ...] = ()


class Custom(ModelSection, _Names):
    """`type = "custom"`. From Python, `rates` may be a function of (t, x, u, p), with p a mapping by name."""

    model_config = ConfigDict(extra="forbid")
    may_use_mass: ClassVar[bool] = True

    parameters: Mapping[Identifier, Number] = {}
    define: Mapping[Identifier, Any] = {}
    rates: Any

    @classmethod
    def read_layout(cls, raw: Mapping[str, Any], context: Context) -> Layout:
        names = read_section(_Names, raw, "model", context)
        if not names.states:
            raise mistake("model.states", "must name at least one state.")
        for key, chosen in (("position", names.position), ("velocity", names.velocity)):
            for name in chosen:
                if name not in names.states:
                    raise mistake(f"model.{key}", f"names {name}, which is no state. {suggestion(name, names.states)}")
        position, velocity = (tuple(map(names.states.index, chosen)) for chosen in (names.position, names.velocity))
        return Layout(names.states, names.controls, position, velocity)

    def build(self, layout: Layout, span: Span, path: str) -> Model:
        self._check_names(path, layout)
        constants = {name: Parameter(value) for name, value in self.parameters.items()}
        symbols = symbols_for(layout, len(constants))
        names = Model(layout, None, constants).names(symbols)
        for name, text in self.define.items():
            names[name] = parse_expression(text, names, f"{path}.define.{name}")
        if callable(self.rates):
            rates = self._traced(self.rates, symbols, f"{path}.rates")
        elif isinstance(self.rates, list | tuple):
            rates = [parse_expression(text, names, f"{path}.rates[{index}]") for index, text in enumerate(self.rates)]
        else:
            raise mistake(f"{path}.rates", "must be a list with an expression for each state.", self.rates)
        if len(rates) != layout.own_size:
            raise mistake(f"{path}.rates", f"has {len(rates)} entries for the {layout.own_size} states.")
        function = function_of(symbols, [casadi.vertcat(*rates)])
        if function.n_instructions() > MOST_OPERATIONS:
            raise mistake(f"{path}.rates", f"is over the limit of {MOST_OPERATIONS} operations.")
        definitions = {name: casadi.Function("f", list(symbols), [names[name]]) for name in self.define}
        return Model(layout, function, constants, definitions=definitions)

    def _check_names(self, path: str, layout: Layout) -> None:
        taken = {"t": "the time"} | dict.fromkeys((MASS, EXHAUST_SPEED) if layout.has_mass else (), "that of [engine]")
        for key, most in MOST.items():
            if len(getattr(self, key)) > most:
                raise mistake(f"{path}.{key}", f"has {len(getattr(self, key))} entries, over the limit of {most}.")
            for name in getattr(self, key):
                if name in taken:
                    raise mistake(f"{path}.{key}", f"names {name}, which is already {taken[name]}. Rename one.")
                taken[name] = f"in {path}.{key}"
        for name in taken:
            if (base := name.rstrip(SUPERSCRIPTS)) != name and base in taken:
                raise mistake(path, f"names {name}, which an expression would read as a power of {base}. Rename it.")

    def _traced(self, function: Callable[..., Any], symbols: Symbols, key: str) -> list[Expression]:
        named = {name: symbols.parameters[index] for index, name in enumerate(self.parameters)}
        result = function(symbols.time, symbols.state, symbols.control, named)
        column = result if isinstance(result, casadi.SX) else casadi.vertcat(*result)
        rates = casadi.vertsplit(casadi.vec(casadi.SX(column)))
        traced = casadi.Function("f", list(symbols), rates)
        steps = (step for step in range(traced.n_instructions()) if traced.instruction_id(step) == casadi.OP_CONST)
        if any(traced.instruction_constant(step) != traced.instruction_constant(step) for step in steps):
            raise mistake(key, "gives NaN. Its arguments are symbols, so use casadi.sin and the like, not math.sin.")
        return with_guards(list(rates))
