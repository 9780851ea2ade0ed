"""Writes `pinned.json`, the values that a small run of every kind of study is held to.

Run `python -m tests.stored.pin` only after a deliberate change of results, and read the difference before committing.
"""

import hashlib
import json
from pathlib import Path

import numpy as np

import simcore

STORED = Path(__file__).parent
PINNED = STORED / "pinned.json"
SCENARIOS = ("every_kind", "pinned")


def fingerprint(values):
    """Return a hash of text, or else a few sums that change with any one number and with the numbers' order."""
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        return hashlib.sha256(json.dumps(values.tolist()).encode()).hexdigest()[:12]
    flat = values.astype(float).ravel()
    known, weights = np.isfinite(flat), 1.5 + np.cos(np.arange(flat.size)) / 2
    sums = [weights @ known, *(weights[known] @ part[known] for part in (np.maximum(flat, 0), np.maximum(-flat, 0)))]
    # Probabilities span many orders of ten, and the small ones must count too.
    sums.append(np.abs(np.log10(np.abs(flat[known & (flat != 0)]))).sum() if values.dtype.kind == "f" else 0.0)
    return [float(f"{each:.7g}") for each in sums]


def fingerprints(run):
    """Return the fingerprint of every variable of a run, by STUDY/VARIABLE."""
    return {
        f"{label}/{name}": fingerprint(variable.values)
        for label, node in run.children.items()
        for name, variable in node.to_dataset().variables.items()
    }


if __name__ == "__main__":
    runs = {name: fingerprints(simcore.compute(STORED / f"{name}.yaml")) for name in SCENARIOS}
    lines = [f'"{name}/{key}": {json.dumps(value)}' for name in runs for key, value in runs[name].items()]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
