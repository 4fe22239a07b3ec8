"""Finds the rows of a Stan CSV file that are no draws, from the comments that Stan writes.

CmdStan and RStan put their settings above the header, as `# save_warmup = true` or
`# save_warmup=1`. A saved warm-up has ⌈warm-up iterations / thin⌉ rows, and most versions write
`# Adaptation terminated` below it. Variational inference puts its mean in the first row.
"""

import heapq
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mfmc import InputError
from nlch.study.readers.delimiters import Row
from nlch.study.readers.table import TextTable

_SETTING = re.compile(
    r"[#\s]*+(method|algorithm|sampler_t|save_warmup|num_warmup|warmup|num_samples|iter|thin)"
    r"\s*+=\s*+(\w+)"
)
# So many different step sizes, or one for each so many draws, may be those of several chains.
_MAX_CHAINS, _MIN_DRAWS_PER_CHAIN = 8, 50


@dataclass
class _Run:
    """The part of a file that one run of Stan wrote.

    Attributes:
        lines: The line numbers of its rows.
        adapted: The number of its rows above each `# Adaptation terminated`.
        finished: Whether it ends with the elapsed time.
    """

    settings: dict[str, str]
    lines: list[int] = field(default_factory=list)
    adapted: list[int] = field(default_factory=list)
    finished: bool = False

    def count(self, *keys: str) -> int | None:
        """The first of these settings that is given as a whole number, or None."""
        texts = (self.settings.get(key, "") for key in keys)
        return next((int(text) for text in texts if text.isdecimal()), None)


def warm_up_and_mean_lines(table: TextTable) -> tuple[set[int], set[int]]:
    """The line numbers of Stan's warm-up draws, and those of its variational means.

    Raises `InputError` if a warm-up was saved and the comments do not tell its rows.
    """
    warm_up: set[int] = set()
    means: set[int] = set()
    for run in _runs(table):
        algorithm = run.settings.get("algorithm")
        if run.settings.get("method") == "variational" or algorithm in ("meanfield", "fullrank"):
            means.add(run.lines[0])
        else:
            warm_up.update(_warm_up_lines(run, table))
    # Where the comments were stripped, the mean still shows by its log densities of 0.
    if len(at := [k for k, name in enumerate(table.header) if name in ("log_p__", "log_g__")]) == 2:
        zeros = {"0", "0.0"}
        means.update(line for line, row in table.rows if set(row[at[0] : at[1] + 1]) <= zeros)
    return warm_up, means


def step_size_warnings(table: TextTable, draws: list[Row]) -> list[str]:
    """A warning if the step size still adapts among the `draws`. After warm-up, a chain has one."""
    if "stepsize__" not in table.header:
        return []
    at = table.header.index("stepsize__")
    count = len({size for _, cells in draws for size in cells[at : at + 1]})
    if count <= max(_MAX_CHAINS, len(draws) / _MIN_DRAWS_PER_CHAIN):
        return []
    return [
        f"stepsize__ takes {count} values, so unless it was jittered, some rows are warm-up that "
        "no comment marks; delete those, or give Stan's files with their comments"
    ]


def _runs(table: TextTable) -> Iterator[_Run]:
    """The runs in a file of joined chains. A run with no settings has those of the one before."""
    run = _Run({})
    for line, comment in heapq.merge(table.comments, ((line, "") for line, _ in table.rows)):
        setting = _SETTING.match(comment)
        if run.lines and (setting or (run.finished and not comment)):
            yield run
            run = _Run({} if setting else run.settings)
        if setting:
            run.settings[setting[1]] = setting[2].lower()
        elif not comment:
            run.lines.append(line)
        elif "Adaptation terminated" in comment:
            if run.finished:  # The next chain has begun, and saved no warm-up.
                yield from [run] * bool(run.lines)
                run = _Run(run.settings)
            run.adapted.append(len(run.lines))
        elif "Elapsed Time" in comment:
            run.finished = True
    if run.lines:
        yield run


def _warm_up_lines(run: _Run, table: TextTable) -> list[int]:
    """The line numbers of a run's warm-up. The run may hold several chains of equal length."""
    if len(run.adapted) > 1:
        size = run.adapted[0]
        return [line for end in run.adapted for line in run.lines[end - size : end]]
    thin, iterations = run.count("thin") or 1, run.count("num_warmup", "warmup")
    sampling = run.count("num_samples")
    if sampling is None and iterations is not None and (total := run.count("iter")):
        sampling = total - iterations
    draws = math.ceil((sampling or 0) / thin)
    saved = run.settings.get("save_warmup") in ("1", "true", "t")
    fixed = "fixed_param" in (run.settings.get("algorithm"), run.settings.get("sampler_t"))
    if run.adapted:
        size = run.adapted[0]
    elif not saved or fixed or (run.finished and len(run.lines) == draws):
        size = 0
    elif iterations is None:
        raise InputError(
            f"{table.path} was saved with Stan's warm-up, but does not say where that ends; "
            "delete the warm-up rows and the line with save_warmup"
        )
    else:
        size = math.ceil(iterations / thin)
    if not (size and draws) or len(run.lines) <= size + draws:
        return run.lines[:size]
    if len(run.lines) % (size + draws):
        raise InputError(
            f"{table.path} has more rows than the {size} of warm-up and {draws} draws that its "
            "comments state, so the warm-up of further chains cannot be found; join the chains' "
            "files whole, with their comments"
        )
    return [line for at, line in enumerate(run.lines) if at % (size + draws) < size]
