"""Flies the missions of docs/gallery.md, draws their pictures into a folder, and prints the figures that it quotes."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import midcourse
from midcourse.api.results import PerTrial
from midcourse.commands.printing import print_result
from midcourse.flight.arrays import Matrix, Vector
from midcourse.sim.trials.history import trial_history
from midcourse.sim.trials.simulator import Simulator

PATHS, SAMPLES = 8, 4000
MOON, MOON_SPEED, AU, SUN_SPEED = 384_400.0, 384_400e3 / 375_190.26, 149_597_870.7, 29_784.7  # km, and m/s


@dataclass(frozen=True)
class Picture:
    """Some trials' paths, beside the histogram of one figure."""

    axes: tuple[str, str]
    path: Callable[[Vector, Matrix], tuple[Vector, Vector]]  # of the times and the states
    figure: str
    values: Callable[[PerTrial], Vector]


def plane(across: int, up: int, scale: float = 1.0) -> Callable[[Vector, Matrix], tuple[Vector, Vector]]:
    return lambda _, states: (scale * states[:, across], scale * states[:, up])


PICTURES = {
    "gateway-year": Picture(
        ("ICRF x from the Moon, km", "z, km"), plane(0, 2, MOON), "Delta-v, m/s", lambda it: MOON_SPEED * it.delta_v
    ),
    "free-return": Picture(
        ("ICRF x, km", "y, km"), plane(0, 1, MOON), "Entry angle, deg", lambda it: it.outputs["entry_angle"]
    ),
    "mars-cruise": Picture(("ICRF x, au", "y, au"), plane(0, 1), "B·R, km", lambda it: it.outputs["b_r"]),
    "station-approach": Picture(
        ("Along-track, m", "Radial, m"), plane(1, 0), "Least clearance, m", lambda it: it.outputs["clearance"]
    ),
    "guided-landing": Picture(("Downrange, m", "Height, m"), plane(2, 0), "Propellant, kg", lambda it: it.propellant),
    "mars-missed-thrust": Picture(
        ("x, au", "y, au"), plane(0, 1), "log₁₀ of the miss in km", lambda it: np.log10(AU * it.position_miss)
    ),
    "slew": Picture(
        ("Time, s", "Rate about x, deg/s"),
        lambda times, states: (times, np.degrees(states[:, 4])),
        "Pointing error, arcsec",
        lambda it: it.outputs["pointing"],
    ),
    "aerocapture": Picture(
        ("Speed, km/s", "Height, km"),
        lambda _, states: (np.hypot(*states[:, 2:4].T), np.hypot(*states[:, :2].T) - 3396.2),
        "Apoapsis height, km",
        lambda it: it.outputs["apoapsis_height"],
    ),
    "webb-decade": Picture(
        ("Rotating y, km", "z, km"), plane(1, 2, AU), "Delta-v a year, m/s", lambda it: SUN_SPEED * it.delta_v / 10
    ),
}


def draw(name: str, picture: Picture, folder: Path) -> None:
    started = time.perf_counter()
    result = midcourse.run(name, per_trial=True)
    print_result(result)
    print(*result.warnings, f"It took {time.perf_counter() - started:.0f} s.\n", sep="\n")
    law = list(result.laws.values())[-1]
    assert law._plan and law.per_trial
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 2.9), layout="constrained")
    simulator = Simulator(law._plan)
    for trial in range(PATHS):
        history = trial_history(simulator, 0, trial, SAMPLES)
        left.plot(*picture.path(history.times, history.truth), linewidth=0.6, color="C0")
    left.set(xlabel=picture.axes[0], ylabel=picture.axes[1])
    left.locator_params(nbins=5)
    right.hist(picture.values(law.per_trial), bins=30)
    right.set(xlabel=picture.figure, ylabel="Trials")
    figure.savefig(folder / f"{name}.png", dpi=80, metadata={"Software": None})


if __name__ == "__main__":
    for chosen in sys.argv[2:] or PICTURES:
        draw(chosen, PICTURES[chosen], Path(sys.argv[1]))
