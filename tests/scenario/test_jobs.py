import hashlib
from pathlib import Path

import pytest
import xarray as xr

import simcore
from simcore.errors import InputError
from simcore.jobs import build_job, run_in_process


def test_every_input_is_checksummed_and_no_output(load):
    for name in "abc":
        Path(name).write_text(name)
    job = build_job(load("signals: {antenna: a}\nstudies: {toy: {files: {x: [a, b]}, out: c}}"))
    assert job.inputs == {str(Path.cwd() / name): hashlib.sha256(name.encode()).hexdigest() for name in "ab"}


def test_each_studys_fault_gets_its_file_and_line(load):
    text = """\
studies:
  a:
    kind: toy
    refuse: setting
  b: {kind: toy, refuse: orbit}
  c: {kind: toy, trials: 1e12}
  d: {kind: toy, size_bytes: 1e14}
"""
    with pytest.raises(InputError) as caught:
        build_job(load(text))
    assert [line.partition(". Ask")[0] for line in str(caught.value).splitlines()] == [
        "s.yaml:4: studies.a.refuse: is refused.",
        "s.yaml:5: studies.b: no orbit.",
        "s.yaml:6: studies.c: would take 3.17e+04 CPU-years, over the limit of 10",
        "s.yaml:7: studies.d: would store 100 TB, over the limit of 10 TB",
    ]


def test_a_name_cannot_lead_the_run_out_of_its_folder(load):
    job = build_job(load("name: ../<b>/x"))
    assert (job.name, job.scenario["name"]) == ("_.__b__x", "../<b>/x")


def test_a_path_a_mapping_and_a_scenario_give_the_same_numbers(load):
    scenario = load("seed: 5")
    forms = [
        "s.yaml",
        Path("s.yaml"),
        {"seed": 5, "studies": ["toy"]},
        scenario,
        scenario.model_copy(update={"seed": 6}),
    ]
    *same, other = (run_in_process(form)["toy"].draw.item() for form in forms)
    assert set(same) == {same[0]} != {other}


def test_a_changed_copy_is_checked(load):
    with pytest.raises(InputError, match="warmup_s: must be from 0"):
        run_in_process(load("").model_copy(update={"warmup_s": -1}))


def test_compute_gives_the_tree_that_run_gives_attributes_included():
    Path("day.yaml").write_text(
        "constellation: {source: do229}\nstart: {week: 703}\nduration_s: 7200\nseed: 3\n"
        "site: {lat_deg: 39.21, lon_deg: -82.23}\nstudies: [crossovers, blind_spot]\n"
    )
    computed, stored = simcore.compute("day.yaml"), simcore.run("day.yaml", workers=1)
    xr.testing.assert_identical(computed, stored)
    assert computed.attrs == stored.attrs
    for label, result in stored.children.items():
        assert result.sizes["event"]
        assert {name: each.dtype for name, each in computed[label].variables.items()} == {
            name: each.dtype for name, each in result.variables.items()
        }


def test_keywords_replace_a_files_keys_even_wrong_or_missing_ones():
    Path("s.yaml").write_text("seed: five\nwarmup_s: 7\nreceivers: {a: {}, b: {}}\n")
    tree = simcore.compute("s.yaml", seed=6, receivers={"c": {}}, studies=["toy"])
    assert (tree.attrs["name"], tree.attrs["seed"], tree.attrs["scenario"]["warmup_s"]) == ("s", 6, 7)
    assert tree["toy"].receiver.values.tolist() == ["c"]


@pytest.mark.parametrize("spelt", [str, Path])
def test_a_path_starts_at_the_files_folder_in_the_file_and_at_the_current_one_in_a_keyword(spelt):
    Path("sub").mkdir()
    for name in ("sub/a", "b"):
        Path(name).write_text(name)
    Path("sub/s.yaml").write_text("signals: {antenna: a}")
    tree = simcore.compute("sub/s.yaml", studies={"toy": {"files": {"x": (spelt("b"),)}}})
    assert set(tree.attrs["inputs"]) == {str(Path.cwd() / "sub/a"), str(Path.cwd() / "b")}


def test_with_keywords_a_fault_in_the_file_keeps_its_line_and_one_in_a_keyword_has_none(load):
    loaded = load("seed: 1\nstudies:\n  toy:\n    refuse: setting\n")
    for scenario in ("s.yaml", loaded):
        with pytest.raises(InputError, match=r"^s\.yaml:4: studies\.toy\.refuse: is refused"):
            simcore.compute(scenario, seed=2)
        with pytest.raises(InputError, match=r"^seed: must be at least 0"):
            simcore.compute(scenario, seed=-1)
    Path("s.yaml").write_text("seed: 1\nwarmup_s: -1\n")
    with pytest.raises(InputError, match=r"^s\.yaml:2: warmup_s: must be from 0[^\n]*$"):
        simcore.compute("s.yaml", studies=["toy"])
