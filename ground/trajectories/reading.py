"""Opens a trajectory file of any format, which is recognised by its content."""

import re
from pathlib import Path

from midcourse.c_kernels.errors import InputError
from midcourse.ground.inputs.text import decode
from midcourse.ground.trajectories.horizons import read_horizons, unwrap_reply
from midcourse.ground.trajectories.oem_text import read_oem_text
from midcourse.ground.trajectories.oem_xml import read_oem_xml
from midcourse.ground.trajectories.segment import Trajectory

LARGEST_FILE = 256 * 2**20  # bytes
_HEAD = 2**18  # characters, in which the format must show


def read_trajectory(path: Path) -> Trajectory:
    """The trajectory in a CCSDS OEM or a Horizons vector table."""
    try:
        return parse_trajectory(decode(_content(path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_trajectory(text: str) -> Trajectory:
    """The trajectory in a file's text."""
    head = text[:_HEAD].lstrip().upper()
    if re.search(r"^[ \t]*CCSDS_OEM_VERS[ \t]*=", head, re.MULTILINE) and not head.startswith("<"):
        return read_oem_text(text)
    if head.startswith("{"):
        return read_horizons(unwrap_reply(text))
    if re.search(r'^[ \t"]*(\$\$SOE|TARGET BODY NAME)', head, re.MULTILINE):
        return read_horizons(text)
    if head.startswith("<"):
        return read_oem_xml(text)
    other = re.search(r"CCSDS_([A-Z]{3})_VERS", head)
    found = (
        "is empty" if not head else f"is a CCSDS {other[1]}" if other and other[1] != "OEM" else "is of no known kind"
    )
    raise InputError(
        f"the file {found}. A trajectory is a CCSDS OEM, which starts with CCSDS_OEM_VERS = or is XML, "
        "or a Horizons vector table, which has a line $$SOE."
    )


def _content(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if size <= LARGEST_FILE:
            with path.open("rb") as file:
                content = file.read(size or LARGEST_FILE + 1)  # a pipe has no size
            if len(content) <= LARGEST_FILE:
                return content
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None
    raise InputError(f"the file is over the limit of {LARGEST_FILE // 2**20} MB. Export a shorter span.")
