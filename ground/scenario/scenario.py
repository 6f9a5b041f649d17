"""A whole scenario: read, checked and in model units, but with nothing designed yet."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ConfigDict

from midcourse.c_kernels.errors import InputError
from midcourse.ground.analysis.section import Nonlinearity
from midcourse.ground.evaluators.law import LawSection
from midcourse.ground.inputs.fields import Duration, State, Time, read_quantity
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import (
    Context,
    KeyMistake,
    Section,
    mistake,
    naming,
    read_section,
    suggestion,
    tidy,
    tidy_keys,
)
from midcourse.ground.mission.campaign import Simulation
from midcourse.ground.mission.errors import Errors, Failure, Faults
from midcourse.ground.mission.requirements import LARGEST_BURN, Requirements, read_requirements
from midcourse.ground.mission.schedule import ScheduleSection
from midcourse.ground.mission.setup import Offsets, Setup
from midcourse.ground.mission.uncertain import MOST_UNCERTAIN_STATES, UncertainSection
from midcourse.ground.models.clearance import check_start
from midcourse.ground.models.engine import EXHAUST_SPEED
from midcourse.ground.models.model import Model, ModelSection, Span
from midcourse.ground.models.powering import built_model, read_engine
from midcourse.ground.models.uncertain import PARAMETER, UncertainState
from midcourse.ground.numerics.matrices import padded
from midcourse.ground.outputs.constraints import read_constraints
from midcourse.ground.outputs.outputs import combine_outputs
from midcourse.ground.outputs.sections import END, LEAST, MOST, EventSection, OutputSection
from midcourse.ground.references.reference import ReferenceSection
from midcourse.ground.scenario import registry
from midcourse.ground.scenario.registry import section_type
from midcourse.ground.scenario.usage import NAME_TABLES, entry, unused, used_by_model, used_by_truth
from midcourse.ground.sensors.sensor import SensorSection

FORMAT = 1
MOST_NAMED_SECTIONS = 64
_FIXED_IN_TRUTH = ("type", "states", "controls", "position", "velocity", "length_unit", "time_unit")
_SI_RESULTS = ("position_miss_m", "velocity_miss_m_s", "delta_v_m_s", "propellant_kg")
_RESULTS = (*(Requirements.model_fields.keys() - {LARGEST_BURN}), *_SI_RESULTS)  # no output's names

S = TypeVar("S", bound=Section)
Tables = Mapping[str, Any]


class _File(Section):
    format: int = FORMAT
    name: str | None = None
    description: str = ""
    model: Tables
    truth: Tables | None = None
    engine: Tables | None = None
    reference: Tables
    offsets: Tables = {}
    schedule: Tables | None = None
    errors: Tables = {}
    faults: Tables = {}
    failure: Tables = {}
    uncertain: Tables = {}
    sensor: Tables = {}
    event: Tables = {}
    output: Tables = {}
    constraints: Tables = {}
    law: Tables = {}
    nonlinearity: Tables = {}
    simulation: Tables = {}
    requirements: Tables = {}


class _Period(Section):
    model_config = ConfigDict(extra="ignore")

    period: Duration | None = None


class OffsetsSection(Section):
    """`[offsets]`."""

    initial: State | None = None
    target: State | None = None
    duration: Time = 0.0
    parameters: Tables = {}


@dataclass(frozen=True, eq=False)
class Scenario(Setup):
    """A mission as its author described it."""

    description: str
    tables: Tables  # as they were given
    context: Context
    laws: Mapping[str, LawSection]
    nonlinearity: Nonlinearity | None


def read_scenario(tables: Tables, source: str, folder: Path) -> Scenario:
    """Check a scenario's tables. Paths in them are relative to `folder`."""
    with naming(source):
        _check_format(tables)
        context = Context(Layout((), ()), folder=folder)
        file = read_section(_File, tables, "", context)
        model_type = section_type(ModelSection, registry.MODELS, file.model, "model")
        context = replace(context, layout=model_type.read_layout(_tidied(file.model, "model"), context))
        engine, layout = (None, context.layout) if file.engine is None else read_engine(file.engine, context)
        context = replace(context, layout=layout)
        context = replace(context, period=read_section(_Period, file.reference, "reference", context).period)
        model_section = read_section(model_type, file.model, "model", context)
        reference_type = section_type(ReferenceSection, registry.REFERENCES, file.reference, "reference")
        reference = read_section(reference_type, file.reference, "reference", context)
        offsets = read_section(OffsetsSection, file.offsets, "offsets", context)
        schedule = None if file.schedule is None else read_section(ScheduleSection, file.schedule, "schedule", context)
        sensors = _sensors(file.sensor, context)
        span = replace(reference.span(), sights=tuple(name for each in sensors.values() for name in each.sights))
        span = replace(span, duration=span.duration + max(offsets.duration, 0.0) + (schedule.tick if schedule else 0.0))
        model = built_model(model_section, context.layout, span, "model", engine)
        outputs = _keyed(OutputSection, file.output, "output", _RESULTS, context)
        context = replace(context, outputs={name: each.unit.dimension for name, each in outputs.items()})
        scenario = Scenario(
            name=file.name or Path(source).stem,
            description=file.description,
            source=source,
            tables=tables,
            context=context,
            model=model,
            truth=_truth(model_type, file, model, span, context) if file.truth else model,
            reference=reference,
            offsets=_offsets(offsets, model, context),
            schedule=schedule,
            errors=_errors(file.errors, reference, model, context),
            faults=read_section(Faults, file.faults, "faults", context),
            failure=read_section(Failure, file.failure, "failure", context),
            sensors=sensors,
            uncertain=_uncertain(file.uncertain, model, sensors, context),
            laws=_laws(file.law, context),
            nonlinearity=_nonlinearity(file.nonlinearity, context),
            simulation=read_section(Simulation, file.simulation, "simulation", context),
            requirements=read_requirements(file.requirements, context),
            outputs=outputs,
            events=_keyed(EventSection, file.event, "event", (END, LEAST, MOST), context),
            constraints=read_constraints(file.constraints, outputs, context),
        )
        _check_outputs(scenario)
        _check_engine_and_constraints(scenario)
        _check_errors_fit_the_control(scenario)
        _check_changes_are_felt(scenario)
        _check_uncertain(scenario)
        _check_start_is_clear(scenario, span.duration)
        for name, law in scenario.laws.items():
            law.check(scenario, f"law.{name}")
        return scenario


