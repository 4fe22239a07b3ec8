"""The sections that an estimate and a validation share."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from mfmc import Statistics
from mfmc.results.formatting import by_reason, rounded
from mfmc.results.records import Provenance
from nlch.report.elements import Fact, Listing, Section
from nlch.report.table import Cell, Number, Table


def measured(value: float | None, error: float) -> Cell:
    """A number shown to the second digit of its error."""
    return None if value is None else Number(value, rounded(value, error))


def pilot_table(
    name: str, caption: str, rows: Sequence[Statistics], provenance: Provenance
) -> Table:
    """Each model's statistics, after the keys that set the fidelities apart."""
    settings = {
        fidelity["name"]: _settings(fidelity)
        for fidelity in (provenance.study or {}).get("fidelities", [])
    }
    keys = [
        key
        for key in ("cells", "cutoff", "step")
        if len({own[key] for own in settings.values() if own}) > 1
    ]
    # On a box, the columns of the keys say it all.
    boxes = all(isinstance(own.get("cells"), int) for own in settings.values()) and keys
    described = (
        {}
        if boxes or not provenance.models
        else {**provenance.models, rows[0].model: "the fine model"}
    )
    cells: list[list[Cell]] = [
        [
            row.model,
            *(settings.get(row.model, {}).get(key) for key in keys),
            Number(row.correlation, f"{row.correlation:.7f}"),
            Number(gap, f"{gap:.1e}") if (gap := 1 - row.correlation) else 0,
            row.cost,
            row.cost / rows[0].cost,
            Number(row.std, f"{row.std:.3e}"),
            *[described.get(row.model)] * bool(described),
        ]
        for row in rows
    ]
    header = ["model", *keys, "correlation", "1 − ρ", "cost", "share of fine", "std"]
    header += ["what it is"] * bool(described)
    return Table(name, f"{caption} Costs are in {provenance.unit}.", header, cells)


def models_table(name: str, samples: Mapping[str, int], described: Mapping[str, str]) -> Table:
    rows: list[list[Cell]] = [[model, count, described[model]] for model, count in samples.items()]
    return Table(name, "The models that were sampled.", ["model", "samples", "what it is"], rows)


def left_out_paragraphs(left_out: dict[str, str], provenance: Provenance) -> list[str]:
    """One paragraph for each reason in `left_out`, naming the models left out for that reason."""
    return [f"Left out {text}." for text in by_reason(left_out, provenance.described)]


def total_cost_fact(cost: float, provenance: Provenance) -> Fact:
    """The key figure that gives the total cost of a run, in the run's unit."""
    return Fact("Cost", f"{cost:.4g}", f"{provenance.unit} in all")


def _settings(fidelity: dict[str, Any]) -> dict[str, Any]:
    if "mesh" not in fidelity:
        return {}
    kernel, mesh = fidelity["kernel"], fidelity["mesh"]
    return {
        "cells": mesh["file"] or mesh["cells"],
        "cutoff": kernel["cutoff"] or kernel["horizon"],
        "step": fidelity["time"]["step"],
    }


def repeating(provenance: Provenance) -> Section:
    """What it takes to repeat the run."""
    versions = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
    items: list[str | Listing] = [
        f"The seed was {provenance.seed}, on {provenance.ranks} rank(s), with {versions}.",
        "In this folder the same command takes the stored plan and gives the same bits. In a new "
        "one, the pilot measures the costs afresh and the plan may differ, unless the study states "
        "each fidelity's cost.",
    ]
    if provenance.command:
        items.insert(0, Listing("The command", provenance.command))
    if provenance.study:
        study = json.dumps(provenance.study, indent=1, ensure_ascii=False)
        items.append(Listing("The study, with every default filled in", study, folded=True))
    return Section("To repeat this run", items)
