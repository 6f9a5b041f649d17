import re
from dataclasses import replace

import casadi
import numpy as np
import pytest
from bounded_problems import example, pendulum, problem_of

from midcourse.c_kernels.errors import SolverError
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.numerics.mesh import Mesh
from midcourse.ground.optimal import bounded
from midcourse.ground.optimal.bounded import has_pengs_form, solve_bounded
from midcourse.ground.optimal.bounded_iteration import Quasilinearisation
from midcourse.ground.optimal.effort import delta_v_m_s
from midcourse.ground.optimal.solve import solve


def cart(**reference):
    """A double integrator that moves by one in unit time. The least limit for that is 4, and the free peak is 6."""
    keys = {"target": [1, 0], "duration": 1, "control_limit": 5, **reference}
    return problem_of(pendulum(model={"rates": ["w", "u"]}, reference=keys))


def on_mesh(problem, knots, points):
    method = Quasilinearisation(problem)
    return method, method.converge(method.cold_start(Mesh(knots, points)), 1e-10, near=False)


def ipopt_cost(problem, intervals):
    """The least cost with controls held over even intervals, by multiple shooting."""
    size, length = len(problem.start), problem.duration / intervals
    both, control = casadi.SX.sym("both", size + 1), casadi.SX.sym("control", len(problem.control_limit))
    arguments = 0, both[:size], control * problem.control_limit, problem.model.values
    rates = casadi.vertcat(problem.model.rates(*arguments), problem.integrand(*arguments))
    step = casadi.simpleRK(casadi.Function("f", [both, control], [rates]), 1, 4).expand()
    opti = casadi.Opti()
    states, controls = opti.variable(size, intervals + 1), opti.variable(control.numel(), intervals)
    reached = step.map(intervals)(casadi.vertcat(states[:, :-1], casadi.DM(1, intervals)), controls, length)
    opti.subject_to(
        [states[:, 1:] == reached[:size, :], states[:, 0] == problem.start, states[:, -1] == problem.target]
    )
    opti.subject_to(opti.bounded(-1, controls, 1))
    opti.minimize(1e4 * casadi.sum2(reached[size, :]))
    opti.set_initial(states, np.linspace(problem.start, problem.target, intervals + 1).T)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0})
    return opti.solve().value(opti.f) / 1e4


@pytest.mark.parametrize(
    ("name", "cost", "delta_v"),
    [("halo-rendezvous", 0.000720855438449, 1124.52603205), ("halo-crossing", 0.000372664946226, 724.701737773)],
)
def test_pengs_rendezvous_have_their_known_costs_and_can_be_flown(name, cost, delta_v):
    problem = problem_of(example(name))
    solution = solve_bounded(problem)
    assert solution.cost == pytest.approx(cost, rel=1e-9)
    assert delta_v_m_s(solution.controls, problem.model.layout) == pytest.approx(delta_v, rel=1e-8)
    flown = problem.model.fly(problem.start, 0.0, problem.duration, solution.controls)(problem.duration)
    assert np.linalg.norm((flown - problem.target)[:3]) * problem.model.layout.units.length_m < 5
    peak = np.abs(solution.controls(np.linspace(0, problem.duration, 5000))).max()
    assert peak == pytest.approx(problem.control_limit[0], rel=1e-9)


@pytest.mark.parametrize(
    "tables",
    [
        example("halo-rendezvous"),
        example("halo-crossing", reference={"control_weight": [[2, 1, 0], [1, 2, 0], [0, 0, 1]]}),
    ],
    ids=["diagonal", "coupled"],
)
def test_the_cost_is_ipopts_as_its_intervals_shrink(tables):
    problem = problem_of(tables)
    coarse, fine, cost = ipopt_cost(problem, 100), ipopt_cost(problem, 200), solve_bounded(problem).cost
    assert cost < fine < coarse
    assert cost == pytest.approx((4 * fine - coarse) / 3, rel=1e-6)


def test_a_saturated_cart_has_the_control_of_the_closed_form():
    solution, times = solve_bounded(cart()), np.linspace(0, 1, 401)
    ramp = np.sqrt(3 * (1 / 4 - 1 / 5))  # half the time for which the control is off its limit
    assert solution.controls(times)[:, 0] == pytest.approx(5 * np.clip((0.5 - times) / ramp, -1, 1), abs=1e-5)
    assert solution.cost == pytest.approx(25 / 2 * (1 - 4 * ramp / 3), rel=1e-10)


