import numpy as np
import pytest
from bare_setting import bare_setting
from scipy.integrate import solve_ivp

from midcourse.c_kernels.errors import InputError
from midcourse.ground.inputs.section import Context, read_section
from midcourse.ground.models.cr3bp import ThreeBody
from midcourse.ground.models.model import Span
from midcourse.ground.references.periodic import Periodic

EARTH_MOON, SUN_EARTH = 1.215058560962404e-2, 3.0542e-6


def orbit(mu, period, **keys):
    raw = {"type": "cr3bp", "mu": mu, "length_unit": "384400 km", "time_unit": "375190.26 s"}
    context = Context(ThreeBody.read_layout(raw, Context(None)))
    model = read_section(ThreeBody, raw, "model", context).build(context.layout, Span(period), "model")
    raw = {"type": "periodic", "period": f"{period} nd", "duration": "0.01 nd", **keys}
    section = read_section(Periodic, raw, "reference", context)
    return section.build(bare_setting(model)).summary.initial_state


def flown(mu, state, period):
    def rates(_, now):
        first, second = now[:3] - [-mu, 0, 0], now[:3] - [1 - mu, 0, 0]
        pull = (1 - mu) * first / np.linalg.norm(first) ** 3 + mu * second / np.linalg.norm(second) ** 3
        return [*now[3:], *(np.array([now[0] + 2 * now[4], now[1] - 2 * now[3], 0]) - pull)]

    return solve_ivp(rates, [0, period], state, "DOP853", np.linspace(0, period, 201), rtol=1e-13, atol=1e-14).y.T


@pytest.mark.parametrize(
    ("mu", "family", "period", "x", "z", "vy"),
    [
        (EARTH_MOON, "halo_south", 3.2097283819512428, 1.152039974, -0.142494924, -0.216609739),
        (EARTH_MOON, "Halo South", 1.515569631020648, 1.022359828, -0.182328932, -0.103992137),
        (EARTH_MOON, "lyapunov", 3.9634089773704595, 1.044714731, 0, 0.588075776),
        (SUN_EARTH, "halo-north", 3.0842031009868283, 1.011059335, 0.004187114, -0.011044746),
    ],
)
def test_orbits_by_name_are_those_of_jpls_periodic_orbit_catalogue(mu, family, period, x, z, vy):
    np.testing.assert_allclose(orbit(mu, period, family=family, point="L2"), [x, 0, z, 0, vy, 0], atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    ("family", "point", "period", "around"),
    [
        ("lyapunov", "L1", 3.0, 0.836915),
        ("lyapunov", 3, 6.22, -1.005063),
        ("halo_north", "L1", 2.76, 0.836915),
        ("halo_south", "L3", 6.23, -1.005063),
        ("distant_retrograde", None, 0.05, 1 - EARTH_MOON),
        ("distant_retrograde", None, 3.2, 1 - EARTH_MOON),
    ],
)
def test_each_family_closes_and_goes_clockwise_round_its_point(family, point, period, around):
    path = flown(EARTH_MOON, orbit(EARTH_MOON, period, family=family, point=point), period)
    assert np.abs(path[-1] - path[0]).max() < 1e-8
    turning = np.unwrap(np.arctan2(path[:, 1], path[:, 0] - around))
    assert turning[-1] - turning[0] == pytest.approx(-2 * np.pi)
    farthest = path[np.abs(path[:, 2]).argmax(), 2]
    assert np.sign(farthest) == {"halo_north": 1, "halo_south": -1}.get(family, 0)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"family": "halo_south", "point": "L2"}, r"reference.period.*outside the family.* to 14\.83\d* day"),
        ({"family": "halo", "point": "L2"}, "reference.family.*halo_"),
        ({"family": "lyapunov"}, "reference.point is missing"),
        ({"family": "lyapunov", "point": "L4"}, "reference.point"),
        ({"family": "distant_retrograde", "point": "L1"}, "reference.point"),
        ({"family": "lyapunov", "point": "L1", "state": [1, 0, 0, 0, 1, 0]}, "Remove one"),
        ({}, "reference.state is missing"),
    ],
)
def test_an_orbit_that_is_named_wrongly_is_refused(keys, says):
    with pytest.raises(InputError, match=says):
        orbit(EARTH_MOON, 5.0, **keys)
