"""The FMU, as FMPy validates, compiles and runs it."""

import ctypes
import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import fmpy
import numpy as np
import pytest
from exports import SMALL, STRICT, need, swing, tool
from fmpy.build import build_platform_binary
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from fmu_master import Master
from scipy.integrate import solve_ivp

import midcourse
from midcourse.flight import Status, Table

STANDARD_HEADERS = Path(fmpy.__file__).parent / "c-code"
GM_KM = 398600.4418
ORBIT = {  # in kilometres and minutes, with a tick that is no binary fraction
    "model": {"type": "two_body", "gm": f"{GM_KM} km^3/s^2", "length_unit": "7000 km"},
    "reference": {
        "type": "coast",
        "state": ["7000 km", "0 km", "0 km", "0 km/s", "7.5 km/s", "1 km/s"],
        "duration": "40.4 min",
    },
    "schedule": {"tick": "10.1 s", "navigation": ["101 s", "1212 s"], "burns": ["404 s", "1515 s", "2020 s"]},
    "errors": {
        "initial": {"position": "300 m", "velocity": "0.3 m/s"},
        "navigation": {"position": "5 m", "velocity": "5 mm/s"},
    },
    "sensor": {"radar": {"type": "range", "point": [1, 1, 0], "noise": "2 m", "times": ["303 s", "1212 s"]}},
    "law": {"it": {"type": "robust", "control_weight": 1e-6}},
}
CASES = {
    "orbit": (ORBIT, "it"),
    **{name: SMALL[name] for name in ("gains-extended", "gains-kalman", "polynomial", "planner")},
    "uncertain": (
        ORBIT | {"uncertain": {"gm": {"sigma": "1 ppm"}, "lag": {"of": "sensor.radar", "sigma": "3 m"}}},
        "it",
    ),
}

_scratch = tempfile.TemporaryDirectory(prefix="midcourse-fmus-")


@dataclass(frozen=True)
class Case:
    file: Path
    folder: str
    table: Table
    trial: midcourse.History

    def inputs(self, tick):
        """What the simulator gave the flight module on that tick."""
        (rows,) = np.nonzero(self.trial.ticks == tick)
        fix, readings = (
            each[rows[0]] if len(rows) else np.full(each.shape[1], np.nan)
            for each in (self.trial.fixes, self.trial.readings)
        )
        flags = {"has_fix": np.isfinite(fix).all(), "has_reading": np.isfinite(readings)}
        return {**flags, "fix": fix, "reading": readings}

    @property
    def output(self):
        return "control" if self.table.continuous else "impulse"

    def commands(self):
        """The simulator's command on every tick."""
        commands = np.zeros((self.table.final_tick + 1, self.trial.commands.shape[1]))
        for row in np.flatnonzero(self.trial.called):
            tick = self.trial.ticks[row]
            commands[tick : None if self.table.continuous else tick + 1] = self.trial.commands[row]
        return commands

    def started(self, folder=None, time=0.0, **abilities):
        return Master(folder or self.folder, **abilities).start({"model_units": True, **self.inputs(0)}, time=time)

    def fly(self, master, ticks, start=0.0):
        """The command that the FMU shows on each of those ticks, in one step to each."""
        commands = []
        for tick in ticks:
            if tick > 0:
                master.step(start + tick * master.tick, self.inputs(tick))
            commands.append(master[self.output])
        return np.array(commands)


@cache
def case(name):
    (source, law), file = CASES[name], Path(_scratch.name) / f"{name}.fmu"
    midcourse.export(source, law=law, fmu=file)
    trial = midcourse.replay(source, 0, law=law, samples=0, integrate=True)
    return Case(file, fmpy.extract(file, file.with_suffix("")), midcourse.design(source).laws[law].table, trial)


def gravity(_, state):
    return [*state[3:], *(-GM_KM * 1e9 * state[:3] / np.linalg.norm(state[:3]) ** 3)]


