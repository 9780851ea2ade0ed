import itertools

import numpy as np
import pytest

import orbits
import simcore
from simcore.envelope.constants import UNBOUNDED_M
from simcore.errors import InputError
from simcore.jobs import build_job
from simcore.scenario import parse_scenario
from simcore.station.exclusions import simulate_exclusions
from simcore.studies.approach.assumptions import warn
from simcore.studies.approach.availability import Timeline, describe_availability, describe_outages
from simcore.studies.approach.blocks import study_availability
from simcore.studies.integrity.background import run_survey_piece
from simcore.threats import error_envelope
from simcore.threats.leverage import find_leverage
from validation.approach import build_setting

STUDY = {"heading_deg": 70, "monitors": ["fdcc_latched"], "worst": 1, "aircraft": {"correlators": []}, "step_s": 20}
PAPER = {
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 21290.895},
    "duration_s": 300,
    "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
    "receivers": {"near": {"north_m": 200}, "far": {"north_m": 230, "east_m": 40}},
    "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}, "bandwidth_hz": 20e6, "nav_data": "constant"},
    "studies": {"approach": STUDY},
}


@pytest.fixture(scope="module")
def run():
    return simcore.compute(PAPER)


@pytest.fixture(scope="module")
def result(run):
    return run["approach"].to_dataset()


def test_the_sigmas_projection_and_level_are_those_of_the_formulas_at_200_ft(result):
    before_m, site = (60.96 - 15.24) / np.tan(np.radians(3)), orbits.Site(-25.1017, 2.0)
    place = site.offset(-before_m * np.sin(np.radians(70)), -before_m * np.cos(np.radians(70)), 60.96)
    view = orbits.observe(orbits.load("do229", orbits.GpsTime(703, 21290.895), (0, 300)), place, 100)
    up, one = view.elevation_deg[:, 0] > 5, result.sel(time_s=100)
    degrees, left = view.elevation_deg[up, 0], np.radians(70 - view.azimuth_deg[up, 0])
    sin, cos = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    variance = np.where(degrees > 35, 0.15 + 0.84 * np.exp(-degrees / 15.5), 0.24) ** 2 / 2 + 0.04**2
    variance += (0.11 + 0.13 * np.exp(-degrees / 4)) ** 2 + (0.13 + 0.53 * np.exp(-degrees / 10)) ** 2
    variance += (30e-6 * 7600 * (1 - np.exp(-61.02 / 7600))) ** 2 / (0.002 + sin**2)
    gradient = 4e-6 / np.sqrt(1 - (6378.1363 * cos / 6728.1363) ** 2)
    variance += (gradient * (np.hypot(before_m, 60.96) + 200 * 72)) ** 2
    rows = np.column_stack([-cos * np.cos(left), -cos * np.sin(left), -sin, 1 + 0 * sin])
    s = np.linalg.solve(rows.T / variance @ rows, rows.T / variance)
    s_vert = s[2] + s[0] * np.tan(np.radians(3))
    assert (np.isfinite(one.sigma_m.values) == up).all()
    assert np.array([one.sigma_m[up], one.s_vert[up], one.s_lat[up]]) == pytest.approx(
        np.array([variance**0.5, s_vert, s[1]]), abs=1e-6
    )
    level_m, d_v_m = 5.762 * np.sqrt(s_vert**2 @ variance), 5.5 * np.linalg.norm(s_vert * gradient * 140 * 72)
    assert [one.vpl_h0_m, one.vpl_m.sel(monitor="none")] == pytest.approx([level_m, level_m + d_v_m], abs=1e-5)


def test_an_exclusion_raises_the_level_and_none_excludes_nothing(result):
    excluding = result.excluded.sel(monitor="fdcc_latched").any("prn")
    assert excluding.any() and not result.excluded.sel(monitor="none").any()
    assert (result.vpl_m[1] > result.vpl_m[0])[excluding].all() and result.availability.sel(monitor="none") == 1
    assert (result.satellites + result.excluded.sum("prn") == result.sigma_m.count("prn")).all()


