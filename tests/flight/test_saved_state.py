"""A flight's state as bytes. test_any_order.py restores flights in the middle of everything else."""

import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
from exports import SMALL
from operations import END, Orbiter, low_orbit, table_of

import midcourse
from midcourse.flight import Flight, Table


def resealed(saved):
    return saved[:-4] + struct.pack("<I", zlib.crc32(saved[:-4]))


@pytest.mark.parametrize("case", ["gains-extended", "gains-kalman", "polynomial", "planner", "corrector"])
def test_a_flight_that_is_reset_on_every_tick_equals_an_unbroken_one_to_the_bit(case):
    table = table_of(SMALL[case][0], {"law.it.iterations_per_tick": 2} if case == "planner" else None)
    unbroken, broken = Flight(table), Flight(table)
    for tick in range(101):
        fix = [0.1 + tick / 100, 0.3] if tick in table.update_ticks else None
        saved, broken = broken.save(), Flight(table)
        broken.restore(saved)
        found, wanted = broken.step(tick, fix), unbroken.step(tick, fix)
        assert (found.control.tobytes(), found.status) == (wanted.control.tobytes(), wanted.status)
    assert broken.save() == unbroken.save()


def test_a_saved_state_goes_on_in_another_process(tmp_path):
    orbiter = Orbiter(low_orbit()).fly_to(700)
    low_orbit().save(tmp_path / "law.mct")
    (tmp_path / "state").write_bytes(orbiter.flight.save())
    script = """
from midcourse.flight import Flight
flight = Flight("law.mct")
flight.restore(open("state", "rb").read())
print(flight.step(900).control.tobytes().hex())
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.strip() == orbiter.fly_to(END).burns[900].tobytes().hex()


def test_a_saved_state_is_little_endian_versioned_and_closed_by_zlibs_checksum():
    orbiter = Orbiter(low_orbit()).fly_to(700)
    saved = orbiter.flight.save()
    assert struct.unpack_from("<4sIQ4xI", saved) == (b"MCST", 1, low_orbit().code.hash, 601)
    assert orbiter.flight.estimate().state.astype("<f8").tobytes() in saved
    assert saved == resealed(saved)


def test_any_damaged_byte_or_missing_end_is_refused_and_changes_nothing():
    saved, flight = Orbiter(low_orbit()).fly_to(1000).flight.save(), Flight(low_orbit())
    before = flight.save()
    for place, change in enumerate(np.random.default_rng(0).integers(1, 256, len(saved)).tolist()):
        for damaged in (saved[:place], saved[:place] + bytes([saved[place] ^ change]) + saved[place + 1 :]):
            with pytest.raises(midcourse.InputError, match="damaged or cut short"):
                flight.restore(damaged)
    with pytest.raises(midcourse.InputError, match="damaged"):
        flight.restore(resealed(saved[:20] + struct.pack("<I", END + 2) + saved[24:]))  # the next tick
    assert flight.save() == before


def test_a_state_of_other_code_another_table_or_a_later_version_is_refused():
    flight, saved = Flight(low_orbit()), Flight(low_orbit()).save()
    others = [Flight(table).save() for table in (low_orbit("kalman"), low_orbit("none"), low_orbit(delay=400))]
    for foreign in (*others, resealed(saved[:4] + struct.pack("<I", 2) + saved[8:])):
        with pytest.raises(midcourse.InputError, match="another table, or by another version"):
            flight.restore(foreign)
    Flight(Table.from_bytes(low_orbit().content)).restore(saved)
