"""The best path on one grid, by Ipopt."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from midcourse.flight.arrays import Matrix, Stack
from midcourse.ground.numerics.chebyshev import chebyshev_places, series_through
from midcourse.ground.numerics.grids import times_within
from midcourse.ground.numerics.matrices import Sparse
from midcourse.ground.optimal.constrained.assembly import Assembly, Use
from midcourse.ground.optimal.constrained.blocks import FIRST_STATE, STRETCH, TIME, Blocks
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.limits import DURATION, TARGET
from midcourse.ground.optimal.constrained.paths import INNER, PINNED, Grid, Path, Scheme
from midcourse.ground.optimal.constrained.sizes import Sizes
from midcourse.ground.optimal.ipopt import passing_interrupts, solver_options
from midcourse.ground.outputs.sections import END

SHORTEST_STRETCH, LONGEST_STRETCH = 1e-3, 4.0  # of an arc between switches, in one solve
ROOM = 0.01  # of its size: how far within its bound an eased limit is brought, if it can be
ON_THE_EDGE = 1e-10  # of its size, that a path limit yields: the start or the target may lie right on it
LEEWAY = 1e-9
_LEAST_NORM = 1e-5  # of its size: the tip of the cone is cut off
_NOISE_MARGIN = 30.0
_LIGHTEST = 1e-3  # of the first mass, so that no iterate divides by zero


@dataclass(frozen=True)
class Effort:
    """How Ipopt is run."""

    barrier: float  # its first weight: large to smooth a bang-bang control, and small to stay near the start
    tolerance: float
    iterations: int
    is_relaxed: bool = False  # whether a direction may be shorter than one, which makes the engine's limits convex
    smoothing: float = 0.0  # the weight of the steering's square, against the cost's size
    stiffness: float = 0.0  # if above zero, the target is no limit, and the square of the miss has this weight
    anchoring: float = 0.0  # the weight of a piece's squared change of steering and of length, from the start
    rounding: float = 1e-3  # the width of the limits' corners, against the distance from them
    leeway: float = 0.0  # of the equalities, against their sizes, for arcs that leave too few unknowns
    is_conic: bool = True  # whether a relaxed thrust is solved for as a vector, and not as a size and a direction
    is_guided: bool = False  # whether `control_range` bounds the controls

    def options(self, noise: float) -> dict[str, object]:
        """For CasADi. `noise` is what rounding does to the cost's gradient."""
        push = min(self.barrier, 1e-2)
        ipopt = {
            "tol": self.tolerance,
            "acceptable_tol": max(1e3 * self.tolerance, _NOISE_MARGIN * noise),
            "acceptable_constr_viol_tol": 10 * self.tolerance,
            "acceptable_iter": 8,
            "max_iter": self.iterations,
            "mu_init": self.barrier,
            "bound_relax_factor": self.tolerance / 100,
            **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), push),
            "bound_mult_init_method": "mu-based",
            "constr_mult_init_max": 1e8,
            "mumps_pivot_order": 0,
            "mumps_permuting_scaling": 0,
        }
        if self.is_relaxed:  # a rough solution may stop on the floor of a flat valley, as where a symmetry is
            ipopt |= {
                "acceptable_tol": 0.1,
                "acceptable_constr_viol_tol": max(1e-5, self.tolerance),
                "acceptable_compl_inf_tol": max(1e-6, self.tolerance),
                "acceptable_obj_change_tol": 1e-6,
                "acceptable_iter": 4,
            }
        return solver_options(ipopt)


