"""A whole scenario."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import (
    Field,
    PrivateAttr,
    SerializationInfo,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_serializer,
    field_validator,
)

from simcore.errors import SettingError
from simcore.scenario.faults import FaultsError, explain
from simcore.scenario.kinds import StudySettings, kind_of, study_module, study_settings
from simcore.scenario.monitors import MonitorSettings, Requirement
from simcore.scenario.origin import Origin
from simcore.scenario.place import ConstellationSettings, ReceiverSettings, SiteSettings, Start
from simcore.scenario.schema import group_schema, keys_within
from simcore.scenario.signals import SignalSettings, TrackingSettings
from simcore.scenario.values import Label, Name, Number, OrBare, Settings, Whole
from simcore.text import suggest

_LABEL = TypeAdapter(Label)
_MOST_STUDIES = 200


class Scenario(Settings):
    """What to simulate and what to ask of it.

    It is frozen. `load_scenario` makes one from a file, and `simcore schema` lists the keys within each group.

    Attributes:
        name: The name of the run.
        description: What the run is for, in the user's words.
        seed: The seed of every random number.
        constellation: The source of the orbits, and which satellites are tracked.
        start: The GPS week and seconds at which `time_s` is zero.
        duration_s: The length of the span.
        warmup_s: The time simulated before `start`, so that filters have settled.
        site: The ground station's position and elevation mask.
        receivers: The position of each reference receiver, by its name.
        signals: The power, navigation data, atmosphere and faults of the signals.
        tracking: The receivers' correlators and loops.
        monitors: The settings of the smoothing filter and of each monitor.
        requirement: The error bound, time to alert and probabilities that the monitors must achieve.
        measured: The keys whose values come from measurements.
        studies: The kind and options of each study, by the label that names its result.

    >>> Scenario(studies=["threshold"], site={"lat_deg": "39.21 N", "lon_deg": "82.23 W"}).site.lon_deg
    -82.23
    """

    name: Name = "scenario"
    """Names the run; by default the file's name."""
    description: Annotated[str, Field(max_length=2000)] = ""
    """What the run is for. It heads the summary and the report, and changes no result."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Seeds every random number."""
    constellation: ConstellationSettings | None = None
    """The satellites."""
    start: Start | None = None
    """The zero of `time_s`: GPS week and seconds, or a UTC time such as 2024-01-01T12:00:00Z."""
    duration_s: Annotated[Number, Field(gt=0, le=366 * 86_400)] | None = None
    """Length of the span."""
    warmup_s: Annotated[Number, Field(ge=0, le=86_400)] = 300.0
    """Simulated before `start`, so that filters have settled."""
    site: SiteSettings | None = None
    """The ground station."""
    receivers: dict[Name, OrBare[ReceiverSettings]] = Field(
        default={"site": ReceiverSettings()}, min_length=1, max_length=64
    )
    """The reference receivers, by name; by default one, at the site."""
    signals: SignalSettings = SignalSettings()
    """What the receivers are sent."""
    tracking: TrackingSettings = TrackingSettings()
    """How they measure it."""
    monitors: MonitorSettings = MonitorSettings()
    """How the measurements are monitored."""
    requirement: Requirement = Requirement()
    """What the monitors must achieve."""
    measured: tuple[Name, ...] = ()
    """The keys or groups whose values you have measured, such as `signals.antenna`. The report marks them so, and no
    result changes."""
    studies: dict[str, Any]
    """The studies, by the label that names each result. `kind` defaults to the label."""

    _origin: Origin = PrivateAttr(default_factory=Origin)

    @classmethod
    def _may_be_bare(cls, key: str) -> bool:
        # `tracking: null` is as likely to mean no loop as to mean the defaults.
        return key != "tracking" and super()._may_be_bare(key)

    @field_validator("tracking", mode="before")
    @classmethod
    def _not_null(cls, given: Any) -> Any:
        if given is None:
            raise ValueError("is empty: for no loop write {loop_bandwidth_hz: null}, and for the defaults leave it out")
        return given

    @field_validator("measured")
    @classmethod
    def _known_keys(cls, keys: tuple[str, ...]) -> tuple[str, ...]:
        known = (
            [".".join(key) for key, _, _ in keys_within(group_schema(Scenario)) if "NAME" not in key] if keys else []
        )
        for key in keys:
            if key not in known and not key.startswith("studies."):
                raise ValueError(f"{key} is no key of a scenario. {suggest(key, known, quote='`')}".strip())
        return keys

    @field_validator("studies", mode="before")
    @classmethod
    def _studies(cls, given: Any, info: ValidationInfo) -> dict[str, StudySettings]:
        """Validate the studies, and check keys against each other. This comes last, so it sees every valid key."""
        given = [given] if isinstance(given, str) else given
        if isinstance(given, list | tuple) and all(isinstance(kind, str) for kind in given):
            given = dict.fromkeys(given)
        if not isinstance(given, Mapping) or not 1 <= len(given) <= _MOST_STUDIES:
            raise ValueError(f"must hold from 1 to {_MOST_STUDIES} studies by label, such as `crossovers: {{}}`")
        studies, kinds, faults = {}, dict[str, str](), []
        for typed, options in given.items():
            key = ("studies", typed)
            try:
                label = _label(typed, kinds)
                kinds[label] = kind = kind_of(label, options)
                studies[label] = study_settings(kind, options)
            except SettingError as error:
                faults.append(SettingError((*key, *error.key), error.cause))
            except ValidationError as error:
                faults += explain(error, study_module(kind).Options, options, key, cls)
        faults += [*_unmet_needs(kinds, info.data), *_conflicts(info.data)]
        if faults:
            raise FaultsError(faults)
        return studies

    @field_serializer("studies")
    def _dump_studies(self, studies: dict[str, Any], info: SerializationInfo) -> dict[str, Any]:
        """Write each study as a file would have it. A brief dump leaves out a `kind` that equals the label."""
        dumped = {}
        for label, given in studies.items():
            study = study_settings(kind_of(label, given), given)
            brief = info.exclude_defaults or info.exclude_unset
            dumped[label] = {} if brief and study.kind == label else {"kind": study.kind}
            left_out = {name: getattr(info, name) for name in ("exclude_defaults", "exclude_unset", "exclude_none")}
            dumped[label] |= study.options.model_dump(mode=info.mode, **left_out)
        return dumped


