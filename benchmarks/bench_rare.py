"""Trials and time for a rare rate to 10 %, beside plain sampling and OpenTURNS's subset sampling of the same C."""

import sys
import time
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
REPEATS = (
    int(sys.argv[1]) if len(sys.argv) > 1 else 8
)  # of each method, whose scatter about the exact rate is its error
OWN_TRIALS, PEER_LEVEL = 400_000, 4000


def walk(steps: int) -> midcourse.Scenario:
    """A random walk in a plane, whose squared miss has the chi-square distribution."""
    changes: dict[str, Any] = {"reference.duration": steps, "errors": {"process": 1}, "output": None}
    changes["schedule"] = {"tick": 1, "navigation": {"first": 1, "every": 1}, "burns": []}
    changes["requirements.squared_miss"] = {"below": steps * chi2.isf(RATE, 2), "probability": 1 - 100 * RATE}
    scenario: midcourse.Scenario = still(changes)
    return scenario


def ours(scenario: midcourse.Scenario, seed: int) -> tuple[float, int, float]:
    result = midcourse.run(scenario, trials=1, seed=seed, jobs=1, rare=True, rare_trials=OWN_TRIALS)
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


def compare(steps: int) -> None:
    scenario = walk(steps)
    plan = trial_plan(design_one(scenario, None))
    simulator, bounds = Simulator(plan), scenario.requirements.bounds({})["squared_miss"]
    target = Target(plan, slots_of(plan), "squared_miss", bounds, 0)
    with one_core():
        runs = {
            "midcourse": np.array([ours(scenario, seed) for seed in range(REPEATS)]),
            "OpenTURNS": np.array([peer(target, simulator, seed) for seed in range(3 * REPEATS)]),
        }
    print(f"A walk of {2 * steps} random numbers, to {ERROR:.0%} at a rate of {RATE:g}")
    needs = {}
    for name, (rates, trials, seconds) in ((name, each.T) for name, each in runs.items()):
        scale = np.mean((rates / RATE - 1) ** 2) / ERROR**2
        needs[name] = scale * np.array([trials.mean(), seconds.mean()])
        each = f"{trials.mean():.0f} trials and {1e6 * seconds.sum() / trials.sum():.1f} µs a trial"
        print(f"  {name}: {len(rates)} runs of {each}, with {rates.mean() / RATE:.2f} of the rate on average")
    plain_trials = 1 / (RATE * ERROR**2)
    needs["plain"] = plain_trials * np.array([1, best_time(lambda: simulator.fly(0, 0, 20_000)) / 20_000])
    for name, need in needs.items():
        ratios = need / needs["midcourse"]
        print(f"  {name}: {need[0]:.3g} trials and {need[1]:.3g} s: {ratios[0]:.3g} and {ratios[1]:.3g} times ours")


if __name__ == "__main__":
    compare(5)
    compare(200)
