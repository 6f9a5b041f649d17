"""A plan as the structs of sim.h."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from midcourse.flight.arrays import Ticks
from midcourse.flight.handle import Module
from midcourse.flight.series import Series
from midcourse.flight.table import Table
from midcourse.sim.trials.plan import FlowMap, TrialPlan
from midcourse.sim.trials.process_noise import ProcessNoise

_FLIGHT_FUNCTIONS = {
    "step": "mc_step_timed",
    "idle_ticks": "mc_idle_ticks",
    "estimate": "mc_estimate",
    "set_estimate": "mc_set_estimate",
}
_ENGINE_FIELDS = ("mass", "dry_mass", "thrust", "least_thrust")


@dataclass(frozen=True)
class Stepper:
    """A stand-in for the flight module's functions, such as the same code on another processor."""

    step: Callable[[Any, Any, Any, Any, Any], int]  # takes cffi pointers, of which the first is the host's own flight
    idle_ticks: Callable[[Any], int]
    set_estimate: Callable[[Any, int, Any], int]


class Pointers:
    """Gives C pointers to arrays, and keeps those alive for as long as it lives."""

    def __init__(self, ffi: Any) -> None:
        self._ffi = ffi
        self._kept: list[object] = []

    def pointer(self, values: ArrayLike | None, kind: str = "double") -> Any:
        """A pointer to the values as that C type; null for None."""
        if values is None:
            return self._ffi.NULL
        array = np.ascontiguousarray(values, "single" if kind == "float" else kind.removesuffix("_t"))
        self._kept.append(self._ffi.from_buffer(f"{kind}[]", array))
        return self._kept[-1]

    def structs(self, kind: str, rows: Sequence[object]) -> Any:
        """A pointer to new structs of that C type."""
        self._kept.append(self._ffi.new(f"{kind}[]", list(rows)))
        return self._kept[-1]


