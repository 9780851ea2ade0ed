"""The envelope against closed forms and plain versions. `test_envelope_search.py` holds it against the simulation."""

import itertools

import numpy as np
import pytest
from scipy.signal import lfilter

import orbits
from simcore.envelope import constants, words
from simcore.envelope.edges import edge_shares, steepest_with_edge
from simcore.envelope.receiver import RATIOS, Receiver
from simcore.envelope.transients import Transients, add_transients
from simcore.errors import InputError
from simcore.scenario import parse_scenario
from simcore.signals.codes import CHIP_LENGTH_M, ca_code, cross_correlation
from simcore.station.sky import load_sky
from simcore.threats import error_envelope
from simcore.threats.listing import list_events
from simcore.threats.passage import build_passage, follow_pair
from simcore.threats.tracks import build_tracks

ATHENS = {"lat_deg": 39.21, "lon_deg": -82.23, "height_m": 230}


def parsed(scenario, **signals):
    return parse_scenario({**scenario, "signals": scenario.get("signals", {}) | signals, "studies": ["crossovers"]})


def envelope_of(scenario, advantage_db=None, **signals):
    settings = parsed(scenario, **signals)
    return follow_pair(load_sky(settings), settings, (3, 13), (0, 600), advantage_db).envelopes[0][0]


@pytest.mark.parametrize("smoothing_s", [10, 30, 100])
def test_a_weak_steady_interferer_gives_the_filters_complex_response(paper, smoothing_s):
    scenario = paper | {"monitors": {"smoothing_s": smoothing_s}}
    envelope, sky = envelope_of(scenario, -6, nav_data="constant"), load_sky(parsed(scenario))
    time_s = np.arange(-1000, 600, 0.02)
    range_m = orbits.observe(sky.constellation, sky.receivers["north200"], time_s[::50], (3, 13)).pseudorange_m
    cycles = np.interp(time_s, time_s[::50], range_m[0] - range_m[1]) * orbits.L1_HZ / orbits.SPEED_OF_LIGHT_M_S
    gain = 0.02 / smoothing_s
    response = np.abs(lfilter([gain], [1, gain - 1], np.exp(2j * np.pi * cycles)))[time_s > 300].max()
    # The steepest chip runs from -65 to 63, and early less late has a slope of two over the spacing.
    own_slope = 1 - np.mean(ca_code(3) * np.roll(ca_code(3), 1))
    tone_m = 10 ** (-6 / 20) * 128 / 1023 * 0.1 / 2 * CHIP_LENGTH_M / own_slope
    assert 1 <= envelope.linear_m.max() / (tone_m * response) < 1.1


@pytest.mark.parametrize("discriminator", ["early_late", "double_delta"])
def test_the_slopes_are_the_discriminator_run_on_the_cross_correlation(paper, discriminator):
    receiver = Receiver.of(parsed(paper | {"tracking": {"discriminator": discriminator}}))
    correlation, offsets = cross_correlation(3, 13, 2), (np.arange(1023 * 4 * 32) + 0.5) / 128

    def late_less_early(spacing):
        at = [np.interp(offsets + side * spacing / 2, np.arange(1023), correlation, period=1023) for side in (1, -1)]
        return at[0] - at[1]

    plain = late_less_early(0.1) if discriminator == "early_late" else 2 * late_less_early(0.1) - late_less_early(0.2)
    expected = np.abs(plain.reshape(-1, 32).mean(axis=1)) / 2
    np.testing.assert_allclose(np.abs(receiver.slopes(3, 13, 2, 4)), expected, atol=2e-6)


@pytest.mark.parametrize("bandwidth_hz", [3e6, 5e6, 20e6])
@pytest.mark.parametrize("discriminator", ["early_late", "double_delta"])
def test_the_sizes_of_a_filtered_pairs_slopes_are_those_of_a_fine_grid(discriminator, bandwidth_hz):
    receiver = Receiver(0.1, discriminator, bandwidth_hz, 0.02, 0.5, True, 2.0, 15.0)
    power = np.abs(receiver.slopes(8, 26, 2, 64)).astype(float) ** 2
    kept = np.exp(-1 / (receiver.tau_s / 2 * 2000 / 1540 / np.mean(receiver.readings**2)))
    by_chip = np.tile(power.reshape(1023, -1).mean(axis=1), 2)
    lasting = max(lfilter([1 - kept], [1, -kept], each).max() for each in (by_chip, by_chip[::-1]))
    np.testing.assert_allclose(receiver.slope_sizes(8, 26)[2], np.sqrt([power.max(), lasting]), rtol=0.03)


