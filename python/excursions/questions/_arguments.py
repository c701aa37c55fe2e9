"""The arguments that the questions share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Bools, Floats, Ints, Shape, per_node, where
from .._errors import InputError, InputTypeError
from .._run import Run
from ..fields._base import Field

Subset = ArrayLike | slice | tuple[ArrayLike | slice, ...] | None


def considered(field: Field, subset: Subset, run: Run) -> Bools:
    """The flat mask of the nodes that are in `subset` and not masked out by the field."""
    if not isinstance(field, Field):
        raise InputTypeError(
            f"field must be a Gaussian, Mixture, Samples or LatentGaussian, not "
            f"{type(field).__name__}; wrap draws in Samples(draws)"
        )
    if subset is None:
        return field._present(run)
    return _mask(subset, field.shape).ravel() & field._present(run)


def limit(name: str, value: ArrayLike, shape: Shape, mask: Bools) -> Floats:
    """A limit for each node. It may be infinite, and NaN only at nodes that are not considered."""
    values = per_node(name, value, shape, infinite=True, nan=True)
    if (unknown := np.isnan(values) & mask).any():
        raise InputError(f"{name} is NaN{where(unknown.reshape(shape)) if np.ndim(value) else ''}")
    return values


def flag(name: str, value: object) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_ | int):
        raise InputTypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def indices(name: str, value: ArrayLike, size: int) -> Ints:
    """Whole numbers from 0 to `size` - 1."""
    given = _array(name, value)
    is_whole = given.dtype.kind in "iu" or (
        given.dtype.kind == "f" and bool((given == np.floor(given)).all())
    )
    if not is_whole:
        raise InputTypeError(f"{name} must hold whole numbers, but its dtype is {given.dtype}")
    if (outside := (given < 0) | (given >= size)).any():
        raise InputError(
            f"{name} is out of range{where(outside)}: {given[outside][0]} is not in 0 to {size - 1}"
        )
    return given.astype(np.int64)


def _mask(subset: Any, shape: Shape) -> Bools:
    mask = np.zeros(shape, dtype=bool)
    parts = subset if isinstance(subset, tuple) else (subset,)
    if any(isinstance(part, slice) for part in parts) or (
        isinstance(subset, tuple) and any(np.ndim(part) for part in parts)
    ):
        try:  # as from np.s_ or np.nonzero
            (mask if isinstance(subset, tuple) else mask.reshape(-1))[subset] = True
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"subset does not index a field of shape {shape}: {error}") from None
        return mask
    given = _array("subset", subset)
    fits = given.shape in (shape, (mask.size,))
    if given.dtype == bool:
        if not fits:
            raise InputError(f"subset has shape {given.shape}, but the field has shape {shape}")
        return given & ~np.ma.getmask(subset)
    chosen = indices("subset", given, mask.size)
    if fits and mask.size > 2 and chosen.max() <= 1:
        raise InputError("subset looks like a mask of 0 and 1; a mask must have dtype bool")
    if chosen.ndim > 1 and chosen.size not in chosen.shape:
        raise InputError(
            f"subset has shape {chosen.shape}; give a mask, flat indices, or a tuple with one "
            "array of indices for each axis"
        )
    mask.flat[chosen] = True
    return mask


def _array(name: str, value: object) -> NDArray[Any]:
    try:
        return np.asarray(sorted(value) if isinstance(value, set | frozenset) else value)
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"{name} must be an array: {error}") from None
