"""Signals: codes, navigation data, power, atmosphere, and the correlator-level measurement model."""

from typing import TYPE_CHECKING, Any

from simcore.signals.antenna import antenna_gain_db
from simcore.signals.codes import ca_code, cross_correlation
from simcore.signals.noise import code_sigma_m
from simcore.signals.shapes import peak_raw_error_m

if TYPE_CHECKING:
    from simcore.signals.library import simulate_pair

__all__ = ["antenna_gain_db", "ca_code", "code_sigma_m", "cross_correlation", "peak_raw_error_m", "simulate_pair"]


def __getattr__(name: str) -> Any:
    """Import `simulate_pair` on first use, because it needs the whole model and the other names need only NumPy."""
    if name != "simulate_pair":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from simcore.signals.library import simulate_pair

    return simulate_pair
