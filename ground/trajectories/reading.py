"""Opens a trajectory file of any format, which is recognised by its content."""

import gzip
import re
import zlib
from io import BytesIO
from pathlib import Path

from midcourse.c_kernels.errors import InputError
from midcourse.ground.inputs.text import decode
from midcourse.ground.trajectories.columns import TableKeys, read_columns
from midcourse.ground.trajectories.horizons import read_horizons, unwrap_reply
from midcourse.ground.trajectories.ocm import read_ocm
from midcourse.ground.trajectories.oem_text import read_oem_text
from midcourse.ground.trajectories.oem_xml import read_oem_xml
from midcourse.ground.trajectories.opm import read_opm
from midcourse.ground.trajectories.segment import Trajectory
from midcourse.ground.trajectories.spk import read_spk
from midcourse.ground.trajectories.stk import read_stk

LARGEST_FILE = 256 * 2**20  # bytes
_HEAD = 2**18  # characters, in which the format must show
_SIGNATURE = 400  # bytes, in which one that is not read does
_NOT_READ = {  # by how a file starts
    rb"DAF/CK|DAF/PCK|DAS/": "a SPICE kernel of attitudes, orientations or shapes",
    rb"DAFETF": "a SPICE transfer file, which NAIF's tobin turns into a kernel",
    rb"KPL/": "a SPICE text kernel",
    rb"PK\x03\x04": "a zip archive or a spreadsheet's workbook",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet's workbook",
    rb"BZh\d|\xfd7zXZ|\x1f\x9d|\x28\xb5\x2f\xfd": "compressed, but not by gzip",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d": "a MATLAB file",
    rb"#[a-d][PV]\d{4}": "an SP3 file",
    rb"[Hh]1 +CPF": "a CPF file",
    rb"(.*\n)?1 [ \dA-Z]{5}[A-Z ] .*\n2 [ \dA-Z]{5} ": "a two-line element set (TLE)",
    rb"\s*FreeFlyer": "a FreeFlyer ephemeris",
}
_READ = (
    "A trajectory is a CCSDS OEM, OPM or OCM, as text or XML; an SPK file; an STK ephemeris; a Horizons vector table; "
    "or CSV with the columns time, x, y, z, vx, vy and vz."
)


def read_trajectory(path: Path, wanted: str | None = None, keys: TableKeys | None = None) -> Trajectory:
    """The trajectory in a file. An SPK file gives only the `wanted` object, and `keys` tell of a plain table."""
    try:
        content = _unzipped(_content(path))
        if content.startswith((b"DAF/SPK", b"NAIF/DAF")):
            return read_spk(content, wanted)
        for start, kind in _NOT_READ.items():
            if re.match(start, content[:_SIGNATURE]):
                raise InputError(f"the file is {kind}, which is not read. {_READ}")
        return parse_trajectory(decode(content), keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_trajectory(text: str, keys: TableKeys | None = None) -> Trajectory:
    """The trajectory in a file's text."""
    head = text[:_HEAD].lstrip().upper()
    in_xml = re.search(r"<(?:\w+:)?(O[EPCM]M|A[EPC]M|[TCR]DM)[\s>]", head)
    message = in_xml if head.startswith("<") else re.search(r"^[ \t]*CCSDS_([A-Z]{3})_VERS[ \t]*=", head, re.MULTILINE)
    kind = message[1] if message else "OEM" if head.startswith("<") else None
    if kind == "OEM":
        return read_oem_xml(text) if head.startswith("<") else read_oem_text(text)
    if kind in ("OPM", "OCM"):
        return read_opm(text) if kind == "OPM" else read_ocm(text)
    if kind is not None:
        raise InputError(f"the file is a CCSDS {kind}, which is not read. {_READ}")
    if head.startswith("{"):
        return read_horizons(unwrap_reply(text))
    if re.search(r'^[ \t"]*(\$\$SOE|TARGET BODY NAME)', head, re.MULTILINE):
        return read_horizons(text)
    if re.search(r"^[ \t]*STK\.V\.", head, re.MULTILINE):
        return read_stk(text)
    if (table := read_columns(text, keys or TableKeys())) is not None:
        return table
    raise InputError(f"the file {'is of no known kind' if head else 'is empty'}. {_READ}")


def _unzipped(content: bytes) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.GzipFile(fileobj=BytesIO(content)) as file:
            content = file.read(LARGEST_FILE + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("the file is gzipped, but is cut short or damaged. Copy it again.") from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"the file unzips to over the limit of {LARGEST_FILE // 2**20} MB. Export a shorter span.")
    return content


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
