from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from orbits import GpsTime, OrbitError, Site, find_crossovers, load, observe
from orbits.crossovers import find_same_event
from orbits.curves import Curves

OHIO = Site(39.21, -82.23, 230)
PAPER_SITE = Site(-25.1017, 2.0)
PAPER = load("do229", GpsTime(703, 20_990.895), (0, 600))


def difference_hz(constellation, site, pair, time_s):
    return -np.diff(observe(constellation, site, time_s, pair).doppler_hz, axis=0)[0]


def assert_matches_scan(constellation, site, first_s, last_s, mask_deg, graze_hz):
    """Sign changes and turning points of Doppler differences sampled each second."""
    time_s = np.arange(first_s, last_s + 1.0)
    # No satellite climbs a degree in a minute, so a coarse look finds all that can rise above the mask.
    coarse = observe(constellation, site, np.append(time_s[::60], last_s))
    rising = np.array(coarse.prns)[(coarse.elevation_deg > mask_deg - 1).any(axis=1)]
    view = observe(constellation, site, time_s, rising)
    events = find_crossovers(constellation, site, (first_s, last_s), mask_deg=mask_deg, graze_hz=graze_hz)
    scanned = []
    for a, b in combinations(range(len(rising)), 2):
        lower = np.minimum(view.elevation_deg[a], view.elevation_deg[b])
        if not (lower > mask_deg - 0.1).any():
            continue
        gap = view.doppler_hz[a] - view.doppler_hz[b]
        line = np.rint(gap / 1000)
        off = gap - 1000 * line
        crossing = np.flatnonzero((off[:-1] * off[1:] < 0) & (line[:-1] == line[1:]))
        found = [(i + off[i] / (off[i] - off[i + 1]), False) for i in crossing]
        left, middle, right = off[:-2], off[1:-1], off[2:]
        turn = (abs(middle) < abs(left)) & (abs(middle) <= abs(right)) & (left * middle > 0) & (right * middle > 0)
        for i in np.flatnonzero(turn & (abs(middle) <= graze_hz)):
            found.append((i + 1 + (left[i] - right[i]) / 2 / (left[i] - 2 * middle[i] + right[i]), True))
        for at, grazing in found:
            if np.interp(first_s + at, time_s, lower) >= mask_deg:
                scanned.append((view.prns[a], view.prns[b], line[int(at)], grazing, first_s + at))
    ours = zip(events.prn_a, events.prn_b, events.line_khz, events.grazing, events.time_s, strict=True)
    ours, scanned = (sorted(e for e in each if first_s + 1 < e[4] < last_s - 1) for each in (ours, scanned))
    assert [event[:4] for event in ours] == [event[:4] for event in scanned]
    assert [event[4] for event in ours] == pytest.approx([event[4] for event in scanned], abs=0.01)
    return events


def test_a_day_of_do229_matches_the_independent_catalogue(do229, reference):
    expected = np.genfromtxt(reference / "do229_crossovers.csv", delimiter=",", names=True)
    events = find_crossovers(do229, OHIO, (0, 86_400))
    assert (len(events), np.sum(events.line_khz == 0)) == (516, 36)
    for name, tolerance in {"prn_a": 0, "prn_b": 0, "line_khz": 0, "time_s": 0.01}.items():
        assert getattr(events, name) == pytest.approx(expected[name], abs=tolerance)
    # The reference's rate is the change over the whole second that holds the event, to four decimals.
    mid_second = events.doppler_rate_hz_s + events.doppler_curvature_hz_s2 * (0.5 - events.time_s % 1)
    assert mid_second == pytest.approx(expected["doppler_rate_hz_s"], abs=5.1e-5)
    lower_deg = np.minimum(events.elevation_a_deg, events.elevation_b_deg)
    assert lower_deg == pytest.approx(expected["lower_elevation_deg"], abs=0.01)


def test_the_papers_event_matches_the_independent_values():
    events = [find_crossovers(PAPER, PAPER_SITE.offset(0, north), (0, 600), pairs=[(13, 3)]) for north in (0, 200, 400)]
    assert [event.time_s.item() for event in events] == pytest.approx([484.24, 452.56, 422.06], abs=0.01)
    assert [*events[1].elevation_a_deg, *events[1].elevation_b_deg] == pytest.approx([69.4, 59.9], abs=0.05)
    assert events[1].dwell_s.item() == pytest.approx(20.6, abs=0.05)
    assert abs(difference_hz(PAPER, PAPER_SITE.offset(0, 200), (3, 13), 7.0)) == pytest.approx(5.33, abs=0.005)


@settings(max_examples=12)
@given(st.floats(-90, 90), st.floats(-180, 180), st.integers(-86_400, 600_000), st.sampled_from([0, 5, 15]))
@example(90, 0, 0, 5)
@example(-90, 45, 30_000, 0)
@example(0, 180, 604_000, 5)
@example(52, -180, 5000, 5)
def test_no_event_is_missed_or_extra_against_a_1_s_scan(do229, lat_deg, lon_deg, first_s, mask_deg):
    # A wide graze distance makes grazes common enough to be tested.
    assert_matches_scan(do229, Site(lat_deg, lon_deg), first_s, first_s + 5400, mask_deg, graze_hz=100)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("brdc1820.10n", GpsTime(1590, 345_600)),
        ("igs15904.sp3", GpsTime(1590, 345_600)),
        ("gnss-20220115.txt", GpsTime(2192, 432_000)),
    ],
)
def test_real_orbits_match_a_1_s_scan(data, name, start):
    constellation = load(data / "orbits" / name, start, (0, 86_400))
    constellation = constellation.select(prn for prn in constellation.prns if prn <= 32 or prn == 133)
    assert len(assert_matches_scan(constellation, OHIO, 16_000, 27_000, 5, graze_hz=0.1)) > 100


