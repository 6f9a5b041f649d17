"""From a law's own data to a whole table: the model, the filter and the limits are packed the same way for all."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from midcourse.c_kernels.errors import SolverError
from midcourse.c_kernels.program import Program
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.code import FlightCode
from midcourse.flight.series import Series
from midcourse.flight.table import Part, Table, Tag, with_tagged
from midcourse.ground.evaluators.filter_programs import MOST_FILTER_OPERATIONS, filter_programs
from midcourse.ground.evaluators.filter_steps import filter_steps, near_short_forces, state_tolerance
from midcourse.ground.evaluators.filter_strides import stride_rows
from midcourse.ground.evaluators.law import LawSection
from midcourse.ground.evaluators.operations import log_sizes, operation_sections
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.delays import longest_delay
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.noise import noise_roots
from midcourse.ground.numerics.chebyshev import fit_series

NO_LIMIT = 1e300  # a table holds only finite values
_REFERENCE_TOLERANCE = 1e-10  # relative; the point of linearisation enters the estimate only at second order


@dataclass(frozen=True)
class Evaluator:
    """A law's own part of the flight code and of the table."""

    name: str  # one of flight.code.EVALUATORS
    sections: tuple[Vector, ...]  # from MC_SECTION_LAW on
    sizes: Mapping[str, int] = field(default_factory=dict)  # become the macros MC_NAME
    programs: Mapping[str, Program] = field(default_factory=dict)  # become the functions mc_model_NAME
    needs_prediction: bool = False  # whether it needs an estimate between fixes, even with no filter


def pack_table(mission: Mission, law: LawSection, name: str, evaluator: Evaluator) -> Table:
    """The table that flies `[law.NAME]` on the mission's schedule."""
    model, layout, schedule, errors = mission.model, mission.layout, mission.schedule, mission.setup.errors
    _check_planned_burns(mission, law, f"law.{name}")
    updates = schedule.updates(law.filtered)
    fix_factors = np.where(np.isin(updates, schedule.fixes), mission.fix_factors(updates), -1.0)
    waits = schedule.cutoff > 0 or longest_delay(mission, law.filtered) > 0
    predicts = law.filtered or evaluator.needs_prediction or (waits and law.uses_estimate)
    steps, nothing = _steps(mission, law.filtered, needed=predicts or errors.knowledge is not None), np.zeros(0)
    tagged = operation_sections(mission, law, steps[:, 0].astype(np.int64), predicts=predicts)
    if law.filtered and schedule.continuous and law.filter_map_bytes:
        tagged[Tag.STRIDES] = stride_rows(mission, steps[:, :3].astype(np.int64)).ravel()
    sections = {
        Part.CONSTANTS: model.values,
        Part.VARYING: nothing if model.varying is None else model.varying.packed(),
        Part.SETTINGS: _settings(mission, law),
        Part.START: _start(mission, law.filtered),
        Part.NOISE: _noise(mission, law.filtered),
        Part.UPDATES: np.column_stack([updates, fix_factors]).ravel(),
        Part.STEPS: steps.ravel(),
        Part.REFERENCE: _reference(mission).packed() if law.filter == "kalman" else nothing,
        Part.EXECUTION: mission.execution.packed() if law.filtered else nothing,
    }
    units = layout.units
    return Table(
        code=_code(mission, law, name, evaluator),
        tick=schedule.tick,
        final_tick=schedule.final,
        length_m=units.length_m if units else 0.0,
        time_s=units.time_s if units else 0.0,
        sections=with_tagged([*(sections[part] for part in sorted(sections)), *evaluator.sections], tagged),
        labels={"scenario": mission.setup.name, "law": name, "type": law.type},
        names={
            "states": list(layout.states),
            "controls": list(layout.controls),
            "readings": list(mission.sensors.names),
        },
    )


def _check_planned_burns(mission: Mission, law: LawSection, key: str) -> None:
    times = mission.schedule.planned * mission.schedule.tick
    sizes = np.linalg.norm(mission.planned_at(times), axis=1)
    broken = {"largest_burn": sizes > (law.largest_burn or np.inf), "smallest_burn": sizes < (law.smallest_burn or 0.0)}
    for name, which in broken.items():
        if len(barred := times[which & (sizes > 0)]):
            raise mistake(f"{key}.{name}", f"rules out the planned burn at {mission.layout.when(barred[0])}. Widen it.")


