"""Chooses and checks the values θ of the random inputs for a single solve."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from mfmc.errors import InputError, require_count
from mfmc.inputs.dependence import JointDistribution
from mfmc.inputs.streams import sample_seed
from mfmc.model import requested_arguments
from nlch.study.fidelities.external_models import external_model
from nlch.study.schema.random_inputs import random_inputs
from nlch.study.schema.study_file import CheckedStudy, Fidelity, Problem

type Theta = Sequence[float] | np.ndarray | Mapping[str, float] | str

# (μ, η_x, η_y) of the four nuclei in the snapshots of arXiv 2310.10750.
_PAPER_SNAPSHOT_THETA = (
    *(0.9815, 0.0072, -0.0039),
    *(0.9276, 0.0232, 0.0208),
    *(0.9162, -0.0220, 0.0041),
    *(0.9417, -0.0099, 0.0118),
)


def choose_theta(study: CheckedStudy, given: Theta | None, seed: int | None) -> np.ndarray:
    """The random inputs θ of one solve: the `given` values, or else a draw with the seed.

    With neither, a study with the paper's inputs gets the θ of the paper's snapshots, and any other
    a draw with `ensemble.seed`.
    """
    if given is not None:
        if seed is not None:
            raise InputError("theta and a seed both set the random inputs; give only one")
        return _parse_theta(given, list(study.inputs))
    if seed is None and not study.dependence and study.inputs == random_inputs(Problem()):
        return np.array(_PAPER_SNAPSHOT_THETA)
    seed = study.ensemble.seed if seed is None else seed
    require_count("the seed", seed, 0)
    if not study.inputs:
        return np.array([])
    joint = JointDistribution({name: law.frozen() for name, law in study.inputs.items()})
    return np.array(joint.transform(np.random.default_rng(seed).random((1, len(study.inputs))))[0])


def choose_sample(
    study: CheckedStudy, fidelity: Fidelity, given: Theta | None, seed: int | None
) -> tuple[np.ndarray, int]:
    """The random inputs θ of one solve, and the seed for a model that takes a `seed`.

    Giving both θ and a seed is allowed only for such a model, which then gets that very seed.
    Otherwise its seed is derived from the seed that draws θ.
    """
    if not fidelity.problem and given is not None and seed is not None:
        require_count("the seed", seed, 0)
        if "seed" in requested_arguments(external_model(study, fidelity.entry).function):
            return choose_theta(study, given, None), int(seed)
    theta = choose_theta(study, given, seed)
    return theta, sample_seed(study.ensemble.seed if seed is None else seed, "solve", 0)


def _parse_theta(given: Theta, names: list[str]) -> np.ndarray:
    """Convert θ from text, a mapping or a sequence to an array in the order of `names`."""
    label = "--theta" if isinstance(given, str) else "theta"
    values: list[object]
    if isinstance(given, str):
        values = [*given.replace("−", "-").replace(",", " ").split()]
    elif hasattr(given, "keys"):
        named = dict(given)
        if mismatched := named.keys() ^ set(names):
            first = min(map(str, mismatched - set(names) or mismatched))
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


def support_warnings(study: CheckedStudy, theta: np.ndarray) -> list[str]:
    """A warning for each component of θ that lies outside the support of its distribution."""
    supports = [law.frozen().support() for law in study.inputs.values()]
    return [
        f"theta gives {name} = {value:g}, outside its law's range from {low:g} to {high:g}"
        for name, value, (low, high) in zip(study.inputs, theta, supports, strict=True)
        if not (low <= value <= high or np.isclose(value, [low, high], atol=0).any())
    ]
