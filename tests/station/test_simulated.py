import numpy as np
import pytest

from simcore.scenario import parse_scenario
from simcore.signals.codes import CHIP_LENGTH_M
from simcore.signals.measure import measure
from simcore.station.event_setup import build_event
from simcore.station.simulated import SimulatedStation

CN0_HZ = 10 ** (np.array([41.3, 51.3]) / 10)


@pytest.fixture
def station(paper):
    """The paper's pair with multipath and no loop, so that each of the monitors' values is a mean over 0.5 s."""
    paper["signals"]["multipath"] = True
    scenario = parse_scenario(
        paper | {"tracking": {"loop_bandwidth_hz": None, "spacing_chips": 0.2}, "studies": {"event": {"pair": [3, 13]}}}
    )
    setup = build_event(scenario, scenario.studies["event"].options, ())
    sampled = setup.sampler.sample(setup.scene, range(1, 3), measure)
    return SimulatedStation(setup.scene, setup.sampler, sampled, remove_clock=False, ghosts=frozenset())


def test_code_noise_is_the_coherent_early_late_formula_and_adds_to_multipath_in_variance(station):
    # A real code's peak is up to 7% steeper or flatter than the ideal triangle.
    assert station.reception.noise_sigma_m[0, :, 0] == pytest.approx(
        CHIP_LENGTH_M * np.sqrt(0.2 / (4 * 0.5 * CN0_HZ)), rel=0.04
    )
    assert (station.reception.multipath_sigma_m > 0.05).all()
    variance = station.reception.noise_sigma_m**2 + station.reception.multipath_sigma_m**2
    np.testing.assert_allclose(station.observables.code_sigma_m**2, variance)


def test_a_taps_noise_is_that_of_one_integration_as_long_as_the_monitors_interval(station):
    assert station.observables.taps.sigma[0, :, 0] == pytest.approx(1 / np.sqrt(2 * 0.5 * CN0_HZ))
