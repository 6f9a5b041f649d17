"""Closed-loop trials of `nrho` on one core, beside heyoka's batch mode at the same accuracy; and a filter step."""

import shutil
from functools import partial

import heyoka_loop
import numpy as np
from filterpy.kalman import KalmanFilter
from timing import best_time

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.c_kernels import build
from midcourse.flight.code import HOST_FLAGS
from midcourse.flight.export.toolchain import has_arm_tools
from midcourse.ground.evaluators.filter_steps import STATE_TOLERANCE
from midcourse.sim.campaigns.campaign import Campaign, centres_of, fly_here, total
from midcourse.sim.processor.board import EMULATOR, running_board
from midcourse.sim.trials.c_plan import Stepper
from midcourse.sim.trials.simulator import Simulator


def time_of_trial(plan, trials):
    """With the statistics, as `run` does it."""
    campaign = Campaign({"law": plan}, trials, 0, {}, {"law": centres_of(plan, dict.fromkeys(plan.watch.names, 0.0))})
    miss = total(fly_here(campaign, 1)).laws["law"].distributions["squared_miss"].average.mean
    return best_time(lambda: total(fly_here(campaign, 1))) / trials, miss


def worst_error(plan, coast):
    """Over every stretch, from where 256 trials start it, against heyoka at full precision."""
    exact, ticks = heyoka_loop.three_body_integrator(plan.truth.values[0], 1e-18, False), plan.schedule.events()
    states = np.array([each["truth"] for each in Simulator(plan).record(1, 0, 256, ticks)[1]])
    spans = enumerate(zip(ticks * plan.schedule.tick, ticks[1:] * plan.schedule.tick, strict=False))
    return max(
        np.abs(coast(index, states[:, index], *span) - heyoka_loop.coast(exact, states[:, index], *span)).max()
        for index, span in spans
    )


def trials():
    plan = trial_plan(design_one("nrho", "robust"))
    integrated, simulator = trial_plan(design_one("nrho", "robust"), integrate=True), Simulator(plan)

    def by_map(index, states, *_):
        flow = plan.maps[index]
        return np.prod((states - flow.centre)[:, None] ** flow.exponents, axis=2) @ flow.coefficients

    def by_steps(index, *arguments):
        return simulator.coast(*arguments, steps=integrated.steps[index])["state"]

    errors = worst_error(plan, by_map), worst_error(plan, by_steps)
    for tolerance in 10.0 ** np.arange(-9, -17, -1):  # the loosest that is as accurate as the worse of ours
        peer = heyoka_loop.three_body_integrator(plan.truth.values[0], tolerance, False)
        if (
            peer_error := worst_error(plan, lambda _, *arguments, peer=peer: heyoka_loop.coast(peer, *arguments))
        ) <= max(errors):
            break
    peer_time = best_time(lambda: heyoka_loop.fly(plan, peer, 16_384)) / 16_384
    miss = heyoka_loop.fly(plan, peer, 16_384).mean()
    print(f"heyoka at {tolerance:.0e}: {1e6 * peer_time:.2f} µs a trial, error {peer_error:.1e}, miss {miss:.3g}")
    for name, each, count, error in (
        ("flow maps", plan, 2**20, errors[0]),
        ("integrator", integrated, 2**16, errors[1]),
    ):
        time, miss = time_of_trial(each, count)
        print(f"{name}: {1e6 * time:.2f} µs, error {error:.1e}, miss {miss:.3g}: {peer_time / time:.1f} times heyoka")

    filtered = trial_plan(design_one("nrho", "filtered"))
    variational = heyoka_loop.three_body_integrator(plan.truth.values[0], STATE_TOLERANCE, True)
    peer_time = best_time(lambda: heyoka_loop.fly(filtered, peer, 4096, variational)) / 4096
    miss = heyoka_loop.fly(filtered, peer, 4096, variational).mean()
    print(f"heyoka with a filter: {1e6 * peer_time:.1f} µs, miss {miss:.3g}")
    for name, changes, count in (
        ("extended filter", {}, 2**17),
        ("kalman filter", {"filter": "kalman"}, 2**17),
        ("extended filter with no maps of its own", {"filter_map_bytes": 0}, 2**12),
    ):
        time, miss = time_of_trial(filtered_plan(changes), count)
        print(f"{name}: {1e6 * time:.1f} µs, miss {miss:.3g}: {peer_time / time:.1f} times heyoka")


