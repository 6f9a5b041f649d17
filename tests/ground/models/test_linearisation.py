from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from linear_scenarios import drift, plant, plant_matrices, seeds
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import midcourse
from midcourse.ground.evaluators.filter_steps import STATE_TOLERANCE, excess_error, filter_steps
from midcourse.ground.mission.mission import plan_mission


@given(seeds)
def test_transitions_and_process_covariance_match_van_loans_exponential(seed):
    a, b = plant_matrices(seed)
    density, edges = np.array([0.3, 2.0]), np.array([0, 0.013, 1.1, 2])
    stretches = plan_mission(plant(seed)).linearisation.cut(edges)
    for span, transition, root in zip(
        np.diff(edges), stretches.transitions, stretches.process_roots(density), strict=True
    ):
        block = expm(span * np.block([[-a, b * density**2 @ b.T], [np.zeros((3, 3)), a.T]]))
        np.testing.assert_allclose(transition, block[3:, 3:].T, atol=1e-11)
        np.testing.assert_allclose(root @ root.T, block[3:, 3:].T @ block[:3, 3:], rtol=1e-8, atol=1e-11)
    np.testing.assert_allclose(stretches.responses(np.array([0.4]))[0], expm(0.7 * a) @ b, atol=1e-11)


def test_a_fast_change_in_time_is_resolved_although_the_reference_rests():
    mission = plan_mission(drift({"model.rates": ["y + u", "-(1 + 3 * cos(25 * t)) * x + v"]}))

    def rates(time, flat):
        return ([[0, 1], [-1 - 3 * np.cos(25 * time), 0]] @ flat.reshape(2, 2)).ravel()

    wanted = solve_ivp(rates, (0, 4), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(mission.linearisation.cut(np.array([0, 4.0])).transitions[0].ravel(), wanted, atol=1e-9)


def test_the_halo_orbit_closes_and_its_monodromy_matrix_is_symplectic():
    scenario = midcourse.load("nrho")
    mission, period = plan_mission(scenario), scenario.reference.period
    assert mission.start == pytest.approx([1.02202821346, 0, -0.18210140132, 0, -0.10327095132, 0], abs=1e-10)
    assert mission.reference.states(period) == pytest.approx(mission.start, abs=1e-10)
    monodromy = mission.linearisation.cut(np.array([0, period])).transitions[0]
    turn = np.array([[0, 2, 0], [-2, 0, 0], [0, 0, 0]])
    form = np.block([[turn, -np.eye(3)], [np.eye(3), np.zeros((3, 3))]])  # in positions and rotating velocities
    np.testing.assert_allclose(monodromy.T @ form @ monodromy, form, atol=1e-8)


def test_growth_beyond_what_doubles_hold_is_reported():
    with pytest.raises(midcourse.SolverError, match="grow"):
        midcourse.design(drift({"model.rates": ["200 * x + u", "v"]}))


def test_the_periods_of_an_orbit_share_their_pieces_and_their_steps_and_lose_nothing():
    mission = plan_mission(midcourse.load("nrho", {"reference.duration": "5.3 period"}))
    along, edges = mission.linearisation, mission.schedule.events()
    plain = replace(along, period=None)
    assert along.first_period is not along and along.knots[-1] == plain.knots[-1]
    shared, own = (each.cut(edges * mission.schedule.tick) for each in (along, plain))
    np.testing.assert_allclose(shared.transitions, own.transitions, rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(*(each.process_roots(np.ones(3)) for each in (shared, own)), rtol=1e-7, atol=1e-8)
    ends, substeps, levels = filter_steps(mission, edges).T
    assert np.isin(edges[1:], ends).all() and (np.diff(ends) > 0).all()
    for level in np.unique(levels):
        rows = np.array([np.append(0, ends[:-1]), ends, substeps])[:, levels == level]
        assert excess_error(mission, *rows, level, STATE_TOLERANCE).max() < 1.05
