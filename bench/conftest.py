import pytest
from threadpoolctl import threadpool_limits

from bench.harness import Bench


@pytest.fixture
def bench(benchmark, monkeypatch):
    """Everything runs on one thread unless a benchmark says otherwise."""
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with threadpool_limits(1):
        yield Bench(benchmark)
