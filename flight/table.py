"""The table, which is all that crosses from the ground to flight. docs/reference/table-format.md gives its layout."""

import json
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.c_kernels.files import write_atomically
from midcourse.flight.arrays import Ticks, Vector
from midcourse.flight.byte_order import in_byte_order
from midcourse.flight.code import FlightCode

MAGIC = b"MCTABLE\0"
FORMAT_VERSION = 2  # the newest
SUFFIX = ".mct"
SECTIONS = 16
LAST_TICK = 4_000_000_000

_FRONT = struct.Struct("<8sII")  # magic, format version, checksum of all that follows
_HEADER = struct.Struct(f"<I4IIQ3d{SECTIONS}II4x")
_SIZES = ("STATES", "CONTROLS", "PARAMETERS", "READINGS")


class Part(IntEnum):
    """The sections, as mc_table.h numbers and describes them. The evaluator's start at `LAW`."""

    CONSTANTS = 0
    VARYING = 1
    SETTINGS = 2
    START = 3
    NOISE = 4
    UPDATES = 5
    STEPS = 6
    REFERENCE = 7
    EXECUTION = 8
    LAW = 9
    TAGGED = 15


class Tag(IntEnum):
    """The further sections of format 2, which lie inside `Part.TAGGED`. A new one takes the next number."""

    OPERATIONS = 16
    SPREADS = 17
    TRACK = 18
    EXPECTED = 19
    GAPS = 20
    FILTER_MAPS = 21
    STRIDES = 22


class Operation(IntEnum):
    """The values of `Tag.OPERATIONS`."""

    PREDICTS = 0
    IMPLAUSIBLE = 1
    CUTOFF = 2
    WAIT = 3
    STRIDE = 4
    ACCELEROMETER = 5


def with_tagged(sections: Sequence[Vector], tagged: Mapping[Tag, Vector]) -> tuple[Vector, ...]:
    """All the sections of a table in format 2."""
    records = [np.concatenate([[tag, len(tagged[tag])], tagged[tag]]) for tag in sorted(tagged) if len(tagged[tag])]
    return (*sections, *[np.zeros(0)] * (Part.TAGGED - len(sections)), np.concatenate(records))


@dataclass(frozen=True, eq=False)
class Table:
    """One law's design, with a description of the code that flies it."""

    code: FlightCode
    tick: float  # in model time
    final_tick: int
    length_m: float  # the model units; zero for a custom model
    time_s: float
    sections: tuple[Vector, ...]  # in the order of `Part`
    labels: Mapping[str, str]  # for people: the scenario, the law and its type
    names: Mapping[str, list[str]]  # of the states, the controls and the readings

    @property
    def format(self) -> int:
        """The version of its format. A table keeps the one that it was designed in."""
        return 2 if len(self.sections) > Part.TAGGED and len(self.sections[Part.TAGGED]) else 1

    @property
    def continuous(self) -> bool:
        """Whether commands are held over ticks, rather than impulses."""
        return bool(self.sections[Part.SETTINGS][0])

    @property
    def fix_names(self) -> list[str]:
        """Of the states that a fix has."""
        return self.names["states"][: self.code.fix_size]

    @property
    def update_ticks(self) -> list[int]:
        """The ticks on which the flight module takes measurements."""
        return [int(tick) for tick in self.sections[Part.UPDATES][::2]]

    @property
    def step_ticks(self) -> list[int]:
        """The ticks on which the steps of prediction end."""
        width = 3 + (self.code.filter != "none") * self.code.sizes["STATES"] ** 2
        return [int(tick) for tick in self.sections[Part.STEPS][::width]]

    def tagged(self, tag: Tag) -> Vector:
        """One of the further sections, which is empty if the table leaves it out."""
        rest = self.sections[Part.TAGGED] if self.format > 1 else np.zeros(0)
        while len(rest) and rest[0] != tag:
            rest = rest[2 + int(rest[1]) :]
        return rest[2 : 2 + int(rest[1])] if len(rest) else rest

    @cached_property
    def content(self) -> bytes:
        """The bytes that flight reads."""
        plain = {"code": self.code.to_plain(), "labels": dict(self.labels), "names": dict(self.names)}
        description = json.dumps(plain, sort_keys=True, separators=(",", ":")).encode()
        values = np.concatenate(self.sections).astype("<f8").tobytes()
        size = _FRONT.size + _HEADER.size + len(values) + len(description)
        counts = [len(section) for section in self.sections] + [0] * (SECTIONS - len(self.sections))
        sizes = [self.code.sizes[name] for name in _SIZES]
        clock = self.tick, self.length_m, self.time_s
        header = _HEADER.pack(size, *sizes, self.final_tick, self.code.hash, *clock, *counts, len(description))
        body = header + values + description
        return _FRONT.pack(MAGIC, self.format, zlib.crc32(body)) + body

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        """The table that `content` holds. Raises InputError if it is damaged."""
        if not content.startswith(MAGIC):
            raise InputError("This is not a midcourse table. Tables come from midcourse design --out.")
        if len(content) < _FRONT.size + _HEADER.size:
            raise InputError("The table is cut short. Copy or design it again.")
        content = in_byte_order(content, "little")
        _, version, checksum = _FRONT.unpack_from(content)
        if not 1 <= version <= FORMAT_VERSION:
            known = f"this midcourse reads up to {FORMAT_VERSION}"
            raise InputError(f"The table has format {version}, but {known}. Upgrade it.")
        size, *_, final_tick, code_hash, tick, length_m, time_s = _HEADER.unpack_from(content, _FRONT.size)[:10]
        *counts, _ = _HEADER.unpack_from(content, _FRONT.size)[10:]
        if size != len(content):
            raise InputError(f"The table has {len(content)} bytes, but should have {size}. Copy or design it again.")
        if checksum != zlib.crc32(content[_FRONT.size :]):
            raise InputError("The table is damaged: its checksum is wrong. Copy or design it again.")
        try:
            values = np.frombuffer(content, "<f8", sum(counts), _FRONT.size + _HEADER.size)
            plain = json.loads(content[_FRONT.size + _HEADER.size + values.nbytes :])
            code = FlightCode.from_plain(plain["code"])
            fits_version = (version > 1) == (counts[Part.TAGGED] > 0)
            if code.hash != code_hash or not fits_version or not set(_SIZES) <= set(code.sizes):
                raise ValueError("it does not match the header")
            sections = tuple(np.split(values, np.cumsum(counts)[:-1]))
            return cls(code, tick, final_tick, length_m, time_s, sections, dict(plain["labels"]), dict(plain["names"]))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"The table's description cannot be read: {error}. Design it again.") from None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """The table in a file."""
        try:
            return cls.from_bytes(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table to a file, in one step."""
        write_atomically(Path(path), self.content)


def mapped_gaps(table: Table) -> Ticks:
    """A row for each gap that the filter has a flow map for: its first and last ticks, and the map's order."""
    return table.tagged(Tag.GAPS).reshape(-1, 4 + table.code.sizes["STATES"] ** 2)[:, :3].astype(np.int64)


def retagged(table: Table, tagged: Mapping[Tag, Vector]) -> Table:
    """A table of format 2, with these further sections in place of its own. An empty one is left out."""
    every = {tag: table.tagged(tag) for tag in Tag} | dict(tagged)
    return replace(table, sections=with_tagged(table.sections[: Part.TAGGED], every))
