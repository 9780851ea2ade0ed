"""A trial's probability of a hazard, given its interference: an estimate that reaches far below one in the trials.

The smoothed error is the interference plus Gaussian noise and multipath, so each time at which it could pass the bound
is a half-space of the noise. One is picked by its probability, the noise is drawn again inside it, and the whole chain
is run on that. Weighting the outcome by the summed probabilities, over the number of half-spaces that the noise then
lies in, is unbiased for any monitor (the estimator of Owen, Maximov and Chertkov, 2019).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from monitors.result import BoolArray, FloatArray
from simcore.signals import local
from simcore.signals.measure import Measurements, find_above_mask
from simcore.signals.noise import CODE, FIRST_TAP, INDEPENDENT
from simcore.signals.streams import generator
from simcore.studies.integrity.offsets import draw_offset, offset_probabilities
from simcore.studies.integrity.trial import EventCase, TrialResult

_COMMON = 0.2
"""An error this likely to pass the bound needs no help: the trial's own outcome is used."""
_NEGLIGIBLE = 1e-100
_SIGNS = np.array([1, -1])[:, np.newaxis, np.newaxis]
_SOURCES = (slice(0, -1), slice(-1, None))
"""The sources of each kind of error: the receivers, and the broadcast correction."""


@dataclass(frozen=True, eq=False)
class RareEventEstimator:
    """Runs the rare-event trials of one case, which share their noise's statistics."""

    case: EventCase
    _known_levels: dict[int, tuple[FloatArray, FloatArray]] = field(default_factory=dict)

    def run_trial(self, number: int) -> dict[str, FloatArray]:
        """Return the weighted probability of a hazard, and the weighted exposure to it, on (monitor, error)."""
        case, weight = self.case, 1.0
        drawn = case.draw(-1 - number)
        rng = generator(case.setting.scenario.seed, "rare", *case.seed_key, number)
        if case.setting.options.code_offset_chips == "random":
            drawn["code_offset_chips"], weight = draw_offset(self._offset_probabilities, rng)
        scene = case.apply_draw(drawn)
        probability, exposure_s = self._estimate(case.run_monitors(scene), rng)
        return {"estimate": weight * probability, "estimate_s": weight * exposure_s}

    @cached_property
    def _offset_probabilities(self) -> FloatArray:
        return offset_probabilities(self.case)

    @cached_property
    def _measured(self) -> BoolArray:
        """Where the victim has a code measurement unless it loses lock, on (receiver, time)."""
        case, sampler = self.case, self.case.setting.sampler
        samples, row = sampler.samples(case.ticks), case.scene.prns.index(case.pair[0])
        present = [find_above_mask(case.scene, name, sampler.design, samples)[row] for name in case.scene.receivers]
        return np.isfinite(sampler.code_at_ticks(np.where(present, 0.0, np.nan), case.ticks))

    def _estimate(self, result: TrialResult, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return the hazard's probability and exposure on (monitor, error), given this trial's interference."""
        from scipy.special import ndtr

        probability, exposure_s = self._outcome(result)
        options, signals = self.case.setting.options, self.case.scene.signals
        if {"noise", "multipath"} & set(options.pinned) or not (signals.noise or signals.multipath):
            return probability, exposure_s
        if result.station.lock_lost.any():  # the filters restarted, and the noise's statistics are not the case's
            return probability, exposure_s

        bound_m = self.case.setting.scenario.requirement.bound_m
        tails = np.nan_to_num(ndtr((_SIGNS * result.smoothed_interference_m - bound_m) / self._sigma_m))
        rare = [error for error in (0, 1) if tails[:, _SOURCES[error]].max() < _COMMON]
        probability[:, rare], exposure_s[:, rare] = 0, 0
        if rare := [error for error in rare if tails[:, _SOURCES[error]].max() > _NEGLIGIBLE]:
            forced, weight = self._force_exceedance(result, tails, rare, rng)
            for total, part in zip((probability, exposure_s), self._outcome(forced), strict=True):
                total[:, rare] = weight * part[:, rare]
        return probability, exposure_s

    def _force_exceedance(
        self, result: TrialResult, tails: FloatArray, errors: list[int], rng: np.random.Generator
    ) -> tuple[TrialResult, float]:
        """Run the trial again with noise that takes one of `errors` past the bound, and return it with its weight.

        `tails` is the probability of each half-space, on (sign, source, time).
        """
        from scipy.special import ndtri

        chances = np.zeros_like(tails)
        for error in errors:
            chances[:, _SOURCES[error]] = tails[:, _SOURCES[error]] / tails[:, _SOURCES[error]].sum() / len(errors)
        sign, source, tick = map(int, np.unravel_index(rng.choice(chances.size, p=chances.ravel()), chances.shape))
        sigmas = -ndtri((1 - rng.random()) * tails[sign, source, tick])
        noise_m = _SIGNS.flat[sign] * self._sigma_m[source, tick] * sigmas
        change_m = result.smoothed_interference_m[source, tick] + noise_m - result.error_m[source, tick]
        forced = self.case.run_monitors(result.station.scene, self._noise_past_bound(result, source, tick, change_m))

        inside = _SIGNS * forced.error_m > self.case.setting.scenario.requirement.bound_m
        inside[sign, source, tick] = True
        return forced, 1 / (chances[inside] / np.maximum(tails[inside], 1e-300)).sum()

    def _outcome(self, result: TrialResult) -> tuple[FloatArray, FloatArray]:
        """Return whether a trial had a hazard, and its exposure. Latched FDCC gets its closed form where that holds."""
        probability, exposure_s = (result.exposure_s > 0).astype(float), result.exposure_s.copy()
        names, fdcc = self.case.setting.options.names, self.case.setting.sampler.fdcc
        plain = fdcc.bins.independent and not fdcc.overlap and not fdcc.estimate_sigma and fdcc.noise_spectrum is None
        random = self.case.scene.signals.noise and "noise" not in self.case.setting.options.pinned
        if "fdcc_latched" in names and plain and random and probability[0].any():
            row = names.index("fdcc_latched")
            probability[row] = self._latch_miss_probability(result)
            exposure_s[row] = probability[row] * exposure_s[0]
        return probability, exposure_s

    def _latch_miss_probability(self, result: TrialResult) -> FloatArray:
        """Return the probability that latched FDCC misses each kind of error.

        The latch fails only if every epoch in its memory does, and each bin's chance of that has a closed form.
        """
        sampler, scene, sampled = self.case.setting.sampler, result.station.scene, result.station.sampled
        fdcc, ends_s, requirement = sampler.fdcc, sampled.epoch_end_s, self.case.setting.scenario.requirement
        first_epoch, first_sample = sampler.epochs(self.case.ticks).start, sampler.samples(self.case.ticks).start
        begins = first_epoch * fdcc.hop - fdcc.samples + 1 - first_sample
        logs = np.zeros((len(scene.receivers) + 1, len(ends_s) + 1))
        for row, (name, measured) in enumerate(zip(scene.receivers, result.measured, strict=True)):
            tones_m = measured.independent_interference_m[0, begins:][: len(ends_s) * fdcc.samples]
            sigma_m = sampler.independent_sigma_m(scene, name, ends_s - fdcc.epoch_s / 2)[0, :, np.newaxis]
            amplitudes = np.sqrt(np.nan_to_num(fdcc.spectrum(tones_m.reshape(-1, fdcc.samples), 1.0) / sigma_m**2))
            logs[row, 1:] = np.interp(amplitudes, *_log_miss(fdcc.threshold)).sum(axis=-1).cumsum()
        logs[-1] = logs[:-1].sum(axis=0)
        first = np.searchsorted(ends_s, sampled.time_s - sampler.settings.exclusion.hold_s - sampler.hop_s + 1e-6)
        last = np.searchsorted(ends_s, sampled.time_s + requirement.time_to_alert_s + 1e-6)
        misses = (np.exp(logs[:, last] - logs[:, first]) * (np.abs(result.error_m) > requirement.bound_m)).max(axis=-1)
        return np.array([-np.expm1(np.log1p(-misses[:-1].clip(0, 1 - 1e-16)).sum()), misses[-1]])

    @cached_property
    def _smoothing_gains(self) -> FloatArray:
        """The Hatch filter's weight on each new measurement, on (receiver, time). It is zero with no measurement."""
        sampler, present = self.case.setting.sampler, self._measured
        tick = np.arange(present.shape[-1])
        age = tick - np.maximum.accumulate(np.where(present, -1, tick), axis=-1)
        return np.maximum(1 / np.maximum(age, 1), sampler.dt_s / sampler.settings.smoothing_s) * present

    @cached_property
    def _sigma_m(self) -> FloatArray:
        """The sigma of smoothed noise and multipath, on (source, time). Both are first-order Markov between ticks."""
        reception, sampler, signals = self.case.reception, self.case.setting.sampler, self.case.scene.signals
        multipath, gain = local.multipath_settings(signals), sampler.design.loop_gain
        of_multipath = math.exp(-sampler.dt_s / multipath.tau_s) if multipath else 0
        correlation = np.array([(1 - gain) ** sampler.step if gain else 0, of_multipath])
        sigmas_m = np.nan_to_num([reception.noise_sigma_m[:, 0] * signals.noise, reception.multipath_sigma_m[:, 0]])
        variance = _propagate_variance(self._smoothing_gains, sigmas_m, correlation).sum(axis=0)
        settled = np.isfinite(sampler.smooth(np.where(self._measured, 0.0, np.nan), 0.0))
        # The loop trims the multipath too, which the recursion leaves out: the exact variance at one time scales it.
        for row in np.flatnonzero(settled.any(axis=1)).tolist():
            tick = int(np.flatnonzero(settled[row])[-1])
            variance[row] *= self._covariance(row, tick)[0] / max(variance[row, tick], 1e-30)
        mean_variance = (variance * settled).sum(axis=0) / np.maximum(settled.sum(axis=0), 1) ** 2
        return np.sqrt(np.vstack([variance, mean_variance])) + 1e-12

    def _noise_past_bound(self, result: TrialResult, source: int, tick: int, change_m: float) -> list[Measurements]:
        """Return the measurements with their noise moved so that one smoothed error changes by `change_m`.

        The move is along the noise's covariance with that error, which gives the conditional distribution exactly.
        """
        receivers = len(result.measured)
        rows = [source] if source < receivers else np.flatnonzero(np.isfinite(result.error_m[:-1, tick])).tolist()
        covariances = {row: self._covariance(row, tick) for row in rows}
        scale = change_m * len(rows) / sum(variance for variance, *_ in covariances.values())
        measured = list(result.measured)
        for row, (_, code_m, independent_m, taps) in covariances.items():
            old = measured[row]
            code_m, independent_m = old.code_m + scale * code_m, old.independent_m + scale * independent_m
            measured[row] = replace(old, code_m=code_m, independent_m=independent_m, taps=old.taps + scale * taps)
        return measured

    def _covariance(self, row: int, tick: int) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        """Return the variance of a receiver's smoothed error at a tick, and its covariance with each measurement.

        The covariances are with the code, the independent measurements and the correlator taps, in that order.
        """
        scene, sampler, design = self.case.scene, self.case.setting.sampler, self.case.setting.sampler.design
        weights, samples = self._smoothing_gains[row, : tick + 1], sampler.samples(self.case.ticks)
        by_tick = weights * np.append(np.cumprod(1 - weights[:0:-1])[::-1], 1.0)
        # How much each measurement, before the loop, adds to that smoothed error.
        influence = np.zeros(len(samples))
        grid = influence[-len(self.case.ticks) * sampler.step :].reshape(-1, sampler.step)
        if design.loop_gain:
            grid[: tick + 1, -1] = by_tick
            influence = local.first_order(influence[::-1], design.loop_gain)[::-1]
        else:
            grid[: tick + 1] = by_tick[:, np.newaxis] / sampler.step

        mixing, (unit_variance, sigma_m) = design.mixing(scene.tracked[0])[:, CODE], self._levels(row)
        white, multipath_part = mixing[CODE] * unit_variance * influence, np.zeros(1)
        if multipath := local.multipath_settings(scene.signals):
            correlation, driven = math.exp(-design.integration_s / multipath.tau_s), sigma_m * influence
            both = local.first_order(driven, 1 - correlation) + local.first_order(driven[::-1], 1 - correlation)[::-1]
            multipath_part = sigma_m * (both / (1 - correlation) - driven)
        code = mixing[CODE] * white + multipath_part
        looped = local.first_order(code, design.loop_gain) if design.loop_gain else code
        taps = np.outer(mixing[FIRST_TAP:], design.average_taps(white, samples.start))
        return float(influence @ code), looped, mixing[INDEPENDENT] * white + multipath_part, taps

    def _levels(self, row: int) -> tuple[FloatArray, FloatArray]:
        """Return the variance of a tap's noise and the sigma of multipath, in each of a receiver's measurements."""
        if row not in self._known_levels:
            reception, samples = self.case.reception, self.case.setting.sampler.samples(self.case.ticks)
            time_s = np.arange(samples.start, samples.stop) * self.case.setting.sampler.design.integration_s
            by_tick = (
                reception.tap_sigma[row, 0] ** 2 * self.case.scene.signals.noise,
                reception.multipath_sigma_m[row, 0],
            )
            variance, sigma_m = (np.interp(time_s, reception.time_s, np.nan_to_num(each)) for each in by_tick)
            self._known_levels[row] = variance, sigma_m
        return self._known_levels[row]


def _propagate_variance(weights: FloatArray, sigmas_m: FloatArray, correlation: FloatArray) -> FloatArray:
    """Return the variance of Markov processes after a filter with these `weights` on each new value.

    `sigmas_m` and the result are on (process, receiver, time), and `correlation` is each process's between two times.
    """
    new, kept = weights * sigmas_m, 1 - weights
    with_input = _accumulate(kept * correlation[:, np.newaxis, np.newaxis], new)
    return _accumulate(np.broadcast_to(kept**2, new.shape), new * (2 * with_input - new))


def _accumulate(kept: FloatArray, added: FloatArray) -> FloatArray:
    """Return y = kept * (the y before) + added along the last axis, from zero. Each pass looks twice as far."""
    kept, total, reach = kept.copy(), added.copy(), 1
    while reach < total.shape[-1]:
        total[..., reach:] += kept[..., reach:] * total[..., :-reach]
        kept[..., reach:] *= kept[..., :-reach]
        reach *= 2
    return total


@lru_cache(maxsize=8)
def _log_miss(threshold: float) -> tuple[FloatArray, FloatArray]:
    """Tabulate the log of the chance that a bin stays under the threshold, against the root of its non-centrality."""
    from scipy.special import chndtr

    amplitudes = np.linspace(0, math.sqrt(threshold) + 12, 600)
    return amplitudes, np.log(np.maximum(chndtr(threshold, 2, amplitudes**2), 1e-40))