class CPlan(Pointers):
    """A `sim_plan` in `struct`, with all that it points to."""

    def __init__(self, ffi: Any, plan: TrialPlan, stepper: Stepper | None) -> None:
        super().__init__(ffi)
        self._plan, self._flight = plan, _started_module(plan.table)
        self.struct = ffi.new("sim_plan *", self._plan_fields(stepper))

    def _plan_fields(self, stepper: Stepper | None) -> dict[str, Any]:
        plan, layout = self._plan, self._plan.truth.layout
        states, events = np.arange(len(plan.start)), self._events()
        widest = max(
            (each.exponents for each in plan.maps if each), key=len, default=np.zeros((1, len(layout.states)), np.int64)
        )
        parents, variables = _monomial_tree(widest)
        return {
            "flight": self._flight_fields(stepper),
            "truth": {
                "uncertain": self.structs("sim_uncertain", self._uncertain_fields()),
                "constants": self.pointer(plan.truth.values),
                "varying": self._series(plan.truth.varying),
                "changes": self._series(plan.watch.observer.changes),
                "conditions": self.structs("sim_condition", plan.watch.conditions),
                "outputs": self.structs("sim_output", plan.watch.takings),
                "watched_sizes": self.pointer(plan.watch.sizes),
                "tick": plan.schedule.tick,
                "tolerance": plan.tolerance,
                "scales": plan.scales.tolist(),
                "first_step": plan.schedule.duration / 100,
                "longest_step": plan.longest_step,
                "spare_steps": plan.spare_steps,
                "breaks": self.pointer(plan.breaks),
                "break_count": len(plan.breaks),
                "nearest": plan.nearest,
                "farthest": plan.farthest,
            },
            "errors": self._error_fields(),
            "engine": {name: getattr(engine, name) for name in _ENGINE_FIELDS} if (engine := plan.truth.engine) else {},
            "post": self._post_fields(),
            "events": events,
            "event_count": len(events),
            "continuous": plan.schedule.continuous,
            "last_call": plan.schedule.final,
            "map_parents": self.pointer(parents, "int32_t"),
            "map_variables": self.pointer(variables, "int32_t"),
            "start": plan.start.tolist(),
            "target": np.nan_to_num(plan.target).tolist(),
            "on_miss": (~np.isnan(plan.target)).tolist(),
            "on_position": np.isin(states, layout.position).tolist(),
            "on_velocity": np.isin(states, layout.velocity).tolist(),
        }

    def _series(self, series: Series | None) -> tuple[Any, int]:
        return (self.pointer(None), 0) if series is None else (self.pointer(series.packed()), len(series.starts))

    def _flight_fields(self, stepper: Stepper | None) -> dict[str, Any]:
        ffi, module = self._ffi, self._flight.library
        kinds = {name: field.type for name, field in ffi.typeof("sim_flight").fields}
        functions = {
            name: ffi.cast(kinds[name], int(module.ffi.cast("uintptr_t", getattr(module.lib, function))))
            for name, function in _FLIGHT_FUNCTIONS.items()
        }
        if stepper is not None:
            functions |= {name: ffi.callback(kinds[name], function) for name, function in vars(stepper).items()}
            self._kept.append(functions)
        memory = {"initialised": self._flight.memory, "size": module.lib.mc_flight_size()}
        own = {"first_root": self.pointer(self._plan.first_root), "filtered": self._plan.table.code.filter != "none"}
        return {**functions, **memory, **own, "states": self.pointer(self._plan.flight_states, "int32_t")}

    def _uncertain_fields(self) -> list[dict[str, Any]]:
        rows = []
        for state, wander in zip(self._plan.disturbances.uncertain, self._plan.wanders, strict=True):
            # By its name, so that no other quantity's coming or going changes its draws.
            digest = hashlib.sha256(f"{state.quantity}.{state.component}".encode()).digest()
            stream, is_uniform = int.from_bytes(digest[:8], "little"), state.distribution == "uniform"
            rows.append({"stream": stream, "size": state.size, "is_uniform": is_uniform})
            if wander is not None and state.size:
                ends, pushes = self.pointer(wander.ends), self.pointer(wander.pushes)
                rows[-1] |= {"intervals": len(wander.ends), "ends": ends, "pushes": pushes}
        return rows

    def _error_fields(self) -> dict[str, Any]:
        errors, fix = self._plan.disturbances, self._plan.fix_noise
        sizes = {name: getattr(errors, name) for name in ("initial", "knowledge", "navigation", "process", "kicks")}
        scalars = ("initial_is_uniform", "missed_burn", "lost_measurement", "outlier", "outlier_size", "thrust_scale")
        return {
            **{name: self.pointer(values if values.any() else None) for name, values in sizes.items()},
            **{name: getattr(errors, name) for name in scalars},
            "outage_rate": errors.outage,
            "outage_duration": errors.outage_duration,
            "navigation_root": self.pointer(None if fix.is_plain else fix.root),
            "never_lumps": self._plan.never_lumps,
            "fade": self._plan.fade,
            "first_range": self._plan.first_range,
            "execution": self.pointer(errors.execution.packed()),
            "execution_sources": len(errors.execution),
            "execution_in_states": bool(errors.execution.in_states.any()),
            "reading_sigmas": errors.sensor_noise.tolist(),
            "reading_biases": errors.sensor_bias.tolist(),
            "reading_owners": self._plan.sensors.owners.tolist(),
        }

    def _post_fields(self) -> dict[str, Any]:
        plan, schedule = self._plan, self._plan.schedule
        if not plan.has_post:
            return {}
        on_the_way = [
            np.searchsorted(ticks, ticks + sum(delay), side="right") - np.arange(len(ticks))
            for ticks, delay in zip((schedule.fixes, *schedule.readings), plan.delays, strict=True)
        ]
        return {
            "devices": len(plan.delays),
            "room": int(np.concatenate(on_the_way).max(initial=1)),
            "latencies": self.pointer([delay.latency for delay in plan.delays], "uint32_t"),
            "jitters": self.pointer([delay.jitter for delay in plan.delays], "uint32_t"),
            "has_accelerometer": plan.has_accelerometer,
            "accelerometer_noise": plan.disturbances.accelerometer,
        }

    def _events(self) -> Any:
        plan, schedule = self._plan, self._plan.schedule
        ticks = plan.stops
        events = self._ffi.new("sim_event[]", len(ticks))
        self._kept.append(events)
        fixes, burns, kicks = (_numbered(ticks, each) for each in (schedule.fixes, schedule.impulses, schedule.kicks))
        readings = np.reshape(
            [_numbered(ticks, schedule.readings[owner]) for owner in plan.sensors.owners], (-1, len(ticks))
        ).T
        noise = plan.noise if plan.disturbances.process.any() else None
        maps = {flow: self._map_fields(flow) for flow in set(plan.maps) if flow}
        for index, event in enumerate(events):
            event.tick, event.fix, event.burn, event.kick = ticks[index], fixes[index], burns[index], kicks[index]
            if (readings[index] >= 0).any():
                event.readings = self.pointer(readings[index], "int32_t")
            if plan.fade_centres is not None:
                event.fade_centre = self.pointer(plan.fade_centres[index])
            if noise is not None and index < len(noise.roots):
                event.noise = self._noise_fields(noise, index)
            if index < len(plan.maps) and (flow := plan.maps[index]):
                event.map = maps[flow]
            if index < len(plan.steps) and (rows := plan.steps[index]) is not None:
                event.steps = len(rows), self.pointer(rows)
        return events

    def _map_fields(self, flow: FlowMap) -> dict[str, Any]:
        arrays = {name: self.pointer(getattr(flow, name)) for name in ("centre", "region", "coefficients")}
        if (seen := flow.seen) is not None:
            own = {
                name: self.pointer(getattr(seen, name)) for name in ("counts_before", "counts_after", "coefficients")
            }
            arrays["seen"] = {**own, "columns": len(seen.outputs), "outputs": self.pointer(seen.outputs, "int32_t")}
        return {**arrays, "terms": len(flow.coefficients)}

    def _noise_fields(self, noise: ProcessNoise, stretch: int) -> dict[str, Any]:
        fields = {"root": self.pointer(noise.roots[stretch]), "margin": noise.margins[stretch]}
        if noise.intervals is None:
            return fields
        first, after = noise.intervals.firsts[stretch : stretch + 2]
        ends, shares = (self.pointer(each[first:after]) for each in (noise.intervals.ends, noise.intervals.shares))
        return {**fields, "intervals": after - first, "first": first, "ends": ends, "shares": shares}


@lru_cache(maxsize=8)  # a long table takes a while to validate, and trials only copy the module's memory
def _started_module(table: Table) -> Module:
    return Module(table)


def _numbered(ticks: Ticks, chosen: Ticks) -> Ticks:
    """For each of `ticks`, its place among `chosen`, or -1."""
    return np.where(np.isin(ticks, chosen), np.searchsorted(chosen, ticks), -1)


def _monomial_tree(exponents: Ticks) -> tuple[list[int], list[int]]:
    """For each monomial, an earlier one and the variable that it is multiplied by."""
    places = {tuple(row): place for place, row in enumerate(exponents.tolist())}
    variables = np.argmax(exponents > 0, axis=1)
    lowered = np.maximum(exponents - np.eye(exponents.shape[1], dtype=np.int64)[variables], 0)
    return [places[tuple(row)] for row in lowered.tolist()], variables.tolist()
