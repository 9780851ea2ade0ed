"""How every benchmark repeats its timings, states their spread, and refuses a figure that it cannot resolve.

A figure is the median of its repeats, and its spread is their range. Arithmetic on figures carries the spread along by
taking the worst pairing each way, so a ratio's spread runs from its least numerator over its greatest denominator.
"""

from __future__ import annotations

import argparse
import functools
import math
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

Key, Result = TypeVar("Key"), TypeVar("Result")

LEAST_TICKS = 100
"""A shorter time than this many of its clock's ticks is refused."""
WIDEST_SPREAD = 2.0
"""A figure is refused if the top of its spread is more than this many times the bottom."""
LEAST_SCATTER = 0.03
"""A few repeats can agree by luck, so a difference takes each timing to scatter by this fraction at least."""
MOST_SCATTER = 0.5
"""A difference is refused if the scatter of its two timings together is more than this fraction of it."""
TRIMMED_FROM = 7
"""With this many repeats, the spread leaves out the highest and the lowest."""


@dataclass(frozen=True)
class Figure:
    """A positive quantity with its spread, or the reason why it is not known."""

    value: float
    low: float
    high: float
    repeats: float = math.inf
    """The fewest of any measurement that went into it. An exact number needs none."""
    fault: str = ""

    @classmethod
    def of(cls, values: Iterable[float]) -> Figure:
        """Return the figure of repeated measurements of something other than time."""
        ordered = sorted(values)
        kept = ordered[1:-1] if len(ordered) >= TRIMMED_FROM else ordered
        return cls(statistics.median(ordered), kept[0], kept[-1], len(ordered))

    @classmethod
    def timed(cls, times_s: Iterable[float], tick_s: float | None = None) -> Figure:
        """Return the figure of repeated timings by a clock with this tick, by default the coarser of Python's two."""
        figure = cls.of(times_s)
        if tick_s is None:
            tick_s = max(measure_tick_s(time.process_time), measure_tick_s(time.perf_counter))
        if figure.low >= LEAST_TICKS * tick_s:
            return figure
        return replace(figure, fault=f"a time of {figure.low:.2g} s is too near the clock's tick of {tick_s:.2g} s")

    @property
    def refusal(self) -> str:
        """Why the figure cannot be given, or nothing if it can."""
        if self.fault or 0 < self.high <= WIDEST_SPREAD * self.low:
            return self.fault
        return f"repeats scatter from {rounded(self.low)} to {rounded(self.high)}"

    def text(self, unit: str = "") -> str:
        """Return the figure with its unit and spread, or the refusal. There is no other way to print one."""
        if self.refusal:
            return f"NOT RESOLVED ({self.refusal})"
        spread = f"{rounded(self.low)} to {rounded(self.high)}"
        if self.repeats > 1:
            spread += f", {self.repeats} repeats"
        else:
            spread = "measured once" if self.low == self.high else f"{spread}, with a part measured once"
        return f"{rounded(self.value)} {unit}".strip() + f" ({spread})"

    def judge(self, target: float, *, at_most: bool = False) -> str:
        """Say whether the whole spread reaches a target."""
        if self.refusal:
            return "not judged"
        reached = [each <= target if at_most else each >= target for each in (self.low, self.high)]
        return "met" if all(reached) else "within the spread" if any(reached) else "missed"

    def __add__(self, other: Figure) -> Figure:
        return self._derive(other, self.value + other.value, self.low + other.low, self.high + other.high)

    def __sub__(self, other: Figure) -> Figure:
        """Return the difference of two timings, which is refused unless it stands well clear of their scatter."""
        result = self._derive(other, self.value - other.value, self.low - other.high, self.high - other.low)
        scatter_s = sum(max(each.high - each.low, LEAST_SCATTER * each.value) for each in (self, other))
        if result.repeats < 2:
            return replace(result, fault="a difference needs repeats of both its timings, to know their scatter")
        if scatter_s > MOST_SCATTER * result.value:
            difference = f"the difference of {rounded(self.value)} s and {rounded(other.value)} s"
            return replace(result, fault=f"{difference} is lost in their scatter of {scatter_s:.2g} s")
        return result

    def __mul__(self, other: Figure | float) -> Figure:
        other = _as_figure(other)
        return self._derive(other, self.value * other.value, self.low * other.low, self.high * other.high)

    __rmul__ = __mul__

    def __truediv__(self, other: Figure | float) -> Figure:
        other = _as_figure(other)
        if other.refusal:
            return self._derive(other, math.nan, math.nan, math.nan)
        return self._derive(other, self.value / other.value, self.low / other.high, self.high / other.low)

    def __rtruediv__(self, other: float) -> Figure:
        return _as_figure(other) / self

    def _derive(self, other: Figure, value: float, low: float, high: float) -> Figure:
        return Figure(value, low, high, min(self.repeats, other.repeats), self.refusal or other.refusal)


