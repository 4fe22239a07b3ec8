"""Starting, watching and ending child processes.

The command's supervisor, the spawner of MPI ranks, the watchdog of external programs and the
renderer of pictures all use this module. It imports from the standard library alone, because the
supervisor must start at once and the watchdog runs without `site-packages`.
"""

import array
import contextlib
import ctypes
import marshal
import mmap
import os
import signal
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

# Options of Linux's prctl(2).
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36

_HAS_PROC = sys.platform == "linux"
_POLL_SECONDS = 0.005

_NOTE_BYTES = 1 << 16
_shared_note: list[mmap.mmap] = []  # Holds one item after `watch_children`.


class Process(NamedTuple):
    """A process. Its start time tells it from a later process that is given the same id."""

    pid: int
    parent: int
    start_time: str


def python_command(module: str, *arguments: str) -> list[str]:
    """The command that runs a module in this Python, without the working folder on `sys.path`."""
    return [sys.executable, "-P", "-m", module, *arguments]


def die_with_parent() -> None:
    """Have Linux kill this process when its parent ends. Does nothing on other systems.

    Without it, `kill -9` of a command would leave its child at work, with the store locked.
    """
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def adopt_orphans() -> None:
    """Become the parent of each descendant whose own parent ends (a "subreaper"). Linux only."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, value)


def has_children() -> bool:
    """Whether this process has a child, running or not yet waited for. Linux only."""
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    return True


def descendants(root: int) -> list[Process]:
    """The children of the process `root`, their children and so on, each after its parent."""
    children = defaultdict[int, list[Process]](list)
    for process in _read_processes():
        children[process.parent].append(process)
    found = children.pop(root, [])
    for process in found:  # A breadth-first search: the list grows as it is read.
        found += children.pop(process.pid, [])
    return found


def _read_processes(pid: int | None = None) -> Iterator[Process]:
    """Yield all processes of this machine, or only the one with this id if it exists."""
    if not _HAS_PROC:
        for line in _ps(pid, "pid", "ppid", "lstart").splitlines():
            own, parent, start_time = line.split(maxsplit=2)
            yield Process(int(own), int(parent), start_time.strip())
        return
    with contextlib.suppress(OSError):
        for name in filter(str.isdecimal, os.listdir("/proc")) if pid is None else [str(pid)]:
            # proc(5): field 2 is the name in brackets, 4 the parent and 22 the start time.
            if fields := _read_proc(name, "stat").rpartition(")")[2].split():
                yield Process(int(name), int(fields[1]), fields[19])


def command_line(process: Process) -> list[str]:
    """The words of the command that started the process. There are none once it has ended."""
    if _HAS_PROC:
        return _read_proc(process.pid, "cmdline").split("\0")[:-1]
    return _ps(process.pid, "command").split()


def _read_proc(pid: int | str, name: str) -> str:
    """The text of /proc/<pid>/<name>, which is empty if the process has gone."""
    with contextlib.suppress(OSError), open(f"/proc/{pid}/{name}", "rb") as file:
        return os.fsdecode(file.read())
    return ""


def _ps(pid: int | None, *columns: str) -> str:
    """What `ps` prints in these columns for one process or for all. macOS has no /proc."""
    selection = ["-A"] if pid is None else ["-p", str(pid)]
    command = ["ps", "-ww", *selection, *(f"-o{column}=" for column in columns)]
    with contextlib.suppress(OSError):
        return os.fsdecode(subprocess.run(command, capture_output=True).stdout)
    return ""


def send_signal(processes: Iterable[Process], number: int) -> None:
    """Send the signal to each of these processes that still exists."""
    for process in processes:
        if any(now.start_time == process.start_time for now in _read_processes(process.pid)):
            with contextlib.suppress(OSError):
                os.kill(process.pid, number)


def end_descendants(
    root: int,
    has_ended: Callable[[], bool],
    grace_seconds: float,
    request_exit: Callable[[list[Process]], None] | None = None,
) -> None:
    """Give the descendants of a process time to end by themselves, and then kill what is left.

    Args:
        root: The id of their ancestor, which is not signalled. If it is a child of this process,
            the caller kills it afterwards.
        has_ended: Whether the child that the caller waits for has ended, which cuts the wait short.
        grace_seconds: The longest wait.
        request_exit: Takes the descendants, and asks some to end. Leave it out if that is done.
    """
    deadline = time.monotonic() + grace_seconds
    # Listed before the wait, because a process leaves the tree when its parent ends.
    known = descendants(root)
    ended = False
    try:
        if request_exit:
            request_exit(known)
        while not (ended := has_ended()) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
    finally:
        # The id of a child that was waited for may already belong to another process.
        if root == os.getpid() or not ended:
            known += descendants(root)
        send_signal(known, signal.SIGKILL)


def kill_child(child: subprocess.Popen[bytes]) -> int:
    """Kill the child if it still runs, wait for it, and return its return code."""
    child.kill()
    return child.wait()


def kill_all_children() -> None:
    """Kill and wait for every child of this process, adopted orphans too, until none is left."""
    with contextlib.suppress(ChildProcessError):
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                send_signal(descendants(os.getpid()), signal.SIGKILL)
                time.sleep(_POLL_SECONDS)


def poll_child(pid: int) -> int | None:
    """The return code of this child, or None while it runs. Other ended children are reaped."""
    while (ended := os.waitpid(-1, os.WNOHANG))[0]:
        if ended[0] == pid:
            return os.waitstatus_to_exitcode(ended[1])
    return None


def describe_exit(code: int) -> str:
    """How a process ended, in words. As in `subprocess`, the return code -N means signal N."""
    if code < 0:
        return f"died of signal {-code} ({signal.strsignal(-code)})"
    return f"ended with exit code {code}"


def describe_call(call: str, theta: bytes) -> str:
    """The words for a call of a user's code, with any θ (as doubles) as `--theta` takes it."""
    numbers = ",".join(map(repr, array.array("d", theta)))
    return f"{call}, at theta {numbers}" if numbers else call


