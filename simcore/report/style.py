"""The look of every figure."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's colours, which stay distinct in colour blindness, with grey for their faint yellow."""
BLUE, RED, GREEN, PINK, ORANGE = COLOURS[:5]
PAGE_WIDTH_IN = 9.0


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Apply Matplotlib's defaults and the report's style, and put the user's settings back afterwards."""
    import matplotlib as mpl
    import matplotlib.style
    from matplotlib.rcsetup import cycler

    settings: dict[Any, Any] = {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10.5,
        "axes.formatter.useoffset": False,
        "grid.color": "#e3e3e3",
        "grid.linewidth": 0.6,
        "font.size": 10,
        "legend.fontsize": 9,
        "legend.framealpha": 0.9,
        "legend.edgecolor": "#dddddd",
        "lines.linewidth": 1.3,
        "image.cmap": "cividis",
        "agg.path.chunksize": 20_000,
        "savefig.dpi": 160,
        # So that the same run gives the same bytes.
        "svg.hashsalt": "simcore",
    }
    with matplotlib.style.context("default"), mpl.rc_context(settings), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; the page's own text still has it.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
