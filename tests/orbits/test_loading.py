"""The rules for records and files that overlap, disagree, or miss the scenario."""

import re

import numpy as np
import pytest

from orbits import GpsTime, OrbitError, Site, find_crossovers, load, observe

TIMES_S = np.arange(0, 21_600, 50.0)


def error_m(samples, constellation, prn=1, time_s=TIMES_S):
    truth = samples.load(samples.yuma())
    return np.linalg.norm(constellation.state(prn, time_s)[0] - truth.state(prn, time_s)[0], axis=1)


def test_a_hand_over_has_no_step_in_range_or_doppler(samples):
    stepped = samples.load(samples.rinex([samples.record(1, 7200 * k, ahead_m=10.0 * (k % 2)) for k in range(4)]))
    ours, smooth = (
        observe(c, Site(0, 0), np.arange(2000, 5000.0), [1]) for c in (stepped, samples.load(samples.yuma()))
    )
    assert abs(np.diff(ours.range_m - smooth.range_m)).max() < 0.01
    assert abs(np.diff(ours.doppler_hz - smooth.doppler_hz)).max() < 1e-4
    assert error_m(samples, stepped, 1, [2700.0, 3600.0, 4500.0]) == pytest.approx([0, 5, 10], abs=0.15)
    assert not stepped.warnings


@pytest.mark.parametrize("wrong", [{0}, {2}, {5}, {2, 3}])
def test_records_with_another_satellites_orbit_are_left_out(samples, wrong):
    records = [samples.record(1, 3600 * k, orbit=2 if k in wrong else 1) for k in range(6)]
    constellation = samples.load(samples.rinex(records + [samples.record(2, 3600 * k) for k in range(6)]))
    assert error_m(samples, constellation).max() < 0.01 and error_m(samples, constellation, 2).max() < 0.01
    assert re.search("of PRN 1 was left out.*: it holds the orbit of PRN 2", constellation.warnings[0])


def test_a_record_that_its_neighbours_outvote_is_left_out(samples):
    constellation = samples.load(samples.rinex([samples.record(1, 7200 * k, ahead_m=900 * (k == 1)) for k in range(4)]))
    assert error_m(samples, constellation).max() < 0.01
    assert constellation.warnings[0].startswith("file0:11: this record of PRN 1 was left out: it is 9")


@pytest.mark.parametrize("order", [1, -1])
def test_of_overlapping_records_the_last_sent_is_used(samples, order):
    records = [samples.record(1, 7200, sent_s=0), samples.record(1, 7184, ahead_m=5, sent_s=3000)][::order]
    constellation = samples.load(samples.rinex(records), span=(100, 14_000))
    assert error_m(samples, constellation, 1, [7200.0]) == pytest.approx(5, abs=0.1)
    assert "the one sent last is used" in constellation.warnings[0]


def test_a_manoeuvre_leaves_a_gap_and_fakes_no_event(samples):
    def sky(moved):
        return [
            samples.record(prn, 7200 * k, ahead_m=3e5 * (prn == 1 and k in moved))
            for prn in range(1, 25)
            for k in range(4)
        ]

    jumping, before, after = (samples.load(samples.rinex(sky(moved))) for moved in ((2, 3), (), range(4)))
    assert "manoeuvre" in jumping.warnings[0] and np.isnan(jumping.state(1, 10_800)[0]).all()
    site = Site.from_position(before.state(1, 10_800)[0][0] * 0.24)
    expected_s = [
        find_crossovers(c, site, span).time_s for c, span in ((before, (0, 10_440)), (after, (11_160, 21_600)))
    ]
    events = find_crossovers(jumping, site, samples.span)
    in_gap = abs(events.time_s - 10_800) < 360
    assert events.time_s[~in_gap] == pytest.approx(np.concatenate(expected_s), abs=1e-4)
    assert 1 in events.prn_a and 1 not in events.prn_a[in_gap]


@pytest.mark.parametrize("form", ["rinex", "sp3", "yuma"])
def test_files_join_across_a_week_boundary_in_any_order(samples, form):
    files = {
        "rinex": lambda: [samples.rinex([samples.record(1, t + 7200 * k) for k in range(4)]) for t in (-21_600, 0)],
        "sp3": lambda: [samples.sp3(-21_600), samples.sp3(0)],
        "yuma": lambda: [samples.yuma(194, -86_400), samples.yuma(195, 86_400)],
    }[form]()
    for contents in (files, files[::-1], ["".join(files)]):
        constellation = samples.load(*contents, span=(-20_000, 20_000))
        assert error_m(samples, constellation, 1, np.arange(-20_000, 20_000, 70.0)).max() < 0.02
        assert not constellation.warnings


@pytest.mark.parametrize("week", [195, 1219, 2243])
def test_ten_bit_weeks_follow_the_scenario(samples, week):
    constellation = samples.load(samples.yuma(195), start=GpsTime(week, 0))
    assert samples.positions(constellation) == pytest.approx(samples.positions(samples.load(samples.yuma(2243))))


def test_a_scenario_outside_the_file_is_told_both_dates(samples):
    with pytest.raises(
        OrbitError,
        match=r"file0: the orbits are valid from 2022-12-31 21:58:42 to 2023-01-01 08:00:42 UTC, "
        r"but the scenario runs from 2023-01-07",
    ):
        samples.load(samples.rinex(), start=GpsTime(2244, 0))
    with pytest.raises(OrbitError, match="The almanac is of 2022-12-31"):
        samples.load(samples.yuma(), start=GpsTime(2300, 0))
    assert (
        "almanac of 2022-12-31 23:59:42 UTC is up to 70 days"
        in samples.load(samples.yuma(), start=GpsTime(2253, 0)).warnings[0]
    )
    partly = samples.load(samples.rinex(), span=(0, 86_400))
    assert "valid only from 2022-12-31 23:59:42 to 2023-01-01 08:00:42 UTC" in partly.warnings[0]
    assert np.isnan(observe(partly, Site(0, 0), [28_000, 29_000]).doppler_hz[0]).tolist() == [False, True]


