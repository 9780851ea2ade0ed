"""The batch receiver, from a file to observations."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, get_args

from simcore.errors import InputError
from simcore.recordings.iq.formats import SampleFormat
from simcore.recordings.iq.misreading import check_every_type, check_packing, likelier_type
from simcore.recordings.iq.opening import open_recording
from simcore.recordings.iq.recording import Recording
from simcore.recordings.iq.stream import BIT_PERIODS, SEARCHED_PRNS
from simcore.recordings.observations import Observations
from simcore.scenario.signals import Discriminator

if TYPE_CHECKING:
    from simcore.recordings.iq.acquisition import Acquired

SHORTEST_S = 0.1


def acquire_file(path: str | os.PathLike[str], format: SampleFormat | None = None) -> list[Acquired]:
    """Search the first 30 ms of a recording for GPS PRNs 1 to 32.

    Args:
        path: A file of raw samples, a WAV file, either file of a SigMF pair, or a SigMF archive.
        format: How the samples were taken. SigMF and WAV need none.

    Returns:
        For each satellite found, its `prn`, its `doppler_hz`, a rough `cn0_dbhz`, and `code_start`, the fractional
        sample at which one of its code periods begins.

    Raises:
        InputError: The file cannot be read as samples.

    >>> import numpy as np
    >>> from simcore.recordings.iq import SampleFormat
    >>> from simcore.signals.codes import ca_code
    >>> time_s = np.arange(25_000) / 2.5e6
    >>> signal = ca_code(7)[(time_s * 1.023e6).astype(int) % 1023]
    >>> noise = np.random.default_rng(0).normal(0, 5, 2 * len(time_s)).view(complex)
    >>> (signal + noise).astype("complex64").tofile("sky.bin")
    >>> stated = SampleFormat(datatype="cf32", sample_rate_hz=2.5e6, max_doppler_hz=1000)
    >>> [found.prn for found in acquire_file("sky.bin", stated)]
    [7]
    """
    from simcore.recordings.iq.acquisition import acquire

    format = format or SampleFormat()
    recording = open_recording(path, format)
    check_packing(recording, format.max_doppler_hz)
    long_enough = (each.numbers for each in recording.stretches if len(each.numbers) >= 2 * recording.band.period)
    numbers = next(long_enough, range(recording.count))
    return acquire(recording, recording.band, numbers, SEARCHED_PRNS, format.max_doppler_hz)


def track_file(
    path: str | os.PathLike[str],
    format: SampleFormat | None = None,
    spacings_chips: Sequence[float] = (0.1,),
    integration_s: float = 0.02,
    *,
    discriminator: str | Sequence[str] = "early_late",
) -> list[Observations]:
    """Track every GPS satellite in a recording, with code measurements that are independent from one to the next.

    Args:
        path: A file of raw samples, a WAV file, either file of a SigMF pair, or a SigMF archive.
        format: How the samples were taken. SigMF and WAV need none.
        spacings_chips: The early-to-late correlator spacings, each from 0.01 to 1 chip.
        integration_s: The time for one measurement. It must be a whole number of milliseconds that divides 20 ms.
        discriminator: "early_late" or "double_delta": one for all the spacings, or one for each.

    Returns:
        One `Observations` for each spacing, in their order. Pseudoranges lack a whole number of milliseconds.

    Raises:
        InputError: The file cannot be read, is not of the stated type, is shorter than 0.1 s, or holds no satellite
            that can be tracked.

    >>> import numpy as np
    >>> from simcore.recordings.iq import SampleFormat
    >>> from simcore.signals.codes import ca_code
    >>> time_s = np.arange(500_000) / 2.5e6
    >>> signal = ca_code(7)[(time_s * 1.023e6).astype(int) % 1023]
    >>> noise = np.random.default_rng(0).normal(0, 5, 2 * len(time_s)).view(complex)
    >>> (signal + noise).astype("complex64").tofile("sky.bin")
    >>> stated = SampleFormat(datatype="cf32", sample_rate_hz=2.5e6, max_doppler_hz=1000)
    >>> (tracked,) = track_file("sky.bin", stated, spacings_chips=[0.5])
    >>> tracked.prns, round(tracked.interval_s, 3)
    ((7,), 0.02)
    """
    from simcore.recordings.iq.breaks import describe_breaks
    from simcore.recordings.iq.channel import Correlators
    from simcore.recordings.iq.observables import form_observations
    from simcore.recordings.iq.tracking import track_recording

    format = format or SampleFormat()
    wanted = _pair_up(discriminator, spacings_chips)
    # The first measurement steers the search for the others' zeros: the widest, unless there is a double delta. That
    # has too short a range to steer, and interference could draw a wider spacing out of it.
    narrow = [spacing for name, spacing in wanted if name == "double_delta"]
    steering = ("early_late", min(narrow) if narrow else max(spacing for _, spacing in wanted))
    names, spacings = zip(*dict.fromkeys([steering, *wanted]), strict=True)
    config = Correlators(spacings, integration_s, discriminators=names)
    if not any(abs(integration_s * 1000 - ms) < 1e-9 for ms in range(1, 21) if BIT_PERIODS % ms == 0):
        raise InputError("An integration must divide a data bit: 0.001, 0.002, 0.004, 0.005, 0.01 or 0.02 s.")
    recording = open_recording(path, format)
    if recording.duration_s < SHORTEST_S:
        seen = ", ".join(str(found.prn) for found in acquire_file(path, format))
        if not seen:
            check_every_type(recording, format.max_doppler_hz)
        raise InputError(
            f"{path}: holds {recording.duration_s * 1000:.0f} ms of samples, and tracking needs {SHORTEST_S * 1000:g}. "
            + (f"A search finds PRN {seen} in it." if seen else "A search finds no satellite: check `datatype` too.")
        )
    check_packing(recording, format.max_doppler_hz)
    arcs, breaks = track_recording(recording, config, SEARCHED_PRNS, format.max_doppler_hz)
    if breaks:
        recording = replace(recording, warnings=(*recording.warnings, describe_breaks(breaks, recording.band)))
    if not (measured := form_observations(recording, arcs, config)):
        longest = max(len(each.numbers) for each in recording.stretches)
        if breaks or longest < SHORTEST_S * recording.band.sample_rate_hz:
            raise InputError(f"{path}: no unbroken part of it is long enough to track. {' '.join(recording.warnings)}")
        check_every_type(recording, format.max_doppler_hz)
        raise InputError(f"{path}: {_explain_silence(recording, format.max_doppler_hz)}")
    return [measured[config.measurements.index(each)] for each in wanted]


def _explain_silence(recording: Recording, max_doppler_hz: float) -> str:
    """Say how the file was read, and what to check, when no satellite could be tracked in it."""
    band, likelier = recording.band, likelier_type(recording)
    return (
        f"no GPS satellite could be tracked, reading it as {recording.datatype} at {band.sample_rate_hz / 1e6:g} MHz "
        f"with L1 within {max_doppler_hz / 1e3:g} kHz of {band.if_hz / 1e6:g} MHz. Check `datatype`, `sample_rate_hz`, "
        f"`if_hz`, `q_sign` and `max_doppler_hz`.{f' Its bytes look like {likelier.describe()}.' if likelier else ''}"
    )


def _pair_up(discriminator: str | Sequence[str], spacings_chips: Sequence[float]) -> list[tuple[str, float]]:
    """Return the discriminator and the spacing of each measurement that is asked for, once they are checked."""
    spacings = [float(spacing) for spacing in spacings_chips]
    if not spacings or not all(0.01 <= spacing <= 1 for spacing in spacings):
        raise InputError("Give one or more correlator spacings, each from 0.01 to 1 chip.")
    names = [discriminator] * len(spacings) if isinstance(discriminator, str) else list(discriminator)
    if len(names) != len(spacings) or not all(name in get_args(Discriminator) for name in names):
        raise InputError('`discriminator` must be "early_late" or "double_delta", or a list with one for each spacing.')
    return list(zip(names, spacings, strict=True))
