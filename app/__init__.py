"""Spacecraft guidance: design it on the ground, fly it in C, test it in closed loop.

The names in `__all__` are the public API. Each is imported when it is first used, so that `import midcourse.flight`
loads neither SciPy nor CasADi.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from midcourse.analysis import nonlinearity, pareto_front, tensors
    from midcourse.api import design, replay, run
    from midcourse.c_kernels.errors import BuildError, InputError, MidcourseError, SolverError
    from midcourse.exporting import Export, export
    from midcourse.flight import Flight, Status, Table
    from midcourse.ground.riccati.black_box import refine
    from midcourse.ground.riccati.refinement import Refinement
    from midcourse.ground.scenario.scenario import Scenario
    from midcourse.loading import load
    from midcourse.results import LawResult, Result
    from midcourse.saved import SavedCampaign, load_campaign
    from midcourse.sim.history import History
    from midcourse.sweeping import Sweep, sweep

_HOMES = {
    "analysis": ("nonlinearity", "pareto_front", "tensors"),
    "api": ("design", "replay", "run"),
    "c_kernels.errors": ("BuildError", "InputError", "MidcourseError", "SolverError"),
    "exporting": ("Export", "export"),
    "flight": ("Flight", "Status", "Table"),
    "ground.riccati.black_box": ("refine",),
    "ground.riccati.refinement": ("Refinement",),
    "ground.scenario.scenario": ("Scenario",),
    "loading": ("load",),
    "results": ("LawResult", "Result"),
    "saved": ("SavedCampaign", "load_campaign"),
    "sim.history": ("History",),
    "sweeping": ("Sweep", "sweep"),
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
