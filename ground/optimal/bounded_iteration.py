"""Quasilinearisation of a problem with bounded controls, on one mesh (Peng 2014, sections 3.1 and 3.2).

On each interval the state is a polynomial through its values at the Gauss points, and the costate is one degree
higher and continuous. Making Peng's generating function stationary in all of them gives a symplectic method, of twice
the order of the number of points.

Each subproblem may stretch the limit, at a price. So it has a solution even where the limit is too low, and the
stretch then says by how much.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.matrices import Sparse, convex_part
from midcourse.ground.numerics.mesh import Mesh
from midcourse.ground.numerics.piecewise import integral
from midcourse.ground.numerics.symbolic import Function, evaluate, function_of
from midcourse.ground.optimal.complementarity import Subproblem, solve_by_pivoting, solve_from_inside
from midcourse.ground.optimal.problem import OptimalProblem

_PRICE = 1e4  # of doubling the limit, over the cost: so high that it is paid only where nothing else reaches the target
_MOST_ITERATIONS = 20
_GAP = 1e-11  # of complementarity, relative to the cost
_NEAR = 0.1  # after a smaller change than this, subproblems are no longer made convex


@dataclass(frozen=True)
class Iterate:
    """A path on a mesh."""

    mesh: Mesh
    states: Matrix  # at the Gauss points
    controls: Matrix  # at the Gauss points
    costates: Matrix  # at the nodes
    final_state: Vector
    stretch: float = 1.0  # the limit in force, over the problem's

    @property
    def duration(self) -> float:
        """The time of flight."""
        return float(self.mesh.knots[-1])

    def exceeds(self, stretch: float = 1.0) -> bool:
        """Whether the path needs more than the problem's limit, times `stretch`."""
        return self.stretch > stretch * (1 + 1e-8)

    def on(self, mesh: Mesh) -> "Iterate":
        """The same path on another mesh, and slowed or hastened to its duration."""
        old, pace = self.mesh, self.duration / mesh.knots[-1]
        return replace(
            self,
            mesh=mesh,
            states=old.through_points(self.states)(pace * mesh.times),
            controls=old.through_points(self.controls)(pace * mesh.times),
            costates=old.through_nodes(self.costates)(pace * mesh.nodes),
        )


class Expansion(NamedTuple):
    """The model and the cost at many points. Derivatives are by the state and then the control."""

    rates: Matrix
    jacobians: Stack
    costs: Vector
    slopes: Matrix
    curvatures: Stack  # of H = L + λ·f


