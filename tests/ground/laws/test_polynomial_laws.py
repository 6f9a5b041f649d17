from dataclasses import replace

import numpy as np
import pytest
from map_scenarios import design_of, example_solution, mission_of, oscillator
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import midcourse
from midcourse.c_kernels.errors import InputError
from midcourse.ground.optimal.solve import solve

LAWS = {"costate_map": 1, "hjb": 2, "perturbed_hjb": 2}  # with the order that gives linear feedback
NOISY = {
    "schedule.navigation": [0, 0.5, 1, 1.5],
    "errors": {"initial": [0.03, 0.03], "navigation": [1e-4, 1e-4], "execution": {"type": "white", "sigma": 0.002}},
}


@pytest.mark.parametrize("kind", LAWS)
def test_on_a_linear_quadratic_problem_every_law_is_the_riccati_solution(kind):
    dynamics, steering, weights = np.array([[0, 1], [-1, 0]]), np.diag([0, 1]), np.diag([1, 0.5])

    def riccati(_, flat):
        cost = flat.reshape(2, 2)
        return (dynamics.T @ cost + cost @ dynamics + weights - cost @ steering @ cost).ravel()

    cost = solve_ivp(riccati, (0, 2), 40 * np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-12).y[:, -1].reshape(2, 2)
    scenario, start = oscillator(stiffness=0, target=[0, 0], terminal_weight=40), np.array([4.0, -7.0])
    design = design_of(scenario, {"offsets.initial": [3, -7]}, type=kind, order=LAWS[kind])
    assert_allclose(design.summary.initial_costate, cost @ start, rtol=1e-8)
    assert_allclose(design.summary.initial_control, -(cost @ start)[1], rtol=1e-8)
    assert design.summary.cost == pytest.approx(start @ cost @ start / 2, rel=1e-9)
    assert not design.warnings


@pytest.mark.parametrize(("kind", "order"), [("costate_map", 5), ("hjb", 7), ("perturbed_hjb", 6)])
def test_by_default_a_law_follows_every_offset(kind, order):
    offsets = {"initial": [0.02, -0.01], "target": [0.03, 0], "duration": 0.02, "parameters": {"k": 0.03}}
    scenario = oscillator(stiffness=0.01, terminal_weight=20)
    summary = design_of(scenario, {"offsets": offsets}, type=kind, order=order).summary
    moved = oscillator(stiffness=0.01, terminal_weight=20, state=[1.02, -0.01], target=[0.23, 0], duration=2.02)
    exact = mission_of(moved, {"model.parameters.k": 1.03}).reference.summary
    assert summary.variables == ("initial.x", "initial.v", "target.x", "duration", "parameters.k")
    assert_allclose(summary.initial_costate, exact.initial_costate, atol=2e-6)
    assert_allclose(summary.final_state, exact.final_state, atol=1e-5)
    assert summary.cost == pytest.approx(exact.cost, rel=1e-8)


@pytest.mark.parametrize(("kind", "order"), [("costate_map", 5), ("hjb", 6), ("perturbed_hjb", 6)])
def test_a_free_duration_is_chosen_for_the_offsets_and_flown(kind, order):
    changes = {"model.parameters.eps": 0.01, "offsets.initial": [0.2]}
    design = design_of("scalar-free-time", changes, type=kind, order=order)
    problem = design.mission.reference.problem
    exact = solve(replace(problem, start=problem.start + 0.2))
    assert abs(exact.duration - design.mission.reference.duration) > 0.1
    assert design.summary.duration == pytest.approx(exact.duration, rel=1e-5)
    assert design.table.final_tick == round(exact.duration / 0.001)
    assert_allclose(design.summary.initial_costate, exact.costates(0.0), rtol=1e-5)


def test_the_tumbling_spacecraft_has_mccrates_costates():
    laws = midcourse.design("detumble").laws
    assert_allclose(laws["penalty"].design.initial_costate, [-1510.39, 2939.99, 13053.78], atol=0.005)  # eq. 3.14
    assert_allclose(laws["constrained"].design.initial_costate, [-1509.2, 2943.4, 13053.3], atol=0.05)  # table 3.1


def test_the_orbit_transfer_has_mccrates_corrections():
    laws, nominal = midcourse.design("planar-transfer").laws, example_solution("planar-transfer").costates(0.0)
    table_4_3 = [0.04082757, 0.00181435, 0.04089652]
    assert_allclose(laws["map"].design.initial_costate - nominal, table_4_3, atol=5e-9)
    assert_allclose(laws["map"].design.final_state, [1.50001237, 0.00012590, 0.81662879], atol=5e-9)
    assert_allclose(laws["feedback"].design.initial_costate - nominal, table_4_3, atol=1e-6)


