"""Turns a study's `[model]` section into the potential and the `Parameters` of each solve."""

import contextlib
import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fem.materials import FreeEnergy, Material, material_class
from fem.parameters import Parameters
from fem.potentials import POTENTIALS, Potential
from mfmc import InputError
from mfmc.inputs.laws import quantiles
from nlch.study.schema import random_inputs
from nlch.study.schema.laws import Law, value_range
from nlch.study.schema.study_file import Problem
from nlch.study.usercode.functions import load_function, with_error_location

_FREE_ENERGY_KEY = "model.free_energy"


class Coefficients:
    """Maps the input values of one solve to `fem.Parameters`.

    For a user's free energy F, the depth c_F is the maximum of −F''. The nonlocal model needs
    ξ = c_γ − c_F ≥ 0, where c_γ is ε² times the kernel's integral. Values that the model cannot
    take raise `InputError`.

    Attributes:
        potential: The class of the potential. For a user's free energy it is chosen with the
            free energy's parameters at their medians.
    """

    def __init__(self, problem: Problem, folder: Path) -> None:
        model = self._model = problem.model
        self.potential: type[Potential] = POTENTIALS[model.potential]
        self._kernel_integral: float | None = None  # Stays None for the local operator.
        if model.free_energy:
            self._free_energy = with_error_location(
                load_function(model.free_energy, folder, _FREE_ENERGY_KEY), _FREE_ENERGY_KEY
            )
            self._medians = {
                name: float(quantiles(value.frozen(), np.array(0.5)))
                if isinstance(value, Law)
                else value
                for name, value in model.parameters.items()
            }
            try:
                self.potential = material_class(
                    functools.partial(self._free_energy, **self._medians)
                )
            except ValueError as error:
                raise InputError(str(error)) from None

    def set_kernel_integral(self, integral: float) -> None:
        """Records the kernel's integral, without ε², and checks a user's free energy against it.

        ξ ≥ 0 must hold at the least ε², both with all parameters at their medians and with each
        parameter in turn at either extreme of its distribution.
        """
        self._kernel_integral = integral
        if not self._model.free_energy:
            return
        extreme_cases = [
            self._medians | {name: value}
            for name, law in self._model.parameters.items()
            for value in value_range(law)
        ]
        for arguments in (self._medians, *extreme_cases):
            # Other faults at an extreme value are reported only if a sample reaches it.
            depth = 0.0
            with contextlib.suppress(ValueError, ArithmeticError):
                depth = self._depth(arguments)
            self._require_nonnegative_xi(depth, value_range(self._model.epsilon2)[0], arguments)

    def _depth(self, arguments: Mapping[str, float]) -> float:
        """c_F of the user's free energy with these keyword arguments."""
        kind = self.potential if issubclass(self.potential, Material) else Material
        return kind.concavity(functools.partial(self._free_energy, **arguments))

    def _require_nonnegative_xi(
        self, depth: float, epsilon2: float, arguments: Mapping[str, float]
    ) -> None:
        """Applies the test of `Parameters.depth`, with a message that names the study's keys."""
        if self._kernel_integral is None:
            return
        c_gamma = epsilon2 * self._kernel_integral
        try:
            Parameters(c_f=depth).depth(c_gamma)
        except ValueError:
            # The margin keeps the advice valid after it is rounded to five digits.
            least_epsilon2 = depth / self._kernel_integral * (1 + 1e-4)
            where = ", ".join(f"{name} = {value:.4g}" for name, value in arguments.items())
            raise InputError(
                f"ξ = c_γ − c_F must be ≥ 0, but −F'' of {_FREE_ENERGY_KEY} reaches "
                f"c_F = {depth:.6g}{f' at {where}' * bool(arguments)}, above c_γ = {c_gamma:.6g}; "
                f"raise model.epsilon2 to at least {least_epsilon2:.5g}, shrink kernel.horizon, "
                "or narrow the laws of model.parameters"
            ) from None

    def __call__(self, values: Mapping[str, float]) -> Parameters:
        """The parameters of one solve, in which the mobility multiplies β₁ and β₂.

        `values` holds a number for every input, fixed or random, by names such as `model.beta1`.
        """
        keywords = {
            k: values[f"model.{k}"] for k in random_inputs.MODEL_KEYS if f"model.{k}" in values
        }
        if not (mobility := keywords.pop("mobility")) > 0:
            raise InputError(f"model.mobility must be > 0, not {mobility:g}")
        keywords |= {key: mobility * keywords[key] for key in ("beta1", "beta2")}
        free_energy: FreeEnergy | None = None
        try:
            if issubclass(self.potential, Material):
                arguments = {
                    name: values[f"model.parameters.{name}"] for name in self._model.parameters
                }
                free_energy = functools.partial(self._free_energy, **arguments)
                keywords["c_f"] = self._depth(arguments)
                self._require_nonnegative_xi(keywords["c_f"], keywords["epsilon2"], arguments)
            return Parameters(**keywords, free_energy=free_energy)
        except ValueError as error:
            raise InputError(str(error)) from None
