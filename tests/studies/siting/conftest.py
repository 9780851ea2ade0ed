import pytest

from simcore.jobs import run_in_process

PAPER = {
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 20990.895},
    "duration_s": 600,
    "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
    "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}, "noise": False},
}


@pytest.fixture(scope="session")
def paper():
    """The paper's scenario with receivers r0, r1, ... at these (east, north), and one study."""

    def scenario(places, study, **changes):
        receivers = {f"r{n}": {"east_m": east, "north_m": north} for n, (east, north) in enumerate(places)}
        return PAPER | {"receivers": receivers, "studies": study} | changes

    return scenario


@pytest.fixture(scope="session")
def siting(paper):
    """The result of that scenario. Unless `changes` say otherwise only the paper's pair is tracked, which is quick."""

    def result(places, options=None, **changes):
        changes = {
            "constellation": {"source": "do229", "ghosts": [prn for prn in range(1, 25) if prn not in (3, 13)]}
        } | changes
        return run_in_process(paper(places, {"siting": {"max_line_khz": 0} | (options or {})}, **changes))["siting"]

    return result
