"""Detects stale samples and unrepeatable models: evaluates a stored input again and compares.

A version cannot see all that a model depends on, such as the data files that it reads.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mfmc import legacy
from mfmc.ensemble.parallel.batches import Batch
from mfmc.ensemble.parallel.ranks import WorkerPool
from mfmc.ensemble.storage.catalogue import Catalogue
from mfmc.ensemble.storage.store import Store, decode_rows
from mfmc.errors import ComputationError

_TIME_SHARE = 0.1  # Repeats may take this share of the time of the samples that the run uses,
_MIN_SECONDS = 0.5  # or this long if that is more.
_REFERENCE_SAMPLES = 256  # The stored samples from which an output's size and spread are taken.
_MAX_SOLVER_RTOL = 1e-5  # Solvers of other releases, or on other processors, agree within this.


@dataclass(frozen=True)
class Finding:
    """A warning for the user. If `stale`, samples were set aside and the job must restart."""

    text: str
    stale: bool = False


@dataclass(frozen=True)
class _StoredSamples:
    """The first samples of a series.

    Attributes:
        origin: The seed of the run that drew them, and the label of their stream.
        values: Shape (samples, outputs).
        seconds: The median time of one sample.
    """

    origin: tuple[int, str]
    outputs: tuple[str, ...]
    indices: np.ndarray
    thetas: np.ndarray
    values: np.ndarray
    seconds: float


class RepeatChecker:
    """Evaluates a stored sample of each model again, once in a run and on rank 0, to compare."""

    def __init__(self, team: WorkerPool, store: Store, catalogue: Catalogue) -> None:
        self._team, self._store, self._catalogue = team, store, catalogue
        self._checked: set[int] = set()
        self._fresh: set[int] = set()  # Models with no samples from earlier runs.
        # Each model's samples as they were first read, without any that the run adds later.
        self._stored: dict[int, _StoredSamples] = {}
        self._seconds_spent = 0.0

    def check(self, models: set[int], counts: Mapping[int, int], *, resumed: bool) -> list[Finding]:
        """Repeat a sample of each model that is not yet checked, cheapest first, as time allows.

        Args:
            models: The indices of the models.
            counts: How many samples of each model the run uses, which sets the time allowed.
            resumed: Check the models that have samples of earlier runs. Otherwise check those
                whose samples are all from this run.
        """
        if not (due := models - self._checked):
            return []
        for k in due - self._stored.keys():
            while not (found := self._first_samples(k)) and self._catalogue.is_provisional(k):
                self._catalogue.reject_label(k)  # No sample under it can be repeated.
            if found:
                self._stored[k] = found
            else:
                self._fresh.add(k)
        stored, findings = self._stored, []
        work = sum(counts.get(k, 0) * found.seconds for k, found in stored.items())
        # The other ranks idle meanwhile. Their time counts too, unless samples may be stale.
        allowance = max(_MIN_SECONDS, _TIME_SHARE * work / (1 if resumed else self._team.size))
        for k in sorted(due & stored.keys(), key=lambda k: stored[k].seconds):
            seconds_left = allowance - self._seconds_spent
            affordable = stored[k].seconds <= seconds_left or self._catalogue.is_provisional(k)
            if affordable and (k in self._fresh) != resumed:
                self._checked.add(k)
                found = stored[k]
                findings += (
                    self._check_old(k, found, seconds_left)
                    if resumed
                    else self._check_new(k, found)
                )
        return findings

    def unchecked(self) -> set[int]:
        """The models with samples of earlier runs that were too costly to repeat."""
        return self._stored.keys() - self._checked - self._fresh

    def _check_old(self, k: int, stored: _StoredSamples, seconds_left: float) -> list[Finding]:
        """Verify model k's samples of earlier runs, and set them aside if a repeat differs.

        Under a guessed label, several are repeated if they fit into `seconds_left`.
        """
        catalogue, name = self._catalogue, self._team.models[k].name
        guessed = catalogue.is_guessed(k)
        most = legacy.GUESSED_LABEL_REPEATS if guessed else 1
        count = int(np.clip(seconds_left / (stored.seconds + 1e-9), 1, most))
        if difference := self._difference(k, stored, count):
            catalogue.reject_label(k)
            del self._stored[k]
            if catalogue.is_provisional(k):
                self._checked.discard(k)
            text = (
                f"{name} no longer gives its stored values ({difference}), so those samples are "
                "set aside and made anew. Either something that it reads has changed, or it is not "
                "repeatable: random numbers must come from a parameter `seed`"
            )
            return [Finding(text, stale=True)]
        catalogue.claim_label(k)
        return [Finding(legacy.guess_warning(name))] if guessed else []

    def _check_new(self, k: int, stored: _StoredSamples) -> list[Finding]:
        """Warn if model k does not repeat a sample that it gave in this run."""
        try:
            difference = self._difference(k, stored, 1)
        except _RepeatError as error:
            difference = f"it failed the second time, as {error.reason}"
        text = (
            f"{self._team.models[k].name} is not repeatable ({difference}), so the result depends "
            "on more than the seed and may be biased. Draw random numbers from a parameter `seed`, "
            "keep files in a parameter `folder`, and keep no state between calls"
        )
        return [Finding(text)] if difference else []

    def _first_samples(self, k: int) -> _StoredSamples | None:
        """The first samples of model k's oldest series, or None if it has no samples.

        The run need not use that series, as all samples under one label must be of the same model.
        """
        series = self._store.query(
            "SELECT id, seed, stream FROM series WHERE model = ? AND version = ? AND inputs = ? "
            "AND EXISTS (SELECT 1 FROM evaluations WHERE series = id) ORDER BY id LIMIT 1",
            self._team.models[k].name,
            self._catalogue.label(k),
            json.dumps(self._catalogue.inputs.names),
        )
        for number, seed, stream in series:
            sql = "SELECT sample, theta, outputs, seconds FROM evaluations WHERE series = ?"
            rows = self._store.query(f"{sql} ORDER BY sample LIMIT ?", number, _REFERENCE_SAMPLES)
            indices, thetas, values, seconds = zip(*rows, strict=True)
            return _StoredSamples(
                (int(seed), stream),
                self._store.outputs(number),
                np.array(indices),
                decode_rows(thetas),
                decode_rows(values),
                float(np.median(seconds)),
            )
        return None

    def _difference(self, k: int, stored: _StoredSamples, count: int) -> str:
        """Repeat `count` stored samples of model k, and describe the first difference, if any.

        Raises:
            _RepeatError: If the model fails on one of them.
        """
        self._team.prepare([k])
        # The largest first, as an output that is mostly 0 shows a change only there.
        sizes = np.abs(stored.values)
        order = np.argsort(-(sizes / (sizes.max(axis=0) + 1e-300)).sum(axis=1), kind="stable")
        for row in order[np.linspace(0, len(order) - 1, min(count, len(order))).astype(int)]:
            batch = Batch(k, 0, stored.indices[[row]], stored.thetas[[row]], stored.origin)
            [report] = self._team.runners[k].evaluate(batch)
            self._seconds_spent += stored.seconds
            if failure := report.failure:
                command = self._team.runners[k].repeat_command(failure)
                raise _RepeatError(self._team.models[k].name, failure.reason, command)
            if set(report.outputs) != set(stored.outputs):
                return f"it gave {', '.join(stored.outputs)}, and then {', '.join(report.outputs)}"
            new = np.frombuffer(report.rows[0][3], "<f8")
            new, old = new[[report.outputs.index(n) for n in stored.outputs]], stored.values[row]
            rtol = self._catalogue.versions[k].repeat_rtol
            for q in np.flatnonzero(differs(old, new, stored.values, rtol)):
                return f"{stored.outputs[q]} was {old[q]:.10g}, and then {new[q]:.10g}"
        return ""


class _RepeatError(ComputationError):
    """A model failed on an input for which the store holds its values."""

    def __init__(self, name: str, reason: str, command: str) -> None:
        super().__init__(
            f"{name} fails on a sample that it once solved: {reason}. Its stored samples are kept, "
            f"but cannot be trusted until that is mended. Repeat it with: {command}"
        )
        self.reason = reason


def differs(old: np.ndarray, new: np.ndarray, values: np.ndarray, rtol: float) -> np.ndarray:
    """For each output, whether a repeat differs by more than round-off and solvers' tolerances.

    The difference allowed is max(rtol · size, min(1e-5 · size, 0.01 · spread)). The size is the
    larger of |old| and the median magnitude, and the spread is half the central 68% range.

    Args:
        old: The stored values of the sample, shape (outputs,).
        new: The values of its repeat.
        values: Stored samples of the same model, shape (samples, outputs).
        rtol: The relative difference that is always allowed.
    """
    size = np.maximum(np.abs(old), np.median(np.abs(values), axis=0))
    spread = np.ptp(np.quantile(values, [0.16, 0.84], axis=0), axis=0) / 2
    # Beside a large offset, a small relative change may be all of the spread.
    allowed = np.maximum(rtol * size, np.minimum(_MAX_SOLVER_RTOL * size, 0.01 * spread))
    # An output that should be 0, such as a drift of mass, is nothing but round-off.
    about_zero = (values.min(axis=0) <= 0) & (values.max(axis=0) >= 0)
    noise = about_zero & (np.maximum(np.abs(values).max(axis=0), np.abs(new)) < 1e-9 * size.max())
    return (np.abs(new - old) > allowed) & ~noise
