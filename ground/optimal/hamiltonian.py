"""Pontryagin's conditions, derived from a model and a running cost."""

from dataclasses import dataclass

import casadi

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.corners import is_quadratic
from midcourse.ground.numerics.symbolic import Function, function_of
from midcourse.ground.optimal.minimiser import quadratic_minimiser, searched_minimiser


@dataclass(frozen=True)
class HamiltonianSystem:
    """Functions of (t, x, λ, p) under the control that minimises H = L + λ·f. Each can become a `Program`."""

    control: Function
    rates: Function  # of the state and then of the costate, as one column
    running_cost: Function
    hamiltonian: Function
    unminimised: Function  # H under any control, of (t, x, λ, p, u)


def hamiltonian_system(
    model: Model, integrand: Function, law: Function | None, limit: Vector | None, search_range: Matrix | None
) -> HamiltonianSystem:
    """The system under `law`. Without one, the minimiser is exact if H is quadratic in u, and else searched for."""
    symbols = model.symbols()
    time, state, control, parameters = symbols
    costate = casadi.SX.sym("costate", state.numel())
    arguments = [time, state, costate, parameters]
    rates, cost = model.rates(*symbols), integrand(*symbols)
    hamiltonian = cost + casadi.dot(costate, rates)
    if law is not None:
        best = law(*arguments)
    elif is_quadratic(hamiltonian, control):
        best = quadratic_minimiser(hamiltonian, control, limit)
    else:
        best = searched_minimiser(hamiltonian, control, search_range)
    # Nothing steers an uncertain state, so its costate has no say in the control, and is left at zero.
    own = model.layout.plain_size
    both = casadi.vertcat(rates, -casadi.gradient(hamiltonian, state[:own]), casadi.SX(state.numel() - own, 1))
    minimised = casadi.substitute([control, both, cost, hamiltonian], [control], [best])
    functions = [function_of(arguments, [result]) for result in minimised]
    functions.append(function_of([*arguments, control], [hamiltonian]))
    return HamiltonianSystem(*functions)
