import io
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from simcore.errors import InputError
from simcore.jobs import as_scenario, build_job, run_in_process
from simcore.report.drawing import figures_of
from simcore.report.export import write_csv
from simcore.studies.threshold.summary import LNAV_NOTE


def run(top=None, **options):
    return run_in_process({"studies": {"threshold": options}} | (top or {}))["threshold"]


def words(result, part):
    return " ".join(result.attrs["summary"][part])


@pytest.fixture(scope="module")
def direct():
    return run(trials=1e5, method="direct")


@pytest.fixture(scope="module")
def swept():
    return run(
        {"signals": {"multipath": True}},
        monitors=["fdcc", "dsigma"],
        method="importance",
        trials=6000,
        epoch_s=0.4,
        sigma_ratio=[1, 1.2],
        nav_data=["constant", "random"],
    )


def test_the_papers_trials_cannot_see_its_rates(direct):
    assert {direct[name].dims for name in direct.attrs["export"]} == {("monitor",)}
    assert all({"units", "long_name"} <= set(each.attrs) for each in direct.variables.values())
    fdcc = direct.sel(monitor="fdcc")
    assert [fdcc.threshold, fdcc.noncentrality] == pytest.approx([40.060, 150.584], abs=5e-4)
    for rate in ("false_detection", "missed_detection"):
        assert fdcc[f"{rate}_rate"] == fdcc[f"{rate}_rate_low"] == 0
        assert fdcc[f"{rate}_rate_high"] == pytest.approx(1 - 0.025**1e-5)
        assert fdcc[f"{rate}_verdict"] == "too few trials"
    assert fdcc.histogram.sum("bin").values.tolist() == [1e5, 1e5]
    assert re.search(r"too few trials to tell; about 3(\.1)?e9 would", words(direct, "findings"))
    assert fdcc.tests_per_approach == 3000
    assert (0.25 < fdcc.blind_below_hz < 0.3) and (24.8 < fdcc.blind_above_hz < 24.9)


def test_detection_against_amplitude_follows_the_noncentral_chi_square(direct):
    expected = stats.ncx2.sf(40.0602, 2, 150.584 * direct.curve_ratio**2)
    assert np.abs(direct.detection_rate - expected).max() < 0.05
    np.testing.assert_allclose(1 - direct.missed_curve_theory, expected, atol=1e-4)


def test_weighted_trials_reach_2_percent_well_within_a_million():
    result = run(method="importance", trials=1e6, precision=0.02).sel(monitor="fdcc")
    for rate, exact in (("false_detection", 9.8246e-8), ("missed_detection", 1e-9)):
        assert 0.015 < result[f"{rate}_relative_error"] <= 0.02
        assert result[f"{rate}_trials"] < 150_000
        assert float(result[f"{rate}_rate"]) == pytest.approx(exact, rel=0.06)
        assert result[f"{rate}_verdict"] == "met"
    assert float(result.false_detection_per_approach) == pytest.approx(2.95e-4, rel=0.06)
    seen = (result["tail"] > 1e-12).values
    assert seen.sum() > 150
    assert (np.abs(np.log(result["tail"].values[seen] / result.tail_theory.values[seen])) < 0.5).all()


def test_direct_trials_stop_at_a_precision_reproducibly():
    options = {"trials": 1e6, "precision": 0.05, "p_fd": 1e-3, "epoch_s": 0.2}
    result = run(**options)
    assert 400 <= result.false_detection_count.item() < 800
    assert result.missed_detection_trials.item() == 1e6
    assert "`trials` ran out" in words(result, "warnings")
    assert result.identical(run(**options))
    assert not result.histogram.equals(run({"seed": 5}, **options | {"trials": 1e5}).histogram)


def test_lists_become_dimensions(swept):
    assert swept.false_detection_rate.dims == ("monitor", "sigma_ratio", "nav_data")
    fdcc = swept.sel(monitor="fdcc", nav_data="constant")
    assert fdcc.false_detection_verdict.sel(sigma_ratio=1.2) == "not met"
    level = stats.chi2.isf(1e-8, 2) / 1.44
    expected = 9 * stats.chi2.sf(level, 2) + stats.chi2.sf(level, 1)
    assert float(fdcc.false_detection_rate.sel(sigma_ratio=1.2)) == pytest.approx(expected, rel=0.2)
    assert (swept.missed_detection_rate.sel(monitor="fdcc", nav_data="random") > 0.01).all()
    # An option that does not bear on an estimate does not repeat its trials.
    assert (swept.false_detection_rate.diff("nav_data") == 0).all()
    table = io.StringIO()
    write_csv(swept, table)
    assert len(table.getvalue().splitlines()) == 9