def describe_end(call: str, theta: bytes, how: str) -> str:
    """The message for a process that ended during a call of a user's code, and `how` it did."""
    return (
        f"the process {how} during {describe_call(call, theta)}. Compiled code may have crashed or "
        "stopped it, or memory may have run out. As a `command`, a model has a process of its own, "
        "and a run can go on"
    )


def watch_children() -> None:
    """Let a child that is forked hereafter leave a note, which outlasts it, on what it is doing."""
    _shared_note[:] = [mmap.mmap(-1, _NOTE_BYTES)]


def note_current_call(call: str, theta: bytes) -> bool:
    """Replace the note for the parent, and return whether there is a parent that watches."""
    for memory in _shared_note:
        data = marshal.dumps((call, theta if len(theta) < _NOTE_BYTES // 2 else b""))
        memory[: len(data)] = data
    return bool(_shared_note)


def crash_message(code: int) -> str:
    """The message for a watched child that ended with this return code within a call, or ""."""
    try:
        call, theta = marshal.loads(_shared_note[0][:])
    except (EOFError, TypeError, ValueError):  # The child has left no note.
        return ""
    return call and describe_end(call, theta, describe_exit(code))


def in_main_thread() -> bool:
    """Whether this is the main thread, the only one in which Python handles signals."""
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def signal_handler(number: int, handler: Callable[..., Any]) -> Iterator[None]:
    """Handle the signal with `handler` within the block. Does nothing outside the main thread."""
    if not in_main_thread():
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        # Python gives None for a handler that C code installed, and cannot put that back.
        signal.signal(number, previous or signal.SIG_DFL)


def interrupt_only_once(before_raising: Callable[[], None] | None = None) -> None:
    """Make the first SIGINT raise `KeyboardInterrupt`, and ignore all later ones.

    One press of Ctrl-C reaches a child twice, from the terminal and from its parent, and the second
    must not break into the saving of results. The parent has to kill a child that fails to end.
    """

    def on_interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, lambda *_: None)
        if before_raising:
            before_raising()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, on_interrupt)
