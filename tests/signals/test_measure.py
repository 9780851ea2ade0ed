from dataclasses import replace

import numpy as np
import pytest

import orbits
from simcore.signals.atmosphere import TYPICAL_KLOBUCHAR, klobuchar_m, troposphere_m
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.measure import measure
from simcore.signals.noise import ReceiverConfig, code_sigma_m

PLAIN = ReceiverConfig(0.1, 0.4, 0.02, None, None)
LOOP = replace(PLAIN, loop_bandwidth_hz=0.5)
WORST = {"pair": [3, 13], "code_offset_chips": "worst"}


def with_signals(paper, **signals):
    return {**paper, "signals": {**paper["signals"], **signals}}


def test_noise_matches_the_papers_sigmas_and_the_filtered_correlation():
    np.testing.assert_allclose(code_sigma_m([41.3, 51.3], 0.4, 0.02), [5.658, 1.774], rtol=0.01)
    ratios = [code_sigma_m(45, 0.1, 0.02, bandwidth_hz) / code_sigma_m(45, 0.1, 0.02) for bandwidth_hz in (20e6, 4e6)]
    np.testing.assert_allclose(ratios, [0.81, 1.58], atol=0.006)


def test_measured_noise_has_the_closed_form_size_and_correlation(paper, build_scene):
    scene = replace(build_scene(with_signals(paper, noise=True), **WORST), prns=(3,), tracked=(3,))
    plain, looped = (measure(scene, "north200", design, 0, 200_000) for design in (PLAIN, LOOP))
    sigma_m = 293.05 * np.sqrt(0.1 / (4 * 0.02 * 10**4.13))
    assert plain.code_m.std() == pytest.approx(sigma_m, rel=0.01)
    assert plain.independent_m.std() == pytest.approx(2 * sigma_m, rel=0.01)
    assert np.corrcoef(plain.code_m[0], plain.independent_m[0])[0, 1] == pytest.approx(np.sqrt(0.1 / 0.4), abs=0.01)
    assert looped.code_m.std() == pytest.approx(293.05 * np.sqrt(0.1 * 0.5 / (2 * 10**4.13)), rel=0.04)
    assert plain.carrier_m.std() == pytest.approx(WAVELENGTH_M / 2 / np.pi / np.sqrt(2 * 0.02 * 10**4.13), rel=0.01)


def test_the_loop_passes_a_tone_as_a_first_order_filter(paper, build_scene):
    scene = build_scene(with_signals(paper, nav_data="constant"), **WORST)
    plain, looped = (measure(scene, "north200", design, 17_600, 100).code_m[1] for design in (PLAIN, LOOP))
    tone_hz = abs(np.diff(scene.paths("north200", 353.0).doppler_hz[:, 0])[0])
    assert np.ptp(looped) / np.ptp(plain) == pytest.approx(1 / np.hypot(1, 2 * np.pi * tone_hz / (4 * 0.5)), rel=0.02)


def test_a_sample_is_the_same_in_any_call(paper, build_scene):
    scene = build_scene(with_signals(paper, noise=True, multipath=True, ionosphere=True), **WORST)
    design = replace(LOOP, taps_chips=(-0.1, 0.1))
    whole, part = measure(scene, "north200", design, 20_000, 4000), measure(scene, "north200", design, 22_003, 1001)
    for name in ("code_m", "independent_m", "carrier_m", "taps"):
        np.testing.assert_allclose(
            getattr(part, name), getattr(whole, name)[..., 2003:3004], atol=2e-3 if "ind" in name else 1e-5
        )
    np.testing.assert_allclose(measure(scene, "north200", LOOP, 20_000, 4000).code_m, whole.code_m, atol=1e-9)


@pytest.mark.parametrize(("advantage_db", "expected_m"), [(10, 5.79), (-10, 0.58), (18, 14.5), (19, 135)])
def test_the_raw_error_jumps_once_the_interferers_slope_passes_the_targets(
    paper, build_scene, advantage_db, expected_m
):
    scenario = with_signals(paper, nav_data="constant")
    scene = build_scene(scenario, **WORST, carrier_phase_deg=0, power_difference_db=advantage_db)
    assert np.abs(measure(scene, "north200", PLAIN, 22_603, 50).code_m[0]).max() == pytest.approx(expected_m, rel=0.03)


def test_multipath_is_gauss_markov_and_independent_between_receivers(paper, build_scene):
    multipath = {"zenith_m": 0.4, "horizon_m": 0.4, "tau_s": 4}
    scenario = {**with_signals(paper, multipath=multipath), "receivers": {"a": {}, "b": {"east_m": 1}}}
    scene = replace(build_scene(scenario, **WORST), prns=(3,), tracked=(3,))
    a, b = (measure(scene, name, PLAIN, -200_000, 400_000).code_m[0, ::50] for name in "ab")
    assert a.std() == pytest.approx(0.4, rel=0.05)
    assert np.corrcoef(a[4:], a[:-4])[0, 1] == pytest.approx(np.exp(-1), abs=0.06)
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.07


def test_paths_follow_the_orbits_and_the_ionosphere_delays_code_and_advances_carrier(paper, build_scene):
    scene = build_scene(with_signals(paper, ionosphere=True, troposphere=True))
    time_s = np.array([123.456, 123.556, 123.656])
    paths, view = (
        scene.paths("north200", time_s),
        orbits.observe(scene.constellation, scene.receivers["north200"], time_s, scene.prns),
    )
    np.testing.assert_allclose(paths.range_m, view.pseudorange_m, atol=1e-5, rtol=0)
    code_less_carrier_m = paths.code_delay_s * orbits.SPEED_OF_LIGHT_M_S + paths.carrier_cycles * WAVELENGTH_M
    np.testing.assert_allclose(code_less_carrier_m, 2 * paths.ionosphere_m, atol=1e-6)
    assert (paths.ionosphere_m > 1.49).all()
    np.testing.assert_allclose(
        (paths.carrier_cycles[:, 2] - paths.carrier_cycles[:, 0]) / 0.2, paths.doppler_hz[:, 1], atol=1e-4
    )


def test_the_atmosphere_matches_rtklib():
    rtklib = pytest.importorskip("pyrtklib")

    def array(*values):
        made = rtklib.Arr1Ddouble(len(values))
        for index, value in enumerate(values):
            made[index] = value
        return made

    rng = np.random.default_rng(3)
    for _ in range(200):
        lat, lon, height, tow, elevation, azimuth = rng.uniform(
            [-80, -180, 0, 0, 15, 0], [80, 180, 3000, 604_800, 90, 360]
        )
        site, time = orbits.Site(lat, lon, height), rtklib.gpst2time(2000, tow)
        place, direction = array(*np.radians([lat, lon]), height), array(*np.radians([azimuth, elevation]))
        theirs_m = rtklib.ionmodel(time, array(*TYPICAL_KLOBUCHAR[0], *TYPICAL_KLOBUCHAR[1]), place, direction)
        assert klobuchar_m(TYPICAL_KLOBUCHAR, site, tow, elevation, azimuth) == pytest.approx(theirs_m, rel=0.06)
        assert troposphere_m(site, elevation) == pytest.approx(rtklib.tropmodel(time, place, direction, 0.7), rel=0.02)
