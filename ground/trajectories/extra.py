"""The libraries of the `ephemeris` extra, imported only when they are needed."""

from importlib import import_module
from typing import Any

from midcourse.c_kernels.errors import BuildError


def from_extra(module: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise BuildError(
            f"Dates and planets need {module.partition('.')[0]}. In the checkout, run: pip install '.[ephemeris]'"
        ) from None
