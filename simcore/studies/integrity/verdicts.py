"""Each monitor's bounds and its verdict, as variables of the result."""

from __future__ import annotations

import numpy as np

from orbits.constants import FloatArray
from simcore.results import Described, variable
from simcore.scenario.monitors import Requirement
from simcore.station.monitor_table import allowed_ground_sigma_m, predicting_monitors
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.hazard_bounds import BAND_EDGES_DEG, WorstBin
from simcore.studies.integrity.screening_table import build_table
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.totals import AIMED, Totals
from simcore.threats.catalogue import error_text

MET, NOT_SHOWN, NOT_MET = "met", "not shown", "not met"
_BY_MONITOR = "power_difference_db monitor"
_OVERALL = f"{_BY_MONITOR} error"
_UNSEEN_SHARE = 0.1


def missed_detection_limit(requirement: Requirement, error_m: FloatArray) -> FloatArray:
    """Return the limit curve: that for any ranging-source fault, and past the bound, the risk over the prior."""
    curve = requirement.missed_detection_limit
    limit = curve.floor ** np.interp(error_m, [curve.from_m, curve.to_m], [0, 1])
    return np.where(
        error_m >= requirement.bound_m, np.minimum(limit, requirement.risk / requirement.fault_prior), limit
    )


def describe_verdicts(campaign: Campaign, totals: Totals) -> dict[str, Described]:
    """Return the bounds, the verdicts with their reasons, and what screening would need."""
    setting, bounds, requirement = campaign.setting, campaign.bounds, campaign.setting.scenario.requirement

    def by_monitor(values: FloatArray) -> FloatArray:
        return np.stack([values[:, setting.bounds_of(name)].min(axis=1) for name in setting.options.names], axis=1)

    missed, levels_m = by_monitor(bounds.missed), setting.levels_m
    hazard, replay_m = missed[..., levels_m == requirement.bound_m][..., 0], totals.replays[..., 0]
    met = (hazard <= requirement.risk) & (totals.latest_m <= requirement.bound_m)
    verdict = np.where(replay_m > requirement.bound_m, NOT_MET, np.where(met, MET, NOT_SHOWN))
    reasons = np.empty(verdict.shape, object)
    for at in np.ndindex(verdict.shape):
        reasons[at] = _explain(campaign, totals, at, str(verdict[at]))
    # The bound at one level holds up to the next, where the limit is lower. Its step at `bound_m` is still to come.
    limit = missed_detection_limit(requirement, levels_m)
    strictest = missed_detection_limit(requirement, np.append(levels_m[1:] - 1e-9, np.inf))
    natural = np.where(bounds.has_natural[:, np.newaxis, np.newaxis], by_monitor(bounds.natural), np.nan)
    chance = "bound on the chance that an approach during the worst event meets"
    return {
        "error_m": variable("error_m", levels_m, "m", "size of the error that interference causes"),
        "time_to_alert_s": variable("time_to_alert_s", np.array(setting.times_to_alert_s), "s", "time to alert"),
        "verdict": variable(_OVERALL, verdict.astype(object), "1", "met, not met, or not shown"),
        "verdict_reason": variable(_OVERALL, reasons, "1", "what the verdict rests on"),
        "hazard_bound": variable(_OVERALL, hazard, "1", f"{chance} an unflagged interference error past `bound_m`"),
        "average_hazard_bound": variable(
            _OVERALL, by_monitor(bounds.average), "1", "the same, averaged over code offset"
        ),
        "natural_hazard_bound": variable(_OVERALL, natural, "1", "the same at the true offsets; NaN with no ephemeris"),
        "fault_free_bound": variable(
            "error", bounds.fault_free.max(axis=0), "1", "bound on noise and multipath alone passing it in an approach"
        ),
        "total_hazard_bound": variable(
            _OVERALL,
            by_monitor(bounds.total),
            "1",
            f"{chance} a hazard from interference, noise and multipath together",
        ),
        "missed_detection_bound": variable(
            f"{_OVERALL} error_m", missed, "1", f"{chance} an interference error past `error_m` with no alert standing"
        ),
        "missed_detection_limit": variable("error_m", limit, "1", "limit on the probability of missed detection"),
        "under_limit": variable(
            _OVERALL, (missed <= strictest).all(axis=-1), "1", "the bound is under it at every size"
        ),
        "largest_unflagged_interference_m": variable(
            _OVERALL, replay_m, "m", "largest interference error with no alert in time, in any trial or aimed case"
        ),
        **_describe_screening(setting, by_monitor(bounds.unexcluded_m), bounds.screening_hz.max(axis=0)),
        **(
            _describe_stronger(campaign, verdict, np.maximum(hazard, by_monitor(bounds.stronger)))
            if setting.stronger_db
            else {}
        ),
    }


