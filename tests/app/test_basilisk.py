"""The loop closed in Basilisk, with its spacecraft, gravity, integrator and navigation. .ci/integration runs this."""

import importlib.util
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from exports import EVIDENCE, swing

import midcourse
from midcourse import Status

if not EVIDENCE and importlib.util.find_spec("Basilisk") is None:
    pytest.skip("needs Basilisk, which .ci/integration installs", allow_module_level=True)

from Basilisk.architecture import messaging, sysModel
from Basilisk.fswAlgorithms import dvGuidance
from Basilisk.simulation import extForceTorque, gravityEffector, simpleNav, spacecraft
from Basilisk.utilities import SimulationBaseClass, macros

from midcourse.basilisk import Guidance

MASS_KG = 430.0
EARTH, MOON = 3.986004418e14, 4.9028e12
INITIAL, NAVIGATION = np.repeat([300, 0.3], 3), np.repeat([10, 0.01], 3)
MAGNITUDE = 0.05
LOW_ORBIT = {
    "model": {"type": "two_body", "gm": f"{EARTH} m^3/s^2", "length_unit": "7000 km"},
    "reference": {
        "type": "coast",
        "state": ["7000 km", "0 km", "0 km", "0 km/s", "7.5 km/s", "1 km/s"],
        "duration": "3000 s",
    },
    "schedule": {"tick": "10 s", "navigation": ["200 s", "1500 s"], "burns": ["400 s", "1700 s", "2700 s"]},
    "errors": {
        "initial": {"position": "300 m", "velocity": "0.3 m/s"},
        "navigation": {"position": "10 m", "velocity": "1 cm/s"},
        "execution": {"type": "gates", "magnitude": MAGNITUDE},
    },
    "law": {"it": {"type": "robust", "control_weight": 1e-6}},
}
RADAR = np.array([7000e3, 7000e3, 0])
CHANGES = {
    "burns": {},
    "exact": {"schedule.tick": "0.5 s", "errors.navigation": None, "errors.execution": None},
    "thrust": {
        "schedule": {"tick": "3.3333333333 s", "navigation": {"first": "0 s", "every": "300 s"}},
        "errors.navigation": None,
        "errors.execution": None,
        "law.it": {"type": "lqr", "control_weight": 1e-3},
    },
    "radar": {
        "schedule.tick": "0.5 s",
        "schedule.navigation": None,
        "errors.navigation": None,
        "errors.execution": None,
        "sensor.radar": {"type": "range", "point": [1, 1, 0], "noise": "1 m", "times": ["100 s", "300 s", "900 s"]},
    },
}


@cache
def scenario(name):
    return midcourse.load(name) if name == "lunar-landing" else midcourse.load(LOW_ORBIT, CHANGES[name])


@cache
def table_of(name):
    return next(iter(midcourse.design(scenario(name)).laws.values())).table


def si_units(table):
    return np.repeat([table.length_m, table.length_m / table.time_s], 3)


class Each(sysModel.SysModel):
    """Calls a function of the time, in nanoseconds, on each of its task's steps."""

    def __init__(self, function):
        super().__init__()
        self.function = function

    def UpdateState(self, now):
        self.function(now)


