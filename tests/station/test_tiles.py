"""Work that is cut to fit in memory, against the same work done whole."""

import tempfile
import tracemalloc

import numpy as np
import pytest
import xarray as xr

from simcore.errors import RunError
from simcore.jobs import as_scenario, build_job, run_in_process
from simcore.station import tiles
from simcore.station.monitor_table import MONITORS
from simcore.studies.event import study

RECEIVERS = {"a": {}, "b": {"north_m": 200}, "c": {"east_m": 150}}
FILTERS = {"smoothing_s": 5, "ccd": {"tau_s": 8}, "dsigma": {"long_tau_s": 8}, "sdm": {"tau_s": 5}}


@pytest.fixture
def busy(paper):
    """The paper's crossover among all in view, with a ghost, a fault, every error source and short holds."""
    signals = {"multipath": True, "ionosphere": True, "receiver_clocks": True, "cn0_dbhz": {3: 41.3, 13: 58}}
    signals["receiver_fault"] = {"prn": 13, "from_s": 20, "step_m": 30}
    holds = {"alert_hold_s": 3, "screening": {"hold_s": 7}, "exclusion": {"hold_s": 9, "memory_s": 8, "recovery_s": 2}}
    return paper | {
        "constellation": {"source": "do229", "ghosts": [16]},
        "duration_s": 30,
        "warmup_s": 20,
        "receivers": RECEIVERS,
        "signals": signals,
        "tracking": {},
        "monitors": FILTERS
        | holds
        | {"b_value": {"sigma_m": "C"}, "fdcc": {"epoch_s": 1.4}, "predicted": {"budget_m": 0.01}},
    }


def plan(scenario, kind, **options):
    return build_job(as_scenario(scenario | {"studies": {kind: options}})).studies[kind]


@pytest.mark.parametrize("pair", [False, True])
def test_an_event_in_tiles_equals_the_whole_with_every_monitor(busy, monkeypatch, pair):
    options = {"monitors": [*MONITORS, "ccd+b_value"]}
    if pair:
        options |= {"pair": [3, 13], "power_difference_db": 17, "code_offset_chips": "worst", "to_s": 30}
        busy["duration_s"] = 600
    scenario = busy | {"studies": {"event": options}}
    whole = run_in_process(scenario)["event"]
    assert whole.alert.sel(monitor=["b_value", "screening", "predicted"]).any(["receiver", "prn", "time_s"]).all()
    assert not pair or whole.alert.sel(monitor="fdcc_shared").any()
    monkeypatch.setattr(tiles, "WORKING_BYTES", 2.5e5 if pair else 5e5)
    monkeypatch.setattr(study, "_BLOCK_BYTES", 5e4)
    assert len(plan(busy, "event", **options).blocks()) > 1
    tiled = run_in_process(scenario)["event"]
    xr.testing.assert_allclose(tiled, whole, rtol=1e-9, atol=1e-8)
    assert (list(tiled.variables), tiled.attrs) == (list(whole.variables), whole.attrs)


def test_an_integrity_survey_in_tiles_equals_the_whole(busy, monkeypatch):
    integrity = plan(busy, "integrity", monitors=["ccd", "b_value", "screening"])
    whole = integrity.compute(integrity.blocks()[-1], None)
    assert (whole["survey.excluded_s"].values > 0).any()
    monkeypatch.setattr(tiles, "WORKING_BYTES", 5e5)
    xr.testing.assert_allclose(integrity.compute(integrity.blocks()[-1], None), whole)


def test_a_reduction_takes_the_memory_that_was_estimated_and_not_that_of_the_whole(busy, monkeypatch):
    busy["monitors"] = FILTERS | {"rate_hz": 50}
    event = plan(busy, "event")
    whole_bytes = event.cost().memory_bytes
    done = [event.compute(block, None) for block in event.blocks()]
    list(event.reduce(done))  # whatever is imported or loaded on first use
    monkeypatch.setattr(tiles, "WORKING_BYTES", 8e6)
    # The scene's memory of recent geometry has a fixed size, which would hide all else at this scale.
    monkeypatch.setattr(type(event.setup.scene), "_remember", lambda *given: given[-1]())
    tracemalloc.start()
    try:
        for _ in event.reduce(done):
            pass
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.5 < peak_bytes / event.cost().memory_bytes < 1
    assert peak_bytes < whole_bytes / 2


def test_a_temporary_folder_that_cannot_be_written_is_explained(busy, monkeypatch, tmp_path):
    monkeypatch.setattr(tiles, "WORKING_BYTES", 1e5)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(RunError, match="Set TMPDIR"):
        run_in_process(busy | {"duration_s": 2, "warmup_s": 0, "studies": ["event"]})


@pytest.mark.parametrize(("count", "most"), [(1, 0.2), (7, 3), (12, 4), (5, 99)])
def test_a_cut_covers_everything_once(count, most):
    runs = [np.arange(count)[run] for run in tiles.cut(count, most)]
    assert np.concatenate(runs).tolist() == list(range(count))
    assert all(1 <= len(run) <= max(most, 1) for run in runs)
