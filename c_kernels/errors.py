"""The errors that reach a user. They live in the lowest layer so that every layer can raise them."""

import re

# Control characters other than a tab and a new line, and the marks that reverse the direction of text.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """The text, with each character that a terminal would obey spelt out as its escape."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class MidcourseError(Exception):
    """A failure whose message says where, what, and how to mend it."""

    exit_status = 3

    def __str__(self) -> str:
        return printable(super().__str__())  # it may quote a file


class InputError(MidcourseError, ValueError):
    """A scenario, a file or an argument is wrong."""

    exit_status = 2


class SolverError(MidcourseError):
    """A numerical method found no solution."""


class BuildError(MidcourseError):
    """C could not be compiled, or a tool is missing."""
