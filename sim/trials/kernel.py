"""The simulator's C, with a mission's true model generated into it."""

import math
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import casadi
import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DOP853, RK45
from scipy.special import comb

from midcourse.c_kernels import build, emit
from midcourse.flight.arrays import Matrix
from midcourse.ground.models.engine import EXHAUST_SPEED
from midcourse.ground.models.model import Model
from midcourse.ground.models.orbit_axes import state_axes
from midcourse.ground.models.uncertain import THRUST_SCALE
from midcourse.ground.numerics.chebyshev import lobatto_places, to_coefficients
from midcourse.ground.numerics.symbolic import function_of, program_of
from midcourse.sim.trials.plan import TrialPlan

FLAGS = ("-std=gnu99", "-ffp-contract=fast", "-Wno-psabi")
_FIT_TERMS = 9  # as in bezier.h


def kernel_files(plan: TrialPlan) -> dict[str, str]:
    """Every source and header of the simulator, by name. Laws differ only in the flight module that it calls."""
    truth, sensors = plan.truth, plan.sensors
    time, state, control, parameters = symbols = truth.symbols()
    impulse = casadi.SX.sym("impulse", control.numel())
    own, rates = truth.layout.own, truth.rates(*symbols)
    error, fix_axes = casadi.SX.sym("error", own.own_size), state_axes(plan.fix_noise.frame, own, state)
    scales = [value for each, value in truth.uncertain_symbols(symbols) if each.kind == THRUST_SCALE]
    kick = casadi.jacobian(rates[: own.own_size], control) @ impulse
    exhaust_speed = truth.felt_constants(symbols)[EXHAUST_SPEED] if truth.engine else casadi.SX(1)
    functions = {
        "model_exhaust_speed": function_of([state, parameters], [exhaust_speed]),
        "model_fix_error": function_of([state, error], [fix_axes @ error]),
        "model_rates": function_of(symbols, [rates[: moving_states(truth)]]),
        "model_kick": function_of([*symbols, impulse], casadi.substitute([kick], scales, [casadi.SX(0)] * len(scales))),
        "model_thrust_scale": function_of([state], [truth.with_uncertainty(1, symbols, THRUST_SCALE)]),
        "model_sensors": function_of([time, state, parameters], [sensors.function(time, state, parameters)[0]]),
        "model_outputs": plan.watch.observer.result(0),
        "model_watched": plan.watch.observer.result(1),
    }
    axes = truth.layout.distance_axes
    model = [
        *(
            f"static const double {name}{''.join(f'[{size}]' for size in part.shape)} = {_braced(part)};"
            for name, part in _constants().items()
        ),
        f"static const int DISTANCE_AXES[] = {{{', '.join(map(str, axes))}}};",
        *(emit.definition(name, program_of(function), emit.VECTOR) for name, function in functions.items()),
    ]
    return {
        **build.sources("sim"),
        "mc_io.h": build.sources("flight")["mc_io.h"],
        "mc_config.h": _macros(plan.table.code.interface_sizes()),
        "sim_config.h": _macros(_sizes(plan)),
        "sim_model.h": "\n".join(model),
    }


def moving_states(truth: Model) -> int:
    """How many of the first states hold all that are not constant."""
    wandering = [number for number, each in enumerate(truth.uncertain, 1) if each.wanders]
    return truth.layout.plain_size + max(wandering, default=0)


