"""The events and outputs within one stretch, as polynomials in the deviation at its start.

A polynomial follows one crossing or one extreme as it moves. So it serves only the trials that have the same ones as
the centre has: no others may come in over the stretch's ends, or appear in pairs where a path touches a level.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.ground.expansions.model_flow import ModelFlow
from midcourse.ground.models.linearisation import Linearisation
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.numerics.piecewise import derivative
from midcourse.ground.numerics.symbolic import Expression, function_of
from midcourse.ground.numerics.taylor.flow import Field
from midcourse.ground.numerics.taylor.polynomials import Polynomials, about, lift, stack
from midcourse.ground.outputs.locating import Located, Place
from midcourse.ground.references.ending import coasting_time
from midcourse.sim.trials.process_noise import NOISE_MARGIN
from midcourse.sim.trials.simulator import Records, Simulator
from midcourse.sim.trials.tube import Tube
from midcourse.sim.trials.watch import AT_EVENT, AT_LEAST, AT_MOST, AT_TIME, Watch

END_TIME = -1  # stands for an output's number
_ENDED = -2  # as in sim.h
_PARTS = 8  # of each piece of the linearisation, at which the region is judged
_ROUNDING = 1e-12  # of an output's size
_MOST_SIGHTINGS = 32  # in one stretch; more would cost as much as integrating


class Sighting(NamedTuple):
    """One value that a stretch gives."""

    time: float
    root: int | None  # the column of `Watcher.roots` whose zero moves that time
    output: int


class Watcher:
    """What all stretches share. Its roots are zero where an event happens, or where an output has an extreme."""

    def __init__(self, watch: Watch, flow: ModelFlow, noise_density: Vector) -> None:
        self.watch, self.flow, self.noise_density = watch, flow, noise_density
        self.extremes = [index for index, each in enumerate(watch.takings) if each.kind in (AT_LEAST, AT_MOST)]
        turns = [1 if watch.takings[index].kind == AT_LEAST else -1 for index in self.extremes]
        self.directions = np.array([*watch.outputs.directions, *turns])
        symbols, values, events = watch.outputs.expressions()
        roots = casadi.vertcat(events - watch.outputs.levels.reshape(-1, 1), symbols.rate(values[self.extremes, 0]))
        rates = symbols.rate(roots)
        self.roots = symbols.observer(roots, symbols.by_state(roots), rates, symbols.by_state(rates))

        def field(expression: Expression) -> Field:
            observer = symbols.observer(expression)
            time, state, control, *given = observer.function.sx_in()
            result = observer.function(time, state, 0 * control, *given)
            function = function_of([time, state, casadi.vertcat(*given)], [result])
            return Field(function, [symbols.model.varying, observer.changes])

        # Each has a field of its own, as one that has no value at another's time would spoil the rest.
        self.root_fields = [field(each) for each in casadi.vertsplit(roots)]
        self.output_fields = [field(each) for each in casadi.vertsplit(values)]

    def stretch(self, checker: Simulator, centre: Vector, start: float, end: float, counts: Vector) -> "WatchedStretch":
        """The stretch as the coast from `centre` sees it, after that many occurrences of each event."""
        outputs, flown = self.watch.outputs, checker.coast(centre[None], start, end, counts)[0]
        if flown["cause"] > 0:
            raise SolverError("The middle of the trials fails on this stretch.")
        last = coasting_time(outputs, centre, end, (), start) if flown["cause"] == _ENDED else end
        located = Located(
            outputs, Linearisation(outputs.model, outputs.model.fly(centre, start, last)), last, start=start
        )
        if located.is_ended != (flown["cause"] == _ENDED):
            raise SolverError("The middle of the trials ends on the edge of this stretch.")
        return WatchedStretch(self, located, centre, counts, flown)


@dataclass(frozen=True, eq=False)
class WatchedStretch:
    """One stretch, about one centre."""

    watcher: Watcher
    located: Located
    centre: Vector
    counts: Vector  # of each event's occurrences before it
    flown: Records  # the centre, by the truth's integrator

    @cached_property
    def sightings(self) -> list[Sighting]:
        """In rising time. If the flight ends, the last is of that."""
        located, watcher, end = self.located, self.watcher, self.located.end
        found = []
        for index, taking in enumerate(watcher.watch.takings):
            if taking.kind == AT_TIME and located.start <= taking.time < end.time:
                found.append(Sighting(taking.time, None, index))
            elif taking.kind == AT_EVENT:
                before, after = (max(int(each[taking.column]), 0) for each in (self.counts, self.flown["counts"]))
                wanted, places = (
                    after if taking.occurrence < 0 else taking.occurrence,
                    located.occurrences(taking.column),
                )
                if before < wanted <= after and after - wanted < len(places):
                    found.append(Sighting(places[wanted - after - 1].time, taking.column, index))
            elif index in watcher.extremes:
                root = len(located.outputs.events) + watcher.extremes.index(index)
                turns = located.turns(index, watcher.directions[root])
                found += [Sighting(time, root, index) for time in turns if time < end.time]
        return sorted(found, key=lambda each: each.time) + [Sighting(end.time, end.event, END_TIME)] * located.is_ended

    @property
    def outputs(self) -> Ticks:
        """Which output each sighting gives."""
        return np.array([each.output for each in self.sightings], dtype=np.int64)

    def sizes(self, state_sizes: Vector) -> Vector:
        """Of each sighting's value: that by which errors of the states' own sizes would change it."""
        sizes = []
        for time, root, output in self.sightings:
            times = np.array([time])
            delay = np.zeros(len(state_sizes))
            if root is not None:
                _, by_state, rates, _ = self._roots_at(times)
                delay = -by_state[0, root] / rates[0, root]
            by_state, rates = self.located.slopes_at(times)
            row = delay if output == END_TIME else by_state[0, output] + rates[0, output] * delay
            sizes.append(
                np.abs(row) @ state_sizes
                + abs(time if output == END_TIME else self.located.values_at(times)[0, output])
            )
        return np.maximum(sizes, np.finfo(float).tiny)

    def clear_radius(self, axes: Matrix) -> float:
        """The largest multiple of the ellipsoid with these axes whose flights all see what the centre sees."""
        located, watcher, is_noisy = self.located, self.watcher, self.watcher.noise_density.any()
        if len(self.sightings) > (0 if is_noisy else _MOST_SIGHTINGS):
            return 0.0
        names = watcher.watch.names
        if any(
            located.is_at_corner(names[each.output], Place(each.time)) for each in self.sightings if each.output >= 0
        ):
            return 0.0
        if not len(watcher.directions):
            return np.inf
        columns = [*range(len(located.outputs), len(located.outputs) + len(located.outputs.events)), *watcher.extremes]
        times = np.unique(
            np.concatenate([subdivided(located.along.knots, _PARTS), *(located.profile(each)[0] for each in columns)])
        )
        tube = Tube(located.along, np.append(times[times < located.end.time], located.end.time))
        with np.errstate(all="ignore"):
            radii = self._radii_with_noise(tube, axes) if is_noisy else self._radii(tube, axes)
        return float(np.nan_to_num(radii, nan=0.0, posinf=np.inf).min())

    def _radii(self, tube: Tube, axes: Matrix) -> Matrix:
        """At each time, how far out a root and its rate could both be zero; and at the two ends, a root alone."""
        located, times, deviations = self.located, tube.times, tube.transitions @ axes
        roots, by_state, rates, rates_by_state = self._roots_at(times)
        nudge = 1e-3 * self._leads(times)[:, None]
        curves = (self._roots_at(times + nudge[:, 0])[2] - self._roots_at(times - nudge[:, 0])[2]) / (2 * nudge)

        def ratios(delays: Matrix) -> tuple[Matrix, Matrix]:
            """Those of the roots and of their rates to their spreads, when each flight is looked at that much later."""
            moves = by_state @ deviations + rates[:, :, None] * delays[:, None]
            rate_moves = rates_by_state @ deviations + curves[:, :, None] * delays[:, None]
            return np.abs(roots) / np.linalg.norm(moves, axis=2), rates / np.linalg.norm(rate_moves, axis=2)

        # A flight that is only early or late sees the same roots, so each may be looked at where it passes the centre.
        sizes = np.linalg.norm(deviations, axis=2)
        motion = derivative(located.along.states)(times) / sizes
        passing = -(motion[:, :, None] * deviations / sizes[:, :, None]).sum(axis=1) / (motion**2).sum(axis=1)[:, None]
        at_ends = np.zeros_like(passing)
        at_ends[-1] = located.delay(located.end) @ deviations[-1]
        (heights, slopes), (shifted_heights, shifted_slopes) = ratios(at_ends), ratios(passing)
        within = np.fmax(np.fmax(heights, np.abs(slopes)), np.fmax(shifted_heights, np.abs(shifted_slopes)))
        # At an end, a root may come or go only if it surely has the direction that does not count.
        ends = np.fmax(heights, -self.watcher.directions * slopes)[[0, -1]]
        if located.end.event is not None:
            ends[1, located.end.event] = np.inf
        return np.vstack([within, ends])

    def _radii_with_noise(self, tube: Tube, axes: Matrix) -> Matrix:
        """Noise turns a path in no time, so only each root's distance from zero counts."""
        roots, by_state, _, _ = self._roots_at(tube.times)
        covariances = [np.zeros_like(axes)]
        for transition, root in zip(
            tube.stretches.transitions, tube.stretches.process_roots(self.watcher.noise_density), strict=True
        ):
            covariances.append(transition @ covariances[-1] @ transition.T + root @ root.T)
        sigmas = np.sqrt((by_state @ np.array(covariances) * by_state).sum(axis=2))
        room = roots * np.sign(roots[0]) - NOISE_MARGIN * sigmas
        return np.asarray(room / np.linalg.norm(by_state @ tube.transitions @ axes, axis=2))

    def expand(self, order: int) -> Polynomials:
        """The state at the stretch's end, or at the flight's, and then the value of each sighting."""
        flow, start = self.watcher.flow, self.located.start
        state, values, moments = about(self.centre, order), [], {}
        for time, root, output in self.sightings:
            if (time, root) not in moments:
                base = time if root is None else max(start, time - self._leads(np.array([time]))[0])
                state, start = flow.carry(state, start, base), base
                moments[time, root] = (
                    (lift(state.algebra, time), state) if root is None else self._at_root(state, base, time, root)
                )
            when, there = moments[time, root]
            values.append(
                when if output == END_TIME else self.watcher.output_fields[output].at(when, there, flow.values)
            )
        final = there if self.located.is_ended else flow.carry(state, start, self.located.last)
        return stack(state.algebra, final, *values)

    def is_like(self, starts: Matrix, flown: Records) -> bool:
        """Whether all these flights count what the centre counts, end as it does, and turn only if it does."""
        if not ((flown["cause"] == self.flown["cause"]).all() and (flown["counts"] == self.flown["counts"]).all()):
            return False
        return all(
            (np.abs(self._extreme_errors(index, starts, flown)) <= _ROUNDING * self.located.sizes[index]).all()
            for index in self.watcher.extremes
            if index not in self.outputs
        )

    def as_mapped(self, starts: Matrix, flown: Records, mapped: Matrix) -> Matrix:
        """What the integrator found from `starts`, laid out as the map's values are.

        It keeps only the best extreme, so each sighting of one is given the error of the map's best.
        """
        columns = (flown["time"] if each == END_TIME else flown["outputs"][:, each] for each in self.outputs)
        found = np.column_stack([flown["state"], *columns])
        for index in self.watcher.extremes:
            own = len(self.centre) + np.flatnonzero(self.outputs == index)
            found[:, own] = mapped[:, own] - self._extreme_errors(index, starts, flown, *mapped[:, own].T)[:, None]
        return found

    def _extreme_errors(self, index: int, starts: Matrix, flown: Records, *turns: Vector) -> Vector:
        """The best of an output's values at the stretch's two ends and at some turns, less the integrator's."""
        outputs = self.located.outputs
        first = outputs.values(np.full(len(starts), self.located.start), starts)[0][:, index]
        last = outputs.values(flown["time"], flown["state"])[0][:, index]
        best = np.min if self.watcher.watch.takings[index].kind == AT_LEAST else np.max
        return np.asarray(best([first, last, *turns], axis=0) - flown["outputs"][:, index])

    def _roots_at(self, times: Vector) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        roots, by_state, rates, rates_by_state = self.watcher.roots(times, self.located.along.states(times))
        shape = (*roots.shape, len(self.centre))
        return roots, by_state.reshape(shape), rates, rates_by_state.reshape(shape)

    def _leads(self, times: Vector) -> Vector:
        """A short span at each time, over which one step of the flow does."""
        path = self.located.along.states
        return np.asarray((path.ends - path.starts)[np.maximum(np.searchsorted(path.starts, times) - 1, 0)] / 16)

    def _at_root(self, state: Polynomials, start: float, time: float, root: int) -> tuple[Polynomials, Polynomials]:
        """The time of a root and the state then, from the state at `start`. Each pass settles one more degree."""
        flow, rate = self.watcher.flow, self._roots_at(np.array([time]))[2][0, root]
        if time <= start:
            raise SolverError("Two events come too close together.")
        when = lift(state.algebra, time)
        for _ in range(state.algebra.order + 1):
            there = flow.field.flow(state, start, when, flow.values)
            when = when - self.watcher.root_fields[root].at(when, there, flow.values) / rate
        return when, flow.field.flow(state, start, when, flow.values)
