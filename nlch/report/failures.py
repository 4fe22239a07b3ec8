"""The section on failed samples, and the label on a result that is conditional on success."""

from dataclasses import replace

import numpy as np

from mfmc.results.failures import Failures, bracket_text, how_many, where
from nlch.pictures.style import COLOURS, literal, new_figure
from nlch.report.elements import Chapter, Fact, Picture, Section
from nlch.report.table import Cell, Table

_MOST_DRAWN = 500


def with_failures(chapter: Chapter, failures: Failures | None, inputs: list[str]) -> Chapter:
    """They come first if they bear on what the result means."""
    if not failures:
        return chapter
    stand_ins = [_stand_ins(failures)] if failures.stand_ins else []
    if not failures.conditional:
        return replace(chapter, sections=[*chapter.sections, Section("Failed samples", stand_ins)])
    items: list[str | Table | Picture] = [
        f"{how_many(failures)}. Every statistic on this page is conditional on its success: "
        f"{failures.replacements} further solves, on new inputs, replaced those that failed.",
        *(
            f"The mean of {name} over all inputs is {bracket_text(bracket)} at 95%, whatever "
            "values within its bounds the failed samples would have had."
            for name, bracket in failures.means.items()
        ),
        f"Where they lie: {'; '.join(where(failures))}.",
        _picture(failures, inputs),
        _samples(failures, inputs),
        *stand_ins,
    ]
    first, *others = chapter.facts
    count = Fact("Failed", f"{failures.failed} of {failures.tried}", "samples of the fine model")
    return replace(
        chapter,
        name=f"{chapter.name}, conditional on success",
        facts=[replace(first, label=f"{first.label}, given success"), *others, count],
        sections=[Section("Failed samples", items), *chapter.sections],
    )


def _stand_ins(failures: Failures) -> Table:
    rows: list[list[Cell]] = [
        [name, own.failed, own.tried, next(iter(own.values.values()), None), own.reason]
        for name, own in failures.stand_ins.items()
    ]
    caption = (
        "Where a surrogate failed it took a fixed value, given here for its first output. That "
        "adds no bias. One without a value always failed, and was given up."
    )
    return Table("stand_ins", caption, ["model", "failed", "of", "stand-in", "first reason"], rows)


def _samples(failures: Failures, inputs: list[str]) -> Table:
    rows: list[list[Cell]] = [[*sample.theta, sample.reason] for sample in failures.samples]
    caption = "The inputs on which the fine model failed."
    return Table("failures", caption, [*inputs, "reason"], rows, limit=10)


def _picture(failures: Failures, inputs: list[str]) -> Picture:
    names = [region.input for region in failures.regions[:2]]
    failed = np.array([sample.theta for sample in failures.samples[:_MOST_DRAWN]])
    failed, solved = failed[:, list(map(inputs.index, names))], np.array(failures.solved)
    figure = new_figure(5.5, 3.6 if len(names) > 1 else 1.6)
    axes = figure.subplots()
    if len(names) > 1:
        axes.set_ylabel(literal(names[1]))
    else:
        solved, failed = np.insert(solved, 1, 0, axis=1), np.insert(failed, 1, 1, axis=1)
        axes.set(yticks=[], ylim=(-1, 2))
    axes.plot(*solved.T, ".", color=COLOURS[6], markersize=4, label="solved")
    axes.plot(*failed.T, "x", color=COLOURS[2], markersize=5, label="failed")
    axes.set_xlabel(literal(names[0]))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    caption = f"{len(failed)} failed and {len(solved)} solved samples of the fine model"
    caption += ", in the two inputs that tell them apart best" * (len(inputs) > 2)
    return Picture("failures", f"{caption}.", figure)
