"""Tables for big-endian processors. Flight reads a table in place, so the ground turns its numbers round.

This needs only the header's layout: whatever the sections are, all that they hold is doubles.
"""

import zlib
from typing import Literal

import numpy as np

from midcourse.c_kernels.errors import InputError

ByteOrder = Literal["little", "big"]

_VERSION, _CHECKSUM, _DESCRIPTION_SIZE = slice(8, 12), slice(12, 16), slice(136, 140)
_CLOCK = slice(48, 72)  # the header's three doubles; flight reads the rest of it, the hash too, as 32-bit words
_HEADER_SIZE = 144


def checked_byte_order(name: str) -> ByteOrder:
    """The byte order with that name, in any letter case. Raises InputError for anything else."""
    if not isinstance(name, str) or name.lower() not in ("little", "big"):
        raise InputError(f'byte_order = {name!r} must be "little" or "big".')
    return "big" if name.lower() == "big" else "little"


def in_byte_order(content: bytes, wanted: ByteOrder) -> bytes:
    """A table's bytes, from either order. Raises InputError rather than give a damaged table a good checksum."""
    version = content[_VERSION]
    present: ByteOrder = "big" if int.from_bytes(version, "big") < int.from_bytes(version, "little") else "little"
    if present == wanted:
        return content
    description = len(content) - int.from_bytes(content[_DESCRIPTION_SIZE], present)
    if content[_CHECKSUM] != _checksum(content, present) or description < _HEADER_SIZE or description % 8:
        raise InputError("The table is damaged or cut short. Copy or design it again.")
    numbers = (
        (slice(_VERSION.start, _CLOCK.start), np.uint32),
        (_CLOCK, np.uint64),
        (slice(_CLOCK.stop, _HEADER_SIZE), np.uint32),
        (slice(_HEADER_SIZE, description), np.uint64),
    )
    turned = bytearray(content)
    for stretch, kind in numbers:
        turned[stretch] = np.frombuffer(content[stretch], kind).byteswap().tobytes()
    turned[_CHECKSUM] = _checksum(bytes(turned), wanted)
    return bytes(turned)


def _checksum(content: bytes, byte_order: ByteOrder) -> bytes:
    return zlib.crc32(content[_CHECKSUM.stop :]).to_bytes(4, byte_order)
