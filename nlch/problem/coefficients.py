"""The potential and the parameters of a problem, for the values of one solve."""

import contextlib
import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fem.materials import FreeEnergy, Material, kind_of
from fem.parameters import Parameters
from fem.potentials import POTENTIALS, Potential
from mfmc import InputError
from mfmc.inputs.laws import quantiles
from nlch.study.schema import random_inputs
from nlch.study.schema.laws import Law, extremes
from nlch.study.schema.study_file import Problem
from nlch.study.usercode.functions import explained, load_function

_KEY = "model.free_energy"


class Coefficients:
    """Raises `InputError` for values that the model cannot take.

    Attributes:
        potential: Its kind. That of a user's free energy is found at its parameters' medians.
    """

    def __init__(self, problem: Problem, folder: Path) -> None:
        model = self._model = problem.model
        self.potential: type[Potential] = POTENTIALS[model.potential]
        self._integral: float | None = None
        if model.free_energy:
            self._function = explained(load_function(model.free_energy, folder, _KEY), _KEY)
            self._medians = {
                name: float(quantiles(value.frozen(), np.array(0.5)))
                if isinstance(value, Law)
                else value
                for name, value in model.parameters.items()
            }
            try:
                self.potential = kind_of(functools.partial(self._function, **self._medians))
            except ValueError as error:
                raise InputError(str(error)) from None

    def fit(self, integral: float) -> None:
        """Refuse a free energy too deep for a kernel of this integral, at either end of any law."""
        self._integral = integral
        if not self._model.free_energy:
            return
        ends = [(k, end) for k, law in self._model.parameters.items() for end in extremes(law)]
        for own in (self._medians, *(self._medians | {name: end} for name, end in ends)):
            # Whatever else is wrong at the far end of a law is said if a sample gets there.
            depth = 0.0
            with contextlib.suppress(ValueError, ArithmeticError):
                depth = self._depth(own)
            self._require_room(depth, extremes(self._model.epsilon2)[0], own)

    def _depth(self, own: Mapping[str, float]) -> float:
        kind = self.potential if issubclass(self.potential, Material) else Material
        return kind.concavity(functools.partial(self._function, **own))

    def _require_room(self, depth: float, epsilon2: float, own: Mapping[str, float]) -> None:
        if self._integral is None:
            return
        try:
            Parameters(c_f=depth).depth(epsilon2 * self._integral)
        except ValueError:
            where = ", ".join(f"{name} = {value:.4g}" for name, value in own.items())
            raise InputError(
                f"ξ = c_γ − c_F must be ≥ 0, but −F'' of {_KEY} reaches c_F = {depth:.6g}"
                f"{f' at {where}' * bool(own)}, above c_γ = {epsilon2 * self._integral:.6g}; raise "
                f"model.epsilon2 to at least {depth / self._integral * (1 + 1e-4):.5g}, shrink "
                "kernel.horizon, or narrow the laws of model.parameters"
            ) from None

    def __call__(self, values: Mapping[str, float]) -> Parameters:
        """From the values that `nlch.study.schema.random_inputs.values` names."""
        given = {
            k: values[f"model.{k}"] for k in random_inputs.MODEL_KEYS if f"model.{k}" in values
        }
        if not (mobility := given.pop("mobility")) > 0:
            raise InputError(f"model.mobility must be > 0, not {mobility:g}")
        given |= {key: mobility * given[key] for key in ("beta1", "beta2")}
        free_energy: FreeEnergy | None = None
        try:
            if issubclass(self.potential, Material):
                own = {name: values[f"model.parameters.{name}"] for name in self._model.parameters}
                free_energy = functools.partial(self._function, **own)
                given["c_f"] = self._depth(own)
                self._require_room(given["c_f"], given["epsilon2"], own)
            return Parameters(**given, free_energy=free_energy)
        except ValueError as error:
            raise InputError(str(error)) from None
