"""What a flight software team asks for. .ci/flight-evidence runs all of it; `make test` runs the quick part."""

import json
import os
import random
import re
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest
from exports import (
    EVIDENCE,
    SANITIZERS,
    SHIPPED,
    SMALL,
    STRICT,
    TEST_SOURCES,
    copy_of,
    exported,
    need,
    need_runtime,
    tool,
    units,
)
from operations import in_format_1, with_operations, without_maps, without_strides

from midcourse.c_kernels import build
from midcourse.c_kernels.program import LIBM_BINARY, LIBM_UNARY
from midcourse.flight.status import Status
from midcourse.flight.table import Table

CASES = [*SMALL, *SHIPPED] if EVIDENCE else ["gains-extended", "polynomial", "planner", "corrector"]
FUZZ_RUNS = dict.fromkeys(SMALL, 15_000) | dict.fromkeys(
    ["nrho", "corrector-first-order", "gains-correlated", "gains-uncertain", "gains-engine", "planner-conic"], 3_000
)
FUZZ_SECONDS = int(os.environ.get("MIDCOURSE_FUZZ_SECONDS") or 0)  # for all cases together, in place of FUZZ_RUNS
ALLOWED_CALLS = {"memcpy", "memset", "memcmp", "sqrt", "fabs", "floor", "ceil", "sincos", *LIBM_UNARY, *LIBM_BINARY}
ACTIONS = 11  # that a script of fuzz_flight.c can ask for
SIZE_FINDINGS = {"moduloofone", "knownConditionTrueFalse"}  # true of one export's sizes, not of the source
CONSTANT = re.compile(r"!?MC_[A-Z_]+( (>|==) \d+)?")  # a test of an export's sizes, which compiles to no branch
BUILD = ("-std=c99", "-ffp-contract=off", "-g")

slow = pytest.mark.skipif(not EVIDENCE, reason="takes minutes: .ci/flight-evidence runs it")
shares_corpus = pytest.mark.xdist_group("fuzzed")  # one worker then fuzzes each case once


def write_seeds(case, corpus):
    """The case's table, with scripts for fuzz_flight.c in the place of its description."""
    table, numbers = Table.load(exported(case) / "table.mct"), random.Random(0)
    front = table.content[: 144 + 8 * sum(map(len, table.sections))]
    orderly = [bytes([ACTIONS * 3 + 1, 0x0F, size]) * 32 for size in (40, 120, 160, 185, 200)]
    orderly += [bytes([ACTIONS * 3 + 1, 0x0F, 40, ACTIONS * 3 + action, 0x8F, 4]) * 16 for action in range(5, ACTIONS)]
    corpus.mkdir(exist_ok=True)
    for index, script in enumerate([*orderly, *(numbers.randbytes(48) for _ in range(10))]):
        (corpus / f"seed-{index}").write_bytes(front + script)


def link_test(compiler, flags, source, folder, program, *, table=True):
    tool(compiler, *BUILD, *flags, f"-I{folder / 'src'}", source, *units(folder, table=table), "-lm", "-o", program)
    return program


@cache
def fuzzed(case):
    """The folder of the inputs that the fuzzer kept, and what it printed. It fails on any finding."""
    need_runtime("clang", *SANITIZERS, "-fsanitize=fuzzer-no-link")
    folder = exported(case).with_name(f"{case}-fuzz")
    folder.mkdir(exist_ok=True)
    # Tracing comparisons would make a run depend on addresses, and so differ from time to time.
    flags = ("-O1", *SANITIZERS, "-fsanitize=fuzzer", "-fno-sanitize-coverage=trace-cmp,stack-depth")
    target = link_test("clang", flags, TEST_SOURCES / "fuzz_flight.c", exported(case), folder / "fuzz", table=False)
    write_seeds(case, folder / "corpus")
    length = f"-max_total_time={FUZZ_SECONDS // len(FUZZ_RUNS)}" if FUZZ_SECONDS else f"-runs={FUZZ_RUNS[case]}"
    findings = Path("build", "fuzz").absolute()
    findings.mkdir(parents=True, exist_ok=True)
    options = ("-seed=1", "-reload=0", "-timeout=60", "-verbosity=1", f"-artifact_prefix={findings}/{case}-")
    return folder / "corpus", tool(target, length, *options, folder / "corpus")