class Collocation:
    """A formulation under one scheme, with a count of the work that it has taken."""

    def __init__(self, form: Formulation, scheme: Scheme, is_conic: bool = False) -> None:
        self.form, self.scheme, self._blocks = form, scheme, Blocks(form, scheme, is_conic)
        self.work = 0  # iterations times unknowns
        self._origin = form.start
        self._states = slice(FIRST_STATE, FIRST_STATE + form.size * len(scheme.nodes))
        self._steering = slice(self._states.stop, None)

    @passing_interrupts()
    def solve(self, start: Path, sizes: Sizes, effort: Effort) -> Path:
        """Where Ipopt ends from `start`, on its grid. Switches and a free end move, with the knots between them."""
        grid, moves = start.grid, self.form.has_free_end or len(start.grid.switches) > 0
        shared = np.concatenate(
            [sizes.flat(), self._origin, [effort.smoothing, effort.stiffness], effort.rounding * sizes.corners]
        )
        uses, links = self._uses(grid, effort, moves), self._links(grid, sizes, moves)
        assembly = Assembly(uses, links, grid.knots, sizes.duration, shared, self.form.timed)
        weight = float(grid.pieces)  # so that the barrier weighs as much against the cost on any mesh
        first = self._unknowns(start, sizes, effort)
        lower, upper = self._bounds(grid, first, sizes, effort, moves)
        if np.sum(lower < upper) < np.sum(assembly.lower == assembly.upper):
            return self.solve(start, sizes, replace(effort, leeway=LEEWAY)) if not effort.leeway else start.on(grid)
        pulls = np.zeros(first.shape)
        pulls[:, STRETCH] = pulls[:, self._steering] = effort.anchoring
        solver = assembly.solver(weight, first.ravel(), pulls.ravel(), effort.options(weight * self._noise(sizes)))
        found = solver(x0=first.ravel(), lbx=lower.ravel(), ubx=upper.ravel(), lbg=assembly.lower, ubg=assembly.upper)
        statistics = solver.stats()
        self.work += statistics["iter_count"] * first.size

        unknowns = np.array(found["x"]).reshape(first.shape)
        cost = float(found["f"]) / weight - float(np.sum(pulls * (unknowns - first) ** 2)) / 2
        path = self._path(grid, np.clip(unknowns, lower, upper), sizes)
        multipliers, rule = np.array(found["lam_g"]).ravel() * sizes.cost / weight, self.scheme.rule
        of_defects = assembly.multipliers(0, multipliers).reshape(grid.pieces, len(rule.places), -1)
        prices = np.zeros((grid.pieces, 0))
        if self.form.along:
            prices = assembly.multipliers(1, multipliers).reshape(grid.pieces, self.scheme.checks + 1, -1).sum(axis=1)
        return replace(
            path,
            costates=series_through(path.grid.knots, rule.places, -of_defects / rule.weights[:, None] / sizes.state),
            prices=prices,
            cost=cost * sizes.cost,
            converged=bool(statistics["success"]),
        )

    def _noise(self, sizes: Sizes) -> float:
        """A stiff penalty magnifies the rounding of states that are large beside their miss."""
        problem = self.form.problem
        slopes = np.abs(problem.penalty) @ np.spacing(np.abs(np.nan_to_num(problem.target)))
        return float((slopes * sizes.state[: len(slopes)]).max()) / sizes.cost

    def _uses(self, grid: Grid, effort: Effort, moves: bool) -> list[Use]:
        """The motion first, and then any checks."""
        form, blocks, every = self.form, self._blocks, np.arange(grid.pieces)
        zeros = np.zeros((grid.pieces, form.size * self.scheme.stages))
        uses = [Use(blocks.motion, every, zeros, zeros)]
        if form.along:
            upper = self._check_bounds(grid, effort).reshape(grid.pieces, -1)
            uses.append(Use(blocks.checks, every, np.full(upper.shape, -np.inf), upper))
        if form.is_polar and len(thrusting := np.flatnonzero(grid.held[:, 0] != 0)):
            zeros = np.zeros((len(thrusting), self.scheme.degree + 1))
            uses.append(Use(blocks.directions, thrusting, zeros - (np.inf if effort.is_relaxed else 0.0), zeros))
        for at in (*form.fixed_times.tolist(), END):
            limits = [form.limits[index] for index in blocks.limits_at(at)]
            idle = {DURATION: not moves, TARGET: effort.stiffness > 0}
            is_idle = np.array([[idle.get(each.key, False) for each in limits]], dtype=bool)
            is_equal = np.array([[each.sign == 0 for each in limits]], dtype=bool)
            piece = grid.piece_at(np.array([np.inf if at == END else at]))
            upper = np.where(is_idle, np.inf, np.where(is_equal, effort.leeway, ON_THE_EDGE))
            uses.append(Use(blocks.point(at), piece, np.where(is_equal, -upper, -np.inf), upper))
        return uses

    def _check_bounds(self, grid: Grid, effort: Effort) -> Stack:
        """For each piece, place and limit. One on the state is checked once at a knot, and not where it is given."""
        form, edge = self.form, max(ON_THE_EDGE, effort.tolerance)
        upper = np.repeat(edge - grid.margins[:, None], self.scheme.checks + 1, axis=1)
        for column, limit in enumerate(form.limits[index] for index in form.along):
            if not form.is_steered(limit):
                upper[:-1, -1, column] = np.minimum(upper[:-1, -1, column], upper[1:, 0, column])
                upper[-1, -1, column] = np.inf if form.is_set_by_target(limit) and not limit.gives else edge
                upper[int(limit.gives) :, 0, column] = np.inf
        return upper

    def _links(self, grid: Grid, sizes: Sizes, moves: bool) -> Sparse:
        """Each piece starts when and where the last one ends, and is stretched like it unless an arc ends there."""
        size, width, pieces = self.form.size, self._blocks.unknowns, grid.pieces
        this, following = sparse.eye_array(pieces - 1, pieces), sparse.eye_array(pieces - 1, pieces, k=1)
        pick = np.eye(width)
        ends = np.kron(self.scheme.state_basis(np.ones(1)), np.eye(size)) @ pick[self._states]

        def rows(of_pieces: Sparse, of_unknowns: Matrix) -> Sparse:
            return sparse.csr_array(sparse.kron(of_pieces, sparse.csr_array(of_unknowns), format="csr"))

        links = [rows(this, ends) - rows(following, pick[FIRST_STATE : FIRST_STATE + size])]
        if moves:
            lengths = this @ sparse.diags_array(grid.lengths / sizes.duration)
            links.append(rows(this - following, pick[[TIME]]) + rows(lengths, pick[[STRETCH]]))
            links.append(rows(this - following, pick[[STRETCH]])[np.flatnonzero(grid.kinds[1:-1] == INNER)])
        return sparse.vstack(links)

    def _unknowns(self, start: Path, sizes: Sizes, effort: Effort) -> Matrix:
        """A row for each piece. The steering is fitted, since the start may have jumps where this grid has no knot."""
        grid, scheme, form = start.grid, self.scheme, self.form
        states = (start.states(times_within(grid.knots, scheme.nodes)) - self._origin) / sizes.state
        places = chebyshev_places(4 * (scheme.degree + 1))
        samples = start.steering(times_within(grid.knots, places))
        if not effort.is_relaxed:
            samples = form.with_unit_direction(samples)
        if form.is_polar and scheme.degree > 0:  # a polynomial of directions must not pass through zero
            middle = samples[:, [len(places) // 2]]
            is_reversed = (samples * middle)[..., 1:].sum(axis=-1, keepdims=True) < 0
            samples[..., 1:] = np.where(is_reversed, middle, samples)[..., 1:]
        steering = np.linalg.pinv(scheme.steering_basis(places)) @ samples / sizes.steering
        if self._blocks.is_conic:
            steering[..., 0] = np.maximum(steering[..., 0], _LEAST_NORM)
            steering[..., 1:] *= steering[..., :1]
        columns = [grid.knots[:-1] / sizes.duration, np.ones(grid.pieces)]
        return np.column_stack([*columns, states.reshape(grid.pieces, -1), steering.reshape(grid.pieces, -1)])

    def _bounds(self, grid: Grid, first: Matrix, sizes: Sizes, effort: Effort, moves: bool) -> Stack:
        """The least and the most of the unknowns."""
        form, problem = self.form, self.form.problem
        bounds = np.multiply.outer([-np.inf, np.inf], np.ones(first.shape))
        is_timed = grid.kinds[:-1] == PINNED if moves else slice(None)
        bounds[:, is_timed, TIME] = first[is_timed, TIME]
        if moves:
            longest = LONGEST_STRETCH if len(grid.switches) else np.inf
            bounds[:, grid.kinds[:-1] != INNER, STRETCH] = [[SHORTEST_STRETCH], [longest]]
        else:
            bounds[:, :, STRETCH] = 1.0

        if (mass := problem.model.layout.mass) is not None:
            lightest = (_LIGHTEST - 1) * problem.start[mass] / sizes.state[mass]
            bounds[0, -1, FIRST_STATE + mass : self._states.stop : form.size] = lightest
        bounds[:, 0, FIRST_STATE : FIRST_STATE + len(problem.start)] = 0.0
        if form.has_level and form.eased:
            bounds[0, 0, FIRST_STATE + form.size - 1] = -ROOM

        plain = form.bounds
        if self._blocks.is_conic:
            plain[0, 0] = max(plain[0, 0], _LEAST_NORM * sizes.steering[0])
        if effort.is_guided and problem.control_range is not None and not form.is_polar:
            plain = np.clip(problem.control_range.T, *plain)
        channels = np.where(np.isnan(grid.held), plain[:, None], grid.held) / sizes.steering
        bounds[:, :, self._steering] = np.tile(channels, self.scheme.degree + 1)
        if form.is_polar:  # a coast has no direction to solve for
            is_idle = np.outer(grid.held[:, 0] == 0, np.tile(np.arange(form.width) > 0, self.scheme.degree + 1))
            bounds[:, :, self._steering] = np.where(is_idle, first[:, self._steering], bounds[:, :, self._steering])
        return bounds

    def _path(self, grid: Grid, unknowns: Matrix, sizes: Sizes) -> Path:
        form, scheme = self.form, self.scheme
        duration = sizes.duration * unknowns[-1, TIME] + unknowns[-1, STRETCH] * grid.lengths[-1]
        for bound in (each.bound for each in form.limits if each.key == DURATION and not each.gives):
            duration = bound if abs(duration / bound - 1) < 10 * ON_THE_EDGE else duration
        knots = np.where(grid.kinds == PINNED, grid.knots, np.append(sizes.duration * unknowns[:, TIME], duration))
        if not (np.diff(knots) > 0).all():  # Ipopt has failed
            knots = grid.knots
        states = self._origin + sizes.state * unknowns[:, self._states].reshape(grid.pieces, -1, form.size)
        scaled = unknowns[:, self._steering].reshape(grid.pieces, -1, form.width)
        steering = sizes.steering * scaled
        if self._blocks.is_conic:
            steering[..., 1:] /= scaled[..., :1]
        series = series_through(knots, scheme.nodes, states), scheme.steering_series(knots, steering)
        return Path(replace(grid, knots=knots), *series)
