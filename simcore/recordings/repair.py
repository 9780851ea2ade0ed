"""What a receiver does to its own measurements, undone or marked, so that no monitor takes it for a fault.

Slips are found in the carrier alone. A test of code against carrier would also hide the code errors that are sought.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.recordings.drift import IncoherentError, find_common_drift
from simcore.recordings.observations import MILLISECOND_M, Observations
from simcore.recordings.robust import QUORUM, median, sigma
from simcore.signals.codes import WAVELENGTH_M
from simcore.text import counted

_LEAST_SLIP_M = 0.35 * WAVELENGTH_M
_SLIP_SIGMAS = 7.0
_JUMP_TOLERANCE_M = 100.0
_LEAST_COMMON_STEP_M = 0.5


class _UnusableError(Exception):
    """The carrier cannot be compared with the code. The message says why."""


@dataclass(frozen=True, eq=False)
class Repaired:
    """Measurements whose clock runs on without jumps. `slip` marks every break of the carrier, flagged or not."""

    observations: Observations
    """Their `notes` and `warnings` say what the repair did, and hold nothing from the reading."""
    instant_s: FloatArray
    """This is each epoch's time by the clock without jumps. It equals `time_s` until the first jump."""
    no_carrier: str = ""
    """If there is no carrier, this says why."""


def repair(observations: Observations) -> Repaired:
    """Remove clock jumps and common drift, correct the carrier's sign, and mark every break of the carrier."""
    notes: list[str] = []
    warnings: list[str] = []
    time_s, jumps = observations.time_s, _find_clock_jumps(observations.time_s, observations.pseudorange_m)
    code_m = observations.pseudorange_m - _accumulate(jumps) * MILLISECOND_M
    instant_s = time_s - _accumulate(jumps) / 1000
    carrier_m, slip, no_carrier = None, None, "the recording has no carrier phase"
    if observations.carrier_m is not None:
        try:
            carrier_m = _orient_carrier(observations, observations.carrier_m, warnings)
            carrier_jumps = _find_carrier_jumps(code_m, carrier_m)
            carrier_m = carrier_m + _accumulate(carrier_jumps) * MILLISECOND_M
            instant_s = instant_s + _accumulate(_further_shifts_s(observations, instant_s, carrier_m, jumps))
            jumps = np.abs(jumps) + np.abs(carrier_jumps)
            slip = _find_breaks(observations, instant_s, code_m, carrier_m, notes)
            if drift := find_common_drift(time_s, code_m - carrier_m, slip):
                carrier_m += drift[0]
                warnings.append(drift[1])
            no_carrier = ""
        except (_UnusableError, IncoherentError) as error:
            carrier_m, slip, no_carrier, notes = None, None, "the carrier does not follow the code", []
            warnings.append(f"The carrier was not used: {error}")
    if jumps.any():
        notes.append(f"Clock jumps of whole milliseconds were removed: {np.count_nonzero(jumps)}.")
    mended = replace(
        observations, pseudorange_m=code_m, carrier_m=carrier_m, slip=slip, notes=tuple(notes), warnings=tuple(warnings)
    )
    return Repaired(mended, instant_s, no_carrier)


def _accumulate(steps: FloatArray) -> FloatArray:
    """Return the sum of the steps before each epoch."""
    return np.concatenate([[0.0], np.cumsum(steps)])


