"""The group-lasso peers on the real form of a problem. As a script, it runs adelie in its own environment."""

import sys
import time
import warnings

import numpy as np


def real_form(systems, data):
    """(matrix in Fortran order, data, group size)."""
    blocks = systems.transpose(1, 2, 0)
    if np.iscomplexobj(systems):
        blocks = np.concatenate([blocks, 1j * blocks], axis=2)
        blocks, data = np.concatenate([blocks.real, blocks.imag]), np.concatenate([data.real, data.imag])
    return np.asfortranarray(blocks.reshape(len(data), -1)), data, blocks.shape[2]


def as_weights(flat, systems):
    rows = flat.reshape(systems.shape[2], -1).T
    return rows[: len(systems)] + 1j * rows[len(systems) :] if np.iscomplexobj(systems) else rows


def warm_path(model, matrix, data, lams):
    path = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for lam in lams:
            model.alpha = lam / len(data)
            path.append(model.fit(matrix, data).coef_.copy())
    return path


def skglm_path(matrix, data, group, lams, tol):
    import skglm

    options = {"max_iter": 1000, "max_epochs": 50_000, "fit_intercept": False, "warm_start": True}
    return warm_path(skglm.GroupLasso(group, tol=tol, **options), matrix, data, lams)


def celer_path(matrix, data, group, lams, tol):
    import celer

    options = {"max_iter": 100, "max_epochs": 50_000, "fit_intercept": False, "warm_start": True}
    return warm_path(celer.GroupLasso(group, tol=tol, **options), matrix, data, lams)


def adelie_path(matrix, data, group, lams, tol):
    import adelie

    starts = np.arange(0, matrix.shape[1], group)
    options = {"intercept": False, "early_exit": False, "progress_bar": False, "max_iters": 10**7, "n_threads": 1}
    state = adelie.grpnet(
        matrix,
        adelie.glm.gaussian(data),
        groups=starts,
        penalty=np.ones(len(starts)),
        lmda_path=lams / len(data),
        tol=tol,
        **options,
    )
    return state.betas.toarray()


def timed(solver, arguments, rounds):
    """(best time, path). A first call at a loose tolerance compiles and warms up."""
    solver(*arguments[:3], arguments[3][:1], 1e-2)
    best = np.inf
    for _ in range(rounds):
        start = time.perf_counter()
        path = solver(*arguments)
        best = min(best, time.perf_counter() - start)
    return best, path


if __name__ == "__main__":
    given = np.load(sys.argv[1])
    problem = given["matrix"], given["data"], int(given["group"]), given["lams"], float(sys.argv[2])
    np.savez(sys.argv[4], *timed(adelie_path, problem, int(sys.argv[3])))
