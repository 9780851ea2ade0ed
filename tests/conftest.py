import compileall
import gc
from pathlib import Path

import pytest
from hypothesis import settings

from simcore.engine.process import own_process

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# As on a Dask worker. Threads only fight the other test process for the cores.
own_process()

ROOT = Path(__file__).parent.parent


def pytest_sessionstart(session):
    # Many tests start processes. Where Python is told to keep no bytecode, each would compile the source again.
    if not hasattr(session.config, "workerinput"):
        for package in ("simcore", "orbits", "monitors"):
            compileall.compile_dir(ROOT / package, quiet=2)


def pytest_collection_modifyitems(items):
    # The map's kernels take longest to compile. Begun first, they are ready before another process would wait for them.
    items.sort(key=lambda item: item.path.parent.name != "world")


def pytest_collection_finish():
    # Every library has now been imported, and each full collection would go through all their objects.
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of real public files beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def reference():
    """The folder of figures from an independent implementation and from IS-GPS-200."""
    return ROOT / "tests" / "reference"


@pytest.fixture
def paper():
    """The paper's event as a scenario without studies: no noise, no loop and one receiver, 200 m north."""
    return {
        "seed": 1,
        "constellation": {"source": "do229"},
        "start": {"week": 703, "tow_s": 20990.895},
        "duration_s": 600,
        "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
        "receivers": {"north200": {"north_m": 200}},
        "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}, "noise": False},
        "tracking": {"loop_bandwidth_hz": None},
    }


@pytest.fixture(scope="session")
def build_scene():
    """The scene of a scenario's event, from its options."""

    def build(scenario, **options):
        from simcore.scenario import parse_scenario
        from simcore.station.event_setup import build_event

        parsed = parse_scenario({**scenario, "studies": {"event": options}})
        return build_event(parsed, parsed.studies["event"].options, ("studies", "event")).scene

    return build