def _as_figure(given: Figure | float) -> Figure:
    return given if isinstance(given, Figure) else Figure(given, given, given)


def rounded(value: float) -> str:
    """Return a number to three significant digits, with no exponent."""
    if not value or not math.isfinite(value):
        return f"{value:g}"
    value = float(f"{value:.3g}")
    return f"{value:,.{max(2 - math.floor(math.log10(abs(value))), 0)}f}"


@functools.cache
def measure_tick_s(clock: Callable[[], float]) -> float:
    """Return the least step that a clock is seen to take. Some systems claim a far finer one than they have."""
    steps_s = []
    for _ in range(5):
        before_s = clock()
        while (now_s := clock()) == before_s:
            pass
        steps_s.append(now_s - before_s)
    return min(steps_s)


def interleave(
    sides: Mapping[Key, Callable[[], Result]],
    repeats: int,
    budget_s: float = math.inf,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[Key, list[Result]]:
    """Call the sides in turn, forwards and then backwards, so that a drift of the machine falls on all alike.

    A round is not begun if it would end past `budget_s` of wall time, but the first always is.
    """
    results: dict[Key, list[Result]] = {name: [] for name in sides}
    began_s = clock()
    for done in range(repeats):
        if done and (clock() - began_s) * (done + 1) / done > budget_s:
            break
        for name in reversed(list(sides)) if done % 2 else sides:
            results[name].append(sides[name]())
    return results


def compare(sides: Mapping[Key, Callable[[], float]], repeats: int, budget_s: float = math.inf) -> dict[Key, Figure]:
    """Interleave sides that each return the seconds that they took."""
    return {name: Figure.timed(times_s) for name, times_s in interleave(sides, repeats, budget_s).items()}


def cpu_s(function: Callable[..., Any], *arguments: Any, clock: Callable[[], float] = time.process_time) -> float:
    """Return the CPU time of one call."""
    began_s = clock()
    function(*arguments)
    return clock() - began_s


def compare_cpu(
    functions: Mapping[Key, Callable[[], Any]], repeats: int, clock: Callable[[], float] = time.process_time
) -> dict[Key, Figure]:
    """Interleave functions in this process, after a call of each that imports and compiles what it needs."""
    for function in functions.values():
        function()
    return compare({name: functools.partial(cpu_s, each, clock=clock) for name, each in functions.items()}, repeats)


def command_line(
    description: str | None, repeats: int | None = 3, parts: Iterable[str] = ()
) -> argparse.ArgumentParser:
    """Return a parser with the flags that the benchmarks share, and the names of the parts that may be run alone."""
    names = list(parts)

    def part(text: str) -> str:
        if text not in names:
            raise argparse.ArgumentTypeError(f"there is no {text!r}; there are {', '.join(names)}")
        return text

    def count(text: str) -> int:
        if not text.isdecimal() or int(text) < 1:
            raise argparse.ArgumentTypeError(f"must be a whole number of 1 or more, and not {text!r}")
        return int(text)

    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="scale every size down, to try the script")
    if repeats:
        parser.add_argument("--repeats", type=count, default=repeats, metavar="N", help="of each timing (%(default)s)")
    if names:
        parser.add_argument("parts", nargs="*", type=part, default=names, help=f"some of {', '.join(names)}; or all")
    return parser


def begin(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Read the flags, and say so if the sizes are scaled down."""
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    if options.quick:
        print("QUICK: every size is scaled down. These figures try the script, and are not the benchmark's.")
    return options
