"""The map's tuned forms against the plain ones, and a short run of the search that tries to pass its screens."""

import numpy as np
import pytest

import orbits
from simcore.jobs import as_scenario, build_job
from simcore.threats.world_node import Surveyor
from simcore.threats.world_signals import Signals
from validation import world_search

FLEX = [{"prns": [3, 7, 20], "gain_db": 6, "from_s": at_s, "to_s": at_s + 1711} for at_s in range(1000, 86_000, 4111)]
RECEIVERS = {
    "lnav": ({}, (3, 7, 13)),
    "slow loop, settled soon": (
        {
            "tracking": {"loop_bandwidth_hz": 0.05},
            "signals": {"nav_data": "constant"},
            "monitors": {"smoothing_s": 10, "settle_taus": 1},
        },
        (3, 120),
    ),
}


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_no_tone_passes_a_screen_and_the_compiled_envelope_is_the_plain_one(receiver):
    keys, prns = RECEIVERS[receiver]
    (ceiling, limited, compiled), _ = world_search.search_tones(np.random.default_rng(3), keys, 30, prns)
    assert 0.7 < ceiling <= 1
    assert limited <= 1 + 1e-4
    assert compiled < 1e-4


def test_nor_does_a_stretch_near_a_pole_where_the_other_lines_hold_the_worst_events(monkeypatch):
    monkeypatch.setattr(world_search, "draw_site", lambda rng: orbits.Site(86.5, 40))
    keys = {"start": {"week": 703, "tow_s": 9000}, "duration_s": 3600}
    (ceiling, limited, compiled), _ = world_search.search_sites(np.random.default_rng(0), keys, 1)
    assert 0.5 < ceiling <= 1
    assert 0.8 < limited <= 1 + 1e-4
    assert compiled < 1e-4


@pytest.mark.parametrize("source", ["yuma_week862.txt", "igs15904.sp3"], ids=["almanac", "orbits that end"])
def test_the_maps_signals_are_the_catalogues(data, source):
    given = {
        "constellation": {"source": str(data / "orbits" / source), "ghosts": [9]},
        "start": "2016-03-02T00:00:07Z" if source.startswith("yuma") else "2010-07-01T00:00:07Z",
        "duration_s": 85_000,
        "signals": {"flex_power": FLEX, "cn0_dbhz": {7: 44}, "power_offset_db": {13: 2}},
        "studies": {"world": {}},
    }
    survey, site = build_job(as_scenario(given)).studies["world"].survey, orbits.Site(48.1, 11.3)
    surveyor = Surveyor(survey)
    surveyor.move_to(site)
    ours, theirs = surveyor.read_signals(), Signals.of(survey.tracks(site))
    assert ours.restarts.any()
    assert (ours.steps == 1).any()
    assert (ours.steps % 1).any()
    # The map's elevations leave out the signal's travel time, so an edge that falls on a node can move past it.
    for name in ("restarts", "steps", "amplitude", "weakness"):
        assert (~np.isclose(getattr(ours, name), getattr(theirs, name), rtol=2e-4, atol=0)).sum() <= 4
    # A cubic takes in two nodes beyond those at which a signal arrives, which may lie in a gap in the orbits.
    used = np.any([np.roll(theirs.amplitude, late, axis=1) > 0 for late in range(-2, 3)], axis=0)
    np.testing.assert_allclose(ours.doppler_hz[used], theirs.doppler_hz[used], atol=0.02)
    np.testing.assert_allclose(ours.delay_s[used], theirs.delay_s[used], atol=1e-5)
