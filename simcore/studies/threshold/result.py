"""The study's variables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from simcore.montecarlo.intervals import binomial_interval
from simcore.montecarlo.tally import Tally
from simcore.results import Described, attributes, variable
from simcore.scenario.basis import Row
from simcore.station.monitor_table import MONITORS
from simcore.studies.threshold import summary
from simcore.studies.threshold.cases import Series, SweepCase
from simcore.studies.threshold.curves import CURVE_TRIALS, RATIOS, BandCurve, DetectionCurve
from simcore.studies.threshold.options import Options
from simcore.studies.threshold.range_trials import RangeTrials
from simcore.studies.threshold.tone_trials import ToneTrials
from simcore.studies.threshold.verdict import trials_needed, verdict

Arrays = Mapping[Any, Mapping[str, np.ndarray]]

_UNITS = {"_dbhz": "dB-Hz", "_hz": "Hz", "_ms": "ms", "_s": "s", "_m": "m", "_deg": "degree", "_chips": "chip"}
_RATE_NAMES = {
    "rate": "{} rate per test",
    "rate_low": "lower end of the 95% interval of the {} rate",
    "rate_high": "upper end of the 95% interval of the {} rate",
    "rate_theory": "{} rate in closed form: an upper bound if FDCC's bins are correlated or sigma is estimated",
    "rate_allowed": "{} rate allowed per test",
    "verdict": "verdict on the {} rate",
    "trials": "trials behind the {} rate",
    "count": "trials that ended in a {}",
    "effective_samples": "effective number of trials that ended in a {}",
    "relative_error": "relative standard error of the {} rate",
    "weighted": "the {} rate is from weighted trials",
    "trusted": "the weights behind the {} rate are even enough to trust it",
    "trials_needed": "trials that would probably give a verdict on the {} rate, if these do not",
}
_CASE_NAMES = {
    "threshold": ("statistic_units", "threshold of the statistic"),
    "statistic_units": ("1", "units of the monitor's statistic"),
    "noncentrality": ("1", "non-centrality of the minimum detectable fault"),
    "sigma_m": ("m", "sigma of one sample, as the monitor assumes it"),
    "tests_per_approach": ("1", "tests of all satellites and receivers in one approach"),
    "false_detection_per_approach": (
        "1",
        "chance of any false detection in an approach; at most this if tests overlap",
    ),
    "false_detection_per_approach_low": ("1", "lower end of the 95% interval of false detection per approach"),
    "false_detection_per_approach_high": ("1", "upper end of the 95% interval of false detection per approach"),
    "minimum_amplitude_m": ("m", "minimum detectable tone on a bin (FDCC), or bias of one receiver (B-values)"),
    "minimum_divergence_m_s": ("m/s", "minimum detectable divergence, present since the filters started"),
    "statistic_sigma": ("statistic_units", "sigma of the statistic with no fault"),
    "filter_age_s": ("s", "age of the filters at the test: the noisiest at which an alert counts"),
    "tone_amplitude_m": ("m", "amplitude of the tone tried"),
    "tone_frequency_hz": ("Hz", "frequency of the tone tried"),
    "tone_phase_deg": ("degree", "phase of the tone tried, in the middle of the epoch"),
    "between_bins_ratio": ("1", "worst-phase amplitude between bins in mid-band, over the minimum detectable one"),
    "blind_below_hz": ("Hz", "below this, twice the minimum detectable amplitude is not enough"),
    "blind_above_hz": ("Hz", "above this, twice the minimum detectable amplitude is not enough"),
}
_BIN_NAMES = {
    "histogram_level": ("statistic_units", "lower edge of the bin; the first and last bins are open"),
    "histogram": ("1", "trials in the bin, weighted"),
    "tail": ("1", "chance of a statistic above the level (h0) or below it (h1)"),
    "tail_low": ("1", "lower end of the tail's 95% interval"),
    "tail_high": ("1", "upper end of the tail's 95% interval"),
    "tail_theory": ("1", "the tail in closed form"),
}
_CURVE_NAMES = {
    "detection_rate": f"FDCC's detections in {CURVE_TRIALS} direct trials of each amplitude",
    "detection_rate_low": "lower end of the detection rate's 95% interval",
    "detection_rate_high": "upper end of the detection rate's 95% interval",
    "missed_curve_theory": "FDCC's missed detection rate at each amplitude, in closed form",
}


def _rate_values(case: SweepCase, tallies: Mapping[Series, Tally], arrays: Arrays) -> dict[str, Any]:
    """Return a case's two rates with their verdicts, and its false detections per approach."""
    row: dict[str, Any] = {}
    for prefix, series, allowed in zip(summary.RATES, (case.quiet, case.faulty), case.allowed, strict=True):
        estimate, theory = tallies[series].estimate(), float(arrays[series]["theory"][-1])
        limit = allowed * (1 + case.tolerance)
        values = {
            "rate": estimate.rate,
            "rate_low": estimate.low,
            "rate_high": estimate.high,
            "rate_theory": theory,
            "rate_allowed": allowed,
            "verdict": verdict(estimate, limit),
            "trials": estimate.trials,
            "count": estimate.events,
            "effective_samples": float(estimate.effective),
            "relative_error": estimate.relative_error,
            "weighted": estimate.weighted,
            "trusted": estimate.trusted,
            "trials_needed": trials_needed(estimate, limit, theory),
        }
        row |= {f"{prefix}_{name}": value for name, value in values.items()}
    row["tests_per_approach"] = tests = case.channel_tests * case.channels
    for end in ("", "_low", "_high"):
        row[f"false_detection_per_approach{end}"] = summary.chance_of_any(row[f"false_detection_rate{end}"], tests)
    return row


