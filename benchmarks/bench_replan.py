"""Warm re-plans of halo-rendezvous, beside Ipopt and fatrop on the same discrete problems.

The fixes are the reference's states at the first updates, with the scenario's navigation error. Errors are the
largest difference in any control from Ipopt's at a tolerance of 1e-11, as a share of the limit.
"""

import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
from replan_peers import Peer, Replanning, Solved
from timing import best_time, one_core

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.handle import Flight
from midcourse.flight.table import Table
from midcourse.ground.mission.mission import Mission, plan_mission
from midcourse.ground.references.optimal import OptimalReference
from midcourse.ground.scenario.scenario import read_scenario

UPDATES = 41  # the first is not warm, and is left out
INTERVALS = 100
RESERVE = 0.1
PEER_TOLERANCE = 1e-7
PEER_BARRIERS = {"ipopt": 1e-5, "fatrop": 1e-4}  # the quickest powers of ten

Fixes = dict[int, Vector]


def table_for(mission: Mission, intervals: int) -> Table:
    law = mission.setup.laws["replan"].model_copy(update={"intervals": intervals, "thrust_reserve": RESERVE})
    return law.design(mission, "replan").table


def seconds_per_plan(table: Table, fixes: Fixes) -> tuple[float, float]:
    """The time of a warm re-plan, called from Python, and its iterations."""
    (first, *later), flights, iterations = fixes.items(), [Flight(table) for _ in range(20)], []
    for flight in flights:
        flight.step(*first)

    def work() -> None:
        flight = flights.pop()
        for tick, fix in later:
            flight.step(tick, fix)
            iterations.append(flight._command.iterations)

    return best_time(work, len(flights)) / len(later), float(np.mean(iterations))


def plan_at(table: Table, fixes: Fixes, update: int) -> tuple[Replanning, Matrix]:
    """The problem at one update and the planner's controls, read by flying on with no more fixes."""
    flight = Flight(table)
    controls = [flight.step(tick, fix).control for tick, fix in fixes.items() if tick <= update][-1:]
    ticks = [update]
    while (tick := ticks[-1] + 1 + flight.idle_ticks) < table.final_tick:
        ticks.append(tick)
        controls.append(flight.step(tick).control)
    following = min(tick for tick in table.update_ticks if tick > update)
    shares = np.where(np.array(ticks) < following, 1.0, 1 - RESERVE)
    return Replanning(np.append(ticks, table.final_tick) * table.tick, fixes[update], shares), np.array(controls)


def main() -> None:
    tables = tomllib.loads((files("midcourse.examples") / "halo-rendezvous.toml").read_text())
    tables["law"] = {"replan": tables["law"]["replan"]}
    mission = plan_mission(read_scenario(tables, "halo-rendezvous", Path()))
    assert isinstance(mission.reference, OptimalReference)
    solution, ticks = mission.reference.solution, mission.schedule.fixes[:UPDATES]
    sigmas = np.outer(mission.fix_factors(ticks), mission.setup.errors.navigation.sizes(mission.layout))
    measured = np.random.default_rng(1).normal(solution.states(ticks * mission.schedule.tick), sigmas)
    fixes, table = dict(zip(ticks.tolist(), measured, strict=True)), table_for(mission, INTERVALS)
    plans, controls = zip(*(plan_at(table, fixes, tick) for tick in fixes), strict=True)
    exact = Peer("ipopt", solution.problem, INTERVALS, 1e-11, 1e-3).solve_all(list(plans), solution)

    def error(found: list[Matrix]) -> float:
        return float(
            np.abs((np.array(found) - [each.controls for each in exact]) / mission.reference.control_limit).max()
        )

    seconds, iterations = seconds_per_plan(table, fixes)
    print(f"midcourse {1e3 * seconds:7.3f} ms {iterations:5.1f} iterations, error {error(list(controls)):.0e}")
    for name, barrier in PEER_BARRIERS.items():
        peer = Peer(name, solution.problem, INTERVALS, PEER_TOLERANCE, barrier)
        with one_core():
            runs = [peer.solve_all(list(plans), solution) for _ in range(3)]
        best: list[Solved] = min(runs, key=lambda run: sum(each.seconds for each in run[1:]))
        total, functions, steps = np.mean([(s.seconds, s.function_seconds, s.iterations) for s in best[1:]], axis=0)
        print(
            f"{name:9} {1e3 * total:7.3f} ms {steps:5.1f} iterations, error {error([s.controls for s in best]):.0e}: "
            f"{total / seconds:.0f} times as long, or {(total - functions) / seconds:.0f} if its functions were free"
        )
    longer, iterations = seconds_per_plan(table_for(mission, 10 * INTERVALS), fixes)
    print(
        f"{10 * INTERVALS} intervals: {1e3 * longer:.2f} ms, {iterations:.1f} iterations, {longer / seconds:.1f} times"
    )


if __name__ == "__main__":
    main()
