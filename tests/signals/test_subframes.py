"""Recorded subframes as `nav_data`, and the simulated messages against real ones."""

import gzip
import hashlib
import itertools
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbits
from simcore.errors import InputError
from simcore.jobs import build_job, run_in_process
from simcore.scenario import parse_scenario
from simcore.signals import simulate_pair
from simcore.signals.navigation import BroadcastOrbits, NavData
from simcore.signals.subframes import read_subframes

WEEK, FIRST = 2300, 1000
UPLOADS = BroadcastOrbits(orbits.load("do229", orbits.GpsTime(WEEK, 6.0 * FIRST), (0, 900)))
SENT = NavData("lnav_differing", UPLOADS, 77)
HOURS = ("305a_gpslnav.txt.gz", "046r_gpslnav.txt.gz")


def line(prn, subframe, undo=2**30 - 1):
    """A subframe as a receiver logs it: at the second of its end, with D30* undone in the bits of `undo`."""
    bits = "".join("1" if each < 0 else "0" for each in SENT.symbols(prn, 300 * subframe, 300))
    words = [int(bits[at : at + 30], 2) for at in range(0, 300, 30)]
    text = "".join(f"{word ^ undo * (before & 1):08x}" for before, word in itertools.pairwise([0, *words]))
    return f"{WEEK}\t{6 * subframe + 6}\t{prn:3}\t0\t 38\t{text}"


LINES = [line(prn, subframe) for subframe in range(FIRST - 1, FIRST + 12) for prn in (5, 15)]
"""Two whole frames of two satellites, and parts of the frames either side."""


def save(folder, lines=LINES):
    (folder / "bits.txt").write_text("\n".join(lines) + "\n")
    return str(folder / "bits.txt")


def replayed(path, prns=None):
    return NavData("recorded", UPLOADS, 1, recorded=read_subframes(path, prns))


def frames(data, prn, count=2):
    return data.symbols(prn, 300 * FIRST, 1500 * count).reshape(count, 5, 10, 30)


@pytest.mark.parametrize("undo", [2**30 - 1, 2**30 - 64])
def test_whole_frames_go_on_the_air_as_they_were_sent_at_their_own_time_and_repeat(tmp_path, undo):
    lines = [line(5, subframe, undo) for subframe in range(FIRST - 1, FIRST + 12)]
    (tmp_path / "bits.gz").write_bytes(gzip.compress("\r\n".join(["week second prn", *lines[::-1], lines[3]]).encode()))
    expected = np.tile(SENT.symbols(5, 300 * FIRST, 3000), 3)
    found = replayed(str(tmp_path / "bits.gz")).symbols(5, 300 * FIRST - 2993, 8000)
    np.testing.assert_array_equal(found, expected[7:8007])


def test_bits_given_to_another_prn_leave_their_own_which_keeps_only_what_satellites_share(tmp_path):
    data = replayed(save(tmp_path), {3: 15})
    np.testing.assert_array_equal(frames(data, 3), frames(SENT, 15))
    product = (frames(data, 15) * frames(SENT, 5)).mean(axis=-1)
    assert (product[:, :, :2] == 1).all()
    assert (product[:, 3:] == 1).all()
    assert (np.abs(product[:, 0, 3:6]) > 0.7).all()
    assert np.abs((frames(data, 15) * frames(data, 3))[:, 1:3, 2:].mean()) < 0.3


def test_a_missing_subframe_is_filled_and_the_note_counts_it(tmp_path):
    data = replayed(save(tmp_path, [each for each in LINES if each != line(5, FIRST + 4)]))
    expected = frames(SENT, 5).copy()
    expected[0, 4] = frames(SENT, 15)[0, 4]
    np.testing.assert_array_equal(frames(data, 5), expected)
    note = data.recorded.describe([3, 5, 15, 131])
    assert "every 60 s" in note
    assert "PRN 5 (9 of 10 subframes), 15. There are none for PRN 3. " in note