def _histogram_values(case: SweepCase, tallies: Mapping[Series, Tally], arrays: Arrays) -> dict[str, Any]:
    """Return a case's histograms and tails, on (hypothesis, bin)."""
    columns = []
    for series in (case.quiet, case.faulty):
        tally, levels, theory = tallies[series], arrays[series]["levels"], arrays[series]["theory"]
        columns.append((levels[:-1], tally.histogram[0], *tally.tail(below=series.experiment.faulty), theory[:-1]))
    return dict(zip(_BIN_NAMES, np.swapaxes(columns, 0, 1), strict=True))


def _tone_values(case: SweepCase, quiet: ToneTrials, faulty: ToneTrials, arrays: Arrays) -> dict[str, Any]:
    """Return the values that only FDCC has."""
    band, curve = arrays[BandCurve.of(quiet)], arrays[DetectionCurve.of(faulty)]
    detections = CURVE_TRIALS - curve["misses"]
    columns = (detections / CURVE_TRIALS, *binomial_interval(detections, CURVE_TRIALS), curve["theory"])
    return dict(zip(_CURVE_NAMES, columns, strict=True)) | {
        "noncentrality": quiet.detector.noncentrality,
        "minimum_amplitude_m": quiet.minimum_amplitude * case.sigma_m,
        "tone_amplitude_m": faulty.tone and faulty.tone.amplitude * case.sigma_m,
        "tone_frequency_hz": faulty.tone and faulty.tone.frequency_hz,
        "tone_phase_deg": math.degrees(faulty.phase_rad),
        "between_bins_ratio": band["between"][0],
        "blind_below_hz": band["edges_hz"][0],
        "blind_above_hz": band["edges_hz"][1],
        "band": (band["frequency_hz"], band["amplitude"] * case.sigma_m),
    }


def _range_values(faulty: RangeTrials) -> dict[str, Any]:
    """Return the values that only the monitors of code and carrier have."""
    return {
        "noncentrality": (faulty.minimum_mean / faulty.sigma) ** 2,
        "minimum_divergence_m_s" if faulty.receivers == 1 else "minimum_amplitude_m": faulty.minimum_fault,
        "statistic_sigma": faulty.sigma,
        "filter_age_s": (len(faulty.weights) - 1) * faulty.dt_s,
    }


def _case_values(case: SweepCase, tallies: Mapping[Series, Tally], arrays: Arrays) -> dict[str, Any]:
    """Return all of one case's values, by their names in the result."""
    quiet, faulty = case.quiet.experiment, case.faulty.experiment
    row = _rate_values(case, tallies, arrays) | _histogram_values(case, tallies, arrays)
    row["threshold"] = float(arrays[case.quiet]["levels"][-1])
    row |= {"statistic_units": MONITORS[case.monitor].units, "sigma_m": case.sigma_m}
    if isinstance(faulty, RangeTrials):
        return row | _range_values(faulty)
    return row | _tone_values(case, quiet, faulty, arrays) if isinstance(quiet, ToneTrials) else row