def test_the_worst_event_is_the_broadcast_envelope_through_its_moments_geometry(result):
    worst = result.isel(event=result.event_vertical_error_m.argmax("event").item())
    assert (worst.event_victim_prn, worst.event_interferer_prn, worst.event_line_khz) == (3, 13, 0)
    peak_s = worst.event_peak_s.item()
    means_m = [
        error_envelope(PAPER, *pair).error_m.mean("receiver").sel(time_s=peak_s, method="nearest")
        for pair in ((3, 13), (13, 3))
    ]
    sizes = abs(result.s_vert.sel(prn=[3, 13]).interp(time_s=peak_s)).values
    assert worst.event_broadcast_error_m == pytest.approx(means_m[0].item(), rel=1e-3)
    assert worst.event_vertical_error_m == pytest.approx(sizes @ means_m, rel=0.01)
    assert (result.ground_share_bound >= np.maximum(result.ground_vpl_share, result.ground_lpl_share)).all()
    assert worst.event_vertical_error_m < result.ground_vertical_error_m.sel(time_s=peak_s, method="ffill")


def test_the_flight_of_the_worst_moment_peaks_at_200_ft_and_stays_under_the_envelopes(result):
    at = abs(result.flight_height_m - 60.96).argmin("flight_time_s")
    reached_m = abs(
        result.flight_interference_m.sel(flight_prn=3, flight_receiver=["near", "far"]).mean("flight_receiver")
    )
    assert reached_m[at] > 0.98 * reached_m.max() and 0.5 < reached_m[at] / result.event_broadcast_error_m.max() < 1
    assert (
        0.05
        < (abs(result.flight_interference_m.sel(flight_receiver="aircraft")) / result.flight_air_envelope_m).max()
        < 1
    )
    assert 0.3 < abs(result.flight_vertical_interference_m[0, at]) / result.event_vertical_error_m.max() < 1
    assert not result.flight_used.sel(monitor="fdcc_latched", flight_prn=3)[at]
    assert result.flight_used.sel(monitor="none", flight_prn=3)[at]


def test_the_aircrafts_events_agree_between_their_three_computations(result):
    assert result.air_envelope_m[0].max("path_height_m").values == pytest.approx(result.air_error_m.values, rel=0.01)
    assert (result.air_combined_error_m >= 0.99 * result.air_error_m).all()
    assert (result.air_combined_vertical_error_m >= 0.99 * result.air_vertical_error_m).all()
    assert (abs(result.air_simulated_error_m / result.air_error_m - 0.55) < 0.45).all()
    assert (result.air_simulated_dsigma_m < result.air_simulated_error_m).all()


def test_each_follow_up_names_its_moment_in_gps_time(result):
    scenarios = result.attrs["summary"]["scenarios"]
    moments_s = {
        "ground-1": result.event_peak_s[result.event_vertical_error_m.argmax("event")],
        "air-1": result.air_peak_s[0],
    }
    for name, peak_s in moments_s.items():
        setting = build_job(parse_scenario(scenarios[name])).studies["approach"].setting
        assert setting.scenario.start.tow_s + setting.options.flight.peak_s == pytest.approx(
            21290.895 + peak_s.item(), abs=2e-3
        )
        assert (setting.options.flight.at, setting.path.heading_deg) == (name[:-2].replace("air", "aircraft"), 70)


def test_the_report_has_its_figures_and_says_what_was_not_checked(run, result):
    names = ["protection_level", "availability", "flight", "ground_error", "air_envelope"]
    figures = simcore.list_figures(run)
    assert list(figures) == [f"approach/{name}" for name in names]
    assert all("not checked" in text for text in [*figures.values(), result.attrs["summary"]["warnings"][0]])
    assert any("these hours alone" in text for text in result.attrs["summary"]["warnings"])
    assert [len(simcore.draw_figure(run, name).axes) for name in figures] == [2, 2, 3, 2, 1]


def test_the_exclusions_are_those_of_an_integrity_survey_with_the_gate_or_without():
    names, keys = ["fdcc_latched", "slow_tone"], {key: value for key, value in PAPER.items() if key != "studies"}
    keys |= {"duration_s": 200, "warmup_s": 460, "receivers": {"near": {"north_m": 200}}}
    setting = build_setting({"monitors": names, "near_line_hz": None}, **keys)
    given = setting.scenario.model_dump(mode="json") | {"studies": {"integrity": {"monitors": names}}}
    theirs = run_survey_piece(build_job(parse_scenario(given)).studies["integrity"].setting, 0.0)
    ours = study_availability(setting, range(setting.steps))
    assert theirs["excluded_s"][1] > 100 and ours["tracked_s"].sum() == theirs["tracked_s"]
    assert ours["excluded_s"].sum(axis=1).tolist() == theirs["excluded_s"].tolist()
    gated = simulate_exclusions(setting.scenario, setting.sky, names, (0, 200), build_setting(**keys).gate)
    assert gated.excluded.sum(axis=(1, 2)) / 2 == pytest.approx(theirs["excluded_s"][1:], rel=0.02)


