"""Where a random field exceeds a level everywhere at once, with a stated probability."""

from ._errors import (
    CancelledError,
    ExcursionsError,
    ExcursionsWarning,
    InputError,
    InputTypeError,
    MemoryLimitError,
    MissingExtraError,
    TimeLimitError,
)
from .fields._base import Field
from .fields.gaussian import *
from .fields.latent import *
from .fields.mixture import *
from .fields.samples import *
from .geometry import *
from .models.fitting import *
from .models.inla import *
from .questions import *
