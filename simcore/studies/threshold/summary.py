"""The study's verdicts in words. Each case comes with the row of its variables."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simcore.montecarlo.tally import NEGLIGIBLE_RATE
from simcore.results import Answer, cell, table
from simcore.scenario.basis import list_settings
from simcore.scenario.model import Scenario
from simcore.station.assumptions import unused_monitor_keys
from simcore.station.monitor_table import MONITORS
from simcore.studies.threshold.bits import LNAV_ORBITS, LNAV_PRNS, LNAV_START
from simcore.studies.threshold.cases import SweepCase
from simcore.studies.threshold.range_trials import RangeTrials
from simcore.studies.threshold.tone_trials import ToneTrials
from simcore.studies.threshold.verdict import MET, UNDECIDED
from simcore.text import counted, listed, plain_exponents, share_of

Row = Mapping[str, Any]
RATES = ("false_detection", "missed_detection")
_MOST_ROWS = 500
_MOST_WARNINGS = 8
_UNUSED = (
    *("constellation", "start", "duration_s", "warmup_s", "site"),
    *(f"signals.{key}" for key in ("cn0_dbhz", "zenith_cn0_dbhz", "antenna", "antenna_columns", "antenna_azimuth_deg")),
    *(f"signals.{key}" for key in ("power_offset_db", "flex_power", "nav_data", "sbas_providers", "ionosphere")),
    *(f"signals.{key}" for key in ("troposphere", "receiver_clocks", "ionospheric_gradient", "receiver_fault")),
)
"""A trial has no sky, and takes its C/N0 and its data bits from the study's own keys."""
LNAV_NOTE = (
    f"`lnav` bits are always those of PRN {LNAV_PRNS[0]} and {LNAV_PRNS[1]} of the `{LNAV_ORBITS}` orbits in GPS week "
    f"{LNAV_START.week}, whatever the scenario's constellation and start. Another pair or week may give other rates."
)


def used_settings(scenario: Scenario, cases: Sequence[SweepCase]) -> list[dict[str, Any]]:
    return list_settings(scenario, [*_UNUSED, *unused_monitor_keys({case.monitor for case in cases})])


def chance_of_any(rate: float, tests: float) -> float:
    """Return the probability of at least one event in so many independent tests."""
    return -math.expm1(tests * math.log1p(-rate)) if rate < 1 else 1.0


def _number(value: float, digits: int = 3) -> str:
    """Format a number as people type it, such as 1e-7."""
    return plain_exponents(cell(value, f".{digits}g"))


def _interval_text(row: Row, name: str) -> str:
    """Format a rate with its 95% interval."""
    if row[f"{name}_high"] < NEGLIGIBLE_RATE:
        return f"under {_number(NEGLIGIBLE_RATE)}"
    return f"{_number(row[name])} ({_number(row[f'{name}_low'])} to {_number(row[f'{name}_high'])})"


def _option_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool | str) else _number(value, 6)


def _label(case: SweepCase) -> str:
    values = ", ".join(f"{name} {_option_text(value)}" for name, value in case.swept.items())
    return MONITORS[case.monitor].label + (f" with {values}" if values else "")


def _verdict_with_tolerance(case: SweepCase, row: Row, rate: str) -> str:
    """Return the verdict, and name the tolerance if the rate is met only because of it."""
    near = row[f"{rate}_verdict"] == MET and row[f"{rate}_rate_high"] > row[f"{rate}_rate_allowed"]
    return row[f"{rate}_verdict"] + (f" to within {100 * case.tolerance:g}%" if near else "")


def _verdict_cell(case: SweepCase, row: Row, rate: str) -> str:
    """Return the verdict for a table, with the trials needed if it is undecided."""
    needed = row[f"{rate}_trials_needed"]
    if row[f"{rate}_verdict"] != UNDECIDED:
        return _verdict_with_tolerance(case, row, rate)
    return f"{UNDECIDED}: needs {_number(needed, 2)}" if math.isfinite(needed) else "too near the limit to tell"


