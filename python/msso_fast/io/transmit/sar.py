"""Q matrices and virtual observation points, as plain arrays or as a Siemens scanner stores them."""

import os

import numpy as np

from ...core.arguments import checks_keywords, spelt
from ...core.errors import InputError, warn
from ...core.types import Array
from ...pulse import Limits
from ...pulse.hardware.limits import LOCAL_SAR, kind_names
from .. import roles
from ..dataset import Dataset
from ..files import PathLike, names_a_file, read

_SIEMENS = ("ZZ", "ZZtype", "VOPTypeLimit", "VOPTypeLimitID")
_UNITS = {LOCAL_SAR: " W/kg", "forward power": " W"}


@checks_keywords()
def read_sar(
    path: PathLike, repetition_time: float | None = None, *, max_sar: float | None = None, q_sense: str | None = None
) -> Limits:
    """The SAR limits that `msso spokes --q` takes from a file.

    Args:
        path: Siemens' SarDataUser.mat, or "FILE[:VARIABLE]" with matrices along the first or last axis.
        repetition_time: Seconds over which SAR is averaged. The default is the pulse's own duration.
        max_sar: The limit on local SAR. A Siemens file has its own.
        q_sense: As in `Limits`. The default is "both" for a Siemens file, whose sense is not published, and
            otherwise "direct".

    Returns:
        Limits, for `design_spokes`.

    Raises:
        InputError: The file cannot be read, or holds no Q matrices.
    """
    return sar_limits(os.fspath(path), None, lambda _: None, repetition_time, max_sar, q_sense)


def sar_limits(
    source: str, beside: Dataset | None, say: roles.Say, period: float | None, max_sar: float | None, sense: str | None
) -> Limits:
    """The same; `source` may also be a variable in the file of the maps."""
    if beside is None or names_a_file(source):
        beside, name = read(source, beside)
        if set(_SIEMENS) <= beside.variables.keys() and name in (None, "ZZ"):
            return _siemens(beside, say, period, max_sar, sense or "both")
    q = np.asarray(roles.Q.take(source, beside, lambda array: array.ndim > 1, say))
    if max_sar is None:
        raise InputError(f"a SAR limit needs both q and max_sar; give {spelt('max_sar')}")
    last = q.ndim == 3 and _is_hermitian(np.moveaxis(q, -1, 0)) and not _is_hermitian(q)
    return Limits(
        q=np.moveaxis(q, -1, 0) if last else q, max_sar=max_sar, repetition_time=period, q_sense=sense or "direct"
    )


def _siemens(dataset: Dataset, say: roles.Say, period: float | None, max_sar: float | None, sense: str) -> Limits:
    matrices = np.moveaxis(np.atleast_3d(dataset.variables["ZZ"]), -1, 0)
    kinds, values, keys = (dataset.variables[name].ravel() for name in _SIEMENS[1:])
    if len(kinds) != len(matrices) or len(values) != len(keys):
        raise InputError(f"{dataset.path}: ZZtype must match ZZ in length, and VOPTypeLimitID must match VOPTypeLimit")
    each = np.full(len(kinds), np.inf)
    names = kind_names(kinds)
    for name, value in zip(kind_names(keys), values):  # a limit on local SAR serves both of its kinds
        each[names == name] = np.minimum(each[names == name], value)
    local = names == LOCAL_SAR
    if max_sar is not None:
        if not local.any():
            raise InputError(f"{dataset.path} has no matrices of local SAR, to which max_sar would apply")
        each[local] = max_sar
    limited = np.isfinite(each)
    if not limited.any():
        raise InputError(f"{dataset.path} gives a limit for none of its matrices")
    if not limited[local].any():
        warn(
            f"{dataset.path} gives no matrices of local SAR with a limit, so that is not limited; "
            f"see {spelt('max_sar')}"
        )
    parts = []
    for name in sorted(set(names[limited].tolist()), reverse=True):
        limits = each[names == name]
        parts.append(f"{len(limits)} of {name}, at most {limits[0]:g}{_UNITS.get(name, '')}")
    say(f"Q matrices: {dataset.path}, Siemens: {'; '.join(parts)}; {np.count_nonzero(~limited)} without a limit")
    remark = f" (it is not published; {spelt('q_sense')} picks one)" if sense == "both" else ""
    say(f"sense of Q: {sense}{remark}; the file's global SAR and its safety factors are not applied")
    return Limits(
        q=matrices[limited], max_sar=each[limited], repetition_time=period, q_sense=sense, kinds=kinds[limited]
    )


def _is_hermitian(stack: Array) -> bool:
    adjoint = stack.conj().transpose(0, 2, 1)
    return stack.shape == adjoint.shape and bool(np.abs(stack - adjoint).max() <= 1e-5 * np.abs(stack).max())
