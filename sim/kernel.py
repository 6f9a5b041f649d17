"""The simulator's C, with a mission's true model generated into it."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import casadi
import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DOP853

from midcourse.c_kernels import build, emit
from midcourse.flight.code import FlightCode
from midcourse.ground.models.model import Model
from midcourse.ground.sensors.sensor import Sensors
from midcourse.ground.symbolic import function_of, program_of
from midcourse.sim.plan import TrialPlan

FLAGS = ("-std=gnu99", "-ffp-contract=fast", "-Wno-psabi")


def kernel_files(truth: Model, sensors: Sensors, code: FlightCode) -> dict[str, str]:
    """Every source and header of the simulator, by name. Laws differ only in the flight module that it calls."""
    time, state, control, parameters = symbols = truth.symbols()
    impulse = casadi.SX.sym("impulse", control.numel())
    functions = {
        "model_rates": truth.rates,
        "model_kick": function_of([*symbols, impulse], [casadi.jacobian(truth.rates(*symbols), control) @ impulse]),
        "model_sensors": function_of([time, state, parameters], [sensors.function(time, state, parameters)[0]]),
    }
    stages = DOP853.n_stages
    tableau = {"A": DOP853.A, "B": DOP853.B, "C": DOP853.C, "E3": DOP853.E3[:stages], "E5": DOP853.E5[:stages]}
    model = [
        *(
            f"static const double DOP853_{name}{f'[{stages}]' * part.ndim} = {_braced(part)};"
            for name, part in tableau.items()
        ),
        *(emit.definition(name, program_of(function), emit.VECTOR) for name, function in functions.items()),
    ]
    sizes = {
        "SIM_LANES": build.compiler().lanes,
        "SIM_CONSTANTS": len(truth.constants),
        "SIM_VARYING": 0 if truth.varying is None else truth.varying.width,
        "SIM_VARYING_TERMS": 0 if truth.varying is None else truth.varying.coefficients.shape[1],
    }
    return {
        **build.sources("sim"),
        "mc_io.h": build.sources("flight")["mc_io.h"],
        "mc_config.h": _macros(code.interface_sizes()),
        "sim_config.h": _macros(sizes),
        "sim_model.h": "\n".join(model),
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
    files = kernel_files(plan.truth, plan.sensors, plan.table.code)
    declarations = build.declarations_of(files["mc_io.h"] + files["sim.h"], plan.table.code.interface_sizes())
    return partial(build.load_library, files, declarations, FLAGS)


def _macros(values: dict[str, int]) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in values.items())


def _braced(values: ArrayLike) -> str:
    array = np.asarray(values)
    return "{" + ", ".join(map(_braced, array)) + "}" if array.ndim else emit.c_double(float(array))
