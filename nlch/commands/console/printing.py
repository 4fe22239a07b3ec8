"""Prints the commands' results, as JSON or as text tables."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from mfmc import Statistics
from mfmc.results.formatting import columns
from mfmc.results.records import Provenance
from mfmc.results.tables import Allocation, Subset
from nlch.commands.console.standard_streams import flush
from nlch.result_files import versioned


def show(data: dict[str, Any], text: str, *, as_json: bool) -> None:
    """Prints a result on stdout, as JSON or text, and then its warnings on stderr."""
    print(json.dumps(versioned(data)) if as_json else text, flush=True)
    for warning in data.get("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)


def statistics_table(table: Sequence[Statistics], provenance: Provenance) -> str:
    """A text table of each model's correlation ρ with the first, its cost and its deviation σ."""
    rows = [
        (
            row.model,
            f"{row.correlation:.7f}",
            f"{1 - abs(row.correlation):.2g}",
            f"{row.cost:.4g}",
            f"{row.cost / table[0].cost:.4f}",
            f"{row.std:.4g}",
            provenance.models.get(row.model, ""),
        )
        for row in table
    ]
    cost = f"cost, {provenance.unit}"
    return columns([("model", "ρ", "1 − |ρ|", cost, "cost ratio", "σ", ""), *rows])


def subset_table(subsets: Sequence[Subset], fine_cost: float) -> str:
    """A text table of subsets of models, with their variance ratios V and least budgets B_min.

    `fine_cost` is the cost C_1 of one high-fidelity solve.
    """
    rows = [
        (
            subset.rank,
            ", ".join(subset.models),
            f"{subset.variance_ratio:.5f}",
            f"{subset.min_budget:.6g}",
            f"{subset.min_budget / fine_cost:.2f}",
            subset.budget_rank,
        )
        for subset in subsets
    ]
    return columns([("rank", "models", "V", "B_min", "B_min/C_1", "rank by B_min"), *rows])


def allocation_table(allocation: Allocation) -> str:
    """A text table of each model's samples, control variate weight α and sample ratio r."""
    total = sum(allocation.samples)
    parts = (allocation.models, allocation.samples, allocation.weights, allocation.ratios)
    rows = [
        (model, count, f"{count / total:.2%}", f"{weight:.6g}", f"{ratio:.6g}")
        for model, count, weight, ratio in zip(*parts, strict=True)
    ]
    return columns([("model", "samples", "share", "α", "r"), *rows])


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Redirects stdout to stderr, also for what PETSc's monitors and users' functions print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        flush()
        os.dup2(saved, 1)
        os.close(saved)
