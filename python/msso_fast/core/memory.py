"""Refusal of work that cannot fit in memory."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from .errors import InputError

_ALWAYS_FITS = 1 << 26
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def capacity() -> int:
    """Bytes that this process may use: the least of the machine's, the container's and `ulimit -v`."""
    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        with suppress(OSError):
            address_space -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(address_space)
    return min(limits)


def require(size: float, what: str, advice: str = "") -> None:
    """Raise `InputError` if `size` bytes cannot be had."""
    if size > _ALWAYS_FITS and size > (available := capacity()):
        raise InputError(
            f"{what} would need {size / 1e9:.3g} GB of memory, but there is {available / 1e9:.3g} GB"
            + (f"; {advice}" if advice else "")
        )
