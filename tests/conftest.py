import pytest
from hypothesis import settings

import msso_fast as mf
from msso_fast.cli import main

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["native", "numpy"])
def backend(request):
    return request.param


@pytest.fixture(scope="session")
def head():
    return mf.simulate.head((32, 32))


@pytest.fixture
def msso(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, and returns what it printed. A refusal must be one line."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert found == status, err
        assert err.count("\n") == (status == 2)
        return err if status == 2 else out

    return run