def _column(values: list[Any]) -> np.ndarray:
    """Make an array of the values, as text if any of them is text."""
    if any(isinstance(value, str) for value in values):
        return np.array([value if isinstance(value, str) else f"{value:g}" for value in values], object)
    return np.array(values)


def _coordinates(options: Options) -> dict[str, Described]:
    """Return the monitor, the hypothesis and each swept option as a coordinate."""
    labels = [MONITORS[name].label for name in options.monitors]
    coords = {
        "monitor": variable("monitor", _column(list(options.monitors)), "1", "monitor", labels=labels),
        "hypothesis": variable("hypothesis", _column(["h0", "h1"]), "1", "h0 is noise alone, and h1 has the fault"),
    }
    for name, values in options.swept.items():
        units = next((units for end, units in _UNITS.items() if name.endswith(end)), "1")
        coords[name] = variable(name, _column(list(values)), units, f"the option {name}")
    return coords


def _case_variables(rows: list[dict[str, Any]], dims: str, shape: tuple[int, ...]) -> dict[str, Described]:
    """Stack the cases' values on the monitor and the swept options, with NaN where a monitor has no such value."""
    described = dict(_CASE_NAMES)
    for rate in summary.RATES:
        described |= {f"{rate}_{end}": ("1", text.format(rate.replace("_", " "))) for end, text in _RATE_NAMES.items()}
    statistic_units = {row["statistic_units"] for row in rows}
    variables = {}
    for name, (units, long_name) in (described | _BIN_NAMES).items():
        if any(name in row for row in rows):
            data = _column([row.get(name, math.nan) for row in rows])
            units = next(iter(statistic_units)) if units == "statistic_units" and len(statistic_units) == 1 else units
            all_dims = f"monitor {dims} hypothesis bin" if name in _BIN_NAMES else f"monitor {dims}"
            variables[name] = variable(all_dims, data.reshape(-1, *shape, *data.shape[1:]), units, long_name)
    return variables


def _curve_variables(tones: list[dict[str, Any]], dims: str, shape: tuple[int, ...]) -> dict[str, Described]:
    """Return FDCC's two curves and their coordinates. The band's grid is the union of those of the cases."""
    found = {}
    for name, text in _CURVE_NAMES.items():
        found[name] = variable(f"{dims} curve_ratio", np.reshape([row[name] for row in tones], (*shape, -1)), "1", text)
    band_hz = np.unique(np.concatenate([row["band"][0] for row in tones]))
    amplitude_m = np.full((len(tones), len(band_hz)), np.nan)
    for line, row in zip(amplitude_m, tones, strict=True):
        line[np.searchsorted(band_hz, row["band"][0])] = row["band"][1]
    text = "FDCC's minimum detectable amplitude at the worst phase, for the noise that it assumes"
    return found | {
        "worst_phase_amplitude_m": variable(f"{dims} band_hz", amplitude_m.reshape(*shape, -1), "m", text),
        "curve_ratio": variable("curve_ratio", RATIOS, "1", "amplitude over the minimum detectable one"),
        "band_hz": variable("band_hz", band_hz, "Hz", "frequency of a tone"),
    }


def build_dataset(
    options: Options,
    cases: list[SweepCase],
    tallies: Mapping[Series, Tally],
    arrays: Arrays,
    approach_s: float,
    settings: list[Row],
) -> xr.Dataset:
    """Build the study's result from each series' sums and each curve's arrays."""
    rows = [_case_values(case, tallies, arrays) for case in cases]
    dims, shape = " ".join(options.swept), tuple(map(len, options.swept.values()))
    variables, coords = _case_variables(rows, dims, shape), _coordinates(options)
    attrs = attributes(
        "threshold",
        list(summary.findings(cases, rows)),
        answer=summary.answer(cases, rows, approach_s, settings),
        settings=settings,
        export=[name for name in variables if name not in _BIN_NAMES],
        tables=summary.tables(cases, rows),
        warnings=summary.warnings(cases, rows),
        assumptions=summary.assumptions(cases, approach_s),
    )
    if tones := [row for row in rows if "band" in row]:
        variables |= _curve_variables(tones, dims, shape)
        coords |= {name: variables.pop(name) for name in ("curve_ratio", "band_hz")}
    return xr.Dataset(variables, coords, attrs)