def test_outages_and_interruptions_match_a_count_of_every_approach():
    setting = build_setting({"monitors": ["fdcc"], "landings_per_hour": 10}, duration_s=19_995)
    rng = np.random.default_rng(2)
    lost = np.cumsum(rng.random((2, 2000)) < [[0.002], [0.02]], axis=1) % 3 == 2
    lost[1] |= lost[0]
    newly = (rng.random((2, 2000)) < 0.03) & [[False], [True]]
    timeline = Timeline(np.full(2000, 80.0), 10.0 * lost * [[0], [1]], np.where(lost, 1, -1), newly)
    found, outages = describe_availability(setting, timeline), describe_outages(setting, timeline)
    windows = [slice(at, at + 15) for at in range(1986)]
    begun = [slice(at + 1, at + 16) for at in range(1985) if not lost[1, at]]
    expected = {
        "availability": 1 - lost[1].mean(),
        "approach_availability": np.mean([not lost[1, each].any() for each in windows]),
        "interruption_probability": np.mean([(lost[1] > lost[0])[each].any() for each in begun]),
        "exclusion_probability": np.mean([newly[1, each].any() for each in begun]),
        "landings_lost_per_day": 240 * np.mean([lost[1, each].any() > lost[0, each].any() for each in windows]),
        "excluded_fraction": lost[1].mean() / 8,
    }
    for name, value in expected.items():
        assert 0 < found[f"{name}_low"][1] < found[name][1] < found[f"{name}_high"][1], name
        assert found[name][1] == pytest.approx(value), name
    rebuilt = np.zeros_like(lost)
    for name, start_s, length_s in zip(
        *(outages[f"outage_{key}"] for key in ("monitor", "start_s", "length_s")), strict=True
    ):
        rebuilt[int(name == "fdcc"), round(start_s / 10) : int(np.ceil((start_s + length_s) / 10))] = True
    assert (rebuilt == lost).all() and set(outages["outage_cause"]) == {"vertical level"}


