"""Our own objects that a user's function may hold, and whose hashes so enter its version.

`tests/data/release_0_2/hashes.json` is what this script printed under release 0.2.0, whose module
`fingerprints` it imports. Never regenerate that file.
"""

import contextlib
import inspect
import json
import platform
from importlib import metadata

import numpy as np
import scipy.stats

import fem
import meshes
import mfmc
import nlch


def public_names():
    """Every exported object, the public members of the classes, and the built-in outputs."""
    found = {f"fem.OUTPUTS[{name}]": output for name, output in fem.OUTPUTS.items()}
    for package in (fem, meshes, mfmc, nlch):
        found[package.__name__] = package
        for name in package.__all__:
            item = found[f"{package.__name__}.{name}"] = getattr(package, name)
            for key, member in vars(item).items() if inspect.isclass(item) else ():
                if not key.startswith("_"):
                    found[f"{package.__name__}.{name}.{key}"] = member
    return found


def instances():
    """What the public calls return, as far as a model is likely to be built on it."""
    law = scipy.stats.uniform()
    with contextlib.chdir("/"):  # A study and a program hold their folder.
        study = nlch.load_study()
        function = {"name": "f", "function": "math:fsum"}
        uniform = {"law": "uniform", "low": 0, "high": 1}
        of_function = nlch.load_study(overrides={"fidelity": [function], "inputs.a": uniform})
        program = mfmc.program("p", ["true", "{seed}"])
        return {
            "kernel": fem.Kernel(2, 0.25, 0.25),
            "parameters": fem.Parameters(),
            "outcome": mfmc.Outcome(1.0),
            "model": mfmc.Model("f", abs),
            "correlated": mfmc.correlated({"a": law, "b": law}, np.eye(2)),
            "study": study,
            "inputs of a study": study.inputs(),
            "phase-field model": study.models()[0],
            "function's model": of_function.models()[0],
            # The values of its attributes depend on the machine.
            "program's model": [program.prepare, _layout(program.function)],
        }


def _layout(item):
    """The class of an object, with the names and layouts of its attributes."""
    return type(item), {key: _layout(value) for key, value in getattr(item, "__dict__", {}).items()}


def environment():
    """The versions that enter the hash of an instance."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pydantic")}
    return {"python": platform.python_version_tuple()[1], **libraries}


if __name__ == "__main__":
    from mfmc.ensemble.fingerprints import fingerprint

    groups = {"names": public_names(), "instances": instances()}
    hashes = {k: {n: fingerprint(v)[:16] for n, v in group.items()} for k, group in groups.items()}
    print(json.dumps({"environment": environment(), **hashes}, indent=1))
