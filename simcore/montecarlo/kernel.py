"""Direct trials of FDCC, sixteen at a time in single precision: `Fdcc.spectrum`, with the noise that feeds it.

Row n of a buffer holds sample n of sixteen trials. Eight ride as the real parts of a complex transform and eight as its
imaginary parts, and the symmetry of a real signal's spectrum parts them again.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitors import Fdcc
from simcore.compiled import njit
from simcore.compiled.lanes import (
    LANES,
    as_integers,
    as_reals,
    fma,
    halves,
    join,
    load,
    maximum,
    sqrt,
    store,
    times_i,
    to_floats,
    zeros,
)
from simcore.montecarlo.radices import radices

Singles = NDArray[np.float32]

# None of these allocates, and counting references to their arrays would cost as much as a pass of the transform.
_compiled: Any = njit(cache=True, nogil=True, error_model="numpy", counted=False)

_COS_72, _SIN_72, _COS_144, _SIN_144 = (f(k * math.tau / 5) for k in (1, 2) for f in (math.cos, math.sin))
_ROOT_HALF_BITS = 0x3F3504F3


@_compiled
def fill_bits(state: NDArray[np.uint64], rows: Singles, count: int) -> None:
    """Fill `count` rows with random bits from eight streams of SFC64, the generator that NumPy has under that name."""
    a, b, c, counter = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    for n in range(count):
        word = a + b + counter
        a, b, c, counter = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word, counter + 1
        store(rows, n, as_reals(word))
    store(state, 0, a)
    store(state, 1, b)
    store(state, 2, c)
    store(state, 3, counter)


@_compiled
def to_normals(rows: Singles, count: int) -> None:
    """Turn random bits into standard normals by Box and Muller's transform.

    The radius takes 39 bits, which reach 7.4 sigma, and the angle takes 25.
    """
    # Three loops, as the processor overlaps more of a short chain of dependent steps than of a long one.
    for n in range(count):
        first, second = halves(as_integers(load(rows, n)))
        uniform = fma(to_floats(first >> 1), 2.0**-31, fma(to_floats(second & 255), 2.0**-39, 2.0**-40))
        angle = to_floats(second | 255) * (math.pi / 2**32)
        store(rows, n, join(as_reals(as_integers(uniform) | (first << 31)), angle))
    for n in range(count):
        signed, angle = halves(load(rows, n))
        uniform = as_integers(signed) & 0x7FFFFFFF
        # The logarithm, as that of a power of two and of a factor within the root of two of one.
        exponent = (uniform - _ROOT_HALF_BITS) & -(1 << 23)
        factor = as_reals(uniform - exponent)
        s = (1.0 - factor) / (1.0 + factor)
        s2 = s * s
        series = fma(fma(s2, 4 / 7, 4 / 5), s2 * s2, fma(s2, 4 / 3, 4.0))
        radius = sqrt(fma(series, s, to_floats(exponent) * (-2 * math.log(2) / 2**23)))
        store(rows, n, join(as_reals(as_integers(radius) | (as_integers(signed) ^ uniform)), angle))
    for n in range(count):
        radius, x = halves(load(rows, n))
        x2 = x * x
        x4 = x2 * x2
        sine = fma(fma(x2, -1 / 39916800, 1 / 362880), x4, fma(x2, -1 / 5040, 1 / 120))
        sine = fma(sine, x4, fma(x2, -1 / 6, 1.0))
        cosine = fma(fma(x4, 1 / 479001600, fma(x2, -1 / 3628800, 1 / 40320)), x4, fma(x2, -1 / 720, 1 / 24))
        cosine = fma(cosine, x4, fma(x2, -1 / 2, 1.0))
        store(rows, n, join(radius * cosine, radius * x * sine))


@_compiled
def _radix_5_pass(rows: Singles, twiddles: Singles, m: int, step: int) -> None:
    """Apply the five-point butterflies to each of `step` blocks of 5 `m` rows."""
    for j in range(m):
        c1, s1 = twiddles[j * step, 0], twiddles[j * step, 1]
        c2, s2 = twiddles[2 * j * step, 0], twiddles[2 * j * step, 1]
        c3, s3 = twiddles[3 * j * step, 0], twiddles[3 * j * step, 1]
        c4, s4 = twiddles[4 * j * step, 0], twiddles[4 * j * step, 1]
        for block in range(step):
            at = j + block * 5 * m
            x0, x1, x4 = load(rows, at), load(rows, at + m), load(rows, at + 4 * m)
            x2, x3 = load(rows, at + 2 * m), load(rows, at + 3 * m)
            sum1, sum2, diff1, diff2 = x1 + x4, x2 + x3, x1 - x4, x2 - x3
            store(rows, at, x0 + sum1 + sum2)
            even1 = fma(sum1, _COS_72, fma(sum2, _COS_144, x0))
            even2 = fma(sum1, _COS_144, fma(sum2, _COS_72, x0))
            odd1 = times_i(fma(diff1, _SIN_72, diff2 * _SIN_144))
            odd2 = times_i(fma(diff1, _SIN_144, diff2 * -_SIN_72))
            x1, x2, x3, x4 = even1 - odd1, even2 - odd2, even2 + odd2, even1 + odd1
            if j:
                x1, x2 = fma(times_i(x1), s1, x1 * c1), fma(times_i(x2), s2, x2 * c2)
                x3, x4 = fma(times_i(x3), s3, x3 * c3), fma(times_i(x4), s4, x4 * c4)
            store(rows, at + m, x1)
            store(rows, at + 2 * m, x2)
            store(rows, at + 3 * m, x3)
            store(rows, at + 4 * m, x4)


@_compiled
def _radix_4_pass(rows: Singles, twiddles: Singles, m: int, step: int) -> None:
    """Apply the four-point butterflies to each of `step` blocks of 4 `m` rows."""
    for j in range(m):
        c1, s1 = twiddles[j * step, 0], twiddles[j * step, 1]
        c2, s2 = twiddles[2 * j * step, 0], twiddles[2 * j * step, 1]
        c3, s3 = twiddles[3 * j * step, 0], twiddles[3 * j * step, 1]
        for block in range(step):
            at = j + block * 4 * m
            x0, x1, x2, x3 = load(rows, at), load(rows, at + m), load(rows, at + 2 * m), load(rows, at + 3 * m)
            sum1, sum2, diff1, diff2 = x0 + x2, x1 + x3, x0 - x2, times_i(x1 - x3)
            store(rows, at, sum1 + sum2)
            x1, x2, x3 = diff1 - diff2, sum1 - sum2, diff1 + diff2
            if j:
                x1, x2 = fma(times_i(x1), s1, x1 * c1), fma(times_i(x2), s2, x2 * c2)
                x3 = fma(times_i(x3), s3, x3 * c3)
            store(rows, at + m, x1)
            store(rows, at + 2 * m, x2)
            store(rows, at + 3 * m, x3)


@_compiled
def _radix_2_pass(rows: Singles, twiddles: Singles, m: int, step: int) -> None:
    """Apply the two-point butterflies to each of `step` blocks of 2 `m` rows."""
    for j in range(m):
        c1, s1 = twiddles[j * step, 0], twiddles[j * step, 1]
        for block in range(step):
            at = j + block * 2 * m
            x0, x1 = load(rows, at), load(rows, at + m)
            store(rows, at, x0 + x1)
            store(rows, at + m, fma(times_i(x0 - x1), s1, (x0 - x1) * c1))


@_compiled
def _general_pass(rows: Singles, twiddles: Singles, m: int, step: int, radix: int, spare: Singles) -> None:
    """Apply a plain DFT of any other radix to each of `step` blocks of `radix` times `m` rows."""
    for j in range(m):
        for block in range(step):
            at = j + block * radix * m
            for k in range(radix):
                store(spare, k, load(rows, at + k * m))
            for k in range(radix):
                x0, turn = zeros(), j * k * step
                for n in range(radix):
                    x1 = load(spare, n)
                    x0 = x0 + fma(times_i(x1), twiddles[turn, 1], x1 * twiddles[turn, 0])
                    turn += k * m * step
                    turn -= len(twiddles) if turn >= len(twiddles) else 0
                store(rows, at + k * m, x0)


@_compiled
def _transform(rows: Singles, factors: NDArray[np.int64], twiddles: Singles, spare: Singles) -> None:
    """Take the FFT in place by decimation in frequency, which leaves the bins in digit-reversed order."""
    m, step = len(twiddles), 1
    for radix in factors:
        m //= radix
        if radix == 5:
            _radix_5_pass(rows, twiddles, m, step)
        elif radix == 4:
            _radix_4_pass(rows, twiddles, m, step)
        elif radix == 2:
            _radix_2_pass(rows, twiddles, m, step)
        else:
            _general_pass(rows, twiddles, m, step, radix, spare)
        step *= radix


@_compiled
def _centre_and_whiten(rows: Singles, samples: int, whitening: Singles, offset: Singles) -> None:
    """Remove each epoch's mean. If the noise is coloured, whiten it and remove what a constant then looks like."""
    mean = zeros()
    for n in range(samples):
        mean = mean + load(rows, n)
    mean = mean * (1 / samples)
    for n in range(samples):
        store(rows, n, load(rows, n) - mean)
    if whitening.shape[1]:
        mean = zeros()
        for n in range(samples - 1, -1, -1):
            x = zeros()
            for lag in range(min(n + 1, whitening.shape[1])):
                x = fma(load(rows, n - lag), whitening[n, lag], x)
            store(rows, n, x)
            mean = fma(x, -offset[n], mean)
        for n in range(samples):
            store(rows, n, fma(mean, offset[n], load(rows, n)))


