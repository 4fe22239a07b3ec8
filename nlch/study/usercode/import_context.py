"""The folder of a user's file, from which it imports as a script would.

Two folders may each hold a `settings.py`. While a function runs, such names mean those beside it.
"""

import functools
import os
import pkgutil
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from mfmc.ensemble.identity import user_modules

_folders: list[str] = []


class Home:
    """A context manager, within which the folder's modules are the ones that imports find."""

    def __init__(self, folder: Path) -> None:
        self.folder = str(folder)
        self.shadowed: dict[str, str] = {}  # Its files that an installed module goes before.
        self._names: list[str] = []
        self._own: dict[str, ModuleType] = {}  # Those seen last, which others may have displaced.
        self._parked: dict[str, dict[str, ModuleType]] = {}
        self._entries: list[dict[str, dict[str, ModuleType]]] = []
        _folders.append(self.folder)

    def survey(self) -> None:
        """Look at what the folder holds now."""
        if self.folder not in sys.path:
            sys.path.append(self.folder)
        PathFinder.invalidate_caches()
        self._names, self.shadowed = [], {}
        libraries = [p for p in sys.path if p and not user_modules.is_own(os.path.join(p, ""))]
        for found in pkgutil.iter_modules([self.folder]):
            name, spec = found.name, PathFinder.find_spec(found.name, [self.folder])
            if name == "__main__" or not spec or not user_modules.is_own(spec.origin):
                continue
            installed = PathFinder.find_spec(name, libraries)
            if name in (*sys.stdlib_module_names, *user_modules.OURS) or (
                installed and installed.origin
            ):
                self.shadowed[name] = str(spec.origin)
            else:
                self._names.append(name)

    def include(self, names: set[str]) -> None:
        """Also claim these names, where they are plain folders of modules."""
        for name in names - {*self._names, *self.shadowed}:
            other = user_modules.locate(name)
            if any(Path(self.folder, name).glob("*.py")) and not (other and other.origin):
                self._names.append(name)

    def __enter__(self) -> None:
        displaced = {}
        for name in self._names:
            module = sys.modules.get(name)
            if module is not None and module is not self._own.get(name):
                if self._holds(module):
                    self._own[name] = module
                else:
                    displaced[name] = _take(name)
            if name in self._parked and name not in sys.modules:
                sys.modules.update(self._parked.pop(name))
        self._entries.append(displaced)
        # A stray `random.py` must not reach the libraries, but other studies' folders come later.
        others = (i for i, entry in enumerate(sys.path) if entry in _folders)
        sys.path.insert(next(others, len(sys.path)) if self.shadowed else 0, self.folder)

    def __exit__(self, *_: object) -> None:
        if self.folder in sys.path:
            sys.path.remove(self.folder)
        for name, modules in self._entries.pop().items():
            self._parked[name] = _take(name)
            sys.modules.update(modules)

    def _holds(self, module: ModuleType) -> bool:
        places = vars(module).get("__path__") or [vars(module).get("__file__") or ""]
        return os.path.realpath(os.path.dirname(next(iter(places)))) == self.folder


def _take(name: str) -> dict[str, ModuleType]:
    """Remove a module from `sys.modules`, with those within it."""
    if name not in sys.modules:
        return {}
    package = "__path__" in vars(sys.modules[name])
    inner = [key for key in list(sys.modules) if key.startswith(f"{name}.")] if package else []
    return {key: sys.modules.pop(key) for key in [name, *inner]}


@functools.cache
def home_of(folder: Path) -> Home:
    return Home(folder)
