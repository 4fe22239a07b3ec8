"""The record of an estimate's failed samples, and the table rows that show it."""

from dataclasses import dataclass, field

from mfmc.results.formatting import rounded

_MAX_LISTED_SAMPLES = 5  # The number of failed samples whose θ the table lists.


@dataclass(frozen=True)
class StandIn:
    """The failures of one surrogate, and the constant values that were imputed for them.

    Attributes:
        failed: The number of its samples that failed.
        tried: The number of its samples in all.
        values: The imputed value of each output. Empty if the surrogate always failed and was given
            up.
        reason: Why its first failed sample failed.
    """

    failed: int
    tried: int
    values: dict[str, float]
    reason: str


@dataclass(frozen=True)
class FailedSample:
    """One failed evaluation of the high-fidelity model.

    Attributes:
        stream: The label of the stream that the input came from.
        sample: The index of the input in that stream.
        theta: The input.
        reason: Why the evaluation failed.
        command: The command or call that repeats the evaluation.
    """

    stream: str
    sample: int
    theta: list[float]
    reason: str
    command: str


@dataclass(frozen=True)
class Region:
    """Where the failed samples lie in one input.

    Attributes:
        input: The name of the input.
        low, median, high: The input's least, median and greatest value over the failed samples.
        share: The fraction of all samples, failed or solved, that lie from `low` to `high`.
        telling: Whether the failed samples differ significantly from the solved ones in this input,
            by a Kolmogorov-Smirnov test.
    """

    input: str
    low: float
    median: float
    high: float
    share: float
    telling: bool


@dataclass(frozen=True)
class Bracket:
    """A 95% interval. An end is None where nothing bounds that side."""

    low: float | None
    high: float | None


@dataclass(frozen=True)
class Failures:
    """The failed samples of an estimate. All but `stand_ins` is about the high-fidelity model.

    Attributes:
        stand_ins: The failures and imputed values of each surrogate that failed, by name.
        conditional: Whether the high-fidelity model failed, so that every statistic is conditional
            on its success.
        failed: The number of failures among the `tried` samples.
        tried: The number of samples of the pilot, the training and the estimate, without
            replacements.
        probability: The Clopper-Pearson interval for the probability of a failure.
        replacements: The number of further solves, on new inputs, that replaced the failed ones.
        samples: Up to 10,000 failed samples, failed replacements included.
        regions: The range of the failures in each input, with the input that best explains them
            first.
        solved: The values of the first two of those inputs, for up to 500 solved samples.
        means: For each output with bounds, an interval for its mean over all inputs that holds
            whatever values the failed samples would have had.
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


def failure_count_text(failures: Failures) -> str:
    """A clause on how many high-fidelity samples failed, with the interval of the failure rate."""
    text = f"{failures.failed} of {failures.tried} samples of the fine model failed"
    if interval := failures.probability:
        low, high = interval.low or 0, interval.high or 1
        text += f" (95% interval {100 * low:.2g}% to {100 * high:.2g}%)"
    return text


def failure_region_texts(failures: Failures) -> list[str]:
    """The failures' range in up to three inputs that set them apart, or a clause that none does."""
    texts = [
        f"{r.input} from {r.low:.4g} to {r.high:.4g} with the median {r.median:.4g}, "
        f"a range that holds {100 * r.share:.3g}% of all samples"
        for r in failures.regions[:3]
        if r.telling
    ]
    return texts or ["no single input sets them apart from the solved ones"]


def bracket_text(bracket: Bracket) -> str:
    """The interval as "[low, high]", or as "at most ..." or "at least ..." if one end is open."""
    low, high = bracket.low, bracket.high
    if low is None or high is None:
        return f"at most {high:.5g}" if low is None else f"at least {low:.5g}"
    return f"[{rounded(low, (high - low) / 4)}, {rounded(high, (high - low) / 4)}]"


def with_failure_rows(
    rows: list[tuple[str, str]], failures: Failures | None
) -> list[tuple[str, str]]:
    """An estimate's table `rows`, followed by rows on its failed samples if there are any.

    If the high-fidelity model failed, a first row says that the statistics are conditional.
    """
    if not failures:
        return rows
    if failures.conditional:
        rows = [("conditional", "these statistics hold given that the fine model succeeds"), *rows]
        rows.append(("failed", failure_count_text(failures)))
        rows += [("  where", text) for text in failure_region_texts(failures)]
        for sample in failures.samples[:_MAX_LISTED_SAMPLES]:
            rows.append(("  theta", ",".join(f"{value:.10g}" for value in sample.theta)))
        if (more := len(failures.samples) - _MAX_LISTED_SAMPLES) > 0:
            rows.append(
                ("  theta", f"{more} more, with failed replacements, are under failures.samples")
            )
        for name, bracket in failures.means.items():
            text = f"mean over all inputs {bracket_text(bracket)}, whatever the failed values were"
            rows.append((f"  {name}", text))
    counts = [f"{name} {s.failed} of {s.tried}" for name, s in failures.stand_ins.items()]
    return rows + [("stand-ins", ", ".join(counts))] * bool(counts)
