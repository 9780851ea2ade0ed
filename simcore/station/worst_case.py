"""The carrier phase, frame timing and code offset at which a pair does most harm at any receiver, with no noise.

The error is nearly linear in the product of the two satellites' bits. So the model's response to plain bits, correlated
with that product, ranks every frame timing at once. The best are then confirmed and climbed with the full model.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from monitors import hatch
from orbits.constants import L1_HZ, FloatArray, IntArray
from simcore.signals.codes import CHIP_RATE_HZ, CODE_CHIPS
from simcore.signals.lnav import SUBFRAME_BITS
from simcore.signals.local import first_order
from simcore.signals.measure import measure
from simcore.signals.navigation import NavData, symbol_ms
from simcore.signals.pair import PairGeometry, wrap_chips
from simcore.signals.scene import Scene
from simcore.station.sampling import Sampler

Complexes = NDArray[np.complex128]

BIT_MS = 20
MESSAGE_BITS = 37_500
LONGEST_S = 7200
"""No more of a recording than this is searched."""
REACH_S = 900.0
"""The worst is sought this far either side of the event."""
_CYCLES_PER_CHIP = round(L1_HZ / CHIP_RATE_HZ)
_MEMORY_TAUS = 6
_PEAK_TIMES = 24
"""How many times are tried for the error's peak when the frame timings are ranked. The climb finds those between."""
_CLIMBED = 3
_CELLS = 4
"""Code offsets are ranked this many to a chip."""
_FRAME_S, _ALMANAC_S = 30.0, 12.0


