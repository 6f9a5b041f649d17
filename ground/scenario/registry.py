"""Every type of model, reference, sensor and law, as "module:Class" below `midcourse.ground`.

A new one is one file and one line here.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import TypeVar

from midcourse.ground.inputs.section import Section, mistake, suggestion, tidy

S = TypeVar("S", bound=Section)

MODELS = {
    "cr3bp": "models.cr3bp:ThreeBody",
    "hill": "models.hill:Hill",
    "two_body": "models.two_body:TwoBody",
    "ephemeris": "models.ephemeris:Ephemeris",
    "custom": "models.custom:Custom",
}
REFERENCES = {
    "coast": "references.coast:Coast",
    "periodic": "references.periodic:Periodic",
    "optimal": "references.optimal:Optimal",
    "least_covariance": "references.least_covariance:LeastCovariance",
    "file": "references.file:FromFile",
}
SENSORS = {
    "range": "sensors.point:Range",
    "range_rate": "sensors.point:RangeRate",
    "bearing": "sensors.point:Bearing",
    "custom": "sensors.custom:CustomSensor",
}
USUAL_SENSOR = "custom"  # for a section with no type
LAWS = {
    "robust": "laws.robust:Robust",
    "lqr": "laws.lqr:Lqr",
    "cautious": "laws.cautious:Cautious",
    "joint": "laws.joint:Joint",
    "open_loop": "laws.open_loop:OpenLoop",
    "targeting": "laws.targeting:Targeting",
    "tracking": "laws.tracking:Tracking",
    "refined": "laws.refined:Refined",
    "costate_map": "laws.costate_map:CostateMap",
    "hjb": "laws.hjb:Hjb",
    "perturbed_hjb": "laws.perturbed_hjb:PerturbedHjb",
    "replan": "laws.replan:Replan",
    "covariance_steering": "laws.covariance_steering:CovarianceSteering",
}


def section_type(base: type[S], registry: Mapping[str, str], raw: object, path: str) -> type[S]:
    """The class for a table's `type`. The registry gives each as "module:Class", imported only when it is used."""
    if not isinstance(raw, Mapping):
        raise mistake(path, f"must be a table, such as [{path}].", raw)
    name = next((value for key, value in raw.items() if tidy(str(key)) == "type"), None)
    if not isinstance(name, str):
        raise mistake(f"{path}.type", f"must be given, as one of: {', '.join(registry)}.", name)
    if tidy(name) not in registry:
        raise mistake(f"{path}.type", f"is not a known type. {suggestion(tidy(name), registry)}", name)
    kind = section_named(registry[tidy(name)])
    assert issubclass(kind, base)
    return kind


def section_named(entry: str) -> type[Section]:
    """The class of a registry's entry."""
    module, _, attribute = entry.partition(":")
    kind: type[Section] = getattr(import_module(f"midcourse.ground.{module}"), attribute)
    return kind
