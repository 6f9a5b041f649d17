"""The solution as it is delivered, flown again with the model's own rates and held against every limit."""

from dataclasses import replace

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.numerics.chebyshev import interpolate_series
from midcourse.ground.optimal.constrained.adaptation import flown
from midcourse.ground.optimal.constrained.flying import DEGREE, fly_pieces, worst_excesses
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.limits import ALONG
from midcourse.ground.optimal.constrained.paths import Path
from midcourse.ground.optimal.constrained.sizes import Sizes
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.outputs.sections import END

TOLERANCE = 1e-8  # of each state's and each limit's size


def verified(form: Formulation, path: Path, sizes: Sizes) -> OptimalSolution:
    """The solution along an adapted path. If it fails a check, the error is the end of a sentence."""
    problem, model, own = form.problem, form.problem.model, slice(len(form.problem.start))
    states = flown(form, path, sizes).states

    def commands(times: Vector) -> Matrix:
        return form.at(form.command, times, states(times), form.with_unit_direction(path.steering(times)))[0]

    controls = interpolate_series(commands, path.grid.knots, DEGREE)
    delivered = interpolate_series(lambda times: form.model_states(states(times))[0], path.grid.knots, DEGREE)
    own_sizes = np.abs(form.model_states(states(path.middles))[1]).max(axis=0) @ sizes.state[own]
    again = fly_pieces(model.rates, delivered, lambda at: (controls(at), model.parameters_at(at)), own_sizes)
    if not again.gaps.sum() <= TOLERANCE:
        raise SolverError(f"flown again, it is off by {again.gaps.sum():.1e} of a state's range")

    def steering(times: Vector) -> Matrix:
        """That of the delivered controls."""
        if not form.is_polar:
            return controls(times)
        mass = 1.0 if model.layout.mass is None else states(times)[:, model.layout.mass]
        norms = mass * np.linalg.norm(controls(times), axis=1)
        return form.with_unit_direction(np.column_stack([norms, form.in_own_axes(states(times), controls(times))]))

    excesses = [*casadi.vertsplit(form.excesses(sizes.limits))]
    excesses += [box.sign * (box.value - box.bound) / box.size for box in form.boxes]
    for limit, excess in zip([*form.limits, *form.boxes], excesses, strict=True):
        excess = excess if limit.sign else casadi.fabs(excess)
        if limit.at == ALONG:
            worst = worst_excesses(form, excess, path.grid, states, steering).max()
        else:
            when = np.array([path.duration if limit.at == END else limit.at])
            worst = form.at(form.function(excess), when, states(when), steering(when))[0].item()
        if not worst <= TOLERANCE:
            raise SolverError(f"flown again, it breaks {limit.key} by {worst:.1e} of its range")

    def costates(times: Vector) -> Matrix:
        assert path.costates is not None
        transposed = form.model_states(states(times))[1].transpose(0, 2, 1)
        return np.linalg.solve(transposed, path.costates(times)[:, own, None])[:, :, 0]

    assert path.costates is not None
    return OptimalSolution(
        problem=replace(problem, duration=path.duration),
        states=delivered,
        costates=interpolate_series(costates, path.grid.knots, path.costates.coefficients.shape[1] - 1),
        controls=controls,
        cost=problem.goal.sign * path.cost,
        duration=path.duration,
        switches=tuple(path.grid.switches.tolist()),
        is_regular=False,
    )
