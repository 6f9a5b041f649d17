"""The command line. Each command imports what it needs when it runs, so that `--help` is instant."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from midcourse import __version__
from midcourse.c_kernels.errors import InputError, MidcourseError
from midcourse.commands.terminal import guarded_output

COMMANDS = (
    "run",
    "design",
    "examples",
    "new",
    "schema",
    "inspect",
    "nonlinearity",
    "replay",
    "sweep",
    "export",
    "pil",
    "oem",
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"midcourse {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Spacecraft guidance: design it on the ground, fly it in C, test it in closed loop.

    Exit status: 0 success, 1 a requirement is not met, 2 bad input, 3 no solution or no build.
    """


for _name in COMMANDS:
    app.command(_name)(import_module(f"midcourse.commands.{_name}").command)


def main() -> None:
    """Run a command. Errors become one message and an exit status, unless MIDCOURSE_DEBUG is set."""
    # The matrices are small, so threads in the linear algebra would only take cores from the trials.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    with guarded_output():
        try:
            app(prog_name="midcourse")
        except Exception as error:
            if os.environ.get("MIDCOURSE_DEBUG"):
                raise
            message, status = _explained(error)
            print(message, file=sys.stderr)
            sys.exit(status)
        finally:
            gc.freeze()  # spares the exit a last search for garbage


def _explained(error: Exception) -> tuple[str, int]:
    if isinstance(error, MidcourseError):
        return str(error), error.exit_status
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}.", InputError.exit_status
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Try a longer tick, a lower order or fewer events.", 3
    cause = f"{type(error).__name__}: {error}"
    return f"midcourse failed unexpectedly ({cause}). Set MIDCOURSE_DEBUG=1 to see where, and please report it.", 3
