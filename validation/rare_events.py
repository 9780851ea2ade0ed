"""Holds the integrity study's rare-event estimates against hundreds of direct trials.

python -m pytest validation/rare_events.py
"""

import pytest

from tests.conftest import paper  # noqa: F401
from tests.studies.integrity.conftest import short  # noqa: F401
from tests.studies.integrity.test_integrity import integrity


@pytest.mark.parametrize("loop_hz", [0.5, None])
def test_the_rare_event_estimate_agrees_with_direct_trials_where_noise_decides(short, loop_hz):  # noqa: F811
    signals = {"cn0_dbhz": {3: 36, 13: 36}, "multipath": {"zenith_m": 0.45, "tau_s": 5}, "nav_data": "constant"}
    scenario = {
        **short,
        "signals": signals,
        "tracking": {"loop_bandwidth_hz": loop_hz},
        "requirement": {"bound_m": 1.05},
    }
    scenario["monitors"] = short["monitors"] | {"b_value": {"sigma_m": 0.13}}
    result = integrity(scenario, trials=400, rare_trials=150, monitors=["b_value"], window_s=15).squeeze()
    assert (result.hazards.sel(error="receiver") > 5).all()
    assert (result.hazard_estimate_low <= result.hazard_rate_high).all()
    assert (result.hazard_estimate_high >= result.hazard_rate_low).all()
    unmonitored = result.sel(monitor="none", error="receiver")
    assert float(unmonitored.hazard_estimate) == pytest.approx(float(unmonitored.hazard_rate), rel=0.45)


def test_the_latchs_closed_form_agrees_with_direct_trials(short):  # noqa: F811
    scenario = {**short, "signals": {"cn0_dbhz": {3: 28.8, 13: 36.3}}, "receivers": {"a": {"north_m": 200}}}
    result = integrity(scenario, trials=200, rare_trials=100, monitors=["fdcc_latched"], code_offset_chips="worst")
    none, latched = (result.sel(monitor=name, error="receiver").squeeze() for name in ("none", "fdcc_latched"))
    assert 10 < latched.hazards < 0.8 * none.hazards
    assert float(latched.hazard_estimate) == pytest.approx(float(latched.hazard_rate), rel=0.4)
