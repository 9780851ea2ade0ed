import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from orbits import GpsTime
from simcore.errors import InputError
from simcore.scenario import Scenario, load_scenario, parse_scenario
from simcore.scenario.schema import group_schema, keys_within
from simcore.text import as_yaml
from tests.scenario import toy_kind

FULL = """\
name: <script>alert(1)</script>
constellation: {source: [a.rnx], ghosts: G04, prn_map: {00123: 5}}
start: 2024-01-01T12:00:00.25Z
site: {lat_deg: 25 06 06 S, lon_deg: 2 W}
receivers:
  =1+1:
  010: {lat_deg: 25 S, lon_deg: 2 W}
signals:
  cn0_dbhz: {G03: 41.3, 013: 51.3}
  antenna: {0: -5, 90.0: 3}
  multipath: {}
  noise: off
  flex_power: {prns: 3, from_s: 1, to_s: 2}
tracking: {loop_bandwidth_hz: null}
monitors:
studies:
  toy:
  long one: {kind: toy, pair: G03/G13, trials: 1e5, baseline_m: 300, monitors: ccd, files: {a: "*.rnx"}, out: o/x}
"""


@pytest.fixture
def full(load):
    for name in ("b.rnx", "a.rnx"):
        Path(name).touch()
    return load(FULL)


def test_a_scenario_as_people_type_it(full):
    options = full.studies["long one"].options
    assert (options.pair, options.trials, options.baseline_m, options.monitors) == ((3, 13), 10**5, (300,), ("ccd",))
    assert options.files == {"a": (str(Path.cwd() / "a.rnx"), str(Path.cwd() / "b.rnx"))}
    assert (full.start.week, full.start.tow_s) == (2295, 129_618.25)
    assert (full.name, list(full.receivers)) == ("<script>alert(1)</script>", ["=1+1", "010"])
    assert (full.signals.cn0_dbhz, full.constellation.ghosts) == ({3: 41.3, 13: 51.3}, (4,))
    assert full.signals.noise is False
    assert full.studies["toy"].options == toy_kind.Options()


@pytest.mark.parametrize("brief", [False, True])
def test_a_resolved_scenario_loads_again_from_anywhere(full, brief):
    dumped = full.model_dump(mode="json", exclude_defaults=brief)
    Path("far").mkdir()
    Path("far/other.yaml").write_text(as_yaml(dumped), encoding="utf-8")
    assert load_scenario("far/other.yaml") == parse_scenario(json.loads(json.dumps(dumped))) == full
    assert pickle.loads(pickle.dumps(full)) == full


def test_paths_start_at_the_scenarios_folder():
    Path("site/nav").mkdir(parents=True)
    Path("site/nav/a.rnx").touch()
    Path("site/north.yaml").write_text("constellation: {source: nav\\a.rnx}\nstudies: [toy]")
    scenario = load_scenario("site/north.yaml")
    assert (scenario.name, scenario.constellation.source) == ("north", (str(Path.cwd() / "site/nav/a.rnx"),))


def test_paths_of_set_start_at_the_current_folder():
    Path("site").mkdir()
    for name in ("a.rnx", "site/a.rnx"):
        Path(name).touch()
    Path("site/north.yaml").write_text("studies: [toy]")
    scenario = load_scenario("site/north.yaml", ["constellation.source=a.rnx", "constellation.ghost_source=*.rnx"])
    assert scenario.constellation.source == scenario.constellation.ghost_source == (str(Path.cwd() / "a.rnx"),)


@pytest.mark.parametrize("name", ["Zürich", "\U0001f469\u200d\U0001f680", "成田\u3000北"])
def test_a_name_is_kept_as_typed(name, load):
    assert load(f"name: {name}").name == name


def test_python_values_are_taken():
    toy = {"pair": np.array([3, 13]), "baseline_m": np.arange(1, 3), "custom": abs, "out": Path("x")}
    scenario = parse_scenario({"start": GpsTime(703, 5.0), "seed": np.int64(4), "studies": {"toy": toy}})
    options = scenario.studies["toy"].options
    assert (scenario.start.tow_s, options.pair, options.baseline_m, options.custom) == (5, (3, 13), (1, 2), abs)
    assert "custom" not in scenario.model_dump(mode="json")["studies"]["toy"]