@dataclass(frozen=True)
class Quasilinearisation:
    """The iteration for one problem."""

    problem: OptimalProblem

    @property
    def limit(self) -> Vector:
        """The limit on each control."""
        assert self.problem.control_limit is not None
        return self.problem.control_limit

    def cold_start(self, mesh: Mesh) -> Iterate:
        """Peng's first guess: the state stays at the start, and there is no thrust."""
        start, count = self.problem.start, len(mesh.times)
        controls, costates = np.zeros((count, len(self.limit))), np.zeros((count + 1, len(start)))
        return Iterate(mesh, np.tile(start, (count, 1)), controls, costates, start)

    def expand(self, times: Vector, states: Matrix, controls: Matrix, costates: Matrix) -> Expansion:
        """The model and the cost, with their derivatives."""
        count, size = len(times), len(self.problem.start) + len(self.limit)
        arguments = times, states, controls, self.problem.model.parameters_at(times), costates
        rates, jacobians, costs, slopes, curvatures = evaluate(self._expansion, count, *arguments)
        return Expansion(
            rates, jacobians.reshape(count, -1, size), costs[:, 0], slopes, curvatures.reshape(count, size, size)
        )

    def cost(self, path: Iterate) -> float:
        """The cost of a path, J."""
        miss = self._miss(path)
        return float(path.mesh.weights @ self._along(path).costs + miss @ self.problem.penalty @ miss / 2)

    def states(self, path: Iterate) -> Series:
        """The states between the Gauss points."""
        return integral(path.mesh.through_points(self._along(path).rates), self.problem.start)

    def state_scale(self, path: Iterate) -> Vector:
        """How far each state moves, or a small share of the others' motion where it hardly does."""
        visited = np.vstack([path.states, self.problem.start, path.final_state - self._miss(path)])
        spans = np.maximum(np.ptp(visited, axis=0), 1e-4 * np.abs(visited).max(axis=0))
        return np.asarray(np.maximum(spans, 1e-3 * (spans.max() or 1.0)))

    def cost_scale(self, path: Iterate) -> float:
        """The size of the cost, which is above zero even on a coast."""
        size, controls = len(self.problem.start), self._control_scale(path)
        effort = path.mesh.weights @ np.abs(self._along(path).curvatures[:, size:, size:] @ controls @ controls) / 2
        return float(abs(self.cost(path)) + (1e-3 if path.controls.any() else 1.0) * effort)

    def converge(self, path: Iterate, tolerance: float, *, floor: float = 1.0, near: bool = True) -> Iterate | None:
        """Iterate until the relative change is below `tolerance`. None if it does not get there.

        The limit is stretched by at least `floor`. Unless `path` is `near`, the first subproblem is made convex.
        """
        change, still = _NEAR if near else 1.0, 0
        for _ in range(_MOST_ITERATIONS):
            with np.errstate(all="ignore"):
                improved = self._improved(path, floor, convex=False) if change <= _NEAR else None
                improved = improved or self._improved(path, floor, convex=True)
            if improved is None or (improved.exceeds(floor) and self._loose.all()):
                return None
            # At the least limit the controls can go on changing with next to no effect, so only the limit must settle.
            still = still + 1 if improved.exceeds(floor) and abs(improved.stretch / path.stretch - 1) < 1e-4 else 0
            path, change = improved, self._change(path, improved)
            if change <= tolerance or still == 3:
                return path
        return None

    @property
    def _loose(self) -> NDArray[np.bool_]:
        """The components of the final state that are not fixed."""
        return ~self.problem.aimed | (self.problem.terminal_weight is not None)

    @cached_property
    def _expansion(self) -> Function:
        symbols = self.problem.model.symbols()
        costate = casadi.SX.sym("costate", symbols.state.numel())
        both = casadi.vertcat(symbols.state, symbols.control)
        rates, cost = self.problem.model.rates(*symbols), self.problem.integrand(*symbols)
        curvature = casadi.hessian(cost + casadi.dot(costate, rates), both)[0]
        results = [rates, casadi.jacobian(rates, both), cost, casadi.gradient(cost, both), curvature]
        return function_of([*symbols, costate], results)

    def _along(self, path: Iterate) -> Expansion:
        return self.expand(path.mesh.times, path.states, path.controls, path.mesh.interpolation @ path.costates)

    def _miss(self, path: Iterate) -> Vector:
        return np.nan_to_num(path.final_state - self.problem.target)

    def _control_scale(self, path: Iterate) -> Vector:
        used = float(np.abs(path.controls / self.limit).max())
        return self.limit * (max(used, 1e-6) if used else 1.0)

    def _change(self, old: Iterate, new: Iterate) -> float:
        controls = ((new.controls - old.controls) / self._control_scale(new)) ** 2
        mean_square = np.average(controls.sum(axis=1), weights=new.mesh.weights)
        return float(np.maximum(np.sqrt(mean_square), np.abs((new.states - old.states) / self.state_scale(new)).max()))

    def _improved(self, path: Iterate, floor: float, *, convex: bool) -> Iterate | None:
        """The solution of the problem linearised about `path`.

        Its variables are the changes in each Gauss point's state and control, in the final state, and in the stretch.
        """
        problem, mesh, size = self.problem, path.mesh, len(self.problem.start)
        local, loose = self._along(path), self._loose
        if not all(np.isfinite(part).all() for part in local):
            return None
        final_state = np.where(loose, path.final_state, problem.target)
        states, controls = self.state_scale(path), self._control_scale(path)
        both = np.concatenate([states, controls])
        scales = np.concatenate([np.tile(both, len(mesh.times)), states[loose], [path.stretch]])
        cost = self.cost_scale(path)

        slope = np.append(mesh.weights[:, None] * local.slopes, (problem.penalty @ self._miss(path))[loose])
        # Leaving out all second derivatives, as Peng does, can cycle.
        curvatures = convex_part(local.curvatures, both) if convex else local.curvatures
        blocks = [_diagonal(mesh.weights[:, None, None] * curvatures), problem.penalty[loose][:, loose], [[0.0]]]
        equations, unmet = self._equations(path, local, final_state)
        bounds, room = self._bounds(path, floor, len(scales))
        columns, rows = sparse.diags_array(scales), np.tile(1 / states, len(mesh.nodes))
        linear = Subproblem(
            curvature=columns @ sparse.block_diag(blocks, format="csr") @ columns / cost,
            slope=np.append(scales[:-1] * slope / cost, _PRICE),
            equations=sparse.diags_array(rows) @ equations @ columns,
            values=-rows * unmet,
            bounds=bounds @ columns,
            room=room,
        )
        found = solve_by_pivoting(linear) or solve_from_inside(linear, _GAP * (_PRICE if path.exceeds(floor) else 1))
        if found is None:
            return None
        inner, final, stretch = np.split(scales * found.variables, [len(mesh.times) * len(both), -1])
        inner = inner.reshape(-1, len(both))
        final_state[loose] += final
        costates = (cost * rows * found.multipliers).reshape(-1, size)
        moved = path.states + inner[:, :size], path.controls + inner[:, size:]
        return Iterate(mesh, *moved, costates, final_state, path.stretch + float(stretch[0]))

    def _equations(self, path: Iterate, local: Expansion, final_state: Vector) -> tuple[Sparse, Vector]:
        """The generating function's derivatives by the costates (eqs. 42 and 63 to 66): their Jacobian and values."""
        mesh, size, loose = path.mesh, len(final_state), self._loose
        weights = sparse.diags_array(mesh.weights)
        weighted, differentiation = mesh.interpolation.T @ weights, mesh.differentiation.T @ weights
        unmet = weighted @ local.rates + differentiation @ (path.states - self.problem.start)
        unmet[-1] -= final_state - self.problem.start
        inner = sparse.kron(weighted, np.eye(size), "csr") @ _diagonal(local.jacobians)
        inner += sparse.kron(differentiation, sparse.eye_array(size, local.slopes.shape[1]), "csr")
        outer = np.zeros((unmet.size, loose.sum() + 1))
        outer[-size:, :-1] = -np.eye(size)[:, loose]
        return sparse.hstack([inner, sparse.csr_array(outer)], format="csr"), unmet.ravel()

    def _bounds(self, path: Iterate, floor: float, variables: int) -> tuple[Sparse, Vector]:
        """Both bounds on each control at each Gauss point (eq. 10), and last the stretch's floor."""
        size, count = len(self.problem.start), len(path.controls)
        own = sparse.csr_array(np.hstack([np.zeros((len(self.limit), size)), np.diag(1 / self.limit)]))
        shares = sparse.kron(sparse.eye_array(count), own, "csr")
        shares.resize(shares.shape[0], variables - 1)
        signed = sparse.vstack([shares, -shares, sparse.csr_array((1, variables - 1))])
        used = (path.controls / self.limit).ravel()
        room = path.stretch - np.concatenate([used, -used, [floor]])
        return sparse.hstack([signed, -np.ones((len(room), 1))], format="csr") / path.stretch, room / path.stretch


def _diagonal(blocks: Stack) -> Sparse:
    count = len(blocks)
    matrix = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()
    matrix.eliminate_zeros()
    return matrix
