"""Warm re-plans of guided-landing, beside QOCOGEN's generated C, QOCO and ECOS on the same discrete problems.

The problems are those of one descent with the scenario's errors. The peers get them convex, with the thrust's limits
linearised about the optimum's own masses, and with the loosest tolerance that is as accurate as the planner. The error
is the largest relative difference in delta-v from Clarabel's at a tolerance of 1e-10.
"""

import sys
import time
from pathlib import Path

import numpy as np
from landing_peers import Generated, with_ecos, with_qoco
from timing import one_core

from midcourse.api.designing import design_one
from midcourse.flight.arrays import Vector
from midcourse.flight.handle import Flight
from midcourse.ground.evaluators.law import Design

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from landings import NORM, Landing, rest_of_plan

SLOPE, DEPTH, RESERVE, INTERVALS = 0.0699268, 0.001, 0.1, 30
TOLERANCES = 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8
REPEATS = 20


def descend(design: Design) -> tuple[dict[int, Vector], dict[int, tuple[Landing, float]]]:
    """The fixes of one flight, and at each later one with all its intervals the problem and the plan's delta-v."""
    table, engine, numbers = design.table, design.mission.model.engine, np.random.default_rng(1)
    assert engine is not None
    flight, ahead, gravity = Flight(table), Flight(table), design.mission.model.constants["g"].value
    state, mass = numbers.normal(design.mission.start[:6], np.repeat([100, 2], 3)), engine.mass
    strength, fixes, plans = numbers.normal(1, 0.01), {}, {}
    for tick in range(table.final_tick):
        if tick in table.update_ticks:
            fixes[tick] = numbers.normal(state, np.repeat([0.1, 0.02], 3))
        command = flight.step(tick, fixes.get(tick))
        if tick in fixes and 0 < tick <= table.final_tick - INTERVALS:
            ahead.restore(flight.save())
            knots, controls = rest_of_plan(ahead, tick, command)
            following = min(each for each in [*table.update_ticks, table.final_tick] if each > tick)
            thrusts = engine.thrust * np.where(knots[:-1] < following, 1, 1 - RESERVE)
            start, lengths = np.append(fixes[tick], mass), np.diff(knots) * table.tick
            landing = Landing(start, lengths, thrusts, engine.least_thrust, engine.exhaust_speed, gravity, SLOPE, DEPTH)
            plans[tick] = landing, float(lengths @ np.linalg.norm(controls, axis=1))
        felt = strength * command.control - [gravity, 0, 0]
        state = state + table.tick * np.append(state[3:] + table.tick / 2 * felt, felt)
        mass *= np.exp(-np.linalg.norm(command.control) * table.tick / engine.exhaust_speed)
    return fixes, plans


def timed_steps(design: Design, fixes: dict[int, Vector]) -> dict[int, tuple[float, int]]:
    """The least time of the whole of mc_step at each fix, and its iterations."""
    found = dict.fromkeys(fixes, (np.inf, 0))
    for _ in range(REPEATS):
        flight = Flight(design.table)
        for tick in range(design.table.final_tick):
            if tick not in fixes:
                flight.step(tick)
                continue
            given = flight._library.ffi.new("mc_input *", {"tick": tick, "has_fix": 1, "fix": fixes[tick].tolist()})
            step, arguments = flight._library.lib.mc_step, (flight._flight, given, flight._command)
            began = time.perf_counter()
            step(*arguments)
            found[tick] = min(found[tick], (time.perf_counter() - began, flight._command.iterations))
    return found


def main() -> None:
    design = design_one("guided-landing", "replan")
    fixes, plans = descend(design)
    optima = {tick: landing.optimum() for tick, (landing, _) in plans.items()}
    # A plan that must use the reserve has no solution for the peers, whose limits are hard.
    cases = {tick: (plans[tick][0], best[:, NORM]) for tick, best in optima.items() if best is not None}
    programmes = [landing.programme(landing.log_masses(norms)) for landing, norms in cases.values()]
    least = np.array([landing.lengths @ norms for landing, norms in cases.values()])
    with one_core():
        steps = timed_steps(design, fixes)
    seconds, iterations = np.mean([steps[tick] for tick in cases], axis=0)
    error = np.abs([plans[tick][1] for tick in cases] / least - 1).max()
    print(f"{len(cases)} re-plans of {INTERVALS} intervals; the first plan takes {1e6 * steps[0][0]:.0f} us")
    print(f"midcourse {1e6 * seconds:6.1f} us {iterations:5.1f} iterations, error {error:.0e}")
    generated = Generated(programmes[0])
    for name, solve in {"QOCOGEN": generated, "QOCO": with_qoco, "ECOS": with_ecos}.items():
        for tolerance in TOLERANCES:
            with one_core():
                solved = [solve(programme, tolerance) for programme in programmes]
            pairs = zip(cases.values(), solved, strict=True)
            spent = [each.lengths @ each.accelerations(found.variables)[:, NORM] for (each, _), found in pairs]
            errors = np.abs(spent / least - 1)
            if (theirs := np.nanmax(errors)) <= error:
                break
        taken, count = np.mean([(each.seconds, each.iterations) for each in solved], axis=0)
        print(
            f"{name:9} {1e6 * taken:6.1f} us {count:5.1f} iterations, error {theirs:.0e} at a tolerance of "
            f"{tolerance:.0e}: {taken / seconds:.1f} times as long"
            + f"; {np.isnan(errors).sum()} solves failed"
            * bool(np.isnan(errors).any())
        )
    print(f"QOCOGEN's library has {generated.bytes / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
