"""A campaign's answer: whether the requirement is met, with which monitor, by what margin, and at what cost.

A verdict here is a monitor's worst over every power difference and both kinds of error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from simcore.envelope.constants import UNBOUNDED_M
from simcore.results import Answer
from simcore.station.assumptions import decisive_keys
from simcore.station.monitor_table import select_monitors
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.hazard_bounds import WorstBin
from simcore.studies.integrity.tables import chance_text, interval_text, overall_verdicts, short_table
from simcore.studies.integrity.verdicts import MET, NOT_MET, NOT_SHOWN
from simcore.text import counted, listed, plain_exponents, share_of
from simcore.threats.catalogue import (
    SIDEREAL_DAY_S,
    length_text,
    metres_text,
    moment_text,
    span_text,
    state_dates,
    state_span,
)

if TYPE_CHECKING:
    import xarray as xr

_MOST_NAMED = 6
_MOST_POWERS = 4


def passed_a_bound(result: xr.Dataset, latest_m: np.ndarray) -> bool:
    """Tell whether a simulation did what a bound rules out."""
    passed = (result.max_interference_error_m > result.interference_bound_m + 0.02).any()
    return bool(passed or ((latest_m > float(result.bound_m)) & (result.hazard_bound <= result.risk)).any())


def _name_cases(unmonitored: bool, monitors: list[str]) -> str:
    """Name the cases that share a verdict, to follow its "not"."""
    names = listed(monitors, "or") if len(monitors) <= _MOST_NAMED else counted(len(monitors), "other monitor")
    return ", nor ".join([*(["without a monitor"] if unmonitored else []), *([f"with {names}"] if monitors else [])])


def _name_powers(powers_db: tuple[float, ...]) -> str:
    """Name the power differences that were tried. A monitor can fail between two of them, so they are no range."""
    if len(powers_db) <= _MOST_POWERS:
        return f"{listed(f'{each:g}' for each in powers_db)} dB"
    return f"{len(powers_db)} steps from {powers_db[0]:g} to {powers_db[-1]:g} dB"


@dataclass(frozen=True, eq=False)
class Verdicts:
    """Puts the verdicts of a result into words."""

    campaign: Campaign
    result: xr.Dataset
    is_broken: bool
    """Whether a simulation passed its bound, so that no verdict of `met` can be trusted."""

    @cached_property
    def _verdicts(self) -> dict[str, str]:
        return dict(zip(self.campaign.setting.options.names, overall_verdicts(self.result.verdict), strict=True))

    def _monitors(self, verdict: str) -> list[str]:
        return [name for name, own in self._verdicts.items() if own == verdict and name != "none"]

    @cached_property
    def _best(self) -> str | None:
        """No monitor if that will do, or else the cheapest that meets the requirement."""
        if self.is_broken:
            return None
        if self._verdicts["none"] == MET:
            return "none"

        def price(name: str) -> tuple[float, int, float]:
            own = self.result.sel(monitor=name)
            return float(own.excluded_fraction.fillna(0)), name.count("+"), float(own.hazard_bound.max())

        return min(self._monitors(MET), key=price, default=None)

    @property
    def _with_best(self) -> str:
        return f"With {'no monitor' if self._best in (None, 'none') else self._best}"

    def answer(self) -> Answer:
        setting, requirement = self.campaign.setting, self.campaign.setting.scenario.requirement
        relied_on = [name for name in setting.options.monitors if name == self._best]
        return Answer(
            question=(
                f"Is self-interference past {requirement.bound_m:g} m flagged within {requirement.time_to_alert_s:g} "
                f"s, but for a risk of {plain_exponents(f'{requirement.risk:g}')} per approach?"
            ),
            verdict=" ".join(self._state_verdict()),
            headline=self._headline(),
            outcome=self._outcome(),
            worst=self._state_worst(),
            advice=self._advise(),
            margin=" ".join(self._state_margin()),
            cost=" ".join(filter(None, [self._state_cost(), self._state_inflation()])),
            limits=list(self._state_limits()),
            table=None if self.is_broken else short_table(self.result),
            decisive=decisive_keys(setting.scenario, relied_on, setting.options.pair),
            covers_station=not setting.options.pair,
        )

    @property
    def _is_part(self) -> bool:
        """Whether the study leaves out events that the station will see."""
        setting = self.campaign.setting
        return bool(setting.options.pair) or setting.sky.duration_s < SIDEREAL_DAY_S

    def _outcome(self) -> Literal["met", "conditional", "not shown", "not met"]:
        setting = self.campaign.setting
        if self._best:
            is_qualified = self._is_part or setting.options.power_difference_db or setting.sky.warnings
            return "met" if self._best == "none" and not is_qualified else "conditional"
        return "not met" if self._verdicts["none"] == NOT_MET else "not shown"

    def _headline(self) -> str:
        setting, unmonitored = self.campaign.setting, self._verdicts["none"]
        powers_db = setting.options.power_difference_db
        if self.is_broken:
            return "Not shown: a simulation passed its bound"
        if self._best == "none":
            text = "met with no monitor"
        elif self._best:
            text = f"met with the monitor {self._best}; {unmonitored} without one"
        elif len(others := {*self._verdicts.values()}) == 1:
            names = setting.options.names
            tried = f"with or without the monitor{'s' if names[2:] else ''} tried" if names[1:] else "without a monitor"
            text = f"{others.pop()} {tried}"
        else:
            text = f"{unmonitored} without a monitor, and no monitor is shown to meet it"
        scopes = []
        if self._is_part:
            scopes.append(
                "for this one event" if setting.options.pair else f"for these {length_text(setting.sky.duration_s)}"
            )
        if powers_db:
            scopes.append(f"at {_name_powers(powers_db)}")
        if self._best and setting.sky.warnings:
            scopes.append("subject to the warnings")
        text = f"{', '.join(scopes)}: {text}" if scopes else text
        return text[0].upper() + text[1:]

    def _state_scope(self) -> str:
        """Return what the verdict covers, as the beginning of a sentence."""
        setting, events = self.campaign.setting, self.campaign.events
        power, powers_db = "", setting.options.power_difference_db
        if len(powers_db) == 1:
            power = f" {abs(powers_db[0]):g} dB {'below' if powers_db[0] < 0 else 'above'} its victim"
        elif powers_db:
            power = f" at {_name_powers(powers_db)} above its victim"
        if setting.options.pair:
            when = moment_text(setting.sky, events.crossovers.time_s[0])
            event = f"For the one event of PRN {events.interferer[0]} on PRN {events.victim[0]} at {when}"
            return event + (f", with the interferer{power}" if power else "")
        span = f"For all interference in the {span_text(setting.sky)}"
        return span + (f", with one interferer at a time{power}" if power else "")

    def _state_verdict(self) -> Iterator[str]:
        scope, unmonitored = self._state_scope(), self._verdicts["none"]
        if self.is_broken:
            yield f"{scope}, nothing is shown: a simulation passed its bound, so no bound here can be relied on."
            return
        if unmonitored == MET:
            yield f"{scope}, the requirement is met even with no monitor."
            return
        met, failed, unshown = map(self._monitors, (MET, NOT_MET, NOT_SHOWN))
        fails_outright = unmonitored == NOT_MET and not met and not unshown
        if met:
            yield f"{scope}, the requirement is met by {listed(met)}."
        elif not fails_outright:
            yield f"{scope}, nothing that was tried is shown to meet the requirement."
        if whom := _name_cases(unmonitored == NOT_MET, failed):
            subject = f"{scope}, the requirement" if fails_outright else "It"
            yield f"{subject} is not met {whom}: a simulation shows a hazard."
        if whom := _name_cases(unmonitored == NOT_SHOWN, unshown):
            yield f"It is not shown {whom}: the bound does not rule a hazard out."

    def _state_worst(self) -> str:
        setting, worst = self.campaign.setting, WorstBin(*self.campaign.bounds.worst[-1, 0])
        if not worst.envelope_m:
            return ""
        power = f" at {setting.powers_db[-1]:g} dB" if len(setting.powers_db) > 1 else ""
        size, when = metres_text(worst.envelope_m), moment_text(setting.sky, worst.time_s)
        if setting.options.pair:
            return f"The pair's envelope{power}, a bound on its smoothed error, is {size} at {when}."
        reached_m = float(self.result.largest_unflagged_interference_m.sel(monitor="none")[-1].max())
        return (
            f"The worst event{power} is PRN {worst.interferer:.0f} on PRN {worst.victim:.0f} at {when}. The envelope, "
            f"a bound on the smoothed error, is then {size}."
            + (f" The largest simulated interference error was {reached_m:.2f} m." if reached_m > 0 else "")
        )

    def _advise(self) -> str:
        options, best = self.campaign.setting.options, self._best
        if self.is_broken:
            return "Replay the follow-up scenarios, and rely on none of these bounds until the cause is known."
        if best and options.pair:
            return "Run this study over a day without `pair`, for a verdict on the whole station."
        if best and self._is_part:
            return "Run at least a whole day, in which the sky nearly repeats."
        if best == "none":
            return "Check that the antenna, the ghosts and the flex power are your own, since the margin rests on them."
        if best:
            sees_all = any(each.sees_all_codes for each in select_monitors([best]).values())
            receivers = ", on receivers that track every C/A code down to the horizon" if sees_all else ""
            return f"Plan for {best}{receivers}. Then measure the settings that this rests on."
        if "predicted_all_codes" not in select_monitors(options.monitors):
            return "Add predicted_all_codes to the study's `monitors`: it is the one whose bound reaches furthest."
        at = self.result.sel(monitor=next(name for name in options.monitors if "predicted_all_codes" in name))
        reason = at.verdict_reason.values[at.verdict.values != MET][0]
        return f"Look at why predicted_all_codes falls short: {reason}."

    def _state_margin(self) -> Iterator[str]:
        result, own = self.result, self.result.sel(monitor=self._best or "none")
        if self.is_broken:
            return
        bound, risk = float(own.hazard_bound.max()), float(result.risk)
        if not self._best:
            least = float(result.hazard_bound.max(["power_difference_db", "error"]).min())
            yield f"There is none: the lowest bound on the risk is {chance_text(least)}."
        else:
            times = risk / max(bound, 1e-300)
            room = (
                "over a million" if times > 1e6 else f"{int(times):,}" if times >= 10 else f"{int(10 * times) / 10:g}"
            )
            margin = "a margin of under 10%" if room == "1" else f"a margin of {room} times"
            yield f"{self._with_best} the bound on the risk is {chance_text(bound)}, {margin}."
        if "stronger_verdict" in result:
            yield self._state_stronger()
        elif self._best:
            yield "It was not tried with more power difference, which `stronger_db: 3` would do."
        is_met = (result.verdict.sel(monitor="none") == MET).all("error").values
        if is_met[0] and not is_met.all():
            last_db, next_db = result.power_difference_db.values[is_met.argmin() - 1 :][:2]
            yield f"With no monitor it is met up to {last_db:g} dB, and no longer at {next_db:g} dB."

    def _state_stronger(self) -> str:
        """State how the verdict moves if every interferer is stronger than was assumed."""
        result, best = self.result, self._best
        verdicts = dict(zip(self._verdicts, overall_verdicts(result.stronger_verdict), strict=True))
        opening = f"With {float(result.stronger_db):g} dB more power difference"
        envelope = f"the largest envelope is {metres_text(float(result.stronger_error_m.max()))}"
        if not best:
            return f"{opening} {envelope}."
        bound = chance_text(float(result.stronger_hazard_bound.sel(monitor=best).max()))
        if verdicts[best] == MET:
            return f"{opening} it is still met, at {bound}, and with no monitor {envelope}."
        others = [name for name, verdict in verdicts.items() if verdict == MET]
        rescue = f" It is then met by {listed(others)}." if others else ""
        return f"{opening} it is no longer shown to be met: the bound is {bound}, and {envelope}.{rescue}"

    def _state_cost(self) -> str:
        result, setting, best = self.result, self.campaign.setting, self._best
        if best == "none":
            return "No satellite time is lost, since no monitor is needed."
        if not setting.options.names[1:]:
            return ""
        if not float(result.survey_tracked_s):
            return "" if setting.options.pair else "It was not measured, since `survey_s` is 0."
        powers = " at the powers of `signals`" if setting.options.power_difference_db else ""
        if not best:
            low, high = (100 * result[f"excluded_fraction_{end}"].values[1:] for end in ("low", "high"))
            return (
                f"What was tried excludes {low.min():.2f} to {high.max():.2f}% of satellite time{powers} (95% limits)."
            )
        share = interval_text(result.sel(monitor=[best]), "excluded_fraction", ".2%")[0].replace("(", "(95% interval: ")
        return f"{self._with_best} the station loses {share} of its satellite time{powers}."

    def _state_inflation(self) -> str:
        """State what the errors that stay in use cost. One event alone does not tell that."""
        if not self._best or self.campaign.setting.options.pair:
            return ""
        left = self.result.sel(monitor=self._best)
        left_m, times = float(left.unexcluded_error_m.max()), float(left.sigma_inflation.max())
        if left_m >= UNBOUNDED_M:
            return "Some errors that may stay in use have no bound, so no broadcast sigma is shown to cover them."
        text = f"To cover the errors left in use, the broadcast sigma would have to grow {times:.2f} times."
        return text if round(times, 2) > 1 else ""

    def _state_added_errors(self) -> str:
        """State that the bound holds with the other errors too, but only with those that the scenario has."""
        signals = self.campaign.setting.scenario.signals
        switches = {"noise": signals.noise, "multipath": signals.multipath}
        added, absent = (
            listed(name for name, on in switches.items() if bool(on) == wanted) for wanted in (True, False)
        )
        also = f"also meets it with {added} added, and " if added else ""
        return f"The bound {also}stays under the limit curve." + (
            f" The scenario leaves out {absent}." if absent else ""
        )

    def _state_limits(self) -> Iterator[str]:
        result, setting = self.result, self.campaign.setting
        if self._best:
            own = result.sel(monitor=self._best)
            total, risk = own.total_hazard_bound.max("power_difference_db").values, float(result.risk)
            unshown = {
                "with noise and multipath added": not (total <= risk).all(),
                "for the limit curve on errors of every size": not own.under_limit.all(),
            }
            cases = ", nor ".join(text for text, applies in unshown.items() if applies)
            yield (
                f"The verdict is on interference alone. It is not shown {cases}."
                if cases
                else self._state_added_errors()
            )
            if hazards := int(own.hazards.sel(error="receiver").sum()):
                trials = share_of(hazards, int(result.trials.sum()), "trial")
                yield f"{self._with_best}, the error with its noise passed the bound unflagged in {trials}."
        if lost := round(float((result.lock_loss_rate * result.trials).sum())):
            yield f"A receiver lost lock in {counted(lost, 'trial')}, and had no error to flag until it had settled."
        if self._best and setting.sky.warnings:
            yield "The verdict is subject to the warnings on the orbits and the signals."
        if not setting.options.pair and (self._best or self._is_part):
            yield from state_span(setting.sky)
        yield from state_dates(setting.sky)
