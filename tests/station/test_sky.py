import numpy as np
import pytest

from simcore.errors import InputError
from simcore.jobs import run_in_process
from simcore.scenario import parse_scenario
from simcore.station.sky import load_sky


def scenario(start, **constellation):
    site = {"lat_deg": 35.13, "lon_deg": 136.98}
    return {"constellation": constellation, "start": start, "duration_s": 300, "site": site, "studies": {"event": {}}}


def sky(*arguments, **constellation):
    return load_sky(parse_scenario(scenario(*arguments, **constellation)))


def test_unhealthy_satellites_are_ghosts_unless_asked_otherwise(data):
    source = str(data / "orbits" / "yuma_week862.txt")
    assert sky("2016-03-02T00:00:00Z", source=source, ghosts=[5]).ghosts == {5, 13, 32}
    assert not sky("2016-03-02T00:00:00Z", source=source, unhealthy="tracked").ghosts
    assert not {13, 32} & set(sky("2016-03-02T00:00:00Z", source=source, unhealthy="silent").constellation.prns)


def test_a_second_file_adds_ghosts_under_their_own_codes_or_others(data):
    qzss = str(data / "orbits" / "qzss_q2019034.alm")
    added = sky("2019-02-06T00:00:00Z", source="do229", ghost_source=qzss)
    assert (len(added.ghosts), min(added.ghosts), added.tracked) == (4, 193, tuple(range(1, 25)))
    assert sky("2019-02-06T00:00:00Z", source="do229", ghost_source=qzss, ghost_prns={193: 30}).ghosts == {30}
    with pytest.raises(InputError, match="two satellites would transmit PRN 3"):
        sky("2019-02-06T00:00:00Z", source="do229", ghost_source=qzss, ghost_prns={193: 3})
    with pytest.raises(InputError, match="no GPS satellite"):
        sky("2019-02-06T00:00:00Z", source=qzss)


def test_sbas_and_qzss_interfere_when_asked_for_and_are_never_tracked(data):
    source = str(data / "orbits" / "BRDC00IGS_R_20230010000_01D_MN.rnx.gz")
    results = [
        run_in_process(scenario("2023-01-01T12:00:00Z", source=source, systems=systems) | {"warmup_s": 0})["event"]
        for systems in (["gps"], ["gps", "sbas", "qzss"])
    ]
    np.testing.assert_array_equal(*(result.prn for result in results))
    alone, together = (float(result.interference_error_m.std()) for result in results)
    assert together > 1.05 * alone > 0


def test_a_listed_ghost_needs_an_orbit():
    with pytest.raises(InputError, match="no orbit is given for PRN 30"):
        sky("2019-02-06T00:00:00Z", source="do229", ghosts=[30])
