"""Blocks on Dask, results in Zarr. Knows no physics."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simcore.engine.reading import open_run
    from simcore.engine.running import execute
    from simcore.engine.status import RunStatus
    from simcore.engine.submitting import cancel, run_status, submit

__all__ = ["RunStatus", "cancel", "execute", "open_run", "run_status", "submit"]

# Imported on first use, since a study imports `simcore.engine.job` and must not pay for the rest.
_HOMES = {
    "RunStatus": "status",
    "cancel": "submitting",
    "execute": "running",
    "open_run": "reading",
    "run_status": "submitting",
    "submit": "submitting",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
