# Each compiled kernel has the signature of its NumPy twin, and takes its arguments by position.
from .reference import *  # noqa: F403

def instruction_sets() -> list[str]: ...
