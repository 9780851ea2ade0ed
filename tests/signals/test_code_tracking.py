"""The tuned kernel against the same model written plainly: one sample, interferer and code period at a time."""

import math
from dataclasses import replace

import numpy as np
import pytest

from orbits import L1_HZ
from orbits.kepler import KeplerPieces
from simcore.errors import InputError
from simcore.signals import partial
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, WAVELENGTH_M
from simcore.signals.interference import compute_interference, segment_times_s
from simcore.signals.navigation import symbol_ms
from simcore.signals.noise import ReceiverConfig
from simcore.signals.shapes import Autocorrelation, chip_shapes, own_shapes

RECEIVER = "north200"
LOOP = ReceiverConfig(0.1, 0.4, 0.02, 0.5, None, (-0.2, 0.0, 0.1))


def between(table, place):
    return table[int(place)] + place % 1 * (table[int(place) + 1] - table[int(place)])


def plain_interferers(scene, design, segments):
    """Yield each sample's interferers: the lag, the nodes, the skew and whether it is strong."""
    paths, periods = scene.paths(RECEIVER, segment_times_s(segments)), round(design.integration_s * 1000)
    whole_s, part_s = divmod(scene.constellation.start.tow_s, 1)
    first_ms, own = int(whole_s) * 1000 + segments.start * 200 - 1000, scene.prns.index(scene.tracked[0])
    span_ms, count = 200 * len(segments) + 3000, 200 // periods
    signs = [scene.bits(p, first_ms // symbol_ms(p), span_ms // symbol_ms(p)).repeat(symbol_ms(p)) for p in scene.prns]
    quantities = [paths.code_delay_s, paths.carrier_cycles, paths.doppler_hz, paths.doppler_rate_hz_s]
    for at, k in np.ndindex(len(segments), count):
        geometry, found = np.array([each[:, at] for each in [*quantities, paths.arriving_dbhz]]).T, []
        early = (part_s - geometry[own, 0]) / design.integration_s
        period = 1000 + (at * count + round(early) + k) * periods + np.arange(periods)
        time_s = (round(early) - early + (1 - count) / 2 + k) * design.integration_s / (1 + geometry[own, 2] / L1_HZ)
        for j, (delay_s, cycles, hz, rate, db) in enumerate(geometry - geometry[own]):
            if j == own or np.isnan(db):
                continue
            behind, chips = divmod(delay_s * CHIP_RATE_HZ, 1023)
            lag, skew = chips - hz * CHIP_RATE_HZ / L1_HZ * time_s, math.pi * hz / CHIP_RATE_HZ
            cycles += hz * (time_s - design.integration_s / 2 + np.arange(periods) / 1000) + rate * time_s**2 / 2
            carrier = 10 ** (db / 20) / periods * signs[own][period] * np.exp(2j * math.pi * cycles + 1j * skew * lag)
            head = carrier @ signs[j][period - int(behind) - 1]
            tail = carrier @ signs[j][period - int(behind)] * np.exp(1j * math.pi * hz / 1000)
            step, share = divmod(hz / partial.STEP_HZ, 1)
            tables = [partial.partial_correlations(scene.prns[own], scene.prns[j], int(step) + n) for n in (0, 1)]
            a, b, c, d = between(np.array(tables, float), share)
            nodes = head * (a + 1j * b) + tail * (c + 1j * d)
            found.append((lag + partial.PAD, nodes, skew, abs(tail) > 0.3))
        yield found


def plain_zero(discriminate, error, lock_range):
    step = previous = far_error = far_value = 0.0
    for _ in range(80):
        value = discriminate(error)
        far_error, far_value = (error - step, previous) if value * previous < 0 else (far_error, far_value / 2)
        if far_value:
            step = value * (far_error - error) / (value - far_value)
        elif previous:
            step *= min(value / (previous - value), 2.0) if abs(value) < abs(previous) else 2.0
        else:
            step = value
        step = min(max(step, -0.1), 0.1)
        error, previous = error + step, value
        if abs(value) < 1e-4 or (far_value and abs(step) < 1e-7) or abs(error) >= lock_range:
            break
    return error


def plain_track(scene, design, segments):
    """Return the carrier's error, the two codes' and the taps, on (row, sample)."""
    prn, layout = scene.tracked[0], (design.discriminators, design.taps_chips)
    own, chip = (
        own_shapes(Autocorrelation(prn, design.bandwidth_hz), *layout),
        chip_shapes(design.bandwidth_hz, *layout),
    )
    levers = np.array([0, *(np.prod(taps, axis=1).sum() for taps in design.discriminators), *design.taps_chips])
    interferers, rows, code, independent, waiting = [], [], 0.0, 0.0, 0

    def read(error):
        outputs = between(own, (1 - error) * 1024) + 0j
        for lag, nodes, skew, is_strong in interferers:
            whole, fraction = divmod(lag - error * is_strong, 1)
            part = between(chip, fraction * 1024) @ nodes[int(whole) - 3 : int(whole) + 5]
            outputs += part + 1j * skew * levers * np.where(np.arange(len(part)) < 3, part[0], part)
        return outputs

    def discriminate(error, which):
        outputs = read(error)
        reference = outputs[0] if design.follows_prompt else own[1024, 0]
        return (outputs[1 + which] / reference).real * own[1024, 0] / design.discriminator_slopes(prn)[which]

    for interferers in plain_interferers(scene, design, segments):  # noqa: B007 (`read` takes them)
        if design.loop_gain:
            read_at, code = code, code + design.loop_gain * discriminate(code, 0)
        else:
            read_at = code = plain_zero(lambda error: discriminate(error, 0), code, design.lock_range_chips)
        independent = plain_zero(lambda error: discriminate(error, 1), independent, 1.0)
        if abs(code) >= design.lock_range_chips:
            code, independent, waiting = 0.0, 0.0, round(1 / design.integration_s)
        if waiting:
            rows.append(np.full(len(levers), np.nan))
            waiting -= 1
        else:
            prompt, _, _, *taps = read(read_at)
            codes_m = CHIP_LENGTH_M * np.clip([code, independent], -1, 1)
            taps = np.real(np.array(taps) * (abs(prompt) / prompt if design.follows_prompt else 1))
            rows.append([-WAVELENGTH_M / math.tau * math.atan(prompt.imag / prompt.real), *codes_m, *taps])
        independent *= abs(independent) < 1
    return np.transpose(rows)


def compare(scene, design, segments, flat_samples=0):
    errors_m, taps, _ = compute_interference(scene, RECEIVER, design, segments)
    plain = plain_track(scene, design, segments)
    np.testing.assert_allclose(errors_m[0, 0], plain[0], atol=1e-6)
    np.testing.assert_allclose(errors_m[0, 1:], plain[1:3], atol=0.03)
    # On a flat discriminator, rounding can decide at which step within the search's own tolerance it stops.
    assert (np.abs(errors_m[0, 1:] - plain[1:3]) > 2e-4).sum() <= flat_samples
    np.testing.assert_allclose(taps[0], design.average_taps(plain[3:], 1), atol=3e-6)
    return plain


def test_a_strong_interferer_over_more_than_one_strip(paper, build_scene):
    scene = build_scene(paper, pair=[3, 13], code_offset_chips="worst", power_difference_db=12)
    assert np.ptp(compare(scene, replace(LOOP, tap_samples=5), range(1800, 1866))[2]) > 20


def test_a_discriminator_with_several_zeros_stays_on_the_one_that_it_came_to(paper, build_scene):
    scene = build_scene(paper, pair=[3, 13], code_offset_chips="worst", power_difference_db=21)
    plain = compare(scene, replace(LOOP, loop_bandwidth_hz=None, follows_prompt=False), range(1900, 1930), 3)
    assert np.nanmax(np.abs(plain[1])) > 100


def test_lock_is_lost_and_regained(paper, build_scene):
    scene = build_scene(paper, pair=[3, 13], code_offset_chips="worst", power_difference_db=24)
    design = replace(LOOP, loop_bandwidth_hz=None, tap_samples=2)
    assert 0.1 < np.isnan(compare(scene, design, range(1900, 1930), 3)[1]).mean() < 0.9


@pytest.mark.parametrize(("periods", "victim"), [(20, 3), (5, 131), (1, 131)])
def test_all_in_view_behind_a_filter_with_sbas_symbols(paper, build_scene, periods, victim):
    scene = build_scene(paper)
    new = {3: victim, 13: 133}
    scene = replace(
        scene,
        constellation=scene.constellation.renumbered(new),
        prns=tuple(new.get(prn, prn) for prn in scene.prns),
        tracked=(victim,),
        power_over=(133, victim, 8.0),
    )
    taps_chips = tuple(np.linspace(-0.5, 0.5, 9).tolist())
    design = replace(LOOP, integration_s=periods / 1000, bandwidth_hz=16e6, taps_chips=taps_chips)
    assert np.ptp(compare(scene, design, range(2000, 2001 + periods // 5))[2]) > 1


@pytest.mark.parametrize("shift_s", [0.7, -0.85])
def test_the_largest_clock_offsets_meet_the_right_symbols(paper, build_scene, shift_s):
    scene = build_scene(paper, pair=[3, 13], code_offset_chips="worst")
    scene = replace(scene, delay_shift_s={3: shift_s, 13: scene.delay_shift_s[13]})
    assert np.ptp(compare(scene, LOOP, range(1800, 1803))[2]) > 1


@pytest.mark.parametrize(("af0", "af1"), [(-0.95, 0.0), (4e4, 0.0), (0.0, 2e-5)])
def test_a_clock_that_would_take_the_kernel_out_of_its_arrays_is_refused(paper, build_scene, af0, af1):
    scene = build_scene(paper, pair=[3, 13])
    orbit = scene.constellation._orbit(13)
    pieces = KeplerPieces([orbit.pieces.elements(0)._replace(af0=af0, af1=af1)])
    wrong = replace(scene.constellation, _orbits={3: scene.constellation._orbit(3), 13: replace(orbit, pieces=pieces)})
    with pytest.raises(InputError, match=r"PRN 13 arrives with a delay of .* Check its clock"):
        compute_interference(replace(scene, constellation=wrong), RECEIVER, LOOP, range(1800, 1803))


@pytest.mark.parametrize("prn", [None, 7, 131])
def test_each_code_has_its_own_peak_from_the_table_that_all_share(prn):
    peak, lag = Autocorrelation(prn, 4e6), np.arange(-1024, 1026, 41) / 1024
    expected = [peak(lag), *(peak(lag - half) - peak(lag + half) for half in (0.05, 0.2)), peak(lag - 0.3)]
    np.testing.assert_allclose(own_shapes(peak, LOOP.discriminators, (0.3,))[::41].T, expected, atol=1e-13)
