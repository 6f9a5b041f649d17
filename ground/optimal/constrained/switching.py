"""Pontryagin's test of the arcs: leaving a bound must nowhere lower H."""

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.symbolic import evaluate, function_of
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.paths import Path
from midcourse.ground.optimal.constrained.sizes import Sizes

_POINTS = 16  # in each piece
_STEP = 1e-4  # off a bound, as a share of the channel's size
_KEPT = 1e-2 * _STEP  # the excess up to which a trial counts as keeping a limit


def promised_gains(form: Formulation, path: Path, sizes: Sizes) -> Vector:
    """For each piece: what leaving its bounds would save to first order, against the cost's size.

    This is the switching function, integrated where it has the wrong sign.
    """
    assert path.costates is not None
    grid, costate = path.grid, casadi.SX.sym("costate", form.size)
    times, weights = (each.ravel() for each in gauss_rule(_POINTS).quadrature(grid.knots))
    hamiltonian = form.integrand(*form.arguments) + casadi.dot(costate, form.rates(*form.arguments))
    steered = [index for index in form.along if form.is_steered(form.limits[index])]
    excess = casadi.mmax(casadi.vertcat(0, form.posed(form.excesses(sizes.limits)[steered, 0])))
    function = function_of(
        [*form.arguments, costate], [hamiltonian, excess, casadi.gradient(hamiltonian, form.steering)]
    )
    states, varying, costates = path.states(times), form.varying_at(times), path.costates(times)

    def under(steering: Matrix) -> list[Matrix]:
        return evaluate(function, len(times), times, states, steering, varying, costates)

    steering, held = form.with_unit_direction(path.steering(times)), np.repeat(grid.held, _POINTS, axis=0)
    own, gains, (least, most) = under(steering)[0][:, 0], np.zeros(len(times)), form.bounds
    for channel in np.flatnonzero(~np.isnan(held).all(axis=0)):
        trial, reach = steering.copy(), min(sizes.steering[channel], most[channel] - least[channel])
        trial[:, channel] += _STEP * reach * np.where(held[:, channel] == least[channel], 1, -1)
        trials = [trial]
        if form.is_polar:  # after a coast the thrust would point along the primer vector
            primer = form.with_unit_direction(np.column_stack([trial[:, 0], -under(trial)[2][:, 1:]]))
            trials.append(np.where(held[:, :1] == 0, primer, trial))
        for each in trials:
            values, excesses, _ = (result[:, 0] for result in under(each))
            counts = ~np.isnan(held[:, channel]) & (excesses <= _KEPT)
            gains = np.fmax(gains, np.where(counts, (own - values) / _STEP, 0.0))
    return np.asarray((weights * gains).reshape(grid.pieces, -1).sum(axis=1) / sizes.cost)
