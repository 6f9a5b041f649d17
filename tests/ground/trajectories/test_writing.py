from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from trajectory_files import open_independently

from midcourse.ground.inputs.units import Units
from midcourse.ground.trajectories.epochs import SCALES, Epoch
from midcourse.ground.trajectories.frames import Frame
from midcourse.ground.trajectories.reading import parse_trajectory
from midcourse.ground.trajectories.track import track_of
from midcourse.ground.trajectories.writing import Leg, oem_text

UNITS = Units(384400e3, 375190.26)
TO_KM = np.repeat([384400, 384400 / 375190.26], 3)


def random_legs(seed, count):
    random, legs, start = np.random.default_rng(seed), [], 0.0
    for _ in range(count):
        times = start + np.append(0, np.cumsum(10 ** random.uniform(-6, -1, random.integers(1, 9))))
        roots = random.normal(size=(2, 6, 6)) * 1e-5
        legs.append(Leg(times, random.normal(size=(len(times), 6)), times[[0, -1]], roots @ roots.mT))
        start = times[-1]
    return legs


@given(
    st.integers(0, 2**32),
    st.integers(1, 4),
    st.builds(Epoch, st.integers(-9000, 18000), st.floats(0, 86399), st.sampled_from(SCALES)),
    st.sampled_from([10, 399, 301, 4, 5, 606, 2000433]),
    st.text(max_size=300),
)
@example(1, 3, Epoch(6209, 86399.0, "UTC"), 399, "over a leap second")
def test_writing_then_reading_returns_the_same_trajectory(seed, count, epoch, centre, name):
    legs, frame = random_legs(seed, count), Frame(centre, epoch)
    trajectory = parse_trajectory(oem_text(legs, frame, UNITS, name, [name]))
    track = track_of(trajectory, frame)
    for leg, part in zip(legs, track.stretches, strict=True):
        np.testing.assert_allclose(part.times, leg.times * UNITS.time_s, atol=2e-9, rtol=0)
        np.testing.assert_allclose(track.states(part.times[:-1]), leg.states[:-1] * TO_KM, rtol=1e-15)
        np.testing.assert_allclose(part.segment.states[-1], leg.states[-1] * TO_KM, rtol=1e-15)
        found = [covariance.matrix for covariance in part.segment.covariances]
        np.testing.assert_allclose(found, leg.covariances * np.outer(TO_KM, TO_KM), rtol=1e-14)


def test_an_independent_reader_finds_the_same_states_dates_and_covariances(tmp_path):
    legs = random_legs(3, 3)
    (tmp_path / "out.oem").write_text(oem_text(legs, Frame(301, Epoch(6209, 80000.0, "UTC")), UNITS, "Probe"))
    message = open_independently(tmp_path / "out.oem")
    start = message.states[0].epoch
    assert start.isot.startswith("2016-12-31T22:13:20.000")
    for leg, segment in zip(legs, message, strict=True):
        assert segment.metadata["CENTER_NAME"] == "MOON"
        np.testing.assert_allclose([state.vector for state in segment.states], leg.states * TO_KM, rtol=1e-15)
        elapsed = [(state.epoch.tdb - start.tdb).sec for state in segment.states]
        np.testing.assert_allclose(elapsed, leg.times * UNITS.time_s, atol=2e-6, rtol=0)
        found = [covariance.matrix for covariance in segment.covariances]
        np.testing.assert_allclose(found, leg.covariances * np.outer(TO_KM, TO_KM), rtol=1e-14)


@pytest.mark.parametrize(("span", "step"), [(3600.0, 1800), (60.0, 60), (217.3, 200)])
def test_the_oem_package_steps_through_segments_that_start_on_any_date(tmp_path, span, step):
    epoch, units = Epoch(9600, 0.0, "UTC"), Units(1000.0, 1.0)
    days, seconds = divmod(span * np.arange(101), 86400)
    bounds = epoch.until(9600 + days, seconds, "UTC")
    samples = [np.linspace(start, end, 4) for start, end in pairwise(bounds)]
    legs = [Leg(times, np.outer(times, [1, 0, 0, 0, 0, 0]) + np.array([0, 0, 0, 1, 0, 0])) for times in samples]
    text = oem_text(legs, Frame(399, epoch), units, "Probe")
    (tmp_path / "out.oem").write_text(text)
    for leg, segment in zip(legs, open_independently(tmp_path / "out.oem"), strict=True):
        found = [state.position[0] for state in segment.steps(step)]
        np.testing.assert_allclose(found, leg.times[0] + step * np.arange(len(found)), atol=2e-4, rtol=0)
        assert len(found) >= span / step
    parts = track_of(parse_trajectory(text), Frame(399, epoch)).stretches
    np.testing.assert_allclose([(part.start, part.end) for part in parts], list(pairwise(bounds)), atol=2e-9, rtol=0)