def test_a_series_that_has_not_converged_reports_its_true_error():
    design, exact = design_of("scalar", type="hjb", order=3), example_solution("scalar").costates(0.0)
    assert design.summary.costate_error == pytest.approx(abs(design.summary.initial_costate / exact - 1)[0], rel=1e-6)
    assert "no valid region" in design.warnings[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"offsets.initial": [0.01, 0]}, None),
        ({"offsets.initial": [0.9, 0]}, "the offsets reach beyond"),
        ({"errors.initial": [0.003, 0.003], "schedule.navigation": [0]}, None),
        ({"errors.initial": [0.3, 0.3], "schedule.navigation": [0]}, "the dispersions reach beyond"),
        ({"errors.initial": [0.3, 0.3], "schedule.navigation": [0.4]}, "map at time 0.4"),
        ({"offsets.target": [0.01, 0]}, "law.it.vary lacks target.x"),
        ({"law.it.control_limit": 0.01}, "times its control_limit"),
    ],
)
def test_the_design_warns_when_it_is_taken_too_far_and_only_then(changes, words):
    warnings = design_of(oscillator(), changes, type="costate_map", order=3, vary=["initial"]).warnings
    assert [words in warning for warning in warnings] == ([] if words is None else [True])


def test_the_results_count_the_trials_that_leave_the_region():
    law = {"it": {"type": "costate_map", "order": 2, "filter": "none"}}
    changes = {"law": law, "errors.initial": [0.06, 0.06], "schedule": {"tick": 0.02, "navigation": [0]}}
    result = midcourse.run(midcourse.load(oscillator(), changes), trials=2000).laws["it"]
    draws = np.random.default_rng(0).normal(0, 0.06, (100_000, 2))
    share = (np.linalg.norm(draws / result.design.region_radii[0], axis=1) > 1).mean()
    assert 0.1 < share < 0.9
    assert result.trials.flagged["outside_region"] / 2000 == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize("kind", LAWS)
def test_every_law_closes_the_loop_with_every_filter(kind):
    laws = {name: {"type": kind, "order": LAWS[kind] + 2, "filter": name} for name in ("none", "kalman", "extended")}
    changes = {**NOISY, "schedule.tick": 0.01, "law": laws | {"blind": {"type": "open_loop"}}}
    results = midcourse.run(midcourse.load(oscillator(stiffness=0.05), changes), trials=64).laws
    for name in laws:
        assert_allclose(results[name].design.map_times, [0, 0.5, 1, 1.5])
        assert results[name].trials.squared_miss.mean < 1e-2 * results["blind"].trials.squared_miss.mean


def test_the_closed_loop_landing_beats_the_single_map():
    closed, single = (
        midcourse.run(midcourse.load("closed-loop-landing", changes), laws="map", trials=64).laws["map"].trials
        for changes in ({}, {"schedule.navigation": ["0 s"]})
    )
    assert closed.failed == closed.flagged["outside_region"] == 0
    assert closed.position_miss_m.max < 50 < single.position_miss_m.median / 4
    assert closed.velocity_miss_m_s.mean < single.velocity_miss_m_s.mean / 4


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"law.it.order": 200}, r"law\.it\.order = 200 is over the limit of 100"),
        ({"law.it.order": 40, "law.it.vary": ["initial", "target", "duration"]}, "1,221,759 terms.*limit of 200,000"),
        ({"law.it": {"type": "hjb", "order": 21}}, r"law\.it\.order = 21.*limit of 3,000,000"),
        ({"law.it": {"type": "hjb", "order": 1}}, "Use 2 or more"),
        ({"law.it.vary": []}, r"law\.it\.vary is empty"),
        ({"law.it.vary": ["parameters.kk"]}, r"law\.it\.vary\[0\].*Did you mean parameters\.k\?"),
        ({"law.it.vary": ["target.v"], "reference.target": [0, "free"]}, "nothing to move"),
        ({"reference": {"type": "coast", "state": [1, 0], "duration": 2}}, 'Set reference.type = "optimal"'),
        ({"schedule.burns": [1]}, "continuous control"),
    ],
)
def test_a_law_that_cannot_be_built_is_refused_as_the_scenario_is_read(changes, words):
    with pytest.raises(InputError, match=words):
        midcourse.load(oscillator(), {"law": {"it": {"type": "costate_map", "order": 2}}, **changes})


def test_too_many_updates_are_refused():
    with pytest.raises(InputError, match="2000 updates, over the limit of 1000"):
        design_of(oscillator(), {"schedule.navigation": {"first": 0, "every": 0.001}}, type="costate_map", order=1)


def test_a_control_limit_is_refused_only_where_the_reference_meets_it():
    free = design_of(oscillator(), type="costate_map", order=1)
    peak = free.mission.reference.summary.peak_control
    roomy = design_of(oscillator(control_limit=2 * peak), type="costate_map", order=1)
    assert_allclose(roomy.summary.initial_costate, free.summary.initial_costate, rtol=1e-8)
    with pytest.raises(InputError, match="meets its control_limit"):
        design_of(oscillator(control_limit=0.9 * peak), type="costate_map", order=1)
