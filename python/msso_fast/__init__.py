from .core.errors import ConvergenceWarning, InputError, MissingExtraError
from .kernels import show_config
from .sparse import *
from .pulse import *
from . import simulate
from .magnitude import *
