"""A file's blocks as text: decoded, divided where files were joined end to end, and cut into portions of whole epochs.

A day at 1 Hz is a gigabyte of RINEX, so no step holds more than a portion of it.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Generator, Iterable, Iterator
from itertools import chain, groupby

from orbits.files.rinex import VERSION_LABEL
from orbits.files.text import decode_narrow, wide_encoding, with_line_feeds
from simcore.recordings.rinex.compact import COMPACT_LABEL, expand
from simcore.recordings.rinex.fields import Portion
from simcore.recordings.rinex.header import END_LABEL
from simcore.recordings.rows import Source
from simcore.recordings.unpacking import Member

PORTION_CHARACTERS = 4 * 2**20
_LABEL_COLUMN = 60
_FIRST_LABEL = re.compile(r"RINEX VERS(?:ION / TYPE|(?<=CRINEX VERS) +/ TYPE)(?= *(?:\n|$))")
_VERSION = re.compile(r" *\d[.,]?\d* ")
_EVENT = re.compile(r"[>& ][ \d.]{25,28}  [2-5]([ \d]{2}\d) *")
_EPOCH = re.compile(r"\n(?:> \d{4}| [ \d]\d)(?: [ \d]\d){4} [ \d]\d[.,]\d{7}  0(?!.*COMMENT)")
_LOOK_BACK = 2**16


def is_rinex(member: Member) -> bool:
    """Tell whether a file begins as RINEX does, plain or compact, even if its first line is lost."""
    text = "".join(_decode(member.head, [member.head]))
    return VERSION_LABEL in text[:2000] or COMPACT_LABEL in text[:200] or END_LABEL in text[:100_000]


def rinex_pieces(member: Member) -> Iterator[tuple[Source, Generator[Portion, None, None]]]:
    """Yield each of the RINEX files that were joined in this one, with Hatanaka's compression undone."""
    for (number, lines_before), parts in groupby(_divide(_decode(member.head, member.blocks)), lambda part: part[0]):
        texts = (text for _, text in parts)
        first = next(texts)
        if COMPACT_LABEL in first[:200]:
            source = Source(f"{member.label} (part {number + 1})" if number else member.label)
            expanded = expand(chain([first], texts), source)
            yield source, _cut_portions(expanded, 0)
        else:
            yield Source(member.label), _cut_portions(chain([first], texts), lines_before)


def _decode(head: bytes, blocks: Iterable[bytes]) -> Iterator[str]:
    """Yield text in whole lines, with plain line feeds."""
    if encoding := wide_encoding(head):
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        blocks = (decoder.decode(block).encode() for block in blocks)
    rest = b""
    for block in blocks:
        block = rest + block
        end = block.rfind(b"\n") + 1 or block.rstrip(b"\r").rfind(b"\r") + 1
        if not end and len(block) > _LOOK_BACK:  # a line that never ends must not be held whole
            end = len(block)
        rest = block[end:]
        if end:
            yield _as_plain_text(block[:end])
    if rest:
        yield _as_plain_text(rest)


def _as_plain_text(content: bytes) -> str:
    return with_line_feeds(decode_narrow(content)).replace("\xa0", " ")  # a web page keeps its columns with these


def _divide(texts: Iterable[str]) -> Iterator[tuple[tuple[int, int], str]]:
    """Yield the text in parts, each with the number of the piece that it belongs to and the lines before that piece."""
    piece, lines, has_header, is_compact = (0, 0), 0, False, False
    for text in texts:
        done = 0
        # Only a header has a V, and a single letter is found far sooner than the pattern.
        for label in _FIRST_LABEL.finditer(text, 0, text.rfind("V") + 100):
            # The line of a header may continue the last line of a piece that was cut short.
            line_start = text.rfind("\n", 0, label.start()) + 1
            follows_compact, is_compact = is_compact, VERSION_LABEL not in label[0]
            start = max(line_start, label.start() - is_compact - _LABEL_COLUMN)
            start = start if _VERSION.match(text, start) else line_start
            if not has_header:  # lines before a plain header are let pass, but not the stump of another header
                is_new = bool(text[0 if is_compact else line_start : start].strip())
            else:
                is_new = is_compact or not (follows_compact or _is_in_event(text, line_start))
            if is_new:
                yield piece, text[done:start]
                lines += text.count("\n", done, start)
                piece, done = (piece[0] + 1, lines), start
            has_header = True
        yield piece, text[done:]
        lines += text.count("\n", done)


def _is_in_event(text: str, line_start: int) -> bool:
    """Tell whether a line is among the header lines of an event record, which may repeat the version."""
    before = text[max(line_start - 4000, 0) : line_start].split("\n")[-2::-1]
    return any((event := _EVENT.fullmatch(line)) and int(event[1].split()[-1]) > at for at, line in enumerate(before))


def _cut_portions(texts: Iterable[str], lines_before: int) -> Generator[Portion, None, None]:
    """Cut one file's text into portions of a few megabytes, each of which ends where an epoch begins."""
    held: list[str] = []
    size = 0
    for text in texts:
        if size >= PORTION_CHARACTERS:
            whole = "".join(held)
            epochs = [found.start() + 1 for found in _EPOCH.finditer(whole, max(len(whole) - _LOOK_BACK, 0))]
            if epochs or size > _LOOK_BACK:
                end = epochs[-1] if epochs else whole.rfind("\n") + 1 or len(whole)
                held, size = [whole[end:]], len(whole) - end
                yield Portion(whole[:end], lines_before, is_last=False)
                lines_before += whole.count("\n", 0, end)
        held.append(text)
        size += len(text)
    yield Portion("".join(held).rstrip("\x00\x1a"), lines_before, is_last=True)  # padding, and DOS's end-of-file mark
