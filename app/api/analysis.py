"""What can be learnt of a scenario from its reference alone."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from midcourse.api.loading import Source, load
from midcourse.c_kernels.errors import InputError
from midcourse.ground.analysis.nonlinearity import NonlinearityResult, check_times, expansions, nonlinearity_along
from midcourse.ground.inputs.section import mistake, naming
from midcourse.ground.mission.mission import build_reference
from midcourse.ground.optimal import least_covariance
from midcourse.ground.optimal.least_covariance import ParetoPoint
from midcourse.ground.references.least_covariance import CovarianceReference

MOST_ENTRIES = 50_000_000  # of one tensor


def nonlinearity(source: Source) -> NonlinearityResult:
    """Jenson's measure along the reference, as the scenario's `[nonlinearity]` asks or else with its defaults."""
    scenario = load(source)
    return nonlinearity_along(scenario, build_reference(scenario), scenario.nonlinearity)


def tensors(source: Source, time: float, order: int, *, of: str = "flow") -> tuple[NDArray[np.float64], ...]:
    """The derivatives of the state at `time` by the initial state, from the first to `order`, in model units.

    These are the state transition matrix and tensors: entry [i, j, k] of the second is ∂²xᵢ/∂xⱼ∂xₖ. With
    `of="dynamics"` they are the derivatives of the rates at that time by the state then.
    """
    scenario = load(source)
    size = len(scenario.model.layout.states)
    if of not in ("flow", "dynamics"):
        raise InputError(f'of = {of!r} must be "flow" or "dynamics".')
    if not isinstance(order, int) or order < 1 or (order + 1) * math.log(max(size, 1.5)) > math.log(MOST_ENTRIES):
        raise InputError(
            f"order = {order!r} must be a whole number from 1, within the limit of {MOST_ENTRIES} entries."
        )
    reference = build_reference(scenario)
    check_times(scenario, reference, [time], "time")
    (expansion,) = expansions(reference, of, [time], order)
    return tuple(math.factorial(degree) * expansion.tensor(degree) for degree in range(1, order + 1))


def pareto_front(source: Source, energy_weights: Sequence[float]) -> tuple[ParetoPoint, ...]:
    """The energy and the covariance cost of a least-covariance reference at each weight, by continuation."""
    scenario, weights = load(source), [float(weight) for weight in energy_weights]
    if not all(0 < weight < math.inf for weight in weights):
        raise InputError(f"energy_weights = {weights} must all be finite and above zero.")
    with naming(scenario.source):
        if scenario.reference.type != "least_covariance":
            raise mistake(
                "reference.type", 'has no Pareto front. It must be "least_covariance".', scenario.reference.type
            )
    reference = build_reference(scenario)
    assert isinstance(reference, CovarianceReference)
    return least_covariance.pareto_front(reference.problem, reference.solution, weights)
