import csv

import numpy as np
import pytest

from simcore.jobs import run_in_process
from simcore.report.drawing import figures_of, image
from simcore.scenario import load_scenario

PAPER = {
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 20990.895},
    "duration_s": 600,
    "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
    "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}, "noise": False},
}
ATHENS = PAPER | {"start": {"week": 703}, "site": {"lat_deg": 39.21, "lon_deg": -82.23, "height_m": 230}}


def catalogue(scenario, **options):
    return run_in_process(scenario | {"studies": {"crossovers": options}})["crossovers"]


def worst_of(result, rank=1):
    return result.isel(event=int(np.flatnonzero(result.severity_rank == rank)[0]))


def simulated(result, rank=1):
    """The victim's errors in an event's follow-up scenario, at the first receiver."""
    follow_up = result.attrs["summary"]["scenarios"][f"worst-{rank}"]
    event = run_in_process(follow_up | {"warmup_s": 0, "studies": {"event": follow_up["studies"]["event"] | QUICK}})
    return event["event"].sel(prn=worst_of(result, rank).victim_prn.item()).isel(receiver=0)


QUICK = {"from_s": 250, "to_s": 480, "monitors": ["dsigma"]}


@pytest.fixture(scope="module")
def day():
    return catalogue(ATHENS | {"duration_s": 86_400, "signals": {}}, worst=3)


def test_a_days_crossings_above_the_mask_match_the_independent_catalogue(day, reference):
    with (reference / "do229_crossovers.csv").open() as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    crossing = ~day.near_miss & (day.elevation_a_deg >= 5) & (day.elevation_b_deg >= 5)
    for name in ("prn_a", "prn_b", "line_khz"):
        assert day[name].values[crossing].tolist() == [int(row[name]) for row in rows]
    np.testing.assert_allclose(day.time_s[crossing], [float(row["time_s"]) for row in rows], atol=0.05)
    assert "516 a day, or 0.36 a minute" in day.attrs["summary"]["answer"]["also"][0]
    assert day.attrs["summary"]["tables"][1]["rows"][1] == ["on the 0 kHz line", "36", "36.0", "0.025"]
    assert (day.max_smoothed_error_m[~crossing] >= 0.4).all()
    assert (np.minimum(day.elevation_a_deg, day.elevation_b_deg)[~crossing] < 5).any()


def test_ranks_follow_the_smoothed_error(day):
    assert (np.diff(day.max_smoothed_error_m.values[day.severity_rank.values.argsort()]) <= 0).all()
    assert (day.max_smoothed_error_m <= day.combined_error_m).all()
    assert day.natural_error_m.isnull().all()
    assert list(day.attrs["summary"]["scenarios"]) == ["worst-1", "worst-2", "worst-3"]
    assert all({"units", "long_name"} <= set(each.attrs) for each in day.variables.values())


def test_the_papers_event_is_the_worst_of_its_span():
    worst = worst_of(catalogue(PAPER))
    assert (worst.prn_a, worst.prn_b, worst.line_khz, worst.victim_prn) == (3, 13, 0, 3)
    assert worst.time_s == pytest.approx(484.24, abs=0.05)
    assert worst.utc.item().startswith("1993-06-27T05:57:47.1")  # GPS time led UTC by 8 s
    assert worst.power_difference_db == pytest.approx(-10)
    assert worst.max_raw_error_m == pytest.approx(5.8, abs=0.6)
    assert worst.max_smoothed_error_m > 1.6


@pytest.mark.parametrize("bandwidth_hz", [None, 4e6])
def test_the_follow_up_simulation_comes_near_the_listed_error_and_stays_under_it(bandwidth_hz):
    scenario = PAPER | {"signals": PAPER["signals"] | {"bandwidth_hz": bandwidth_hz}}
    result = catalogue(scenario | {"receivers": {"north200": {"north_m": 200}}}, worst=1)
    errors, worst = simulated(result), worst_of(result)
    assert 0.4 < np.abs(errors.smoothed_error_m).max() / worst.max_smoothed_error_m <= 1
    assert 0.7 < np.abs(errors.code_error_m).max() / worst.max_raw_error_m <= 1


NEAR_MISS = PAPER | {
    "start": {"week": 703, "tow_s": 22100},
    "duration_s": 400,
    "site": {"lat_deg": -25.1245, "lon_deg": 2.0},
}


def test_a_near_miss_is_listed_at_its_worst_receiver_in_any_order():
    places = {"south": {}, "north1": {"north_m": 100, "east_m": -100}, "north2": {"north_m": 100, "east_m": 100}}
    alone, forward, backward = (
        catalogue(NEAR_MISS | {"receivers": {name: places[name] for name in names}}, worst=1)
        for names in (["south"], list(places), list(places)[::-1])
    )
    worst = worst_of(forward)
    assert (worst.prn_a, worst.prn_b, worst.near_miss, worst.dwell_s) == (3, 13, True, 0)
    assert abs(worst.offset_hz) == pytest.approx(0.13, abs=0.01)
    assert 1.6 < worst_of(alone).max_smoothed_error_m < worst.max_smoothed_error_m
    assert forward.equals(backward)
    assert "may pass 1.6 m" in forward.attrs["summary"]["findings"][0]


