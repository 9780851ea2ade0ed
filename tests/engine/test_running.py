import importlib.util
import json
import os
import sys
import threading
import tracemalloc
from pathlib import Path

import dask
import pytest
import xarray as xr

from simcore.engine import environment, execute, open_run, run_status
from simcore.engine.folders import open_folder
from simcore.errors import InputError, RunError, SettingError
from tests.engine.processes import S3_SETTINGS, until
from tests.engine.toys import Noise, Recording, Rounds, assert_undisturbed, job_of


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def failing_at(index, error):
    def hook(block):
        if block == index:
            raise error

    return hook


def unfinished(out, client, **changes):
    with pytest.raises(InputError):
        execute(job_of(Noise(hook=failing_at(7, InputError("no"))), **changes), out, client=client)


def test_a_run_matches_one_process_and_plain_xarray_reads_it(client, out, recwarn, capsys):
    studies = {"noise": Noise(), "rounds": Rounds(), "nothing": Noise(count=0)}
    tree = execute(job_of(studies=studies, inputs={"a.txt": "00"}), out, client=client, progress=True)
    plain = xr.open_datatree(out)
    assert list(tree.children) == list(studies)
    assert set(plain.children) == set(studies)
    for label, study in studies.items():
        for opened in (tree, plain, open_run(out)):
            assert_undisturbed(opened, study, label)
        xr.testing.assert_identical(xr.open_zarr(out, group=label), tree[label].to_dataset())
    assert tree["rounds"].sizes["time_s"] == 7 * 50
    assert plain.attrs == tree.attrs
    expected = {"name": "toy", "seed": 7, "inputs": {"a.txt": "00"}, "format_version": 2, "complete": True}
    assert tree.attrs.items() >= (expected | {"scenario": {"site": {"lat_deg": 1.5}}}).items()
    assert tree.attrs["versions"]["xarray"] == xr.__version__
    assert not [warning for warning in recwarn if not issubclass(warning.category, ResourceWarning)]
    printed = capsys.readouterr()
    assert (printed.out, "noise: 8/8 blocks" in printed.err) == ("", True)


@pytest.mark.parametrize("way", ["address", "file", "scheduler-address", "scheduler-file"])
def test_a_scheduler_is_found_by_address_file_or_configuration(cluster, out, log, way):
    given = {"address": cluster.address, "file": str(cluster.file)}
    with dask.config.set({} if way in given else {way: given[way.partition("-")[2]]}):
        assert_undisturbed(execute(log.job(), out, scheduler=given.get(way)))
    assert {pid for _, pid in log.entries()} <= {worker.pid for worker in cluster.workers}


def test_workers_need_neither_the_store_nor_the_input_files(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("samples.bin").write_bytes(bytes(range(8)))
    study = Recording(path="samples.bin")
    assert_undisturbed(execute(job_of(study), "run.zarr", client=client), study)


def test_a_function_from_the_users_own_module_travels_with_its_study(client, out, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "from simcore.errors import InputError\n"
        "def inner(): raise InputError('my monitor ran')\n"
        "def monitor(block): inner()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("mine")
    with pytest.raises(InputError, match="my monitor ran"):
        execute(job_of(Noise(hook=module.monitor)), out, client=client)
    del sys.modules["mine"]


def test_a_study_is_settled_once_in_this_process_after_the_other_blocks_have_been_sent(client, out, log):
    class Searched(Noise):
        def settle(self):
            until(log.entries)
            vars(self).setdefault("settled_by", []).append(os.getpid())

        def compute(self, block, seed):
            return super().compute(block, seed).assign(settled_by=("time", self.settled_by))

    tree = execute(job_of(studies={"searched": Searched(count=2)} | log.job().studies), out, client=client)
    assert tree["searched"].settled_by.values.tolist() == [os.getpid()]


def test_a_large_study_is_sent_once_and_gives_the_same(client, out):
    ballast = bytes(2**19)
    assert_undisturbed(execute(job_of(Noise(hook=lambda block: len(ballast))), out, client=client))


def test_a_finished_run_is_shown_without_a_cluster_even_after_an_upgrade(client, out, monkeypatch):
    execute(job_of(), out, client=client)
    before = contents(out)
    monkeypatch.setattr(environment, "_source_checksum", lambda: "upgraded")
    assert_undisturbed(execute(job_of(), out, scheduler=out / "absent.json"))
    assert contents(out) == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scenario": {"site": {"lat_deg": 2}}}, "site.lat_deg was 1.5 and is now 2"),
        ({"inputs": {"a.txt": "01"}}, "a.txt has changed"),
        ({"seed": 8}, "seed was 7"),
        ({}, "made with gps-simcore source"),
    ],
)
def test_changed_input_or_code_is_never_mixed_into_old_blocks(client, out, monkeypatch, change, cause):
    unfinished(out, client, inputs={"a.txt": "00"})
    before = {path: data for path, data in contents(out).items() if "blocks" not in path.parts}
    if not change:
        monkeypatch.setattr(environment, "_source_checksum", lambda: "upgraded")
    with pytest.raises(InputError, match=f"{cause}.*--overwrite"):
        execute(job_of(**{"inputs": {"a.txt": "00"}} | change), out, client=client)
    assert contents(out).items() >= before.items()


def test_a_run_resumes_after_its_input_files_have_moved(client, out):
    def at(path):
        return {"scenario": {"source": [path]}, "inputs": {path: "00"}}

    unfinished(out, client, **at("/laptop/week.alm"))
    assert execute(job_of(**at("/cluster/week.alm")), out, client=client).attrs["inputs"] == {"/cluster/week.alm": "00"}
    with pytest.raises(InputError, match="another scenario"):
        execute(job_of(**at("/cluster/other.alm")), out, client=client)


