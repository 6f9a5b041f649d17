"""Bounds on the instructions that one call of the flight module takes, from the loops that a table sets.

The counts of loops are exact worst cases. The instructions for each pass are allowances for a Cortex-M7 with GCC at
-O2, which `midcourse pil` checks.
"""

import math
from dataclasses import dataclass

import numpy as np

from midcourse.c_kernels.program import LIBM_BINARY, LIBM_UNARY
from midcourse.flight.arrays import Vector
from midcourse.flight.table import Operation, Part, Table, Tag, mapped_gaps

_OPERATION = 4  # one generated operation, with the loads and stores that too few registers cause
_LIBRARY_CALL = 600  # sin, exp and the like, for arguments of ordinary size
_MULTIPLY_ADD = 9  # one pass of a hand-written inner loop
_SEARCH = 500  # of a section, with the call around it
_CALL = 3000  # the checks, the log and the limits of any step
_HIGHEST_LEVELS = 4
_EXTREMAL_STEPS, _AIM_STEPS, _AIMS = 256, 64, 6  # as in mc_polynomial.c and mc_polynomial_aim.c
LOCATING_STEPS = 6  # as in mc_corrector_pass.c
_HALVINGS = 4  # as in mc_planner_conic_search.c
_PASSES = 5  # over the flight: the mark goes back and on, the estimate follows, and the law carries its sample


@dataclass(frozen=True)
class Work:
    """Instructions in one call, by how the module is called."""

    every_tick: int  # mc_step on every tick, with measurements on time
    skipping_idle: int  # the same, with the idle ticks left out
    any_call: int  # after a jump of any length, with data of any age; or mc_activate, mc_rewind or mc_set_estimate


def work_bounds(table: Table) -> Work:
    """What no call on that table exceeds."""
    costs = _Costs(table)
    steps, ends = costs.steps(), table.step_ticks
    for _, last, order in (
        gaps := mapped_gaps(table)
    ):  # a map's work falls on the tick of the last step that it replaces
        place = np.searchsorted(ends, last)
        steps[place] = max(steps[place], map_instructions(costs.states, order))
    steps += _map_search(costs.states) * (len(gaps) > 0)
    spent = np.append(0.0, np.cumsum(steps))
    stops = np.searchsorted(ends, table.update_ticks if table.format > 1 else [], side="right")
    longest_gap = np.diff(spent[np.concatenate([[0], stops, [len(ends)]]).astype(np.int64)]).max()
    longest_step = steps.max(initial=0.0)
    usual_entries = 16 if table.code.evaluator in ("gains", "corrector") else 64
    entries = table.code.sizes.get("HISTORY", usual_entries)  # each may split a step
    whole_pass = spent[-1] + entries * (longest_step + costs.burn())
    usual, most = costs.law()
    fixed = _CALL + costs.update() + costs.burn()
    operations = table.tagged(Tag.OPERATIONS)
    if len(operations) and operations[Operation.CUTOFF]:  # a burn carries its sample from the last update in time
        usual += whole_pass
    if len(operations) and not operations[Operation.PREDICTS]:
        ordinary_step = longest_gap = 0.0
    else:
        ordinary_step = longest_step
    each_age = costs.update() + 4 * longest_step
    return Work(
        every_tick=math.ceil(fixed + usual + ordinary_step),
        skipping_idle=math.ceil(fixed + usual + ordinary_step + longest_gap),
        any_call=math.ceil(fixed + most + _PASSES * whole_pass + (1 + costs.readings) * each_age),
    )


def step_instructions(table: Table) -> Vector:
    """The bound on each step of prediction."""
    return _Costs(table).steps()


def map_monomials(states: int, order: int) -> int:
    """How many the Jacobian of a filter's flow map has."""
    return math.comb(states + order - 1, states)


def map_instructions(states: int, order: int) -> float:
    """The bound on predicting by one of those maps, with its noise."""
    monomials = map_monomials(states, order) * (_MULTIPLY_ADD * states**2 + 20 * order + 20)
    columns = (2 * order + states) * states * (2 * _MULTIPLY_ADD * states + 30)
    return monomials + columns + _widening(states) + _SEARCH


def _map_search(states: int) -> float:
    return _SEARCH + states * (2 * _MULTIPLY_ADD * states + 50)


def _widening(states: int) -> float:
    return 2 * _MULTIPLY_ADD * states**3 + 120 * states**2 + 200


