"""The errors that reach a user. They live in the lowest layer so that every layer can raise them."""


class MidcourseError(Exception):
    """A failure whose message says where, what, and how to mend it."""

    exit_status = 3


class InputError(MidcourseError, ValueError):
    """A scenario, a file or an argument is wrong."""

    exit_status = 2


class SolverError(MidcourseError):
    """A numerical method found no solution."""


class BuildError(MidcourseError):
    """C could not be compiled, or a tool is missing."""
