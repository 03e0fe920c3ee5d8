import pytest


@pytest.fixture(autouse=True, params=["whole", "lazy"])
def reading(request, monkeypatch):
    """Each test of files runs again with every array left in its file until it is needed."""
    if request.param == "lazy":
        for module in ("npy", "bart", "hdf5"):
            monkeypatch.setattr(f"msso_fast.io.formats.{module}.WORTH_IT", 0)