def test_all_faults_come_at_once_in_the_files_order(refusal, monkeypatch):
    monkeypatch.setattr(toy_kind, "NEEDS", ("start", "site", "duration_s"))
    text = "studies:\n  toy:\n    trails: 5\n  evnt:\nsite:\n  lat: 1\n  lon_deg: 400\nseed: 1\nseed: 2\nmask_deg: 5\n"
    lines = refusal(text).splitlines()
    assert lines[2].startswith("s.yaml:4: studies.evnt: is no kind of study. Did you mean `event`?")
    assert lines[:2] + lines[3:] == [
        "s.yaml:2: studies.toy: this study needs `start` and `duration_s` at the top of the scenario.",
        "s.yaml:3: studies.toy.trails: is no key here. Did you mean `trials`?",
        "s.yaml:6: site.lat: is no key here. Did you mean `lat_deg`?",
        "s.yaml:7: site.lon_deg: must be from -180 to 360, not 400.",
        "s.yaml:9: seed: is given twice: line 8 has it too.",
        "s.yaml:10: mask_deg: is no key here. Did you mean `site.mask_deg`? Check the indentation.",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: true", "seed: must be a whole number, not true"),
        ("warmup_s:", "warmup_s: must be a number, not nothing"),
        ("duration_min: 5", "Did you mean `duration_s`?"),
        ("site: {latitude: 1, lon_deg: 2}", "Did you mean `lat_deg`?"),
        ("site: {lon_deg: 2}", "site.lat_deg: is needed"),
        ("site: here", "site: must be a group of keys, not 'here'"),
        (
            "start: {week: 703, tow_s: 604900}",
            "start.tow_s: is past the week's 604800 s: add 1 to `week`, and write 100",
        ),
        ("start: 2024-13-01", "start: is no date"),
        ('name: "a\\e[2Jb"', "name: a name cannot hold line breaks or control characters"),
        ("tracking: null", "for no loop write {loop_bandwidth_hz: null}"),
        ("tracking: {integration_s: 0.003}", "must divide a 20 ms data bit"),
        ("receivers: {}", "receivers: cannot be empty"),
        ("receivers: {a: {east_m: 1, lat_deg: 1, lon_deg: 1}}", "receivers.a.east_m: cannot go with `lat_deg`"),
        ("receivers: {a: {lat_deg: 1}}", "receivers.a: needs both"),
        ("receivers: {a: {height_m: 1}}", "`up_m`"),
        ("signals: {cn0_dbhz: {3: 40, G03: 41}}", "signals.cn0_dbhz.G03: is the same key as 3"),
        ("signals: {antenna: {5: 1, 5.0: 2}}", "signals.antenna.5.0: is the same key as 5"),
        ("signals: {cn0_dbhz: {E11: 40}}", "signals.cn0_dbhz.E11: E11 has no L1 C/A code"),
        ("signals: {antenna: absent.csv}", "absent.csv does not exist"),
        ("signals: {multipath: 3}", "signals.multipath: must be true or false, or a group of keys, not 3"),
        ("signals: {multipath: {tau: 3}}", "signals.multipath.tau: is no key here. Did you mean `tau_s`?"),
        ("signals: {flex_power: [{prns: 3, from_s: 5, to_s: 5}]}", "flex_power.0.to_s: must be after `from_s`"),
        ("signals: {receiver_fault: {prn: 3, from_s: 0, receiver: b}}", "b is not among the receivers: site"),
        ("signals: {ionosphere: {alpha: [1, 2, 3], beta: [1, 2, 3, 4]}}", "alpha: has too few items"),
        ("constellation: {source: do228}", "the only built-in constellation is do229"),
        ("constellation: {source: 'nav/*.rnx'}", "no file matches"),
        ("constellation: {source: do229, ghosts: [3, G03]}", "ghosts: lists 3 twice"),
        pytest.param(f"signals: {{antenna: {'9' * 5000}}}", "a path cannot be longer", id="long path"),
        ("studies: {a\u200db: {kind: toy}}", "invisible characters"),
        ("studies: {}", "studies: must hold from 1"),
        ("studies: {toy: 3}", "studies.toy: must be a group of keys"),
        ("studies: {a: {kind: toi}}", "studies.a.kind: toi is no kind of study. Did you mean `toy`?"),
        ("studies: {../a: {kind: toy}}", "a label names a folder"),
        ("studies: {toy: , Toy: {kind: toy}}", "only in case"),
        ("studies: {toy: {pair: [3, G03]}}", "two different PRNs"),
        ("studies: {toy: {pair: [3, 4, 5]}}", "two PRNs such as [3, 13], not a list of 3"),
        ("studies: {toy: {phase_deg: wrst}}", "`natural`, `worst`, or a number, not 'wrst'. Did you mean `worst`?"),
        ("studies: {toy: {phase_deg: '1,5'}}", "write 1.5"),
        ("studies: {toy: {baseline_m: -1}}", "studies.toy.baseline_m: must be above 0, not -1"),
        ("studies: {toy: {monitors: 'fdcc, ccd'}}", "A list goes in [brackets]"),
        ("studies: {toy: {seed: 1}}", "Did you mean `seed`? Check the indentation"),
    ],
)
def test_one_fault_gives_one_line(text, message, refusal):
    (line,) = refusal(text).splitlines()
    assert line.startswith("s.yaml:1: ")
    assert message in line


