"""The broadcast model at the points where IS-GPS-200 reduces to a closed form."""

import numpy as np
import pytest

from orbits.kepler import Kepler, KeplerPieces

SQRT_A = 5153.6
CIRCLE = Kepler(epoch_s=0.0, toe=0.0, sqrt_a=SQRT_A, e=0.0, i0=0.96, node0=0.0, perigee=0.0, m0=0.0)


def state(elements, time_s=0.0):
    return KeplerPieces([elements]).state(np.zeros(1, int), np.array([time_s]))[:, 0]


def test_the_clock_is_its_polynomial_less_the_group_delay():
    elements = CIRCLE._replace(toc_less_toe=16.0, af0=1e-4, af1=2e-11, af2=3e-15, tgd=5e-9)
    assert state(elements, 1016.0)[3] == pytest.approx(1e-4 + 2e-8 + 3e-9 - 5e-9, abs=1e-15)


def test_the_relativistic_term_has_the_specifications_constant():
    elements = CIRCLE._replace(e=0.02, m0=np.pi / 2 - 0.02)  # an eccentric anomaly of 90 degrees
    assert state(elements)[3] == pytest.approx(-4.442807633e-10 * 0.02 * SQRT_A, abs=1e-16)


@pytest.mark.parametrize(("angle", "terms"), [(0.0, (1e-5, 200.0, 3e-5)), (np.pi / 4, (-2e-5, -70.0, 5e-5))])
def test_cosine_harmonics_act_at_the_node_and_sine_harmonics_45_degrees_on(angle, terms):
    elements = CIRCLE._replace(m0=angle, cuc=1e-5, crc=200.0, cic=3e-5, cus=-2e-5, crs=-70.0, cis=5e-5)
    u, r, i = np.add((angle, SQRT_A**2, 0.96), terms)
    expected_m = r * np.array([np.cos(u), np.sin(u) * np.cos(i), np.sin(u) * np.sin(i)])
    assert state(elements)[:3] == pytest.approx(expected_m, abs=1e-6)
