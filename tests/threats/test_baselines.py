"""The polynomials around a site, against the orbits observed from the places themselves."""

from dataclasses import replace

import numpy as np
import pytest

import orbits
from simcore.scenario import parse_scenario
from simcore.station.sky import load_sky
from simcore.threats.baselines import fit_surroundings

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


def test_the_path_5_km_away_matches_the_orbits_within_a_centimetre(sky, near):
    path_m = added_by(PLACE_M[0], "range_m", sky, near)
    assert near.added_path_m(PLACE_M)[0, 0, 0] == pytest.approx(path_m, abs=0.01)


def test_the_gradient_is_the_doppler_difference_gained_by_a_metre(sky, near):
    expected = [added_by(100 * axis, "doppler_hz", sky, near) / 100 for axis in np.eye(3)]
    assert near.gradient_hz_m[0] == pytest.approx(expected, abs=1e-6)


def test_a_graze_has_the_coherence_time_of_a_parabola_that_touches_the_line(near):
    # 2e-5 t^2 / 2 is within 0.1 Hz for 100 s either side.
    graze = replace(near.events, grazing=np.array([True]), doppler_curvature_hz_s2=np.array([-2e-5]))
    assert replace(near, events=graze).coherence_s == pytest.approx(np.sqrt(200 / 0.2))


def test_no_place_changes_an_event_past_the_end_of_an_orbit(sky, near, monkeypatch):
    observe = orbits.observe

    def ended(constellation, site, time_s, prns):
        view, gone = observe(constellation, site, time_s, prns), np.where(time_s > 400, np.nan, 1)
        return replace(
            view, **{name: getattr(view, name) * gone for name in ("doppler_hz", "range_m", "elevation_deg")}
        )

    monkeypatch.setattr(orbits, "observe", ended)
    assert fit_surroundings(sky, near.events).find_crossings(PLACE_M).time_s.tolist() == [[0]]