def test_the_largest_raw_error_of_double_delta_is_its_pointed_slope_at_any_power():
    receiver = Receiver(0.1, "double_delta", None, 0.02, 0.5, True, 2.0, 30.0)
    # Levels of -65, 63 and -65 make a corner, and the victim's own slope is linear out to half the spacing.
    outputs = receiver.shapes(np.linspace(0, 0.2, 401)[:, np.newaxis] - np.arange(-1, 2))[..., 1] @ [-65, 63, -65]
    assert (
        receiver.worst_coefficients_m[:8, constants.PEAK] >= 0.999 * CHIP_LENGTH_M * abs(outputs).max() / 1023
    ).all()


@pytest.mark.parametrize(
    ("discriminator", "bandwidth_hz", "level"),
    [("early_late", None, 4), ("early_late", 8e6, 7), ("double_delta", None, 2)],
)
def test_no_switching_between_two_phases_takes_a_plain_loop_past_the_joint_bound(discriminator, bandwidth_hz, level):
    receiver = Receiver(0.1, discriminator, bandwidth_hz, 0.02, 0.5, True, 2.0, 30.0)
    rng, count, ratio, lags = np.random.default_rng(0), 4000, RATIOS[level], np.linspace(-4, 4, 8001)
    table = receiver.shapes(lags).T

    def taps(lag_chips):
        return np.array([np.interp(lag_chips, lags, column) for column in table])

    levels = rng.choice([-65 / 1023, 63 / 1023], (4, count))
    offsets = rng.uniform(0, 1, count) * rng.choice([0.15, 0.5], count) - np.arange(-1, 3)[:, np.newaxis]
    phases = np.pi * np.where(rng.random((2, count)) < 0.5, [[0], [1]], rng.random((2, count)))
    periods, duties = rng.choice([2, 5, 30, 100, 300], count), rng.uniform(0, 1.2, count)
    error, sums = np.zeros(count), np.zeros((2, count))
    for step in range(600):
        tone = np.exp(1j * np.where(step % periods < duties * periods, *phases))
        prompt, output = taps(-error) + ratio * tone * (levels * taps(offsets - error)).sum(axis=1)
        error += (1 - np.exp(-0.02 / receiver.loop_s)) * (output / prompt).real
        sums += np.array([CHIP_LENGTH_M * error, tone.real]) * (step >= 300) / 300
    linear_m = ratio * receiver.worst_coefficients_m[level, constants.ODD] * abs(sums[1])
    excess_m = ratio * receiver.joint_excess_m(level, level)[:, np.newaxis]
    assert 0.9 < (abs(sums[0]) / (np.outer(constants.JOINT_SLOPES, linear_m) + excess_m).min(axis=0)).max() <= 1


