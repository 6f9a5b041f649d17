"""A linear system under some gains, and what its moments say of its burns and its estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from midcourse.flight.arrays import Matrix, Stack
from midcourse.ground.riccati.linear_covariance import Moments
from midcourse.ground.riccati.segments import Gains, LinearSystem

_UNEXCITED = 1e-7  # a spread of the estimate, with each state scaled by its own, that says nothing of the error


@dataclass(frozen=True, eq=False)
class Loop:
    """A system under some gains."""

    system: LinearSystem
    gains: Gains
    moments: Moments

    @cached_property
    def planned(self) -> Matrix:
        """The reference's own control in each burn."""
        return np.concatenate([segment.nominal for segment in self.system.segments])

    def corrections(self) -> tuple[Matrix, Stack]:
        """The mean and the covariance of what each burn adds to that."""
        size, means, covariances = len(self.system.offset), [], []
        for gains, joint in zip(self.gains, self.moments.joint, strict=False):
            commands = gains[:, :, :-1] @ joint[:size]
            means.append(commands[:, :, 0] + gains[:, :, -1])
            covariances.append(commands[:, :, 1:] @ commands[:, :, 1:].mT)
        return np.concatenate(means), np.concatenate(covariances)

    @cached_property
    def whitenings(self) -> list[Matrix]:
        """For each segment, the matrix times [estimate, 1] that gives independent unit normal numbers."""
        return [_whitening(joint) for joint in self.moments.joint[:-1]]

    def expected_error(self, index: int) -> Matrix:
        """Of the estimate at a segment's start, as a matrix times [estimate, 1]."""
        (estimate, error), whitening = np.split(self.moments.joint[index], 2), self.whitenings[index]
        expected = error[:, 1:] @ (whitening[:, :-1] @ estimate[:, 1:]).T @ whitening
        expected[:, -1] += error[:, 0]
        return np.asarray(expected)


def _whitening(joint: Matrix) -> Matrix:
    size = len(joint) // 2
    scales = np.hypot(*np.linalg.norm(joint[:, 1:], axis=1).reshape(2, size))
    scales[scales == 0] = 1.0
    turn, widths, _ = np.linalg.svd(joint[:size, 1:] / scales[:, None], full_matrices=False)
    rows = (turn[:, widths > _UNEXCITED] / widths[widths > _UNEXCITED]).T / scales
    return np.column_stack([rows, -rows @ joint[:size, 0]])
