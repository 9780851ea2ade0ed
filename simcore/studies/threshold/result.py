"""The study's variables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from simcore.montecarlo.intervals import binomial_interval
from simcore.montecarlo.tally import Tally
from simcore.results import attributes, variable
from simcore.station.monitor_table import MONITORS
from simcore.studies.threshold import summary
from simcore.studies.threshold.cases import Series, SweepCase
from simcore.studies.threshold.curves import CURVE_TRIALS, RATIOS, Band, Detection
from simcore.studies.threshold.options import Options
from simcore.studies.threshold.range_trials import RangeTrials
from simcore.studies.threshold.tone_trials import ToneTrials
from simcore.studies.threshold.verdict import trials_needed, verdict

Arrays = Mapping[Any, Mapping[str, np.ndarray]]

_UNITS = {"_dbhz": "dB-Hz", "_hz": "Hz", "_ms": "ms", "_s": "s", "_m": "m", "_deg": "degree", "_chips": "chip"}
_OF_EACH_RATE = {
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
_OF_EACH_CASE = {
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
_OF_EACH_BIN = {
    "histogram_level": ("statistic_units", "lower edge of the bin; the first and last bins are open"),
    "histogram": ("1", "trials in the bin, weighted"),
    "tail": ("1", "chance of a statistic above the level (h0) or below it (h1)"),
    "tail_low": ("1", "lower end of the tail's 95% interval"),
    "tail_high": ("1", "upper end of the tail's 95% interval"),
    "tail_theory": ("1", "the tail in closed form"),
}
_OF_EACH_RATIO = {
    "detection_rate": f"FDCC's detections in {CURVE_TRIALS} direct trials of each amplitude",
    "detection_rate_low": "lower end of the detection rate's 95% interval",
    "detection_rate_high": "upper end of the detection rate's 95% interval",
    "missed_curve_theory": "FDCC's missed detection rate at each amplitude, in closed form",
}


def _rates(case: SweepCase, tallies: Mapping[Series, Tally], arrays: Arrays) -> dict[str, Any]:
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
        rate = row[f"false_detection_rate{end}"]
        row[f"false_detection_per_approach{end}"] = -math.expm1(tests * math.log1p(-rate)) if rate < 1 else 1.0
    return row


def _histograms(case: SweepCase, tallies: Mapping[Series, Tally], arrays: Arrays) -> dict[str, Any]:
    columns = [
        (
            arrays[series]["levels"][:-1],
            tallies[series].histogram[0],
            *tallies[series].tail(below=series.experiment.faulty),
            arrays[series]["theory"][:-1],
        )
        for series in (case.quiet, case.faulty)
    ]
    return dict(zip(_OF_EACH_BIN, np.swapaxes(columns, 0, 1), strict=True))


def _of_tone(case: SweepCase, quiet: ToneTrials, faulty: ToneTrials, arrays: Arrays) -> dict[str, Any]:
    band, curve = arrays[Band.of(quiet)], arrays[Detection.of(faulty)]
    detections = CURVE_TRIALS - curve["misses"]
    columns = (detections / CURVE_TRIALS, *binomial_interval(detections, CURVE_TRIALS), curve["theory"])
    return dict(zip(_OF_EACH_RATIO, columns, strict=True)) | {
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


def _of_range(faulty: RangeTrials) -> dict[str, Any]:
    return {
        "noncentrality": (faulty.minimum_mean / faulty.sigma) ** 2,
        "minimum_divergence_m_s" if faulty.receivers == 1 else "minimum_amplitude_m": faulty.minimum_fault,
        "statistic_sigma": faulty.sigma,
        "filter_age_s": (len(faulty.weights) - 1) * faulty.dt_s,
    }


def _row(case: SweepCase, tallies: Mapping[Series, Tally], arrays: Arrays) -> dict[str, Any]:
    quiet, faulty = case.quiet.experiment, case.faulty.experiment
    row = _rates(case, tallies, arrays) | _histograms(case, tallies, arrays)
    row["threshold"] = float(arrays[case.quiet]["levels"][-1])
    row |= {"statistic_units": MONITORS[case.monitor].units, "sigma_m": case.sigma_m}
    if isinstance(faulty, RangeTrials):
        return row | _of_range(faulty)
    return row | _of_tone(case, quiet, faulty, arrays) if isinstance(quiet, ToneTrials) else row


def _column(values: list[Any]) -> np.ndarray:
    """Text if any value is."""
    if any(isinstance(value, str) for value in values):
        return np.array([value if isinstance(value, str) else f"{value:g}" for value in values], object)
    return np.array(values)


def dataset(
    options: Options, cases: list[SweepCase], tallies: Mapping[Series, Tally], arrays: Arrays, approach_s: float
) -> xr.Dataset:
    rows = [_row(case, tallies, arrays) for case in cases]
    swept = options.swept
    dims, shape = " ".join(swept), tuple(map(len, swept.values()))
    labels = [MONITORS[name].label for name in options.monitors]
    coords = {
        "monitor": variable("monitor", _column(list(options.monitors)), "1", "monitor", labels=labels),
        "hypothesis": variable("hypothesis", _column(["h0", "h1"]), "1", "h0 is noise alone, and h1 has the fault"),
    }
    for name, values in swept.items():
        units = next((units for end, units in _UNITS.items() if name.endswith(end)), "1")
        coords[name] = variable(name, _column(list(values)), units, f"the option {name}")

    described = dict(_OF_EACH_CASE)
    for prefix in summary.RATES:
        described |= {
            f"{prefix}_{name}": ("1", text.format(prefix.replace("_", " "))) for name, text in _OF_EACH_RATE.items()
        }
    described = {name: words for name, words in described.items() if any(name in row for row in rows)}
    statistic_units = {row["statistic_units"] for row in rows}
    variables = {}
    for name, (units, long_name) in (described | _OF_EACH_BIN).items():
        data = _column([row.get(name, math.nan) for row in rows])
        data = data.reshape(len(options.monitors), *shape, *data.shape[1:])
        units = next(iter(statistic_units)) if units == "statistic_units" and len(statistic_units) == 1 else units
        more = "hypothesis bin" if name in _OF_EACH_BIN else ""
        variables[name] = variable(f"monitor {dims} {more}", data, units, long_name)

    if tones := [row for row in rows if "band" in row]:
        coords["curve_ratio"] = variable("curve_ratio", RATIOS, "1", "amplitude over the minimum detectable one")
        for name, long_name in _OF_EACH_RATIO.items():
            variables[name] = variable(
                f"{dims} curve_ratio", np.reshape([row[name] for row in tones], (*shape, -1)), "1", long_name
            )
        band_hz = np.unique(np.concatenate([row["band"][0] for row in tones]))
        amplitude_m = np.full((len(tones), len(band_hz)), np.nan)
        for line, row in zip(amplitude_m, tones, strict=True):
            line[np.searchsorted(band_hz, row["band"][0])] = row["band"][1]
        coords["band_hz"] = variable("band_hz", band_hz, "Hz", "frequency of a tone")
        long_name = "FDCC's minimum detectable amplitude at the worst phase, for the noise that it assumes"
        variables["worst_phase_amplitude_m"] = variable(
            f"{dims} band_hz", amplitude_m.reshape(*shape, -1), "m", long_name
        )

    attrs = attributes(
        "threshold",
        summary.findings(cases, rows, approach_s),
        export=list(described),
        tables=summary.tables(cases, rows),
        warnings=summary.warnings(cases, rows),
        assumptions=summary.assumptions(cases, approach_s),
    )
    return xr.Dataset(variables, coords, attrs)