def test_the_slopes_of_a_cut_code_period_are_those_of_a_sum_chip_by_chip():
    own, other = ca_code(8), ca_code(1)
    products = np.array([own * np.roll(other, lag) for lag in range(1023)]) / 128
    head, whole = np.tril(products, -1).sum(axis=1), products.sum(axis=1)

    def ranges(by_lag):
        return np.ptp(np.lib.stride_tricks.sliding_window_view(by_lag, 4), axis=1)

    np.testing.assert_allclose(edge_shares(8, 1)[1:-2], ranges(head - np.arange(1023) / 1023 * whole), atol=1e-5)
    assert steepest_with_edge(8, 1, 1) == pytest.approx(ranges(whole - 2 * head).max(), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_no_restart_or_step_of_a_plain_filter_passes_the_transients(seed):
    rng, tau_s, time_s = np.random.default_rng(seed), 30.0, np.arange(0, 600, 0.1)
    tone = np.exp(2j * np.pi * np.cumsum(rng.uniform(-0.02, 0.02) + rng.uniform(1e-5, 2e-4) * (time_s - 200)) * 0.1)

    def smooth(inputs, first=0):
        weights, found = np.maximum(1 / np.arange(1, len(inputs) - first + 1), 0.1 / tau_s) ** bool(first), [0j]
        for value, weight in zip(inputs[first:], weights if first else weights * 0.1 / tau_s, strict=True):
            found.append(found[-1] + weight * (value - found[-1]))
        return np.abs(np.pad(found[1:], (first, 0))).reshape(-1, 30).max(axis=1)

    def bound(steps, restarts):
        terms = np.tile(smooth(tone), (4, 1))
        add_transients(Transients(tau_s, tau_s, 2 * tau_s, True, 0.0, 60.0), steps, restarts, terms)
        return terms[0] + 1e-4

    marked, at = np.arange(11) == 3, rng.integers(1800, 2400)
    counts = np.arange(200) > at / 30 + 20
    assert (smooth(tone, at)[counts] <= bound(0.0 * marked, marked)[counts]).all()
    assert (smooth(tone * (time_s >= at / 10)) <= bound(1.0 * marked, marked & False)).all()
    assert (smooth(tone * (time_s >= at / 10)) > smooth(tone) + 1e-3).any()


def worst_by_enumeration(responses, decay, overlap):
    """The largest error at the end of a page that begins with these words, over every sign of word and of run."""
    weighted = responses * (1 - decay) * decay ** np.arange(len(responses))[::-1]
    signs = np.array(list(itertools.product((1, -1), repeat=len(responses) + 1)))
    return np.abs(overlap * signs[:, 1:] @ weighted + (1 - overlap) * signs[:, 0] * weighted[1:].sum()).max()


@pytest.mark.parametrize("seed", range(12))
def test_no_signs_of_a_pages_words_pass_the_worst_bits(seed):
    rng, decay = np.random.default_rng(seed), 0.98
    turn = rng.uniform(0, 0.5) * np.arange(8) + rng.uniform(0, 0.1) * np.arange(8) ** 2
    responses, overlap = rng.uniform(0.5, 1, 8) * np.exp(1j * turn), rng.choice([0, 1, rng.random()])
    lanes = np.stack([responses.real, responses.imag], axis=1)[np.newaxis, ..., np.newaxis].repeat(words.LANES, axis=3)
    squared = words.standing_response(lanes.astype(np.float32), (np.zeros(8), decay, float(overlap), np.array([42])))
    assert 1 - 1e-5 <= np.sqrt(squared[-1, 0]) / worst_by_enumeration(responses, decay, overlap) < 1.15


@pytest.mark.parametrize("tracking", [{}, {"discriminator": "double_delta", "loop_bandwidth_hz": 2}])
def test_the_quick_form_lies_above_the_full_one_and_that_above_the_true_offsets(paper, tracking):
    settings = parsed(paper | {"site": ATHENS, "duration_s": 7200, "tracking": tracking, "signals": {}})
    sky = load_sky(settings)
    events = list_events(sky, settings, (1000, 6000)).events
    tracks = build_tracks(sky, settings, sky.site, (0, 7200))
    assert len({abs(line) for line in events.line_khz.tolist()}) >= 4
    for event in (events[at] for at in range(0, len(events), 3 if tracking else 1)):
        bins = range(tracks.bin_at(event.time_s[0] - 600), tracks.bin_at(event.time_s[0] + 300))
        pair = int(event.prn_a[0]), int(event.prn_b[0])
        full, quick = (build_passage(settings, [tracks], pair, bins, exact_to_khz=khz) for khz in (np.inf, -1))
        assert (quick.error_m >= full.error_m * (1 - 1e-9)).all()
        assert (full.natural_errors_m(0) <= full.error_m[0]).all()


def test_the_envelope_grows_faster_than_the_amplitude_and_ends_where_lock_can_go(paper):
    advantages_db = np.array([0, 6, 10, 14, 16.5])
    peaks_m = np.array([envelope_of(paper, each).error_m.max() for each in advantages_db])
    assert (np.diff(peaks_m / 10 ** (advantages_db / 20)) > 0).all()
    assert peaks_m[-1] < 30
    # The steepest chip outweighs the victim's slope from 1023 / 128, or 18.05 dB.
    assert envelope_of(paper, 18.1).error_m.max() == constants.UNBOUNDED_M


def test_the_scatter_of_random_bits_is_that_of_a_filtered_coin(paper):
    envelope = envelope_of(paper, 0, nav_data="random")
    at = np.abs(envelope.time_s - 484).argmin()
    split = abs(envelope.offset_chips[at]) / 20460 % 1
    # The tone may stand still, and then the whole of it meets the coin.
    sigma_m = envelope.raw_error_m(at) * np.sqrt((split**2 + (1 - split) ** 2) * 0.02 / (2 * 30))
    assert envelope.sigma_m[at] == pytest.approx(sigma_m, rel=0.1)
    assert envelope.linear_m.max() == 0


def test_the_library_gives_each_receivers_envelope_and_refuses_an_untracked_victim(paper):
    constant = paper["signals"] | {"nav_data": "constant"}  # a patterned page could bring down the far one's tone too
    scenario = paper | {"receivers": {"a": {}, "b": {"north_m": -5000}}, "signals": constant}
    found = error_envelope(scenario, victim=3, interferer=13)
    assert found.error_m.sel(receiver="a").max() > 1.5 * found.error_m.sel(receiver="b").max()
    assert found.natural_error_m.isnull().all()
    assert found.time_s[0] <= 1.5 and found.time_s[-1] >= 598.5
    with pytest.raises(InputError, match="cannot interfere with PRN 3"):
        error_envelope(scenario | {"constellation": {"source": "do229", "ghosts": [3]}}, victim=3, interferer=13)


def test_a_scenario_with_no_site_has_no_envelope(paper):
    del paper["site"]
    with pytest.raises(InputError, match="needs `site`"):
        error_envelope(parse_scenario(paper | {"studies": ["threshold"]}), victim=3, interferer=13)
