"""Tries to find bounds from the refined quick form that differ from those of an envelope worked out everywhere.

python -m validation.refining --seed 1 --count 100

Each case is a station around one of the envelope search's events, with that search's receivers and all in view. It
exits with 1 if a refined result lies under the full one.
"""

import argparse
import sys
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simcore.jobs import as_scenario, build_job
from simcore.studies.integrity.hazard_bounds import HazardBounds
from simcore.studies.integrity.refining import Refiner
from simcore.studies.integrity.screening_table import build_table
from simcore.studies.integrity.truth import Truth
from simcore.threats.exposure import ALL, UNSEEN
from simcore.threats.listing import begin_exposure, harm_stretches
from simcore.threats.passage import build_passage, has_ephemerides, lead_s
from simcore.threats.quick_exposure import QuickExposure
from validation import envelope_cases as cases
from validation.envelope_messages import DATA

CHANCES = ("missed", "average", "natural", "total")
NEGLIGIBLE = 1e-15
ROUNDING_M, ROUNDING = 1e-3, 0.99
"""An envelope may be so much lower, and a chance this part of the full one, since the filters begin at other times."""


class Comparison(NamedTuple):
    """The refined results against the full ones."""

    quick_m: float
    """The least by which the quick form lies above the envelope, in any bin."""
    errors_m: tuple[float, float]
    """The least and the largest difference of any error that a monitor leaves in use."""
    chances: tuple[float, float]
    """The least and the largest ratio of any two chances."""
    hazard: float
    """The largest ratio of the two bounds at the requirement's error."""
    same_table: bool

    @property
    def is_safe(self):
        return min(self.quick_m, self.errors_m[0]) >= -ROUNDING_M and self.chances[0] >= ROUNDING


def expose_in_full(sky, scenario, span_s, power_db):
    """Return a listing's exposure, but for its letting a pair's two satellites share one grid of code offsets."""
    exposure = begin_exposure(sky, scenario, span_s, power_db)
    for pair in combinations(exposure.prns, 2):
        for bins in harm_stretches(exposure.tracks, pair, exposure.bins, lead_s(scenario)):
            passage = build_passage(scenario, exposure.tracks, pair, bins, power_db)
            passage = replace(passage, pairs=[[replace(each, shared={}) for each in row] for row in passage.pairs])
            exposure.add(passage, np.ones(len(bins), bool), has_ephemerides(sky, pair, passage.time_s))
    return exposure


def compare(scenario):
    """Return the `Comparison` for a scenario's one `integrity` study, over its whole span."""
    setting = build_job(as_scenario(scenario)).studies["integrity"].setting
    sky, span_s, power_db = setting.sky, (0.0, setting.sky.duration_s), setting.powers_db[-1]
    exposure = expose_in_full(sky, setting.scenario, span_s, power_db)
    prepared = Refiner(setting, power_db).prepare(span_s, None)
    in_full = HazardBounds(Truth(setting, exposure, power_db), sky.tracked, span_s, prepared.spans_s)
    quick, refined, full = QuickExposure(sky, setting.scenario, span_s, power_db), prepared.compute(), in_full.compute()
    above_m = [(quick.exposure.error_m(part) - exposure.error_m(part))[in_full.counted] for part in (ALL, UNSEEN)]
    apart_m = np.minimum(refined.unexcluded_m, 293) - np.minimum(full.unexcluded_m, 293)
    ratios = [getattr(refined, name).clip(NEGLIGIBLE) / getattr(full, name).clip(NEGLIGIBLE) for name in CHANCES]
    return Comparison(
        float(np.min(above_m, initial=np.inf)),
        (apart_m.min(), apart_m.max()),
        (min(each.min() for each in ratios), max(each.max() for each in ratios)),
        ratios[0][..., setting.levels_m == setting.scenario.requirement.bound_m].max(),
        build_table(refined.screening_hz) == build_table(full.screening_hz),
    )


def draw_scenario(rng, duration_s=1800):
    """Return a station at which one of the search's events comes in the middle of the span."""
    case = cases.draw_case(rng, cases.draw_settings(rng), with_data=DATA.exists())
    chosen, interferer = {name: each[0] for name, each in cases.CHOICES.items()} | case.settings, case.satellites[1]
    head, first_s, delayed = (
        cases.BROADCAST if case.sky == "broadcast" else cases.DO229,
        max(round(case.time_s - duration_s / 2), 0),
        chosen.pop("atmosphere"),
    )
    start = cases.load_orbits(case.sky).constellation.start
    signals = {
        "ionosphere": delayed,
        "troposphere": delayed,
        "multipath": bool(rng.random() < 0.5),
        "bandwidth_hz": chosen.pop("bandwidth_hz"),
        "nav_data": case.bits if case.bits in ("constant", "identical", "random") else "lnav",
        "power_offset_db": {interferer: rng.uniform(0, 6)},
        "flex_power": [{"prns": [interferer], "from_s": duration_s / 2 + case.flex_s}] if case.flex_s else [],
    }
    monitors = {name: chosen.pop(name) for name in ("rate_hz", "smoothing_s", "settle_taus")}
    options = {"trials": 0, "monitors": ["screening", "screening_all_codes", "predicted_all_codes"]}
    return {
        "constellation": head["constellation"]
        | {"ghosts": [interferer] if rng.random() < 0.3 and interferer < 100 else []},
        "start": {"week": start.week, "tow_s": start.tow_s + first_s},
        "duration_s": duration_s,
        "site": {"lat_deg": case.place[0], "lon_deg": case.place[1], "mask_deg": float(rng.choice([5, 5, 0, 10]))},
        "receivers": {
            f"r{at}": {"east_m": at * rng.normal(0, 200), "north_m": at * rng.normal(0, 200)}
            for at in range(rng.integers(1, 4))
        },
        "signals": signals,
        "tracking": chosen,
        "monitors": monitors,
        "requirement": {"bound_m": float(rng.choice([1.6, 1.6, 0.8, 3]))},
        "studies": {"integrity": options | ({"power_difference_db": rng.uniform(0, 12)} if rng.random() < 0.2 else {})},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100)
    given, found = parser.parse_args(), []
    for number in range(given.count):
        scenario = draw_scenario(np.random.default_rng([given.seed, number]))
        found.append(compare(scenario))
        if not found[-1].is_safe or found[-1].hazard > 1.1 or not found[-1].same_table:
            print(f"{'Higher' if found[-1].is_safe else 'LOWER'} in case {number}: {found[-1]}\n{scenario}", flush=True)
    quick_m, errors_m, chances, hazard, same_table = map(np.array, zip(*found, strict=True))
    print(f"{len(found)} stations. The quick form less the envelope was at least {quick_m.min():.1e} m.")
    print(f"The errors left in use differed by {errors_m.min():.1e} to {errors_m.max():.1e} m.")
    print(f"`hazard_bound` was at most {hazard.max():.3g} times the full one.")
    print(f"The screening table was the same in {same_table.sum()}.")
    print(f"The other bounds over {NEGLIGIBLE:g} were {chances.min():.3g} to {chances.max():.3g} times the full ones.")
    print(f"In {(chances[:, 1] <= 1.1).sum()} stations all were within a tenth.")
    return all(each.is_safe for each in found)


if __name__ == "__main__":
    sys.exit(not main())
