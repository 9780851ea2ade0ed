"""The figures of a stored run: listed, drawn onto any axes, and saved."""

from __future__ import annotations

import importlib
import importlib.util
import io
import math
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from simcore.errors import InputError
from simcore.report.figures.figure import Figure
from simcore.report.style import PAGE_WIDTH_IN, styled
from simcore.report.summary import labels, result

if TYPE_CHECKING:
    import matplotlib.figure
    import xarray as xr

_PAPERS_EVENT = {"week": (703, 0), "tow_s": (20_991, 3600), "lat_deg": (-25.1, 0.01), "lon_deg": (2.0, 0.01)}
"""The value of each key under `start` and `site`, and how far from it a run may be."""


def list_figures(run: xr.DataTree | str | os.PathLike[str]) -> dict[str, str]:
    """List the figures that can be drawn from a run.

    Args:
        run: What `run`, `compute` or `open_run` returned, or the path of a stored run.

    Returns:
        The caption of each figure by its name, which is STUDY/FIGURE.

    >>> from simcore import compute
    >>> scenario = {
    ...     "constellation": {"source": "do229"},
    ...     "start": {"week": 703, "tow_s": 0},
    ...     "duration_s": 7200,
    ...     "site": {"lat_deg": 39.21, "lon_deg": -82.23},
    ...     "studies": ["blind_spot"],
    ... }
    >>> list(list_figures(compute(scenario)))[:2]
    ['blind_spot/crossover_offset', 'blind_spot/blind_sectors']
    """
    tree = _open_if_path(run)
    return {f"{label}/{each.name}": each.caption for label in labels(tree) for each in figures_in(tree, label)}


def draw_figure(run: xr.DataTree | str | os.PathLike[str], name: str, axes: Any = None) -> matplotlib.figure.Figure:
    """Draw one figure of a run with Matplotlib.

    Args:
        run: What `run`, `compute` or `open_run` returned, or the path of a stored run.
        name: The figure's name, as `list_figures` gives it.
        axes: One Matplotlib axes, or one for each panel, to draw on in your own style. Without it, a new figure is
            made in the report's style.

    Returns:
        The Matplotlib figure that holds the drawing.

    Raises:
        InputError: The run has no such figure, or `axes` do not suit it.

    >>> from simcore import compute
    >>> scenario = {
    ...     "constellation": {"source": "do229"},
    ...     "start": {"week": 703, "tow_s": 0},
    ...     "duration_s": 7200,
    ...     "site": {"lat_deg": 39.21, "lon_deg": -82.23},
    ...     "studies": ["blind_spot"],
    ... }
    >>> draw_figure(compute(scenario), "blind_spot/crossover_offset").axes[0].get_ylabel()
    "Crossover after the site's (s)"
    """
    import numpy as np

    tree = _open_if_path(run)
    label, _, own_name = name.partition("/")
    candidates = figures_of(result(tree, label)) if label in tree.children else []
    figure = next((each for each in candidates if each.name == own_name), None)
    if figure is None:
        raise InputError(f"This run has no figure {name}. Its figures are: {', '.join(list_figures(tree)) or 'none'}.")
    if axes is None:
        with styled():
            return _draw_on_new_page(figure)
    panels = list(np.ravel(axes))
    if len(panels) != figure.panels:
        raise InputError(f"{name} needs {figure.panels} axes, one for each panel, not {len(panels)}.")
    if figure.polar and any(panel.name != "polar" for panel in panels):
        raise InputError(f"{name} needs polar axes: make them with projection='polar'.")
    _draw(figure, panels)
    return panels[0].get_figure(root=True)


def figures_of(study: xr.Dataset) -> list[Figure]:
    """List the figures of a study's result. A kind that has no module of figures has none."""
    kind = str(study.attrs.get("kind"))
    module = f"simcore.report.figures.{kind}"
    if not kind.isidentifier() or importlib.util.find_spec(module) is None:
        return []
    return list(getattr(importlib.import_module(module), "figures", lambda _: [])(study))


def figures_in(tree: xr.DataTree, label: str) -> list[Figure]:
    """List a study's figures, with their captions as they suit the whole run."""
    found = figures_of(result(tree, label))
    if not _is_papers_event(tree.attrs.get("scenario", {})):
        return found
    cite = "{0.caption} Compare Belzer and van Graas (2023), {0.in_paper}."
    return [replace(each, caption=cite.format(each)) if each.in_paper else each for each in found]


def _is_papers_event(scenario: dict[str, Any]) -> bool:
    """Tell whether a scenario has the paper's orbits, place and hour."""
    orbits, start, site = (scenario.get(key) or {} for key in ("constellation", "start", "site"))
    given = start | site
    return orbits.get("source") in ("do229", ["do229"]) and all(
        abs(given.get(key, math.inf) - value) <= within for key, (value, within) in _PAPERS_EVENT.items()
    )


def image(figure: Figure, image_format: str) -> bytes:
    """Draw the figure, and return the content of a PNG or SVG file."""
    content = io.BytesIO()
    with styled():
        no_stamp = {"Date": None} if image_format == "svg" else {"Software": None}
        _draw_on_new_page(figure).savefig(content, format=image_format, metadata=no_stamp)
    return content.getvalue()


def size_in(figure: Figure) -> tuple[float, float]:
    usual = (6.5, 5.5 * figure.panels) if figure.polar else (PAGE_WIDTH_IN, 1.8 + 2.1 * figure.panels)
    return figure.size_in or usual


def _open_if_path(run: xr.DataTree | str | os.PathLike[str]) -> xr.DataTree:
    from simcore.engine.reading import open_run

    return open_run(run) if isinstance(run, str | os.PathLike) else run


def _draw_on_new_page(figure: Figure) -> matplotlib.figure.Figure:
    import matplotlib.figure

    page = matplotlib.figure.Figure(figsize=size_in(figure), layout="constrained")
    axes = page.subplots(figure.panels, squeeze=False, subplot_kw={"polar": figure.polar})
    _draw(figure, list(axes[:, 0]))
    return page


def _draw(figure: Figure, panels: list[Any]) -> None:
    """Draw the figure with all its text literal, so that a dollar sign in a name does not start mathtext."""
    from matplotlib.text import Text

    page = panels[0].get_figure(root=True)
    users_own = {text: text.get_text() for text in page.findobj(Text)}
    figure.draw(*panels)
    for panel in panels:
        for axis in (panel.xaxis, panel.yaxis):
            axis.get_ticklabels()  # fills in the labels of categories
    for text in page.findobj(Text):
        words = text.get_text()
        # The exponents of a logarithmic axis are Matplotlib's own mathtext.
        if "$" in words and users_own.get(text) != words and not words.startswith("$\\mathdefault{"):
            text.set_parse_math(False)
