"""The keys of a study, with the paper's values as their defaults. See docs/study.md."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from nlch.study.laws import Law, Uncertain, UncertainPhase, UncertainPositive, UncertainSize
from nlch.study.sampling import Ensemble, Validation
from nlch.study.section import AnyCase, Count, Number, OneOrMore, Positive, Section

# Powers of a length up to the fifth must stay within the range of floating point.
Length = Annotated[Positive, Field(ge=1e-30, le=1e30)]

OutputName = Literal[
    "phase_fraction", "energy", "interface", "interface_width", "domains", "positive_domains"
]


class Mesh(Section):
    cells: Count = 128
    graded: bool = True
    size: Annotated[tuple[Length, ...], Field(min_length=1, max_length=3), OneOrMore] = (1.0, 1.0)
    file: str | None = None
    domain_tag: int | str = 1
    collar_tag: int | str = 2


class Kernel(Section):
    shape: Annotated[Literal["gaussian", "constant", "conical"], AnyCase] = "gaussian"
    function: str | None = None
    horizon: Length = 0.25
    cutoff: Length | None = None

    @property
    def reach(self) -> float:
        """The cutoff, which is the horizon unless given."""
        return self.cutoff or self.horizon


class Model(Section):
    operator: Annotated[Literal["nonlocal", "local"], AnyCase] = "nonlocal"
    potential: Annotated[Literal["obstacle", "quartic", "logarithmic"], AnyCase] = "obstacle"
    epsilon2: UncertainPositive = 0.00178
    beta1: UncertainSize = 1.0
    beta2: UncertainSize = 0.05
    mobility: UncertainPositive = 1.0
    c_f: UncertainPositive = 1.0
    xi: UncertainSize | None = None
    temperature: UncertainPositive = 0.5
    collar_value: UncertainPhase | None = None


class Time(Section):
    step: Positive = 0.01
    end: Positive = 1.0


class Solver(Section):
    path: Annotated[Literal["auto", "reference"], AnyCase] = "auto"
    tolerance: Annotated[float, Field(ge=1e-13, le=1e-4)] = 1e-8
    petsc_options: str = ""


class Initial(Section):
    kind: Annotated[Literal["nuclei", "noise", "file", "function"], AnyCase] = "nuclei"
    centres: tuple[Annotated[tuple[Number, ...], OneOrMore], ...] | None = None
    amplitude: Uncertain = Law.uniform(0.9, 1.0)
    shift: Uncertain = Law.uniform(-0.025, 0.025)
    sharpness: UncertainPositive = 36.0
    mean: UncertainPhase = 0.0
    spread: UncertainSize = 0.1
    cells: Count | None = None
    seed: Annotated[int, Field(ge=0, lt=2**53)] | None = None
    file: str | None = None
    function: str | None = None
    parameters: dict[str, Uncertain] = Field(default_factory=dict)


class Outputs(Section):
    names: Annotated[tuple[Annotated[OutputName, AnyCase], ...], OneOrMore] = ("phase_fraction",)
    functions: dict[str, str] = Field(default_factory=dict)
    times: Annotated[tuple[Annotated[Number, Field(ge=0)], ...], OneOrMore] = ()


class Problem(Section):
    """All that determines one solve, but for the random inputs."""

    mesh: Mesh = Mesh()
    kernel: Kernel = Kernel()
    model: Model = Model()
    time: Time = Time()
    solver: Solver = Solver()
    initial: Initial = Initial()
    outputs: Outputs = Outputs()

    @property
    def collar(self) -> float:
        """How thick Ω_I must be."""
        return self.kernel.reach if self.model.operator == "nonlocal" else 0.0


class Entry(Section):
    """The keys of a `[[fidelity]]` table that are no overrides."""

    name: Annotated[str, Field(min_length=1)]
    function: str | None = None
    cost: Positive | None = None
    version: str | None = None


class File(Problem):
    """A whole study file."""

    version: Literal[1] = 1
    title: str = ""
    inputs: dict[str, Uncertain] = Field(default_factory=dict)
    ensemble: Ensemble = Ensemble()
    validation: Validation = Validation()
    fidelity: Annotated[tuple[dict[str, Any], ...], OneOrMore] = ()


@dataclass(frozen=True)
class Fidelity:
    """One model of a study: a phase-field problem, or else the Python function of its entry."""

    entry: Entry
    problem: Problem | None

    @property
    def name(self) -> str:
        return self.entry.name


@dataclass(frozen=True)
class Study:
    """A checked study.

    Attributes:
        fidelities: The fine model first.
        inputs: The law of each component of θ, in order.
        folder: What file names in the study are relative to.
        arguments: The words of a command line that load this study again.
    """

    title: str
    fidelities: tuple[Fidelity, ...]
    inputs: dict[str, Law]
    ensemble: Ensemble
    validation: Validation
    folder: Path
    arguments: tuple[str, ...]

    def record(self) -> dict[str, Any]:
        """The study as plain data, with every default filled in."""
        return {
            "version": 1,
            "title": self.title,
            "inputs": {
                name: {"law": law.name, **dict(law.parameters)} for name, law in self.inputs.items()
            },
            "fidelities": [
                fidelity.entry.model_dump(mode="json", exclude_none=True)
                | (fidelity.problem.model_dump(mode="json") if fidelity.problem else {})
                for fidelity in self.fidelities
            ],
            "ensemble": self.ensemble.model_dump(mode="json"),
            "validation": self.validation.model_dump(mode="json"),
        }
