"""What the laws share that fly a polynomial costate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, ClassVar

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.code import FlightCode
from midcourse.ground.evaluators.law import Design, DesignSummary, LawSection, check_least_energy
from midcourse.ground.evaluators.packing import NO_LIMIT, pack_table
from midcourse.ground.evaluators.polynomial.regions import (
    demands,
    growth_warnings,
    region_notes,
    region_warnings,
    unvaried_warnings,
)
from midcourse.ground.evaluators.polynomial.table import Map, flight_costate, polynomial_evaluator
from midcourse.ground.evaluators.polynomial.variables import Neighbourhood, read_variation
from midcourse.ground.expansions.family import Family, Flown, Variation
from midcourse.ground.expansions.growth import Growth
from midcourse.ground.expansions.region import Accuracy, telling_order
from midcourse.ground.inputs.fields import POSITIVE, Number, whole_number
from midcourse.ground.inputs.section import mistake, naming
from midcourse.ground.mission.enlarging import enlarged_setup
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.setup import Setup
from midcourse.ground.numerics.taylor.algebra import MOST_PRODUCTS, Algebra, products_in, size_fault
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.optimal.solve import solve
from midcourse.ground.references.optimal import Optimal, OptimalReference

TOLERANCE = 1e-4
MOST_MAPS = 1000
MOST_COEFFICIENTS = 20_000_000  # in all the maps of a table


@dataclass(frozen=True, kw_only=True)
class PolynomialSummary(DesignSummary):
    """With what is known of the polynomials' accuracy."""

    costate_error: float  # estimated, at the offsets, as a share of the costate
    variables: tuple[str, ...]
    map_times: Vector
    region_radii: Matrix  # a row for each map, with a radius for each variable; 1e300 for no bound
    region_reach: Matrix  # a row for each map: how far the offsets and the dispersions go, with the edge at 1