def _start(mission: Mission, filtered: bool) -> Vector:
    noise, root = mission.setup.errors.initial.noise(mission.layout.own), mission.initial_root
    if noise.is_plain:
        return np.concatenate([mission.start, noise.sigmas, mission.added_sigmas])
    return np.concatenate([mission.start, np.linalg.norm(root, axis=1), root.T.ravel() if filtered else []])


def _noise(mission: Mission, filtered: bool) -> Vector:
    fix, readings = mission.fix_noise, np.append(mission.sensors.sigmas, mission.sensors.periods)
    if fix.is_plain or not filtered:
        return np.append(fix.largest, readings)
    rows, columns, sigmas = fix.channels
    return np.concatenate([sigmas, readings, rows.ravel(), columns.T.ravel()])


def _settings(mission: Mission, law: LawSection) -> Vector:
    limit = law.limit(mission)
    gate = 0.0 if law.gate is None else float(ndtri((1 + law.gate) / 2)) ** 2
    scalars = [
        mission.schedule.continuous,
        gate,
        law.gate_patience,
        law.smallest_burn or 0,
        law.largest_burn or NO_LIMIT,
    ]
    engine = mission.model.engine
    thrusts = [] if engine is None else [engine.thrust, engine.least_thrust, engine.exhaust_speed]
    return np.concatenate(
        [scalars, np.full(len(mission.layout.controls), NO_LIMIT) if limit is None else limit, thrusts]
    )


def _steps(mission: Mission, filtered: bool, *, needed: bool) -> Matrix:
    """Where they are not `needed`, they only carry a late measurement forward, and flight can flag that as too old."""
    edges = np.union1d(mission.schedule.events(), near_short_forces(mission))
    try:
        steps = filter_steps(mission, edges, state_tolerance(mission)) if filtered else filter_steps(mission, edges)
    except SolverError:
        if needed:
            raise
        return np.zeros((0, 3))
    ends, rows = steps[:, 0], steps.astype(float)
    if not filtered:
        return rows
    stretches = mission.linearisation.cut(np.append(0, ends) * mission.schedule.tick)
    by_columns = np.linalg.qr(noise_roots(mission, stretches).mT, mode="r")  # triangular, so quicker
    return np.hstack([rows, np.reshape(by_columns, (len(ends), -1))])


def _reference(mission: Mission) -> Series:
    along = mission.linearisation

    def rows(times: Vector) -> Matrix:
        return np.hstack([along.states(times), along.controls_at(times)])

    controls = np.abs(along.controls_at(along.states.knots)).max(axis=0)
    sizes = np.append(mission.state_sizes, controls + 1e-3 * controls.max())
    knots = along.states.knots if along.controls is None else along.controls.knots
    breaks = knots[[0, -1]] if along.controls is None else knots  # a control may jump
    breaks = breaks if along.impulses is None else np.union1d(breaks, along.impulses.times)
    return fit_series(rows, breaks, 11 if along.controls is None else 7, _REFERENCE_TOLERANCE * sizes)


def _code(mission: Mission, law: LawSection, name: str, evaluator: Evaluator) -> FlightCode:
    model = mission.model
    programs = filter_programs(mission, law.filter)
    if len(programs["filter_rates"].instructions) > MOST_FILTER_OPERATIONS:
        advice = f'needs over the limit of {MOST_FILTER_OPERATIONS} operations a step for this model. Use "none".'
        raise mistake(f"law.{name}.filter", advice, law.filter)
    sizes = {
        "STATES": len(model.layout.states),
        "CONTROLS": len(model.layout.controls),
        "CONSTANTS": len(model.constants),
        "PARAMETERS": model.rates.nnz_in(3),
        "READINGS": len(mission.sensors),
        **log_sizes(mission, law),
        **{each.upper(): 1 for each in ("fix_axes", "sensor_curves", "kick_slopes") if each in programs},
    }
    if "estimate_rates" in programs:
        sizes["STRIDES"] = 1
    if model.engine is not None:
        sizes |= {"FIX_SIZE": model.layout.own_size, "ENGINE": 1}
    if model.uncertain:
        sizes |= {"FIX_SIZE": model.layout.own_size, "CONSIDERED": mission.considered}
    return FlightCode(evaluator.name, law.filter, {**sizes, **evaluator.sizes}, {**programs, **evaluator.programs})
