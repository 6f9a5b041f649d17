"""When measurements reach the flight module, and what the designs leave out because of it."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from midcourse.flight.arrays import Ticks
from midcourse.flight.table import LAST_TICK
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.schedule import Schedule


class Delay(NamedTuple):
    """In ticks, from a measurement to its arrival: the latency, and then up to `jitter` more, all equally likely."""

    latency: int
    jitter: int


def device_delays(mission: Mission, *, filtered: bool) -> list[Delay]:
    """Of the fix, and then of each sensor. With no filter to use the sensors, theirs count as none."""
    setup, schedule = mission.setup, mission.schedule
    fix = setup.errors.navigation
    times = [(fix.latency, fix.jitter), *((sensor.latency, sensor.jitter) for sensor in setup.sensors.values())]
    delays = [Delay(schedule.ticks_for(latency), schedule.ticks_for(jitter)) for latency, jitter in times]
    return delays if filtered else [delays[0], *[Delay(0, 0)] * len(setup.sensors)]


def longest_delay(mission: Mission, filtered: bool) -> int:
    """The most ticks that a law waits for a measurement."""
    return min(max(map(sum, device_delays(mission, filtered=filtered))), LAST_TICK)


def delay_warnings(mission: Mission, name: str, filtered: bool) -> list[str]:
    """What the design, its linear prediction and the filter do not cover of the delays."""
    schedule = mission.schedule
    taken = [schedule.fixes, *(ticks if filtered else ticks[:0] for ticks in schedule.readings)]
    devices = list(zip(taken, device_delays(mission, filtered=filtered), strict=True))
    warnings = []
    first_estimate = [] if mission.setup.errors.knowledge is None else [(np.zeros(1, np.int64), Delay(0, 0))]
    if affected := _commands_without_news(schedule, devices + first_estimate):
        warnings.append(
            f"law.{name}: a latency or schedule.cutoff keeps the latest measurements from {affected}. The design and "
            "the linear prediction assume that they are there, so judge this law by its trials."
        )
    if any(_can_overtake(*first, *second) for first, second in permutations(devices, 2)):
        warnings.append(
            f"law.{name}: measurements can arrive out of order. The filter is then approximate where there is process "
            "or execution noise, so look at the consistency of its trials."
        )
    return warnings


def _commands_without_news(schedule: Schedule, devices: list[tuple[Ticks, Delay]]) -> str:
    """In words, the commands that may come before a measurement that was taken earlier can be used."""
    if schedule.burns is None:
        return "the commands" if any(len(ticks) and sum(delay) for ticks, delay in devices) else ""
    lacking = np.zeros(len(schedule.burns), dtype=bool)
    for ticks, delay in devices:
        usable = np.searchsorted(ticks, schedule.burns - max(sum(delay), schedule.cutoff), side="right")
        lacking |= usable < np.searchsorted(ticks, schedule.burns, side="right")
    return f"{lacking.sum()} of the {len(lacking)} burns" if lacking.any() else ""


def _can_overtake(ticks: Ticks, delay: Delay, slower_ticks: Ticks, slower: Delay) -> bool:
    """Whether one device's measurement can arrive before one that the slower device took earlier."""
    earlier = np.searchsorted(slower_ticks, ticks)
    last_arrivals = slower_ticks[earlier[earlier > 0] - 1] + sum(slower)
    return bool((ticks[earlier > 0] + delay.latency < last_arrivals).any())
