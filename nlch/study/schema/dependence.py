"""The `[[dependence]]` tables, which make random inputs dependent by a copula or by samples."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

import mfmc
from mfmc import InputError
from mfmc.inputs.dependence import JointDistribution, weighted_samples
from mfmc.inputs.sensitivity_groups import match_inputs
from nlch.study.readers.samples import read_samples
from nlch.study.schema.laws import Law
from nlch.study.schema.section import OneOrMore, Section, nearest

Names = Annotated[tuple[str, ...], OneOrMore]


class Dependence(Section):
    """One `[[dependence]]` table: some inputs, and their correlation or a file of samples."""

    inputs: Names = ()
    correlation: Any = None
    file: str | None = None
    columns: Names = ()

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, Mapping) else ():
            if key.lower() not in cls.model_fields:
                hint = nearest(key, cls.model_fields)
                raise ValueError(f"unknown key dependence.{key}; the nearest valid one is {hint}")
        return data

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        if not self.inputs:
            raise ValueError('every [[dependence]] needs its inputs, such as inputs = ["a", "b"]')
        if (self.correlation is None) == (not self.file):
            raise ValueError("give exactly one of dependence.correlation and dependence.file")
        if self.columns and not self.file:
            raise ValueError("dependence.columns are those of dependence.file; name it")
        return self


@dataclass(frozen=True)
class Link:
    """A checked `[[dependence]]` table.

    Attributes:
        inputs: The names of its inputs, with wildcards expanded.
        laws: The empirical law of each input if the table names a file, and otherwise empty.
        digest: The SHA-256 digest of that file's samples and their weights.
    """

    table: Dependence
    inputs: list[str]
    laws: dict[str, Law]
    digest: str = ""

    @property
    def warnings(self) -> list[str]:
        """How the file's rows are weighted, and which were left out."""
        laws = [law.frozen() for law in self.laws.values()]
        return JointDistribution(laws).warnings if laws else []

    def describe(self) -> str:
        """The source of the dependence, in a few words."""
        source = f"the rows of {self.table.file}" if self.laws else "a Gaussian copula"
        return "; ".join([source, *self.warnings])

    def record(self) -> dict[str, Any]:
        """The table as plain data, with the digest of its samples."""
        given = self.table.model_dump(mode="json", exclude_defaults=True) | {"inputs": self.inputs}
        return given | ({"sha256": self.digest} if self.digest else {})


def read_links(tables: Sequence[Dependence], random: Sequence[str], folder: Path) -> list[Link]:
    """Check the `[[dependence]]` tables, expand their inputs' names, and read their files.

    `random` names the inputs that already have a law. A table with a file may name further ones.
    """
    links: list[Link] = []
    for table in tables:
        names: list[str] = []
        for word in table.inputs:
            word = word.removeprefix("initial.").removeprefix("parameters.")
            known = list(dict.fromkeys([*random, *(n for link in links for n in link.inputs)]))
            new = "*" not in word and word.casefold() not in map(str.casefold, known)
            names += (
                [word] if new and table.file else match_inputs(word, known, "dependence.inputs")
            )
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"dependence.inputs names {name} twice")
            if any(name in link.inputs for link in links):
                raise InputError(f"{name} is in two [[dependence]] tables; join them into one")
        if table.file:
            others = [*random, *(name for t in tables for name in t.columns or t.inputs)]
            links.append(_read_sample_file(table, names, others, folder))
        else:
            links.append(Link(table, names, {}))
    return links


def _read_sample_file(table: Dependence, names: list[str], others: list[str], folder: Path) -> Link:
    """Read a table's file of samples, and give each of the `names` its empirical law.

    `others` are the names and headings of the study's other inputs.
    """
    if table.columns and len(table.columns) != len(names):
        raise InputError(
            f"dependence.columns must give a heading for each of the {len(names)} inputs, "
            f"not {len(table.columns)}"
        )
    path = folder / Path(table.file or "").expanduser()
    samples = read_samples(path, table.columns or names, others)
    laws, columns = {}, dict(zip(names, samples.values.T, strict=True))
    digest, weights = hashlib.sha256(samples.values.tobytes()), samples.weights
    if weights is not None:
        digest.update(weights.astype("<f4").tobytes())
    warnings = tuple(f"{table.file}: {text}" for text in samples.warnings)
    for name, law in weighted_samples(columns, weights, warnings).items():
        median = np.quantile(columns[name], 0.5) if weights is None else law.median()
        summary = {"least": columns[name].min(), "median": median, "most": columns[name].max()}
        laws[name] = Law("samples", tuple((key, float(x)) for key, x in summary.items()), law)
    return Link(table, names, laws, digest.hexdigest())


def tie(laws: Mapping[str, Law], links: Sequence[Link], keys: Sequence[str]) -> dict[str, Law]:
    """The inputs' laws with the dependence of each link applied.

    A file's laws replace those given, and a correlation joins them by a Gaussian copula. `keys` are
    further names to suggest for a mistyped input.
    """
    tied = dict(laws)
    for link in links:
        for name in (name for name in link.inputs if name not in laws):
            hint = nearest(name, [*laws, *keys])
            raise InputError(f"dependence.inputs names {name}, which is no input; try {hint}")
        tied |= link.laws
        if not link.laws:
            own = {name: laws[name].frozen() for name in link.inputs}
            joined = mfmc.correlated(own, link.table.correlation)
            tied |= {name: replace(laws[name], given=law) for name, law in joined.items()}
    return tied
