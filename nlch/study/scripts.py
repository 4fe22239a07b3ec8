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
from mfmc.ensemble.parallel.isolation import apart, wants_own_world

__path__: list[str] = []  # Makes this a package, whose modules `_Finder` supplies.


def new_module(path: Path) -> ModuleType:
    module = ModuleType(f"{__name__}.{fsencode(path).hex()}")
    _describe(module, path)
    return module


def _describe(module: ModuleType, path: Path) -> None:
    vars(module).update(
        {"__file__": str(path), "__package__": "", SHORT_NAME: f"nlch_user_{path.stem}"}
    )


def register(module: ModuleType) -> None:
    """Pickles and Numba's caches that release 0.1.0 led to know it by its short name."""
    sys.modules[module.__name__] = sys.modules[vars(module)[SHORT_NAME]] = module


def execute(module: ModuleType) -> None:
    register(module)
    # Compiled afresh: cached bytecode misses an edit made within the same second.
    code = compile(Path(str(module.__file__)).read_bytes(), str(module.__file__), "exec")
    with apart(alone=wants_own_world(code)):
        exec(code, vars(module))


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.rpartition(".")[0] == __name__ else None

    def exec_module(self, module: ModuleType) -> None:
        path = Path(fsdecode(bytes.fromhex(module.__name__.rpartition(".")[2])))
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        _describe(module, path)
        execute(module)


sys.meta_path.append(_Finder())
