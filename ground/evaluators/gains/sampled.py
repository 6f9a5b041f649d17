"""What the laws share whose commands are linear in the estimate at the start of each segment."""

from dataclasses import replace

import numpy as np

from midcourse.flight.arrays import Matrix, Stack
from midcourse.flight.series import Series, piecewise_constant
from midcourse.ground.evaluators.gains.aimed import AimedLaw
from midcourse.ground.evaluators.gains.table import fit_over_commands, gain_evaluator
from midcourse.ground.evaluators.law import Design, DesignSummary, LinearCovariance
from midcourse.ground.evaluators.packing import Evaluator, pack_table
from midcourse.ground.inputs.fields import ControlWeight, StateWeight
from midcourse.ground.mission.linear_system import MissionSystem, mission_system
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.probes import Objective
from midcourse.ground.riccati.linear_covariance import linear_covariance
from midcourse.ground.riccati.robust import Solution
from midcourse.ground.riccati.segments import Gains, LinearSystem, Measurement

GAIN_TOLERANCE = 1e-8  # of a continuous gain in the table, relative to its largest value on a piece
_HIGHEST_DEGREE = 7


class SampledLaw(AimedLaw):
    """A law that minimises the expected squared miss plus the weighted control, by its own lights."""

    gives_impulses = True

    control_weight: ControlWeight | None = None
    state_weight: StateWeight | None = None
    terminal_weight: StateWeight | None = None

    def solve(self, system: LinearSystem, weight: Matrix) -> Solution:
        """The gains."""
        raise NotImplementedError

    def summarise(self, system: LinearSystem, weight: Matrix, solved: Solution | None) -> DesignSummary:
        """What the results say of the design, for burns or for a control that is not held. It may be `solved`."""
        known, gains = _with_perfect_navigation(system), (solved or self.solve(system, weight)).gains
        return DesignSummary(expected_cost=linear_covariance(known, gains, weight, filtered=False).cost)

    def predicted_cost(self, mission: Mission) -> float:
        """The cost of the linearised loop, with all its errors."""
        weight, system = self._weight(mission), self._system(mission, predicts_outputs=False).system
        return linear_covariance(system, self.solve(system, weight).gains, weight, filtered=self.filtered).cost

    def design(self, mission: Mission, name: str) -> Design:
        self.check_aims(mission, f"law.{name}")
        weight, cut = self._weight(mission), self._system(mission)
        solution = self.solve(cut.system, weight)
        unheld = self._system(mission, unheld=True, predicts_outputs=False) if mission.schedule.continuous else cut
        evaluator = sampled_evaluator(mission, cut, solution.gains, self.hold_ticks(mission), self.filtered)
        warnings = list(self.hold_warnings(mission, name))
        if not solution.is_unique:
            tie = f"law.{name}.control_weight leaves some burns free of cost, so the best gains are not unique."
            warnings.append(f"{tie} These are the ones with the smallest burns.")
        if not len(cut.commands):
            warnings.append(f"law.{name}: schedule.burns gives no burn within the flight, so the law corrects nothing.")
        return Design(
            mission=mission,
            table=pack_table(mission, self, name, evaluator),
            summary=self.summarise(unheld.system, weight, solution if unheld is cut else None),
            linear=LinearCovariance.of(cut.edges, cut.system, solution.gains, weight, filtered=self.filtered),
            warnings=tuple(warnings),
        )

    def _weight(self, mission: Mission) -> Matrix:
        weight = self.scale_weight(mission) if self.control_weight is None else self.control_weight
        return np.zeros((len(mission.layout.controls),) * 2) if weight is None else weight

    def _system(self, mission: Mission, *, unheld: bool = False, predicts_outputs: bool = True) -> MissionSystem:
        objective = Objective(self.aim_at, self.state_weight, self.terminal_weight)
        hold = self.hold_ticks(mission)
        return mission_system(
            mission,
            filtered=self.filtered,
            hold=hold,
            unheld=unheld,
            objective=objective,
            predicts_outputs=predicts_outputs,
        )


def sampled_evaluator(mission: Mission, cut: MissionSystem, gains: Gains, hold: int, filtered: bool) -> Evaluator:
    """The evaluator that flies `gains` on top of the reference's own control."""
    schedule, every = mission.schedule, np.concatenate(gains)
    sampled = np.repeat(cut.edges[:-1], cut.counts)
    nominal = np.concatenate([segment.nominal for segment in cut.system.segments])
    corrected, ticks = sampled, cut.commands
    if len(uncorrected := np.setdiff1d(schedule.planned, ticks)):  # these have no gain
        places, starts = np.searchsorted(ticks, uncorrected), cut.edges[:-1]
        ticks, every = np.insert(ticks, places, uncorrected), np.insert(every, places, 0.0, axis=0)
        nominal = np.insert(nominal, places, mission.planned_at(uncorrected * schedule.tick), axis=0)
        sampled = np.insert(sampled, places, starts[np.searchsorted(starts, uncorrected, side="right") - 1])
    states = mission.linearisation.before(sampled * schedule.tick)
    states[sampled == 0] = mission.reference.summary.initial_state  # to the bit, so that no burn stands for none
    feedforward, by_state = nominal + every[:, :, -1], every[:, :, :-1]
    rows = np.hstack([states, feedforward, by_state.reshape(len(every), nominal.shape[1] * states.shape[1])])
    series = _fitted(rows, cut, hold) if schedule.continuous else piecewise_constant(ticks, ticks + 1, rows)
    unmeasured = not np.isin(corrected[corrected > 0], schedule.updates(filtered)).all()
    return gain_evaluator(series, np.unique(sampled), hold, needs_prediction=unmeasured)


def _fitted(rows: Matrix, cut: MissionSystem, hold: int) -> Series:
    """The series through the row of each command. The gains jump where a segment ends."""
    rounding = 1e-14 * np.abs(rows).max(axis=0)

    def tolerance(values: Stack) -> Stack:
        return np.asarray(GAIN_TOLERANCE * np.abs(values).max(axis=1, keepdims=True) + rounding)

    edges, degree = np.append(cut.commands, cut.edges[-1]), min(_HIGHEST_DEGREE, int(cut.counts.max()) - 1)
    return fit_over_commands(lambda numbers: rows[numbers], edges, hold, np.cumsum(cut.counts), degree, tolerance)


def _with_perfect_navigation(system: LinearSystem) -> LinearSystem:
    size = len(system.offset)
    exact = Measurement(np.eye(size), np.zeros(size), np.zeros(size), has_fix=True)
    segments = tuple(replace(segment, measurement=segment.measurement and exact) for segment in system.segments)
    return LinearSystem(segments, system.offset, np.zeros((size, size)))
