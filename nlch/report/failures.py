"""The report's section on failed samples, and the labels of a result conditional on success."""

from dataclasses import replace

import numpy as np

from mfmc.results.failures import Failures, bracket_text, failure_count_text, failure_region_texts
from nlch.pictures.style import COLOURS, escape_mathtext, new_figure
from nlch.report.page_elements import Chapter, KeyFigure, Picture, Section
from nlch.report.table import Cell, Table

_MAX_PLOTTED_SAMPLES = 500  # The number of failed samples that the scatter plot shows.


def with_failure_section(chapter: Chapter, failures: Failures | None, inputs: list[str]) -> Chapter:
    """The chapter with a section on its failed samples, if any. `inputs` names the entries of θ.

    If only surrogates failed, the section comes last. If the high-fidelity model failed, every
    statistic is conditional on its success: the section comes first, and the chapter's name and key
    figures say so.
    """
    if not failures:
        return chapter
    imputations = [_imputation_table(failures)] if failures.stand_ins else []
    if not failures.conditional:
        section = Section("Failed samples", imputations)
        return replace(chapter, sections=[*chapter.sections, section])
    items: list[str | Table | Picture] = [
        f"{failure_count_text(failures)}. Every statistic on this page is conditional on its "
        f"success: {failures.replacements} further solves, on new inputs, replaced those that "
        "failed.",
        *(
            f"The mean of {name} over all inputs is {bracket_text(bracket)} at 95%, whatever "
            "values within its bounds the failed samples would have had."
            for name, bracket in failures.means.items()
        ),
        f"Where they lie: {'; '.join(failure_region_texts(failures))}.",
        _scatter_picture(failures, inputs),
        _failed_samples_table(failures, inputs),
        *imputations,
    ]
    first, *others = chapter.key_figures
    count = KeyFigure(
        "Failed", f"{failures.failed} of {failures.tried}", "samples of the fine model"
    )
    return replace(
        chapter,
        name=f"{chapter.name}, conditional on success",
        key_figures=[replace(first, label=f"{first.label}, given success"), *others, count],
        sections=[Section("Failed samples", items), *chapter.sections],
    )


def _imputation_table(failures: Failures) -> Table:
    """The table of each surrogate's failures, with the value imputed for its first output."""
    rows: list[list[Cell]] = []
    for name, surrogate in failures.stand_ins.items():
        imputed = next(iter(surrogate.values.values()), None)
        rows.append([name, surrogate.failed, surrogate.tried, imputed, surrogate.reason])
    caption = (
        "Where a surrogate failed it took a fixed value, given here for its first output. That "
        "adds no bias. One without a value always failed, and was given up."
    )
    return Table("stand_ins", caption, ["model", "failed", "of", "stand-in", "first reason"], rows)


def _failed_samples_table(failures: Failures, inputs: list[str]) -> Table:
    """The table of the inputs θ on which the high-fidelity model failed, with the reasons."""
    rows: list[list[Cell]] = [[*sample.theta, sample.reason] for sample in failures.samples]
    caption = "The inputs on which the fine model failed."
    return Table("failures", caption, [*inputs, "reason"], rows, max_shown_rows=10)


def _scatter_picture(failures: Failures, inputs: list[str]) -> Picture:
    """The scatter plot of failed and solved samples, in the one or two inputs that differ most."""
    names = [region.input for region in failures.regions[:2]]
    failed = np.array([sample.theta for sample in failures.samples[:_MAX_PLOTTED_SAMPLES]])
    failed, solved = failed[:, list(map(inputs.index, names))], np.array(failures.solved)
    figure = new_figure(5.5, 3.6 if len(names) > 1 else 1.6)
    axes = figure.subplots()
    if len(names) > 1:
        axes.set_ylabel(escape_mathtext(names[1]))
    else:
        solved, failed = np.insert(solved, 1, 0, axis=1), np.insert(failed, 1, 1, axis=1)
        axes.set(yticks=[], ylim=(-1, 2))
    axes.plot(*solved.T, ".", color=COLOURS[6], markersize=4, label="solved")
    axes.plot(*failed.T, "x", color=COLOURS[2], markersize=5, label="failed")
    axes.set_xlabel(escape_mathtext(names[0]))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    caption = f"{len(failed)} failed and {len(solved)} solved samples of the fine model"
    caption += ", in the two inputs that tell them apart best" * (len(inputs) > 2)
    return Picture("failures", f"{caption}.", figure)
