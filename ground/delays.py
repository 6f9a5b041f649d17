"""When measurements reach the flight module, and what the designs leave out because of it."""

from typing import NamedTuple

import numpy as np

from midcourse.flight.table import LAST_TICK
from midcourse.ground.mission import Mission


class Delay(NamedTuple):
    """In ticks, from a measurement to its arrival: the latency, and then up to `jitter` more, all equally likely."""

    latency: int
    jitter: int


def device_delays(mission: Mission) -> list[Delay]:
    """Of the fix, and then of each sensor."""
    scenario, schedule = mission.scenario, mission.schedule
    devices = scenario.errors.navigation, *scenario.sensors.values()
    return [Delay(schedule.ticks_for(device.latency), schedule.ticks_for(device.jitter)) for device in devices]


def longest_delay(mission: Mission, filtered: bool) -> int:
    """The most ticks that a law waits for a measurement. Sensors count only where there is a filter to use them."""
    delays = device_delays(mission)
    return min(max(map(sum, delays if filtered else delays[:1])), LAST_TICK)


def delay_warnings(mission: Mission, name: str, filtered: bool) -> list[str]:
    """A warning if any command has to do without a measurement that the design counts on."""
    schedule, delays = mission.schedule, device_delays(mission)
    taken = [schedule.fixes, *(schedule.readings if filtered else ())]
    waits = [max(sum(delay), schedule.cutoff) for delay in delays]
    if schedule.burns is None:
        affected = "the commands" if any(len(ticks) and wait for ticks, wait in zip(taken, waits, strict=False)) else ""
    else:
        lacking = np.zeros(len(schedule.burns), dtype=bool)
        for ticks, wait in zip(taken, waits, strict=False):
            by_the_burn = np.searchsorted(ticks, schedule.burns, side="right")
            lacking |= np.searchsorted(ticks, schedule.burns - wait, side="right") < by_the_burn
        affected = f"{lacking.sum()} of the {len(lacking)} burns" if lacking.any() else ""
    if not affected:
        return []
    return [
        f"law.{name}: a latency or schedule.cutoff keeps the latest measurements from {affected}. The design and the "
        "linear prediction assume that they are there, so judge this law by its trials."
    ]
