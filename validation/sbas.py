"""Holds the envelope against noise-free simulations of NIST's WAAS meetings, and prints their catalogue.

It needs ../shared/data, takes about a minute, and fails if any simulation passes its envelope.
"""

import itertools
from pathlib import Path

import numpy as np

import simcore
from simcore.threats import error_envelope

NAVIGATION = Path(__file__).resolve().parents[2] / "shared/data/orbits/BRDC00IGS_R_20230010000_01D_MN.rnx.gz"
NIST = {
    "constellation": {"source": str(NAVIGATION), "systems": ["sbas"], "tracked_systems": ["sbas"]},
    "start": {"week": 2243, "tow_s": 0},
    "duration_s": 86_400,
    "site": {"lat_deg": 39.9950663, "lon_deg": -105.2626089, "height_m": 1648.17},
}
TRACKING = (
    {},
    {"spacing_chips": 0.6, "loop_bandwidth_hz": 0.14},
    {"discriminator": "double_delta"},
    {"loop_bandwidth_hz": None, "integration_s": 0.005},
)


def catalogue(tracking):
    found = simcore.compute(NIST | {"tracking": tracking, "studies": ["crossovers"]})["crossovers"].to_dataset()
    print(f"Catalogue with tracking {tracking}")
    for index in range(found.sizes["event"]):
        each = found.isel(event=index)
        hours, minutes = divmod(round(float(each.time_s) / 60), 60)
        print(
            f"  {hours:02}:{minutes:02} PRN {each.prn_a:d} and {each.prn_b:d}, {abs(each.offset_hz):.2f} Hz off: "
            f"{each.max_smoothed_error_m:.2f} m at worst, {each.natural_error_m:.2f} m at the true offset"
        )
    return found


def shares(rng, time_s, pair, tracking):
    """Return a simulation's largest share of its envelope, at the true code offset and at the steepest."""
    advantage_db, fraction = rng.choice([0, 8, 14]).item(), rng.choice([1.0, 1.0, 0.6]).item()
    providers = {"WAAS": {"prns": [131, 133, 135], "shared_fraction": fraction}}
    signals = {"noise": False, "cn0_dbhz": {pair[0]: 40, pair[1]: 40 + advantage_db}, "sbas_providers": providers}
    start = {"week": 2243, "tow_s": round(time_s) - 300}
    scenario = NIST | {"start": start, "duration_s": 600, "signals": signals, "tracking": tracking}
    envelope, found = error_envelope(scenario, *pair), []
    for offset, name in (("natural", "natural_error_m"), ("worst", "error_m")):
        options = {"code_offset_chips": offset, "carrier_phase_deg": rng.choice([0, 90, 180]).item()}
        studies = {"event": {"pair": pair, "monitors": ["ccd"], **options}}
        event = simcore.compute(scenario | {"studies": studies})["event"].to_dataset().sel(prn=pair[0])
        bound_m = envelope[name].sel(time_s=event.time_s, method="nearest").values
        found.append(np.nanmax(np.abs(event.smoothed_error_m.values) / bound_m))
    return found


def main():
    rng, events = np.random.default_rng(0), catalogue(TRACKING[0])
    catalogue(TRACKING[1])
    crossings = [events.isel(event=k) for k in np.flatnonzero(~events.near_miss.values)]
    found = []
    for each, tracking in itertools.product(crossings, TRACKING):
        pair = rng.permutation([int(each.prn_a), int(each.prn_b)]).tolist()
        found.append(shares(rng, float(each.time_s), pair, tracking))
    natural, worst = np.max(found, axis=0)
    print(
        f"{2 * len(found)} simulations reach {natural:.2f} of the envelope at the true offset, {worst:.2f} at the worst"
    )
    if max(natural, worst) > 1:
        raise SystemExit("A simulation passed its envelope.")


if __name__ == "__main__":
    main()