@pytest.mark.parametrize("points", [1, 2, 3])
@pytest.mark.parametrize("limit", [100, 0.97], ids=["loose", "binding"])
def test_the_order_of_convergence_is_twice_the_points_when_switches_are_knots(points, limit):
    problem = problem_of(pendulum(reference={"control_limit": limit}))
    exact = solve_bounded(problem)
    knots = exact.states.knots
    saturated = np.abs(exact.controls((knots[:-1] + knots[1:]) / 2)[:, 0]) > limit * (1 - 1e-9)
    edges = knots[[0, *(1 + np.flatnonzero(np.diff(saturated))), -1]]
    assert (len(edges) > 2) == (limit < 100)

    def error(pieces):
        _, path = on_mesh(problem, subdivided(edges, pieces), points)
        return np.linalg.norm(path.costates[0] - exact.costates(0.0))

    coarse = {1: 32, 2: 8, 3: 4}[points]
    assert np.log2(error(coarse) / error(2 * coarse)) == pytest.approx(2 * points, abs=0.3)


@pytest.mark.parametrize(
    "keys",
    [{}, {"target": [2, "free"]}, {"terminal_weight": [30, 5], "state_weight": 1}],
    ids=["exact", "free", "soft"],
)
def test_a_loose_limit_gives_the_unbounded_optimum(keys):
    problem = problem_of(pendulum(reference={"control_limit": 1e4, **keys}))
    found, free = solve_bounded(problem), solve(replace(problem, control_limit=None))
    assert found.cost == pytest.approx(free.cost, rel=1e-9)
    assert found.costates(0.0) == pytest.approx(free.costates(0.0), rel=1e-7)


def test_continuation_reaches_the_cold_starts_optimum(monkeypatch):
    problem = problem_of(example("halo-rendezvous", reference={"control_limit": "1.0e-4 m/s^2"}))
    direct = solve_bounded(problem).cost
    monkeypatch.setattr(bounded.Quasilinearisation, "cold_start", None)
    halfway = np.append(problem.duration / 2, solve(replace(problem, control_limit=None)).states(problem.duration / 2))
    assert solve_bounded(replace(problem, waypoints=halfway[None])).cost == pytest.approx(direct, rel=1e-8)


def test_an_infeasible_first_subproblem_does_not_hide_a_solution():
    problem = problem_of(example("halo-crossing", reference={"control_limit": "0.95e-4 m/s^2"}))
    method = Quasilinearisation(problem)
    cold = method.cold_start(Mesh(np.linspace(0, problem.duration, 25)))
    assert method.converge(cold, np.inf, near=False).exceeds()
    solution = solve_bounded(problem)
    assert solution.states(problem.duration) == pytest.approx(problem.target, abs=1e-11)


def test_a_cart_out_of_reach_is_told_the_bang_bang_limit():
    with pytest.raises(SolverError, match=r"control_limit = 3 cannot reach .* least limit .* about 4\.004\."):
        solve_bounded(cart(control_limit=3))


@pytest.mark.parametrize("name", ["halo-rendezvous", "halo-crossing"])
@pytest.mark.slow
def test_the_least_limit_in_the_message_does_and_a_little_less_does_not(name):
    def attempt(limit):
        return solve_bounded(problem_of(example(name, reference={"control_limit": f"{limit} m/s^2"})))

    with pytest.raises(SolverError) as refusal:
        attempt(5e-5)
    least = float(re.search(r'about "(\S+) m/s\^2"', str(refusal.value))[1])
    assert attempt(least).cost > 0
    with pytest.raises(SolverError, match="cannot reach"):
        attempt(0.997 * least)


def test_a_free_duration_is_the_cheapest():
    def cost(duration):
        return solve_bounded(cart(running_cost="u^2 / 2 + 40", duration=duration, control_limit=6))

    best = cost({"free": [0.5, 3]})
    assert np.abs(best.controls(0.0)) == pytest.approx(6)
    assert best.cost < min(cost(best.duration * share).cost for share in (0.999, 1.001))


@pytest.mark.parametrize(
    "sections",
    [
        {"model": {"rates": ["w", "sin(u)"]}},
        {"reference": {"running_cost": "u^4"}},
        {"reference": {"running_cost": "a^2"}},
    ],
)
def test_problems_of_another_form_are_told_apart(sections):
    assert has_pengs_form(problem_of(pendulum()))
    assert not has_pengs_form(problem_of(pendulum(**sections)))
