"""The one way in which a table's columns are chosen. It never guesses between two candidates."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simcore.tables.headings import Heading, parse_heading

Named = Mapping[Any, str | None]
"""The columns that a scenario names, each by its heading or its number from 1. None means that there is none."""

_DELIMITERS = ",;\t|"
_LONGEST_HEADING = 20_000
_MOST_LISTED = 20
# Where spaces separate the headings, a unit in brackets or after a slash still belongs to the word before it.
_SPACED = re.compile(r'"([^"]*)"|((?:\s*[(\[][^()\[\]]{0,40}[)\]]|\s*/\s*|[^\s"])+)')


@dataclass(frozen=True)
class Quantity:
    """Something that a table may hold, and the headings that mean it."""

    key: str
    """The scenario key that names its column."""
    names: tuple[str, ...]
    """Patterns of a whole heading in lower case, with no punctuation. A later one counts only if no earlier matches."""
    units: tuple[str, ...] = ()
    """The units in which it can be read."""
    of_signal: bool = False
    """Whether its heading may also state a band, system or polarisation, which must then be that of GPS L1."""
    unless: str = "(?!)"
    """A pattern of the words, with spaces between them, that mark a heading as something else."""
    other_keys: tuple[str, ...] = ()
    """Keys that name its column too, and say that it has another unit or convention."""

    def rank(self, heading: Heading) -> int | None:
        """Return the number of the first pattern that the heading matches, or None."""
        stems = ["".join(heading.words), *([heading.name] if self.of_signal else [])]
        forms = {re.sub(r"[\W_]", "", heading.text.lower()), *stems}
        forms |= {stem + unit for stem in stems for unit in heading.units}
        if not heading.text or re.search(self.unless, " ".join(heading.words)):
            return None
        return next((at for at, name in enumerate(self.names) if any(re.fullmatch(name, f) for f in forms)), None)

    def objection(self, heading: Heading) -> str | None:
        """Return why a column with this quantity's name cannot be used, or None if it can."""
        if self.of_signal and heading.foreign:
            return f"is for {heading.foreign}"
        if heading.units and len(heading.units.intersection(self.units)) != 1:
            return f"is in {' and '.join(sorted(heading.units))}"
        return None


@dataclass(frozen=True)
class Column:
    """A chosen column."""

    at: int
    heading: Heading
    unit: str | None
    """The unit that its heading states."""
    named_as: str | None = None
    """The key under which the scenario named it, if it did."""

    def __str__(self) -> str:
        return repr(self.heading.text[:60]) if self.heading.text else f"column {self.at + 1}"


@dataclass
class Table:
    """A table's headings, from which columns are chosen. Its methods raise ValueError with a cause."""

    headings: Sequence[Heading]
    delimiter: str
    line: int
    """The line of the headings, counted from 1."""
    last_line: int
    """This is the line of the units under the headings, or else that of the headings. The rows follow it."""
    named: Named
    option: str
    """This says, for messages, where the scenario can name columns."""
    taken: set[int] = field(default_factory=set)

    def choose(self, quantity: Quantity) -> Column | None:
        """Return the column that the scenario names, or else the only one whose heading means the quantity."""
        keys = [key for key in (quantity.key, *quantity.other_keys) if key in self.named]
        if len(keys) > 1:
            raise ValueError(f"{self.option} gives both {keys[0]} and {keys[1]}: give one.")
        if keys:
            given = self.named[keys[0]]
            return None if given is None else self.take(self._find(given), quantity, keys[0])
        ranks = {at: rank for at, rank in self._matches(quantity) if not quantity.objection(self.headings[at])}
        best = [at for at, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) > 1:
            count = "two columns both" if len(best) == 2 else f"{len(best)} columns all"
            raise ValueError(f"{count} give {quantity.key}: {self.listed(best)}. {self.advice(quantity.key, best[0])}")
        return self.take(best[0], quantity) if best else None

    def require(self, quantity: Quantity) -> Column:
        """Choose a column, and refuse a table that has none."""
        if column := self.choose(quantity):
            return column
        raise self.lacks(quantity)

    def lacks(self, quantity: Quantity) -> ValueError:
        """Return the refusal of a table in which no column gives the quantity."""
        near = [self.headings[at] for at, _ in self._matches(quantity)][:3]
        reasons = "".join(f" {each.text[:60]!r} {why}." for each in near if (why := quantity.objection(each)))
        columns = self.listed(range(len(self.headings)))
        return ValueError(
            f"the heading has no column {quantity.key}.{reasons} The columns are {columns}. {self.advice(quantity.key)}"
        )

    def take(self, at: int, quantity: Quantity, named_as: str | None = None) -> Column:
        """Use a column for a quantity, and so for no other."""
        heading = self.headings[at]
        if at in self.taken:
            raise ValueError(f"{self.option} names {self.listed([at])} twice.")
        self.taken.add(at)
        return Column(at, heading, min(heading.units.intersection(quantity.units), default=None), named_as)

    def advice(self, key: str, at: int | None = None) -> str:
        """Return the sentence that tells the user how to name the column for a key."""
        example = "HEADING" if at is None else at + 1
        return f"Name the one to use in {self.option}, by its heading or number, as {{{key}: {example}}}."

    def listed(self, columns: Iterable[int]) -> str:
        """Return these columns as a message lists them, each by its number and heading."""
        texts = [f"{at + 1} {self.headings[at].text[:80]!r}".removesuffix(" ''") for at in columns]
        more = f" and {len(texts) - _MOST_LISTED} more" if len(texts) > _MOST_LISTED else ""
        return ", ".join(texts[:_MOST_LISTED]) + more

    @property
    def unused(self) -> list[int]:
        return [at for at, heading in enumerate(self.headings) if heading.text and at not in self.taken]

    def _matches(self, quantity: Quantity) -> Iterator[tuple[int, int]]:
        """Yield the place and rank of each free column that has the quantity's name."""
        reserved = self.taken | {self._find(given) for given in self.named.values() if given is not None}
        for at, heading in enumerate(self.headings):
            if at not in reserved and (rank := quantity.rank(heading)) is not None:
                yield at, rank

    def _find(self, given: str) -> int:
        """Return the index of the column that a scenario names by its heading or its number."""
        found = [at for at, heading in enumerate(self.headings) if _is_called(heading, given)]
        if not found and re.fullmatch("[1-9][0-9]{0,3}", given) and int(given) <= len(self.headings):
            return int(given) - 1
        if len(found) != 1:
            fault = "is the heading of several columns: give a number" if found else "is no column's heading or number"
            columns = self.listed(range(len(self.headings)))
            raise ValueError(f"{given!r}, in {self.option}, {fault}. The columns are {columns}.")
        return found[0]


