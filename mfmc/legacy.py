"""All that `mfmc` needs only in order to reuse the samples that earlier releases stored.

Release 0.2.0 hashed each of our classes and functions by the module that then defined it.
`spelling_0_2` gives that spelling, so that moving our code does not change a user's versions.

Release 0.1.0 hashed less of a function, and its stores do not record which version owns which
samples. A model may adopt such unclaimed samples if they lie under the version that 0.1.0 would
have given it, and if repeating some of them gives the stored values.

This module imports nothing from `mfmc`, as both the hasher and the store's catalogue import it.
"""

import contextlib
import dis
import functools
import importlib.util
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

GUESSED_LABEL_REPEATS = 8
"""The most samples that are repeated before those under a guessed label are adopted."""

_NAMES_0_2 = {
    # The public names, and the values of `fem.OUTPUTS`.
    "fem.field": "Field",
    "fem.kernels": "Kernel",
    "fem.outputs": "domain_size domains energy interface interface_width phase_fraction "
    "positive_domains",
    "fem.parameters": "Parameters",
    "fem.simulation": "Simulation",
    "fem.solver": "ConvergenceError",
    "fem.spectra": "structure_factor",
    "meshes.box": "box_mesh",
    "meshes.files": "read_mesh",
    "meshes.regions": "MeshError",
    "meshes.tagged": "TaggedMesh",
    "mfmc.design.allocation": "plan",
    "mfmc.ensemble.programs.program": "program Program _Seeded",
    "mfmc.errors": "ComputationError InputError",
    "mfmc.inputs.dependence": "correlated sampled",
    "mfmc.jobs.estimate.call": "estimate",
    "mfmc.jobs.limit.call": "limit",
    "mfmc.jobs.pilot": "pilot",
    "mfmc.jobs.read": "attachments export load status",
    "mfmc.jobs.sensitivity.call": "sensitivity",
    "mfmc.jobs.validate": "validate",
    "mfmc.model": "Model Outcome",
    "mfmc.results.estimate": "Result",
    "mfmc.results.limit": "LimitResult",
    "mfmc.results.sensitivity": "Sensitivity",
    "mfmc.results.tables": "Statistics",
    "mfmc.results.validation": "Validation",
    "nlch.api.ensembles": "estimate",
    "nlch.api.sensitivities": "sensitivity",
    "nlch.api.solves": "Solution solve",
    "nlch.api.studies": "Study load_study",
    "nlch.report.page": "write_report",
    # The private names that a `Study`, one of its models, or a program's model holds.
    "mfmc.ensemble.programs.files": "Files",
    "mfmc.ensemble.programs.running": "get_ready",
    "nlch.problem.models": "_PhaseField _repeat_seeded repeat_command",
    "nlch.study.dependence": "Dependence Link",
    "nlch.study.failures": "Bound",
    "nlch.study.geometry": "Initial Mesh",
    "nlch.study.laws": "Law _Row",
    "nlch.study.sampling": "Ensemble Exceedance Validation",
    "nlch.study.schema": "CheckedStudy Entry Fidelity Kernel Model Outputs Problem Sensitivity "
    "Solver Time",
}
"""Classes and functions by their modules in release 0.2.0. A later move must not edit this."""

_RENAMED_SINCE_0_2 = {
    ("nlch", "_FileFunction"): "_AtHome",
    ("nlch", "_ListParameter"): "_Row",
}
"""For a package and the present name of a private class or function, its name in release 0.2.0."""

_KEYS_ADDED_SINCE_0_2 = {"Entry": {"case"}, "Initial": {"array"}}
"""The study keys that release 0.2.0 lacked, by their section's class. None is their default."""

OWN_FOLDER_MARK = "in a folder of its own"
"""Joins the version of a program whose samples shared an output, or missed their template, under
release 0.2.0, so that those samples are not reused. It must never change."""

MISREAD_OUTPUT = "% may be a decimal one; write a point%"
"""An SQL pattern of the reason for which release 0.2.0 counted sound rows of CSV as failures."""

_MODULES_0_2 = {
    (module.partition(".")[0], name): module
    for module, names in _NAMES_0_2.items()
    for name in names.split()
}


def spelling_0_2(module: str, qualname: str) -> tuple[str, str]:
    """The module and qualified name that a class, function or method of ours had in release 0.2.0.

    An object is known by its package and its name, whichever module defines it now. One that is
    not listed keeps its present spelling.
    """
    package = module.partition(".")[0]
    name, dot, member = qualname.partition(".")
    name = _RENAMED_SINCE_0_2.get((package, name), name)
    return _MODULES_0_2.get((package, name), module), name + dot + member


def state_0_2(class_name: str, state: Any) -> Any:
    """The pickled state of one of our objects, without any unused key that release 0.2.0 lacked."""
    if not (added := _KEYS_ADDED_SINCE_0_2.get(class_name)):
        return state
    keys = {k: v for k, v in state["__dict__"].items() if k not in added or v is not None}
    return state | {"__dict__": keys}


_CodeHasher: Any = object  # Tells mypy that `super()` is supplied by the class with the mixin.