def _check_format(tables: Tables) -> None:
    if not tables:
        raise InputError("the scenario is empty. Start from an example: midcourse new NAME --from nrho.")
    version = next((value for key, value in tables.items() if tidy(str(key)) == "format"), FORMAT)
    if str(version).strip() not in (f"{FORMAT}", f"{FORMAT}.0"):
        advice = " Upgrade midcourse." if isinstance(version, int) and version > FORMAT else ""
        raise mistake("format", f"is not one that this midcourse reads, which is {FORMAT}.{advice}", version)


def _tidied(raw: Tables, path: str) -> dict[str, Any]:
    try:
        return tidy_keys(raw)
    except KeyMistake as error:
        raise mistake(f"{path}.{error.key}", str(error)) from None


def _truth(kind: type[ModelSection], file: _File, model: Model, span: Span, context: Context) -> Model:
    merged = _tidied(file.model, "model")
    for key, value in _tidied(file.truth or {}, "truth").items():
        if key in _FIXED_IN_TRUTH and value != merged.get(key):
            raise mistake(
                f"truth.{key}", "must be the same as in [model], so that a state means the same in both.", value
            )
        old = merged.get(key)
        merged[key] = {**old, **value} if isinstance(old, Mapping) and isinstance(value, Mapping) else value
    truth = built_model(read_section(kind, merged, "truth", context), context.layout, span, "truth", model.engine)
    if (
        model.frame
        and truth.frame
        and (truth.frame.centre, truth.frame.epoch) != (model.frame.centre, model.frame.epoch)
    ):
        raise mistake("truth", "cannot change the centre or the epoch, to which every state refers.")
    return truth


