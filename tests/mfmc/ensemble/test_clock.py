import pytest

from mfmc.ensemble import clock


@pytest.mark.parametrize(("waited", "cost"), [(0, 2), (1.5, 0.5), (7, 2)])
def test_the_wait_for_a_core_is_no_cost(monkeypatch, waited, cost):
    monkeypatch.setattr("time.perf_counter", lambda: 12.0)
    monkeypatch.setattr(clock, "_waited", lambda: 100 + waited)
    assert clock.seconds_since((100, 10.0, clock.start()[2])) == cost
