"""A simulated receiver's errors, from its samples.

A ground station knows where it is and what the time is, so each channel starts from the predicted code, carrier and bit
edge, with no search. From then on it sees only the samples, unless the carrier reference is `ideal`.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from orbits import SPEED_OF_LIGHT_M_S
from orbits.constants import FloatArray
from simcore.recordings.iq.channel import Arc, Channel, Correlators, Handover, allocate_scratch
from simcore.recordings.iq.observables import trusted
from simcore.recordings.iq.stream import Band, nearest, windows
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, WAVELENGTH_M
from simcore.signals.interference import REACQUIRE_S
from simcore.signals.iq.synthesis import Synthesiser
from simcore.signals.local import fault_m
from simcore.signals.measure import Measurements
from simcore.signals.noise import ReceiverConfig
from simcore.signals.scene import Scene
from simcore.station.event_setup import keep_only_interference, loop_settling_s

_GRID_S = 0.1


def measure_samples(
    scene: Scene, receiver: str, design: ReceiverConfig, first: int, count: int, band: Band
) -> Measurements:
    """Measure as the correlator model does, but from samples. Self-interference comes from a pass without noise."""
    errors = clean = track_errors(scene, receiver, design, first, count, band)
    if (noiseless := keep_only_interference(scene)).signals != scene.signals:
        clean = track_errors(noiseless, receiver, replace(design, taps_chips=()), first, count, band)
    taps = design.average_taps(errors[:, 3:], first)
    return Measurements(errors[:, 0], errors[:, 1], errors[:, 2], clean[:, 0], clean[:, 1], taps)


def track_errors(scene: Scene, receiver: str, design: ReceiverConfig, first: int, count: int, band: Band) -> FloatArray:
    """Return errors on (tracked prn, kind, time): code, independent code and carrier in metres, then the taps."""
    interval_s = design.integration_s
    source = Synthesiser(scene, receiver, band.sample_rate_hz, band.bandwidth_hz)
    middles_s = (np.arange(first, first + count, dtype=float) - 0.5) * interval_s
    errors = np.full((len(scene.tracked), 3 + len(design.taps_chips), count), np.nan)
    span_s = middles_s[0] - loop_settling_s(design), middles_s[-1] + 2 * interval_s
    for arc in _track_arcs(source, band, design, *span_s):
        time_s = arc.middle[: trusted(arc, interval_s)] / band.sample_rate_hz
        if len(time_s):
            taken = nearest(time_s, middles_s)
            covered = np.abs(time_s[taken] - middles_s) < 0.501 * interval_s
            row = errors[scene.tracked.index(arc.handover.prn)]
            row[:, covered] = _subtract_truth(arc, source, interval_s)[:, taken[covered]]
    return errors


def _track_arcs(source: Synthesiser, band: Band, design: ReceiverConfig, first_s: float, last_s: float) -> list[Arc]:
    """Track every satellite while it is above the mask, and start a new arc after each loss of lock."""
    scene, rate_hz, interval_s = source.scene, band.sample_rate_hz, design.integration_s
    spacings_chips = (design.spacing_chips, design.independent_spacing_chips)
    correlators = Correlators(
        spacings_chips, interval_s, design.loop_gain, design.taps_chips, (design.discriminator, "early_late")
    )
    grid_s = np.arange(math.floor(first_s / _GRID_S) - 2, math.ceil(last_s / _GRID_S) + 3, dtype=float) * _GRID_S
    truth, scratch = source.arrivals(grid_s), allocate_scratch(band)
    arcs: list[Arc] = []
    channels: dict[int, Channel] = {}
    due_s = dict.fromkeys(scene.tracked, -math.inf)
    for samples, numbers in windows(source, rate_hz, math.floor(first_s * rate_hz), math.ceil(last_s * rate_hz)):
        now_s = numbers.start / rate_hz
        around = slice(*np.searchsorted(grid_s, [now_s - _GRID_S, numbers.stop / rate_hz + 1.01 * _GRID_S]))
        for prn in scene.tracked:
            row = scene.prns.index(prn)
            if not truth.above_mask[row, around].all():
                if prn in channels:
                    arcs.append(channels.pop(prn).arc())
                continue
            if prn not in channels:
                if now_s < due_s[prn]:
                    continue
                channels[prn] = Channel(_predict_handover(source, prn, now_s, interval_s), band, correlators)
            channel = channels[prn]
            if not design.follows_prompt:
                before, at, after = truth.carrier_cycles[row, around][:3]
                doppler_hz, rate_hz_s = (after - before) / (2 * _GRID_S), (after - 2 * at + before) / _GRID_S**2
                channel.set_true_carrier(
                    grid_s[around][1] * rate_hz, at, doppler_hz, rate_hz_s, truth.amplitude[row, around][1]
                )
            channel.advance(samples, numbers, scratch)
            # Interference can drag the code off its peak while some carrier stays in lock.
            sent_s = np.interp(channel.next_start / rate_hz, grid_s[around], truth.sent_s[row, around])
            late_chips = math.remainder(sent_s, interval_s) * CHIP_RATE_HZ
            # A fault moves the peak itself, and the discriminator's range with it.
            fault_chips = float(np.sum(fault_m(scene, source.receiver, prn, np.array([now_s])))) / CHIP_LENGTH_M
            if abs(late_chips) >= 1 or abs(late_chips - fault_chips) >= design.lock_range_chips:
                channel.drop()
            if channel.lost:
                arcs.append(channels.pop(prn).arc())
                due_s[prn] = now_s + REACQUIRE_S
    return arcs + [channel.arc() for channel in channels.values()]


def _predict_handover(source: Synthesiser, prn: int, after_s: float, interval_s: float) -> Handover:
    """Return the true code and carrier at the first start of an integration after `after_s`."""
    row, time_s = source.scene.prns.index(prn), after_s + 1e-6
    sent_s = source.arrivals(np.array([time_s])).sent_s[row, 0]
    edge_s = math.ceil(sent_s / interval_s) * interval_s
    for _ in range(2):
        time_s += edge_s - sent_s
        there = source.arrivals(np.array([time_s]))
        sent_s = there.sent_s[row, 0]
    return Handover(prn, time_s * source.sample_rate_hz, there.doppler_hz[row, 0], there.carrier_cycles[row, 0])


def _subtract_truth(arc: Arc, source: Synthesiser, interval_s: float) -> FloatArray:
    """Return an arc's errors, in the rows of `track_errors`."""
    truth, row = source.arrivals(arc.middle / source.sample_rate_hz), source.scene.prns.index(arc.handover.prn)
    sent_s = truth.sent_s[row]
    late_s = (math.floor(sent_s[0] / interval_s) + 0.5 + np.arange(len(sent_s))) * interval_s - sent_s
    code_m = SPEED_OF_LIGHT_M_S * (np.array([arc.loop, arc.zeros[1]]) / source.sample_rate_hz - late_s)
    # The data bits hide whole half cycles.
    carrier_m = WAVELENGTH_M * ((truth.carrier_cycles[row] - arc.carrier_cycles + 0.25) % 0.5 - 0.25)
    return np.vstack([code_m, carrier_m, arc.taps / truth.amplitude[row]])
