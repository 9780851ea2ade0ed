"""The kinds of study.

Each is a module with `Options`, a `Settings` class, and `plan(scenario, options, key) -> Study`. `key` is the path of
the study's keys, for a `SettingError`. `NEEDS` names the scenario's optional top-level keys that it cannot do without.
"""

KINDS = {
    "crossovers": "simcore.studies.crossovers",
    "event": "simcore.studies.event",
    "blind_spot": "simcore.studies.blind_spot",
    "threshold": "simcore.studies.threshold",
    "siting": "simcore.studies.siting",
    "world": "simcore.studies.world",
    "integrity": "simcore.studies.integrity",
    "screen": "simcore.studies.screen",
    "iq": "simcore.studies.iq",
}
