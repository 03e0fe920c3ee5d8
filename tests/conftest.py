import pytest
from hypothesis import settings

import msso_fast as mf

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["native", "numpy"])
def backend(request):
    return request.param


@pytest.fixture(scope="session")
def head():
    return mf.simulate.head((32, 32))
