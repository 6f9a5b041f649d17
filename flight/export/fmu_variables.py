"""An FMU's variables, and the modelDescription.xml that lists them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from midcourse.flight.table import Table

TOOL = "midcourse"
READING_GROUPS = ("has_reading", "reading", "reading_age", "reading_due")  # empty without a sensor


@dataclass(frozen=True)
class Unit:
    """An SI unit."""

    name: str
    powers: Mapping[str, int]  # of FMI's base units, such as "m", "s" and "rad"
    size: float  # one model unit, in this one


Units = Mapping[str, Sequence[Unit | None]]  # for the "states", "controls" and "readings"; None leaves model units


@dataclass(frozen=True)
class Variable:
    """One scalar. Its value reference is its place in the list of them all."""

    group: str  # the C knows where each group starts, as MC_FMU_GROUP
    member: str | None  # which state, control or reading
    type: str
    causality: str
    description: str
    unit: Unit | None = None

    @property
    def name(self) -> str:
        """What an importer shows."""
        return self.group if self.member is None else f"{self.group}.{self.member}"


def tick_length(table: Table) -> float:
    """In seconds, or in the time of a model without units. A tick of "0.1 s" is 0.1 again, not a neighbour of it."""
    return float(f"{table.tick * (table.time_s or 1.0):.15g}")


def fmu_variables(table: Table, units: Units) -> list[Variable]:
    """Every variable, in the order of an importer's ports."""
    second = Unit("s", {"s": 1}, table.time_s) if table.time_s else None

    def values(kind: str, group: str, causality: str, description: str) -> list[Variable]:
        members = zip(table.names[kind], units[kind], strict=True)
        return [Variable(group, name, "Float64", causality, description, unit) for name, unit in members]

    def readings(group: str, type: str, causality: str, description: str, unit: Unit | None = None) -> list[Variable]:
        return [Variable(group, name, type, causality, description, unit) for name in table.names["readings"]]

    if table.continuous:
        commands = values("controls", "control", "output", "The control to hold until it changes")
    else:
        commands = [
            Variable("has_delivered", None, "Boolean", "input", "True while delivered holds a new measurement"),
            *values("controls", "delivered", "input", "The impulse that the last burn really gave"),
            *values("controls", "impulse", "output", "The impulse to deliver now; it lasts one communication step"),
            *values("controls", "total_impulse", "output", "The sum of all impulses so far"),
        ]
    return [
        Variable("time", None, "Float64", "independent", "Tick 0 is at the start time", second),
        Variable("model_units", None, "Boolean", "parameter", "Puts every input and output in model units, not in SI"),
        Variable("off_schedule", None, "Boolean", "parameter", "Takes a measurement at any time, even with no age"),
        Variable("has_fix", None, "Boolean", "input", "True while fix holds a new measurement"),
        *values("states", "fix", "input", "A measurement of the whole state, before any impulse")[
            : table.code.fix_size
        ],
        Variable("fix_age", None, "Float64", "input", "How long before now the fix was taken", second),
        *readings("has_reading", "Boolean", "input", "True while the reading holds a new measurement"),
        *values("readings", "reading", "input", "A sensor's value"),
        *readings("reading_age", "Float64", "input", "How long before now the reading was taken", second),
        *commands,
        Variable("status", None, "UInt32", "output", "The flags of mc_io.h raised since the last communication point"),
        Variable("fix_due", None, "Boolean", "output", "True when the table's schedule has a fix"),
        *readings("reading_due", "Boolean", "output", "True when the table's schedule has the reading"),
        Variable("has_estimate", None, "Boolean", "output", "False while estimate and sigma are zero for want of one"),
        *values("states", "estimate", "output", "The estimate on the latest tick, after any impulse"),
        *values("states", "sigma", "output", "Its standard deviation; zero without a filter"),
    ]


def model_description(table: Table, variables: Sequence[Variable], frame: str, identifier: str, token: str) -> bytes:
    """The file modelDescription.xml."""
    labels, tick = table.labels, tick_length(table)
    root = _element(
        None,
        "fmiModelDescription",
        fmiVersion="3.0",
        modelName=identifier,
        instantiationToken=token,
        description=f"Guidance for {labels['scenario']}, law {labels['law']}. {frame}",
        generationTool=TOOL,
        variableNamingConvention="flat",
    )
    abilities = (
        "canGetAndSetFMUState",
        "canSerializeFMUState",
        "canHandleVariableCommunicationStepSize",
        "hasEventMode",
        "mightReturnEarlyFromDoStep",
    )
    _element(root, "CoSimulation", modelIdentifier=identifier, **dict.fromkeys(abilities, "true"))
    if used := {variable.unit.name: variable.unit for variable in variables if variable.unit}:
        definitions = _element(root, "UnitDefinitions")
        for name, unit in used.items():
            powers = {base: str(power) for base, power in unit.powers.items() if power}
            _element(_element(definitions, "Unit", name=name), "BaseUnit", **powers)
    _element(_element(root, "LogCategories"), "Category", name="logStatusError")
    _element(root, "DefaultExperiment", startTime="0", stopTime=repr(table.final_tick * tick), stepSize=repr(tick))
    _list_variables(_element(root, "ModelVariables"), variables)
    _list_dependencies(_element(root, "ModelStructure"), variables)
    return _document(root)


def build_description(identifier: str, source: str) -> bytes:
    """The file buildDescription.xml, for an FMU with one file to compile."""
    root = _element(None, "fmiBuildDescription", fmiVersion="3.0")
    files = _element(_element(root, "BuildConfiguration", modelIdentifier=identifier), "SourceFileSet", language="C99")
    _element(files, "SourceFile", name=source)
    advice = "Define it for a shared library, whose functions have no prefix, and not for static linking"
    _element(
        files,
        "PreprocessorDefinition",
        name="FMI3_OVERRIDE_FUNCTION_PREFIX",
        value="1",
        optional="true",
        description=advice,
    )
    return _document(root)


def _list_variables(parent: ElementTree.Element, variables: Sequence[Variable]) -> None:
    for reference, variable in enumerate(variables):
        attributes = {"name": variable.name, "valueReference": str(reference), "causality": variable.causality}
        if variable.causality == "parameter":
            attributes["variability"] = "fixed"
        elif variable.causality == "output":
            attributes["variability"] = "discrete"
        if variable.causality in ("parameter", "input"):
            attributes["start"] = "false" if variable.type == "Boolean" else "0"
        if variable.unit:
            attributes["unit"] = variable.unit.name
        _element(parent, variable.type, **attributes, description=variable.description)


def _list_dependencies(parent: ElementTree.Element, variables: Sequence[Variable]) -> None:
    """An output depends on every input, unless it says otherwise. The schedule does not, so it can drive the flags."""
    for kind in ("Output", "InitialUnknown"):
        for reference, variable in enumerate(variables):
            if variable.causality == "output":
                alone = {"dependencies": "", "dependenciesKind": ""} if variable.group.endswith("_due") else {}
                _element(parent, kind, valueReference=str(reference), **alone)


def _element(parent: ElementTree.Element | None, tag: str, /, **attributes: str) -> ElementTree.Element:
    # XML cannot hold control characters, even escaped, and a user's names may.
    printable = {key: re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text) for key, text in attributes.items()}
    return ElementTree.Element(tag, printable) if parent is None else ElementTree.SubElement(parent, tag, printable)


def _document(root: ElementTree.Element) -> bytes:
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)) + b"\n"
