"""The layout of a run's store, and what may be trusted in it.

zarr.json                       the root; `complete` is set by the run's last write
LABEL/                          a study's result
_simcore/run                    what this is a run of
_simcore/receipts/LABEL         the checksums of a finished study's objects
_simcore/blocks/LABEL/INDEX     one block's result
_simcore/claims/                who is writing, and how far they are
_simcore/staged/                input that `submit` has loaded for the cluster
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import PureWindowsPath
from typing import Any

from simcore.engine import environment
from simcore.engine.encoding import decode_record, digest, encode_node, encode_record, json_values, seal, unseal
from simcore.engine.folders import Folder
from simcore.engine.job import Job
from simcore.errors import InputError, RunError

FORMAT_VERSION = 1
PRIVATE = "_simcore"
STAGED = f"{PRIVATE}/staged"
_ROOT = "zarr.json"
_IDENTITY = f"{PRIVATE}/run"
_RECEIPTS = f"{PRIVATE}/receipts"
_BLOCKS = f"{PRIVATE}/blocks"
_FILE_MANAGER_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


@dataclass(frozen=True)
class Identity:
    """What a store is a run of. The fields are attributes of its root."""

    name: str
    seed: int
    scenario: dict[str, Any]
    inputs: dict[str, str]
    studies: list[str]
    versions: dict[str, str]
    fingerprint: str
    """A checksum of the scenario, the inputs and the code. Every block is sealed with it."""
    format_version: int = FORMAT_VERSION

    @classmethod
    def of(cls, job: Job) -> Identity:
        labels = list(job.studies)
        for label in labels:
            if not _is_label(label):
                raise InputError(f"{label!r} cannot be a study's label, since it cannot name a group of the result.")
        if len({label.casefold() for label in labels}) < len(labels):
            raise InputError("Two studies' labels differ only in case, which some file systems cannot tell apart.")
        versions = environment.versions()
        scenario, inputs = _spelled_out(json_values(job.scenario, finite=False)), dict(job.inputs)
        decisive = [job.seed, _by_content(scenario, inputs), sorted(inputs.values()), labels]
        decisive.append(environment.numerical(versions))
        return cls(job.name, job.seed, scenario, inputs, labels, versions, digest(json.dumps(decisive).encode()))

    def attrs(self) -> dict[str, Any]:
        return asdict(self)

    def change_from(self, old: Identity) -> str | None:
        """Describe how this differs from `old` in its scenario or inputs, or return None if it does not."""
        edited = [name for name, checksum in self.inputs.items() if old.inputs.get(name, checksum) != checksum]
        if edited:
            return f"other input ({', '.join(edited)} has changed)"
        change = _first_change(_by_content(old.scenario, old.inputs), _by_content(self.scenario, self.inputs), ())
        for key in ("seed", "studies", "name"):
            change = change or _first_change(getattr(old, key), getattr(self, key), (key,))
        if change:
            return f"another scenario ({change})"
        return None if sorted(old.inputs.values()) == sorted(self.inputs.values()) else "other input files"


def _is_label(label: Any) -> bool:
    return (
        isinstance(label, str)
        and 0 < len(label.encode(errors="replace")) <= 200
        and label.isprintable()
        and label.casefold() not in (PRIVATE, _ROOT)
        and not label.startswith((".", "__"))
        and not set(label) & set("/\\")
    )


def _by_content(value: Any, inputs: Mapping[str, str]) -> Any:
    """Replace each input file's path by its name and checksum, so that a project's folder may move."""
    if isinstance(value, dict):
        return {key: _by_content(item, inputs) for key, item in value.items()}
    if isinstance(value, list):
        return [_by_content(item, inputs) for item in value]
    if isinstance(value, str) and value in inputs:
        return f"{PureWindowsPath(value).name} {inputs[value]}"
    return value


def _spelled_out(value: Any) -> Any:
    """Replace NaN and infinity by text, so that they stay distinct from a null."""
    return json.loads(json.dumps(value), parse_constant=str)


def _first_change(old: Any, new: Any, path: tuple[str, ...]) -> str | None:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            change = _first_change(old.get(key), new.get(key), (*path, key))
            if change:
                return change
        # The order of receivers, for one, is the order of a dimension.
        return None if list(old) == list(new) else f"the keys of {'.'.join(path) or 'the scenario'} differ"
    if old == new:
        return None
    was, now = (json.dumps(value, ensure_ascii=False) for value in (old, new))
    return f"{'.'.join(path)} was {was} and is now {now}" if len(was + now) < 80 else f"{'.'.join(path)} has changed"


def _parse(data: bytes | None) -> dict[str, Any]:
    try:
        node = json.loads(data or b"")
    except (ValueError, RecursionError):
        return {}
    return node if isinstance(node, dict) and isinstance(node.get("attributes"), dict) else {}


def find_run(folder: Folder) -> Store | None:
    """Return the run in `folder`, or None if there is nothing yet. Anything else there is refused."""
    names = set(folder.names()) - _FILE_MANAGER_LITTER
    attrs = _parse(folder.read(_ROOT)).get("attributes", {}) if _ROOT in names else {}
    recorded = decode_record(folder.read(_IDENTITY), _IDENTITY) if PRIVATE in names else None
    for source in (attrs, recorded or {}):
        version = source.get("format_version")
        if "scenario" in source and isinstance(version, int) and version > FORMAT_VERSION:
            raise RunError(
                f"{folder.name} is in format {version}, and this gps-simcore knows formats up to {FORMAT_VERSION}. "
                "Upgrade gps-simcore to use it."
            )
    if recorded is not None:
        return Store(folder, Identity(**recorded))
    if _describes_a_run(attrs):
        return Store(folder, Identity(**{key: attrs[key] for key in Identity.__dataclass_fields__}))
    if PRIVATE not in names and names:
        raise InputError(f"{folder.name} is not a simcore run. It holds other files, which are left alone.")
    if names - {PRIVATE}:
        raise RunError(f"{folder.name} is damaged past repair: nothing says what it is a run of. Delete it.")
    return None


def _describes_a_run(attrs: dict[str, Any]) -> bool:
    kinds = {"name": str, "seed": int, "scenario": dict, "inputs": dict, "studies": list, "versions": dict}
    kinds |= {"fingerprint": str, "format_version": int}
    return all(isinstance(attrs.get(key), kind) for key, kind in kinds.items()) and all(
        map(_is_label, attrs["studies"])
    )


@dataclass(frozen=True)
class Store:
    """A folder, and the run that it holds or is to hold."""

    folder: Folder
    identity: Identity

    def begin(self) -> None:
        """Mark the run as unfinished. Whatever it already holds is kept."""
        self.folder.write(_IDENTITY, encode_record(self.identity.attrs(), _IDENTITY))
        self.folder.write(_ROOT, self._root(None))

    def finish(self) -> None:
        receipts = self.receipts()
        if None in receipts.values():
            raise RunError(f"{self.folder.name}: a finished study was deleted while the run went on.")
        self.folder.remove(STAGED)
        self.folder.write(_ROOT, self._root(receipts))

    def erase(self) -> None:
        """Delete this run's results and blocks. Files that the user has put beside them stay."""
        self.begin()
        for label in self.identity.studies:
            self.discard_result(label)
        for key in (_RECEIPTS, _BLOCKS):
            self.folder.remove(key)

    def is_complete(self) -> bool:
        """Tell whether the run has ended, whether or not it has been damaged since."""
        return _parse(self.folder.read(_ROOT)).get("attributes", {}).get("complete") is True

    def holds_work(self) -> bool:
        return bool(self.folder.names(_RECEIPTS) or self.folder.names(_BLOCKS)) or self.is_complete()

    def root_damage(self, receipts: Mapping[str, Any]) -> str | None:
        if decode_record(self.folder.read(_IDENTITY), _IDENTITY) is None:
            return f"{_IDENTITY} is missing or has changed"
        return None if self.folder.read(_ROOT) == self._root(receipts) else f"{_ROOT} is missing or has changed"

    def root_is_readable(self) -> bool:
        return bool(_parse(self.folder.read(_ROOT)))

    def _root(self, receipts: Mapping[str, Any] | None) -> bytes:
        attrs = self.identity.attrs() | {"complete": receipts is not None}
        root: dict[str, Any] = {"attributes": attrs, "zarr_format": 3, "node_type": "group"}
        if receipts is not None:
            # Consolidated, so that readers see the studies and never look into the private folder.
            consolidated = {"kind": "inline", "must_understand": False}
            nodes = {}
            for label, receipt in receipts.items():
                nodes[label] = receipt["group"] | {"consolidated_metadata": consolidated | {"metadata": {}}}
                nodes |= {f"{label}/{name}": node for name, node in receipt["arrays"].items()}
            root["consolidated_metadata"] = consolidated | {"metadata": nodes}
        return encode_node(root)

    def receipt(self, label: str) -> dict[str, Any] | None:
        """Return the checksums and metadata of a finished study's objects, or None if they are missing or damaged."""
        key = f"{_RECEIPTS}/{label}"
        return decode_record(self.folder.read(key), self._purpose(key))

    def receipts(self) -> dict[str, Any]:
        return {label: self.receipt(label) for label in self.identity.studies}

    def write_receipt(self, label: str, receipt: Mapping[str, Any]) -> None:
        key = f"{_RECEIPTS}/{label}"
        self.folder.write(key, encode_record(receipt, self._purpose(key)))

    def discard_result(self, label: str) -> None:
        for key in (f"{_RECEIPTS}/{label}", f"{label}/{_ROOT}", label):
            self.folder.remove(key)

    def result_damage(self, label: str, receipt: Mapping[str, Any] | None, *, read_all: bool = True) -> str | None:
        """Describe the first fault in a study's result, if any. Without `read_all`, only sizes are checked."""
        if receipt is None:
            return f"{_RECEIPTS}/{label} is missing or has changed"
        sizes = self.folder.sizes(label)
        for key, (size, checksum) in receipt["files"].items():
            if key not in sizes:
                return f"{label}/{key} is missing"
            if sizes[key] != size or (read_all and digest(self.folder.read(f"{label}/{key}") or b"") != checksum):
                return f"{label}/{key} has changed"
        return None

    def write_block(self, label: str, index: int, encoded: bytes) -> None:
        key = f"{_BLOCKS}/{label}/{index}"
        self.folder.write(key, seal(encoded, self._purpose(key)))

    def read_block(self, label: str, index: int) -> bytes | None:
        """Return the encoded block, or None if it is missing, damaged or another run's."""
        key = f"{_BLOCKS}/{label}/{index}"
        return unseal(self.folder.read(key), self._purpose(key))

    def sound_blocks(self, label: str) -> set[int]:
        """Return the indices of the usable blocks, and delete any that a killed writer left half written."""
        sound = set()
        for name in self.folder.names(f"{_BLOCKS}/{label}"):
            if name.endswith(".partial"):
                self.folder.remove(f"{_BLOCKS}/{label}/{name}")
            elif name.isdecimal() and self.read_block(label, int(name)) is not None:
                sound.add(int(name))
        return sound

    def _purpose(self, key: str) -> str:
        return f"{self.identity.fingerprint} {key}"
