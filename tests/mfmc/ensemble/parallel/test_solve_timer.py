import pytest

from mfmc.ensemble.parallel import solve_timer


@pytest.mark.parametrize(("waited", "cost"), [(0, 2), (1.5, 0.5), (7, 2)])
def test_the_wait_for_a_core_is_no_cost(monkeypatch, waited, cost):
    monkeypatch.setattr("time.perf_counter", lambda: 12.0)
    monkeypatch.setattr(solve_timer, "_run_queue_seconds", lambda: 100 + waited)
    assert solve_timer.seconds_since((100, 10.0, solve_timer.start()[2])) == cost
