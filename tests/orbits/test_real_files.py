"""Real files against each other, against RTKLIB and against a receiver."""

from datetime import datetime
from functools import cache

import numpy as np
import pytest

from orbits import GpsTime, OrbitError, Site, find_crossovers, load
from orbits.files.text import read_bytes

BRDC_2023, CODE_2023 = "BRDC00IGS_R_20230010000_01D_MN.rnx.gz", "COD0MGXFIN_20230010000_01D_05M_ORB.SP3.gz"
HERT, KMS = "HERT00GBR_R_20240920000_01D_GN.rnx.gz", "KMS300DNK_R_20221591000_01H_MN.rnx.gz"
DAY = (0, 86_400)
# The day, the number of GPS satellites, and those of them that are unhealthy.
FILES = {
    "almmops.txt": ("1993-06-30", 24, set()),
    "GPS893.ALM": ("1997-02-19", 26, {28}),
    "yuma_week377.txt": ("2006-11-15", 30, {5, 15}),
    "yuma_week862.txt": ("2016-03-02", 31, {13, 32}),
    "almyuma_01jan2020.txt": ("2020-01-01", 31, {4}),
    "qzss_q2019034.alm": ("2019-02-06", 0, set()),
    "sem_week387.al3": ("2007-01-27", 30, {4}),
    "sem_week862.al3": ("2016-03-02", 31, {13, 32}),
    "gps-ops_2020-091.txt": ("2020-03-31", 31, set()),
    "gnss-20220115.txt": ("2022-01-14", 32, set()),
    "TLE_GNSS_20121101.txt": ("2012-10-31", 32, set()),
    "gps-ops_2024-03-31.csv": ("2024-04-01", 31, set()),
    "brdc1820.10n": ("2010-07-01", 32, {1, 25}),
    "igs15904.sp3": ("2010-07-01", 32, set()),
    "brdc3050.12n.gz": ("2012-10-31", 32, {24, 27}),
    "sugl0010.20n": ("2020-01-01", 32, {4, 18}),
    "SEPT078M.21P": ("2021-03-19", 13, set()),
    BRDC_2023: ("2023-01-01", 31, set()),
    CODE_2023: ("2023-01-01", 31, set()),
    "igr22340.sp3.Z": ("2022-10-30", 32, set()),
    "BRDC00IGS_R_20240010000_01D_MN.rnx.gz": ("2024-01-01", 32, {1, 27}),
    HERT: ("2024-04-01", 31, set()),
    "matrtklib_static_2024-176.nav": ("2024-06-24", 13, set()),
    "ublox_2025-115.nav.gz": ("2025-04-25", 9, set()),
    KMS: ("2022-06-08", 21, set()),
}


@pytest.fixture(scope="module")
def real(data):
    @cache
    def read(name):
        return load(data / "orbits" / name, GpsTime.from_calendar(datetime.fromisoformat(FILES[name][0])), DAY)

    return read


def distances_m(first, second, time_s, prns=None):
    prns = prns or [p for p in first.prns if p in second.prns and p <= 32 and p not in first.unhealthy]
    return np.array([np.linalg.norm(first.state(p, time_s)[0] - second.state(p, time_s)[0], axis=1) for p in prns])


@pytest.mark.parametrize("name", FILES)
def test_every_file_gives_its_satellites_and_their_health(real, name):
    constellation = real(name)
    gps = {prn for prn in constellation.prns if prn < 120}
    assert (len(gps), gps & constellation.unhealthy) == FILES[name][1:]
    assert constellation.notes[0].startswith(name)


@pytest.mark.parametrize(
    ("broadcast", "precise", "median_m", "most_m"),
    [("brdc1820.10n", "igs15904.sp3", 1.64, 3.47), (BRDC_2023, CODE_2023, 1.52, 2.57)],
)
def test_broadcast_orbits_match_igs_precise_ones(real, broadcast, precise, median_m, most_m):
    time_s = np.arange(0, 86_400, 100.0)
    ours = np.percentile(distances_m(real(broadcast), real(precise), time_s), [50, 95])
    assert (np.round(ours, 2) <= [median_m, most_m]).all()
    clocks_s = [real(name).state(5, time_s)[2] for name in (broadcast, precise)]
    assert clocks_s[0] == pytest.approx(clocks_s[1], abs=20e-9)  # SP3 clocks lack the group delay