def _offsets(section: OffsetsSection, model: Model, context: Context) -> Offsets:
    parameters = {}
    for name, value in section.parameters.items():
        key = f"offsets.parameters.{name}"
        if name not in model.constants:
            raise mistake(key, f"is not a parameter of the model. {suggestion(name, model.constants)}")
        try:
            parameters[name] = read_quantity(value, model.constants[name].dimension, context)
        except ValueError as error:
            raise mistake(key, str(error), value) from None
        if name == EXHAUST_SPEED and model.engine is not None and model.engine.exhaust_speed + parameters[name] <= 0:
            raise mistake(key, "is added to the engine's exhaust speed, which must stay above zero.", value)
    size = len(model.layout.states)
    initial, target = (
        np.zeros(size) if given is None else padded(given, size) for given in (section.initial, section.target)
    )
    return Offsets(initial, target, section.duration, parameters)


def _errors(tables: Tables, reference: ReferenceSection, model: Model, context: Context) -> Errors:
    """With the covariance of the reference's file in place of the word "file"."""
    raw = _tidied(tables, "errors")
    for key in ("initial", "knowledge"):
        if isinstance(raw.get(key), str) and tidy(raw[key]) == "file":
            raw[key] = {"covariance": reference.covariance(model, context, f"errors.{key}")}
    return read_section(Errors, raw, "errors", context)


def _named(tables: Tables, path: str) -> Iterator[tuple[str, Any]]:
    # These names become file names, so they hold no path and stay distinct where letter case is ignored.
    if len(tables) > MOST_NAMED_SECTIONS:
        raise mistake(path, f"has {len(tables)} sections, over the limit of {MOST_NAMED_SECTIONS}.")
    seen = set()
    for name, raw in tables.items():
        if not isinstance(raw, Mapping):
            raise mistake(f"{path}.{name}", f"must be a table. Give each its own name, as in [{path}.NAME].", raw)
        if not re.fullmatch(r"\w[\w -]{0,63}", name):
            raise mistake(f"{path}.{name[:64]}", "is not a usable name. Use up to 64 letters, digits, _ and -.")
        if name.casefold() in seen:
            raise mistake(f"{path}.{name}", "differs from another name only in letter case. Rename one.")
        seen.add(name.casefold())
        yield name, raw


def _keyed(kind: type[S], tables: Tables, path: str, taken: Collection[str], context: Context) -> dict[str, S]:
    """Sections whose names are used as keys and words elsewhere, where only their one spelling counts."""
    sections: dict[str, S] = {}
    for name, raw in _named(tables, path):
        if tidy(name) in (*taken, *map(tidy, sections)) or not name[0].isalpha():
            raise mistake(
                f"{path}.{name}", "needs another name: one that starts with a letter, and means nothing else."
            )
        sections[name] = read_section(kind, raw, f"{path}.{name}", context)
    return sections


def _check_outputs(scenario: Scenario) -> None:
    outputs = combine_outputs(scenario.outputs, scenario.events, scenario.model)
    for name, uses_control in zip(scenario.outputs, outputs.uses_control, strict=True):
        if uses_control and scenario.is_impulsive:
            advice = "depends on a control, which is zero between burns. The results list each burn's delta-v."
            raise mistake(f"output.{name}.value", advice, scenario.outputs[name].value)


def _check_engine_and_constraints(scenario: Scenario) -> None:
    if scenario.requirements.propellant is not None and scenario.model.engine is None:
        raise mistake("requirements.propellant", "needs an [engine]. Add one, or require delta_v.")
    if scenario.requirements.largest_burn is not None and not scenario.is_impulsive:
        advice = 'needs schedule.burns. For continuous control, require an output of it with at = "most".'
        raise mistake("requirements.largest_burn", advice)
    if scenario.constraints and scenario.reference.type != "optimal":
        advice = "To judge flights by such limits, use [requirements]."
        raise mistake("constraints", f'shape an optimum, so they need reference.type = "optimal". {advice}')


def _sensors(tables: Tables, context: Context) -> dict[str, SensorSection]:
    sensors = {}
    for name, raw in _named(tables, "sensor"):
        key = f"sensor.{name}"
        raw = {"type": registry.USUAL_SENSOR, **_tidied(raw, key)}
        sensors[name] = read_section(section_type(SensorSection, registry.SENSORS, raw, key), raw, key, context)
    return sensors


