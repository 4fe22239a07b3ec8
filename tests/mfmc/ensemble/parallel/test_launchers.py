"""Telling a launcher from the variables that one has left behind."""

import os
import socket

import pytest

from mfmc.ensemble.parallel import launchers
from mfmc.ensemble.parallel.launchers import LAUNCHER_PREFIXES, detect_launcher, stale_variables


@pytest.fixture
def declare(monkeypatch):
    uncached = launchers._is_inherited_socket.__wrapped__
    monkeypatch.setattr(launchers, "_is_inherited_socket", uncached)
    for name in [name for name in os.environ if name.startswith((*LAUNCHER_PREFIXES, "SLURM_"))]:
        monkeypatch.delenv(name)
    return lambda **values: [monkeypatch.setenv(k, str(v)) for k, v in values.items()]


@pytest.mark.parametrize(
    "variables",
    [
        {"PMI_SIZE": 2},
        {"PMI_SIZE": 2, "PMI_RANK": 1, "PMI_FD": 987},
        {"PMI_FD": 10**30},
        {"PMI_FD": 1},
        {"PMI_PORT": "nonsense", "PMI_ID": 0},
        {"PMIX_RANK": 3, "PMIX_NAMESPACE": "old"},
    ],
)
def test_variables_with_no_server_behind_them_are_left_over(declare, variables):
    declare(**variables)
    assert (detect_launcher(), set(stale_variables())) == (None, set(variables))


def test_only_an_inherited_socket_is_a_launchers(declare):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        declare(PMI_FD=ours.fileno(), PMI_SIZE=3, PMIX_NAMESPACE="old")
        assert detect_launcher() is None
        ours.set_inheritable(True)
        assert (detect_launcher().size, stale_variables()) == (3, ["PMIX_NAMESPACE"])
        declare(SLURM_STEP_NUM_TASKS=1)
        assert detect_launcher() is None
        declare(MPI_LOCALNRANKS=3)  # An mpiexec within that step.
        assert detect_launcher().size == 3


@pytest.mark.parametrize("name", ["PMI_PORT", "PMIX_SERVER_URI4"])
def test_a_port_counts_while_it_is_listened_on(declare, name):
    with socket.create_server(("127.0.0.1", 0)) as server:
        declare(**{name: f"127.0.0.1:{server.getsockname()[1]}"}, PMIX_RANK=1, PMI_SIZE=2)
        assert detect_launcher().size == 2
    assert detect_launcher() is None