def _is_called(heading: Heading, given: str) -> bool:
    """Tell whether a scenario's text is this heading, with or without the unit from the row below."""
    return " ".join(given.split()).casefold() in (heading.text.casefold(), heading.text.casefold().rpartition(" (")[0])


def split_row(line: str, delimiter: str) -> list[str]:
    """Cut one line into cells. A quotation mark that is never closed does not reach into the next line."""
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def find_table(
    lines: Sequence[str], quantities: Sequence[Quantity], named: Named, option: str, least: int = 2
) -> Table | None:
    """Find the line that names most quantities, at least `least`, and the delimiter that separates them."""

    def score(cells: list[str]) -> int:
        headings = [parse_heading(cell) for cell in set(cells) if re.search(r"[^\W\d]", cell)]
        headings = [each for each in headings if not each.is_unit]
        known = [each for each in headings if any(quantity.rank(each) is not None for quantity in quantities)]
        given = [each for each in headings if any(text and _is_called(each, text) for text in named.values())]
        numbered = sum(text.isdigit() for text in named.values() if text) if len(headings) > 1 else 0
        return len({*known, *given}) + numbered

    best, found = (least, False, False, False), None
    for number, line in enumerate(lines, 1):
        below = [row for row in lines[number : number + 4] if re.search(r"\d", row)]
        for delimiter, cells in _ways_to_split(line[:_LONGEST_HEADING].lstrip("#% ")):
            # A title may name the quantities too, but stands farther from the rows, and has not their number of cells.
            rows = [row for row in below if delimiter != " " or not re.search(r"[,;|]\s", row)]
            fits = any(len(split_row(row, delimiter)) == len(cells) for row in rows)
            if fits or delimiter != " " or not below:
                merit = score(cells), fits, delimiter != " ", below[:1] == list(lines[number : number + 1])
                if merit > best or (merit == best and found is None):
                    best, found = merit, (number, delimiter, cells)
    if found is None:
        return None
    number, delimiter, cells = found
    under = "".join(lines[number : number + 1]).lstrip("#% ")
    units = [cell.strip(" ()[]") for cell in split_row(under, delimiter)]
    has_units = not re.search(r"\d", under) and any(parse_heading(unit).is_unit for unit in units)
    if has_units and (delimiter != " " or len(units) == len(cells)):
        for at, unit in enumerate(units[: len(cells)]):
            cells[at] += f" ({unit})" if parse_heading(unit).is_unit else ""
    return Table([parse_heading(cell) for cell in cells], delimiter, number, number + has_units, named, option)


def _ways_to_split(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each delimiter that a line with words in it may have, and the cells that it gives."""
    if not re.search(r"[^\W\d]{2}|[\u0370-\u03ff]", line):
        return
    for delimiter in _DELIMITERS:
        if delimiter in line:
            yield delimiter, split_row(line, delimiter)
    yield " ", [quoted or bare.strip() for quoted, bare in _SPACED.findall(line)]
    yield " ", re.split(r"\s{2,}|\t", line.strip())
