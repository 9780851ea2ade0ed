"""What the receiver must be run on to measure a stretch of time: from how early, and how many times."""

from __future__ import annotations

from dataclasses import replace

from simcore.signals.noise import ReceiverConfig
from simcore.signals.scene import Scene


def lead_s(design: ReceiverConfig) -> float:
    """How long the loops take to forget their start, to 0.1 mm. Each block tracks this much before it keeps any."""
    return 1.5 + (11 * design.integration_s / design.loop_gain if design.loop_gain else 0.0)


def quiet(scene: Scene) -> Scene:
    """With self-interference as the only error."""
    off = {"noise": False, "multipath": False, "receiver_fault": None}
    return replace(scene, signals=scene.signals.model_copy(update=off))