def _sizes(plan: TrialPlan) -> dict[str, int]:
    truth, watch = plan.truth, plan.watch
    changes = watch.observer.changes
    return {
        "SIM_LANES": build.compiler().lanes,
        "SIM_STATES": len(truth.layout.states),
        "SIM_OWN": truth.layout.own_size,
        "SIM_ENGINE": int(truth.layout.has_mass),
        "SIM_PLAIN": truth.layout.plain_size,
        "SIM_MOVING": moving_states(truth),
        "SIM_DISTANCE_AXES": len(truth.layout.distance_axes),
        "SIM_CONSTANTS": len(truth.constants),
        "SIM_VARYING": 0 if truth.varying is None else truth.varying.width,
        "SIM_VARYING_TERMS": 0 if truth.varying is None else truth.varying.coefficients.shape[1],
        "SIM_CHANGES": 0 if changes is None else changes.width,
        "SIM_CHANGE_TERMS": 0 if changes is None else changes.coefficients.shape[1],
        "SIM_OUTPUTS": len(watch.names),
        "SIM_OUTPUT_ROOM": len(watch.names) or 1,
        "SIM_CONDITIONS": len(watch.conditions),
        "SIM_CONDITION_ROOM": len(watch.conditions) or 1,
        "SIM_WATCHED": len(watch.sizes),
        "SIM_WATCHING": int(watch.is_on_the_way),
    }


def load_kernel(plan: TrialPlan) -> build.Library:
    """The simulator, compiled for this processor."""
    return _loader(plan)()


def compile_all(plans: Collection[TrialPlan]) -> None:
    """Have the simulator and each flight module compiled, side by side, if they are not cached."""
    loaders = [*map(_loader, plans), *(plan.table.code.load for plan in plans)]
    with ThreadPoolExecutor(len(plans) + 4) as pool:
        for loading in [pool.submit(loader) for loader in loaders]:
            loading.result()


def _loader(plan: TrialPlan) -> Callable[[], build.Library]:
    files = kernel_files(plan)
    sizes = plan.table.code.interface_sizes() | _sizes(plan)
    declarations = build.declarations_of(files["mc_io.h"] + files["sim.h"], sizes)
    return partial(build.load_library, files, declarations, FLAGS)


@cache
def _constants() -> dict[str, Matrix]:
    """The integrators' coefficients, and those by which watch.h turns samples of a column into a polynomial."""
    places = np.round(lobatto_places(_FIT_TERMS), 15)  # so that the ends are exact
    degree, powers = _FIT_TERMS - 1, np.arange(_FIT_TERMS)
    bernstein = comb(degree, powers) * places[:, None] ** powers * (1 - places[:, None]) ** (degree - powers)
    fit = {"FIT_PLACES": places, "FIT_BEZIER": np.linalg.inv(bernstein), "FIT_TAIL": to_coefficients(places)[-2:]}
    brief = {"A": np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B]), "C": np.append(RK45.C, 1.0), "E": RK45.E}
    methods = {"DOP853": _tableau(), "DOPRI5": brief}
    return {f"{method}_{name}": part for method, parts in methods.items() for name, part in parts.items()} | fit


def _tableau() -> dict[str, Matrix]:
    """DOP853's coefficients, with the four stages that its dense output adds."""
    stages, extra = DOP853.n_stages, DOP853.A_EXTRA.shape[1] - DOP853.n_stages
    rows = np.vstack([np.pad(np.vstack([DOP853.A, DOP853.B]), ((0, 0), (0, extra))), DOP853.A_EXTRA])
    # Hairer writes the dense output as x·(F₀ + (1 − x)·(F₁ + x·(F₂ + ...))), where each F combines the stages.
    change, first, last = rows[stages], *np.eye(stages + extra)[[0, stages]]
    terms = np.vstack([change, first - change, 2 * change - first - last, DOP853.D])
    degree = len(terms)
    curve = np.zeros((degree + 1, stages + extra))
    for index, term in enumerate(terms):  # its factor is xᵃ·(1 − x)ᵇ, which is raised to Bernstein's basis here
        rising, spare = index // 2 + 1, degree - index - 1
        for more in range(spare + 1):
            curve[rising + more] += math.comb(spare, more) / math.comb(degree, rising + more) * term
    return {
        "A": rows,
        "B": DOP853.B,
        "C": np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA]),
        "E3": DOP853.E3[:stages],
        "E5": DOP853.E5[:stages],
        "CURVE": curve,
    }


def _macros(values: dict[str, int]) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in values.items())


def _braced(values: ArrayLike) -> str:
    array = np.asarray(values)
    return "{" + ", ".join(map(_braced, array)) + "}" if array.ndim else emit.c_double(float(array))
