"""A scenario that is run again after a change: what is kept, what is refused, and that the result is a fresh run's."""

import copy
import json
import os
import pickle
import shutil
import subprocess
import sys
import typing
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr
from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from scipy import stats

import simcore
from simcore import corrections
from simcore.engine import dispatch, environment, identity
from simcore.engine.identity import Identity
from simcore.errors import InputError
from simcore.jobs import as_scenario, build_job
from simcore.kinds import KINDS
from simcore.report.page import report_html
from simcore.report.terminal import summary_json
from simcore.scenario.kinds import study_module
from simcore.studies.integrity.fingerprints import fingerprint
from simcore.studies.threshold import study as threshold
from tests.cli.local_client import local_client

STORED = Path(__file__).parents[1] / "stored"
TOYS = {"a": {"kind": "toy"}, "b": {"kind": "toy"}}


@pytest.fixture(scope="module")
def client():
    with local_client() as client:
        yield client


@pytest.fixture(autouse=True)
def versions(monkeypatch):
    """Read once, since that is most of the time that a toy's run takes."""
    found = dict(environment.loaded_versions())
    monkeypatch.setattr(environment, "versions", found.copy)
    return found


@pytest.fixture
def run(client, monkeypatch):
    """Runs a scenario into one store, and returns its tree and the label and block of everything computed."""
    sent, send = [], dispatch.Dispatcher.send

    def recording(self, label, study, index, block, name):
        sent.append((label, pickle.loads(block)))
        send(self, label, study, index, block, name)

    def run(scenario, **options):
        sent.clear()
        return simcore.run(scenario, "run.zarr", client, **options), list(sent)

    monkeypatch.setattr(dispatch.Dispatcher, "send", recording)
    return run


def assert_computes(run, scenario, labels, **options):
    tree, sent = run(scenario, **options)
    assert [label for label, _ in sent] == labels
    xr.testing.assert_identical(tree, simcore.compute(scenario))


def test_adding_a_study_reordering_and_renaming_compute_only_what_is_new(run):
    run({"studies": {"a": TOYS["a"]}})
    shutil.rmtree("run.zarr/_simcore/blocks")
    assert_computes(run, {"studies": TOYS}, ["b"])
    renamed = {"name": "new", "studies": dict(reversed(TOYS.items()))}
    simcore.run(renamed, "run.zarr", type("NoCluster", (), {})())
    assert_computes(run, renamed, [])


def test_discarding_a_study_needs_overwrite_which_keeps_the_others(run):
    Path("in.txt").write_text("1")
    first = {"studies": TOYS | {"b": {"kind": "toy", "files": {"x": "in.txt"}}}}
    run(first)
    Path("in.txt").write_text("2")
    for scenario, cause in (
        (first, r"in\.txt has changed.* work done for b with --overwrite, which keeps the other"),
        ({"studies": {"a": TOYS["a"]}}, "it has the study b"),
        ({"studies": TOYS | {"a": {"kind": "toy", "trials": 4}}}, "studies.a.trials was 3 and is now 4"),
        (first | {"warmup_s": 1}, "warmup_s was 300.0.* work done for a, b with --overwrite.$"),
    ):
        with pytest.raises(InputError, match=cause):
            run(scenario)
    assert_computes(run, first, ["b"], overwrite=True)
    assert_computes(run, first, ["a", "b"], overwrite=True)
    assert_computes(run, {"studies": {"a": TOYS["a"]}}, [], overwrite=True)
    assert not list(Path("run.zarr").rglob("b"))


def test_a_study_that_quotes_the_name_is_only_put_together_again(run, monkeypatch):
    monkeypatch.setattr(study_module("toy"), "HIDDEN", (), raising=False)
    run({"name": "old", "studies": TOYS})
    assert_computes(run, {"name": "new", "studies": TOYS}, [])
    assert simcore.open_run("run.zarr")["a"].summary["scenarios"]["again"]["name"] == "new"


