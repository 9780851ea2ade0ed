import gzip
import io
import json
import struct
import tarfile
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from orbits import GpsTime, Site
from simcore.errors import InputError
from simcore.recordings.iq import SampleFormat, is_samples, metadata
from simcore.recordings.iq.opening import open_recording
from simcore.recordings.iq.stream import Band, read, windows
from simcore.recordings.iq.writing import Target, write_sigmf
from tests.files import fresh

COUNT = 10_000
VALUES = np.random.default_rng(0).integers(-100, 101, (COUNT, 2))
RATE = {"sample_rate_hz": 4e6}


class Table:
    def fill(self, first, out):
        out[:] = VALUES[first : first + out.shape[1]].T


def meta(overall=None, *captures):
    fields = {"core:datatype": "ci8", "core:sample_rate": 4e6, "core:version": "1.2.0", **(overall or {})}
    return {"global": fields, "captures": list(captures), "annotations": []}


def saved(folder, content, encoding="utf-8", header=b""):
    fresh(folder / "a.sigmf-data").write_bytes(header + VALUES.astype("i1").tobytes())
    text = content if isinstance(content, str) else json.dumps(content, ensure_ascii=False, indent=1)
    fresh(folder / "a.sigmf-meta").write_text(text, encoding=encoding, errors="replace")
    return folder / "a.sigmf-meta"


def assert_holds(recording, values):
    expected = (values - values.mean(axis=0)).T
    found = read(recording, 7, recording.count - 7) / recording.scale
    np.testing.assert_allclose(found, expected[:, 7:], rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("datatype", "kind", "zero"),
    [
        ("ci8", "i1", 0),
        ("cu8", "u1", 128),
        ("CI16", "<i2", 0),
        ("ci16_be", ">i2", 0),
        ("cu16_le", "<u2", 2048),
        ("ci32", "<i4", 0),
        ("complex64", "<f4", 0),
        ("cf64_be", ">f8", 0),
    ],
)
def test_every_complex_type_gives_the_same_samples(tmp_path, datatype, kind, zero):
    (tmp_path / "a.bin").write_bytes(b"head" + (VALUES + zero).astype(kind).tobytes())
    stated = SampleFormat(datatype=datatype, q_sign=-1, header_bytes=4, **RATE)
    assert_holds(open_recording(tmp_path / "a.bin", stated), VALUES * [1, -1])


@pytest.mark.parametrize(("if_hz", "sampled_hz"), [(1e6, 1e6), (-1e6, -1e6), (9e6, 1e6), (11e6, -1e6)])
def test_real_samples_have_their_if_folded_by_the_sampling(tmp_path, if_hz, sampled_hz):
    VALUES[:, 0].astype("<i2").tofile(tmp_path / "a.bin")
    recording = open_recording(tmp_path / "a.bin", SampleFormat(datatype="ri16", if_hz=if_hz, **RATE))
    assert recording.band == Band(4e6, sampled_hz, 2e6)
    assert_holds(recording, VALUES * [1, 0])


