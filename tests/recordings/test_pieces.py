"""One receiver in many files. The authority is the recording that the pieces were cut from."""

import binascii
import bz2
import struct
import zipfile
from dataclasses import replace

import hatanaka
import numpy as np
import pytest

from orbits.files import compression
from simcore.errors import InputError
from simcore.recordings import read_observations, unpacking
from simcore.recordings.logs import describe_log
from simcore.recordings.reading import read_all_signals
from tests.files import fresh
from tests.recordings.packing import PACKINGS, WHOLE, count_wrong, fuzz, gz, named, piece, tarred, zipped
from tests.recordings.receivers import SITE, assert_same, label, only, record, rinex, table
from tests.studies.hindcast.recorded import mixed_rinex

SHUFFLED = [piece(8, 12), piece(0, 5, version=2), piece(3, 8)]
QUARTERS = [piece(first, first + 3) for first in range(0, 12, 3)]
END = label("", "END OF HEADER").encode()


def with_line(content, text, name):
    return content.replace(END, label(text, name).encode() + END)


def write(folder, contents):
    paths = [folder / f"{number}.obs" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        fresh(path).write_bytes(content)
    return paths


@pytest.mark.parametrize("packing", PACKINGS)
def test_pieces_in_any_order_and_overlapping_give_the_whole(read, packing):
    found = read(PACKINGS[packing](SHUFFLED))
    assert_same(found, WHOLE)
    assert not found.warnings and "3 pieces" in found.notes[0] and "overlap by 2" in found.notes[0]


def test_a_list_may_mix_rinex_and_csv_and_its_order_does_not_matter(tmp_path):
    paths = write(tmp_path, [gz(piece(6, 12)), table(only(WHOLE, slice(7))).encode()])
    for order in (paths, paths[::-1]):
        assert_same(found := read_observations(order), WHOLE)
        assert np.isnan(found.doppler_hz[:, :7]).all() and np.isfinite(found.doppler_hz[:, 7:]).all()


def test_a_stream_too_large_to_keep_is_undone_again(read, monkeypatch):
    monkeypatch.setattr(compression, "_KEPT_BYTES", 100)
    assert_same(read(PACKINGS["cat of gzip"](SHUFFLED)), WHOLE)


@pytest.mark.parametrize("pack", [bytes, gz, hatanaka.rnx2crx, lambda content: gz(hatanaka.rnx2crx(content))])
def test_a_piece_cut_short_costs_only_its_own_end(read, pack):
    first, rest = pack(piece(0, 6)), pack(piece(6, 12))
    for share in (0.05, 0.5, 0.71, 0.93):
        found = read(first[: int(share * len(first))] + rest)
        assert count_wrong(found) == 0 and np.isfinite(found.pseudorange_m[:, -6:]).all()
        assert len(found.time_s) >= (9 if share > 0.9 else 6) and (found.warnings or share < 0.1)


def test_a_cut_archive_keeps_its_whole_members_and_a_cut_csv_loses_its_last_row(read):
    for packed in (tarred(named(QUARTERS))[:9000], gz(tarred(named(QUARTERS, gz)), 0)[:6000]):
        found = read(packed)
        assert count_wrong(found) == 0 and len(found.time_s) >= 6 and "cut short" in " ".join(found.warnings)
    rows = gz(table(WHOLE).encode(), 0)
    assert not any(count_wrong(read(rows[:end])) for end in range(3000, 3060, 4))


def test_bad_and_missing_pieces_are_named_and_many_bad_ones_are_refused(tmp_path):
    flipped = bytearray(gz(QUARTERS[1], 0))
    flipped[-30] ^= 1  # one digit, which only the checksum shows
    found = read_observations(write(tmp_path, [QUARTERS[0], bytes(flipped), *QUARTERS[2:], b""]))
    assert_same(found, only(WHOLE, np.r_[:3, 6:12]))
    for text in ("1.obs: the compressed data is damaged", "4.obs: is empty", "2.obs: begins 4 s after"):
        assert text in " ".join(found.warnings)
    with pytest.raises(InputError, match=r"1\.obs: .* Of the 3 pieces, 2 cannot be used"):
        read_observations(write(tmp_path, [QUARTERS[0], bytes(flipped), b"<html>Not found</html>"]))


def test_other_members_are_left_out_and_no_name_writes_anything(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    orbits = piece(0, 1).replace(b"OBSERVATION DATA", b"NAVIGATION DATA ")
    members = {"../out.obs": piece(0, 6), f"{tmp_path}/x\x1b[2J": piece(6, 12), "a.rnx": orbits, "._a.obs": b"\0\5"}
    for pack in (zipped, tarred):
        assert_same(found := read(pack(members | {"README": b"Hello"})), WHOLE)
        assert "site.obs[a.rnx]" in found.notes[0] and "site.obs[README]" in found.notes[0] and not found.warnings
    assert not list(tmp_path.iterdir()) and not (tmp_path.parent / "out.obs").exists()


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (piece(0, 6), rinex(record(SITE.offset(150, 0), 6, first_s=6)).encode(), "positions are 150 m apart"),
        (*(with_line(piece(n, n + 6), f"RR0{n}", "MARKER NAME") for n in (0, 6)), "markers are 'RR00' and 'RR06'"),
        (*(with_line(piece(n, n + 6), f"123{n}", "REC # / TYPE / VERS") for n in (0, 6)), "numbers are '1230' and"),
        (piece(0, 6), rinex(record(seconds=6, first_s=4, seed=5)).encode(), "shares with an earlier piece differ"),
    ],
    ids=["position", "marker", "serial", "measurements"],
)
def test_another_station_is_refused(read, tmp_path, first, second, cause):
    with pytest.raises(InputError, match=cause):
        read(first + second)
    with pytest.raises(InputError, match=rf"1\.obs: .*{cause}"):
        read_observations(write(tmp_path, [first, second]))


