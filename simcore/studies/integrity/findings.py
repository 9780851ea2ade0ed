"""What lies behind a campaign's answer: the reason for each verdict, the bounds, and what the trials counted."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from simcore.envelope.constants import UNBOUNDED_M
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.tables import chance_text, interval_text, overall_verdicts
from simcore.studies.integrity.verdicts import MET, NOT_MET, NOT_SHOWN
from simcore.text import counted, listed, share_of
from simcore.threats.catalogue import error_text

if TYPE_CHECKING:
    import xarray as xr


def state_findings(campaign: Campaign, result: xr.Dataset) -> Iterator[str]:
    """Yield the findings on a receiver's error. The tables have the broadcast correction's too."""
    at = result.sel(error="receiver")
    yield from _state_reasons(campaign, at)
    yield from _state_bounds(campaign, result)
    if campaign.trials.any():
        yield from _state_counts(campaign, result)
        yield from _state_skipped(campaign, result)


def _state_reasons(campaign: Campaign, at: xr.Dataset) -> Iterator[str]:
    """Yield why the requirement is not met, or not shown, at a receiver."""
    setting = campaign.setting
    verdicts, powers_db = dict(zip(setting.options.names, overall_verdicts(at.verdict), strict=True)), setting.powers_db
    swept = len(powers_db) > 1
    if verdicts["none"] == NOT_MET:
        power = int(at.largest_unflagged_interference_m.sel(monitor="none").values.argmax())
        yield f"With no monitor, {at.verdict_reason.values[power, 0]}. The `not_met` scenarios replay each hazard."
    reasons: dict[str, list[str]] = {}
    for row, (name, verdict) in enumerate(verdicts.items()):
        if verdict == NOT_SHOWN:
            power = int((at.verdict.values[:, row] == NOT_SHOWN).argmax())
            where = f" at {powers_db[power]:g} dB" if swept else ""
            reasons.setdefault(f"{where}: {at.verdict_reason.values[power, row]}", []).append(name)
    for reason, names in reasons.items():
        cases = listed("no monitor" if name == "none" else name for name in names)
        whom = "without a monitor" if names == ["none"] else f"for {cases}"
        yield f"At a receiver it is not shown {whom}{reason}."


def _state_bounds(campaign: Campaign, result: xr.Dataset) -> Iterator[str]:
    """Yield the unmonitored bounds at the highest power, the fault-free one, and what the monitors that meet leave."""
    one = result.isel(power_difference_db=-1)
    at = one.sel(error="receiver")
    none, natural = at.sel(monitor="none"), float(at.natural_hazard_bound.sel(monitor="none"))
    where = f" at {float(one.power_difference_db):g} dB" if campaign.setting.options.power_difference_db else ""
    if float(none.hazard_bound):
        yield (
            f"With no monitor{where}, the bound for an approach is {chance_text(float(none.hazard_bound))} at the "
            f"worst code offset, and {chance_text(float(none.average_hazard_bound))} on average over it"
            + ("." if np.isnan(natural) else f". At the offsets of these dates it is {chance_text(natural)}.")
        )
    free = [chance_text(each) for each in result.fault_free_bound.values]
    total = [chance_text(each) for each in one.total_hazard_bound.min("monitor").values]
    yield (
        f"The verdicts leave out noise and multipath. Alone, they pass {float(result.bound_m):g} m in an approach with "
        f"a bound of {free[0]} at a receiver, and {free[1]} in the broadcast correction. Together with interference "
        f"at its worst, the lowest bounds are {total[0]} at a receiver and {total[1]} in the broadcast."
    )
    met = [
        name
        for name, verdict in zip(at.monitor.values, overall_verdicts(result.verdict), strict=True)
        if verdict == MET
    ]
    if met:
        best = min(met, key=lambda name: float(result.sigma_inflation.sel(monitor=name).max()))
        left, under = result.sel(monitor=best), result.under_limit.sel(monitor=best, error="receiver").all()
        left_m = error_text(float(left.unexcluded_error_m.max()))
        if not 0 < float(left.unexcluded_error_m.max()) < UNBOUNDED_M:
            return
        yield (
            f"With {'no monitor' if best == 'none' else best}, errors of up to {left_m} m stay in use, which a "
            f"broadcast sigma {float(left.sigma_inflation.max()):.2f} times as large would cover. "
            f"Its bound on missed detection {'stays under' if under else 'exceeds'} the limit curve for a "
            f"ranging-source fault{'' if under else ', which also limits smaller errors'}."
        )


def _state_counts(campaign: Campaign, result: xr.Dataset) -> Iterator[str]:
    """State how often the whole error passed the bound in the trials, and which monitors missed that."""
    options, events = campaign.setting.options, campaign.events
    at_receiver, broadcast = result.hazards.sum(["event", "power_difference_db"]).values.T
    if options.pair:
        what = f"PRN {events.interferer[0]} on PRN {events.victim[0]} at {events.crossovers.time_s[0]:.1f} s"
    else:
        what = counted(len(events), "event")
    pins = _pinned_text(campaign)
    yield (
        f"With its noise, the error of {what} passed {float(result.bound_m):g} m at a receiver in "
        f"{share_of(at_receiver[0], int(campaign.trials.sum()), 'trial')}, and in the broadcast correction in "
        f"{f'{broadcast[0]:,}' if broadcast[0] else 'none'}. "
        f"The largest was {float(result.undetected_error_m.max()):.2f} m."
        + (f" The rates, unlike the bounds, hold only for what was pinned: {pins}." if pins else "")
    )
    if not options.pair and not options.power_difference_db:
        none = result.sel(monitor=["none"], error="receiver").isel(power_difference_db=0)
        average, worst = (interval_text(none, f"{which}approach_hazard_estimate")[0] for which in ("", "worst_"))
        yield (
            f"With no monitor, the estimated chance of that at a receiver is {average} per approach, and {worst} for "
            "an approach during the worst event."
        )
    counts = dict(zip(options.names[1:], at_receiver[1:], strict=True)) if at_receiver[0] else {}
    if missed := [f"{name} ({count:,})" for name, count in counts.items() if count]:
        who = "These monitors" if missed[1:] else "This monitor"
        yield f"{who} let a receiver's error pass unflagged (the trials are in brackets): {', '.join(missed)}."
    if caught := [name for name, count in counts.items() if not count]:
        yield f"{'These' if caught[1:] else 'This monitor'} flagged every one in time: {', '.join(caught)}."


def _pinned_text(campaign: Campaign) -> str:
    """List what the options hold fixed that a trial would otherwise draw."""
    names = ("code_offset_chips", "carrier_phase_deg", "frame_offset_s", "atmosphere_scale", "window_s")
    given = {name: getattr(campaign.setting.options, name) for name in names}
    fixed = [f"{name} {value}" for name, value in given.items() if value not in ("random", None)]
    return ", ".join([*fixed, *campaign.setting.options.pinned])


def _state_skipped(campaign: Campaign, result: xr.Dataset) -> Iterator[str]:
    """State the bound on all that no trial covers."""
    setting, skipped = campaign.setting, campaign.skipped
    if not setting.options.pair:
        harmless_m = setting.options.harmless_limit_m(setting.scenario.requirement.bound_m)
        added = chance_text(float(result.skipped_hazard_bound.max()))
        yield (
            f"The trials left out {counted(skipped.events.max(), 'event')} with an envelope under {harmless_m:g} m, "
            f"and all that is not listed, whose envelope is {error_text(float(skipped.floor_m))} m. With noise and "
            f"multipath the bound on those is {added} per approach, which the upper ends include."
        )
