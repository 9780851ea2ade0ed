"""Each satellite's data symbols, by time of transmission."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from orbits import Constellation
from orbits.constants import WEEK_S, FloatArray
from orbits.kepler import Kepler
from simcore.signals import lnav
from simcore.signals.codes import system_of
from simcore.signals.elements import illustrative_elements, osculating_elements
from simcore.signals.sbas import Providers
from simcore.signals.streams import generator, normals
from simcore.signals.subframes import RecordedSubframes

_EPHEMERIS_S = 7200
_ALMANAC_STEP_S = 21 * 4096
"""The almanac's time of applicability moves on by about a day at a time."""
_ALMANAC_DAYS = 2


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

    @cached_property
    def pages(self) -> lnav.Bits:
        """The pages of that almanac, with none of their reserved bits."""
        return lnav.almanac_bodies(
            self.almanac, self.constellation.unhealthy, self.constellation.start.week, self.toa_s
        )

    def ephemeris(self, prn: int, period: int, illustrative: np.random.Generator | None = None) -> Kepler:
        """Return the ephemeris for the end of a two-hour period, counted from the start of the scenario's week.

        Where the source has no broadcast one, it is drawn from `illustrative`, or without that is the two-body orbit.
        """
        epoch_s = (period + 1) * _EPHEMERIS_S - self.constellation.start.tow_s
        if broadcast := self.constellation.ephemeris(prn, epoch_s - 1):
            return broadcast
        if illustrative:
            return illustrative_elements(epoch_s, (period + 1) * _EPHEMERIS_S % WEEK_S, illustrative)
        if (prn, period) not in self._ephemerides:
            elements = osculating_elements(self.constellation, prn, epoch_s)
            self._ephemerides[prn, period] = elements or Kepler(epoch_s, *[0.0] * 7)
        return self._ephemerides[prn, period]


@lru_cache(maxsize=2)
def find_broadcast_orbits(constellation: Constellation) -> BroadcastOrbits:
    """Return the one `BroadcastOrbits` of a constellation, so that its events need not each work out its almanac."""
    return BroadcastOrbits(constellation)


def _draw_telemetry(rng: np.random.Generator) -> tuple[int, int]:
    """Draw the message of the TLM word, and the reserved bits of subframe 1."""
    return int(rng.integers(2**14)), int.from_bytes(rng.bytes(11))


