"""Pulseq's RF-shim extension: one shape, and a weight for each channel. PyPulseq does not write it."""

import hashlib
import math

import numpy as np

from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array


def split_shim(rf: Array) -> tuple[Array, Array]:
    """The weights (P,), of unit norm, and the one shape (1, T) whose product is this RF."""
    strongest = rf[:, np.abs(rf).sum(axis=0).argmax()]
    weights = strongest / np.linalg.norm(strongest)
    shape = weights.conj() @ rf
    if np.abs(rf - np.outer(weights, shape)).max() > 1e-6 * np.abs(rf).max():
        raise InputError(
            f"{spelt('rf_shim', True)} needs one shape on all channels, as a single spoke has; these have several"
        )
    return weights, shape[None]


def shim_scale(hz_per_unit: float, channels: int) -> float:
    """The Hz of shape times weight for one unit of RF. The CP mode has weights of `1 / √P`, where shapes have 1."""
    return hz_per_unit / math.sqrt(channels)


def with_shim(text: str, weights: Array) -> str:
    """The text of an unsigned Pulseq file, with the weights on every block that has RF, and signed."""
    lines = text.split("\n")
    kind = 1 + sum(line.startswith("extension ") for line in lines)
    if "[EXTENSIONS]" not in lines:
        shapes = lines.index("# Sequence Shapes")
        lines[shapes:shapes] = ["[EXTENSIONS]", ""]

    links = _rows(lines, "[EXTENSIONS]")
    new_links: list[str] = []
    for row in _rows(lines, "[BLOCKS]"):
        number, duration, rf, *events, first_link = lines[row].split()
        if rf != "0":
            link = str(len(links) + len(new_links) + 1)
            new_links.append(f"{link} {kind} 1 {first_link}")
            lines[row] = " ".join([number, duration, rf, *events, link])
    lines[links.stop : links.stop] = new_links

    numbers = " ".join(f"{abs(weight):.9g} {np.angle(weight):.9g}" for weight in weights)
    shapes = lines.index("# Sequence Shapes")
    lines[shapes:shapes] = [f"extension RF_SHIMS {kind}", f"1 {len(weights)} {numbers}", ""]
    text = "\n".join(lines)
    signature = hashlib.md5(text.encode(), usedforsecurity=False).hexdigest()
    return f"{text}\n[SIGNATURE]\nType md5\nHash {signature}\n"


def _rows(lines: list[str], title: str) -> range:
    first = lines.index(title) + 1
    return range(first, lines.index("", first))
