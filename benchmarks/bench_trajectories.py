"""Reading long OEMs beside the `oem` package, and trials under the ephemeris model beside heyoka.

Give a scenario's path, such as one on the Artemis II file, to fly that in place of the `lunar-flyby` example.
"""

import sys
import tempfile
import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import heyoka
import numpy as np
from astropy.utils import iers
from numpy.polynomial import chebyshev
from oem import OrbitEphemerisMessage
from timing import best_time

from midcourse.api.designing import design_one, trial_plan
from midcourse.api.loading import load
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.inputs.units import Units
from midcourse.ground.mission.mission import build_reference
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.chebyshev import interpolate_series
from midcourse.ground.trajectories.epochs import Epoch
from midcourse.ground.trajectories.frames import Frame
from midcourse.ground.trajectories.reading import read_trajectory
from midcourse.ground.trajectories.writing import Leg, oem_text
from midcourse.sim.trials.simulator import Simulator

TRIALS = 4096
NAMES = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


def long_files(count: int) -> dict[str, str]:
    leg = Leg(60.0 * np.arange(count), np.random.default_rng(0).normal(size=(count, 6)))
    text = oem_text([leg], Frame(399, Epoch(9000, 0.0, "TDB")), Units(1e6, 1.0), "probe")
    head, rows = text.split("META_START\n")[1].split("META_STOP\n\n")

    def tags(pairs: Any) -> str:
        return "".join(f"<{key}>{value}</{key}>\n" for key, value in pairs)

    states = tags(("stateVector", tags(zip(NAMES, row.split(), strict=True))) for row in rows.splitlines())
    segment = tags([("metadata", tags(line.split(" = ") for line in head.splitlines())), ("data", states)])
    header = tags([("header", tags([("CREATION_DATE", "2026-01-01T00:00:00"), ("ORIGINATOR", "midcourse")]))])
    xml = f'<?xml version="1.0"?>\n<oem id="CCSDS_OEM_VERS" version="2.0">{header}<body><segment>{segment}'
    return {"text": text, "XML": xml + "</segment></body></oem>"}


def compare_reading() -> None:
    iers.conf.auto_download = False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.oem"
        for count in (25_000, 100_000, 400_000):
            for form, text in long_files(count).items():
                path.write_text(text)
                ours = best_time(partial(read_trajectory, path), 2)
                tracemalloc.start()
                read_trajectory(path)
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                line = f"{count:7} states as {form:4}: {ours:5.2f} s; {ours / count * 1e6:4.1f} µs and "
                line += f"{peak / count:4.0f} bytes a state"
                if count == 100_000:
                    theirs = best_time(partial(OrbitEphemerisMessage.open, path), 1)
                    line += f"; {theirs / ours:.1f} times as fast as oem"
                print(line)


def heyoka_system(model: Model, duration: float) -> list[tuple[Any, Any]]:
    """The forces of a model that has each body's position as one polynomial over `duration`."""
    assert model.varying is not None
    state = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    position, value = np.array(state[:3]), {name: constant.value for name, constant in model.constants.items()}
    (fitted,) = model.varying.coefficients
    place = 2 / duration * heyoka.time - 1
    columns = []
    for coefficients in fitted.T:
        total = heyoka.expression(0.0)
        for coefficient in chebyshev.cheb2poly(coefficients)[::-1]:
            total = total * place + coefficient
        columns.append(total)

    def pull(gm: float, offset: Any) -> Any:
        return offset * (-gm * heyoka.sum([part**2 for part in offset]) ** -1.5)

    centre, *others = (gm for name, gm in value.items() if name.startswith("gm_"))
    acceleration = pull(centre, position)
    for gm, body in zip(others, np.reshape(columns, (-1, 3)), strict=True):
        acceleration = acceleration + pull(gm, position - body) + pull(gm, body)
    if "j2" in value:
        pole = np.array([value[f"pole_{axis}"] for axis in "xyz"])
        square, height = heyoka.sum([part**2 for part in position]), position @ pole
        size = 1.5 * centre * value["j2"] * value["radius"] ** 2 * square**-2.5
        acceleration = acceleration + position * (size * (5 * height**2 / square - 1)) - pole * (2 * size * height)
    return list(zip(state, [*state[3:], *acceleration], strict=True))


