"""What programs can rely on: signatures, flags, study keys and JSON fields.

Each `data/release_*/surface.json` is this description of a released version.
"""

import contextlib
import inspect
import io
import json
import shutil

import fem
import meshes
import mfmc
import nlch


def signatures():
    """The parameters of every public function, class and method, as [name, kind, default]."""
    found = {}
    for package in (meshes, fem, mfmc, nlch):
        for name in package.__all__:
            item = getattr(package, name)
            members = vars(item).items() if inspect.isclass(item) else ()
            named = {name: item} | {f"{name}.{k}": v for k, v in members if not k.startswith("_")}
            for key, value in named.items():
                found[f"{package.__name__}.{key}"] = _parameters(value)
    return found


def _parameters(item):
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, repr(p.default).partition(" at 0x")[0]] for p in parameters]


def flags(parser):
    commands = next(action for action in parser._actions if action.dest == "command").choices
    return [
        f"{name} {flag}"
        for name, command in commands.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    ]


def json_fields(main, data, out):
    """The dotted path of every field that the commands print for the studies in `data`."""
    study, table = data / "format1" / "study.toml", data / "paper_table1.csv"
    shared = [str(study), "--ranks=1", f"--out={out}"]
    commands = [["solve", *shared, "--no-pictures"], ["pilot", *shared], ["validate", *shared]]
    commands += [["estimate", *shared, "--set=ensemble.thresholds=0.7"], ["status", str(out)]]
    commands += [["report", str(out)], ["init", f"{out}/new.toml"]]
    commands += [["plan", str(table), "--budget=1e5"], ["figures", *shared, "--only=kernels"]]
    commands += [["converge", str(study), f"--out={out}", "--finer=1"]]
    for command, name in [("estimate", "limit"), ("estimate", "program"), ("sensitivity", "sobol")]:
        folder = shutil.copytree(data / "release_0_2" / name, out / name)
        commands += [[command, str(folder / "study.toml"), "--ranks=1", f"--out={folder}"]]
    found = set()
    for words in commands:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([*words, "--json"]) == 0
        found |= set(_paths(words[0], json.loads(printed.getvalue())))
    return sorted(found)


def _paths(prefix, data):
    yield prefix
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _paths(f"{prefix}.{key}", value)
    elif isinstance(data, list):
        for value in data:
            yield from _paths(prefix, value)
