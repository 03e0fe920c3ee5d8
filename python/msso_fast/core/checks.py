"""Checks of arguments, made once at each public function."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from .errors import InputError
from .types import Array, ArrayLike

_T = TypeVar("_T")


def numeric(name: str, value: ArrayLike) -> Array:
    """`value` as a non-empty array of numbers, uncopied where it is one."""
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        value = np.ma.filled(value.astype(np.result_type(value, np.float32)), np.nan)
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error})") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, but it holds {'None' if value is None else array.dtype}")
    if array.size == 0:
        raise InputError(f"{name} is empty: it has shape {array.shape}")
    return array


def packed(array: Array, dtype: Any) -> Array:
    """`array` in the layout that kernels take, copied only if it must be."""
    array = np.asarray(array, dtype, order="C")
    return array if array.flags.aligned else array.copy()


def double_type(*arrays: Any) -> type:
    """The double-precision type that holds all of `arrays`: real unless one is complex."""
    return np.complex128 if "c" in [array.dtype.kind for array in arrays] else np.float64


def finite(name: str, array: Array, where: str = "") -> Array:
    """`array`, if it holds no NaN or infinity."""
    if array.dtype.kind in "fc" and not _all_finite(array):
        count = array.size - np.count_nonzero(np.isfinite(array))
        raise InputError(f"{name} holds NaN or infinity{where} ({count} of {array.size} values); all must be finite")
    return array


def _all_finite(array: Array) -> bool:
    quickly = array.flags.c_contiguous and math.isfinite(np.vdot(array, array).real)  # unless the sum overflows
    return quickly or bool(np.isfinite(array).all())


def double(name: str, value: ArrayLike) -> Array:
    """`value` as a finite, packed array in double precision."""
    array = numeric(name, value)
    return finite(name, packed(array, double_type(array)))


def real(name: str, array: Array) -> Array:
    """`array` as real doubles, if it has no imaginary part."""
    if array.dtype.kind == "c" and (np.abs(array.imag) > 0).any():
        raise InputError(f"{name} must be real, but it has an imaginary part")
    return packed(array.real, np.float64)


def same_shape(name: str, array: Array, other: str, shape: tuple[int, ...]) -> Array:
    """`array` with the given shape, if it has that shape but for axes of length 1."""
    found = [n for n in array.shape if n != 1]
    wanted = [n for n in shape if n != 1]
    if found != wanted:
        hint = "is it transposed?" if sorted(found) == sorted(wanted) else "they must match"
        raise InputError(f"{name} has shape {array.shape} but {other} has {shape}; {hint}")
    return array.reshape(shape)


def mask(name: str, value: ArrayLike, other: str, shape: tuple[int, ...]) -> Array:
    """A non-empty boolean mask: true where `value` is neither zero nor NaN."""
    array = same_shape(name, numeric(name, value), other, shape)
    if array.dtype != bool:
        array = (array != 0) & ~np.isnan(array)
    if not array.any():
        raise InputError(f"{name} is empty: it must be non-zero somewhere")
    return np.ascontiguousarray(array)


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """A whole number from `low` to `high`."""
    whole = isinstance(value, (int, numbers.Integral)) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= value <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise InputError.about(name, f"must be a whole number {span}, not {value!r}")
    return int(value)


def number(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    """A positive real number; `zero` and `infinite` allow those too."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    is_real = isinstance(value, (float, numbers.Real)) and not isinstance(value, bool)
    large_enough = is_real and (value > 0 or (zero and value == 0))
    if not (large_enough and (infinite or value < math.inf)):
        kind = "zero or a positive" if zero else "a positive"
        kind += "" if infinite else ", finite"
        raise InputError.about(name, f"must be {kind} number, not {value}")
    return float(value)


def each(name: str, value: ArrayLike, count: int, what: str) -> Array:
    """Positive, finite numbers: one for all, or one for each of `count` things."""
    array = real(name, numeric(name, value)).ravel()
    if array.size not in (1, count):
        raise InputError(f"{name} has {array.size} values; give one, or one for each {what} ({count})")
    return np.array([number(name, item) for item in np.broadcast_to(array, count)])


def penalties(name: str, value: ArrayLike) -> Array:
    """A list of finite numbers, none negative."""
    array = np.atleast_1d(real(name, numeric(name, value)))
    if array.ndim != 1:
        raise InputError(f"{name} has shape {array.shape}; it must be a list of numbers")
    return np.array([number(f"each of {name}", item, zero=True) for item in array])


def grid_shape(name: str, value: Any) -> tuple[int, ...]:
    """The sizes of a 2-D or 3-D grid."""
    if np.ndim(value) != 1 or len(value) not in (2, 3):
        raise InputError(f"{name} must be (nx, ny) or (nx, ny, nz), not {value!r}")
    return tuple(integer(f"each size in {name}", size, 1) for size in value)


def settings(name: str, value: Any, kind: type[_T]) -> _T:
    """An instance of `kind`; its defaults for None."""
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return kind() if value is None else value


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """One of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError.about(name, f"must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value
