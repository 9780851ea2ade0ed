"""Received power, from elevation, range, the antenna and each satellite's settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from orbits.constants import FloatArray
from simcore.errors import SettingError
from simcore.scenario.signals import FlexPower, SignalSettings
from simcore.signals.antenna import antenna_gain_db, check_pattern, warn_of_shape
from simcore.signals.antenna_file import read_pattern
from simcore.signals.codes import system_of

# The range at which a satellite has `zenith_cn0_dbhz`. All three systems promise about the same power on the ground.
_ZENITH_RANGE_M = {"gps": 20_200e3, "sbas": 35_786e3, "qzss": 35_786e3}
_RANGE_BY_PRN_M = np.array([_ZENITH_RANGE_M[system_of(prn)] for prn in range(211)])


@dataclass(frozen=True, eq=False)
class Power:
    """The C/N0 of every satellite. The fields follow the scenario's `signals` keys."""

    zenith_cn0_dbhz: float
    pattern: Mapping[float, float] | None
    """The antenna's gain in dB by elevation, or None for the default antenna."""
    fixed_dbhz: Mapping[int, float]
    offset_db: Mapping[int, float]
    flex: tuple[FlexPower, ...]
    note: str
    """The model in a sentence."""
    warnings: tuple[str, ...] = ()

    @property
    def named_prns(self) -> set[int]:
        return {*self.fixed_dbhz, *self.offset_db, *(prn for rise in self.flex for prn in rise.prns)}

    def cn0_dbhz(self, prn: ArrayLike, time_s: ArrayLike, elevation_deg: ArrayLike, range_m: ArrayLike) -> FloatArray:
        """Return the C/N0, broadcast over the arguments. Offsets and flex power add to a fixed value too."""
        prns, times = np.asarray(prn, int), np.asarray(time_s, float)
        gain_db = antenna_gain_db(elevation_deg, self.pattern)
        cn0 = self.zenith_cn0_dbhz + gain_db + 20 * np.log10(_RANGE_BY_PRN_M[prns] / np.asarray(range_m, float))
        fixed = _by_prn(self.fixed_dbhz, np.nan)[prns]
        cn0 = np.where(np.isnan(fixed), cn0, fixed) + _by_prn(self.offset_db, 0.0)[prns] + np.zeros_like(times)
        for rise in self.flex:
            from_s, to_s = -np.inf if rise.from_s is None else rise.from_s, np.inf if rise.to_s is None else rise.to_s
            if (during := (from_s <= times) & (times < to_s)).any():
                cn0 = cn0 + _by_prn(dict.fromkeys(rise.prns, rise.gain_db), 0.0)[prns] * during
        return cn0


def _by_prn(values: Mapping[int, float], default: float) -> FloatArray:
    table = np.full(len(_RANGE_BY_PRN_M), default)
    table[list(values)] = list(values.values())
    return table


def build_power_model(signals: SignalSettings) -> Power:
    """Build the scenario's power model, reading its antenna table if that is a file."""
    columns, warnings = "", []
    try:
        if signals.antenna is None:
            pattern, source = None, "an illustrative geodetic antenna, not a GBAS one"
        elif isinstance(signals.antenna, Mapping):
            pattern, source = check_pattern(signals.antenna), "the scenario's antenna table"
        else:
            read = read_pattern(signals.antenna, signals.antenna_columns, signals.antenna_azimuth_deg)
            pattern, source = read.gain_db, f"the antenna table {read.name}"
            columns, warnings = f" {read.note}", list(read.warnings)
    except ValueError as error:
        raise SettingError(("signals", "antenna"), str(error)) from None
    note = f"C/N0 follows range and elevation through {source}, from {signals.zenith_cn0_dbhz:g} dB-Hz at 0 dB of gain."
    note += columns
    warnings += warn_of_shape(pattern) if pattern else []
    if signals.cn0_dbhz:
        note += " It is fixed for " + ", ".join(f"PRN {p} at {v:g} dB-Hz" for p, v in signals.cn0_dbhz.items()) + "."
    return Power(
        signals.zenith_cn0_dbhz,
        pattern,
        signals.cn0_dbhz,
        signals.power_offset_db,
        signals.flex_power,
        note,
        tuple(warnings),
    )
