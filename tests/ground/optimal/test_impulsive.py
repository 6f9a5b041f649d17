"""The best impulses at the times of `schedule.burns`, against closed forms and a cone program."""

import math

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimal_scenarios import circular, custom, reference_of, transfer
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import minimize_scalar
from targets import lambert

import midcourse
from midcourse import InputError, SolverError

FREE = ["free"] * 3
SPEED_M_S = math.sqrt(398600e9 / 1e7)  # the unit of `transfer`
RATE = 0.0011  # of the orbit that Clohessy and Wiltshire's axes follow


def with_burns(target, duration, times, tick=None, minimise="fuel", **reference):
    tables = transfer(target, duration, minimise=minimise, **reference)
    burns = times if isinstance(times, dict) else [f"{time} nd" for time in times]
    return tables | {"schedule": {"tick": f"{tick or duration / 1e6} nd", "burns": burns}}


def engine(**more):
    return {"engine": {"mass": "1000 kg", "thrust": "50000 N", "exhaust_speed": "3000 m/s", **more}}


def constrained(value, at, **limits):
    return {"output": {"held": {"value": value, "at": at}}, "constraints": {"held": limits}}


def half_period(one, other):
    return math.pi * ((one + other) / 2) ** 1.5


def speed(radius, other):
    """At one apsis of the ellipse that has the other."""
    return math.sqrt(2 / radius - 2 / (radius + other))


def hohmann(radius, times=2, tilt=0.0):
    duration = half_period(1, radius)
    return with_burns(circular(radius, math.pi, tilt), duration, np.linspace(0, duration, times))


def sizes_of(reference):
    return np.linalg.norm(reference.impulses.delta_v, axis=1)


@settings(max_examples=4)
@given(st.floats(0.5, 0.9) | st.floats(1.1, 11))
def test_a_two_burn_optimum_is_hohmanns(radius):
    expected = np.abs([speed(1, radius) - 1, speed(radius, radius) - speed(radius, 1)])
    assert sizes_of(reference_of(hohmann(radius))) == pytest.approx(expected, rel=1e-8)


def test_the_same_problem_gives_the_same_burns_to_the_last_bit():
    first, second = (reference_of(hohmann(2, tilt=0.1)).impulses.delta_v for _ in range(2))
    assert first.tolist() == second.tolist()


def test_burns_that_do_not_pay_are_not_planned():
    reference = reference_of(hohmann(3, times=6))
    assert reference.impulses.times == pytest.approx([0, reference.duration])
    assert reference.summary.cost == pytest.approx(speed(1, 3) - 1 + speed(3, 3) - speed(3, 1), rel=1e-8)


def test_a_target_on_the_coast_needs_no_burn():
    assert reference_of(with_burns(circular(1, 2), 2, [0, 1, 2])).impulses is None


def test_a_plane_change_is_shared_between_the_burns():
    def cost(first):
        changes = (1, speed(1, 6), first), (speed(6, 1), speed(6, 6), 0.5 - first)
        return sum(math.sqrt(one**2 + other**2 - 2 * one * other * math.cos(turn)) for one, other, turn in changes)

    assert reference_of(hohmann(6, tilt=0.5)).summary.cost == pytest.approx(
        minimize_scalar(cost, (0, 0.1)).fun, rel=1e-8
    )


def test_a_target_just_out_of_the_plane_at_180_degrees_is_missed_with_a_warning():
    tables = hohmann(2)
    tables["reference"]["target"][1:3] = 1e-7, 1e-7
    reference = reference_of(tables)
    assert reference.summary.cost == pytest.approx(speed(1, 2) - 1 + speed(2, 2) - speed(2, 1), rel=1e-6)
    assert "misses it by 1 m" in reference.warnings[0]


