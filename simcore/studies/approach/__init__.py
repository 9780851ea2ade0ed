"""The `approach` study: availability at a runway, and self-interference as an error in the aircraft's position."""

from __future__ import annotations

from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.studies.approach.options import Options
from simcore.studies.approach.setting import prepare_setting
from simcore.studies.approach.study import FlightStudy, RunwayStudy

__all__ = ["NEEDS", "Options", "plan"]

NEEDS = ("constellation", "start", "duration_s", "site")


def plan(scenario: Scenario, options: Options, key: KeyPath) -> FlightStudy:
    """Return the study of one flight if the options describe one, and otherwise that of the runway through the span."""
    return (FlightStudy if options.flight else RunwayStudy)(prepare_setting(scenario, options, key))
