"""Imports of optional dependencies."""

import importlib
from types import ModuleType

from .errors import MissingExtraError


def optional(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, from the '{extra}' extra: install msso-fast[{extra}]"
        ) from error
