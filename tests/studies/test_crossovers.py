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


def test_a_day_matches_the_independent_catalogue(day, reference):
    with (reference / "do229_crossovers.csv").open() as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    for name in ("prn_a", "prn_b", "line_khz"):
        assert day[name].values.tolist() == [int(row[name]) for row in rows]
    np.testing.assert_allclose(day.time_s, [float(row["time_s"]) for row in rows], atol=0.05)
    assert "516 a day, or 0.36 a minute" in day.attrs["summary"]["findings"][0]
    assert day.attrs["summary"]["tables"][1]["rows"][1] == ["on the 0 kHz line", "36", "36.0", "0.025"]


def test_ranks_follow_the_smoothed_error(day):
    assert (np.diff(day.max_smoothed_error_m.values[day.severity_rank.values.argsort()]) <= 0).all()
    assert (day.max_smoothed_error_m < day.max_raw_error_m).all()
    assert list(day.attrs["summary"]["scenarios"]) == ["worst-1", "worst-2", "worst-3"]
    assert all({"units", "long_name"} <= set(each.attrs) for each in day.variables.values())


def test_the_papers_event_is_the_worst_of_its_span():
    worst = worst_of(catalogue(PAPER))
    assert (worst.prn_a, worst.prn_b, worst.line_khz, worst.victim_prn) == (3, 13, 0, 3)
    assert worst.time_s == pytest.approx(484.24, abs=0.05)
    assert worst.utc.item().startswith("1993-06-27T05:57:47.1")  # GPS time led UTC by 8 s
    assert worst.power_difference_db == pytest.approx(-10)
    assert worst.max_raw_error_m == pytest.approx(5.79, abs=0.01)
    assert worst.max_smoothed_error_m > 1.6


@pytest.mark.parametrize("bandwidth_hz", [None, 4e6])
def test_the_follow_up_simulation_reaches_the_listed_error(bandwidth_hz):
    scenario = PAPER | {"signals": PAPER["signals"] | {"bandwidth_hz": bandwidth_hz}}
    result = catalogue(scenario | {"receivers": {"north200": {"north_m": 200}}}, worst=1)
    errors, worst = simulated(result), worst_of(result)
    assert 0.8 < np.abs(errors.smoothed_error_m).max() / worst.max_smoothed_error_m < 1.05
    assert 0.8 < np.abs(errors.code_error_m).max() / worst.max_raw_error_m < 1.02


def test_so_does_one_off_the_0_khz_line():
    # At equal power the worst events are those of similar ranges, where the bits match and the code offset decides.
    signals = {"noise": False, "cn0_dbhz": dict.fromkeys(range(1, 25), 45)}
    result = catalogue(ATHENS | {"duration_s": 43_200, "signals": signals}, worst=15)
    rank = result.severity_rank.values[(result.line_khz != 0) & (result.time_s > 400)].min()
    peak_m = np.abs(simulated(result, rank).smoothed_error_m).max()
    assert 0.7 < peak_m / worst_of(result, rank).max_smoothed_error_m < 1.1


def test_a_ghost_is_no_victim():
    worst = worst_of(catalogue(PAPER | {"constellation": {"source": "do229", "ghosts": [3]}}, max_line_khz=0))
    assert worst.victim_prn == 13
    assert worst.max_raw_error_m == pytest.approx(0.58, abs=0.01)
    both = catalogue(PAPER | {"constellation": {"source": "do229", "ghosts": [3, 13]}}, max_line_khz=0)
    assert both.sizes["event"] == 0
    assert "No crossover" in both.attrs["summary"]["findings"][0]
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


def test_a_follow_up_gains_a_receiver_where_the_first_misses_the_event():
    result = catalogue(PAPER | {"receivers": {"site": {"north_m": -5000}}}, worst=1)
    assert list(result.attrs["summary"]["scenarios"]["worst-1"]["receivers"]) == ["site_", "site"]


def test_blocks_neither_lose_nor_double_an_event():
    whole = catalogue(ATHENS | {"duration_s": 3.2 * 86_400}, max_line_khz=0, worst=1)
    tail = catalogue(ATHENS | {"start": {"week": 703, "tow_s": 241_920}, "duration_s": 34_560}, max_line_khz=0, worst=1)
    np.testing.assert_allclose(whole.time_s[whole.time_s > 241_920] - 241_920, tail.time_s, atol=0.01)


def test_the_airport_example_takes_a_real_almanac(data, request):
    example = load_scenario(request.config.rootpath / "scenarios" / "airport.yaml").model_dump(exclude_defaults=True)
    example["constellation"]["source"] = str(data / "orbits" / "yuma_week862.txt")
    result = catalogue(example | {"start": "2016-03-02T00:00:00Z", "site": {"lat_deg": 52.3, "lon_deg": 4.76}}, worst=1)
    assert 0.36 < result.sizes["event"] / 1440 < 0.95
    assert all(text.startswith("2016-03-02T") for text in result.utc.values.tolist())
    assert result.prn.values[result.ghost.values].tolist() == [13, 32]
    assert not np.isin(result.victim_prn, [13, 32]).any()
    assert any("yuma_week862.txt" in note for note in result.attrs["summary"]["assumptions"])


def test_every_figure_draws(day):
    drawn = {figure.name: image(figure, "svg") for figure in figures_of(day)}
    assert list(drawn) == ["sky", "doppler", "severity", "worst_event"]
    assert b"Doppler shift (kHz)" in drawn["doppler"]
