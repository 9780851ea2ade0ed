"""The polynomials around a site, against the orbits observed from the places themselves."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import polynomial

import orbits
from simcore.scenario import parse_scenario
from simcore.signals.codes import WAVELENGTH_M
from simcore.station.sky import load_sky
from simcore.threats.baselines import fit_surroundings, place_terms

PLACE_M = np.array([[3000.0, -4000.0, 20.0]])


@pytest.fixture
def sky(paper):
    return load_sky(parse_scenario(paper | {"studies": {"crossovers": {}}}))


@pytest.fixture
def near(sky):
    return fit_surroundings(sky, sky.find_pair_crossover((3, 13), None, sky.site, ()))


def added_by(place_m, name, sky, near):
    """What the move from the site to a place adds to PRN 3's value less PRN 13's, at the site's crossover."""
    sites = (sky.site.offset(*place_m), sky.site)
    there, here = (
        getattr(orbits.observe(sky.constellation, site, near.events.time_s, [3, 13]), name) for site in sites
    )
    return ((there - here)[0] - (there - here)[1]).item()


def test_path_and_carrier_phase_5_km_away_match_the_orbits_within_a_centimetre(sky, near):
    path_m = added_by(PLACE_M[0], "range_m", sky, near)
    assert near.added_path_m(PLACE_M)[0, 0, 0] == pytest.approx(path_m, abs=0.01)
    cycles = polynomial.polyval(0, (place_terms(PLACE_M) @ near.cycles)[0, 0])
    assert cycles == pytest.approx(-path_m / WAVELENGTH_M, abs=0.01 / WAVELENGTH_M)


def test_the_gradient_is_the_doppler_difference_gained_by_a_metre(sky, near):
    expected = [added_by(100 * axis, "doppler_hz", sky, near) / 100 for axis in np.eye(3)]
    assert near.gradient_hz_m[0] == pytest.approx(expected, abs=1e-6)


def test_a_graze_has_the_coherence_time_of_a_parabola_that_touches_the_line(near):
    # 2e-5 t^2 / 2 is within 0.1 Hz for 100 s either side.
    graze = replace(near.events, grazing=np.array([True]), doppler_curvature_hz_s2=np.array([-2e-5]))
    assert replace(near, events=graze).coherence_s == pytest.approx(np.sqrt(200 / 0.2))
