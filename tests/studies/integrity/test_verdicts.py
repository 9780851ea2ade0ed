"""The bound against closed forms and counted trials, and the verdicts that rest on each."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import simcore
from simcore.jobs import run_in_process
from simcore.report.drawing import figures_of, image
from simcore.report.summary import summary_of
from simcore.scenario.monitors import Requirement
from simcore.studies.integrity.screening_table import ADVANTAGES_DB, build_table
from simcore.studies.integrity.tables import chance_text
from simcore.studies.integrity.tails import Split, Victim
from simcore.studies.integrity.verdicts import missed_detection_limit
from simcore.threats import error_envelope

PAPER = {
    "constellation": {"source": "do229", "ghosts": [13]},
    "start": {"week": 703, "tow_s": 21240.895},
    "duration_s": 400,
    "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
    "receivers": {"a": {"north_m": 200}, "b": {"north_m": 260}},
    "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}},
}


def judge(scenario=PAPER, **options):
    options = {
        "pair": [3, 13],
        "trials": 0,
        "aimed_cases": 0,
        "survey_s": 0,
        "monitors": [],
        "stronger_db": 0,
        **options,
    }
    return run_in_process({**scenario, "studies": {"integrity": options}})["integrity"]


def findings(result):
    return " ".join(result.attrs["summary"]["findings"])


@pytest.fixture(scope="module")
def sweep():
    names = ["ccd", "slow_tone", "screening_all_codes", "predicted", "predicted_all_codes", "ccd+predicted_all_codes"]
    custom = {"always": lambda given: np.ones(given.pseudorange_m.shape, bool)}
    return judge(power_difference_db=[-6, 10], aimed_cases=1, stronger_db=3, monitors=names, custom_monitors=custom)


def test_met_comes_from_the_bound_not_met_from_a_case_and_the_rest_is_not_shown(sweep):
    assert (sweep.verdict.sel(power_difference_db=-6) == "met").all()
    at = sweep.sel(power_difference_db=10, error="receiver")
    verdicts = dict(zip(at.monitor.values, at.verdict.values, strict=True))
    assert [verdicts[name] for name in ("none", "ccd", "predicted")] == ["not met"] * 3
    assert [verdicts[name] for name in ("predicted_all_codes", "ccd+predicted_all_codes")] == ["met"] * 2
    # However well a monitor does, it has the unmonitored bound unless one can be derived for it.
    assert [verdicts[name] for name in ("slow_tone", "always")] == ["not shown"] * 2
    assert (at.hazard_bound.sel(monitor=["slow_tone", "always", "ccd"]) == at.hazard_bound.sel(monitor="none")).all()
    assert "PRN 13 on PRN 3" in at.verdict_reason.sel(monitor="always").item()
    assert "is met by predicted_all_codes" in findings(sweep)
    assert not sweep.trials.any() and sweep.worst_approach_hazard_rate.isnull().all()


def test_equal_monitors_share_a_row_when_shown_but_not_when_stored(sweep):
    stored = sweep.attrs["summary"]["tables"][0]["rows"]
    shown = summary_of(xr.DataTree.from_dict({"integrity": sweep}), "integrity").shown_tables[0]["rows"]
    assert [row[0] for row in stored] == list(sweep.monitor.values)
    assert "predicted_all_codes, ccd+predicted_all_codes" in [row[0] for row in shown]


def test_the_case_behind_not_met_replays(sweep):
    event = run_in_process(sweep.attrs["summary"]["scenarios"]["not_met_ccd"])["event"].sel(prn=3)
    claimed_m = float(sweep.largest_unflagged_interference_m.sel(monitor="ccd", error="receiver").max())
    noise_m = float(np.abs(event.code_error_m - event.interference_error_m).mean())
    assert claimed_m > 1.6
    assert float(event.undetected_error_m.sel(monitor="ccd").max()) == pytest.approx(claimed_m, abs=noise_m / 2)
    assert event.undetected_error_m.sel(monitor="predicted_all_codes").max() < 1.5


def test_the_bounds_are_ordered(sweep):
    assert (sweep.missed_detection_bound.diff("error_m") <= 1e-30).all()
    assert (sweep.missed_detection_bound.sel(error_m=1.6) == sweep.hazard_bound).all()
    assert (sweep.average_hazard_bound <= sweep.hazard_bound).all()
    assert (sweep.hazard_bound.sel(error="broadcast") <= sweep.hazard_bound.sel(error="receiver")).all()
    assert (sweep.total_hazard_bound >= np.minimum(sweep.hazard_bound + sweep.fault_free_bound, 1)).all()
    assert sweep.natural_hazard_bound.isnull().all()
    assert sweep.time_to_alert_s.values.tolist() == [1.5, 2]


def test_its_figures_draw(sweep):
    drawn = {figure.name: image(figure, "svg") for figure in figures_of(sweep)}
    assert list(drawn) == ["missed_detection", "hazard_bound"]
    assert b"over the limit" in drawn["missed_detection"]


def test_with_random_bits_the_bound_is_hoeffdings_over_every_tick():
    signals = PAPER["signals"] | {"nav_data": "random"}
    scenario = PAPER | {
        "receivers": {"a": {"north_m": 200}},
        "signals": signals,
        "requirement": {"bound_m": 1.3, "approach_s": 900},
    }
    envelope = error_envelope(scenario, 3, 13).squeeze()
    sigma_m = envelope.scatter_m / 6
    least, most = (
        float((2 * 6 * np.exp(-(((1.3 - steady_m) / sigma_m) ** 2) / 2)).sum())
        for steady_m in (
            envelope.error_m - envelope.scatter_m,
            envelope.second_harmonic_m + envelope.rectified_m + 0.02,
        )
    )
    assert 1e-60 < least <= judge(scenario).hazard_bound.sel(error="receiver").item() * 1.001 <= most * 1.01 < 0.1


def test_the_fault_free_bound_is_the_gaussian_tail_and_never_decides_the_verdict():
    multipath = {"zenith_m": 0.5, "horizon_m": 0.5, "tau_s": 30}
    result = judge(PAPER | {"signals": {"noise": False, "multipath": multipath}}, power_difference_db=-10)
    # The filter halves the variance, one that is two time constants old has exp(-2) more, and an
    # approach has over 300 ticks.
    tails = stats.norm.sf(1.6 / (1.033 * 0.5 * np.sqrt((1 + np.exp(-2)) / 2)) * np.sqrt([1, 2]))
    ticks = result.fault_free_bound.values / (2 * tails * [2, 1])
    assert ticks[0] == pytest.approx(ticks[1], rel=1e-3) and 330 <= ticks[0] < 1500
    assert (result.verdict == "met").all()
    assert result.total_hazard_bound.min() > result.fault_free_bound.min() > 1e-9


@pytest.mark.parametrize(
    ("predicted", "met"),
    [({}, True), ({"budget_m": 1.9}, False), ({"cn0_sigma_db": 0.3}, False), ({"sigmas": 6}, False)],
)
def test_prediction_meets_only_with_the_budget_and_the_margins_for_it(predicted, met):
    result = judge(PAPER | {"monitors": {"predicted": predicted}}, monitors=["predicted_all_codes"])
    at = result.sel(monitor="predicted_all_codes", error="receiver").squeeze()
    assert at.verdict == ("met" if met else "not shown")
    assert met or "budget and margins" in at.verdict_reason.item()


def test_a_step_of_power_during_the_event_outruns_the_prediction():
    signals = PAPER["signals"] | {"flex_power": [{"prns": [13], "from_s": 190}]}
    result = judge(PAPER | {"signals": signals}, monitors=["predicted_all_codes"])
    assert result.verdict.sel(monitor="predicted_all_codes", error="receiver").item() == "not shown"


def test_the_derived_screening_table_meets_the_requirement_where_a_narrower_one_is_not_shown_to():
    narrow = PAPER | {"monitors": {"screening": {"table": {4: 0.1}}}}
    before = judge(narrow, monitors=["screening_all_codes"])
    after = run_in_process(before.attrs["summary"]["scenarios"]["screening"])["integrity"].sel(error="receiver")
    assert before.verdict.sel(monitor="screening_all_codes", error="receiver").item() == "not shown"
    assert before.screening_power_db.values.tolist() == [10]
    assert after.verdict.sel(monitor=["screening", "screening_all_codes"]).values.tolist() == [["not met", "met"]]
    left = after.sel(monitor="screening_all_codes")
    assert 0 < left.unexcluded_error_m.max() < 1.6
    assert float(left.sigma_inflation.max()) == pytest.approx(
        1 + float(left.unexcluded_error_m.max()) / (6.109 * 0.2), rel=1e-3
    )


def test_a_screening_table_keeps_only_the_rows_that_add_to_it():
    needed_hz = np.select([each == ADVANTAGES_DB for each in (2, 5, 9)], [0.612, 0.4, 49.0])
    assert build_table(needed_hz) == {2: 0.62, 9: 50}


@pytest.mark.parametrize("offset", ["worst", 521.05, "random"])
def test_the_bound_is_never_under_the_count_where_hazards_are_common(short, offset):
    scenario = short | {
        "requirement": {"bound_m": 0.9},
        "monitors": short["monitors"] | {"predicted": {"budget_m": 0.85}},
    }
    names = ["screening_all_codes", "predicted"]
    options = {"trials": 20, "rare_trials": 1, "cause_trials": 0, "window_s": 40, "code_offset_chips": offset}
    at = judge(scenario, monitors=names, power_difference_db=8, **options).squeeze(["power_difference_db", "event"])
    counted = at.interference_hazards / 20
    assert counted.sel(monitor="none", error="receiver") > (0.3 if offset == "worst" else 0)
    assert ((at.average_hazard_bound if offset == "random" else at.hazard_bound) >= counted).all()
    assert (at.missed_detection_bound.where(at.error_m < at.largest_unflagged_interference_m, 1) > 0.05).all()
    assert not counted.sel(monitor="predicted").any()
    assert (at.missed_detection_rate.sel(monitor="none").fillna(1) == 1).all()


def test_an_ephemeris_gives_the_bound_at_the_true_offsets(data):
    scenario = {
        "constellation": {"source": str(data / "orbits" / "brdc1820.10n")},
        "start": "2010-07-01T05:00:00Z",
        "duration_s": 3600,
        "site": {"lat_deg": 52.3, "lon_deg": 4.76},
        "requirement": {"bound_m": 1.6},
    }
    result = judge(scenario, pair=None).sel(error="receiver").squeeze()
    assert result.missed_detection_bound.sel(error_m=1.6) > 10 * result.natural_hazard_bound


def test_the_limit_curve_has_its_published_points_and_the_priors_step():
    error_m, requirement = np.array([0.5, 1.0, 1.59999, 1.6, 2.0, 3.0]), Requirement(fault_prior=1e-6)
    expected = [1, 0.229, 6.67e-3, 1e-3, 6.31e-4, 1e-5]
    np.testing.assert_allclose(missed_detection_limit(requirement, error_m), expected, rtol=0.015)
    assert missed_detection_limit(Requirement(), error_m)[3] == 1e-9
    with pytest.raises(simcore.InputError, match="`to_m` must be more"):
        judge(PAPER | {"requirement": {"missed_detection_limit": {"to_m": 0.5}}})


def test_a_bound_is_printed_rounded_up():
    assert [chance_text(each) for each in (1.01e-9, 1e-9, 0.0, 1.0)] == ["1.1e-9", "1.0e-9", "under 1e-15", "1"]


def test_the_verdict_names_what_it_covers_and_is_never_met_for_a_filter_too_young_for_the_envelope():
    weak = judge(power_difference_db=-10)
    assert findings(weak).startswith("For the one event of PRN 13 on PRN 3 at 234 s, with the interferer 10 dB below")
    young = judge(PAPER | {"monitors": {"settle_taus": 0.5}}, power_difference_db=-10, monitors=["predicted_all_codes"])
    assert young.verdict.sel(error="receiver").values.tolist() == [["not shown", "met"]]
    assert "settle_taus" in young.verdict_reason.values[0, 0, 0]


def test_an_interferer_that_rises_on_a_line_is_flagged_at_once():
    scenario = {
        "constellation": {"source": "do229"},
        "start": {"week": 703, "tow_s": 81700},
        "duration_s": 800,
        "site": {"lat_deg": 54.9, "lon_deg": 2.0},
        "signals": {"cn0_dbhz": {4: 38, 10: 48}},
    }
    options = {"pair": [4, 10], "power_difference_db": 24, "aimed_cases": 1, "window_s": 30}
    at = judge(scenario, monitors=["predicted_all_codes"], **options).sel(error="receiver").squeeze()
    assert at.verdict.values.tolist() == ["not met", "met"]


def test_the_chance_of_an_unpredicted_error_lies_just_above_its_integral(plan):
    from scipy.integrate import quad

    setting, one = plan(PAPER).setting, np.ones(1)
    victim = Victim(setting, Split(0 * one, 0 * one), least_dbhz=80, lag_db=0 * one, screened={})
    error = stats.norm(scale=0.15 * np.sqrt(2))
    exact = (
        error.sf(1.7)
        + quad(lambda db: error.pdf(db) * 12 * np.exp(-((7 * 10 ** ((1.7 - db) / 20)) ** 2) / 2), -2, 1.7, epsabs=0)[0]
    )
    assert exact < victim.missed("predicted_all_codes", one, 1.6)[0, 0] / 2 < 5 * exact
