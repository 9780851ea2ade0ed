"""Decompression of gzip, bzip2, xz and Unix compress within a budget, even of streams that are joined or cut short."""

import bz2
import io
import lzma
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from orbits.files.damage import is_much

CUT_SHORT = "the compressed data is cut short"
BLOCK_BYTES = 2**20
_GZIP, _BZIP2, _XZ, _COMPRESS = b"\x1f\x8b", b"BZh", b"\xfd7zXZ\x00", b"\x1f\x9d"
_BZIP2_START = re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)")
# A gzip header is matched as far as its fixed fields go, so that compressed data rarely holds one by chance.
_STREAM_START = re.compile(
    rb"\x1f\x8b\x08[\x00-\x1f].{4}[\x00\x02\x04][\x00-\x13\xff]|BZh[1-9]1AY&SY|\xfd7zXZ\x00", re.DOTALL
)
_COMPRESS_START = re.compile(rb"\x1f\x9d[\x8c-\x90]")
_NOT_ZERO = re.compile(rb"[^\x00]")
_ZEROS = re.compile(rb"\x00{16}|\x00{1,15}\Z")
_HEADER_BYTES = 10
_INPUT_BYTES = 2**16
_KEPT_BYTES = 64 * 2**20  # a stream that gives more is undone twice: once to check it, and once to use it
_STREAM_COST_BYTES = 4096  # without it, millions of empty streams would cost nothing
_XZ_MEMORY_BYTES = 256 * 2**20


class TooLargeError(Exception):
    """A limit has been passed. The message says which, and lacks only the file's name before it."""


class DamagedError(Exception):
    """Compressed or archived data cannot be trusted. The message lacks only the file's name before it."""


@dataclass
class Budget:
    """The bytes that one file may give, over all its layers of compression and all its members."""

    limit_bytes: int
    spent_bytes: int = 0

    def spend(self, count: int) -> None:
        """Count this many more bytes, and raise `TooLargeError` if they pass the limit."""
        self.spent_bytes += count
        if self.spent_bytes > self.limit_bytes:
            raise TooLargeError(f"decompresses to more than the limit of {self.limit_bytes / 2**20:g} MiB")


def is_compressed(head: bytes) -> bool:
    """Tell whether a file's first bytes are those of a compression that `decompress` can undo."""
    return head.startswith((_GZIP, _XZ, _COMPRESS)) or bool(_BZIP2_START.match(head))


def decompress(content: bytes, budget: Budget, warn: Callable[[str], None]) -> Iterator[bytes]:
    """Yield the blocks that compressed content holds, and `warn` of each stream that is cut short or damaged.

    Nothing is yielded from a stream that fails its checksum, since the fault may have changed any digit after it.
    Where text is missing between two streams, a zero byte stands for it.
    """
    if content.startswith(_COMPRESS):
        yield from _uncompress(content, budget)
        return
    at, damaged_bytes = 0, 0
    while at < len(content):
        stream, is_broken = _check_stream(content, at, budget)
        if stream.fault:
            damaged_bytes += stream.end - at
            if is_much(damaged_bytes, len(content)):
                raise DamagedError(f"the compressed data is damaged or cut short ({stream.fault})")
            warn(f"the compressed data is damaged from byte {at:,} to {stream.end:,}")
        else:
            if is_broken:
                warn(CUT_SHORT)
            yield from stream.blocks if stream.size <= _KEPT_BYTES else _decompress_stream(content, at, stream.end)
        following = _NOT_ZERO.search(content, stream.end)  # tapes and some tools pad a stream with zeros
        at = following.start() if following else len(content)
        if following:
            budget.spend(_STREAM_COST_BYTES)
            if is_broken:
                yield b"\0"


@dataclass
class _Stream:
    """The outcome of decompressing one stream: where it ends, whether it was whole, and what it held."""

    end: int
    is_whole: bool = False
    fault: str = ""
    size: int = 0
    is_text: bool = True
    blocks: list[bytes] = field(default_factory=list)


