"""A design as arrays: a gain table's rows, and the covariances of its linear prediction."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import savemat

from midcourse.api.legend import legend_of
from midcourse.c_kernels.errors import InputError
from midcourse.c_kernels.files import write_atomically
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.analysis.budget import Shares, linear_budget
from midcourse.ground.evaluators.gains.table import command_rows
from midcourse.ground.evaluators.law import Design
from midcourse.ground.mission.mission import Mission

NOT_IN_JSON = {"json": False}
ARRAY_FORMATS = ("npz", "mat", "csv")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Arrays:
    """Arrays in model units, with a row for each of `times`. Each unit is given in words, as its size in SI units."""

    times: Vector = field(metadata=NOT_IN_JSON)
    states: tuple[str, ...] = field(metadata=NOT_IN_JSON)
    state_units: tuple[str, ...] = field(metadata=NOT_IN_JSON)
    time_unit: str = field(metadata=NOT_IN_JSON)

    def __repr__(self) -> str:
        shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if not each.metadata)
        return f"{type(self).__name__}({', '.join([*shown, f'{len(self.times)} rows'])})"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the arrays, with their names and units, as .npz, .mat or .csv."""
        path, content = Path(path), io.BytesIO()
        kind = path.suffix.lower().removeprefix(".")
        own = {each.name: getattr(self, each.name) for each in fields(self) if each.metadata == NOT_IN_JSON}
        if kind == "npz":
            np.savez_compressed(content, **own)
        elif kind == "mat":  # where text goes in cell arrays, as a character matrix would pad it
            cells = {name: np.array(each, dtype=object) for name, each in own.items() if isinstance(each, tuple)}
            savemat(content, own | cells, do_compression=True, oned_as="column")
        elif kind == "csv":
            columns, text = {f"time [{self.time_unit}]": self.times, **self._columns()}, io.StringIO()
            csv.writer(text).writerows([columns, *np.column_stack(list(columns.values())).tolist()])
            content.write(text.getvalue().encode())
        else:
            raise InputError(f"{path} must end in one of: {', '.join(f'.{each}' for each in ARRAY_FORMATS)}.")
        write_atomically(path, content.getvalue())

    def _columns(self) -> dict[str, NDArray[Any]]:
        """Those after the time, by their headings. A prefix keeps a user's name from being taken for a formula."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gains(_Arrays):
    """A row for each command, which is `feedforward` + `gain` · (estimate − `reference`)."""

    sampled_at: Vector = field(metadata=NOT_IN_JSON)  # the time of that estimate, before any burn then
    reference: Matrix = field(metadata=NOT_IN_JSON)
    feedforward: Matrix = field(metadata=NOT_IN_JSON)
    gain: Stack = field(metadata=NOT_IN_JSON)  # by command, control and state
    controls: tuple[str, ...] = field(metadata=NOT_IN_JSON)
    control_units: tuple[str, ...] = field(metadata=NOT_IN_JSON)

    def _columns(self) -> dict[str, NDArray[Any]]:
        states, controls = _headed(self.states, self.state_units), _headed(self.controls, self.control_units)
        return {
            f"sampled_at [{self.time_unit}]": self.sampled_at,
            **{f"reference_{name} [{unit}]": self.reference[:, at] for at, name, unit in states},
            **{f"feedforward_{name} [{unit}]": self.feedforward[:, at] for at, name, unit in controls},
            **{
                f"gain_{control}_by_{state} [{unit} per {per}]": self.gain[:, row, column]
                for row, control, unit in controls
                for column, state, per in states
            },
        }


@dataclass(frozen=True)
class PredictedOutput:
    """In the output's own unit."""

    mean: float
    sigma: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearPrediction(_Arrays):
    """The linearised loop. Its rows are the start and each segment's end, after the update and before any burn."""

    mean_squared_miss: float
    outputs: Mapping[str, PredictedOutput] | None = None
    budget: Mapping[str, Shares] | None = None
    dispersion: Stack = field(metadata=NOT_IN_JSON)  # the covariance of the true state
    navigation: Stack = field(metadata=NOT_IN_JSON)  # that of the estimate's error

    def _columns(self) -> dict[str, NDArray[Any]]:
        states = _headed(self.states, self.state_units)
        return {
            f"{kind}_{name}_{other} [{unit} times {other_unit}]": getattr(self, kind)[:, row, column]
            for kind in ("dispersion", "navigation")
            for row, name, unit in states
            for column, other, other_unit in states[row:]
        }


def gains_of(design: Design) -> Gains | None:
    """The rows of a design's own table, if that is a gain table."""
    if design.table.code.evaluator != "gains":
        return None
    layout, tick = design.onboard.layout, design.table.tick
    size, controls = len(layout.states), len(layout.controls)
    ticks, sampled, rows = command_rows(design.table)
    reference, feedforward, gain = np.split(rows, [size, size + controls], axis=1)
    return Gains(
        times=ticks * tick,
        sampled_at=sampled * tick,
        reference=reference,
        feedforward=feedforward,
        gain=gain.reshape(len(rows), controls, size),
        controls=layout.controls,
        control_units=tuple(legend_of(design.mission).units["controls"]),
        **_labels(design.onboard),
    )


def prediction_of(design: Design, budget: bool) -> LinearPrediction | None:
    """A design's linear prediction, if it has one, with its error budget if that is asked for."""
    if design.linear is None:
        return None
    mission, moments, outputs = design.mission, design.linear.moments, {}
    for name, (mean, sigma) in design.predicted_outputs.items():
        factor = mission.outputs.sections[name].unit.factor
        outputs[name] = PredictedOutput(factor * mean, factor * sigma)
    return LinearPrediction(
        mean_squared_miss=moments.mean_squared_miss,
        outputs=outputs or None,
        budget=linear_budget(design) if budget else None,
        times=design.linear.ticks * mission.schedule.tick,
        dispersion=moments.covariances,
        navigation=moments.error_covariances,
        **_labels(mission),
    )


def _labels(mission: Mission) -> dict[str, Any]:
    legend = legend_of(mission)
    return {"states": mission.layout.states, "state_units": tuple(legend.units["states"]), "time_unit": legend.time}


def _headed(names: tuple[str, ...], units: tuple[str, ...]) -> list[tuple[int, str, str]]:
    return list(zip(range(len(names)), names, units, strict=True))
