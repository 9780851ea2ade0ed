"""SBAS satellites as victims: their shared symbols in the simulation, and the envelope above it."""

import numpy as np
import pytest

import orbits
import simcore
from simcore.envelope.symbols import STATE_VECTOR_DOUBT_CHIPS, STEERED_HZ
from simcore.errors import InputError
from simcore.recordings.reading import read_all_signals
from simcore.scenario.signals import SignalSettings
from simcore.signals.navigation import BroadcastOrbits, NavData
from simcore.signals.sbas import find_providers
from simcore.threats import error_envelope
from tests.studies.hindcast.recorded import PLACE, estimate, hindcast, write_rinex

NAVIGATION = "orbits/BRDC00IGS_R_20230010000_01D_MN.rnx.gz"
NIST = {"lat_deg": 39.9950663, "lon_deg": -105.2626089, "height_m": 1648.17}
# The GPS hour and the pair of each meeting in NIST's recording, and whether it showed metres of error.
MEETINGS = [
    (6.07, 131, 133, True),
    (9.22, 131, 135, True),
    (10.15, 133, 135, True),
    (20.9, 131, 135, True),
    (12.35, 131, 133, False),
    (21.78, 133, 135, False),
    (23.4, 131, 133, False),
]


def at_nist(data, tow_s, duration_s, **more):
    constellation = {"source": str(data / NAVIGATION), "systems": ["sbas"], "tracked_systems": ["sbas"]}
    start = {"week": 2243, "tow_s": tow_s}
    return {"constellation": constellation, "start": start, "duration_s": duration_s, "site": NIST, **more}


@pytest.mark.parametrize("fraction", [0.0, 0.3, 0.8, 1.0])
def test_symbols_are_shared_to_the_stated_degree_within_a_provider_alone(fraction):
    stated = {"A": {"prns": [131, 133], "shared_fraction": fraction}, "B": {"prns": [123, 136]}}
    uploads = BroadcastOrbits(orbits.load("do229", orbits.GpsTime(703, 0), (0, 1)))
    data = NavData("lnav", uploads, 1, providers=find_providers(SignalSettings(sbas_providers=stated)))
    symbols = np.array([data.symbols(prn, 1000, 40_000) for prn in (131, 133, 123, 135)], float)
    assert symbols[1:] @ symbols[0] / 40_000 == pytest.approx([fraction, 0, 0], abs=0.02)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"signals": {"sbas_providers": {"A": {"prns": [131, 5]}}}}, "5 is not one"),
        ({"signals": {"sbas_providers": {"A": {"prns": [131]}, "B": {"prns": [131]}}}}, "under two providers"),
        ({"constellation": {"source": "do229", "tracked_systems": ["gps", "sbas"]}}, "no orbit of SBAS to track"),
    ],
)
def test_providers_and_systems_that_cannot_be_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        simcore.compute({**PLACE, **change, "studies": ["crossovers"]})


def test_the_catalogue_shows_nists_bursts_and_its_flat_meetings_as_harmless(data):
    found = simcore.compute(at_nist(data, 0, 86_400, studies=["crossovers"]))["crossovers"].to_dataset()
    for hours, first, second, burst in MEETINGS:
        own = (found.prn_a == first) & (found.prn_b == second) & (abs(found.time_s - 3600 * hours) < 900)
        assert own.sum() == 1
        natural_m = found.natural_error_m[own].item()
        assert (natural_m > 1.6 / 2) == burst  # under half the bound, an integrity study takes an event for harmless


@pytest.mark.parametrize(
    ("tow_s", "pair", "advantage_db", "fraction", "least"),
    [(36_400, [133, 135], 0, 1.0, 0.3), (32_900, [131, 135], 10, 0.5, 0.15)],
)
def test_a_simulation_is_bounded_and_then_hindcast(data, tmp_path, tow_s, pair, advantage_db, fraction, least):
    shared = {"sbas_providers": {"WAAS": {"prns": [131, 133, 135], "shared_fraction": fraction}}}
    signals = {"noise": False, "cn0_dbhz": {pair[0]: 42, pair[1]: 42 + advantage_db}, **shared}
    scenario = at_nist(data, tow_s, 500, signals=signals)
    studies = {"event": {"pair": pair, "carrier_phase_deg": 0, "monitors": ["ccd"]}}
    event = simcore.compute({**scenario, "studies": studies})["event"].to_dataset()
    natural_m = float(error_envelope(scenario, *pair).natural_error_m.max())
    assert least * natural_m < abs(event.smoothed_error_m.sel(prn=pair[0])).max() < natural_m
    recovered = hindcast(write_rinex(tmp_path / "a.obs", event), signals=shared)
    assert estimate(recovered, "code_gain")[1] == pytest.approx(1, abs=0.05) and recovered.symbols_split.all()


def test_the_doubts_of_waas_orbits_cover_a_days_measurements(data):
    read = read_all_signals(str(data / "stations" / "NIST00USA_R_20230010000_01D_30S_MO.crx.gz")).l1
    sky, after = orbits.load(data / NAVIGATION, read.epoch, (0, 86_400)), read.time_s > 3600  # a glitch comes before
    view = orbits.observe(sky, orbits.Site(**NIST), read.time_s, [131, 133, 135])
    offsets_m = read.pseudorange_m[-3:] - view.pseudorange_m
    hertz = -np.gradient(read.carrier_m[-3:], 30, axis=1) / 0.190293672798 - view.doppler_hz
    assert np.nanmax(np.ptp(offsets_m, axis=0)[after]) < 293.05 * STATE_VECTOR_DOUBT_CHIPS
    assert np.nanquantile(np.ptp(hertz, axis=0)[after], 0.99) < STEERED_HZ
    assert sky.is_broadcast_for_ranging(131, 0) and not sky.is_broadcast_for_ranging(137, 0)
