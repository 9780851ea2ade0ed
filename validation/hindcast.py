"""Prints the hindcast's figures, as docs/validation.md quotes them. It takes about five minutes.

`python validation/hindcast.py stations` needs ../shared/data, and `simulated` does not. By default both run.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import simcore
from simcore.recordings.reading import read_all_signals
from simcore.recordings.rinex.writing import observation_file
from simcore.recordings.simulated import observations_of, start_of
from simcore.scenario import Scenario
from simcore.studies.hindcast.comparison import compare_system
from simcore.studies.hindcast.tracks import build_tracks

STATIONS = Path(__file__).resolve().parents[2] / "shared" / "data" / "stations"
# From a first-order formula that shares no code with the product: a gain and its sigma.
COMBINATIONS = ("L1 carrier less L5", "L1 carrier less L2C", "L1 carrier less L2W", "code less L1 and L2W carriers")
INDEPENDENT = {
    "ESBC": ((0.71, 0.07), (0.59, 0.09), (-0.01, 0.03), (-0.01, 0.04)),
    "NIST": ((0.70, 0.08), (0.75, 0.09), (0.00, 0.05), (-0.01, 0.04)),
    "NYA1": ((-0.1, 0.3), (0.60, 0.17), (-0.01, 0.09), (0.20, 0.06)),
}
SEEDS = 20
SIMULATED = {
    "constellation": {"source": "do229"},
    "duration_s": 3600,
    "warmup_s": 0,
    "site": {"lat_deg": 39.2, "lon_deg": -82.2},
    "monitors": {"rate_hz": 1},
    "studies": {"event": {"monitors": ["ccd"]}},
}
SIGNALS = {"ionosphere": True, "troposphere": True, "multipath": True, "receiver_clocks": True}


def hindcast(path, **scenario):
    run = simcore.compute({**scenario, "studies": {"hindcast": {"files": {"site": str(path)}}}})
    return run["hindcast"].to_dataset().isel(receiver=0)


def interval(result, name):
    return "{:.2f} ({:.2f} to {:.2f})".format(*(float(result[name + end]) for end in ("", "_low", "_high")))


def report_gains(name, result):
    for combination, (gain, sigma) in zip(COMBINATIONS, INDEPENDENT[name], strict=True):
        ours = result.sel(system="gps", combination=combination)
        apart = (float(ours.gain) - gain) / sigma
        print(f"{name} {combination}: {interval(ours, 'gain')}, {apart:+.1f} of its sigmas from {gain} +- {sigma}")


def report_waas(result):
    waas = result.sel(system="sbas")
    print(f"NIST WAAS: loop {interval(waas, 'loop_bandwidth_hz')} Hz, spacing {interval(waas, 'spacing_chips')} chip")
    print(f"  correlation over the day {float(waas.fitted_correlation):.2f}; symbols split {bool(waas.symbols_split)}")
    for index in np.flatnonzero(result.event_prn.values >= 120):
        each = result.isel(event=index)
        hours, minutes = divmod(round(float(each.event_time_s) / 60), 60)
        print(
            f"  {hours:02}:{minutes:02} PRN {each.event_prn:d} from {each.event_interferer_prn:d} at "
            f"{each.event_code_offset_chips:.2f}: rms {each.event_predicted_rms_m:.2f} m predicted, "
            f"{each.event_measured_rms_m:.2f} m measured, correlation {each.event_correlation:.2f}"
        )


def report_discriminators(name, path):
    """Print each tracking's code gain, and the default tracking's gain if that one were the truth."""
    signals = read_all_signals(str(path))
    tracks = build_tracks(signals, signals.l1.epoch.tow_s, (0, np.inf))
    scenario = Scenario(studies=["threshold"])
    compared = compare_system(tracks, tracks.rows_of("gps"), scenario, 10.0)
    whitener, predictor = compared.code.best, compared.predictor
    default = whitener(compared.code.predicted_m)
    for discriminator, spacing_chips, loop_hz in (
        ("early_late", 0.1, 0.5),
        ("double_delta", 0.1, 0.5),
        ("double_delta", 0.05, 0.5),
        ("double_delta", 0.025, 0.5),
        ("early_late", 0.025, 0.5),
        ("early_late", 0.01, 0.5),
        ("early_late", 0.1, 0.05),
        ("early_late", 0.1, 0.02),
        ("early_late", 0.1, 0.01),
    ):
        changes = {"discriminator": discriminator, "spacing_chips": spacing_chips, "loop_bandwidth_hz": loop_hz}
        errors_m = predictor.code_m(scenario.tracking.model_copy(update=changes), with_controls=True)
        gain, low, high = predictor.gain(whitener, errors_m).estimate
        seen = whitener(predictor.total(errors_m)) @ default / (default @ default)
        print(
            f"{name} {discriminator} {spacing_chips} chip, {loop_hz} Hz: gain {gain:.2f} ({low:.2f} to {high:.2f}); "
            f"it would show as {seen:.3f} of the default"
        )


def report_symbol_edges(path):
    """Print how well each form of the SBAS symbols' overlap fits, at the best of a few spacings."""
    signals = read_all_signals(str(path))
    tracks = build_tracks(signals, signals.l1.epoch.tow_s, (0, np.inf))
    scenario = Scenario(studies=["threshold"], tracking={"spacing_chips": 0.5, "loop_bandwidth_hz": 0.14})
    compared = compare_system(tracks, tracks.rows_of("sbas"), scenario, 10.0)
    for split in (True, False):
        compared.predictor.model.split = split
        trials = (scenario.tracking.model_copy(update={"spacing_chips": each}) for each in (0.1, 0.3, 0.5, 0.7, 1.0))
        totals = (compared.predictor.total(compared.predictor.code_m(each)) for each in trials)
        explained = max(compared.code.best.evidence(each)[0] for each in totals) ** 2
        print(f"NIST WAAS, symbols {'split' if split else 'at their mean overlap'}: chi-square down by {explained:.0f}")