def test_the_best_source_that_covers_the_span_is_used_with_health_from_any(samples):
    navigation = samples.rinex(
        [samples.record(prn, 7200 * k, ahead_m=20, health=prn - 1) for prn in (1, 2) for k in range(6)]
    )
    precise = samples.load(navigation, samples.sp3())
    assert error_m(samples, precise).max() < 0.02 and precise.unhealthy == {2}
    longer = samples.load(navigation, samples.sp3(), span=(0, 36_000))
    assert error_m(samples, longer) == pytest.approx(20, abs=0.5)
    assert any(note.startswith("Precise") and note.endswith("PRN 3.") for note in longer.notes)


def test_health_is_that_of_the_records_in_the_span(samples):
    text = samples.rinex([samples.record(1, 7200 * k, health=63 * (k == 3)) for k in range(4)])
    assert samples.load(text, span=(0, 9000)).unhealthy == set()
    assert samples.load(text).unhealthy == {1} and "part of the span" in samples.load(text).warnings[0]


@pytest.mark.parametrize(
    "damage",
    [
        lambda line: "",
        lambda line: "PG01" + "      0.000000" * 3 + " 999999.999999",
        lambda line: line[:46] + " 999999.999999",
        lambda line: line[:46],
        lambda line: line[:46] + "    555.000000",
        lambda line: line[:4] + f"{float(line[4:18]) + 1:14.6f}" + line[18:],
    ],
    ids=["missing", "zeros", "bad clock", "no clock", "wild clock", "1 km off"],
)
def test_one_bad_sp3_line_shifts_nothing(samples, damage):
    lines = samples.sp3().split("\n")
    lines[43] = damage(lines[43])
    constellation, truth = samples.load("\n".join(lines)), samples.load(samples.yuma())
    for prn in (1, 2, 3):
        assert error_m(samples, constellation, prn).max() < 0.05
        assert constellation.state(prn, TIMES_S)[2] == pytest.approx(truth.state(prn, TIMES_S)[2], abs=1e-11)


def test_a_short_sp3_file_cannot_hide_a_stray_position(samples):
    lines = samples.sp3(epochs=9).split("\n")
    lines[19] = lines[19][:4] + f"{float(lines[19][4:18]) + 1000:14.6f}" + lines[19][18:]
    constellation = samples.load("\n".join(lines), span=(0, 7200))
    assert constellation.prns == (2, 3) and "PRN 1's 9 positions" in constellation.warnings[0]
    with pytest.raises(OrbitError, match="too few in a row to interpolate"):
        samples.load(samples.sp3(epochs=3))


def test_a_long_sp3_outage_is_a_gap(samples):
    lines = [
        line for at, line in enumerate(samples.sp3(epochs=49).split("\n")) if not (80 < at < 120 and "G01" in line)
    ]
    constellation = samples.load("\n".join(lines), span=(0, 43_200))
    errors_m = error_m(samples, constellation, 1, np.arange(0, 43_200, 60.0))
    assert np.isnan(errors_m[360]) and np.nanmax(errors_m) < 3
    assert constellation.warnings[0].startswith("PRN 1: valid orbits for only part of the span")


@pytest.mark.parametrize(("scale", "lead_s"), [("UTC", -18), ("TAI", 19), ("BDT", -14), ("GLO", 10_782)])
def test_sp3_time_scales(samples, scale, lead_s):
    constellation = samples.load(samples.sp3(scale=scale, lead_s=lead_s))
    assert error_m(samples, constellation).max() < 0.02
    assert any("taken as UTC + 3 h" in text for text in constellation.warnings) == (scale == "GLO")


def test_prns_of_element_sets(samples):
    text = "".join(
        samples.tle(name, number, motion)
        for number, (name, motion) in enumerate(
            [
                ("GPS BIIR-2  (PRN 13)", 2.0056),
                ("0 NAVSTAR 47 (USA 150)", 2.0056),
                ("GSAT0101 (PRN E11)", 1.7047),
                ("BEIDOU-3 M1 (PRN 19)", 1.8623),
                ("SES-15 (WAAS/PRN 133)", 1.0027),
                ("QZS-2 (QZSS/PRN 184)", 1.0027),
                ("ISS (ZARYA)", 15.5),
            ],
            1,
        )
    )
    plain = samples.load(text)
    assert (
        plain.prns == (13, 133)
        and "file0:5: 'NAVSTAR 47 (USA 150)' (catalogue number 2) has no PRN" in plain.warnings[0]
    )
    mapped = samples.load(text, prn_map={"navstar 47  (usa 150)": 20, 1: 14, "00006": 194, 77: 1})
    assert mapped.prns == (14, 20, 133, 194) and mapped.warnings == (
        "prn_map names '77', which is in no TLE or OMM file that was read.",
    )
    assert "objects '2' and '1' both claim PRN 13" in samples.load(text, prn_map={2: 13}).warnings[0]
    assert "MEAN_MOTION is 15.5" in samples.load(text, prn_map={7: 1}).warnings[0]
    with pytest.raises(OrbitError, match="GPS 1 to 63"):
        samples.load(text, prn_map={2: 0})


@pytest.mark.parametrize(
    ("source", "cause"),
    [([], "0 orbit files"), (["do229", "x"], "cannot be listed"), ("absent", "absent: no such file")],
)
def test_bad_sources(source, cause):
    with pytest.raises(OrbitError, match=cause):
        load(source, GpsTime(703, 0), (0, 1))
