"""One job on all ranks: rank 0 leads it, the others serve, and all leave with its outcome."""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mfmc.ensemble.parallel.batches import Batch, Runner
from mfmc.ensemble.parallel.isolation import refuse_shared_objects
from mfmc.ensemble.parallel.signals import deferring
from mfmc.ensemble.parallel.world import world
from mfmc.ensemble.storage.batch_reports import Report
from mfmc.errors import ComputationError, InputError, exit_code
from mfmc.model import Model

_HEAD_START = 30.0  # The most seconds for which rank 0 prepares alone.
_COURTESY = 0.2  # Seconds for rank 0 to hear Ctrl-C itself, lest that break into its saving.
_PATIENCE = 5.0  # Seconds for the ranks to finish their solves after an error.


@dataclass(frozen=True)
class _Prepare:
    models: list[int]


@dataclass(frozen=True)
class _Prepared:
    error: BaseException | None


@dataclass(frozen=True)
class _Stop:
    result: Any = None
    error: BaseException | None = None


class Team:
    """The ranks of a job, on a communicator of their own. A lone process has none."""

    def __init__(self, models: Sequence[Model], comm: Any) -> None:
        self.models, self.comm = models, comm
        self.size = comm.size if comm else 1
        self.runners = [Runner(model, shared=self.size > 1) for model in models]
        self._prepared: set[int] = set()
        self._vetted: set[int] = set()
        self._sends: list[Any] = []

    @property
    def threads_allowed(self) -> bool:
        """Whether a second thread may pass messages while a model uses MPI."""
        if not self.comm:
            return True
        from mpi4py import MPI

        return MPI.Query_thread() == MPI.THREAD_MULTIPLE

    def send(self, rank: int, message: Any) -> None:
        """Never waits, as the rank may be deep in a solve."""
        if len(self._sends) > 4 * self.size:
            self._sends = [request for request in self._sends if not request.Test()]
        self._sends.append(self.comm.isend((0, message), rank))

    def receive(self) -> tuple[int, Any] | None:
        """A sender's rank and its message, if one has come."""
        message = self.comm.improbe() if self.comm else None
        return message.recv() if message else None

    def _wait(self, deadline: float = float("inf")) -> tuple[int, Any] | None:
        # MPI's own wait spins, which would slow the ranks that share a core with this one.
        pause = 1e-5
        while not (received := self.receive()) and time.monotonic() < deadline:
            time.sleep(pause := min(2 * pause, 2e-3))
        return received

    def prepare(self, models: Sequence[int]) -> None:
        """Have every rank build these models."""
        self._prepare_all(models)
        for k in set(models) - self._vetted:
            refuse_shared_objects(self.models[k])
            self._vetted.add(k)

    def _prepare_all(self, models: Sequence[int]) -> None:
        wanted = [k for k in models if k not in self._prepared and self.models[k].prepare]
        if not wanted:
            return
        for rank in range(1, self.size):
            self.send(rank, _Prepare(wanted))
        # Ranks that compile the same code at once race for the cache, so the others wait for this.
        self._build(wanted[:1])
        for rank in range(1, self.size):
            self.send(rank, "go")
        self._build(wanted[1:])
        for _ in range(1, self.size):
            if (answer := self._wait()) and answer[1].error:
                error = answer[1].error
                raise type(error)(f"on rank {answer[0]}: {str(error) or 'interrupted'}")

    def _build(self, models: Sequence[int]) -> None:
        for k in models:
            try:
                self.runners[k].prepare()
            except InputError as error:
                raise InputError(f"{self.models[k].name}: {error}") from None
            except (Exception, SystemExit) as error:
                raise ComputationError(
                    f"preparing {self.models[k].name} raised {type(error).__name__}: {error}"
                ) from error
            self._prepared.add(k)

    def serve(self) -> _Stop:
        """Do as rank 0 says until it says stop."""
        while True:
            _, order = self._wait() or (0, None)
            if isinstance(order, _Prepare):
                # Not for ever: rank 0 may be in a collective call, such as the start of PETSc.
                _, word = self._wait(time.monotonic() + _HEAD_START) or (0, None)
                order = word if isinstance(word, _Stop) else order
            if isinstance(order, Batch):
                self._evaluate(order)
            elif isinstance(order, _Prepare):
                try:
                    self._build(order.models)
                    self.comm.send((self.comm.rank, _Prepared(None)), 0)
                except (InputError, ComputationError, KeyboardInterrupt) as error:
                    self.comm.send((self.comm.rank, _Prepared(error)), 0)
            elif isinstance(order, _Stop):
                self.comm.send((self.comm.rank, _Stop()), 0)
                return order

    def _evaluate(self, batch: Batch) -> None:
        try:
            for report in self.runners[batch.model].evaluate(batch):
                self.comm.send((self.comm.rank, report), 0)
        except KeyboardInterrupt:
            time.sleep(_COURTESY)
            report = Report(batch.model, batch.series, last=True, interrupted=True)
            self.comm.send((self.comm.rank, report), 0)

    def dismiss(self, stop: _Stop) -> None:
        """Tell the ranks the outcome. After an error, abort rather than wait for long solves."""
        for rank in range(1, self.size):
            self.send(rank, stop)
        deadline, left = (
            time.monotonic() + (_PATIENCE if stop.error else float("inf")),
            self.size - 1,
        )
        while left:
            if not (received := self._wait(deadline)):
                abort(self.comm, stop.error)
            else:
                left -= isinstance(received[1], _Stop)
        for request in self._sends:
            request.Wait()


def _print_error(error: BaseException | None) -> None:
    print(f"error: {str(error) or 'interrupted'}", file=sys.stderr, flush=True)


last_words: Callable[[BaseException | None], None] = _print_error
"""Takes the error with which a job is aborted, since no exception can carry it out."""


def abort(comm: Any, error: BaseException | None) -> None:
    last_words(error)
    time.sleep(0.2)  # The launcher drops what it has not yet passed on.
    comm.Abort(exit_code(error))


def portable(error: BaseException) -> BaseException:
    """An error that surely pickles."""
    for kind in (InputError, ComputationError, KeyboardInterrupt):
        if isinstance(error, kind):
            return kind(str(error))
    return ComputationError(f"rank 0 raised {type(error).__name__}: {error}")


def lead[T](models: Sequence[Model], comm: Any, job: Callable[[Team], T]) -> T:
    """Collective. Run the job on rank 0, and return its result or raise its error on every rank."""
    comm = world() if comm is None else comm
    if comm is None or comm.size == 1:
        return job(Team(models, None))
    team = Team(models, comm.Dup())
    try:
        if comm.rank > 0:
            # Ctrl-C reaches every rank, and it is for rank 0 to save the work and end the job.
            with deferring():
                try:
                    stop = team.serve()
                except BaseException as error:
                    abort(comm, ComputationError(f"rank {comm.rank} raised {error!r}"))
            if stop.error:
                raise stop.error
            return stop.result
        try:
            result = job(team)
        except BaseException as error:
            with deferring():
                team.dismiss(_Stop(error=portable(error)))
            raise
        team.dismiss(_Stop(result))
        return result
    finally:
        team.comm.Free()
