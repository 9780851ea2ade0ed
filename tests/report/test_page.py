"""The report, the figures and the terminal summary of a run whose names are as awkward as names can be."""

import json
import os
import re
import shutil
import subprocess
from html import unescape
from html.parser import HTMLParser

import matplotlib
import pytest
import xarray as xr
from matplotlib.figure import Figure

import simcore
from simcore.engine.identity import Identity
from simcore.jobs import build_job, run_in_process
from simcore.report.drawing import figures_of, image
from simcore.report.page import report_html
from simcore.report.terminal import print_summary, summary_json
from simcore.results import table
from simcore.scenario import parse_scenario
from simcore.scenario.document import read_document
from tests.scenario import toy_kind

SCRIPT = "<script>document.title='x'</script>"
NAMES = [r"$\oops$", SCRIPT, "[/bold] :smile:", "{{ 7*7 }} 北"]
SCENARIO = {"name": SCRIPT, "receivers": dict.fromkeys(NAMES), "studies": {"toy": {}}}


@pytest.fixture(scope="module")
def tree():
    with pytest.MonkeyPatch.context() as patch:
        toy_kind.register(patch)
        root = xr.Dataset(attrs=Identity.of(build_job(parse_scenario(SCENARIO))).attrs() | {"complete": True})
        yield xr.DataTree.from_dict({"/": root} | run_in_process(SCENARIO))


@pytest.fixture(scope="module")
def html(tree):
    return report_html(tree)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def test_the_sections_come_in_order_and_nothing_is_fetched(html):
    tags = Page(html).tags
    sections = [attrs["id"] for tag, attrs in tags if tag == "section"]
    assert sections == ["answer", "warnings", "study-1", "settings", "repeat"]
    links = [attrs[key] for _, attrs in tags for key in ("src", "href") if key in attrs]
    assert all(link.startswith("data:") or link[1:] in sections for link in links)


def test_names_stay_text(html):
    page = Page(html)
    assert [tag for tag, _ in page.tags].count("script") == 1  # its own
    assert {SCRIPT, *NAMES, *(f"{name} erred by 1.5 m." for name in NAMES)} <= set(page.texts)


def test_the_scenario_on_the_page_repeats_the_run(html):
    text = unescape(re.search(r'<pre id="scenario">(.*?)</pre>', html, re.DOTALL)[1])
    assert parse_scenario(read_document(text, "page")[0]) == parse_scenario(SCENARIO)


def test_a_kind_with_no_figure_module_has_no_figures(tree):
    assert figures_of(tree["toy"].to_dataset().assign_attrs(kind="unheard_of")) == []


def test_an_image_is_the_same_whatever_the_users_settings_and_leaves_them_alone(tree):
    (figure,) = figures_of(tree["toy"].to_dataset())
    plain = image(figure, "svg")
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        before = matplotlib.rcParams.copy()
        assert image(figure, "svg") == plain
        assert matplotlib.rcParams.copy() == before


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_figure_is_drawn_on_the_users_axes(tree):
    assert list(simcore.list_figures(tree)) == ["toy/errors"]
    page = Figure()
    title = page.suptitle("$x^2$")
    axes = page.subplots(2)
    assert simcore.draw_figure(tree, "toy/errors", axes) is page
    page.draw_without_rendering()
    assert [label.get_text() for label in axes[1].get_xticklabels()] == NAMES
    assert title.get_parse_math()
    assert all(label.get_parse_math() for label in axes[0].get_yticklabels())
    with pytest.raises(simcore.InputError, match="needs 2 axes"):
        simcore.draw_figure(tree, "toy/errors", axes[0])
    with pytest.raises(simcore.InputError, match="Its figures are: toy/errors"):
        simcore.draw_figure(tree, "errors")


def test_the_terminal_shows_names_as_typed_and_warnings_apart(tree, capsys):
    print_summary(tree, details=True)
    out, err = capsys.readouterr()
    assert all(f"{name} erred by 1.5 m." in out and re.search(rf"{re.escape(name)} +-1\.5", out) for name in NAMES)
    assert err == "Warning: It is a toy.\n"
    assert json.loads(summary_json(tree))["studies"]["toy"]["warnings"] == ["It is a toy."]


def test_a_narrow_terminal_cuts_no_number_and_obeys_no_escape(capsys, monkeypatch):
    rows = [[f"G{prn:02}", *["-1234.5678"] * 6] for prn in range(1, 46)]
    table = {"title": "\x1b[2J", "columns": ["PRN", *["a long heading (m)"] * 6], "rows": rows}
    summary = {"findings": ["\x1b]0;x\x07 \u202e"], "tables": [table]}
    monkeypatch.setattr("simcore.report.terminal._PIPE_WIDTH", 30)
    print_summary(xr.DataTree.from_dict({"a": xr.Dataset(attrs={"summary": summary})}), details=True)
    out = capsys.readouterr().out
    assert out.count("-1234.5678") == 6 * 40
    assert out.count("G40") == 3
    assert max(map(len, out.splitlines())) <= 30
    assert "5 more rows" in out
    assert not set(out) & set("\x1b\x07\u202e")


def test_chromium_shows_the_figure_sorts_and_filters_and_runs_no_other_script(tree, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    sizes = ["9.5", "unbounded", "-", "1,200", "under 1e-15", "-3", "2.1e-5 (1e-6 to 3e-5)", "10"]
    names = [SCRIPT, *(f"PRN {prn}" for prn in (10, 9, 8, 7, 6, 5, 4))]
    dates = [f"2024-{month:02}-01 00:00:00" for month in (12, 11, 10, 9, 8, 7, 6, 5)]
    run = tree.copy(deep=True)
    run["toy"].attrs["summary"]["tables"] = [table("Long", {"name": names, "size": sizes, "UTC": dates})]
    # A script that found its way into the page would be refused by the page's policy.
    (tmp_path / "report.html").write_text(report_html(run).replace("<main>", f"<main>{SCRIPT}"), encoding="utf-8")
    (tmp_path / "probe.html").write_text(
        """<meta charset="utf-8"><iframe src="report.html" width="400" onload="const page = this.contentDocument;
        const table = page.querySelector('table.long'), box = page.querySelector('input');
        const shown = at => [...table.tBodies[0].rows].filter(r => r.offsetHeight).map(r => r.cells[at].textContent);
        const click = at => (table.querySelectorAll('button')[at].click(), shown(at));
        const type = text => (box.value = text, box.dispatchEvent(new Event('input')), shown(1));
        const seen = [page.title.length, [...page.images].map(image => image.naturalWidth),
            page.documentElement.scrollWidth <= page.documentElement.clientWidth, click(1), click(1), click(1),
            click(2), type('<SCRIPT'), type('prn unb'), page.querySelector('output').textContent];
        document.body.textContent = 'seen ' + JSON.stringify(seen)"></iframe>"""
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(re.search(r"seen (\[.*\])", dom)[1])
    rising = ["-3", "under 1e-15", "2.1e-5 (1e-6 to 3e-5)", "9.5", "10", "1,200", "unbounded"]
    assert seen[:3] == [len(f"{SCRIPT}: gps-simcore report"), [640], True]
    assert seen[3:7] == [[*rising, "-"], [*reversed(rising), "-"], sizes, dates[::-1]]
    assert seen[7:] == [["9.5"], ["unbounded"], 'Rows with "prn unb": 1 of 8']
