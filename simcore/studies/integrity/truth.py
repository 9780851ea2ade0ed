"""What the orbits and the power model say of every signal in the bins of an exposure."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import orbits
from monitors import held, screen_geometry
from monitors.prediction import MEAN_S
from monitors.windows import trailing_maximum
from orbits.constants import LINE_HZ, BoolArray, FloatArray, IntArray
from simcore.envelope.bound import find_runs
from simcore.envelope.constants import BIN_S
from simcore.envelope.tracks import Tracks
from simcore.station.monitor_table import MONITORS
from simcore.station.scene import PEEK_DEG
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.tails import Split, Victim
from simcore.threats.exposure import UNSEEN, Exposure

DOPPLER_DOUBT_HZ = 0.05
"""Another atmosphere than the scenario's can move a Doppler difference by this much."""
_CHUNK_BINS, _STRONGEST_DBHZ = 10, 200.0


@dataclass(frozen=True, eq=False)
class Truth:
    """Arrays on (prn, bin), at the monitors' last tick before each bin begins."""

    setting: Setting
    exposure: Exposure
    advantage_db: float | None
    """Holds each interferer this far above its victim. With a `pair`, the exposure's first satellite is the victim."""
    more_db: float = 0.0
    """Adds to every power difference."""

    @cached_property
    def _looks(self) -> FloatArray:
        """Doppler, C/N0 down to the horizon, and elevation, on (quantity, place, prn, bin). NaN is out of sight."""
        exposure, dt_s, tracks = self.exposure, self.setting.sampler.dt_s, Tracks.together(self.exposure.tracks)
        assert tracks.elevation_deg is not None and tracks.range_m is not None
        time_s, up = np.floor(exposure.time_s / dt_s) * dt_s, (tracks.elevation_deg > -2 * PEEK_DEG).max(axis=1)
        nodes = ((time_s - tracks.first_s) // tracks.node_s).astype(int)
        looks = np.full((3, len(exposure.tracks), len(exposure.prns), len(time_s)), np.nan)
        for row, prn in enumerate(exposure.prns):
            for first, stop in find_runs(up[row, nodes] | up[row, nodes + 1]):
                seen_s, (doppler_hz, cn0_dbhz, elevation_deg) = time_s[first:stop], looks[:, :, row, first:stop]
                doppler_hz[:], elevation_deg[:], range_m = (
                    tracks.between_nodes(each[row], seen_s)
                    for each in (tracks.doppler_hz, tracks.elevation_deg, tracks.range_m)
                )
                self._fill_orbit_ends(prn, seen_s, elevation_deg, range_m)
                arriving_dbhz = self.setting.sky.power.cn0_dbhz(prn, seen_s, elevation_deg, range_m)
                np.copyto(cn0_dbhz, arriving_dbhz, where=elevation_deg >= 0)
        if self.setting.options.pair and self.advantage_db is not None:
            looks[1, :, 1] = np.where(np.isnan(looks[1, :, 1]), np.nan, looks[1, :, 0] + self.advantage_db)
        return looks

    def _fill_orbit_ends(self, prn: int, time_s: FloatArray, elevation_deg: FloatArray, range_m: FloatArray) -> None:
        """Take from the orbit itself what lies too near one of its ends for a cubic. Arrays are on (place, time)."""
        if (ends := np.isnan(range_m[0])).any():
            sky = self.setting.sky
            sites = sky.receivers.values() if self.setting.options.pair else dict.fromkeys(sky.receivers.values())
            for place, site in enumerate(sites):
                view = orbits.observe(sky.constellation, site, time_s[ends], [prn])
                elevation_deg[place, ends], range_m[place, ends] = view.elevation_deg[0], view.range_m[0]

    @cached_property
    def elevation_deg(self) -> FloatArray:
        return np.fmax.reduce(self._looks[2], axis=0)

    @cached_property
    def cn0_dbhz(self) -> FloatArray:
        return np.fmin.reduce(self._looks[1], axis=0)

    @cached_property
    def in_use(self) -> BoolArray:
        """Whether a satellite is tracked at any receiver in any part of a bin."""
        above = self.elevation_deg >= self.setting.sky.mask_deg
        above[:, :-1] |= above[:, 1:]
        return above & np.isin(self.exposure.prns, self.setting.sky.tracked)[:, np.newaxis] & np.isfinite(self.cn0_dbhz)

    @cached_property
    def lag_db(self) -> FloatArray:
        """How far the strongest rise of any signal, and each one's own fall, can outrun a prediction's C/N0."""
        lag, change_db = math.ceil(MEAN_S / BIN_S) + 2, np.zeros(self.cn0_dbhz.shape)
        change_db[:, lag - 2 : -2] = np.nan_to_num(self.cn0_dbhz[:, lag:] - self.cn0_dbhz[:, :-lag])
        grown_db = change_db.max(axis=0).clip(0) - change_db.clip(max=0)
        return trailing_maximum(grown_db, 2 * math.ceil(2 * self.setting.scenario.monitors.smoothing_s / BIN_S))

    @property
    def screening_hold_s(self) -> float:
        """For how long after the start of a bin a flag at its start surely covers whole bins."""
        scenario = self.setting.scenario
        hold_s = min(scenario.monitors.screening.hold_s + scenario.monitors.alert_hold_s, scenario.warmup_s)
        return hold_s - BIN_S - self.setting.sampler.dt_s

    @property
    def can_screen(self) -> bool:
        """Whether the powers are ones that a station could see, and not each satellite's above every other's."""
        return self.advantage_db is None or bool(self.setting.options.pair)

    @cached_property
    def screened(self) -> dict[str, BoolArray]:
        """For each screening monitor, where it surely excludes each satellite at every receiver."""
        return self.find_screened(self.more_db)

    def find_screened(self, more_db: float) -> dict[str, BoolArray]:
        """Return `screened` with so much added to every power difference, which must be no more than `more_db` is."""
        names = [name for name in self.setting.bounded[1:] if "all_signals" in MONITORS[name].needs]
        if not self.can_screen:
            return dict.fromkeys(names, np.zeros(self.in_use.shape, bool))
        return {name: self._screen(name, self._sure_table(more_db)) for name in names}

    def _sure_table(self, more_db: float) -> dict[float, float]:
        """Return the screening table as it applies to the powers of `_looks`, less the doubt in Doppler."""
        table = self.setting.scenario.monitors.screening.table
        return {db - more_db: hz - DOPPLER_DOUBT_HZ for db, hz in table.items()}

    @cached_property
    def _near_lines(self) -> tuple[IntArray, IntArray, IntArray]:
        """The victims' rows, the interferers' rows and the bins that the screening table might flag."""
        count, table = len(self.exposure.bins), self._sure_table(self.more_db)
        firsts = np.arange(0, count, _CHUNK_BINS)
        (low_hz, least_dbhz), (high_hz, most_dbhz) = (
            each.reduceat(each.reduce(self._looks[:2], axis=1), firsts, axis=-1) for each in (np.fmin, np.fmax)
        )
        victim, interferer, chunk = np.nonzero(most_dbhz >= least_dbhz[:, np.newaxis] + min(table) - 1e-6)
        reach_hz = max(table.values())
        least_hz = low_hz[interferer, chunk] - high_hz[victim, chunk] - reach_hz
        most_hz = high_hz[interferer, chunk] - low_hz[victim, chunk] + reach_hz
        near = (np.ceil(least_hz / LINE_HZ) <= most_hz / LINE_HZ) & (victim != interferer)
        bins = np.minimum(firsts[chunk[near], np.newaxis] + np.arange(_CHUNK_BINS), count - 1)
        return victim[near].repeat(_CHUNK_BINS), interferer[near].repeat(_CHUNK_BINS), bins.ravel()

    def _screen(self, monitor: str, table: dict[float, float]) -> BoolArray:
        sky, sees_all, (victim, interferer, bins) = self.setting.sky, MONITORS[monitor].sees_all_codes, self._near_lines
        doppler_hz, cn0_dbhz, elevation_deg = self._looks[:, :, np.array([victim, interferer]), bins]
        known = elevation_deg >= sky.mask_deg
        known[:, 1] = sees_all | (known[:, 1] & ~np.isin(self.exposure.prns, list(sky.ghosts))[interferer])
        raised = screen_geometry(doppler_hz, np.where(known, cn0_dbhz, np.nan), table, known=[False, True])[:, 0]
        found = np.ones(self.in_use.shape, bool)
        for own in raised:
            flags = np.zeros(found.shape, bool)
            flags[victim[own], bins[own]] = True
            found &= held(flags, BIN_S, self.screening_hold_s)
        return found

    def against(self, victim: int, interferer: int) -> tuple[FloatArray, FloatArray]:
        """Return an interferer's advantage in dB and its distance from a line in Hz, on (place, bin)."""
        doppler_hz, advantage_db = self._looks[:2, :, interferer] - self._looks[:2, :, victim]
        return advantage_db, np.abs(doppler_hz - LINE_HZ * np.rint(doppler_hz / LINE_HZ))

    def split(self, part: int, *where: int | IntArray) -> Split:
        """Return one part of the exposure: all of it, or some rows and bins."""
        return Split(self.exposure.steady_m[part][where], np.sqrt(self.exposure.variance[part][where]))

    def victim(self, rows: int | IntArray, bins: IntArray) -> Victim:
        """Return what the bounds need to know of some rows and bins, besides their envelope."""
        screened = {name: flags[rows, bins] for name, flags in self.screened.items()}
        powers = float(self.cn0_dbhz[rows, bins].min(initial=_STRONGEST_DBHZ)), self.lag_db[rows, bins]
        return Victim(self.setting, self.split(UNSEEN, rows, bins), *powers, screened)
