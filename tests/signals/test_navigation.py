import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbits
from simcore.signals.navigation import BroadcastOrbits, NavData

START = orbits.GpsTime(703, 20_970.0)
FRAME = 20_970 * 50
UPLOADS = BroadcastOrbits(orbits.load("do229", START, (0, 600)))


def rtklib_frames(rtklib, symbols):
    """The 24 data bits of each word, as RTKLIB's parity check accepts them."""
    bits = np.concatenate([[0, 0], symbols < 0]).astype(int)
    data = []
    for word in range(len(symbols) // 30):
        out = getattr(rtklib, "Arr1Dunsigned char")(3)
        assert rtklib.decode_word(int("".join(map(str, bits[30 * word : 30 * word + 32])), 2), out)
        data += [out[0], out[1], out[2]]
    return data


def test_rtklib_accepts_every_word_and_decodes_the_satellites_orbit():
    rtklib = pytest.importorskip("pyrtklib")
    data = rtklib_frames(rtklib, NavData("lnav", UPLOADS, 1, true_elements=True).symbols(13, FRAME, 25 * 1500))
    assert set(data[::30]) == {0x8B}
    assert [byte >> 2 & 7 for byte in data[5:150:30]] == [1, 2, 3, 4, 5]
    assert (data[3] << 9 | data[4] << 1 | data[5] >> 7) * 6 == 20_976

    frame, ephemeris, almanacs = (
        getattr(rtklib, "Arr1Dunsigned char")(150),
        rtklib.Arr1Deph_t(1),
        rtklib.Arr1Dalm_t(256),
    )
    spare = rtklib.Arr1Ddouble(8), rtklib.Arr1Ddouble(8)
    for page in reversed(range(25)):
        for index in range(150):
            frame[index] = data[150 * page + index]
        rtklib.decode_frame(frame, ephemeris[0], almanacs[0], *spare)
    ephemeris[0].sat = 13
    position, clock, variance = rtklib.Arr1Ddouble(3), rtklib.Arr1Ddouble(1), rtklib.Arr1Ddouble(1)
    rtklib.eph2pos(rtklib.timeadd(ephemeris[0].toe, -630.0), ephemeris[0], position, clock, variance)
    assert ephemeris[0].toes == 21_600
    np.testing.assert_allclose([position[k] for k in range(3)], UPLOADS.constellation.state(13, 0.0)[0][0], atol=0.2)
    # RTKLIB reads almanacs six bits early. By Figure 20-1, the next frame's is SV 1's, with sqrt(A) in word 6.
    assert data[276] == 0b01_000001
    assert int.from_bytes(bytes(data[285:288])) / 2**11 == pytest.approx(5153.620087, abs=5e-4)


def test_subframes_4_and_5_match_between_satellites_and_1_to_3_differ():
    data = NavData("lnav", UPLOADS, 1)
    same = (data.symbols(3, FRAME, 1500) == data.symbols(13, FRAME, 1500)).reshape(5, 300)
    assert same[3:].all()
    assert same[:, :60].all()
    assert (same[:3, 60:].mean(axis=1) < 0.9).all()


@given(
    st.sampled_from(["lnav", "lnav_differing", "random"]),
    st.sampled_from([3, 131]),
    st.integers(-3000, 3000),
    st.integers(1, 4000),
)
def test_any_stretch_of_symbols_is_a_part_of_one_sequence_across_the_weeks_start(kind, prn, first, count):
    data = NavData(kind, UPLOADS, 5) if prn == 3 else NavData("random", UPLOADS, 5)
    np.testing.assert_array_equal(
        data.symbols(prn, first, count), data.symbols(prn, -3000, 10_000)[first + 3000 :][:count]
    )


def test_the_simple_kinds_of_data():
    def pair(kind):
        return [NavData(kind, UPLOADS, 2).symbols(prn, 0, 10_000).astype(int) for prn in (3, 13)]

    assert np.all(np.array(pair("constant")) == 1)
    np.testing.assert_array_equal(*pair("identical"))
    assert abs(pair("identical")[0].mean()) < 0.04
    assert abs(np.prod(pair("random"), axis=0).mean()) < 0.04


def test_a_navigation_file_gives_its_own_ephemeris_to_the_message(data):
    start = orbits.GpsTime(1590, 4 * 86_400 + 3600)
    sky = orbits.load(data / "orbits" / "brdc1820.10n", start, (0, 600))
    bits = NavData("lnav", BroadcastOrbits(sky), 1).symbols(2, round(start.tow_s * 50) + 300, 300) < 0
    word_3 = int("".join(map(str, (bits[60:84] ^ bits[59]).astype(int))), 2)
    crs_m = int.from_bytes((word_3 & 0xFFFF).to_bytes(2), signed=True) / 32
    lines = (data / "orbits" / "brdc1820.10n").read_text().splitlines()
    record = next(k for k, line in enumerate(lines) if line.startswith((" 2 10  7  1  2  0", " 2 10  7  1  1 59")))
    assert crs_m == float(lines[record + 1][22:41].replace("D", "E"))
