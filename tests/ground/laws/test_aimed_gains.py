"""`aim_at`, `control_scale`, `state_weight` and `terminal_weight` in the gain laws."""

import numpy as np
import pytest
from scipy.linalg import expm
from targets import EARTH, SPRING, coasting, flown

import midcourse

TURN, PUSH = np.array([[0.0, 1.0], [-1.0, 0.0]]), np.array([[0.0], [1.0]])


def spring(law, **sections):
    schedule = {"navigation": [0, 1, 2], "burns": [0, 1, 2]} | sections.pop("schedule", {})
    return coasting(SPRING, [1, 0], 3, schedule=schedule, law={"it": {"filter": "none"} | law}, **sections)


def test_state_and_terminal_weights_give_the_textbooks_riccati_gains_and_cost():
    state_weight, terminal_weight = np.array([[2.0, 0.3], [0.3, 1.0]]), np.diag([5.0, 0.5])
    law = {"type": "lqr", "control_weight": 0.7, "state_weight": state_weight.tolist(), "terminal_weight": [5, 0.5]}
    result = midcourse.design(spring(law, offsets={"initial": [0.3, -0.2]})).laws["it"]
    step, cost, gains = expm(TURN), terminal_weight, []
    for _ in range(3):
        ahead = step.T @ cost @ step
        gains.insert(0, -np.linalg.solve(0.7 + PUSH.T @ ahead @ PUSH, PUSH.T @ ahead))
        cost = state_weight + ahead + ahead @ PUSH @ gains[0]
    assert result.gains.gain == pytest.approx(np.array(gains))
    assert result.design.expected_cost == pytest.approx([0.3, -0.2] @ cost @ [0.3, -0.2])
    end = np.linalg.multi_dot([*(step @ (np.eye(2) + PUSH @ each) for each in gains[::-1]), [0.3, -0.2]])
    assert result.linear.mean_squared_miss == pytest.approx(end @ end)


def test_aims_at_times_between_burns_give_the_least_squares_burns():
    outputs = {"early": {"value": "x", "at": 1.5}, "late": {"value": "x + v", "at": 2.75}}
    law = {"type": "lqr", "aim_at": {"early": 0.1, "late": 0.5}, "control_scale": 2}
    tables = spring(law, output=outputs, offsets={"initial": [0.3, -0.2]}, schedule={"navigation": [0]})
    aims = [(np.array([10, 0]), 1.5), (np.array([2, 2]), 2.75)]
    effects = [
        [(row @ expm(TURN * (time - burn)) @ PUSH)[0] * (burn < time) for burn in range(3)] for row, time in aims
    ]
    misses = [row @ expm(TURN * time) @ [0.3, -0.2] for row, time in aims]
    burns, (cost,), *_ = np.linalg.lstsq(np.vstack([effects, np.eye(3) / 2]), -np.append(misses, [0, 0, 0]))
    history = midcourse.replay(tables, 0)
    assert history.commands[:3, 0] == pytest.approx(burns)
    assert midcourse.design(tables).laws["it"].design.expected_cost == pytest.approx(cost)


@pytest.mark.parametrize("kind", ["tracking", "lqr"])
def test_a_continuous_control_meets_an_aim_within_a_tick_at_the_least_energy(kind):
    law = {"type": kind, "aim_at": {"it": 0.01}, "control_scale": 2}
    tables = spring(
        law, output={"it": {"value": "x", "at": 2.005}}, offsets={"initial": [0.3, 0]}, schedule={"burns": None}
    )
    unsteered, gramian = 0.3 * np.cos(2.005), 2.005 / 2 - np.sin(4.01) / 4
    wanted = unsteered / (1 + gramian * 2**2 * 3 / 0.01**2)  # the cost is the mean of (u / 2)² over three units of time
    result = midcourse.run(tables, trials=1)
    law, planned = result.laws["it"], result.reference.outputs["it"]
    assert law.linear.outputs["it"].mean - planned == pytest.approx(wanted, rel=1e-3)
    assert law.trials.outputs["it"].mean - planned == pytest.approx(wanted, abs=1e-6)


def flyby(length_unit, law, continuous):
    execution = (
        {"type": "white", "sigma": 0.0} if continuous else {"type": "gates", "magnitude": 0.05, "pointing": "1 deg"}
    )
    return coasting(
        EARTH | {"length_unit": length_unit},
        ["-90000 km", "15000 km", "4000 km", "5 km/s", "0 km/s", "0 km/s"],
        "6 h",
        "60 s",
        schedule={"navigation": ["10 min", "2 h"], "burns": None if continuous else ["30 min", "1 h", "2.5 h"]},
        errors={
            "initial": {"position": "3 km", "velocity": "1 m/s"},
            "navigation": {"position": "200 m", "velocity": "5 cm/s"},
            "execution": execution,
        },
        event={"closest": {"when": "radial_speed", "direction": "rising"}},
        output={
            "b_t": {"value": "b_t", "unit": "km", "at": "closest"},
            "arrival": {"value": "t", "unit": "s", "at": "closest"},
        },
        law={"it": {"type": law, "aim_at": {"b_t": "1 km", "arrival": "2 s"}, "control_scale": "0.5 m/s"}},
    )


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("law", ["robust", "lqr", "cautious", "joint", "tracking"])
def test_with_aims_and_a_control_scale_nothing_depends_on_the_models_units(law):
    one, other = (flown(flyby(unit, law, law == "tracking"), 1500) for unit in ("1 km", "1e6 km"))
    for name in ("b_t", "arrival"):
        assert one.linear.outputs[name].sigma == pytest.approx(other.linear.outputs[name].sigma, rel=1e-5)
        assert one.trials.outputs[name].sigma == pytest.approx(one.linear.outputs[name].sigma, rel=0.08)
    assert one.trials.delta_v_m_s.mean == pytest.approx(other.trials.delta_v_m_s.mean, rel=1e-4)
    if law in ("cautious", "joint"):
        cost = one._design.linear.moments.cost
        assert one.design.cost_bounds[0] <= cost <= one.design.cost_bounds[1]
        assert one.design.cost_bounds == pytest.approx(other.design.cost_bounds, rel=1e-5)


def test_robust_gains_do_not_cancel_a_planned_burn_that_they_may_not_correct():
    errors = {"initial": 0.01, "execution": {"type": "gates", "magnitude": 0.1}}
    tables = spring({"type": "robust"}, errors=errors, reference={"burns": [{"time": 0.5, "delta_v": [1]}]})
    gains = midcourse.design(tables).laws["it"].gains
    assert gains.times.tolist() == [0, 0.5, 1, 2]
    assert gains.feedforward[1] == 1 and not gains.gain[1].any()


def test_a_burn_on_the_last_tick_is_not_taken_to_move_the_position():
    times = [f"{time} nd" for time in (0, 1, 2, 2.5, 3)]
    tables = {
        "model": EARTH,
        "reference": {
            "type": "coast",
            "state": [f"{each} nd" for each in (1, 0, 0, 0.1, 1.1, 0.1)],
            "duration": "3 nd",
        },
        "schedule": {"tick": "0.01 nd", "navigation": times, "burns": times},
        "errors": {"initial": {"position": "1 km", "velocity": "1 m/s"}},
        "law": {"it": {"type": "lqr", "filter": "none", "terminal_weight": [1, 1, 1, 0, 0, 0]}},
    }
    assert not midcourse.design(tables).laws["it"].gains.gain[-1].any()
