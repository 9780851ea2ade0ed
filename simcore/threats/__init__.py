"""The envelope of the self-interference error, and events ranked by it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simcore.threats.library import error_envelope, forward_envelope

__all__ = ["error_envelope", "forward_envelope"]


def __getattr__(name: str) -> Any:
    """Import the envelope on first use, since every study imports this package."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from simcore.threats import library

    return getattr(library, name)
