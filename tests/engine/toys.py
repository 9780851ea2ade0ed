"""Studies that are quick, and that can be watched and held up from outside."""

import os
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from simcore.engine.job import Cost, Job, Slab, Study
from simcore.engine.serial import compute_study


@dataclass(frozen=True)
class Noise(Study):
    """Random rows. Each computation leaves a file in `log`, and blocks from `held_from` on wait for `log/go`."""

    count: int = 8
    rows: int = 50
    log: str | None = None
    held_from: int | None = None
    hook: object = None

    def blocks(self):
        return range(self.count)

    def compute(self, block, seed):
        if self.log:
            Path(self.log, f"{block}-{os.getpid()}-{uuid.uuid4().hex}").touch()
        deadline = time.monotonic() + 120
        while self.held_from is not None and block >= self.held_from and time.monotonic() < deadline:
            if Path(self.log, "go").exists():
                break
            time.sleep(0.02)
        if self.hook:
            self.hook(block)
        values = np.random.default_rng(seed).normal(size=(2, self.rows))
        coords = {"receiver": ["north", "süd"], "time_s": block * self.rows + np.arange(self.rows, dtype=float)}
        return xr.Dataset({"error_m": (("receiver", "time_s"), values, {"units": "m"})}, coords)

    def reduce(self, done):
        total = 0.0
        for block in done:
            total += float(block.error_m.sum())
            yield Slab(block, ("time_s",))
        yield xr.Dataset({"total_m": total}, attrs={"kind": "noise", "summary": {"total_m": total, "list": [1, "a"]}})

    def cost(self):
        return Cost(0, 0)


class Rounds(Noise):
    """Adds blocks, as many as its results so far say, until it has seven."""

    def blocks(self):
        return [0, 1]

    def more_blocks(self, done):
        more = 1 + int(done[-1].error_m[0, 0] > 0)
        return range(len(done), min(len(done) + more, 7))


@dataclass(frozen=True)
class Recording(Noise):
    """Each block is one byte of a file that only the client can see."""

    path: str = ""

    def load(self, block):
        return block, Path(self.path).read_bytes()[block]

    def compute(self, block, seed):
        return super().compute(block[0], seed) + block[1]


def job_of(study=None, **changes):
    fields = {"name": "toy", "seed": 7, "studies": {"noise": study or Noise()}, "scenario": {"site": {"lat_deg": 1.5}}}
    return Job(**fields | changes)


def assert_undisturbed(tree, study=None, label="noise"):
    xr.testing.assert_identical(tree[label].to_dataset(), compute_study(study or Noise(), 7, label))


class Log:
    """The test's side of a study's `log`."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()

    def job(self, **options):
        return job_of(Noise(log=str(self.folder), **options))

    def entries(self):
        return [tuple(map(int, path.name.split("-")[:2])) for path in self.folder.glob("*-*")]

    def computed(self):
        return sorted(block for block, _ in self.entries())

    def clear(self):
        for path in self.folder.glob("*-*"):
            path.unlink()

    def go(self):
        (self.folder / "go").touch()
