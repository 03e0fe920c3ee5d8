"""The suite of group-lasso problems. All but the last few come from the data sets that scikit-learn ships."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from sklearn import datasets
from sklearn.preprocessing import KBinsDiscretizer, PolynomialFeatures, scale


@dataclass(frozen=True)
class Case:
    """`shares` are the values of lam over lam_max, unless `absolute`."""

    name: str
    source: object  # the name of a function here, or a function
    shares: tuple
    absolute: bool = False

    def problem(self):
        """(matrix by columns, data as (outputs, rows), group sizes or None, lams)."""
        matrix, data, sizes = globals().get(self.source, self.source)()
        matrix = matrix.tocsc() if scipy.sparse.issparse(matrix) else np.asfortranarray(matrix)
        data = np.ascontiguousarray(np.atleast_2d(data), float)
        energies = np.square(data @ matrix).sum(axis=0)
        largest = np.sqrt(energies if sizes is None else np.add.reduceat(energies, np.cumsum(sizes) - sizes)).max()
        return matrix, data, sizes, np.multiply(self.shares, 1 if self.absolute else largest)


def _features(loader, degree):
    x, y = loader(return_X_y=True)
    return scale(PolynomialFeatures(degree, include_bias=False).fit_transform(scale(x))), y - y.mean(), None


def diabetes():
    return _features(datasets.load_diabetes, 1)


def diabetes_cubic():
    return _features(datasets.load_diabetes, 3)


def cancer_quadratic():
    return _features(datasets.load_breast_cancer, 2)


def cancer_cubic():
    return _features(datasets.load_breast_cancer, 3)


def cancer_powers():
    """A group of two to six powers for each feature."""
    x, y = datasets.load_breast_cancer(return_X_y=True)
    sizes = 2 + np.arange(30) % 5
    return (
        scale(np.hstack([column[:, None] ** np.arange(1, n + 1) for column, n in zip(scale(x).T, sizes)])),
        y - y.mean(),
        sizes,
    )


def wine_classes():
    labels = np.eye(3)[datasets.load_wine().target]
    return _features(datasets.load_wine, 3)[0], (labels - labels.mean(axis=0)).T, None


def digit_from_digits():
    images = datasets.load_digits().data
    return images[1:].T, images[0], None


def digit_from_groups():
    digits = datasets.load_digits()
    return digits.data[1:][np.argsort(digits.target[1:], kind="stable")].T, digits.data[0], np.full(449, 4)


def hundred_digits():
    images = datasets.load_digits().data
    return images[100:].T, images[:100], None


def digit_classes():
    x, y = datasets.load_digits(return_X_y=True)
    return x - x.mean(axis=0), np.eye(10)[y].T - 0.1, None


def sparse_digit_products():
    x, y = datasets.load_digits(return_X_y=True)
    return PolynomialFeatures(2, include_bias=False).fit_transform(scipy.sparse.csr_matrix(x / 16)), y - y.mean(), None


def sparse_digit_classes():
    y = datasets.load_digits().target
    return sparse_digit_products()[0], np.eye(10)[y].T - 0.1, None


def binned_cancer():
    """One-hot bins, with a group for each feature."""
    x, y = datasets.load_breast_cancer(return_X_y=True)
    bins = KBinsDiscretizer(8 + np.arange(30) % 9, strategy="uniform").fit(x)
    return bins.transform(x), y - y.mean(), bins.n_bins_


def many_outputs(outputs=180):
    """Neighbouring columns correlate by 0.9, as the sources of an EEG do."""
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((300, 7000))
    for column in range(1, 7000):
        matrix[:, column] = 0.9 * matrix[:, column - 1] + np.sqrt(0.19) * matrix[:, column]
    clean = rng.standard_normal((outputs, 3)) @ matrix[:, [900, 3100, 5600]].T
    return matrix, clean + 0.5 * rng.standard_normal(clean.shape), None


def like_text():
    rng = np.random.default_rng(0)
    columns = (50_000 * rng.random(400_000) ** 3).astype(int)
    matrix = scipy.sparse.csc_matrix((rng.random(400_000), (rng.integers(0, 8000, 400_000), columns)), (8000, 50_000))
    weights = rng.standard_normal(50_000) * (rng.random(50_000) < 0.02)
    return matrix, matrix @ weights + 0.3 * rng.standard_normal(8000), None


def gaussian_tall():
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((10_000, 400))
    return matrix, matrix[:, :40] @ rng.standard_normal(40) + 3 * rng.standard_normal(10_000), None


def gaussian_wide():
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((600, 3000))
    return matrix, matrix[:, :150] @ rng.standard_normal(150) + rng.standard_normal(600), None


def gaussian_groups():
    return *gaussian_wide()[:2], np.full(300, 10)


def _path(last, count=20):
    return tuple(np.geomspace(0.9, last, count))


SUITE = [
    Case("Diabetes", "diabetes", (1e-2,)),
    Case("Diabetes", "diabetes", _path(1e-3)),
    Case("Diabetes, cubic features", "diabetes_cubic", (1e-1,)),
    Case("Diabetes, cubic features", "diabetes_cubic", (1e-4,)),
    Case("Breast cancer, quadratic features", "cancer_quadratic", _path(1e-3)),
    Case("Breast cancer, cubic features", "cancer_cubic", (0.5,)),
    Case("Breast cancer, cubic features", "cancer_cubic", (0.1,)),
    Case("Breast cancer, cubic features", "cancer_cubic", (1e-3,)),
    Case("Breast cancer, groups of powers", "cancer_powers", (1e-3,)),
    Case("Breast cancer, groups of powers", "cancer_powers", _path(1e-3)),
    Case("Breast cancer, binned (sparse)", "binned_cancer", (1e-2,)),
    Case("Wine classes, cubic features", "wine_classes", (1e-2,)),
    Case("Wine classes, cubic features", "wine_classes", _path(1e-2)),
    Case("A digit from the others", "digit_from_digits", (1e-2,)),
    Case("A digit from the others", "digit_from_digits", (1e-3,), absolute=True),
    Case("A digit from the others", "digit_from_digits", _path(1e-6)),
    Case("A digit from groups of others", "digit_from_groups", (1e-4,)),
    Case("100 digits from the others", "hundred_digits", (1e-1,)),
    Case("100 digits from the others", "hundred_digits", (1e-2,)),
    Case("Digit classes from pixels", "digit_classes", (1e-3,)),
    Case("Digits, pixel products (sparse)", "sparse_digit_products", (1e-2,)),
    Case("Digit classes, pixel products (sparse)", "sparse_digit_classes", (1e-1,)),
    Case("Correlated columns", "many_outputs", (1e-1,)),
    Case("Like text (sparse)", "like_text", (1e-2,)),
    Case("Gaussian", "gaussian_tall", _path(1e-3)),
    Case("Gaussian", "gaussian_wide", (1e-2,)),
    Case("Gaussian", "gaussian_wide", (1e-4,)),
    Case("Gaussian, groups of 10", "gaussian_groups", (1e-2,)),
]