class Loop:
    """A spacecraft about a point mass, with perfect navigation, and a force that does what it is told."""

    def __init__(self, guidance, state, *, gm=EARTH, steps_per_tick=1, mass_kg=MASS_KG):
        table = guidance.flight.table
        self.guidance, self.tick_s = guidance, table.tick * table.time_s
        self.sim = SimulationBaseClass.SimBaseClass()
        self.period = macros.sec2nano(self.tick_s / steps_per_tick)
        self.end = round(table.final_tick * steps_per_tick) * self.period
        self.sim.CreateNewProcess("all").addTask(self.sim.CreateNewTask("task", self.period))
        self.craft, self.body = spacecraft.Spacecraft(), gravityEffector.GravBodyData()
        self.body.mu, self.body.isCentralBody, self.body.planetName = gm, True, "centre"
        self.craft.gravField.addGravBody(self.body)
        self.craft.hub.mHub = MASS_KG
        self.craft.hub.r_CN_NInit, self.craft.hub.v_CN_NInit = state[:3].tolist(), state[3:].tolist()
        self.navigation, self.thrust = simpleNav.SimpleNav(), extForceTorque.ExtForceTorque()
        self.craft.addDynamicEffector(self.thrust)
        self.vehicle = messaging.VehicleConfigMsg().write(messaging.VehicleConfigMsgPayload(massSC=mass_kg))
        self.navigation.scStateInMsg.subscribeTo(self.craft.scStateOutMsg)
        guidance.navInMsg.subscribeTo(self.navigation.transOutMsg)
        guidance.vehConfigInMsg.subscribeTo(self.vehicle)
        self.thrust.cmdForceInertialInMsg.subscribeTo(guidance.forceOutMsg)
        self.models = []
        for model, priority in ((self.craft, 50), (self.navigation, 40), (guidance, 20)):
            self.add(model, priority)
        self.add(self.thrust, 10)

    def add(self, model, priority):
        self.models.append(model)
        self.sim.AddModelToTask("task", model, priority)
        return model

    @property
    def state(self):
        message = self.craft.scStateOutMsg.read()
        return np.concatenate([message.r_BN_N, message.v_BN_N])

    def fly(self):
        self.sim.InitializeSimulation()
        self.sim.ConfigureStopTime(self.end)
        self.sim.ExecuteSimulation()
        return self.state


def noisy_flight(random, reference, **options):
    """The miss and the delta-v of one trial, whose errors are drawn here and applied in Basilisk."""
    loop = Loop(Guidance(table_of("burns")), reference[0] + INITIAL * random.normal(size=6), **options)
    fix, force, burns = messaging.NavTransMsg(), messaging.CmdForceInertialMsg(), []
    loop.guidance.navInMsg.subscribeTo(fix)
    loop.thrust.cmdForceInertialInMsg.subscribeTo(force)
    commanded = loop.guidance.forceOutMsg.addSubscriber()

    def measure(now):
        if now in (200 * 10**9, 1500 * 10**9):
            state = loop.state + NAVIGATION * random.normal(size=6)
            payload = messaging.NavTransMsgPayload(r_BN_N=state[:3], v_BN_N=state[3:], timeTag=now * 1e-9)
            fix.write(payload, now)

    def execute(now):
        if now // 10**9 in (400, 410, 1700, 1710, 2700, 2710):
            wanted = np.array(commanded().forceRequestInertial)
            burns.append(np.linalg.norm(wanted) / MASS_KG * loop.tick_s)
            given = wanted * (1 + MAGNITUDE * random.normal())
            force.write(messaging.CmdForceInertialMsgPayload(forceRequestInertial=given), now)

    loop.add(Each(measure), 30)
    loop.add(Each(execute), 15)
    miss = loop.fly() - reference[1]
    assert loop.guidance.status == Status.OK
    return np.linalg.norm(miss[:3]), np.linalg.norm(miss[3:]), sum(burns)


def departures(trials, **options):
    """How many standard errors Basilisk's mean misses and delta-v lie from the campaign's."""
    start = np.array([7000e3, 0, 0, 0, 7500, 1000])
    coasting = Loop(Guidance(table_of("burns")), start)
    coasting.thrust.cmdForceInertialInMsg.unsubscribe()
    reference, random = (start, coasting.fly()), np.random.default_rng(1)
    flown = np.array([noisy_flight(random, reference, **options) for _ in range(trials)])
    ours = midcourse.run(scenario("burns"), trials=20_000, jobs=1).laws["it"].trials
    ours = (ours.position_miss_m, ours.velocity_miss_m_s, ours.delta_v_m_s)
    errors = np.hypot(flown.std(axis=0, ddof=1) / np.sqrt(trials), [each.standard_error for each in ours])
    print(f"\nBasilisk: {flown.mean(axis=0)} ± {errors}; the campaign: {[each.mean for each in ours]}")
    return (flown.mean(axis=0) - [each.mean for each in ours]) / errors


