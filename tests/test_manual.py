"""Checks the manual as a whole: its links, its navigation, its notebook and the citation file."""

import functools
import itertools
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
from markdown_it import MarkdownIt
from nbclient import NotebookClient
from ruamel.yaml import YAML

ROOT = Path(__file__).parent.parent
README, INDEX, NOTEBOOK = ROOT / "README.md", ROOT / "docs" / "index.md", ROOT / "docs" / "notebook.ipynb"
PAGES = sorted({*(ROOT / "docs").glob("*.md"), NOTEBOOK} - {INDEX})


@functools.cache
def tokens_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        text = "\n\n".join(cell.source for cell in nbformat.reads(text, 4).cells if cell.cell_type == "markdown")
    return MarkdownIt().enable("table").parse(text)


def anchors_of(page):
    """The anchors that GitHub gives a page's headings, which the site gives them too."""
    anchors = []
    for opening, heading in itertools.pairwise(tokens_of(page)):
        if opening.type == "heading_open":
            name = re.sub(r"[^\w -]", "", "".join(part.content for part in heading.children).lower()).replace(" ", "-")
            anchors.append(name)
    return {f"{name}-{count}" if count else name for name in anchors for count in range(anchors.count(name))}


def links_of(page):
    """Each local link and image, as its file and its anchor."""
    for part in (part for token in tokens_of(page) for part in token.children or ()):
        target = part.attrGet("href") or part.attrGet("src")
        if target and not re.match(r"\w+:", target):
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def broken_links(page):
    return [
        f"{file.name}#{anchor}"
        for file, anchor in links_of(page)
        if not file.exists() or (anchor and anchor not in anchors_of(file))
    ]


def test_every_link_leads_to_a_file_and_a_heading():
    assert {page.name: broken for page in [README, *PAGES] if (broken := broken_links(page))} == {}


def test_a_broken_link_is_noticed(tmp_path):
    (tmp_path / "other.md").write_text("# The `a_b` key, twice\n\n```sh\n# comment\n```\n")
    (page := tmp_path / "page.md").write_text(
        "# Top\n\n[good](other.md#the-a_b-key-twice) [good](#top) `[code](code.md)` [no heading](other.md#comment)\n\n"
        "| ![no file](absent.png) | [no\u00a0heading](#bottom) |\n|---|---|\n"
    )
    assert broken_links(page) == ["other.md#comment", "absent.png#", "page.md#bottom"]


def test_every_page_is_in_the_navigation_and_in_the_readme():
    listed = re.findall(r"^\w.* <(\w+)>$", INDEX.read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.stem for page in PAGES)
    assert {page.resolve() for page in PAGES} - {file for file, _ in links_of(README)} == set()


def test_every_figure_is_on_a_page():
    shown = {file for page in [README, *PAGES] for file, _ in links_of(page)}
    assert {figure.resolve() for figure in (ROOT / "docs" / "figures").iterdir()} - shown == set()


def test_the_notebook_runs_with_no_warning_and_draws_its_figures(monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "save the notebook without its outputs"
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": ROOT}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2


def test_the_citation_fits_its_schema_and_the_package():
    file = ROOT / "CITATION.cff"
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.citation-file-format", file]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    cited = YAML(typ="safe").load(file)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert [cited[key] for key in ("title", "version", "license")] == [
        project[key] for key in ("name", "version", "license")
    ]
