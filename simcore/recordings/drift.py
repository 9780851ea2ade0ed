"""The drift of all a receiver's carriers from its codes, as when the two are kept by different clocks."""

from __future__ import annotations

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.recordings.robust import QUORUM, median, sigma

_LEAST_DRIFT_M_S = 0.02  # the ionosphere does not move every satellite this fast in one direction
_LEAST_CHANGE_M_S = 0.01  # DSIGMA's threshold is what about 0.014 m/s gives
_SHORTEST_DRIFT_S = 30.0
_BLOCK_S, _WINDOW_BLOCKS = 10.0, 5
_SMOOTHING_S = 15.0


class IncoherentError(Exception):
    """The code leaves the carrier in steps, and so the drift cannot be removed."""


def find_common_drift(time_s: FloatArray, difference_m: FloatArray, slip: BoolArray) -> tuple[FloatArray, str] | None:
    """Return the part of code less carrier that all satellites share, on (time,), with a warning, if there is any."""
    steps_m, steps_s = np.where(slip[:, 1:], np.nan, np.diff(difference_m)), np.diff(time_s)
    lasted_s = ~slip[:, 1:] @ steps_s
    lasting = lasted_s > _SHORTEST_DRIFT_S
    if lasting.sum() < QUORUM:
        return None
    steps_m = steps_m[lasting]
    rates = np.nansum(steps_m, axis=1) / lasted_s[lasting]
    drift = float(median(rates))
    if abs(drift) > max(_LEAST_DRIFT_M_S, 6 * sigma(rates - drift)):
        _check_coherence(steps_m, steps_s, drift)
    else:
        drift = 0.0
    if (rate_m_s := _find_changing_rate(time_s, steps_m, drift)) is not None:
        warning = (
            f"The code leaves the carrier on all satellites alike, at a rate that changes between {rate_m_s.min():.2g} "
            f"and {rate_m_s.max():.2g} m/s: that drift was removed, and with it any fault that all of them share."
        )
        return np.append(0.0, np.cumsum(rate_m_s * steps_s)), warning
    warning = f"The code leaves the carrier at {drift:.3g} m/s on all satellites alike: that drift was removed."
    return (drift * (time_s - time_s[0]), warning) if drift else None


def _check_coherence(steps_m: FloatArray, steps_s: FloatArray, drift: float) -> None:
    """Raise if a drift comes in rare steps. One that comes in a spell, on all satellites at once, is no such case."""
    usual = median(steps_m / steps_s, axis=1) - drift
    if abs(median(usual)) > max(abs(drift) / 2, 6 * sigma(usual - median(usual))):
        shared_m_s = median(steps_m, axis=0) / steps_s
        # A step on all satellites at once is there for one epoch, and a spell for several.
        lasting_m_s = median([shared_m_s, np.roll(shared_m_s, 1), np.roll(shared_m_s, -1)], axis=0)
        if abs(np.nanmean(lasting_m_s) - drift) > abs(drift) / 2:
            raise IncoherentError(
                f"the code leaves it at {drift:.2g} m/s on all satellites, and does so in steps of about "
                f"{median(np.nanmax(np.abs(steps_m), axis=1)):.2g} m. The receiver does not keep the two coherent."
            )


def _find_changing_rate(time_s: FloatArray, steps_m: FloatArray, drift: float) -> FloatArray | None:
    """Return the shared rate in each step, if for most of a minute it differs from `drift` on all satellites alike.

    It is a mean over satellites, since a sum of medians would wander with their noise. A satellite that parts from
    the others is left out of the mean while it does, so that its fault is neither hidden nor passed to them.
    """
    steps_s, held = np.diff(time_s), np.isfinite(steps_m)
    held &= held.sum(axis=0) >= QUORUM
    _, starts, block = np.unique((time_s[:-1] - time_s[0]) // _BLOCK_S, return_index=True, return_inverse=True)

    def over_windows(values: FloatArray) -> FloatArray:
        blocks = np.add.reduceat(values, starts, axis=-1)
        padded = np.pad(blocks, [(0, 0)] * (blocks.ndim - 1) + [(_WINDOW_BLOCKS // 2,) * 2])
        return np.lib.stride_tricks.sliding_window_view(padded, _WINDOW_BLOCKS, axis=-1).sum(axis=-1)

    def mean_m(used: BoolArray) -> FloatArray:
        return steps_m.sum(axis=0, where=used) / np.maximum(used.sum(axis=0), 1)

    first_m, window_s, own_s = mean_m(held), over_windows(held.any(axis=0) * steps_s), over_windows(held * steps_s)
    window_s[window_s < _SHORTEST_DRIFT_S] = np.nan
    own_m_s = np.where(own_s > 0, over_windows(np.where(held, steps_m - first_m, 0.0)) / window_s, np.nan)
    whole_m_s = np.where(own_s > 0.9 * window_s, own_m_s, np.nan)
    centre_m_s = median(whole_m_s, axis=0)
    apart_m_s, noise_m_s = whole_m_s - centre_m_s, sigma(whole_m_s - centre_m_s)
    count = np.isfinite(whole_m_s).sum(axis=0)
    # Among few satellites, one fault is half of the vote, so all of them must agree.
    doubt_m_s = np.where(count > QUORUM + 1, sigma(apart_m_s, axis=0), np.fmax.reduce(np.abs(apart_m_s), axis=0))
    limit_m_s = np.fmax(_LEAST_CHANGE_M_S, np.fmax(3 * doubt_m_s, 5 * noise_m_s / np.sqrt(count.clip(1))))
    differs = (np.abs(over_windows(first_m) / window_s + centre_m_s - drift) > limit_m_s) & (count >= QUORUM)
    if np.convolve(differs, np.ones(_WINDOW_BLOCKS)).max() < _WINDOW_BLOCKS:
        return None
    used = held & ~(np.abs(own_m_s - centre_m_s) > 4 * noise_m_s)[:, block]
    used |= held & ~used.any(axis=0)
    known = used.any(axis=0)
    return _smooth(np.interp(time_s[1:], time_s[1:][known], (mean_m(used) / steps_s)[known]), float(median(steps_s)))


def _smooth(rate_m_s: FloatArray, interval_s: float) -> FloatArray:
    """Take one satellite's noise and tones out of the shared rate, or the others would be given a part of them."""
    from scipy.signal import savgol_coeffs

    half = min(round(_SMOOTHING_S / interval_s / 2), (len(rate_m_s) - 1) // 2)
    if half < 2:
        return rate_m_s
    # A local parabola follows the rate's own curve. It is applied twice, since once passes some of a fast tone.
    weights = savgol_coeffs(2 * half + 1, 2)
    for _ in range(2):
        rate_m_s = np.convolve(np.pad(rate_m_s, half, "symmetric"), weights, "valid")
    return rate_m_s
