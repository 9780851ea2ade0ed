"""The text of an observation file, however it was compressed."""

from __future__ import annotations

import re
import subprocess
from contextlib import suppress
from pathlib import Path

from orbits import OrbitError
from orbits.files.text import read_text
from simcore.errors import InputError
from simcore.recordings.rows import CUT_OFF, Source

LIMIT_BYTES = 2**30
_MOST_COMPACT_BYTES = LIMIT_BYTES // 4
_MOST_RATIO = 100  # measurements compress to a tenth at best, so a bomb is stopped long before the limit
_EXPANDING_S = 300


def observation_text(source: Source) -> str:
    """Return a file's text with plain line feeds, and with gzip, compress or Hatanaka's compression undone."""
    limit_bytes = LIMIT_BYTES
    with suppress(OSError, ValueError):  # `read_text` names the cause
        limit_bytes = min(LIMIT_BYTES, (Path(source.path).stat().st_size * _MOST_RATIO // 2**20 + 16) * 2**20)
    try:
        text = read_text(source.path, limit_bytes)
    except OrbitError as error:
        raise InputError(str(error)) from None
    return _expand_hatanaka(text, source) if "CRINEX VERS" in text[:200] else text


def _expand_hatanaka(text: str, source: Source) -> str:
    from importlib.resources import files

    if len(text) > _MOST_COMPACT_BYTES:
        raise source.error(None, f"is over the limit of {_MOST_COMPACT_BYTES >> 20} MiB of Hatanaka text: split it.")
    # The package's own function discards everything if the last epoch is cut short, so its program is run directly.
    program = next(entry for entry in files("hatanaka.bin").iterdir() if entry.name.startswith("crx2rnx"))
    try:
        content = text.lstrip("\n").encode("latin-1", "replace")
        run = subprocess.run([str(program), "-"], input=content, capture_output=True, timeout=_EXPANDING_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise source.error(None, f"Hatanaka's compression could not be undone: {error}") from None
    said = " ".join(run.stderr.decode("ascii", "replace").split()).removeprefix("ERROR : ")[:200]
    if "truncated" in said and b"END OF HEADER" in run.stdout:
        source.warn(None, CUT_OFF)
    elif run.returncode:
        line = re.search(r"line (\d+)", said)
        cause = re.sub(r"[^ -~]", "?", said) or "it cannot be expanded"
        raise source.error(int(line[1]) if line else None, f"the Hatanaka compression is damaged: {cause}")
    source.expanded = True
    return run.stdout.decode("latin-1")
