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


def __getattr__(name: str) -> Any:
    """Import each name on first use, since a study imports `simcore.engine.job` and must not pay for the rest."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = {"RunStatus": "status", "execute": "running", "open_run": "reading"}.get(name, "submitting")
    return getattr(importlib.import_module(f"{__name__}.{home}"), name)