def heyoka_coasts(integrator: Any, times: Vector, starts: Stack) -> Matrix:
    """Flies every coast from the state in `starts` (trial, coast, component), and returns the last ends."""
    lanes, ends = integrator.batch_size, np.empty((len(starts), 6))
    state, spans = integrator.state, list(pairwise(times.tolist()))
    for first in range(0, len(starts), lanes):
        for index, (start, end) in enumerate(spans):
            state[:] = starts[first : first + lanes, index].T
            integrator.set_time(start)
            integrator.propagate_until(end)
        ends[first : first + lanes] = state.T
    return ends


def compare_trials(source: str) -> None:
    """heyoka flies only the coasts of our trials. It pays nothing for guidance, noise or calls from Python."""
    design = design_one(load(source, {"truth": None, "model.solar_pressure": None}), "robust")
    mission, schedule = design.mission, design.mission.schedule
    varying, plan = mission.truth.varying, trial_plan(design, integrate=True)
    whole = interpolate_series(varying, np.array([0.0, schedule.duration]), varying.coefficients.shape[1] - 1)
    truth = replace(mission.truth, varying=whole)  # one piece, so that heyoka need not stop at a join
    simulator, ticks = Simulator(replace(plan, truth=truth)), np.union1d([0, schedule.final], schedule.burns)
    states = np.array([records["truth"] for records in simulator.record(0, 0, TRIALS, ticks)[1]])
    system, lanes = heyoka_system(truth, schedule.duration), heyoka.recommended_simd_size()

    def flier(tolerance: float) -> Any:
        integrator = heyoka.taylor_adaptive_batch(system, np.ones((6, lanes)), tol=tolerance, fast_math=True)
        return partial(heyoka_coasts, integrator, ticks * schedule.tick, states)

    exact = flier(1e-15)()
    our_error = np.linalg.norm((states[:, -1] - exact)[:, :3], axis=1).max()
    for tolerance in 10.0 ** -np.arange(6, 15):
        fly = flier(tolerance)
        if (their_error := np.linalg.norm((fly() - exact)[:, :3], axis=1).max()) <= our_error:
            break
    calls = best_time(partial(heyoka_coasts, fly.args[0], np.zeros(len(ticks)), states))
    theirs, metres = (best_time(fly) - calls) / TRIALS, mission.layout.units.length_m
    print(f"heyoka, {lanes} lanes, coasts alone: {theirs * 1e6:.1f} µs a trial, error {their_error * metres:.1e} m")
    for name, each in (("integrated", simulator), ("with flow maps", Simulator(trial_plan(design)))):
        ours = best_time(partial(each.fly, 0, 0, 4 * TRIALS)) / (4 * TRIALS)
        error = f", error {our_error * metres:.1e} m" if each is simulator else ""
        print(f"midcourse, {name}: {ours * 1e6:.1f} µs a trial{error}; {theirs / ours:.1f} times as fast as heyoka")


def carry_gateway() -> None:
    """The cost of a reference in the ephemeris should grow in proportion to its length."""
    scenarios = [load("gateway-year", {"reference.duration": f"{periods} period"}) for periods in (1, 14, 56)]
    _, quarter, year = (best_time(partial(build_reference, each), 1) for each in scenarios)  # the first compiles
    print(f"Gateway's orbit in the ephemeris: {year:.1f} s for a year, or {year / quarter:.1f} times a quarter's")


if __name__ == "__main__":
    compare_trials(sys.argv[1] if len(sys.argv) > 1 else "lunar-flyby")
    compare_reading()
    carry_gateway()
