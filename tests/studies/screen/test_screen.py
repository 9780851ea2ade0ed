"""Whole screenings: nothing that a receiver does may raise an alert, and a fault among it still must."""

from dataclasses import replace

import numpy as np
import pytest

import orbits
from simcore.errors import InputError
from simcore.jobs import as_scenario, build_job, run_in_process
from simcore.report.drawing import figures_of, image
from tests.files import fresh
from tests.recordings.receivers import SITE, SKY, START, WAVELENGTH, C, only, record, rinex, table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OTHER = SITE.offset(150, 80)
MS_M = C / 1000
ORBITS = {"constellation": {"source": "do229"}}
FIRST = rinex(record(seed=1))
RANGE_MONITORS = ["ccd", "dsigma", "b_value", "b_value_unsmoothed"]


@pytest.fixture
def screen(tmp_path):
    def run(*contents, options=(), **scenario):
        files = {name: tmp_path / f"{name}.obs" for name, _ in zip("abc", contents, strict=False)}
        for path, content in zip(files.values(), contents, strict=True):
            fresh(path).write_text(content if isinstance(content, str) else rinex(content))
        return run_in_process({"studies": {"screen": {"files": files, **dict(options)}}, **scenario})["screen"]

    return run


def said(result, kind):
    return " ".join(result.attrs["summary"][kind])


def second(**options):
    return record(OTHER, seed=2, **options)


def after(observations, from_s, row=slice(None)):
    step = np.zeros(observations.pseudorange_m.shape)
    step[row] = observations.time_s >= from_s
    return step


def changed(o, code_m=0.0, carrier_m=0.0, **others):
    return replace(o, pseudorange_m=o.pseudorange_m + code_m, carrier_m=o.carrier_m + carrier_m, **others)


def jumping():
    return second(clock_s=lambda time_s: 1e-3 * (time_s >= 250))


def with_flag(name, from_s, to_s, carrier_m):
    o = second()
    return changed(o, 0, carrier_m * after(o, to_s - 1, 1), **{name: (after(o, from_s, 1) - after(o, to_s, 1)) > 0})


def hole(o, from_s, to_s, row):
    return np.where(after(o, from_s, row) - after(o, to_s, row), np.nan, 0)


