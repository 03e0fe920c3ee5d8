import numpy as np
import pytest
import scipy.sparse
from sklearn import datasets
from sklearn.linear_model import Lasso, MultiTaskLasso
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

from msso_fast.sklearn import GroupLasso

LABELS = np.array(list("cabbcadddedfgfghhhhh"))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_own_checks():
    outcomes = check_estimator(GroupLasso())  # raises at the first that fails
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 45


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("outputs", [1, 3])
def test_the_estimator_is_scikit_learns_without_groups(form, outputs):
    x, y = datasets.load_digits(return_X_y=True)
    x, y = (
        np.hstack([x, x[:, 1:30] * x[:, 2:31] / 16])[:300],
        (y[:300] + 3 if outputs == 1 else np.eye(10)[y[:300], :3]),
    )
    theirs = (Lasso if outputs == 1 else MultiTaskLasso)(0.05, tol=1e-13, max_iter=10**6).fit(x, y)
    ours = GroupLasso(alpha=0.05, tol=1e-12).fit(form(x), y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.predict(form(x)), theirs.predict(x), atol=1e-5)


def test_a_grid_search_finds_the_groups():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((60, 20))
    y = x[:, LABELS == "d"].sum(axis=1) + 4 + 0.3 * rng.standard_normal(60)
    best = GridSearchCV(GroupLasso(LABELS), {"alpha": [1e-4, 0.15, 10]}).fit(x, y).best_estimator_
    assert set(LABELS[best.coef_ != 0]) == {"d"} and best.intercept_ == pytest.approx(4, abs=0.2)
