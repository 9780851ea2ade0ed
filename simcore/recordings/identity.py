"""Whose measurements a file holds, as far as its header says."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

FARTHEST_M = 100.0
"""Positions further apart than this are two stations. A converter's position wanders by tens of metres."""
_SAYS_NOTHING = re.compile(r"[\W_0]*|\W*(unk\w*|none|n/?a|default|x+)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Identity:
    """A marker's name, a receiver's serial number and an Earth-fixed position. Any of them may be lacking."""

    marker: str = ""
    serial: str = ""
    position_m: tuple[float, float, float] | None = None
    receiver: str = ""
    """This is the receiver's name in a CSV, which need not be that of its marker."""

    def difference(self, other: Identity) -> str:
        """Say what shows that `other` is another station or receiver, or nothing if nothing does."""
        if self.position_m and other.position_m:
            apart_m = math.dist(self.position_m, other.position_m)
            if apart_m > FARTHEST_M:
                distance = f"{apart_m / 1000:,.0f} km" if apart_m > 10_000 else f"{apart_m:,.0f} m"
                return f"their positions are {distance} apart"
        if self.receiver and other.receiver and self.receiver != other.receiver:
            return f"their receivers are {self.receiver[:40]!r} and {other.receiver[:40]!r}"
        ours, theirs = _plain(self.serial), _plain(other.serial)
        if ours and theirs:  # one receiver's marker may be named after each session
            return "" if ours == theirs else f"their receivers' numbers are {self.serial!r} and {other.serial!r}"
        shorter, longer = sorted((_plain(self.marker), _plain(other.marker)), key=len)
        # RINEX 3 lengthens a station's four letters to nine, as from TLSE to TLSE00FRA.
        if shorter and shorter != longer and not (len(longer) == 9 and shorter == longer[:4]):
            return f"their markers are {self.marker!r} and {other.marker!r}"
        return ""


def _plain(name: str) -> str:
    """Return a name in the form in which names are compared, or nothing if it is a placeholder such as "unknown"."""
    return "" if _SAYS_NOTHING.fullmatch(name) else name.casefold()
