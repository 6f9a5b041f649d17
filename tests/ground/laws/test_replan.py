import tomllib
from importlib.resources import files

import pytest
from bounded_problems import design_of, example, overlaid, pendulum

import midcourse
from midcourse.c_kernels.errors import InputError, SolverError


def trials(tables, count=4):
    return midcourse.run(tables, trials=count, jobs=1).laws["replan"].trials


def held_station(name, limit):
    """A shipped example of burns along a coast, flown by re-planning a continuous thrust."""
    tables = tomllib.loads((files("midcourse.examples") / f"{name}.toml").read_text())
    tables |= {"law": {"replan": {"type": "replan", "control_limit": limit}}, "requirements": {}}
    return overlaid(tables, {"schedule": {"burns": None}, "errors": {"execution": None}})


@pytest.mark.parametrize("name", ["halo-rendezvous", "halo-crossing"])
def test_replanning_meets_pengs_four_metres_where_the_other_laws_miss_by_kilometres(name):
    result = midcourse.run(name, trials=3, jobs=1)
    replan = result.laws["replan"]
    assert replan.trials.position_miss_m.max < 4
    assert replan.trials.velocity_miss_m_s.max < 0.003
    assert replan.trials.events["solves"] == 3 * len(replan.table.update_ticks)
    assert 2 < replan.trials.events["iterations"] / replan.trials.events["solves"] < 4
    assert not any(replan.trials.flagged.values())
    assert 0 < replan.design.cost / result.reference.cost - 1 < 1e-4
    assert (
        1e3
        < result.laws["tracking"].trials.position_miss_m.median
        < result.laws["open_loop"].trials.position_miss_m.median
    )


@pytest.mark.parametrize("cost", ["u^2 + a^4", "(u - a)^2", "(1 + t) * u^2"])
def test_a_cost_that_is_not_quadratic_is_planned_to_the_references_optimum(cost):
    design = design_of(pendulum(reference={"running_cost": cost, "control_limit": 5}, replan={"intervals": 100}))
    assert design.summary.cost == pytest.approx(design.mission.reference.summary.cost, rel=1e-3)


def test_the_first_plans_cost_falls_to_the_optimum_with_the_square_of_the_intervals():
    designs = [design_of(pendulum(reference={"control_limit": 5}, replan={"intervals": n})) for n in (5, 10, 20)]
    excess = [design.summary.cost - design.mission.reference.summary.cost for design in designs]
    assert [excess[0] / excess[1], excess[1] / excess[2]] == pytest.approx([4, 4], rel=0.1)
    assert designs[0].summary.final_state == pytest.approx([2, 0], abs=1e-4)


@pytest.mark.parametrize(
    "reference",
    [
        {"running_cost": "(a - 1)^2 + w^2 + 3 * u^2 + 7", "target": [2, "free"]},
        {"terminal_weight": [[30, 2], [2, 5]], "state_weight": 0.5},
        {"duration": {"free": [2.5, 6]}, "running_cost": "u^2 + 1"},
    ],
    ids=["running cost", "terminal weight", "free duration"],
)
def test_the_planner_minimises_the_references_cost(reference):
    design = design_of(pendulum(reference=reference, replan={"intervals": 200}))
    assert design.summary.cost == pytest.approx(design.mission.reference.summary.cost, rel=3e-5)


def test_the_first_plan_is_the_optimum_at_the_offsets():
    model = {"parameters": {"g": 1}, "rates": ["w", "u - g * sin(a)"]}
    offsets = {"initial": [0.3, 0.1], "target": [-0.2, 0], "duration": 0.5, "parameters": {"g": 0.1}}
    design = design_of(pendulum(model=model, offsets=offsets, replan={"intervals": 200}))
    moved = {"state": [0.3, 0.1], "target": [1.8, 0], "duration": 3.5}
    exact = design_of(pendulum(model=model | {"parameters": {"g": 1.1}}, reference=moved)).mission.reference.summary
    assert design.summary.cost == pytest.approx(exact.cost, rel=1e-4)
    assert design.summary.final_state == pytest.approx([1.8, 0], abs=1e-6)


@pytest.mark.parametrize("kind", ["kalman", "extended"])
def test_a_filter_on_the_angle_alone_brings_the_pendulum_in(kind):
    def tables(times):
        return pendulum(
            reference={"control_limit": 1.5},
            schedule={"navigation": None},
            errors={"initial": [0.02, 0.02]},
            sensor={"angle": {"measures": "a", "noise": 1e-4, "times": times}},
            replan={"filter": kind},
        )

    measured, blind = (trials(tables(times)) for times in ({"first": 0.1, "every": 0.1}, [0]))
    assert measured.events["solves"] == 4 * 30
    assert measured.squared_miss.mean < 1e-6 < 1e-4 < blind.squared_miss.mean


def test_plans_converge_across_a_perilune_that_one_interval_spans():
    flown = trials(held_station("nrho", "1e-3 m/s^2"), 2)
    assert not any(flown.flagged.values())
    assert flown.events["iterations"] <= 4 * flown.events["solves"]
    assert flown.position_miss_m.max < 100


def test_plans_follow_parameters_that_vary_in_time():
    pytest.importorskip("jplephem")
    tables = overlaid(held_station("lunar-flyby", "1e-3 m/s^2"), {"errors": {"navigation": None}})
    del tables["truth"]
    assert trials(tables, 2).position_miss_m.max < 10


def test_a_target_out_of_reach_is_flown_with_a_warning():
    result = midcourse.run(pendulum(replan={"control_limit": 0.5}), trials=2, jobs=1)
    assert any("out of reach" in warning for warning in result.warnings)
    assert result.laws["replan"].trials.flagged["out_of_reach"] == 2


def test_a_reserve_that_puts_the_target_out_of_reach_gets_a_warning():
    assert design_of(pendulum(replan={"thrust_reserve": 0.01})).warnings == ()
    assert "thrust_reserve" in design_of(pendulum(replan={"thrust_reserve": 0.5})).warnings[0]


def test_a_first_plan_that_does_not_converge_is_no_design():
    with pytest.raises(SolverError, match="first plan did not converge"):
        design_of(
            pendulum(
                model={"rates": ["w", "u - sqrt(a + 1) / 100"]},
                reference={"control_limit": 2},
                offsets={"initial": [-2, 0]},
            )
        )


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (pendulum(reference={"control_limit": None}), "law.replan.control_limit is missing"),
        (pendulum(replan={"thrust_reserve": 1}), "law.replan.thrust_reserve = 1 must be below 1"),
        (pendulum(replan={"intervals": 10**6}), "law.replan.intervals"),
        (pendulum(reference={"running_cost": "u^2 + a^4"}, replan={"solver": "box"}), "takes a quadratic cost"),
        (example("halo-crossing", schedule={"burns": ["1 day"]}), "schedule.burns"),
    ],
)
def test_what_the_planner_cannot_fly_is_refused(tables, words):
    with pytest.raises(InputError, match=words):
        design_of(tables)
