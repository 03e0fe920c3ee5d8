"""Raw data: from a file or an array to the slices and frames that it holds."""

from .inputs import Reading
from .opening import open_series
from .series import Series

__all__ = ["Reading", "Series", "open_series"]