class PolynomialLaw(LawSection):
    """A law of the polynomial evaluator, with a map at the start and at each update."""

    lost_degrees: ClassVar[int] = 0  # by how much the costate's degree is below `order`
    most_products: ClassVar[int] = MOST_PRODUCTS  # in one product of polynomials, for a design that takes minutes

    order: Annotated[int, whole_number(1, 10**9)]
    vary: tuple[str, ...] | None = None
    tolerance: Annotated[Number, POSITIVE] | None = None

    def expand(
        self, family: Family, solution: OptimalSolution, variation: Variation, times: Sequence[float]
    ) -> list[Accuracy]:
        """The costate at each of `times`, with what is known of its error."""
        raise NotImplementedError

    def restated(self, solution: OptimalSolution) -> tuple[Family, OptimalSolution]:
        """The problems that this law solves and the solution that it expands about, given the reference's."""
        return Family(solution.problem), solution

    def algebra_variables(self, variation: Variation, setup: Setup) -> int:
        """How many variables the polynomials have while the law is designed."""
        return len(variation)

    def free_duration(self, family: Family, solution: OptimalSolution, variation: Variation, offsets: Vector) -> float:
        """The best duration at the offsets."""
        if not offsets.any():
            return solution.duration
        return solve(family.member(variation, offsets), solution).duration

    def check(self, setup: Setup, key: str) -> None:
        super().check(setup, key)
        if not isinstance(setup.reference, Optimal):
            raise mistake(f"{key}.type", 'expands an optimal solution. Set reference.type = "optimal".', self.type)
        check_least_energy(setup, key, self.type)
        if self.order <= self.lost_degrees:
            raise mistake(f"{key}.order", "leaves no feedback, which is the gradient. Use 2 or more.", self.order)
        estimated, considered = self.known_states(setup, key)
        told = enlarged_setup(setup, (*estimated, *considered))
        variation = read_variation(self.vary, told, f"{key}.vary", len(considered))
        variables = self.algebra_variables(variation, told)
        if fault := size_fault(len(variation), telling_order(len(variation))):
            raise mistake(f"{key}.vary", f"lists too much: the estimate of the valid region {fault}")
        if fault := size_fault(variables, self.order, self.most_products):
            raise mistake(f"{key}.order", f"{fault} Lower it, or list less in {key}.vary.", self.order)

    def design(self, mission: Mission, name: str) -> Design:
        key, tolerance, falls_back = f"law.{name}", self.tolerance or TOLERANCE, self.tolerance is not None
        near = self._neighbourhood(mission, key)
        mission, updates = near.mission, near.mission.schedule.updates(self.filtered).tolist()
        updates = [0] * (mission.knowledge_root is not None) + updates  # a first estimate varies as a fix does
        ticks = self._map_ticks(near, updates, key)
        times = [each * mission.schedule.tick for each in ticks]
        with naming(key):
            found = self.expand(near.family, near.solution, near.variation, times)
            growth = Growth(near.family, near.solution)
            decades = np.array([growth.decades(*span) for span in pairwise([*times, near.solution.duration])])
        asked = list(demands(near, {tick: each.series for tick, each in zip(ticks, found, strict=True)}, updates))
        maps = [
            Map(tick, near.solution.states(time), each.polynomials, each.weights, each.region(tolerance, demand.extent))
            for tick, time, each, demand in zip(ticks, times, found, asked, strict=True)
        ]
        shares = np.array([demand.shares_of(each.radii) for each, demand in zip(maps, asked, strict=True)])
        errors = np.array([each.within(demand.extent) for each, demand in zip(found, asked, strict=True)])
        errors[errors > tolerance] = 0.0  # the region's own warning tells of those
        evaluator = polynomial_evaluator(maps, near, decades.max(), falls_back=falls_back)
        table = pack_table(mission, self, name, evaluator)
        summary = PolynomialSummary(
            initial_costate=flight_costate(table.code, maps[0], near.offsets, falls_back=falls_back),
            duration=near.duration,
            costate_error=min(found[0].at(near.offsets), NO_LIMIT),
            variables=tuple(each.name for each in near.variables),
            map_times=np.array(times),
            region_radii=np.minimum([each.radii for each in maps], NO_LIMIT),
            region_reach=np.minimum(shares, NO_LIMIT),
        )
        summary, of_flight = self._flown(near, summary, maps, table.code, key)
        warnings = (
            *growth_warnings(maps, decades, errors, near, key),
            *region_warnings(maps, shares, near, key),
            *unvaried_warnings(near, key, updates),
            *of_flight,
        )
        notes = list(region_notes(maps, near, tolerance))
        if summary.costate_error > 1e-3 * tolerance:
            notes.append(f"At the offsets the first costate is off by about {summary.costate_error:.1e} of its size.")
        return Design(mission=mission, table=table, summary=summary, notes=tuple(notes), warnings=warnings)

    def _neighbourhood(self, mission: Mission, key: str) -> Neighbourhood:
        assert isinstance(mission.reference, OptimalReference)
        solution = mission.reference.solution
        variation = read_variation(self.vary, mission.setup, f"{key}.vary", mission.considered)
        if not solution.is_regular:
            advice = 'needs a smooth solution, but the reference switches between arcs. Use "replan" or "tracking".'
            raise mistake(f"{key}.type", advice, self.type)
        if (limit := solution.problem.control_limit) is not None:
            if (np.abs(solution.controls(solution.controls.knots)) >= limit * (1 - 1e-9)).any():
                advice = 'needs a smooth solution, but the reference meets its control_limit. Use type = "replan".'
                raise mistake(f"{key}.type", advice, self.type)
            solution = solve(replace(solution.problem, control_limit=None), solution)  # flight still applies it
        family, solution = self.restated(solution)
        if family.problem.free_duration is None:
            return Neighbourhood(mission, family, solution, variation)
        # A table has one last tick, so a free duration is settled here, for the offsets.
        timeless = replace(variation, duration=False)
        offsets, duration = Neighbourhood(mission, family, solution, timeless).offsets, solution.duration
        if len(timeless) and (duration := self.free_duration(family, solution, timeless, offsets)) != solution.duration:
            solution = solve(replace(solution.problem, duration=duration, free_duration=None), solution)
        final = max(round((duration + mission.setup.offsets.duration) / mission.schedule.tick), 1)
        return Neighbourhood(mission.on_schedule(mission.schedule.ending_at(final)), family, solution, variation)

    def _map_ticks(self, near: Neighbourhood, updates: list[int], key: str) -> list[int]:
        schedule, variation = near.mission.schedule, near.variation
        end = min(schedule.final, round(near.solution.duration / schedule.tick))
        ticks = [0, *(each for each in updates if 0 < each < end and variation.initial)]
        coefficients = Algebra(len(variation), self.order - self.lost_degrees).terms * near.family.size
        work = products_in(self.algebra_variables(variation, near.mission.setup), self.order)
        if len(ticks) > (most := min(MOST_MAPS, MOST_COEFFICIENTS // coefficients, 3 * self.most_products // work)):
            advice = f"needs a map for each of {len(ticks)} updates, over the limit of {most} at this order"
            raise mistake(key, f"{advice}. Schedule fewer updates, or lower {key}.order.")
        return ticks

    def _flown(
        self, near: Neighbourhood, summary: PolynomialSummary, maps: Sequence[Map], code: FlightCode, key: str
    ) -> tuple[PolynomialSummary, list[str]]:
        """The summary with what comes of flying from map to map with no errors, and warnings about that flight."""
        mission, chosen = near.mission, list(near.variation.initial)
        state, legs = mission.start, list[Flown]()
        for each, (start, end) in zip(maps, pairwise([*summary.map_times, near.duration]), strict=True):
            variables = np.append((state - each.centre)[chosen], near.offsets[len(chosen) :]) if legs else near.offsets
            costate = flight_costate(code, each, variables, falls_back=self.tolerance is not None)
            try:
                legs.append(near.family.fly(mission.model, near.target_move, state, costate, end, start))
            except SolverError as error:
                return summary, [f"{key} cannot be flown at the offsets. {error}"]
            state = legs[-1].state
        cost = sum(leg.running_cost for leg in legs[:-1]) + legs[-1].cost
        summary = replace(summary, initial_control=legs[0].controls[0], final_state=state, cost=cost)
        limit = self.limit(mission)
        if limit is not None and (excess := max((np.abs(leg.controls) / limit).max() for leg in legs)) > 1:
            return summary, [
                f"{key} asks for {excess:.3g} times its control_limit. Flight cuts that back, and will miss."
            ]
        return summary, []