class _Costs:
    """The instructions of each part of the flight C."""

    def __init__(self, table: Table) -> None:
        self.table, sizes = table, table.code.sizes
        self.states, self.controls, self.filtered = sizes["STATES"], sizes["CONTROLS"], table.code.filter != "none"
        self.readings = sizes["READINGS"] * self.filtered
        varying = self._series(Part.VARYING, sizes["PARAMETERS"] - sizes["CONSTANTS"])
        self.parameters = 30 + 4 * sizes["CONSTANTS"] + varying
        self.anchor = 80 + self._series(Part.REFERENCE, self.states + self.controls)
        self.widening = self.filtered * _widening(self.states)

    def steps(self) -> Vector:
        """Of each step of prediction."""
        values = self.states * (1 + self.states * self.filtered)
        rows = self.table.sections[Part.STEPS].reshape(-1, 3 + values - self.states)
        rates = self._program("filter_rates") + self.parameters + self.anchor
        substeps = np.array([self._integration(rates, values, levels) for levels in range(_HIGHEST_LEVELS + 1)])
        noise = self.widening + 2 * self.burn() * (self.table.continuous and self.filtered)
        if "STRIDES" in self.table.code.sizes:  # closing one; its own tick takes less than a plain one
            ramp_rates = rates + _MULTIPLY_ADD * self.controls
            noise += (
                3 * self._integration(ramp_rates, values, _HIGHEST_LEVELS) + 4 * self.burn() + 20 * values + _SEARCH
            )
        return np.asarray(rows[:, 1] * substeps[rows[:, 2].astype(np.int64)] + noise + _SEARCH + 10 * values)

    def burn(self) -> float:
        """With its execution error and the accelerometer's."""
        size, controls = self.states, self.controls
        sources = len(self.table.sections[Part.EXECUTION]) // (1 + (controls + size) * controls)
        effects = _MULTIPLY_ADD * (1 + sources) * (2 * size + controls + 8) * controls
        widenings = math.ceil(sources / size) + self.controls * self._has_accelerometer
        slopes = self._program("kick_slopes") + (self.parameters + 20 * size**2) * (
            "kick_slopes" in self.table.code.programs
        )
        return (
            self._program("linearised") + slopes + self.parameters + self.anchor + effects + widenings * self.widening
        )

    def update(self) -> float:
        """With every channel measured, screened and reopened."""
        size = self.states
        if not self.filtered:
            return 3 * _MULTIPLY_ADD * size**2 + 300
        sensors = sum(map(self._program, ("sensors", "sensor_curves", "fix_axes"))) + self.parameters + self.anchor
        component, reading = 4 * _MULTIPLY_ADD * size**2 + 400, 8 * _MULTIPLY_ADD * size**2 + 600
        reading += 100 * ("sensor_curves" in self.table.code.programs)
        component = reading if "fix_axes" in self.table.code.programs else component
        widenings = math.ceil((self.table.code.fix_size + self.readings) / size) * self._considers
        return sensors + size * component + self.readings * reading + widenings * (self.widening + 30 * size**2)

    def law(self) -> tuple[float, float]:
        """On an ordinary tick, and at most."""
        if self.table.code.evaluator == "polynomial":
            return self._polynomial()
        if self.table.code.evaluator == "planner":
            return self._planner()
        if self.table.code.evaluator == "corrector":
            return self._corrector()
        width = self.states + self.controls + self.states * self.controls
        usual = self._series(Part.LAW, width) + _MULTIPLY_ADD * width + 3 * _SEARCH
        return usual, usual + 10 * _SEARCH

    @property
    def _considers(self) -> bool:
        return self.table.code.sizes.get("CONSIDERED", 0) > 0

    @property
    def _has_accelerometer(self) -> bool:
        operations = self.table.tagged(Tag.OPERATIONS)
        return bool(len(operations) and operations[Operation.ACCELEROMETER])

    def _polynomial(self) -> tuple[float, float]:
        size, (levels, substeps) = self.states, self.table.sections[Part.LAW][:2]
        rates = self._program("extremal_rates") + self.parameters + 80
        start = self.table.code.sizes["MAP_TERMS"] * (_MULTIPLY_ADD * size + 50) + 2 * _SEARCH
        step, best_step = (self._integration(rates, 2 * size, each) for each in (int(levels), _HIGHEST_LEVELS))
        control = self._program("extremal_control") + self.parameters
        extremals = 3 + _AIMS * (size + 1)  # the last is flown in twice as many steps
        aim = extremals * (start + _AIM_STEPS * best_step) + _AIMS * 3 * _MULTIPLY_ADD * (size + 1) ** 3
        order = self.table.code.sizes.get("ADAMS_ORDER", 0)
        adams = bool(order) * (2 * rates + _MULTIPLY_ADD * 2 * size * (3 * order + 8))  # in vain, at worst
        return start + substeps * step + adams + control, aim + start + _EXTREMAL_STEPS * best_step + control

    def _planner(self) -> tuple[float, float]:
        sizes = self.table.code.sizes
        size, controls = self.states + sizes.get("CLOCKS", 0), self.controls + sizes.get("NORMS", 0)
        both, intervals = size + controls, sizes["INTERVALS"]
        tick_iterations, longest_step = self.table.sections[Part.LAW][2:4]
        own_steps = intervals + math.ceil(self.table.final_tick / longest_step)
        chaining = _MULTIPLY_ADD * size * size * (both + 1)
        step = self._program("step") + 3 * self.parameters + chaining + 300
        curvature = self._program("curvature") + _MULTIPLY_ADD * both * (both + 1) * (both + size) + chaining
        stage = _MULTIPLY_ADD * (both + 1) * (size**2 + both * size + both * controls + 8 * both) + 1000
        iteration = own_steps * (step + curvature) + intervals * stage
        guess = 2 * (intervals + 1) * self._series(Part.LAW + 2, size + both)
        start = 5 * (own_steps + intervals) * step + guess  # when the plan is astray, it is laid out twice
        if "CONIC" in sizes:
            margins = intervals * sizes["MARGINS"] + sizes["END_MARGINS"]
            knot = self._program("interval") + 2 * self.parameters + _MULTIPLY_ADD * (both + 4) * (both + 1) + 500
            expansion = own_steps * (2 * step + curvature) + intervals * knot + self._program("end") + 100 * margins
            inequalities = margins * (_MULTIPLY_ADD * (both + 1) * (both + 6) + 500) + 3000 * intervals
            # Beside those of the line search, one may be needed before the step and one after the time is fixed.
            iteration = (3 + _HALVINGS) * expansion + 2 * intervals * stage + inequalities
            start += expansion + inequalities
        most = tick_iterations * iteration + 2 * start + own_steps * step + guess
        return most, most

    def _corrector(self) -> tuple[float, float]:
        sizes, (iterations, horizon, tick_steps, _) = self.table.code.sizes, self.table.sections[Part.LAW]
        aims, controls, values = sizes["AIMS"], self.controls, self.states * (1 + self.controls)
        parameters = self.parameters + self._series(Part.LAW + 5, sizes["CHANGES"])
        integration = self._integration(self._program("aim_rates") + self.parameters, values, _HIGHEST_LEVELS)
        programs = sum(self._program(f"aim_{name}") + parameters for name in ("kick", "heights", "outputs"))
        step = integration + programs + 8 * _MULTIPLY_ADD * values + 2 * _SEARCH + 300 * aims
        choices = 3 ** np.count_nonzero(self.table.sections[Part.LAW + 1][-aims:] > 0)
        least = choices * (1 + aims) * (_MULTIPLY_ADD * (2 * controls + 12) * controls + 100)
        after_pass = 2 * least + programs + 3 * _MULTIPLY_ADD * aims * (self.states + controls) + 2 * _SEARCH
        passes = min(tick_steps, 2 + iterations * horizon) + 1
        most = (tick_steps + LOCATING_STEPS * aims) * step + passes * after_pass + 4 * _SEARCH
        return most, most

    def _program(self, name: str) -> float:
        if name not in self.table.code.programs:
            return 0.0
        operations = [instruction[0] for instruction in self.table.code.programs[name].instructions]
        calls = sum(each in LIBM_UNARY or each in LIBM_BINARY for each in operations)
        return 20.0 + _OPERATION * len(operations) + _LIBRARY_CALL * calls

    def _series(self, part: int, width: int) -> float:
        section = self.table.sections[part]
        return _SEARCH + (section[0] + 1) * (_MULTIPLY_ADD * width + 15) if len(section) else 0.0

    @staticmethod
    def _integration(rates: float, values: int, levels: int) -> float:
        """Of mc_integrate."""
        return (1 + levels**2) * (rates + _MULTIPLY_ADD * values + 30) + 2 * (1 + levels) * _MULTIPLY_ADD * values + 200
