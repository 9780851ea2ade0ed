"""A stored run as one HTML file that needs no network."""

from __future__ import annotations

import base64
import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import jinja2
import xarray as xr
from markupsafe import Markup, escape

from simcore.engine.reading import notices
from simcore.report.drawing import figures_in, image, size_in
from simcore.report.panel import build_panel
from simcore.report.style import PAGE_WIDTH_IN
from simcore.report.summary import Summary, description_of, numeric_columns, summaries, warnings_of
from simcore.text import as_yaml, counted, listed, shell_word, visible

_LONG_ROWS = 8
"""A table of this many rows can be sorted and filtered."""


def report_html(tree: xr.DataTree) -> str:
    studies = summaries(tree)
    numbers, settings = itertools.count(1), _settings(studies)
    script = Path(__file__).with_name("tables.js").read_text(encoding="utf-8")
    bases = Counter(row["basis"] for row in settings).most_common()
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "yaml": as_yaml,
        "prose": _prose,
        "numeric_columns": numeric_columns,
        "shell_word": shell_word,
    }
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    page = template.render(
        name=tree.attrs["scenario"].get("name", tree.attrs["name"]),
        description=description_of(tree),
        run=tree.attrs,
        panel=build_panel(studies),
        notices=notices(tree),
        studies=studies,
        warnings=warnings_of(studies),
        pictures={study.label: list(_pictures(tree, study.label, numbers)) for study in studies},
        assumptions=_assumptions(studies),
        settings=settings,
        settings_title=f"{counted(len(settings), 'setting')}: {listed(f'{count} {basis}' for basis, count in bases)}",
        long_rows=_LONG_ROWS,
        script=script,
        # The page's policy lets this one script run, and no other.
        script_sha256=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return visible(page)


def _pictures(tree: xr.DataTree, label: str, numbers: Iterator[int]) -> Iterator[dict[str, object]]:
    for figure in (each for each in figures_in(tree, label) if each.informative):
        # In proportion to the page, so that lettering is the same size in every figure.
        percent = min(100, round(100 * size_in(figure)[0] / PAGE_WIDTH_IN))
        png = base64.b64encode(image(figure, "png")).decode()
        about = {"number": next(numbers), "name": f"{label}/{figure.name}", "caption": figure.caption}
        yield about | {"png_base64": png, "width_percent": percent}


def _assumptions(studies: list[Summary]) -> dict[str, list[str]]:
    """Return each study's assumptions by its label. Those that an earlier study has stated are referred to."""
    first_giver: dict[str, str] = {}
    found = {}
    for study in studies:
        givers = [first_giver.setdefault(text, study.label) for text in study.assumptions]
        found[study.label] = [
            text for text, giver in zip(study.assumptions, givers, strict=True) if giver == study.label
        ]
        if earlier := [giver for giver in dict.fromkeys(givers) if giver != study.label]:
            found[study.label].append(f"Others that it shares are stated under {listed(earlier)}.")
    return found


def _settings(studies: list[Summary]) -> list[dict[str, str]]:
    """List once each setting of any study: those of the scenario, and then the studies' own."""
    rows = {(row["key"], row["value"]): row for study in studies for row in study.settings}.values()
    groups = list(dict.fromkeys(row["key"].split(".")[0] for row in rows if not row["key"].startswith("studies.")))
    return sorted(rows, key=lambda row: [*groups, "studies"].index(row["key"].split(".")[0]))


def _prose(text: str) -> Markup:
    """Escape text for HTML, and set each `key` in it as code."""
    return Markup(re.sub(r"`([\w .:=-]+)`", r"<code>\1</code>", str(escape(text))))
