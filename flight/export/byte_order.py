"""A table for a big-endian processor. Flight reads a table in place, so the ground turns its numbers round."""

import zlib

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.table import MAGIC, Table

BYTE_ORDERS = ("little", "big")

_CHECKSUM = slice(12, 16)
_HEADER_DOUBLES = slice(48, 72)  # the tick and the model's units; flight reads the rest of a header as 32-bit words
_DESCRIPTION = b'{"code":'  # how it starts; a quote inside one of its strings would be escaped


def checked_byte_order(byte_order: str) -> str:
    """One of BYTE_ORDERS, in any letter case. Raises InputError for anything else."""
    if not isinstance(byte_order, str) or byte_order.lower() not in BYTE_ORDERS:
        raise InputError(f'byte_order = {byte_order!r} must be "little" or "big".')
    return byte_order.lower()


def table_bytes(table: Table, byte_order: str) -> bytes:
    """The bytes that flight reads on a processor with that byte order."""
    if byte_order == "little":
        return table.content
    description = table.content.rindex(_DESCRIPTION)
    values = description - np.dtype(float).itemsize * sum(map(len, table.sections))
    numbers = (
        (slice(len(MAGIC), _HEADER_DOUBLES.start), np.uint32),
        (_HEADER_DOUBLES, np.uint64),
        (slice(_HEADER_DOUBLES.stop, values), np.uint32),
        (slice(values, description), np.uint64),
    )
    content = bytearray(table.content)
    for stretch, kind in numbers:
        content[stretch] = np.frombuffer(table.content[stretch], kind).byteswap().tobytes()
    content[_CHECKSUM] = zlib.crc32(content[_CHECKSUM.stop :]).to_bytes(4, "big")
    return bytes(content)
