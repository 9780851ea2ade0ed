"""What passes the B-values, against a linear programme and against a plain search of every code offset."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import orbits
from monitors.corrections import b_values
from simcore.envelope.constants import BIN_S
from simcore.scenario import parse_scenario
from simcore.signals.codes import CODE_CHIPS
from simcore.station.sky import load_sky
from simcore.threats import layout_kernels as kernels
from simcore.threats.layout import LayoutExposure, allowance_m, restart_bins, spread_shares, tabulate
from simcore.threats.passage import follow_pair

WIDE = {"a": {}, "b": {"east_m": -900, "north_m": -20}, "c": {"east_m": 1100, "north_m": 30}}
NEVER = np.zeros(1000, bool)


@given(st.lists(st.integers(0, 60), min_size=2, max_size=6), st.floats(0.01, 2))
def test_the_closed_form_matches_a_linear_programme(tenths, threshold_m):
    largest_m, count = np.array(tenths) / 10, len(tenths)
    b_value = 1 / count - (1 - np.eye(count)) / (count - 1)  # Belzer and van Graas 2023, Eq. 5
    rows, bounds = np.vstack([b_value, -b_value]), [(-each, each) for each in largest_m]
    expected_m = linprog(-np.ones(count), rows, np.full(2 * count, threshold_m), bounds=bounds).x.mean()
    allowed_m = (count - 1) * threshold_m
    assert kernels.passing_m(largest_m, -1, allowed_m) == pytest.approx(expected_m, abs=1e-6)
    assert kernels.passing_m(np.append(0.05, largest_m), 0, allowed_m) == pytest.approx(expected_m, abs=1e-6)
    assert kernels.passing_m(largest_m + 0.3, -1, allowed_m) == pytest.approx(expected_m + 0.3, abs=1e-6)


@pytest.fixture
def scenario(paper):
    changes = {"receivers": WIDE, "tracking": {}, "monitors": {"b_value": {"k": 2, "sigma_m": "C"}}}
    return parse_scenario(paper | changes | {"studies": {"siting": {}}})


@pytest.fixture
def exposure(scenario):
    sky = load_sky(scenario)
    return LayoutExposure.of(
        sky, scenario, follow_pair(sky, scenario, (3, 13), (420, 560)), slice(102, None), range(3)
    )[0]


def test_the_allowance_is_where_the_monitor_itself_begins_to_flag(scenario):
    sky, time_s = load_sky(scenario), np.array([500.0, 6000.0])
    elevation_deg = np.fmax(orbits.observe(sky.constellation, sky.site, time_s, [3]).elevation_deg[0], sky.mask_deg)
    for count, allowed_m in zip((4, 3), allowance_m(sky, scenario, 3, time_s, 4), strict=True):
        for factor in (0.99, 1.01):
            errors_m = np.zeros((count, 2))
            errors_m[0] = factor * allowed_m * count / (count - 1)
            flags = b_values(errors_m, k=2, sigma_m="C", elevation_deg=elevation_deg).alert
            assert flags[0].tolist() == [factor > 1] * 2


def plain_errors_m(shares, entry, cells):
    """One receiver's envelope for each added delay, from every cell that its remembered offsets can touch."""
    touched = range(
        int(np.floor(entry[kernels.FROM_CHIPS] * cells)), int(np.floor(entry[kernels.TO_CHIPS] * cells)) + 2
    )
    errors_m = entry[:3] @ np.max([np.roll(shares, -cell, axis=1) for cell in touched], axis=0)
    worst_m = entry[kernels.WORST_M]
    return np.minimum(errors_m + max(entry[kernels.REST_M], worst_m - errors_m.max()), worst_m)


def test_the_pruned_search_matches_a_plain_one_and_gains_by_the_code_offsets(exposure):
    shares = spread_shares(exposure.envelopes, exposure.bins, 32)[0, :, : 32 * CODE_CHIPS]
    tables, passed_m = (
        np.array([tabulate(each, NEVER[: len(each.time_s)], exposure.bins) for each in exposure.envelopes]),
        [],
    )
    for at in range(tables.shape[1]):
        errors_m = np.array([plain_errors_m(shares, entry, 32) for entry in tables[:, at]])
        allowed_m = np.repeat(exposure.allowed_m[:, [at]], errors_m.shape[1], axis=1)
        passed_m.append(kernels.passing_by_bin_m(errors_m, allowed_m, 4, 0.0).max(axis=1))
    assert [exposure.search(case)[0] for case in range(4)] == pytest.approx(np.max(passed_m, axis=0), rel=1e-5)
    assert exposure.search(0)[0] < 0.9 * exposure.ceilings_m[0].max()
    assert exposure.search(0, floor_m=10) == (10, -1)


def test_receivers_in_one_place_gain_nothing(exposure):
    together = LayoutExposure(exposure.tracks, [exposure.envelopes[0]] * 3, exposure.bins, exposure.allowed_m)
    assert together.search(0)[0] == pytest.approx(together.largest_m.max(), rel=1e-6)


def test_a_bin_remembers_the_code_offsets_of_four_time_constants(exposure):
    envelope = exposure.envelopes[0]
    remembered = envelope.offset_chips[(envelope.time_s >= envelope.time_s[-10] - 120)][:-8]
    least, greatest = tabulate(envelope, NEVER[: len(envelope.time_s)], exposure.bins)[-10, kernels.FROM_CHIPS :]
    assert least <= remembered.min() < least + 0.01
    assert greatest >= remembered.max() > greatest - 0.01


def test_what_a_restarted_filter_took_in_before_that_memory_stays_at_its_worst_offset(exposure):
    """A plain Hatch filter takes in a steady error up to the edge of the memory, and nothing after it."""
    tracks, envelope, tau_s = exposure.tracks[0], exposure.envelopes[0], exposure.envelopes[0].receiver.smoothing_s
    count, last = len(envelope.time_s), len(envelope.time_s) - 10
    edge, zeros = last - round(4 * tau_s / BIN_S), np.zeros(len(envelope.time_s))
    terms = dict.fromkeys(("sigma_m", "second_m", "rectified_m", "rest_m", "tone_hz", "ratio"), zeros)
    for ran_bins in (2, 10, 18):
        start = edge - ran_bins
        settled_m = -np.expm1(-(np.arange(count) + 1 - start).clip(0) * BIN_S / tau_s)
        state_m = 0.0
        for tick in range(round((last - start) * BIN_S * 10)):
            state_m += ((tick < ran_bins * BIN_S * 10) - state_m) / min(tick + 1, 10 * tau_s)
        restarts = np.zeros_like(tracks.restarts)
        restarts[0, int((envelope.time_s[start] - tracks.first_s) // tracks.node_s)] = True
        marks = restart_bins(replace(tracks, restarts=restarts), envelope)
        fed = replace(envelope, linear_m=settled_m, **terms)
        unaware_m, rest_m = (
            tabulate(fed, each, slice(last, None))[0, kernels.REST_M] for each in (marks & False, marks)
        )
        assert unaware_m < state_m < rest_m


def test_some_bins_are_tabulated_as_they_are_among_all(exposure):
    envelope = exposure.envelopes[0]
    marks = np.arange(len(envelope.time_s)) == 70
    whole = tabulate(envelope, marks, slice(None))
    np.testing.assert_array_equal(tabulate(envelope, marks, slice(130, 140)), whole[130:140])
