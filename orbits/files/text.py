"""Files as people save them: compressed or not, in any usual encoding, with any line ending, and of bounded size."""

import codecs
import gzip
import io
import os
import stat
import zlib
from pathlib import Path

from orbits.errors import OrbitError

LIMIT_BYTES = 256 * 2**20
_GZIP, _COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7z",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}


class _TooLargeError(Exception):
    """The decompressed content has passed its limit."""


class _BoundedBuffer(io.BytesIO):
    def __init__(self, limit_bytes: int) -> None:
        super().__init__()
        self._limit_bytes = limit_bytes

    def write(self, data: bytes) -> int:  # type: ignore[override]
        if self.tell() + len(data) > self._limit_bytes:
            raise _TooLargeError
        return super().write(data)


def read_bytes(path: str | os.PathLike[str], limit_bytes: int = LIMIT_BYTES) -> bytes:
    """Return a file's content, with gzip or Unix compress undone. Neither form may be larger than `limit_bytes`."""
    limit = f"the limit of {limit_bytes / 2**20:g} MiB"
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
            raise OrbitError(f"{path}: is {kind}, not a file")
        if status.st_size > limit_bytes:
            raise OrbitError(f"{path}: is {status.st_size / 2**20:.1f} MiB, over {limit}")
        content = Path(path).read_bytes()
    except OrbitError:
        raise
    except FileNotFoundError:
        raise OrbitError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise OrbitError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    for _ in range(2):  # a download of a compressed file is sometimes compressed again
        if content[:2] in (_GZIP, _COMPRESS):
            try:
                content = _decompress(content, limit_bytes)
            except _TooLargeError:
                raise OrbitError(f"{path}: decompresses to more than {limit}") from None
            except (OSError, EOFError, ValueError, zlib.error) as error:
                raise OrbitError(f"{path}: the compressed data is damaged or cut short ({error})") from None
    return content


def read_text(path: str | os.PathLike[str], limit_bytes: int = LIMIT_BYTES) -> str:
    """Return a file as text, with no byte-order mark and with every line ending in a plain line feed."""
    content = read_bytes(path, limit_bytes)
    for magic, kind in _ARCHIVES.items():
        if content.startswith(magic):
            raise OrbitError(f"{path}: is a {kind} archive: unpack it first (gzip and .Z files are read as they are)")
    try:
        text = _decode(content)
    except UnicodeDecodeError as error:
        raise OrbitError(f"{path}: is not text: byte {error.start} is not valid {error.encoding}") from None
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text:
        raise OrbitError(f"{path}: is binary data, not text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "")  # files joined with cat have a mark at each seam


def _decompress(content: bytes, limit_bytes: int) -> bytes:
    buffer = _BoundedBuffer(limit_bytes)
    if content.startswith(_GZIP):
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while block := stream.read(2**20):
                buffer.write(block)
    else:
        import ncompress

        ncompress.decompress(io.BytesIO(content), buffer)
    return buffer.getvalue()


def _decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, told by a mark or by the zero bytes, and failing those cp1252."""
    for encoding, marks in _MARKS.items():
        if content.startswith(marks):
            return content.decode(encoding)
    even, odd = content[:200:2], content[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return content.decode(encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
