"""Small jobs, which run in the caller's process and must not be told from any other by their store."""

import contextlib
import gc
import os
import signal
import subprocess
import sys
import types

import numpy as np
import pytest
from dask.callbacks import Callback
from threadpoolctl import threadpool_info, threadpool_limits

from simcore.cli import main
from simcore.engine import cancel, execute, in_process, open_run, run_status
from simcore.engine.job import Cost
from simcore.engine.process import one_thread
from simcore.errors import RunError
from tests.engine.processes import blocks_done, environment, in_background, until
from tests.engine.toys import Noise, Recording, Rounds, assert_undisturbed, job_of

SCRIPT = """
import sys
from simcore.cli import main, runs
from simcore.engine import run_status
from tests.engine.toys import Noise, job_of
runs.plan_job = lambda *_: (None, job_of(Noise(log=sys.argv[2], held_from=3)), sys.argv[1])
for _ in range(3):
    print(main(["run", "toy.yaml"]), run_status(sys.argv[1]).state, "distributed" in sys.modules, file=sys.stderr)
"""


def contents(out):
    files = (path for path in out.rglob("*") if path.is_file() and "claims" not in path.parts)
    return {path.relative_to(out): path.read_bytes() for path in files}


@pytest.fixture
def workers_started(client, monkeypatch):
    """The size of each embedded cluster that is asked for. The shared cluster stands in for it."""
    started = []
    monkeypatch.setattr("dask.system.CPU_COUNT", 4)
    monkeypatch.setattr(
        "simcore.engine.running.embedded_cluster", lambda count: started.append(count) or contextlib.nullcontext(client)
    )
    return started


def test_the_store_is_byte_for_byte_that_of_a_cluster(client, tmp_path, log):
    (tmp_path / "samples.bin").write_bytes(bytes(range(8)))
    studies = {"rounds": Rounds(), "read": Recording(path=str(tmp_path / "samples.bin")), "nothing": Noise(count=0)}
    job = job_of(studies=studies | log.job().studies)
    execute(job, tmp_path / "here")
    assert {pid for _, pid in log.entries()} == {os.getpid()}
    execute(job, tmp_path / "there", client=client)
    assert contents(tmp_path / "here") == contents(tmp_path / "there")


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blocks_in_this_process_get_one_thread_of_blas_and_the_callers_number_comes_back(out):
    study = Noise(count=1, hook=lambda block: 1 / (blas_threads() <= {1}))
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert_undisturbed(execute(job_of(study), out), study)
        assert blas_threads() == before


class Costly(Noise):
    def cost(self):
        return Cost(0.6 * in_process.SMALL_CPU_S, 0)


def test_workers_are_started_when_asked_for_or_when_the_studies_left_are_costly(workers_started, tmp_path):
    execute(job_of(studies={"a": Costly()}), tmp_path / "grown")
    execute(job_of(studies={"a": Costly(), "b": Costly()}), tmp_path / "grown")
    assert workers_started == []
    execute(job_of(studies={"a": Costly(count=1), "b": Costly(count=2)}), tmp_path / "both")
    execute(job_of(), tmp_path / "asked", workers=1)
    assert workers_started == [3, 1]


def test_a_job_that_proves_slow_goes_on_with_workers_and_repeats_nothing(workers_started, out, log, monkeypatch):
    monkeypatch.setattr(in_process, "PATIENCE_S", 0.0)
    assert_undisturbed(execute(log.job(), out))
    assert (workers_started, log.computed()) == ([4], list(range(8)))
    assert [block for block, pid in log.entries() if pid == os.getpid()] == [0]


def test_a_crash_is_named_and_recorded_and_the_run_resumes(out, log):
    with pytest.raises(RunError, match="Block 5 of the study noise failed: ZeroDivisionError"):
        execute(job_of(Noise(hook=lambda block: 1 / (5 - block))), out)
    assert (run_status(out).state, "in <lambda>" in run_status(out).traceback) == ("failed", True)
    assert_undisturbed(execute(log.job(), out))
    assert log.computed() == [5, 6, 7]


