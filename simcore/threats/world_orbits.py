"""The orbits, tabulated once for every site, and the sites in the form that the scan takes."""

from __future__ import annotations

import numpy as np

import orbits
from orbits.constants import EARTH_GM_M3_S2, EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S, FloatArray
from simcore.envelope.constants import BIN_S
from simcore.threats.tracks import NODE_S

STEP_S = NODE_S
"""The orbits are sampled at the envelope's own nodes, so that the map reads the powers when a catalogue does."""
STEP_BINS = round(STEP_S / BIN_S)
CHUNK = 8
"""So many steps between nodes are looked at together, before any of them is alone."""
CLOCK_ROW = 10


def propagate(constellation: orbits.Constellation, time_s: FloatArray) -> FloatArray:
    """Return the table of orbits on (satellite, row, sample).

    The rows are position, velocity, the vector and the number that add light time and the clock to the range rate, and
    the clock's offset. Light time shortens the range by the line of sight times the inertial velocity, over c.
    """
    spin, table = np.array([0, 0, EARTH_RATE_RAD_S]), np.empty((len(constellation.prns), CLOCK_ROW + 1, len(time_s)))
    for rows, prn in zip(table, constellation.prns, strict=True):
        position_m, velocity_m_s, rows[CLOCK_ROW], clock_rate = constellation.state(prn, time_s)
        inertial_m_s = velocity_m_s + np.cross(spin, position_m)
        gravity = -EARTH_GM_M3_S2 * position_m / np.linalg.norm(position_m, axis=1, keepdims=True) ** 3
        rows[:9] = np.hstack(
            [position_m, velocity_m_s, (np.cross(spin, inertial_m_s) - gravity) / SPEED_OF_LIGHT_M_S]
        ).T
        rows[9] = -(velocity_m_s * inertial_m_s).sum(axis=1) / SPEED_OF_LIGHT_M_S - SPEED_OF_LIGHT_M_S * clock_rate
    return table


def site_row(site: orbits.Site) -> FloatArray:
    """Return a site as the scan takes it: its Earth-fixed position, and then its up vector."""
    return np.concatenate([site.position_m, site.axes[2]])


def site_rows(lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """Return the rows of these sites on the ellipsoid."""
    return np.array([site_row(site) for site in map(orbits.Site, lat_deg.tolist(), lon_deg.tolist())]).reshape(-1, 6)
