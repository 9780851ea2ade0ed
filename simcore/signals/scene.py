"""The signals that reach each receiver: their delay, phase, power and data at any time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import orbits
from orbits.constants import FloatArray
from simcore.scenario.signals import IonosphericGradient, Klobuchar, SignalSettings
from simcore.signals import atmosphere
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.navigation import NavData
from simcore.signals.power import Power

_KNOT_S = 10.0
"""Cubics between knots this far apart follow a range to a micrometre."""
_PAGE_CELLS, _PAGE_LEAD = 6, 3
"""The cubics are fitted so many at a time, so that requests for about the same span of time share them. Spans tend to
begin at whole minutes, and are led in, so a page begins some cells earlier."""
_DOPPLER_RATE, _IONOSPHERE, _TROPOSPHERE, _LEVELS = 2, slice(3, 5), slice(5, 7), slice(7, 10)
"""The rows of the geometry, after the pseudorange and its rate."""


class Levels(NamedTuple):
    """The last three fields of `Paths`."""

    elevation_deg: FloatArray
    cn0_dbhz: FloatArray
    arriving_dbhz: FloatArray


@dataclass(frozen=True, eq=False)
class Paths:
    """Arrays on (prn, time), at the true time of reception. The receiver's own errors are not in them.

    Those that are shared with other calls are read-only.
    """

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

    def levels(self, receiver: str, time_s: ArrayLike) -> Levels:
        """Return how high and how strong each of `prns` is at a receiver, at each of `time_s`."""
        return self._find_geometry(receiver, np.atleast_1d(np.asarray(time_s, float)))[1]

    def paths(self, receiver: str, time_s: ArrayLike) -> Paths:
        """Return what reaches a receiver at each of `time_s`, from each of `prns`."""
        times = np.atleast_1d(np.asarray(time_s, float))
        rows, levels = self._find_geometry(receiver, times)
        ionosphere, troposphere = rows[_IONOSPHERE], rows[_TROPOSPHERE]  # each is a delay and its rate
        range_m, carrier = rows[0].copy(), rows[:2].copy()
        front = self.signals.ionospheric_gradient
        if self.signals.ionosphere or front:
            ionosphere = self.atmosphere_scale[0] * ionosphere
            if front and front.prn in self.prns:
                ionosphere[:, self.prns.index(front.prn)] += self._compute_front(front, receiver, times)
            carrier -= ionosphere
        if self.signals.troposphere:
            troposphere = self.atmosphere_scale[1] * troposphere
            carrier += troposphere
        carrier *= -1 / WAVELENGTH_M
        for row, prn in enumerate(self.prns):
            shift_m = orbits.SPEED_OF_LIGHT_M_S * self.delay_shift_s.get(prn, 0.0)
            if (turn := self.phase_shift_cycles.get((receiver, prn), 0.0)) or shift_m:
                range_m[row] += shift_m
                carrier[0, row] += turn - shift_m / WAVELENGTH_M
        return Paths(range_m, ionosphere[0], troposphere[0], carrier[0], carrier[1], rows[_DOPPLER_RATE], *levels)

    def _compute_front(self, front: IonosphericGradient, receiver: str, time_s: FloatArray) -> FloatArray:
        """Return the delay of a front at a receiver, and its rate."""
        local_m, local_m_s = (self.site.axes @ each for each in self.receivers[receiver].state(time_s))
        east_m, north_m, _ = local_m - (self.site.axes @ self.site.position_m)[:, np.newaxis]
        return np.array(atmosphere.front_m(front, east_m, north_m, time_s, (local_m_s[0, 0], local_m_s[1, 0])))

    def _find_geometry(self, receiver: str, time_s: FloatArray) -> tuple[FloatArray, Levels]:
        """Return the rows of `_interpolate`, and the levels, which are all that the trials of an event have alike."""
        key = "geometry", self.power, self.mask_deg, self.power_over, time_s.tobytes()
        rows = self._remember(receiver, key, lambda: self._interpolate(receiver, time_s))
        return rows, Levels(*rows[_LEVELS])

    def _remember(self, receiver: str, key: tuple[object, ...], compute: Callable[[], FloatArray]) -> FloatArray:
        """Return a receiver's geometry as it was kept, or compute and keep it. All is dropped when it passes 32 MB."""
        key += (
            self.constellation,
            self.signals.ionosphere,
            self.signals.troposphere,
            self.receivers[receiver],
            self.prns,
        )
        value = self._remembered.get(key)
        if value is None:
            value = compute()
            value.flags.writeable = False
            if sum(kept.nbytes for kept in list(self._remembered.values())) + value.nbytes > 32e6:
                self._remembered.clear()
            self._remembered[key] = value
        return value

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_remembered": {}}

    def _interpolate(self, receiver: str, time_s: FloatArray) -> FloatArray:
        """Interpolate the geometry between knots, on (row, prn, time)."""
        whole = np.floor(time_s / _KNOT_S)
        page = np.floor((whole + _PAGE_LEAD) / _PAGE_CELLS)
        pages = np.unique(page)
        cubics = self._remember(receiver, ("cubics", pages.tobytes()), lambda: self._fit_cubics(receiver, pages))
        cell = (whole + _PAGE_LEAD + (np.searchsorted(pages, page) - page) * _PAGE_CELLS).astype(np.intp)
        pseudorange, elevation, distance, ionosphere, troposphere = cubics
        rows, x = np.zeros((_LEVELS.stop, len(self.prns), len(time_s))), time_s / _KNOT_S - whole
        _evaluate_cubics(pseudorange, cell, x, rows[:3])
        rows[_DOPPLER_RATE] /= -WAVELENGTH_M
        if self.signals.ionosphere:
            _evaluate_cubics(ionosphere, cell, x, rows[_IONOSPHERE])
        if self.signals.troposphere:
            _evaluate_cubics(troposphere, cell, x, rows[_TROPOSPHERE])
        elevation_deg, range_m, _ = levels = rows[_LEVELS]
        _evaluate_cubics(elevation, cell, x, levels[:1])
        _evaluate_cubics(distance, cell, x, levels[1:2])
        cn0_dbhz = self.power.cn0_dbhz(np.array(self.prns)[:, np.newaxis], time_s, elevation_deg, range_m)
        if self.power_over:
            upper, lower = (self.prns.index(prn) for prn in self.power_over[:2])
            cn0_dbhz[upper] = cn0_dbhz[lower] + self.power_over[2]
        levels[1] = np.where(elevation_deg >= self.mask_deg, cn0_dbhz, np.nan)
        levels[2] = np.where(elevation_deg >= min(self.mask_deg, 0.0), cn0_dbhz, np.nan)
        return rows

    def _fit_cubics(self, receiver: str, pages: FloatArray) -> FloatArray:
        """Return Hermite's cubic in each cell of these pages, on (quantity, power, prn, cell).

        The quantities are the pseudorange, the elevation, the range, the ionosphere and the troposphere.
        """
        cells = (_PAGE_CELLS * pages[:, np.newaxis] + np.arange(_PAGE_CELLS) - _PAGE_LEAD).ravel()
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
    """Fill the rows of `out` with the value, and then each derivative by time, the fraction `x` into each `cell`."""
    a, b, c, d = terms.take(cell, axis=-1)
    d *= x
    c += d
    np.add(a, x * (b + x * c), out=out[0])
    if len(out) > 1:
        np.multiply(b + x * (2 * c + d), 1 / _KNOT_S, out=out[1])
    if len(out) > 2:
        np.multiply(c + 2 * d, 2 / _KNOT_S**2, out=out[2])
