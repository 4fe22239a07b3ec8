"""Running a job on all ranks: rank 0 manages it, the others are workers, all get its result."""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mfmc.ensemble.parallel.batches import Batch, ModelRunner
from mfmc.ensemble.parallel.mpi_usage import check_mpi_usage
from mfmc.ensemble.parallel.signals import defer_interrupts
from mfmc.ensemble.parallel.world import world
from mfmc.ensemble.storage.batch_reports import BatchReport
from mfmc.errors import ComputationError, InputError, exit_code
from mfmc.model import Model

_HEAD_START_SECONDS = 30.0  # The longest that workers wait while rank 0 prepares a model alone.
_STOP_TIMEOUT_SECONDS = 5.0  # For the workers to finish their solves after an error.

# A worker reports Ctrl-C only after this delay. Rank 0 then gets its own SIGINT first, and not in
# the middle of the saving that the report would set off.
_INTERRUPT_DELAY_SECONDS = 0.2


@dataclass(frozen=True)
class _Prepare:
    """Rank 0's message to a worker: prepare the models with these indices."""

    models: list[int]


@dataclass(frozen=True)
class _Prepared:
    """A worker's reply to `_Prepare`, with its error if it failed."""

    error: BaseException | None


@dataclass(frozen=True)
class _Stop:
    """Rank 0's last message, with the job's result or error. Workers reply with an empty one."""

    result: Any = None
    error: BaseException | None = None


class WorkerPool:
    """The ranks of a job and the messages between them: rank 0 is the manager of the others.

    Attributes:
        comm: A communicator that only this job uses, or None for a single process.
        size: The number of ranks.
        runners: For each of the `models`, what evaluates it on this rank.
        warnings: On rank 0, those about the prepared models' use of MPI.
    """

    def __init__(self, models: Sequence[Model], comm: Any) -> None:
        self.models, self.comm = models, comm
        self.size = comm.size if comm else 1
        self.runners = [ModelRunner(model, shared=self.size > 1) for model in models]
        self.warnings: list[str] = []
        self._prepared: set[int] = set()
        self._checked: set[int] = set()  # Models that hold no object which spans the ranks.
        self._pending_sends: list[Any] = []

    @property
    def threads_allowed(self) -> bool:
        """Whether a second thread may pass messages while a model uses MPI."""
        if not self.comm:
            return True
        from mpi4py import MPI

        return MPI.Query_thread() == MPI.THREAD_MULTIPLE

    def send(self, rank: int, message: Any) -> None:
        """Send a message to a worker without waiting for it, as it may be in a long solve."""
        if len(self._pending_sends) > 4 * self.size:
            self._pending_sends = [request for request in self._pending_sends if not request.Test()]
        self._pending_sends.append(self.comm.isend((0, message), rank))

    def receive(self) -> tuple[int, Any] | None:
        """The sender's rank and the next message, or None if none has come. Does not wait."""
        message = self.comm.improbe() if self.comm else None
        return message.recv() if message else None

    def _wait_for_message(self, deadline: float = float("inf")) -> tuple[int, Any] | None:
        """The sender's rank and the next message, or None if none comes by the deadline."""
        # MPI's own wait spins, which would slow the ranks that share a core with this one.
        pause = 1e-5
        while not (received := self.receive()) and time.monotonic() < deadline:
            time.sleep(pause := min(2 * pause, 2e-3))
        return received

    def prepare(self, models: Sequence[int]) -> None:
        """Prepare the models with these indices on every rank.

        Raises:
            InputError: If one holds an object, such as a mesh, that is split among the ranks.
        """
        self._prepare_everywhere(models)
        for k in set(models) - self._checked:
            self.warnings += check_mpi_usage(self.models[k])
            self._checked.add(k)

    def _prepare_everywhere(self, models: Sequence[int]) -> None:
        """Have all ranks prepare those of the models that need it, and raise any rank's error."""
        wanted = [k for k in models if k not in self._prepared and self.models[k].prepare]
        if not wanted:
            return
        for rank in range(1, self.size):
            self.send(rank, _Prepare(wanted))
        # Ranks that compile the same code at once race for the cache, so the others wait for this.
        self._prepare_here(wanted[:1])
        for rank in range(1, self.size):
            self.send(rank, "go")
        self._prepare_here(wanted[1:])
        for _ in range(1, self.size):
            if (reply := self._wait_for_message()) and reply[1].error:
                error = reply[1].error
                raise type(error)(f"on rank {reply[0]}: {str(error) or 'interrupted'}")

    def _prepare_here(self, models: Sequence[int]) -> None:
        """Prepare the models on this rank. An error is raised again with the model's name."""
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
        """A worker's loop: prepare models and evaluate batches, and return rank 0's `_Stop`."""
        while True:
            _, message = self._wait_for_message() or (0, None)
            if isinstance(message, _Prepare):
                # Wait for "go", but not for ever: rank 0 may itself wait for this rank in a
                # collective call, such as the start of PETSc.
                deadline = time.monotonic() + _HEAD_START_SECONDS
                _, following = self._wait_for_message(deadline) or (0, None)
                message = following if isinstance(following, _Stop) else message
            if isinstance(message, Batch):
                self._evaluate(message)
            elif isinstance(message, _Prepare):
                try:
                    self._prepare_here(message.models)
                    self._reply(_Prepared(None))
                except (InputError, ComputationError, KeyboardInterrupt) as error:
                    self._reply(_Prepared(error))
            elif isinstance(message, _Stop):
                self._reply(_Stop())
                return message

    def _evaluate(self, batch: Batch) -> None:
        """Evaluate the batch on this worker, and send rank 0 the reports, or word of Ctrl-C."""
        try:
            for report in self.runners[batch.model].evaluate(batch):
                self._reply(report)
        except KeyboardInterrupt:
            time.sleep(_INTERRUPT_DELAY_SECONDS)
            self._reply(BatchReport(batch.model, batch.series, last=True, interrupted=True))

    def _reply(self, message: Any) -> None:
        """Send a message from this worker to rank 0."""
        self.comm.send((self.comm.rank, message), 0)

    def stop_workers(self, stop: _Stop) -> None:
        """Send the job's result or error to the workers, and wait until each has replied.

        After an error, all ranks are aborted if a worker takes too long to finish its solve.
        """
        for rank in range(1, self.size):
            self.send(rank, stop)
        deadline = time.monotonic() + (_STOP_TIMEOUT_SECONDS if stop.error else float("inf"))
        running = self.size - 1
        while running:
            if not (received := self._wait_for_message(deadline)):
                abort(self.comm, stop.error)
            else:
                running -= isinstance(received[1], _Stop)
        for request in self._pending_sends:
            request.Wait()


