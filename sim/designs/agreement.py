"""Whether a design does what it says: once with no random error, and then on average over its trials."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.flight.status import Status
from midcourse.ground.evaluators.filter_steps import TRANSITION_TOLERANCE
from midcourse.ground.evaluators.law import Design
from midcourse.ground.mission.delays import delay_warnings
from midcourse.ground.models.uncertain import THRUST_SCALE
from midcourse.ground.numerics.integrate import TOLERANCE
from midcourse.ground.outputs.sections import LEAST, MOST
from midcourse.sim.statistics.summary import TrialSummary
from midcourse.sim.trials.kernel import compile_all
from midcourse.sim.trials.outcomes import CAUSES
from midcourse.sim.trials.pilot import PILOT_SEED, with_checked_steps
from midcourse.sim.trials.plan import TrialPlan, plan_trials
from midcourse.sim.trials.process_noise import lump_is_exact
from midcourse.sim.trials.simulator import Simulator

DISAGREEMENT = 0.2  # of the predicted mean squared miss
_ROUNDING = 1e4  # times the tolerance of one step: what a whole flight may lose
_FILTER_ROUNDING = 10 * TRANSITION_TOLERANCE  # of a deviation that the filter has to carry
_OFFSET_LEFT = 1e-3  # of an offset: what a table's own tolerance may leave of it
_THRUST_HELD = 1e-4  # of the state: what holding a planned thrust over whole ticks may cost
_FAULTS = ("missed_burn", "lost_measurement", "outlier", "thrust_scale", "outage")


def with_check_flights(designs: Mapping[str, Design]) -> dict[str, Design]:
    """The designs, with a warning for each whose table, flown with no random error, does not end where it says."""
    plans = {name: plan_trials(design) for name, design in designs.items()}
    compile_all(plans.values())
    checked = dict(designs)
    for name, design in designs.items():
        fault, modelled = _fault(design, plans[name]), design.mission.as_modelled()
        if fault and modelled is not design.mission:  # a truth that the law was not told of is no fault of the design
            fault = _fault(design, plan_trials(replace(design, mission=modelled)))
        if fault:
            warning = f"law.{name}: flown with no random error, {fault}"
            checked[name] = replace(design, warnings=(*design.warnings, warning))
    return checked


def disagreement(name: str, design: Design, trials: TrialSummary) -> Iterator[str]:
    """A warning if the trials' miss or outputs are not the linear prediction's, with what may be the cause."""
    if design.linear is None or trials.count == trials.failed:
        return
    if findings := [*_miss_disagreement(design, trials), *_output_disagreements(design, trials)]:
        causes = list(_left_out(design, trials))
        advice = (
            f"The prediction leaves out {', '.join(causes)}."
            if causes
            else "Nothing that the prediction leaves out explains it, so rely on neither."
        )
        yield f"law.{name}: the trials disagree with the linear prediction. {' '.join(findings)} {advice}"


def _output_disagreements(design: Design, trials: TrialSummary) -> Iterator[str]:
    arrived = trials.count - trials.failed
    for name, (mean, sigma, negligible) in _predicted_outputs(design).items():
        assert trials.outputs is not None
        unit, flown = design.mission.outputs.sections[name].unit, trials.outputs[name]
        mean, sigma, negligible = (unit.factor * each for each in (mean, sigma, negligible))
        allowed = max(DISAGREEMENT, 4 / np.sqrt(arrived)) * sigma + negligible
        shift = DISAGREEMENT * abs(mean - unit.factor * design.mission.reference.outputs[name])
        if abs(flown.mean - mean) > allowed + shift or abs(flown.sigma - sigma) > allowed:
            figures = f"{flown.mean:.6g} with a sigma of {flown.sigma:.3g}, against {mean:.6g} with {sigma:.3g}"
            yield f"Their {name} is {figures} {unit.name}".rstrip() + "."


def _miss_disagreement(design: Design, trials: TrialSummary) -> Iterator[str]:
    assert design.linear is not None
    miss, arrived = trials.squared_miss, trials.count - trials.failed
    predicted = design.linear.moments.mean_squared_miss
    # Squared misses are skewed. A few trials can understate their scatter, and one wild trial can inflate it until it
    # explains anything, so the scatter that counts lies between 1 and 10 times the prediction.
    unit = predicted / np.sqrt(arrived)
    sampling = 4 * np.clip(np.nan_to_num(miss.standard_error, nan=np.inf), unit, 10 * unit)
    is_random = miss.standard_error > _ROUNDING * np.finfo(float).eps * miss.mean
    negligible = float((_negligible_miss(design, tables_too=not is_random) ** 2).sum())
    if abs(miss.mean - predicted) > max(DISAGREEMENT * predicted, sampling, negligible):
        yield f"Their mean squared miss is {miss.mean:.3g}, against {predicted:.3g}."


def _fault(design: Design, plan: TrialPlan) -> str | None:
    plan = replace(plan, disturbances=plan.disturbances.only({"sensor_bias"}))
    outcomes = Simulator(with_checked_steps(plan)).fly(PILOT_SEED, 0, 1)
    if not outcomes.arrived[0]:
        return f"the flight fails ({CAUSES[int(outcomes['cause'][0])].replace('_', ' ')})."
    if design.table.code.evaluator == "corrector" and int(outcomes["status"][0]) & (
        Status.UNCONVERGED | Status.SHORTENED
    ):
        return "the corrector does not converge at its horizon. Allow it more iterations, or more steps_per_tick."
    if design.linear is None and not design.aims_at_state:
        return None
    flown, (said, predicted) = outcomes.miss[0], _promise(design)
    if design.linear is None and flown @ flown <= predicted:  # feedback may improve on the first plan
        return None
    unexplained = np.maximum(np.abs(flown - said) - _negligible_miss(design, tables_too=True), 0.0)
    if unexplained @ unexplained <= DISAGREEMENT * predicted:
        return _output_fault(design, outcomes.outputs[:, 0])
    cause = (
        "Its commands reached their limit."
        if int(outcomes["status"][0]) & (Status.LIMITED | Status.BURN_DROPPED)
        else "Large offsets, a long tick, or rounding on an unstable path can cause that."
    )
    return (
        f"its squared miss is {flown @ flown:.3g}, where the design says {said @ said:.3g}. {cause} "
        "Do not rely on the design's own figures."
    )


def _output_fault(design: Design, flown: Vector) -> str | None:
    for name, (mean, sigma, negligible) in _predicted_outputs(design).items():
        unit, value = design.mission.outputs.sections[name].unit, flown[design.mission.outputs.index(name)]
        allowed = DISAGREEMENT * ((mean - design.mission.reference.outputs[name]) ** 2 + sigma**2)
        if max(abs(value - mean) - negligible, 0.0) ** 2 > allowed:
            found, said = (f"{unit.factor * each:.8g} {unit.name}".rstrip() for each in (value, mean))
            return f"its {name} is {found}, where the design says {said}. Do not rely on the design's own figures."
    return None


def _predicted_outputs(design: Design) -> dict[str, tuple[float, float, float]]:
    """Each output's mean and sigma, and the error that rounding and the table's tolerances may cause."""
    mission, errors, found = design.mission, _negligible_errors(design, tables_too=True), {}
    for name, (mean, sigma) in design.predicted_outputs.items():
        rounding = _ROUNDING * TOLERANCE * abs(mission.reference.outputs[name])
        found[name] = mean, sigma, float(np.abs(mission.located.reading(name).row) @ errors + rounding)
    return found


def _promise(design: Design) -> tuple[Vector, float]:
    """The miss that the design expects with no random error, and the mean squared miss with them if it knows that."""
    mission, own = design.mission.own, design.mission.layout.own_size
    if design.linear is not None:
        return np.nan_to_num(design.predicted_miss[:own]), design.linear.moments.mean_squared_miss
    if mission.reference.ended_at is not None:  # it speaks of its last tick, which the flight does not reach
        return np.zeros(own), np.inf
    end = mission.target if design.summary.final_state is None else design.summary.final_state
    miss = np.nan_to_num(end - mission.target)[:own]
    return miss, float(miss @ miss)


def _negligible_miss(design: Design, *, tables_too: bool) -> Vector:
    aimed = ~np.isnan(design.mission.miss_target[: design.mission.layout.own_size])
    return np.asarray(_negligible_errors(design, tables_too=tables_too)[: len(aimed)] * aimed)


def _negligible_errors(design: Design, *, tables_too: bool) -> Vector:
    """For each state, the error that rounding may cause, and with `tables_too` the table's own tolerances as well."""
    mission, offsets = design.mission, design.mission.setup.offsets
    share = _ROUNDING * max(mission.setup.simulation.tolerance, TOLERANCE)
    if tables_too:
        share += _THRUST_HELD * (mission.linearisation.controls is not None)
        share += _OFFSET_LEFT * ((np.abs(offsets.initial) + np.abs(offsets.target)) / mission.state_sizes).max()
    rates = casadi.vertsplit(mission.truth.rates(*mission.truth.symbols()))
    moves = np.array([not rate.is_zero() for rate in rates])
    negligible = share * mission.state_sizes
    if design.linear is not None and design.table.code.filter != "none":
        variances = np.diagonal(design.linear.moments.error_covariances, axis1=1, axis2=2)
        negligible += _FILTER_ROUNDING * np.sqrt(variances.max(axis=0))
    return np.asarray(negligible * moves)