def test_a_users_folder_is_not_lost_to_a_label_in_another_case(run):
    run({"studies": TOYS})
    Path("run.zarr/Plots").mkdir()
    with pytest.raises(InputError, match="holds a Plots of yours"):
        run({"studies": TOYS | {"plots": {"kind": "toy"}}})


@pytest.mark.parametrize("precision", [None, 1e-3])
def test_raising_a_thresholds_trials_computes_only_the_new_ones(run, monkeypatch, precision):
    def scenario(trials, **more):
        options = {"monitors": ["b_value_unsmoothed"], "trials": trials, "p_md": 0.1, "precision": precision}
        return {"studies": {"threshold": options}, **more}

    for name, value in {"_BLOCK_S": 2e-3, "_EVEN_TRIALS": 2000, "_EVEN_ROUND": 2000, "_FIRST_ROUND": 2000}.items():
        monkeypatch.setattr(threshold, name, value)
    _, before = run(scenario(16_000))
    raised = scenario(24_000, site={"lat_deg": 1, "lon_deg": 2})
    tree, sent = run(raised)
    xr.testing.assert_identical(tree, simcore.compute(raised))
    assert tree["threshold"].missed_detection_trials == 24_000
    # Each series' last block was cut short, and is computed again in full.
    largest = max(block.trials for _, block in before)
    assert 2 * 8000 <= sum(block.trials for _, block in sent) < 2 * (8000 + largest) < 2 * 16_000
    assert len(list(Path("run.zarr/_simcore/blocks/threshold").iterdir())) <= len(before) + len(sent) - 2
    with pytest.raises(InputError, match=r"more trials \(studies\.threshold\.trials is lower"):
        run(scenario(16_000))


def test_a_short_series_and_one_that_is_not_extensible_are_cut_evenly_and_seeded_by_index():
    def blocks(**options):
        return build_job(as_scenario({"studies": {"threshold": options}})).studies["threshold"].blocks()

    assert blocks(monitors=["fdcc", "ccd"]) == blocks(monitors=["fdcc", "ccd"], extensible=False)
    even, extensible = blocks(trials=10**10, extensible=False), blocks(trials=10**10)
    sizes = [block.trials for block in even if block.work == 0]
    assert (sum(sizes), max(sizes) - min(sizes) <= 1, {block.stream for block in even}) == (10**10, True, {()})
    streams = [block.stream for block in extensible if block.stream]
    assert len(set(streams)) == len(streams) > 100