def _print_error(error: BaseException | None) -> None:
    print(f"error: {str(error) or 'interrupted'}", file=sys.stderr, flush=True)


on_abort: Callable[[BaseException | None], None] = _print_error
"""Reports the error for which a job is aborted, as no exception can leave `MPI_Abort`."""


def abort(comm: Any, error: BaseException | None) -> None:
    """Report the error through `on_abort`, and end all ranks with `MPI_Abort`."""
    on_abort(error)
    time.sleep(0.2)  # The launcher drops the output that it has not yet passed on.
    comm.Abort(exit_code(error))


def picklable_error(error: BaseException) -> BaseException:
    """A copy of the error that can be sent to other ranks: a plain class and its message."""
    for kind in (InputError, ComputationError, KeyboardInterrupt):
        if isinstance(error, kind):
            return kind(str(error))
    return ComputationError(f"rank 0 raised {type(error).__name__}: {error}")


def run_on_ranks[T](models: Sequence[Model], comm: Any, job: Callable[[WorkerPool], T]) -> T:
    """Collective. Call `job` on rank 0, while the other ranks evaluate samples for it.

    Every rank returns the job's result or raises its error. `comm` is by default MPI's world.
    """
    comm = world() if comm is None else comm
    if comm is None or comm.size == 1:
        return job(WorkerPool(models, None))
    team = WorkerPool(models, comm.Dup())
    try:
        if comm.rank > 0:
            # Ctrl-C reaches every rank, and it is for rank 0 to save the work and end the job.
            with defer_interrupts():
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
            with defer_interrupts():
                team.stop_workers(_Stop(error=picklable_error(error)))
            raise
        team.stop_workers(_Stop(result))
        return result
    finally:
        team.comm.Free()
