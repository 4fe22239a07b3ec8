"""The random inputs θ of a single solve."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from mfmc.errors import InputError, require_count
from mfmc.inputs.dependence import Joint
from mfmc.inputs.streams import sample_seed
from mfmc.model import asks_for
from nlch.study.fidelities.external_models import foreign_model
from nlch.study.schema.random_inputs import random_inputs
from nlch.study.schema.study_file import CheckedStudy, Fidelity, Problem

type Theta = Sequence[float] | np.ndarray | Mapping[str, float] | str

# (μ, η_x, η_y) of the four nuclei in the snapshots of arXiv 2310.10750.
_FIGURE_THETA = (
    *(0.9815, 0.0072, -0.0039),
    *(0.9276, 0.0232, 0.0208),
    *(0.9162, -0.0220, 0.0041),
    *(0.9417, -0.0099, 0.0118),
)


def choose_theta(study: CheckedStudy, given: Theta | None, seed: int | None) -> np.ndarray:
    """The given values, or a draw by the seed. With neither, the paper's problem gets its own."""
    if given is not None:
        if seed is not None:
            raise InputError("theta and a seed both set the random inputs; give only one")
        return _read(given, list(study.inputs))
    if seed is None and not study.dependence and study.inputs == random_inputs(Problem()):
        return np.array(_FIGURE_THETA)
    seed = study.ensemble.seed if seed is None else seed
    require_count("the seed", seed, 0)
    if not study.inputs:
        return np.array([])
    joint = Joint({name: law.frozen() for name, law in study.inputs.items()})
    return np.array(joint.at(np.random.default_rng(seed).random((1, len(study.inputs))))[0])


def choose_sample(
    study: CheckedStudy, fidelity: Fidelity, given: Theta | None, seed: int | None
) -> tuple[np.ndarray, int]:
    """θ, and the seed to offer a function. With θ given, `seed` is that very one."""
    if not fidelity.problem and given is not None and seed is not None:
        require_count("the seed", seed, 0)
        if "seed" in asks_for(foreign_model(study, fidelity.entry).function):
            return choose_theta(study, given, None), int(seed)
    theta = choose_theta(study, given, seed)
    return theta, sample_seed(study.ensemble.seed if seed is None else seed, "solve", 0)


def _read(given: Theta, names: list[str]) -> np.ndarray:
    label = "--theta" if isinstance(given, str) else "theta"
    values: list[object]
    if isinstance(given, str):
        values = [*given.replace("−", "-").replace(",", " ").split()]
    elif hasattr(given, "keys"):
        named = dict(given)
        if odd := named.keys() ^ set(names):
            first = min(map(str, odd - set(names) or odd))
            raise InputError(f"theta must name just {', '.join(names)}; it differs in {first}")
        values = [named[name] for name in names]
    else:
        values = np.array(given, dtype=object, ndmin=1).tolist()
    if len(values) != len(names):
        raise InputError(
            f"{label} needs {len(names)} values ({', '.join(names)}), not {len(values)}"
        )
    with contextlib.suppress(TypeError, ValueError):
        if (theta := np.array(values, dtype=float)).ndim == 1 and np.isfinite(theta).all():
            return theta
    raise InputError(f"{label} must hold finite numbers, not {given!r}")


def outside_their_laws(study: CheckedStudy, theta: np.ndarray) -> list[str]:
    """A warning for each value that its law cannot take."""
    supports = [law.frozen().support() for law in study.inputs.values()]
    return [
        f"theta gives {name} = {value:g}, outside its law's range from {low:g} to {high:g}"
        for name, value, (low, high) in zip(study.inputs, theta, supports, strict=True)
        if not (low <= value <= high or np.isclose(value, [low, high], atol=0).any())
    ]
