import json
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from exports import SHIPPED, SMALL, STRICT, copy_of, exported, need, swing, tool, units

import midcourse
from midcourse.api.exporting import export
from midcourse.flight import Status, Table
from midcourse.flight.code import EVALUATORS
from midcourse.flight.export.stack import compiled_functions, deepest_chain, disassembled_functions

TRACKING = {"type": "tracking"}


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def make_check(folder, *settings):
    need("make")
    return subprocess.run(["make", "-s", "check", *settings], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("case", [*SHIPPED, "gains-kalman", "gains-ephemeris"])
def test_make_check_finds_no_difference_on_any_tick(case, tmp_path):
    done, table = make_check(copy_of(case, tmp_path), "CFLAGS=-O1 -Werror"), Table.load(exported(case) / "table.mct")
    assert done.stdout == f"Passed: {table.final_tick + 1} commands compared; largest difference 0 (0 allowed).\n"
    assert done.returncode == 0


@pytest.mark.parametrize(
    ("file", "spoil", "complaint"),
    [
        ("src/mc_gains.c", lambda text: text.replace(b"= sum;", b"= sum * (1.0 + 0x1p-52);"), "control[0] is"),
        ("src/midcourse.c", lambda text: text.replace(b"tick > flight->due", b"tick >= flight->due"), "the status is"),
        ("table.mct", lambda content: content[:-1], "differs from the table that is linked in"),
        ("trial.txt", lambda text: text[: len(text) // 2], "FAILED"),
    ],
)
def test_make_check_fails_when_anything_is_changed(file, spoil, complaint, tmp_path):
    folder = copy_of("gains-kalman", tmp_path)
    (folder / file).write_bytes(spoil((folder / file).read_bytes()))
    done = make_check(folder, "CFLAGS=-O0")
    assert done.returncode != 0
    assert complaint in done.stdout


def test_new_flags_build_everything_again_and_fast_math_is_refused(tmp_path):
    folder = copy_of("gains-extended", tmp_path)
    assert make_check(folder, "CFLAGS=-O0").returncode == 0
    assert "cannot be compiled with -ffast-math" in make_check(folder, "CFLAGS=-ffast-math").stderr


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it looks for the instructions of x86-64")
def test_no_operation_is_fused_where_the_processor_could(tmp_path):
    need("make", "objdump")
    rates = ["a * x - u", "b * y + v"]  # a difference beside a sum, of which GCC 12 makes one vfmaddsub
    model = {"type": "custom", "states": ["x", "y"], "controls": ["u", "v"], "parameters": {"a": 1, "b": -1}}
    coast = {"type": "coast", "state": [0, 0], "duration": 3}
    export(swing(TRACKING | {"filter": "none"}, model=model | {"rates": rates}, reference=coast), tmp_path)
    tool("make", "build/mc_model.o", "CFLAGS=-O3 -march=haswell", cwd=tmp_path)
    assert set(re.findall(r"\bv(mul|fn?m)", tool("objdump", "-d", tmp_path / "build/mc_model.o"))) == {"mul"}


def test_cmake_builds_the_check_and_the_example(tmp_path):
    need("cmake", "make")
    folder = copy_of("polynomial", tmp_path)
    tool("cmake", "-B", "out", cwd=folder)
    tool("cmake", "--build", "out", cwd=folder)
    assert re.search("100% tests passed(, 0 tests failed)? out of 1", tool("ctest", cwd=folder / "out"))
    printed = tool(folder / "out" / "mc_example")
    assert "Flew 101 ticks. Flags raised: 0x400000." in printed  # MC_MISSING, as the example measures nothing


@pytest.mark.parametrize("case", ["gains-extended", "polynomial", "planner", "corrector"])
def test_the_sources_are_the_simulators_with_one_evaluator(case):
    source, law = SMALL[case]
    table, folder = midcourse.design(source).laws[law].table, exported(case)
    shipped = {path.name: path.read_text() for path in (folder / "src").iterdir() if "table_data" not in path.name}
    assert shipped == table.code.files()
    assert {kind for kind in EVALUATORS for name in shipped if kind in name} == {table.code.evaluator}
    assert (folder / "table.mct").read_bytes() == table.content


def test_two_prefixed_exports_link_into_one_cpp_program(tmp_path):
    need("gcc", "g++", "nm")
    lines, calls = [], []
    for prefix, case in (("coast", "gains-extended"), ("Dock_", "planner")):
        export(SMALL[case][0], tmp_path / case, prefix=prefix)
        name, objects = prefix.rstrip("_"), tmp_path / case / "src"
        tool("gcc", *STRICT, "-c", *units(tmp_path / case), cwd=objects)
        defined = re.findall(r"^(\S+) [A-TV-Z] ", tool("nm", "-P", *objects.glob("*.o")), re.MULTILINE)
        assert defined and all(symbol.lstrip("_").startswith(f"{name}_") for symbol in defined)
        lines += [f'#include "{case}/src/{name}_{header}.h"' for header in ("midcourse", "table_data")]
        lines.append(f"static {name}_flight {name};")
        calls.append(f"{name}_init(&{name}, &{name}_table_data, {name.upper()}_TABLE_DATA_SIZE) == {name.upper()}_OK")
    crossed = "coast_init(&coast, &Dock_table_data, DOCK_TABLE_DATA_SIZE) == COAST_TABLE_MISMATCH"
    (tmp_path / "both.cpp").write_text(
        "\n".join([*lines, f"int main() {{ return !({' && '.join([*calls, crossed])}); }}"])
    )
    tool("g++", "-std=c++11", *STRICT[1:], "both.cpp", *tmp_path.glob("*/src/*.o"), "-o", "both", cwd=tmp_path)
    tool(tmp_path / "both")
    assert make_check(tmp_path / "planner", "CFLAGS=-O0").returncode == 0
    assert not re.search(r"\b(mc|MC)_", (tmp_path / "planner" / "INTERFACE.md").read_text())


@pytest.mark.parametrize("prefix", ["", "9lives", "a-b", "../up", "_x", "é", "a b", "x\n", "x" * 33, "filter"])
def test_a_prefix_that_c_could_not_take_is_refused(prefix, tmp_path):
    with pytest.raises(midcourse.InputError, match="prefix = "):
        export(swing(TRACKING), tmp_path / "out", prefix=prefix)
    assert not (tmp_path / "out").exists()


def test_another_process_in_another_place_exports_the_same_bytes(tmp_path):
    words = [sys.executable, "-m", "midcourse", "export", "nrho", "--law", "filtered", "--out", "a b/c", "--json"]
    printed = json.loads(subprocess.run(words, cwd=tmp_path, capture_output=True, check=True).stdout)
    assert contents(tmp_path / "a b" / "c") == contents(exported("nrho"))
    assert {*printed["files"], "midcourse-export.sha256"} == set(contents(exported("nrho")))


def test_a_users_words_reach_neither_code_nor_paths(tmp_path):
    words = '../up */ @SOURCES@ $(shell touch x) <b>`"\n#error ??/'
    export(swing(TRACKING, name=words, description=words) | {"law": {"my law-1": TRACKING}}, tmp_path / "odd")
    export(swing(TRACKING), tmp_path / "plain")
    odd, plain = contents(tmp_path / "odd"), contents(tmp_path / "plain")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["odd", "plain"]
    assert set(odd) == set(plain)
    with_the_table = {"table.mct", "src/mc_table_data.c", "src/mc_table_data.h", "midcourse-export.sha256"}
    assert {name for name in odd if odd[name] != plain[name]} == {*with_the_table, "INTERFACE.md"}
    assert re.sub(rb"\s*0x\w\w,", b"", odd["src/mc_table_data.c"]) == re.sub(
        rb"\s*0x\w\w,", b"", plain["src/mc_table_data.c"]
    )
    assert re.fullmatch(r"# Flight module for `[\w .?]+`, law `my law-1`", odd["INTERFACE.md"].decode().split("\n")[0])


def test_the_interface_page_has_every_field_and_status_with_its_unit():
    page, header = ((exported("nrho") / name).read_text() for name in ("INTERFACE.md", "src/mc_io.h"))
    for body, name in re.findall(r"struct \{(.*?)\} (\w+);", header, re.DOTALL):
        for field in re.findall(r"^ +\w+ (\w+)", body, re.MULTILINE):
            assert f"| `{name}.{field}" in page
    for flag in Status:
        assert f"| `MC_{flag.name}` | `{flag.value:#x}` |" in page
    units_of = {
        name: (float(size), unit) for name, size, unit in re.findall(r"\] *` \| `(\w+)` \| ([\d.]+) (\S+) ", page)
    }
    assert units_of["z"] == (384400e3, "m")
    assert units_of["vx"] == units_of["uz"] == (pytest.approx(384400e3 / 375190.26, rel=1e-15), "m/s")
    assert "barycentric" in page
    assert " m/s^2 |" in (exported("lunar-landing") / "INTERFACE.md").read_text()


def test_the_interface_page_dates_an_ephemeris_frame():
    page = (exported("gains-ephemeris") / "INTERFACE.md").read_text()
    assert re.search(r"The origin is (?i:earth), and tick 0 is at 2028-02-06T12:00:00[.0]* UTC", page)


def test_without_the_arm_compiler_the_sizes_are_this_machines(tmp_path, monkeypatch):
    monkeypatch.setattr("midcourse.api.exporting.has_arm_tools", lambda: False)
    footprint = export(swing(TRACKING), tmp_path).footprint
    assert footprint.processor != "Cortex-M7"
    assert footprint.state_bytes == Table.load(tmp_path / "table.mct").code.load().lib.mc_flight_size()
    assert f"| Code | {footprint.code_bytes} |" in (tmp_path / "INTERFACE.md").read_text()
    assert 0 < footprint.stack_bytes < footprint.code_bytes


def test_a_failed_trial_is_checked_as_far_as_it_went_and_warned_of(tmp_path):
    warnings = export(swing(TRACKING, failure={"farther_than": 0.7}), tmp_path).warnings
    (tick,) = map(int, re.findall(r"make check stops at tick (\d+)", " ".join(warnings)))
    assert f"Passed: {tick + 1} commands" in make_check(tmp_path, "CFLAGS=-O0").stdout
    assert tick < 100


def test_the_listed_updates_are_the_ticks_of_the_fixes_and_the_sensor():
    ticks, takes_fix = np.loadtxt(exported("gains-extended") / "updates.csv", int, delimiter=",", skiprows=1).T
    assert ticks.tolist() == list(range(10, 100, 10))
    assert ticks[takes_fix == 1].tolist() == [20, 60]


def test_the_stack_bound_follows_pointers_and_library_routines():
    report = r"""
    node: { title: "step" label: "step\na.c:1:1\n40 bytes (static)" }
    node: { title: "a.c:wide" label: "wide\na.c:2:1\n100 bytes (static)" }
    node: { title: "a.c:rates" label: "rates\na.c:3:1\n16 bytes (static)" }
    edge: { sourcename: "step" targetname: "a.c:wide" }
    edge: { sourcename: "step" targetname: "__indirect_call" }
    edge: { sourcename: "a.c:rates" targetname: "sin" }
    """
    listing = (
        "00000010 <sin>:\n  10:\tb510 \tpush\t{r4, lr}\n  12:\tb086 \tsub\tsp, #24\n  14:\tf000 \tb.w\t20 <kernel>\n\n"
        "00000020 <kernel>:\n  20:\ted2d \tvpush\t{d8-d15}\n  24:\td001 \tbeq.n\t2a <kernel+0xa>\n"
    )
    assert deepest_chain(compiled_functions(report)) == 40 + 100
    assert deepest_chain(compiled_functions(report) | disassembled_functions(listing)) == 40 + 16 + 8 + 24 + 64