def test_a_study_reads_the_file_when_it_is_planned_checksums_it_and_says_what_it_used(paper, tmp_path):
    path = save(tmp_path)
    paper["signals"]["nav_data"] = {"file": path, "prns": {3: 15, "G13": 5}}
    scenario = paper | {"warmup_s": 0, "studies": {"event": {"pair": [3, 13], "to_s": 5}}}
    assumptions = " ".join(run_in_process(scenario)["event"].attrs["summary"]["assumptions"])
    assert "PRN 3 (those of PRN 15), 13 (those of PRN 5)" in assumptions
    job = build_job(parse_scenario(scenario))
    assert job.inputs == {path: hashlib.sha256((tmp_path / "bits.txt").read_bytes()).hexdigest()}
    assert parse_scenario(job.scenario).signals.nav_data.prns == {3: 15, 13: 5}
    (tmp_path / "bits.txt").unlink()
    sent = pickle.loads(pickle.dumps(job.studies["event"])).setup.scene.bits(3, 20_970 * 50, 1500)
    assert any((sent == frame.ravel()).all() for frame in frames(SENT, 15))


def test_simulate_pair_takes_a_path(tmp_path):
    place = {"start": {"week": 703, "tow_s": 20990.895}, "duration_s": 600, "lat_deg": -25.0999, "lon_deg": 2}
    save(tmp_path)
    assert np.isfinite(simulate_pair(3, 13, **place, nav_data=tmp_path / "bits.txt").code_error_m).all()


@pytest.mark.parametrize(
    ("nav_data", "cause"),
    [
        ("lnav_difering", "Did you mean `lnav_differing`"),
        ("missing.txt", "missing.txt"),
        ({"prns": {3: 5, 13: 5}}, "two satellites would send the bits of PRN 5"),
        ({"prns": {131: 5}}, "only GPS satellites"),
        ({"prns": {3: 9}}, "no subframes of PRN 9, only of PRN 5, 15"),
    ],
)
def test_a_wrong_setting_is_named(paper, tmp_path, nav_data, cause):
    paper["signals"]["nav_data"] = nav_data if isinstance(nav_data, str) else nav_data | {"file": save(tmp_path)}
    with pytest.raises(InputError, match=f"signals.nav_data.*{cause}"):
        build_job(parse_scenario(paper | {"studies": {"event": {}}}))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-9], "80 hexadecimal digits.* 71 characters"),
        (lambda text: text.replace("\t0\t", "\t"), "has 5 columns"),
        (lambda text: text.replace("2300", "23o0", 1), "the week must be a whole number, not '23o0'"),
        (lambda text: text.replace("  5\t", "131\t"), "the PRN is 131"),
        (lambda text: text.replace("\t6012\t", "\t7012\t"), "over 30 s from the time"),
        (lambda text: text[:-80] + "3" + text[-79:], "preamble"),
        (lambda text: text[:-20] + f"{int(text[-20], 16) ^ 1:x}" + text[-19:], "word 8 fails its parity"),
        (lambda _: LINES[3].replace(" 15\t", "  5\t"), "other bits than line 3"),
    ],
)
def test_a_bad_line_is_refused_with_its_file_number_and_cause(tmp_path, change, cause):
    with pytest.raises(InputError, match=rf"bits\.txt:5: .*{cause}"):
        read_subframes(save(tmp_path, [*LINES[:4], change(LINES[4]), *LINES[5:]]))


