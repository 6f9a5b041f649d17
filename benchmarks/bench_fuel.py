"""The time to find references of least fuel, beside plain multiple shooting with Ipopt that is given the answer."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from timing import best_time

import midcourse
from midcourse.ground.mission.mission import build_reference
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.references.optimal import OptimalReference

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from fuel_problems import DIONYSUS, EARTH_MARS, descent  # type: ignore[import-not-found]

INTERVALS = 200  # of the peer


def solution_of(tables: dict[str, Any]) -> OptimalSolution:
    reference = build_reference(midcourse.load(tables))
    assert isinstance(reference, OptimalReference)
    return reference.solution


def peer_propellant(solution: OptimalSolution, slope: float | None) -> float:
    """With the thrust held over even intervals, from the optimum's own states. NaN if Ipopt does not converge."""
    problem, engine = solution.problem, solution.problem.model.engine
    assert engine is not None
    guess = solution.states(np.linspace(0.0, problem.duration, INTERVALS + 1)).T
    sizes = problem.model.layout.shared(np.abs(guess).max(axis=1)) + 1.0 * (slope is not None)
    state, steering = casadi.SX.sym("x", 7), casadi.SX.sym("v", 4)  # the throttle and the direction
    thrust, real = engine.thrust * steering[0], sizes * state
    motion = problem.model.rates(0, real, thrust * steering[1:] / real[6], problem.model.values)[:6]
    rates = casadi.Function("f", [state, steering], [casadi.vertcat(motion, -thrust / engine.exhaust_speed) / sizes])
    step = casadi.simpleRK(rates, 4, 4).expand().map(INTERVALS)

    opti = casadi.Opti()
    states, controls = opti.variable(7, INTERVALS + 1), opti.variable(4, INTERVALS)
    opti.minimize(-INTERVALS * states[6, -1])
    opti.subject_to(states[:, 1:] == step(states[:, :-1], controls, problem.duration / INTERVALS))
    opti.subject_to([states[:, 0] == problem.start / sizes, states[:6, -1] == (problem.target / sizes)[:6]])
    opti.subject_to(opti.bounded(engine.least_thrust / engine.thrust, controls[0, :], 1))
    opti.subject_to(casadi.sum1(controls[1:, :] ** 2) <= 1)
    if slope is not None:
        ranges = casadi.sqrt(casadi.sum1((casadi.diag(sizes[1:3]) @ states[1:3, 1:-1]) ** 2) + 1e-6)
        opti.subject_to(states[0, 1:-1] >= slope * ranges / sizes[0])
    opti.set_initial(states, guess / sizes[:, None])
    opti.set_initial(controls[0, :], 0.5)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "max_iter": 500})
    try:
        return float(engine.mass - sizes[6] * opti.solve().value(states[6, -1]))
    except RuntimeError:
        return np.nan


def compare(name: str, tables: dict[str, Any], slope: float | None = None) -> None:
    solution, seconds = solution_of(tables), best_time(partial(solution_of, tables), 1)
    units = solution.problem.model.layout.units
    kilograms, found = 1.0 if units is None else units.mass_kg, list[float]()
    peer_seconds = best_time(lambda: found.append(peer_propellant(solution, slope)), 1)
    print(f"{name}: {kilograms * solution.cost:.3f} kg, {len(solution.switches)} switches, {seconds:.1f} s")
    print(
        f"  the peer: {kilograms * found[0]:.3f} kg, {peer_seconds:.1f} s, {peer_seconds / seconds:.2f} times as long"
    )


if __name__ == "__main__":
    compare("A landing on Mars", descent(), 0.0699268)
    compare("Earth to Mars", EARTH_MARS)
    compare("Earth to Dionysus", DIONYSUS)