def _left_out(design: Design, trials: TrialSummary) -> Iterator[str]:
    """What acts in the trials, of all that the linear prediction knows nothing of."""
    mission, setup = design.mission, design.mission.setup
    acts = {
        "[truth]": setup.truth is not setup.model,
        "[faults]": any(getattr(setup.faults, name) for name in _FAULTS),
        "the limits on commands": trials.flagged["limited"] or trials.flagged["burn_dropped"],
        "the end of the propellant": trials.events["ran_dry"],
        "the gate": trials.flagged["rejected"],
        "implausible measurements": trials.flagged["implausible"],
        "latency and the cutoff": delay_warnings(mission, "", design.table.code.filter != "none"),
        "the accelerometer": setup.errors.accelerometer,
        "the loss of the trials that failed": trials.failed,
        "how fade varies between trials": setup.errors.navigation.fade,
        "nonlinearity": not lump_is_exact(mission.as_modelled()) or len(mission.sensors) or len(mission.outputs),
        "trials whose least or most comes at another time than the reference's": any(
            each.at in (LEAST, MOST) for each in mission.outputs.sections.values()
        ),
        "trials that meet another occurrence of an event": mission.outputs.events,
        "what the filter knows of each burn": design.table.code.filter != "none" and len(mission.execution),
        "the true direction of fixed execution errors": mission.execution.fixed.any(),
        "what an uncertain thrust scale does to corrections": any(
            each.kind == THRUST_SCALE for each in mission.truth.uncertain
        ),
        "the hold of the thrust over whole ticks": mission.linearisation.controls is not None,
    }
    return (name for name, is_acting in acts.items() if is_acting)