def test_two_crossings_merge_into_a_graze_and_vanish_as_the_site_moves():
    time_s = np.arange(900, 1650, 0.05)
    kinds = set()
    for north_m in (-2300, -2380, -2400, -2435, -2440, -2443, -2445, -2460, -2480, -2500, -2600):
        site = PAPER_SITE.offset(0, north_m)
        gap_hz = difference_hz(PAPER, site, (3, 13), time_s)
        events = find_crossovers(PAPER, site, (900, 1650), pairs=[(3, 13)])
        crossings = np.count_nonzero(np.diff(np.sign(gap_hz)))
        assert events.grazing.tolist() == ([False] * crossings or [True] * int(abs(gap_hz).min() <= 0.1))
        run = np.cumsum(abs(gap_hz) > 0.1)
        for event in events:
            own = (run == run[np.searchsorted(time_s, event.time_s)]) & (abs(gap_hz) <= 0.1)
            assert event.dwell_s == pytest.approx(0.05 * own.sum(), abs=0.1)
            assert event.offset_hz == pytest.approx(difference_hz(PAPER, site, (3, 13), event.time_s), abs=1e-6)
            around_hz = difference_hz(PAPER, site, (3, 13), event.time_s + np.array([-5, 0, 5]))
            assert event.doppler_curvature_hz_s2 == pytest.approx(np.diff(around_hz, 2) / 25, rel=1e-3)
        kinds.add((len(events), len(events) == 2 and np.ptp(events.dwell_s) < 1e-3))
    assert kinds == {(0, False), (1, False), (2, True), (2, False)}


def test_two_turning_points_in_one_cell_are_both_found():
    x = np.arange(-6.0, 7) - 0.5
    places, _, turning = Curves.through((x**3 - 0.03 * x)[None]).split_monotonic()
    assert places[turning] == pytest.approx([2.4, 2.6], abs=1e-6)


@pytest.mark.parametrize("curves", [1, 40])
def test_a_curve_that_passes_a_level_three_times_in_a_cell_is_solved_at_one_of_them(curves):
    x, roots = np.arange(-6.0, 7), np.array([0.1, 0.4, 0.8])
    found = Curves.through(np.prod(x[:, None] - roots, axis=1)[None]).solve(*np.full((curves, 2), [2.0, 3.0]).T, 0.0)
    assert np.abs(found[:, None] - 2 - roots).min(axis=1).max() < 1e-7


def test_events_do_not_depend_on_how_the_span_is_cut(do229):
    whole = find_crossovers(do229, OHIO, (-100, 100_000))
    parts = [find_crossovers(do229, OHIO, span) for span in ((-100, 33_333.3), (33_333.3, 100_000))]
    for name in ("time_s", "dwell_s"):
        assert np.concatenate([getattr(part, name) for part in parts]) == pytest.approx(getattr(whole, name), abs=1e-6)


def test_filters_and_geometry(do229):
    events = find_crossovers(do229, OHIO, (0, 9000))
    near = find_crossovers(do229, OHIO, (0, 9000), max_line_khz=1)
    assert np.array_equal(near.time_s, events[abs(events.line_khz) <= 1].time_s)
    one = events[5]
    view = observe(do229, OHIO, one.time_s, [*one.prn_a, *one.prn_b])
    assert [*one.range_a_m, *one.range_b_m] == pytest.approx(view.range_m[:, 0], abs=1e-3)
    assert [*one.azimuth_a_deg, *one.azimuth_b_deg] == pytest.approx(view.azimuth_deg[:, 0], abs=1e-6)
    for nothing in ({"pairs": []}, {"mask_deg": 90}):
        assert len(find_crossovers(do229, OHIO, (0, 9000), **nothing)) == 0


@pytest.mark.parametrize(
    ("span", "options", "cause"),
    [
        ((10, 0), {}, "forwards"),
        (600, {}, "two times"),
        ((0, 1e12), {}, "4000 days"),
        ((0, 1), {"pairs": [(3, 3)]}, "different"),
        ((0, 1), {"pairs": [(3, 4, 5)]}, "two different"),
        ((0, 1), {"pairs": [(3, 30)]}, "PRN 30"),
        ((0, 1), {"mask_deg": np.nan}, "mask"),
    ],
)
def test_bad_requests_are_refused(do229, span, options, cause):
    with pytest.raises(OrbitError, match=cause):
        find_crossovers(do229, OHIO, span, **options)


def test_the_same_event_elsewhere_is_the_nearest_in_time_on_its_own_line():
    site = PAPER_SITE.offset(0, -2300)
    first_s, second_s = find_crossovers(PAPER, site, (900, 1650), pairs=[(3, 13)]).time_s
    same = find_same_event(PAPER, site, (3, 13), 0, second_s - 1, 700, mask_deg=5)
    assert same.time_s == pytest.approx([second_s, first_s])
    assert len(find_same_event(PAPER, site, (3, 13), 1, second_s, 700, mask_deg=5)) == 0
