"""Names for types."""

from typing import Any, TypeAlias

from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
# `X | MaybeNone` is None only where the caller's own arguments made it so. As in typeshed, mypy then asks for no check.
MaybeNone: TypeAlias = Any

__all__ = ["Array", "ArrayLike", "MaybeNone"]
