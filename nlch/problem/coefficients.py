"""The potential and the parameters of a problem, for the values of one solve."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fem.materials import FreeEnergy, Material, kind_of
from fem.parameters import Parameters
from fem.potentials import POTENTIALS, Potential
from mfmc import InputError
from mfmc.inputs.laws import quantiles
from nlch.study import inputs
from nlch.study.functions import explained, load_function
from nlch.study.laws import Law
from nlch.study.schema import Problem

_KEY = "model.free_energy"


class Coefficients:
    """Raises `InputError` for values that the model cannot take.

    Attributes:
        potential: Its kind. That of a user's free energy is found at its parameters' medians.
    """

    def __init__(self, problem: Problem, folder: Path) -> None:
        model = self._model = problem.model
        self.potential: type[Potential] = POTENTIALS[model.potential]
        if model.free_energy:
            self._function = explained(load_function(model.free_energy, folder, _KEY), _KEY)
            medians = {
                name: float(quantiles(value.frozen(), np.array(0.5)))
                if isinstance(value, Law)
                else value
                for name, value in model.parameters.items()
            }
            try:
                self.potential = kind_of(functools.partial(self._function, **medians))
            except ValueError as error:
                raise InputError(str(error)) from None

    def __call__(self, values: Mapping[str, float]) -> Parameters:
        """From the values that `nlch.study.inputs.values` names."""
        given = {k: values[f"model.{k}"] for k in inputs.MODEL_KEYS if f"model.{k}" in values}
        if not (mobility := given.pop("mobility")) > 0:
            raise InputError(f"model.mobility must be > 0, not {mobility:g}")
        given |= {key: mobility * given[key] for key in ("beta1", "beta2")}
        free_energy: FreeEnergy | None = None
        try:
            if issubclass(self.potential, Material):
                own = {name: values[f"model.parameters.{name}"] for name in self._model.parameters}
                free_energy = functools.partial(self._function, **own)
                given["c_f"] = self.potential.concavity(free_energy)
            return Parameters(**given, free_energy=free_energy)
        except ValueError as error:
            raise InputError(str(error)) from None
