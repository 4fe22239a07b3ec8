"""Finding and ending real child processes."""

import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

from mfmc import processes


@pytest.fixture(params=["proc", "ps"])
def shell(request, monkeypatch):
    """A shell that waits for a child which ignores SIGTERM, and the child."""
    if request.param == "ps":
        if not shutil.which("ps"):
            pytest.skip("there is no ps")
        monkeypatch.setattr(processes, "_HAS_PROC", False)
    script = """sh -c 'trap "" TERM; echo $$; read line' <&3 & wait"""
    command = ["sh", "-c", f"exec 3<&0; {script}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        yield parent, psutil.Process(int(parent.stdout.readline()))


def has_died(process):
    for _ in range(3000):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


def test_descendants_come_after_their_parents(shell):
    parent, child = shell
    found = [process.pid for process in processes.descendants(os.getpid())]
    assert found.index(parent.pid) < found.index(child.pid)
    [only] = processes.descendants(parent.pid)
    assert (only.pid, processes.command_line(only)[:2]) == (child.pid, ["sh", "-c"])


def test_a_later_process_with_the_same_id_gets_no_signal(shell, monkeypatch):
    [child], sent = processes.descendants(shell[0].pid), []
    monkeypatch.setattr(os, "kill", lambda *arguments: sent.append(arguments))
    processes.send_signal([child._replace(start_time="earlier")], signal.SIGKILL)
    processes.send_signal([child], signal.SIGTERM)
    assert sent == [(child.pid, signal.SIGTERM)]


def test_a_process_that_ignores_the_request_is_killed_after_the_grace_period(shell):
    parent, child = shell
    start = time.monotonic()
    processes.end_descendants(
        parent.pid, lambda: False, 0.1, lambda found: processes.send_signal(found, signal.SIGTERM)
    )
    assert time.monotonic() - start >= 0.1
    assert has_died(child)


def test_an_orphan_is_killed_as_soon_as_its_parent_has_ended(shell):
    parent, child = shell
    processes.end_descendants(
        parent.pid, lambda: parent.poll() is not None, 3600, lambda _: parent.terminate()
    )
    assert has_died(child)
    assert processes.kill_child(parent) == -signal.SIGTERM


def test_the_supervisor_loads_no_numerical_library():
    code = "import sys, nlch.commands.cli, mfmc.processes; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
