"""Spacecraft guidance: design it on the ground, fly it in C, test it in closed loop.

The names in `__all__` are the public API. Each is imported when it is first used, so that `import midcourse.flight`
loads neither SciPy nor CasADi.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from midcourse.api.analysis import nonlinearity, pareto_front, tensors
    from midcourse.api.designing import design
    from midcourse.api.exporting import Export, export
    from midcourse.api.loading import load
    from midcourse.api.results import LawResult, Result
    from midcourse.api.running import replay, run
    from midcourse.api.saved import SavedCampaign, load_campaign
    from midcourse.api.sweeping import Sweep, sweep
    from midcourse.c_kernels.errors import BuildError, InputError, MidcourseError, SolverError
    from midcourse.flight import Flight, Status, Table
    from midcourse.ground.refinement.black_box import refine
    from midcourse.ground.refinement.iteration import Refinement
    from midcourse.ground.scenario.scenario import Scenario
    from midcourse.sim.trials.history import History

_HOMES = {
    "api.analysis": ("nonlinearity", "pareto_front", "tensors"),
    "api.designing": ("design",),
    "api.exporting": ("Export", "export"),
    "api.loading": ("load",),
    "api.results": ("LawResult", "Result"),
    "api.running": ("replay", "run"),
    "api.saved": ("SavedCampaign", "load_campaign"),
    "api.sweeping": ("Sweep", "sweep"),
    "c_kernels.errors": ("BuildError", "InputError", "MidcourseError", "SolverError"),
    "flight": ("Flight", "Status", "Table"),
    "ground.refinement.black_box": ("refine",),
    "ground.refinement.iteration": ("Refinement",),
    "ground.scenario.scenario": ("Scenario",),
    "sim.trials.history": ("History",),
}

__all__ = [
    "BuildError",
    "Export",
    "Flight",
    "History",
    "InputError",
    "LawResult",
    "MidcourseError",
    "Refinement",
    "Result",
    "SavedCampaign",
    "Scenario",
    "SolverError",
    "Status",
    "Sweep",
    "Table",
    "design",
    "export",
    "load",
    "load_campaign",
    "nonlinearity",
    "pareto_front",
    "refine",
    "replay",
    "run",
    "sweep",
    "tensors",
]

if not TYPE_CHECKING:  # hidden from type checkers, so that they still catch a misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"midcourse.{module}"), name)
        raise AttributeError(f"module 'midcourse' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