def replays_to_the_bit(it, folder=None):
    commands = it.commands()
    assert np.any(commands)
    return np.array_equal(it.fly(it.started(folder, events=True), range(len(commands))), commands)


@pytest.mark.parametrize("name", CASES)
def test_fmpy_finds_no_problem(name):
    assert validate_fmu(str(case(name).file)) == []


@pytest.mark.parametrize("name", CASES)
def test_with_events_every_command_is_the_simulators_to_the_bit_and_on_its_own_tick(name):
    assert replays_to_the_bit(case(name))


def test_fmpys_own_master_replays_a_trial_to_the_bit():
    it = case("planner")
    ticks, master = np.arange(it.table.final_tick + 1), Master(it.folder)
    kinds = [("time", float), ("has_fix", bool), *((name, float) for name in master.members("fix"))]
    rows = []
    for tick in ticks:  # FMPy takes two rows with one time as a jump
        before, after = (it.inputs(each) for each in (tick - 1, tick))
        rows += [(tick * master.tick, each["has_fix"], *np.nan_to_num(each["fix"])) for each in (before, after)]
    result = fmpy.simulate_fmu(str(it.file), input=np.array(rows[1:], kinds), use_event_mode=True)
    last_of_each_time = np.append(np.diff(result["time"]) > 0, True)
    assert np.array_equal(result["control.u"][last_of_each_time], it.commands()[:, 0])