@_compiled
def _detect(rows: Singles, tables: Any, out: Singles, group: int) -> None:
    """Write FDCC's statistic of the epochs in `rows`, for a sigma of one, into row `group` of `out`."""
    window, whitening, offset, factors, twiddles, spare, places, forms, dof, plain = tables
    samples, total = len(window), zeros()
    # With no window, padding or whitening the mean falls in bin zero alone, which is not tested.
    if not plain:
        _centre_and_whiten(rows, samples, whitening, offset)
        for n in range(samples):
            x = load(rows, n)
            total = fma(x, x, total)
            store(rows, n, x * window[n])
        for n in range(samples, len(twiddles)):
            store(rows, n, zeros())
    _transform(rows, factors, twiddles, spare)
    best = zeros()
    for k in range(len(places)):
        up, down = load(rows, places[k, 0]), load(rows, places[k, 1])
        real, imaginary = up + down, times_i(down - up)
        if plain:
            best = maximum(fma(real, real, imaginary * imaginary) * forms[k, 0], best)
        else:
            first = fma(real, forms[k, 1], imaginary * forms[k, 2])
            second = fma(real, forms[k, 3], imaginary * forms[k, 4])
            best = maximum(fma(first, first, second * second), best)
    store(out, group, best * dof / maximum(total - best, total * 1e-7) if dof else best)


