"""msso solve."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import scipy.sparse

from ..core.errors import InputError
from ..core.types import Array
from ..io import roles, table
from ..io.dataset import Dataset
from ..io.files import read
from ..sparse import group_lasso, solve
from ..sparse.solve import METHODS
from .job import Figures, Job, option
from .journal import Journal


@dataclass(frozen=True, kw_only=True)
class SolveJob(Job):
    """The options of `msso solve`."""

    example = "msso solve systems.npy data.npy -k 10 -o fit.npz"

    systems: str = option(
        ..., "(P, M, N) or (M, N), as FILE[:VARIABLE], CSV or SciPy's sparse .npz", file="in", positional=True
    )
    data: str = option(..., "(M,), as FILE[:VARIABLE] or CSV", file="in", positional=True)
    k: int | None = option(None, "the most columns", int)
    lam: float | None = option(None, "in place of -k: the penalty of the group lasso", float)
    method: str = option("auto", "how the columns are chosen", choices=METHODS)
    system_axis: int | None = option(None, "the axis that counts the P systems: 0 (the default) or 2", int)

    def _systems(self, say: Journal) -> tuple[Any, Dataset | None]:
        if _is_table(self.systems):
            matrix = table.read_table(Path(self.systems).expanduser(), say)
            say(f"systems: {self.systems} {matrix.shape}")
            return matrix, None
        dataset, _ = read(self.systems)
        if dataset.kind == "NumPy archive" and {"format", "shape", "data"} <= dataset.variables.keys():
            sparse = _sparse(dataset.path)
            say(f"systems: {self.systems} {sparse.shape}, sparse")
            return sparse, None
        dataset, name = roles.SYSTEMS.required(self.systems, dataset, lambda array: array.squeeze().ndim in (2, 3))
        say(f"systems: {roles.describe(dataset, name)}")
        return dataset.variables[name], dataset

    def _data(self, beside: Dataset | None, say: Journal) -> Array:
        if _is_table(self.data):
            values = table.read_table(Path(self.data).expanduser(), say)
            say(f"data: {self.data} {values.shape}")
            return values
        source, key = roles.DATA.required(
            self.data,
            beside,
            lambda array: array.squeeze().ndim == 1 or array.ndim == 2,
            lambda a: a.squeeze().ndim == 1,
        )
        say(f"data: {roles.describe(source, key)}")
        return source.variables[key]

    def work(self, say: Journal, progress: bool) -> Figures:
        if (self.k is None) == (self.lam is None):
            raise InputError("give either -k or --lam")
        if self.system_axis not in (None, 0, 2):
            raise InputError(f"--system-axis must be 0 or 2, not {self.system_axis}")
        systems, dataset = self._systems(say)
        data = self._data(dataset, say).squeeze()
        if data.ndim == 2 and _is_table(self.data) and len(data) == systems.shape[-2]:
            data = data.T  # a table has a row for each equation
        systems = systems.squeeze() if systems.ndim > 3 else systems
        if systems.ndim == 3 and self.system_axis == 2:
            systems = systems.transpose(2, 0, 1)
        elif systems.ndim == 3 and self.system_axis is None and len(systems) == data.size > 1:
            raise InputError(
                f"systems has shape {systems.shape}, which could be (M, N, P); give --system-axis 2, or 0 for (P, M, N)"
            )
        if self.k is not None:
            fit = solve(systems, data, self.k, self.method, **self.execution(progress))
        else:
            method = "newton" if self.method == "auto" else self.method
            fit = group_lasso(systems, data, self.lam, method, **self.execution(progress))
        self.store(fit, say)
        gap: Figures = {} if fit.gap is None else {"gap": fit.gap}
        return {
            "support": " ".join(map(str, fit.support)),
            "residual_norm": fit.residual_norm,
            **gap,
            "converged": fit.converged,
        }


def _is_table(source: str) -> bool:
    return source.lower().endswith(table.SUFFIXES)


def _sparse(path: str) -> Any:
    try:
        matrix = scipy.sparse.load_npz(path)
        if matrix.format in ("csr", "csc", "bsr"):
            matrix.check_format()
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        raise InputError(f"cannot read {path} as a sparse matrix: {error}") from None
    return matrix
