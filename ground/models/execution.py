"""How a command differs from what the thrusters deliver."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Stack, Vector


@dataclass(frozen=True)
class ExecutionError:
    """Independent sources, each with one normal number e. A source moves the state by (B·Eᵢ + Fᵢ)·u·e.

    B is ∂rates/∂controls, so B·Eᵢ + Fᵢ is the Bᵢ of Jenson's eq. 4.1. A fixed source has the direction of u in
    place of u. Under continuous control, u·e stands for u·dW.
    """

    in_controls: Stack  # Eᵢ
    in_states: Stack  # Fᵢ
    fixed: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.fixed)

    def effects(self, control_matrices: Stack) -> Stack:
        """Bᵢ for each of many B: indexed by B, source, state and control."""
        return np.asarray(control_matrices[:, None] @ self.in_controls + self.in_states)

    def with_states(self, states: int) -> "ExecutionError":
        """The same for a model with more states, on which it has no direct effect."""
        return replace(self, in_states=np.pad(self.in_states, ((0, 0), (0, states - self.in_states.shape[1]), (0, 0))))

    def packed(self) -> Vector:
        """For C: a row for each source, of its fixed flag, Eᵢ and Fᵢ."""
        rows = zip(self.fixed, self.in_controls, self.in_states, strict=True)
        return np.array([[fixed, *first.ravel(), *second.ravel()] for fixed, first, second in rows], float).ravel()


def no_error(states: int, controls: int) -> ExecutionError:
    """Perfect thrusters."""
    return _in_controls(states, np.zeros((0, controls, controls)))


def thrusters(states: int, controls: int, along: float, across: float) -> ExecutionError:
    """A thruster on each axis, each with one random number (Jenson's eq. 4.42)."""
    axes = np.eye(controls)
    sources = [np.outer(np.where(axis, along, across), axis) for axis in axes]
    return _in_controls(states, np.reshape(sources, (controls, controls, controls)))


def gates(
    states: int, controls: int, magnitude: float, pointing: float, fixed_magnitude: float, fixed_pointing: float
) -> ExecutionError:
    """Errors along the burn and on each axis across it, in proportion to it and of fixed size."""
    axes = np.eye(controls)
    # A small turn in each coordinate plane gives the covariance |u|²I − uuᵀ, with no need for axes across the burn.
    turns = [np.outer(first, second) - np.outer(second, first) for first, second in combinations(axes, 2)]
    sources, fixed = [], []
    for is_fixed, along, across in ((False, magnitude, pointing), (True, fixed_magnitude, fixed_pointing)):
        if not is_fixed or along or across:
            sources += [along * axes, *(across * turn for turn in turns)]
            fixed += [is_fixed] * (1 + len(turns))
    return ExecutionError(np.array(sources), np.zeros((len(sources), states, controls)), np.array(fixed))


def matrices(effects: Stack) -> ExecutionError:
    """The Bᵢ themselves."""
    count, _, controls = effects.shape
    return ExecutionError(np.zeros((count, controls, controls)), effects, np.zeros(count, dtype=bool))


def white(states: int, controls: int, sigma: float) -> ExecutionError:
    """Continuous thrust that delivers u·(dt + sigma·dW)."""
    return _in_controls(states, sigma * np.eye(controls)[None])


def _in_controls(states: int, sources: Stack) -> ExecutionError:
    count, controls, _ = sources.shape
    return ExecutionError(sources, np.zeros((count, states, controls)), np.zeros(count, dtype=bool))
