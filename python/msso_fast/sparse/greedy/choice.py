"""The step that all pursuits share."""

from ...kernels import Candidates


def best_block(candidates: Candidates, excluded: list[int], rounding: float) -> int | None:
    """The block that lowers the squared residual most, or None if that gain is rounding."""
    block, gain = candidates.best(excluded)
    return block if gain > rounding**2 else None
