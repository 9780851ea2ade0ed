import gzip
import io
import json
import tarfile
from datetime import datetime

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from orbits import GpsTime, Site
from simcore.errors import InputError
from simcore.recordings.iq import SampleFormat, is_samples, metadata
from simcore.recordings.iq.opening import open_recording
from simcore.recordings.iq.stream import Band, read, windows
from simcore.recordings.iq.writing import Target, write_sigmf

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
    (folder / "a.sigmf-data").write_bytes(header + VALUES.astype("i1").tobytes())
    text = content if isinstance(content, str) else json.dumps(content, ensure_ascii=False, indent=1)
    (folder / "a.sigmf-meta").write_text(text, encoding=encoding, errors="replace")
    return folder / "a.sigmf-meta"


def assert_holds(recording, values):
    expected = (values - values.mean(axis=0)).T
    assert read(recording, 7, recording.count - 7) / recording.scale == pytest.approx(expected[:, 7:], abs=1e-3)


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


@pytest.mark.parametrize(
    ("second", "count"),
    [
        ({}, COUNT),
        ({"core:global_index": 9000}, COUNT),
        ({"core:global_index": 9500}, 9000),
        ({"core:frequency": 1227.6e6}, 9000),
        ({"core:header_bytes": 4}, 9000),
    ],
)
def test_samples_after_a_break_are_left_out_with_a_warning(tmp_path, second, count):
    path = saved(tmp_path, meta({}, {"core:frequency": 1575.42e6}, {"core:sample_start": 9000, **second}))
    recording = open_recording(path, SampleFormat())
    assert (recording.count, len(recording.warnings)) == (count, count < COUNT)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{\n"global": {,}}', ":2: is not JSON"),
        ("[]", "the top level: must be an object"),
        ("[" * 100_000, "nested too deeply"),
        ("1" * 5000, "number is too long"),
        (" " * (metadata.MOST_METADATA_BYTES + 1), "over the limit"),
        (meta({"core:datatype": "ci4"}), "global.core:datatype: 'ci4' is not a type"),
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


def test_fuzzed_metadata_opens_or_is_refused(tmp_path):
    likely = st.sampled_from(["cf32", "ru8", "0001-01-01T00:00:00+10:00", "", ".", "é" * 200, 10**400, 2**62, 1e308])
    leaves = likely | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
    values = leaves | st.fixed_dictionaries({"coordinates": st.lists(leaves, max_size=4)})
    names = "datatype sample_rate num_channels dataset offset trailing_bytes geolocation sample_start global_index"
    keys = [f"core:{name}" for name in f"{names} header_bytes frequency datetime".split()] + [metadata.BANDWIDTH_KEY]
    fields = st.dictionaries(st.sampled_from(keys), values, max_size=2)

    @settings(max_examples=200)
    @given(fields, st.lists(fields, max_size=2))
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
        (tmp_path / "a.sigmf").write_bytes((whole[:at] + junk + whole[at + len(junk) :])[:length])
        opens_or_is_refused(tmp_path / "a.sigmf")

    check()


def write(target, source=None):
    about = {"peak": 127, "epoch": GpsTime(2300, 100.5), "site": Site(-25, 2, 10), "about": "<b>"}
    write_sigmf(target, source or Table(), Band(4e6, 0, 3e6), range(COUNT), **about)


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
