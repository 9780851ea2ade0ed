"""The atmosphere and a receiver's own errors, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import orbits
from simcore.scenario.signals import IonosphericGradient, SignalSettings
from simcore.signals import local
from simcore.signals.atmosphere import front_m, troposphere_m
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.measure import measure
from simcore.signals.noise import ReceiverConfig

PLAIN = ReceiverConfig(0.1, 0.4, 0.02, None, None)


def test_multipath_falls_from_the_horizons_sigma_to_the_zeniths_over_15_5_degrees():
    signals = SignalSettings(multipath={"zenith_m": 0.2, "horizon_m": 0.9})
    sigma_m = local.multipath_sigma_m(signals, np.array([-3, 0, 15.5, 90]))
    np.testing.assert_allclose(sigma_m, [0.9, 0.9, 0.2 + 0.7 / np.e, 0.2021], atol=1e-4)


@pytest.mark.parametrize(("heading_deg", "arrives_s"), [(0, 18), (90, 16), (180, 2), (270, 4), (36.8699, 20)])
def test_a_front_comes_later_to_a_receiver_that_lies_the_way_it_moves(heading_deg, arrives_s):
    """At 50 m/s, 300 m east takes 6 s and 400 m north 8 s. The 2 km ramp of 300 mm/km then takes 40 s to pass."""
    front = IonosphericGradient(prn=3, from_s=10, slope_mm_km=300, speed_m_s=50, width_km=2, heading_deg=heading_deg)
    delay_m, rate_m_s = front_m(front, 300, 400, arrives_s + np.array([-1.0, 10, 41]))
    np.testing.assert_allclose(delay_m, [0, 0.15, 0.6], atol=1e-6)
    np.testing.assert_allclose(rate_m_s, [0, 0.015, 0])


def test_a_front_delays_one_satellites_code_and_raises_its_doppler(paper, build_scene):
    front = {"prn": 13, "from_s": 10, "slope_mm_km": 300, "speed_m_s": 50, "heading_deg": 0}
    scene = build_scene({**paper, "signals": {"ionospheric_gradient": front}}, pair=[3, 13])
    stormy, calm = (each.paths("north200", 24.0) for each in (scene, replace(scene, signals=SignalSettings())))
    np.testing.assert_allclose(stormy.ionosphere_m[:, 0], [0, 0.15], atol=1e-5)
    np.testing.assert_allclose((stormy.doppler_hz - calm.doppler_hz)[:, 0], [0, 0.015 / WAVELENGTH_M], atol=1e-9)


def test_each_atmosphere_scale_multiplies_its_own_layer(paper, build_scene):
    scene = build_scene({**paper, "signals": {"ionosphere": True, "troposphere": True}}, pair=[3, 13])
    plain, scaled = (each.paths("north200", 5.0) for each in (scene, replace(scene, atmosphere_scale=(2.0, 3.0))))
    np.testing.assert_allclose(scaled.ionosphere_m, 2 * plain.ionosphere_m)
    np.testing.assert_allclose(scaled.troposphere_m, 3 * plain.troposphere_m)


def test_the_troposphere_is_2_4_m_at_the_zenith_and_ten_times_that_at_5_degrees():
    zenith_m, low_m = troposphere_m(orbits.Site(45, 0), np.array([90, 5]))
    assert zenith_m == pytest.approx(2.307 + 0.12, abs=0.01)
    assert low_m / zenith_m == pytest.approx(10.2, abs=0.05)


def test_a_receiver_fault_adds_its_step_ramp_and_tone_to_the_code_of_one_channel(paper, build_scene):
    fault = {"prn": 13, "from_s": 2, "step_m": 3, "ramp_m_s": 0.5, "tone_m": 0.7, "tone_hz": 0.25}
    scene = build_scene({**paper, "signals": {"noise": False, "receiver_fault": fault}}, pair=[3, 13])
    found = measure(scene, "north200", PLAIN, 0, 251)
    for added_m in (found.code_m - found.code_interference_m, found.independent_m - found.independent_interference_m):
        np.testing.assert_allclose(added_m[:, ::50], [[0] * 6, [0, 0, 3, 4.2, 4, 3.8]], atol=1e-9)
