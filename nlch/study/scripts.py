"""Runs a user's Python file as a module, named `nlch.study.scripts.<its path in hexadecimal>`.

A worker of a process pool that unpickles one of the file's functions can import it by that name.

Do not move or rename this module. Users' pickles and Numba caches hold the name, and through
`functools.wraps` it enters the versions of their functions.
"""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from os import fsdecode, fsencode
from pathlib import Path
from types import ModuleType
from typing import Any

from mfmc.ensemble.identity.user_modules import SHORT_NAME
from mfmc.ensemble.parallel.isolation import isolation_for
from nlch import legacy

__path__: list[str] = []  # Makes this a package, whose modules `_Finder` supplies.


def run_file(path: Path) -> ModuleType:
    """Run the file as a new module, which takes the place of any earlier one of that file."""
    module = ModuleType(f"{__name__}.{fsencode(path).hex()}")
    _execute(module, path)
    return module


def register(module: ModuleType) -> None:
    """Enter a module from `run_file` in `sys.modules`, where pickle and Numba look for it."""
    sys.modules[module.__name__] = sys.modules[vars(module)[SHORT_NAME]] = module


def _execute(module: ModuleType, path: Path) -> None:
    """Register an empty module, and run the file in it."""
    short_name = legacy.module_name(path)
    vars(module).update({"__file__": str(path), "__package__": "", SHORT_NAME: short_name})
    register(module)
    # Cached bytecode is not used, as it misses an edit made within the same second.
    code = compile(path.read_bytes(), str(path), "exec")
    with isolation_for(code)():
        exec(code, vars(module))


class _Finder(MetaPathFinder, Loader):
    """Imports a user's file from the path that is encoded in the module's name."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.rpartition(".")[0] == __name__ else None

    def exec_module(self, module: ModuleType) -> None:
        path = Path(fsdecode(bytes.fromhex(module.__name__.rpartition(".")[2])))
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        _execute(module, path)


sys.meta_path.append(_Finder())
