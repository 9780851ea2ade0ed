"""A user's own monitor in a campaign: what it is given, and what it must give back."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitors.result import BoolArray, FloatArray
from simcore.errors import InputError
from simcore.signals.measure import Measurements
from simcore.station.simulated import SimulatedStation


@dataclass(frozen=True, eq=False)
class MonitorInput:
    """One satellite as the receivers measure it. Arrays are on (receiver, time), with NaN where there is no lock."""

    time_s: FloatArray
    dt_s: float
    pseudorange_m: FloatArray
    carrier_m: FloatArray
    code_sigma_m: FloatArray
    """Of one pseudorange without a fault: noise and multipath."""
    cn0_dbhz: FloatArray
    elevation_deg: FloatArray
    sample_s: FloatArray
    """The time of each independent measurement."""
    independent_m: FloatArray
    """Code less carrier at FDCC's spacing, on (receiver, sample), without the atmosphere."""


def monitor_input(station: SimulatedStation, measured: Sequence[Measurements], row: int) -> MonitorInput:
    observables, range_m, time_s = station.observables, station.truth("range_m"), station.sampled.time_s
    independent_m = np.array([each.independent_m[row] - each.carrier_m[row] for each in measured])
    return MonitorInput(
        time_s=time_s.copy(),
        dt_s=observables.dt_s,
        pseudorange_m=(range_m + observables.code_m)[:, row],
        carrier_m=(range_m + observables.carrier_m)[:, row],
        code_sigma_m=observables.code_sigma_m[:, row].copy(),
        cn0_dbhz=station.truth("cn0_dbhz")[:, row],
        elevation_deg=station.truth("elevation_deg")[:, row],
        sample_s=time_s[-1] - np.arange(independent_m.shape[1])[::-1] * station.sampler.design.integration_s,
        independent_m=independent_m,
    )


def custom_alert(name: str, function: Callable[[MonitorInput], Any], given: MonitorInput) -> BoolArray:
    try:
        returned = function(given)
    except Exception as error:
        line = error.__traceback__.tb_next if error.__traceback__ else None
        place = f" ({line.tb_frame.f_code.co_filename}:{line.tb_lineno})" if line else ""
        raise InputError(f"The custom monitor {name} raised {type(error).__name__}: {error}{place}") from error
    flags, shape = np.asarray(getattr(returned, "alert", returned)), given.pseudorange_m.shape
    if flags.dtype != bool or flags.shape not in (shape, shape[1:]):
        raise InputError(
            f"The custom monitor {name} must return booleans of shape {shape} or {shape[1:]}, "
            f"and returned {flags.dtype} of shape {flags.shape}."
        )
    return np.broadcast_to(flags, shape)


def fingerprint(function: Callable[..., Any]) -> str:
    """Changes when the function does, so that a stored run of another version is never taken for its result."""
    import cloudpickle

    digest = hashlib.sha256(cloudpickle.dumps(function))
    # A function that can be imported is pickled by its name alone.
    with contextlib.suppress(OSError, TypeError):
        module = inspect.getmodule(getattr(function, "func", function))
        if module and module.__name__ != "__main__":
            digest.update(inspect.getsource(module).encode())
    return f"{getattr(function, '__qualname__', type(function).__name__)} {digest.hexdigest()[:16]}"
