"""A receiver's arcs as pseudoranges and carrier phases at common times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from orbits import SPEED_OF_LIGHT_M_S
from orbits.constants import BoolArray, FloatArray
from simcore.recordings.iq.channel import Arc, Correlators
from simcore.recordings.iq.opening import Recording
from simcore.recordings.observations import MILLISECOND_M, Observations
from simcore.signals.codes import WAVELENGTH_M

DOUBTFUL_S = 1.0
"""A loss of lock takes time to show, so this much before it is dropped."""
_CN0_S = 2.0
_USUAL_RANGE_M = 22e6


def nearest(times: FloatArray, wanted: FloatArray) -> np.ndarray:
    """The index of the nearest of increasing `times` to each of `wanted`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def trusted(arc: Arc, integration_s: float) -> int:
    """How many of an arc's measurements were made in lock."""
    return max(len(arc.middle) - arc.lost * round(DOUBTFUL_S / integration_s), 0)


def observations(recording: Recording, arcs: Sequence[Arc], design: Correlators) -> list[Observations]:
    """One for each spacing, or none if nothing was tracked."""
    rate_hz, interval_s = recording.band.sample_rate_hz, design.integration_s
    losses = [arc for arc in arcs if arc.lost and trusted(arc, interval_s) > 1]
    arcs = sorted((arc for arc in arcs if trusted(arc, interval_s) > 1), key=lambda arc: arc.handover.start)
    if not arcs:
        return []
    prns = sorted({arc.handover.prn for arc in arcs})
    time_s = np.arange(int(recording.duration_s / interval_s) + 1, dtype=float) * interval_s
    code_m = np.full((len(design.spacings_chips), len(prns), len(time_s)), np.nan)
    carrier_m, doppler_hz, cn0_dbhz = np.full((3, len(prns), len(time_s)), np.nan)
    slip = np.zeros(carrier_m.shape, bool)
    sign, offset_hz, warnings = _carrier_convention(arcs, rate_hz, interval_s)

    for arc in arcs:
        row, count = prns.index(arc.handover.prn), trusted(arc, interval_s)
        middle_s = arc.middle[:count] / rate_hz
        slots = np.arange(round(middle_s[0] / interval_s), round(middle_s[-1] / interval_s) + 1)
        slots = slots[_present(arc.amplitude[:count], interval_s)[nearest(middle_s, time_s[slots])]]
        if not len(slots):
            continue
        taken = nearest(middle_s, time_s[slots])
        # The Doppler carries each measurement the few milliseconds to the common time.
        hertz = sign * arc.doppler_hz[taken] - offset_hz
        carried_m = -WAVELENGTH_M * hertz * (time_s[slots] - middle_s[taken])
        ranges_m = _ranges_m(arc, rate_hz, interval_s)[:, taken] + carried_m
        before = np.flatnonzero(np.isfinite(carrier_m[row]))
        expected_m = _USUAL_RANGE_M
        if len(before):
            mean_hz = (doppler_hz[row, before[-1]] + hertz[0]) / 2
            expected_m = code_m[0, row, before[-1]] - WAVELENGTH_M * mean_hz * (time_s[slots[0]] - time_s[before[-1]])
        ranges_m += MILLISECOND_M * round((expected_m - ranges_m[0, 0]) / MILLISECOND_M)
        phase_m = carried_m - WAVELENGTH_M * (sign * arc.carrier_cycles[taken] - offset_hz * middle_s[taken])
        code_m[:, row, slots] = ranges_m
        carrier_m[row, slots] = phase_m + WAVELENGTH_M * round((ranges_m[0, 0] - phase_m[0]) / WAVELENGTH_M)
        doppler_hz[row, slots] = hertz
        cn0_dbhz[row, slots] = _cn0_dbhz(arc.amplitude[:count], interval_s)[taken]
        slip[row, slots] = (
            _running_mean(np.cos(4 * np.pi * arc.residual_cycles), round(0.02 / interval_s))[taken] < -0.3
        )
        slip[row, slots[0]] = len(before) > 0
        slip[row, slots[1:]] |= np.diff(slots) > 1

    if losses:
        each = [f"PRN {arc.handover.prn} at {arc.middle[-1] / rate_hz:.1f} s" for arc in losses]
        warnings.append(
            f"Lock was lost on {', '.join(each[:8])}{f' and {len(each) - 8} more times' * (len(each) > 8)}."
        )
    band, measured = recording.band, np.flatnonzero(np.isfinite(carrier_m).any(axis=0))
    if not len(measured):
        return []
    kept = slice(measured[0], measured[-1] + 1)
    note = (
        f"Tracked from {recording.duration_s:.4g} s of {recording.datatype} samples at {rate_hz / 1e6:g} MHz, in a "
        f"band of {band.bandwidth_hz / 1e6:g} MHz, with an independent measurement every {interval_s * 1000:g} ms."
    )
    return [
        Observations(
            epoch=recording.epoch,
            time_s=time_s[kept],
            prns=tuple(prns),
            pseudorange_m=ranges_m[:, kept],
            carrier_m=carrier_m[:, kept],
            doppler_hz=doppler_hz[:, kept],
            cn0_dbhz=cn0_dbhz[:, kept],
            slip=slip[:, kept],
            position_m=recording.position_m,
            ambiguous=True,
            independent=True,
            spacing_chips=spacing,
            notes=(note,),
            warnings=(*recording.warnings, *warnings),
        )
        for spacing, ranges_m in zip(design.spacings_chips, code_m, strict=True)
    ]


