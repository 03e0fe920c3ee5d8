"""Why a solver stopped."""

from enum import Enum

PATIENCE = 100  # iterations after which an image must explain its samples


class Stop(Enum):
    """Each value is what the user can do about it."""

    CONVERGED = ""
    LIMIT = "raise max_iter"
    UNEXPLAINED = "it was stopped, as it stayed far from its samples"
    MOVING_EDGES = "its edges were still moving; raise effort, or give edges='soft'"
