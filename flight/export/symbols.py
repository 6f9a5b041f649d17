"""Another prefix in the place of `mc`, so that two exports link into one program."""

import re
from collections.abc import Iterable

from midcourse.c_kernels.errors import InputError

DEFAULT_PREFIX = "mc"

_OURS = re.compile(r"(?<![A-Za-z0-9_])(?:mc_|MC_|(?=midcourse\.[cho]\b)|(?=MIDCOURSE_H\b))")


def checked_prefix(prefix: str) -> str:
    """The prefix without a closing underscore. Raises InputError if C could not take it."""
    if not isinstance(prefix, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,31}", prefix):
        raise InputError(f"prefix = {prefix!r} must be a letter, and then up to 31 letters, digits and underscores.")
    return prefix.rstrip("_")


def renamed(text: str, prefix: str) -> str:
    """The text with each of the flight module's symbols, macros and file names under that prefix."""
    if prefix == DEFAULT_PREFIX:
        return text
    return _OURS.sub(lambda found: f"{prefix.upper() if text[found.start()] == 'M' else prefix}_", text)


def refuse_clashes(sources: Iterable[str], prefix: str) -> None:
    """Refuse a prefix that would give two things in the C one name."""
    names = {name for text in sources for name in re.findall(r"\b[A-Za-z_]\w*", text)}
    for name in sorted(names):
        if (new := renamed(name, prefix)) != name and new in names:
            raise InputError(f"prefix = {prefix!r} would turn {name} into {new}, which the C has. Choose another.")
