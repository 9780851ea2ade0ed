import json
import os
import sys
import time
from pathlib import Path

import pytest

from simcore.cli import runs
from simcore.engine import cancel, execute, open_run, run_status, submit, submitting
from simcore.engine.folders import open_folder
from simcore.errors import InputError, RunError
from simcore.jobs import files_within
from simcore.scenario import load_scenario
from simcore.scenario.paths import OutputFile
from tests.engine.processes import ROOT, blocks_done, ended, until
from tests.engine.toys import Noise, Recording, Rounds, assert_undisturbed, job_of


def test_a_job_goes_on_without_its_client_and_is_shown_cancelled_and_resumed(cluster, s3_out, log, capsys):
    assert submit(log.job(held_from=3), s3_out, scheduler=cluster.address).state in ("queued", "running")
    until(lambda: blocks_done(s3_out))
    runs.show(str(s3_out))
    assert "It is running from" in capsys.readouterr().out
    with pytest.raises(RunError, match="in use"):
        submit(log.job(), s3_out, client=cluster.client)
    runs.cancel(str(s3_out))
    assert "It was cancelled" in capsys.readouterr().out
    runs.show(str(s3_out), as_json=True)
    shown = json.loads(capsys.readouterr().out)
    assert (shown["state"], shown["complete"], shown["studies"]["noise"]["blocks"]) == ("cancelled", False, 8)
    log.go()
    until(lambda: not any(cluster.client.processing().values()))
    kept = list(map(int, open_folder(s3_out).names("_simcore/blocks/noise")))
    submit(log.job(), s3_out, client=cluster.client)
    assert ended(s3_out).state == "finished"
    assert_undisturbed(open_run(s3_out))
    assert {log.computed().count(block) for block in kept} == {1}
    assert cancel(s3_out).state == submit(log.job(), s3_out, client=cluster.client).state == "finished"


def test_a_job_cancelled_in_the_queue_never_starts(client, out, log, monkeypatch):
    monkeypatch.setattr(submitting, "_START_S", 0)

    def occupy(folder, number):
        (folder / f"{number}-0").touch()
        while not (folder / "go").exists():
            time.sleep(0.02)

    others = [client.submit(occupy, log.folder, at, workers=[worker]) for at, worker in enumerate(client.nthreads())]
    until(lambda: len(log.entries()) == 2)
    assert submit(job_of(), out, client=client).state == "queued"
    assert cancel(out).state == "cancelled"
    log.go()
    client.gather(others)
    until(lambda: not any(client.processing().values()))
    assert run_status(out).state == "cancelled"
    assert not (out / "_simcore" / "blocks").exists()


def test_show_gives_the_error_that_stopped_a_job(client, out):
    submit(job_of(Noise(hook=lambda block: 1 / (block - 2))), out, client=client)
    assert ended(out).state == "failed"
    with pytest.raises(RunError, match="Block 2 of the study noise failed: ZeroDivisionError"):
        runs.show(str(out))
    assert_undisturbed(execute(job_of(), out, client=client))


def test_show_tells_of_a_driver_that_keeps_dying(client, out):
    class Fatal:
        def __reduce__(self):
            return os._exit, (9,)

    submit(job_of(Noise(hook=Fatal())), out, client=client)
    assert "died 3 times, last with code 9" in ended(out).error


def test_input_files_reach_a_submitted_job_through_the_store(client, out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("samples.bin").write_bytes(bytes(range(8)))
    studies = {"noise": Recording(path="samples.bin"), "rounds": Rounds()}
    submit(job_of(studies=studies), out.name, client=client)
    assert ended(out).state == "finished"
    for label, study in studies.items():
        assert_undisturbed(open_run(out), study, label)
    assert not (out / "_simcore" / "staged").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_store_that_workers_cannot_see_is_refused_before_anything_starts(client, tmp_path, log, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # One path that is another folder in each process, as /home is on machines that do not share it.
    out = "/proc/self/cwd/run.zarr"
    with pytest.raises(RunError, match=r"cannot reach .* Nothing was started"):
        submit(log.job(), out, client=client)
    with pytest.raises(RunError, match=r"Have .*/iq/samples written on a shared file system"):
        submit(log.job(), tmp_path / "shared.zarr", client=client, side_files=["/proc/self/cwd/iq/samples"])
    assert list(tmp_path.iterdir()) == [log.folder]
    assert log.computed() == []
    assert_undisturbed(execute(log.job(), out, client=client))


def test_submit_needs_a_cluster(out):
    with pytest.raises(InputError, match="--scheduler"):
        submit(job_of(), out)


def test_submit_knows_which_files_a_scenario_writes(tmp_path):
    overrides = [f"studies.iq={{pair: [3, 13], sigmf: '{tmp_path}/samples'}}"]
    scenario = load_scenario(ROOT / "scenarios" / "paper.yaml", overrides)
    assert [path for _, path in files_within(scenario, OutputFile)] == [f"{tmp_path}/samples"]
