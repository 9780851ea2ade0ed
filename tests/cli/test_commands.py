import errno
import importlib.metadata
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import simcore
from simcore.cli import main
from tests.cli.local_client import local_client
from tests.scenario import toy_kind

SCENARIO = "receivers: {=1+1: }\nstudies:\n  toy:\n  long: {kind: toy, trials: 9000, size_bytes: 2.5e9}\n"
PAPER = Path(__file__).parents[2] / "scenarios" / "paper.yaml"


@pytest.fixture(scope="module", autouse=True)
def _finished_run(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        toy_kind.register(patch)
        patch.chdir(tmp_path_factory.mktemp("commands"))
        Path("s.yaml").write_text(SCENARIO)
        with local_client() as client:
            simcore.run("s.yaml", client=client)
        yield


@pytest.fixture
def command(capsys):
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_python_and_the_command_line_share_a_run(command):
    assert simcore.open_run("runs/s.zarr")["toy"].error_m[0, 0] == -1.5
    code, out, _ = command("run s.yaml")
    assert code == 0
    assert "long (toy)\n=1+1 erred by 1.5 m." in out
    shown = json.loads(command("show runs/s.zarr --json")[1])
    assert (shown["complete"], list(shown["studies"])) == (True, ["toy", "long"])


def test_details_add_the_tables_assumptions_and_follow_ups_on_run_and_on_show(command):
    short, whole = command("show runs/s.zarr"), command("show runs/s.zarr --details")
    assert command("run s.yaml --details")[1] == whole[1]
    assert all(text in whole[1] and text not in short[1] for text in ("error (m)", "Nothing moves.", "again"))
    assert "It is a toy." in short[2] and "simcore show runs/s.zarr --details" in short[2]


def test_check_estimates_time_disk_and_memory(command):
    code, out, _ = command("check s.yaml --set studies.toy.trials=600")
    assert code == 0
    rows = [" ".join(line.split()) for line in out.splitlines()[2:5]]
    assert rows == ["toy 10 min < 1 MB 330 MB", "long 2.5 h 2.5 GB 330 MB", "in all 2.7 h 2.5 GB 330 MB"]


def test_a_bad_scenario_starts_no_cluster_and_writes_nothing(command, monkeypatch):
    monkeypatch.setattr("simcore.engine.running.embedded_cluster", pytest.fail)
    Path("bad.yaml").write_text("studies:\n  toy: {refuse: setting}")
    assert command("run bad.yaml") == (2, "", "bad.yaml:2: studies.toy.refuse: is refused.\n")
    assert not Path("runs/bad.zarr").exists()


def test_report_and_figures(command):
    assert command("report runs/s.zarr/ --figures out --format SVG")[:2] == (0, "runs/s.html\n")
    assert sorted(path.name for path in Path("out").iterdir()) == ["long-errors.svg", "toy-errors.svg"]
    assert "<svg" in Path("out/toy-errors.svg").read_text()
    assert Path("runs/s.html").read_text().count("data:image/png") == 2


def test_a_full_disk_keeps_the_earlier_report(command, monkeypatch):
    def full(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("old.html").write_text("earlier")
    monkeypatch.setattr("simcore.report.page.report_html", lambda tree: "later")
    monkeypatch.setattr(Path, "write_bytes", full)
    assert command("report runs/s.zarr --out old.html") == (1, "", "old.html: No space left on device.\n")
    assert Path("old.html").read_text() == "earlier"
    assert not list(Path().glob("*.partial"))


def test_export(command):
    assert (
        command("export runs/s.zarr toy")[1] == "receiver,time_s,error_m\n'=1+1,0.0,-1.5\n'=1+1,0.5,\n'=1+1,1.0,0.1\n"
    )
    assert command("export runs/s.zarr toy --variables statistic,draw")[1].startswith(
        "epoch_end_s,statistic,draw\n0,1.0"
    )
    Path("again.yaml").write_text(command("export runs/s.zarr toy --scenario again")[1])
    assert simcore.load_scenario("again.yaml") == simcore.load_scenario("s.yaml", ["name=again", "studies=[toy]"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export runs/s.zarr", "Name one of the run's studies: toy, long"),
        ("export runs/s.zarr event", "Its studies are: toy, long"),
        ("export runs/s.zarr toy --scenario other", "It offers: again"),
        ("export absent.zarr toy", "no run at absent.zarr"),
        ("report runs/s.zarr --out s.yaml", "end it in .html"),
        ("report runs/s.zarr --format svg", "--figures"),
        ("report runs/s.zarr --figures s.yaml", "is a file"),
        ("example papr", "Did you mean paper?"),
        ("check s.yaml --set \x1b[2J=1", "--set \\x1b[2J"),
        ("chek", "check"),
    ],
)
def test_bad_input_exits_2(line, message, command):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert message in err
    assert Path("s.yaml").read_text() == SCENARIO


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (simcore.RunError("Lost."), 1, "Lost.\n"),
        (PermissionError(errno.EACCES, "Permission denied", "f"), 1, "f: Permission denied.\n"),
        (KeyboardInterrupt(), 130, ""),
        (
            KeyError("k"),
            1,
            "simcore failed on a fault of its own: KeyError: 'k'\nSet SIMCORE_TRACEBACK=1 to see where.\n",
        ),
    ],
)
def test_other_failures_have_their_code_and_no_traceback(error, code, message, command, monkeypatch):
    def fail(_):
        raise error

    monkeypatch.delenv("SIMCORE_TRACEBACK", raising=False)
    monkeypatch.setattr("simcore.jobs.build_job", fail)
    assert command("check s.yaml") == (code, "", message)


def test_version_and_schema(command):
    assert command("--version")[:2] == (0, f"gps-simcore {importlib.metadata.version('gps-simcore')}\n")
    assert "trials" in json.loads(command("schema")[1])["$defs"]["toy"]["properties"]


def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", "simcore", "example"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize(
    ("arguments", "spared"),
    [(["--help"], {"numpy", "scipy", "pydantic"}), (["check", str(PAPER)], {"scipy.stats"})],
    ids=["help", "check"],
)
def test_quick_commands_leave_the_heavy_packages_alone(arguments, spared):
    script = "import sys; from simcore.cli import main; assert not main(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    assert not set(done.stdout.splitlines()[-1].split()) & {"dask", "zarr", "matplotlib", "numba", *spared}
