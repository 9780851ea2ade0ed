"""Antenna gain against elevation: the default, and a user's table."""

from __future__ import annotations

import csv
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from orbits.constants import FloatArray
from orbits.files.text import read_text

LIMIT_BYTES = 2**20

# Illustrative. With the range loss, it follows the median C/N0 of the IGS stations ESBC00DNK (2020-06-25) and
# NYA100NOR (2024-05-03), so it includes the pattern of the satellites' antennas.
GEODETIC_GAIN_DB = {
    0.0: -15.7,
    7.5: -12.2,
    17.5: -9.1,
    27.5: -6.1,
    37.5: -3.2,
    47.5: -1.6,
    57.5: -0.3,
    72.5: 0.3,
    90.0: 0.7,
}


def antenna_gain_db(elevation_deg: ArrayLike, pattern: Mapping[float, float] | None = None) -> FloatArray:
    """Return the receiving antenna's gain in dB, as the simulator's power model takes it.

    Args:
        elevation_deg: Elevation above the horizon, of any shape.
        pattern: Gain in dB by elevation in degrees. It is linear in dB between the entries, and constant beyond them.
            The default is an illustrative geodetic antenna, not a GBAS one, and includes the satellite's own pattern.

    Returns:
        The gain, in the shape of `elevation_deg`.

    >>> antenna_gain_db([7.5, 90])
    array([-12.2,   0.7])
    >>> antenna_gain_db(30, {0: -9, 90: 0}).round(1)
    np.float64(-6.0)
    """
    table = check_pattern(GEODETIC_GAIN_DB if pattern is None else pattern)
    return np.interp(np.asarray(elevation_deg, float), list(table), list(table.values()))


def check_pattern(gain_db: Mapping[float, float]) -> dict[float, float]:
    """Return the table in order of elevation, or raise ValueError if it cannot be an antenna's gain."""
    if len(gain_db) < 2:
        raise ValueError("an antenna table needs the gain at two elevations or more")
    for elevation_deg, gain in gain_db.items():
        _check_row(elevation_deg, gain)
    return dict(sorted(gain_db.items()))


def _check_row(elevation_deg: float, gain_db: float) -> None:
    if not -90 <= elevation_deg <= 90:
        raise ValueError(f"the elevation {elevation_deg:g} is outside -90 to 90 degrees")
    if not -100 <= gain_db <= 20:
        raise ValueError(f"the gain {gain_db:g} is outside -100 to 20 dB: it is the antenna's, and not a C/N0")


def read_pattern(path: str) -> dict[float, float]:
    """Read a CSV of elevation in degrees and gain in dB. A heading row may name the columns, in any order."""
    lines = [(number, line.strip()) for number, line in enumerate(read_text(path, LIMIT_BYTES).split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip(',;\t "') and not line.lower().startswith(("#", "sep="))]
    delimiter = next((mark for mark in ";\t," if lines and mark in lines[-1][1]), " ")
    gain_db: dict[float, float] = {}
    columns, named = (0, 1), 2
    for number, line in lines:
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
            values = [_parse_number(cell) for cell in cells]
            if not gain_db and all(value is None for value in values):  # a title, the headings or their units
                columns, named = _find_columns(cells) or columns, max(named, len(cells))
                continue
            elevation_deg, gain = (values[column] if column < len(cells) else None for column in columns)
            # More values than headings are what an unquoted decimal comma leaves.
            if elevation_deg is None or gain is None or len([cell for cell in cells if cell]) > named:
                raise ValueError(f"expected an elevation in degrees and a gain in dB, found {line[:60]!r}")
            _check_row(elevation_deg, gain)
            if gain_db.setdefault(elevation_deg, gain) != gain:
                raise ValueError(f"the elevation {elevation_deg:g} is given twice, with different gains")
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}:{number}: {error}") from None
    try:
        return check_pattern(gain_db)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _find_columns(headings: list[str]) -> tuple[int, int] | None:
    """Return the columns of elevation and gain, or None if these headings do not name both."""

    def find(*words: str) -> int | None:
        return next((i for i, heading in enumerate(headings) if any(word in heading.lower() for word in words)), None)

    elevation, gain = find("elev"), find("gain", "db")
    if elevation is None and find("zenith", "theta", "boresight") is not None:
        raise ValueError("the angle must be the elevation above the horizon, not the angle from the zenith")
    return None if elevation is None or gain in (None, elevation) else (elevation, gain or 0)


def _parse_number(cell: str) -> float | None:
    try:
        return float(cell.strip().strip('"').rstrip("\N{DEGREE SIGN}").replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        return None
