"""Planned burns and kicks: on the reference, in the linear prediction, in the filter and in the trials."""

import numpy as np
import pytest
from targets import DRIFT, EARTH, SPRING, TIME_S, coasting, exactly, flown, kepler_rates

import midcourse
from midcourse.ground.mission.mission import build_reference
from midcourse.sim.trials.legs import reference_legs

M_S = 7e6 / TIME_S


def reference_with(burns, model=EARTH, state=(1, 0, 0, 0, 0.6, 0.8), duration="2 nd", tick="0.001 nd"):
    return build_reference(midcourse.load(coasting(model, state, duration, tick, reference={"burns": burns})))


def test_a_hohmann_transfer_ends_on_its_circle_with_burns_on_the_first_and_the_last_tick():
    first, second, half = np.sqrt(1.5) - 1, np.sqrt(1 / 3) - np.sqrt(1 / 6), np.pi * 2**1.5
    burns = [
        {"time": f"{half} nd", "delta_v": [0, f"{second} nd", 0], "frame": "RTN"},
        {"time": 0, "delta_v": [f"{first} nd", 0, 0], "frame": "vnb"},
    ]
    reference = reference_with(burns, duration=f"{half} nd", tick=f"{half / 1000} nd")
    summary = reference.reported({})
    assert summary.initial_state.tolist() == [1, 0, 0, 0, 0.6, 0.8]
    assert summary.final_state == pytest.approx([-3, 0, 0, 0, *(-np.array([0.6, 0.8]) / 3**0.5)], abs=1e-10)
    assert [burn.delta_v_m_s for burn in summary.burns] == pytest.approx([first * M_S, second * M_S])
    assert summary.delta_v_m_s == pytest.approx((first + second) * M_S)
    transfer, arrival = reference_legs(reference, TIME_S)
    assert np.linalg.norm(arrival.states[0] - transfer.states[-1]) == pytest.approx(second, abs=1e-10)


@pytest.mark.parametrize("frame", ["model", "rtn", "vnb"])
def test_each_frame_has_the_axes_that_its_name_says(frame):
    start = np.array([1, 0, 0, 0.2, 0.7, 0.8])
    position, velocity = np.split(exactly(kepler_rates, start, 0, 1).y[:, -1], 2)
    outward, forward, normal = (
        each / np.linalg.norm(each) for each in (position, velocity, np.cross(position, velocity))
    )
    axes = {
        "model": np.eye(3),
        "rtn": [outward, np.cross(normal, outward), normal],
        "vnb": [forward, normal, np.cross(forward, normal)],
    }
    burn = {"time": "1 nd", "delta_v": ["1 m/s", "2 m/s", "3 m/s"], "frame": frame}
    assert reference_with([burn], state=start).impulses.delta_v[0] * M_S == pytest.approx(
        [1, 2, 3] @ np.array(axes[frame])
    )


def test_an_impulse_whose_effect_depends_on_the_state_is_linearised_with_that():
    model = SPRING | {"rates": ["v", "u * (1 + x^2) - k * x"]}
    tables = coasting(
        model, [1, 0], 2, reference={"burns": [{"time": 0.5, "delta_v": [1]}]}, errors={"initial": [1e-4, 0]}
    )

    def end_from(x):
        place, speed = x * np.cos(0.5), -x * np.sin(0.5) + 1 + (x * np.cos(0.5)) ** 2
        return np.array([[np.cos(1.5), np.sin(1.5)], [-np.sin(1.5), np.cos(1.5)]]) @ [place, speed]

    slope = (end_from(1 + 1e-5) - end_from(1 - 1e-5)) / 2e-5
    assert midcourse.design(tables).laws["it"].linear.dispersion[-1] == pytest.approx(1e-8 * np.outer(slope, slope))
    assert midcourse.tensors(tables, 2.0, 1)[0][:, 0] == pytest.approx(slope)


