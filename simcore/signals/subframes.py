"""LNAV subframes that a receiver recorded, read from a text file to be sent again."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from orbits import OrbitError
from orbits.constants import WEEK_S, BoolArray, IntArray
from orbits.files.text import read_text
from simcore.errors import InputError, SettingError
from simcore.scenario.origin import shortened
from simcore.scenario.signals import RecordedNavData, SignalSettings
from simcore.signals import lnav
from simcore.signals.codes import system_of

LIMIT_BYTES = 64 * 2**20
"""Three days of all that one receiver sees."""
_COLUMNS = ("week", "second", "PRN", "type", "length", "subframe in hexadecimal")
_RANGES = ((0, 9999), (0, WEEK_S), (1, 32))
_NUMBER, _HEX = re.compile(r"[0-9]{1,9}(\.[0-9]{0,9})?"), re.compile(r"[0-9a-fA-F]{80}")
_CLOCK_DOUBT_S = 30
"""A line's time may be this far from its subframe's own, so that it may be the start or the end, in GPS time or UTC."""


@dataclass(frozen=True, eq=False)
class RecordedSubframes:
    """The frames of a recording, one after another. Subframes are counted from the start of GPS week 0."""

    name: str
    first: int
    """The subframe with which the first frame began."""
    packed: NDArray[np.uint8]
    """The 240 source bits of each subframe in the file, on (row, byte)."""
    rows: Mapping[int, IntArray]
    """For each recorded PRN, its row of `packed` at each subframe of the frames, or -1 where it has none."""
    stand_in: IntArray
    """At each subframe, the row of the satellite with the fullest record of those that have one."""
    senders: Mapping[int, int]
    """For each PRN that sends recorded bits, the recorded PRN whose they are."""

    def source_bits(self, prn: int, subframe: IntArray) -> tuple[lnav.Bits, BoolArray]:
        """Return the 240 source bits of these subframes, and whether each is the PRN's own and not the stand-in's."""
        at = (subframe - self.first) % len(self.stand_in)
        own = self.rows[self.senders[prn]][at] if prn in self.senders else np.full(len(at), -1)
        return np.unpackbits(self.packed[np.where(own >= 0, own, self.stand_in[at])], axis=1), own >= 0

    def describe(self, prns: Iterable[int]) -> str:
        """Say which of these satellites send whose bits, and what fills the rest."""
        gps, sent = [prn for prn in prns if system_of(prn) == "gps"], []
        for prn in (prn for prn in gps if prn in self.senders):
            whose, held = self.senders[prn], int((self.rows[self.senders[prn]] >= 0).sum())
            details = [f"those of PRN {whose}"] if whose != prn else []
            details += [f"{held} of {len(self.stand_in)} subframes"] if held < len(self.stand_in) else []
            sent.append(f"{prn} ({', '.join(details)})" if details else str(prn))
        lacking = ", ".join(str(prn) for prn in gps if prn not in self.senders)
        return (
            f"Data bits come from {self.name}, whose frames repeat every {6 * len(self.stand_in)} s. "
            + (f"Recorded subframes are sent by PRN {', '.join(sent)}. " if sent else "No satellite sends its own. ")
            + (f"There are none for PRN {lacking}. " if lacking else "")
            + "A subframe that the file lacks has a simulated clock and ephemeris, and the rest of a recorded one."
        )


def load_subframes(signals: SignalSettings) -> RecordedSubframes | None:
    """Read the file that `signals.nav_data` names, or return None if it names a simulated kind."""
    given, key = signals.nav_data, ("signals", "nav_data")
    if signals.nav_data_kind != "recorded":
        return None
    path, prns = (given.file, given.prns) if isinstance(given, RecordedNavData) else (given, {})
    try:
        return read_subframes(path, prns)
    except InputError as error:
        raise SettingError(key, str(error)) from None


def read_subframes(path: str, prns: Mapping[int, int] | None = None) -> RecordedSubframes:
    """Read a file of subframes. `prns` maps a PRN to the recorded one whose bits it sends in place of its own."""
    lines, received_s, recorded_prns, words = _read_lines(path)
    source = _check_words(path, lines, words)
    subframe = _number_subframes(path, lines, received_s, source)
    packed = np.packbits(source.reshape(len(source), -1), axis=1)
    _refuse_conflicts(path, lines, subframe * 64 + recorded_prns, packed)

    frames, held = np.unique(np.unique(subframe) // 5, return_counts=True)
    frames = frames[held == 5]
    if not len(frames):
        raise InputError(f"{path}: holds no whole frame. Subframes 1 to 5 of the same 30 s are needed.")
    kept, place = np.isin(subframe // 5, frames), 5 * np.searchsorted(frames, subframe // 5) + subframe % 5
    rows = {prn: np.full(5 * len(frames), -1) for prn in np.unique(recorded_prns[kept]).tolist()}
    for prn, own in rows.items():
        chosen = np.flatnonzero(kept & (recorded_prns == prn))
        own[place[chosen]] = chosen
    stand_in = np.full(5 * len(frames), -1)
    for own in sorted(rows.values(), key=lambda own: (own < 0).sum()):
        stand_in = np.where(stand_in < 0, own, stand_in)

    prns = dict(prns or {})
    if absent := sorted(set(prns.values()) - set(rows)):
        raise InputError(f"{path}: has no subframes of PRN {absent[0]}, only of PRN {', '.join(map(str, rows))}.")
    # Two satellites never send the same ephemeris, so bits that are given to one PRN are taken from their own.
    senders = {prn: prn for prn in rows if prn not in prns.values()} | prns
    return RecordedSubframes(PurePath(path).name, 5 * int(frames[0]), packed, rows, stand_in, senders)


def _read_lines(path: str) -> tuple[IntArray, IntArray, IntArray, lnav.Bits]:
    """Return each subframe's line, its second of GPS time, its PRN, and its bits as written, on (row, word, bit)."""
    try:
        text = read_text(path, LIMIT_BYTES)
    except OrbitError as error:
        raise InputError(str(error)) from None
    found: list[tuple[int, int, int]] = []
    content = bytearray()
    for number, line in enumerate(text.split("\n"), 1):
        cells = re.findall(r'[^\s,;"]+', line.partition("#")[0])
        is_heading = not found and not any(_NUMBER.fullmatch(cell) or _HEX.fullmatch(cell) for cell in cells[:6:5])
        if not cells or is_heading:
            continue
        try:
            week, second, prn = _parse_cells(cells)
        except ValueError as error:
            raise InputError(f"{path}:{number}: {error}.") from None
        found.append((number, week * int(WEEK_S) + second, prn))
        content += bytes.fromhex(cells[-1])
    if not found:
        raise InputError(f"{path}: holds no subframes. Each line needs the {', '.join(_COLUMNS)}.")
    lines, received_s, prns = np.array(found).T
    return lines, received_s, prns, np.unpackbits(np.frombuffer(content, np.uint8)).reshape(-1, 10, 32)[..., 2:]


