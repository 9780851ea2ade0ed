"""Satellites by PRN, with what is known of their source."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from orbits.constants import PRN_RANGES, FloatArray, is_ca_prn
from orbits.errors import OrbitError
from orbits.kepler import Kepler, KeplerPieces
from orbits.orbit import CLOCK, CLOCK_RATE, POSITION, VELOCITY, Orbit
from orbits.time import GpsTime

Klobuchar = tuple[tuple[float, ...], tuple[float, ...]]


def prn_text(prns: Iterable[int]) -> str:
    return "PRN " + ", ".join(map(str, sorted(prns)))


@dataclass(frozen=True, eq=False)
class Constellation:
    """What `load` returns. Every `time_s` counts GPS seconds from `start`. It holds no paths, and pickles."""

    start: GpsTime
    _orbits: Mapping[int, Orbit] = field(repr=False)
    unhealthy: frozenset[int] = frozenset()
    klobuchar: Klobuchar | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def prns(self) -> tuple[int, ...]:
        return tuple(sorted(self._orbits))

    def _orbit(self, prn: int) -> Orbit:
        if prn not in self._orbits:
            held = prn_text(self.prns) if self.prns else "no satellite"
            raise OrbitError(f"PRN {prn} is not in the constellation, which has {held}")
        return self._orbits[prn]

    def state(self, prn: int, time_s: ArrayLike) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Earth-fixed position (m) and velocity (m/s), each (n, 3), and the L1 C/A clock offset (s) and its rate.

        All are NaN at times for which the satellite has no valid orbit.
        """
        times = np.atleast_1d(np.asarray(time_s, dtype=float))
        orbit, flat = self._orbit(prn), times.ravel()
        state = np.where(orbit.covers(flat), orbit.state(flat), np.nan).T.reshape(*times.shape, 8)
        return state[..., POSITION], state[..., VELOCITY], state[..., CLOCK], state[..., CLOCK_RATE]

    def ephemeris(self, prn: int, time_s: float) -> Kepler | None:
        """The broadcast ephemeris in use at a time, if the source has one. An almanac has no harmonic terms."""
        orbit = self._orbit(prn)
        if not isinstance(orbit.pieces, KeplerPieces):
            return None
        elements = orbit.pieces.elements(int(np.searchsorted(orbit.handover_s, time_s)))
        return elements if elements.crc else None

    def satellite(self, prn: int) -> Any:
        """A Skyfield vector function, so that `(satellite - site.skyfield()).at(t)` works."""
        from orbits.vector import Satellite

        return Satellite(prn, self.start, self.select([prn]).state)

    def select(self, prns: Iterable[int]) -> Constellation:
        orbits = {int(prn): self._orbit(prn) for prn in prns}
        return replace(self, _orbits=orbits, unhealthy=self.unhealthy.intersection(orbits))

    def joined(self, other: Constellation) -> Constellation:
        """This constellation with the satellites of another, which was loaded with the same start."""
        if other.start != self.start:
            raise OrbitError(f"constellations with different starts cannot be joined: {self.start} and {other.start}")
        if clash := set(self.prns) & set(other.prns):
            raise OrbitError(f"both constellations have {prn_text(clash)}: select from one, or renumber it")
        return Constellation(
            self.start,
            {**self._orbits, **other._orbits},
            self.unhealthy | other.unhealthy,
            self.klobuchar or other.klobuchar,
            tuple(dict.fromkeys(self.notes + other.notes)),
            tuple(dict.fromkeys(self.warnings + other.warnings)),
        )

    def renumbered(self, new_prns: Mapping[int, int]) -> Constellation:
        """The same satellites, with the PRNs that are keys of `new_prns` changed to their values."""
        orbits = {prn: orbit for prn, orbit in self._orbits.items() if prn not in new_prns}
        for old, new in new_prns.items():
            if not is_ca_prn(new):
                raise OrbitError(f"PRN {old} cannot become {new}: an L1 C/A PRN is {PRN_RANGES}")
            if new in orbits:
                raise OrbitError(f"PRN {old} cannot become {new}: another satellite has that PRN")
            orbits[int(new)] = self._orbit(old)
        return replace(self, _orbits=orbits, unhealthy=frozenset(new_prns.get(prn, prn) for prn in self.unhealthy))
