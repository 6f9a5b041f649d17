"""The whole story of one trial."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.ground.mission.schedule import Schedule
from midcourse.sim.trials.outcomes import CAUSES, PROPELLANT, QUANTITIES, Outcomes
from midcourse.sim.trials.simulator import Records, Scripts, Simulator
from midcourse.sim.trials.slots import Driver


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """One trial, in model units, with a row for each call of the flight module and for each sample between them.

    A row shows its tick after any burn. What is not known or not measured there is NaN. In `truth`, `estimate` and
    `sigmas`, the model's own states are followed by any mass, and by how far each uncertain quantity is from its
    nominal value.
    """

    law: str
    seed: int
    trial: int
    outcome: str  # "arrived", or why it failed: "too_far", "too_near", "not_integrable", "no_event" or "no_value"
    squared_miss: float  # these four are NaN if it failed
    position_miss: float
    velocity_miss: float
    delta_v: float
    propellant: float | None = None  # with an engine; NaN too if it failed
    outputs: Mapping[str, float]  # each in its own unit; NaN too if it failed
    duration: float  # until it ended, or failed
    ticks: Ticks
    times: Vector
    called: Ticks  # 1 where the flight module ran
    statuses: Ticks
    state_names: tuple[str, ...]
    truth: Matrix
    estimate: Matrix
    sigmas: Matrix  # of the estimate, by the filter's own covariance
    commands: Matrix
    fixes: Matrix
    readings: Matrix
    reading_names: tuple[str, ...]
    ages: Matrix  # of the fix and then of each reading; a measurement is in the row of the tick on which it arrived
    delivered: Matrix  # what the accelerometer said of the last burn
    violates: str | None = None  # the requirement, if this is one of the likeliest flights to do so; `trial` ranks them
    drivers: tuple[Driver, ...] | None = None  # of that violation


def even_samples(schedule: Schedule, count: int) -> Ticks:
    """That many ticks, spread over the flight from its first to its last."""
    return np.unique(np.rint(np.linspace(0, schedule.final, count)).astype(np.int64))


def trial_records(
    simulator: Simulator, seed: int, trial: int, samples: int = 0, scripts: Scripts | None = None
) -> tuple[Outcomes, Records]:
    """One record for each tick with a call or a sample, and for the last tick even if it is idle."""
    schedule = simulator.plan.schedule
    ticks = np.append(even_samples(schedule, samples), schedule.final)
    outcomes, (records,) = simulator.record(seed, trial, 1, ticks, calls=True, scripts=scripts)
    return outcomes, records[np.unique(records["tick"], return_index=True)[1]]  # a call comes before a sample


def trial_history(
    simulator: Simulator, seed: int, trial: int, samples: int = 0, scripts: Scripts | None = None
) -> History:
    """The trial as its campaign flew it, with that many samples besides the calls. Sampling changes no bit of it."""
    plan = simulator.plan
    outcomes, records = trial_records(simulator, seed, trial, samples, scripts)
    given, timing, arrived = records["input"], records["timing"], outcomes.arrived[0]
    ages = np.column_stack([timing["fix_age"], timing["reading_age"]])
    measured = np.column_stack([given["has_fix"], given["has_reading"]])
    quantities = QUANTITIES if plan.truth.engine is None else (*QUANTITIES, PROPELLANT)
    return History(
        law=plan.table.labels["law"],
        seed=seed,
        trial=trial,
        outcome=CAUSES[int(outcomes["cause"][0])],
        **{name: float(outcomes[name][0]) if arrived else np.nan for name in quantities},
        outputs={name: float(values[0]) for name, values in plan.watch.reported(outcomes).items()},
        duration=float(outcomes["duration"][0]),
        ticks=records["tick"].astype(np.int64),
        times=records["tick"] * plan.schedule.tick,
        called=records["is_call"].astype(np.int64),
        statuses=records["status"].astype(np.int64),
        state_names=plan.truth.layout.states,
        truth=records["truth"],
        estimate=records["estimate"],
        sigmas=records["sigmas"],
        commands=records["control"],
        fixes=np.where(given["has_fix"][:, None], given["fix"], np.nan),
        readings=np.where(given["has_reading"], given["reading"], np.nan)[:, : len(plan.sensors)],
        reading_names=plan.sensors.names,
        ages=np.where(measured, ages, np.nan)[:, : 1 + len(plan.sensors)],
        delivered=np.where(timing["has_delivered"][:, None], timing["delivered"], np.nan),
        violates=None,
        drivers=None,
    )
