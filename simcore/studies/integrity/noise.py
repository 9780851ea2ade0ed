"""The smoothed noise and multipath, and bounds on their taking an envelope past the requirement."""

from __future__ import annotations

import math

import numpy as np

import orbits
from orbits.constants import FloatArray
from simcore.envelope.constants import SIGMAS
from simcore.scenario.model import Scenario
from simcore.signals import local
from simcore.signals.noise import code_sigma_m
from simcore.station.sampling import Sampler
from simcore.studies.integrity.setting import Setting

_SKY_STEP_S = 300.0


def exceedance_bound(scenario: Scenario, error_m: FloatArray, sigma_m: FloatArray, tests: FloatArray) -> FloatArray:
    """Return the union bound on the error passing the requirement's, in either direction, in any of so many tests.

    `error_m` is an envelope, and `sigma_m` is the noise's. An envelope counts the bits' scatter to `SIGMAS`, which it
    can pass. The chance is greatest when the envelope is all scatter or has none, so the worse of the two is taken.
    """
    bound_m = scenario.requirement.bound_m
    sigmas = (bound_m - error_m) / sigma_m
    if scenario.signals.nav_data != "constant":
        sigmas = np.minimum(sigmas, bound_m / np.hypot(sigma_m, error_m / SIGMAS))
    return np.minimum(2 * tests * gaussian_tail(sigmas), 1.0)


def floor_exceedance(setting: Setting, span_s: tuple[float, float], floor_m: FloatArray) -> FloatArray:
    """Return a bound on the chance that any satellite passes the bound in an approach, outside the listed events.

    It is on (floor, time), for approaches spread over the span.
    """
    sky, scenario, sampler = setting.sky, setting.scenario, setting.sampler
    time_s = np.linspace(*span_s, int((span_s[1] - span_s[0]) / _SKY_STEP_S) + 2)
    view = orbits.observe(sky.constellation, sky.site, time_s, sky.tracked)
    # A satellite climbs by under 3 degrees from one look to the next, and is noisiest at the mask.
    seen, elevation_deg = view.elevation_deg > sky.mask_deg - 3, np.fmax(view.elevation_deg - 3, sky.mask_deg)
    cn0_dbhz = sky.power.cn0_dbhz(np.array(view.prns)[:, np.newaxis], time_s, elevation_deg, view.range_m)
    sigma_m = smoothed_sigma_m(scenario, sampler, cn0_dbhz, elevation_deg)
    tests = np.array(len(sky.receivers) * (scenario.requirement.approach_s / sampler.dt_s + 1))
    each = exceedance_bound(scenario, floor_m[:, np.newaxis, np.newaxis], sigma_m, tests)
    return np.minimum(each.sum(axis=1, where=seen), 1.0)


def gaussian_tail(sigmas: FloatArray) -> FloatArray:
    from scipy.special import ndtr

    return ndtr(-sigmas)


def smoothed_sigma_m(
    scenario: Scenario, sampler: Sampler, cn0_dbhz: FloatArray, elevation_deg: FloatArray
) -> FloatArray:
    """Return the sigma of noise and multipath after smoothing.

    It is that of the youngest filter whose errors count, with 3.3% more for the change of elevation.
    """
    design, signals, tau_s = sampler.design, scenario.signals, scenario.monitors.smoothing_s
    noise_m = code_sigma_m(cn0_dbhz, design.spacing_chips, design.integration_s, design.bandwidth_hz) * signals.noise
    # Reading a loop less often than it forgets throws some of its averaging away.
    rho = (1 - design.loop_gain) ** sampler.step if design.loop_gain else 0.0
    variance = (noise_m * sampler.noise_ratio) ** 2 * min(sampler.dt_s / (2 * tau_s) * (1 + rho) / (1 - rho), 1)
    if multipath := local.multipath_settings(signals):
        variance += local.multipath_sigma_m(signals, elevation_deg) ** 2 * multipath.tau_s / (multipath.tau_s + tau_s)
    age = max(scenario.monitors.settle_taus, sampler.dt_s / tau_s)
    young = 1 + math.exp(2 - 2 * age) if age >= 1 else 2 / age
    return 1.033 * np.sqrt(young * variance) + 1e-6
