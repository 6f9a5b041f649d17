"""What designing and running give. The fields are those of the JSON results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.table import Table
from midcourse.ground.evaluators.law import Design, DesignSummary
from midcourse.ground.references.reference import ReferenceSummary
from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.campaigns.budget import Shares
from midcourse.sim.statistics.summary import Difference, TrialSummary
from midcourse.sim.statistics.tally import LawTally
from midcourse.sim.statistics.verdict import Judgement
from midcourse.sim.trials.outcomes import CAUSES, QUANTITIES, Outcomes
from midcourse.sim.trials.plan import TrialPlan

_NOT_IN_JSON = {"json": False}


@dataclass(frozen=True)
class LinearSummary:
    """The linearised closed loop."""

    mean_squared_miss: float


@dataclass(frozen=True)
class ChosenSchedule:
    """The times that `schedule.optimise` chose, in model units."""

    navigation: Vector
    burns: Vector | None


@dataclass(frozen=True, eq=False, kw_only=True)
class PerTrial:
    """An entry for each trial, in model units. The numbers of a failed trial are NaN."""

    outcome: NDArray[np.str_]  # "arrived", or why it failed
    status: NDArray[np.int64]  # every flag that the flight module raised
    squared_miss: Vector
    position_miss: Vector
    velocity_miss: Vector
    delta_v: Vector
    miss: Matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class LawResult:
    """One law. What was not asked for, or does not apply, is None."""

    type: str
    filter: str
    table_bytes: int
    design: DesignSummary
    schedule: ChosenSchedule | None = None
    linear: LinearSummary | None = None
    trials: TrialSummary | None = None
    verdict: str | None = None  # on all its requirements
    requirements: Mapping[str, Judgement] | None = None
    budget: Mapping[str, Shares] | None = None
    per_trial: PerTrial | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)
    _scenario: Scenario = field(repr=False, metadata=_NOT_IN_JSON)
    _design: Design = field(repr=False, metadata=_NOT_IN_JSON)
    _plan: TrialPlan | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)
    _tally: LawTally | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)

    @property
    def table(self) -> Table:
        """What flies: save it, or hand it to `Flight`."""
        return self._design.table


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A scenario's designs and, after a run, its trials."""

    scenario: str
    version: str  # of midcourse
    seed: int | None = None
    integrated: bool | None = None  # whether flow maps were ruled out
    verdict: str | None = None  # on all requirements under all laws
    reference: ReferenceSummary
    laws: Mapping[str, LawResult]
    differences: tuple[Difference, ...] | None = None
    warnings: tuple[str, ...]
    timing: Mapping[str, float]  # in seconds

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        result: dict[str, Any] = plain(self)
        return result


def plain(value: Any) -> Any:
    """Dataclasses and arrays as JSON's dicts and lists. A field that is None is left out, and NaN becomes None."""
    if is_dataclass(value):
        kept = ((each.name, getattr(value, each.name)) for each in fields(value) if each.metadata.get("json", True))
        return {name: plain(item) for name, item in kept if item is not None}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def per_trial_of(blocks: Sequence[Outcomes]) -> PerTrial:
    """The arrays of consecutive runs of trials."""
    whole = Outcomes(blocks[0].first, np.hstack([block.values for block in blocks]), blocks[0].counters)
    return PerTrial(
        outcome=np.array(CAUSES)[whole["cause"].astype(np.int64)],
        status=whole["status"].astype(np.int64),
        **{name: np.where(whole.arrived, whole[name], np.nan) for name in QUANTITIES},
        miss=np.where(whole.arrived[:, None], whole.miss, np.nan),
    )
