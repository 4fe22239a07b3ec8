"""The net under every version: a model must give again what the store holds for it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mfmc.ensemble.parallel.batches import Batch
from mfmc.ensemble.parallel.ranks import Team
from mfmc.ensemble.storage.catalogue import Catalogue
from mfmc.ensemble.storage.store import Store
from mfmc.errors import ComputationError

_SHARE = 0.1  # Of the seconds of the samples that the run uses.
_GRACE = 0.5  # Seconds that may always be spent.
_LOOKED_AT = 256  # Samples that give an output's size and spread.
_IF_VAGUE = 8  # Samples to repeat where nothing else vouches for the stored ones.
_LOOSEST = 1e-5  # Relative. Solvers of other releases, or on other processors, stay within it.


@dataclass(frozen=True)
class Finding:
    text: str
    stale: bool = False


@dataclass(frozen=True)
class _Stored:
    """The first samples of a series. `values` has shape (samples, outputs)."""

    origin: tuple[int, str]
    outputs: tuple[str, ...]
    indices: np.ndarray
    thetas: np.ndarray
    values: np.ndarray
    seconds: float


class Repeats:
    """Repeats a sample of each model once in a run, on rank 0, and stores nothing."""

    def __init__(self, team: Team, store: Store, catalogue: Catalogue) -> None:
        self._team, self._store, self._catalogue = team, store, catalogue
        self._done: set[int] = set()
        self._fresh: set[int] = set()  # All their samples are of this run.
        self._stored: dict[int, _Stored] = {}  # As first seen, so without what the run adds later.
        self._spent = 0.0

    def check(self, models: set[int], counts: Mapping[int, int], *, resumed: bool) -> list[Finding]:
        """Check those that are due, the cheapest first. The run uses `counts` samples of each.

        Args:
            resumed: Whether the samples at hand are those of earlier runs.
        """
        if not (due := models - self._done):
            return []
        for k in due - self._stored.keys():
            while not (found := self._first(k)) and self._catalogue.on_trial(k):
                self._catalogue.refuse(k)  # Nothing there can vouch for the label.
            if found:
                self._stored[k] = found
            else:
                self._fresh.add(k)
        stored, findings = self._stored, []
        work = sum(counts.get(k, 0) * found.seconds for k, found in stored.items())
        # The other ranks wait meanwhile, which only a risk of stale samples is worth.
        allowance = max(_GRACE, _SHARE * work / (1 if resumed else self._team.size))
        for k in sorted(due & stored.keys(), key=lambda k: stored[k].seconds):
            room = allowance - self._spent
            affordable = stored[k].seconds <= room or self._catalogue.on_trial(k)
            if affordable and (k in self._fresh) != resumed:
                self._done.add(k)
                found = stored[k]
                findings += self._resumed(k, found, room) if resumed else self._new(k, found)
        return findings

    def unchecked(self) -> set[int]:
        """The models with samples of earlier runs that were too costly to repeat."""
        return self._stored.keys() - self._done - self._fresh

    def _resumed(self, k: int, stored: _Stored, room: float) -> list[Finding]:
        catalogue, name = self._catalogue, self._team.models[k].name
        version = catalogue.versions[k]
        vague = catalogue.on_trial(k) and catalogue.label(k) not in version.former
        count = int(np.clip(room / (stored.seconds + 1e-9), 1, _IF_VAGUE)) if vague else 1
        if difference := self._difference(k, stored, count):
            catalogue.refuse(k)
            del self._stored[k]
            if catalogue.on_trial(k):
                self._done.discard(k)
            text = (
                f"{name} no longer gives its stored values ({difference}), so those samples are "
                "set aside and made anew. Either something that it reads has changed, or it is not "
                "repeatable: random numbers must come from a parameter `seed`"
            )
            return [Finding(text, stale=True)]
        catalogue.claim(k)
        text = (
            f"release 0.1.0 stored the samples of {name} under a version that can no longer be "
            "worked out. Those that were repeated agree, so all are reused; if you have edited its "
            "functions since, use a fresh folder"
        )
        return [Finding(text)] * vague

    def _new(self, k: int, stored: _Stored) -> list[Finding]:
        try:
            difference = self._difference(k, stored, 1)
        except _RepeatError as error:
            difference = f"it failed the second time, as {error.reason}"
        text = (
            f"{self._team.models[k].name} is not repeatable ({difference}), so the result depends "
            "on more than the seed and may be biased. Draw random numbers from a parameter `seed`, "
            "keep files in a parameter `folder`, and keep no state between calls"
        )
        return [Finding(text)] * bool(difference)

    def _first(self, k: int) -> _Stored | None:
        """From its oldest series, whichever the run needs: all under one label must agree."""
        series = self._store.query(
            "SELECT id, seed, stream FROM series WHERE model = ? AND version = ? AND inputs = ? "
            "AND EXISTS (SELECT 1 FROM evaluations WHERE series = id) ORDER BY id LIMIT 1",
            self._team.models[k].name,
            self._catalogue.label(k),
            json.dumps(self._catalogue.inputs.names),
        )
        for number, seed, stream in series:
            sql = "SELECT sample, theta, outputs, seconds FROM evaluations WHERE series = ?"
            rows = self._store.query(f"{sql} ORDER BY sample LIMIT ?", number, _LOOKED_AT)
            indices, thetas, values, seconds = zip(*rows, strict=True)
            tables = (
                np.frombuffer(b"".join(c), "<f8").reshape(len(rows), -1) for c in (thetas, values)
            )
            return _Stored(
                (int(seed), stream),
                self._store.outputs(number),
                np.array(indices),
                next(tables),
                next(tables),
                float(np.median(seconds)),
            )
        return None

    def _difference(self, k: int, stored: _Stored, count: int) -> str:
        """How the model departs from `count` of the stored samples, or nothing."""
        self._team.prepare([k])
        # The largest first, as an output that is mostly 0 shows a change only there.
        sizes = np.abs(stored.values)
        order = np.argsort(-(sizes / (sizes.max(axis=0) + 1e-300)).sum(axis=1), kind="stable")
        for row in order[np.linspace(0, len(order) - 1, min(count, len(order))).astype(int)]:
            batch = Batch(k, 0, stored.indices[[row]], stored.thetas[[row]], stored.origin)
            [report] = self._team.runners[k].evaluate(batch)
            self._spent += stored.seconds
            if failure := report.failure:
                command = self._team.runners[k].command(failure)
                raise _RepeatError(self._team.models[k].name, failure.reason, command)
            if set(report.outputs) != set(stored.outputs):
                return f"it gave {', '.join(stored.outputs)}, and then {', '.join(report.outputs)}"
            new = np.frombuffer(report.rows[0][3], "<f8")
            new, old = new[[report.outputs.index(n) for n in stored.outputs]], stored.values[row]
            slack = self._catalogue.versions[k].slack
            for q in np.flatnonzero(differs(old, new, stored.values, slack)):
                return f"{stored.outputs[q]} was {old[q]:.10g}, and then {new[q]:.10g}"
        return ""


class _RepeatError(ComputationError):
    def __init__(self, name: str, reason: str, command: str) -> None:
        super().__init__(
            f"{name} fails on a sample that it once solved: {reason}. Its stored samples are kept, "
            f"but cannot be trusted until that is mended. Repeat it with: {command}"
        )
        self.reason = reason


def differs(old: np.ndarray, new: np.ndarray, values: np.ndarray, slack: float) -> np.ndarray:
    """For each output, whether it moved by more than round-off and solvers' tolerances explain.

    `values` are the other samples, shape (samples, outputs), and `slack` is always allowed.
    """
    size = np.maximum(np.abs(old), np.median(np.abs(values), axis=0))
    spread = np.ptp(np.quantile(values, [0.16, 0.84], axis=0), axis=0) / 2
    # Beside a large offset, a small relative change may be all of the spread.
    allowed = np.maximum(slack * size, np.minimum(_LOOSEST * size, 0.01 * spread))
    # An output that should be 0, such as a drift of mass, is nothing but round-off.
    about_zero = (values.min(axis=0) <= 0) & (values.max(axis=0) >= 0)
    noise = about_zero & (np.maximum(np.abs(values).max(axis=0), np.abs(new)) < 1e-9 * size.max())
    return (np.abs(new - old) > allowed) & ~noise
