"""Scenarios with a thrust limit, and the planner's linear-quadratic problem as a dense quadratic programme."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import casadi
import numpy as np
from bare_setting import bare_setting
from scipy.linalg import expm
from scipy.optimize import linprog

from midcourse.ground.mission.mission import plan_mission
from midcourse.ground.scenario.scenario import read_scenario

INTERVALS = 20


def example(name, **sections):
    """A shipped example's tables with only its replan law, and with these keys laid over its sections."""
    tables = tomllib.loads((files("midcourse.examples") / f"{name}.toml").read_text())
    tables["law"] = {"replan": tables["law"]["replan"]}
    return overlaid(tables, sections)


def pendulum(**sections):
    """A pendulum that swings up by two radians in three seconds, with its torque at the limit for part of the way."""
    tables = {
        "model": {"type": "custom", "states": ["a", "w"], "controls": ["u"], "rates": ["w", "u - sin(a)"]},
        "reference": {"type": "optimal", "state": [0, 0], "target": [2, 0], "duration": 3, "control_limit": 0.97},
        "schedule": {"tick": 0.005, "navigation": {"first": 0, "every": 0.25}},
        "law": {"replan": {"type": "replan", "filter": "none", "intervals": INTERVALS}},
    }
    return overlaid(tables, sections)


def overlaid(tables, sections):
    """`replan` stands for the law's section. A value of None removes its key."""
    for name, keys in sections.items():
        section = tables["law"]["replan"] if name == "replan" else tables.setdefault(name, {})
        section.update(keys)
        for key in [key for key, value in keys.items() if value is None]:
            del section[key]
    return tables


def problem_of(tables):
    scenario = read_scenario(tables, "test.toml", Path())
    return scenario.reference.problem(bare_setting(scenario.model))


def design_of(tables):
    scenario = read_scenario(tables, "test.toml", Path())
    return scenario.laws["replan"].design(plan_mission(scenario), "replan")


@dataclass
class LinearProblem:
    """Three states and two controls, for one unit of time. The controls are one vector, interval after interval."""

    by_state: np.ndarray
    by_control: np.ndarray
    start: np.ndarray
    target: np.ndarray  # NaN where free
    state_weight: np.ndarray
    control_weight: np.ndarray

    @classmethod
    def random(cls, seed, state_weight, free):
        normal = np.random.default_rng(seed).normal
        states, controls, target = normal(size=(3, 3)), normal(size=(2, 2)), normal(size=3)
        target[:free] = np.nan
        weights = state_weight * states @ states.T, controls @ controls.T + 0.1 * np.eye(2)
        return cls(normal(size=(3, 3)), normal(size=(3, 2)), normal(size=3), target, *weights)

    def tables(self, limit):
        names, both = ["x0", "x1", "x2", "u0", "u1"], np.hstack([self.by_state, self.by_control])
        return {
            "model": {
                "type": "custom",
                "states": names[:3],
                "controls": names[3:],
                "parameters": {f"p{row}{column}": value for (row, column), value in np.ndenumerate(both)},
                "rates": [" + ".join(f"p{row}{at} * {name}" for at, name in enumerate(names)) for row in range(3)],
            },
            "reference": {
                "type": "optimal",
                "state": self.start,
                "target": ["free" if np.isnan(value) else value for value in self.target],
                "duration": 1,
                "state_weight": self.state_weight,
                "control_weight": self.control_weight,
            },
            "schedule": {"tick": 0.01},
            "law": {"replan": {"type": "replan", "filter": "none", "intervals": INTERVALS, "control_limit": limit}},
        }

    def programme(self):
        """H, g, G and b of: minimise ½uᵀHu + gᵀu with Gu = b. The state's cost is by the trapezoidal rule."""
        step = expm(np.block([[self.by_state, self.by_control], [np.zeros((2, 5))]]) / INTERVALS)
        aimed = ~np.isnan(self.target)
        curvature, slope = np.kron(np.eye(INTERVALS), self.control_weight) / INTERVALS, np.zeros(2 * INTERVALS)
        state, effects = self.start, np.zeros((3, 2 * INTERVALS))
        for k in range(INTERVALS):
            state, effects = step[:3, :3] @ state, step[:3, :3] @ effects
            effects[:, 2 * k : 2 * k + 2] = step[:3, 3:]
            weight = self.state_weight[aimed][:, aimed] / INTERVALS / (2 if k == INTERVALS - 1 else 1)
            curvature += effects[aimed].T @ weight @ effects[aimed]
            slope += effects[aimed].T @ weight @ (state - self.target)[aimed]
        return curvature, slope, effects[aimed], (self.target - state)[aimed]

    def least_limit(self):
        *_, effects, needed = self.programme()
        return (
            1
            / -linprog(
                np.append(np.zeros(2 * INTERVALS), -1),
                A_eq=np.column_stack([effects, -needed]),
                b_eq=0 * needed,
                bounds=[(-1, 1)] * (2 * INTERVALS) + [(0, None)],
            ).fun
        )

    def optimum(self, limit):
        """The controls from DAQP, a dual active-set solver."""
        curvature, slope, effects, needed = self.programme()
        shapes = {"h": casadi.DM(curvature).sparsity(), "a": casadi.DM(effects).sparsity()}
        solver = casadi.conic("qp", "daqp", shapes, {"daqp": {"primal_tol": 1e-11}})
        return (
            solver(h=curvature, g=slope, a=effects, lba=needed, uba=needed, lbx=-limit, ubx=limit)["x"].full().ravel()
        )
