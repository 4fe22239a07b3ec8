"""Finds the slices of a stack among the files in a folder, and puts them in order."""

import itertools
import re
from collections import Counter
from pathlib import Path


def in_order(files: list[Path]) -> list[Path]:
    """The files by the first number in their names that varies, so that 9 comes before 10.

    Raises:
        ValueError: Unless the names differ only in their numbers, and that number rises evenly.
    """
    files = sorted(files)
    if len(files) < 2:
        return files
    patterns = [re.sub(r"\d+", "#", file.name.lower()) for file in files]
    usual = files[patterns.index(pattern := Counter(patterns).most_common(1)[0][0])]
    for file in (file for file, own in zip(files, patterns, strict=True) if own != pattern):
        raise ValueError(
            f"{file.name} is not named like {usual.name}; keep only the slices in the folder, "
            "with names that differ by a number"
        )
    fields = zip(*(map(int, re.findall(r"\d+", file.name)) for file in files), strict=True)
    numbers = next((field for field in fields if len(set(field)) > 1), (0,) * len(files))
    ordered = sorted(zip(numbers, files, strict=True))
    steps = [(m - n, a.name, b.name) for (n, a), (m, b) in itertools.pairwise(ordered)]
    least = min(steps)[0]
    for step, before, after in steps:
        if step == 0:
            raise ValueError(
                f"{before} and {after} have the same number; keep one channel at one time"
            )
        if step > least > 0:
            raise ValueError(
                f"its numbering has a gap: slices are missing between {before} and {after}"
            )
    return [file for _, file in ordered]
