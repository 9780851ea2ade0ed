"""A kind of study that costs nothing, with an option of every sort."""

import types
from collections.abc import Callable
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from orbits import OrbitError
from simcore.engine.job import Cost, Study
from simcore.errors import SettingError
from simcore.report.figures.figure import Figure
from simcore.results import attributes, table, variable
from simcore.scenario import values

NEEDS = ()


class Options(values.Settings):
    pair: values.Pair | None = None
    phase_deg: Literal["natural", "worst"] | values.Number = "natural"
    trials: values.Count = 3
    baseline_m: values.Positives = (200.0,)
    monitors: tuple[Literal["fdcc", "ccd"], ...] = ("fdcc",)
    files: dict[values.Name, values.InputPaths] = Field(default_factory=dict)
    out: values.OutputPath | None = None
    custom: Callable[[float], float] | None = Field(default=None, exclude=True)
    refuse: Literal["setting", "orbit"] | None = None
    size_bytes: values.Number = 10.0


@dataclass
class Toy(Study):
    receivers: list
    options: Options
    follow_up: dict

    def blocks(self):
        return [0]

    def compute(self, block, seed):
        return xr.Dataset({"draw": ((), np.random.default_rng(seed).random())})

    def reduce(self, done):
        error_m = np.tile([-1.5, np.nan, 0.1], (len(self.receivers), 1))
        data = {
            "error_m": variable("receiver time_s", error_m, "m", "error"),
            "draw": variable("", done[0].draw.values, "1", "a random number"),
            "statistic": variable("epoch_end_s", [1.0, 2.0], "1", "statistic"),
        }
        coords = {
            "receiver": variable("receiver", np.array(self.receivers, dtype=object), "1", "receiver"),
            "time_s": variable("time_s", [0.0, 0.5, 1.0], "s", "time"),
        }
        attrs = attributes(
            "toy",
            [f"{name} erred by 1.5 m." for name in self.receivers],
            export=["error_m"],
            tables=[table("Errors", {"receiver": self.receivers, "error (m)": error_m[:, 0]})],
            warnings=["It is a toy."],
            assumptions=["Nothing moves."],
            scenarios={"again": self.follow_up},
        )
        return xr.Dataset(data, coords, attrs)

    def cost(self):
        return Cost(self.options.trials, self.options.size_bytes)


def plan(scenario, options, key):
    if options.refuse == "setting":
        raise SettingError((*key, "refuse"), "is refused")
    if options.refuse == "orbit":
        raise OrbitError("no orbit")
    return Toy(list(scenario.receivers), options, scenario.model_dump(mode="json", exclude_defaults=True))


def figures(result):
    names = [str(name) for name in result.receiver.values]

    def draw(lines, bars):
        for name, row in zip(names, result.error_m.values, strict=True):
            lines.semilogy(result.time_s, abs(row), "o", label=name)
        lines.legend(title=names[0])
        bars.bar(names, result.error_m.values[:, 0])

    return [Figure("errors", f"The errors of {', '.join(names)}.", draw, panels=2, size_in=(4, 3))]


def register(monkeypatch):
    import sys

    from simcore.kinds import KINDS

    module = types.ModuleType("simcore.report.figures.toy")
    module.__spec__, module.figures = ModuleSpec(module.__name__, None), figures
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(KINDS, "toy", __name__)
