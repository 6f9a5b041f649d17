"""Trials of `nrho` with uncertain quantities, against trials of the same law without them, on one core."""

from bench_trials import time_of_trial

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.sim.trials.simulator import Simulator

PUSH = {"of": "acceleration", "sigma": "1e-8 m/s^2"}
WORLDS = {
    "three constants, a push on each axis": {"push": PUSH},
    "three constants: mu, a push and the thrust scale": {
        "mu": {"sigma": "0.1 ppm"},
        "push": PUSH | {"sigma": ["1e-8 m/s^2", 0, 0]},
        "thrust_scale": {"sigma": "1 %"},
    },
    "thirty constants": {f"push_{number}": PUSH | {"sigma": "3e-9 m/s^2"} for number in range(10)},
    "three Gauss-Markov processes": {"push": PUSH | {"time_constant": "1 day"}},
}


def compare(law, trials):
    plain = trial_plan(design_one("nrho", law))
    for name, uncertain in WORLDS.items():
        plan = trial_plan(design_one(midcourse.load("nrho", {"uncertain": uncertain}), law))
        mapped = 1 - Simulator(plan).fly(0, 0, 256)["integrated"].mean()
        usual, time = time_of_trial(plain, trials)[0], time_of_trial(plan, trials if mapped else trials // 16)[0]
        print(f"{law}, {name}: {1e6 * time:.4g} µs, {time / usual:.3g} times {1e6 * usual:.3g} µs; maps {mapped:.0%}")


if __name__ == "__main__":
    compare("robust", 2**18)
    compare("filtered", 2**14)
