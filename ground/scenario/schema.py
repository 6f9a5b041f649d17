"""A JSON Schema of scenarios, for editors. It has each section's keys and keywords; `load` checks all the rest."""

from collections.abc import Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from midcourse.ground.analysis.section import Nonlinearity
from midcourse.ground.inputs.section import Section
from midcourse.ground.mission.campaign import Simulation
from midcourse.ground.mission.errors import Errors, Failure, Faults
from midcourse.ground.mission.requirements import OutputRequirement, Requirements
from midcourse.ground.mission.schedule import ScheduleSection
from midcourse.ground.mission.uncertain import UncertainSection
from midcourse.ground.models.powering import EngineSection
from midcourse.ground.outputs.constraints import ConstraintSection
from midcourse.ground.outputs.sections import EventSection, OutputSection
from midcourse.ground.scenario import registry
from midcourse.ground.scenario.scenario import FORMAT, OffsetsSection

_PLAIN: Mapping[str, type[Section]] = {
    "engine": EngineSection,
    "offsets": OffsetsSection,
    "schedule": ScheduleSection,
    "errors": Errors,
    "faults": Faults,
    "failure": Failure,
    "nonlinearity": Nonlinearity,
    "simulation": Simulation,
    "requirements": Requirements,
}
_NAMED: Mapping[str, type[Section]] = {
    "uncertain": UncertainSection,
    "event": EventSection,
    "output": OutputSection,
    "constraints": ConstraintSection,
}
_TYPED = {"model": registry.MODELS, "reference": registry.REFERENCES, "sensor": registry.SENSORS, "law": registry.LAWS}


class _AsWritten(GenerateJsonSchema):
    """Describes what a file holds, and not what that is read into."""

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> JsonSchemaValue:
        return {}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])  # TOML has no null

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        default = schema.get("default")
        shown = {"default": default} if isinstance(default, bool | int | float | str) else {}
        return self.generate_inner(schema["schema"]) | shown

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        table = super().model_schema(schema)
        table.pop("title", None)
        table["properties"].pop("whole", None)
        if any(name != "_known_keys" for name in _readers_of(schema["cls"])):
            del table["type"]  # something shorter may stand in the table's place
        return table


def _readers_of(kind: Any) -> list[str]:
    return [name for name, each in kind.__pydantic_decorators__.model_validators.items() if each.info.mode == "before"]


def scenario_schema() -> dict[str, Any]:
    """In draft 7, which is the one that TOML editors know."""
    typed = {key: {name: registry.section_named(table[name]) for name in table} for key, table in _TYPED.items()}
    kinds: list[Any] = [*_PLAIN.values(), *_NAMED.values(), OutputRequirement]
    kinds += [kind for table in typed.values() for kind in table.values()]
    found, whole = models_json_schema(
        [(each, "validation") for each in kinds], ref_template="#/definitions/{model}", schema_generator=_AsWritten
    )
    links, definitions = {kind: link for (kind, _), link in found.items()}, whole["$defs"]
    definitions[Requirements.__name__]["additionalProperties"] = links[OutputRequirement]
    definitions[typed["sensor"][registry.USUAL_SENSOR].__name__]["required"].remove("type")
    by_type = {key: {name: links[kind] for name, kind in table.items()} for key, table in typed.items()}
    model_keys = {key: {} for kind in typed["model"].values() for key in kind.model_fields}  # type: ignore[var-annotated]
    sections = {
        "format": {"const": FORMAT},
        "name": {"type": "string"},
        "description": {"type": "string"},
        "model": _one_of(by_type["model"]),
        "truth": {"type": "object", "properties": model_keys, "additionalProperties": False},
        "reference": _one_of(by_type["reference"]),
        "sensor": _each(_one_of(by_type["sensor"], registry.USUAL_SENSOR)),
        "law": _each(_one_of(by_type["law"])),
        **{key: links[kind] for key, kind in _PLAIN.items()},
        **{key: _each(links[kind]) for key, kind in _NAMED.items()},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "midcourse scenario",
        "type": "object",
        "properties": sections,
        "required": ["model", "reference"],
        "additionalProperties": False,
        "definitions": definitions,
    }


def _each(section: JsonSchemaValue) -> JsonSchemaValue:
    return {"type": "object", "additionalProperties": section}


def _one_of(sections: Mapping[str, JsonSchemaValue], usual: str | None = None) -> JsonSchemaValue:
    """The section that its `type` names."""
    cases = [
        {"if": {"properties": {"type": {"const": name}}, "required": ["type"] * (name != usual)}, "then": section}
        for name, section in sections.items()
    ]
    own = {"type": {"enum": list(sections)}}
    return {"type": "object", "properties": own, "required": ["type"] * (usual is None), "allOf": cases}
