"""A grid of runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from midcourse.api import Progress, quiet, run
from midcourse.c_kernels.errors import InputError, MidcourseError
from midcourse.ground.scenario.scenario import naming, read_scenario
from midcourse.loading import Source, overridden, tables_of
from midcourse.results import Result, plain
from midcourse.sim.campaign import in_order
from midcourse.sim.cluster import capacity

MOST_POINTS = 10_000


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """One run: its result or, if it failed, the message and the exit status that it would have had alone."""

    values: Mapping[str, object]
    result: Result | None = None
    error: str | None = None
    exit_status: int | None = None


@dataclass(frozen=True, eq=False)
class Sweep:
    """A run for each combination of values. The last key changes fastest."""

    scenario: str
    keys: tuple[str, ...]
    points: tuple[SweepPoint, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. Times taken go under `timing` alone."""
        whole: dict[str, Any] = plain(self)
        return whole | {
            "timing": {"points": [point.get("result", {}).pop("timing", None) for point in whole["points"]]}
        }


def sweep(
    source: Source,
    values: Mapping[str, Sequence[object]],
    *,
    trials: int | None = None,
    seed: int | None = None,
    laws: str | Sequence[str] | None = None,
    jobs: int | None = None,
    integrate: bool = False,
    client: Any = None,
    progress: Progress = quiet,
) -> Sweep:
    """Run the scenario with each dotted key set to each of its values. Every point meets the same random draws."""
    count = math.prod(map(len, values.values())) if values else 0
    if not 1 <= count <= MOST_POINTS or any(isinstance(each, str) for each in values.values()):
        raise InputError(
            f"A sweep needs a list of values for each key, and from 1 to the limit of {MOST_POINTS} points."
        )
    origin = tables_of(source)
    grid = [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]
    options: dict[str, Any] = {"trials": trials, "seed": seed, "laws": laws, "integrate": integrate}
    if client is not None and count >= (threads := capacity(client)):  # whole points; with fewer, their trials
        found = in_order(
            (client.submit(_point, *origin, each, pure=False, jobs=1, **options) for each in grid), 4 * threads
        )
    else:
        found = (_point(*origin, each, jobs=jobs, client=client, **options) for each in grid)
    points: list[SweepPoint] = []
    progress("Sweeping", 0.0)
    for point in found:
        points.append(point)
        progress("Sweeping", len(points) / count)
    return Sweep(origin[1], tuple(values), tuple(points))


def _point(
    tables: Mapping[str, Any], name: str, folder: Path, values: Mapping[str, object], **options: Any
) -> SweepPoint:
    try:
        with naming(name):
            return SweepPoint(values, run(read_scenario(overridden(tables, values), name, folder), **options))
    except MidcourseError as error:
        return SweepPoint(values, error=str(error), exit_status=error.exit_status)
    except Exception as error:  # whatever ends one point must not lose the others
        return SweepPoint(
            values, error=f"{name}: {type(error).__name__}: {error}", exit_status=MidcourseError.exit_status
        )
