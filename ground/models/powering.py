"""`[engine]`, and the model that it gives a mass."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import casadi
from pydantic import PlainValidator, model_validator

from midcourse.ground.inputs import units
from midcourse.ground.inputs.fields import NOT_NEGATIVE, POSITIVE, Force, Mass, Speed
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Context, KeyMistake, Section, mistake, read_section, tidy
from midcourse.ground.inputs.units import SI, SPEED, TIME, to_model_units
from midcourse.ground.models.engine import EXHAUST_SPEED, MASS, Engine, mass_rate
from midcourse.ground.models.model import Model, ModelSection, Parameter, Span, symbols_for
from midcourse.ground.numerics.symbolic import function_of

STANDARD_GRAVITY = 9.80665  # m/s²


def _seconds(value: object) -> float:
    """A specific impulse is in seconds whatever the model's units, so a bare number is clear."""
    is_bare = units.dimension_of(value) is None
    if is_bare and isinstance(value, str) and value.strip().lower().endswith("nd"):
        raise ValueError('is in seconds, and has no model unit. Write it like "300 s".')
    return to_model_units(value, TIME, None if is_bare else SI)


class EngineSection(Section):
    """`[engine]`."""

    mass: Annotated[Mass, POSITIVE]
    thrust: Annotated[Force, POSITIVE]
    isp: Annotated[float, PlainValidator(_seconds), POSITIVE] | None = None
    exhaust_speed: Annotated[Speed, POSITIVE] | None = None
    least_thrust: Annotated[Force, NOT_NEGATIVE] = 0.0
    dry_mass: Annotated[Mass, NOT_NEGATIVE] = 0.0

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.isp is None and self.exhaust_speed is None:
            raise KeyMistake("isp", "is missing. Add it, or exhaust_speed.")
        if self.isp is not None and self.exhaust_speed is not None:
            raise KeyMistake("exhaust_speed", "cannot stand beside engine.isp. Remove one.")
        if self.least_thrust > self.thrust:
            raise KeyMistake("least_thrust", "must not be above engine.thrust.")
        if self.dry_mass >= self.mass:
            raise KeyMistake("dry_mass", "must be below engine.mass, which includes the propellant.")
        return self

    def engine(self, layout: Layout) -> Engine:
        """A custom model that gives `isp` is taken to work in metres and seconds."""
        from_isp = (self.isp or 0.0) * STANDARD_GRAVITY / (layout.units or SI).si(SPEED)
        return Engine(self.mass, self.thrust, self.exhaust_speed or from_isp, self.least_thrust, self.dry_mass)


def read_engine(raw: Mapping[str, Any], context: Context) -> tuple[Engine, Layout]:
    """The engine, and the layout in whose units it is: a built-in model's unit of mass is the first mass."""
    layout = context.layout
    if not layout.controls:
        raise mistake("engine", "needs a model whose controls are accelerations. Name them in model.controls.")
    if layout.units is not None:
        given = next((value for key, value in raw.items() if tidy(str(key)) == MASS), None)
        if isinstance(given, str) and given.strip().lower().endswith("nd"):
            raise mistake("engine.mass", "defines the model's unit of mass, so it cannot be given in it.", given)
        kilograms = read_section(_FirstMass, raw, "engine", context).mass
        layout = replace(layout, units=replace(layout.units, mass_kg=kilograms))
    return read_section(EngineSection, raw, "engine", replace(context, layout=layout)).engine(layout), layout


class _FirstMass(Section, extra="ignore"):
    mass: Annotated[Mass, POSITIVE]


def built_model(section: ModelSection, layout: Layout, span: Span, path: str, engine: Engine | None) -> Model:
    """The section's model. An engine adds the state `mass`, and the constant `exhaust_speed`."""
    if engine is None:
        return section.build(layout, span, path)
    whole = replace(layout, states=(*layout.states, MASS), has_mass=True)
    model = section.build(whole if section.may_use_mass else layout, span, path)
    count = len(model.constants)
    time, state, control, parameters = symbols = symbols_for(whole, model.rates.nnz_in(3) + 1)
    without_speed = casadi.vertcat(parameters[:count, 0], parameters[count + 1 :, 0])
    inner = time, state[: len(model.layout.states)], control, without_speed
    burning = mass_rate(state[-1], control, parameters[count])
    return replace(
        model,
        layout=whole,
        rates=function_of(symbols, [casadi.vertcat(model.rates(*inner), burning)]),
        constants={**model.constants, EXHAUST_SPEED: Parameter(engine.exhaust_speed, SPEED)},
        definitions=model.definitions_over(symbols, inner),
        engine=engine,
    )


def at_first_mass(model: Model) -> Model:
    """The model's motion alone, as it is before any propellant is burnt."""
    if model.engine is None:
        return model
    layout, engine = model.layout.own, model.engine
    constants = {name: each for name, each in model.constants.items() if name != EXHAUST_SPEED}
    time, state, control, parameters = symbols = symbols_for(layout, model.rates.nnz_in(3) - 1)
    with_speed = casadi.vertcat(parameters[: len(constants), 0], engine.exhaust_speed, parameters[len(constants) :, 0])
    whole = time, casadi.vertcat(state, engine.mass), control, with_speed
    return replace(
        model,
        layout=layout,
        rates=function_of(symbols, [model.rates(*whole)[: layout.own_size]]),
        constants=constants,
        definitions=model.definitions_over(symbols, whole),
        engine=None,
    )
