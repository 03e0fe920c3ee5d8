"""msso solve."""

from dataclasses import dataclass

from ..core.errors import InputError
from ..io import roles
from ..sparse import group_lasso, solve
from ..sparse.solve import METHODS
from .job import Figures, Job, option
from .journal import Journal


@dataclass(frozen=True, kw_only=True)
class SolveJob(Job):
    """The options of `msso solve`."""

    example = "msso solve systems.npy data.npy -k 10 -o fit.npz"

    systems: str = option(..., "(P, M, N) or (M, N), as FILE[:VARIABLE]", file="in", positional=True)
    data: str = option(..., "(M,), as FILE[:VARIABLE]", file="in", positional=True)
    k: int | None = option(None, "the most columns", int)
    lam: float | None = option(None, "in place of -k: the penalty of the group lasso", float)
    method: str = option("auto", "how the columns are chosen", choices=METHODS)
    system_axis: int | None = option(None, "the axis that counts the P systems: 0 (the default) or 2", int)

    def work(self, say: Journal, progress: bool) -> Figures:
        if (self.k is None) == (self.lam is None):
            raise InputError("give either -k or --lam")
        if self.system_axis not in (None, 0, 2):
            raise InputError(f"--system-axis must be 0 or 2, not {self.system_axis}")
        dataset, name = roles.SYSTEMS.required(self.systems, None, lambda array: array.squeeze().ndim in (2, 3))
        source, key = roles.DATA.required(
            self.data,
            dataset,
            lambda array: array.squeeze().ndim == 1 or array.ndim == 2,
            lambda a: a.squeeze().ndim == 1,
        )
        say(f"systems: {roles.describe(dataset, name)}")
        say(f"data: {roles.describe(source, key)}")
        systems, data = dataset.variables[name], source.variables[key].squeeze()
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