def _parse_cells(cells: list[str]) -> tuple[int, int, int]:
    """Return a line's week, second and PRN, or raise ValueError if it is no GPS LNAV subframe."""
    if len(cells) != len(_COLUMNS):
        raise ValueError(f"has {len(cells)} columns, and needs {len(_COLUMNS)}: the {', '.join(_COLUMNS)}")
    for name, cell in zip(_COLUMNS[:-1], cells, strict=False):
        if not _NUMBER.fullmatch(cell) or (name != "second" and float(cell) % 1):
            raise ValueError(
                f"the {name} must be a {'' if name == 'second' else 'whole '}number, not {shortened(cell)!r}"
            )
    for name, cell, (low, high) in zip(_COLUMNS, cells, _RANGES, strict=False):
        if not low <= float(cell) <= high:
            raise ValueError(f"the {name} is {cell}, outside the {low:g} to {high:g} of a GPS subframe")
    if not _HEX.fullmatch(cells[-1]):
        cause = "another character" if len(cells[-1]) == 80 else f"{len(cells[-1])} characters"
        raise ValueError(f"an LNAV subframe is 80 hexadecimal digits, for ten 32-bit words, and this has {cause}")
    week, second, prn = (int(float(cell)) for cell in cells[:3])
    return week, second, prn


def _refuse_first(path: str, lines: IntArray, wrong: BoolArray, cause: str) -> None:
    if wrong.any():
        raise InputError(f"{path}:{lines[wrong.argmax()]}: {cause}.")


def _field(bits: lnav.Bits) -> IntArray:
    return bits @ (1 << np.arange(bits.shape[1])[::-1])


def _check_words(path: str, lines: IntArray, words: lnav.Bits) -> lnav.Bits:
    """Return the source bits on (row, word, bit), once the preamble and every word's parity are found right."""
    source = words[..., :24]
    cause = "does not begin with the LNAV preamble, 10001011, in the low 30 bits of its first word"
    _refuse_first(path, lines, _field(source[:, 0, :8]) != lnav.PREAMBLE, cause)
    sent = lnav.add_parity(source).reshape(words.shape)
    restored = sent ^ np.pad(sent[:, :-1, 29:], ((0, 0), (1, 0), (0, 0)))
    # Some receivers undo D30* in the whole word, and others only in its data.
    parity_holds = (words[..., 24:] == restored[..., 24:]).all(axis=2) | (words[..., 24:] == sent[..., 24:]).all(axis=2)
    wrong = ~parity_holds | (source != restored[..., :24]).any(axis=2)
    word = wrong.argmax() % 10 + 1
    cause = f"word {word} fails its parity check. Remove the line if it is damaged; data bits must have D30* undone"
    _refuse_first(path, lines, wrong.any(axis=1), cause)
    return source


def _number_subframes(path: str, lines: IntArray, received_s: IntArray, source: lnav.Bits) -> IntArray:
    """Count each subframe from the start of GPS week 0, by its handover word and the week of its line."""
    count, week = _field(source[:, 1, :17]), lnav.SUBFRAMES_PER_WEEK
    wrong = (count >= week) | (_field(source[:, 1, 19:22]) != (count - 1) % 5 + 1)
    _refuse_first(path, lines, wrong, "the subframe's number does not fit the time in its handover word")
    subframe = count - 1 + week * np.rint((received_s / 6 - count) / week).astype(int)
    cause = f"the second is over {_CLOCK_DOUBT_S} s from the time in the subframe's handover word"
    _refuse_first(path, lines, np.abs(received_s - 6 * (subframe + 1)) > _CLOCK_DOUBT_S, cause)
    return subframe


def _refuse_conflicts(path: str, lines: IntArray, keys: IntArray, packed: NDArray[np.uint8]) -> None:
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    differs = (packed != packed[first[which]]).any(axis=1)
    earlier = lines[first[which[differs.argmax()]]]
    _refuse_first(path, lines, differs, f"has other bits than line {earlier}, for the same PRN and time")