QUIRKS = {
    "none": second,
    "gap": lambda: only(second(), np.r_[:300, 345:420]),
    "no phase for a minute": lambda: changed(o := second(), 0, hole(o, 300, 360, 2) + 40 * after(o, 330, 2)),
    "flagged slip": lambda: with_flag("slip", 300, 301, 1000 * WAVELENGTH),
    "half cycle": lambda: with_flag("half_cycle", 280, 300, WAVELENGTH / 2),
    "unflagged slip": lambda: changed(o := second(), 0, 30 * WAVELENGTH * after(o, 300, 3)),
    "slip in the last step": lambda: changed(o := second(), 0, 1e5 * after(o, 419, 3)),
    "slip just before a gap": lambda: changed(o := second(), 0, 1e5 * after(o, 299, 3) + hole(o, 300, 310, 3)),
    "slips on most": lambda: changed(o := second(), 0, after(o, 300) * np.arange(len(o.prns))[:, None] * 19.03),
    "carriers restart together": lambda: changed(o := second(), 0, 57.1 * after(o, 300)),
    "clock jump": jumping,
    "clock jump in the code alone": lambda: changed(o := jumping(), 0, -MS_M * after(o, 250)),
    "clock jump in the carrier alone": lambda: changed(o := second(), 0, MS_M * after(o, 250)),
    "clock jump at the same instants": lambda: changed(o := second(), MS_M * after(o, 250), MS_M * after(o, 250)),
    "code jump at the same instants": lambda: changed(o := second(), -MS_M * after(o, 250)),
    "clock jump in neither": lambda: changed(o := jumping(), -MS_M * after(o, 250), -MS_M * after(o, 250)),
    "clock jump in the times": lambda: replace(o := second(), time_s=o.time_s + after(o, 250)[0] / 1000),
    "clock jump in times and ranges": lambda: changed(
        o := second(), MS_M * after(o, 250), MS_M * after(o, 250), time_s=o.time_s + after(o, 250)[0] / 1000
    ),
    "drifting clock": lambda: second(clock_s=lambda time_s: 5e-3 + 2e-6 * time_s),
    "off the second": lambda: second(first_s=0.396),
    "faster": lambda: second(rate_hz=2.0),
    "reversed phase": lambda: replace(o := second(), carrier_m=-o.carrier_m),
    "carrier on another clock": lambda: changed(o := second(), 0, 0.9 * o.time_s),
    "no Doppler or C/N0": lambda: rinex(second(), 2, kinds="LC"),
    "zeros": lambda: rinex(changed(o := second(), hole(o, 300, 302, 1), hole(o, 310, 312, 2)), missing="0.000"),
    "header 5 m out": lambda: replace(second(), position_m=tuple(OTHER.offset(3, -4).position_m)),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_no_quirk_of_a_receiver_raises_an_alert_or_hides_a_fault(screen, quirk):
    made = QUIRKS[quirk]()
    result = screen(FIRST, made, options={"monitors": ["slow_tone"]}, **ORBITS)
    assert not result.alert.any()
    assert (result.tested_s.sel(monitor=RANGE_MONITORS, receiver="b") > 60).all()
    assert abs(result.b_value_m).max() < 0.15
    assert abs(result.dsigma_m).max() < 0.2
    if "clock jump" in quirk:
        assert result.slip.sum() == 2 * result.sizes["prn"]  # the first epoch's alone: smoothing ran through the jump
    if quirk in ("none", "clock jump in the code alone", "reversed phase", "header 5 m out", "unflagged slip"):
        faulty = screen(FIRST, changed(made, 5 * after(made, 340, 0)), **ORBITS)
        flagged = faulty.alert.sel(monitor=["dsigma", "b_value", "b_value_unsmoothed"]).any(("receiver", "time_s"))
        assert flagged.values[:, 0].all() and not flagged.values[:, 1:].any()
        assert set(faulty.episode_cause.values) == {"unexplained"}


def test_two_receivers_b_value_is_half_their_difference_less_the_clock_share(screen):
    other = second(sigma_m=0.01)
    result = screen(record(sigma_m=0.01), changed(other, 3 * after(other, 0, 0)), **ORBITS)
    share = 1 - 1 / result.sizes["prn"]
    assert result.b_value_m[:, 0, -1].values == pytest.approx([1.5 * share, -1.5 * share], abs=0.01)
    assert "Against" not in said(result, "warnings")  # one satellite's bias is no misplaced antenna


def test_surveyed_positions_win_over_headers_and_a_wrong_one_is_named(screen):
    made = replace(second(), position_m=(0, 0, 0))
    site = {"lat_deg": SITE.lat_deg, "lon_deg": SITE.lon_deg, "height_m": SITE.height_m}
    right = screen(FIRST, made, site=site, receivers={"a": {}, "b": {"east_m": 150, "north_m": 80}}, **ORBITS)
    assert abs(right.b_value_m).max() < 0.15 and not said(right, "warnings")
    wrong = screen(FIRST, made, site=site, receivers={"a": {}, "b": {"east_m": 156, "north_m": 80}}, **ORBITS)
    assert "-6.0 m east" in said(wrong, "warnings") and wrong.alert.any()
    assert "gives no position" in screen(FIRST, made, site=site, **ORBITS).skipped.sel(monitor="b_value").values[1]


@pytest.mark.parametrize(
    ("contents", "scenario", "monitor", "reason"),
    [
        ((FIRST,), {}, "fdcc", "at 1 Hz an epoch of 2 s holds 2 measurements"),
        ((FIRST,), ORBITS, "b_value", "needs two receivers"),
        ((FIRST, FIRST), {}, "b_value", "needs orbits"),
        ((record(seconds=100),), {}, "ccd", "for the 200 s that its filter needs"),
        ((record(rate_hz=1 / 30),), {}, "dsigma", "every 30 s is too few"),
        ((rinex(record(), kinds="CS"),), {}, "ccd", "no carrier phase"),
        ((replace(o := record(), carrier_m=o.carrier_m / WAVELENGTH),), {}, "ccd", "does not follow the code"),
        ((replace(o, position_m=tuple(orbits.Site(25, 2).position_m)), FIRST), ORBITS, "b_value", "do not fit"),
    ],
)
def test_a_skipped_monitor_says_why(screen, contents, scenario, monitor, reason):
    result = screen(*contents, **scenario)
    assert reason in result.skipped.sel(monitor=monitor).values[0]
    assert reason in said(result, "findings")
    assert not result.tested_s.sel(monitor=monitor, receiver="a").any()


def test_csv_gives_what_rinex_gives(screen):
    from_rinex, from_csv = screen(FIRST), screen(table(record(seed=1)))
    np.testing.assert_allclose(from_csv.dsigma_m, from_rinex.dsigma_m, atol=1e-3)


def test_start_and_duration_choose_a_part_and_the_rest_warms_the_filters(screen):
    whole = screen(FIRST)
    part = screen(FIRST, start={"week": START.week, "tow_s": START.tow_s + 250}, duration_s=100)
    assert part.time_s.values[[0, -1]].tolist() == [0, 100]
    np.testing.assert_allclose(part.dsigma_m, whole.dsigma_m[..., 250:351], atol=1e-6)
    with pytest.raises(InputError, match=r"files\.a: .* runs from 2024-02-04 05:50:00 GPS time .* outside the span"):
        screen(FIRST, start={"week": 2301, "tow_s": 0})


def test_a_wild_date_is_refused_before_it_fills_the_memory(screen):
    with pytest.raises(InputError, match=r"to 2034-02-04 .* over the limit"):
        screen(FIRST.replace("> 2024", "> 2034", 1))


def test_independent_50_hz_code_goes_through_a_loop_for_the_other_monitors(screen):
    result = screen(table(record(seconds=30, rate_hz=50, sigma_m=3)), monitors={"settle_taus": 0.2})
    assert float(result.fdcc_threshold[0]) == pytest.approx(40.06, abs=0.001)
    assert float(result.fdcc_sigma_m.mean()) == pytest.approx(3, rel=0.05)
    # A first-order loop passes 2 B T of the variance.
    assert float(result.code_minus_carrier_m.std()) == pytest.approx(3 * np.sqrt(2 * 0.5 * 0.02), rel=0.15)
    assert not result.alert.any() and "not white" not in said(result, "warnings")


def test_a_tone_is_matched_only_if_the_orbits_predict_its_frequency(screen):
    seen = record(seconds=1).prns
    events = orbits.find_crossovers(SKY, SITE, (0, 3600), mask_deg=10)
    event = events[np.isin(events.prn_a, seen) & np.isin(events.prn_b, seen)]
    event = event[event.dwell_s.argmax()]
    made = record(seconds=60, rate_hz=10, first_s=round(event.time_s[0]) - 50)
    pair = [int(event.prn_a[0]), int(event.prn_b[0])]
    offset_hz = -np.diff(orbits.observe(SKY, SITE, made.time_s, pair).doppler_hz, axis=0)[0] - 1000 * event.line_khz
    error_m = np.zeros(made.pseudorange_m.shape)
    error_m[seen.index(pair[0])] = np.sin(2 * np.pi * np.cumsum(offset_hz) / 10)
    bystander = next(prn for prn in seen if prn not in pair)
    error_m[seen.index(bystander)] = np.sin(2 * np.pi * 3.3 * made.time_s)
    result = screen(changed(made, error_m), **ORBITS)
    episodes = result.swap_dims(episode="episode_prn")
    matched = episodes.sel(episode_prn=pair[0])
    assert (matched.episode_cause, matched.episode_interferer_prn) == ("crossover", pair[1])
    assert result.attrs["gps_tow_s"] + matched.episode_crossover_s == pytest.approx(
        START.tow_s + event.time_s[0], abs=0.1
    )
    assert episodes.sel(episode_prn=bystander).episode_cause == "unexplained"
    # The two have equal C/N0, for which the paper's Eq. 6 gives 1.87 m on the 0 kHz line, and other lines up to twice.
    assert 1.7 < matched.episode_predicted_raw_error_m < 3.8
    assert 0 < matched.episode_predicted_error_m < matched.episode_predicted_raw_error_m
    assert episodes.sel(episode_prn=bystander).episode_predicted_error_m.isnull()
    assert "Its predicted error is at most" in " ".join(result.attrs["summary"]["findings"])
    assert set(screen(changed(made, error_m)).episode_cause.values) == {"unchecked"}
    assert all(image(figure, "png") for figure in figures_of(result)[:3])


@pytest.mark.parametrize(
    ("name", "orbit_file", "ran"),
    [
        ("14601736.18o", None, []),
        ("KMS300DNK_R_20221591000_01H_30S_MO.crx", "KMS300DNK_R_20221591000_01H_MN.rnx.gz", []),
        ("SEPT078M.21O.gz", "SEPT078M.21P", ["ccd", "dsigma"]),
        ("TLSE00FRA_R_20230010100_10S_01S_MO.crx.gz", None, []),
        ("UPC33510.08O.gz", None, ["ccd", "dsigma"]),
        ("swift_10hz_convbin.obs", None, []),
        ("tlse001b.23o", None, []),
        ("ublox_2025-115.obs.gz", "ublox_2025-115.nav.gz", []),
    ],
)
def test_every_real_file_is_screened_or_says_why_not(data, name, orbit_file, ran):
    given = {"constellation": {"source": data / "orbits" / orbit_file}} if orbit_file else {}
    result = run_in_process({"studies": {"screen": {"files": {"a": data / "obs" / name}}}, **given})["screen"]
    assert result.monitor.values[result.skipped.values[:, 0] == ""].tolist() == ran
    # The 7 h pass has metres of multipath as it rises and sets, and none between.
    assert not result.alert.sel(time_s=slice(3600, 22_000) if "UPC" in name else slice(None)).any()
    assert ("does not keep the two coherent" in said(result, "warnings")) == ("ublox" in name)
    assert "do not fit" not in said(result, "findings") and "neither was used" not in said(result, "warnings")
    if name.startswith("1460"):
        assert all(image(figure, "png") for figure in figures_of(result)[:2])


def test_no_quirk_looks_like_a_tone_even_in_quiet_fast_code(screen):
    o = record(
        seconds=120, rate_hz=10, sigma_m=0.03, clock_s=lambda t: 1e-3 * (t >= 20.5) - 1e-3 * (t >= 91), first_s=0.004
    )
    slips_m = WAVELENGTH * (after(o, 30.7, 0) + 0.5 * after(o, 41.1, 1) - 40 * after(o, 55, 2) + 2 * after(o, 62.2, 3))
    made = changed(o, hole(o, 70, 70.2, 4), slips_m - MS_M * after(o, 20.5))
    result = screen(only(made, np.r_[:623, 630:1200]))
    assert not result.alert.any()
    assert (result.tested_s.sel(monitor="fdcc") > 105).all()


@pytest.mark.parametrize(
    "contents",
    [
        (record(seconds=2), second(seconds=2)),
        (record(seconds=100), second(seconds=100, first_s=500)),
        (record(seconds=3000, rate_hz=1 / 30), second(seconds=3000, rate_hz=1 / 20, first_s=7)),
        (record(seconds=30, rate_hz=20), second(seconds=30), record(seconds=30, rate_hz=5, seed=3)),
    ],
    ids=["two epochs", "no common time", "slow and out of step", "three rates"],
)
def test_ill_matched_recordings_raise_no_alert(screen, contents):
    result = screen(*contents, **ORBITS)
    assert not result.alert.any() and result.recorded.any(("prn", "time_s")).all()
    assert ((result.skipped == "") == result.tested_s.any("prn")).all()


def test_samples_are_tracked_and_their_tone_is_matched(tmp_path, monkeypatch):
    monkeypatch.setattr("simcore.recordings.iq.receiver.SEARCHED_PRNS", (3, 5, 13))
    sky = {**ORBITS, "site": {"lat_deg": -25.1017, "lon_deg": 2.0}}
    study = {"pair": [3, 13], "code_offset_chips": "worst", "from_s": 4, "to_s": 8.2, "monitors": ["fdcc"]}
    simulated = {
        "start": {"week": 703, "tow_s": 20_990.895},
        "duration_s": 600,
        "warmup_s": 0,
        "signals": {"cn0_dbhz": {3: 44, 13: 57}, "nav_data": "identical"},
        "studies": {"iq": {**study, "sample_rate_hz": 2.5e6, "sigmf": {"path": tmp_path / "roof", "datatype": "ci8"}}},
    }
    planned = build_job(as_scenario(simulated | sky)).studies["iq"]
    planned.recordings.write(planned.setup.scene, planned.band, "roof")
    result = run_in_process({"studies": {"screen": {"files": {"roof": tmp_path / "roof.sigmf-meta"}}}, **sky})["screen"]
    assert result.prn.values.tolist() == [3, 13] and result.rate_hz == 50
    assert result.episode_prn.values.tolist() == [3] and result.episode_interferer_prn.values.tolist() == [13]
    assert result.fdcc_frequency_hz.sel(prn=3).max() == pytest.approx(5.7, abs=0.5)
    sky["tracking"] = {"discriminator": "double_delta"}
    other = run_in_process({"studies": {"screen": {"files": {"roof": tmp_path / "roof.sigmf-meta"}}}, **sky})["screen"]
    assert "double-delta" in said(other, "assumptions")
    assert other.fdcc_frequency_hz.sel(prn=3).max() == pytest.approx(5.7, abs=0.5)


def test_a_slow_tone_that_never_ends_is_found_once_the_noise_is_declared_white(screen):
    o = record(seconds=40, rate_hz=20)
    made = changed(o, after(o, 0, 0) * np.sin(np.pi * o.time_s))
    assert "counts as noise" in said(screen(made), "warnings")
    assert screen(made, options={"fdcc_noise": "white"}).episode_prn.values.tolist() == [o.prns[0]]