def test_an_interrupt_that_numba_turns_into_another_error_is_still_an_interrupt(out):
    def hook(block):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        execute(job_of(Noise(hook=hook)), out)
    assert run_status(out).state == "interrupted"


def test_the_command_is_stopped_by_each_signal_repeats_no_block_and_a_cluster_resumes_it(client, out, log):
    command = [sys.executable, "-c", SCRIPT, out, log.folder]
    with subprocess.Popen(command, env=environment(), text=True, stderr=subprocess.PIPE) as script:
        try:
            for attempt, ending in enumerate((signal.SIGINT, signal.SIGTERM, signal.SIGKILL), 1):
                until(lambda attempt=attempt: log.computed().count(3) == attempt and blocks_done(out) == 3)
                assert (run_status(out).state, run_status(out).workers) == ("running", 1)
                with pytest.raises(RunError, match=f"in use.*process {script.pid}"):
                    execute(log.job(), out)
                script.send_signal(ending)
        finally:
            script.kill()
        said = script.stderr.read()
    assert (said.count("To resume"), said.count("130 interrupted False"), "Traceback" in said) == (2, 2, False)
    assert (run_status(out).state, log.computed()) == ("interrupted", [0, 1, 2, 3, 3, 3])
    with pytest.raises(RunError, match="unfinished"):
        open_run(out)
    log.clear()
    assert_undisturbed(execute(log.job(), out, client=client))
    assert log.computed() == [3, 4, 5, 6, 7]


def test_a_run_is_cancelled_after_the_block_in_hand(out, log):
    run = in_background(execute, log.job(held_from=3), out)
    until(lambda: len(log.entries()) == 4)
    cancelling = in_background(cancel, out)
    until(lambda: list(out.glob("_simcore/claims/cancel-*")))
    log.go()
    assert ("was cancelled" in str(run.exception(30)), cancelling.result(30).state) == (True, "cancelled")


@pytest.mark.parametrize("module", ["__main__", "users_monitor"])
def test_a_users_class_is_left_alone_and_follows_a_setting_that_changes_between_runs(module, tmp_path, monkeypatch):
    user = types.ModuleType(module)
    user.__file__ = str(tmp_path / "users_monitor.py")
    monkeypatch.setitem(sys.modules, module, user)
    exec("LIMIT = 8\nclass Monitor:\n    def __call__(self, block):\n        return 1 / (LIMIT - block)", vars(user))
    method = user.Monitor.__call__
    execute(job_of(Noise(hook=user.Monitor())), tmp_path / "first")
    user.LIMIT = 2
    with pytest.raises(RunError, match="Block 2 of the study noise failed: ZeroDivisionError"):
        execute(job_of(Noise(hook=user.Monitor())), tmp_path / "second")
    assert user.Monitor.__call__ is method


def test_what_a_study_keeps_does_not_reach_the_next_run(tmp_path):
    seen = []
    study = Noise(count=1, hook=lambda block: seen.append(block) or 1 / (2 - len(seen)))
    for name in ("first", "second"):
        assert_undisturbed(execute(job_of(study), tmp_path / name), Noise(count=1))


def test_the_callers_dask_callbacks_and_numpy_error_handling_do_not_reach_the_blocks(out):
    started = []
    with Callback(start=started.append), np.errstate(all="raise"):
        execute(job_of(Noise(count=1, hook=lambda block: np.exp(np.float64(-800)))), out)
        assert (started, np.geterr()["under"]) == ([], "raise")


def test_blas_keeps_one_thread_until_the_last_of_two_overlapping_runs_ends():
    with threadpool_limits(2, "blas"), contextlib.ExitStack() as first, contextlib.ExitStack() as second:
        before = blas_threads()
        first.enter_context(one_thread())
        second.enter_context(one_thread())
        first.close()
        assert blas_threads() <= {1}
        second.close()
        assert blas_threads() == before


def test_a_program_that_calls_the_command_with_its_own_arguments_keeps_its_settings(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["simcore", "--version"])
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    before = dict(os.environ), gc.get_threshold()
    assert (main(), dict(os.environ), gc.get_threshold()) == (0, *before)
