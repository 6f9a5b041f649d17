"""The model as the conic solver sees it: with the thrust's norm as a control, and the clock as two states."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.models.engine import EXHAUST_SPEED
from midcourse.ground.models.model import Model, Symbols, symbols_for
from midcourse.ground.models.uncertain import THRUST_SCALE
from midcourse.ground.numerics.symbolic import Expression, Function, evaluate, function_of, nodes_of, operands_of

_SAME_NORM = 1e-6  # relative; it lets through the small constant that is often put under the root
_PROBES = 4


@dataclass(frozen=True, eq=False)
class Lifting:
    """The norm follows the model's controls. A delay, and the stretch at which that grows, follow its states."""

    plain: Model
    limit: Vector  # about how large each of its controls may be
    has_norm: bool
    has_clock: bool

    @cached_property
    def model(self) -> Model:
        """The lifted one. Its time is that of the knots' ticks."""
        plain, clock = self.plain, ("delay", "stretch") * self.has_clock
        states, controls = (*plain.layout.states, *clock), (*plain.layout.controls, *("norm",) * self.has_norm)
        layout = replace(plain.layout, states=states, controls=controls)
        symbols = symbols_for(layout, plain.rates.nnz_in(3))
        rates = self.lifted(plain.rates, symbols)
        if plain.layout.mass is not None:
            rates[plain.layout.mass] = -symbols.state[plain.layout.mass] * self.burning(symbols)
        if self.has_clock:
            rates = casadi.vertcat(self.pace(symbols) * rates, symbols.state[-1], 0)
        return Model(layout, function_of(symbols, [rates]), plain.constants, plain.varying)

    @property
    def limits(self) -> Vector:
        """`limit`, with the norm's."""
        return np.append(self.limit, [self.limit.max()] * self.has_norm)

    def own(self, symbols: Symbols) -> Symbols:
        """The plain model's arguments."""
        time = symbols.time + symbols.state[-2] if self.has_clock else symbols.time
        state, control = symbols.state[: len(self.plain.layout.states)], symbols.control[: len(self.limit)]
        return Symbols(time, state, control, symbols.parameters)

    def pace(self, symbols: Symbols) -> Expression:
        """The model's time that passes in a unit of the ticks'."""
        return 1 + symbols.state[-1] if self.has_clock else casadi.SX(1)

    def burning(self, symbols: Symbols) -> Expression:
        """The share of the mass that is burnt in a unit of the model's time."""
        own = self.own(symbols)
        felt = self.plain.with_uncertainty(symbols.control[-1], own, THRUST_SCALE)
        return felt / self.plain.felt_constants(own)[EXHAUST_SPEED]

    def lifted(self, function: Function, symbols: Symbols) -> Expression:
        """A function of the plain model's arguments, with the norm wherever it takes the root of the controls' squares.

        That keeps a limit on the pointing, or a cost of the thrust, smooth and convex.
        """
        own, norm = self.plain.symbols(), casadi.SX.sym("norm")
        results = casadi.vertsplit(casadi.densify(function(*own)))
        if self.has_norm:
            results = self._with_norm(results, own.control, norm)
        with_norm = casadi.Function("f", [*own, norm], [casadi.vertcat(*results)])
        return with_norm(*self.own(symbols), symbols.control[-1])

    def _with_norm(self, results: list[Expression], control: Expression, norm: Expression) -> list[Expression]:
        probes = np.random.default_rng(0).uniform(-1, 1, (_PROBES, len(self.limit))) * self.limit
        probes[1] = -probes[0]
        built: dict[int, Expression] = {}
        of_controls = {each.element_hash(): True for each in casadi.vertsplit(control)}  # and of nothing else
        for node in nodes_of(*results):
            key, parts = node.element_hash(), [each.element_hash() for each in operands_of(node)]
            of_controls.setdefault(key, all(of_controls[each] for each in parts) if parts else node.is_constant())
            built[key] = _applied(node, [built[each] for each in parts])
            if parts and of_controls[key]:
                (values,) = evaluate(function_of([control], [node]), _PROBES, probes)
                factors = values[:, 0] / np.linalg.norm(probes, axis=1)
                if np.ptp(factors) < _SAME_NORM * np.abs(factors).min():
                    built[key] = norm if abs(factors[0] - 1) < _SAME_NORM else factors[0] * norm
        return [built[each.element_hash()] for each in results]


def _applied(node: Expression, operands: list[Expression]) -> Expression:
    """A node's operation on other operands."""
    if not operands:
        return node
    return casadi.SX.unary(node.op(), *operands) if len(operands) == 1 else casadi.SX.binary(node.op(), *operands)