def message_bits(scene: Scene) -> int:
    """Return the number of frame timings that are searched: those of the message, or of a recording."""
    data = scene.nav_data
    if data.recorded:
        return min(len(data.recorded.stand_in) * SUBFRAME_BITS, LONGEST_S * 1000 // BIT_MS)
    return 1 if data.kind == "constant" else MESSAGE_BITS


class Change(NamedTuple):
    """What the search does to a scene."""

    delay_cycles: int = 0
    """Added to the second PRN's delay. Whole cycles of the carrier move the code and leave every phase as it is."""
    turn_deg: float = 0.0
    shift_bits: int = 0


class _Channel(NamedTuple):
    """A victim at a receiver, with the monitors' ticks at which its error may peak."""

    merit: float
    receiver: str
    victim: int
    peak_ticks: IntArray


class _Candidate(NamedTuple):
    error_m: float
    change: Change
    channel: _Channel
    tick: int


@dataclass(frozen=True)
class _PlainBits:
    """Stands in for `NavData`: one satellite's symbols alternate, and no other's ever change."""

    alternating: int

    def symbols(self, prn: int, first: int, count: int, clock_shift_s: float = 0.0) -> NDArray[np.int8]:
        return (1 - 2 * (np.arange(first, first + count) % 2) * (prn == self.alternating)).astype(np.int8)


@dataclass(frozen=True, eq=False)
class WorstCaseSearch:
    """A search from one scene. Receivers are taken in order of name, so that their own order changes nothing."""

    scene: Scene
    """The pair alone, with no error but self-interference."""
    geometry: PairGeometry
    sampler: Sampler
    span_s: tuple[float, float]
    """When errors count."""
    warmup_s: float
    turning: Collection[str]
    """The receivers whose carrier phase is to be searched."""

    def apply(self, change: Change) -> Scene:
        """Return the scene with a change made."""
        scene, second = self.scene, self.geometry.pair[1]
        chips = scene.delay_shift_s.get(second, 0.0) * CHIP_RATE_HZ + change.delay_cycles / _CYCLES_PER_CHIP
        turns = dict(scene.phase_shift_cycles)
        for name in self.turning:
            turns[name, second] = turns.get((name, second), 0.0) + change.turn_deg / 360
        data = scene.nav_data
        return replace(
            scene,
            delay_shift_s={second: float(wrap_chips(chips)) / CHIP_RATE_HZ},
            phase_shift_cycles=turns,
            nav_data=replace(data, shift_bits=data.shift_bits + change.shift_bits) if change.shift_bits else data,
        )

    def find_phase(self) -> Change:
        """Find the carrier phase, to a degree, with the largest smoothed error at any of the `turning` receivers."""
        peaks: dict[tuple[str, int], float] = {}
        natural_deg = {name: self.geometry.offset_and_phase(self.scene, name)[1] for name in sorted(self.turning)}
        victims = dict.fromkeys(natural_deg, self.scene.tracked)

        def each_victims_m(name: str, phase_deg: int) -> FloatArray:
            turned = self.apply(Change(turn_deg=phase_deg - natural_deg[name]))
            found_m = self._peaks_m(replace(turned, tracked=victims[name]), name, self._ticks)
            peaks[name, phase_deg % 360] = float(found_m.max())
            return found_m

        def peak_m(name: str, phase_deg: int) -> float:
            if (name, phase_deg % 360) not in peaks:
                each_victims_m(name, phase_deg)
            return peaks[name, phase_deg % 360]

        for name in natural_deg:
            # A victim with under a fifth of the other's error at each quarter turn is not the worse in between.
            largest_m = np.max([each_victims_m(name, phase) for phase in range(0, 360, 90)], axis=0)
            victims[name] = tuple(compress(victims[name], largest_m >= 0.2 * largest_m.max()))
        coarse = {name: max((peak_m(name, phase), phase) for phase in range(0, 360, 30)) for name in natural_deg}
        for name, (error_m, best) in coarse.items():
            # The error has a maximum for each sign, about half a turn apart, and either may be the larger.
            for phase in (best, best + 180) if error_m >= 0.9 * max(coarse.values())[0] else ():
                for step in (16, 8, 4, 2, 1):
                    phase = max((peak_m(name, each), each) for each in (phase, phase - step, phase + step))[1]
        if not peaks:
            return Change()
        name, phase = max(peaks, key=peaks.__getitem__)
        return Change(turn_deg=phase - natural_deg[name])

    def find_timing(self, *, with_offset: bool) -> Change:
        """Find the frame timing, with the phase and perhaps the code offset, that gives the largest smoothed error."""
        channels = sorted(self._channels(), key=lambda each: -each.merit)
        if with_offset:
            # With the offset free, a channel's geometry and power decide; with the phase free too, they alone do.
            channels = [each for each in channels if each.merit >= 0.8 * channels[0].merit]
            channels = channels[:2] if len(self.turning) == len(self.scene.receivers) else channels
        else:  # a victim far stronger than its interferer cannot be the worse
            channels = [each for each in channels if each.merit >= 0.2 * channels[0].merit]
        ranked = [
            self._rank_timings(channel, delay_cycles)
            for place, channel in enumerate(channels)
            for delay_cycles in (self._offsets(channel)[: 2 if place else None] if with_offset else [0])
        ]
        confirmed = [each._replace(error_m=self._confirm_m(each, each.change)) for found in ranked for each in found]
        confirmed.sort(key=lambda each: -each.error_m)
        # Starts that differ in little but the code offset would climb the same hill.
        starts = {(each.channel.receiver, each.change.shift_bits // 25): each for each in reversed(confirmed)}
        best = sorted(starts.values(), key=lambda each: -each.error_m)[:_CLIMBED]
        climbed = [self._climb(each, with_offset=with_offset) for each in best]
        return max(climbed, key=lambda each: each.error_m).change if climbed else Change()

    @cached_property
    def _ticks(self) -> range:
        """The ticks that are searched: those of the span that lie near the event, or else nearest it."""
        middle_s = float(np.clip(self.geometry.time_s, *self.span_s))
        return self.sampler.ticks(max(middle_s - REACH_S, self.span_s[0]), min(middle_s + REACH_S, self.span_s[1]))

    def _with_lead(self, ticks: range) -> range:
        """Return the ticks, and those before them that the smoothing remembers and the simulation has."""
        settings, dt_s = self.sampler.settings, self.sampler.dt_s
        lead_s = max(_MEMORY_TAUS, settings.settle_taus) * settings.smoothing_s
        first_s = max(ticks.start * dt_s - lead_s, self.span_s[0] - self.warmup_s)
        return range(min(self.sampler.ticks(first_s, first_s).start, ticks.start), ticks.stop)

    def _peaks_m(self, scene: Scene, receiver: str, ticks: range) -> FloatArray:
        """Return the full model's largest smoothed error at these ticks, for each tracked PRN."""
        sampler, settings, run = self.sampler, self.sampler.settings, self._with_lead(ticks)
        samples, design = sampler.samples(run), replace(sampler.design, taps_chips=())
        measured = measure(scene, receiver, design, samples.start, len(samples))
        code_m = sampler.code_at_ticks(measured.code_m, run)
        carrier_m = measured.carrier_m[:, ::-1][:, :: sampler.step][:, len(run) - 1 :: -1]
        settle_s = min(settings.settle_taus * settings.smoothing_s, len(run) * sampler.dt_s / 2)
        smoothed_m = hatch(code_m, carrier_m, sampler.dt_s, settings.smoothing_s, settle_s=settle_s)
        return np.nan_to_num(np.abs(smoothed_m[:, -len(ticks) :])).max(axis=1)

    def _confirm_m(self, candidate: _Candidate, change: Change) -> float:
        """Return the full model's largest error with a change, near the time of a candidate's peak."""
        reach, channel = math.ceil(_FRAME_S / self.sampler.dt_s), candidate.channel
        ticks = range(max(candidate.tick - reach, self._ticks.start), min(candidate.tick + reach, self._ticks.stop))
        return self._peaks_m(replace(self.apply(change), tracked=(channel.victim,)), channel.receiver, ticks).item()

    def _climb(self, candidate: _Candidate, *, with_offset: bool) -> _Candidate:
        """Step the offset, the phase and the timing in turn, in ever smaller steps, for as long as the error grows."""
        steps: dict[str, tuple[int, ...]] = {}
        if with_offset:
            steps["delay_cycles"] = (200, 80, 30, 12, 5) if self.geometry.line_khz else (60, 30, 15, 7, 3)
        if candidate.channel.receiver in self.turning:
            steps["turn_deg"] = (16, 8, 4, 2, 1)
        if message_bits(self.scene) > 1:
            steps["shift_bits"] = (40, 16, 6, 2, 1)
        for sizes in zip(*steps.values(), strict=True):
            for name, size in zip(steps, sizes, strict=True):
                for step in (size, -size):
                    start = candidate
                    for _ in range(4):
                        change = candidate.change._replace(**{name: getattr(candidate.change, name) + step})
                        change = change._replace(shift_bits=change.shift_bits % message_bits(self.scene))
                        if (error_m := self._confirm_m(candidate, change)) <= candidate.error_m + 1e-6:
                            break
                        candidate = candidate._replace(error_m=error_m, change=change)
                    if candidate is not start:
                        break
        return candidate

    def _channels(self) -> Iterator[_Channel]:
        """Yield each victim at each receiver, with the times at which its tone stands stillest and is strongest."""
        sampler, run, tau_s = self.sampler, self._with_lead(self._ticks), self.sampler.settings.smoothing_s
        interval_s, gain, tick = sampler.design.integration_s, sampler.design.loop_gain, np.array(run)
        time_s = np.array(sampler.samples(run)) * interval_s
        knots_s, held_s = np.arange(time_s[0], time_s[-1] + 0.4, 0.2), min(_ALMANAC_S / 2, tau_s)
        for receiver in sorted(self.scene.receivers):
            cycles = self.geometry.offset_and_phase_history(self.scene, receiver, knots_s)[1]
            cycles = np.interp(time_s, knots_s, np.nan_to_num(cycles))
            # An integration weakens a fast tone, but an edge between bits can fill in its nulls.
            tone = np.exp(2j * np.pi * cycles) / (1 + np.pi * np.abs(np.gradient(cycles)))
            read = _low_pass(tone, gain) if gain else tone
            held = _low_pass(sampler.code_at_ticks(read, run), min(sampler.dt_s / held_s, 1))
            paths = self.scene.paths(receiver, tick * sampler.dt_s)
            for victim in self.scene.tracked:
                own = self.scene.prns.index(victim)
                seen = paths.elevation_deg[own] >= self.scene.mask_deg
                ratio = np.nan_to_num(10 ** ((paths.arriving_dbhz[1 - own] - paths.cn0_dbhz[own]) / 20)) * seen
                merit = first_order(np.abs(held) * ratio, sampler.dt_s / tau_s) * (seen & (tick >= self._ticks.start))
                if merit.any():
                    near = tick[merit >= 0.5 * merit.max()]
                    near = np.union1d(near, np.maximum(near - round(held_s / sampler.dt_s), self._ticks.start))
                    spread = np.linspace(0, len(near) - 1, _PEAK_TIMES).round().astype(int)
                    yield _Channel(round(float(merit.max()), 6), receiver, victim, np.unique(near[spread]))

    def _offsets(self, channel: _Channel) -> list[int]:
        """Return the changes of delay worth trying, in cycles of the carrier."""
        geometry, sampler = self.geometry, self.sampler
        tau_s = sampler.settings.smoothing_s
        if geometry.line_khz == 0:
            # The pull on the carrier is largest at a steep chip's ends, as long as both taps stay on the slope.
            before_s = np.median(channel.peak_ticks) * sampler.dt_s - np.linspace(0, tau_s, 5)
            now = np.nanmean(geometry.offset_and_phase_history(self.scene, channel.receiver, before_s)[0])
            slopes, inset = geometry.slopes().real, min(sampler.design.spacing_chips / 2 + 0.03, 0.5)
            steep = np.flatnonzero(np.abs(slopes) > np.abs(slopes).max() * (1 - 1e-6))
            steep = steep[np.argsort(np.abs(wrap_chips(steep - now)), kind="stable")]
            rising_and_falling = steep[np.sort(np.unique(slopes[steep] > 0, return_index=True)[1])]
            changes = [chip + part - now for chip in rising_and_falling for part in (inset, 1 - inset)]
        else:
            changes = self._rank_offsets(channel)
        return [round(change * _CYCLES_PER_CHIP) for change in changes]

    def _rank_offsets(self, channel: _Channel) -> list[float]:
        """Return the changes of offset, in chips, with the largest linear response of two codes that slide."""
        tau_s, cells = self.sampler.settings.smoothing_s, _CELLS * CODE_CHIPS
        slopes = np.fft.fft(self.geometry.slopes().repeat(_CELLS))
        age_s = np.arange(0, min(4 * tau_s, 240), BIT_MS / 1000)
        weights = np.exp(-age_s / tau_s)
        if self.scene.nav_data.kind not in ("constant", "identical"):
            weights *= age_s % _FRAME_S < _ALMANAC_S
        peaks_s = channel.peak_ticks * self.sampler.dt_s
        knots_s = np.arange(peaks_s[0] - age_s[-1], peaks_s[-1] + 0.2, 0.1)
        history = np.nan_to_num(self.geometry.offset_and_phase_history(self.scene, channel.receiver, knots_s))
        largest = np.zeros(cells)
        for peak_s in np.linspace(peaks_s[0], peaks_s[-1], 2 * _PEAK_TIMES):
            chips, cycles = (np.interp(peak_s - age_s, knots_s, each) for each in history)
            tone = _sum_by(np.floor(chips * _CELLS).astype(int) % cells, weights * np.exp(2j * np.pi * cycles), cells)
            largest = np.maximum(largest, np.abs(np.fft.ifft(slopes * np.fft.ifft(tone))))
        changes = []
        for _ in range(4):
            changes.append(best := float(largest.argmax() / _CELLS))
            largest[np.abs(wrap_chips(np.arange(cells) / _CELLS - best)) < 3] = 0
        return changes

    def _rank_timings(self, channel: _Channel, delay_cycles: int) -> list[_Candidate]:
        """Return the best few frame timings at one code offset, each with its phase and the error predicted."""
        from scipy import fft

        scene = replace(self.apply(Change(delay_cycles)), tracked=(channel.victim,))
        run = self._with_lead(range(channel.peak_ticks[0], channel.peak_ticks[-1] + 1))
        samples, shifts = np.array(self.sampler.samples(run)), message_bits(scene)
        response = _respond(scene, self.geometry, self.sampler, channel.receiver, samples)
        bit = response.own_bit - response.own_bit[0]
        bits = int(bit[-1]) + 1
        size = fft.next_fast_len(bits + shifts)
        lags = range(response.lag.min(), response.lag.max() + 2)
        products = fft.fft(_multiply_bits(scene, int(response.own_bit[0]), size, lags))
        influence, turning = _influence(self.sampler, len(samples)), channel.receiver in self.turning

        odd_alone: list[_Candidate] = []
        with_even: list[_Candidate] = []
        for tick in channel.peak_ticks.tolist():
            count = tick * self.sampler.step - samples[0] + 1
            weights, cell = influence[-count:], ((response.lag - lags.start) * bits + bit)[:count]
            by_lag = _sum_by(
                np.append(cell, cell + bits), (weights * response.odd_m[:, :count]).ravel(), len(lags) * bits
            )
            spectra = fft.ifft(by_lag.reshape(-1, bits).astype(np.complex64), size, norm="forward")
            odd_m = fft.ifft((spectra * products).sum(axis=0))[:shifts]
            mean_m, second_m = (response.even_m[:, :count] * weights).sum(axis=1).tolist()
            turn = np.conj(odd_m) / (np.abs(odd_m) + 1e-12) if turning else np.ones_like(odd_m)
            linear_m, even_m = (odd_m * turn).real, (mean_m + second_m * turn**2).real
            total_m = linear_m + np.abs(even_m) if turning else np.abs(linear_m + even_m)
            for found, errors_m in ((odd_alone, np.abs(linear_m)), (with_even, total_m)):
                best = int(errors_m.argmax())
                change = Change(delay_cycles, round(float(np.angle(turn[best], deg=True))), best)
                found.append(_Candidate(float(errors_m[best]), change, channel, tick))
        # A loop makes the even harmonics depend on the bits in ways that this ranking misses, so they are only a hint.
        chosen = {each.change: each for found in (odd_alone, with_even) for each in self._best_apart(found)}
        turns_deg = (0, 180) if turning else (0,)
        return [
            each._replace(change=change._replace(turn_deg=change.turn_deg + turn_deg))
            for change, each in chosen.items()
            for turn_deg in turns_deg
        ]

    def _best_apart(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """Return the best candidate, and the best of those that peak over half a frame from it."""
        first, *rest = sorted(candidates, key=lambda each: -each.error_m)
        return [first, *(each for each in rest if abs(each.tick - first.tick) * self.sampler.dt_s > _FRAME_S / 2)][:2]


class _Response(NamedTuple):
    """A victim's code error in each sample before the loop, as harmonics of a turn of the interferer's carrier."""

    odd_m: Complexes
    """The first harmonic, from the interferer's bit before its edge and from the one after, on (2, sample)."""
    even_m: Complexes
    """The mean and the second harmonic, which no bit reverses, on (2, sample)."""
    own_bit: IntArray
    """The number of the victim's bit."""
    lag: IntArray
    """The number of the interferer's earlier bit, less the victim's."""


def _respond(scene: Scene, geometry: PairGeometry, sampler: Sampler, receiver: str, samples: IntArray) -> _Response:
    """Run the full model on plain bits at a few phases, for the scene's one tracked satellite.

    One satellite's bits alternate, so that a loop stays near the peak, as it mostly does with real bits.
    """
    design = replace(sampler.design, taps_chips=())
    own = scene.prns.index(scene.tracked[0])
    interferer, carrier = scene.prns[1 - own], (receiver, geometry.pair[1])

    def harmonics_m(alternating: int) -> Complexes:
        plain = replace(scene, nav_data=cast(NavData, _PlainBits(alternating)))
        turns = scene.phase_shift_cycles.get(carrier, 0.0) + np.arange(6) / 6
        turned = (replace(plain, phase_shift_cycles={carrier: turn}) for turn in turns)
        read_m = np.nan_to_num(
            [measure(each, receiver, design, samples[0] - 1, len(samples) + 1).code_m[0] for each in turned]
        )
        errors_m = read_m[:, :-1] + np.diff(read_m) / (design.loop_gain or 1)
        return np.asarray(np.fft.rfft(errors_m, axis=0)[:3] / [[6], [3], [3]])

    # An integration follows the victim's own code periods, as they arrive.
    interval_s, tow_s = design.integration_s, scene.constellation.start.tow_s
    knots_s = np.arange(samples[0] * interval_s - 1, samples[-1] * interval_s + 1)
    delays_s = scene.paths(receiver, knots_s).code_delay_s
    known = np.isfinite(delays_s).all(axis=0)
    delay_s, other_s = (np.interp(samples * interval_s, knots_s[known], delays_s[at, known]) for at in (own, 1 - own))
    begins = np.rint(samples - 1 + (tow_s % 1 - delay_s) / interval_s).astype(int)
    begins_ms = math.floor(tow_s) * 1000 + round(interval_s * 1000) * begins
    other_bit = (begins_ms - np.floor((other_s - delay_s) * 1000).astype(int) - 1) // BIT_MS

    whole_m, own_bit = harmonics_m(scene.tracked[0]), begins_ms // BIT_MS
    whole_m[1] *= 1 - 2 * (own_bit % 2)
    if symbol_ms(interferer) == BIT_MS:
        split_m = harmonics_m(interferer)
        split_m[1] *= 1 - 2 * (other_bit % 2)
    else:  # its many symbols are averaged over the bit that most overlaps the victim's
        other_bit = (begins_ms - np.rint((other_s - delay_s) * 1000).astype(int) + BIT_MS // 2) // BIT_MS
        whole_m[::2] *= symbol_ms(interferer) / BIT_MS
        split_m = whole_m
    odd_m: Any = np.array([whole_m[1] + split_m[1], whole_m[1] - split_m[1]]) / 2
    return _Response(odd_m, (whole_m + split_m)[::2] / 2, own_bit, other_bit - own_bit)


def _multiply_bits(scene: Scene, first: int, count: int, lags: range) -> NDArray[np.float32]:
    """Return the victim's bits from `first`, times the interferer's at each lag, on (lag, bit)."""
    (victim,), (interferer,) = scene.tracked, set(scene.prns) - set(scene.tracked)
    per_bit = BIT_MS // symbol_ms(interferer)
    other = scene.bits(interferer, (first + lags.start) * per_bit, (count + len(lags) - 1) * per_bit)
    means = other.reshape(-1, per_bit).mean(axis=1, dtype=np.float32)
    return scene.bits(victim, first, count) * np.lib.stride_tricks.sliding_window_view(means, count)


def _influence(sampler: Sampler, count: int) -> FloatArray:
    """Return the weight of each of the last `count` samples in the smoothed code at the tick that ends them."""
    age, gain, weight = np.arange(count), sampler.design.loop_gain, sampler.dt_s / sampler.settings.smoothing_s
    by_tick = weight * (1 - weight) ** (age // sampler.step)
    return (first_order(by_tick * (age % sampler.step == 0), gain) if gain else by_tick / sampler.step)[::-1]


def _low_pass(values: Any, weight: float) -> Any:
    return first_order(values.real.copy(), weight) + 1j * first_order(values.imag.copy(), weight)


def _sum_by(cell: IntArray, values: Complexes, cells: int) -> Complexes:
    return np.bincount(cell, values.real, cells) + 1j * np.bincount(cell, values.imag, cells)
