"""A bound on the undetected broadcast error from all of a satellite's interferers together.

Raising every receiver's envelope by some amount raises what passes the B-values by just that amount. So at any instant
the layout takes its credit against one listed event, and the other events and the listing's floor add in full.
"""

from __future__ import annotations

import numpy as np

from orbits.constants import FloatArray
from simcore.studies.siting.station import StationBlock, Undetected
from simcore.threats.listing import Listing


class CombinedError:
    """Gathers a block's events, on (prn, bin)."""

    def __init__(self, block: StationBlock) -> None:
        self._prns, tracks = block.sky.constellation.prns, block.tracks[0]
        self._bins = range(tracks.bin_at(block.span_s[0]), tracks.bin_at(block.span_s[1]) + 1)
        self._listed_m = np.zeros((len(self._prns), len(self._bins)))
        self._credit_m = np.zeros((2, *self._listed_m.shape))
        self._alone_m = np.zeros(2)

    def overlaps(self, bins: range) -> bool:
        """Return whether any of these bins is the block's."""
        return bins.start < self._bins.stop and bins.stop > self._bins.start

    def add(self, found: Undetected, *, is_inside: bool) -> None:
        """Count one of the block's own events, or what reaches into it of a neighbour's, which its floor leaves out."""
        if is_inside:
            self._alone_m = np.maximum(self._alone_m, [found.error_m[0], found.error_m.max()])
        first, stop = max(found.bins.start, self._bins.start), min(found.bins.stop, self._bins.stop)
        if first >= stop:
            return
        own, here = (slice(first - bins.start, stop - bins.start) for bins in (found.bins, self._bins))
        for prn, exposure in zip(found.pair, found.exposures, strict=True):
            row, largest_m = self._prns.index(prn), exposure.largest_m[:, own].max(axis=0)
            cases_m = exposure.ceilings_m[0, own], exposure.ceilings_m[:, own].max(axis=0)
            passed_m = np.minimum(cases_m, [[found.error_m[0]], [found.error_m.max()]])
            self._listed_m[row, here] += largest_m
            self._credit_m[:, row, here] = np.maximum(self._credit_m[:, row, here], largest_m - passed_m)

    def errors_m(self, listing: Listing) -> FloatArray:
        """Return the bound for the whole layout, and for it with any one receiver failed or none."""
        together_m = (self._listed_m - self._credit_m).max(axis=(1, 2)) + listing.floor_m
        # No mean of the receivers' errors passes the largest of them, whatever the B-values do.
        return np.minimum(np.maximum(together_m, self._alone_m), listing.combined_m)
