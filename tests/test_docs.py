"""Runs the manual: each page's `console` and `python` blocks, in order, in an empty folder.

A `yaml` block that begins `# NAME.yaml`, or any block after `<!-- file: NAME -->`, is a file in that folder. A command
may fail only where the page shows its error. Whatever the page shows under a command must be in what the command
prints, in order and whatever the line breaks. A line `...` stands for a part that is left out.
"""

import contextlib
import io
import math
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
import types
from dataclasses import dataclass
from pathlib import Path

import pytest

from simcore.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"(?:^ *<!-- file: (\S+) -->\s*?\n)?^( *)```(\w*)[^\n]*\n(.*?)^\2```", re.MULTILINE | re.DOTALL)
WORD = r"""(?:[^\s'"|&;<>()$`*#\\]|'[^']*'|"[^"$`]*")+"""
SIMCORE = re.compile(rf"simcore((?: +{WORD})*) *((?:\|(?!\|)|>|#)[^&;]*)?(?:&& *(.*))?")


@dataclass
class Block:
    line: int
    language: str
    text: str
    file: str | None


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    for match in FENCE.finditer(text):
        body = textwrap.dedent(match[4])
        named = re.match(r"# (\S+\.ya?ml) *\n", body) if match[3] == "yaml" else None
        yield Block(text.count("\n", 0, match.start(4)), match[3], body, match[1] or (named and named[1]))


def write(block):
    Path(block.file).parent.mkdir(parents=True, exist_ok=True)
    Path(block.file).write_text(block.text, encoding="utf-8")


def shell(command, piped=""):
    done = subprocess.run(["bash", "-c", command], input=piped, capture_output=True, text=True, timeout=300)
    return done.returncode, done.stdout, done.stderr


def run_command(command):
    """Its exit code, output and errors. `simcore` runs in this process, which saves seconds of imports each time."""
    if folder := re.fullmatch(r"cd (\S+)", command):
        os.chdir(folder[1])
        return 0, "", ""
    plain = None if re.search(r" 2>", command) else SIMCORE.fullmatch(command)
    if not plain:
        return shell(command)
    output, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        code = main(shlex.split(plain[1]))
    result = code, output.getvalue(), errors.getvalue()
    if plain[2] and not code:
        result = shell(f"cat {plain[2]}", output.getvalue())
    return run_command(plain[3]) if plain[3] and not result[0] else result


def shows(shown, printed):
    parts = [" ".join(part.split()) for part in re.split(r"^\.\.\.$", shown, flags=re.MULTILINE)]
    return re.search(".*".join(map(re.escape, parts)), " ".join(printed.split()))


def run_console(block, page):
    for entry in re.split(r"^\$ ", block.text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, _, shown = entry.partition("\n")
        code, output, errors = run_command(command.strip())
        where = f"{page.name}:{block.line}: `{command}`"
        assert code == 0 or (shown.strip() and shows(shown, errors)), f"{where} exited {code}:\n{errors}"
        assert code or shows(shown, output), f"{where} printed something else:\n{output}"


def run_page(page, monkeypatch):
    blocks = list(blocks_of(page))
    for block in reversed(blocks):
        if block.file:
            write(block)
    script = types.ModuleType("__main__")
    for block in blocks:
        if block.file:
            write(block)
        elif block.language == "console":
            run_console(block, page)
        elif block.language == "python":
            with monkeypatch.context() as patch:
                patch.syspath_prepend(Path.cwd())
                patch.setitem(sys.modules, "__main__", script)
                exec(compile("\n" * block.line + block.text, str(page), "exec"), vars(script))


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """In which every run counts as small, and so is computed and stored by this process, with no workers to start."""
    monkeypatch.setattr("simcore.engine.in_process.SMALL_CPU_S", math.inf)
    monkeypatch.setattr("simcore.engine.in_process.PATIENCE_S", math.inf)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.chdir(tmp_path)
    yield
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if module else "").startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_example_runs(page, empty_folder, monkeypatch):
    if page.name == "README.md":  # Its commands are given in the checkout.
        shutil.copytree(ROOT / "scenarios", "scenarios")
    run_page(page, monkeypatch)


@pytest.mark.parametrize("command", ["simcore check absent.yaml", "simcore example | grep -q absent", "false"])
def test_a_failing_example_is_noticed(command, empty_folder, monkeypatch):
    Path("page.md").write_text(f"```console\n$ simcore --version && {command}\nAll is well.\n```\n")
    with pytest.raises(AssertionError, match="exited"):
        run_page(Path("page.md"), monkeypatch)


@pytest.mark.parametrize("shown", ["one 2 three", "three\n...\none", "one\nthree"])
def test_output_that_differs_from_the_page_is_noticed(shown, empty_folder, monkeypatch):
    page = "```console\n$ echo one two three\n{}\n```\n"
    Path("page.md").write_text(page.format("one\n...\nthree"))
    run_page(Path("page.md"), monkeypatch)
    Path("page.md").write_text(page.format(shown))
    with pytest.raises(AssertionError, match="printed something else"):
        run_page(Path("page.md"), monkeypatch)


def test_the_scenario_reference_matches_the_code():
    writer = runpy.run_path(str(ROOT / "docs" / "write_scenario_reference.py"))
    assert writer["PAGE"].read_text(encoding="utf-8") == writer["reference"](), "run `make docs`"
