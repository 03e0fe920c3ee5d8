import pytest

from msso_fast.sparse.algebra import matrix_problem


@pytest.fixture(params=["small", "large"])
def either_basis(request, monkeypatch):
    """A pursuit on a sparse matrix keeps a large basis in another form, which small tests would not reach."""
    if request.param == "large":
        monkeypatch.setattr(matrix_problem, "_SMALL_BASIS", 0)
