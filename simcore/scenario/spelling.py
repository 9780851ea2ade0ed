"""Numbers, PRNs, angles and switches as people type them. What could mean two things is refused with the reason."""

from __future__ import annotations

import math
import numbers
import re
from decimal import Decimal
from typing import Any

from orbits.constants import PRNS_BY_LETTER

_LONGEST = 100
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2011": "-", "\u00a0": " ", "\u202f": " "})
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMERAL = re.compile(rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]{{1,4}})?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:(?: [0-9]{3})+|(?:'[0-9]{3})+|(?:,[0-9]{3}){2,})(?:\.[0-9]+)?")
_COMMA_AND_POINT = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}\.[0-9]+")
_PRN = re.compile(r"(?:PRN)?[ _-]?([GSJ]?) ?([0-9]{1,3})")
_PRN_LETTERS = {"": (0, range(1, 211)), **PRNS_BY_LETTER}
_PART = r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_SEXAGESIMAL = re.compile(
    rf"{_PART} ?(?:(?:°|deg(?:rees?)?|d|:| ) ?(?:{_PART} ?(?:(?:'|min|m|:| ) ?(?:{_PART} ?(?:\"|''|sec|s)?)?)?)?)?"
)
_MARKS = str.maketrans("\u00ba\u02da\u2032\u2019\u2018\u00b4\u2033\u201d\u201c", "°°''''\"\"\"")
_HEMISPHERE = r"(north|south|east|west|[nsew])"
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class UnexpectedError(ValueError):
    """The value is of another sort altogether, so another member of a union may be what was meant."""

    def __init__(self, expected: str) -> None:
        super().__init__(f"must be {expected}")
        self.expected = expected


class SpeltInt(int):
    """A whole number of a file that keeps its spelling, such as 007, in case it was meant as a name."""

    text: str


class SpeltFloat(float):
    """A number of a file that keeps its spelling, such as 1.10 or 1e5, in case it was meant as a name."""

    text: str


def numeral(text: str) -> int | float | None:
    """Return the number that an unquoted scalar spells, or None. Leading zeros do not make it octal."""
    if len(text) > _LONGEST or not NUMERAL.fullmatch(text):
        return None
    value = float(text) if set(text) & set(".eE") else int(text)
    if repr(value) == text:
        return value
    spelt = SpeltFloat(value) if isinstance(value, float) else SpeltInt(value)
    spelt.text = text
    return spelt


def tidied(text: str) -> str:
    """Replace the minus signs and spaces of word processors by plain ones."""
    return " ".join(text.translate(_SIGNS).split())


def _decimal(value: Any, expected: str) -> Decimal:
    """Return the exact value of a number, or of text that spells one. `expected` names the type for a message."""
    value = getattr(value, "text", value) if isinstance(value, SpeltInt | SpeltFloat) else value
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        raise UnexpectedError(expected)
    if not isinstance(value, str):
        exact = Decimal(int(value)) if isinstance(value, numbers.Integral) else Decimal(float(value))
    else:
        text = tidied(value)
        if len(text) > _LONGEST:
            raise UnexpectedError(expected)
        if _GROUPED.fullmatch(text) or _COMMA_AND_POINT.fullmatch(text):
            text = re.sub("[ ,']", "", text)
        if not NUMERAL.fullmatch(text):
            _explain_near_number(text)
            raise UnexpectedError(expected)
        exact = Decimal(text.replace("_", ""))
    if not exact.is_finite() or not math.isfinite(float(exact)):
        raise ValueError("must be a finite number")
    return exact


def _explain_near_number(text: str) -> None:
    """Raise an error that says how to write it, if the text is nearly a number."""
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", text):
        raise ValueError(f"{text} could be {text.replace(',', '')} or {text.replace(',', '.')}: write one of those")
    if re.fullmatch(r"[-+]?[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?", text):
        raise ValueError(f"{text} has a comma: write {text.replace(',', '.')}, or put a list in [brackets]")
    if re.fullmatch(r"[-+]?\.?(nan|inf|infinity)", text.lower()):
        raise ValueError("must be a finite number")
    if match := re.fullmatch(r"(?:([-+]?[0-9.]+) ?[x*\u00d7] ?)?10 ?(?:\^|\*\*) ?([-+]?[0-9]+)", text):
        raise ValueError(f"write {text} as {match[1] or 1}e{match[2]}")
    if re.fullmatch(rf"{NUMERAL.pattern} ?[A-Za-z°%\u00b5][A-Za-z/ -]*", text):
        raise ValueError(f"write {text!r} as a bare number, in the unit that ends the key's name")


def number(value: Any) -> float:
    """Read a finite number."""
    return float(_decimal(value, "a number"))