@pytest.mark.parametrize(("lines", "cause"), [([], "no subframes"), (LINES[:9], "no whole frame")])
def test_a_file_with_too_little_is_refused(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        read_subframes(save(tmp_path, lines))


EDITS = st.tuples(st.integers(0, 2600), st.integers(0, 120), st.text("0123456789abcdefx.-,#\t\n \u0663", max_size=4))


@settings(max_examples=300)
@given(st.lists(EDITS | EDITS.map(lambda edit: (edit[0], 1, edit[2][:1])), min_size=1, max_size=3))
def test_a_damaged_file_is_refused_by_name_or_gives_only_subframes_that_were_sent(tmp_path_factory, edits):
    folder, text = tmp_path_factory.getbasetemp(), "\n".join(LINES)
    sent = {row.tobytes() for row in read_subframes(save(folder)).packed}
    for at, length, new in edits:
        text = text[:at] + new + text[at + length :]
    (folder / "bits.txt").write_text(text, encoding="utf-8")
    try:
        data = replayed(str(folder / "bits.txt"))
    except InputError as error:
        assert re.search(r"bits\.txt(:\d+)?: \w", str(error))
    else:
        assert {row.tobytes() for row in data.recorded.packed} <= sent
        assert (np.abs(frames(data, 5)) == 1).all()


def real_products(path):
    """The mean product of each word of every pair of satellites, by subframe, read without the product's parser."""
    by_second = {}
    for _, second, _, _, _, text in map(str.split, gzip.decompress(path.read_bytes()).decode().splitlines()):
        words = [0]
        for at in range(0, 80, 8):
            words.append(int(text[at : at + 8], 16) ^ (2**30 - 1) * (words[-1] & 1))
        by_second.setdefault(int(second), []).append(1 - 2 * (np.array(words[1:])[:, None] >> np.arange(30) & 1))
    products = [[] for _ in range(5)]
    for second, heard in by_second.items():
        products[(second // 6 - 1) % 5] += [(a * b).mean(axis=1) for a, b in itertools.combinations(heard, 2)]
    return [np.array(each) for each in products]


def simulated_products(kind):
    """The same of do229's satellites over 25 frames and four seeds, on (subframe, pair, word)."""
    sent = [[frames(NavData(kind, UPLOADS, seed), prn, 25) for prn in range(1, 25)] for seed in range(4)]
    products = [(a * b).mean(axis=-1) for each in sent for a, b in itertools.combinations(each, 2)]
    return np.concatenate(products).swapaxes(0, 1)


def assert_like(simulated, hours, mean_within, rms_within):
    """Each word's mean and rms product lies between the two hours', or within so much of one."""
    for measure, within in ((lambda x: x.mean(0), mean_within), (lambda x: np.sqrt((x**2).mean(0)), rms_within)):
        real = np.array([measure(hour) for hour in hours])
        np.testing.assert_allclose(measure(simulated), measure(simulated).clip(real.min(0), real.max(0)), atol=within)


def test_subframes_1_to_3_match_word_by_word_as_those_of_two_real_hours_do(data):
    """An hour has 50 pairs, so the mean of a word that is equal or inverted is good to 0.14, and an rms to 0.05."""
    hours, simulated = [real_products(data / "messages" / name) for name in HOURS], simulated_products("lnav")
    for number in range(3):
        assert_like(simulated[number], [hour[number] for hour in hours], 0.14, 0.05)


def test_almanacs_of_differing_uploads_match_word_by_word_as_real_ones_that_differ_do(data):
    """An hour has only three or four uploads, and the two hours are up to 0.4 apart in a mean and 0.13 in an rms."""
    hours = [real_products(data / "messages" / name)[4] for name in HOURS]
    simulated = simulated_products("lnav_differing")[4]
    assert (simulated.mean(axis=1) < 1).mean() > 0.8
    assert_like(simulated[simulated.mean(axis=1) < 1], [hour[hour.mean(axis=1) < 1] for hour in hours], 0.2, 0.13)


@pytest.mark.parametrize("name", HOURS)
def test_rtklib_accepts_every_word_of_a_real_hour_as_it_is_sent_again(data, name):
    rtklib = pytest.importorskip("pyrtklib")
    sent = replayed(str(data / "messages" / name))
    for prn in (3, 15):
        bits = "00" + "".join("1" if each < 0 else "0" for each in frames(sent, prn, 25).ravel())
        out = getattr(rtklib, "Arr1Dunsigned char")(3)
        assert all(rtklib.decode_word(int(bits[at : at + 32], 2), out) for at in range(0, 37_500, 30))


def test_the_data_seed_draws_the_uploads():
    first, again, other = (frames(NavData("lnav_differing", UPLOADS, seed), 3)[:, 4, 2:] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()