def stations():
    for name in INDEPENDENT:
        path = next(STATIONS.glob(f"{name}*_MO.crx.gz"))
        result = hindcast(path)
        report_gains(name, result)
        report_discriminators(name, path)
        if name == "NIST":
            report_waas(result)
            report_symbol_edges(path)


def simulate(folder, seed, nav_data):
    """Return the hindcast of an hour of all in view, with its own sky for each seed, and with unflagged slips."""
    given = {"seed": seed, "start": {"week": 703, "tow_s": 3600 * seed}, "signals": SIGNALS | {"nav_data": nav_data}}
    event = simcore.compute(SIMULATED | given)["event"].to_dataset()
    observations, rng = observations_of(event, "site"), np.random.default_rng(seed)
    slips_m = 0.190293672798 * np.cumsum((rng.random(observations.carrier_m.shape) < 1e-3) * 3, axis=1)
    text = observation_file(replace(observations, carrier_m=observations.carrier_m + slips_m), start_of(event), "site")
    (path := Path(folder) / "site.obs").write_text(text)
    return hindcast(path, signals={"nav_data": "identical"} if nav_data == "identical" else {})


def simulated():
    from simcore.montecarlo.intervals import binomial_interval

    with tempfile.TemporaryDirectory() as folder:
        for nav_data, truth in (("random", 0), ("identical", 1), ("lnav", 1)):
            results = [simulate(folder, seed, nav_data) for seed in range(SEEDS)]
            for name in ("code_gain", "carrier_gain"):
                value, low, high = np.array([[each[name + end] for each in results] for end in ("", "_low", "_high")])
                covered = int(((low < truth) & (truth < high)).sum())
                least, most = binomial_interval(covered, SEEDS)
                print(
                    f"{nav_data} bits, {name}: mean {value.mean():.3f} +- {value.std(ddof=1) / SEEDS**0.5:.3f}; "
                    f"{covered} of {SEEDS} intervals hold {truth} (95%: {least:.0%} to {most:.0%})"
                )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("stations", "simulated"):
        {"stations": stations, "simulated": simulated}[part]()
