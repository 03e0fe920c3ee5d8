"""python rivals.py PEER: times one peer on each problem that is named on its input, in a child with a time limit.

It imports nothing of the library, so that adelie can run it in its own environment.
"""

import contextlib
import importlib
import json
import multiprocessing
import sys
import time
import warnings

import numpy as np
import scipy.sparse

GAP = 1e-6


def worst_gap(matrix, data, sizes, lams, path):
    """Of weights (outputs, columns), from its definition."""

    def lengths(array):
        energies = np.square(array).sum(axis=0)
        return np.sqrt(energies if sizes is None else np.add.reduceat(energies, np.cumsum(sizes) - sizes))

    gaps = []
    for lam, weights in zip(lams, path, strict=True):
        weights = np.reshape(weights, (len(data), -1))
        residual = data - (matrix @ weights.T).T
        dual_point = residual * min(1, lam / lengths((matrix.T @ residual.T).T).max())
        primal = np.square(residual).sum() / 2 + lam * lengths(weights).sum()
        gaps.append((primal - (data * dual_point).sum() + np.square(dual_point).sum() / 2) / primal)
    return max(gaps)


def estimators(library, matrix, data, sizes, lams, tol, **options):
    options |= {"tol": tol, "fit_intercept": False, "warm_start": True}
    if sizes is not None:
        model = library.GroupLasso([int(size) for size in sizes], **options)
    else:
        model = (library.Lasso if len(data) == 1 else library.MultiTaskLasso)(**options)
    target, path = data[0] if len(data) == 1 else np.asfortranarray(data.T), []
    for lam in lams:
        model.alpha = lam / matrix.shape[0]
        path.append(model.fit(matrix, target).coef_.copy())
    return path


def skglm(matrix, data, sizes, lams, tol):
    import skglm

    if sizes is not None and len(data) > 1:
        raise NotImplementedError
    return estimators(
        skglm, matrix, data, sizes, lams, tol * lams[-1] / matrix.shape[0], max_iter=10_000, max_epochs=50_000
    )


def celer(matrix, data, sizes, lams, tol):
    import celer

    if len(data) > 1 and (sizes is not None or scipy.sparse.issparse(matrix)):
        raise NotImplementedError
    if len(data) > 1:  # its estimator does not run on today's scikit-learn
        options = {"alphas": lams / matrix.shape[0], "tol": tol, "max_iter": 10_000}
        return np.moveaxis(celer.homotopy.mtl_path(matrix, np.asfortranarray(data.T), **options)[1], -1, 0)
    return estimators(celer, matrix, data, sizes, lams, tol, max_iter=10_000, max_epochs=50_000)


def scikit_learn(matrix, data, sizes, lams, tol):
    from sklearn.linear_model import lasso_path

    if sizes is not None:
        raise NotImplementedError
    target = data[0] if len(data) == 1 else np.asfortranarray(data.T)
    return np.moveaxis(lasso_path(matrix, target, alphas=lams / matrix.shape[0], tol=tol, max_iter=10**7)[1], -1, 0)


def lars(matrix, data, sizes, lams, tol):
    from sklearn.linear_model import lars_path

    if sizes is not None or len(data) > 1 or scipy.sparse.issparse(matrix) or tol < 1e-3:
        raise NotImplementedError
    unit = lams[-1] / matrix.shape[0]  # its stopping rule has an absolute tolerance
    alphas, _, path = lars_path(matrix, data[0] / unit, Gram="auto", alpha_min=1, method="lasso", max_iter=10**6)
    places = np.interp(-lams / lams[-1], -alphas, np.arange(len(alphas)))
    below, above, shares = np.floor(places).astype(int), np.ceil(places).astype(int), places % 1
    return unit * (path[:, below] * (1 - shares) + path[:, above] * shares).T


def adelie(matrix, data, sizes, lams, tol):
    import adelie

    outputs, count = len(data), matrix.shape[1]
    glm = adelie.glm.gaussian(data[0]) if outputs == 1 else adelie.glm.multigaussian(np.ascontiguousarray(data.T))
    starts = np.arange(count) if sizes is None else np.cumsum(sizes) - sizes
    options = {"intercept": False, "early_exit": False, "progress_bar": False, "max_iters": 10**8, "n_threads": 1}
    given = adelie.matrix.sparse(matrix) if scipy.sparse.issparse(matrix) else matrix
    state = adelie.grpnet(
        given, glm, groups=starts, penalty=np.ones(len(starts)), lmda_path=lams / data.size, tol=tol**2, **options
    )
    return state.betas.toarray().reshape(-1, count, outputs).transpose(0, 2, 1)


def attempt(solver, problem, tol, sender):
    times = []
    try:
        while len(times) < 5 and sum(times) < 0.3:
            start = time.perf_counter()
            path = solver(*problem, tol)
            times.append(time.perf_counter() - start)
        sender.send((min(times), worst_gap(*problem, path)))
    except NotImplementedError:  # the peer does not take this kind of problem
        sender.send((np.inf, np.inf))


def _first_columns(matrix, data, sizes):
    """A small problem of the same kind, with a weight that keeps some columns."""
    sizes = None if sizes is None else sizes[:2]
    part = matrix[:, : 10 if sizes is None else sum(sizes)]
    part = part if scipy.sparse.issparse(part) else np.asfortranarray(part)
    return part, data, sizes, np.array([0.3 * abs(data @ part).max() or 1.0])


def at_the_gap(solver, problem, limit):
    """The time at the loosest tolerance that reaches the gap; None if there is none in time; or "crashed"."""
    if solver is skglm:  # compile what this kind of problem needs, so that each child has it
        with contextlib.suppress(NotImplementedError):
            matrix, data, sizes, lams = problem
            solver(matrix, data, sizes, lams[:1], 1e3)
            solver(*_first_columns(matrix, data, sizes), 1e-9)  # a loose tolerance never reaches its inner solver
    context = multiprocessing.get_context("fork")
    for tol in 10.0 ** -np.arange(3, 4 if solver is lars else 14):
        receiver, sender = context.Pipe(False)
        child = context.Process(target=attempt, args=(solver, problem, tol, sender))
        child.start()
        sender.close()
        try:
            seconds, gap = receiver.recv() if receiver.poll(limit + 0.4) else (np.inf, np.inf)
        except EOFError:
            return "crashed"
        child.kill()
        child.join()
        if seconds > limit:
            return None
        if gap <= GAP:
            return seconds
    return None


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    importlib.import_module(
        {"lars": "sklearn.linear_model", "scikit_learn": "sklearn.linear_model"}.get(sys.argv[1], sys.argv[1])
    )
    for line in sys.stdin:
        name, limit = json.loads(line)
        given = np.load(name)
        stored = (
            given["matrix"]
            if "matrix" in given
            else scipy.sparse.csc_matrix((given["values"], given["rows"], given["starts"]), tuple(given["shape"]))
        )
        problem = stored, given["data"], given.get("sizes"), given["lams"]
        print("result", json.dumps(at_the_gap(globals()[sys.argv[1]], problem, limit)), flush=True)
