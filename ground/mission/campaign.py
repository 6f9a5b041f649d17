"""`[simulation]`."""

from typing import Annotated

from midcourse.ground.inputs.fields import Number, strictly_between, whole_number
from midcourse.ground.inputs.section import Section

MOST_TRIALS = 10**12
LARGEST_SEED = 2**64 - 1


class Simulation(Section):
    """`[simulation]`."""

    trials: Annotated[int, whole_number(1, MOST_TRIALS)] = 10_000
    seed: Annotated[int, whole_number(0, LARGEST_SEED)] = 0
    tolerance: Annotated[Number, strictly_between(0.9e-15, 1.1e-3)] = 1e-12  # of the truth, relative to the state
