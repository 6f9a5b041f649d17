"""Reading `[engine]`, `[constraints]` and `faults.outage`, and what is refused with them."""

import numpy as np
import pytest
from rockets import free_rocket, orbit_with_burns

import midcourse
from midcourse.ground.mission.mission import build_reference


def si_engine(**keys):
    model = midcourse.load(orbit_with_burns(**keys)).model
    units, engine = model.layout.units, model.engine
    speed = units.length_m / units.time_s
    return (
        units.mass_kg * engine.mass,
        engine.thrust * units.mass_kg * speed / units.time_s,
        engine.exhaust_speed * speed,
    )


@pytest.mark.parametrize(
    ("mass", "thrust", "isp"),
    [
        ("1200 kg", "4000 N", 310),
        ("1.2 tonnes", "4e6 mN", "310 sec"),
        ("1.2e6 gram", "4e9 µN", "310"),
        (f"{1200 / 0.45359237} lbm", f"{4000 / (0.45359237 * 9.80665)} lbf", "310 s"),
        ("1200 KG", "4 kg km/s^2", 310.0),
    ],
)
def test_an_engine_is_the_same_in_any_units(mass, thrust, isp):
    assert si_engine(mass=mass, thrust=thrust, isp=isp) == pytest.approx((1200, 4000, 310 * 9.80665), rel=1e-13)


@pytest.mark.parametrize("rate", ["2 / year", "2 per year", "2/yr", "2 year^-1"])
def test_a_rate_of_outages_may_be_written_in_the_usual_ways(rate):
    tables = orbit_with_burns() | {"faults": {"outage": {"rate": rate, "duration": "2 day"}}, "law": {}}
    del tables["schedule"]["burns"], tables["reference"]["burns"]
    scenario = midcourse.load(tables)
    assert scenario.faults.outage.rate * scenario.faults.outage.duration == pytest.approx(4 / 365.25)


OPTIMAL = {"reference.type": "optimal", "reference.target": [1, 0, 0, 0], "output.low": {"value": "y", "at": "least"}}
BAD_ORBITS = [
    ({"engine.mass": 1200}, 'engine.mass = 1200 has no unit. Write it as "1200 kg"'),
    ({"engine.mass": "1 nd"}, "engine.mass .* defines the model's unit of mass"),
    ({"engine.mass": "1200 N"}, "engine.mass .* wrong kind of unit: a mass belongs here"),
    ({"engine.mass": "0 kg"}, "engine.mass .* above zero"),
    ({"engine.thrust": "2 MN"}, "millinewtons or meganewtons"),
    ({"engine.thrust": "400 kg"}, "a force belongs here"),
    ({"engine.isp": "3 km/s"}, "engine.isp .* a time belongs here"),
    ({"engine.isp": "1 nd"}, "engine.isp .* is in seconds"),
    ({"engine.exhaust_speed": "3 km/s"}, "cannot stand beside engine.isp"),
    ({"engine.least_thrust": "5 kN"}, "least_thrust must not be above"),
    ({"engine.dry_mass": "1.2 t"}, "dry_mass must be below"),
    ({"offsets.parameters": {"exhaust_speed": "-4 km/s"}}, "must stay above zero"),
    ({"engine.trust": "1 N"}, "Did you mean thrust"),
    ({"reference.state": [1, 0, 0, 0, 1, 0, 1]}, "has 7 values, but needs 6"),
    ({"output.left.unit": "km"}, "a mass belongs here"),
    ({"requirements.propellant": {"below": "3 m/s", "probability": 0.9}}, "a mass belongs here"),
    ({"faults.outage": {"rate": "1 / day", "duration": "1 h"}}, "Use missed_burn"),
    ({"constraints.left": {"above": "1 t"}}, 'need reference.type = "optimal"'),
]
BAD_ROCKETS = [
    ({"engine.mass": "100 kg"}, "a custom model works in its author's units"),
    ({"model.parameters": {"mass": 3}}, r"names mass, which is already that of \[engine\]"),
    ({"engine.least_thrust": 5}, "least_thrust keeps a continuous thrust above zero, but the reference coasts"),
    ({"faults.outage": {"rate": 50, "duration": 1}}, "over one outage in each schedule.tick"),
    ({"faults.outage": {"rate": 1}}, "faults.outage.duration is missing"),
    (OPTIMAL | {"constraints.lowest": {"above": 0}}, r"names no \[output\]. Did you mean low"),
    (OPTIMAL | {"constraints.low": {}}, "has no limit"),
    (OPTIMAL | {"constraints.low": {"below": 1}}, 'use an output with at = "most"'),
    (OPTIMAL | {"constraints.low": {"above": 2, "below": 1}}, "no flight can keep both"),
    (OPTIMAL | {"law.law": {"type": "costate_map", "order": 2}}, r"smooth solution .* \[engine\]"),
    (OPTIMAL | {"law.law": {"type": "refined"}}, r"smooth solution .* \[engine\]"),
]


@pytest.mark.parametrize(
    ("tables", "changes", "message"),
    [*((orbit_with_burns(), *each) for each in BAD_ORBITS), *((free_rocket(), *each) for each in BAD_ROCKETS)],
)
def test_a_mistake_is_refused_with_its_cause(tables, changes, message):
    with pytest.raises(midcourse.InputError, match=message):
        midcourse.load(tables, changes)


def test_a_requirement_on_the_propellant_needs_an_engine():
    tables = free_rocket() | {"requirements": {"propellant": {"below": 1, "probability": 0.9}}}
    del tables["engine"]
    with pytest.raises(midcourse.InputError, match=r"requirements.propellant needs an \[engine\]"):
        midcourse.load(tables)


def test_a_reference_that_burns_more_than_there_is_says_how_much():
    with pytest.raises(midcourse.InputError, match=r"leaves 100 kg of propellant, and the reference burns 130\.499 kg"):
        midcourse.design(orbit_with_burns(dry_mass="1100 kg"))


def test_a_burn_that_the_engine_needs_long_for_is_warned_of():
    assert not build_reference(midcourse.load(orbit_with_burns())).warnings
    (warning,) = build_reference(midcourse.load(orbit_with_burns(thrust="400 N"))).warnings
    seconds = 1200 * -np.expm1(-300 / 310 / 9.80665) * 310 * 9.80665 / 400
    assert f"burn at 600 s takes {seconds:.6g} s at full thrust" in warning


def test_a_periodic_orbit_is_the_same_with_an_engine():
    engine = {"engine": {"mass": "40 t", "thrust": "1 N", "isp": "2500 s"}}
    bare, powered = (build_reference(midcourse.load("halo-by-name", each)) for each in ({}, engine))
    times = np.linspace(0, bare.duration, 50)
    assert powered.states(times) == pytest.approx(np.column_stack([bare.states(times), np.ones(50)]), abs=1e-12)
    assert powered.reported({}).propellant_kg == 0


def test_no_gain_aims_at_the_mass():
    with pytest.raises(midcourse.InputError, match="names left, which depends on the mass"):
        midcourse.design(midcourse.load(orbit_with_burns(), {"law.law.aim_at": {"left": "1 kg"}}))