@pytest.mark.parametrize("step_s", [10, 40, 150, 600])
def test_the_chance_of_an_interruption_does_not_depend_on_the_step(step_s):
    setting = build_setting({"monitors": ["fdcc"], "step_s": step_s}, duration_s=60_000)
    time_s = setting.time_s(range(setting.steps))
    lost = (time_s // 1200 % 10 == 4) & [[False], [True]]  # five outages, with 54,000 s of guidance between
    timeline = Timeline(time_s + 1, 0.0 * lost, np.where(lost, 1, -1), lost & ~np.roll(lost, 1, axis=1))
    found = describe_availability(setting, timeline)
    for name in ("interruption_probability", "exclusion_probability"):
        assert found[name][1] == pytest.approx(5 * 150 / 54_000, rel=0.02)


def test_a_rising_satellite_that_waits_for_its_monitor_is_not_lost_to_an_approach():
    keys = {"start": {"week": 703, "tow_s": 21_600}, "duration_s": 300, "site": {"lat_deg": -25.1, "lon_deg": 2.0}}
    setting = build_setting({"monitors": ["ccd"]}, receivers={"a": {}}, signals={"noise": False}, **keys)
    found = study_availability(setting, range(setting.steps))
    assert found["excluded"][1].any() and not (found["excluded"][1] & found["settled"]).any()
    assert found["settled"].sum(axis=0).min() > 4


def test_no_subset_of_the_satellites_passes_the_bound_on_the_share_of_the_protection_level():
    setting, time_s = build_setting(), np.array([3000.0])
    leverage = find_leverage(setting.scenario, setting.service, (3000, 3010))
    in_view = setting.service.at_decision_height(time_s.repeat(2**8))
    rows, excluded = np.flatnonzero(in_view.used[:, 0])[:8], np.zeros(in_view.used.shape, bool)
    excluded[rows] = np.transpose(list(itertools.product([False, True], repeat=8)))[: len(rows)]
    subsets, error_m = in_view.without(excluded), np.random.default_rng(3).exponential(0.3, (len(in_view.prns), 1))
    shares = [
        np.nansum(np.abs(s) * error_m, axis=0) / (level.h0_m - np.nan_to_num(difference_m))
        for s, level, difference_m in zip(subsets.projection, subsets.levels, subsets.difference_m, strict=True)
    ]
    assert 0.9 < np.max(shares) / leverage.bound_share(in_view.prns, time_s, error_m)[0] <= 1
    error_m[rows[0]] = UNBOUNDED_M
    assert leverage.bound_share(in_view.prns, time_s, error_m) == np.inf


@pytest.mark.parametrize(
    ("service", "cause"),
    [
        ({"fasval_m": 1}, 1),
        ({"faslal_m": 0.5}, 2),
        ({"difference_limit_m": 0.1}, 3),
        ({"s_vert_limit": 0.3}, 4),
        ({"s_vert_pair_limit": 0.6}, 4),
        ({"ephemeris_decorrelation": 0.02}, 1),
        ({"difference_noise": 1.5}, 3),
    ],
)
def test_each_limit_takes_guidance_away_under_its_own_name(service, cause):
    assert build_setting({"service": service}).service.at_decision_height(np.array([3000.0])).cause == [cause]


def test_a_sky_with_no_position_is_never_available():
    given = PAPER | {"duration_s": 20, "site": PAPER["site"] | {"mask_deg": 88}}
    result = simcore.compute(given)["approach"]
    assert (result.availability == 0).all() and set(result.outage_cause.values) == {"no position"}
    assert "too few satellites" in result.attrs["summary"]["findings"][-1]


@pytest.mark.parametrize(
    ("study", "keys", "message"),
    [
        ({"flight": {"pair": [3, 99]}}, {}, "PRN"),
        ({"flight": {"pair": [3, 30]}}, {}, "both in view"),
        ({"flight": {"peak_s": 5}}, {}, "give `pair` too"),
        ({"flight": {"arrival_s": 900}}, {}, "within the span"),
        ({"flight": {"pair": [3, 13], "arrival_s": 300, "peak_s": 10}}, {}, "during the approach"),
        ({"aircraft": {"antenna": {5: 45, 90: 50}}}, {}, "aircraft.antenna.*not a C/N0"),
        ({}, {"requirement": {"approach_s": 5}}, "the last 200 ft"),
        ({}, {"receivers": {"aircraft": {}}}, "gives its aircraft"),
    ],
)
def test_a_mistake_is_named(study, keys, message):
    with pytest.raises(InputError, match=message):
        simcore.compute(PAPER | keys | {"studies": {"approach": STUDY | study}})


def test_the_aircrafts_antenna_file_is_read_with_its_own_keys_and_not_the_stations(tmp_path):
    path = tmp_path / "cuts.csv"
    rows = [f"{az},{angle},{-angle / 10 - az / 90}" for az in (0, 90) for angle in (0, 45, 90)]
    path.write_text("\n".join(["Azimuth (deg),Angle (deg),Gain (dB)", *rows]))
    ground = {"antenna": str(path), "antenna_columns": {"zenith_deg": 2}, "antenna_azimuth_deg": 90}

    def read(**keys):
        return build_setting({"aircraft": {"antenna": str(path), **keys}}, signals=ground)

    with pytest.raises(InputError, match=r"from the zenith. Say which in `aircraft.antenna_columns`"):
        read()
    with pytest.raises(InputError, match=r"Set `aircraft.antenna_azimuth_deg`"):
        read(antenna_columns={"zenith_deg": 2})
    setting = read(antenna_columns={"elevation_deg": 2}, antenna_azimuth_deg=0)
    assert setting.sky.power.pattern == {0: -10, 45: -5.5, 90: -1}
    assert setting.aircraft.sky.power.pattern == {0: 0, 45: -4.5, 90: -9}
    (upside_down,) = (text for text in warn(setting) if "upside down" in text)
    assert upside_down.startswith("On the aircraft: ")
