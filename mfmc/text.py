"""Results as text, with no more digits than their errors support."""

import math
from collections.abc import Sequence

from mfmc.results import Output, Result


def columns(rows: Sequence[Sequence[object]]) -> str:
    """Rows as left-aligned columns."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def rounded(value: float | None, error: float) -> str:
    """The value to the second digit of its error."""
    if value is None:
        return "unknown"
    if not error > 0:
        return f"{value:.12g}"
    place, size = math.floor(math.log10(error)) - 1, max(abs(value), error)
    if 1e-4 <= size < 1e7 and place > -13:
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{min(max(math.floor(math.log10(size)) - place, 1), 15)}e}"


def _span(value: float, low: float | None, high: float | None) -> str:
    error = max((abs(bound - value) for bound in (low, high) if bound is not None), default=0) / 2
    error = error or abs(value) * 1e-4
    return f"{rounded(value, error)}  [{rounded(low, error)}, {rounded(high, error)}]"


def _output(name: str, output: Output) -> list[tuple[str, str]]:
    low, high = (rounded(bound, output.stderr) for bound in output.interval)
    mean, variance = rounded(output.mean, output.stderr), output.variance
    rows = [
        (name, f"{mean} ± {rounded(output.stderr, output.stderr)} (mean ± standard error)"),
        ("  95% interval", f"[{low}, {high}]"),
        ("  variance", _span(variance.value, variance.low, variance.high)),
    ]
    for q in output.quantiles:
        rows.append((f"  {100 * q.probability:g}% quantile", _span(q.value, q.low, q.high)))
    for e in output.exceedances:
        rows.append((f"  P(> {e.threshold:g})", _span(e.value, e.low, e.high)))
    return rows


def describe(result: Result) -> str:
    """The result without its warnings."""
    rows = []
    for name, output in result.outputs.items():
        rows += _output(name, output)
        if output.gain and result.method != "mc":
            gain = float(f"{output.gain:.2g}")
            rows.append(
                ("  gain", f"plain Monte Carlo has about {gain:g} times the variance at this cost")
            )
    rows.append(("method", f"{result.method}, as {result.reason}"))
    rows.append(("samples", ", ".join(f"{name} {n}" for name, n in result.samples.items())))
    cost = f"{result.cost:.4g}" + (f" of a budget of {result.budget:g}" if result.budget else "")
    for name, count in result.training.items():
        cost += f", with {count} solves of {name} to fit a surrogate"
    if result.pilot_samples:
        cost += f"; {result.pilot_cost:.3g} more for a pilot of {result.pilot_samples}"
    rows.append(("cost", cost))
    rows += [("left out", text) for text in by_reason(result.left_out)]
    return columns(rows)


def by_reason(left_out: dict[str, str]) -> list[str]:
    return [
        f"{', '.join(name for name, own in left_out.items() if own == reason)}: {reason}"
        for reason in dict.fromkeys(left_out.values())
    ]


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