@dataclass(frozen=True, eq=False)
class NavData:
    """The data symbols that every satellite sends."""

    kind: str
    """The value of the scenario key `signals.nav_data`, or "recorded"."""
    uploads: BroadcastOrbits
    seed: int
    shift_bits: int = 0
    """The messages run this many 20 ms bits ahead of GPS time."""
    recorded: RecordedSubframes | None = None
    """What the kind "recorded" sends."""
    true_elements: bool = False
    """Whether a source with no broadcast ephemeris sends its own orbits, which an outside receiver needs for a fix.
    Their many zeros make subframes 1 to 3 more alike between satellites than real ones are."""
    providers: Providers = field(default_factory=dict)
    """The SBAS satellites that share their symbols."""
    _own_pages: dict[int, lnav.Bits] = field(default_factory=dict, init=False)
    _latest: dict[int, tuple[tuple[int, int, float], NDArray[np.int8]]] = field(default_factory=dict, init=False)
    """The last symbols made for each PRN, kept because every receiver asks for the same ones."""

    def symbols(self, prn: int, first: int, count: int, clock_shift_s: float = 0.0) -> NDArray[np.int8]:
        """Return +1 or -1 for each symbol from `first`, counted from the start of the scenario's GPS week."""
        if self.kind == "constant":
            return np.ones(count, np.int8)
        first += self.shift_bits * (20 // symbol_ms(prn))
        if self.kind in ("lnav", "lnav_differing", "recorded") and system_of(prn) != "sbas":
            asked, latest = (first, count, clock_shift_s), self._latest.get(prn)
            if latest is None or latest[0] != asked:
                latest = self._latest[prn] = asked, 1 - 2 * self._frames(prn, *asked).astype(np.int8)
            return latest[1]
        # SBAS symbols come from a convolutional code, and are as good as random.
        shared = self.kind == "identical" and system_of(prn) != "sbas"
        drawn = normals(self.seed, ("bits", 0 if shared else prn), first, count)[0]
        if prn in self.providers:
            drawn = self._share(prn, drawn, first)
        return np.where(drawn < 0, -1, 1).astype(np.int8)

    def _share(self, prn: int, own: FloatArray, first: int) -> FloatArray:
        """Mix a satellite's own normal numbers with its provider's, so that their signs agree as often as stated."""
        provider, fraction = self.providers[prn]
        # The signs of two normal numbers with correlation c have the mean product 2 asin(c) / pi.
        correlation = math.sin(math.pi * fraction / 2)
        common = normals(self.seed, ("provider", provider), first, len(own))[0]
        return math.sqrt(correlation) * common + math.sqrt(1 - correlation) * own

    @cached_property
    def _gps_pages(self) -> lnav.Bits:
        return lnav.fill_reserved(self.uploads.pages, generator(self.seed, "pages"))

    @cached_property
    def _gps_telemetry(self) -> tuple[int, int]:
        return _draw_telemetry(generator(self.seed, "telemetry"))

    def _upload_pages(self, prn: int) -> lnav.Bits:
        """Return the pages of an upload of this satellite's own, with the almanac of one of two days."""
        if prn not in self._own_pages:
            uploads, sky, own = self.uploads, self.uploads.constellation, generator(self.seed, "upload", prn)
            later_s = int(own.integers(_ALMANAC_DAYS)) * _ALMANAC_STEP_S
            later_s *= 1 if uploads.toa_s < WEEK_S / 2 else -1  # so that the almanac's week stays the same
            drift, shared = generator(self.seed, "almanac drift"), generator(self.seed, "pages")
            almanac = {each: lnav.vary_almanac(k, later_s, drift, own) for each, k in uploads.almanac.items()}
            pages = lnav.almanac_bodies(almanac, sky.unhealthy, sky.start.week, uploads.toa_s + later_s)
            self._own_pages[prn] = lnav.fill_reserved(pages, shared, own)
        return self._own_pages[prn]

    def _frames(self, prn: int, first: int, count: int, clock_shift_s: float) -> lnav.Bits:
        """Return `count` LNAV bits from bit `first`, with `clock_shift_s` added to a simulated clock offset."""
        subframe = np.arange(first // lnav.SUBFRAME_BITS, (first + count) // lnav.SUBFRAME_BITS + 1)
        source = self._simulate_source(prn, subframe, clock_shift_s)
        if self.kind == "recorded" and self.recorded and system_of(prn) == "gps":
            week = self.uploads.constellation.start.week
            recorded, is_own = self.recorded.source_bits(prn, subframe + week * lnav.SUBFRAMES_PER_WEEK)
            source = np.where(is_own[:, np.newaxis] | lnav.COMMON[subframe % 5], recorded, source)
        skipped = first % lnav.SUBFRAME_BITS
        return lnav.add_parity(source).ravel()[skipped : skipped + count]

    def _simulate_source(self, prn: int, subframe: NDArray[np.int64], clock_shift_s: float) -> lnav.Bits:
        """Return the 240 source bits of each of these subframes, which follow one another."""
        constellation = self.uploads.constellation
        number, page = subframe % 5, subframe % lnav.SUBFRAMES_PER_WEEK // 5 % lnav.PAGES
        if system_of(prn) == "gps":
            pages = self._upload_pages(prn) if self.kind == "lnav_differing" else self._gps_pages
            telemetry, reserved = self._gps_telemetry
        else:  # QZSS has pages and reserved bits of its own
            rng = generator(self.seed, "telemetry", prn)
            pages = rng.integers(2, size=(2, lnav.PAGES, lnav.BODY_BITS), dtype=np.uint8)
            telemetry, reserved = _draw_telemetry(rng)
        period, owns = subframe * 6 // _EPHEMERIS_S, []
        for each in range(period[0], period[-1] + 1):
            rng = generator(self.seed, "ephemeris", prn, each)
            elements = self.uploads.ephemeris(prn, each, None if self.true_elements else rng)
            own = lnav.ephemeris_bodies(
                elements._replace(af0=elements.af0 + clock_shift_s),
                constellation.start.week + int(each * _EPHEMERIS_S // WEEK_S),
                prn not in constellation.unhealthy,
                reserved,
                rng,
            )
            owns.append(own)
        bodies = np.concatenate([*pages, *owns])
        row = np.where(number < 3, 2 * lnav.PAGES + 3 * (period - period[0]) + number, (number - 3) * lnav.PAGES + page)
        return lnav.add_heading(subframe, bodies[row], telemetry)
