"""The polynomial evaluator's part of a table. mc_polynomial.c and mc_polynomial_map.h give its layout."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from midcourse.c_kernels import build
from midcourse.flight.arrays import Vector
from midcourse.flight.code import FLAGS, FlightCode
from midcourse.ground.evaluators.packing import NO_LIMIT, Evaluator
from midcourse.ground.evaluators.polynomial.variables import Neighbourhood
from midcourse.ground.numerics.symbolic import program_of
from midcourse.ground.numerics.taylor.polynomials import Polynomials

MOST_SUBSTEPS = 256
_ADAMS_ORDER = 6  # as the weights in mc_polynomial_extremal.c have it
_HARMLESS_DECADES = 3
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


def polynomial_evaluator(maps: Sequence[Map], near: Neighbourhood, decades: float, *, falls_back: bool) -> Evaluator:
    """The evaluator that flies `maps`. From one to the next, errors grow by up to `decades` powers of ten."""
    algebra, states = maps[0].costate.algebra, np.array(near.variation.initial, dtype=float)
    # The shortest piece that the solution needed shows how finely flight must integrate.
    share = near.mission.schedule.tick / float(np.diff(near.solution.states.knots).min())
    if decades > _HARMLESS_DECADES:  # the integrator's own errors grow too
        share = max(8 * share, 1 / 8)
    levels, substeps = 2 if share < 1 / 64 else 3 if share < 1 / 8 else 4, min(math.ceil(2 * share), MOST_SUBSTEPS)
    settings = np.append([levels, substeps, falls_back], near.target_move)
    sizes = {"MAP_VARIABLES": algebra.variables, "MAP_ORDER": algebra.order, "MAP_TERMS": algebra.terms}
    return Evaluator(
        "polynomial",
        (settings, states, near.offsets[len(states) :], np.concatenate([each.packed() for each in maps])),
        {**sizes, "ADAMS_ORDER": _ADAMS_ORDER},
        {f"extremal_{name}": program_of(near.family.functions[name]) for name in ("rates", "control")},
    )


def flight_costate(code: FlightCode, chosen: Map, variables: Vector, *, falls_back: bool) -> Vector:
    """The costate that the flight C gets from a map."""
    files, costate = code.files(), np.empty(len(chosen.centre))
    library = build.load_library({name: files[name] for name in _MAP_FILES}, _EVALUATE, FLAGS)
    row, point, result = (
        library.ffi.from_buffer("double[]", each.data) for each in (chosen.packed(), variables, costate)
    )
    library.lib.mc_map_evaluate(row, point, falls_back, result)
    return costate
