"""The distribution of FDCC's statistic, for the threshold and the minimum detectable tone.

Each bin holds two Gaussian parts of unit variance. `dof` is None when sigma is known. Otherwise the bin is divided by
the variance of what is left of the epoch, which has `dof` degrees of freedom, and chi-square becomes twice Fisher's F.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from monitors.result import FloatArray

_LARGEST_NONCENTRALITY = 1e5


def bin_tail(level: ArrayLike, dof: int | None) -> FloatArray:
    """Return the probability that noise alone takes one bin past `level`."""
    level = np.asarray(level, float)
    return np.exp(-level / 2) if dof is None else np.exp(-dof / 2 * np.log1p(level / dof))


def bin_level(tail: ArrayLike, dof: int | None) -> FloatArray:
    """Return the level that noise takes one bin past with probability `tail`: the inverse of `bin_tail`."""
    known = -2 * np.log(np.asarray(tail, float))
    return known if dof is None else dof * np.expm1(known / dof)


def real_bin_tail(level: ArrayLike, dof: int | None) -> FloatArray:
    """Return the probability that noise takes the Nyquist bin, which has one part, past `level`."""
    from scipy.special import betainc, erfc

    level = np.asarray(level, float)
    return erfc(np.sqrt(level / 2)) if dof is None else betainc((dof + 1) / 2, 0.5, dof / (dof + level))


def effective_bins(level: float, correlations: FloatArray, dof: int | None) -> float:
    """Return a bound on the chance that any bin passes `level`, in units of one bin's (Hunter's inequality).

    Each bin after the first adds the chance that it passes while its neighbour, of the given correlation, does not.
    The two span four dimensions: the noise's length in them has a closed tail, and its direction is integrated.
    """
    values, counts = np.unique(correlations[correlations > 1e-6].round(6), return_counts=True)
    angle = (np.arange(2000) + 0.5) * math.pi / 2000
    share = np.cos(angle / 2) ** 2
    if dof is None:
        needed = level / share
        density = np.exp((level - needed) / 2) * (1 + needed / 2) * np.sin(angle)
    else:
        needed, power = np.minimum(level / (level + dof) / share, 1.0), dof / 2 - 1
        density = ((1 - needed) * (1 + level / dof)) ** power * (1 + power * needed) * np.sin(angle)
    apart = np.sqrt(1 - np.minimum(values, 1) ** 2) / values
    alone = np.arcsin(np.clip(apart[:, np.newaxis] / np.tan(angle), -1, 1)) @ density / (math.pi / 2 * density.sum())
    return float(1 + len(correlations) - counts.sum() + counts @ alone)


def threshold(p_fd: float, correlations: FloatArray, dof: int | None) -> float:
    """Return the level that noise passes with probability `p_fd` at most. Independent bins get equal shares."""
    level = float(bin_level(p_fd / (len(correlations) + 1), dof))
    for _ in range(5):
        level = float(bin_level(p_fd / effective_bins(level, correlations, dof), dof))
    return level


def bin_miss(level: ArrayLike, noncentrality: ArrayLike, leaked: ArrayLike, dof: int | None) -> FloatArray:
    """Return the probability that a bin with a tone stays under `level`. `leaked` energy inflates the sigma."""
    from scipy.special import chndtr, ive

    if dof is None:
        return chndtr(level, 2, noncentrality)
    level, noncentrality, leaked = (np.asarray(a, float)[..., np.newaxis] for a in (level, noncentrality, leaked))
    # The length of the rest of the epoch is non-central chi, whose sigma lies between 0.7 and 1.
    rest = np.maximum(np.sqrt(dof + leaked) + np.linspace(-8, 14, 111), 1e-9)
    shift = np.sqrt(leaked)
    with np.errstate(divide="ignore", invalid="ignore"):
        bessel = ive(dof / 2 - 1, rest * shift)
        exact = np.log(bessel) + dof / 2 * np.log(rest) - (rest - shift) ** 2 / 2
    # Where the Bessel function underflows the leak is slight beside `dof`, and a wider central chi has the same shape.
    scale = (dof + 2 * leaked) / (dof + leaked)
    central = ((dof + leaked) / scale - 1) * np.log(rest) - rest**2 / (2 * scale)
    log_density = np.where((bessel[..., 30:] > 1e-280).all(axis=-1, keepdims=True), exact, central)
    density = np.exp(log_density - log_density.max(axis=-1, keepdims=True))
    return (density * chndtr(level * rest**2 / dof, 2, noncentrality)).sum(axis=-1) / density.sum(axis=-1)


def required_noncentrality(level: float, p_md: float, leak: ArrayLike, dof: int | None) -> FloatArray:
    """Return the non-centrality at which a bin is missed with `p_md`, or infinity if none is enough.

    `leak` times as much of the tone's energy falls outside the bin.
    """
    leak = np.asarray(leak, float)
    # Bisection of the logarithm serves every leak at once, and spares a design the slow import of scipy.optimize.
    low, high = np.full(leak.shape, 1e-6), np.full(leak.shape, _LARGEST_NONCENTRALITY)
    for _ in range(40):
        middle = np.sqrt(low * high)
        under = bin_miss(level, middle, leak * middle, dof) > p_md
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return np.where(high < _LARGEST_NONCENTRALITY, high, np.inf)
