"""A seeded grid of problems. It was fixed before any tuning, so change it only by adding to it."""

import functools
import itertools

import numpy as np
import scipy.sparse
from sklearn.datasets import load_sample_image

from bench.sparse.problems import Case

SHAPES = {"tall": (4000, 200), "square": (400, 400), "wide": (100, 3000)}
COLUMNS = "independent", "correlated", "patches", "sparse"


def matrix_of(kind, shape, rng):
    if kind == "sparse":
        return scipy.sparse.random(*shape, 0.03, "csc", random_state=rng, data_rvs=rng.standard_normal)
    if kind == "patches":  # nearly equal columns
        photo, side = load_sample_image("china.jpg").mean(axis=2) / 255, int(np.ceil(np.sqrt(shape[0])))
        corners = rng.integers(np.subtract(photo.shape, side), size=(shape[1], 2))
        return np.array([photo[x : x + side, y : y + side].ravel()[: shape[0]] for x, y in corners]).T
    matrix = rng.standard_normal(shape)
    for column in range(1, shape[1] * (kind == "correlated")):
        matrix[:, column] = 0.9 * matrix[:, column - 1] + 0.436 * matrix[:, column]
    return matrix


def problem(kind, shape, size=1, outputs=1):
    """(matrix, data, group sizes or None). A twentieth of the groups make the data, with a tenth as much noise."""
    rng = np.random.default_rng(0)
    matrix, groups = matrix_of(kind, shape, rng), shape[1] // size
    used = np.repeat(rng.permutation(groups) < max(groups // 20, 1), size)
    data = (matrix @ (rng.standard_normal((shape[1], outputs)) * used[:, None])).T
    return (
        matrix,
        data + 0.1 * data.std() * rng.standard_normal(data.shape),
        None if size == 1 else np.full(groups, size),
    )


def _case(kind, shape, share, size=1, outputs=1):
    name = f"{kind.capitalize()}, {shape}" + f", groups of {size}" * (size > 1) + f", {outputs} outputs" * (outputs > 1)
    return Case(name, functools.partial(problem, kind, SHAPES[shape], size, outputs), (share,))


_KINDS = list(itertools.product(COLUMNS, SHAPES))
LASSOS = [
    *(
        _case(*kind, share)
        for i, kind in enumerate(_KINDS)
        for share in [(0.5, 1e-3), (0.1, 1e-6), (1e-2, 1e-5)][i % 3 - i // 3 % 3]
    ),
    *(
        _case(*kind, [0.5, 1e-2, 1e-3][i % 3 - i // 3 % 3], size=[4, 10, 50, 20][i % 4])
        for i, kind in enumerate(_KINDS)
    ),
    *(_case(*kind, [0.1, 0.5, 1e-2][i % 3 - i // 3 % 3], outputs=[3, 30][i % 2]) for i, kind in enumerate(_KINDS)),
    *(_case(kind, "wide", share, size=1000) for kind, share in (("independent", 0.1), ("correlated", 1e-3))),
    Case("Independent, five groups of 1000", functools.partial(problem, "independent", (100, 5000), 1000), (0.1,)),
    Case("1,200 patches", functools.partial(problem, "patches", (256, 1200)), (1e-5,)),
]
PURSUITS = [(*kind, k) for i, kind in enumerate(_KINDS) for k in [(3, 30, 100)[i % 3 - i // 3 % 3]]]
PURSUITS += [("independent", "square", 300), ("correlated", "square", 300)]