@pytest.mark.parametrize("name", ["orbit", "gains-extended", "polynomial", "planner"])
def test_without_events_only_the_command_of_a_tick_with_a_measurement_waits_for_a_step(name):
    it = case(name)
    master, commands, parts = it.started(), it.commands(), 4
    shown = [master[it.output]]
    for point in range(1, parts * len(commands)):
        master.step(master.time + master.tick / parts, it.inputs(point // parts))  # flags stay up for a whole tick
        shown.append(master[it.output])
    expected = np.zeros_like(shown)
    for tick, command in enumerate(commands):
        point = parts * tick + (tick in it.table.update_ticks and tick > 0)
        expected[point : None if it.table.continuous else point + 1] = command
    assert np.array_equal(shown, expected)


def test_a_plant_in_si_units_closes_the_loop_as_the_simulator_does():
    it = case("orbit")
    unit = np.repeat([7000e3, np.sqrt(GM_KM / 7000) * 1e3], 3)
    master, state, point = Master(it.folder).start(), it.trial.truth[0] * unit, np.array([7000e3, 7000e3, 0])
    errors = dict(zip(it.trial.ticks, (it.trial.fixes - it.trial.truth) * unit, strict=True))
    noise = it.trial.readings[:, 0] * unit[0] - np.linalg.norm(it.trial.truth[:, :3] * unit[0] - point, axis=1)
    noise = dict(zip(it.trial.ticks, noise, strict=True))

    for tick in range(1, it.table.final_tick + 1):
        state = solve_ivp(gravity, (0, 10.1), state, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
        master.step(tick * 10.1)
        distance = np.linalg.norm(state[:3] - point) + noise.get(tick, np.nan)
        flags = {"has_fix": master["fix_due"], "has_reading": master["reading_due"]}
        assert flags["has_reading"] == np.isfinite(distance)
        state[3:] += master["impulse"]
        master.set({**flags, "fix": state + errors.get(tick, np.nan), "reading.radar": distance})
    assert np.abs(it.trial.commands * unit[3]).max() > 0.3
    assert state == pytest.approx(it.trial.truth[-1] * unit, abs=1e-4, rel=0)
    master.step(master.time + 1.0)
    assert master["total_impulse"] == pytest.approx(np.nansum(it.trial.commands, axis=0) * unit[3], abs=1e-7)
    assert master["estimate"] == pytest.approx(it.trial.estimate[-1] * unit, abs=1e-4, rel=0)
    assert master["sigma"] == pytest.approx(it.trial.sigmas[-1] * unit, rel=1e-6)


def test_every_value_has_its_si_unit_and_a_custom_models_have_none(tmp_path):
    def units(file):
        description = fmpy.read_model_description(file)
        bases = {unit.name: unit.baseUnit for unit in description.unitDefinitions}
        named = {each.name: bases[each.unit] for each in description.modelVariables if each.unit}
        return {name: (base.m, base.s, base.rad, base.factor) for name, base in named.items()}

    orbit = units(case("orbit").file)
    assert orbit["time"] == orbit["reading_age.radar"] == (0, 1, 0, 1)
    assert orbit["fix.z"] == orbit["reading.radar"] == orbit["sigma.x"] == (1, 0, 0, 1)
    assert orbit["fix.vx"] == orbit["impulse.uy"] == orbit["estimate.vz"] == (1, -1, 0, 1)
    assert units(case("planner").file) == {}
    sensors = {
        "eye": {"type": "bearing", "point": [0, 0, 1], "noise": "1 deg", "times": ["303 s"]},
        "own": {"measures": ["x * vy"], "noise": 1e-6, "times": ["303 s"]},
    }
    changes = {"schedule.burns": None, "sensor": sensors, "law.it": {"type": "lqr", "control_weight": 1}}
    midcourse.export(midcourse.load(ORBIT, changes), fmu=tmp_path / "thrust.fmu")
    thrust = units(tmp_path / "thrust.fmu")
    assert (thrust["control.ux"], thrust["reading.eye.azimuth"]) == ((1, -2, 0, 1), (0, 0, 1, 1))
    assert "reading.own" not in thrust


@pytest.mark.parametrize("events", [False, True])
def test_long_steps_that_land_on_every_measurement_and_burn_lose_nothing(events):
    it = case("orbit")
    ticks = range(0, it.table.final_tick + 1, 10)
    assert np.array_equal(it.fly(it.started(events=events), ticks), it.commands()[ticks])


@pytest.mark.parametrize(("name", "events"), [("orbit", True), ("orbit", False), ("planner", True)])
def test_with_early_return_one_step_may_ask_for_the_whole_flight(name, events):
    it = case(name)
    master, commands = it.started(events=events, early_return=True), it.commands()
    end, reached = it.table.final_tick * master.tick, []
    while master.time < end:
        announced = master.next_event if events else None
        master.step(end, lambda: it.inputs(round(master.time / master.tick)))
        reached.append(round(master.time / master.tick))
        assert np.array_equal(master[it.output], commands[reached[-1]])
        assert announced in (None, master.time)
    assert set(reached) >= {*it.table.update_ticks, *np.flatnonzero(commands.any(axis=1) & (name == "orbit"))} - {0}
    assert name != "orbit" or len(reached) < 10


@pytest.mark.parametrize(
    ("name", "ticks", "complaint"),
    [
        ("orbit", [7, 14], "passes over the measurement that is due at time 101. Make the communication step the tick"),
        ("orbit", [10, 30, 45], "passes over the new command at time 404"),
        ("gains-extended", [10, 20, 30, 40], "holds back for more than a tick the command at time 0.9"),
        ("polynomial", [0.4, 0.8, 1.2], "passes over the new command at time 0.03"),
    ],
)
def test_a_step_that_would_lose_a_measurement_or_delay_a_command_is_refused(name, ticks, complaint):
    master = case(name).started()
    with pytest.raises(FMICallException):
        case(name).fly(master, ticks)
    assert complaint in master.log[0]


def test_tick_zero_is_at_the_start_time_however_late():
    it, start = case("gains-kalman"), 8.5e8
    commands = it.commands()
    assert np.array_equal(it.fly(it.started(time=start, events=True), range(len(commands)), start), commands)


def test_a_bad_measurement_is_flagged_once_and_after_the_end_nothing_is_commanded():
    it = case("gains-kalman")
    master = Master(it.folder, events=True).start({"has_fix": True, "fix": [np.nan, 0]})
    assert master["status"] & Status.BAD_MEASUREMENT
    master.step(master.tick, {"has_fix": False})
    assert master["status"] == 0
    it.fly(master, range(2, it.table.final_tick + 1))
    master.step(1e15)
    assert (master["status"], master["control.u"], master["has_estimate"]) == (Status.FINISHED, 0, False)


def test_inputs_tried_at_an_event_leave_no_trace():
    it = case("planner")
    master, commands = it.started(events=True), it.commands()
    it.fly(master, range(20))

    def second_thoughts():
        master.set({"has_fix": True, "fix": it.inputs(20)["fix"] + 0.01})
        tried.append(master["estimate"])
        master.fmu.updateDiscreteStates()
        return it.inputs(20)

    tried = []
    master.step(20 * master.tick, second_thoughts)
    assert tried[0] - master["estimate"] == pytest.approx([0.01, 0.01])
    assert np.array_equal(it.fly(master, range(21, len(commands))), commands[21:])


@pytest.mark.parametrize("name", ["gains-extended", "planner"])
def test_a_state_that_is_set_again_flies_on_as_it_did(name):
    it = case(name)
    master, commands = it.started(events=True), it.commands()
    it.fly(master, range(42))
    state, time = master.fmu.getFMUState(), master.time
    assert np.array_equal(it.fly(master, range(42, 80)), commands[42:80])
    with pytest.raises(FMICallException):
        master.step(0.0)
    master.fmu.setFMUState(state)
    master.time = time
    assert np.array_equal(it.fly(master, range(42, len(commands))), commands[42:])
    master.fmu.freeFMUState(state)


@pytest.mark.parametrize("name", ["orbit", "planner"])
def test_a_serialised_state_flies_on_in_another_copy_of_the_fmu_unless_it_is_damaged(name, tmp_path):
    it = case(name)
    master, commands = it.started(events=True), it.commands()
    it.fly(master, range(42))
    saved = master.fmu.serializeFMUState(master.fmu.getFMUState())
    other = Master(str(shutil.copytree(it.folder, tmp_path / "elsewhere")), events=True)
    foreign = case("gains-kalman").started()
    foreign = foreign.fmu.serializeFMUState(foreign.fmu.getFMUState())
    for wrong in (saved[:-1], saved[:-9] + bytes([saved[-9] ^ 1]) + saved[-8:], foreign):
        with pytest.raises(FMICallException):
            other.fmu.deserializeFMUState(wrong)
    assert other.log == ["The serialised state is damaged, or is another FMU's."] * 3
    other.fmu.setFMUState(other.fmu.deserializeFMUState(saved))
    other.time = other["time"]
    assert np.array_equal(it.fly(other, range(42, len(commands))), commands[42:])


def burn_after(events, **parameters):
    """The first burn in m/s, and the flags on the way. `events` has the inputs for each time in seconds."""
    master, status = Master(case("orbit").folder, events=True).start(parameters), 0
    for time in sorted({101.0, 303.0, 404.0, *events}):
        master.step(time, {"has_fix": False, **events.get(time, {})})
        status |= master["status"]
    return master["impulse"], Status(status) & ~Status.MISSING


def fix_at(seconds, **inputs):
    """The state at that time, of a flight that starts 200 m from the reference."""
    start = [7000.2e3, 0, 0, 0, 7500, 1000]
    state = solve_ivp(gravity, (0, seconds), start, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
    return {"has_fix": True, "fix": state, **inputs}


@pytest.mark.parametrize("arrival", [111.1, 104.0, 250.0])
def test_a_late_fix_with_its_age_in_seconds_gives_the_burn_of_a_prompt_one(arrival):
    prompt, _ = burn_after({101.0: fix_at(101.0)})
    late, status = burn_after({arrival: fix_at(101.0, fix_age=arrival - 101.0)})
    assert np.linalg.norm(prompt) > 0.1
    assert (late, status) == (pytest.approx(prompt, abs=1e-5), Status.OK)


def test_a_fix_off_the_schedule_is_flagged_unless_it_is_allowed_and_then_counts_at_its_own_time():
    prompt, _ = burn_after({101.0: fix_at(101.0)})
    refused, status = burn_after({104.0: fix_at(104.0)})
    assert (refused, status) == (pytest.approx([0, 0, 0], abs=1e-5), Status.OFF_SCHEDULE)
    assert burn_after({104.0: fix_at(104.0)}, off_schedule=True) == (pytest.approx(prompt, abs=1e-3), Status.OK)
    twice = {103.0: fix_at(103.0), 104.0: {}, 105.0: fix_at(105.0)}
    assert burn_after(twice, off_schedule=True) == (pytest.approx(prompt, abs=1e-3), Status.TOO_OLD)


def test_what_a_burn_really_gave_takes_the_commands_place_in_the_estimate():
    masters = [Master(case("orbit").folder, events=True).start() for _ in range(2)]
    for master, error in zip(masters, (0.0, 0.02), strict=True):
        for time in (101.0, 303.0, 404.0):
            master.step(time, fix_at(101.0, has_fix=time == 101.0))
        master.step(414.1, {"has_delivered": True, "delivered": master["impulse"] + [error, 0, 0]})
    assert masters[1]["estimate.vx"] - masters[0]["estimate.vx"] == pytest.approx(0.02, rel=1e-3)


def test_a_reset_instance_is_a_new_one():
    it = case("orbit")
    master, ticks = it.started(events=True), range(0, it.table.final_tick + 1, 10)
    first = it.fly(master, ticks)
    master.fmu.terminate()
    master.fmu.reset()
    assert not master["model_units"]
    assert not master["total_impulse"].any()
    assert np.array_equal(it.fly(master.start({"model_units": True}), ticks), first)


def test_instances_and_other_fmus_in_one_process_share_nothing():
    cases = [case("gains-kalman"), case("gains-kalman"), case("polynomial")]
    for it in cases:  # as some importers do: any symbol that they had in common would now be the first one's
        library = ctypes.CDLL(str(next(Path(it.folder).glob("binaries/*/*"))), ctypes.RTLD_GLOBAL)
        assert not hasattr(library, "mc_step")
        assert not hasattr(library, "mc_table_data")
    masters = [it.started(events=True) for it in cases]
    for tick in range(40):
        for lead, (it, master) in enumerate(zip(cases, masters, strict=True)):
            ticks = range(tick * (1 + lead % 2), (tick + 1) * (1 + lead % 2))
            assert np.array_equal(it.fly(master, ticks), it.commands()[ticks])


@pytest.mark.parametrize(
    ("misuse", "complaint"),
    [
        (lambda master: master.fmu.doStep(0.5, 0.03), "The step starts at 0.5, but the FMU is at 0."),
        (lambda master: master.fmu.doStep(0.0, 0.0), "must be positive and finite"),
        (lambda master: master.fmu.doStep(0.0, np.nan), "must be positive and finite"),
        (lambda master: master.fmu.doStep(0.0, 2.0), "after the stop time 1."),
        (lambda master: master.set({"model_units": True}), "#1# cannot be set"),
        (lambda master: master.set({"control.u": 1.0}), "cannot be set"),
        (lambda master: master.fmu.getFloat64([10_000]), "No variable of this type has value reference 10000."),
        (lambda master: master.fmu.getBoolean([0]), "No variable of this type has value reference 0."),
        (lambda master: master.fmu.getFloat64([0], 2), "one value for each value reference"),
        (lambda master: master.fmu.getInt32([0]), "no variable for fmi3GetInt32"),
        (lambda master: master.fmu.enterEventMode(), "eventModeUsed"),
        (lambda master: master.fmu.exitInitializationMode(), "fmi3ExitInitializationMode is not allowed"),
        (lambda master: master.fmu.enterConfigurationMode(), "does not support fmi3EnterConfigurationMode"),
    ],
)
def test_an_importers_mistake_is_named_and_ends_the_simulation(misuse, complaint):
    master = Master(case("gains-kalman").folder).start(stop=1.0)
    with pytest.raises(FMICallException):
        misuse(master)
    assert complaint in master.log[0]
    with pytest.raises(FMICallException):
        master.step(master.tick)


def test_another_fmus_description_is_refused():
    with pytest.raises(Exception, match="Failed to instantiate"):
        Master(case("polynomial").folder, token=Master(case("planner").folder).description.guid)


def sources_only(it, tmp_path):
    return shutil.copytree(it.folder, tmp_path / "fmu", ignore=shutil.ignore_patterns("binaries"))


def test_fmpy_compiles_the_sources_to_the_same_bits_even_with_fused_operations_at_hand(tmp_path, monkeypatch):
    need("cmake", "make")
    monkeypatch.setenv("CFLAGS", "-march=native")
    folder = sources_only(case("gains-kalman"), tmp_path)
    assert not list(folder.glob("sources/fmi3*"))  # the standard leaves its headers to the importer
    build_platform_binary(folder)
    assert replays_to_the_bit(case("gains-kalman"), str(folder))


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_with_the_standards_headers_the_sources_have_no_warning_and_every_function(compiler, tmp_path):
    need(compiler, "nm")
    folder = sources_only(case("gains-extended" if compiler == "gcc" else "polynomial"), tmp_path)
    tool(compiler, *STRICT, "-Wshadow", "-isystem", STANDARD_HEADERS, "-c", "all.c", cwd=folder / "sources")
    defined = {line.split()[0] for line in tool("nm", "-P", "--defined-only", folder / "sources/all.o").splitlines()}
    lines = (STANDARD_HEADERS / "fmi3Functions.h").read_text().splitlines()
    functions = {line.split()[1] for line in lines if line.startswith("#define") and " fmi3FullName(fmi3" in line}
    identifier = fmpy.read_model_description(folder).coSimulation.modelIdentifier
    assert len(functions) == 75
    assert defined >= {f"{identifier}_{function}" for function in functions}


def test_the_command_writes_the_same_bytes_from_another_place_and_beside_a_folder(tmp_path):
    words = [sys.executable, "-m", "midcourse", "export", "cart", "--law", "exact", "--json"]
    done = subprocess.run([*words, "--out", "a b", "--fmu", "a b/cart.fmu"], cwd=tmp_path, capture_output=True)
    assert json.loads(done.stdout)["fmu"] == "a b/cart.fmu"
    (tmp_path / "cart.fmu").write_bytes(case("polynomial").file.read_bytes())  # an earlier export may be replaced
    midcourse.export("cart", law="exact", fmu=tmp_path / "cart.fmu")
    assert (tmp_path / "cart.fmu").read_bytes() == (tmp_path / "a b" / "cart.fmu").read_bytes()


def test_any_name_and_a_prefix_give_a_valid_fmu(tmp_path):
    words = '../up */ @TOKEN@ <b>&"\x01\n#error é'
    file = tmp_path / "9 é.mc_x.fmu"
    midcourse.export(swing({"type": "tracking"}, name=words), fmu=file, prefix="dock")
    assert validate_fmu(str(file)) == []
    assert fmpy.simulate_fmu(str(file))["control.u"].any()
    with zipfile.ZipFile(file) as archive:
        assert not [name for name in archive.namelist() if name.startswith("sources/mc_")]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({}, "nowhere to export to"),
        ({"fmu": "unit.zip"}, "must end in .fmu"),
        ({"fmu": "absent/unit.fmu"}, "there is no folder absent"),
        ({"fmu": "mine.fmu", "out": "flight"}, "not an FMU that export wrote"),
        ({"fmu": "folder.fmu"}, "not an FMU that export wrote"),
        ({"fmu": "unit.fmu", "byte_order": "big"}, "little-endian"),
    ],
)
def test_what_cannot_be_written_is_refused_and_nothing_is_lost(arguments, complaint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.fmu").write_text("mine")
    Path("folder.fmu").mkdir()
    with pytest.raises(midcourse.InputError, match=complaint):
        midcourse.export(ORBIT, **arguments)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder.fmu", "mine.fmu"]
    assert Path("mine.fmu").read_text() == "mine"