def _verdict_sentence(case: SweepCase, row: Row, rate: str) -> str:
    needed, allowed = row[f"{rate}_trials_needed"], row[f"{rate}_rate_allowed"]
    subject = f"{rate.replace('_', ' ')} of {_number(allowed)} per test"
    estimate = _interval_text(row, f"{rate}_rate").replace("(", "(95%: ")
    if row[f"{rate}_verdict"] != UNDECIDED:
        return f"{subject} is {_verdict_with_tolerance(case, row, rate)}, at {estimate}."
    if math.isfinite(needed):
        outcome = f"too few trials to tell; about {_number(needed, 2)} would"
        series = case.quiet if rate == RATES[0] else case.faulty
        outcome += ", or far fewer with `method: importance`" if series.method == "direct" and allowed < 1e-4 else ""
    else:
        outcome = "too few trials to tell, and no number would: the rate is at its limit, so raise `tolerance`"
    return f"{subject} has {outcome}. The rate is {estimate}."


def _by_monitor(cases: Sequence[SweepCase], rows: Sequence[Row]) -> dict[str, list[tuple[SweepCase, Row]]]:
    own: dict[str, list[tuple[SweepCase, Row]]] = {}
    for case, row in zip(cases, rows, strict=True):
        own.setdefault(case.monitor, []).append((case, row))
    return own


def _state_verdicts(own: Sequence[tuple[SweepCase, Row]]) -> str:
    """State one monitor's verdict on each rate."""

    def state(rate: str) -> str:
        if len(own) == 1:
            return _verdict_sentence(*own[0], rate)
        counts = Counter(_verdict_with_tolerance(*pair, rate).replace(UNDECIDED, "undecided") for pair in own)
        first, *rest = sorted(counts)
        parts = [f"{first} in {share_of(counts[first], len(own), 'case')}", *(f"{w} in {counts[w]:,}" for w in rest)]
        return f"{rate.replace('_', ' ')} is {listed(parts)}."

    name = MONITORS[own[0][0].monitor].label if own[1:] else _label(own[0][0])
    false, missed = map(state, RATES)
    return f"{name}: {false} {missed[0].upper()}{missed[1:]}"


def _state_false_alarms(cases: Sequence[SweepCase], rows: Sequence[Row], approach_s: float) -> str:
    """State the chance of a false detection in an approach, for the case in which it is highest."""
    case, row = max(zip(cases, rows, strict=True), key=lambda pair: pair[1]["false_detection_per_approach_high"])
    tests, theory = row["tests_per_approach"], row["false_detection_rate_theory"]
    closed = f"; the closed form gives {_number(chance_of_any(theory, tests))}" if theory < 1 else ""
    which = f" for {_label(case)}, the highest" if len(cases) > 1 else ""
    return (
        f"An approach of {approach_s:g} s holds {counted(round(tests), 'test')} of "
        f"{counted(case.channels, 'channel')}, so the chance of a false detection in it is "
        f"{_interval_text(row, 'false_detection_per_approach')}{which}{closed}."
    )


def _state_blindness(own: Sequence[tuple[SweepCase, Row]]) -> str:
    """State where FDCC's rate of missed detection does not hold, in the case that is blind to most."""
    row = max((row for _, row in own), key=lambda row: row["blind_below_hz"])
    tones = [case.faulty.experiment.tone for case, _ in own if isinstance(case.faulty.experiment, ToneTrials)]
    bits = "" if any(tone and tone.bits for tone in tones) else " with no data bits"
    above = "" if math.isnan(row["blind_above_hz"]) else f" and above {row['blind_above_hz']:.4g} Hz"
    return (
        f"FDCC's misses are for a steady tone{bits}. It is blind below {row['blind_below_hz']:.2g} Hz{above}"
        f"{' in the worst case' if own[1:] else ''}, and a crossover's tone passes through 0 Hz."
    )


