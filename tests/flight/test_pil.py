import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from exports import EVIDENCE, SHIPPED, SMALL, skip_unless, swing, tool

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.flight.export.toolchain import ARM_PACKAGES, has_arm_tools
from midcourse.flight.table import Part
from midcourse.sim.processor import board, pil

COMMAND = (sys.executable, "-m", "midcourse", "pil")


@pytest.fixture
def tools():
    skip_unless(has_arm_tools() and shutil.which(board.EMULATOR), f"the packages {ARM_PACKAGES} {board.EMULATOR}")


def fly(source, progress=lambda share: None):
    return pil.fly_emulated(trial_plan(design_one(source, None), integrate=True), 0, 0, progress)


@pytest.mark.parametrize("case", SHIPPED if EVIDENCE else ["nrho"])
def test_a_shipped_example_flies_without_any_difference(case, tools):
    scenario, law = SHIPPED[case]
    printed = subprocess.run([*COMMAND, scenario, "--law", law, "--json"], capture_output=True, check=True).stdout
    print(f"\n{printed.decode()}")
    flown = json.loads(printed)
    assert (flown["outcome"], flown["largest_difference"], flown["differing_steps"]) == ("arrived", 0, 0)
    assert flown["steps"] > 100 and flown["largest_command"] > 0
    assert all(0 < flown["work"][kind] <= bound for kind, bound in flown["work_bounds"].items())
    assert 0.8 < flown["deepest_stack_bytes"] / flown["footprint"]["stack_bytes"] <= 1
    if case == "nrho":
        assert flown["footprint"]["code_bytes"] <= 20_000
        assert flown["footprint"]["ram_bytes"] <= 5_000
    if case == "guided-landing":
        assert flown["footprint"]["code_bytes"] <= 48_000


@pytest.mark.parametrize(
    "case", ["gains-kalman", "polynomial", "planner", "planner-conic", "corrector", "corrector-first-order"]
)
def test_each_evaluator_matches_the_host_to_the_last_bit(case, tools):
    flown = fly(SMALL[case][0])
    assert (flown.outcome, flown.differing_steps, flown.library_calls) == ("arrived", 0, ())
    assert flown.within_bounds
    assert flown.steps > 10 and flown.largest_command > 0.1
    assert flown.deepest_stack_bytes <= flown.footprint.stack_bytes


@pytest.mark.parametrize("case", ["gains-correlated", "gains-uncertain"])
def test_each_optional_part_of_the_filter_matches_the_host_to_the_last_bit(case, tools):
    flown = fly(SMALL[case][0])
    assert (flown.outcome, flown.differing_steps, flown.library_calls) == ("arrived", 0, ())
    assert flown.within_bounds and flown.largest_command > 0
    assert flown.deepest_stack_bytes <= flown.footprint.stack_bytes


def test_a_model_that_calls_libm_is_named_and_differs_only_by_rounding(tools):
    flown = fly(midcourse.load(swing({"type": "tracking"}), {"model.rates.1": "u - sin(a) + exp(-w)"}))
    assert flown.library_calls == ("cos", "exp", "sin")
    assert flown.largest_difference < 1e-12 * flown.largest_command
    assert flown.deepest_stack_bytes <= flown.footprint.stack_bytes


def test_it_is_the_boards_commands_that_fly_and_a_difference_is_seen(tools, monkeypatch):
    def with_a_weak_thruster(table):
        sections = list(table.sections)
        sections[Part.SETTINGS] = sections[Part.SETTINGS].copy()
        sections[Part.SETTINGS][-1] = 1e-3
        return board.running_board(replace(table, sections=tuple(sections)))

    scenario = swing({"type": "tracking"}, failure={"farther_than": 0.7})
    assert midcourse.replay(scenario, 0).outcome == "too_far"
    monkeypatch.setattr(pil, "running_board", with_a_weak_thruster)
    flown = fly(scenario)
    assert flown.outcome == "arrived"
    assert flown.differing_steps > 50
    assert flown.largest_difference == pytest.approx(flown.largest_command, abs=1.01e-3)


def test_an_emulator_that_stops_in_flight_is_reported(tools, monkeypatch):
    step, calls = board.Board.step, iter(range(1000))

    def step_until_killed(self, given, timing):
        if next(calls) == 5:
            self._process.kill()
            self._process.wait()
        return step(self, given, timing)

    monkeypatch.setattr(board.Board, "step", step_until_killed)
    with pytest.raises(midcourse.BuildError, match="The emulated processor stopped"):
        fly(swing({"type": "tracking"}))


def test_the_instructions_counted_are_those_in_the_emulators_own_trace(tools, tmp_path, monkeypatch):
    is_old = "-singlestep" in tool(board.EMULATOR, "-help")
    one_by_one = ("-singlestep",) if is_old else ("-accel", "tcg,one-insn-per-tb=on")
    monkeypatch.setattr(
        board, "_OPTIONS", (*board._OPTIONS, *one_by_one, "-d", "exec,nochain", "-D", tmp_path / "trace")
    )
    table = design_one("cart", "exact").table
    ffi = table.code.load().ffi
    with board.running_board(table) as running:
        counted = [running.step(ffi.buffer(ffi.new("mc_input *", [tick]))[:]).instructions for tick in (0, 1, 25)]
        running.deepest_stack()
    with (tmp_path / "trace").open() as trace:
        kinds = "".join(
            {"mc_step_timed": "s", "board_main": "b"}.get(line.split()[-1], ".") for line in trace if line[0] == "T"
        )
    call_and_clock = 5  # with the instructions that pass the five arguments
    assert counted == pytest.approx([len(step) + call_and_clock for step in re.findall("s[^b]*", kinds)], abs=2)


def test_without_the_tools_it_says_what_to_install(tmp_path):
    done = subprocess.run(
        [*COMMAND, "cart", "--law", "exact"], env={"PATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (3, "")
    assert "apt install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm" in done.stderr
