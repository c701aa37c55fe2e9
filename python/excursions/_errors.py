"""The exceptions and warnings of the package."""

import os
import sys
import warnings


class ExcursionsError(Exception):
    """The base of everything that this package raises."""


class InputError(ExcursionsError, ValueError):
    """An argument has a value that cannot be used."""


class InputTypeError(ExcursionsError, TypeError):
    """An argument is of the wrong type."""


class MissingExtraError(ExcursionsError, ImportError):
    """An optional dependency is not installed."""


class CancelledError(ExcursionsError):
    """The ``cancel`` event was set."""


class TimeLimitError(ExcursionsError, TimeoutError):
    """The ``timeout`` passed."""


class MemoryLimitError(ExcursionsError, MemoryError):
    """The work would need more memory than ``memory_limit``."""


class ExcursionsWarning(UserWarning):
    """A result is less accurate or less complete than was asked for."""


def warn(message: str) -> None:
    """Issue an `ExcursionsWarning` that points at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ExcursionsWarning, stacklevel=level)