@pytest.mark.slow
def test_three_burns_find_the_bi_elliptic_transfer():
    out, back = half_period(1, 30), half_period(15, 30)
    reference = reference_of(with_burns(circular(15, 0), out + back, [0, out, out + back]))
    expected = speed(1, 30) - 1, speed(30, 15) - speed(30, 1), speed(15, 30) - speed(15, 15)
    assert sizes_of(reference) == pytest.approx(expected, rel=5e-3)
    # A higher apoapsis is cheaper, so the optimum gains a little by burning just beside the apsides.
    assert sum(expected) * (1 - 1e-4) < reference.summary.cost < sum(expected)


def test_one_burn_to_a_position_solves_lamberts_problem():
    place = circular(1.5, 2, 0.2)[:3]
    (impulse,) = reference_of(with_burns([*place, *FREE], 3, [0])).impulses.delta_v
    assert impulse + np.array([0, 1, 0]) == pytest.approx(lambert(np.array([1.0, 0, 0]), np.array(place), 3), abs=1e-9)


def rendezvous(start, target, times):
    rates = ["vx", "vy", "vz", f"{3 * RATE**2} * x + {2 * RATE} * vy + a", f"b - {2 * RATE} * vx", f"c - {RATE**2} * z"]
    keys = {"state": start, "target": target, "duration": times[-1], "minimise": "fuel"}
    return custom("x y z vx vy vz", "a b c", rates, **keys) | {"schedule": {"tick": 1, "burns": times}}


def least_delta_v(start, times):
    """To the origin, by Clarabel. Each burn's unknowns are its size and then its vector."""
    system = np.eye(6, k=3)
    system[3, [0, 4]], system[4, 3], system[5, 2] = (3 * RATE**2, 2 * RATE), -2 * RATE, -(RATE**2)
    weights, count = np.diag([RATE] * 3 + [1] * 3), len(times)
    effects = np.hstack([np.pad(expm(system * (times[-1] - time))[:, 3:], ((0, 0), (1, 0))) for time in times])
    quiet = clarabel.DefaultSettings()
    quiet.verbose = False
    return clarabel.DefaultSolver(
        sparse.csc_matrix((4 * count, 4 * count)),
        np.tile([1.0, 0, 0, 0], count),
        sparse.csc_matrix(np.vstack([weights @ effects, -np.eye(4 * count)])),
        np.append(-weights @ expm(system * times[-1]) @ start, np.zeros(4 * count)),
        [clarabel.ZeroConeT(6), *[clarabel.SecondOrderConeT(4)] * count],
        quiet,
    ).solve().obj_val  # fmt: skip


@pytest.mark.parametrize(("seed", "count"), [(0, 3), (1, 12), (2, 300)])
def test_a_linear_rendezvous_costs_what_the_cone_program_does(seed, count):
    random = np.random.default_rng(seed)
    start, times = random.normal(size=6) * [1e3, 3e3, 1e3, 1, 1, 1], np.sort(random.choice(9000, count, replace=False))
    reference = reference_of(rendezvous(start.tolist(), [0] * 6, times.tolist()))
    assert reference.summary.cost == pytest.approx(least_delta_v(start, times), rel=1e-5)
    assert reference.summary.final_state == pytest.approx(0, abs=1e-5)


def test_a_floor_holds_between_the_points_of_the_mesh():
    tables = with_burns(circular(1, 3.2), 2.5, [0, 1.25, 2.5]) | constrained("radius", "least", above="0.9 nd")
    reference = reference_of(tables)
    radii = np.linalg.norm(reference.states(np.linspace(0, 2.5, 100_001))[:, :3], axis=1)
    assert radii.min() == pytest.approx(0.9, abs=1e-8)


def test_an_apoapsis_is_raised_by_one_burn_along_the_velocity():
    tables = with_burns(FREE * 2, 2, [1]) | constrained("apoapsis", "end", above="3 nd")
    assert sizes_of(reference_of(tables)) == pytest.approx([speed(1, 3) - 1], rel=1e-8)


