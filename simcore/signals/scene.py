"""The signals that reach each receiver: their delay, phase, power and data at any time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

import orbits
from orbits.constants import FloatArray
from simcore.scenario.signals import Klobuchar, SignalSettings
from simcore.signals import atmosphere
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.navigation import NavData
from simcore.signals.power import Power

_KNOT_S = 10.0
"""Cubics between knots this far apart follow a range to a micrometre."""
_PAGE_CELLS = 6
"""The cubics are fitted so many at a time, so that requests for about the same span of time share them."""


@dataclass(frozen=True, eq=False)
class Paths:
    """Arrays on (prn, time), at the true time of reception. The receiver's own errors are not in them."""

    range_m: FloatArray
    """Geometric range less the satellite's clock: what a receiver predicts."""
    ionosphere_m: FloatArray
    troposphere_m: FloatArray
    carrier_cycles: FloatArray
    """Phase of the received carrier after mixing down from L1. It grows at `doppler_hz`."""
    doppler_hz: FloatArray
    doppler_rate_hz_s: FloatArray
    elevation_deg: FloatArray
    cn0_dbhz: FloatArray
    """The C/N0 of a signal that can be tracked: NaN while the satellite is under the mask, or has no orbit."""
    arriving_dbhz: FloatArray
    """The C/N0 of a signal that interferes: the same, but NaN only under the horizon or with no orbit."""

    @property
    def code_delay_s(self) -> FloatArray:
        """The code and data received at GPS time t left the satellite when its clock read t less this."""
        return (self.range_m + self.troposphere_m + self.ionosphere_m) / orbits.SPEED_OF_LIGHT_M_S


