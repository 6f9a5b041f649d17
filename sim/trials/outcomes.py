"""What a run of consecutive trials gives, trial by trial."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.status import Status
from midcourse.ground.mission.requirements import LARGEST_BURN

# These follow the enumerations of sim.h.
QUANTITIES = ("squared_miss", "position_miss", "velocity_miss", "delta_v")
PROPELLANT = "propellant"  # a further quantity, of a flight with an engine
FIELDS = (
    *QUANTITIES,
    *("cause", "status", "integrated"),
    *("estimation_error", "estimation_count", "innovation", "innovation_count"),
    *("duration", PROPELLANT),
)
CAUSES = ("arrived", "too_far", "too_near", "not_integrable", "no_event", "no_value")
EVENTS = (
    *("burns", "missed_burns", "measurements", "lost_measurements", "outliers"),
    *("rejected_values", "solves", "iterations", "outages", "ran_dry"),
)
FLAGS = tuple(str(Status(1 << bit).name).lower() for bit in range(29))
COUNTERS = EVENTS + FLAGS
MOST_LISTED_BURNS = 500


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Values are in model units. Those of a failed trial mean nothing, but for its cause and its status."""

    first: int  # the first trial's index
    values: Matrix  # a row for each of `FIELDS`, then for each component of the miss
    drawn: Matrix  # a row for each uncertain state, with its value at the start
    counters: Ticks  # of each of `COUNTERS`, over all these trials
    outputs: Matrix  # a row for each
    burns: Matrix  # a row of sizes for each, planned or not; none if there are over `MOST_LISTED_BURNS`

    def __len__(self) -> int:
        return int(self.values.shape[1])

    def __getitem__(self, field: str) -> Vector:
        if field == LARGEST_BURN:
            return np.asarray(self.burns.max(axis=0, initial=0.0))
        return np.asarray(self.values[FIELDS.index(field)])

    @property
    def arrived(self) -> NDArray[np.bool_]:
        """Which trials did not fail."""
        return np.asarray(self["cause"] == 0)

    @property
    def miss(self) -> Matrix:
        """The final state minus the target, a row for each trial. Free components are zero."""
        return self.values[len(FIELDS) :].T
