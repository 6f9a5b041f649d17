"""The handle on the C simulator: it flies a plan's trials through the C flight module."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Ticks
from midcourse.flight.handle import Flight
from midcourse.sim.kernel import load_kernel
from midcourse.sim.outcomes import COUNTERS, FIELDS, Outcomes
from midcourse.sim.plan import TrialPlan

RANDOM_SOURCES = (  # in the order of sim.h
    *("initial", "navigation", "process", "execution", "sensor_noise"),
    *("missed_burn", "lost_measurement", "outlier", "thrust_scale"),
)
_POLL_S = 0.1

Records = NDArray[np.void]  # of sim_record


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Stepper:
    """A stand-in for `mc_step` and `mc_idle_ticks`, such as the same code on another processor."""

    step: Callable[[Any, Any, Any], int]  # takes cffi pointers: the host's own flight, an mc_input and an mc_command
    idle_ticks: Callable[[Any], int]


class Simulator:
    """One plan, compiled and ready. A trial depends only on the plan, the seed and its index."""

    def __init__(self, plan: TrialPlan, stepper: Stepper | None = None) -> None:
        self.plan = plan
        self._kernel = load_kernel(plan)
        self._flight = Flight(plan.table)
        self._kept: list[object] = []  # what the C plan points into
        self._c_plan = self._kernel.ffi.new("sim_plan *", self._plan_fields(stepper))

    def fly(
        self, seed: int, first: int, count: int, jobs: int = 1, progress: Callable[[int], None] | None = None
    ) -> Outcomes:
        """The trials from `first` on. `progress` is told now and then how many of them are done."""
        return self._run({"seed": seed, "first": first}, count, jobs, progress)

    def record(
        self,
        seed: int,
        first: int,
        count: int,
        samples: ArrayLike = (),
        *,
        calls: bool = False,
        scripts: Mapping[str, Matrix] | None = None,
    ) -> tuple[Outcomes, list[Records]]:
        """The same trials with their histories: a record at each tick of `samples`, and one for each flight call.

        `scripts` takes the place of all random numbers: for any of `RANDOM_SOURCES`, a row for each event.
        """
        ffi, kept = self._kernel.ffi, list[object]()
        ticks = np.append(np.unique(np.asarray(samples, dtype=np.int64)), 2**32 - 1)
        room = len(ticks) + calls * (
            self.plan.schedule.final + 1 if self.plan.schedule.continuous else len(self.plan.schedule.events())
        )
        job: dict[str, Any] = {"seed": seed, "first": first}
        if scripts is not None:
            given = (np.atleast_2d(scripts.get(name, np.zeros(0))) for name in RANDOM_SOURCES)
            job["scripts"] = ffi.new("sim_script[]", [(self._pointer(each, kept=kept), *each.shape) for each in given])
        try:  # pages that no record reaches are never touched
            records, used = (
                np.zeros((count, room), self._numpy_type(ffi.typeof("sim_record"))),
                np.zeros(count, np.uint64),
            )
        except MemoryError:
            raise InputError(f"A history of {room} ticks does not fit in memory. Lengthen schedule.tick.") from None
        recorder = (self._pointer(ticks, "uint32_t", kept), calls, room, ffi.from_buffer("sim_record[]", records))
        job["recorder"] = ffi.new("sim_recorder *", (*recorder, ffi.from_buffer("uint64_t[]", used)))
        outcomes = self._run(job, count, 1, None)
        return outcomes, [trial[:length].copy() for trial, length in zip(records, used, strict=True)]

    def coast(self, states: Matrix, start: float, end: float) -> tuple[Matrix, NDArray[np.bool_]]:
        """Where the truth's integrator takes each state with no thrust, and whether it got there without failing."""
        ffi, moved, causes = self._kernel.ffi, np.array(states, dtype=float, order="C"), np.zeros(len(states))
        buffers = (ffi.from_buffer("double[]", each) for each in (moved, causes))
        self._kernel.lib.sim_coast(ffi.addressof(self._c_plan, "truth"), start, end, len(moved), *buffers)
        return moved, causes == 0

    def _run(self, fields: dict[str, Any], count: int, jobs: int, progress: Callable[[int], None] | None) -> Outcomes:
        ffi, lib = self._kernel.ffi, self._kernel.lib
        results, counters = np.empty((len(FIELDS) + len(self.plan.start), count)), np.zeros(len(COUNTERS), np.uint64)
        arrays = {"results": ffi.from_buffer("double[]", results), "counters": ffi.from_buffer("uint64_t[]", counters)}
        chunk = 1 if self.plan.schedule.continuous else min(128, 1 + count // (16 * jobs))
        job = ffi.new("sim_job *", {**fields, **arrays, "count": count, "chunk": chunk})
        with ThreadPoolExecutor(jobs) as pool:  # this thread stays free to show progress and to hear Ctrl-C
            try:
                running = [pool.submit(lib.sim_fly, self._c_plan, job) for _ in range(jobs)]
                while wait(running, _POLL_S).not_done:
                    if progress is not None:
                        progress(job.done)
            finally:
                job.cancelled = True
        if any(each.result() for each in running):
            raise MemoryError
        return Outcomes(first=fields["first"], values=results, counters=counters.astype(np.int64))

    def _pointer(self, values: ArrayLike | None, kind: str = "double", kept: list[object] | None = None) -> Any:
        if values is None:
            return self._kernel.ffi.NULL
        buffer = self._kernel.ffi.from_buffer(f"{kind}[]", np.ascontiguousarray(values, kind.removesuffix("_t")))
        (self._kept if kept is None else kept).append(buffer)
        return buffer

    def _numpy_type(self, kind: Any) -> np.dtype[Any]:
        if kind.kind == "array":
            return np.dtype((self._numpy_type(kind.item), (kind.length,)))
        if kind.kind == "primitive":
            return np.dtype(kind.cname.removesuffix("_t"))
        names, fields = zip(*kind.fields, strict=True)
        formats, offsets = [self._numpy_type(field.type) for field in fields], [field.offset for field in fields]
        return np.dtype(
            {"names": names, "formats": formats, "offsets": offsets, "itemsize": self._kernel.ffi.sizeof(kind)}
        )

    def _plan_fields(self, stepper: Stepper | None) -> dict[str, Any]:
        plan, layout = self.plan, self.plan.truth.layout
        states, events = np.arange(len(plan.start)), self._events()
        widest = max(
            (each.exponents for each in plan.maps if each), key=len, default=np.zeros((1, len(states)), np.int64)
        )
        parents, variables = _monomial_tree(widest)
        return {
            "flight": self._flight_fields(stepper),
            "truth": {
                "constants": self._pointer(plan.truth.values),
                "varying": self._pointer(plan.truth.varying and plan.truth.varying.packed()),
                "varying_pieces": len(plan.truth.varying.starts) if plan.truth.varying else 0,
                "tick": plan.schedule.tick,
                "tolerance": plan.tolerance,
                "scales": plan.scales.tolist(),
                "first_step": plan.schedule.duration / 100,
                "most_steps": plan.most_steps,
                "nearest": plan.nearest,
                "farthest": plan.farthest,
                "on_distance": np.isin(states, plan.distance_axes).tolist(),
            },
            "errors": self._error_fields(),
            "events": events,
            "event_count": len(events),
            "continuous": plan.schedule.continuous,
            "map_parents": self._pointer(parents, "int32_t"),
            "map_variables": self._pointer(variables, "int32_t"),
            "start": plan.start.tolist(),
            "target": np.nan_to_num(plan.target).tolist(),
            "on_miss": (~np.isnan(plan.target)).tolist(),
            "on_position": np.isin(states, layout.position).tolist(),
            "on_velocity": np.isin(states, layout.velocity).tolist(),
        }

    def _flight_fields(self, stepper: Stepper | None) -> dict[str, Any]:
        ffi, module = self._kernel.ffi, self._flight._library
        kinds = {name: field.type for name, field in ffi.typeof("sim_flight").fields}
        functions = {
            name: ffi.cast(kinds[name], int(module.ffi.cast("uintptr_t", getattr(module.lib, f"mc_{name}"))))
            for name in ("step", "idle_ticks", "estimate")
        }
        if stepper is not None:
            functions |= {name: ffi.callback(kinds[name], getattr(stepper, name)) for name in ("step", "idle_ticks")}
            self._kept.append(functions)
        memory = {"initialised": self._flight._memory, "size": module.lib.mc_flight_size()}
        return {**functions, **memory, "filtered": self.plan.table.code.filter != "none"}

    def _error_fields(self) -> dict[str, Any]:
        errors = self.plan.disturbances
        sizes = {name: getattr(errors, name) for name in ("initial", "navigation", "process")}
        scalars = ("initial_is_uniform", "missed_burn", "lost_measurement", "outlier", "outlier_size", "thrust_scale")
        return {
            **{name: self._pointer(values if values.any() else None) for name, values in sizes.items()},
            **{name: getattr(errors, name) for name in scalars},
            "fade": self.plan.fade,
            "first_range": self.plan.first_range,
            "execution": self._pointer(errors.execution.packed()),
            "execution_sources": len(errors.execution),
            "reading_sigmas": errors.sensor_noise.tolist(),
            "reading_biases": errors.sensor_bias.tolist(),
            "reading_owners": self.plan.sensors.owners.tolist(),
        }

    def _events(self) -> Any:
        plan, schedule = self.plan, self.plan.schedule
        ticks = schedule.events()
        events = self._kernel.ffi.new("sim_event[]", len(ticks))
        self._kept.append(events)
        fixes, burns = (
            _numbered(ticks, schedule.fixes),
            _numbered(ticks, ticks[:0] if schedule.burns is None else schedule.burns),
        )
        readings = np.reshape(
            [_numbered(ticks, schedule.readings[owner]) for owner in plan.sensors.owners], (-1, len(ticks))
        ).T
        roots = plan.process_roots if plan.process_roots is not None and plan.disturbances.process.any() else ()
        for index, event in enumerate(events):
            event.tick, event.fix, event.burn = ticks[index], fixes[index], burns[index]
            if (readings[index] >= 0).any():
                event.readings = self._pointer(readings[index], "int32_t")
            if plan.fade_centres is not None:
                event.fade_centre = self._pointer(plan.fade_centres[index])
            if index < len(roots):
                event.process_root = self._pointer(roots[index])
            if index < len(plan.maps) and (flow := plan.maps[index]):
                event.map = (len(flow.coefficients), *map(self._pointer, (flow.centre, flow.region, flow.coefficients)))
        return events


def _numbered(ticks: Ticks, chosen: Ticks) -> Ticks:
    """For each of `ticks`, its place among `chosen`, or -1."""
    return np.where(np.isin(ticks, chosen), np.searchsorted(chosen, ticks), -1)


def _monomial_tree(exponents: Ticks) -> tuple[list[int], list[int]]:
    """For each monomial, an earlier one and the variable that it is multiplied by."""
    places = {tuple(row): place for place, row in enumerate(exponents.tolist())}
    variables = np.argmax(exponents > 0, axis=1)
    lowered = np.maximum(exponents - np.eye(exponents.shape[1], dtype=np.int64)[variables], 0)
    return [places[tuple(row)] for row in lowered.tolist()], variables.tolist()
