"""From orbit files to a constellation."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence

from orbits.constellation import Constellation
from orbits.do229 import do229
from orbits.files.almanac import read_yuma
from orbits.files.reading import Reading
from orbits.files.text import read_text
from orbits.kepler import KeplerPieces
from orbits.orbit import Orbit
from orbits.time import GpsTime

FilePath = str | os.PathLike[str]


def load(
    source: FilePath | Sequence[FilePath],
    start: GpsTime,
    span_s: tuple[float, float],
    *,
    prn_map: Mapping[int | str, int] | None = None,
) -> Constellation:
    if source == "do229":
        return do229(start)
    records = []
    for path in [source] if isinstance(source, str | os.PathLike) else source:
        reading = Reading(str(path), start, {})
        read_yuma(read_text(path).split("\n"), reading)
        records += reading.records
    orbits = {r.prn: Orbit.join(KeplerPieces([r.content]), [r.epoch_s], [math.inf]) for r in records}
    return Constellation(start, orbits, frozenset(r.prn for r in records if not r.healthy))
