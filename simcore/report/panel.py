"""The panel that opens a report: the run's answer, for a reader who will read nothing else."""

from __future__ import annotations

from dataclasses import dataclass

from simcore.report.summary import Summary, leading_study, rank_outcome
from simcore.results import Answer
from simcore.text import listed

_PLAIN_NAMES = {
    "constellation.source": "The satellites' orbits",
    "constellation.ghosts": "Further satellites that transmit untracked",
    "signals.antenna": "The antenna's gain, which sets the power differences",
    "signals.cn0_dbhz": "Fixed signal strengths (dB-Hz)",
    "signals.flex_power": "Satellites that raise their power",
    "signals.nav_data": "The navigation data",
    "signals.bandwidth_hz": "The receivers' bandwidth (Hz)",
    "tracking.spacing_chips": "Their correlator spacing (chips)",
    "tracking.loop_bandwidth_hz": "Their code loop's bandwidth (Hz)",
    "monitors.smoothing_s": "Their smoothing (s)",
    "monitors.predicted.cn0_sigma_db": "Their error in measuring signal strength (dB)",
    "monitors.predicted.power_margin_db": "The monitor's allowance for that error (dB)",
}
_IF_NOT_GIVEN = {"signals.antenna": "a geodetic antenna's", "signals.bandwidth_hz": "unlimited"}
_NO_VERDICT = "This run gives no verdict on the integrity requirement. That takes an `integrity` study."
_NO_ANSWERS = "This run was stored without answers. A first finding is no verdict: read each study's others below."


@dataclass(frozen=True)
class Panel:
    study: Summary
    """The study whose answer it is."""
    question: str
    headline: str
    outcome: str
    parts: list[tuple[str, str]]
    """Paragraphs, each with its name."""
    decisive: list[dict[str, str]]
    """The settings that decide it, each with a `name` for people."""


def build_panel(studies: list[Summary]) -> Panel:
    lead = leading_study(studies)
    if not (answer := lead.answer):
        parts = [(study.label, study.findings[0]) for study in studies if study.findings]
        return Panel(lead, "The first finding of each study", "", "", [*parts, ("Limits", _NO_ANSWERS)], [])
    others = [(study, study.answer) for study in studies if study.answer and study is not lead]
    costs = [answer.cost, *(own.cost for study, own in others if study.kind == "approach" != lead.kind)]
    limits = [*answer.limits, *([] if lead.kind == "integrity" else [_NO_VERDICT])]
    named = {
        "Verdict": answer.verdict,
        "Worst": answer.worst,
        "Margin": answer.margin or "This study gives none.",
        "Cost": " ".join(filter(None, costs)) or "This study does not measure it.",
        "Next": answer.advice,
        "Limits": " ".join(limits),
    }
    parts = [(name, text) for name, text in named.items() if text]
    # One case of several must not pass for the whole run.
    # Nor must the station's verdict pass for the aircraft's, whose own error no monitor on the ground can see.
    also = [
        " ".join([f"Under {study.label}: {own.verdict}", *(text for text in own.limits if text not in limits)])
        for study, own in others
        if study.kind in (lead.kind, "approach")
    ]
    parts += [("" if at else "Also", text) for at, text in enumerate(also)]
    has_alike = any(study.kind == lead.kind for study, _ in others)
    question = f"{lead.label}: {answer.question}" if has_alike else answer.question
    decisive = list(map(_in_plain_words, lead.decisive_settings))
    return Panel(lead, question, *_qualify_headline(lead, answer, others), parts, decisive)


def _qualify_headline(lead: Summary, answer: Answer, others: list[tuple[Summary, Answer]]) -> tuple[str, str]:
    """Return the headline and its outcome, which must not hide a study of the run that came out worse."""
    worse = [
        f"{own.outcome} under {study.label}"
        for study, own in others
        if own.outcome in ("not met", "not shown") and rank_outcome(study) < rank_outcome(lead)
    ]
    if worse:
        return (
            f"{answer.headline}. But it is {listed(worse)}",
            answer.outcome if answer.outcome != "met" else "conditional",
        )
    if differing := [study.label for study, own in others if own.headline and own.headline != answer.headline]:
        return f"{answer.headline}. See also {listed(differing)}", answer.outcome
    return answer.headline, answer.outcome


def _in_plain_words(row: dict[str, str]) -> dict[str, str]:
    key = row["key"]
    return row | {"name": _PLAIN_NAMES.get(key, f"`{key}`"), "value": row["value"] or _IF_NOT_GIVEN.get(key, "none")}
