"""The `world` study: crossovers over a grid of sites, and the worst events between its nodes."""

from __future__ import annotations

from orbits.constants import DAY_S
from simcore.engine.job import Study
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.station.sky import load_sky
from simcore.studies.world.options import Options
from simcore.studies.world.study import World

__all__ = ["NEEDS", "Options", "plan"]

NEEDS = ("constellation", "start", "duration_s")

_MOST_DAYS = 31
_MOST_SITES = 7_000_000


def plan(scenario: Scenario, options: Options, key: KeyPath) -> Study:
    if (scenario.duration_s or 0) > _MOST_DAYS * DAY_S:
        cause = f"a `world` study covers at most {_MOST_DAYS} days. The GPS sky nearly repeats each day."
        raise SettingError(("duration_s",), cause)
    rows, columns = options.region.shape(options.step_deg)
    if rows * columns > _MOST_SITES:
        cause = f"gives {rows * columns:,} sites, over the limit of {_MOST_SITES:,}: raise it, or map a smaller region."
        raise SettingError((*key, "step_deg"), cause)
    return World(scenario, options, load_sky(scenario))