def test_two_receivers_with_no_header_to_tell_them_apart_are_refused(tmp_path):
    late = replace(WHOLE, time_s=WHOLE.time_s + 0.004)
    with pytest.raises(InputError, match=r"1\.obs: its epochs fall between those of .*0\.obs"):
        read_observations(write(tmp_path, [piece(0, 12), rinex(late).encode()]))
    around, gap = (rinex(only(WHOLE, part)).encode() for part in (np.r_[:3, 9:12], slice(3, 9)))
    assert_same(read_observations(write(tmp_path, [around, gap])), WHOLE)
    tables = [
        table(only(WHOLE, part)).replace("\n", f",{name}\n").replace(name, "receiver", 1).encode()
        for name, part in (("north", slice(6)), ("south", slice(6, 12)))
    ]
    with pytest.raises(InputError, match="their receivers are 'north' and 'south'"):
        read_observations(write(tmp_path, tables), receiver="north")


def test_a_table_in_an_archive_is_a_piece_by_its_content(read):
    first, last = (table(only(WHOLE, part)).encode() for part in (slice(6), slice(6, 12)))
    found = read(zipped({"a.obs": piece(0, 12), "sky.csv": b"time,prn,elevation\n0,5,30\n"}))
    assert "site.obs[sky.csv]" in found.notes[0] and not found.warnings
    for name, unread in (("b.txt", last.replace(b"carrier_m", b"C1C")), ("b.csv", last.partition(b"\n")[2])):
        with pytest.raises(InputError, match=rf"\[{name}\].* Of the 2 pieces, 1 cannot be used"):
            read(zipped({"a.csv": first, name: unread}))
    found = read(tarred({"a.txt": first, "b.txt": last}), columns={"carrier_m": None})
    assert found.carrier_m is None and "[a.txt] and 1 more: these columns were used" in found.notes[1]


def test_one_station_may_be_named_and_placed_a_little_differently(read):
    later = rinex(replace(only(WHOLE, slice(6, 12)), position_m=tuple(SITE.offset(12, 0).position_m))).encode()
    found = read(with_line(later, "TLSE00FRA", "MARKER NAME") + with_line(piece(0, 6), "tlse", "MARKER NAME"))
    assert found.position_m == pytest.approx(WHOLE.position_m, abs=1e-3) and "up to 12.00 m" in found.notes[0]