@pytest.mark.parametrize(
    ("broadcast", "other", "median_km", "max_km"),
    [
        ("sugl0010.20n", "almyuma_01jan2020.txt", 1.1, 2.5),
        (HERT, "gps-ops_2024-03-31.csv", 1.9, 5.2),
    ],
)
def test_almanacs_and_elements_match_broadcast_orbits(real, broadcast, other, median_km, max_km):
    ours_km = np.nanpercentile(distances_m(real(broadcast), real(other), 43_200.0), [50, 100]) / 1e3
    assert (np.round(ours_km, 1) <= [median_km, max_km]).all()


def test_tles_match_broadcast_orbits(real):
    # The independent figures, 3.3 and 9.9 km, take UTC for UT1. That day's difference of 0.34 s is worth up to 0.7 km.
    broadcast, elements = real("brdc3050.12n.gz"), real("TLE_GNSS_20121101.txt")
    ours, theirs = (
        np.array([c.state(p, 43_200)[0][0] for p in range(1, 33) if p != 27]) for c in (elements, broadcast)
    )
    turned = (ours[:, 0] + 1j * ours[:, 1]) * np.exp(7.2921e-5j * broadcast.start.skyfield(43_200).dut1)
    apart_km = np.linalg.norm(np.column_stack([turned.real, turned.imag, ours[:, 2]]) - theirs, axis=1) / 1e3
    assert (np.round(np.percentile(apart_km, [50, 100]), 1) <= [3.3, 9.9]).all()


def test_sem_matches_its_yuma_twin_and_do229_its_published_almanac(real):
    # At their own epoch. The difference is the rounding of YUMA's digits, and grows away from it.
    assert distances_m(real("sem_week862.al3"), real("yuma_week862.txt"), 60_288.0).max() < 0.025
    published = real("almmops.txt")
    assert distances_m(published, load("do229", published.start, DAY), 43_200.0).max() < 0.05


@pytest.mark.parametrize(
    ("broadcast", "other", "median_s", "most_s"),
    [("brdc1820.10n", "igs15904.sp3", 0.01, 0.1), ("sugl0010.20n", "almyuma_01jan2020.txt", 1.5, 30)],
)
def test_each_broadcast_event_comes_once_from_another_source(real, broadcast, other, median_s, most_s):
    prns = set(real(broadcast).prns) & set(real(other).prns)
    ours, theirs = (
        find_crossovers(real(name).select(prns), Site(39.21, -82.23, 230), DAY) for name in (broadcast, other)
    )
    same = np.all(
        [getattr(ours, key)[:, None] == getattr(theirs, key) for key in ("prn_a", "prn_b", "line_khz")], axis=0
    )
    apart_s = np.where(same, abs(ours.time_s[:, None] - theirs.time_s), np.inf)
    assert len(set(apart_s.argmin(axis=1))) == len(ours) > 900
    assert len(theirs) - len(ours) <= (0 if "sp3" in other else 1)
    assert np.median(apart_s.min(axis=1)) < median_s and apart_s.min(axis=1).max() < most_s


@pytest.mark.parametrize("name", ["brdc1820.10n", "matrtklib_static_2024-176.nav", "SEPT078M.21P", HERT])
def test_positions_match_rtklib_to_1_mm(real, data, tmp_path, name):
    rtk = pytest.importorskip("pyrtklib")
    (tmp_path / "nav").write_bytes(read_bytes(data / "orbits" / name))
    nav, constellation = rtk.nav_t(), real(name)
    rtk.readrnx(str(tmp_path / "nav"), 1, "", rtk.obs_t(), nav, rtk.sta_t())
    gps = [nav.eph[at] for at in range(nav.n) if nav.eph[at].sat <= 32 and nav.eph[at].sat in constellation.prns]
    epochs = np.array([(eph.sat, GpsTime(eph.week, eph.toes) - constellation.start) for eph in gps])
    compared = 0
    for eph, (prn, epoch_s) in zip(gps, epochs, strict=True):
        # Only where one record alone is in force: RTKLIB switches at a hand-over, and we blend.
        rivals = np.sum((epochs[:, 0] == prn) & (abs(epochs[:, 1] - epoch_s) < 5000))
        if rivals > 1 or (name, prn, epoch_s) == ("brdc1820.10n", 1, 21_600):
            continue
        for age_s in (-1500.0, 0.0, 1234.5):
            position, clock, variance = rtk.Arr1Ddouble(3), rtk.Arr1Ddouble(1), rtk.Arr1Ddouble(1)
            rtk.eph2pos(rtk.timeadd(eph.toe, age_s), eph, position, clock, variance)
            position_m, _, clock_s, _ = constellation.state(int(prn), epoch_s + age_s)
            assert np.linalg.norm(position_m[0] - [position[axis] for axis in range(3)]) < 1e-3
            assert abs(clock_s[0] - (clock[0] - eph.tgd[0])) < 1e-12
        compared += 1
    assert compared > len(gps) * 0.8


