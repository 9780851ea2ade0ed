"""Tries to break the bounds behind the verdicts, and prints the verdicts that docs/integrity.md quotes.

python -m validation.verdicts prediction --count 200
python -m validation.verdicts corners --count 100
python -m validation.verdicts places

`prediction` and `corners` exit with 1 if a bound was passed, and `places` if `predicted_all_codes` does not meet.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np

import simcore
from simcore.station.sampling import build_sampler
from simcore.studies.integrity.options import Options
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.stretch import Events
from simcore.studies.integrity.trial import EventCase
from simcore.threats.listing import event_at
from validation import envelope_cases as cases

MONITOR = "predicted_all_codes"
_PAPER = {
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 20990.895},
    "duration_s": 800,
    "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
    "receivers": {"north200": {"north_m": 200}},
    "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}},
}
_SLOWEST = _PAPER | {"start": {"week": 703, "tow_s": 21900}, "site": {"lat_deg": -25.1236, "lon_deg": 2.0}}
CORNERS = {
    "The paper's event, on the steepest chip": (_PAPER, {"code_offset_chips": "worst"}),
    "Slower, at a chip's end": (_SLOWEST | {"receivers": {"a": {}}}, {"near_s": 440, "code_offset_chips": 18.93}),
    "Slower, where a corner hides the tone": (
        _SLOWEST | {"receivers": {"a": {}}},
        {"near_s": 440, "code_offset_chips": 521.05},
    ),
    "The paper's event, at any offset": (_PAPER, {}),
}


def build_case(case, *, margins):
    """Return one of the envelope search's cases as an integrity study's event, with or without margins and noise."""
    attack = case.build_attack()
    scenario, sky = attack.scenario, attack.sky
    predicted = scenario.monitors.predicted.model_copy(update={} if margins else {"power_margin_db": 0.0})
    changes = {
        "monitors": scenario.monitors.model_copy(update={"predicted": predicted}),
        "signals": scenario.signals.model_copy(update={"noise": margins, "multipath": margins}),
        "warmup_s": 7 * scenario.monitors.smoothing_s,
    }
    scenario, pair = scenario.model_copy(update=changes), (attack.victim, attack.interferer)
    event, options = event_at(sky, tuple(sorted(pair)), case.time_s), Options(monitors=[MONITOR])
    setting = Setting(scenario, tuple(sky.receivers), options, sky, build_sampler(scenario, [MONITOR]), event)
    one = np.ones((1, 1))
    planned = Events(event, *np.array([[*pair, 0, 60]]).T, np.array([[attack.span_s]]), one, one, one)
    return EventCase(setting, planned, 0)


def predicted_share(case, drawn):
    """Return the largest smoothed interference error in parts of the prediction at that time, and that error."""
    result = case.run_monitors(case.apply_draw(drawn))
    error_m = np.abs(result.smoothed_interference_m[:-1])
    shares = np.nan_to_num(error_m / result.station.results[MONITOR].statistic[:, 0].clip(1e-9)) * (error_m > 0.05)
    return shares.max(), np.nan_to_num(error_m).flat[shares.argmax()]


def attack_prediction(case, rng, climbs):
    """Climb from the offset, phase and timing of the largest error toward the largest share of the prediction."""
    best = case.aim()
    found = predicted_share(case, case.aimed_draw(best))
    for _ in range(climbs):
        # The prediction knows the offset and the timing, so a small error at another may be the nearer to it.
        far = rng.random() < 0.4
        tried = best + rng.normal(size=3) * [0.1, 1.0, 30] + far * rng.integers([-500, -30, 0], [500, 30, 360])
        if (share := predicted_share(case, case.aimed_draw(tried))) > found:
            best, found = tried, share
    return found


def report_prediction(seed, count):
    rng, worst = np.random.default_rng(seed), {False: [], True: []}
    for number in range(count):
        case, margins = (
            cases.draw_case(rng, cases.draw_settings(rng) if number % 4 > 1 else {}, with_data=False),
            bool(number % 2),
        )
        case = replace(
            case, bits="lnav" if case.bits == "worst" else case.bits, settings=case.settings | {"integration_s": 0.02}
        )
        # From about 14 dB the prediction is that lock may be lost, which leaves nothing to attack.
        case = replace(case, advantage_db=case.advantage_db if number % 10 == 9 else rng.uniform(0, 13))
        if case.settings.get("smoothing_s", 30) * case.settings.get("rate_hz", 2) < 5:
            continue
        share, error_m = attack_prediction(build_case(case, margins=margins), rng, 10)
        if share > max(worst[margins], default=0):
            print(f"{share:.3f} at {error_m:.2f} m, {'with' if margins else 'without'} margins: {case}", flush=True)
        worst[margins].append(share)
    for margins, shares in worst.items():
        found = f"{len(shares)} cases: median {np.median(shares):.2f}, largest {max(shares):.2f}"
        print(f"{'With' if margins else 'Without'} the power margin and noise, {found}")
    return max(worst[True]) <= 1


def report_corners(count):
    """Hold the bound at each size of error against the share of the trials that left that much unflagged."""
    holds, names = True, ["fdcc_latched", "slow_tone", "screening_all_codes", MONITOR]
    print(
        "Corner, dB, monitor: the largest error counted unflagged; where the bound falls under 0.01; both at the limit"
    )
    for title, (scenario, pins) in CORNERS.items():
        options = {"pair": [3, 13], "trials": count, "rare_trials": 1, "cause_trials": 0, "aimed_cases": 1}
        options |= {"power_difference_db": [0, 6, 12], "monitors": names, **pins}
        low = {"requirement": {"bound_m": 0.6}, "monitors": {"predicted": {"budget_m": 0.55}}}
        result = (
            simcore.compute(scenario | low | {"studies": {"integrity": options}})["integrity"]
            .to_dataset()
            .sel(error="receiver")
        )
        for power_db in result.power_difference_db.values:
            for name in ["none", *names]:
                at = result.sel(power_difference_db=power_db, monitor=name)
                bound = at.missed_detection_bound if pins else at.average_hazard_bound
                counted = float(at.interference_hazards.sum()) / count
                passed = (
                    at.missed_detection_bound.where(at.error_m < at.largest_unflagged_interference_m).min() < 1 / count
                )
                at_limit = float(bound.sel(error_m=0.6) if pins else bound)
                holds &= not passed and at_limit >= counted - 2 * np.sqrt(counted / count)
                safe_m = float(at.error_m.where(at.missed_detection_bound < 0.01).min())
                print(
                    f"{title}, {power_db:g} dB, {name}: {float(at.largest_unflagged_interference_m):.2f} m; "
                    f"{safe_m:g} m; at 0.6 m, bound {at_limit:.2g} and counted {counted:.2g}",
                    flush=True,
                )
    return holds


def report_places():
    """Give the verdict at each of the worst places of the world example, for a day there."""
    world = {**cases.DO229, "studies": {"world": {"step_deg": 30}}}
    found, met = simcore.compute(world)["world"], True
    receivers = {"site": {}, "west": {"east_m": -150}, "north": {"north_m": 120}, "east": {"east_m": 150}}
    for lat_deg, lon_deg, time_s, error_m in zip(
        *(found[f"event_{name}"].values.tolist() for name in ("lat_deg", "lon_deg", "time_s", "max_smoothed_error_m")),
        strict=True,
    ):
        hours = {"start": {"week": 703, "tow_s": max(time_s - 5400, 0)}, "duration_s": 10_800, "receivers": receivers}
        study = {"trials": 0, "survey_s": 0, "aimed_cases": 1, "monitors": ["slow_tone", MONITOR]}
        place = {"site": {"lat_deg": lat_deg, "lon_deg": lon_deg}, "studies": {"integrity": study}}
        at = (
            simcore.compute(cases.DO229 | hours | place)["integrity"]
            .to_dataset()
            .sel(error="receiver")
            .squeeze("power_difference_db")
        )
        outcomes = zip(
            at.monitor.values,
            at.verdict.values,
            at.hazard_bound.values,
            at.largest_unflagged_interference_m.values,
            strict=True,
        )
        words = "; ".join(
            f"{name} {verdict} ({bound:.1e}, {seen_m:.2f} m)" for name, verdict, bound, seen_m in outcomes
        )
        print(f"{lat_deg:.4f}, {lon_deg:.4f}, envelope {error_m:.2f} m: {words}", flush=True)
        met &= at.verdict.sel(monitor=MONITOR).item() == "met"
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=["prediction", "corners", "places"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100, help="cases to search, or trials at each corner and power")
    given = parser.parse_args()
    if given.task == "prediction":
        return report_prediction(given.seed, given.count)
    return report_corners(given.count) if given.task == "corners" else report_places()


if __name__ == "__main__":
    sys.exit(not main())