def test_basilisks_trials_agree_with_the_campaign_within_sampling_error():
    assert np.abs(departures(300)).max() < 3


def test_that_comparison_notices_a_mass_that_is_a_tenth_wrong():
    assert np.abs(departures(100, mass_kg=0.9 * MASS_KG)).max() > 3


def paired(name, guidance=None, **options):
    """A loop that starts as one of the simulator's trials does, and that trial's truth in SI units."""
    trial, table = midcourse.replay(scenario(name), 0, samples=2, integrate=True), table_of(name)
    truth = trial.truth * si_units(table)
    return Loop(guidance or Guidance(table), truth[0], **options), trial, truth


@pytest.mark.parametrize(
    ("name", "options"), [("thrust", {}), ("thrust", {"steps_per_tick": 3}), ("lunar-landing", {"gm": MOON})]
)
def test_under_continuous_thrust_basilisk_ends_where_the_simulator_does(name, options):
    loop, _, truth = paired(name, **options)
    difference = loop.fly() - truth[-1]
    assert np.linalg.norm(difference[:3]) < 0.01
    assert np.linalg.norm(difference[3:]) < 1e-5


def lateness(trial, table):
    """How far a burn that is spread over a tick leaves the craft behind, in metres, summed over the burns."""
    return np.nansum(np.linalg.norm(trial.commands, axis=1)) * table.tick / 2 * table.length_m


def test_the_burn_messages_are_the_simulators_impulses_and_dv_guidance_takes_them():
    loop, trial, truth = paired("exact")
    burns = loop.add(loop.guidance.dvBurnCmdOutMsg.recorder(), 5)
    pointing = loop.add(dvGuidance.dvGuidance(), 5)
    pointing.burnDataInMsg.subscribeTo(loop.guidance.dvBurnCmdOutMsg)
    assert np.linalg.norm((loop.fly() - truth[-1])[:3]) < lateness(trial, table_of("exact")) < 1
    times, rows = np.unique(burns.burnStartTime, return_index=True)
    expected = trial.commands[np.nan_to_num(trial.commands).any(axis=1)] * si_units(table_of("exact"))[3]
    assert times.tolist() == [0, 400 * 10**9, 1700 * 10**9, 2700 * 10**9]
    assert burns.dvInrtlCmd[rows[1:]] == pytest.approx(expected, abs=2e-3)
    sigma = np.array(pointing.attRefOutMsg.read().sigma_RN)
    assert np.isfinite(sigma).all()
    assert sigma.any()


def test_a_filter_navigates_by_a_reading_in_metres():
    def distance(seconds):
        row = np.flatnonzero(trial.ticks == round(seconds / loop.tick_s))[0]
        noise = trial.readings[row, 0] * 7000e3 - np.linalg.norm(truth[row, :3] - RADAR)
        return np.linalg.norm(loop.state[:3] - RADAR) + noise

    loop, trial, truth = paired("radar", Guidance(table_of("radar"), {"radar": ("m", distance)}))
    loop.guidance.navInMsg.unsubscribe()
    assert np.linalg.norm((loop.fly() - truth[-1])[:3]) < 5 * lateness(trial, table_of("radar"))
    assert np.linalg.norm(np.nansum(trial.commands, axis=0)) * si_units(table_of("radar"))[3] > 0.1


@pytest.mark.parametrize("delay", [1, 2, 7])
def test_a_late_fix_is_used_at_the_time_of_its_tag(delay):
    def pass_on(now):
        message = loop.navigation.transOutMsg.read()
        queue.append(
            messaging.NavTransMsgPayload(timeTag=message.timeTag, r_BN_N=message.r_BN_N, v_BN_N=message.v_BN_N)
        )
        if len(queue) > delay:
            late.write(queue.pop(0), now)

    prompt, loop = (paired("burns", steps_per_tick=2)[0] for _ in range(2))
    queue, late = [], messaging.NavTransMsg()
    loop.guidance.navInMsg.subscribeTo(late)
    loop.add(Each(pass_on), 30)
    assert np.linalg.norm((loop.fly() - prompt.fly())[:3]) < 1  # taken as fresh, a fix would be 37 km out or more
    assert loop.guidance.status in Status.MISSING