def _label(typed: Any, earlier: Mapping[str, str]) -> str:
    """Return a study's label, once it is known to be fit for a folder and unlike the `earlier` ones."""
    try:
        label = _LABEL.validate_python(typed)
    except ValidationError as error:
        raise SettingError((), str(error.errors()[0]["ctx"]["error"])) from None
    for other in earlier:
        if other.casefold() == label.casefold():
            raise SettingError((), f"differs from the label {other} only in case or spaces, as folders may not")
    return label


def _unmet_needs(kinds: Mapping[str, str], valid: Mapping[str, Any]) -> Iterator[SettingError]:
    """Yield a fault for each study that needs a top-level key which the scenario leaves out."""
    for label, kind in kinds.items():
        needs = getattr(study_module(kind), "NEEDS", ())
        if absent := [f"`{key}`" for key in needs if key in valid and valid[key] is None]:
            listed = " and ".join(filter(None, [", ".join(absent[:-1]), absent[-1]]))
            yield SettingError(("studies", label), f"this study needs {listed} at the top of the scenario")


def _conflicts(valid: Mapping[str, Any]) -> Iterator[SettingError]:
    """Yield the faults that lie between keys, each of which is valid alone."""
    if {"signals", "receivers"} <= valid.keys():
        fault = valid["signals"].receiver_fault
        if fault and fault.receiver is not None and fault.receiver not in valid["receivers"]:
            cause = f"{fault.receiver} is not among the receivers: {', '.join(valid['receivers'])}"
            yield SettingError(("signals", "receiver_fault", "receiver"), cause)
    if "signals" in valid:
        for index, flex in enumerate(valid["signals"].flex_power):
            if flex.from_s is not None and flex.to_s is not None and flex.to_s <= flex.from_s:
                cause = f"must be after `from_s`, which is {flex.from_s:g}, not {flex.to_s:g}"
                yield SettingError(("signals", "flex_power", index, "to_s"), cause)
