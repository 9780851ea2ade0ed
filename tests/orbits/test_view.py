import pickle
import subprocess
import sys

import numpy as np
import pytest
from skyfield.api import EarthSatellite
from skyfield.framelib import itrs

from orbits import L1_HZ, SPEED_OF_LIGHT_M_S, GpsTime, OrbitError, Site, load, observe

SITE = Site(39.21, -82.23, 230)
WAVELENGTH_M = SPEED_OF_LIGHT_M_S / L1_HZ


def test_view_matches_skyfield_with_light_time_to_1_mm_and_1_mhz(do229):
    time_s = np.array([0.0, 5000.25, 40_000.0])
    view = observe(do229, SITE, time_s, [3, 13])
    receiver = SITE.skyfield().at(do229.start.skyfield(time_s))
    for row, prn in enumerate(view.prns):
        flight_s = 0.0
        for _ in range(4):
            sent = do229.satellite(prn).at(do229.start.skyfield(time_s - flight_s))
            line_m = sent.position.m - receiver.position.m
            flight_s = np.linalg.norm(line_m, axis=0) / SPEED_OF_LIGHT_M_S
        unit = line_m / np.linalg.norm(line_m, axis=0)
        theirs, ours = ((unit * body.velocity.m_per_s).sum(0) for body in (sent, receiver))
        assert view.range_m[row] == pytest.approx(flight_s * SPEED_OF_LIGHT_M_S, abs=1e-3)
        assert view.doppler_hz[row] == pytest.approx(L1_HZ * (ours - theirs) / (SPEED_OF_LIGHT_M_S + theirs), abs=1e-3)
        elevation, azimuth, _ = (do229.satellite(prn) - SITE.skyfield()).at(do229.start.skyfield(time_s)).altaz()
        assert view.elevation_deg[row] == pytest.approx(elevation.degrees, abs=2e-3)
        assert view.azimuth_deg[row] == pytest.approx(azimuth.degrees, abs=1e-2)


def test_doppler_is_the_rate_of_the_pseudorange_for_every_source(samples, sample_text):
    constellation = pickle.loads(pickle.dumps(samples.load(sample_text)))
    time_s = np.linspace(100, 21_000, 60)
    before, now, after = (observe(constellation, SITE, time_s + step) for step in (-0.5, 0, 0.5))
    assert now.doppler_hz == pytest.approx((before.pseudorange_m - after.pseudorange_m) / WAVELENGTH_M, abs=1e-4)


def test_element_sets_match_skyfields_earth_satellite_to_1_cm(samples):
    constellation = samples.load(samples.tle())
    time_s = np.array([-86_400.0, 0.0, 777.7, 200_000.0])
    theirs = EarthSatellite(*samples.tle().split("\n")[1:3]).at(samples.start.skyfield(time_s)).frame_xyz(itrs).m
    assert constellation.state(13, time_s)[0] == pytest.approx(theirs.T, abs=0.01)


def test_shapes(samples, sample_text):
    constellation = samples.load(sample_text)
    prn = constellation.prns[0]
    assert [part.shape for part in constellation.state(prn, 0)] == [(1, 3), (1, 3), (1,), (1,)]
    assert constellation.state(prn, [])[0].shape == (0, 3)
    assert np.isnan(constellation.state(prn, [np.nan, 1e9])[0]).all()
    assert observe(constellation, SITE, [], [prn]).range_m.shape == (1, 0)
    assert constellation.satellite(prn).at(samples.start.skyfield(0)).position.m.shape == (3,)


def test_select_renumber_and_join(samples):
    first = samples.load(samples.rinex([samples.record(1, 0), samples.record(2, 0, health=63)]), span=(0, 60))
    ghost = first.select([2]).renumbered({2: 35})
    both = first.joined(ghost)
    assert (both.prns, both.unhealthy, both.notes) == ((1, 2, 35), {2, 35}, first.notes)
    assert np.array_equal(both.state(35, 5)[0], first.state(2, 5)[0])
    assert first.renumbered({1: 2, 2: 1}).unhealthy == {1}
    for bad, cause in [
        (lambda: first.joined(first), "both constellations have PRN 1, 2"),
        (lambda: first.joined(load("do229", GpsTime(1, 0), (0, 1))), "different starts"),
        (lambda: first.renumbered({1: 2}), "another satellite"),
        (lambda: first.renumbered({1: 99}), "GPS 1 to 63"),
        (lambda: first.select([7]), "PRN 7 is not in the constellation, which has PRN 1, 2"),
    ]:
        with pytest.raises(OrbitError, match=cause):
            bad()


def test_importing_the_package_loads_neither_skyfield_nor_scipy():
    code = "import orbits, sys; print(sorted({'skyfield', 'scipy', 'numba'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_an_sp3_clock_gains_the_relativistic_term_of_the_broadcast_model(samples):
    time_s = np.array([3000.0, 9000.0, 15_000.0])
    precise, broadcast = (samples.load(text).state(1, time_s)[2] for text in (samples.sp3(), samples.yuma()))
    assert precise == pytest.approx(broadcast, abs=1e-11)
