"""The group lasso as a scikit-learn estimator."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse

from .core import checks
from .core.extras import optional
from .core.types import Array, ArrayLike
from .kernels import Run
from .sparse.matrix.path import MatrixPath
from .sparse.matrix.problem import MatrixProblem

if not TYPE_CHECKING:
    optional("sklearn", "sklearn")

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["GroupLasso"]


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
    ) -> None:
        self.groups, self.alpha, self.weights = groups, alpha, weights
        self.fit_intercept, self.tol, self.max_iter = fit_intercept, tol, max_iter

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """X is (n_samples, n_features), and y is (n_samples,) or (n_samples, n_outputs)."""
        X, y = validate_data(self, X, y, accept_sparse="csc", dtype=float, multi_output=True, y_numeric=True)
        lam, outputs = checks.number("alpha", self.alpha, zero=True) * X.shape[0], np.atleast_2d(np.transpose(y))
        means, free = np.zeros(X.shape[1]), None
        if self.fit_intercept:
            means = np.asarray(X.mean(axis=0)).ravel()
            # Centring keeps more digits than projecting does, but would fill a sparse matrix.
            X, free = (X, np.ones((1, X.shape[0]))) if scipy.sparse.issparse(X) else (X - means, None)
        offsets = outputs.mean(axis=1) if self.fit_intercept else np.zeros(len(outputs))
        with Run("group lasso") as run:
            problem = MatrixProblem.checked(X, outputs - offsets[:, None], self.groups, run)
            fit = MatrixPath(problem, "newton", self.tol, self.max_iter, self.weights, free).fit(lam)
        intercepts = offsets - fit.weights @ means
        self.coef_, self.intercept_ = (fit.weights, intercepts) if np.ndim(y) == 2 else (fit.weights[0], intercepts[0])
        self.dual_gap_, self.n_iter_ = fit.gap, len(fit.history)
        return self

    def predict(self, X: Any) -> Array:
        """`X @ coef_.T + intercept_`."""
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse=["csr", "csc"], reset=False) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
