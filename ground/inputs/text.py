"""From the bytes of a file, however it was saved, to text and to TOML tables."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from midcourse.c_kernels.errors import InputError

LARGEST_FILE = 4 * 2**20  # bytes
DEEPEST_TABLE = 16
UNREADABLE = "\ufffd"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTED_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')|#[^\n]*+""")
_ODD_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | dict.fromkeys("\ufeff\u200b\x1a", ""))


def decode(content: bytes) -> str:
    """The text, with plain line ends and spaces. A byte of some legacy code page becomes `UNREADABLE`."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() and "\x1a" not in text else text.translate(_ODD_SPACES)


def read_tables(path: Path) -> dict[str, Any]:
    """The tables of a scenario file."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"the file is over the limit of {LARGEST_FILE // 2**20} MB for a scenario.")
    return parse_tables(decode(content))


def parse_tables(text: str) -> dict[str, Any]:
    """The tables of a scenario's text."""
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if UNREADABLE in line and UNREADABLE in _QUOTED_OR_COMMENT.sub(lambda match: match[1] or "", line):
            raise InputError(
                f"line {number} is in a legacy code page, which cannot be told from others. Save as UTF-8."
            )
        if re.match(r"[ \t\[]*+(?:[\w\"' -]++\.){100}", line):  # tomllib needs quadratic memory for such a key
            raise InputError(f"line {number} is nested beyond the limit of {DEEPEST_TABLE} levels.")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"the file is nested beyond the limit of {DEEPEST_TABLE} levels.") from None
    except ValueError as error:
        raise InputError(f"the file is not valid TOML: {error}.{_advice(str(error), lines)}") from None
    _check_depth(tables, DEEPEST_TABLE)
    return tables


def _advice(message: str, lines: list[str]) -> str:
    if not (found := re.search(r"at line (\d+)", message)):
        return ""
    line = lines[int(found[1]) - 1].strip()[:200]
    bare = _QUOTED_OR_COMMENT.sub("", line)
    hints = (
        (re.search("[“”‘’„]", bare), "Use straight quotes."),
        (re.search(r"=\s*-?\d+,\d", bare), "A decimal number takes a point, not a comma."),
        (re.search(r"=\s*[-\d.e]+ *[a-zA-Z%°]", bare), 'A quantity goes in quotes, such as "3 km".'),
        (line.startswith("```"), "Remove the code fence."),
        ("\\" in line, "Write a path with / in it."),
    )
    return f" The line is: {line} " + next((hint for applies, hint in hints if applies), "")


def _check_depth(value: object, left: int) -> None:
    if isinstance(value, Mapping | list):
        if left == 0:
            raise InputError(f"the file is nested beyond the limit of {DEEPEST_TABLE} levels.")
        for item in value.values() if isinstance(value, Mapping) else value:
            _check_depth(item, left - 1)
