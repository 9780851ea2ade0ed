"""The `threshold` study: whether the monitors give the false and missed detection rates that they were set for."""

from simcore.studies.threshold.options import Options
from simcore.studies.threshold.study import plan

NEEDS: tuple[str, ...] = ()
HIDDEN = ("name", "constellation", "start", "duration_s", "warmup_s", "site")

__all__ = ["HIDDEN", "NEEDS", "Options", "plan"]