def test_a_file_that_changes_while_it_is_read_stops_the_run(client, out, tmp_path):
    file = tmp_path / "samples.bin"
    file.write_bytes(bytes(8))

    class Growing(Recording):
        def load(self, block):
            if block == 6:
                file.write_bytes(bytes(range(9)))
            return super().load(block)

    with pytest.raises(InputError, match=r"samples\.bin changed while"):
        execute(job_of(Growing(path=str(file)), inputs={str(file): "00"}), out, client=client)
    assert not (out / "_simcore/blocks/noise/6").exists()


def test_overwrite_replaces_the_run_and_keeps_the_users_files(client, out, log):
    execute(job_of(studies={"old": Noise(), "noise": Noise(count=12, rows=3)}, seed=8), out, client=client)
    folder = open_folder(out)
    folder.write("notes.txt", b"mine")
    assert_undisturbed(execute(log.job(), out, client=client, overwrite=True))
    assert log.computed() == list(range(8))
    assert sorted(folder.names()) == ["_simcore", "noise", "notes.txt", "zarr.json"]


def test_a_users_folder_is_not_lost_to_a_study_of_the_same_name(client, out):
    execute(job_of(), out, client=client)
    (out / "plots").mkdir()
    (out / "plots" / "a.png").write_text("mine")
    with pytest.raises(InputError, match="plots"):
        execute(job_of(studies={"plots": Noise()}), out, client=client, overwrite=True)
    assert (out / "plots" / "a.png").read_text() == "mine"
    assert_undisturbed(open_run(out))


@pytest.mark.parametrize("kind", ["folder", "file", "other zarr"])
def test_what_is_not_a_run_is_never_written_or_opened(tmp_path, kind):
    text = json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {"format_version": 9}})
    file = tmp_path / ("zarr.json" if kind == "other zarr" else "thesis.txt")
    file.write_text(text)
    target = file if kind == "file" else tmp_path
    for attempt in (lambda: execute(job_of(), target, overwrite=True), lambda: open_run(target)):
        with pytest.raises(InputError, match=r"not a simcore run|is a file"):
            attempt()
    assert contents(tmp_path) == {file: text.encode()}


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"workers": 10**6},
        {"workers": 1, "scheduler": "tcp://127.0.0.1:1"},
        {"scheduler": "tcp://127.0.0.1"},
        {"scheduler": "http://127.0.0.1:8787"},
        {"scheduler": "absent.json"},
        {"scheduler": __file__},
        {"wait_s": float("nan")},
        {"job": job_of(studies={"../up": Noise()})},
        {"job": job_of(studies={"_simcore": Noise()})},
        {"job": job_of(studies={"a": Noise(), "A": Noise()})},
        {"job": job_of(Noise(hook=threading.Lock()))},
        {"out": ""},
        {"out": "ftp://127.0.0.1/run"},
    ],
)
def test_bad_options_are_refused_and_leave_nothing(out, options):
    with pytest.raises(InputError):
        execute(**{"job": job_of(), "out": out} | options)
    assert not out.exists()


def test_an_input_error_on_a_worker_arrives_as_itself(client, out):
    with pytest.raises(SettingError) as caught:
        execute(job_of(Noise(hook=failing_at(0, SettingError(("site",), "too high")))), out, client=client)
    assert (caught.value.key, caught.value.cause) == (("site",), "too high")
    with pytest.raises(RunError, match=r"unfinished\. It failed: site: too high"):
        open_run(out)


def test_a_failed_run_with_nothing_in_it_gives_way_to_the_corrected_scenario(client, out):
    with pytest.raises(InputError):
        execute(job_of(Noise(count=1, hook=failing_at(0, InputError("no"))), scenario={}), out, client=client)
    assert_undisturbed(execute(job_of(), out, client=client))


def test_a_crash_names_its_block_and_keeps_no_key(cluster, s3_out):
    secret = S3_SETTINGS["AWS_SECRET_ACCESS_KEY"]
    with pytest.raises(RunError, match="Block 3 of the study noise failed: KeyError") as caught:
        execute(job_of(Noise(hook=failing_at(3, KeyError(secret)))), s3_out, client=cluster.client)
    assert "in hook" in run_status(s3_out).traceback
    folder = open_folder(s3_out)
    texts = [folder.read(key) for key in folder.sizes("")]
    texts += [str(caught.value).encode(), (cluster.folder / "log.txt").read_bytes()]
    assert not any(secret.encode() in text for text in texts)


def test_keys_in_a_url_are_refused_without_being_repeated(bucket):
    with pytest.raises(InputError, match="no keys") as caught:
        execute(job_of(), "s3://key:hunter2@runs/a.zarr")
    assert "hunter2" not in str(caught.value)


def test_a_missing_bucket_is_named(bucket):
    with pytest.raises(InputError, match="no bucket named absent"):
        execute(job_of(), "s3://absent/a.zarr")


def test_the_client_holds_a_few_blocks_and_never_the_result(client, out):
    class Wide(Noise):
        def compute(self, block, seed):
            return super().compute(block, seed).expand_dims(prn=2**9)

    study = Wide(count=60, rows=128)
    execute(job_of(Noise(count=1)), out.with_name("warm-up"), client=client)
    tracemalloc.start()
    try:
        tree = execute(job_of(study), out, client=client)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert tree["noise"].error_m.nbytes == 60 * 2**20
    assert peak < 20 * 2**20