def test_the_largest_orbit_takes_all_the_propellant_at_once():
    tables = with_burns(FREE * 2, 2, [0], minimise=None, maximise="size") | engine(dry_mass="700 kg")
    del tables["reference"]["minimise"]
    reference = reference_of(tables | {"output": {"size": {"value": "semi_major_axis"}}})
    after = 1 + 3000 * math.log(1000 / 700) / SPEED_M_S
    assert reference.summary.cost == pytest.approx(1 / (2 - after**2), rel=1e-7)


def test_the_quickest_hop_spends_half_the_delta_v_on_each_burn():
    keys = {"state": [0, 0], "target": [100, 0], "duration": {"free": [1, 500]}, "minimise": "time"}
    tables = custom("x v", "a", ["v", "a"], **keys) | {
        "engine": {"mass": 2, "dry_mass": 1, "thrust": 1e3, "exhaust_speed": 10}
    }
    tables["schedule"]["burns"] = {"per_arc": 2}  # a third of the flight apart
    assert reference_of(tables).duration == pytest.approx(3 * 100 / (5 * math.log(2)), abs=0.03)


def test_a_free_duration_finds_the_half_ellipse():
    reference = reference_of(with_burns([-2, 0, 0, *FREE], [3, 9], [0], tick=1e-4))
    assert reference.duration == pytest.approx(half_period(1, 2), abs=1e-4)
    assert sizes_of(reference) == pytest.approx([speed(1, 2) - 1], rel=1e-7)


def test_too_little_propellant_is_named_with_the_mass_that_would_do():
    left = 1000 * math.exp(-(speed(1, 2) - 1 + speed(2, 2) - speed(2, 1)) * SPEED_M_S / 3000)
    with pytest.raises(SolverError, match=rf"engine.dry_mass is in the way: it is 600 kg, .* needs {left:.6g} kg"):
        reference_of(hohmann(2) | engine(dry_mass="600 kg"))


@pytest.mark.parametrize(
    ("tables", "error", "words"),
    [
        (with_burns(circular(1.5, 2), 3, [0]), SolverError, "cannot reach reference.target"),
        (hohmann(2) | constrained("radius", "least", above="1.1 nd"), SolverError, "reference.state itself has 1"),
        (hohmann(2) | constrained("ux", "most", below="1 nd"), InputError, "depends on a control"),
        (with_burns(circular(2, 3), 5, [0, 5], minimise="energy"), InputError, 'minimise = "fuel"'),
        (with_burns(circular(2, 3), 5, [0, 5], control_limit="1 nd"), InputError, "is for continuous thrust"),
    ],
)
def test_a_problem_with_no_solution_says_why(tables, error, words):
    with pytest.raises(error, match=words):
        reference_of(tables)


def test_a_law_flies_the_optimum_as_it_does_a_coast_with_those_burns():
    tables = with_burns(circular(1.5, 2, 0.2), 3, [0, 1, 2, 3], tick=0.001) | engine()
    tables["schedule"]["navigation"] = tables["schedule"]["burns"]
    tables |= {"errors": {"initial": {"position": "100 m", "velocity": "0.1 m/s"}}}
    tables |= {"law": {"gains": {"type": "lqr", "filter": "none", "control_weight": 1e-6}}}
    impulses = reference_of(tables).impulses
    burns = [
        {"time": f"{time} nd", "delta_v": [f"{each!r} nd" for each in impulse]}
        for time, impulse in zip(impulses.times, impulses.delta_v.tolist(), strict=True)
    ]
    coast = {"type": "coast", "state": [1, 0, 0, 0, 1, 0], "duration": "3 nd", "burns": burns}
    optimal, planned = (
        midcourse.run(each, trials=50).laws["gains"].trials for each in (tables, tables | {"reference": coast})
    )
    assert optimal.propellant_kg.mean == pytest.approx(planned.propellant_kg.mean, rel=1e-12)
    assert optimal.position_miss_m.max == pytest.approx(planned.position_miss_m.max, abs=1e-6)
    assert optimal.position_miss_m.max < 1
