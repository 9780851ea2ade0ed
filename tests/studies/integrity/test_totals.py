import numpy as np

from simcore.studies.integrity.totals import Totals


def test_totals_are_the_sums_and_extremes_of_the_trials(short, plan):
    study = plan(short, trials=6, rare_trials=3, power_difference_db=14, code_offset_chips="worst")
    done = [study.compute(each, None) for each in study.blocks()]
    (block,) = [study.compute(each, None) for each in study.more_blocks(done)]
    totals = Totals(study.plan_campaign(done))
    totals.add_block(block)
    totals.add_block(block)
    exposure_s = block["direct.exposure_s"].values
    assert exposure_s.any()
    for name, expected in {
        "hazards": 2 * np.count_nonzero(exposure_s, axis=0),
        "exposure_s_squared": 2 * np.square(exposure_s).sum(axis=0),
        "estimate_s_squared": 2 * np.square(block["rare.estimate_s"].values).sum(axis=0),
        "undetected_m": block["direct.undetected_m"].values.max(axis=0),
        "least_warning_s": np.fmin.reduce(block["direct.warning_s"].values),
    }.items():
        np.testing.assert_allclose(totals.by_cell[name][0, 0], expected, err_msg=name)