def _uncertain(
    tables: Tables, model: Model, sensors: Mapping[str, SensorSection], context: Context
) -> dict[str, tuple[UncertainState, ...]]:
    return {
        name: read_section(UncertainSection, raw, f"uncertain.{name}", context).states(name, model, sensors, context)
        for name, raw in _named(tables, "uncertain")
    }


def _check_uncertain(scenario: Scenario) -> None:
    states, layout = scenario.uncertain_states(), scenario.model.layout
    if len(states) > MOST_UNCERTAIN_STATES:
        raise mistake("uncertain", f"has {len(states)} values to draw, over the limit of {MOST_UNCERTAIN_STATES}.")
    for state in states:
        if state.name in layout.states:
            raise mistake(state.source, "has the name of a state. Rename it.")
        if state.kind == PARAMETER and state.owner not in scenario.truth.constants:
            raise mistake(state.source, f"would change nothing, as [truth] has no {state.owner}.")
        is_authors = state.kind == PARAMETER and layout.units is None
        if is_authors and state.owner not in (used := used_by_truth(scenario.tables, scenario.truth)):
            raise unused(state.source, state.owner, used)


def _laws(tables: Tables, context: Context) -> dict[str, LawSection]:
    return {
        name: read_section(section_type(LawSection, registry.LAWS, raw, f"law.{name}"), raw, f"law.{name}", context)
        for name, raw in _named(tables, "law")
    }


def _nonlinearity(tables: Tables, context: Context) -> Nonlinearity | None:
    return read_section(Nonlinearity, tables, "nonlinearity", context) if tables else None


def check_name_is_used(scenario: Scenario, key: str, name: str) -> None:
    """Refuse a change, at `key`, to a custom model's parameter or definition on which nothing depends."""
    used = used_by_model(scenario.tables, scenario.model) | used_by_truth(scenario.tables, scenario.truth)
    if name not in used:
        raise unused(key, name, used)


def _check_changes_are_felt(scenario: Scenario) -> None:
    if scenario.model.layout.units is not None:  # a built-in model has no name that is the author's
        return
    model, truth = entry(scenario.tables, "model"), entry(scenario.tables, "truth")
    used = used_by_truth(scenario.tables, scenario.truth) if truth else set()
    for table in NAME_TABLES:
        for name, value in entry(truth, table).items():
            if name not in used and value != entry(model, table).get(name):
                raise unused(f"truth.{table}.{name}", name, used)
    for name, offset in scenario.offsets.parameters.items():
        if offset:
            check_name_is_used(scenario, f"offsets.parameters.{name}", name)


def _check_start_is_clear(scenario: Scenario, duration: float) -> None:
    if (state := scenario.reference.given_start) is not None:
        state = scenario.model.starting(state)
        check_start(scenario.model, state, duration, "reference.state")
        key = "offsets.initial" if scenario.offsets.initial.any() else "reference.state"
        check_start(scenario.truth, state + scenario.offsets.initial, duration, key)


def _check_errors_fit_the_control(scenario: Scenario) -> None:
    if scenario.schedule is None:
        return
    continuous, execution = not scenario.is_impulsive, scenario.errors.execution
    if execution is not None and continuous != (execution.type == "white"):
        advice = (
            'describes impulses, but there is no schedule.burns. Add them, or use "white" and faults.thrust_scale.'
            if continuous
            else 'describes continuous thrust, but the flight makes burns. Use "thrusters", "gates" or "matrices".'
        )
        raise mistake("errors.execution.type", advice, execution.type)
    if continuous and scenario.faults.missed_burn:
        raise mistake("faults.missed_burn", "needs schedule.burns: under continuous control there is no burn to miss.")
    if (outage := scenario.faults.outage) is not None:
        if not continuous:
            raise mistake("faults.outage", "stops continuous thrust, but the flight makes burns. Use missed_burn.")
        if outage.rate * scenario.schedule.tick > 1:
            raise mistake("faults.outage.rate", "is over one outage in each schedule.tick. Is its unit right?")
