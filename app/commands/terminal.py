"""Standard output and error, made safe: no file's text can command the terminal, and no reader can stop the work."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

from midcourse.c_kernels.errors import InputError, printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.text import Text


class _Outlet(io.FileIO):
    """Once a write has failed, it drops the rest, so that the command goes on to write its files."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        left = memoryview(content)
        try:
            while left and self.failure is None:
                left = left[os.write(self.fileno(), left) :]
        except OSError as error:
            self.failure = error
        return len(content)


class _Stream(io.TextIOWrapper):
    """Spells out control characters. `unfiltered` is the same stream for those that are ours."""

    def __init__(self, original: TextIO) -> None:
        self.outlet = _Outlet(original.fileno(), "w", closefd=False)
        options: dict[str, Any] = {"encoding": original.encoding, "errors": "replace", "write_through": True}
        super().__init__(self.outlet, **options)
        self.unfiltered = io.TextIOWrapper(self.outlet, **options)

    def write(self, text: str) -> int:
        super().write(printable(text))
        return len(text)


def _guarded(stream: TextIO) -> TextIO:
    is_real = stream is not None and stream in (sys.__stdout__, sys.__stderr__)
    return _Stream(stream) if is_real else stream


@contextmanager
def guarded_output() -> Iterator[None]:
    """Put both streams behind the guard. A reader that has left, as `head` does, changes no exit status."""
    originals = sys.stdout, sys.stderr
    output, errors = _guarded(sys.stdout), _guarded(sys.stderr)
    sys.stdout, sys.stderr = output, errors
    try:
        yield
    finally:
        sys.stdout, sys.stderr = originals
        failure = output.outlet.failure if isinstance(output, _Stream) else None
        if failure is not None and not isinstance(failure, BrokenPipeError):
            print(f"Standard output could not be written: {failure.strerror}.", file=errors)
            sys.exit(InputError.exit_status)


def styled_console(stream: TextIO, **options: Any) -> "Console":
    """A console whose styles reach the terminal, while the control characters in its text do not."""
    from rich.console import Console

    class Guarded(Console):
        def render_str(self, text: str, **how: Any) -> "Text":
            return super().render_str(printable(text), **how)

    return Guarded(file=getattr(stream, "unfiltered", stream), **options)
