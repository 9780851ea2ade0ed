"""The map's two screens against the envelope, bin by bin."""

from dataclasses import replace

import numpy as np
import pytest
from simcore.threats.world_quick import quick_m
from simcore.threats.world_transients import signals_of

import orbits
from simcore.envelope.constants import BIN_S
from simcore.jobs import as_scenario, build_job
from simcore.threats.tracks import build_tracks
from simcore.threats.world_ceiling import ceilings_m
from simcore.threats.world_orbits import STEP_S

FLEX = [{"prns": [3, 7, 20], "gain_db": 6, "from_s": at_s, "to_s": at_s + 1711} for at_s in range(1000, 86_000, 4111)]
RECEIVERS = {
    "lnav": {},
    "slow loop": {"tracking": {"loop_bandwidth_hz": 0.05}, "signals": {"nav_data": "identical"}},
    "double delta": {
        "tracking": {"loop_bandwidth_hz": None, "discriminator": "double_delta"},
        "signals": {"nav_data": "constant"},
    },
    "settled soon": {"monitors": {"smoothing_s": 100, "settle_taus": 1}},
}


@pytest.fixture(scope="module", params=RECEIVERS)
def survey(request, data):
    """A day of four real orbits with steps of flex power, and of an SBAS and a QZSS code."""
    source, changes = str(data / "orbits" / "yuma_week862.txt"), RECEIVERS[request.param]
    given = changes | {
        "constellation": {"source": source, "ghost_source": source, "ghost_prns": {1: 120, 3: 193}},
        "start": "2016-03-02T00:00:07Z",
        "duration_s": 86_400,
        "signals": changes.get("signals", {}) | {"flex_power": FLEX},
        "studies": {"world": {}},
    }
    whole = build_job(as_scenario(given)).studies["world"].survey
    is_kept = np.isin(whole.sky.constellation.prns, [3, 7, 13, 20, 120, 193])
    vars(whole)["roles"] = whole.roles[is_kept[whole.roles].all(axis=1)]  # the tables of all pairs take seconds
    return whole


def check_the_screens(survey, tracks, role, last_node=-4):
    """Hold both screens above the envelope's quick form, and return that with its pair and bins."""
    (ceiling, tables), signals, rows = survey.screens, signals_of(tracks), tuple(survey.roles[role].tolist())
    bins = range(tracks.bin_at(survey.time_s[2] + BIN_S), tracks.bin_at(survey.time_s[last_node]))
    pair = survey.pair(tracks, *(tracks.prns[row] for row in rows))
    quick = pair.envelope(bins, -1)
    place = (quick.time_s - tracks.first_s) / STEP_S
    ceiling_m = ceilings_m(ceiling, signals, survey.roles[[role]], 15)[0, (place + BIN_S / 2 / STEP_S).astype(int)]
    latest = np.maximum.accumulate(np.where(quick.ratio > 0, np.arange(len(bins)), -np.inf))
    lasting = np.arange(len(bins)) - latest < survey.lead_bins  # a catalogue follows a pair no further
    assert (ceiling_m >= quick.error_m)[lasting].all()
    compiled_m = quick_m(tables[role], ceiling.smoothing, signals, rows, place[0], len(bins))
    assert (compiled_m >= quick.error_m * (1 - 1e-6) - 1e-12).all()
    return quick, pair, bins


def test_the_screens_lie_above_the_envelope_through_whole_days_of_rises_sets_and_flex_steps(survey):
    rng, gains = np.random.default_rng(13), {"restarts": [], "steps": []}
    for _ in range(3):
        tracks = survey.tracks(orbits.Site(rng.uniform(-70, 70), rng.uniform(-180, 180)))
        for role in rng.choice(len(survey.roles), 4, replace=False):
            quick, pair, bins = check_the_screens(survey, tracks, role)
            for name, found in gains.items():
                without = replace(pair, tracks=replace(tracks, **{name: None})).envelope(bins, -1)
                found.append((quick.error_m / (without.error_m + 1e-12)).max())
    assert min(map(max, gains.values())) > 1.01  # both kinds of transient were met
    assert (quick.error_m >= pair.envelope(bins, 0).error_m).all()


def test_and_where_a_tone_stands_turns_or_sweeps_at_any_line_or_side_line_during_a_transient(survey):
    real, rng, time_s = survey.tracks(orbits.Site(0, 0), nodes=slice(60)), np.random.default_rng(5), survey.time_s[:60]
    time_s, nodes = time_s - time_s[30], np.arange(60)
    for _ in range(200):
        role = rng.integers(len(survey.roles))
        victim, interferer = survey.roles[role].tolist()
        tone_hz = rng.choice([0, 0, 2, 4, 12.5, 50 / 3, 25, 50, 100, 500, rng.uniform(0, 500)]) * rng.choice([-1, 1])
        rate, curvature = rng.choice([0, 1, -1], 2) * 10 ** rng.uniform([-4, -7], [0, -3.5])
        names = "doppler_hz", "delay_s", "interfering_dbhz", "tracked_dbhz", "steps"
        restarts = np.zeros_like(real.restarts)
        tracks = replace(real, restarts=restarts, **{name: np.zeros(restarts.shape) for name in names})
        line_hz = 1000 * rng.choice([0, 0, 0, 1, -1, 2, -5, 9])
        tracks.doppler_hz[interferer] = line_hz + tone_hz + rate * time_s + curvature * time_s**2
        tracks.delay_s[interferer] = rng.choice([0, 0.01, rng.uniform(-0.02, 0.02)])
        rise, flex, end = rng.integers([22, 26, 28], [33, 34, 50])
        tracks.interfering_dbhz[interferer] = np.where(nodes <= end, rng.uniform(-25, 22), -np.inf)
        tracks.tracked_dbhz[victim] = np.where(nodes < rise, np.inf, np.where(nodes > flex, rng.uniform(-3, 3), 0))
        restarts[victim, rise], tracks.steps[victim, flex], tracks.steps[interferer, end - 1] = True, 0.3, 1
        check_the_screens(survey, tracks, role, 56)


def test_the_maps_tracks_have_the_catalogues_restarts_and_steps(survey):
    site = orbits.Site(48.1, 11.3)
    ours, theirs = survey.tracks(site), build_tracks(survey.sky, survey.scenario, site, survey.time_s[[2, -3]])
    assert ours.restarts.any()
    assert (ours.steps == 1).any()
    assert (ours.steps % 1).any()
    # The map's elevations leave out the signal's travel time, so an edge that falls on a node can move past it.
    assert (ours.restarts != theirs.restarts).sum() <= 2
    assert (ours.steps != theirs.steps).sum() <= 2
