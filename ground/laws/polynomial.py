"""What the laws share that fly a polynomial costate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.laws.law import Design, DesignSummary, LawSection
from midcourse.ground.laws.packing import pack_table
from midcourse.ground.laws.polynomial_regions import demands, region_notes, region_warnings, unvaried_warnings
from midcourse.ground.laws.polynomial_table import Map, extremal_steps, flight_costate, polynomial_evaluator
from midcourse.ground.laws.polynomial_variables import candidates, read_variation
from midcourse.ground.mission import Mission
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution
from midcourse.ground.optimal.solve import solve
from midcourse.ground.references.optimal import Optimal, OptimalReference
from midcourse.ground.scenario.fields import POSITIVE, Number, whole_number
from midcourse.ground.scenario.scenario import Scenario
from midcourse.ground.scenario.section import mistake
from midcourse.ground.taylor.algebra import size_fault
from midcourse.ground.taylor.family import Family, Variation
from midcourse.ground.taylor.region import LEAST_ORDER, Accuracy

TOLERANCE = 1e-4
MOST_MAPS = 1000
MOST_COEFFICIENTS = 20_000_000  # in all the maps of a table


@dataclass(frozen=True, kw_only=True)
class PolynomialSummary(DesignSummary):
    """With what is known of the polynomials' accuracy."""

    costate_error: float  # estimated, at the offsets, as a share of the costate
    variables: tuple[str, ...]
    map_times: Vector
    region_radii: Matrix  # a row for each map, with a radius for each variable


class PolynomialLaw(LawSection):
    """A law of the polynomial evaluator, with a map at the start and at each update."""

    lost_degrees: ClassVar[int] = 0  # by how much the costate's degree is below `order`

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

    def algebra_variables(self, variation: Variation, reference: Optimal) -> int:
        """How many variables the polynomials have while the law is designed."""
        return len(variation)

    def free_duration(self, family: Family, solution: OptimalSolution, variation: Variation, offsets: Vector) -> float:
        """The best duration at the offsets."""
        if not offsets.any():
            return solution.duration
        return solve(family.member(variation, offsets), solution).duration

    def check(self, scenario: Scenario, key: str) -> None:
        super().check(scenario, key)
        if not isinstance(scenario.reference, Optimal):
            raise mistake(f"{key}.type", 'expands an optimal solution. Set reference.type = "optimal".', self.type)
        if self.order <= self.lost_degrees:
            raise mistake(f"{key}.order", "leaves no feedback, which is the gradient. Use 2 or more.", self.order)
        variation = read_variation(self.vary, scenario, f"{key}.vary")
        variables = self.algebra_variables(variation, scenario.reference)
        if fault := size_fault(variables, self.order) or size_fault(len(variation), LEAST_ORDER):
            raise mistake(f"{key}.order", f"{fault} Lower it, or list less in {key}.vary.", self.order)

    def design(self, mission: Mission, name: str) -> Design:
        key, scenario, size = f"law.{name}", mission.scenario, len(mission.start)
        variation = read_variation(self.vary, scenario, f"{key}.vary")
        mission, family, solution = self._settled(mission, variation, key)
        end = mission.schedule.duration if scenario.offsets.duration else solution.duration
        told = np.array([each.offset for each in candidates(scenario)])
        told[2 * size] = end - solution.duration
        offsets, move = told[variation.places(size)], told[size : 2 * size]
        variables = [candidates(scenario)[place] for place in variation.places(size)]

        tick, tolerance, falls_back = mission.schedule.tick, self.tolerance or TOLERANCE, self.tolerance is not None
        updates = mission.schedule.updates(self.filtered).tolist()
        ticks = self._map_ticks(
            updates, min(mission.schedule.final, round(solution.duration / tick)), variation, size, key
        )
        accuracies = self.expand(family, solution, variation, [each * tick for each in ticks])
        series = {at: each.series for at, each in zip(ticks, accuracies, strict=True)}
        asked = list(demands(mission, family, solution, variation, offsets, series, updates))
        maps = [
            Map(at, solution.states(at * tick), each.polynomials, each.weights, each.region(tolerance, demand.extent))
            for at, each, demand in zip(ticks, accuracies, asked, strict=True)
        ]
        steps = extremal_steps(solution, tick)
        evaluator = polynomial_evaluator(maps, family, variation, offsets, move, steps, falls_back=falls_back)
        table = pack_table(mission, self, name, evaluator)

        costate = flight_costate(table.code, maps[0], falls_back=falls_back)(offsets)
        summary = PolynomialSummary(
            initial_costate=costate,
            duration=end,
            costate_error=accuracies[0].at(offsets),
            variables=tuple(each.name for each in variables),
            map_times=np.array(ticks) * tick,
            region_radii=np.array([each.radii for each in maps]),
        )
        warnings = [
            *region_warnings(maps, asked, mission, key),
            *unvaried_warnings(mission, variation, key, measured=bool(updates)),
        ]
        try:
            flown = family.fly(mission.model, move, mission.start, costate, end)
            summary = replace(summary, initial_control=flown.first_control, final_state=flown.state, cost=flown.cost)
        except SolverError as error:
            warnings.append(f"{key} cannot be flown at the offsets. {error}")
        notes = region_notes(maps, mission, variables, tolerance)
        return Design(mission=mission, table=table, summary=summary, notes=tuple(notes), warnings=tuple(warnings))

    def _settled(self, mission: Mission, variation: Variation, key: str) -> tuple[Mission, Family, OptimalSolution]:
        """The solution to expand about. Flight has one last tick, so a free duration is fixed here."""
        assert isinstance(mission.reference, OptimalReference)
        solution, schedule, size = mission.reference.solution, mission.schedule, len(mission.start)
        if (limit := solution.problem.control_limit) is not None:
            if (np.abs(solution.controls(solution.controls.knots)) >= limit * (1 - 1e-9)).any():
                advice = 'needs a smooth solution, but the reference meets its control_limit. Use type = "replan".'
                raise mistake(f"{key}.type", advice, self.type)
            solution = solve(replace(solution.problem, control_limit=None), solution)  # flight still applies it
        family, solution = self.restated(solution)
        if family.problem.free_duration is None:
            return mission, family, solution
        timeless = replace(variation, duration=False)
        offsets = np.array([each.offset for each in candidates(mission.scenario)])[timeless.places(size)]
        duration = self.free_duration(family, solution, timeless, offsets) if len(timeless) else solution.duration
        if duration != solution.duration:
            solution = solve(replace(solution.problem, duration=duration, free_duration=None), solution)
        final = max(round((duration + mission.scenario.offsets.duration) / schedule.tick), 1)
        return mission.on_schedule(schedule.ending_at(final)), family, solution

    def _map_ticks(self, updates: list[int], end: int, variation: Variation, size: int, key: str) -> list[int]:
        ticks = [0, *(each for each in updates if 0 < each < end and variation.initial)]
        each = math.comb(len(variation) + self.order - self.lost_degrees, len(variation)) * size
        if len(ticks) > (most := min(MOST_MAPS, MOST_COEFFICIENTS // each)):
            advice = f"needs a map for each of {len(ticks)} updates, over the limit of {most} at this order"
            raise mistake(key, f"{advice}. Schedule fewer updates.")
        return ticks
