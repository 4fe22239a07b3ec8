"""The failed samples of an estimate, and the rows that show them."""

from dataclasses import dataclass, field

from mfmc.results.formatting import rounded

_SHOWN = 5


@dataclass(frozen=True)
class StandIn:
    """A surrogate's failures. `values` took their places, or is empty if it was given up.

    `reason` is that of the first.
    """

    failed: int
    tried: int
    values: dict[str, float]
    reason: str


@dataclass(frozen=True)
class FailedSample:
    """`command` repeats it."""

    stream: str
    sample: int
    theta: list[float]
    reason: str
    command: str


@dataclass(frozen=True)
class Region:
    """The range of one input over the failed samples, and the `share` of all samples within it.

    `telling` says that they differ from the solved ones in this input by more than chance.
    """

    input: str
    low: float
    median: float
    high: float
    share: float
    telling: bool


@dataclass(frozen=True)
class Bracket:
    """A 95% interval. A side is None where nothing bounds it."""

    low: float | None
    high: float | None


@dataclass(frozen=True)
class Failures:
    """All but `stand_ins` is about the fine model.

    Attributes:
        stand_ins: For each surrogate that failed.
        conditional: Whether the fine model failed, so that the statistics are given its success.
        failed: Of the `tried` samples of the pilot, the training and the estimate.
        probability: Of a failure.
        replacements: The further solves that took their places.
        samples: Up to 10,000 that failed, as replacements too.
        regions: For each input, the most telling first.
        solved: The first two of those inputs, for up to 500 solved samples.
        means: For each output with bounds, its mean over all inputs, whatever the failed values.
    """

    stand_ins: dict[str, StandIn]
    conditional: bool = False
    failed: int = 0
    tried: int = 0
    probability: Bracket | None = None
    replacements: int = 0
    samples: list[FailedSample] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)
    solved: list[list[float]] = field(default_factory=list)
    means: dict[str, Bracket] = field(default_factory=dict)


def how_many(failures: Failures) -> str:
    text = f"{failures.failed} of {failures.tried} samples of the fine model failed"
    if chance := failures.probability:
        text += f" (95% interval {100 * (chance.low or 0):.2g}% to {100 * (chance.high or 1):.2g}%)"
    return text


def where(failures: Failures) -> list[str]:
    found = [
        f"{r.input} from {r.low:.4g} to {r.high:.4g} with the median {r.median:.4g}, "
        f"a range that holds {100 * r.share:.3g}% of all samples"
        for r in failures.regions[:3]
        if r.telling
    ]
    return found or ["no single input sets them apart from the solved ones"]


def bracket_text(bracket: Bracket) -> str:
    low, high = bracket.low, bracket.high
    if low is None or high is None:
        return f"at most {high:.5g}" if low is None else f"at least {low:.5g}"
    return f"[{rounded(low, (high - low) / 4)}, {rounded(high, (high - low) / 4)}]"


def with_failures(rows: list[tuple[str, str]], failures: Failures | None) -> list[tuple[str, str]]:
    """The rows of an estimate, after their label and before the failures."""
    if not failures:
        return rows
    if failures.conditional:
        rows = [("conditional", "these statistics hold given that the fine model succeeds"), *rows]
        rows.append(("failed", how_many(failures)))
        rows += [("  where", text) for text in where(failures)]
        for sample in failures.samples[:_SHOWN]:
            rows.append(("  theta", ",".join(f"{value:.10g}" for value in sample.theta)))
        if (more := len(failures.samples) - _SHOWN) > 0:
            rows.append(
                ("  theta", f"{more} more, with failed replacements, are under failures.samples")
            )
        rows += [
            (
                f"  {name}",
                f"mean over all inputs {bracket_text(b)}, whatever the failed values were",
            )
            for name, b in failures.means.items()
        ]
    counts = [f"{name} {s.failed} of {s.tried}" for name, s in failures.stand_ins.items()]
    return rows + [("stand-ins", ", ".join(counts))] * bool(counts)
