"""Prints our figures for the paper's event, as docs/validation.md quotes them."""

from pathlib import Path

import numpy as np

import simcore
from simcore.jobs import run_in_process

ROOT = Path(__file__).parent.parent
PAPER = simcore.load_scenario(ROOT / "scenarios" / "paper.yaml").model_dump(mode="json", exclude_defaults=True)
IDEAL = {"receivers": {"north200": {"north_m": 200}}}


def event(nav_data, phase, *, noise=False, seed=1, scenario=IDEAL, **tracking):
    options = {"pair": [3, 13], "code_offset_chips": "worst", "carrier_phase_deg": phase, "snapshot_s": 6}
    signals = PAPER["signals"] | {"nav_data": nav_data, "noise": noise}
    changes = {"seed": seed, "signals": signals, "tracking": {"loop_bandwidth_hz": None} | tracking}
    return run_in_process(PAPER | scenario | changes | {"studies": {"event": options}})["event"]


def peaks(results, name="smoothed_error_m", prn=3):
    return np.array([float(abs(result[name].sel(prn=prn)).max()) for result in results])


def first_s(result, name):
    """When the two receivers' whole difference first passes 1 m."""
    return float(result.time_s[2 * abs(result[name].sel(prn=3)[0]) > 1][0])


if __name__ == "__main__":
    for nav_data, reference in (("constant", "ideal"), ("constant", "prompt"), ("identical", "ideal")):
        results = [event(nav_data, phase, carrier_reference=reference) for phase in range(0, 360, 6)]
        raw = [peaks(results, "interference_error_m", prn).max() for prn in (3, 13)]
        print(
            f"{nav_data}, {reference}: raw {raw[0]:.2f} and {raw[1]:.2f} m, smoothed {peaks(results).min():.2f} to "
            f"{peaks(results).max():.2f} m, CCD {peaks(results, 'ccd_m_s').max():.4f} m/s, "
            f"DSIGMA {peaks(results, 'dsigma_m').max():.2f} m"
        )
    quartiles = np.percentile(peaks(event("random", 0, seed=seed) for seed in range(40)), [25, 75])
    print(f"random: quartiles {quartiles.round(2)} m")
    narrow = np.array(
        [peaks(event("lnav", p, seed=seed, spacing_chips=1 / 12) for p in range(0, 180, 15)) for seed in range(8)]
    )
    print(f"lnav, 1/12 chip: least {narrow.min():.2f} m, largest by seed {np.sort(narrow.max(axis=1)).round(2)} m")

    real = event("lnav", "worst", noise=True, scenario={}, loop_bandwidth_hz=0.5)
    worst_s = float(abs(real.smoothed_error_m.sel(prn=3)[0]).idxmax())
    print(f"paper.yaml: {peaks([real])[0]:.2f} and {peaks([real], prn=13)[0]:.2f} m, at {worst_s} s")
    for name in ("b_value_unsmoothed_m", "b_value_m"):
        print(f"twice {name} passes 1 m at {first_s(real, name)} s")
    epoch = real.isel(receiver=0).sel(epoch_end_s=8)
    print(f"FDCC, 6 to 8 s: {epoch.fdcc_statistic.values.round()} at {epoch.fdcc_frequency_hz.values} Hz")
    print(f"FDCC's sigmas: {epoch.fdcc_sigma_m.values.round(3)} m")
