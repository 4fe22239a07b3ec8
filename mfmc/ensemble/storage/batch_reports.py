"""What a rank reports about a batch of samples, in the form that the store saves."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Failure:
    index: int
    theta: list[float]
    reason: str
    seed: int


@dataclass
class Report:
    """Finished evaluations of a batch. A row is (series, index, θ, values, seconds, note).

    `scratch` names a file once for each sample that used it as scratch. A row of `skipped` is
    (series, index, θ, seconds, reason), for a failure that a tolerant batch went on after.
    """

    model: int
    series: int
    outputs: tuple[str, ...] = ()
    rows: list[tuple[int, int, bytes, bytes, float, str]] = field(default_factory=list)
    attachments: list[tuple[int, int, bytes]] = field(default_factory=list)
    skipped: list[tuple[int, int, bytes, float, str]] = field(default_factory=list)
    scratch: list[str] = field(default_factory=list)
    failure: Failure | None = None
    last: bool = False
    interrupted: bool = False
