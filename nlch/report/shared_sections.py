"""The cells, tables and sections that several chapters of the report share."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from mfmc import Statistics
from mfmc.results.formatting import left_out_lines, rounded
from mfmc.results.records import Provenance
from nlch.report.page_elements import KeyFigure, Listing, Section
from nlch.report.table import Cell, Number, Table


def rounded_cell(value: float | None, error: float) -> Cell:
    """A cell that shows `value` to the second significant digit of `error`; blank for None."""
    return None if value is None else Number(value, rounded(value, error))


def pilot_table(
    name: str, caption: str, rows: Sequence[Statistics], provenance: Provenance
) -> Table:
    """The table of each model's pilot statistics. `rows` starts with the high-fidelity model.

    The cells, cutoff and time step each get a column if the study's fidelities differ in them.
    """
    settings = {
        fidelity["name"]: _discretisation(fidelity)
        for fidelity in (provenance.study or {}).get("fidelities", [])
    }
    keys = [
        key
        for key in ("cells", "cutoff", "step")
        if len({values[key] for values in settings.values() if values}) > 1
    ]
    # If every fidelity is a mesh of a box, the columns of `keys` already tell the models apart.
    all_boxes = all(isinstance(values.get("cells"), int) for values in settings.values())
    descriptions = {}
    if provenance.models and not (all_boxes and keys):
        descriptions = provenance.models | {rows[0].model: "the fine model"}
    cells: list[list[Cell]] = [
        [
            row.model,
            *(settings.get(row.model, {}).get(key) for key in keys),
            Number(row.correlation, f"{row.correlation:.7f}"),
            Number(gap, f"{gap:.1e}") if (gap := 1 - row.correlation) else 0,
            row.cost,
            row.cost / rows[0].cost,
            Number(row.std, f"{row.std:.3e}"),
            *[descriptions.get(row.model)] * bool(descriptions),
        ]
        for row in rows
    ]
    header = ["model", *keys, "correlation", "1 − ρ", "cost", "share of fine", "std"]
    header += ["what it is"] * bool(descriptions)
    return Table(name, f"{caption} Costs are in {provenance.unit}.", header, cells)


def models_table(name: str, samples: Mapping[str, int], descriptions: Mapping[str, str]) -> Table:
    """The table of each model's number of samples and its description."""
    rows: list[list[Cell]] = [
        [model, count, descriptions[model]] for model, count in samples.items()
    ]
    return Table(name, "The models that were sampled.", ["model", "samples", "what it is"], rows)


def left_out_paragraphs(left_out: dict[str, str], provenance: Provenance) -> list[str]:
    """One paragraph for each reason in `left_out`, naming the models left out for that reason."""
    return [f"Left out {text}." for text in left_out_lines(left_out, provenance.described)]


def cost_key_figure(cost: float, provenance: Provenance) -> KeyFigure:
    """The report's headline number for a run's total cost, in seconds or the stated unit."""
    return KeyFigure("Cost", f"{cost:.4g}", f"{provenance.unit} in all")


def _discretisation(fidelity: dict[str, Any]) -> dict[str, Any]:
    """A fidelity's cells (or mesh file), cutoff and time step; empty if it has no mesh."""
    if "mesh" not in fidelity:
        return {}
    kernel, mesh = fidelity["kernel"], fidelity["mesh"]
    return {
        "cells": mesh["file"] or mesh["cells"],
        "cutoff": kernel["cutoff"] or kernel["horizon"],
        "step": fidelity["time"]["step"],
    }


def reproduction_section(provenance: Provenance) -> Section:
    """The section on how to repeat the run: its command, seed, versions and study."""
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
