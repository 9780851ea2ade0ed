"""A figure of a stored result.

Each kind of study has a module of the same name beside this one, with `figures(result) -> list[Figure]`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """How to draw one figure. Nothing is drawn until `draw` is called."""

    name: str
    """Unique within its result, and fit for a file name."""
    caption: str
    """What is shown and what to see in it, as plain text."""
    draw: Callable[..., None]
    """Takes `panels` Matplotlib axes, and touches nothing outside them but a colour bar."""
    panels: int = 1
    """Stacked from top to bottom."""
    polar: bool = False
    size_in: tuple[float, float] | None = None
    """Width and height; by default the page's width, and a height that suits the panels."""
    informative: bool = True
    """Whether it says anything of this result. If not, the report leaves it out, and it can still be drawn by name."""
    in_paper: str = ""
    """The figures of Belzer and van Graas (2023) that it stands for. Only a run of their event cites them."""
