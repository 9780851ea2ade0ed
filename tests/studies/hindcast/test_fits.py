"""The gain's interval and the fits of the site, on series whose truth is drawn here."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from simcore.signals.mean_error import PairStates
from simcore.studies.hindcast.combinations import CODE, CODE_ALONE, Combination, Trend
from simcore.studies.hindcast.events import _find_meetings
from simcore.studies.hindcast.gain import Gain, estimate_gain, fit_whitener
from simcore.studies.hindcast.loop_fit import _find_bit_share
from simcore.studies.hindcast.meetings import _at_epochs
from simcore.studies.hindcast.multipath_fit import fit_multipath
from simcore.studies.hindcast.power_fit import fit_power
from simcore.studies.hindcast.summary import _is_absent
from simcore.studies.hindcast.tracks import Series


def combination(values_m, name="code less L1 and L5 carriers"):
    joined = np.isfinite(np.diff(values_m, prepend=np.nan))
    return Combination(name, CODE, Series(values_m, joined), Trend(1, 5, 600.0))


def markov(rng, shape, kept):
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=shape))


def passes(count, epochs):
    """Elevations of satellites that each culminate at a height of their own."""
    return np.linspace(35, 88, count)[:, np.newaxis] * np.sin(np.linspace(0.03, 3.11, epochs))


@given(st.tuples(*[st.floats(-1, 1)] * 4), st.floats(0.5, 300))
def test_the_doppler_from_phase_is_exact_for_a_quartic(terms, interval_s):
    phase, time_s = np.polynomial.Polynomial([0, *terms], domain=[-900, 900]), interval_s * np.arange(7)
    hertz, _ = _at_epochs(np.diff(phase(time_s), prepend=np.nan) / interval_s, interval_s)
    np.testing.assert_allclose(hertz[2:-2], phase.deriv()(time_s[2:-2]), atol=1e-11)
    assert np.isnan(hertz[0]) == (interval_s > 60)


def test_the_interval_covers_the_true_gain_in_coloured_uneven_noise_with_outliers():
    rng, shape, scores = np.random.default_rng(3), (4, 250), []
    for _ in range(80):
        sparse = rng.random(shape) < 0.1
        predicted_m, *controls_m = rng.normal(size=(9, *shape)) * sparse
        noise_m = (markov(rng, shape, 0.9) + 0.3 * rng.standard_t(3, shape)) * np.linspace(0.3, 2, shape[1])
        # Bits that differ add noise just where the prediction is large.
        measured = combination(predicted_m * (0.7 + rng.normal(size=shape)) + noise_m, CODE_ALONE)
        gain = estimate_gain(fit_whitener(measured, predicted_m), predicted_m, controls_m, np.zeros(shape))
        scores.append((gain.value - 0.7) / gain.sigma)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.15 and abs(np.mean(scores)) < 0.35


def test_a_carrier_gain_whose_interval_holds_one_still_widens_the_spacings():
    carrier = Gain(0.76, 0.15)
    share, (below, above) = _find_bit_share(carrier)
    assert (share, below) == (1, 0) and 1 + above == pytest.approx(1 / carrier.estimate.low)


def test_a_wide_interval_below_zero_does_not_show_that_the_error_is_absent():
    assert _is_absent(Gain(-0.05, 0.12).estimate) and not _is_absent(Gain(-1.54, 0.73).estimate)


def test_a_long_approach_that_never_reaches_the_line_is_a_meeting():
    same = np.ones(100, int)
    states = replace(PairStates.join([]), victim=same, interferer=same, line_khz=same, tone_hz=np.linspace(3, 1, 100))
    [(nearest, _, whole)] = _find_meetings(states, 30.0 * np.arange(100))
    assert (nearest, len(whole)) == (99, 100)


def test_pattern_and_offsets_are_recovered_without_the_range_loss():
    rng, elevation_deg = np.random.default_rng(4), passes(12, 720)
    offsets_db, range_m = np.linspace(-2, 2, 12)[rng.permutation(12)], 20_200e3 * (1.25 - elevation_deg / 360)
    cn0_dbhz = 36 + elevation_deg / 6 + offsets_db[:, np.newaxis] - 20 * np.log10(range_m / 20_200e3)
    cn0_dbhz += 0.5 * markov(rng, cn0_dbhz.shape, 0.8)
    fit = fit_power(np.arange(1, 13), 30.0 * np.arange(720), cn0_dbhz, elevation_deg, range_m)
    assert [each.value for each in fit.offset_db.values()] == pytest.approx(offsets_db, abs=0.2)
    assert [fit.cn0_dbhz[knot].value for knot in (10, 30, 60)] == pytest.approx([36 + 10 / 6, 41, 46], abs=0.25)
    brief = fit_power(
        np.arange(1, 13), 30.0 * np.arange(10), *(a[:, 300:310] for a in (cn0_dbhz, elevation_deg, range_m))
    )
    assert not brief.cn0_dbhz and not brief.offset_db


def test_multipath_is_told_from_noise_unless_the_receiver_is_quieter_than_its_model():
    rng, elevation_deg = np.random.default_rng(5), passes(12, 2000)
    sigma_m, thermal_m = 0.2 + 0.6 * np.exp(-elevation_deg / 15.5), np.full(elevation_deg.shape, 0.25)
    multipath_m = sigma_m * markov(rng, sigma_m.shape, np.exp(-5 / 25)) + 1000
    fit = fit_multipath([combination(multipath_m + rng.normal(0, thermal_m))], elevation_deg, thermal_m, 5.0, 0.5)
    assert [each.value for each in fit[:3]] == pytest.approx([0.2, 0.8, 25], rel=0.15) and not fit.has_noise
    quiet = fit_multipath([combination(multipath_m)], elevation_deg, thermal_m, 5.0, 0.5)
    assert quiet.has_noise and quiet.zenith_m.value == pytest.approx(0.2, rel=0.15)
