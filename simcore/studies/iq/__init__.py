"""The `iq` study: an event whose measurements are tracked from synthesised samples."""

from __future__ import annotations

from dataclasses import replace

from simcore.errors import KeyPath, SettingError
from simcore.recordings.iq.formats import SampleRate
from simcore.recordings.iq.stream import Band
from simcore.scenario.model import Scenario
from simcore.signals.codes import system_of
from simcore.station.event_setup import EventOptions
from simcore.studies.iq.recording import SigmfOptions, plan_recordings
from simcore.studies.iq.study import IqStudy
from simcore.threats.pair_event import build_listed_event

NEEDS = ("constellation", "start", "duration_s", "site")
HIDDEN = ()  # A SigMF recording quotes the run's name.
_PAPER_BANDWIDTH_HZ = 20e6
_LATEST_S = 86_400
"""Up to this time after the start, a float64 of seconds resolves 4 mm of range."""


class Options(EventOptions):
    sample_rate_hz: SampleRate | None = None
    """Complex samples a second: by default 1.25 times `signals.bandwidth_hz`, or with no bandwidth 20 MHz."""
    sigmf: SigmfOptions | None = None
    """Also write the samples, as a SigMF recording for each receiver."""


def plan(scenario: Scenario, options: Options, key: KeyPath) -> IqStudy:
    """Choose the sample rate and the band, set the event up, and check that any recording can be written."""
    bandwidth_hz = scenario.signals.bandwidth_hz
    rate_hz = options.sample_rate_hz or (1.25 * bandwidth_hz if bandwidth_hz else _PAPER_BANDWIDTH_HZ)
    if bandwidth_hz and bandwidth_hz > rate_hz:
        cause = f"{rate_hz / 1e6:g} MHz cannot hold the {bandwidth_hz / 1e6:g} MHz of `signals.bandwidth_hz`."
        raise SettingError((*key, "sample_rate_hz"), cause)
    band = Band(rate_hz, 0.0, bandwidth_hz or rate_hz)
    # The monitors' thresholds, and the model that the samples are compared with, must know of the filter.
    signals = scenario.signals.model_copy(update={"bandwidth_hz": band.bandwidth_hz})
    scenario = scenario.model_copy(update={"signals": signals})
    setup = build_listed_event(scenario, options, key)
    if any(system_of(prn) == "sbas" for prn in setup.unphased_scene.tracked):
        cause = "an `iq` study's receiver cannot track SBAS: leave it out here, or use an `event` study."
        raise SettingError(("constellation", "tracked_systems"), cause)
    if setup.span_s[1] > _LATEST_S:
        cause = f"samples can reach {_LATEST_S} s after `start` at most: move `start`, or end sooner."
        raise SettingError((*key, "to_s"), cause)
    if bandwidth_hz is None:
        warning = (
            f"Samples cannot hold an unlimited band, so the signals are filtered to {rate_hz / 1e6:g} MHz. An `event` "
            "study gives the same errors and noise only with that `signals.bandwidth_hz`."
        )
        setup = replace(setup, sky=replace(setup.sky, warnings=(*setup.sky.warnings, warning)))
    if options.sigmf:
        scene = setup.unphased_scene
        setup = replace(setup, unphased_scene=replace(scene, nav_data=replace(scene.nav_data, true_elements=True)))
    recordings = plan_recordings(options.sigmf, setup, band, (*key, "sigmf")) if options.sigmf else None
    return IqStudy(scenario, setup, "iq", band=band, recordings=recordings)
