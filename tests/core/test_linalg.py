import numpy as np
import pytest

from msso_fast.core.linalg import Cholesky
from tests.problems import gaussian


@pytest.mark.parametrize("size", [1, 96, 97, 395])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_the_inverse_from_a_cholesky_factor_is_numpys(size, dtype):
    rows = gaussian(np.random.default_rng(0), (size, 2 * size), dtype is np.complex128)
    matrix = rows @ rows.conj().T
    found, expected = Cholesky(matrix.astype(dtype, order="F")).invert(), np.linalg.inv(matrix)
    assert abs(np.tril(found - expected)).max() < 100 * np.finfo(dtype).eps * abs(expected).max()
