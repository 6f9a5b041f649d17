"""What designing and running give. The fields are those of the JSON results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from midcourse.api.arrays import NOT_IN_JSON, Gains, LinearPrediction, gains_of
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.table import Table
from midcourse.ground.analysis.budget import Shares
from midcourse.ground.evaluators.law import Design, DesignSummary
from midcourse.ground.references.reference import ReferenceSummary
from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.statistics.summary import Difference, TrialSummary
from midcourse.sim.statistics.tally import LawTally
from midcourse.sim.statistics.verdict import Judgement
from midcourse.sim.trials.outcomes import CAUSES, PROPELLANT, QUANTITIES, Outcomes
from midcourse.sim.trials.plan import TrialPlan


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
    outputs: Mapping[str, Vector]  # each in its own unit
    burns: Matrix  # a column for the size of each
    uncertain: Mapping[str, Vector]  # what each state drew at the start, in trials that failed too
    propellant: Vector | None = None  # with an engine


@dataclass(frozen=True, eq=False, kw_only=True)
class LawResult:
    """One law. What was not asked for, or does not apply, is None."""

    type: str
    filter: str
    table_bytes: int
    design: DesignSummary
    schedule: ChosenSchedule | None = None
    linear: LinearPrediction | None = None
    trials: TrialSummary | None = None
    verdict: str | None = None  # on all its requirements
    requirements: Mapping[str, Judgement] | None = None
    budget: Mapping[str, Shares] | None = None
    per_trial: PerTrial | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    _scenario: Scenario = field(repr=False, metadata=NOT_IN_JSON)
    _design: Design = field(repr=False, metadata=NOT_IN_JSON)
    _plan: TrialPlan | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    _tally: LawTally | None = field(default=None, repr=False, metadata=NOT_IN_JSON)

    @property
    def table(self) -> Table:
        """What flies: save it, or hand it to `Flight`."""
        return self._design.table

    @cached_property
    def gains(self) -> Gains | None:
        """The table's gains as arrays; None for a law that is no gain table."""
        return gains_of(self._design)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A scenario's designs and, after a run, its trials."""

    scenario: str
    version: str  # of midcourse
    seed: int | None = None
    integrated: bool | None = None  # whether flow maps were ruled out
    rare_trials: int | None = None  # the most that each rare-event estimate could fly, if there are any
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

    def _repr_html_(self) -> str:
        from midcourse.display.notebook import result_html

        return result_html(self)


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


def per_trial_of(blocks: Sequence[Outcomes], plan: TrialPlan) -> PerTrial:
    """The arrays of consecutive runs of trials."""
    rows = {
        name: np.hstack([getattr(block, name) for block in blocks]) for name in ("values", "drawn", "outputs", "burns")
    }
    whole = Outcomes(first=blocks[0].first, counters=blocks[0].counters, **rows)
    return PerTrial(
        outcome=np.array(CAUSES)[whole["cause"].astype(np.int64)],
        status=whole["status"].astype(np.int64),
        **{name: np.where(whole.arrived, whole[name], np.nan) for name in QUANTITIES},
        miss=np.where(whole.arrived[:, None], whole.miss, np.nan),
        outputs=plan.watch.reported(whole),
        burns=np.where(whole.arrived, whole.burns, np.nan).T,
        uncertain={state.name: values for state, values in zip(plan.truth.uncertain, whole.drawn, strict=True)},
        propellant=None if plan.truth.engine is None else np.where(whole.arrived, whole[PROPELLANT], np.nan),
    )
