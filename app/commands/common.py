"""The arguments that commands share, and how they print."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from midcourse.c_kernels.errors import InputError
from midcourse.commands.terminal import styled_console

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of an example.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
LawOption = Annotated[str | None, typer.Option("--law", metavar="NAME", help="Which law, if there are several.")]
LawsOption = Annotated[list[str] | None, typer.Option("--law", metavar="NAME", help="Only this law; may be repeated.")]
SeedOption = Annotated[int | None, typer.Option("--seed", metavar="S", help="Default: simulation.seed, or 0.")]
TrialsOption = Annotated[
    int | None, typer.Option("--trials", metavar="N", help="Default: simulation.trials, or 10000.")
]
JobsOption = Annotated[int | None, typer.Option("--jobs", metavar="J", help="Threads. Default: one for each core.")]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Write a report that works offline.")
]
IntegrateOption = Annotated[bool, typer.Option("--integrate", help="Integrate every trial; use no flow map.")]
RareTrialsOption = Annotated[
    int | None, typer.Option("--rare-trials", metavar="N", help="The most for each estimate. Default: 2000000.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Fly on this dask.distributed cluster.")
]


def print_json(result: Any) -> None:
    """Print plain data as one JSON object."""
    print(json.dumps(result, allow_nan=False))


def warn(warnings: Iterable[str]) -> None:
    """Print warnings on standard error."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def console() -> "Console":
    """Standard output. A user's text stays text there, and nothing is cut to a width unless it is a terminal."""
    width = None if sys.stdout.isatty() else 1000
    return styled_console(sys.stdout, markup=False, emoji=False, highlight=False, soft_wrap=True, width=width)


def new_table(*headings: str, left: int = 1) -> "Table":
    """A table in the style of all commands, with that many columns of text before those of numbers."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if index < left else "right", overflow="fold")
    return table


def show_table(table: "Table") -> None:
    """Print a table after an empty line."""
    console().print("", table, sep="\n", soft_wrap=False)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float | None], None]]:
    """A bar on standard error, if that is a terminal, which leaves no trace when the work is done."""
    if not sys.stderr.isatty():
        yield lambda _work, _share: None
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=styled_console(sys.stderr), transient=True) as bar:

        def report(work: str, share: float | None) -> None:
            if [task.description for task in bar.tasks] != [work]:
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(work, total=None)
            bar.update(bar.task_ids[0], total=None if share is None else 1.0, completed=share or 0.0)

        yield report


def check_writable(path: Path | None) -> None:
    """Refuse, before any long work, a file that could not be written after it."""
    if path is not None and (path.is_dir() or not path.absolute().parent.is_dir()):
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"{path} cannot be written: {cause}.")
    if path is not None and not os.access(path.absolute().parent, os.W_OK):
        raise InputError(f"{path} cannot be written: its folder is read-only.")
