"""A Basilisk module that flies a table, in SI units and Basilisk's messages. It needs the `basilisk` extra."""

import bisect
from collections.abc import Callable, Mapping
from os import PathLike

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.c_kernels.program import Program
from midcourse.flight import Flight, Status, Table
from midcourse.flight.arrays import Vector
from midcourse.flight.export.updates import scheduled_updates
from midcourse.flight.handle import FIX

try:
    from Basilisk.architecture import bskLogging, messaging, sysModel
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "midcourse.basilisk needs Basilisk. Install midcourse with its basilisk extra, or run: pip install bsk",
        name=error.name,
    ) from error

__all__ = ["Guidance"]

_NANOSECOND = 1e-9  # Basilisk's clock counts these
_STATES = ["x", "y", "z", "vx", "vy", "vz"]
_ROUTINE = Status.LIMITED | Status.BURN_DROPPED | Status.REJECTED | Status.FINISHED  # these need no warning

_Sensor = tuple[str, Callable[[float], float | None]]


class Guidance(sysModel.SysModel):  # type: ignore[misc]
    """Flies a table through the flight C. Tick 0 is its first update after a reset; its task must run on every tick.

    `readings` gives each of the table's readings a unit ("m", "m/s", "rad", or "nd" for model units) and a function.
    When the reading is due, that gets the time of flight in seconds, and returns the value or None.
    """

    _start: int | None  # of tick 0, in nanoseconds
    _next_tick: int
    _last_fix: float  # when it was taken, in ticks

    def __init__(self, table: Table | str | PathLike[str], readings: Mapping[str, _Sensor] | None = None) -> None:
        super().__init__()
        self.ModelTag = "midcourse"
        self.navInMsg = messaging.NavTransMsgReader()  # the full-state fix
        self.vehConfigInMsg = messaging.VehicleConfigMsgReader()  # the mass, for the force
        self.forceOutMsg = messaging.CmdForceInertialMsg()  # the command, with an impulse spread over its tick
        self.dvBurnCmdOutMsg = messaging.DvBurnCmdMsg()  # the latest impulse
        self.flight = Flight(table)
        self.status = Status.OK  # every flag since the reset
        _check_table(self.flight.table)
        self._sensors = _checked_sensors(self.flight.table, readings or {})
        self._tick_s = self.flight.table.tick * self.flight.table.time_s
        self._speed_m_s = self.flight.table.length_m / self.flight.table.time_s
        self._first_table = self.flight.table
        self._restart()

    def Reset(self, CurrentSimNanos: int) -> None:
        """Start the flight again."""
        if self._start is not None:
            self.flight = Flight(self._first_table)
        self._restart()
        if self._fix_ticks and not self.navInMsg.isLinked():
            raise InputError(f"{self.ModelTag}.navInMsg is not linked, but the table takes fixes. Subscribe it.")
        if self.forceOutMsg.isLinked() and not self.vehConfigInMsg.isLinked():
            raise InputError(f"{self.ModelTag}.vehConfigInMsg is not linked, but a force needs the mass. Subscribe it.")
        self.forceOutMsg.write(messaging.CmdForceInertialMsgPayload(), CurrentSimNanos, self.moduleID)
        self.dvBurnCmdOutMsg.write(messaging.DvBurnCmdMsgPayload(), CurrentSimNanos, self.moduleID)

    def UpdateState(self, CurrentSimNanos: int) -> None:
        """Run the next tick, if its time has come."""
        if self._start is None:
            self._start = CurrentSimNanos
        tick = self._next_tick
        if tick > self.flight.table.final_tick + 1:
            return
        past = (CurrentSimNanos - self._start) * _NANOSECOND - tick * self._tick_s
        if past < -self._rounding(tick):
            return
        if past > self._rounding(tick):
            raise InputError(
                f"{self.ModelTag} was not run on tick {tick}, {tick * self._tick_s:.12g} s into the flight. "
                f"Make its task's period the tick, {self._tick_s:.12g} s, or a whole fraction of it."
            )
        self._next_tick += 1
        self._run(tick, CurrentSimNanos)

    def _restart(self) -> None:
        self.status = Status.OK
        self._start, self._next_tick, self._last_fix = None, 0, -1.0
        self._read_schedule()

    def _read_schedule(self) -> None:
        self._table = self.flight.table
        self._updates = scheduled_updates(self._table)
        self._fix_ticks = [tick for tick, update in self._updates.items() if update.takes_fix]

    def _rounding(self, tick: int) -> float:
        """In seconds. A task's period is a whole number of nanoseconds, which a tick need not be."""
        return min((tick + 1) * _NANOSECOND, 0.01 * self._tick_s)

    def _run(self, tick: int, now: int) -> None:
        if self.flight.table is not self._table:  # a new one was activated
            self._read_schedule()
        fix, age = self._fix(tick, now)
        command = self.flight.step(tick, fix, self._readings(tick), age=None if age is None else {FIX: age})
        self._note(command.status, tick)
        if self._table.continuous:
            acceleration = command.control * self._speed_m_s / self._table.time_s
        else:
            impulse = command.control * self._speed_m_s
            acceleration = impulse / self._tick_s
            if impulse.any():
                self._write_burn(impulse, now)
        self._write_force(acceleration, now)

    def _fix(self, tick: int, now: int) -> tuple[Vector | None, float | None]:
        """The fix that the schedule is waiting for, if it has come, and its age in model time unless it is on time."""
        awaited = bisect.bisect_right(self._fix_ticks, self._last_fix)
        if awaited == len(self._fix_ticks) or self._fix_ticks[awaited] > tick or not self.navInMsg.isWritten():
            return None, None
        navigation, clock = self.navInMsg(), now * _NANOSECOND
        age, rounding = clock - navigation.timeTag, self._rounding(tick) + 4 * np.spacing(clock)
        if not age >= -rounding:
            raise InputError(f"{self.ModelTag}.navInMsg has the timeTag {navigation.timeTag} s, at only {clock} s.")
        taken = tick - (age - rounding) / self._tick_s
        if taken < self._fix_ticks[awaited]:
            return None, None
        self._last_fix = taken
        position, velocity = np.array(navigation.r_BN_N), np.array(navigation.v_BN_N)
        fix = np.concatenate([position / self._table.length_m, velocity / self._speed_m_s])
        if age > rounding:
            return fix, age / self._table.time_s
        return fix, None if tick in self._updates and self._updates[tick].takes_fix else 0.0

    def _readings(self, tick: int) -> dict[str, float]:
        readings = {}
        for name in self._updates[tick].readings if tick in self._updates else ():
            unit, read = self._sensors[name]
            if (value := read(tick * self._tick_s)) is not None:
                readings[name] = value / unit
        return readings

    def _note(self, status: Status, tick: int) -> None:
        if not status:
            return
        if news := status & ~self.status & ~_ROUTINE:
            bskLogging.BSKLogger().warning(f"{self.ModelTag} raised {news.name} on tick {tick}.")
        self.status |= status

    def _write_burn(self, impulse: Vector, now: int) -> None:
        burn = messaging.DvBurnCmdMsgPayload()
        burn.dvInrtlCmd, burn.burnStartTime = impulse.tolist(), now
        # dvGuidance builds the burn's frame from this axis, so it must not be zero or along the burn.
        across = np.cross(impulse, np.eye(3)[np.argmin(np.abs(impulse))])
        burn.dvRotVecUnit = (across / np.linalg.norm(across)).tolist()
        self.dvBurnCmdOutMsg.write(burn, now, self.moduleID)

    def _write_force(self, acceleration: Vector, now: int) -> None:
        if not self.vehConfigInMsg.isLinked():
            return
        force = messaging.CmdForceInertialMsgPayload()
        if acceleration.any():
            mass = self.vehConfigInMsg().massSC
            if not 0 < mass < np.inf:
                raise InputError(f"{self.ModelTag}.vehConfigInMsg gives a mass of {mass} kg. Set its massSC.")
            force.forceRequestInertial = (mass * acceleration).tolist()
        self.forceOutMsg.write(force, now, self.moduleID)


