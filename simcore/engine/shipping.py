"""Studies and blocks as bytes that a worker can unpickle with none of the user's files."""

from __future__ import annotations

import io
import pickle
import site
import sys
import sysconfig
import threading
import types
from pathlib import Path
from typing import Any

import cloudpickle

from simcore.engine.environment import PACKAGES

# cloudpickle's list of modules to send by value is global.
_REGISTRY_LOCK = threading.Lock()


def pack(value: Any) -> bytes:
    """Pickle `value`, together with the code of any function or class from the user's own modules."""
    with _REGISTRY_LOCK:
        file = io.BytesIO()
        pickler = _Pickler(file)
        try:
            pickler.dump(value)
            return file.getvalue()
        except Exception:
            if not pickler.registered:
                raise
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
        # The module holds something that cannot travel, such as a lock. Workers that can import it still do well.
        return cloudpickle.dumps(value)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[types.ModuleType] = []
        self._seen = set(cloudpickle.list_registry_pickle_by_value())

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, types.FunctionType | type | types.ModuleType):
            name = obj.__name__ if isinstance(obj, types.ModuleType) else obj.__module__
            if name not in self._seen:
                self._seen.add(name)
                if is_the_users(name):
                    cloudpickle.register_pickle_by_value(sys.modules[name])
                    self.registered.append(sys.modules[name])
        return super().reducer_override(obj)


def unpack(data: bytes) -> Any:
    """Unpickle as another process would, even in the one that packed: the user's own classes come back as copies."""
    return _Unpickler(io.BytesIO(data)).load()


class _Unpickler(pickle.Unpickler):
    """cloudpickle would find the original of a class, and give it methods that never see their module change again."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if not (module.startswith("cloudpickle") and name in ("_make_skeleton_class", "_make_skeleton_enum")):
            return found

        def make_copy(*arguments: Any) -> type:
            *definition, known_as, extra = arguments
            return found(*definition, f"copy of {known_as}", extra)

        return make_copy


def is_the_users(module_name: str) -> bool:
    """Tell whether a module is plain source that is neither installed nor part of gps-simcore."""
    file = getattr(sys.modules.get(module_name), "__file__", None)
    if not file or not file.endswith(".py") or module_name == "__main__" or module_name.split(".")[0] in PACKAGES:
        return False
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    path = Path(file)
    return "site-packages" not in path.parts and not any(path.is_relative_to(folder) for folder in installed)
