"""The `integrity` study: how often each monitor lets an error pass, over all that nobody can predict."""

from __future__ import annotations

from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.studies.integrity.options import Options
from simcore.studies.integrity.setting import prepare_setting
from simcore.studies.integrity.study import IntegrityStudy

NEEDS = ("constellation", "start", "duration_s", "site")


def plan(scenario: Scenario, options: Options, key: KeyPath) -> IntegrityStudy:
    return IntegrityStudy(prepare_setting(scenario, options, key))
