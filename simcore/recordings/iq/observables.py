"""A receiver's arcs as pseudoranges and carrier phases at common times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from orbits import SPEED_OF_LIGHT_M_S
from orbits.constants import BoolArray, FloatArray
from simcore.recordings.iq.captures import list_some
from simcore.recordings.iq.channel import Arc, Correlators
from simcore.recordings.iq.recording import Recording
from simcore.recordings.iq.stream import BIT_PERIODS, nearest
from simcore.recordings.observations import MILLISECOND_M, Observations
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.iq.waveform import PERIOD_S

DOUBTFUL_S = 1.0
"""A loss of lock takes time to show, so the measurements of this long before it are dropped."""
_BIT_S = BIT_PERIODS * PERIOD_S
_CN0_S = 2.0
_FEWEST_FOR_CN0 = 10
"""With fewer measurements than this, the search gives the better estimate."""
_USUAL_RANGE_M = 22e6


def trusted(arc: Arc, integration_s: float) -> int:
    """Count the measurements at the start of an arc that were made in lock."""
    doubtful = round(DOUBTFUL_S / integration_s) if arc.lost else 0
    return max(len(arc.middle) - doubtful, 0)


def form_observations(recording: Recording, arcs: Sequence[Arc], config: Correlators) -> list[Observations]:
    """Return one `Observations` for each spacing, or none if nothing was tracked."""
    band, rate_hz, interval_s = recording.band, recording.band.sample_rate_hz, config.integration_s
    arcs = [arc for arc in arcs if trusted(arc, interval_s) > 1]
    losses = [f"PRN {arc.handover.prn} at {arc.middle[-1] / rate_hz:.1f} s" for arc in arcs if arc.lost]
    if not arcs:
        return []
    arcs.sort(key=lambda arc: arc.handover.start)
    sign, offset_hz, warnings = _carrier_convention(arcs, rate_hz, interval_s)
    grid = _Grid(recording, sorted({arc.handover.prn for arc in arcs}), config)
    for arc in arcs:
        grid.add(arc, sign, offset_hz)
    if losses:
        warnings.append(f"Lock was lost on {list_some(losses)}.")
    measured = np.flatnonzero(np.isfinite(grid.carrier_m).any(axis=0))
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
            time_s=grid.time_s[kept],
            prns=tuple(grid.prns),
            pseudorange_m=ranges_m[:, kept],
            **{name: getattr(grid, name)[:, kept] for name in ("carrier_m", "doppler_hz", "cn0_dbhz", "slip")},
            position_m=recording.position_m,
            ambiguous=True,
            independent=True,
            spacing_chips=spacing,
            notes=(
                note + (" The discriminator is a double-delta one." if discriminator == "double_delta" else ""),
                *recording.notes,
            ),
            warnings=(*recording.warnings, *warnings),
        )
        for (discriminator, spacing), ranges_m in zip(config.measurements, grid.code_m, strict=True)
    ]


class _Grid:
    """Measurements on (prn, time), filled one arc at a time in the order of their starts. Code has spacing first."""

    def __init__(self, recording: Recording, prns: list[int], config: Correlators) -> None:
        self.prns, self.rate_hz, self.interval_s = prns, recording.band.sample_rate_hz, config.integration_s
        self.time_s = np.arange(int(recording.duration_s / self.interval_s) + 1, dtype=float) * self.interval_s
        self.code_m = np.full((len(config.spacings_chips), len(prns), len(self.time_s)), np.nan)
        self.carrier_m, self.doppler_hz, self.cn0_dbhz = np.full((3, *self.code_m.shape[1:]), np.nan)
        self.slip = np.zeros(self.carrier_m.shape, bool)

    def add(self, arc: Arc, sign: int, offset_hz: float) -> None:
        """Place an arc's measurements at the common times, with its carrier corrected by `sign` and `offset_hz`."""
        time_s, interval_s = self.time_s, self.interval_s
        row, count = self.prns.index(arc.handover.prn), trusted(arc, interval_s)
        middle_s = arc.middle[:count] / self.rate_hz
        slots = np.arange(round(middle_s[0] / interval_s), round(middle_s[-1] / interval_s) + 1)
        slots = slots[_is_unfaded(arc.amplitude[:count], interval_s)[nearest(middle_s, time_s[slots])]]
        if not len(slots):
            return
        taken = nearest(middle_s, time_s[slots])
        # The Doppler carries each measurement the few milliseconds to the common time.
        hertz = sign * arc.doppler_hz[taken] - offset_hz
        carried_m = -WAVELENGTH_M * hertz * (time_s[slots] - middle_s[taken])
        ranges_m = _ranges_m(arc, self.rate_hz, interval_s)[:, taken] + carried_m
        before = np.flatnonzero(np.isfinite(self.carrier_m[row]))
        expected_m = self._project_range_m(row, before[-1], slots[0], hertz[0]) if len(before) else _USUAL_RANGE_M
        ranges_m += MILLISECOND_M * round((expected_m - ranges_m[0, 0]) / MILLISECOND_M)
        phase_m = carried_m - WAVELENGTH_M * (sign * arc.carrier_cycles[taken] - offset_hz * middle_s[taken])
        self.code_m[:, row, slots], self.doppler_hz[row, slots] = ranges_m, hertz
        self.carrier_m[row, slots] = phase_m + WAVELENGTH_M * round((ranges_m[0, 0] - phase_m[0]) / WAVELENGTH_M)
        cn0_dbhz = _cn0_dbhz(arc.amplitude[:count], interval_s)[taken]
        self.cn0_dbhz[row, slots] = cn0_dbhz if count >= _FEWEST_FOR_CN0 else arc.handover.cn0_dbhz
        lock = _running_mean(np.cos(4 * np.pi * arc.residual_cycles), round(_BIT_S / interval_s))[taken]
        self.slip[row, slots] = np.append(len(before) > 0, (lock[1:] < -0.3) | (np.diff(slots) > 1))

    def _project_range_m(self, row: int, last: int, slot: int, doppler_hz: float) -> float:
        """Carry the pseudorange at `last` across a gap to `slot`, which settles a new arc's whole milliseconds."""
        mean_hz = (self.doppler_hz[row, last] + doppler_hz) / 2
        return self.code_m[0, row, last] - WAVELENGTH_M * mean_hz * (self.time_s[slot] - self.time_s[last])


