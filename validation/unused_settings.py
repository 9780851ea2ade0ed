"""Checks that no kind of study depends on a setting that its report leaves off the list.

Run it with `python -m validation.unused_settings`. It takes about a CPU-minute.
"""

from pathlib import Path

import xarray as xr

import simcore

EVERY_KIND = Path(__file__).parent.parent / "tests" / "stored" / "every_kind.yaml"
CHANGES = {
    "monitors": {
        "alert_hold_s": 7,
        "ccd": {"tau_s": 4, "threshold_m_s": 1e-4},
        "dsigma": {"long_tau_s": 10, "threshold_m": 0.01},
        "fdcc": {"spacing_chips": 0.3, "epoch_s": 1},
        "exclusion": {"hold_s": 5},
        "sdm": {"tau_s": 4, "taps_chips": [0.1, 0.3]},
        "screening": {"table": {1: 9}},
        "predicted": {"power_margin_db": 5, "cn0_sigma_db": 2},
        "slow_tone": {"floor_m": 0.01},
    },
    "signals": {"cn0_dbhz": {3: 30}, "antenna": {0: -20, 90: 3}, "nav_data": "constant", "ionosphere": True},
}


def change_unlisted(given, label):
    """Assert that one study's result is the same with those of the changes that it does not list, and return them."""
    given = given | {"studies": {label: given["studies"][label]}}
    before, changed = simcore.compute(given)[label].to_dataset(), []
    listed = {".".join(row["key"].split(".")[:2]) for row in before.attrs["summary"]["settings"]}
    for top, group in CHANGES.items():
        unlisted = {key: value for key, value in group.items() if f"{top}.{key}" not in listed}
        given = given | {top: given.get(top, {}) | unlisted}
        changed += [f"{top}.{key}" for key in unlisted]
    xr.testing.assert_equal(simcore.compute(given)[label].to_dataset(), before)
    return changed


if __name__ == "__main__":
    scenario = simcore.load_scenario(EVERY_KIND).model_dump(mode="json", exclude_defaults=True)
    for name in scenario["studies"]:
        print(f"{name} is unchanged by {', '.join(change_unlisted(scenario, name))}", flush=True)
