"""What the monitors do apart from the campaign's events: under other faults, and on an ordinary day's whole sky."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from monitors.result import BoolArray, FloatArray
from simcore.scenario.signals import IonosphericGradient, ReceiverFault
from simcore.signals.measure import Measurements, measure
from simcore.signals.scene import Scene
from simcore.signals.streams import generator
from simcore.station.scene import build_scene, find_prns_in_view, without_faults
from simcore.station.simulated import SimulatedStation
from simcore.station.tiles import ALL, WORKING_BYTES, TiledStation, cut_channels, measuring_bytes
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.trial import EventCase, measure_receivers, run_all_monitors

CAUSES = ("no_fault", "ionospheric_gradient", "receiver_fault", "fast_multipath")
CAUSES_NOTE = (
    "The other causes are illustrative, and begin a quarter of the way into the window: a front of 200 to 500 mm/km at "
    "50 to 300 m/s, a step of 2 to 10 m in one receiver, and a tone of 5 to 20 m at 1 to 10 Hz in one receiver. A "
    "gradient or fault under `signals` takes the place of the random one."
)
SURVEY_PIECE_S = 600.0
_USUAL_SIGNALS = 12


def run_cause_trial(case: EventCase, cause: str, trial: int) -> BoolArray:
    """Return whether each monitor flags the victim when this cause, and no interferer, is present."""
    given, prn = case.setting.scenario.signals, case.pair[0]
    rng = generator(case.setting.scenario.seed, cause, trial)
    where = {"prn": prn, "from_s": case.span_s[0] + (case.span_s[1] - case.span_s[0]) / 4}
    receiver = sorted(case.scene.receivers)[rng.integers(len(case.scene.receivers))]
    drawn = rng.uniform([200, 50, 0, 2, 5, 1], [500, 300, 360, 10, 20, 10])
    slope, speed, heading, step, tone_m, tone_hz = drawn.tolist()
    front = given.ionospheric_gradient or IonosphericGradient(
        prn=prn, from_s=0, slope_mm_km=slope, speed_m_s=speed, heading_deg=heading
    )
    fault = given.receiver_fault or ReceiverFault(prn=prn, from_s=0, receiver=receiver, step_m=step)
    echo = ReceiverFault(prn=prn, from_s=0, receiver=receiver, tone_m=tone_m, tone_hz=tone_hz)
    faults: dict[str, dict[str, object]] = {
        "no_fault": {},
        "ionospheric_gradient": {"ionospheric_gradient": front.model_copy(update=where)},
        "receiver_fault": {"receiver_fault": fault.model_copy(update=where)},
        "fast_multipath": {"receiver_fault": echo.model_copy(update=where)},
    }
    noise_seed, multipath_seed = rng.integers(2**53, size=2).tolist()
    signals = case.scene.signals.model_copy(update=faults[cause])
    scene = replace(case.scene, prns=(prn,), signals=signals, seed=noise_seed, multipath_seed=multipath_seed)
    return np.asarray((case.run_monitors(scene).alerts[:, -1] & case.in_window).any(axis=-1))


def survey_starts_s(setting: Setting) -> FloatArray:
    """Return the start of each piece of the all-in-view survey. The pieces are spread evenly over the span."""
    options, span_s = setting.options, setting.sky.duration_s
    wanted_s = (0 if options.pair else 7200) if options.survey_s is None else options.survey_s
    pieces = int(np.ceil(min(wanted_s, span_s) / SURVEY_PIECE_S))
    return np.linspace(0, max(span_s - SURVEY_PIECE_S, 0), pieces).round()


def run_survey_piece(setting: Setting, first_s: float) -> dict[str, FloatArray | float]:
    """Simulate all in view at the scenario's own powers, and count the satellite-seconds tracked and excluded."""
    scenario, sampler = setting.scenario, setting.sampler
    span_s = (first_s - scenario.warmup_s, min(first_s + SURVEY_PIECE_S, setting.sky.duration_s))
    scene = without_faults(build_scene(scenario, setting.sky, find_prns_in_view(setting.sky, span_s)))
    if not scene.tracked:
        return {"tracked_s": 0.0, "excluded_s": np.zeros(len(setting.options.names)), "error_m": np.nan}
    ticks = sampler.ticks(*span_s)
    counted = sampler.times_s(ticks) > first_s
    usable, error_m = np.zeros((len(scene.tracked), len(ticks)), bool), np.nan
    excluded = np.zeros((len(setting.options.names), *usable.shape), bool)
    for prns, station, measured in _survey_stations(setting, scene, ticks):
        usable[prns] |= np.isfinite(station.smoothed_error_m).any(axis=0) & counted
        excluded[:, prns] |= run_all_monitors(setting, station, measured).any(axis=(0, 2))
        error_m = np.fmax.reduce(np.abs(station.smoothed_error_m[..., counted]), axis=None, initial=error_m)
    return {
        "tracked_s": usable.sum() * sampler.dt_s,
        "excluded_s": (excluded & usable).sum(axis=(1, 2)) * sampler.dt_s,
        "error_m": error_m,
    }


def estimate_survey_bytes(setting: Setting) -> tuple[float, float]:
    """Return the memory and the room in the temporary folder that a piece of the survey takes."""
    if not len(survey_starts_s(setting)):
        return 0.0, 0.0
    ticks = setting.sampler.ticks(-setting.scenario.warmup_s, min(SURVEY_PIECE_S, setting.sky.duration_s))
    scene = build_scene(setting.scenario, setting.sky, setting.sky.constellation.prns[:_USUAL_SIGNALS])
    station = _tile_station(setting, scene, ticks)
    if setting.options.custom_monitors:
        channels = len(scene.receivers) * len(scene.prns)
        return station.whole_bytes + channels * measuring_bytes(setting.sampler, len(ticks)), 0.0
    return station.memory_bytes, 0.0 if station.is_whole else station.whole_bytes / 3


def _tile_station(setting: Setting, scene: Scene, ticks: range) -> TiledStation:
    names = setting.options.monitors
    return TiledStation(scene, setting.sampler, ticks, names, remove_clock=True, ghosts=setting.sky.ghosts)


def _survey_stations(
    setting: Setting, scene: Scene, ticks: range
) -> Iterator[tuple[slice, SimulatedStation, list[Measurements]]]:
    """Yield the survey's station in parts that fit in memory, each with its tracked rows.

    A custom monitor takes every receiver's every measurement, so with one the station comes whole, and with those.
    """
    sampler = setting.sampler
    if setting.options.custom_monitors:
        measured = measure_receivers(scene, setting, ticks)
        sampled = sampler.condense(scene, ticks, measured)
        yield ALL, SimulatedStation(scene, sampler, sampled, remove_clock=True, ghosts=setting.sky.ghosts), measured
        return
    groups = cut_channels(scene, min(len(scene.tracked), WORKING_BYTES / measuring_bytes(sampler, len(ticks))))
    parts = ((channels, ticks, channels.sample(scene, sampler, ticks, measure)) for channels in groups)
    for channels, station in _tile_station(setting, scene, ticks).tiles(parts):
        yield channels.prns, station, []