@pytest.mark.parametrize(
    ("content", "stated", "cause"),
    [
        (b"\1\2" * COUNT, {}, "State `datatype` and `sample_rate_hz`"),
        (b"\1\2" * COUNT, {"datatype": "ri8", **RATE}, "Check `if_hz`"),
        (b"", {"datatype": "ci8", **RATE}, "holds 0 samples"),
        (bytes(2 * COUNT), {"datatype": "ci8", **RATE}, "all the same"),
        (np.append(VALUES, [0, np.nan]).astype("<f4").tobytes(), {"datatype": "cf32", **RATE}, "sample 10000 is not"),
        (VALUES.astype("i1").tobytes() * 4, {"datatype": "cf32", **RATE}, "Is it really cf32_le"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_raw_files_are_refused_with_the_cause(tmp_path, content, stated, cause):
    (tmp_path / "a.bin").write_bytes(content)
    with pytest.raises(InputError, match=f"a.bin: .*{cause}"):
        open_recording(tmp_path / "a.bin", SampleFormat(**stated))


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("simcore.recordings.iq.opening.LONGEST_S", 0.002)
    with pytest.raises(InputError, match="over the limit"):
        open_recording(saved(tmp_path, meta()), SampleFormat())


def test_samples_are_told_from_observations_of_the_same_name(tmp_path):
    rinex = "     3.04           OBSERVATION DATA    G                   RINEX VERSION / TYPE\r\n" * 3
    for content, expected in [
        (VALUES.astype("i1").tobytes(), True),
        ((VALUES // 30 + 110).astype("u1").tobytes(), True),
        (rinex.encode(), False),
        (rinex.encode("utf-16"), False),
        (gzip.compress(rinex.encode()), False),
        (b"", False),
    ]:
        (tmp_path / "a.dat").write_bytes(content)
        assert is_samples(tmp_path / "a.dat") == expected
    assert is_samples("missing.sigmf-meta")
    assert not is_samples("missing.24o")


@pytest.mark.parametrize("archived", [False, True])
def test_a_recording_from_the_sigmf_library_is_read(tmp_path, archived):
    VALUES.astype("<i2").tofile(tmp_path / "a.b.sigmf-data")
    theirs = sigmf.SigMFFile(
        data_file=tmp_path / "a.b.sigmf-data", global_info={"core:datatype": "ci16_le", "core:sample_rate": 4e6}
    )
    place = {"type": "Point", "coordinates": [2.0, -25.0, 10.0]}
    when = "2024-01-01T12:00:00.123456789Z"
    theirs.add_capture(0, {"core:frequency": 1575e6, "core:datetime": when, "core:geolocation": place})
    path = tmp_path / ("a.b.sigmf" if archived else "a.b.sigmf-meta")
    theirs.tofile(path, toarchive=archived)
    recording = open_recording(path if archived else tmp_path / "a.b.sigmf-data", SampleFormat())
    assert_holds(recording, VALUES)
    assert recording.band == Band(4e6, 420e3, 3.16e6)
    assert recording.epoch - GpsTime.from_calendar(datetime(2024, 1, 1, 12)) == pytest.approx(18.123456)
    assert recording.position_m == pytest.approx(Site(-25, 2, 10).position_m)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_as_windows_saves_it(tmp_path, encoding):
    path = saved(tmp_path, meta({"core:description": "25° S"}, {"core:header_bytes": 3}), encoding, b"abc")
    assert_holds(open_recording(path, SampleFormat()), VALUES)


def test_stated_keys_override_the_metadata(tmp_path):
    path = saved(tmp_path, meta({}, {"core:frequency": 70e6}))
    with pytest.raises(InputError, match=r"1505\.42 MHz from L1"):
        open_recording(path, SampleFormat())
    assert open_recording(path, SampleFormat(if_hz=0, sample_rate_hz=3e6)).band == Band(3e6, 0, 3e6)


def test_samples_after_a_retuning_are_left_out_with_a_warning(tmp_path):
    captures = {"core:frequency": 1575.42e6}, {"core:sample_start": 9000, "core:frequency": 1227.6e6}
    recording = open_recording(saved(tmp_path, meta({}, *captures)), SampleFormat())
    assert (recording.count, len(recording.warnings)) == (9000, 1)


NOON = GpsTime.from_calendar(datetime(2024, 1, 1, 12, 0, 18))


@pytest.mark.parametrize(
    ("second", "count", "missing_s"),
    [
        ({}, COUNT, [0]),
        ({"core:global_index": 9000}, COUNT, [0]),
        ({"core:global_index": 9500}, COUNT, [0, 500 / 4e6]),
        ({"core:datetime": "2024-01-01T12:00:00.0026Z"}, COUNT, [0]),
        ({"core:datetime": "2024-01-01T12:10:00.00225Z"}, COUNT, [0, 600]),
        ({"core:datetime": "2024-01-01T11:00:00Z"}, COUNT, [0, 0]),
        ({"core:datetime": "2024-01-02T12:00:00Z"}, 9000, [0]),
    ],
)
def test_a_jump_between_captures_is_a_break(tmp_path, second, count, missing_s):
    captures = {"core:datetime": "2024-01-01T12:00:00.000Z"}, {"core:sample_start": 9000, **second}
    recording = open_recording(saved(tmp_path, meta({}, *captures)), SampleFormat())
    assert [each.missing_s for each in recording.stretches] == pytest.approx(missing_s)
    assert (recording.epoch, recording.count) == (NOON, count)
    assert len(recording.warnings) == (len(missing_s) > 1 or count < COUNT)


@pytest.mark.parametrize(("offset", "start"), [(0, 4000), (10**9, 10**9 + 4000), (10**9, 4000)])
def test_a_datetime_is_the_time_of_its_captures_first_sample(tmp_path, offset, start):
    content = meta({"core:offset": offset}, {"core:sample_start": start, "core:datetime": "2024-01-01T12:00:00Z"})
    assert open_recording(saved(tmp_path, content), SampleFormat()).epoch - NOON == pytest.approx(-0.001)


def test_headers_between_captures_are_passed_over(tmp_path):
    path = saved(tmp_path, meta({}, {"core:header_bytes": 3}, {"core:sample_start": 500, "core:header_bytes": 5}))
    raw = VALUES.astype("i1").tobytes()
    path.with_suffix(".sigmf-data").write_bytes(b"abc" + raw[:1000] + b"defgh" + raw[1000:])
    assert_holds(open_recording(path, SampleFormat()), VALUES)


@pytest.mark.parametrize(
    ("stated", "numbers"),
    [
        ({"datatype": "ri1"}, [1, 1, 1, -1, -1, 1, -1, -1]),
        ({"datatype": "cu1", "bit_order": "lsb_first"}, [1, 1, -1, 1, 1, -1, -1, -1]),
        ({"datatype": "ri2"}, [1, 3, -3, -1]),
        ({"datatype": "ci2", "levels": "sign_magnitude"}, [1, 3, -1, -3]),
        ({"datatype": "ci2", "levels": "offset_binary", "bit_order": "lsb_first"}, [3, 1, -1, -3]),
        ({"datatype": "ri2", "levels": [-1, -3, 1, 3]}, [-1, -3, 1, 3]),
        ({"datatype": "ci4"}, [3, -9]),
        ({"datatype": "ri4", "levels": "sign_magnitude", "bit_order": "lsb_first"}, [-7, 3]),
    ],
)
def test_packed_bits_give_the_levels_of_the_ion_metadata_standard(tmp_path, monkeypatch, stated, numbers):
    monkeypatch.setattr("simcore.recordings.iq.opening.check_type", lambda *_: None)
    (tmp_path / "a.bin").write_bytes(bytes([0b00_01_10_11, 0xFF, 0]) * COUNT)
    recording = open_recording(tmp_path / "a.bin", SampleFormat(if_hz=1e6, **RATE, **stated))
    raw, parts = replace(recording, mean=(0, 0), scale=1), recording.encoding.parts
    assert recording.count == 3 * COUNT * len(numbers) // parts
    assert read(raw, 0, len(numbers) // parts)[:parts].T.ravel().tolist() == numbers
    assert np.array_equal(read(raw, 3, 22), read(raw, 0, 40)[:, 3:25])


@pytest.mark.parametrize(
    "stated", [{"datatype": "ci8", "levels": "offset_binary"}, {"datatype": "ri2", "levels": [1, 3]}]
)
def test_levels_must_fit_the_type(stated):
    with pytest.raises(ValueError, match=r"only for a packed|must list 4 levels"):
        SampleFormat(**stated)


def chunk(name, content, size=None):
    return name + struct.pack("<I", len(content) if size is None else size) + content + bytes(len(content) % 2)


PCM16 = struct.pack("<HHIIHH", 1, 2, 4_000_000, 16_000_000, 4, 16)
EXTENSIBLE = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 2, 4_000_000, 16_000_000, 4, 16, 22, 16, 3, 1)
AUXI = chunk(b"auxi", struct.pack("<8H16xI128x", 2024, 1, 1, 1, 12, 0, 0, 250, 1_575_000_000))
DATA = VALUES.astype("<i2").tobytes()


def wave(*chunks, form=b"RIFF", fmt=PCM16):
    return form + b"\xff\xff\xff\xffWAVE" + b"".join([chunk(b"fmt ", fmt), *chunks])


@pytest.mark.parametrize(("kind", "zero"), [("u1", 128), ("<i2", 0), ("<i4", 0), ("<f4", 0), ("<f8", 0)])
def test_wav_from_scipy_is_read_under_any_name(tmp_path, kind, zero):
    scipy.io.wavfile.write(
        path := tmp_path / "SDRSharp_20240101_120000Z_1575320000Hz_IQ.x", 4_000_000, (VALUES + zero).astype(kind)
    )
    assert is_samples(path)
    assert_holds(recording := open_recording(path, SampleFormat()), VALUES)
    assert (recording.band, recording.warnings) == (Band(4e6, 100e3, 3.8e6), ())


@pytest.mark.parametrize(
    ("content", "warned"),
    [
        (wave(chunk(b"JUNK", b"odd"), AUXI, chunk(b"data", DATA), fmt=EXTENSIBLE), False),
        (wave(chunk(b"data", DATA), AUXI, chunk(b"LIST", b"odd")[:-1]), False),
        (
            wave(
                chunk(b"ds64", struct.pack("<3QI", 0, len(DATA), COUNT, 0)),
                AUXI,
                chunk(b"data", DATA, 2**32 - 1),
                form=b"RF64",
            ),
            False,
        ),
        *((wave(AUXI, chunk(b"data", DATA, size)), True) for size in (0, 4000, 10**6, 2**32 - 1)),
    ],
    ids=range(7),
)
def test_wav_as_radio_programs_write_it_or_leave_it(tmp_path, content, warned):
    (tmp_path / "a.wav").write_bytes(content)
    assert_holds(recording := open_recording(tmp_path / "a.wav", SampleFormat()), VALUES)
    assert (recording.epoch - NOON, recording.band.if_hz, len(recording.warnings)) == (0.25, 420e3, warned)


def test_a_stated_format_decides_whatever_the_name_or_header(tmp_path):
    stated = SampleFormat(datatype="ci16", sample_rate_hz=3e6, header_bytes=44)
    for name, content in (("a.wav", wave(chunk(b"data", DATA))), ("a.001", bytes(44) + DATA)):
        (tmp_path / name).write_bytes(content)
        assert is_samples(tmp_path / name, stated)
        assert_holds(recording := open_recording(tmp_path / name, stated), VALUES)
        assert (recording.band.sample_rate_hz, len(recording.warnings)) == (3e6, name == "a.wav")
    assert not is_samples(tmp_path / "a.001")
    (tmp_path / "a.csv").write_text("Измерения\ntime,prn\n" + "0,1\n" * 9, encoding="utf-8")
    assert not is_samples(tmp_path / "a.csv", stated)
    rows = "time,prn,receiver\n" + "0,1,север\n" * 9
    wide = rows.replace("север", "north").encode("utf-16-le")
    for content in (rows.encode(), rows.encode("cp1251"), wide, b"7z\xbc\xaf" + DATA):
        (tmp_path / "a.csv").write_bytes(content)
        assert not is_samples(tmp_path / "a.csv", stated)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (wave(AUXI), "no data chunk"),
        (wave(chunk(b"data", DATA), fmt=PCM16[:14] + b"\x18\0"), "2 channels of 24-bit PCM"),
        (wave(chunk(b"data", DATA), fmt=struct.pack("<HHIIHH", 1, 2, 48_000, 0, 4, 16)), "48000 Hz is outside"),
    ],
    ids=range(3),
)
def test_bad_wav_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(InputError, match=f"a.wav: .*{cause}"):
        open_recording(tmp_path / "a.wav", SampleFormat())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{\n"global": {,}}', ":2: is not JSON"),
        ("[]", "the top level: must be an object"),
        ("[" * 100_000, "nested too deeply"),
        ("1" * 5000, "number is too long"),
        (" " * (metadata.MOST_METADATA_BYTES + 1), "over the limit"),
        (meta({"core:datatype": "ci4"}), "global.core:datatype: 'ci4' is not a type"),
        (meta({"core:extensions": [{"name": "zip", "version": "1", "optional": False}]}), "extension 'zip'"),
        (meta({"core:extensions": {"antenna": "optional", "zip": "v1"}}), "extension 'zip'"),
        (meta({"core:sample_rate": 4}), "4 Hz is outside"),
        (meta({"core:sample_rate": float("nan")}), "core:sample_rate"),
        (meta({"core:num_channels": 2}), "2 channels"),
        (meta({"core:dataset": "../a.sigmf-data"}), "with no folder"),
        (meta({"core:dataset": "b.bin"}), "no b.bin beside it"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_metadata_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"a.sigmf-meta.*{cause}"):
        open_recording(saved(tmp_path, content), SampleFormat())


def opens_or_is_refused(path):
    try:
        recording = open_recording(path, SampleFormat())
    except InputError as error:
        assert path.stem in str(error)
    else:
        assert np.isfinite(read(recording, 0, recording.count)).all()


@pytest.fixture
def no_search(monkeypatch):
    """A damaged type would start a search for satellites, which is slow and finds none."""
    monkeypatch.setattr("simcore.recordings.iq.misreading._search", lambda *_: {})


def test_fuzzed_wav_opens_or_is_refused(tmp_path, no_search):
    whole = wave(chunk(b"ds64", bytes(28)), AUXI, chunk(b"data", DATA), fmt=EXTENSIBLE)

    @given(st.lists(st.tuples(st.integers(4, 280), st.binary(max_size=4)), max_size=3), st.integers(0, 200_000))
    def check(changes, length):
        content = bytearray(whole)
        for at, junk in changes:
            content[at : at + len(junk)] = junk
        fresh(tmp_path / "a.wav").write_bytes(content[: len(content) if length > len(content) else length])
        opens_or_is_refused(tmp_path / "a.wav")

    check()


def test_fuzzed_metadata_opens_or_is_refused(tmp_path, no_search):
    times = st.datetimes(datetime(2024, 1, 1), datetime(2024, 1, 2)).map(datetime.isoformat)
    likely = times | st.sampled_from(
        ["cf32", "ru8", "0001-01-01T00:00:00+10:00", "", ".", "é" * 200, 10**400, 2**62, 1e308]
    )
    leaves = likely | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
    values = leaves | st.fixed_dictionaries({"coordinates": st.lists(leaves, max_size=4)})
    names = "datatype sample_rate num_channels dataset offset trailing_bytes geolocation sample_start global_index"
    keys = [f"core:{name}" for name in f"{names} header_bytes frequency datetime extensions".split()] + [
        metadata.BANDWIDTH_KEY
    ]
    fields = st.dictionaries(st.sampled_from(keys), values, max_size=2)

    @settings(max_examples=200)
    @given(fields, st.lists(fields, max_size=3))
    def check(overall, captures):
        opens_or_is_refused(saved(tmp_path, meta(overall, *captures)))

    check()


def test_damaged_archives_open_or_are_refused(tmp_path):
    saved(tmp_path, meta())
    with tarfile.open(fileobj=(memory := io.BytesIO()), mode="w") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.add(tmp_path / name, f"a/{name}")

    @given(st.integers(0, 5000), st.binary(max_size=4), st.integers(0, 40_000))
    def check(at, junk, length):
        whole = memory.getvalue()
        fresh(tmp_path / "a.sigmf").write_bytes((whole[:at] + junk + whole[at + len(junk) :])[:length])
        opens_or_is_refused(tmp_path / "a.sigmf")

    check()


def write(target, source=None, **changes):
    about = {"peak": 127, "epoch": GpsTime(2300, 100.5), "site": Site(-25, 2, 10), "about": "<b>"}
    write_sigmf(target, source or Table(), Band(4e6, 0, 3e6), range(COUNT), **about | changes)


@pytest.mark.parametrize(("datatype", "scale"), [("ci8", 1), ("ci16_le", 32767 / 127), ("cf32_le", 1)])
def test_the_sigmf_library_validates_and_reads_what_we_write(tmp_path, datatype, scale):
    target = Target(tmp_path / "new" / "a.b", datatype)
    write(target)
    write(target)
    theirs = sigmf.fromfile(target.meta, autoscale=False)
    theirs.validate()
    assert theirs.read_samples() == pytest.approx(scale * VALUES @ [1, 1j], abs=0.8)
    ours = open_recording(target.meta, SampleFormat())
    assert (ours.band, ours.epoch) == (Band(4e6, 0, 3e6), GpsTime(2300, 100.5))
    assert sorted(target.stem.parent.iterdir()) == [target.data, target.meta]


def test_a_leap_second_and_a_longitude_past_180_are_written_as_the_format_has_them(tmp_path):
    epoch = GpsTime.from_utc(datetime(2017, 1, 1)) - 0.75
    write(target := Target(tmp_path / "a", "ci8"), epoch=epoch, site=Site(10, 278, 0))
    (capture,) = json.loads(target.meta.read_text())["captures"]
    assert capture["core:datetime"] == "2016-12-31T23:59:60.250000Z"
    assert capture["core:geolocation"]["coordinates"] == [-82, 10, 0]
    assert open_recording(target.meta, SampleFormat()).epoch == epoch


@pytest.mark.parametrize("removed", [None, "a.sigmf-meta", "a.sigmf-data"])
def test_a_recording_that_is_not_ours_is_never_replaced(tmp_path, removed):
    saved(tmp_path, meta({"core:recorder": "GNU Radio"}))
    if removed:
        (tmp_path / removed).unlink()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="not written by gps-simcore"):
        write(Target(tmp_path / "a", "ci8"))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_interrupted_write_leaves_the_last_recording_whole(tmp_path):
    class Interrupted:
        def fill(self, first, out):
            raise KeyboardInterrupt

    write(target := Target(tmp_path / "a", "ci8"))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        write(target, Interrupted())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@given(st.integers(0, 500), st.integers(1, 9000))
def test_windows_cover_every_integration_in_one_buffer(first, count):
    stop, buffers = None, set()
    for samples, numbers in windows(Table(), 10_000, first, first + count):
        assert np.array_equal(samples[:, : len(numbers)], VALUES[numbers.start : numbers.stop].T)
        assert numbers.start == first if stop is None else numbers.start < stop - 200
        stop = numbers.stop
        buffers.add(id(samples))
    assert (stop, len(buffers)) == (first + count, 1)
