"""What a rank reports about a batch of samples, in the form that the store saves."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Failure:
    """A failed sample: its index in the stream, its inputs, why it failed, and its own seed."""

    index: int
    theta: list[float]
    reason: str
    seed: int


@dataclass
class BatchReport:
    """The samples of a batch that a rank has finished since its last report.

    Attributes:
        model: The model's index in the run.
        series: The id of the series in the store.
        outputs: The names of the values in each row.
        rows: (series, index, θ, values, seconds, note) for each success. θ and the values are
            packed as little-endian doubles.
        attachments: (series, index, data) for each success that has bytes attached.
        skipped: (series, index, θ, seconds, reason) for each failure that the batch went on after.
        scratch: The name of each scratch file, once for each sample that used it.
        failure: The failure that ended the batch, if any.
        last: Whether this is the batch's final report.
        interrupted: Whether the rank was interrupted.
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