def _check_table(table: Table) -> None:
    advice = "Step it with midcourse.Flight in a module of your own."
    if not table.time_s or table.fix_names != _STATES:
        raise InputError(f"The table's model has no units, or states other than a position and a velocity. {advice}")
    if _has_coriolis_force(table.code.programs["linearised"]):
        raise InputError(f"The table's axes rotate, as in cr3bp and hill, but Basilisk's are inertial. {advice}")


def _has_coriolis_force(rates: Program) -> bool:
    """Whether the acceleration along x depends on vy but not on vx. Drag would depend on both."""
    states: list[set[int]] = []  # those that each instruction depends on
    for step in rates.instructions:
        own = {step.right} if step.op == "input" and step.left == 1 else set()
        states.append(own.union(*(states[operand] for operand in step.operands)))
    along_x, along_y = _STATES.index("vx"), _STATES.index("vy")
    return states[rates.outputs[0][along_x]] & {along_x, along_y} == {along_y}


def _checked_sensors(
    table: Table, readings: Mapping[str, _Sensor]
) -> dict[str, tuple[float, Callable[[float], float | None]]]:
    """Each reading's function, with one model unit in the unit of its values."""
    sizes = {"m": table.length_m, "m/s": table.length_m / table.time_s, "rad": 1.0, "nd": 1.0}
    names = table.names["readings"]
    if unknown := sorted(set(readings) - set(names)):
        raise InputError(f"There is no reading {unknown[0]!r}. The table has: {', '.join(names) or 'none'}.")
    if table.code.filter != "none" and (absent := [name for name in names if name not in readings]):
        raise InputError(f"The table's filter needs {', '.join(absent)}. Give readings a unit and a function for each.")
    for name, sensor in readings.items():
        if not (isinstance(sensor, tuple | list) and len(sensor) == 2 and sensor[0] in sizes and callable(sensor[1])):
            raise InputError(f"readings[{name!r}] must be a unit and a function. The units are {', '.join(sizes)}.")
    return {name: (sizes[unit], read) for name, (unit, read) in readings.items()}