def _ranges_m(arc: Arc, rate_hz: float, interval_s: float) -> FloatArray:
    """Return an arc's pseudoranges on (spacing, integration), short of a whole number of milliseconds."""
    sent_s = (np.arange(len(arc.middle)) + 0.5) * interval_s
    return SPEED_OF_LIGHT_M_S * ((arc.middle + arc.zeros) / rate_hz - sent_s)


def _running_mean(values: FloatArray, count: int) -> FloatArray:
    """Return the mean of the `count` values around each, or as near to that as the ends allow."""
    count = min(count, len(values))
    sums = np.concatenate([[0.0], np.cumsum(values)])
    first = (np.arange(len(values)) - count // 2).clip(0, len(values) - count)
    return (sums[first + count] - sums[first]) / count


def _is_unfaded(amplitude: FloatArray, interval_s: float) -> BoolArray:
    """Return False in and beside a fade too short to lose the lock, where the discriminator gives only noise."""
    bit = round(_BIT_S / interval_s)
    faded = _running_mean(amplitude, bit) < 0.4 * _running_mean(amplitude, round(_CN0_S / interval_s))
    return _running_mean(faded.astype(float), 3 * bit) == 0


def _cn0_dbhz(amplitude: FloatArray, interval_s: float) -> FloatArray:
    """Estimate C/N0, with the noise taken from changes of the prompt's size, which slow fading does not reach."""
    count = round(_CN0_S / interval_s)
    noise = _running_mean(np.diff(amplitude) ** 2, count).clip(1e-20)
    snr = _running_mean(amplitude**2, count) / np.append(noise, noise[-1]) - 1
    return 10 * np.log10(snr.clip(0.1) / interval_s)


def _carrier_convention(arcs: Sequence[Arc], rate_hz: float, interval_s: float) -> tuple[int, float, list[str]]:
    """Find the sign and offset in Hz that make the carriers follow the codes, with a warning for each.

    A wrong sign of Q or a slightly wrong IF tracks well enough, and would trip every divergence monitor.
    """
    # Scraps between breaks say nothing of a rate, and must not outvote the arcs that do.
    fewest = min(1 / interval_s, max(trusted(arc, interval_s) for arc in arcs) / 2)
    arcs = [arc for arc in arcs if trusted(arc, interval_s) >= fewest]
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
    """Return the mean Doppler of an arc's code and of its carrier, and the sigma of the first."""
    count = trusted(arc, interval_s)
    time_s = arc.middle[:count] / rate_hz
    time_s = time_s - time_s.mean()
    spread = (time_s**2).sum()
    code_cycles = -_ranges_m(arc, rate_hz, interval_s)[0, :count] / WAVELENGTH_M
    code_hz, carrier_hz = ((time_s * (v - v[0])).sum() / spread for v in (code_cycles, arc.carrier_cycles[:count]))
    # With only a few measurements their scatter says little, and a metre is the least that is believed.
    noise_cycles = max(np.diff(code_cycles).std() / np.sqrt(2), (1.0 if count > 10 else 10.0) / WAVELENGTH_M)
    return code_hz, carrier_hz, noise_cycles / np.sqrt(spread)
