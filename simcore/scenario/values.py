"""The kinds of value in a scenario, read as people type them."""

from __future__ import annotations

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field


class Settings(BaseModel):
    """A frozen group of scenario keys. The docstring under a field is its entry in the reference and the schema."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


Number = float
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Whole = int
Count = Annotated[Whole, Field(ge=1)]
Switch = bool
Name = str
Prn = Annotated[int, Field(ge=1, le=210)]
Pair = tuple[Prn, Prn]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=360)]
InputPath = str
"""A file to read. It is found from the scenario's folder, and its checksum is stored with the run."""
InputPaths = tuple[InputPath, ...]
"""One file, or a list of them."""
OrbitSource = tuple[str, ...]
"""As `InputPaths`, or the name of a built-in constellation."""
OutputPath = str
"""A file to write, found from the scenario's folder."""
Positives = tuple[Positive, ...]
"""One number, or a list of them."""
Numbers = tuple[Number, ...]
"""One number, or a list of them."""
