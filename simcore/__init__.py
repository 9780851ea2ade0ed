"""Simulator of GPS C/A self-interference and of the GBAS monitors that must catch it."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from simcore import studies  # noqa: F401 (it registers the kinds of study, and imports none of them)
from simcore.errors import InputError, RunError

if TYPE_CHECKING:
    from simcore.engine.reading import open_run
    from simcore.jobs import compute, run
    from simcore.report.drawing import draw_figure, list_figures
    from simcore.scenario import Scenario, load_scenario
    from simcore.studies.integrity.custom import MonitorInput

__all__ = [
    "InputError",
    "MonitorInput",
    "RunError",
    "Scenario",
    "compute",
    "draw_figure",
    "list_figures",
    "load_scenario",
    "open_run",
    "run",
]

# Imported on first use, so that `simcore --help` pays for none of them.
_HOMES = {
    "MonitorInput": "studies.integrity.custom",
    "Scenario": "scenario",
    "compute": "jobs",
    "draw_figure": "report.drawing",
    "list_figures": "report.drawing",
    "load_scenario": "scenario",
    "open_run": "engine.reading",
    "run": "jobs",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("gps-simcore")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
