import numpy as np
import pytest

import orbits
from simcore.recordings.ephemerides import fit_ephemeris


@pytest.mark.parametrize("prn", [5, 12, 20])
def test_an_hours_fit_follows_igs_final_orbits_and_clocks_within_30_cm(data, prn):
    final = orbits.load(data / "orbits" / "igs15904.sp3", orbits.GpsTime(1590, 380_000), (-60, 3660))
    elements, error_m = fit_ephemeris(final, prn, 0.0, np.linspace(-60, 3660, 49))
    assert error_m < 0.3
    # IS-GPS-200 gives these 16 bits of 2^-5 m.
    assert max(abs(elements.crc), abs(elements.crs)) < 1024