def _ranges_m(arc: Arc, rate_hz: float, interval_s: float) -> FloatArray:
    """On (spacing, integration), short of a whole number of milliseconds."""
    sent_s = (np.arange(len(arc.middle)) + 0.5) * interval_s
    return SPEED_OF_LIGHT_M_S * ((arc.middle + arc.zeros) / rate_hz - sent_s)


def _running_mean(values: FloatArray, count: int) -> FloatArray:
    """Of `count` values around each, or as near to that as the ends allow."""
    count = min(count, len(values))
    sums = np.concatenate([[0.0], np.cumsum(values)])
    first = (np.arange(len(values)) - count // 2).clip(0, len(values) - count)
    return (sums[first + count] - sums[first]) / count


def _present(amplitude: FloatArray, interval_s: float) -> BoolArray:
    """False in and beside a fade too short to lose the lock, where the discriminator's zero is only noise."""
    bit = round(0.02 / interval_s)
    faded = _running_mean(amplitude, bit) < 0.4 * _running_mean(amplitude, round(_CN0_S / interval_s))
    return _running_mean(faded.astype(float), 3 * bit) == 0


def _cn0_dbhz(amplitude: FloatArray, interval_s: float) -> FloatArray:
    """The noise comes from the changes of the prompt's size, which slow fading and phase jitter do not reach."""
    count = round(_CN0_S / interval_s)
    noise = _running_mean(np.diff(amplitude) ** 2, count).clip(1e-20)
    snr = _running_mean(amplitude**2, count) / np.append(noise, noise[-1]) - 1
    return 10 * np.log10(snr.clip(0.1) / interval_s)


def _carrier_convention(arcs: Sequence[Arc], rate_hz: float, interval_s: float) -> tuple[int, float, list[str]]:
    """The sign and the offset in Hz that make the carriers follow the codes, and a warning for each that was needed.

    A wrong sign of Q or a slightly wrong IF tracks well enough, and would trip every divergence monitor.
    """
    code_hz, carrier_hz, sigma_hz = np.array([_rates_hz(arc, rate_hz, interval_s) for arc in arcs]).T

    def misfit(sign: int) -> float:
        apart_hz = sign * carrier_hz - code_hz
        # A common offset is the less likely the larger it is, which decides when there is a single satellite.
        return float(np.median((np.abs(apart_hz - np.median(apart_hz)) + 0.1 * np.abs(apart_hz)) / sigma_hz))

    sign, warnings = 1, []
    if misfit(1) > 2 * misfit(-1) + 1:
        sign = -1
        warnings.append(
            "The carriers ran against the codes, so the spectrum is inverted. This has been corrected: "
            "reverse `q_sign`, or for real samples the sign of `if_hz`, to say so."
        )
    apart_hz = sign * carrier_hz - code_hz
    offset_hz = float(np.median(apart_hz))
    # The ionosphere, or self-interference, moves single satellites; an oscillator moves them all alike.
    scatter_hz = max(np.median(np.abs(apart_hz - offset_hz)), np.median(sigma_hz))
    if abs(offset_hz) < max(5 * scatter_hz, 0.05 if len(arcs) > 2 else 20.0):
        return sign, 0.0, warnings
    warnings.append(
        f"Every carrier was {offset_hz:+.2f} Hz from what its code implies, so `if_hz` or the front end's tuning is "
        "that far out. This has been removed, and with it any divergence that all satellites share."
    )
    return sign, offset_hz, warnings


def _rates_hz(arc: Arc, rate_hz: float, interval_s: float) -> tuple[float, float, float]:
    """The mean Doppler of an arc's code and of its carrier, and the sigma of the first."""
    count = trusted(arc, interval_s)
    time_s = arc.middle[:count] / rate_hz
    time_s = time_s - time_s.mean()
    spread = (time_s**2).sum()
    code_cycles = -_ranges_m(arc, rate_hz, interval_s)[0, :count] / WAVELENGTH_M
    code_hz, carrier_hz = ((time_s * (v - v[0])).sum() / spread for v in (code_cycles, arc.carrier_cycles[:count]))
    # With only a few measurements their scatter says little, and a metre is the least that is believed.
    noise_cycles = max(np.diff(code_cycles).std() / np.sqrt(2), (1.0 if count > 10 else 10.0) / WAVELENGTH_M)
    return code_hz, carrier_hz, noise_cycles / np.sqrt(spread)