def test_raising_a_campaigns_trials_computes_each_trial_once(run, paper):
    def scenario(trials):
        options = {"pair": [3, 13], "window_s": 5, "monitors": ["ccd"], "aimed_cases": 0, "trials": trials}
        options |= {"power_difference_db": [8, 14], "cause_trials": trials // 3}
        filters = {"smoothing_s": 5, "ccd": {"tau_s": 5}, "dsigma": {"long_tau_s": 10}, "sdm": {"tau_s": 5}}
        noisy = {"cn0_dbhz": {3: 41.3, 13: 51.3}}
        return paper | {"warmup_s": 20, "monitors": filters, "signals": noisy, "studies": {"integrity": options}}

    computed = []
    for trials in (3, 6):
        tree, sent = run(scenario(trials))
        computed += [(*each.cell, number) for _, block in sent for each in block.trials for number in each.numbers]
    assert all(block.trials for _, block in sent)
    assert len(set(computed)) == len(computed)
    assert sum(kind == "direct" for kind, *_ in computed) == 2 * 6
    xr.testing.assert_identical(tree, simcore.compute(scenario(6)))
    none, some = (build_job(as_scenario(scenario(trials))).studies["integrity"] for trials in (0, 1))
    assert none.describe_block(none.blocks()[0], 0) != some.describe_block(some.blocks()[0], 0)


def leaves(value, path=()):
    if isinstance(value, dict | list) and value:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path


def test_every_setting_that_a_study_is_shown_is_part_of_its_identity(monkeypatch):
    shown = {}
    for module in map(study_module, KINDS):

        def plan(scenario, options, key, plan=module.plan):
            shown[key[1]] = scenario.model_dump(mode="json")
            return plan(scenario, options, key)

        monkeypatch.setattr(module, "plan", plan)
    job = build_job(as_scenario(STORED / "every_kind.yaml"))
    for label, study in job.studies.items():
        alone = replace(job, studies={label: study}, scenario=job.scenario | {"studies": shown[label]["studies"]})
        keys, hidden = Identity.of(alone).study_keys[label], job.scopes[label].hidden
        assert keys == Identity.of(job).study_keys[label]
        assert all(
            shown[label][key] == to_jsonable_python(simcore.Scenario.model_fields[key].default) for key in hidden
        )
        for *path, last in (path for path in leaves(shown[label]) if path[0] not in hidden):
            group = scenario = json.loads(json.dumps(alone.scenario))
            for part in path:
                group = group[part]
            group[last] = "changed"
            changed = Identity.of(replace(alone, scenario=scenario)).study_keys[label]
            full = [*path, last]
            keeps_blocks = full == ["name"] or (full[0] == "studies" and full[2] in study.trial_counts())
            assert (changed.result != keys.result, changed.blocks == keys.blocks) == (True, keeps_blocks), full


def test_no_setting_is_left_out_when_a_scenario_is_written_down():
    waiting, seen = [simcore.Scenario, *(study_module(kind).Options for kind in KINDS if kind != "toy")], set()
    while waiting:
        kind = waiting.pop()
        waiting += typing.get_args(kind)
        if isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in seen:
            seen.add(kind)
            # `ecef_m` is turned into latitude, longitude and height as it is read, and is None from then on.
            assert {name for name, field in kind.model_fields.items() if field.exclude} <= {"ecef_m"}, kind
            waiting += [field.annotation for field in kind.model_fields.values()]
    assert len(seen) > 2 * len(KINDS)


@pytest.mark.parametrize("named", ["sky.sigmf-meta", "sky.sigmf-data"])
def test_both_files_of_a_sigmf_recording_are_inputs(named):
    described = {"global": {"core:datatype": "ci8", "core:sample_rate": 4e6, "core:version": "1.0.0"}}
    Path("sky.sigmf-meta").write_text(json.dumps(described))
    Path("sky.sigmf-data").write_bytes(bytes(8))
    job = build_job(as_scenario({"studies": {"toy": {"files": {"x": named}}}}))
    assert {Path(path).name for path in job.scopes["toy"].inputs} == {"sky.sigmf-meta", "sky.sigmf-data"}
    assert set(job.inputs) == set(job.scopes["toy"].inputs)


def test_two_recordings_whose_samples_are_swapped_are_other_input(run):
    described = {"global": {"core:datatype": "ci8", "core:sample_rate": 4e6, "core:version": "1.0.0"}}
    for name, samples in {"north": b"11", "south": b"22"}.items():
        Path(f"{name}.sigmf-meta").write_text(json.dumps(described))
        Path(f"{name}.sigmf-data").write_bytes(samples)
    scenario = {"studies": {"toy": {"files": {"north": "north.sigmf-meta", "south": "south.sigmf-meta"}}}}
    run(scenario)
    Path("north.sigmf-data").write_bytes(b"22")
    Path("south.sigmf-data").write_bytes(b"11")
    with pytest.raises(InputError, match=r"north\.sigmf-data, .*south\.sigmf-data has changed"):
        run(scenario)


def test_a_changed_piece_and_one_more_that_matches_are_other_input(run):
    pieces = {f"day{at}.txt": str(at) for at in range(5)}
    for name, text in pieces.items():
        Path(name).write_text(text)
    scenario = {"studies": {"toy": {"files": {"x": "day*.txt"}}}}
    run(scenario)
    for name, cause in (("day3.txt", r"\([^,]*day3\.txt has changed"), ("day5.txt", r"toy\.files\.x has changed")):
        Path(name).write_text("new")
        with pytest.raises(InputError, match=cause):
            run(scenario)
        assert_computes(run, scenario, ["toy"], overwrite=True)


def test_a_file_that_grows_after_a_plan_has_read_it_is_not_recorded_as_read(monkeypatch):
    module, plan = study_module("toy"), study_module("toy").plan
    Path("log.txt").write_text("1")
    monkeypatch.setattr(module, "plan", lambda *given: (plan(*given), Path("log.txt").write_text("12"))[0])
    with pytest.raises(InputError, match=r"log\.txt changed while it was being read"):
        build_job(as_scenario({"studies": {"toy": {"files": {"x": "log.txt"}}}}))


def test_a_run_by_other_code_says_so_and_names_only_the_corrections_that_it_lacks(run, monkeypatch, versions):
    had, lacked = (corrections.Correction(name, ("toy",), f"The {name} was off.", "All.") for name in ("sign", "gain"))
    monkeypatch.setattr(identity, "CORRECTIONS", (had,))
    monkeypatch.setattr(corrections, "CORRECTIONS", (had,))
    tree, _ = run({"studies": TOYS})
    assert json.loads(summary_json(tree))["notices"] == []
    monkeypatch.setattr(corrections, "CORRECTIONS", (had, lacked))
    versions["gps-simcore source"] = "upgraded"
    with pytest.warns(UserWarning, match="other code|corrected") as told:
        assert run({"studies": TOYS})[1] == []
    other, corrected = notices = [str(each.message) for each in told if each.category is UserWarning]
    assert "(here upgraded)" in other
    assert corrected.startswith("a, b: the code that made this had a fault, since corrected. The gain was off.")
    assert json.loads(summary_json(tree))["notices"] == notices
    page = report_html(tree)
    assert page.index(corrected) < page.index('<section id="answer"')
    with pytest.raises(InputError, match="made with gps-simcore source"):
        run({"studies": TOYS | {"c": {"kind": "toy"}}})


@pytest.mark.filterwarnings("ignore:.*(other code|since corrected)")
def test_a_run_of_format_1_is_shown_for_its_scenario_never_mixed_and_replaced_on_request(run):
    shutil.unpack_archive(STORED / "format_1.zip", "run.zarr")
    root = json.loads(Path("run.zarr/zarr.json").read_text())["attributes"]
    scenario = copy.deepcopy(root["scenario"])
    scenario["studies"]["screen"]["files"]["north"] = str(STORED / "recording.csv")
    tree, sent = run(scenario)
    assert (tree.attrs["format_version"], sent) == (1, [])
    with pytest.raises(InputError, match=r"code with other defaults \(tracking\.discriminator was null"):
        run(scenario | {"tracking": scenario["tracking"] | {"discriminator": "double_delta"}})
    Path("run.zarr/_simcore/receipts/event").unlink()
    with pytest.raises(InputError, match=r"only that installation can resume.*--overwrite"):
        run(scenario)
    assert_computes(run, {"studies": TOYS}, ["a", "b"], overwrite=True)
    assert sorted(path.name for path in Path("run.zarr").iterdir()) == ["_simcore", "a", "b", "zarr.json"]


MONITORS = """
import dataclasses, functools, threading
import numpy as np
import limits
from limits import LIMIT_M

TABLE, LOCK, NAMES = np.full(3, LIMIT_M), threading.Lock(), {"north", "south", "east", "west"}

def imported(given): return given > LIMIT_M and given in NAMES and given in {"a", "b", "c"}
def through_a_module(given): return given > limits.LIMIT_M
def through_a_function(given): return [imported(each) or through_a_function(each) for each in given]
def from_an_array(given): return np.any(given > TABLE)
def with_a_lock(given):
    with LOCK: return given > LIMIT_M
def importing(given):
    from limits import LIMIT_M as limit_m
    return given > limit_m
@functools.cache
def limit(): return LIMIT_M
def cached(given): return given > limit()
@dataclasses.dataclass
class Monitor:
    factor: float = 1.0
    @property
    def limit_m(self): return self.factor * LIMIT_M
    def __call__(self, given): return given > self.limit_m

ALL = [imported, through_a_module, through_a_function, from_an_array, with_a_lock, importing, cached]
ALL += [Monitor(), Monitor().__call__, functools.partial(imported), lambda given, limit_m=LIMIT_M: given > limit_m]
"""


def test_a_custom_monitor_is_known_by_every_value_that_it_uses_and_by_nothing_else(monkeypatch):
    Path("mine.py").write_text(MONITORS)
    Path("limits.py").write_text("LIMIT_M = 1.0")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fingerprints():
        try:
            return list(map(fingerprint, __import__("mine").ALL))
        finally:
            del sys.modules["mine"], sys.modules["limits"]

    first = fingerprints()
    # In another process and folder, with its lines moved and its sets in another order.
    Path("moved").mkdir()
    Path("moved/mine.py").write_text("# A comment.\nUNUSED = 1\n" + MONITORS)
    shutil.copy("limits.py", "moved")
    code = f"import mine, runpy; print(list(map(runpy.run_path({sys.modules[fingerprint.__module__].__file__!r})"
    code += "['fingerprint'], mine.ALL)))"
    variables = os.environ | {"PYTHONHASHSEED": "12", "PYTHONPATH": str(STORED.parents[1])}
    assert subprocess.check_output([sys.executable, "-c", code], cwd="moved", env=variables, text=True) == f"{first}\n"
    Path("limits.py").write_text("LIMIT_M = 2.25")
    assert not set(fingerprints()) & set(first)


@pytest.mark.parametrize(
    ("folder", "source"),
    [
        # Installed by pip, with no new version number.
        ("site-packages", "from .limits import LIMIT_M\ndef monitor(given): return given > LIMIT_M"),
        # A notebook goes on with the module as it was, but a new worker imports the file.
        ("work", "def monitor(given):\n    from .limits import LIMIT_M\n    return given > LIMIT_M"),
    ],
    ids=["installed", "imported as it runs"],
)
def test_a_monitor_is_known_by_the_files_that_workers_import_for_it(monkeypatch, folder, source):
    package = Path(folder, f"ours_in_{folder[:4]}").absolute()
    package.mkdir(parents=True)
    (package / "__init__.py").write_text(source)
    (package / "limits.py").write_text("LIMIT_M = 1.0")
    monkeypatch.syspath_prepend(package.parent)
    monitor = __import__(package.name).monitor
    first = fingerprint(monitor)
    assert fingerprint(monitor) == first
    (package / "limits.py").write_text("LIMIT_M = 2.0")
    assert fingerprint(monitor) != first


def test_a_monitor_that_holds_a_scipy_distribution_is_the_same_in_the_next_process():
    def monitor(sigma_m):
        noise = stats.norm(scale=sigma_m)
        return lambda given: noise.sf(given) < 1e-8

    first = fingerprint(monitor(1.0))
    # Each distribution refers to NumPy's global generator, which every process seeds afresh.
    stats.norm.rvs()
    assert fingerprint(monitor(1.0)) == first != fingerprint(monitor(2.0))


def test_a_changed_constant_of_a_monitor_makes_its_study_another(paper):
    def blocks_key(limit_m):
        scope = {"LIMIT_M": limit_m, "__name__": __name__}
        exec("def mine(given): return given.pseudorange_m > LIMIT_M", scope)
        options = {"pair": [3, 13], "custom_monitors": {"mine": scope["mine"]}}
        return Identity.of(build_job(as_scenario(paper | {"studies": {"integrity": options}}))).keys_of("integrity")

    assert blocks_key(1.0) == blocks_key(1.0) != blocks_key(2.0)
