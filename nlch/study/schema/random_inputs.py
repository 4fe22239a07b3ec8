"""Lists the values of a problem that are random, in their order in the input vector θ."""

from mfmc import InputError
from nlch.study.schema.laws import Law
from nlch.study.schema.study_file import CheckedStudy, Model, Problem

_RANDOM_SEED = Law("randint", (("high", 2**31), ("low", 0)))
_STANDARD_NORMAL = Law("normal", (("mean", 0.0), ("std", 1.0)))

_NON_NUMERIC_KEYS = ("operator", "potential", "free_energy", "parameters")

MODEL_KEYS = [key for key in Model.model_fields if key not in _NON_NUMERIC_KEYS]


def centres(problem: Problem) -> tuple[tuple[float, ...], ...]:
    """The centres of the initial nuclei.

    By default they lie at a quarter and at three quarters of each centre line of the box.
    """
    if problem.initial.centres is not None:
        return problem.initial.centres
    size = problem.mesh.size
    return tuple(
        tuple(length * (share if other == axis else 0.5) for other, length in enumerate(size))
        for axis in range(len(size))
        for share in (0.25, 0.75)
    )


def input_values(problem: Problem) -> dict[str, float | Law]:
    """The number or law of each value that may be random, by its name as an input.

    The values of the initial condition come first, and then the model's coefficients.
    """
    initial = problem.initial
    found: dict[str, float | Law] = {}
    seed = _RANDOM_SEED if initial.seed is None else initial.seed
    if initial.kind == "nuclei":
        for number, centre in enumerate(centres(problem), start=1):
            found[f"amplitude{number}"] = initial.amplitude
            found |= {f"shift{number}{axis}": initial.shift for axis in "xyz"[: len(centre)]}
        found["sharpness"] = initial.sharpness
    elif initial.kind == "field":
        # The modes come first, as Sobol points are most uniform in their first coordinates.
        found |= {f"mode{number + 1}": _STANDARD_NORMAL for number in range(initial.modes)}
        found |= {"mean": initial.mean, "spread": initial.spread, "seed": seed}
    elif initial.kind == "noise":
        found |= {"seed": seed, "mean": initial.mean, "spread": initial.spread}
    elif initial.kind == "function":
        found |= initial.parameters
    given = {key: getattr(problem.model, key) for key in MODEL_KEYS}
    given |= {f"parameters.{name}": value for name, value in problem.model.parameters.items()}
    return found | {f"model.{key}": value for key, value in given.items() if value is not None}


def random_inputs(problem: Problem) -> dict[str, Law]:
    """The law of each random input of the problem, by name and in the order of θ."""
    return {name: value for name, value in input_values(problem).items() if isinstance(value, Law)}


def key_of(name: str, problem: Problem) -> str | None:
    """The dotted study key that sets the input `name` and no other input, or None."""
    if name.startswith("model.parameters.") or name in (f"model.{key}" for key in MODEL_KEYS):
        return name
    if problem.initial.kind == "function":
        return None if "." in name else f"initial.parameters.{name}"
    own = name in ("sharpness", "mean", "spread") and name in input_values(problem)
    return f"initial.{name}" if own else None


def named_groups(word: str, study: CheckedStudy) -> dict[str, list[str]]:
    """The groups of inputs, for Sobol indices, that a shorthand stands for.

    The only shorthand is `nuclei`: one group for each nucleus, of its amplitude and shifts.
    """
    if word.strip().lower() != "nuclei":
        raise InputError(f"a group needs its inputs, as in {word}=a,b; only nuclei stands alone")
    problem = next((fidelity.problem for fidelity in study.fidelities if fidelity.problem), None)
    count = len(centres(problem)) if problem and problem.initial.kind == "nuclei" else 0
    groups = {}
    for number in range(1, count + 1):
        names = [f"amplitude{number}", *(f"shift{number}{axis}" for axis in "xyz")]
        if own := [name for name in names if name in study.inputs]:
            groups[f"nucleus{number}"] = own
    if not groups:
        raise InputError("the study has no random nuclei to group; name each group's inputs")
    return groups