@dataclass(frozen=True, eq=False)
class Scene:
    """The satellites, the receivers and all that lies between them: the input of the measurement model."""

    constellation: orbits.Constellation
    prns: tuple[int, ...]
    """The signals that are present."""
    tracked: tuple[int, ...]
    site: orbits.Site
    receivers: Mapping[str, orbits.Site]
    mask_deg: float
    signals: SignalSettings
    power: Power
    nav_data: NavData
    seed: int
    """Seeds the thermal noise."""
    multipath_seed: int
    """Seeds multipath and the receivers' clocks."""
    atmosphere_scale: tuple[float, float] = (1.0, 1.0)
    """Multiplies the ionosphere's delay, and the troposphere's."""
    delay_shift_s: Mapping[int, float] = field(default_factory=dict)
    """Added to a satellite's delay, as by a change of its clock."""
    phase_shift_cycles: Mapping[tuple[str, int], float] = field(default_factory=dict)
    """Added to the carrier of a satellite at a receiver."""
    power_over: tuple[int, int, float] | None = None
    """Holds the first PRN this many dB above the second."""
    _remembered: dict[tuple[object, ...], FloatArray] = field(default_factory=dict, repr=False)
    """Recent geometry. Copies made by `replace` share it, which spares each trial of a campaign the orbits."""

    def bits(self, prn: int, first: int, count: int) -> NDArray[np.int8]:
        """Return data symbols of +1 or -1, counted from the start of the scenario's GPS week. SBAS has 500 a second."""
        return self.nav_data.symbols(prn, first, count, -self.delay_shift_s.get(prn, 0.0))

    def paths(self, receiver: str, time_s: ArrayLike) -> Paths:
        """Return what reaches a receiver at each of `time_s`, from each of `prns`."""
        times = np.atleast_1d(np.asarray(time_s, float))
        bare_m, rate_m_s, acceleration, elevation_deg, cn0_dbhz, *delays = self._remember(
            "geometry", receiver, times, lambda: self._interpolate(receiver, times)
        )
        ionosphere_m, ionosphere_m_s = (self.atmosphere_scale[0] * row for row in delays[:2])
        troposphere_m, troposphere_m_s = (self.atmosphere_scale[1] * row for row in delays[2:])
        front = self.signals.ionospheric_gradient
        if front and front.prn in self.prns:
            local_m, local_m_s = (self.site.axes @ each for each in self.receivers[receiver].state(times))
            east_m, north_m, _ = local_m - (self.site.axes @ self.site.position_m)[:, np.newaxis]
            added_m, added_m_s = atmosphere.front_m(front, east_m, north_m, times, (local_m_s[0, 0], local_m_s[1, 0]))
            ionosphere_m[self.prns.index(front.prn)] += added_m
            ionosphere_m_s[self.prns.index(front.prn)] += added_m_s
        if self.power_over:
            upper, lower = (self.prns.index(prn) for prn in self.power_over[:2])
            cn0_dbhz = cn0_dbhz.copy()
            cn0_dbhz[upper] = cn0_dbhz[lower] + self.power_over[2]
        shift_s = np.array([[self.delay_shift_s.get(prn, 0.0)] for prn in self.prns])
        turn = np.array([[self.phase_shift_cycles.get((receiver, prn), 0.0)] for prn in self.prns])
        range_m = bare_m + orbits.SPEED_OF_LIGHT_M_S * shift_s
        return Paths(
            range_m=range_m,
            ionosphere_m=ionosphere_m,
            troposphere_m=troposphere_m,
            carrier_cycles=turn - (range_m + troposphere_m - ionosphere_m) / WAVELENGTH_M,
            doppler_hz=-(rate_m_s + troposphere_m_s - ionosphere_m_s) / WAVELENGTH_M,
            doppler_rate_hz_s=-acceleration / WAVELENGTH_M,
            elevation_deg=elevation_deg,
            cn0_dbhz=np.where(elevation_deg >= self.mask_deg, cn0_dbhz, np.nan),
            arriving_dbhz=np.where(elevation_deg >= min(self.mask_deg, 0.0), cn0_dbhz, np.nan),
        )

    def _remember(self, name: str, receiver: str, when: FloatArray, compute: Callable[[], FloatArray]) -> FloatArray:
        """Return a receiver's geometry as it was kept, or compute and keep it. All is dropped when it passes 32 MB."""
        sources = self.constellation, self.power, self.signals.ionosphere, self.signals.troposphere
        key = (name, *sources, self.receivers[receiver], self.prns, when.tobytes())
        value = self._remembered.get(key)
        if value is None:
            value = compute()
            if sum(kept.nbytes for kept in list(self._remembered.values())) + value.nbytes > 32e6:
                self._remembered.clear()
            self._remembered[key] = value
        return value

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_remembered": {}}

    def _interpolate(self, receiver: str, time_s: FloatArray) -> FloatArray:
        """Interpolate the geometry between knots, on (quantity, prn, time).

        The quantities are range and its two derivatives, elevation, C/N0, then each of the ionosphere and the
        troposphere with its rate.
        """
        page, into = np.divmod(np.floor(time_s / _KNOT_S), _PAGE_CELLS)
        pages, place = np.unique(page, return_inverse=True)
        cubics = self._remember("cubics", receiver, pages, lambda: self._fit_cubics(receiver, pages))
        cell, x = place * _PAGE_CELLS + into.astype(np.intp), time_s / _KNOT_S - (page * _PAGE_CELLS + into)
        rows = np.zeros((9, len(self.prns), len(time_s)))
        pseudorange, elevation, distance, ionosphere, troposphere = cubics
        _evaluate_cubics(pseudorange, cell, x, rows[:3])
        _evaluate_cubics(elevation, cell, x, rows[3:4])
        _evaluate_cubics(distance, cell, x, rows[4:5])
        rows[4] = self.power.cn0_dbhz(np.array(self.prns)[:, np.newaxis], time_s, rows[3], rows[4])
        if self.signals.ionosphere:
            _evaluate_cubics(ionosphere, cell, x, rows[5:7])
        if self.signals.troposphere:
            _evaluate_cubics(troposphere, cell, x, rows[7:])
        return rows

    def _fit_cubics(self, receiver: str, pages: FloatArray) -> FloatArray:
        """Return Hermite's cubic in each cell of these pages, on (quantity, power, prn, cell).

        The quantities are the pseudorange, the elevation, the range, the ionosphere and the troposphere.
        """
        cells = (_PAGE_CELLS * pages[:, np.newaxis] + np.arange(_PAGE_CELLS)).ravel()
        knots, site = np.union1d(cells, cells + 1), self.receivers[receiver]
        # Half a second either side of each knot gives the rates of what has no derivative of its own.
        around_s = (knots[:, np.newaxis] * _KNOT_S + [-0.5, 0.0, 0.5]).ravel()
        view, moved = orbits.observe(self.constellation, site, around_s, self.prns), site.displacement(around_s)
        values = np.zeros((5, *view.range_m.shape))
        values[:3] = view.pseudorange_m, view.elevation_deg, view.range_m
        if self.signals.ionosphere:
            tow_s = self.constellation.start.tow_s + around_s
            values[3] = atmosphere.klobuchar_m(self.klobuchar, site, tow_s, view.elevation_deg, view.azimuth_deg, moved)
        if self.signals.troposphere:
            values[4] = atmosphere.troposphere_m(site, view.elevation_deg, moved)
        rates = values[..., 2::3] - values[..., ::3]
        rates[0] = -WAVELENGTH_M * view.doppler_hz[:, 1::3]
        left, values = np.searchsorted(knots, cells), values[..., 1::3]
        start, first, last = values[..., left], rates[..., left] * _KNOT_S, rates[..., left + 1] * _KNOT_S
        rise = values[..., left + 1] - start
        return np.stack([start, first, 3 * rise - 2 * first - last, first + last - 2 * rise], axis=1)

    @property
    def klobuchar(self) -> atmosphere.Coefficients:
        """The scenario's ionospheric coefficients, or else the orbit file's, or else typical ones."""
        given = self.signals.ionosphere
        if isinstance(given, Klobuchar):
            return given.alpha, given.beta
        return self.constellation.klobuchar or atmosphere.TYPICAL_KLOBUCHAR


def _evaluate_cubics(terms: FloatArray, cell: NDArray[np.intp], x: FloatArray, out: FloatArray) -> None:
    """Add to each row of `out` the next derivative by time, from the value on, the fraction `x` into each `cell`."""
    for total in out:
        for power in reversed(range(len(terms))):
            total += terms[power].take(cell, axis=1)
            if power:
                total *= x
        terms = terms[1:] * (np.arange(1, len(terms)) / _KNOT_S)[:, np.newaxis, np.newaxis]
