from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbits import GpsTime, OrbitError, Site
from orbits.time import seconds_after

sites = st.builds(Site, st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 9000))


@pytest.mark.parametrize(
    ("utc", "week", "tow_s"),
    [
        ("1980-01-06T00:00:00", 0, 0),
        ("1999-08-21T23:59:47", 1024, 0),
        ("2016-12-31T23:59:59", 1930, 16),
        ("2017-01-01T00:00:00", 1930, 18),
        ("2019-04-06T23:59:42", 2048, 0),
    ],
)
def test_rollovers_and_the_last_leap_second_fall_at_their_published_times(utc, week, tow_s):
    moment = datetime.fromisoformat(utc).replace(tzinfo=UTC)
    assert GpsTime.from_utc(moment) == GpsTime(week, tow_s)
    assert GpsTime(week, 0).utc(tow_s) == moment


@given(st.datetimes(datetime(1980, 1, 7), datetime(2060, 1, 1)))
def test_utc_matches_skyfield(moment):
    time = GpsTime.from_utc(moment)
    assert time.utc() == moment.replace(tzinfo=UTC)
    assert abs(time.skyfield(0).utc_datetime() - time.utc()) <= timedelta(microseconds=1)
    assert seconds_after(time, time.skyfield(12_345.678)) == pytest.approx(12_345.678, abs=1e-9)


def test_zones_and_week_boundaries():
    tokyo = datetime(2024, 1, 1, 9, tzinfo=timezone(timedelta(hours=9)))
    assert GpsTime.from_utc(tokyo) == GpsTime.from_utc(datetime(2024, 1, 1))
    assert GpsTime(10, 604_799) + 2 == GpsTime(11, 1)
    assert GpsTime(11, 1) - GpsTime(10, 604_799) == 2
    assert GpsTime(11, 0) - 1e-20 == GpsTime(11, 0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: GpsTime(1, np.nan),
        lambda: GpsTime(1.5, 0),
        lambda: GpsTime(1, 1e300),
        lambda: GpsTime.from_utc(datetime(1979, 1, 1)),
        lambda: Site(91, 0),
        lambda: Site(0, np.inf),
        lambda: Site.from_position([0, 0, 0]),
    ],
)
def test_impossible_times_and_places_are_refused(make):
    with pytest.raises(OrbitError):
        make()


@given(sites, st.floats(-5000, 5000), st.floats(-5000, 5000), st.floats(-100, 100))
def test_site_matches_skyfield_and_offsets_invert(site, east_m, north_m, up_m):
    assert site.position_m == pytest.approx(site.skyfield().itrs_xyz.m, abs=1e-6)
    assert site.local_m(site.offset(east_m, north_m, up_m)) == pytest.approx((east_m, north_m, up_m), abs=1e-6)


def test_axes_point_east_north_and_up():
    moved = Site(0, 0).offset(1113.19491, 1105.74276, 10)
    assert (moved.lat_deg, moved.lon_deg) == pytest.approx((0.01, 0.01), abs=1e-7)
    assert moved.height_m == pytest.approx(10.19, abs=0.01)  # the ellipsoid falls away under the tangent plane
