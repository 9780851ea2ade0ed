"""Each satellite's data symbols, by time of transmission."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from orbits import Constellation
from orbits.constants import WEEK_S
from orbits.kepler import Kepler
from simcore.signals import lnav
from simcore.signals.codes import system_of
from simcore.signals.elements import osculating_elements
from simcore.signals.streams import generator, normals

_EPHEMERIS_S = 7200


def symbol_ms(prn: int) -> int:
    """Return the number of code periods in one data symbol."""
    return 2 if system_of(prn) == "sbas" else 20


@dataclass(frozen=True, eq=False)
class BroadcastOrbits:
    """What the constellation broadcasts about its orbits. It is worked out when first needed, and kept."""

    constellation: Constellation
    _ephemerides: dict[tuple[int, int], Kepler] = field(default_factory=dict)

    @property
    def toa_s(self) -> float:
        """The almanac's time of applicability, in seconds of the week."""
        return self.constellation.start.tow_s // 4096 * 4096

    @cached_property
    def almanac(self) -> dict[int, Kepler]:
        epoch_s = self.toa_s - self.constellation.start.tow_s
        found = {prn: osculating_elements(self.constellation, prn, epoch_s) for prn in self.constellation.prns}
        return {prn: elements for prn, elements in found.items() if elements is not None and prn <= 32}

    def ephemeris(self, prn: int, period: int) -> Kepler:
        """Return the ephemeris for the end of a two-hour period, counted from the start of the scenario's week."""
        if (prn, period) not in self._ephemerides:
            epoch_s = (period + 1) * _EPHEMERIS_S - self.constellation.start.tow_s
            elements = self.constellation.ephemeris(prn, epoch_s - 1)
            elements = elements or osculating_elements(self.constellation, prn, epoch_s)
            self._ephemerides[prn, period] = elements or Kepler(epoch_s, *[0.0] * 7)
        return self._ephemerides[prn, period]


@dataclass(frozen=True, eq=False)
class NavData:
    """The data symbols that every satellite sends."""

    kind: str
    """The value of the scenario key `signals.nav_data`."""
    uploads: BroadcastOrbits
    seed: int
    shift_bits: int = 0
    """The messages run this many 20 ms bits ahead of GPS time."""
    _latest: dict[int, tuple[tuple[int, int, float], NDArray[np.int8]]] = field(default_factory=dict, init=False)
    """The last symbols made for each PRN, kept because every receiver asks for the same ones."""

    def symbols(self, prn: int, first: int, count: int, clock_shift_s: float = 0.0) -> NDArray[np.int8]:
        """Return +1 or -1 for each symbol from `first`, counted from the start of the scenario's GPS week."""
        if self.kind == "constant":
            return np.ones(count, np.int8)
        first += self.shift_bits * (20 // symbol_ms(prn))
        if self.kind == "lnav" and system_of(prn) != "sbas":
            asked, latest = (first, count, clock_shift_s), self._latest.get(prn)
            if latest is None or latest[0] != asked:
                latest = self._latest[prn] = asked, 1 - 2 * self._frames(prn, *asked).astype(np.int8)
            return latest[1]
        # SBAS symbols come from a convolutional code, and are as good as random.
        shared = self.kind == "identical" and system_of(prn) != "sbas"
        return np.where(normals(self.seed, ("bits", 0 if shared else prn), first, count)[0] < 0, -1, 1).astype(np.int8)

    @cached_property
    def _gps_pages(self) -> lnav.Bits:
        uploads, sky, rng = self.uploads, self.uploads.constellation, generator(self.seed, "pages")
        return lnav.almanac_bodies(uploads.almanac, sky.unhealthy, sky.start.week, uploads.toa_s, rng)

    def _frames(self, prn: int, first: int, count: int, clock_shift_s: float) -> lnav.Bits:
        """Return `count` LNAV bits from bit `first`, with `clock_shift_s` added to the broadcast clock offset."""
        constellation = self.uploads.constellation
        subframe = np.arange(first // lnav.SUBFRAME_BITS, (first + count) // lnav.SUBFRAME_BITS + 1)
        number, page = subframe % 5, subframe % lnav.SUBFRAMES_PER_WEEK // 5 % lnav.PAGES
        if system_of(prn) == "gps":
            pages, telemetry = self._gps_pages, generator(self.seed, "telemetry")
        else:  # QZSS has pages of its own
            telemetry = generator(self.seed, "telemetry", prn)
            pages = telemetry.integers(2, size=self._gps_pages.shape, dtype=np.uint8)
            pages[..., -2:] = 0
        bodies = pages[(number - 3).clip(0), page]
        period = subframe * 6 // _EPHEMERIS_S
        for each in range(period[0], period[-1] + 1):
            elements = self.uploads.ephemeris(prn, each)
            own = lnav.ephemeris_bodies(
                elements._replace(af0=elements.af0 + clock_shift_s),
                constellation.start.week + int(each * _EPHEMERIS_S // WEEK_S),
                prn not in constellation.unhealthy,
                generator(self.seed, "ephemeris", prn, each),
            )
            chosen = (period == each) & (number < 3)
            bodies[chosen] = own[number[chosen]]
        skipped = first % lnav.SUBFRAME_BITS
        return lnav.encode(subframe, bodies, int(telemetry.integers(2**14))).ravel()[skipped : skipped + count]