def test_other_bands_are_joined_and_a_change_of_their_signal_is_a_slip(tmp_path):
    texts = [
        mixed_rinex({"G": ["C1C", kind]}, times, {"G05": {"C1C": [2e7, 2e7], kind: cycles}}).encode()
        for kind, times, cycles in (("L5X", [60, 90], [3.0, 4.0]), ("L5Q", [0, 30], [1.0, 2.0]))
    ]
    carrier = read_all_signals(write(tmp_path, texts)).carriers["L5"]
    assert carrier.phase_m[0] / carrier.phase_m[0, 0] == pytest.approx([1, 2, 3, 4])
    assert carrier.slip.tolist() == [[False, False, True, False]]


def nested(content, layers):
    return nested(zipped({"a": content}), layers - 1) if layers else content


SPACES = gz(b" " * 2**22)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: zipped({"a": b" " * 20 * 2**20}), "decompresses to more than"),
        (lambda: zipped({"a": tarred(named([SPACES] * 6))}), "decompresses to more than"),
        (lambda: bz2.compress(b" " * 2**20) * 20, "decompresses to more than"),
        (lambda: gz(b"") * 20_000, "decompresses to more than"),
        (lambda: nested(piece(0, 2), 7), "layers"),
        (lambda: zipped(named([b""] * 101)), "100 members"),
        (lambda: tarred(named([zipped(named([b""] * 20))] * 5)), "100 members"),
        (lambda: zipped({"a.obs": piece(0, 2)}, zipfile.ZIP_BZIP2), r"\[a\.obs\]: is zipped by a method"),
        (lambda: zipped({"a.obs": piece(0, 2)})[:-40], "zip archive is damaged or cut short"),
        (lambda: gz(bytes(range(256))), "Samples must be unpacked"),
        (lambda: zipped({}), "holds no file"),
        (lambda: zipped({"xl/workbook.xml": b"<workbook/>"}), "save the sheet as CSV"),
    ],
)
def test_the_limits_hold_over_all_members_and_layers(read, monkeypatch, make, cause):
    monkeypatch.setattr(unpacking, "MOST_MEMBERS", 100)
    with pytest.raises(InputError, match=f"site.obs.*{cause}"):
        read(make())


@pytest.mark.parametrize("packing", ["cat of gzip", "cat of bzip2", "xz of cat", "zip", "gzip of tar of gzip"])
def test_no_damage_to_packed_pieces_gives_a_wrong_number(tmp_path, packing):
    content, rng = PACKINGS[packing](QUARTERS), np.random.default_rng(0)
    assert not any(fuzz(tmp_path / "a.obs", content, rng, is_text=False) for _ in range(25))


def ubx(payload):
    body, a, b = b"\x02\x15" + struct.pack("<H", len(payload)) + payload, 0, 0
    for byte in body:
        a, b = a + byte, b + a + byte
    return b"\xb5\x62" + body + bytes([a % 256, b % 256])


def sbf(payload):
    body = struct.pack("<HH", 4027, 8 + len(payload)) + payload
    return b"$@" + struct.pack("<H", binascii.crc_hqx(body, 0)) + body


RTCM_1005 = bytes.fromhex("D300133ED7D30202980EDEEF34B4BD62AC0941986F33360B98")  # the example in RTCM 10403


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"$GNGGA,,*56\r\n" + 3 * ubx(bytes(range(16))), "UBX log.*convbin -r ubx"),
        (gz(3 * sbf(bytes(range(24)))), "SBF log.*convbin -r sbf"),
        (zipped({"log": b"ICY 200 OK\r\n" + 3 * RTCM_1005}), "RTCM 3 stream.*convbin -r rtcm3 -tr"),
        (b"# Raw,utcTimeMillis,TimeNanos,FullBiasNanos,Svid\nRaw,1,2,-3,5\n", "Android.*RINEX"),
        (3 * b"$GPGGA,123519,4807.038,N*47\r\n", "NMEA log"),
    ],
    ids=["UBX", "SBF", "RTCM", "Android", "NMEA"],
)
def test_a_receivers_own_log_is_named_with_the_way_to_convert_it(read, content, advice):
    with pytest.raises(InputError, match=f"site.obs.*{advice}"):
        read(content)


def test_samples_are_not_taken_for_a_log():
    rng = np.random.default_rng(0)
    assert not any(describe_log(rng.normal(0, 10 * n, 16_000).astype("<i2").tobytes()) for n in (3, 10, 30, 1000))
