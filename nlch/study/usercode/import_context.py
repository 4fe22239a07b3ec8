"""Lets a user's file import the modules beside it, as a script would.

Two folders may each hold a `settings.py`, but `sys.modules` has room for one. While a function
runs, the modules of its own folder are therefore swapped in, and afterwards swapped out again.
"""

import functools
import os
import pkgutil
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from mfmc.ensemble.identity import user_modules

type _Modules = dict[str, ModuleType]
"""A top-level module and its submodules, by their dotted names."""

_context_folders: list[str] = []


class ImportContext:
    """A re-entrant context manager, within which imports find the modules of one folder.

    Attributes:
        folder: The folder's resolved path.
        shadowed: The folder's files, by module name, that cannot be imported because an installed
            module has the same name.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = str(folder)
        self.shadowed: dict[str, str] = {}
        self._names: list[str] = []  # The top-level modules that the folder provides.
        self._known_local: _Modules = {}  # Loaded modules already found to be from the folder.
        # By top-level name: the folder's modules while they are swapped out, and for each open
        # `with` block the modules of other folders that it has swapped out.
        self._swapped_out: dict[str, _Modules] = {}
        self._displaced_stack: list[dict[str, _Modules]] = []
        _context_folders.append(self.folder)

    def scan(self) -> None:
        """List the modules that the folder holds now, and put it at the end of `sys.path`."""
        if self.folder not in sys.path:
            sys.path.append(self.folder)
        PathFinder.invalidate_caches()
        self._names, self.shadowed = [], {}
        libraries = [
            p for p in sys.path if p and not user_modules.is_user_file(os.path.join(p, ""))
        ]
        for found in pkgutil.iter_modules([self.folder]):
            name, spec = found.name, PathFinder.find_spec(found.name, [self.folder])
            if name == "__main__" or not spec or not user_modules.is_user_file(spec.origin):
                continue
            installed = PathFinder.find_spec(name, libraries)
            if name in (*sys.stdlib_module_names, *user_modules.OUR_PACKAGES) or (
                installed and installed.origin
            ):
                self.shadowed[name] = str(spec.origin)
            else:
                self._names.append(name)

    def add_namespace_packages(self, names: set[str]) -> None:
        """Also provide those names that are subfolders with Python files but no `__init__.py`."""
        for name in names - {*self._names, *self.shadowed}:
            other = user_modules.find_spec(name)
            if any(Path(self.folder, name).glob("*.py")) and not (other and other.origin):
                self._names.append(name)

    def __enter__(self) -> None:
        displaced = {}
        for name in self._names:
            module = sys.modules.get(name)
            if module is not None and module is not self._known_local.get(name):
                if self._is_local(module):
                    self._known_local[name] = module
                else:
                    displaced[name] = _pop_modules(name)
            if name in self._swapped_out and name not in sys.modules:
                sys.modules.update(self._swapped_out.pop(name))
        self._displaced_stack.append(displaced)
        # The folder goes before those of other studies. If it holds a file such as `random.py`, it
        # must stay behind the libraries, which would otherwise import that file.
        others = (i for i, entry in enumerate(sys.path) if entry in _context_folders)
        sys.path.insert(next(others, len(sys.path)) if self.shadowed else 0, self.folder)

    def __exit__(self, *_: object) -> None:
        if self.folder in sys.path:
            sys.path.remove(self.folder)
        for name, modules in self._displaced_stack.pop().items():
            self._swapped_out[name] = _pop_modules(name)
            sys.modules.update(modules)

    def _is_local(self, module: ModuleType) -> bool:
        """Whether a top-level module or package was loaded from this folder."""
        places = vars(module).get("__path__") or [vars(module).get("__file__") or ""]
        return os.path.realpath(os.path.dirname(next(iter(places)))) == self.folder


def _pop_modules(name: str) -> _Modules:
    """Remove a module and its submodules from `sys.modules`, and return them."""
    if name not in sys.modules:
        return {}
    is_package = "__path__" in vars(sys.modules[name])
    inner = [key for key in list(sys.modules) if key.startswith(f"{name}.")] if is_package else []
    return {key: sys.modules.pop(key) for key in [name, *inner]}


@functools.cache
def import_context_of(folder: Path) -> ImportContext:
    """The one `ImportContext` of a folder, whose path must be resolved."""
    return ImportContext(folder)
