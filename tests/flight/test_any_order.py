"""A state machine drives a flight through any order of steps, late and wild data, swaps, saves and restores."""

from functools import cache

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test
from linear_scenarios import plant
from operations import FILTERS, table_of

import midcourse
from midcourse.flight import Flight, Status

FIXES, END = (50, 100, 150), 200
BURNS = np.array([20, 65, 80, 115, 130, 170])  # the tables move them all, but never across a fix
SHIFTS = (-10, 0, 5, 15)
SET_ASIDE = Status.BAD_MEASUREMENT | Status.OFF_SCHEDULE | Status.IMPLAUSIBLE | Status.TOO_OLD
NOT_FLOWN = Status.BAD_TICK | Status.FINISHED

ordinary = st.tuples(*[st.floats(-2, 2)] * 3)
wild = st.sampled_from([(1e9, 0, 0), (0, np.nan, 0), (1e300, -1e300, 1)])
ages = st.sampled_from([None, 0.0, -1.0, np.nan]) | st.integers(0, 120).map(lambda ticks: ticks / 100) | st.floats(0, 1)


@cache
def table(kind, shift):
    sensor = {"measures": ["x0 + 2 * x2"], "noise": 0.03, "times": [1]}
    changes = {"schedule.burns": ((BURNS + shift) / 100).tolist(), "law.law.largest_burn": 5, "sensor.s": sensor}
    return table_of(plant(6, changes | {"law.law.filter": kind}))


class AnyOrder(RuleBasedStateMachine):
    """Two flights get the same calls. Only one of them is ever reset."""

    def __init__(self, kind):
        super().__init__()
        self.kind, self.shift, self.next = kind, 0, 0
        self.unbroken, self.reset = Flight(table(kind, 0)), Flight(table(kind, 0))
        self.made, self.heard, self.owed_a_flag = {}, -1, False

    @property
    def burns(self):
        return (BURNS + self.shift).tolist()

    def both(self, call):
        first, second = call(self.unbroken), call(self.reset)
        assert repr(first) == repr(second)
        return first

    def fly(self, tick, fix=None, age=None, **more):
        command = self.both(lambda flight: flight.step(tick, fix, age=age, **more))
        status = command.status
        assert np.linalg.norm(command.control) <= 5
        assert bool(status & NOT_FLOWN) == (not self.next <= tick <= END)
        if status & NOT_FLOWN:
            assert not command.control.any()
            return
        if command.control.any():
            number = self.burns.index(tick)
            assert number not in self.made, "a burn is made twice"
            self.made[number] = tick
        elif tick in self.burns:
            assert status & (Status.ALREADY_MADE | Status.BAD_COMMAND), "a burn is dropped without a flag"
        if self.owed_a_flag or any(self.next <= burn < tick for burn in self.burns):
            assert status & Status.LATE, "a burn is passed over without a flag"
        if fix is not None:
            assert status & (SET_ASIDE | Status.FILTER_LOST) or self.is_in_the_estimate(command)
        elif any(self.next <= scheduled <= tick for scheduled in FIXES):
            assert status & Status.MISSING, "a fix is missing without a flag"
        self.next, self.owed_a_flag = tick + 1, False

    def is_in_the_estimate(self, command):
        if self.kind == "none":
            return "fix.x0" in command.residuals
        return self.unbroken._command.measured >= 3 or command.status & Status.GATE_REOPENED or not command.residuals

    @rule(ticks=st.integers(1, 12))
    def every_tick(self, ticks):
        for _ in range(ticks):
            self.fly(self.next)

    @rule(fix=st.none() | ordinary | wild, reading=st.none() | st.floats(-3, 3))
    def next_busy_tick(self, fix, reading):
        tick = self.next + self.unbroken.idle_ticks
        self.fly(tick, fix if tick in FIXES else None, readings={} if reading is None else {"s": reading})

    @rule()
    def through_the_next_burn(self):
        burn = next((tick for tick in self.burns if tick >= self.next), self.next - 1)
        while self.next <= burn:
            tick = self.next + self.unbroken.idle_ticks
            self.fly(tick, (0.1, 0.2, 0.3) if tick in FIXES else None)

    @rule(fix=ordinary | wild, age=ages)
    def late_fix(self, fix, age):
        self.fly(self.next, fix, age)

    @rule(jump=st.integers(-5, 40))
    def wrong_tick(self, jump):
        self.fly(max(self.next + jump, 0))

    @rule(delivered=st.tuples(st.floats(-3, 3), st.floats(-3, 3) | st.just(np.nan)))
    def delivery(self, delivered):
        self.fly(self.next, delivered=delivered)

    @rule(state=ordinary)
    def estimate_from_the_ground(self, state):
        self.both(lambda flight: flight.set_estimate(state, 0.01 * np.eye(3)))

    @precondition(lambda self: self.next <= END)
    @rule(shift=st.sampled_from(SHIFTS))
    def swap(self, shift):
        self.both(lambda flight: flight.activate(table(self.kind, shift)))
        was_ahead = [number for number, tick in enumerate(self.burns) if tick >= self.next and number not in self.made]
        self.shift = shift
        self.owed_a_flag |= any(self.burns[number] < self.next for number in was_ahead)

    @rule(back=st.integers(0, 40))
    def rewind(self, back):
        tick = max(self.next - back, 0)
        if any(made >= tick for made in self.made.values()):
            with pytest.raises(midcourse.InputError):
                self.unbroken.rewind(tick)
        else:
            self.both(lambda flight: flight.rewind(tick))
            self.next = tick

    @rule()
    def reset_and_restore(self):
        saved, self.reset = self.reset.save(), Flight(table(self.kind, self.shift))
        self.reset.restore(saved)

    @invariant()
    def the_restored_flight_equals_the_unbroken_one_to_the_bit(self):
        assert self.reset.save() == self.unbroken.save()
        assert self.reset.idle_ticks == self.unbroken.idle_ticks
        first, second = self.reset.estimate(), self.unbroken.estimate()
        assert first is second is None or first.state.tobytes() == second.state.tobytes()


@pytest.mark.parametrize("kind", FILTERS)
def test_no_order_of_calls_repeats_a_burn_drops_anything_unflagged_or_tells_a_restored_flight_apart(kind):
    run_state_machine_as_test(lambda: AnyOrder(kind), settings=settings(max_examples=60, stateful_step_count=40))
