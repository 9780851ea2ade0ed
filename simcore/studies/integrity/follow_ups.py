"""The scenarios that follow from a campaign: cases to replay, and the check of a derived screening table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.screening_table import build_table
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.totals import AIMED, Totals
from simcore.studies.integrity.trial import EventCase


def build_follow_ups(campaign: Campaign, totals: Totals) -> dict[str, dict[str, Any]]:
    """Return the scenarios by name."""
    setting = campaign.setting
    found = {}
    for label, monitor, event, power, number in _choose_cases(campaign, totals):
        case = EventCase(setting, campaign.events[event], power)
        drawn = case.aimed_draw(totals.aimed[event, power]) if number == AIMED else case.draw(number)
        drawn["monitors"] = setting.options.monitors or None
        options = {key: list(v) if isinstance(v, tuple) else v for key, v in drawn.items() if v is not None}
        name = f"{label}_{monitor}".replace("+", "_") if monitor != "none" else label
        title = label if monitor in setting.options.custom_monitors else name
        found[name] = {**_base(setting), "name": title, "studies": {"event": options}}
    if table := build_table(campaign.bounds.screening_hz.max(axis=0)):
        found["screening"] = _screening_check(setting, table)
    return found


def _choose_cases(campaign: Campaign, totals: Totals) -> Iterator[tuple[str, str, int, int, int]]:
    """Yield the trial with the largest error, and for each monitor its worst hazard, with noise and without."""
    bound_m = campaign.setting.scenario.requirement.bound_m
    for row, name in enumerate(campaign.setting.options.names):
        if totals.worst_m[row] > (bound_m if row else 0):
            yield "worst_trial", name, *totals.worst_trial[row].tolist()
        power = int(totals.replays[:, row, 0, 0].argmax())
        error_m, event, number = totals.replays[power, row, 0].tolist()
        if error_m > bound_m:
            yield "not_met", name, int(event), power, int(number)


def _base(setting: Setting) -> dict[str, Any]:
    base = setting.scenario.model_dump(mode="json", exclude_defaults=True, exclude={"studies"})
    for fault in ("ionospheric_gradient", "receiver_fault"):
        base.get("signals", {}).pop(fault, None)
    return base


def _screening_check(setting: Setting, table: dict[float, float]) -> dict[str, Any]:
    """Return the same study with this table, which gives its verdict, its cost and the inflation that it leaves."""
    base, kept = _base(setting), {"pair", "near_s", "power_difference_db", "survey_s"}
    base.setdefault("monitors", {}).setdefault("screening", {})["table"] = {f"{db:g}": hz for db, hz in table.items()}
    options = setting.options.model_dump(mode="json", include=kept, exclude_defaults=True)
    options |= {"trials": 0, "monitors": ["screening", "screening_all_codes"]}
    return {**base, "name": "screening", "studies": {"integrity": options}}
