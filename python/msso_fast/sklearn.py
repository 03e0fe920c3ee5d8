"""The group lasso as a scikit-learn estimator."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse

from .core import checks, errors
from .core.extras import optional
from .core.types import Array, ArrayLike
from .kernels import Run
from .sparse.algebra.matrices import NarrowMatrix
from .sparse.algebra.matrix_problem import MatrixProblem
from .sparse.convex.path import Path

if not TYPE_CHECKING:
    optional("sklearn", "sklearn")

import sklearn.exceptions
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["GroupLasso"]


class ConvergenceWarning(errors.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):  # type: ignore[misc]
    """Both libraries' filters catch it."""


class GroupLasso(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Minimise `‖y − X @ coef.T − intercept‖² / (2 n_samples) + alpha Σ_g weights[g] ‖coef[:, columns of g]‖`.

    Without groups this is scikit-learn's `Lasso`, or with several outputs its `MultiTaskLasso`. A sparse X stays
    sparse.

    Args:
        groups: A label for each feature, a list of the features of each group, or the size of all groups.
        alpha: The penalty.
        weights: One for each group, in the order of the sorted labels; 0 leaves a group unpenalised. The default is 1.
        fit_intercept: The intercept is not penalised.
        tol: The relative duality gap at which to stop.
        max_iter: Most sweeps or steps.
        warm_start: Begin from the last fit.

    Attributes:
        coef_: (n_features,), or (n_outputs, n_features) for a 2-D y.
        intercept_: A number, or (n_outputs,).
        dual_gap_: The relative duality gap that was reached.
        n_iter_: The rounds, each of which ends with a look at all features.
    """

    coef_: Array

    def __init__(
        self,
        groups: Any = None,
        alpha: float = 1.0,
        *,
        weights: ArrayLike | None = None,
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int | None = None,
        warm_start: bool = False,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.weights = weights
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """X is (n_samples, n_features), and y is (n_samples,) or (n_samples, n_outputs).

        A sample with the weight 2 counts as two.
        """
        X, y = validate_data(self, X, y, accept_sparse="csc", multi_output=True, y_numeric=True)
        lam = checks.number("alpha", self.alpha, zero=True) * X.shape[0]
        outputs = np.atleast_2d(np.transpose(y)).astype(float)
        shares = _shares(sample_weight, X.shape[0])
        offsets = outputs @ shares if self.fit_intercept else np.zeros(len(outputs))
        means = _means(X, shares) if self.fit_intercept else np.zeros(X.shape[1])
        if self.fit_intercept and (lam == 0 or self.weights is not None):
            means = _exact_where_constant(means, X[shares > 0])
        roots = np.sqrt(len(shares) * shares)
        matrix = _centred(X, means, None if sample_weight is None else roots)
        free = roots[None] if self.fit_intercept and scipy.sparse.issparse(X) else None
        with Run("group lasso") as run:
            problem = MatrixProblem.checked(matrix, (outputs - offsets[:, None]) * roots, self.groups, run)
            path = Path(problem, "newton", self.tol, self.max_iter, self.weights, free)
            path.warning = ConvergenceWarning
            start = np.atleast_2d(getattr(self, "coef_", []))
            if self.warm_start and start.shape == (len(outputs), X.shape[1]) and start.any():
                path.start_from(start, lam)
            fit = path.fit(lam)
        intercepts = offsets - fit.weights @ means
        self.coef_ = fit.weights if np.ndim(y) == 2 else fit.weights[0]
        self.intercept_ = intercepts if np.ndim(y) == 2 else intercepts[0]
        self.dual_gap_ = fit.gap
        self.n_iter_ = len(fit.history)
        return self

    def predict(self, X: Any) -> Array:
        """`X @ coef_.T + intercept_`."""
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse=["csr", "csc"], reset=False) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _shares(sample_weight: ArrayLike | None, count: int) -> Array:
    """Of each sample in the cost. They sum to 1."""
    given = checks.double("sample_weight", 1 if sample_weight is None else sample_weight)
    weights = checks.real("sample_weight", given)
    if weights.ndim == 0:
        weights = np.full(count, weights)
    weights = checks.same_shape("sample_weight", weights, "a column of X", (count,))
    if weights.min() < 0 or not weights.any():
        raise errors.InputError("sample_weight must not be negative, and the weights must not all be zero")
    return np.asarray(weights / weights.sum())


def _means(X: Any, shares: Array) -> Array:
    if scipy.sparse.issparse(X) or X.dtype == float:
        return np.asarray(shares @ X)
    return NarrowMatrix(X, float).correlate(shares[None])[0]


def _exact_where_constant(means: Array, X: Any) -> Array:
    """Centring would leave rounding in a constant column, which is fitted like any other where it is not penalised."""
    lowest = X.min(axis=0)
    highest = X.max(axis=0)
    if scipy.sparse.issparse(X):
        lowest = lowest.toarray().ravel()
        highest = highest.toarray().ravel()
    return np.where(lowest == highest, lowest, means)


def _centred(X: Any, means: Array, roots: Array | None) -> Any:
    """With each row times the root of its weight.

    Centring keeps more digits than projecting does, but would fill a sparse matrix. There only the columns that are
    mostly filled are centred, as the mean of any other is smaller than its spread.
    """
    if scipy.sparse.issparse(X):
        filled = (np.diff(X.indptr) > X.shape[0] / 2) & (means != 0)
        if filled.any():
            X = X - scipy.sparse.csc_array(np.ones((X.shape[0], 1))) @ scipy.sparse.csc_array((means * filled)[None])
        return X if roots is None else scipy.sparse.diags_array(roots) @ X
    if roots is None and X.itemsize < means.itemsize:
        return NarrowMatrix(X, float, means)
    centred = X - means
    return centred if roots is None else np.multiply(centred, roots[:, None], out=centred)
