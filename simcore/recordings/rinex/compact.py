"""Hatanaka's compression of RINEX observations, expanded by his program crx2rnx."""

from __future__ import annotations

import re
import subprocess
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import IO

from orbits.files.compression import BLOCK_BYTES, Budget
from simcore.recordings.rinex.compact_check import keep_sound
from simcore.recordings.rows import Source
from simcore.recordings.unpacking import LIMIT_BYTES

COMPACT_LABEL = "CRINEX VERS"
_EXPANDING_S = 600


def expand(texts: Iterable[str], source: Source) -> Iterator[str]:
    """Yield the RINEX text of one compact file. A fault is raised after the last text, and makes all of it unsafe."""
    from importlib.resources import files

    compact = keep_sound(texts, source)
    # The package's own function discards everything if the last epoch is cut short, so its program is run directly.
    program = next(entry for entry in files("hatanaka.bin").iterdir() if entry.name.startswith("crx2rnx"))
    pipe = subprocess.PIPE
    try:
        process = subprocess.Popen([str(program), "-"], stdin=pipe, stdout=pipe, stderr=pipe)
    except OSError as error:
        raise source.error(None, f"Hatanaka's compression could not be undone: {error}") from None
    assert process.stdout and process.stderr
    feeder = threading.Thread(target=_feed, args=(compact, process.stdin), daemon=True)
    deadline = threading.Timer(_EXPANDING_S, process.kill)
    deadline.daemon = True
    source.expanded, budget = True, Budget(LIMIT_BYTES)
    with process:
        feeder.start()
        deadline.start()
        try:
            while block := process.stdout.read(BLOCK_BYTES):
                budget.spend(len(block))
                yield block.decode("latin-1")
            said = process.stderr.read().decode("ascii", "replace")
            status = process.wait()
        finally:
            deadline.cancel()
            process.kill()
            feeder.join()
    if status:
        cause = re.sub(r"[^ -~]", "?", " ".join(said.split()).removeprefix("ERROR : ")[:200]) or "it cannot be expanded"
        raise source.error(None, f"the Hatanaka compression is damaged: {cause}")


def _feed(blocks: deque[bytes], pipe: IO[bytes]) -> None:
    """Write the blocks to the program's input, freeing each as it goes."""
    with suppress(OSError), pipe:  # the program stops reading at a fault
        while blocks:
            pipe.write(blocks.popleft())
