"""The C of the Taylor algebra: loading it, and giving it arrays and room to work in."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from midcourse.c_kernels.build import OPTIMISATION, Library, declarations_of, load_library, sources
from midcourse.c_kernels.errors import InputError

MOST_BYTES = 4 * 2**30
_FLAGS = (OPTIMISATION, "-ffp-contract=fast")  # whatever level CC has, since one build serves every model


@cache
def kernel() -> Library:
    """The compiled algebra."""
    files = sources("taylor")
    return load_library(files, declarations_of(files["taylor.h"]), _FLAGS)


def pointer(array: NDArray[Any]) -> Any:
    """A contiguous array of doubles or 32-bit integers, as C takes it."""
    return kernel().ffi.from_buffer({"float64": "double[]", "int32": "int32_t[]"}[array.dtype.name], array.data)


def call(function: Callable[..., int], *arguments: object) -> None:
    """Ask a C function how much workspace it needs, and then call it with that."""
    ffi = kernel().ffi
    given = [pointer(each) if isinstance(each, np.ndarray) else each for each in arguments]
    size = function(*given, ffi.NULL)
    if size > MOST_BYTES:
        raise InputError(
            f"The polynomials need {size / 2**30:.1f} GB, over the limit of {MOST_BYTES // 2**30} GB. "
            "Lower the order, or vary less."
        )
    function(*given, ffi.from_buffer(np.empty(size, dtype=np.uint8).data))
