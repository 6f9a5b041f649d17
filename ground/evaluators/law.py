"""The base of a `[law.NAME]` section, and what designing one gives."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.code import FILTERS
from midcourse.flight.table import Table
from midcourse.ground.inputs.fields import POSITIVE, Confidence, ControlLimit, Keyword, Speed, keyword, whole_number
from midcourse.ground.inputs.section import Section, mistake, named_among, suggestion, tidy
from midcourse.ground.mission.enlarging import enlarged
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.setup import Setup
from midcourse.ground.models.uncertain import THRUST_SCALE, UncertainState
from midcourse.ground.numerics.matrices import padded
from midcourse.ground.riccati.linear_covariance import Moments, linear_covariance
from midcourse.ground.riccati.segments import MISS, Gains, LinearSystem

MOST_SIGMAS = 1e100  # flight squares it

Filter = Annotated[str, keyword(*FILTERS)]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


def _sigmas_or_never(value: object) -> float:
    if value is False:
        return 0.0
    if value is True or not isinstance(value, Real) or not 1 <= float(value) <= MOST_SIGMAS:
        raise ValueError("must be a number of sigmas, at least 1, or false for never.")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class DesignSummary:
    """What the results say of a design at the offsets, in model units. A field that does not apply is None.

    A law with more to say adds fields in a subclass.
    """

    expected_cost: float | None = None
    cost_bounds: tuple[float, float] | None = None
    initial_costate: Vector | None = None
    initial_control: Vector | None = None
    final_state: Vector | None = None
    cost: float | None = None
    duration: float | None = None
    model_runs: int | None = None


@dataclass(frozen=True, eq=False)
class LinearCovariance:
    """The linear prediction: the means and covariances of the linearised closed loop."""

    ticks: Ticks  # where the entries of `moments` hold: the start, then each segment's end
    system: LinearSystem
    gains: Gains
    moments: Moments

    @classmethod
    def of(
        cls, ticks: Ticks, system: LinearSystem, gains: Gains, weight: Matrix | None = None, *, filtered: bool
    ) -> Self:
        """That of the system under those gains. `weight` is the control's, in the cost."""
        return cls(ticks, system, gains, linear_covariance(system, gains, weight, filtered=filtered))

    def outputs(self, *names: str) -> tuple[Vector, Matrix] | None:
        """The mean, from the reference's values, and the covariance of outputs that are taken at the same time."""
        for known, (mean, covariance) in self.moments.probes.items():
            if set(names) <= set(known):
                places = [known.index(name) for name in names]
                return mean[places], covariance[np.ix_(places, places)]
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A law, ready to fly."""

    mission: Mission  # with the schedule that this law flies
    table: Table
    summary: DesignSummary
    linear: LinearCovariance | None = None
    aims_at_state: bool = True  # whether it says anything of the miss, where it has no linear prediction
    spreads_work: bool = False  # whether flight works on a burn before its tick
    notes: tuple[str, ...] = ()  # sentences for the printed results
    warnings: tuple[str, ...] = ()
    told: Mission | None = None  # what it was designed for, if `mission` is a world that holds more

    @property
    def onboard(self) -> Mission:
        """The mission with the flight module's states: the model's own, and the uncertain ones that it knows of."""
        return self.told or self.mission

    @property
    def onboard_states(self) -> Ticks:
        """Where each of those is among the states of `mission`."""
        return np.array([self.mission.layout.states.index(name) for name in self.onboard.layout.states])

    @property
    def predicted_miss(self) -> Vector:
        """The mean miss of the linear prediction, which there must be. It is NaN in free components."""
        assert self.linear is not None
        if MISS in self.linear.moments.probes:
            return np.asarray(self.linear.moments.probes[MISS][0] + 0 * self.mission.miss_target)
        end = self.mission.linearisation.states(self.mission.schedule.duration)
        return np.asarray(end - self.mission.target + self.linear.moments.means[-1])

    @property
    def predicted_outputs(self) -> dict[str, tuple[float, float]]:
        """The mean and the sigma of each output that has a linear prediction, in model units."""
        found = {}
        for name, planned in self.mission.reference.outputs.items():
            if self.linear is not None and (predicted := self.linear.outputs(name)) is not None:
                found[name] = planned + float(predicted[0][0]), float(np.sqrt(predicted[1][0, 0]))
        return found

    @property
    def predicted_spread(self) -> Matrix:
        """The covariance of the predicted miss."""
        assert self.linear is not None
        moments = self.linear.moments
        return np.asarray(moments.probes[MISS][1] if MISS in moments.probes else moments.covariances[-1])


class LawSection(Section):
    """A `[law.NAME]` section. The filter and the limits sit around every law in the same way."""

    gives_impulses: ClassVar[bool] = False  # whether it can fly schedule.burns, as well as continuous control
    needs_margins: ClassVar[bool] = False  # whether nonlinear trials must finish its design

    type: Keyword
    filter: Filter = "extended"
    filter_map_bytes: Annotated[int, whole_number(0, 1_000_000_000)] = 500_000  # the most that its flow maps take
    gate: Confidence | None = None  # the share of ordinary measurements that pass
    gate_patience: Annotated[int, whole_number(1, 255)] = 3
    implausible: Annotated[float, PlainValidator(_sigmas_or_never)] = 1000.0  # in sigmas; zero for never
    smallest_burn: Annotated[Speed, POSITIVE] | None = None
    largest_burn: Annotated[Speed, POSITIVE] | None = None
    control_limit: ControlLimit | None = None  # on each axis of a continuous control; by default the reference's
    consider: Names = ()  # of uncertain quantities: the filter allows for these, but does not estimate them
    ignore: Names = ()  # and knows nothing of these

    @property
    def filtered(self) -> bool:
        """Whether a Kalman filter runs."""
        return self.filter != "none"

    def told_of(self, mission: Mission) -> Mission:
        """The mission, enlarged by the quantities that the filter estimates and then by those that it considers."""
        estimated, considered = self.known_states(mission.setup, "law")
        return enlarged(mission, (*estimated, *considered), len(considered))

    def with_states(self, size: int) -> Self:
        """The same law for an enlarged mission, whose further states have no weight."""
        weights = {name: getattr(self, name, None) for name in ("state_weight", "terminal_weight")}
        return self.model_copy(update={name: padded(each, size) for name, each in weights.items() if each is not None})

    def limit(self, mission: Mission) -> Vector | None:
        """The limit on each axis of a continuous control: the law's own, or else the reference's."""
        return mission.reference.control_limit if self.control_limit is None else self.control_limit

    def check(self, setup: Setup, key: str) -> None:
        """Refuse what this law cannot fly, before any long work. `key` is "law.NAME"."""
        schedule = setup.schedule
        if schedule is None:
            raise mistake("schedule", f"is missing, and {key} needs one. Add a [schedule] with a tick.")
        if not setup.model.layout.controls:
            raise mistake("model.controls", f"is missing, so {key} has nothing to steer with.")
        if setup.is_impulsive and not self.gives_impulses:
            burns = "reference.burns" if schedule.burns is None else "schedule.burns"
            raise mistake(f"{key}.type", f"steers by continuous control, and makes no burn. Remove {burns}.", self.type)
        if not setup.is_impulsive and setup.errors.accelerometer is not None:
            raise mistake("errors.accelerometer", "measures burns, so it needs schedule.burns.")
        if self.gate is not None and not self.filtered:
            raise mistake(f"{key}.gate", 'needs a covariance to judge by. Set filter = "extended" or "kalman".')
        if not self.filtered and setup.sensors and schedule.navigation is None and self.uses_estimate:
            advice = "takes a full-state fix as the estimate, but there is no schedule.navigation, and sensors measure"
            raise mistake(f"{key}.filter", f'{advice} only part of the state. Use "extended" or "kalman".', self.filter)
        engine = setup.model.engine
        if engine and engine.least_thrust and not setup.is_impulsive and setup.reference.type != "optimal":
            advice = "but the reference coasts. Remove it, or add schedule.burns."
            raise mistake("engine.least_thrust", f"keeps a continuous thrust above zero, {advice}")
        self._check_limits(continuous=not setup.is_impulsive, key=key)
        self._check_treatments(setup, key)

    @property
    def uses_estimate(self) -> bool:
        """Whether its commands depend on navigation at all."""
        return True

    def design(self, mission: Mission, name: str) -> Design:
        """The table for `[law.NAME]`, and what is known of it before any trial."""
        raise NotImplementedError

    def with_line_search(self, design: Design) -> Self | None:
        """A slower form of the law, to try if the solves of that design fail in flight. Most laws have none."""
        return None

    def known_states(self, setup: Setup, key: str) -> tuple[tuple[UncertainState, ...], tuple[UncertainState, ...]]:
        """The uncertain states that it estimates, and those that it considers."""
        considered, ignored = (
            {_quantity_named(word, setup.uncertain, f"{key}.{name}") for word in getattr(self, name)}
            for name in ("consider", "ignore")
        )
        if both := considered & ignored:
            raise mistake(f"{key}.ignore", f"names {min(both)}, which {key}.consider names too. Choose one.")
        known = [state for state in setup.uncertain_states() if self.filtered and state.quantity not in ignored]
        return (
            tuple(state for state in known if state.quantity not in considered),
            tuple(state for state in known if state.quantity in considered),
        )

    def _check_treatments(self, setup: Setup, key: str) -> None:
        estimated, considered = self.known_states(setup, key)
        if self.consider and not self.filtered:
            raise mistake(f"{key}.consider", 'needs a covariance. Set filter = "extended" or "kalman".')
        for state in (*estimated, *considered) if setup.errors.accelerometer else ():
            if state.kind == THRUST_SCALE:
                advice = f"The accelerometer measures each burn, so the filter would count {state.quantity} twice."
                raise mistake(f"{key}.ignore", f"must name {state.quantity}. {advice}")

    def _check_limits(self, continuous: bool, key: str) -> None:
        for name in ("smallest_burn", "largest_burn"):
            if continuous and getattr(self, name) is not None:
                raise mistake(f"{key}.{name}", "needs schedule.burns. For continuous control, set control_limit.")
        if not continuous and self.control_limit is not None:
            raise mistake(f"{key}.control_limit", "is for continuous control. For burns, set largest_burn.")
        if self.smallest_burn and self.largest_burn and self.smallest_burn > self.largest_burn:
            raise mistake(f"{key}.smallest_burn", f"is above {key}.largest_burn, so no burn is allowed.")


def check_least_energy(setup: Setup, key: str, kind: str) -> None:
    """Refuse a law that solves or expands the smooth problem of least energy, if the scenario poses another."""
    goal = getattr(setup.reference, "minimise", None)
    causes = {
        "an [engine], whose limits make the thrust switch": setup.model.engine is not None,
        "[constraints], which put corners in the solution": bool(setup.constraints),
        "another objective, whose control switches": tidy(goal or "energy") != "energy"
        or getattr(setup.reference, "maximise", None) is not None,
    }
    if cause := next((text for text, applies in causes.items() if applies), None):
        advice = 'Use "replan" or "tracking".'
        raise mistake(
            f"{key}.type", f"needs a smooth solution of least energy, but the scenario has {cause}. {advice}", kind
        )


def _quantity_named(word: str, names: Collection[str], key: str) -> str:
    if (name := named_among(word, names)) is None:
        raise mistake(key, f"names {word}, which is no [uncertain] quantity. {suggestion(word, names)}")
    return name
