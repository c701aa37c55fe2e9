"""Coordinate reference systems. They are kept as text, and pyproj is loaded only to use one."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError, MissingExtraError, optional

# The attributes in which GDAL and the CF conventions spell one out.
_WKT = ("crs_wkt", "spatial_ref")


def crs_of(value: Any) -> str | None:
    """That of a GeoPandas object, or of an xarray as rioxarray and the CF conventions store it."""
    is_xarray = hasattr(type(value), "coords") and hasattr(type(value), "encoding")
    if is_xarray and (name := grid_mapping(value)) is not None:
        attributes = value[name].attrs
        spelt = (attributes[key] for key in _WKT if key in attributes)
        return _text(next(spelt, None)) or _from_parameters(attributes)
    # In pandas and xarray, the attribute may also be a column or a coordinate of that name.
    return _text(getattr(value, "crs", None))


def grid_mapping(value: Any) -> Hashable | None:
    """The name of the scalar that holds the CRS of a DataArray or a Dataset."""
    scalars = {
        name: variable.attrs
        for name, variable in getattr(value, "variables", value.coords).items()
        if not variable.ndim and variable.attrs.keys() & {*_WKT, "grid_mapping_name"}
    }
    named = value.encoding.get("grid_mapping", value.attrs.get("grid_mapping"))
    return named if isinstance(named, str) and named in scalars else next(iter(scalars), None)


def as_grid_mapping(crs: str) -> tuple[tuple[()], int, dict[str, str]]:
    """The scalar coordinate from which rioxarray and GDAL read a CRS."""
    with suppress(MissingExtraError, InputError):  # Then it stays as it came.
        crs = parsed(crs).to_wkt()
    return (), 0, dict.fromkeys(_WKT, crs)


def parsed(crs: Any) -> Any:
    """As a ``pyproj.CRS``."""
    pyproj = optional("pyproj", "a CRS", "geo")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"crs must be a coordinate reference system, such as 'EPSG:32633', not {crs!r:.80}"
        ) from None


def crs_name(crs: str) -> str:
    try:
        return parsed(crs).name
    except (MissingExtraError, InputError):
        return crs


@functools.lru_cache  # Every look-up of points in a geometry asks.
def is_geographic(crs: str | None) -> bool:
    try:
        return crs is not None and bool(parsed(crs).is_geographic)
    except (MissingExtraError, InputError):
        return str(crs).upper().startswith(("EPSG:4326", "OGC:CRS84", "GEOGCS", "GEOGCRS"))


def transformed(points: Floats, source: str | None, target: str | None) -> Floats:
    """Points with x first along their last axis, in another CRS if both are known."""
    if source is None or target is None or source == target:
        return points
    first, second = parsed(source), parsed(target)
    if first.equals(second, ignore_axis_order=True):
        return points
    pyproj = optional("pyproj", "a CRS", "geo")
    try:
        transformer = pyproj.Transformer.from_crs(first, second, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"no transformation leads from the CRS {first.name!r} to {second.name!r}; give the "
            "data the same CRS"
        ) from None
    columns = np.moveaxis(points, -1, 0)
    return np.stack([*transformer.transform(*columns[:2]), *columns[2:]], axis=-1)


def _text(crs: Any) -> str | None:
    if isinstance(crs, str):
        return crs or None
    return crs.to_wkt() or None if hasattr(crs, "is_geographic") else None


def _from_parameters(attributes: dict[str, Any]) -> str | None:
    try:
        import pyproj

        return pyproj.CRS.from_cf(attributes).to_wkt()
    except (ImportError, RuntimeError, KeyError, ValueError):
        return None
