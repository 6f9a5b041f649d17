"""On one core: a trial with outputs and events beside one without, and a year of crossing control beside heyoka."""

import heyoka
import numpy as np
from bench_trials import time_of_trial
from heyoka_loop import three_body_system
from timing import best_time

from midcourse.api.designing import design_one, trial_plan
from midcourse.ground.evaluators.corrector import ACCURACY
from midcourse.sim.trials.simulator import Simulator

YEARS = 16


def outputs():
    plain = time_of_trial(trial_plan(design_one("nrho", "robust")), 2**18)[0]
    for law in ("free_time", "fixed_time"):
        time = time_of_trial(trial_plan(design_one("mars-approach", law)), 2**18)[0]
        print(f"mars-approach, {law}: {1e6 * time:.2f} µs a trial, {time / plain:.2f} times nrho's {1e6 * plain:.2f}")


class HeyokaCrossing:
    """The same corrector as a careful user would write it: heyoka flies the state with its derivatives by the burn."""

    def __init__(self, design):
        self.mission, self.law = design.mission, design.mission.setup.laws["crossing"]
        system = three_body_system(self.mission.model.values[0])
        self.truth = heyoka.taylor_adaptive(system, np.ones(6), tol=self.mission.setup.simulation.tolerance)
        perilune = heyoka.t_event(system[1][0], direction=heyoka.event_direction.positive)
        varied = heyoka.var_ode_sys(system, [variable for variable, _ in system[3:]])
        self.ahead = heyoka.taylor_adaptive(varied, np.ones(6), tol=ACCURACY, t_events=[perilune])
        self.rate_of_vx = heyoka.cfunc([system[3][1]], [variable for variable, _ in system])
        self.period, self.tolerances = self.mission.setup.reference.period, np.array(list(self.law.aim_at.values()))
        self.planned = np.array(list(self.mission.reference.outputs.values()))
        self.passes = 0

    def aims(self, state, time, horizon):
        """The crossing's vx and time, with their derivatives by the burn."""
        ahead, self.passes = self.ahead, self.passes + 1
        ahead.time, ahead.state[:] = time, np.append(state, np.eye(6, 3, -3))
        ahead.reset_cooldowns()
        for _ in range(horizon):
            ahead.propagate_until(time + (horizon + 1) * self.period)
        state, by_burn = ahead.state[:6], ahead.state[6:].reshape(6, 3)
        delay = -by_burn[1] / state[4]
        return np.array([state[3], ahead.time]), np.array([by_burn[3] + self.rate_of_vx(state)[0] * delay, delay])

    def least_burn(self, misses, slopes):
        """The smallest that brings both within their tolerances: none, or one that holds one or both at an edge."""
        edges = self.tolerances * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) - misses
        alone = (edges[[0, 3], :, None] * slopes / (slopes**2).sum(axis=1)[:, None]).reshape(4, 3)
        burns = np.vstack([np.zeros(3), alone, np.linalg.solve(slopes @ slopes.T, edges.T).T @ slopes])
        allowed = (np.abs(misses + burns @ slopes.T) <= self.tolerances * (1 + 1e-6)).all(axis=1)
        return burns[np.argmin(np.where(allowed, (burns**2).sum(axis=1), np.inf))]

    def correction(self, estimate, time):
        for horizon in range(self.law.horizon, 0, -1):
            wanted = self.planned + np.array([0.0, (round(time / self.period) + horizon - 1) * self.period])
            burn = np.zeros(3)
            for _ in range(self.law.iterations):
                values, slopes = self.aims(estimate + np.append(np.zeros(3), burn), time, horizon)
                step = self.least_burn(values - wanted - slopes @ burn, slopes) - burn
                burn = burn + step
                slack = 1e-3 * self.tolerances + 1e-4 * np.linalg.norm(burn) * np.linalg.norm(slopes, axis=1)
                if (np.abs(slopes @ step) <= slack).all():
                    return burn
        return np.zeros(3)

    def year(self, plan, random):
        """One trial's delta-v."""
        errors, schedule, truth, spent = plan.disturbances, plan.schedule, self.truth, 0.0
        truth.time, truth.state[:] = 0.0, plan.start + errors.initial @ random.standard_normal(6)
        for tick in schedule.events():
            truth.propagate_until(tick * schedule.tick)
            if tick in schedule.kicks:
                truth.state[3:] += errors.kicks * random.standard_normal(3)
            elif tick in schedule.burns:
                burn = self.correction(truth.state + errors.navigation * random.standard_normal(6), truth.time)
                if size := np.linalg.norm(burn):
                    numbers = random.standard_normal(len(errors.execution)) / np.where(errors.execution.fixed, size, 1)
                    truth.state[3:] += burn + numbers @ (errors.execution.in_controls @ burn)
                spent += size
        return spent


def crossing():
    design = design_one("nrho-year", "crossing")
    plan, peer = trial_plan(design), HeyokaCrossing(design)
    simulator, m_s = Simulator(plan), plan.table.length_m / plan.table.time_s
    spent, flown = [], []
    peer_time = best_time(
        lambda: spent.extend(peer.year(plan, np.random.default_rng(each)) for each in range(YEARS)), 2
    )
    time = best_time(lambda: flown.extend(simulator.fly(0, trial, 1) for trial in range(YEARS)), 2)
    delta_v, passes = np.mean([each["delta_v"] for each in flown]), np.mean([each.counters[7] for each in flown])
    peer_passes = peer.passes / len(spent)
    print(f"heyoka: {1e3 * peer_time / YEARS:.0f} ms a year, {np.mean(spent) * m_s:.2f} m/s, {peer_passes:.0f} passes")
    print(f"crossing: {1e3 * time / YEARS:.0f} ms a year, {delta_v * m_s:.2f} m/s, {passes:.0f} passes")
    print(f"crossing is {peer_time / time:.2f} times as fast")


if __name__ == "__main__":
    outputs()
    crossing()
