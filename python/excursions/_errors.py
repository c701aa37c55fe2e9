"""The exceptions and warnings of the package."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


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


def optional(module: str, needed_by: str, extra: str) -> Any:
    """Import a module of an extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{needed_by} needs {module}, which comes with the extra excursions[{extra}]: "
            f"pip install {module}"
        ) from error


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's calls of `warn`, to be issued where the user sees them."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def warn(message: str) -> None:
    """Issue an `ExcursionsWarning` that points at the first caller outside this package."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, ExcursionsWarning, stacklevel=level)
