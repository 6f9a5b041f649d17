import json
import re
import subprocess
import sys
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from linear_scenarios import plant, seeds

import midcourse
from midcourse.c_kernels import build
from midcourse.flight import Flight, Status, Table
from midcourse.flight.table import Part


def table_of(scenario):
    return midcourse.design(scenario).laws["law"].table


@pytest.fixture(scope="module")
def table():
    return table_of(plant())


def status_in_c(table, content, library=None):
    library = library or table.code.load()
    ffi, lib = library.ffi, library.lib
    flight, aligned = ffi.new("double[]", lib.mc_flight_size()), ffi.new("double[]", len(content) // 8 + 1)
    ffi.memmove(aligned, content, len(content))
    return Status(lib.mc_init(ffi.cast("mc_flight *", flight), aligned, len(content)))


@given(seeds)
def test_a_table_survives_a_round_trip(seed):
    table = table_of(plant(seed))
    loaded = Table.from_bytes(table.content)
    assert loaded.content == table.content
    assert (loaded.code, loaded.tick, loaded.final_tick) == (table.code, 0.01, 200)
    np.testing.assert_array_equal(np.concatenate(loaded.sections), np.concatenate(table.sections))


def test_any_damaged_byte_is_refused(table):
    library = table.code.load()
    assert status_in_c(table, table.content) == Status.OK
    for place, change in enumerate(np.random.default_rng(0).integers(1, 256, len(table.content)).tolist()):
        damaged = bytearray(table.content)
        damaged[place] ^= change
        assert status_in_c(table, damaged, library) in (Status.TABLE_DAMAGED, Status.TABLE_VERSION)
        with pytest.raises(midcourse.InputError):
            Table.from_bytes(bytes(damaged))


@settings(max_examples=100)
@given(strategies.floats(0, 1, exclude_max=True))
def test_a_table_that_is_cut_short_is_refused(table, share):
    content = table.content[: int(share * len(table.content))]
    assert status_in_c(table, content) == Status.TABLE_DAMAGED
    with pytest.raises(midcourse.InputError):
        Table.from_bytes(content)


def test_a_table_for_another_filter_is_refused(table):
    assert status_in_c(table, table_of(plant(0, {"law.law.filter": "extended"})).content) == Status.TABLE_MISMATCH


@pytest.mark.parametrize(
    ("part", "place", "value"),
    [(Part.CONSTANTS, 0, np.nan), (Part.UPDATES, 0, 500), (Part.STEPS, 1, 0), (Part.LAW, 1, 0.5)],
)
def test_an_intact_table_that_makes_no_sense_is_refused(table, part, place, value):
    sections = [section.copy() for section in table.sections]
    sections[part][place] = value
    with pytest.raises(midcourse.InputError, match="TABLE_INVALID"):
        Flight(replace(table, sections=tuple(sections)))


def test_text_in_a_tables_description_cannot_become_code(table):
    content = table.content.replace(b'"add"', b'"a;}"')
    forged = content[:12] + zlib.crc32(content[16:]).to_bytes(4, "little") + content[16:]
    with pytest.raises(midcourse.InputError, match="malformed"):
        Table.from_bytes(forged)


def test_the_status_flags_are_those_of_the_header():
    flags = re.findall(r"MC_(\w+) = (0x\w+)", build.sources("flight")["mc_io.h"])
    assert {name: int(value, 16) for name, value in flags} == {flag.name: flag.value for flag in Status}


def test_a_saved_design_flies_without_scipy_or_casadi(table, tmp_path):
    table.save(tmp_path / "law.mct")
    script = """
import json, sys
from midcourse.flight import Flight
flight = Flight("law.mct")
flight.step(0)
print(json.dumps([flight.step(20).control.tolist(), sorted({"scipy", "casadi"} & set(sys.modules))]))
"""
    control, heavy = json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))
    flight = Flight(table)
    flight.step(0)
    assert control == flight.step(20).control.tolist() != [0, 0]
    assert heavy == []
