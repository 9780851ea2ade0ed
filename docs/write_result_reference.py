"""Writes results.md from a run of every kind of study. Run it with `make docs`."""

from pathlib import Path

from simcore.jobs import run_in_process

PAGE = Path(__file__).with_name("results.md")
SCENARIO = Path(__file__).parent.parent / "tests" / "stored" / "every_kind.yaml"
HEAD = """<!-- Written by `make docs` from the variables' own descriptions: edit those, not this page. -->
# Result reference

A run is one Zarr v3 store, with one group for each study, named by its label. `simcore.open_run(path)` checks that it
is whole and gives an `xarray.DataTree`; plain `xarray.open_zarr(path, group=label)` reads a group too.
[clusters.md](clusters.md) describes the store, its root attributes, and the folder of a label that Windows refuses.
[upgrading.md](upgrading.md) lists the results that have been corrected.

Every variable has `units` and `long_name`; a unit of 1 is a number, a flag or a text. `time_s` counts GPS seconds from
`start`, and NaN is a value that does not exist. A dimension is there even when its length is one. A monitor's
variables are there when it was run, and those of `optimize` when it was asked for. A variable marked ± has two more
beside it, ending in `_low` and `_high`: the ends of its 95% interval.

Each group's attributes hold its `kind`, the variables that `simcore export` writes (`export`), and a `summary` of
`findings`, `tables`, `warnings`, `assumptions` and follow-up `scenarios`. Its `answer` holds the question, the verdict
and the other parts of the short form, whose sentences also lead `findings`. Its `settings` are those that the result
can depend on, each with its `key`, `value`, `basis` and `meaning`.
"""


def section(kind, result, beyond=()):
    names = [name for name in [*result.coords, *result.data_vars] if name not in beyond]
    ends = {name + end for name in names for end in ("_low", "_high") if {f"{name}_low", f"{name}_high"} <= set(names)}
    lines = [f"\n## {kind}\n", *(["Those of `event`, and:\n"] if beyond else [])]
    lines += ["| Variable | Dimensions | Units | Meaning |", "|---|---|---|---|"]
    for name in names:
        if name not in ends:
            variable, mark = result[name], " ±" * (f"{name}_low" in ends)
            units, meaning = (variable.attrs[key].replace("|", "\\|") for key in ("units", "long_name"))
            lines.append(f"| `{name}`{mark} | {', '.join(variable.dims)} | {units} | {meaning} |")
    return "\n".join(lines) + "\n"


def reference(results):
    beyond = {"iq": results["event"].variables}
    return HEAD + "".join(section(kind, result, beyond.get(kind, ())) for kind, result in results.items())


if __name__ == "__main__":
    PAGE.write_text(reference(run_in_process(SCENARIO)), encoding="utf-8")
