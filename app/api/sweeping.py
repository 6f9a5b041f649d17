"""A grid of runs."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from pathlib import Path
from typing import Any

from midcourse.api.arguments import Progress, quiet
from midcourse.api.loading import Source, overlap, place_of, read_overridden, tables_of
from midcourse.api.results import Result, plain
from midcourse.api.running import run
from midcourse.c_kernels.errors import InputError, MidcourseError
from midcourse.ground.inputs.section import mistake, naming, tidy
from midcourse.sim.campaigns.cluster import TASKS_PER_THREAD, Cluster, Task, WorkerKilled

MOST_POINTS = 10_000

Values = Mapping[str, object]  # of one point, by key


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

    def _repr_html_(self) -> str:
        from midcourse.display.notebook import sweep_html

        return sweep_html(self)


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
    tables, name, folder = tables_of(source)
    with naming(name):
        _check_keys(tables, values, {"trials": trials, "seed": seed}, [laws] if isinstance(laws, str) else laws)
    grid = [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]
    fly = partial(_point, tables, name, folder, trials=trials, seed=seed, laws=laws, integrate=integrate)
    progress("Sweeping", 0.0)
    cluster = None if client is None else Cluster(client)
    if cluster is not None and count >= cluster.threads():  # whole points; with fewer, their trials
        found = _on_cluster(cluster, partial(fly, jobs=1), grid, name)
    else:
        found = enumerate(fly(each, jobs=jobs, client=client) for each in grid)
    points: dict[int, SweepPoint] = {}
    for index, point in found:
        points[index] = point
        progress("Sweeping", len(points) / count)
    return Sweep(name, tuple(values), tuple(points[index] for index in range(count)))


def _check_keys(
    tables: Mapping[str, Any],
    values: Mapping[str, Sequence[object]],
    fixed: Mapping[str, int | None],
    laws: Sequence[str] | None,
) -> None:
    """Refuse a key whose values would label the points, but not be flown."""
    for earlier, later in combinations(values, 2):
        if overlap(tables, earlier, later):
            raise mistake(earlier, f"cannot be swept beside {later}, which sets it again. Remove one.")
    for key in values:
        section, *inside = place_of(tables, key)
        if tidy(section) == "simulation":
            swept = inside[:1] or [name for table in values[key] if isinstance(table, Mapping) for name in table]
            if name := next((name for name in map(tidy, swept) if fixed.get(name) is not None), None):
                raise mistake(key, f"cannot be swept while --{name} takes its place. Remove one.")
        if tidy(section) == "law" and inside and laws and inside[0].casefold() not in map(str.casefold, laws):
            raise mistake(key, f"would change nothing, as --law leaves {inside[0]} out.")
        if tidy(section) == "nonlinearity":
            raise mistake(key, "would change nothing, as no trial depends on [nonlinearity].")


def _on_cluster(
    cluster: Cluster, fly: Callable[[Values], SweepPoint], grid: Sequence[Values], name: str
) -> Iterator[tuple[int, SweepPoint]]:
    """Each point with its place in the grid, as soon as it is there, so that no later failure can lose it."""
    waiting, suspects = deque(range(len(grid))), deque[int]()
    started: dict[Task[SweepPoint], int] = {}
    try:
        while waiting or suspects or started:
            # A point that kills workers takes the points beside it down too, so each of those flies again, alone.
            is_alone = not waiting and not started
            queue, room = (suspects, 1) if is_alone else (waiting, TASKS_PER_THREAD * max(cluster.threads(), 1))
            while queue and len(started) < room:
                started[cluster.submit(partial(fly, grid[queue[0]]))] = queue[0]
                queue.popleft()
            task = cluster.first_ended(started)
            index = started.pop(task)
            try:
                yield index, task.result()
            except Exception as error:
                if isinstance(error, WorkerKilled) and not is_alone:
                    suspects.append(index)
                else:
                    yield index, _failed(grid[index], name, error)
    except Exception as error:  # the cluster is gone
        for index in (*started.values(), *waiting, *suspects):
            yield index, _failed(grid[index], name, error)


def _point(tables: Mapping[str, Any], name: str, folder: Path, values: Values, **options: Any) -> SweepPoint:
    try:
        with naming(name):
            return SweepPoint(values, run(read_overridden(tables, values, name, folder), **options))
    except Exception as error:  # whatever ends one point must not lose the others
        return _failed(values, name, error)


def _failed(values: Values, name: str, error: Exception) -> SweepPoint:
    if isinstance(error, MidcourseError):
        return SweepPoint(values, error=str(error), exit_status=error.exit_status)
    return SweepPoint(values, error=f"{name}: {type(error).__name__}: {error}", exit_status=MidcourseError.exit_status)
