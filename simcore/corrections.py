"""The results that earlier code got wrong.

A run records the names of the corrections that its code had, and is warned of every other when it is shown. To add
one, add a row here and the same row in docs/upgrading.md. Never change a name.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple


class Correction(NamedTuple):
    name: str
    kinds: tuple[str, ...]
    wrong: str
    """What was wrong."""
    again: str
    """Which results to compute again."""
    only_with: str = ""
    """Text without which the JSON of the scenario's group `within` shows that a study is not affected."""
    within: str | None = None
    """By default, the study's own options."""


_WITH_A_SKY = ("crossovers", "world", "siting", "blind_spot", "event", "iq", "integrity", "screen")
CORRECTIONS = (
    Correction(
        "envelope",
        ("crossovers", "world"),
        "The worst error was an estimate that simulations passed by up to 1.9 times. Near misses, other receivers and "
        "interferers under the mask were left out.",
        'All. Do not quote "under the bound" from them.',
    ),
    Correction(
        "siting envelope",
        ("siting",),
        "The error that passes the B-values was an estimate, which simulations passed.",
        "All.",
    ),
    Correction(
        "hazard bound",
        ("integrity",),
        'Events were those of the first receiver, and were skipped on an estimate of their error. "Met" and the upper '
        "ends could be wrong by many orders of ten.",
        "All.",
    ),
    Correction(
        "event interferers",
        ("event", "iq"),
        "LNAV bits matched less between satellites than real ones do, and satellites under the mask did not interfere. "
        "`worst` searched only the first receiver.",
        "Those with `nav_data: lnav`, with all in view, or with `worst`.",
    ),
    Correction(
        "carrier phase",
        ("event", "iq"),
        "`carrier_m`, and RINEX written from it, lacked the turn of `carrier_phase_deg`.",
        "Those that set it, if the carriers are used.",
    ),
    Correction(
        "rising satellites",
        ("event", "integrity"),
        "A rising satellite's errors counted while CCD and DSIGMA were still settling. It is now withheld.",
        "Those with a rise or a loss of lock.",
    ),
    Correction(
        "threshold bits",
        ("threshold",),
        "LNAV bits matched less between satellites than real ones do.",
        "Those with `nav_data: lnav`.",
        only_with='"lnav"',
    ),
    Correction(
        "episode causes",
        ("screen",),
        "Alerts were matched to crossovers by an estimate of their error that could be too low.",
        "Those whose `episode_cause` you rely on.",
    ),
    Correction(
        "hold samples",
        ("event", "screen"),
        "A hold or a settling time could be one sample off at intervals such as 0.1 s.",
        "Only if one sample matters.",
    ),
    Correction(
        "antenna columns",
        _WITH_A_SKY,
        "In an antenna file, another column could be taken for the gain or the elevation, a unit or an angle from the "
        "zenith was ignored, and a row of `#N/A` was skipped.",
        "All but those of a plain table of elevation in degrees and gain in dB.",
        only_with='"antenna": "',
        within="signals",
    ),
    Correction(
        "silent QZSS",
        _WITH_A_SKY,
        "QZSS satellites that send L1C/B interfered as if they sent C/A.",
        "Those whose orbits give a QZSS health of 16.",
        only_with='"qzss"',
        within="constellation",
    ),
    Correction(
        "lost samples",
        ("screen",),
        "Lost samples gave false alerts and a false tuning error, and samples of the wrong type could give a PRN that "
        "was not there. SigMF's start was late by the first `core:sample_start`, and captures apart in time were "
        "joined. C/N0 from under ten measurements was erratic.",
        "Those of samples that had alerts, a tuning warning, several captures or a later `core:sample_start`, or that "
        "last under 0.25 s.",
    ),
    Correction(
        "implausible observations",
        ("screen",),
        "Epochs in UTC that were marked as GPS time, and a changing drift of all carriers, raised false alerts.",
        "Those with `unexplained` episodes on most satellites.",
    ),
    Correction(
        "misread observations",
        ("screen",),
        "Joined files of two stations were merged. Damaged Hatanaka text could give wrong values. In RINEX 2.12, the "
        "carrier of P(Y) was taken for C/A's. A CSV's rows of other systems and signals passed for GPS L1 C/A.",
        "Those of which `simcore check` now refuses or warns, those of RINEX 2.12, and those of such a CSV.",
    ),
    Correction(
        "times of a CSV",
        ("screen", "hindcast"),
        "In a CSV with no week, rows over half a week from the first row or from `start` were a week out. Seconds from "
        "30,000 to 99,999 under `gps_time` or `utc` were read as days.",
        "Those of such a CSV.",
    ),
)


def describe_corrections(kinds: Mapping[str, str], scenario: Mapping[str, Any], had: Collection[str]) -> list[str]:
    """Describe each correction that a run's code lacked, led by the labels of the studies that it may affect."""
    studies, notices = scenario.get("studies"), []
    options = studies if isinstance(studies, dict) else {}
    for each in CORRECTIONS:
        given = {label: json.dumps(scenario.get(each.within) if each.within else options.get(label)) for label in kinds}
        labels = [label for label, kind in kinds.items() if kind in each.kinds and each.only_with in given[label]]
        if labels and each.name not in had:
            which = each.again[0].lower() + each.again[1:]
            notices.append(
                f"{', '.join(labels)}: the code that made this had a fault, since corrected. {each.wrong} "
                f"Results to compute again: {which}"
            )
    return notices
