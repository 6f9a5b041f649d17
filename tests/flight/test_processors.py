"""Exports on other processors, with Debian's cross-compilers and QEMU. .ci/integration runs all of these."""

import json
import re
import shutil
import struct
import subprocess
import zlib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from exports import EVIDENCE, SHIPPED, SMALL, exported, need, need_runtime, tool

import midcourse
from midcourse.flight import Status, Table
from midcourse.flight.byte_order import in_byte_order
from midcourse.flight.table import SECTIONS

PROCESSORS = {
    "powerpc": ("qemu-ppc -cpu 750", "big"),  # the RAD750's instructions
    "aarch64": ("qemu-aarch64", "little"),
    "riscv64": ("qemu-riscv64", "little"),
}
CASES = ["nrho", "gains-kalman", "polynomial", "planner", "corrector"]


@cache
def export_for(case, byte_order):
    if byte_order == "little":
        return exported(case)
    (source, law), folder = (SMALL | SHIPPED)[case], exported(case).with_name(f"{case}-big")
    midcourse.export(source, folder, law=law, byte_order=byte_order)
    return folder


def tools_for(processor):
    compiler, emulator = f"{processor}-linux-gnu-gcc", PROCESSORS[processor][0]
    if not EVIDENCE:
        pytest.skip("emulation is slow, so .ci/integration runs it")
    need("make", emulator.split()[0])
    need_runtime(compiler, "-static")
    return compiler, emulator


def make(target, case, byte_order, processor, tmp_path, *settings):
    if processor != "host":
        compiler, emulator = tools_for(processor)
        settings = (f"CC={compiler}", f"AR={compiler}-ar", "LDFLAGS=-static", f"RUN={emulator}", *settings)
    need("make")
    folder = shutil.copytree(export_for(case, byte_order), tmp_path / case)
    return subprocess.run(["make", "-s", target, *settings], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("processor", PROCESSORS)
@pytest.mark.parametrize("case", CASES)
def test_another_processor_gives_the_simulators_bits(case, processor, tmp_path):
    done = make("check", case, PROCESSORS[processor][1], processor, tmp_path, "CFLAGS=-O2 -Werror")
    ticks = Table.load(exported(case) / "table.mct").final_tick + 1
    assert done.stdout == f"Passed: {ticks} commands compared; largest difference 0 (0 allowed).\n", done.stderr
    assert done.returncode == 0


def test_the_check_notices_an_emulated_processors_fused_operations(tmp_path):
    done = make("check", "gains-kalman", "big", "powerpc", tmp_path, "CFLAGS=-O2 -ffp-contract=fast")
    assert done.returncode != 0
    assert "control[0] is" in done.stdout


@pytest.mark.parametrize(("processor", "wrong", "right"), [("powerpc", "little", "big"), ("host", "big", "little")])
def test_a_table_of_the_other_byte_order_is_refused(processor, wrong, right, tmp_path):
    done = make("check", "polynomial", wrong, processor, tmp_path, "CFLAGS=-O0")
    assert done.returncode != 0
    assert f"refused with status {Status.TABLE_VERSION.value:#x}" in done.stdout
    assert f"Export with --byte-order {right}" in done.stdout


def test_the_check_replays_late_measurements_with_their_ages(tmp_path):
    need("make")
    delays = {"errors.navigation": {"state": [0.001, 0.001], "latency": 0.06}, "sensor.eye.jitter": 0.09}
    midcourse.export(midcourse.load(SMALL["gains-extended"][0], delays), tmp_path)
    assert "largest difference 0 " in tool("make", "-s", "check", "CFLAGS=-O0 -Werror", cwd=tmp_path)


def test_the_example_runs_on_the_emulator_too(tmp_path):
    assert "Flew 101 ticks" in make("example", "polynomial", "big", "powerpc", tmp_path, "CFLAGS=-O0").stdout


def test_cmake_checks_through_its_own_setting_for_an_emulator(tmp_path):
    compiler, emulator = tools_for("powerpc")
    need("cmake")
    folder = shutil.copytree(export_for("polynomial", "big"), tmp_path / "export")
    settings = {"SYSTEM_NAME": "Linux", "C_COMPILER": compiler, "EXE_LINKER_FLAGS": "-static"}
    settings["CROSSCOMPILING_EMULATOR"] = emulator.replace(" ", ";")
    tool("cmake", "-B", "out", *(f"-DCMAKE_{name}={value}" for name, value in settings.items()), cwd=folder)
    tool("cmake", "--build", "out", cwd=folder)
    assert re.search(r"1/1 Test +#1: check .* Passed", tool("ctest", cwd=folder / "out"))


def test_a_big_endian_table_opens_as_the_little_endian_one():
    table = Table.load(exported("polynomial") / "table.mct")
    assert Table.from_bytes(in_byte_order(table.content, "big")).content == table.content


def test_every_section_is_turned_round_and_the_description_is_not():
    table = Table.load(exported("polynomial") / "table.mct")
    sections = tuple(np.arange(1.0, number + 2) / 7 for number in range(SECTIONS))
    table = replace(table, sections=sections, labels={"scenario": '{"code": é'})
    content, values = in_byte_order(table.content, "big"), np.concatenate(sections)
    header, found, description = content.partition(values.astype(">f8").tobytes())
    assert found
    assert json.loads(description)["labels"] == table.labels
    assert struct.unpack_from(">II", header, 12) == (zlib.crc32(content[16:]), len(content))
    assert struct.pack(">d", table.tick) in header


def test_turning_round_twice_gives_the_table_again_and_mends_no_damage():
    little, big = ((export_for("polynomial", order) / "table.mct").read_bytes() for order in ("little", "big"))
    assert in_byte_order(big, "little") == little
    for damaged in (big[:-1], big[:100], big[:200] + bytes([big[200] ^ 1]) + big[201:]):
        with pytest.raises(midcourse.InputError, match="damaged or cut short"):
            in_byte_order(damaged, "little")


def test_the_byte_order_changes_only_the_table():
    little, big = exported("polynomial"), export_for("polynomial", "big")
    names = [path.relative_to(little) for path in little.rglob("*") if path.is_file()]
    changed = {name.name for name in names if (little / name).read_bytes() != (big / name).read_bytes()}
    assert changed - {"INTERFACE.md"} == {"table.mct", "mc_table_data.c", "mc_table_data.h", "midcourse-export.sha256"}


@pytest.mark.parametrize("byte_order", ["", "middle", ">", None])
def test_an_unknown_byte_order_is_refused(byte_order, tmp_path):
    with pytest.raises(midcourse.InputError, match='must be "little" or "big"'):
        midcourse.export(SMALL["polynomial"][0], tmp_path / "out", byte_order=byte_order)
    assert not (tmp_path / "out").exists()
