"""What the name of a coordinate says of it."""

from __future__ import annotations

import numbers
from collections.abc import Hashable

import numpy as np

from .._errors import InputError, InputTypeError
from ._labels import NodeLabels, words_of
from ._longitudes import LONGITUDE, TURN

LATITUDE = {"lat", "lats", "latitude", "latitudes"}
_X = LONGITUDE | {"x", "xc", "rlon", "rlong", "xlon", "xlong", "east", "easting", "eastings"}
_Y = LATITUDE | {"y", "yc", "rlat", "xlat", "north", "northing", "northings"}

#: The names of the labelled arrays that a geometry was made of, where it was.
Names = tuple[Hashable | None, ...]


def axis_of(name: Hashable, labels: NodeLabels | None = None, names: Names = ()) -> int | None:
    """Whether a coordinate is x (0), y (1) or z (2), if its name or CF attributes tell."""
    if name in names:
        return names.index(name)
    attributes = {} if labels is None else getattr(labels.coords.get(name), "attrs", {})
    for text in (attributes.get("axis"), attributes.get("standard_name"), name):
        words = words_of(text)
        is_x = bool(words & _X)
        is_y = bool(words & _Y)
        if is_x != is_y:
            return int(is_y)
        if "z" in words and not is_x:
            return 2
    return None


def x_and_y(labels: NodeLabels) -> tuple[Hashable, Hashable] | None:
    """The names of the coordinates that put nodes on a map, if there are both."""
    # An index wins, as in a projected grid that also has a longitude for each cell.
    numeric = [name for name, values in labels.coordinates().items() if values.dtype.kind in "iuf"]
    names = sorted(numeric, key=lambda name: name not in labels.dims)
    by_axis = {axis_of(name, labels): name for name in reversed(names)}
    return (by_axis[0], by_axis[1]) if {0, 1} <= by_axis.keys() else None


def axis_number(name: str, axis: object, ndim: int, dims: tuple[Hashable, ...]) -> int:
    """An argument that gives an axis by its number, or by its name among `dims`."""
    if isinstance(axis, numbers.Integral) and not isinstance(axis, bool):
        if not -ndim <= int(axis) < ndim:
            raise InputError(f"{name} {axis} is out of range for an array with {ndim} axes")
        return int(axis) % ndim
    if not (dims and isinstance(axis, str)):
        raise InputTypeError(
            f"{name} must be an int, a dimension of an xarray, or a tuple of those, not {axis!r}"
        )
    if axis not in dims:
        raise InputError(f"{name} {axis!r} is not among the array's dimensions, {dims}")
    return dims.index(axis)


def is_longitude(name: Hashable, labels: NodeLabels) -> bool:
    """Whether a coordinate's name or CF attributes say so, and its values fit."""
    if name not in labels.coords:
        return False
    coordinate = labels.coords[name]
    attributes = getattr(coordinate, "attrs", {})
    words = words_of(name) | words_of(attributes.get("standard_name"))
    is_named = words & LONGITUDE or words_of(attributes.get("units")) == {"degrees", "east"}
    values = np.asarray(coordinate)
    return (
        bool(is_named) and values.dtype.kind in "iuf" and bool((np.abs(values) <= 2 * TURN).all())
    )
