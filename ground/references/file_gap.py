"""Why a coast parts from the file that it started on: a manoeuvre, or a force that the model lacks."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.units import SPEED, Units
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import evaluate

_SHARE_OF_DISTANCE = 1e-5  # a gap below this share of the distance from the centre is not worth a warning,
_LEAST_GAP_M, _MOST_GAP_M = 100.0, 10_000.0  # within these bounds
LEAST_BURN_M_S = 5e-3
_SUDDEN = 4.0  # a manoeuvre's acceleration over the most that was unexplained just before it
_HISTORY = 12  # steps of the file


def allowed_gap_m(states: Matrix, units: Units) -> float:
    """The largest distance from these states that is not worth a warning."""
    distance = np.linalg.norm(states[:, :3], axis=1).max() * units.length_m
    return float(np.clip(_SHARE_OF_DISTANCE * distance, _LEAST_GAP_M, _MOST_GAP_M))


def explain_gap(model: Model, times: Vector, from_file: Matrix, coasted: Matrix) -> str | None:
    """A warning, unless the two sets of states agree as well as a point-mass model can be expected to."""
    units, frame = model.layout.units, model.frame
    assert units is not None and frame is not None

    def when(index: int) -> str:
        return f"{frame.epoch.after(times[index] * units.time_s)} ({model.layout.when(times[index])} into the flight)"

    gaps = np.linalg.norm((from_file - coasted)[:, :3], axis=1) * units.length_m
    allowed = allowed_gap_m(from_file, units)
    burn = _first_burn(model, times, from_file, coasted, LEAST_BURN_M_S / units.si(SPEED))
    causes = []
    if (wide := gaps[: None if burn is None else burn + 1] > allowed).any():
        causes.append(
            f"The gap opens gradually, and passes {allowed / 1000:.2g} km by {when(int(np.argmax(wide)))}. That "
            "suggests a missing force, such as a body, j2 or solar_pressure, or else a long, gentle manoeuvre."
        )
    if burn == 0:
        causes.append(
            f"The gap opens at once, at {when(0)}. The start lies in a manoeuvre, or so near one that the file's "
            "interpolation is poor there. Start later, or at the date of one of the file's states."
        )
    elif burn is not None:
        causes.append(
            f"The gap {'widens' if causes else 'opens'} just after {when(burn)}, where the file's velocity changes "
            "suddenly. That suggests a manoeuvre, which a coast does not fly. Set reference.follow = true."
        )
    return " ".join([f"The reference ends {gaps[-1] / 1000:.3f} km from the file.", *causes]) if causes else None


def _first_burn(model: Model, times: Vector, from_file: Matrix, coasted: Matrix, least: float) -> int | None:
    """The first step over which the acceleration that the model does not explain leaps, by `least` of speed."""
    no_control, parameters, steps = np.zeros(3), model.parameters_at(times), np.diff(times)
    on_file, on_coast = (
        evaluate(model.rates, len(times), times, states, no_control, parameters)[0][:, 3:]
        for states in (from_file, coasted)
    )
    apart = on_file - on_coast
    explained = (apart[1:] + apart[:-1]) / 2 * steps[:, None]
    pushes = np.linalg.norm(np.diff((from_file - coasted)[:, 3:], axis=0) - explained, axis=1) / steps
    gravity = np.linalg.norm(on_file, axis=1)
    gravity = np.maximum(gravity[1:], gravity[:-1])
    # A missing harmonic also grows quickly on the way down to a body, as the square of its gravity or faster.
    natural = _most_before(pushes) * np.maximum(gravity / _most_before(gravity), 1.0) ** 3
    for step in np.flatnonzero(pushes > _SUDDEN * natural):
        burning = np.logical_and.accumulate(pushes[step:] > _SUDDEN * natural[step])
        if (pushes * steps)[step:][burning].sum() > least:
            return int(step)
    return None


def _most_before(values: Vector) -> Vector:
    """The largest of the recent values, but for the last: a burn may have started late in that step."""
    padded = np.concatenate([np.full(_HISTORY + 1, np.median(values[:_HISTORY])), values])
    return np.asarray(sliding_window_view(padded, _HISTORY)[: len(values)].max(axis=1))