def long_flight(turns=5):
    """The whole of `run`, with its three laws' designs, in turns so that a drift in speed falls on both."""

    def run(orbits):
        return midcourse.run(midcourse.load("nrho", {"reference.duration": f"{orbits} period"}), trials=200, jobs=1)

    share = min(law.trials.flow_map_share for law in run(50).laws.values())
    two, fifty = np.min([[best_time(partial(run, orbits), 1) for orbits in (2, 50)] for _ in range(turns)], axis=0)
    print(
        f"200 trials: {fifty:.2f} s over 50 orbits, {two:.2f} s over two: {fifty / two:.1f} times; {share:.0%} by maps"
    )


def filtered_plan(changes):
    scenario = midcourse.load("nrho", {f"law.filtered.{key}": value for key, value in changes.items()})
    return trial_plan(design_one(scenario, "filtered"))


def flight_instructions(plan):
    """On the Cortex-M7, over the whole of one trial, with idle ticks skipped."""
    ffi, lib = plan.table.code.load().ffi, plan.table.code.load().lib
    replies = []

    def step(flight, given, _timing, command, _residuals):
        flight, given, command = (
            ffi.cast(f"mc_{kind} *", ffi.cast("void *", each))
            for kind, each in (("flight", flight), ("input", given), ("command", command))
        )
        replies.append(board.step(ffi.buffer(given)[:]))
        return lib.mc_step(flight, given, command)

    with running_board(plan.table) as board:
        Simulator(plan, Stepper(step, lambda _: replies[-1].idle_ticks, lambda *_: 0)).fly(0, 0, 1)
    return sum(reply.instructions for reply in replies)


def filter_on_board():
    if not (has_arm_tools() and shutil.which(EMULATOR)):
        print("The Cortex-M7's instructions need the Arm cross-compiler and QEMU.")
        return
    mapped, integrated = (flight_instructions(filtered_plan(each)) for each in ({}, {"filter_map_bytes": 0}))
    print(f"Cortex-M7: {mapped:,} instructions, and {integrated:,} with no maps: {integrated / mapped:.1f} times fewer")


_STEPPER = """#include "midcourse.h"
double run(const void *table, size_t size, uint32_t steps, uint32_t repeats) {
    mc_flight start, flight;
    mc_command command;
    double innovation = 0.0;
    mc_init(&start, table, size);
    for (uint32_t repeat = 0; repeat < repeats; repeat++) {
        flight = start;
        for (mc_input input = {1, 1, {0}, {1.0}, {0.0}}; input.tick <= steps; input.tick++) {
            mc_step(&flight, &input, &command);
            innovation += command.innovation;
        }
    }
    return innovation / repeats;
}"""


def filter_step(steps=1000):
    """A prediction and a six-component update of a free particle, called from C as flight software would."""
    states = ["x", "y", "z", "vx", "vy", "vz"]
    tables = {
        "model": {
            "type": "custom",
            "states": states,
            "controls": ["a", "b", "c"],
            "rates": [*states[3:], "a", "b", "c"],
        },
        "reference": {"type": "coast", "state": [0] * 6, "duration": steps + 1},
        "schedule": {"tick": 1, "navigation": {"first": 1, "every": 1}, "burns": []},
        "errors": {"initial": 1, "navigation": 0.1, "process": 0.01},
        "law": {"law": {"type": "open_loop", "filter": "extended"}},
    }
    table = midcourse.design(tables).laws["law"].table
    library = build.load_library(
        table.code.files() | {"run.c": _STEPPER},
        "double run(void *, size_t, uint32_t, uint32_t);",
        HOST_FLAGS,
    )
    content = library.ffi.new("double[]", len(table.content) // 8 + 1)
    library.ffi.memmove(content, table.content, len(table.content))

    def peer_run():
        peer, fix, innovation = KalmanFilter(6, 6), np.eye(6)[0], []
        peer.F, peer.H, peer.R = np.eye(6) + np.eye(6, k=3), np.eye(6), 0.01 * np.eye(6)
        peer.Q = 1e-4 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(3))
        for _ in range(steps):
            peer.predict()
            peer.update(fix)
            innovation.append((peer.y, peer.SI))
        return innovation

    ours = best_time(lambda: library.lib.run(content, len(table.content), steps, 200)) / (200 * steps)
    theirs = best_time(peer_run) / steps
    sums = (
        library.lib.run(content, len(table.content), steps, 1),
        sum((y.T @ inverse @ y).item() for y, inverse in peer_run()),
    )
    print(f"filter step: {1e6 * ours:.2f} µs against FilterPy's {1e6 * theirs:.1f} µs: {theirs / ours:.0f} times")
    print("  their sums of normalised innovations are {:.9g} and {:.9g}".format(*sums))


if __name__ == "__main__":
    trials()
    long_flight()
    filter_on_board()
    filter_step()