@pytest.mark.parametrize("case", CASES)
def test_a_trial_and_bad_tables_run_clean_under_the_sanitizers(case, tmp_path):
    need("make")
    need_runtime("gcc", *SANITIZERS)
    folder = copy_of(case, tmp_path)
    assert "largest difference 0 " in tool("make", "check", "CC=gcc", f"CFLAGS={' '.join(SANITIZERS)}", cwd=folder)
    for name in ("table_changes", "flipped_bits")[: 2 if case in SMALL else 1]:
        source, library = TEST_SOURCES / f"{name}.c", "build/libmc_flight.a"
        tool("gcc", *STRICT, *SANITIZERS, "-Isrc", source, library, "-lm", "-o", name, cwd=folder)
        assert tool("timeout", 300, folder / name) == ""


@slow
@pytest.mark.parametrize("case", SMALL)
def test_the_static_analysers_find_nothing(case, tmp_path):
    need("gcc", "clang")
    sources = units(exported(case), table=False)
    assert tool("clang", "--analyze", "--analyzer-output", "text", *STRICT, *sources, cwd=tmp_path) == ""
    assert tool("gcc", "-fanalyzer", "-O2", *STRICT, "-c", *sources, cwd=tmp_path) == ""


def misra_deviations():
    """For each rule that may be broken, the files in which."""
    lines = (TEST_SOURCES / "misra-deviations.txt").read_text().splitlines()
    rows = [re.split(r"  +| (?=mc_)", line, maxsplit=1) for line in lines if not line.startswith("#")]
    return {f"misra-c2012-{rule}": rest.split("  ")[0].split() for rule, rest in rows}


@slow
def test_cppcheck_finds_nothing_but_the_listed_deviations_from_misra_and_each_of_them(tmp_path):
    need("cppcheck")
    options = ("--quiet", "--addon=misra", "--enable=warning,style,portability", "--std=c99", "--platform=unix32")
    # It does not read the C library's headers, and a macro that is defined keeps it to one configuration.
    options += ("-DDBL_MANT_DIG=53", "-DMC_ASSERT_H", "-DMC_ASSERT(fact)=", "--template={id} {file} {line} {message}")
    findings, allowed = set(), misra_deviations()
    gains = "gains-extended", "gains-kalman", "gains-uncertain"
    for case in (*gains, "polynomial", "planner", "planner-conic", "corrector"):
        folder = copy_of(case, tmp_path) / "src"
        written = [path.name for path in units(folder.parent) if path.name in build.sources("flight")]
        findings |= {
            tuple(line.split(" ", 2)) for line in tool("cppcheck", *options, *written, cwd=folder).splitlines()
        }
    findings = {finding for finding in findings if finding[0] not in SIZE_FINDINGS}
    unlisted = sorted(each for each in findings if not {"*", each[1]} & set(allowed.get(each[0], ())))
    assert not unlisted, "\n".join(map(" ".join, unlisted))
    assert set(allowed) <= {rule for rule, *_ in findings}, "a deviation that is listed is no longer needed"


def test_every_field_of_a_public_struct_states_its_unit():
    fields = re.findall(r"^    (?:double|uint\d+_t) .*", build.sources("flight")["mc_io.h"], re.MULTILINE)
    assert len(fields) >= 20
    assert [field for field in fields if not re.search(r"; +/\* \[[^]]+\]", field)] == []


