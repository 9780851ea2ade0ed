import json
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

from simcore import Scenario
from simcore.cli import main
from simcore.scenario import load_scenario, parse_scenario
from simcore.scenario.schema import scenario_schema

EXAMPLES = sorted((Path(__file__).parent.parent / "scenarios").glob("*.yaml"))
each_example = pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(json.dumps(scenario_schema(Scenario)))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def as_an_editor_reads(text):
    return json.loads(json.dumps(YAML(typ="safe").load(text), default=str))


@each_example
def test_a_printed_example_passes_check_in_an_empty_folder(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example", path.stem]) == 0
    Path("mine.yaml").write_text(capsys.readouterr().out, encoding="utf-8")
    assert main(["check", "mine.yaml"]) == 0, capsys.readouterr().err
    assert "mine.yaml is valid" in capsys.readouterr().out


@each_example
def test_an_example_and_its_resolved_form_fit_the_schema(path, validator):
    validator.validate(as_an_editor_reads(path.read_text(encoding="utf-8")))
    validator.validate(load_scenario(path).model_dump(mode="json"))


@each_example
@pytest.mark.parametrize("brief", [False, True])
def test_a_resolved_example_loads_as_the_same_scenario(path, brief):
    scenario = load_scenario(path)
    assert parse_scenario(json.loads(json.dumps(scenario.model_dump(mode="json", exclude_defaults=brief)))) == scenario


def test_the_list_describes_every_example(capsys):
    assert main(["example"]) == 0
    listed = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert list(listed) == [path.stem for path in EXAMPLES]
    assert all(len(description.split()) > 3 for description in listed.values())


@pytest.mark.parametrize(
    ("text", "fits"),
    [
        ("studies: {crossovers: }", True),
        ("{start: 2024-01-01, site: {lat_deg: 25.1 S, lon_deg: 2}, signals: , studies: [crossovers]}", True),
        ("studies: {mine: {kind: event, pair: [G03, 13], monitors: fdcc}}", True),
        ("studies: {event: {kind: blind_spot, baseline_m: '1e2'}}", True),
        ("studies: {mine: {}}", False),
        ("studies: {mine: {kind: event, baseline_m: 100}}", False),
        ("studies: {event: {pair: [3]}}", False),
        ("{sead: 1, studies: {crossovers: }}", False),
        ("{duration_s: -1, studies: {crossovers: }}", False),
        ("{duration_s: true, studies: {crossovers: }}", False),
        ("{duration_s: long, studies: {crossovers: }}", False),
    ],
)
def test_the_schema_tells_good_from_bad(text, fits, validator):
    assert validator.is_valid(as_an_editor_reads(text)) == fits
