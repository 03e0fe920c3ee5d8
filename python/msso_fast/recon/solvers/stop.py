"""Why a solver stopped."""

from enum import Enum


class Stop(Enum):
    """Each value is what the user can do about it."""

    CONVERGED = ""
    LIMIT = "raise max_iter"
    MOVING_EDGES = "its edges were still moving; raise effort, or give edges='soft'"