def whole(value: Any) -> int:
    """Read a whole number, which may be written as 1e5 or 100 000."""
    exact = _decimal(value, "a whole number")
    if exact != exact.to_integral_value():
        raise ValueError(f"must be a whole number, not {float(exact)!r}")
    if abs(exact) >= 2**63:
        raise ValueError("is too large: a whole number must be below 2^63")
    return int(exact)


def switch(value: Any) -> bool:
    """Read true or false, which may also be written yes, no, on or off."""
    # NumPy's booleans are no subclass of bool.
    if isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b":
        return bool(value)
    if isinstance(value, str) and value.strip().lower() in _SWITCHES:
        return _SWITCHES[value.strip().lower()]
    raise UnexpectedError("true or false")


def prn(value: Any) -> int:
    """Read a PRN that is written as a number, or as RINEX names its satellite: G03, S31 or J02."""
    expected = "a PRN such as 3 or G03"
    if isinstance(value, str):
        match = _PRN.fullmatch(tidied(value).upper())
        if not match:
            if re.fullmatch(r"[RECI][0-9]{2}", value.strip().upper()):
                raise ValueError(f"{value.strip()} has no L1 C/A code: only GPS (G), SBAS (S) and QZSS (J) do")
            raise UnexpectedError(expected)
        letter, count = match[1], int(match[2])
    else:
        try:
            letter, count = "", whole(value)
        except UnexpectedError:
            raise UnexpectedError(expected) from None
    offset, prns = _PRN_LETTERS[letter]
    count, first, last = count - offset if count > offset else count, prns[0] - offset, prns[-1] - offset
    if not first <= count <= last:
        width = 2 if letter else 1
        raise ValueError(f"there is no PRN {letter}{count}: they run from {letter}{first:0{width}} to {letter}{last}")
    return offset + count


def latitude(value: Any) -> float:
    """Read a latitude, and return it in degrees north."""
    return _angle(value, "ns", "a latitude such as -25.1, 25.1 S or 25°06'06\"S")


def longitude(value: Any) -> float:
    """Read a longitude, and return it in degrees east."""
    return _angle(value, "ew", "a longitude such as -82.1, 82.1 W or 82°06'06\"W")


def _angle(value: Any, hemispheres: str, expected: str) -> float:
    """Read degrees, perhaps with minutes and seconds. `hemispheres` is the positive letter and then the negative."""
    if not isinstance(value, str):
        return float(_decimal(value, expected))
    text = tidied(value.translate(_MARKS))
    if len(text) > _LONGEST:
        raise UnexpectedError(expected)
    if NUMERAL.fullmatch(text):
        return number(text)
    if re.search("[0-9],[0-9]", text):
        raise ValueError(f"{text} has a comma: write {text.replace(',', '.')}")
    letter, text = _without_hemisphere(text)
    sign = text[:1] if text[:1] in ("+", "-") else ""
    # Surveyors' sheets join the parts with hyphens: 39-12-42.6N.
    match = _SEXAGESIMAL.fullmatch(text[len(sign) :].strip().replace("-", ":"))
    if not match:
        raise UnexpectedError(expected)
    if letter and letter not in hemispheres:
        raise ValueError(f"takes {' or '.join(hemispheres.upper())}, not {letter.upper()}: are the two swapped?")
    if letter and sign:
        raise ValueError(f"has both a sign and {letter.upper()}: give one or the other")
    parts = [part for part in match.groups() if part]
    if any("." in part for part in parts[:-1]):
        raise ValueError("only the last of degrees, minutes and seconds may have a fraction")
    if any(float(part) >= 60 for part in parts[1:]):
        raise ValueError("minutes and seconds must be below 60")
    size_deg = sum(float(part) / 60**place for place, part in enumerate(parts))
    return -size_deg if sign == "-" or letter == hemispheres[1] else size_deg


def _without_hemisphere(text: str) -> tuple[str, str]:
    """Return the first letter of the hemisphere that an angle names, if any, and the rest of its text."""
    lower = text.lower()
    if match := re.fullmatch(rf"{_HEMISPHERE} ?([-+0-9.].*)", lower):
        return match[1][0], match[2]
    # A small s marks seconds where m marks minutes, and a capital S is south where it does not.
    if len(re.findall("[0-9.]+", lower)) == 3 and re.search("[0-9.] ?s$", lower):
        if ("m" in lower) != text.endswith("s"):
            raise ValueError("its last letter could be seconds or south: write it as in 25 06 06 S")
        if "m" in lower:
            return "", lower
    if match := re.fullmatch(rf"(.*?(?:[^a-z]|[0-9]s|[0-9]m|[0-9]d)){_HEMISPHERE}", lower):
        return match[2][0], match[1].strip()
    return "", lower


def text(value: Any) -> str:
    """Read a name or a path. One that YAML took for a number gets its spelling back."""
    if isinstance(value, SpeltInt | SpeltFloat):
        return value.text
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise UnexpectedError("text")
    return str(value)
