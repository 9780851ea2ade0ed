"""What every result must look like, today and in every later release."""

import html
import json
import re
import runpy
import shutil
from pathlib import Path

import pytest
import xarray as xr

import simcore
from simcore.cli import main
from simcore.corrections import CORRECTIONS, describe_corrections
from simcore.engine.identity import FORMAT_VERSION
from simcore.engine.reading import read_run
from simcore.kinds import KINDS
from simcore.scenario.kinds import study_module
from tests.stored import pin
from tests.stored.store_run import digest

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def every_kind():
    return simcore.compute(STORED / "every_kind.yaml")


@pytest.fixture(scope="module")
def results(every_kind):
    return {label: node.to_dataset() for label, node in every_kind.children.items()}


@pytest.fixture(scope="module")
def format_1(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "format_1.zarr"
    shutil.unpack_archive(STORED / "format_1.zip", folder)
    return folder


def test_a_run_of_format_1_opens_whole(format_1):
    with pytest.warns(UserWarning, match="other code|since corrected") as told:
        run = simcore.open_run(format_1)
    assert any(str(each.message).startswith("integrity: the code that made this had a fault") for each in told)
    assert (run.attrs["format_version"], run.attrs["complete"]) == (1, True)
    expected = json.loads((STORED / "format_1.json").read_text())
    assert {label: digest(node.to_dataset()) for label, node in run.children.items()} == expected
    assert digest(xr.open_zarr(format_1, group="event")) == expected["event"]


def test_an_unfinished_run_of_format_1_is_shown_and_not_said_to_resume(format_1, tmp_path, capsys):
    root = shutil.copytree(format_1, tmp_path / "run.zarr") / "zarr.json"
    stored = json.loads(root.read_text())
    stored["attributes"]["complete"] = False
    root.write_text(json.dumps(stored))
    main(["show", str(root.parent)])
    assert "Only the release that began it can resume it" in "".join(capsys.readouterr())


def test_a_run_of_format_1_is_shown_exported_and_drawn(format_1, capsys):
    assert main(["show", str(format_1)]) == 0
    shown = capsys.readouterr()
    assert "PRN 3 and 13 meet the 0 kHz line" in shown.out
    assert "Warning: This run was made by other code, with " in shown.err
    assert "Warning: crossovers, world: the code that made this had a fault, since corrected." in shown.err
    assert "threshold: the code" not in shown.err
    run = read_run(format_1)
    for label in run.children:
        assert main(["export", str(format_1), label]) == 0
        exported = capsys.readouterr()
        assert ("," in exported.out, "since corrected" in exported.err) == (True, True)
    assert {name.split("/")[0] for name in simcore.list_figures(run)} == set(run.children)


def test_a_run_of_format_2_opens_whole(tmp_path):
    assert (STORED / f"format_{FORMAT_VERSION}.zip").exists(), "run `python -m tests.stored.store_run`"
    shutil.unpack_archive(STORED / "format_2.zip", tmp_path)
    run = read_run(tmp_path)
    assert (run.attrs["format_version"], run.attrs["complete"]) == (2, True)
    expected = json.loads((STORED / "format_2.json").read_text())
    assert {label: digest(node.to_dataset()) for label, node in run.children.items()} == expected
    assert digest(xr.open_zarr(tmp_path, group="H0%3A false%3F")) == expected["H0: false?"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_run_shows_every_finding_and_has_a_report(version, tmp_path, capsys, monkeypatch):
    shutil.unpack_archive(STORED / f"format_{version}.zip", tmp_path / "run.zarr")
    monkeypatch.setattr("simcore.report.page.image", lambda *_: b"")
    assert main(["show", str(tmp_path / "run.zarr")]) == main(["report", str(tmp_path / "run.zarr")]) == 0
    shown, page = capsys.readouterr().out, html.unescape((tmp_path / "run.html").read_text(encoding="utf-8"))
    for node in read_run(tmp_path / "run.zarr").children.values():
        assert all(text in shown and text.split("`")[0] in page for text in node.attrs["summary"]["findings"])
    assert "does not record the basis of its settings" in page


def test_every_kind_leads_with_its_answer_and_lists_its_settings(results):
    for label, result in results.items():
        summary = result.attrs["summary"]
        answer, keys = summary["answer"], [row["key"] for row in summary["settings"]]
        assert answer["question"].endswith("?") and summary["findings"][0] == answer["verdict"], label
        assert answer["decisive"] and set(answer["decisive"]) <= set(keys), label
        assert {key.split(".")[2] for key in keys if key.startswith("studies.")} == set(
            study_module(label).Options.model_fields
        )


def test_no_sentence_miscounts(results):
    wrong = re.compile(
        r"(?<![\d.,-])(?<!to )(?<!PRN )1 (?!is|was|has|as)(time )?[a-z]{3,}s\b|\b(\d+) of (the )?\1\b|\b0 of\b"
    )
    for result in results.values():
        summary = result.attrs["summary"]
        texts = [text for part in ("findings", "warnings", "assumptions") for text in summary[part]]
        assert [text for text in [*texts, *(each["title"] for each in summary["tables"])] if wrong.search(text)] == []


def test_only_a_run_of_the_papers_event_cites_the_papers_figures(every_kind):
    elsewhere = every_kind.copy()
    elsewhere.attrs = every_kind.attrs | {"scenario": every_kind.attrs["scenario"] | {"site": {"lat_deg": 52.3}}}
    assert "Figure 8" in simcore.list_figures(every_kind)["event/smoothed_prn3"]
    assert not any(re.search("Belzer|paper", caption) for caption in simcore.list_figures(elsewhere).values())


def test_the_manual_lists_the_corrections_that_the_code_tells_of():
    page = (STORED.parent.parent / "docs" / "upgrading.md").read_text(encoding="utf-8")
    rows = [
        f"| {', '.join(f'`{kind}`' for kind in each.kinds)} | {each.wrong} | {each.again} |" for each in CORRECTIONS
    ]
    table = page.partition("| Compute again |\n|---|---|---|\n")[2].partition("\n\n")[0]
    assert table.splitlines() == rows, "give simcore/corrections.py and docs/upgrading.md the same rows"
    assert len({each.name for each in CORRECTIONS}) == len(rows)
    assert {kind for each in CORRECTIONS for kind in each.kinds} <= set(KINDS)


def test_results_keep_the_names_dimensions_and_units_of_format_1(results, format_1):
    for label, node in read_run(format_1).children.items():
        for name, old in node.to_dataset().variables.items():
            new = results[label][name]
            assert (label, name, new.dims, new.attrs["units"]) == (label, name, old.dims, old.attrs["units"])


def test_the_result_reference_matches_the_code(results):
    assert set(results) == set(KINDS)
    writer = runpy.run_path(str(STORED.parent.parent / "docs" / "write_result_reference.py"))
    assert writer["PAGE"].read_text(encoding="utf-8") == writer["reference"](results), "run `make docs`"


@pytest.mark.parametrize("name", pin.SCENARIOS)
def test_every_kind_of_study_gives_its_pinned_values(name, request):
    run = request.getfixturevalue(name) if name == "every_kind" else simcore.compute(STORED / f"{name}.yaml")
    pinned = json.loads(pin.PINNED.read_text(encoding="utf-8"))
    found = {f"{name}/{key}": value for key, value in pin.fingerprints(run).items()}
    assert set(found) == {key for key in pinned if key.startswith(f"{name}/")}
    # The tolerance is for single-precision kernels, whose sums are ordered differently on other processors.
    close = {key: value if isinstance(value, str) else pytest.approx(value, rel=1e-4) for key, value in pinned.items()}
    changed = [key for key, value in found.items() if value != close[key]]
    assert changed == [], "if the change is deliberate, run `python -m tests.stored.pin`"


def test_a_correction_of_the_antenna_is_told_only_to_runs_with_an_antenna_file():
    def is_told(antenna):
        notices = describe_corrections({"day": "crossovers"}, {"signals": {"antenna": antenna}}, ())
        return any("antenna file" in notice for notice in notices)

    assert [is_told(each) for each in ("gain.csv", None, {"0": -10.0, "90": 0.0})] == [True, False, False]