def test_a_flood_of_faults_is_cut_short(refusal):
    lines = refusal("".join(f"k{n}: 1\n" for n in range(70))).splitlines()
    assert (len(lines), lines[-1]) == (51, "... and 20 more.")


def test_set_reaches_any_key(load):
    text = "receivers: {r.1: }\nsignals: {cn0_dbhz: {G03: 40}, multipath: true}\nstudies: {toy: {pair: [3, 4]}}"
    changes = ["receivers.r.1.up_m=2", "signals.cn0_dbhz.3=45", "signals.multipath.tau_s=9", "studies.toy.pair[1]=G13"]
    scenario = load(text, *changes, "monitors.fdcc.p_fd=1e-3", "name=a=b", "site={lat_deg: 1 S, lon_deg: 2}")
    assert (scenario.receivers["r.1"].up_m, scenario.signals.cn0_dbhz, scenario.signals.multipath.tau_s) == (
        2,
        {3: 45},
        9,
    )
    assert (scenario.studies["toy"].options.pair, scenario.monitors.fdcc.p_fd) == ((3, 13), 1e-3)
    assert (scenario.name, scenario.site.lat_deg) == ("a=b", -1)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("seed", "--set seed: write KEY=VALUE"),
        ("seed=x", "--set seed: must be a whole number"),
        ("seed=[", "--set seed: is not valid YAML"),
        ("seed.a=1", "--set seed.a: seed is one value"),
        ("monitor.rate_hz=1", "--set monitor: is no key here. Did you mean `monitors`?"),
        ("studies.toy.pair.2=1", "--set studies.toy.pair.2: that is a list of 2"),
    ],
)
def test_a_fault_of_set_is_not_blamed_on_the_file(override, message, refusal):
    assert refusal("seed: 1\nstudies: {toy: {pair: [3, 4]}}", override).startswith(message)


KEYS = [key for key, _, _ in keys_within(group_schema(Scenario))]
KEYS += [("studies", "toy", name) for name in (*toy_kind.Options.model_fields, "kind")]
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.binary(max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3) | st.integers(), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(KEYS), JUNK)
def test_any_value_of_any_key_loads_or_is_refused(key, value):
    for part in reversed(key):
        value = {part: value}
    try:
        scenario = parse_scenario({"studies": {"toy": {}}} | value)
    except InputError as error:
        assert str(error).startswith(key[0])
    else:
        assert parse_scenario(scenario.model_dump(mode="json")) == scenario