@pytest.mark.parametrize("case", CASES[:3])
def test_a_program_for_the_released_header_flies_a_new_table_as_it_flies_one_in_format_1(case, tmp_path):
    need_runtime("gcc", *SANITIZERS)
    folder, printed = copy_of(case, tmp_path), []
    table = Table.load(folder / "table.mct")
    tool("gcc", *BUILD, *SANITIZERS, "-c", *units(folder, table=False), cwd=folder)
    # With no estimate the caller's fix is far off, and only format 2 would set it aside. Only it has maps and strides.
    plain = with_operations(without_strides(without_maps(table)), implausible=0)
    for content in (plain.content, in_format_1(table).content):
        (folder / "mc_table_data.h").write_text(
            f"#define MC_TABLE_DATA_SIZE {len(content)}\n"
            f"static const union {{ unsigned char bytes[{len(content)}]; double aligned; }} mc_table_data = "
            f"{{{{{','.join(map(str, content))}}}}};\n"
        )
        source, objects = TEST_SOURCES / "released_caller.c", sorted(folder.glob("*.o"))
        tool("gcc", *STRICT, *SANITIZERS, "-I.", "-Isrc", source, *objects, "-lm", "-o", "caller", cwd=folder)
        calls = [line.split() for line in tool(folder / "caller").splitlines()]
        printed.append([(tick, int(status, 16) & ~Status.MISSING.value, control) for tick, status, control in calls])
    assert printed[0] == printed[1]
    assert len(printed[0]) == table.final_tick + 1 and any(float.fromhex(control) for *_, control in printed[0])


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("case", CASES)
def test_objects_compile_strictly_and_have_no_heap_io_or_writable_global(case, compiler, tmp_path):
    need(compiler, "nm")
    flags = ("-O2", "-fno-stack-protector", "-U_FORTIFY_SOURCE")  # some distributions add calls of their own
    tool(compiler, *STRICT, *flags, "-c", *units(exported(case)), cwd=tmp_path)
    symbols = defaultdict(set)
    for name, kind in re.findall(r"^_?(\S+) (\w)", tool("nm", "-P", *tmp_path.glob("*.o")), re.MULTILINE):
        symbols[kind].add(name)
    assert set(symbols) <= set("TtRrU"), "only code, constants and references"
    assert {"mc_init", "mc_step", "mc_table_data"} <= symbols["T"] | symbols["R"]
    assert symbols["U"] - symbols["T"] <= ALLOWED_CALLS


@slow
@shares_corpus
@pytest.mark.parametrize("case", FUZZ_RUNS)
def test_the_fuzzer_finds_nothing(case):
    runs, seconds = map(int, re.findall(r"Done (\d+) runs in (\d+) second", fuzzed(case)[1])[0])
    print(f"\n{case}: {runs} inputs in {seconds} s")
    assert FUZZ_SECONDS or runs == FUZZ_RUNS[case]


def branches_taken(case, tmp_path):
    """For each way out of each hand-written branch, whether the trial, the bad tables or the fuzzer took it."""
    folder, corpus = copy_of(case, tmp_path), fuzzed(case)[0]
    flags = (*BUILD, "-O1", "-fprofile-instr-generate", "-fcoverage-mapping", "-Isrc")
    tool("clang", *flags, "-c", *units(folder), cwd=folder)
    programs = {
        "check": (["check.c"], ["table.mct", "trial.txt"]),
        "table_changes": ([TEST_SOURCES / "table_changes.c"], []),
        "flipped_bits": ([TEST_SOURCES / "flipped_bits.c"], []),
        "fuzz": ([TEST_SOURCES / "fuzz_flight.c", "-fsanitize=fuzzer"], ["-runs=0", corpus]),
    }
    for name, (sources, arguments) in programs.items():
        tool("clang", *flags, *sources, *folder.glob("*.o"), "-lm", "-o", name, cwd=folder)
        tool(folder / name, *arguments, cwd=folder, env={"LLVM_PROFILE_FILE": f"{name}.profraw"})
    tool("llvm-profdata", "merge", *folder.glob("*.profraw"), "-o", "profile", cwd=folder)
    report = tool("llvm-cov", "export", "check", "-instr-profile=profile", "-skip-functions", cwd=folder)
    for file in json.JSONDecoder().raw_decode(report)[0]["data"][0]["files"]:
        if (name := Path(file["filename"]).name) in build.sources("flight"):
            lines = (folder / "src" / name).read_text().splitlines()
            for *place, if_true, if_false in (branch[:6] for branch in file["branches"]):
                if CONSTANT.fullmatch(lines[place[0] - 1][place[1] - 1 : place[3] - 1]):
                    continue
                yield from (((name, *place, True), if_true > 0), ((name, *place, False), if_false > 0))


@slow
@shares_corpus
def test_branch_coverage_is_at_least_95_percent(tmp_path):
    need("llvm-cov", "llvm-profdata")
    taken = defaultdict(bool)
    for case in FUZZ_RUNS:
        for way, was_taken in branches_taken(case, tmp_path):
            taken[way] |= was_taken
    assert {way[0] for way in taken} >= {name for name in build.sources("flight") if name.endswith(".c")}
    missed = [
        f"{name}:{line}:{column} is never {way}" for (name, line, column, *_, way), done in taken.items() if not done
    ]
    print("", *sorted(missed), f"Branch coverage: {len(taken) - len(missed)} of {len(taken)}", sep="\n")
    assert len(missed) <= 0.05 * len(taken)
