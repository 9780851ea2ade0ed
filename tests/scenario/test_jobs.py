import hashlib
from pathlib import Path

import pytest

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
