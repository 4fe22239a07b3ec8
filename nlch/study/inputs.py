"""Which values of a problem are random, and their order in θ."""

from nlch.study.laws import Law
from nlch.study.schema import Model, Problem

_SEED = Law("randint", (("high", 2**31), ("low", 0)))

_NO_NUMBERS = ("operator", "potential", "free_energy", "parameters")

MODEL_KEYS = [key for key in Model.model_fields if key not in _NO_NUMBERS]


def centres(problem: Problem) -> tuple[tuple[float, ...], ...]:
    """The nuclei. By default they lie at a quarter and three quarters of each centre line."""
    if problem.initial.centres is not None:
        return problem.initial.centres
    size = problem.mesh.size
    return tuple(
        tuple(length * (share if other == axis else 0.5) for other, length in enumerate(size))
        for axis in range(len(size))
        for share in (0.25, 0.75)
    )


def values(problem: Problem) -> dict[str, float | Law]:
    """Every value that may be random: first those of the initial field, then the model's."""
    initial = problem.initial
    found: dict[str, float | Law] = {}
    if initial.kind == "nuclei":
        for number, centre in enumerate(centres(problem), start=1):
            found[f"amplitude{number}"] = initial.amplitude
            found |= {f"shift{number}{axis}": initial.shift for axis in "xyz"[: len(centre)]}
        found["sharpness"] = initial.sharpness
    elif initial.kind == "noise":
        seed = _SEED if initial.seed is None else initial.seed
        found |= {"seed": seed, "mean": initial.mean, "spread": initial.spread}
    elif initial.kind == "function":
        found |= initial.parameters
    given = {key: getattr(problem.model, key) for key in MODEL_KEYS}
    given |= {f"parameters.{name}": value for name, value in problem.model.parameters.items()}
    return found | {f"model.{key}": value for key, value in given.items() if value is not None}


def random_inputs(problem: Problem) -> dict[str, Law]:
    """The components of θ."""
    return {name: value for name, value in values(problem).items() if isinstance(value, Law)}