def answer(cases: Sequence[SweepCase], rows: Sequence[Row], approach_s: float, settings: Sequence[Row]) -> Answer:
    """State each monitor's verdicts, and what they mean for an approach."""
    groups, verdicts = _by_monitor(cases, rows), {row[f"{rate}_verdict"] for row in rows for rate in RATES}
    brief = _key_columns(cases) | {
        rate.replace("_", " "): [
            f"{_verdict_cell(case, row, rate)}, at {_interval_text(row, f'{rate}_rate')}"
            for case, row in zip(cases[:_MOST_ROWS], rows, strict=False)
        ]
        for rate in RATES
    }
    is_direct = any(case.quiet.method == "direct" for case in cases)
    decisive = (".cn0_dbhz", ".sigma_ratio", ".nav_data", ".spacing_chips", ".epoch_s")
    return Answer(
        question="Do the thresholds give the false and missed detection rates that they were set for?",
        verdict=" ".join(map(_state_verdicts, groups.values())),
        advice=f"Raise `trials`{', or take `method: importance`' if is_direct else ''}."
        if UNDECIDED in verdicts
        else "",
        cost=_state_false_alarms(cases, rows, approach_s),
        limits=[_state_blindness(groups["fdcc"])] if "fdcc" in groups else [],
        table=table("Each case per test, with 95% intervals", brief) if len(cases) > len(groups) else None,
        decisive=[row["key"] for row in settings if row["key"].endswith(decisive) and row["value"]],
    )


def findings(cases: Sequence[SweepCase], rows: Sequence[Row]) -> Iterator[str]:
    """Yield the trials and the design behind the verdicts of each monitor that has one case."""
    for monitor, ((case, row), *others) in _by_monitor(cases, rows).items():
        if others:
            continue
        bases = [
            counted(row[f"{rate}_trials"], "weighted trial")
            if row[f"{rate}_weighted"]
            else f"{row[f'{rate}_count']:,} in {counted(row[f'{rate}_trials'], 'trial')}"
            for rate in RATES
        ]
        yield f"{_label(case)}: false detection is from {bases[0]}, and missed detection from {bases[1]}."
        if monitor == "fdcc":
            yield (
                f"FDCC's threshold is {row['threshold']:.3f} and its non-centrality {row['noncentrality']:.3f}. With "
                f"{row['sigma_m']:.4g} m of noise the minimum detectable amplitude is {row['minimum_amplitude_m']:.4g} "
                f"m on a bin, and {row['between_bins_ratio']:.2f} times that between bins. Where FDCC is blind, twice "
                f"that minimum is not enough at the worst phase. The tone tried has {row['tone_amplitude_m']:.4g} m "
                f"at {row['tone_frequency_hz']:g} Hz."
            )


def _key_columns(cases: Sequence[SweepCase]) -> dict[str, list[str]]:
    """Return the columns that tell the cases apart."""
    shown = cases[:_MOST_ROWS]
    swept = {name: [_option_text(case.swept[name]) for case in shown] for name in cases[0].swept}
    return {"monitor": [case.monitor for case in shown]} | swept