class HashRules01(_CodeHasher):
    """A mixin that makes `code_hash.CodeHasher` hash only what release 0.1.0 did.

    The class that uses it supplies `_is_own` and `_is_library` from `user_modules`.

    Attributes:
        uncertain: Whether the function uses `fem`, `meshes`, `nlch` or one of our tables. The
            digest of 0.1.0 then covered code of ours that has changed, and may differ from this.
    """

    uncertain = False

    def _note_use_of(self, module: str) -> None:
        self.uncertain |= module.partition(".")[0] in ("fem", "meshes", "nlch")

    def _library_label(self, module: str, qualname: str) -> str:
        self._note_use_of(module)
        return super()._library_label(module, qualname)

    def _registry_parts(self, registry: dict[Any, Any]) -> list[Any]:
        self.uncertain = True
        return super()._registry_parts(registry)

    def _is_user_module(self, module: ModuleType) -> bool:
        return not self._is_library(module.__name__)

    def _members(self, namespace: Mapping[str, Any]) -> list[tuple[str, Any]]:
        """The members of a namespace. Of those that begin with `__`, only plain functions count."""
        members = super()._members(namespace)
        return [(k, v) for k, v in members if isinstance(v, FunctionType) or not k.startswith("__")]

    def _wrapper_parts(self, item: Any) -> list[Any]:
        return [item.fget] if isinstance(item, property) else []

    def _instruction_parts(
        self, instruction: dis.Instruction, namespace: dict[str, Any]
    ) -> list[Any]:
        """What one bytecode instruction adds to the hash of its function.

        An instruction that loads a global adds the global's value. An import of one of the user's
        packages adds the text of that package's source files.
        """
        if instruction.opname != "IMPORT_NAME":
            return super()._instruction_parts(instruction, namespace)
        self._note_use_of(instruction.argval)
        return [self._package_sources(instruction.argval)]

    def _package_sources(self, module: str) -> list[bytes]:
        """The contents of all files of the module's top-level package, if that is the user's."""
        with contextlib.suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(module.partition(".")[0])
            if spec and spec.origin and spec.has_location and self._is_own(spec.origin):
                origin = Path(spec.origin)
                package = sorted(origin.parent.rglob("*.py")) if origin.stem == "__init__" else []
                return [path.read_bytes() for path in package or [origin]]
        return []

    # Release 0.1.0 hashed none of the following.

    def _is_user_subclass(self, item: Any) -> bool:
        return False

    def _parameter_parts(self, code: CodeType) -> list[Any]:
        return []

    def _compound_values(self, closure: list[Any]) -> list[Any]:
        return []

    def _import_parts(self, function: FunctionType) -> list[Any]:
        return []

    def _extension_parts(self, module_name: Any) -> list[Any]:
        return []

    def _dynamic_parts(self) -> list[Any]:
        return []


class Version01:
    """The version that release 0.1.0 gave a model, computed only when it is first needed.

    Args:
        compute: Returns `digests` and `uncertain`.
    """

    def __init__(self, compute: Callable[[], tuple[list[str], bool]]) -> None:
        self._compute = compute

    @functools.cached_property
    def _result(self) -> tuple[list[str], bool]:
        return self._compute()

    @property
    def digests(self) -> list[str]:
        """The candidates for the version, the likeliest first."""
        return self._result[0]

    @property
    def uncertain(self) -> bool:
        """Whether all `digests` may be wrong, as the version covered code that has changed."""
        return self._result[1]

    def __getstate__(self) -> dict[str, Any]:
        # The user's function may not pickle, or may hash differently once it is unpickled.
        return {"_result": self._result}


def function_version(function: Callable[..., Any], hasher_class: type[HashRules01]) -> Version01:
    """The version that release 0.1.0 gave a model which is this function."""

    def compute() -> tuple[list[str], bool]:
        hasher = hasher_class()
        return [hasher.hash_callable(function)], hasher.uncertain

    return Version01(compute)


def adoptable_label(
    version: str, old_version: Version01 | None, unclaimed: list[str]
) -> str | None:
    """The label among `unclaimed` under which 0.1.0 most likely stored a model's samples, if any.

    If the old version is uncertain and matches none, the first label that is a digest is a guess.
    """
    if not unclaimed:  # As in every store of a later release, so the old version is not computed.
        return None
    labels = [str(version), *(old_version.digests if old_version else ())]
    if old_version and old_version.uncertain:
        labels += [label for label in unclaimed if re.fullmatch("[0-9a-f]{64}", label)]
    return next((label for label in labels if label in unclaimed), None)


def guess_warning(model_name: str) -> str:
    """The warning that a model has adopted the samples under a guessed label."""
    return (
        f"release 0.1.0 stored the samples of {model_name} under a version that can no longer be "
        "worked out. Those that were repeated agree, so all are reused; if you have edited its "
        "functions since, use a fresh folder"
    )


def is_plan_of_release_0_1(record: dict[str, Any]) -> bool:
    """Whether release 0.1.0 wrote this stored plan of an estimate. Such a plan is made anew."""
    return record.get("reserved") is None
