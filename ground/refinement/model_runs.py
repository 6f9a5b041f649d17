"""A scenario's own model as the expensive one of refinement."""

from functools import cache

import casadi
import numpy as np
from scipy.integrate import DOP853

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import Function, caller
from midcourse.ground.refinement.iteration import Expensive

_TOLERANCE = 1e-10  # between two step lengths, of each state's size; the shorter one is 256 times better still
_ROUGH = 1e-3  # a kink in the model leaves less than this at the shortest steps, and a singularity more
_SUBSTEPS = (2, 4, 8, 16, 32, 64)


def runs_of(model: Model, start: Vector) -> Expensive:
    """Flights from `start`, which are NaN where the model cannot be integrated.

    They take fixed steps inside CasADi, many times faster than `Model.fly`, unless halving the steps shows an error.
    Halving would not show a force that both lengths step over, so a model that can hold one is always flown.
    """
    step = _runge_kutta_step(model)
    steps = cache(lambda count: caller(step.mapaccum(count)))

    def stepped(control: Series, times: Vector, substeps: int) -> Matrix:
        edges = np.linspace(times[0], times[-1], (len(times) - 1) * substeps + 1)
        stages = (edges[:-1, None] + (edges[1] - edges[0]) * DOP853.C).ravel()
        known = np.column_stack([stages, control(stages), model.parameters_at(stages)])
        states = steps(len(edges) - 1)(start, edges[1] - edges[0], known.ravel())
        return np.vstack([start, states.reshape(-1, len(start))])[::substeps]

    def flown(control: Series, times: Vector) -> Matrix:
        try:
            return model.fly(start, times[0], times[-1], control)(times)
        except SolverError:
            return np.full((len(times), len(start)), np.nan)

    def run(control: Series, times: Vector) -> Matrix:
        if model.resolution is not None or len(model.breaks(times[0], times[-1])):
            return flown(control, times)
        coarse = stepped(control, times, 1)
        for substeps in _SUBSTEPS:
            fine = stepped(control, times, substeps)
            with np.errstate(all="ignore"):
                sizes = np.abs(fine).max(axis=0)
                floor = 1e-6 * sizes.max() + np.finfo(float).tiny  # for a state that is zero but for rounding
                error = (np.abs(fine - coarse) / (sizes + floor)).max()
            if error <= _TOLERANCE:
                return fine
            coarse = fine
        return flown(control, times) if error <= _ROUGH else np.full_like(coarse, np.nan)

    return run


def _runge_kutta_step(model: Model) -> Function:
    """A step of order 8, from the state, the step's length, and a column of t, u and p for each stage."""
    controls = len(model.layout.controls)
    state, length = casadi.SX.sym("x", len(model.layout.states)), casadi.SX.sym("length")
    known = casadi.SX.sym("known", 1 + controls + model.rates.nnz_in(3), DOP853.n_stages)
    slopes = casadi.SX.zeros(state.numel(), DOP853.n_stages)
    for stage in range(DOP853.n_stages):
        time, control, parameters = casadi.vertsplit(known[:, stage], [0, 1, 1 + controls, known.size1()])
        slopes[:, stage] = model.rates(time, state + length * (slopes @ DOP853.A[stage]), control, parameters)
    return casadi.Function("step", [state, length, known], [state + length * (slopes @ DOP853.B)])
