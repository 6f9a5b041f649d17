"""The arguments that the public functions share."""

from collections.abc import Callable
from numbers import Integral

from midcourse.c_kernels.errors import InputError
from midcourse.ground.mission.campaign import LARGEST_SEED, MOST_TRIALS
from midcourse.ground.scenario.scenario import Scenario

Progress = Callable[[str, float | None], None]  # is told what is being done, and what share of it, if that is known


def quiet(_work: str, _share: float | None) -> None:
    """The progress of a caller who wants none."""


def whole_argument(name: str, value: object, default: int, least: int, most: int) -> int:
    """A count that the caller gave, or the default if they gave None."""
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} = {value!r} must be a whole number from {least} to the limit of {most}.")
    return int(value)


def chosen_trial(scenario: Scenario, trial: object, seed: object) -> tuple[int, int]:
    """The index and the seed that the caller gave. They default to zero, and to the scenario's seed."""
    index = whole_argument("trial", trial, 0, 0, MOST_TRIALS - 1)
    return index, whole_argument("seed", seed, scenario.simulation.seed, 0, LARGEST_SEED)