def test_a_message_without_a_time_tag_is_never_taken_for_a_fix_and_that_is_logged(capfd):
    loop, _, truth = paired("burns")
    untagged = messaging.NavTransMsg().write(messaging.NavTransMsgPayload(r_BN_N=truth[0, :3], v_BN_N=truth[0, 3:]))
    loop.guidance.navInMsg.subscribeTo(untagged)
    loop.fly()
    assert loop.guidance.status == Status.MISSING
    assert "midcourse raised MISSING on tick 20" in capfd.readouterr().out


def test_a_table_that_is_activated_in_flight_brings_its_own_schedule():
    moved = midcourse.load(LOW_ORBIT, {"schedule.navigation": ["200 s", "1600 s"]})
    loop, _, _ = paired("burns")
    table = midcourse.design(moved).laws["it"].table
    loop.add(Each(lambda now: now == 1000 * 10**9 and loop.guidance.flight.activate(table)), 5)
    loop.fly()
    assert (loop.guidance.flight.table, loop.guidance.status) == (table, Status.OK)


def test_a_reset_starts_the_flight_again_and_after_its_end_there_is_no_force():
    first, _, truth = paired("thrust")
    end = first.fly()
    again = Loop(first.guidance, truth[0])
    assert np.array_equal(again.fly(), end)
    again.sim.ConfigureStopTime(2 * again.end)
    again.sim.ExecuteSimulation()
    assert not any(again.guidance.forceOutMsg.read().forceRequestInertial)
    assert again.guidance.status == Status.FINISHED


@pytest.mark.parametrize(
    ("options", "unlinked", "complaint"),
    [
        ({"steps_per_tick": 0.5}, None, "was not run on tick 1, 10 s into the flight"),
        ({"steps_per_tick": 2.5}, None, "Make its task's period the tick, 10 s, or a whole fraction of it"),
        ({"mass_kg": 0}, None, "gives a mass of 0.0 kg"),
        ({}, "navInMsg", "navInMsg is not linked"),
        ({}, "vehConfigInMsg", "vehConfigInMsg is not linked"),
    ],
)
def test_a_simulation_that_cannot_work_is_stopped_with_the_cause(options, unlinked, complaint, capsys):
    loop, _, _ = paired("burns", **options)
    if unlinked:
        getattr(loop.guidance, unlinked).unsubscribe()
    with pytest.raises(Exception) as raised:
        loop.fly()
    assert complaint in str(raised.value) + capsys.readouterr().err


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        (LOW_ORBIT | {"model": LOW_ORBIT["model"] | {"type": "hill", "rotation_rate": "2e-7 rad/s"}}, "axes rotate"),
        ("nrho", "axes rotate"),
        (swing({"type": "tracking"}), "has no units"),
    ],
)
def test_a_model_that_basilisks_messages_cannot_describe_is_refused(source, complaint):
    law = next(iter(midcourse.load(source).laws))
    with pytest.raises(midcourse.InputError, match=complaint):
        Guidance(midcourse.design(source, laws=[law]).laws[law].table)


@pytest.mark.parametrize(
    ("readings", "complaint"),
    [
        (None, "filter needs radar"),
        ({"lidar": ("m", float)}, "no reading 'lidar'. The table has: radar"),
        ({"radar": ("km", float)}, "The units are m, m/s, rad, nd"),
        ({"radar": float}, "must be a unit and a function"),
    ],
)
def test_readings_that_do_not_fit_the_table_are_refused(readings, complaint):
    with pytest.raises(midcourse.InputError, match=complaint):
        Guidance(table_of("radar"), readings)


def test_the_manuals_example_runs(tmp_path):
    page = (Path(__file__).parents[2] / "docs/guides/integration.md").read_text()
    (program,) = re.findall(r"^```py\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
