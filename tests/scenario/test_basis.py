"""The list of settings that a result depends on: that it is whole, and that it claims no source that it lacks."""

import re
from pathlib import Path

import pytest
import xarray as xr

import simcore
from simcore.engine.identity import Identity
from simcore.jobs import build_job
from simcore.kinds import KINDS
from simcore.report.summary import summary_of
from simcore.scenario import Scenario, parse_scenario
from simcore.scenario.basis import basis_of_default, list_settings
from simcore.scenario.kinds import study_module
from simcore.scenario.schema import group_schema, keys_within
from validation.unused_settings import change_unlisted

EVERY_KIND = Path(__file__).parents[1] / "stored" / "every_kind.yaml"
SKY = {
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 21400},
    "duration_s": 150,
    "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
}


def every_key():
    for prefix, group in {
        "": Scenario,
        **{f"studies.{kind}.": study_module(kind).Options for kind in KINDS if kind != "toy"},
    }.items():
        for key, schema, _ in keys_within(group_schema(group)):
            yield prefix + ".".join(key), schema.get("description", "")


def rows_of(**keys):
    return {row["key"]: row for row in list_settings(parse_scenario({"studies": ["threshold"], **keys}))}


def test_every_key_of_the_schema_is_listed_or_lies_in_a_value_that_is():
    listed = [f"{row['key']}." for row in list_settings(simcore.load_scenario(EVERY_KIND))]
    missing = [
        key for key, _ in every_key() if not any(f"{key}.".startswith(r) or r.startswith(f"{key}.") for r in listed)
    ]
    assert missing == ["name", "description", "site.ecef_m", "measured"]


def test_only_these_defaults_claim_a_source_and_none_of_them_is_also_in_doubt():
    claims = {key: meaning for key, meaning in every_key() if basis_of_default(meaning) != "illustrative"}
    assert not [key for key, meaning in claims.items() if re.search("illustrative|unverified", meaning, re.IGNORECASE)]
    # Each of these was read in its source. Read that of a new one before adding it.
    assert {key.removeprefix("studies.approach.aircraft.").removeprefix("monitors.") for key in claims} == {
        *("ccd.tau_s", "ccd.threshold_m_s", "ccd.unresolved_s", "dsigma.long_tau_s", "dsigma.threshold_m"),
        *("fdcc.spacing_chips", "fdcc.epoch_s", "fdcc.p_fd", "fdcc.p_md", "smoothing_s"),
        *("requirement.bound_m", "requirement.time_to_alert_s", "requirement.risk"),
        *("tracking.spacing_chips", "tracking.integration_s"),
        "studies.threshold.cn0_dbhz",
    }


def test_a_changed_value_is_the_users_own_and_a_default_keeps_its_basis_even_if_typed():
    signals = {"multipath": True, "flex_power": [{"prns": [3]}], "bandwidth_hz": 20e6}
    rows = rows_of(
        requirement={"bound_m": 1, "risk": 1e-9}, tracking={"loop_bandwidth_hz": 0.5}, signals=signals, **SKY
    )
    expected = {
        "requirement.bound_m": ("1", "your own"),
        "requirement.risk": ("1e-9", "sourced"),
        "requirement.ground_time_to_alert_s": ("1.5", "illustrative"),
        "tracking.loop_bandwidth_hz": ("0.5", "illustrative"),
        "signals.antenna": ("", "illustrative"),
        "signals.bandwidth_hz": ("20e6", "your own"),
        "signals.multipath.zenith_m": ("0.15", "illustrative"),
        "signals.flex_power": ("[{prns: [3]}]", "your own"),
        "signals.flex_power.gain_db": ("2.5", "illustrative"),
        "constellation.source": ("[do229]", "sourced"),
    }
    assert {key: (rows[key]["value"], rows[key]["basis"]) for key in expected} == expected


def test_measured_marks_values_that_were_given_and_is_no_part_of_a_study():
    plain = {"studies": ["threshold"], "signals": {"multipath": {"zenith_m": 0.3}}}
    keys = ["signals.multipath", "tracking.spacing_chips", "signals.antenna"]
    noted = parse_scenario(plain | {"measured": keys, "description": "Mine."})
    assert Identity.of(build_job(noted)).study_keys == Identity.of(build_job(parse_scenario(plain))).study_keys
    root = xr.Dataset(attrs={"scenario": noted.model_dump(mode="json")})
    tree = xr.DataTree.from_dict({"/": root, "a": xr.Dataset(attrs={"summary": {"settings": list_settings(noted)}})})
    measured = [row["key"] for row in summary_of(tree, "a").settings if row["basis"] == "measured"]
    assert measured == ["signals.multipath.zenith_m", "tracking.spacing_chips"]
    with pytest.raises(simcore.InputError, match=r"Did you mean `signals\.antenna`"):
        parse_scenario(plain | {"measured": "signals.antena"})


def test_what_a_threshold_study_leaves_off_its_list_does_not_move_its_result():
    """The check of every kind is `python -m validation.unused_settings`."""
    changed = change_unlisted({"studies": {"it": {"kind": "threshold", "trials": 200, "monitors": ["b_value"]}}}, "it")
    assert "monitors.predicted" in changed and "signals.antenna" in changed
