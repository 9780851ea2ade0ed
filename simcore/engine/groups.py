"""A study's result written as a Zarr group, one whole chunk at a time."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from simcore.engine.encoding import digest, encode_node
from simcore.engine.job import Slab
from simcore.engine.slabs import Column, Outline, join
from simcore.engine.store import Receipt

CHUNK_BYTES = 2**21

Write = Callable[[str, bytes], None]


def write_group(result: xr.Dataset | Iterable[Slab | xr.Dataset], write: Write) -> Receipt:
    """Write the group through `write(key, data)`, and return its receipt.

    Metadata is written last, so that no Zarr reader can open half a result and take the rest for fill values.
    """
    files: dict[str, tuple[int, str]] = {}

    def record(key: str, data: bytes) -> None:
        write(key, data)
        files[key] = len(data), digest(data)

    outline = Outline()
    arrays: dict[str, _ArrayWriter] = {}
    for column, values in outline.pieces(result):
        if column.name not in arrays:
            arrays[column.name] = _ArrayWriter(column, record)
        arrays[column.name].append(values)
    nodes = {name: array.close() for name, array in arrays.items()}
    attrs = dict(outline.attrs)
    # xarray's convention for coordinates that are not dimensions.
    auxiliary = [name for name, column in outline.columns.items() if column.is_coordinate and column.dims != (name,)]
    if auxiliary:
        attrs["coordinates"] = " ".join(auxiliary)
    group = {"attributes": attrs, "zarr_format": 3, "node_type": "group"}
    for name, node in nodes.items():
        record(f"{name}/zarr.json", encode_node(node))
    record("zarr.json", encode_node(group))
    return Receipt(files, group, nodes)


class _ArrayWriter:
    """Holds pieces until they fill a chunk, has Zarr encode that in memory, and hands it on."""

    def __init__(self, column: Column, write: Write) -> None:
        self._column = column
        self._write = write
        self._waiting: list[np.ndarray] = []
        self._waiting_bytes = 0
        self._written = 0
        self._encoded: dict[str, Any] = {}
        self._array: Any = None

    def append(self, values: np.ndarray) -> None:
        # A copy, since a study may reuse its buffer, and a view would keep a whole block alive.
        self._waiting.append(values if self._column.axis is None else values.copy())
        self._waiting_bytes += values.nbytes
        if self._column.axis is None or self._waiting_bytes >= CHUNK_BYTES:
            self._flush(last=self._column.axis is None)

    def close(self) -> dict[str, Any]:
        if self._waiting:
            self._flush(last=True)
        return json.loads(self._encoded["zarr.json"].to_bytes())

    def _flush(self, last: bool) -> None:
        values = join(self._column, self._waiting)
        self._waiting, self._waiting_bytes = [], 0
        if self._array is None:
            self._array = self._create(values)
        elif values.size and values.dtype != object and not np.can_cast(values.dtype, self._array.dtype):
            raise ValueError(f"{self._column.name} began as {self._array.dtype} and went on as {values.dtype}")
        if values.ndim == 0:
            self._array[()] = values[()]
            self._hand_on()
            return
        axis = self._column.axis or 0
        step, length = self._array.chunks[axis], values.shape[axis]
        ready = length if last else length - length % step
        before = (slice(None),) * axis
        if self._array.shape != tuple(self._column.shape):
            self._array.resize(tuple(self._column.shape))
        for start in range(0, ready if values.size else 0, step):
            stop = min(start + step, ready)
            rows = slice(self._written + start, self._written + stop)
            self._array[(*before, rows)] = values[(*before, slice(start, stop))]
            self._hand_on()
        self._written += ready
        if ready < length:
            self._waiting = [values[(*before, slice(ready, None))].copy()]
            self._waiting_bytes = self._waiting[0].nbytes

    def _create(self, values: np.ndarray) -> Any:
        column = self._column
        if values.dtype == object and not all(isinstance(value, str) for value in values.flat):
            raise TypeError(f"{column.name} holds Python objects that are not strings")
        return zarr.create_array(
            MemoryStore(self._encoded),
            shape=tuple(column.shape),
            dtype=str if values.dtype == object else values.dtype,
            chunks=_chunk_shape(values, column.axis),
            fill_value=np.nan if values.dtype.kind == "f" else None,
            # Checksummed, so that readers other than ours notice damage too.
            compressors=ZstdCodec(level=1, checksum=True),
            chunk_key_encoding={"name": "default", "separator": "/"},
            dimension_names=column.dims,
            attributes=column.attrs,
            zarr_format=3,
            config={"write_empty_chunks": True},
        )

    def _hand_on(self) -> None:
        for key in [key for key in self._encoded if key != "zarr.json"]:
            self._write(f"{self._column.name}/{key}", self._encoded.pop(key).to_bytes())


def _chunk_shape(values: np.ndarray, axis: int | None) -> tuple[int, ...]:
    """Halve the dimension that grows, or else the longest, until a chunk is small enough."""
    chunks = [max(size, 1) for size in values.shape]
    while math.prod(chunks) * values.itemsize > CHUNK_BYTES:
        at = axis if axis is not None and chunks[axis] > 1 else chunks.index(max(chunks))
        chunks[at] = -(-chunks[at] // 2)
    return tuple(chunks)