def _orient_carrier(observations: Observations, carrier_m: FloatArray, warnings: list[str]) -> FloatArray:
    """Return the carrier with the sign at which it follows the code, or raise if its scale is wrong."""
    count = len(observations.time_s)
    lag = int(np.clip(np.nan_to_num(1 / observations.interval_s), 1, max(count // 2, 1)))
    code, carrier = (a[:, lag:] - a[:, :-lag] for a in (observations.pseudorange_m, carrier_m))
    moved_m, misfit_m = median(np.abs(code[np.isfinite(carrier)])), median(np.abs(code - carrier))
    if median(np.abs(code + carrier)) < misfit_m / 3:
        warnings.append("The carrier phase falls as the range grows, against RINEX's rule: its sign was reversed.")
        return -carrier_m
    # If code and carrier part at one rate on all satellites, the cause is the receiver and not a wrong unit.
    alike = len(code) >= QUORUM and median(np.abs(code - carrier - median(code - carrier, axis=0))) < moved_m / 50
    if moved_m > 30 and misfit_m > moved_m / 2 and not alike:
        raise _UnusableError(
            f"it moves {median(np.abs(carrier)) / moved_m:.3g} times as far as the code. "
            f"Check its unit: cycles read as metres give {1 / WAVELENGTH_M:.3g}, and the reverse {WAVELENGTH_M:.3g}."
        )
    return carrier_m


def _find_clock_jumps(time_s: FloatArray, code_m: FloatArray) -> FloatArray:
    """Return the whole milliseconds by which every satellite's code leaps between each epoch and the next."""
    steps_s, steps_m = np.diff(time_s), np.diff(code_m)
    jumps = np.zeros(len(steps_s))
    for k in np.flatnonzero(median(np.abs(steps_m), axis=0) > MILLISECOND_M / 2):
        near = slice(max(k - 3, 0), k + 4)
        leap_m = median(steps_m[:, k] - median(steps_m[:, near] / steps_s[near], axis=1) * steps_s[k])
        whole = np.rint(leap_m / MILLISECOND_M)
        # Over a long gap the range itself cannot be projected. The filters restart there anyway.
        jumps[k] = whole if abs(leap_m - whole * MILLISECOND_M) < 0.01 * MILLISECOND_M else 0
    return jumps


def _find_carrier_jumps(code_m: FloatArray, carrier_m: FloatArray) -> FloatArray:
    """Return the whole milliseconds by which all the carriers fall behind the mended codes at each step."""
    apart_m = median(np.diff(code_m - carrier_m), axis=0)
    whole = np.nan_to_num(np.rint(apart_m / MILLISECOND_M))
    return np.where(np.abs(apart_m - whole * MILLISECOND_M) < _JUMP_TOLERANCE_M, whole, 0.0)


def _anomaly_m(steps_s: FloatArray, carrier_m: FloatArray) -> FloatArray:
    """Return each step of the carrier, less what the steps either side predict, less what all satellites share."""
    steps_s = np.where(steps_s > 0, steps_s, np.nan)
    rate = np.diff(carrier_m) / steps_s
    before, after = steps_s[:-2] + steps_s[1:-1], steps_s[1:-1] + steps_s[2:]
    anomaly_m = np.full(rate.shape, np.nan)
    predicted = (rate[:, :-2] * after + rate[:, 2:] * before) / (before + after)
    anomaly_m[:, 1:-1] = (rate[:, 1:-1] - predicted) * steps_s[1:-1]
    return _remove_common(anomaly_m)


def _remove_common(values: FloatArray) -> FloatArray:
    """Subtract the median over the satellites from each epoch that has enough of them."""
    return values - np.where(np.isfinite(values).sum(axis=0) >= QUORUM, median(values, axis=0), 0.0)


def _further_shifts_s(
    observations: Observations, instant_s: FloatArray, carrier_m: FloatArray, jumps: FloatArray
) -> FloatArray:
    """Return how far the instant of measurement moved at each step, beyond what the times and jumps say.

    By RINEX's rule it moves with a jump, but files are also written with the jump in the times alone, in the ranges
    alone, or in neither. A satellite moves up to 0.9 m in a millisecond, so the carriers tell which it was.
    """
    steps_s = np.diff(instant_s)
    anomaly_m = _anomaly_m(steps_s, carrier_m)
    misfit_m = np.nan_to_num(median(np.abs(anomaly_m), axis=0))
    # A shift disturbs the steps either side by half as much.
    peak = (misfit_m > _LEAST_SLIP_M / 2) & (misfit_m >= np.roll(misfit_m, 1)) & (misfit_m >= np.roll(misfit_m, -1))
    announced = (jumps != 0) | (np.abs(np.abs(np.diff(observations.time_s) - observations.interval_s) - 0.001) < 1e-5)
    shifts_s = np.zeros(len(steps_s))
    at = np.flatnonzero(peak & (announced | (np.isfinite(anomaly_m).sum(axis=0) > QUORUM + 1)))
    rate_m_s = _remove_common(np.where(np.isfinite(anomaly_m[:, at]), np.diff(carrier_m)[:, at] / steps_s[at], np.nan))
    choices_s = np.array([jumps[at], np.ones(len(at)), -np.ones(len(at))]) / 1000
    left_m = np.array(
        [median(np.abs(_remove_common(anomaly_m[:, at] - rate_m_s * each)), axis=0) for each in choices_s]
    )
    shifts_s[at] = choices_s[left_m.argmin(axis=0), np.arange(len(at))] * (left_m.min(axis=0) < misfit_m[at] / 4)
    return shifts_s


def _find_breaks(
    observations: Observations, instant_s: FloatArray, code_m: FloatArray, carrier_m: FloatArray, notes: list[str]
) -> BoolArray:
    """Mark on (prn, time) each epoch whose carrier does not continue from the one before."""
    held = np.isfinite(code_m - carrier_m)
    joined = held[:, 1:] & held[:, :-1]
    flagged = np.zeros_like(joined)
    if observations.slip is not None:
        flagged |= observations.slip[:, 1:]
    if observations.half_cycle is not None:  # the phase may move half a cycle when the doubt begins or ends
        flagged |= np.diff(observations.half_cycle)
    flagged &= joined

    # Steps that are known to be broken are left out, so that they do not condemn their neighbours.
    anomaly_m = _anomaly_m(np.diff(instant_s), np.where(held, carrier_m, np.nan))
    anomaly_m[_widen(flagged)] = np.nan
    limit_m = np.fmax(_LEAST_SLIP_M, _SLIP_SIGMAS * sigma(anomaly_m, axis=1))[:, np.newaxis]
    found = np.abs(anomaly_m) > limit_m
    # When many slip together, the satellite that stood for the clock may be one of them, so all are marked.
    found |= found.sum(axis=0) >= np.maximum(0.4 * np.isfinite(anomaly_m).sum(axis=0), 2)
    # A slip in an arc's first or last step shows only in its neighbour.
    found |= _widen(found) & np.isnan(anomaly_m)
    # A step next to a known break cannot be tested from its other side either, if that is an end too.
    found |= np.isnan(anomaly_m) & ~_widen(np.isfinite(anomaly_m)) & _widen(flagged)

    steps_m = np.where(flagged | found, np.nan, np.diff(code_m - carrier_m))
    common_m = np.where(np.isfinite(steps_m).sum(axis=0) >= QUORUM, median(steps_m, axis=0), np.nan)
    stepped = np.abs(common_m) > np.fmax(_LEAST_COMMON_STEP_M, _SLIP_SIGMAS * sigma(steps_m))
    found = (found | stepped) & joined & ~flagged
    if flagged.any() or found.any():
        count = np.count_nonzero(np.diff(found & ~_widen(flagged), prepend=False) & found)
        slips = counted(flagged.sum(), "flagged slip")
        notes.append(f"Smoothing restarts at {slips}, and at {count or 'no'} more found in the carrier.")
    return np.pad(flagged | found | ~joined, ((0, 0), (1, 0)), constant_values=True)


def _widen(flags: BoolArray) -> BoolArray:
    """Return flags on (prn, time) with the neighbours in time of each one set too."""
    wide = flags.copy()
    wide[:, 1:] |= flags[:, :-1]
    wide[:, :-1] |= flags[:, 1:]
    return wide
