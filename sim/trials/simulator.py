"""The handle on the C simulator: it flies a plan's trials through the C flight module."""

import math
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.sim.trials.c_plan import CPlan, Pointers, Stepper
from midcourse.sim.trials.kernel import load_kernel, moving_states
from midcourse.sim.trials.outcomes import COUNTERS, FIELDS, Outcomes
from midcourse.sim.trials.plan import TrialPlan
from midcourse.sim.trials.slots import RANDOM_SOURCES, Steered, script_name

_POLL_S = 0.1
_BRIEF_S = 0.01  # work that takes less is not worth a thread

Records = NDArray[np.void]  # of sim_record
Scripts = Mapping[str, Matrix] | Steered


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _steering(steered: Steered, arrays: Pointers) -> tuple[Any, Any, int]:
    assert steered.numbers.shape[1] == steered.slots.size
    slots = arrays.structs("sim_slot", steered.slots.places)
    return slots, arrays.pointer(steered.numbers, "float"), steered.slots.size


class Simulator:
    """One plan, compiled and ready. A trial depends only on the plan, the seed and its index."""

    def __init__(self, plan: TrialPlan, stepper: Stepper | None = None) -> None:
        self.plan = plan
        self._kernel = load_kernel(plan)
        self._c_plan = CPlan(self._kernel.ffi, plan, stepper)
        self._truth = self._kernel.ffi.addressof(self._c_plan.struct, "truth")
        self._steered_trial_s = math.inf

    def fly(
        self, seed: int, first: int, count: int, jobs: int = 1, progress: Callable[[int], None] | None = None
    ) -> Outcomes:
        """The trials from `first` on. `progress` is told now and then how many of them are done."""
        return self._run({"seed": seed, "first": first}, count, jobs, progress)

    def fly_steered(
        self, seed: int, steered: Steered, jobs: int = 1, progress: Callable[[int], None] | None = None
    ) -> Outcomes:
        """A trial for each row of numbers."""
        arrays = Pointers(self._kernel.ffi)
        job = {"seed": seed, "first": 0, "steering": _steering(steered, arrays)}
        count, started = len(steered.numbers), time.perf_counter()
        outcomes = self._run(job, count, 0 if count * self._steered_trial_s < _BRIEF_S else jobs, progress)
        self._steered_trial_s = (time.perf_counter() - started) / count
        return outcomes

    def record(
        self,
        seed: int,
        first: int,
        count: int,
        samples: ArrayLike = (),
        *,
        calls: bool = False,
        scripts: Scripts | None = None,
    ) -> tuple[Outcomes, list[Records]]:
        """The same trials with their histories: a record at each tick of `samples`, and one for each flight call.

        `scripts` takes the place of all random numbers: for any of `RANDOM_SOURCES`, a row for each event; and under
        an uncertain state's `script_name`, a row for each of its numbers. Or it has the numbers of steered trials.
        """
        ffi, arrays = self._kernel.ffi, Pointers(self._kernel.ffi)
        ticks = np.append(np.unique(np.asarray(samples, dtype=np.int64)), 2**32 - 1)
        room = len(ticks) + calls * self.plan.most_calls
        job: dict[str, Any] = {"seed": seed, "first": first}
        if isinstance(scripts, Steered):
            job["steering"] = _steering(scripts, arrays)
        elif scripts is not None:
            names = *RANDOM_SOURCES, *map(script_name, self.plan.truth.uncertain)
            given = (np.atleast_2d(scripts.get(name, np.zeros(0))) for name in names)
            job["scripts"] = ffi.new("sim_script[]", [(arrays.pointer(each), *each.shape) for each in given])
        try:  # pages that no record reaches are never touched
            records, used = (
                np.zeros((count, room), self._numpy_type(ffi.typeof("sim_record"))),
                np.zeros(count, np.uint64),
            )
        except MemoryError:
            raise InputError(f"A history of {room} ticks does not fit in memory. Lengthen schedule.tick.") from None
        recorder = (arrays.pointer(ticks, "uint32_t"), calls, room, ffi.from_buffer("sim_record[]", records))
        job["recorder"] = ffi.new("sim_recorder *", (*recorder, ffi.from_buffer("uint64_t[]", used)))
        outcomes = self._run(job, count, 1, None)
        return outcomes, [trial[:length].copy() for trial, length in zip(records, used, strict=True)]

    def coast(
        self, states: Matrix, start: float, end: float, counts: ArrayLike = 0.0, steps: Matrix | None = None
    ) -> Records:
        """The `sim_flown` that the truth's integrator gives for each state, with no thrust; by `steps` if given."""
        ffi, arrays = self._kernel.ffi, Pointers(self._kernel.ffi)
        flown = np.zeros(len(states), self._numpy_type(ffi.typeof("sim_flown")))
        flown["state"], flown["counts"] = states, counts
        laid = ffi.new("sim_steps *", (0 if steps is None else len(steps), arrays.pointer(steps)))
        self._kernel.lib.sim_coast(self._truth, laid, start, end, len(flown), ffi.from_buffer("sim_flown[]", flown))
        return flown

    def lay_steps(self, centre: Vector, probes: Matrix, start: float, end: float, most: int) -> Matrix | None:
        """The rows of a `sim_steps` about the coast from `centre`. None if the probes need more than `most`."""
        lib, arrays = self._kernel.lib, Pointers(self._kernel.ffi)
        assert len(probes) == lib.SIM_PROBES
        rows = np.zeros((most, 1 + 3 * moving_states(self.plan.truth)))
        count = lib.sim_lay_steps(
            self._truth, start, end, *map(arrays.pointer, (centre, probes)), most, arrays.pointer(rows)
        )
        return rows[:count].copy() if count else None

    def _run(self, fields: dict[str, Any], count: int, jobs: int, progress: Callable[[int], None] | None) -> Outcomes:
        """With no jobs, this thread flies them itself."""
        ffi = self._kernel.ffi
        rows = len(FIELDS) + len(self.plan.start) + len(self.plan.truth.uncertain)
        results, counters = np.empty((rows, count)), np.zeros(len(COUNTERS), np.uint64)
        outputs, burns = np.empty((len(self.plan.watch.names), count)), np.zeros((self.plan.listed_burns, count))
        tables = {"results": results, "outputs": outputs, "burns": burns}
        arrays = {name: ffi.from_buffer("double[]", each) for name, each in tables.items() if len(each)}
        arrays["counters"] = ffi.from_buffer("uint64_t[]", counters)
        chunk = 1 if self.plan.schedule.continuous else min(128, 1 + count // (16 * max(jobs, 1)))
        job = ffi.new("sim_job *", {**fields, **arrays, "count": count, "chunk": chunk})
        fly = partial(self._kernel.lib.sim_fly, self._c_plan.struct, job)
        if self._on_threads(fly, job, jobs, progress) if jobs else fly():
            raise MemoryError
        values, drawn = np.split(results, [len(FIELDS) + len(self.plan.start)])
        return Outcomes(fields["first"], values, drawn, counters.astype(np.int64), outputs, burns)

    def _on_threads(self, fly: Callable[[], int], job: Any, jobs: int, progress: Callable[[int], None] | None) -> bool:
        with ThreadPoolExecutor(jobs) as pool:  # this thread stays free to show progress and to hear Ctrl-C
            try:
                running = [pool.submit(fly) for _ in range(jobs)]
                while wait(running, _POLL_S).not_done:
                    if progress is not None:
                        progress(job.done)
            finally:
                job.cancelled = True
        return any(each.result() for each in running)

    def _numpy_type(self, kind: Any) -> np.dtype[Any]:
        if kind.kind == "array":
            return np.dtype((self._numpy_type(kind.item), (kind.length,)))
        if kind.kind == "primitive":
            return np.dtype(str(kind.cname).removesuffix("_t"))
        names, fields = zip(*kind.fields, strict=True)
        formats, offsets = [self._numpy_type(field.type) for field in fields], [field.offset for field in fields]
        return np.dtype(
            {"names": names, "formats": formats, "offsets": offsets, "itemsize": self._kernel.ffi.sizeof(kind)}
        )
