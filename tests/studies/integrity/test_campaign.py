import numpy as np
import pytest
from scipy import stats


@pytest.mark.parametrize(("loop_hz", "multipath_m"), [(None, 0.0), (0.5, 0.0), (None, 0.3)])
def test_the_exceedance_bound_is_the_union_bound_on_the_smoothed_gaussian_error(
    short, plan_trials, loop_hz, multipath_m
):
    multipath = {"zenith_m": multipath_m, "horizon_m": multipath_m, "tau_s": 5} if multipath_m else False
    signals = {"cn0_dbhz": {3: 33, 13: 40}, "multipath": multipath}
    scenario = {**short, "signals": signals, "tracking": {"loop_bandwidth_hz": loop_hz}}
    campaign = plan_trials(scenario, power_difference_db=-10)
    # Two signs, two receivers, and 2 Hz over the window and a time constant either side of it.
    tests = 2 * 2 * 2 * (2 * 25 + 2 * 10)
    sigmas = stats.norm.isf(campaign.events.exceedance_bound.item() / tests)
    # A filter of 10 s has a noise bandwidth of 1/40 Hz, and passes a third of multipath whose time constant is 5 s.
    thermal = 293.05**2 * 0.1 / 40 / (2 * 10**3.3)
    # Reading a loop of bandwidth B every dt aliases its noise by x coth x, for x = 2 B dt.
    variance = thermal * (loop_hz / np.tanh(loop_hz) if loop_hz else 1) + multipath_m**2 / 3
    margin_m = 1.6 - campaign.events.interference_bound_m.item()
    assert margin_m / sigmas == pytest.approx(1.1 * np.sqrt(variance), rel=0.004)


def test_without_noise_the_bits_scatter_past_six_sigmas_still_counts(short, plan_trials):
    scenario = {**short, "signals": short["signals"] | {"noise": False}}
    campaign = plan_trials(scenario, power_difference_db=-8)
    sigmas = 6 * 1.6 / campaign.events.interference_bound_m.item()
    assert np.log(campaign.events.exceedance_bound.item()) == pytest.approx(
        np.log(560) + stats.norm.logsf(sigmas), rel=1e-6
    )


def test_skipped_events_keep_their_bounds_and_the_others_share_the_trials(short, plan_trials):
    scenario = {**short, "duration_s": 1500, "signals": {"multipath": True}}
    options = {"pair": None, "power_difference_db": 2, "trials": 500, "harmless_risk": 1}
    every = plan_trials(scenario, harmless_m=0, **options)
    limit_m = float(np.median(every.events.interference_bound_m))
    some = plan_trials(scenario, harmless_m=limit_m, **options)
    skipped = every.events.exceedance_bound[every.events.interference_bound_m < limit_m]
    assert some.skipped.events.item() == len(skipped) > 1
    # With every event simulated, what is left is the floor of all that is not listed.
    assert some.skipped.exceedance.item() == max(skipped.max(), every.skipped.exceedance.item())
    assert every.skipped.exposure_s.item() > 0
    np.testing.assert_allclose(some.skipped.exposure_s, every.skipped.exposure_s + (150 + 2 * 25) * skipped.sum())
    assert (some.trials.sum(), some.rare_trials.sum()) == (500, 125)
    assert (
        every.events.natural_db[
            np.minimum(every.events.crossovers.elevation_a_deg, every.events.crossovers.elevation_b_deg) >= 5
        ]
        >= 0
    ).all()
    assert every.trials[every.events.exceedance_bound.argmax()] > every.trials[every.events.exceedance_bound.argmin()]