def _describe_stronger(campaign: Campaign, verdict: np.ndarray, hazard: FloatArray) -> dict[str, Described]:
    """Describe the worst verdict from the power difference itself up to `stronger_db` more."""
    setting, more = campaign.setting, "with every power difference larger by up to `stronger_db`"
    lost = (verdict == MET) & ~(hazard <= setting.scenario.requirement.risk)
    largest_m = campaign.bounds.stronger_m
    return {
        "stronger_db": variable("", setting.stronger_db, "dB", "power difference added, to test the verdict's margin"),
        "stronger_verdict": variable(
            _OVERALL, np.where(lost, NOT_SHOWN, verdict).astype(object), "1", f"verdict {more}"
        ),
        "stronger_hazard_bound": variable(_OVERALL, hazard, "1", f"`hazard_bound` {more}"),
        "stronger_error_m": variable("power_difference_db", largest_m, "m", "largest envelope with `stronger_db` more"),
    }


def _describe_screening(setting: Setting, unexcluded_m: FloatArray, needed_hz: FloatArray) -> dict[str, Described]:
    """Describe the table that screening would need, and the sigma that would cover what each monitor leaves in use.

    A range's error is covered if the inflated sigma, as many times as the risk asks, holds the bias and the plain sigma
    as many times.
    """
    from scipy.special import ndtri

    scenario, table = setting.scenario, build_table(needed_hz)
    sigma_m = np.asarray(allowed_ground_sigma_m(scenario.monitors, BAND_EDGES_DEG, len(setting.sky.receivers)))
    inflation, dims = (
        1 + unexcluded_m / (-ndtri(scenario.requirement.risk / 2) * sigma_m),
        f"{_BY_MONITOR} band_top_deg",
    )
    return {
        "band_top_deg": variable("band_top_deg", BAND_EDGES_DEG, "degree", "upper edge of a band of elevation"),
        "unexcluded_error_m": variable(dims, unexcluded_m, "m", "envelope of the error that is not surely excluded"),
        "sigma_inflation": variable(dims, inflation, "1", "factor on the broadcast sigma that covers that error"),
        "screening_power_db": variable("screening_power_db", np.array([*table], float), "dB", "least power difference"),
        "screening_distance_hz": variable(
            "screening_power_db", np.array([*table.values()], float), "Hz", "distance from a line that must be screened"
        ),
    }


def describe_bin(worst: WorstBin) -> str:
    """Name the event of a bin."""
    return f"PRN {worst.interferer:.0f} on PRN {worst.victim:.0f} at {worst.time_s:z.0f} s"


def _explain(campaign: Campaign, totals: Totals, at: tuple[int, ...], verdict: str) -> str:
    """Return the reason for a verdict, as the end of a sentence."""
    setting, events, (power, monitor, _) = campaign.setting, campaign.events, at
    if verdict == MET:
        return "its bound is within the risk"
    if verdict == NOT_MET:
        error_m, (event, number) = totals.replays[at][0], totals.replays[at][1:].astype(int).tolist()
        return (
            f"{'an aimed case' if number == AIMED else 'a trial'} of PRN {events.interferer[event]} on PRN "
            f"{events.victim[event]} at {events.crossovers.time_s[event]:.0f} s left {error_m:.2f} m unflagged"
        )
    if totals.latest_m[at] > setting.scenario.requirement.bound_m:
        return f"a simulation left {totals.latest_m[at]:.2f} m unflagged for {setting.times_to_alert_s[0]:g} s"
    own = setting.bounds_of(setting.options.names[monitor])
    best = min(own[::-1], key=lambda each: campaign.bounds.worst[power, each, 0])
    worst, name = WorstBin(*campaign.bounds.worst[power, best]), setting.bounded[best]
    if setting.scenario.monitors.counts_young_errors and name not in predicting_monitors():
        cause = "it does not bound the errors that count early with `monitors.settle_taus` under 1"
    elif not monitor:
        cause = "no simulated case passed the limit" if totals.latest_m[at] else "nothing was simulated"
    elif name == "none":
        cause = "no bound can be derived for the monitor, so it has the unmonitored one"
    elif not name.endswith("all_codes") and worst.unseen > _UNSEEN_SHARE:
        cause = "the monitor knows nothing of ghosts, or of satellites under the mask"
    elif name.startswith("screening"):
        cause = "the screening table does not surely exclude it"
    else:
        cause = "the budget and margins of `monitors.predicted` do not cover it"
    size = error_text(worst.envelope_m)
    return f"the envelope of {describe_bin(worst)} is {size}{' m' * (size != 'unbounded')}, and {cause}"
