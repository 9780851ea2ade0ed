"""The stretches of time put together, and the trials shared among their events."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

import orbits
from orbits.constants import FloatArray, IntArray
from simcore.studies.integrity.events import Events, Skipped
from simcore.studies.integrity.hazard_bounds import Bounds, WorstBin, join_bounds
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.stretch import Stretch
from simcore.threats.listing import join_events

if TYPE_CHECKING:
    import xarray as xr

_LEAST_TRIALS = 4
_SAME_EVENT_S = 1.0


@dataclass(frozen=True, eq=False)
class Campaign:
    """The plan of an integrity study's trials, and the bounds that need none."""

    setting: Setting
    events: Events
    skipped: Skipped
    bounds: Bounds
    """With a first axis for the power difference."""
    trials: IntArray
    """The direct trials on (event, power difference). There are none where the event is harmless."""
    rare_trials: IntArray
    """The trials of the rare-event estimate, likewise."""

    def aimed_events(self, power: int) -> list[int]:
        """Return the events in which to search for a hazard: each monitor's worst, and then the largest envelopes."""
        events, requirement = self.events, self.setting.scenario.requirement
        envelope_m, wanted = events.interference_bound_m[:, power], np.zeros(len(events), bool)
        for worst in map(WorstBin._make, self.bounds.worst[power]):
            during = (events.span_s[:, power, 0] <= worst.time_s) & (worst.time_s <= events.span_s[:, power, 1])
            wanted |= during & (events.victim == worst.victim) & (events.interferer == worst.interferer)
        order = np.lexsort([-envelope_m, ~wanted])
        return order[envelope_m[order] > requirement.bound_m][: self.setting.options.aimed_cases].tolist()


def stretch_arrays(stretch: Stretch) -> dict[str, Any]:
    """Return a stretch as the arrays of a block's result."""
    events = dict(vars(stretch.events))
    parts = vars(events.pop("crossovers")), events, stretch.skipped._asdict(), stretch.bounds._asdict()
    return {f"{at}:{name}": values for at, part in enumerate(parts) for name, values in part.items()}


def _read_stretch(block: xr.Dataset) -> Stretch:
    crossovers, events, skipped, bounds = (
        {str(key)[2:]: each.values for key, each in block.data_vars.items() if str(key).startswith(f"{at}:")}
        for at in range(4)
    )
    return Stretch(Events(orbits.Crossovers(**crossovers), **events), Skipped(**skipped), Bounds(**bounds))


def plan_campaign(setting: Setting, blocks: Iterable[xr.Dataset]) -> Campaign:
    """Join the stretches, and share the trials among the events that could not be ruled out."""
    parts, skips, bounds = zip(*map(_read_stretch, blocks), strict=True)
    columns = (np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Events)[1:])
    events = Events(join_events([part.crossovers for part in parts]), *columns)
    counts, exceedances, exposures_s, floors_m = map(np.array, zip(*skips, strict=True))
    skipped = Skipped(counts.sum(axis=0), exceedances.max(axis=0), exposures_s.sum(axis=0), floors_m.max())
    if not setting.options.has_trials:
        events = _drop_repeats(events)
        if not setting.options.pair:
            skipped = skipped._replace(events=np.full_like(skipped.events, len(events)))
    by_power = (
        join_bounds([Bounds(*(values[power] for values in each)) for each in bounds])
        for power in range(len(setting.powers_db))
    )
    joined, options = Bounds(*map(np.array, zip(*by_power, strict=True))), setting.options
    trials = (share_trials(total, events.merit) for total in (options.trials, options.rare_trial_count))
    return Campaign(setting, events, skipped, joined, *trials)


def _drop_repeats(events: Events) -> Events:
    """Return each event once, with its largest envelope, in order of time. Two stretches may both have named it."""
    time_s, kept = events.crossovers.time_s, list[int]()
    for at in np.argsort(-events.interference_bound_m[:, -1], kind="stable").tolist():
        same_pair = (events.victim[kept] == events.victim[at]) & (events.interferer[kept] == events.interferer[at])
        if not (same_pair & (np.abs(time_s[kept] - time_s[at]) < _SAME_EVENT_S)).any():
            kept.append(at)
    return events[np.array(sorted(kept, key=lambda at: (time_s[at], at)), int)]


def share_trials(total: int, merit: FloatArray) -> IntArray:
    """Give every simulated event a few trials, and share the rest by merit.

    Each column gets `total` trials, unless its events outnumber that.
    """
    shares = np.zeros(merit.shape, np.int64)
    for column in range(merit.shape[1]):
        rows = np.flatnonzero(merit[:, column])
        if len(rows) and total:
            least = min(max(total // (2 * len(rows)), 1), _LEAST_TRIALS)
            running = np.cumsum(merit[rows, column])
            edges = np.round(running / running[-1] * max(total - least * len(rows), 0))
            shares[rows, column] = least + np.diff(edges, prepend=0)
    return shares
