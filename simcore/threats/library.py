"""The envelope for a researcher's own code."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from monitors.prediction import ForwardEnvelope
from simcore.envelope.constants import BIN_S, SIGMAS
from simcore.envelope.forward import Forward
from simcore.errors import InputError
from simcore.results import variable
from simcore.scenario import Scenario, parse_scenario
from simcore.station.sky import load_sky
from simcore.threats.passage import follow_pair, has_ephemerides

if TYPE_CHECKING:
    import xarray as xr


def error_envelope(scenario: Scenario | Mapping[str, Any], victim: int, interferer: int) -> xr.Dataset:
    """Return a bound on one satellite's smoothed code error from one other, at each receiver through the span.

    It holds at any code offset, carrier phase and frame timing, and leaves out noise and multipath.

    Args:
        scenario: A `Scenario`, or a mapping of its keys, with `constellation`, `start`, `duration_s` and `site`.
            It needs no `studies`.
        victim: The PRN of a tracked satellite.
        interferer: The PRN of any other satellite that transmits.

    Returns:
        On (`receiver`, `time_s`), each value the largest within 1.5 s of its time: `error_m`, which is 293 m where lock
        can be lost; `natural_error_m`, at the true code offset and frame timing, or NaN with no ephemeris; and the
        terms that `error_m` is made of, each at its own worst code offset.

    Raises:
        InputError: The scenario is wrong, or lacks one of the satellites.

    >>> paper = {
    ...     "constellation": {"source": "do229"},
    ...     "start": {"week": 703, "tow_s": 20990.895},
    ...     "duration_s": 600,
    ...     "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
    ...     "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}, "nav_data": "constant"},
    ... }
    >>> envelope = error_envelope(paper, victim=3, interferer=13)
    >>> print(f"{envelope.linear_m.max():.1f} m is linear, of {envelope.error_m.max():.1f} m")
    2.0 m is linear, of 2.7 m
    """
    import xarray as xr

    settings = parse_scenario(scenario, {"studies": ["crossovers"]})
    sky = load_sky(settings)
    if victim not in sky.tracked or interferer not in sky.constellation.prns or victim == interferer:
        raise InputError(
            f"PRN {interferer} cannot interfere with PRN {victim}: give two satellites of the constellation, of which "
            f"the victim is tracked. The tracked ones are {', '.join(map(str, sky.tracked))}."
        )
    passage = follow_pair(sky, settings, (victim, interferer), (0.0, sky.duration_s))
    shown = (passage.time_s > -BIN_S / 2) & (passage.time_s < sky.duration_s + BIN_S / 2)
    envelopes, natural_m = passage.envelopes[0], passage.natural_errors_m(0)
    natural_m[:, ~has_ephemerides(sky, (victim, interferer), passage.time_s)] = np.nan
    columns = {
        "error_m": ([each.error_m for each in envelopes], "envelope of the smoothed code error"),
        "natural_error_m": (natural_m, "the same at the true code offset and frame timing"),
        "linear_m": ([each.linear_m for each in envelopes], "what bits that match or run can add up to"),
        "scatter_m": ([SIGMAS * each.sigma_m for each in envelopes], "six sigmas of the other bits' scatter"),
        "second_harmonic_m": ([each.second_m for each in envelopes], "even harmonics, from the pull on the carrier"),
        "rectified_m": ([each.rectified_m for each in envelopes], "the mean that the loop makes of the tone"),
    }
    return xr.Dataset(
        {
            name: variable("receiver time_s", np.array(rows)[:, shown], "m", text)
            for name, (rows, text) in columns.items()
        },
        {
            "receiver": variable("receiver", np.array(list(sky.receivers), object), "1", "receiver"),
            "time_s": variable("time_s", passage.time_s[shown], "s", "time after the start"),
        },
    )


def forward_envelope(prns: Sequence[int], scenario: Scenario | Mapping[str, Any] | None = None) -> ForwardEnvelope:
    """Return a receiver's envelope in the form that `monitors.predicted` runs forward.

    Args:
        prns: The PRN of each row of the measurements.
        scenario: A `Scenario`, or a mapping of its keys, whose `tracking`, `signals` and `monitors` describe the
            receiver. By default they have their defaults.

    Raises:
        InputError: The scenario is wrong.

    >>> forward_envelope([3, 13], {"monitors": {"smoothing_s": 100}}).smoothing_s
    100.0
    """
    return Forward.of(parse_scenario(scenario or {}, {"studies": ["threshold"]}), prns)
