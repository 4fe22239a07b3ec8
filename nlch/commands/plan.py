"""`nlch plan`: ranks the subsets of models for MFMC, and allocates samples for a budget."""

import argparse
import math
import re
from dataclasses import asdict

import mfmc
from mfmc.results.formatting import columns, left_out_lines
from mfmc.results.tables import Allocation
from nlch.commands.console import printing
from nlch.study.readers.statistics import read_statistics

_SUBSETS_SHOWN_WITH_BUDGET = 10


def run(args: argparse.Namespace) -> None:
    """Reads a table of statistics, and prints the feasible subsets and any allocation."""
    table = read_statistics(args.table)
    subset = (
        None if args.subset is None else _parse_subset(args.subset, [row.model for row in table])
    )
    selection = mfmc.plan(table, args.budget, subset=subset)
    shown = selection.subsets[: _SUBSETS_SHOWN_WITH_BUDGET if args.budget else None]
    if subset:
        shown = [row for row in selection.subsets if set(row.models) == set(subset)]
    parts = [f"{selection.feasible} of {selection.total} subsets are feasible."]
    if shown:
        parts.append(printing.subset_table(shown, table[0].cost))
    if selection.chosen:
        parts.append(_format_allocation(selection.chosen, args.budget))
    if selection.left_out:
        parts.append(columns([("left out", text) for text in left_out_lines(selection.left_out)]))
    data = {key: value for key, value in asdict(selection).items() if value is not None}
    printing.show(data, "\n\n".join(parts), as_json=args.json)


def _parse_subset(text: str, known: list[str]) -> list[str]:
    """The model names in `--subset`, matched to the `known` ones in any case if that is unique."""
    names = []
    for word in filter(None, map(str.strip, re.split("[,;]", text.strip("{} ")))):
        matches = [name for name in known if name.casefold() == word.casefold()]
        names.append(matches[0] if len(matches) == 1 else word)
    return names


def _format_allocation(chosen: Allocation, budget: float) -> str:
    """The table of an MFMC allocation, with its cost and its variance beside Monte Carlo's."""
    title = f"For a budget of {budget:g}"
    if len(chosen.models) == 1:
        title += ", plain Monte Carlo"
    elif chosen.below_min_budget:
        title += ", by the rule for budgets below B_min"
    facts = [
        ("cost", f"{chosen.cost:.6g}"),
        ("variance", f"{chosen.variance:.5g} (standard error {math.sqrt(chosen.variance):.3g})"),
        ("before rounding", f"{chosen.theoretical_mse:.5g}"),
        ("plain Monte Carlo", f"{chosen.mc_variance:.5g}"),
    ]
    return f"{title}:\n{printing.allocation_table(chosen)}\n\n{columns(facts)}"
