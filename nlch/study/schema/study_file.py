"""The keys of a study, with the paper's values as their defaults. See docs/study.md."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import Field, PlainValidator

from fem import kernels
from fem.kernels import PROFILES
from fem.outputs import OUTPUTS
from fem.parameters import SCHEMES, TOLERANCE, Parameters
from fem.potentials import DEFAULT_POTENTIAL, POTENTIALS
from fem.structure_factor import SHELLS
from nlch.study.schema.dependence import Dependence, Link
from nlch.study.schema.initial import Initial
from nlch.study.schema.laws import (
    Law,
    Uncertain,
    UncertainNonNegative,
    UncertainPhase,
    UncertainPositive,
)
from nlch.study.schema.mesh import Mesh
from nlch.study.schema.programs import ProgramKeys
from nlch.study.schema.sampling import Ensemble, Validation
from nlch.study.schema.section import (
    AnyCase,
    Count,
    Length,
    Number,
    OneOrMore,
    Positive,
    Section,
    one_of,
)
from nlch.study.usercode.functions import Function, GivenFunction


class Kernel(Section):
    """The `[kernel]` section: the shape and the range of the nonlocal interaction."""

    shape: Annotated[str, one_of(PROFILES)] = str(kernels.Kernel.shape)
    function: Function | None = None
    horizon: Length = 0.25
    cutoff: Length | None = None

    @property
    def reach(self) -> float:
        """The radius at which the kernel is truncated: the cutoff, or else the horizon."""
        return self.cutoff or self.horizon


class Model(Section):
    """The `[model]` section: the operator, the potential and the equation's coefficients."""

    operator: Annotated[Literal["nonlocal", "local"], AnyCase] = "nonlocal"
    potential: Annotated[str, one_of(POTENTIALS)] = DEFAULT_POTENTIAL
    epsilon2: UncertainPositive = Parameters.epsilon2
    beta1: UncertainNonNegative = Parameters.beta1
    beta2: UncertainNonNegative = Parameters.beta2
    mobility: UncertainPositive = 1.0
    c_f: UncertainPositive = Parameters.c_f
    xi: UncertainNonNegative | None = None
    temperature: UncertainPositive = Parameters.temperature
    collar_value: UncertainPhase | None = None
    drive: Uncertain = Parameters.drive
    free_energy: Function | None = None
    parameters: dict[str, Uncertain] = Field(default_factory=dict)


class Time(Section):
    """The `[time]` section: the scheme, the end time, and a fixed or adaptive step."""

    step: Positive = 0.01
    end: Positive = 1.0
    scheme: Annotated[str, one_of(SCHEMES)] = next(iter(SCHEMES))
    tolerance: Annotated[Number, Field(ge=1e-9, le=0.1)] | None = None


class Solver(Section):
    """The `[solver]` section: how the nonlinear system of each time step is solved."""

    path: Annotated[Literal["auto", "reference"], AnyCase] = "auto"
    tolerance: Annotated[float, Field(ge=1e-13, le=1e-4)] = TOLERANCE
    petsc_options: str = ""


class Outputs(Section):
    """The `[outputs]` section: the quantities of interest, and when they are evaluated."""

    names: Annotated[tuple[Annotated[str, one_of(OUTPUTS)], ...], OneOrMore] = ("phase_fraction",)
    functions: dict[str, Function] = Field(default_factory=dict)
    times: Annotated[tuple[Annotated[Number, Field(ge=0)], ...], OneOrMore] = ()
    shells: Annotated[Count, Field(ge=2, le=128)] = SHELLS


class Problem(Section):
    """The sections that determine one phase-field solve, apart from the random inputs' values."""

    mesh: Mesh = Mesh()
    kernel: Kernel = Kernel()
    model: Model = Model()
    time: Time = Time()
    solver: Solver = Solver()
    initial: Initial = Initial()
    outputs: Outputs = Outputs()

    @property
    def functions(self) -> dict[str, str]:
        """The references to the user's Python functions, by the dotted key that names each."""
        named = {"kernel.function": self.kernel.function, "initial.function": self.initial.function}
        named |= {f"outputs.functions.{k}": v for k, v in self.outputs.functions.items()}
        named["model.free_energy"] = self.model.free_energy
        return {key: name for key, name in named.items() if name}

    @property
    def collar_width(self) -> float:
        """The thickness of the interaction layer Ω_I around Ω, which is 0 for a local model."""
        return self.kernel.reach if self.model.operator == "nonlocal" else 0.0


