"""Records where a process finds the project's packages. Python runs this as it starts, in a worker as in its parent."""

import os
import sys
from importlib.machinery import PathFinder


class Witness:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name not in ("simcore", "orbits", "monitors"):
            return None
        spec = PathFinder.find_spec(name)
        # Importing pathlib here would add to every timing.
        with open(os.environ["BENCH_IMPORTS"], "a", encoding="utf-8") as record:  # noqa: PTH123
            record.write(f"{os.getpid()} {spec and spec.origin}\n")
        return spec


sys.meta_path.insert(0, Witness)
