"""How the ensemble commands print and save their answers."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mfmc import Statistics
from mfmc.planning import Allocation, Subset
from mfmc.text import columns


def show(data: dict[str, Any], text: str, *, as_json: bool) -> None:
    """The answer on stdout, and then its warnings on stderr, where they are the last thing seen."""
    print(json.dumps({"format": 1} | data) if as_json else text, flush=True)
    for warning in data.get("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_whole(path, json.dumps({"format": 1} | data, indent=1) + "\n")


def write_whole(path: Path, text: str) -> None:
    """A full disk or a kill leaves no half of a file, which could pass for all of it."""
    partial = path.with_name(path.name + ".partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def statistics_table(table: Sequence[Statistics]) -> str:
    rows = [
        (
            row.model,
            f"{row.correlation:.7f}",
            f"{1 - abs(row.correlation):.2g}",
            f"{row.cost:.4g}",
            f"{row.cost / table[0].cost:.4f}",
            f"{row.std:.4g}",
        )
        for row in table
    ]
    return columns([("model", "ρ", "1 − |ρ|", "cost", "cost ratio", "σ"), *rows])


def subset_table(subsets: Sequence[Subset], fine_cost: float) -> str:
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
    total = sum(allocation.samples)
    parts = (allocation.models, allocation.samples, allocation.weights, allocation.ratios)
    rows = [
        (model, count, f"{count / total:.2%}", f"{weight:.6g}", f"{ratio:.6g}")
        for model, count, weight, ratio in zip(*parts, strict=True)
    ]
    return columns([("model", "samples", "share", "α", "r"), *rows])