def test_the_range_monitors_take_the_scenarios_noise_and_thresholds():
    top = {"monitors": {"b_value": {"sigma_m": "B"}}, "receivers": {"a": {}, "b": {"east_m": 100}}}
    result = run(top, monitors=["ccd", "b_value", "b_value_unsmoothed"], method="importance", trials=1000, cn0_dbhz=40)
    allowed_m = 5 * np.sqrt((0.16 + 1.07 * np.exp(-10 / 15.5)) ** 2 / 2 + 0.08**2)
    loop_m = 293.05 * np.sqrt(0.5 * 0.1 / (2 * 1e4))
    assert result.threshold.values == pytest.approx([0.0415, allowed_m, 5 * loop_m / np.sqrt(2)], rel=1e-3)
    assert result.false_detection_verdict.values.tolist() == ["met", "met", "not met"]
    assert result.false_detection_rate_high.values[0] > 0
    assert result.tests_per_approach.values.tolist() == [6000] * 3


def test_a_loop_trips_the_threshold_unless_it_is_whitened():
    result = run(method="importance", trials=20_000, epoch_s=0.6, loop_bandwidth_hz=2, whiten=[False, True])
    plain, whitened = result.false_detection_rate.values[0]
    assert plain > 1e-3
    assert whitened == pytest.approx(1e-7, rel=0.2)
    assert result.missed_detection_rate.values[0, 1] == pytest.approx(1e-9, rel=0.1)
    assert "does not suit the noise" in words(result, "warnings")


def test_too_few_weighted_trials_are_warned_of():
    assert "do not trust" in words(run(method="importance", trials=50, epoch_s=0.2), "warnings")


def test_the_summary_and_the_guide_say_whose_lnav_bits_are_used(swept):
    result = run({"start": {"week": 2200, "tow_s": 0}}, trials=10, epoch_s=0.2, nav_data="lnav")
    assert "PRN 3 and 13 of the `do229` orbits in GPS week 703" in words(result, "assumptions")
    assert "`lnav`" not in words(swept, "assumptions")
    guide = Path(__file__).parents[3] / "docs" / "thresholds.md"
    assert LNAV_NOTE in " ".join(guide.read_text(encoding="utf-8").split())


def test_a_huge_study_is_a_few_thousand_blocks_that_add_up():
    blocks = build_job(as_scenario({"studies": {"threshold": {"trials": 10**12 + 7}}})).studies["threshold"].blocks()
    assert len(blocks) < 2100
    assert sum(block.trials for block in blocks) == 2 * (10**12 + 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": ["hann", "han"]}, "Did you mean `hann`"),
        ({"padding": [2, 2]}, "padding: lists 2 twice"),
        ({"padding": []}, "padding: cannot be empty"),
        ({"trials": 0}, "trials: must be"),
        ({"epoch_s": [2, 0.03]}, "epoch_s: an epoch of 0.03 s"),
        ({"frequency_hz": 26}, "frequency_hz: must be at most half the rate"),
        ({"amplitude_m": 3, "amplitude_ratio": 2}, "amplitude_m: cannot be given together"),
        ({"loop_bandwidth_hz": 1e-6}, "loop_bandwidth_hz: must be 0, or"),
        ({"estimate_sigma": True, "window": "blackman", "epoch_s": 0.4}, "estimate_sigma: with 20 samples"),
        ({"monitors": "b_value", "receivers": 1}, "receivers: `b_value` compares"),
        ({"method": "importance", "epoch_s": 100}, "method: `importance` takes epochs of up to"),
        ({"cn0_dbhz": list(range(20, 70)), "satellites": list(range(1, 51))}, "2,500 cases"),
    ],
)
def test_a_bad_option_is_named_with_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        build_job(as_scenario({"studies": {"threshold": options}}))


def test_the_figures_show_the_results_numbers(direct, swept):
    from matplotlib.figure import Figure

    drawn = {}
    for result in (swept, direct):
        for figure in figures_of(result):
            drawn[figure.name] = Figure().subplots(figure.panels, squeeze=False)[:, 0]
            figure.draw(*drawn[figure.name])
    kinds = {"fdcc": "histograms tails sweep detection blind_band", "dsigma": "histograms tails sweep"}
    assert set(drawn) == {f"{monitor}_{kind}" for monitor in kinds for kind in kinds[monitor].split()}
    assert drawn["fdcc_histograms"][0].lines[-1].get_xdata()[0] == direct.threshold.item()
    assert drawn["fdcc_blind_band"][1].patches[0].get_width() == pytest.approx(direct.blind_below_hz.item())
    assert [text.get_text() for text in drawn["dsigma_tails"][0].get_legend().texts] == [
        "sigma_ratio 1",
        "sigma_ratio 1.2",
    ]


def test_a_double_delta_raises_the_tracking_noise_by_root_2_and_leaves_fdcc_alone():
    def sigmas_m(discriminator):
        studies = {"threshold": {"monitors": ["fdcc", "dsigma"]}}
        job = build_job(as_scenario({"studies": studies, "tracking": {"discriminator": discriminator}}))
        return np.array([case.sigma_m for case in job.studies["threshold"].cases])

    assert sigmas_m("double_delta") / sigmas_m("early_late") == pytest.approx([1, 2**0.5])
