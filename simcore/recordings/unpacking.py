"""The files inside a file: archives opened and compression undone, in blocks.

No member is ever written to disk, so a member's name is only a label for messages.
"""

from __future__ import annotations

import io
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain

from orbits import OrbitError
from orbits.files.compression import BLOCK_BYTES, Budget, DamagedError, TooLargeError, decompress, is_compressed
from orbits.files.text import open_file
from simcore.errors import InputError
from simcore.scenario.origin import shortened

LIMIT_BYTES = 4 * 2**30
MOST_HELD_BYTES = 2**30
MOST_MEMBERS = 10_000
_MOST_RATIO = 100  # measurements compress to a tenth at best, so a bomb is stopped long before the limit
_MOST_LAYERS = 6
_HEAD_BYTES = 2**17
ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OSError, NotImplementedError, OverflowError)


@dataclass
class Member:
    """A file, or a file in an archive. Its blocks must be used before the next member is asked for."""

    label: str
    blocks: Iterator[bytes]
    """The content, in blocks. They raise DamagedError if it cannot be trusted, perhaps only after the last."""
    is_archived: bool = False
    is_cut: bool = False
    head: bytes = b""
    """The first bytes of `blocks`: enough to tell the format."""


def unpack(path: str, warnings: list[str]) -> Iterator[Member]:
    """Yield what a file holds once it is unpacked, and add to `warnings` what is cut short or left out."""
    with open_file(path, LIMIT_BYTES) as file:
        allowed_mib = os.fstat(file.fileno()).st_size * _MOST_RATIO // 2**20 + 16
        unpacker = _Unpacker(Budget(min(LIMIT_BYTES, allowed_mib * 2**20)), warnings)
        yield from unpacker.open(Member(path, iter(lambda: file.read(BLOCK_BYTES), b"")), 0)


@contextmanager
def naming_faults(path: str) -> Iterator[None]:
    """Turn whatever stops the unpacking of a file into an InputError that names it."""
    try:
        yield
    except OrbitError as error:
        raise InputError(str(error)) from None
    except (TooLargeError, DamagedError) as error:
        raise InputError(f"{path}: {error}.") from None


def join_blocks(blocks: Iterable[bytes]) -> bytes:
    """Join the blocks of something that can only be used whole."""
    held = io.BytesIO()
    for block in blocks:
        held.write(block)
        if held.tell() > MOST_HELD_BYTES:
            raise TooLargeError(f"is over the limit of {MOST_HELD_BYTES >> 20} MiB, or holds a file that is: split it")
    return held.getvalue()


def list_zip(content: bytes, budget: Budget, count: Callable[[int], None]) -> list[tuple[str, Iterator[bytes]]]:
    """Return the name and the blocks of each file in a zip archive. `count` may refuse their number."""
    count(content.count(b"PK\x01\x02"))  # before the list of members is built, which takes memory
    try:
        opened = zipfile.ZipFile(io.BytesIO(content))
    except _ZIP_FAULTS:
        raise DamagedError("the zip archive is damaged or cut short: its list of members cannot be read") from None
    files = [each for each in opened.infolist() if not each.filename.endswith("/") and not _is_hidden(each.filename)]
    return [(each.filename, _read_zipped(opened, each, budget)) for each in files]


def check_member_count(members: int) -> None:
    """Refuse an archive with more members than the limit."""
    if members > MOST_MEMBERS:
        raise TooLargeError(f"has more than the limit of {MOST_MEMBERS:,} members")


def _read_zipped(opened: zipfile.ZipFile, entry: zipfile.ZipInfo, budget: Budget) -> Iterator[bytes]:
    """Yield the blocks of one file in a zip archive, and charge them to the budget."""
    if entry.flag_bits & 1:
        raise DamagedError("is encrypted: unpack the archive first")
    # The library undoes the other methods with no bound on what one read gives.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DamagedError("is zipped by a method other than the usual deflate: unpack the archive first")
    try:
        with opened.open(entry) as file:
            while block := file.read(BLOCK_BYTES):
                budget.spend(len(block))
                yield block
    except _ZIP_FAULTS:
        raise DamagedError("is damaged in its zip archive") from None


