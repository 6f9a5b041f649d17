"""Lambert's problem for many arcs at once, in Lancaster and Blanchard's variables, to the accuracy of a first guess."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector

_COUNTS = 6  # of whole turns that are tried on each arc
_HALVINGS = 32
_MOST_HYPERBOLIC = 100.0  # x


@dataclass(frozen=True)
class Arcs:
    """A row for each pair of positions, with an entry for each conic between them. One that does not exist is NaN."""

    leaving: Stack  # the velocities
    arriving: Stack
    angles: Matrix  # that they sweep


def lambert_arcs(first: Matrix, last: Matrix, times: Vector, gm: float, pole: Vector, period: float) -> Arcs:
    """The conics that turn about `pole`, with the counts of turns that are nearest to those of an orbit of `period`."""
    radii = [np.linalg.norm(each, axis=1, keepdims=True) for each in (first, last)]
    outward = [first / radii[0], last / radii[1]]
    normal = np.cross(*outward)
    sine = np.linalg.norm(normal, axis=1, keepdims=True) * np.where(normal @ pole < 0, -1.0, 1.0)[:, None]
    upright = pole - outward[0] * (outward[0] @ pole)[:, None]  # where the positions give no plane, as at 180°
    normal = np.where(np.abs(sine) > 1e-6, normal / sine, upright / np.linalg.norm(upright, axis=1, keepdims=True))
    angle = np.arctan2(sine, (outward[0] * outward[1]).sum(axis=1, keepdims=True)) % (2 * np.pi)
    chord = np.linalg.norm(last - first, axis=1, keepdims=True)
    half_perimeter = (radii[0] + radii[1] + chord) / 2
    q = np.sqrt(radii[0] * radii[1]) * np.cos(angle / 2) / half_perimeter
    time = times[:, None] * np.sqrt(2 * gm / half_perimeter**3)

    most = np.minimum(np.floor(time / np.pi), np.floor(times[:, None] / period) + _COUNTS // 2)
    turns = np.maximum(most - np.arange(_COUNTS), 0.0)
    x = _both_branches(q, time, turns)
    y, speed, rise = np.sqrt(1 - q**2 * (1 - x**2)), np.sqrt(gm * half_perimeter / 2), (radii[0] - radii[1]) / chord
    momentum = speed * np.sqrt(np.maximum(1 - rise**2, 0.0)) * (y + q * x)
    velocities = []
    for sign, radius, out in zip((1, -1), radii, outward, strict=True):
        radial = speed * (sign * (q * y - x) - rise * (q * y + x))
        velocity = radial[..., None] * out[:, None] + momentum[..., None] * np.cross(normal, out)[:, None]
        velocities.append(velocity / radius[..., None])
    return Arcs(velocities[0], velocities[1], angle + 2 * np.pi * np.tile(turns, 2))


def _both_branches(q: Matrix, time: Matrix, turns: Matrix) -> Matrix:
    """x where the time falls with it, and beside that x where it rises, which only whole turns have."""

    def time_at(x: Matrix) -> Matrix:
        y, closed = np.sqrt(1 - q**2 * (1 - x**2)), 1 - x**2
        cosine = x * y + q * closed
        anomaly = np.where(closed > 0, np.arccos(np.clip(cosine, -1, 1)), np.arccosh(np.maximum(cosine, 1)))
        return np.asarray(((anomaly + np.pi * turns) / np.sqrt(np.abs(closed)) - x + q * y) / closed)

    def slope(x: Matrix) -> Matrix:
        return np.asarray(3 * time_at(x) * x - 2 + 2 * q**3 * x / np.sqrt(1 - q**2 * (1 - x**2)))

    one = np.ones(turns.shape)
    quickest = np.where(turns > 0, _rising_root(slope, -0.9 * one, one), _MOST_HYPERBOLIC)
    exists = time_at(quickest) <= time
    falling = _rising_root(lambda x: time - time_at(x), -one, quickest)
    rising = _rising_root(lambda x: time_at(x) - time, quickest, one)
    return np.hstack([np.where(exists, falling, np.nan), np.where(exists & (turns > 0), rising, np.nan)])


def _rising_root(function: Callable[[Matrix], Matrix], low: Matrix, high: Matrix) -> Matrix:
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_past = function(middle) > 0
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return np.asarray((low + high) / 2)