def tables(cases: Sequence[SweepCase], rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Build a table of each rate, and one of the monitors' designs."""
    title_end = f" (the first {_MOST_ROWS} of {len(cases)} cases)" if len(cases) > _MOST_ROWS else ""
    cases, rows = cases[:_MOST_ROWS], rows[:_MOST_ROWS]
    keys = _key_columns(cases)
    made = []
    for rate in RATES:
        columns = {
            "per test (95%)": [_interval_text(row, f"{rate}_rate") for row in rows],
            "theory": [_number(row[f"{rate}_rate_theory"]) for row in rows],
        }
        if rate == RATES[0]:
            columns["per approach, up to"] = [_number(row["false_detection_per_approach_high"], 2) for row in rows]
        if any(row[f"{rate}_weighted"] for row in rows):
            columns["effective samples"] = [f"{row[f'{rate}_effective_samples']:,.0f}" for row in rows]
        columns["verdict"] = [_verdict_cell(case, row, rate) for case, row in zip(cases, rows, strict=True)]
        made.append(table(rate.replace("_", " ").capitalize() + title_end, keys | columns))
    design = {
        "threshold": [f"{row['threshold']:.5g} {row['statistic_units']}".removesuffix(" 1") for row in rows],
        "minimum detectable": [
            f"{row['minimum_amplitude_m']:.4g} m"
            if "minimum_amplitude_m" in row
            else f"{row['minimum_divergence_m_s']:.3g} m/s"
            for row in rows
        ],
    }
    for heading, name in (
        ("between bins (x)", "between_bins_ratio"),
        ("blind below (Hz)", "blind_below_hz"),
        ("sigma of the statistic", "statistic_sigma"),
    ):
        if any(name in row for row in rows):
            design[heading] = [cell(row.get(name, math.nan), ".3g") for row in rows]
    return [*made, table("Design" + title_end, keys | design)]


def warnings(cases: Sequence[SweepCase], rows: Sequence[Row]) -> list[str]:
    """Warn of estimates that are untrusted or imprecise, and of a threshold that does not suit the noise."""
    found = []
    for case, row in zip(cases, rows, strict=True):
        for rate in RATES:
            subject, error = f"{_label(case)}, {rate.replace('_', ' ')}", row[f"{rate}_relative_error"]
            precision = case.quiet.precision
            if row[f"{rate}_rate_high"] < NEGLIGIBLE_RATE:
                continue
            if not row[f"{rate}_trusted"]:
                found.append(
                    f"{subject}: do not trust the estimate, which rests on "
                    f"{counted(round(row[f'{rate}_effective_samples']), 'effective sample')} or on a few "
                    "heavy ones. Its interval is widened to allow for that."
                )
            elif precision and error > precision:
                reached = f"a relative error of {error:.1%}" if math.isfinite(error) else "no event"
                found.append(f"{subject}: `trials` ran out with {reached}, short of the {precision:.1%} asked for.")
    if len(found) > _MOST_WARNINGS:
        found[_MOST_WARNINGS:] = [f"The like holds for {counted(len(found) - _MOST_WARNINGS, 'more estimate')}."]
    if any(isinstance(trials := case.quiet.experiment, ToneTrials) and not trials.noise_as_assumed for case in cases):
        found.append(
            "Behind a loop and without `whiten`, FDCC's threshold does not suit the noise. Its minimum amplitude and "
            "blind band are then only what it claims, and false alarms count as detections."
        )
    return found


def assumptions(cases: Sequence[SweepCase], approach_s: float) -> list[str]:
    """State the assumptions that bear on these cases."""
    experiments = [case.faulty.experiment for case in cases]
    tones = [each for each in experiments if isinstance(each, ToneTrials)]
    ranges = [each for each in experiments if isinstance(each, RangeTrials)]
    tolerances = " or ".join(f"{100 * each:g}%" for each in sorted({case.tolerance for case in cases}))
    sentences = [
        f"A rate is met if its whole 95% interval is under its allowance plus {tolerances} (`tolerance`), and not met "
        "if the whole interval is over that.",
        f"Noise is Gaussian. The rate per approach of {approach_s:g} s takes all tests as independent; where they "
        "share samples, as filters and overlapping epochs do, it is an upper bound.",
    ]
    if any(case.quiet.method == "importance" for case in cases):
        sentences.append("A rate that is not rare, or that random data bits decide, is sampled directly.")
    bits = {each.tone.bits.kind for each in tones if each.tone and each.tone.bits}
    if tones:
        end = ", times the data bits' product. Its minimum amplitude is for no bits." if bits else " with no data bits."
        sentences.append(f"FDCC sees thermal noise without multipath, and a tone of steady frequency{end}")
    if {"lnav", "lnav_differing"}.intersection(bits):
        sentences.append(LNAV_NOTE)
    if any(not each.detector.bins.independent or each.detector.estimate_sigma for each in tones):
        sentences.append("With a window, padding, whitening or an estimated sigma, theory is an upper bound.")
    if ranges:
        echoes = "and Gauss-Markov multipath" if ranges[0].noises[1:] else "alone; `signals.multipath` adds multipath"
        sentences += [
            f"The monitors of code and carrier see thermal code noise {echoes}. The carrier is exact and there "
            "is no ionosphere, so real false alarms will be more frequent. Their thresholds are the scenario's, and "
            "are not set from `p_fd`.",
            "Each is tested at the noisiest age of its filters at which an alert counts. The fault is a steady "
            "divergence for a monitor of one receiver, and one receiver's bias for B-values, which omit the clock "
            "adjustment.",
        ]
    return sentences
