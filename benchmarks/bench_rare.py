"""Trials and time for a rare rate to a given error, beside plain sampling and OpenTURNS on the same C."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot
from scipy.stats import chi2
from timing import best_time, one_core

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.sim.rare.target import Target
from midcourse.sim.trials.simulator import Simulator
from midcourse.sim.trials.slots import slots_of

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from assurance import still  # type: ignore[import-not-found]

RATE, ERROR = 1e-9, 0.1
PEER_LEVEL = 4000  # trials


def walk(steps: int) -> midcourse.Scenario:
    """A random walk in a plane, whose squared miss has the chi-square distribution."""
    changes: dict[str, Any] = {"reference.duration": steps, "errors": {"process": 1}, "output": None}
    changes["schedule"] = {"tick": 1, "navigation": {"first": 1, "every": 1}, "burns": []}
    changes["requirements.squared_miss"] = {"below": steps * chi2.isf(RATE, 2), "probability": 1 - 100 * RATE}
    scenario: midcourse.Scenario = still(changes)
    return scenario


def ours(scenario: midcourse.Scenario, seed: int) -> tuple[float, int, float]:
    result = midcourse.run(scenario, trials=1, seed=seed, jobs=1, rare=True)
    judgement = (result.laws["law"].requirements or {})["squared_miss"]
    return judgement.rate or np.nan, judgement.trials_flown or 0, result.timing["trials_s"]


def peer(target: Target, simulator: Simulator, seed: int) -> tuple[float, int, float]:
    """It is handed whole blocks of our own steered trials, so that only the methods differ."""
    flights, started = target.flights(simulator), time.perf_counter()
    ot.RandomGenerator.SetSeed(seed)
    excess = ot.PythonFunction(flights.size, 1, func_sample=lambda x: flights.excess(np.array(x, np.float32))[:, None])
    output = ot.CompositeRandomVector(excess, ot.RandomVector(ot.Normal(flights.size)))
    sampling = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), 0.0))
    sampling.setBlockSize(PEER_LEVEL // 10)
    sampling.setMaximumOuterSampling(10)
    sampling.run()
    return sampling.getResult().getProbabilityEstimate(), flights.flown, time.perf_counter() - started


def measured(method: Callable[[int], tuple[float, int, float]], repeats: int) -> tuple[float, float, float]:
    """The error of one run, as the scatter about the exact rate; and its trials and seconds."""
    rates, trials, seconds = np.array([method(seed) for seed in range(repeats)]).T
    return float(np.sqrt(np.mean((rates / RATE - 1) ** 2))), trials.mean(), np.median(seconds)


def compare(steps: int, repeats: int) -> None:
    scenario = walk(steps)
    plan = trial_plan(design_one(scenario, None))
    simulator, bounds = Simulator(plan), scenario.requirements.bounds({})["squared_miss"]
    target = Target(plan, slots_of(plan), "squared_miss", bounds, 0)
    with one_core():
        error, trials, seconds = measured(partial(ours, scenario), repeats)
        peers = {"OpenTURNS": measured(partial(peer, target, simulator), repeats)}
    plain_trials = 1 / RATE
    peers["plain sampling"] = 1.0, plain_trials, plain_trials * best_time(lambda: simulator.fly(0, 0, 20_000)) / 20_000
    print(f"A walk of {2 * steps} random numbers, at a rate of {RATE:g}, over {repeats} runs")
    print("  OpenTURNS: an error of {:.0%} in {:.0f} trials and {:.3g} s".format(*peers["OpenTURNS"]))
    print(f"  --rare: an error of {error:.1%} in {trials:.0f} trials and {seconds:.3g} s")
    for name, (its_error, its_trials, its_seconds) in peers.items():
        for aim in (error, ERROR):  # an error falls as the root of the work
            needs = (its_error / aim) ** 2 * np.array([its_trials / trials, its_seconds / seconds])
            print(f"  For {aim:.1%}, {name} needs {needs[0]:.3g} times our trials and {needs[1]:.3g} times our time")


if __name__ == "__main__":
    compare(5, 60)
    compare(200, 10)