def test_the_envelope_covers_the_pull_on_the_carrier_at_a_chips_end():
    signals = {"noise": False, "cn0_dbhz": {3: 41.3, 13: 55.3}}
    scenario = NEAR_MISS | {"site": {"lat_deg": -25.12431, "lon_deg": 2.0}, "signals": signals}
    event = {"pair": [3, 13], "code_offset_chips": 18.93, "carrier_phase_deg": "worst", "frame_offset_s": 250}
    done = run_in_process(scenario | {"studies": {"crossovers": {}, "event": event | {"monitors": ["ccd"]}}})
    assert 1.6 < np.abs(done["event"].smoothed_error_m.sel(prn=3)).max() < done["crossovers"].max_smoothed_error_m.max()


def test_an_ephemeris_gives_the_error_at_the_true_offsets_too(data):
    scenario = {
        "constellation": {"source": str(data / "orbits" / "brdc1820.10n")},
        "start": "2010-07-01T03:00:00Z",
        "duration_s": 7200,
        "site": {"lat_deg": 52.3, "lon_deg": 4.76},
    }
    result = catalogue(scenario, worst=1)
    shares = result.natural_error_m / result.max_smoothed_error_m
    assert shares.max() <= 1 and shares.median() < 0.85
    assert "holds for these dates only" in result.attrs["summary"]["findings"][-1]


def test_only_a_bound_on_all_interferers_together_says_that_none_can_pass():
    signals = {"noise": False, "cn0_dbhz": dict.fromkeys(range(1, 25), 45)}
    result = catalogue(ATHENS | {"duration_s": 7200, "signals": signals}, worst=1)
    assert result.max_smoothed_error_m.max() < result.max_combined_error_m < 1.6
    assert "none can pass 1.6 m" in result.attrs["summary"]["findings"][0]
    assert "under a day" in result.attrs["summary"]["answer"]["limits"][0]
    between_m = float(result.max_smoothed_error_m.max() + result.max_combined_error_m) / 2
    strict = catalogue(ATHENS | {"duration_s": 7200, "signals": signals, "requirement": {"bound_m": between_m}})
    assert "may pass" in strict.attrs["summary"]["findings"][0]


def test_a_ghost_is_no_victim():
    worst = worst_of(catalogue(PAPER | {"constellation": {"source": "do229", "ghosts": [3]}}, max_line_khz=0))
    assert worst.victim_prn == 13
    assert worst.max_raw_error_m == pytest.approx(0.58, abs=0.01)
    both = catalogue(PAPER | {"constellation": {"source": "do229", "ghosts": [3, 13]}}, max_line_khz=0)
    assert both.sizes["event"] == 0
    assert "No crossover" in both.attrs["summary"]["answer"]["also"][0]
    assert all(image(figure, "svg") for figure in figures_of(both))


def test_flex_power_past_the_linear_range_is_flagged_and_carried_into_the_follow_up():
    flex = [{"prns": [13], "gain_db": 9, "from_s": 450}]
    result = catalogue(PAPER | {"signals": PAPER["signals"] | {"flex_power": flex}}, worst=1)
    summary = result.attrs["summary"]
    assert worst_of(result).unbounded
    assert worst_of(result).max_smoothed_error_m > 290
    assert "unbounded" in summary["findings"][1]
    assert "lock can be lost" in summary["warnings"][0]
    follow_up = summary["scenarios"]["worst-1"]
    assert follow_up["start"]["tow_s"] + follow_up["signals"]["flex_power"][0]["from_s"] == pytest.approx(21440.895)


def test_blocks_neither_lose_nor_double_an_event():
    whole = catalogue(ATHENS | {"duration_s": 0.7 * 86_400}, max_line_khz=0, worst=1)
    tail = catalogue(ATHENS | {"start": {"week": 703, "tow_s": 34_560}, "duration_s": 25_920}, max_line_khz=0, worst=1)
    np.testing.assert_allclose(whole.time_s[whole.time_s > 34_560] - 34_560, tail.time_s, atol=0.01)


def test_the_airport_example_takes_a_real_almanac(data, request):
    example = load_scenario(request.config.rootpath / "scenarios" / "airport.yaml").model_dump(exclude_defaults=True)
    example["constellation"]["source"] = str(data / "orbits" / "yuma_week862.txt")
    where = {"start": "2016-03-02T00:00:00Z", "site": {"lat_deg": 52.3, "lon_deg": 4.76}, "receivers": {"a": {}}}
    result = catalogue(example | where | {"duration_s": 7200}, worst=1)
    assert 0.36 < result.sizes["event"] / 120 < 1.2
    assert all(text.startswith("2016-03-02T") for text in result.utc.values.tolist())
    assert result.prn.values[result.ghost.values].tolist() == [13, 32]
    assert not np.isin(result.victim_prn, [13, 32]).any()
    assert any("yuma_week862.txt" in note for note in result.attrs["summary"]["assumptions"])


def test_every_figure_draws(day):
    drawn = {figure.name: image(figure, "svg") for figure in figures_of(day)}
    assert list(drawn) == ["sky", "doppler", "severity", "worst_event"]
    assert b"Doppler shift (kHz)" in drawn["doppler"]