class Entry(ProgramKeys):
    """The keys of a `[[fidelity]]` table itself, without its overrides of the study's sections."""

    name: Annotated[str, Field(min_length=1)]
    function: Function | None = None
    cost: Positive | None = None
    version: str | None = None


def _check_groups(given: Any) -> str | dict[str, Any]:
    if not isinstance(given, str | dict):
        raise ValueError(f'must be "nuclei", or a table like {{both = ["a", "b"]}}, not {given!r}')
    return given


class Sensitivity(Section):
    """The `[sensitivity]` section: the groups of inputs that share a Sobol index."""

    groups: Annotated[str | dict[str, Any], PlainValidator(_check_groups)] = Field(
        default_factory=dict
    )


class File(Problem):
    """All sections and top-level keys of a study file."""

    version: Literal[1] = 1
    title: str = ""
    inputs: dict[str, Uncertain] = Field(default_factory=dict)
    dependence: Annotated[tuple[Dependence, ...], OneOrMore] = ()
    ensemble: Ensemble = Ensemble()
    sensitivity: Sensitivity = Sensitivity()
    validation: Validation = Validation()
    fidelity: Annotated[tuple[dict[str, Any], ...], OneOrMore] = ()


def _list_keys(annotation: Any, key: str) -> Iterator[str]:
    """The dotted keys that take a list, at or below a `key` of this type."""
    if get_origin(annotation) is tuple:
        yield key
    for argument in get_args(annotation):
        yield from _list_keys(argument, key)
    if isinstance(annotation, type) and issubclass(annotation, Section):
        for name, inner in annotation.model_fields.items():
            yield from _list_keys(inner.annotation, f"{key}.{name}".lstrip("."))


LIST_KEYS = frozenset(_list_keys(File, ""))
"""The dotted keys that take a list."""


@dataclass(frozen=True)
class Fidelity:
    """One model of a study: a phase-field `problem`, or else its entry's function or command."""

    entry: Entry
    problem: Problem | None

    @property
    def name(self) -> str:
        return self.entry.name


@dataclass(frozen=True)
class CheckedStudy:
    """A study whose keys have been validated, with each fidelity's overrides applied.

    Attributes:
        fidelities: The models, with the high-fidelity one first.
        inputs: The law of each component of θ, in order. For a dependent input, `frozen()` also
            carries the dependence.
        folder: The folder that file names in the study are relative to.
        arguments: The command-line arguments that load this study again, or None if it was given
            Python values.
        dependence: The checked `[[dependence]]` tables.
    """

    title: str
    fidelities: tuple[Fidelity, ...]
    inputs: dict[str, Law]
    ensemble: Ensemble
    validation: Validation
    folder: Path
    arguments: tuple[str, ...] | None
    dependence: tuple[Link, ...] = field(default=(), kw_only=True)
    sensitivity: Sensitivity = field(default_factory=Sensitivity, kw_only=True)

    def given_functions(self) -> list[str]:
        """The user's functions that were passed as Python objects, and not named by file."""
        named = [fidelity.entry.function for fidelity in self.fidelities]
        for problem in filter(None, (fidelity.problem for fidelity in self.fidelities)):
            named += problem.functions.values()
        return list({id(name): name for name in named if isinstance(name, GivenFunction)}.values())

    def record(self) -> dict[str, Any]:
        """The study as plain data, with every default filled in."""
        return {
            "version": 1,
            "title": self.title,
            "inputs": {name: law.record() for name, law in self.inputs.items()},
            "dependence": [link.record() for link in self.dependence],
            "fidelities": [
                fidelity.entry.model_dump(mode="json", exclude_none=True)
                | (fidelity.problem.model_dump(mode="json") if fidelity.problem else {})
                for fidelity in self.fidelities
            ],
            "ensemble": self.ensemble.model_dump(mode="json"),
            "validation": self.validation.model_dump(mode="json"),
        }
