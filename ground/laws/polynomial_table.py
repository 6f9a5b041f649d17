"""The polynomial evaluator's part of a table. mc_polynomial.c and mc_polynomial_map.h give its layout."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from midcourse.c_kernels import build
from midcourse.flight.arrays import Vector
from midcourse.flight.code import FLAGS, FlightCode
from midcourse.ground.laws.packing import NO_LIMIT, Evaluator
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.symbolic import program_of
from midcourse.ground.taylor.family import Family, Variation
from midcourse.ground.taylor.polynomials import Polynomials

MOST_SUBSTEPS = 256
_MAP_FILES = ("mc_config.h", "mc_io.h", "mc_polynomial_map.h", "mc_polynomial_map.c")
_EVALUATE = "uint32_t mc_map_evaluate(const double *map, const double *variables, bool falls_back, double *costate);"


@dataclass(frozen=True, eq=False)
class Map:
    """The costate on one tick."""

    tick: int
    centre: Vector  # the state that it is expanded about
    costate: Polynomials
    weights: Vector  # of the costate's components
    radii: Vector  # of the valid region

    def packed(self) -> Vector:
        """As a row of the table."""
        radii = np.minimum(self.radii, NO_LIMIT)
        return np.concatenate([[self.tick], self.centre, self.weights, radii, self.costate.coefficients.T.ravel()])


def polynomial_evaluator(
    maps: Sequence[Map],
    family: Family,
    variation: Variation,
    offsets: Vector,
    target_move: Vector,
    steps: tuple[int, int],
    *,
    falls_back: bool,
) -> Evaluator:
    """The evaluator that flies `maps`. `offsets` has a value for each variable, and `steps` is `extremal_steps`."""
    algebra, states = maps[0].costate.algebra, np.array(variation.initial, dtype=float)
    settings = np.concatenate([[*steps, falls_back], target_move])
    return Evaluator(
        "polynomial",
        (settings, states, offsets[len(states) :], np.concatenate([each.packed() for each in maps])),
        {"MAP_VARIABLES": algebra.variables, "MAP_ORDER": algebra.order, "MAP_TERMS": algebra.terms},
        {f"extremal_{name}": program_of(family.functions[name]) for name in ("rates", "control")},
    )


def extremal_steps(solution: OptimalSolution, tick: float) -> tuple[int, int]:
    """The levels of mc_integrate and its substeps in a tick, from the shortest piece that the solution needed."""
    share = tick / float(np.diff(solution.states.knots).min())
    return 2 if share < 1 / 64 else 3 if share < 1 / 8 else 4, min(math.ceil(2 * share), MOST_SUBSTEPS)


def flight_costate(code: FlightCode, chosen: Map, *, falls_back: bool) -> Callable[[Vector], Vector]:
    """The costate as a function of the variables, through the flight C."""
    files, row = code.files(), chosen.packed()
    library = build.load_library({name: files[name] for name in _MAP_FILES}, _EVALUATE, FLAGS)

    def costate(variables: Vector) -> Vector:
        result = np.empty(len(chosen.centre))
        table, point, out = (library.ffi.from_buffer("double[]", each) for each in (row, variables, result))
        library.lib.mc_map_evaluate(table, point, falls_back, out)
        return result

    return costate