def test_predicted_times_match_a_real_receivers_within_1_s(data):
    constellation = load(data / "orbits" / "matrtklib_static_2024-176.nav", GpsTime(2320, 116_400), (0, 300))
    for pair, line_khz, measured_s in [((11, 20), -2, 222.7), ((5, 14), -2, 212.2), ((14, 30), 4, 50.0)]:
        event = find_crossovers(constellation, Site(35.134708, 136.977578, 105), (0, 300), pairs=[pair])
        assert event.line_khz.item() == line_khz
        assert event.time_s.item() == pytest.approx(measured_s, abs=1)


def test_mis_tagged_and_stale_records_are_named(real):
    assert (
        "brdc1820.10n:937: this record of PRN 1 was left out: it holds the orbit of PRN 23."
        in real("brdc1820.10n").warnings
    )
    assert distances_m(real("brdc1820.10n"), real("igs15904.sp3"), np.arange(0, 86_400, 300.0), [1]).max() < 20
    assert any("PRN 1 (valid from 2023-07-10" in warning for warning in real(HERT).warnings)


def test_other_systems_are_told_apart(real):
    assert real("qzss_q2019034.alm").prns == (193, 194, 195, 199)
    assert real("gnss-20220115.txt").prns[32:] == (123, 125, 126, 127, 128, 131, 133, 136, 138, 139, 140, 141)
    assert {131, 133, 135} < set(real(BRDC_2023).prns) and not {123, 136} & set(real(BRDC_2023).prns)
    assert distances_m(real(BRDC_2023), real(CODE_2023), np.arange(0, 86_400, 300.0), [194, 195, 196]).max() < 10


def test_sbas_orbit_matches_its_message(real):
    position_m, velocity_m_s, _, _ = real(KMS).state(144, 36_032.0)
    assert position_m[0] == pytest.approx([7_237_310.8, 41_507_363.76, 1_076_160.8], abs=2)
    assert velocity_m_s[0] == pytest.approx([-1.965625, 3.036875, -79.98], abs=0.01)


def test_klobuchar_coefficients_of_each_rinex_version(real):
    assert real("brdc1820.10n").klobuchar == (
        (0.4657e-8, 0.149e-7, -0.596e-7, -0.1192e-6),
        (81920, 81920, -65540, -524300),
    )
    assert real(BRDC_2023).klobuchar[1] == (141_310, -196_610, 0, 196_610)
    assert real(KMS).klobuchar[1] == (96_256, 131_072, -65_536, -589_824)
    assert real("sugl0010.20n").klobuchar is None


def test_one_satellite_in_four_forms_asks_for_its_prn_and_then_agrees(data):
    start, positions_m = GpsTime.from_utc(datetime(2026, 6, 16)), []
    for form in ("tle", "json", "xml", "kvn"):
        path = data / "orbits" / f"omm_24876.{form}"
        with pytest.raises(OrbitError, match=r"has no PRN.*prn_map, as \{24876: PRN\}"):
            load(path, start, DAY)
        positions_m.append(load(path, start, DAY, prn_map={24876: 13}).state(13, 40_000)[0])
    assert np.ptp(positions_m, axis=0).max() < 0.01


def test_observation_and_iq_files_are_refused_as_what_they_are(data):
    for name, cause in [
        ("obs/14601736.18o", "RINEX observation"),
        ("obs/KMS300DNK_R_20221591000_01H_30S_MO.crx", "RINEX observation"),
        ("iq/GSoC_CTTC_capture_2012_07_26_4Msps_4ms.dat", "binary"),
    ]:
        with pytest.raises(OrbitError, match=cause):
            load(data / name, GpsTime(2000, 0), DAY)
