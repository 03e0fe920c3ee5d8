"""Loads the fastest compiled module that the processor runs, or falls back to NumPy."""

import functools
import importlib.util
import os
import warnings
from types import ModuleType

from ..core import checks
from . import reference


@functools.cache
def instruction_sets() -> tuple[str, ...]:
    """The compiled instruction sets that run here, slowest first; empty without the compiled module."""
    try:
        names = _compiled("baseline").instruction_sets()
        return (names[0], *(name for name in names[1:] if importlib.util.find_spec(f"{__package__}._{name}")))
    except ImportError as error:
        warnings.warn(
            f"msso_fast runs on NumPy, which is slower: its compiled module did not load ({error}). "
            "For full speed, install it again where GCC or Clang is at hand",
            stacklevel=2,
        )
        return ()


def instruction_set() -> str | None:
    """The set in use: the one named by `MSSO_ISA`, or else the fastest."""
    if not (available := instruction_sets()):
        return None
    wanted = os.environ.get("MSSO_ISA")
    return checks.choice("MSSO_ISA", wanted, available) if wanted else available[-1]


def load(backend: str) -> ModuleType:
    """The module that holds the kernels of `backend`."""
    if checks.choice("backend", backend, ("native", "numpy")) == "native" and (name := instruction_set()):
        return _compiled(name)
    return reference


@functools.cache
def _compiled(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}._{'baseline' if name == 'neon' else name}")