def test_execution_errors_and_kicks_spread_a_drifting_body_as_by_hand():
    tables = coasting(
        DRIFT,
        [0, 0],
        10,
        reference={"burns": [{"time": 0, "delta_v": [2]}, {"time": 10, "delta_v": [-2]}]},
        errors={
            "execution": {"type": "gates", "magnitude": 0.01, "fixed_magnitude": 0.03},
            "kicks": {"size": 0.05, "times": [0, 6]},
        },
    )
    law, burn, kick = flown(tables, 20_000), 0.02**2 + 0.03**2, 0.05**2
    wanted = np.array([[100 * burn + 116 * kick, 10 * burn + 14 * kick], [10 * burn + 14 * kick, 2 * burn + 2 * kick]])
    assert law.linear.dispersion[-1] == pytest.approx(wanted)
    assert np.cov(law.per_trial.miss.T) == pytest.approx(wanted, rel=0.04)
    assert [each.running_total.mean for each in law.trials.burns] == [2, 4] and law.trials.delta_v.mean == 4


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("kind", ["kalman", "extended"])
def test_a_filter_knows_of_planned_burns_and_kicks_also_on_the_tick_of_a_reading(kind):
    tables = coasting(
        EARTH,
        [1, 0, 0, 0, 0.6, 0.8],
        "4000 s",
        "1 s",
        reference={
            "burns": [
                {"time": f"{time} s", "delta_v": ["300 m/s", "50 m/s", 0], "frame": "vnb"} for time in (0, 1000, 2500)
            ]
        },
        schedule={"burns": ["1000 s", "3100 s"]},
        sensor={
            "doppler": {
                "type": "range_rate",
                "point": [0, 0.5, 0],
                "noise": "1 mm/s",
                "times": {"first": 0, "every": "250 s"},
            }
        },
        errors={
            "initial": {"position": "30 m", "velocity": "3 cm/s"},
            "execution": {"type": "gates", "magnitude": 1e-4, "pointing": "0.005 deg"},
            "kicks": {"size": "2 cm/s", "times": ["500 s", "1700 s"]},
        },
        output={"size": {"value": "semi_major_axis", "unit": "m"}},
        law={"it": {"type": "robust", "filter": kind, "aim_at": {"size": "1 m"}, "control_scale": "1 m/s"}},
    )
    law = flown(tables, 3000)
    for each in (law.trials.consistency.estimation_error, law.trials.consistency.innovation):
        assert each.mean == pytest.approx(1, abs=0.05)
    assert law.trials.outputs["size"].sigma == pytest.approx(law.linear.outputs["size"].sigma, rel=0.05)
    assert law.trials.squared_miss.mean == pytest.approx(law.linear.mean_squared_miss, rel=0.08)
    planned_only = [law.trials.burns[number].delta_v_m_s.sigma for number in (0, 2)]
    assert planned_only == pytest.approx([0, 0], abs=1e-9)


def test_kicks_shake_a_continuous_control_as_predicted():
    errors = {"kicks": {"size": 0.1, "times": {"first": 0.5, "every": 1}}, "navigation": 1e-3}
    schedule = {"burns": None, "navigation": {"first": 0, "every": 0.2}}
    tables = coasting(
        SPRING, [1, 0], 3, schedule=schedule, errors=errors, law={"it": {"type": "tracking", "terminal_weight": 10}}
    )
    law = flown(tables, 2000)
    assert law.trials.squared_miss.mean == pytest.approx(law.linear.mean_squared_miss, rel=0.1)


ALONG = {"time": 1, "delta_v": [1]}


@pytest.mark.parametrize(
    ("burns", "sections", "message"),
    [
        ([ALONG | {"time": 4}], {}, r"reference.burns\[0\].time.*outside the flight"),
        ([ALONG, ALONG | {"time": 1.001}], {}, r"reference.burns\[1\].time.*same tick"),
        ([ALONG | {"delta_v": [1, 2]}], {}, r"reference.burns\[0\].delta_v.*needs 1: u"),
        ([{"time": 1, "delta_v": [1, 0, 0], "frame": "rtn"}], {}, r"reference.burns\[0\].frame.*two or three"),
        (
            [ALONG],
            {"schedule": {"burns": None}, "law": {"it": {"type": "tracking"}}},
            "law.it.type.*Remove reference.burns",
        ),
        ([ALONG], {"offsets": {"duration": -2.5}}, "offsets.duration ends the flight before"),
        (
            [ALONG],
            {"event": {"stop": {"when": "x", "equals": 0.9, "ends": True}}},
            "reference.burns has one at 1, but an event",
        ),
        (
            [ALONG],
            {"law": {"it": {"type": "open_loop", "largest_burn": 0.5}}},
            "law.it.largest_burn.*planned burn at 1",
        ),
        (
            [ALONG],
            {"law": {"it": {"type": "open_loop", "smallest_burn": 1.5}}},
            "law.it.smallest_burn.*planned burn at 1",
        ),
        (
            [],
            {"errors": {"kicks": {"size": 1, "times": [3]}}},
            "errors.kicks.times has a kick on the flight's last tick",
        ),
    ],
)
def test_bad_input_is_refused_by_name(burns, sections, message):
    with pytest.raises(midcourse.InputError, match=message):
        midcourse.design(coasting(SPRING, [1, 0], 3, reference={"burns": burns}, **sections))


def test_a_frame_with_no_plane_is_refused_unless_the_burn_needs_none():
    falling = [2, 0, 0, -0.1, 0, 0]
    straight = reference_with([{"time": "1 nd", "delta_v": ["1 m/s", 0, 0], "frame": "vnb"}], state=falling)
    assert straight.impulses.delta_v[0] * M_S == pytest.approx([-1, 0, 0])
    with pytest.raises(midcourse.InputError, match="give no plane"):
        reference_with([{"time": "1 nd", "delta_v": [0, "1 m/s", 0], "frame": "vnb"}], state=falling)
