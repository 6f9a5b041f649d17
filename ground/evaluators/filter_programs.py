"""The functions that the flight filter calls, generated from the model, the sensors and the fix's frame."""

import casadi

from midcourse.c_kernels.program import Program
from midcourse.ground.mission.mission import Mission
from midcourse.ground.models.model import Model
from midcourse.ground.models.orbit_axes import state_axes
from midcourse.ground.numerics.symbolic import Function, function_of, program_of

MOST_FILTER_OPERATIONS = 100_000


def filter_programs(mission: Mission, kind: str) -> dict[str, Program]:
    """By their names. Flight has the code for `fix_axes`, `kick_slopes` and `sensor_curves` only if they are there,
    and for strides only with `estimate_rates`."""
    rates = _filter_rates(mission.model, kind, with_root=kind != "none")
    functions = {"linearised": mission.model.linearised, "filter_rates": rates}
    if kind != "none" and mission.schedule.continuous:
        functions["estimate_rates"] = _filter_rates(mission.model, kind, with_root=False)
    if kind != "none" and len(mission.sensors):
        functions["sensors"] = mission.sensors.function
    if kind != "none" and not mission.fix_noise.is_plain:
        functions["fix_axes"] = _fix_axes(mission)
    if kind != "none" and len(mission.schedule.impulses) and (slopes := _kick_slopes(mission.model)) is not None:
        functions["kick_slopes"] = slopes
    curves = _sensor_curves(mission) if kind == "extended" else None
    if curves is not None and curves.n_instructions() <= MOST_FILTER_OPERATIONS:  # or the filter stays of first order
        functions["sensor_curves"] = curves
    return {name: program_of(function) for name, function in functions.items()}


def _filter_rates(model: Model, kind: str, *, with_root: bool) -> Function:
    """The rates of the estimate and of its covariance's root, from t, those values, u, p and the anchor."""
    time, state, control, parameters = model.symbols()
    size, controls = state.numel(), control.numel()
    root = casadi.SX.sym("root", size, size if with_root else 0)
    anchor = casadi.SX.sym("anchor", size + controls)
    about = (anchor[:size], anchor[size:]) if kind == "kalman" else (state, control)
    rates = model.rates(time, *about, parameters)
    by_state = casadi.jacobian(rates, about[0])
    if kind == "kalman":
        rates += by_state @ (state - about[0]) + casadi.jacobian(rates, about[1]) @ (control - about[1])
        if (mass := model.layout.mass) is not None:  # a norm has no useful linearisation, and the count must be right
            rates[mass] = model.rates(time, state, control, parameters)[mass]
    values, changes = (
        casadi.vertcat(first, casadi.vec(rest)) for first, rest in ((state, root), (rates, by_state @ root))
    )
    return function_of([time, values, control, parameters, anchor], [changes])


def _kick_slopes(model: Model) -> Function | None:
    """From t, the anchor, an impulse, p and the filter's values: those values with what the impulse does to a deviation
    from the anchor. None if it does the same to all, as it does unless a mass or the thrust's scale is a state."""
    time, anchor, impulse, parameters = symbols = model.symbols()
    size = anchor.numel()
    slopes = casadi.sparsify(casadi.jacobian(model.kick(*symbols)[0] - anchor, anchor))
    if model.layout.mass is not None:  # flight counts that by itself
        slopes[model.layout.mass, :] = 0
    if not casadi.depends_on(slopes, impulse):
        return None
    state, root = casadi.SX.sym("state", size), casadi.SX.sym("root", size, size)
    after = casadi.vertcat(state + slopes @ (state - anchor), casadi.vec(root + slopes @ root))
    return function_of([time, anchor, impulse, parameters, casadi.vertcat(state, casadi.vec(root))], [after])


def _fix_axes(mission: Mission) -> Function:
    """From a fix, and the table's vectors along its frame's axes: the rows and then the columns, in the model's."""
    size = mission.layout.own_size
    fix, vectors = casadi.SX.sym("fix", size), casadi.SX.sym("vectors", size, 2 * size)
    turned = casadi.horzsplit(state_axes(mission.fix_noise.frame, mission.layout.own, fix) @ vectors, size)
    return function_of([fix, casadi.vec(vectors)], [each.T for each in turned])


def _sensor_curves(mission: Mission) -> Function | None:
    """From t, x, p and the covariance's root: each reading's second-order term, as a mean and a variance.

    For a Gaussian error with the covariance P, and the Hessian H, they are tr(HP)/2 and tr(HPHP)/2. None if every
    reading is linear.
    """
    time, state, _, parameters = mission.model.symbols()
    root = casadi.SX.sym("root", state.numel(), state.numel())
    readings = casadi.vertsplit(mission.sensors.function(time, state, parameters)[0])
    hessians = [casadi.sparsify(casadi.hessian(reading, state)[0]) for reading in readings]
    if not any(each.nnz() for each in hessians):
        return None
    covariance = root @ root.T
    products = [each @ covariance for each in hessians]
    means = casadi.vertcat(*(casadi.trace(each) / 2 for each in products))
    variances = casadi.vertcat(*(casadi.fabs(casadi.dot(each, each.T)) / 2 for each in map(casadi.densify, products)))
    return function_of([time, state, parameters, casadi.vec(root)], [means, variances])