def _check_stream(content: bytes, at: int, budget: Budget) -> tuple[_Stream, bool]:
    """Undo the stream that begins here, and say whether it is broken. A broken one ends where the next begins."""
    stream = _try_stream(content, at, len(content), budget)
    if stream.is_whole:
        return stream, False
    # Compressed files inside a compressed archive keep their own headers, which begin no stream of this layer.
    if (stream.is_text or stream.fault) and (following := _STREAM_START.search(content, at + 1)):
        budget.spend(_STREAM_COST_BYTES if stream.fault else len(content) - at)
        stream = _try_stream(content, at, following.start(), budget)
        stream.fault = stream.fault or ("" if stream.is_text else "a part of it is lost")
    # An unfinished download may end in zeros, which would be undone into repeats of earlier text.
    if stream.is_text and not stream.fault and (zeros := _ZEROS.search(content, at + _HEADER_BYTES, stream.end)):
        stream = replace(_try_stream(content, at, zeros.start(), budget), end=stream.end)
    return stream, True


def _try_stream(content: bytes, at: int, stop: int, budget: Budget) -> _Stream:
    """Decompress the stream that begins at `at`, reading no further than `stop`, and record any fault."""
    stream, blocks = _Stream(stop), _decompress_stream(content, at, stop)
    try:
        while True:
            block = next(blocks)
            budget.spend(len(block))
            if not stream.size:
                stream.is_text = not is_compressed(block) and b"\0\0\0" not in block[:512]
            stream.size += len(block)
            if stream.size <= _KEPT_BYTES:
                stream.blocks.append(block)
            else:
                stream.blocks.clear()
    except StopIteration as ended:
        stream.end, stream.is_whole = ended.value or stop, ended.value is not None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        stream.fault = str(error)
    return stream


def _decompress_stream(content: bytes, at: int, stop: int) -> Generator[bytes, None, int | None]:
    """Yield one stream's blocks, and return where it ends, or None if it has not ended by `stop`."""
    decompressor: Any = zlib.decompressobj(wbits=31)
    if content.startswith(_BZIP2, at):
        decompressor = bz2.BZ2Decompressor()
    elif content.startswith(_XZ, at):
        decompressor = lzma.LZMADecompressor(memlimit=_XZ_MEMORY_BYTES)
    for begin in range(at, stop, _INPUT_BYTES):
        end = min(begin + _INPUT_BYTES, stop)
        given = content[begin:end]
        while not decompressor.eof and (block := decompressor.decompress(given, BLOCK_BYTES)):
            yield block
            given = getattr(decompressor, "unconsumed_tail", b"")  # zlib hands back what the others keep
        if decompressor.eof:
            return end - len(decompressor.unused_data)
    return None


class _BudgetedBuffer(io.BytesIO):
    """A buffer that charges what is written to a budget, and so stops a decompressor that has no limit."""

    def __init__(self, budget: Budget) -> None:
        super().__init__()
        self._budget = budget

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._budget.spend(len(data))
        if self.tell() > 2**30:
            raise TooLargeError("decompresses to more than the limit of 1024 MiB")
        return super().write(data)


def _uncompress(content: bytes, budget: Budget) -> Iterator[bytes]:
    """Undo Unix compress. Its streams have no end mark, so a further one is known only by holding a RINEX header."""
    import ncompress

    starts = [0]
    for found in _COMPRESS_START.finditer(content, 1):
        budget.spend(_STREAM_COST_BYTES)
        beginning = _BudgetedBuffer(budget)
        with suppress(ValueError):
            ncompress.decompress(io.BytesIO(content[found.start() : found.start() + 100]), beginning)
        if b"RINEX VERS" in beginning.getvalue():
            starts.append(found.start())
    for start, end in zip(starts, [*starts[1:], len(content)], strict=True):
        buffer = _BudgetedBuffer(budget)
        try:
            ncompress.decompress(io.BytesIO(content[start:end]), buffer)
        except ValueError as error:
            raise DamagedError(f"the compressed data is damaged or cut short ({error})") from None
        buffer.seek(0)
        while block := buffer.read(BLOCK_BYTES):
            yield block