@_compiled
def _run_trials(
    state: NDArray[np.uint64], rows: Singles, tables: Any, correlation: float, signals: Singles, out: Singles
) -> None:
    """Fill `out` with statistics: draw the noise, colour it, add the signal and run the detector."""
    samples = len(tables[0])
    fresh = math.sqrt(1 - correlation**2)
    for group in range(len(out) // LANES):
        fill_bits(state, rows, samples)
        to_normals(rows, samples)
        if correlation:
            for n in range(1, samples):
                store(rows, n, fma(load(rows, n - 1), correlation, load(rows, n) * fresh))
        if len(signals):
            first = group % len(signals) * samples
            for n in range(samples):
                store(rows, n, load(rows, n) + load(signals, first + n))
        _detect(rows, tables, out, group)


def new_state(rng: np.random.Generator) -> NDArray[np.uint64]:
    """Return the state of eight SFC64 generators, each seeded as NumPy seeds one."""
    streams = [np.random.SFC64(rng.integers(2**63, size=4)) for _ in range(LANES // 2)]
    return np.array([stream.state["state"]["state"] for stream in streams], np.uint64).T.copy()


def _aligned_rows(rows: int) -> Singles:
    """Allocate rows that each fill one cache line, since a row that straddles two costs two accesses."""
    raw = np.zeros((rows + 1) * LANES, np.float32)
    return raw[-raw.ctypes.data % 64 // 4 :][: rows * LANES].reshape(rows, LANES)


def _spread_over_lanes(epochs: np.ndarray) -> Singles:
    """Rearrange (trial, sample) as (group, sample, lane). The last group is filled out with the first trials."""
    whole = np.resize(epochs.astype(np.float32), (-(-len(epochs) // LANES), LANES, epochs.shape[1]))
    return whole.swapaxes(1, 2).copy()


class Kernel:
    """One detector, ready for trials. Its memory does not depend on how many."""

    def __init__(self, detector: Fdcc) -> None:
        bins = detector.bins
        factors = radices(bins.points)
        place = np.arange(bins.points).reshape(factors).T.ravel()
        index = np.arange(1, bins.points // 2 + 1)
        angle = -math.tau * np.arange(bins.points) / bins.points
        # Parting the two trials doubles each.
        mixing = bins.mixing.reshape(-1, 4) / 2
        forms = np.column_stack([mixing[:, 0] ** 2 + mixing[:, 2] ** 2, mixing])
        bands = np.zeros((bins.samples, 0))
        if bins.whitening is not None:
            bands = np.array([np.pad(np.diagonal(bins.whitening, lag), (lag, 0)) for lag in range(bins.samples)]).T
            bands = bands[:, : np.flatnonzero(np.abs(bands).max(axis=0) > 1e-8 * np.abs(bands).max())[-1] + 1]
        self._rows = _aligned_rows(bins.points)
        self._samples = bins.samples
        self._tables = (
            *(np.ascontiguousarray(a, np.float32) for a in (bins.window, bands, bins.offset)),
            np.array(factors, np.int64),
            np.column_stack([np.cos(angle), np.sin(angle)]).astype(np.float32),
            _aligned_rows(max(factors)),
            np.column_stack([place[index], place[-index]]),
            forms.astype(np.float32),
            detector.sigma_dof or 0,
            bins.independent and not detector.estimate_sigma,
        )

    def statistics(self, epochs: np.ndarray) -> Singles:
        """Return the statistic of each given epoch. The epochs are on (trial, sample), in sigmas."""
        groups = _spread_over_lanes(epochs)
        out = np.empty(len(groups) * LANES, np.float32)
        for group, rows in enumerate(groups):
            self._rows[: self._samples] = rows
            _detect(self._rows, self._tables, out, group)
        return out[: len(epochs)]

    def run_trials(self, state: NDArray[np.uint64], count: int, correlation: float, signals: np.ndarray) -> Singles:
        """Return the statistics of `count` epochs of unit noise, with this correlation between neighbouring samples.

        `signals` is added to it: no row, one for all trials, or one for each.
        """
        out = np.empty(-(-count // LANES) * LANES, np.float32)
        _run_trials(state, self._rows, self._tables, float(correlation), _spread_over_lanes(signals), out)
        return out[:count]
