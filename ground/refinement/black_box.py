"""Refinement from Python, against a model that can only be run."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationInfo, model_validator

from midcourse.ground.inputs.fields import (
    DefiniteWeight,
    Duration,
    Numbers,
    State,
    StateWeight,
    Target,
    context_of,
    whole_number,
)
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Context, KeyMistake, Section, mistake, read_section
from midcourse.ground.refinement.iteration import Expensive, Refinement, Settings, refinement
from midcourse.ground.refinement.linear_quadratic import DEGREE, MOST_PIECES, LinearQuadratic

Samples = Annotated[int, whole_number(1, MOST_PIECES * DEGREE)]


class CheapModel(Section):
    """The rates A·(state − target) + B·control + `drift`, in model units."""

    state_matrix: Numbers
    control_matrix: Numbers
    drift: Numbers | None = None

    @model_validator(mode="after")
    def _fits_the_layout(self, info: ValidationInfo) -> Self:
        size, controls = len(context_of(info).layout.states), len(context_of(info).layout.controls)
        for key, shape in (("state_matrix", (size, size)), ("control_matrix", (size, controls)), ("drift", (size,))):
            if (value := getattr(self, key)) is not None and value.shape != shape:
                raise KeyMistake(key, f"has the shape {value.shape}, but needs {shape}: a row for each state.")
        return self


class _Arguments(CheapModel, Settings):
    start: State
    target: Target
    duration: Duration
    state_weight: StateWeight
    control_weight: DefiniteWeight
    terminal_weight: StateWeight | None
    samples: Samples


def refine(
    expensive: Expensive,
    state_matrix: ArrayLike,
    control_matrix: ArrayLike,
    *,
    start: ArrayLike,
    target: ArrayLike,
    duration: float,
    drift: ArrayLike | None = None,
    state_weight: ArrayLike = 0.0,
    control_weight: ArrayLike = 1.0,
    terminal_weight: ArrayLike | None = None,
    gain: float = 0.2,
    acceleration: str = "anderson",
    monotone: bool = False,
    tolerance: float = 1e-6,
    iterations: int = 2000,
    samples: int = 1,
) -> Refinement:
    """A nearly optimal control for a model that gives no derivatives, by refining a linear one (Hudson 2017).

    `expensive(control, times)` flies from `start` under `control(t)`, and returns the state at each of `times`, a row
    for each. They are evenly spaced, and there are at least `samples` of them. What it raises is not caught.

    The cheap model's rates are `state_matrix`·(state − `target`) + `control_matrix`·control + `drift`. The cost is
    that of an `optimal` reference: without `terminal_weight` the target is exact, except where it is "free".
    """
    given = dict(locals())
    if not callable(given.pop("expensive")):
        raise mistake("expensive", "must be a function of the control and the times.")
    shape = read_section(_Shape, {"control_matrix": control_matrix}, "", Context(Layout((), ()))).control_matrix.shape
    if len(shape) != 2 or 0 in shape:
        raise mistake("control_matrix", "must have a row for each state and a column for each control.", control_matrix)
    states, controls = (tuple(f"{letter}{i}" for i in range(count)) for letter, count in zip("xu", shape, strict=True))
    read = read_section(_Arguments, given, "", Context(Layout(states, controls)))
    cheap = LinearQuadratic(
        state_matrix=read.state_matrix,
        control_matrix=read.control_matrix,
        start=read.start,
        target=read.target,
        duration=read.duration,
        state_weight=read.state_weight,
        control_weight=read.control_weight,
        terminal_weight=read.terminal_weight,
        least_samples=read.samples,
    )
    return refinement(cheap, expensive, np.zeros(len(states)) if read.drift is None else read.drift, read)


class _Shape(Section):
    control_matrix: Numbers