@dataclass
class _Unpacker:
    """Opens the archives and compression within one file, under one budget of bytes and of members."""

    budget: Budget
    warnings: list[str]
    members: int = 0

    def open(self, member: Member, layers: int) -> Iterator[Member]:
        """Yield the plain files within a member, which lies inside this many `layers` of archives and compression."""
        if layers > _MOST_LAYERS:
            raise TooLargeError(f"has more than the limit of {_MOST_LAYERS} layers of archives and compression")
        try:
            head = _peek(member)
            if is_compressed(head):
                member.blocks = decompress(
                    join_blocks(member.blocks), self.budget, lambda cause: self._warn(member, cause)
                )
                inner: Iterable[Member] = [member]
            elif head.startswith(ZIP_STARTS):
                inner = self._open_zip(member)
            elif _tar_entry(head[: tarfile.BLOCKSIZE]):
                inner = self._open_tar(member)
            else:
                yield member
                return
            for each in inner:
                yield from self.open(each, layers + 1)
        except DamagedError as error:
            yield Member(member.label, _fail(error), member.is_archived)

    def _warn(self, member: Member, cause: str) -> None:
        member.is_cut = True
        self.warnings.append(f"{member.label}: {cause}. What is whole is used.")

    def _count(self, members: int) -> None:
        self.members += members
        check_member_count(self.members)

    def _open_zip(self, archive: Member) -> Iterator[Member]:
        """Yield the files of a zip archive. A spreadsheet's workbook is one too, and is refused with advice."""
        files = list_zip(join_blocks(archive.blocks), self.budget, self._count)
        if any(name == "xl/workbook.xml" for name, _ in files):
            raise DamagedError("is a spreadsheet's workbook: save the sheet as CSV")
        for name, blocks in files:
            yield Member(_label(archive, name), blocks, is_archived=True)

    def _open_tar(self, archive: Member) -> Iterator[Member]:
        """Yield the ordinary files. The library's own walk would hold an extended header of any size in memory."""
        stream = _Cursor(archive.blocks)
        while header := b"".join(stream.take(tarfile.BLOCKSIZE)):
            if not header.strip(b"\0"):  # the end of an archive, which another may follow
                continue
            if not (entry := _tar_entry(header)):
                self._warn(archive, "the tar archive is damaged or cut short")
                return
            self._count(1)
            blocks = stream.take(entry.size)
            if entry.isreg() and not entry.issparse() and not _is_hidden(entry.name):
                member = Member(_label(archive, entry.name), blocks, is_archived=True)
                member.blocks = self._read_tarred(member, blocks, entry.size)
                yield member
            for _ in chain(blocks, stream.take(-entry.size % tarfile.BLOCKSIZE)):
                pass

    def _read_tarred(self, member: Member, blocks: Iterator[bytes], size: int) -> Iterator[bytes]:
        """Yield a member's blocks, and warn if they end before its stated size."""
        for block in blocks:
            size -= len(block)
            yield block
        if size:
            self._warn(member, "the tar archive is cut short in this member")


class _Cursor:
    """A place in a series of blocks."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")

    def take(self, count: int) -> Iterator[bytes]:
        """Yield the next `count` bytes, or as many as there are."""
        while count > 0 and (rest := self._rest or memoryview(next(self._blocks, b""))):
            block, self._rest = bytes(rest[:count]), rest[count:]
            count -= len(block)
            yield block


def _peek(member: Member) -> bytes:
    """Fill in and return a member's first bytes, leaving them in its blocks too."""
    first = bytearray()
    while len(first) < _HEAD_BYTES and (block := next(member.blocks, b"")):
        first += block
    member.blocks, member.head = chain([bytes(first)], member.blocks), bytes(first[:_HEAD_BYTES])
    return member.head


def _tar_entry(header: bytes) -> tarfile.TarInfo | None:
    """Return the entry that a block of a tar archive describes, or None if it is no sound header."""
    try:
        entry = tarfile.TarInfo.frombuf(header, "utf-8", "replace")
    except tarfile.HeaderError:
        return None
    return entry if entry.size >= 0 else None


def _fail(error: DamagedError) -> Iterator[bytes]:
    """Return blocks that raise this error when they are read, so that it costs only their own member."""
    yield from ()
    raise error


def _is_hidden(name: str) -> bool:
    """Tell the files that macOS adds to an archive from the user's own."""
    return name.rpartition("/")[2].startswith(("._", ".DS_Store"))


def _label(archive: Member, name: str) -> str:
    last = name.replace("\\", "/").rpartition("/")[2]
    return f"{archive.label}[{shortened(''.join(each if each.isprintable() else '?' for each in last))}]"
