import numpy as np
import pytest

import orbits
from simcore.engine.serial import compute_study
from simcore.errors import SettingError
from simcore.scenario.model import Scenario
from simcore.station.sky import load_sky
from simcore.studies import blind_spot
from simcore.threats.baselines import CROSSES, GRAZES, MISSES

PAPER = {
    "constellation": {"source": ["do229"]},
    "start": {"week": 703, "tow_s": 20990.895},
    "duration_s": 600,
    "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
    "receivers": {"north200": {"north_m": 200}, "north400": {"north_m": 400}, "east": {"east_m": 100, "north_m": 2}},
    "studies": {"blind_spot": {}},
}


def sweep(options, **changes):
    scenario = Scenario.model_validate(PAPER | changes)
    return compute_study(blind_spot.plan(scenario, blind_spot.Options(**options), ("studies", "b")), 0, "b")


def searched(sky, event, east_m, north_m):
    """The same pair's events near that time, from a search of the orbits at the receiver itself."""
    span_s = (event.time_s.item() - 1800, event.time_s.item() + 1800)
    pair = (event.prn_a.item(), event.prn_b.item())
    found = orbits.find_crossovers(
        sky.constellation, sky.site.offset(east_m, north_m), span_s, pairs=[pair], mask_deg=-90
    )
    return found[found.line_khz == event.line_khz.item()]


def test_the_papers_sweep_matches_the_independent_table(reference):
    result = sweep({"pair": (3, 13), "baseline_m": [200], "step_deg": 1})
    angle_deg, offset_s = np.loadtxt(reference / "paper_blind_spot.csv", delimiter=",", skiprows=1).T
    assert result.crossover_offset_s.dims == result.blind.dims == ("event", "baseline_m", "angle_deg")
    np.testing.assert_array_equal(result.angle_deg, angle_deg)
    np.testing.assert_allclose(result.crossover_offset_s[0, 0], offset_s, atol=0.02)
    np.testing.assert_allclose(result.blind_angle_deg[0, 0], [1.35, 181.35], atol=0.01)
    assert result.blind_within_s.item() == pytest.approx(1.0, abs=0.05)
    assert result.angle_deg.values[result.blind.values[0, 0]].tolist() == [0, 1, 2, 3, 180, 181, 182, 183]
    assert all({"units", "long_name"} <= set(each.attrs) for each in result.variables.values())


def test_sectors_do_not_depend_on_the_step_and_match_a_fine_sweep():
    options = {"baseline_m": [20, 200, 1500]}
    coarse, fine = (
        sweep(options | {"step_deg": 90}, duration_s=4000),
        sweep(options | {"step_deg": 0.1}, duration_s=4000),
    )
    assert coarse.sizes["event"] > 10
    np.testing.assert_allclose(coarse.blind_width_deg, fine.blind_width_deg, atol=1e-3)
    inside = ((fine.angle_deg - fine.blind_from_deg) % 360 <= fine.blind_width_deg).any("side")
    assert (inside != fine.blind).sum() <= 2
    assert (fine.blind_width_deg.sum("side") == 360).any()


def test_every_events_offset_matches_a_search_at_the_receiver():
    result = sweep({"baseline_m": [300, 5000], "step_deg": 72}, duration_s=3000)
    sky = load_sky(Scenario.model_validate(PAPER))
    compared = 0
    for index in range(result.sizes["event"]):
        for length_m, angle_deg in ((300, 72), (5000, 144)):
            event = result.isel(event=index).sel(baseline_m=length_m, angle_deg=angle_deg)
            found = searched(
                sky, event, length_m * np.cos(np.radians(angle_deg)), length_m * np.sin(np.radians(angle_deg))
            )
            assert np.abs(found.time_s - (event.time_s + event.crossover_offset_s).item()).min() < 0.01
            compared += 1
    assert compared > 20


@pytest.mark.parametrize("lat_deg", [-25.1017, -25.1145, -25.1155, -25.12])
def test_a_crossover_that_some_receivers_lack_is_reported_as_such(lat_deg):
    changes = {"site": {"lat_deg": lat_deg, "lon_deg": 2.0}, "duration_s": 1500}
    result = sweep({"baseline_m": [3000], "step_deg": 15, "max_line_khz": 0}, **changes)
    event = result.isel(event=np.flatnonzero((result.prn_a == 3) & (result.prn_b == 13))[0], baseline_m=0)
    sky = load_sky(Scenario.model_validate(PAPER | changes))
    for at, angle in enumerate(np.radians(result.angle_deg.values)):
        found = searched(sky, event, 3000 * np.cos(angle), 3000 * np.sin(angle))
        assert event.contact[at] == (MISSES if not len(found) else GRAZES if found.grazing.all() else CROSSES)
        if len(found) and event.fixed_contact[0] != MISSES:
            assert event.time_s + event.crossover_offset_s[at] == pytest.approx(found.time_s[0], abs=0.1)
        else:
            assert np.isnan(event.crossover_offset_s[at])
    assert {MISSES, CROSSES} <= set(event.contact.values)
    assert any("not at others" in finding for finding in result.attrs["summary"]["findings"])


def test_a_fixed_receiver_off_the_row_removes_the_blind_spot_and_one_on_it_does_not():
    off, on = (sweep({"pair": (3, 13), "fixed": [name]}) for name in ("north200", "east"))
    assert off.fixed_offset_s[0, 1] == pytest.approx(452.56 - 484.24, abs=0.02)
    assert not off.blind.any()
    assert (off.blind_width_deg == 0).all()
    assert on.blind.sel(angle_deg=[1, 181]).all()


def test_blocks_neither_lose_nor_repeat_an_event():
    result = sweep({"step_deg": 90, "baseline_m": [1]}, duration_s=90_000)
    sky = load_sky(Scenario.model_validate(PAPER))
    np.testing.assert_allclose(
        result.time_s, orbits.find_crossovers(sky.constellation, sky.site, (0, 90_000)).time_s, atol=1e-5
    )


def test_a_span_with_no_event_says_so():
    result = sweep({}, duration_s=0.5)
    assert result.sizes["event"] == 0
    assert "No crossover" in result.attrs["summary"]["findings"][0]


@pytest.mark.parametrize(
    ("options", "changes", "words"),
    [
        ({"baseline_m": [2e4]}, {}, "over the limit"),
        ({"near_s": 3}, {}, "pair"),
        ({"pair": (3, 13), "max_line_khz": 0}, {}, "no effect"),
        ({"fixed": ["south"]}, {}, "north200, north400"),
        ({"fixed": ["far"]}, {"receivers": {"far": {"lat_deg": 25.1, "lon_deg": 2}}}, "km from `site`"),
        ({"step_deg": 0.01}, {"duration_s": 3e7}, "raise `step_deg`"),
    ],
)
def test_bad_options_are_refused(options, changes, words):
    with pytest.raises(SettingError, match=words):
        sweep(options, **changes)
