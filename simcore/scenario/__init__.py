"""YAML to a validated, frozen `Scenario`."""

from simcore.scenario.loading import load_scenario, parse_scenario
from simcore.scenario.model import Scenario

__all__ = ["Scenario", "load_scenario", "parse_scenario"]
