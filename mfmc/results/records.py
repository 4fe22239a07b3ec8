"""The record of how a result was made: its seed, options, command and software versions."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Provenance:
    """What is needed to repeat a run, and to interpret its result.

    Attributes:
        seed: The seed of all the run's streams of inputs.
        inputs: The names of the random inputs, in the order of θ.
        options: The options of the call, such as its budget and method.
        study: The study that the caller gave, as plain data, or None.
        command: The command line that started the run.
        versions: The versions of Python and of the main packages, by name.
        ranks: The number of MPI ranks.
        models: The description of each model that has one, by name.
        unit: The unit of all costs and budgets. The default serves results stored without one.
    """

    seed: int
    inputs: list[str]
    options: dict[str, Any]
    study: dict[str, Any] | None
    command: str
    versions: dict[str, str]
    ranks: int
    models: dict[str, str] = field(default_factory=dict)
    unit: str = "core-seconds or stated units"

    def described(self, model: str) -> str:
        """The model's name, followed by its description in parentheses if it has one."""
        return f"{model} ({self.models[model]})" if model in self.models else model
