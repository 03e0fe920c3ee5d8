"""Raw data: from a file or an array to the slices and frames that it holds."""

from .opening import Reading, open_series
from .series import Series

__all__ = ["Reading", "Series", "open_series"]
