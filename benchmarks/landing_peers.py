"""QOCOGEN's generated C, QOCO and ECOS on cone programs of one shape. Only the solves are timed, and not the set-up."""

import contextlib
import ctypes
import hashlib
import io
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import ecos
import numpy as np
import qoco
import qocogen
from timing import best_time

from midcourse.flight.arrays import Vector

Programme = Any  # of tests/support/landings.py
REPEATS = 5

_BUILD = Path(__file__).parents[1] / "build" / "qocogen"
_FLAGS = "-O3", "-march=native", "-shared", "-fPIC", "-fno-semantic-interposition"  # the first two are its own
_SHIM = """#include "qoco_custom.h"
static Workspace work;
void load(double *c, double *A, double *b, double *G, double *h, double tolerance) {
    set_default_settings(&work);
    load_data(&work);
    work.settings.abstol = work.settings.reltol = tolerance;
    update_c(&work, c), update_A(&work, A), update_b(&work, b), update_G(&work, G), update_h(&work, h);
}
void solve(void) { qoco_custom_solve(&work); }
int result(double *x) {
    for (int i = 0; i < work.n; i++) x[i] = work.sol.x[i];
    return work.sol.iters;
}
"""


class Solved(NamedTuple):
    """A peer's answer, which is NaN if it failed, and the least time that it took."""

    variables: Vector
    seconds: float
    iterations: int


def _qoco_arguments(programme: Programme) -> tuple[Any, ...]:
    c, equations, b, inequalities, h, linear, cones = programme
    return len(c), len(h), len(b), None, c, equations, b, inequalities, h, linear, len(cones), cones


class Generated:
    """QOCOGEN's solver for programs shaped like that one. Building it takes minutes, so it is kept under build/."""

    def __init__(self, programme: Programme) -> None:
        shape = [(each.indices.tolist(), each.indptr.tolist()) for each in (programme.A, programme.G)], programme.cones
        folder = _BUILD / hashlib.sha256(repr((shape, version("qocogen"), _SHIM)).encode()).hexdigest()[:16]
        source, built = folder / "solver", folder / "solver.so"
        if not built.exists():
            folder.mkdir(parents=True, exist_ok=True)
            with contextlib.redirect_stdout(io.StringIO()):
                qocogen.generate_solver(*_qoco_arguments(programme), str(folder), source.name)
            (source / "runtest.c").write_text(_SHIM)
            subprocess.run(["cc", *_FLAGS, *source.glob("*.c"), "-lm", "-o", built], check=True)
        self.library, self.bytes = ctypes.CDLL(str(built)), built.stat().st_size

    def __call__(self, programme: Programme, tolerance: float) -> Solved:
        arrays = programme.c, programme.A.data, programme.b, programme.G.data, programme.h
        arrays, times, variables = [np.ascontiguousarray(each) for each in arrays], [], np.zeros(len(programme.c))
        for _ in range(REPEATS):
            self.library.load(*(each.ctypes for each in arrays), ctypes.c_double(tolerance))
            times.append(best_time(self.library.solve, 1))
        return Solved(variables, min(times), self.library.result(variables.ctypes))


def with_qoco(programme: Programme, tolerance: float) -> Solved:
    """By its own clock."""
    runs = []
    for _ in range(REPEATS):
        solver = qoco.QOCO()
        solver.setup(*_qoco_arguments(programme), abstol=tolerance, reltol=tolerance, verbose=0)
        runs.append(solver.solve())
    variables = np.array(runs[-1].x) * (1.0 if runs[-1].status == "QOCO_SOLVED" else np.nan)
    return Solved(variables, min(run.solve_time_sec for run in runs), runs[-1].iters)


def with_ecos(programme: Programme, tolerance: float) -> Solved:
    """By its own clock."""
    c, equations, b, inequalities, h, linear, cones = programme
    options = {"abstol": tolerance, "reltol": tolerance, "feastol": tolerance, "verbose": False}
    runs = [ecos.solve(c, inequalities, h, {"l": linear, "q": cones}, equations, b, **options) for _ in range(REPEATS)]
    return Solved(runs[-1]["x"], min(run["info"]["timing"]["tsolve"] for run in runs), runs[-1]["info"]["iter"])
