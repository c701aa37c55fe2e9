"""Points as they come: arrays, frames, xarrays and GeoPandas objects, with their names and CRS."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from ..._arrays import Floats, floats, where
from ..._errors import InputError, InputTypeError, warn
from ...domains import Lattice, Mesh
from ...domains._axes import LATITUDE, LONGITUDE, axis_of, words_of
from ...domains._labels import NodeLabels, is_a, labels_of, unlabelled


def _degrees_among(columns: dict[Any, Any]) -> str | None:
    """The names of a longitude and a latitude, if both are there with values that fit."""

    def find(words: set[str], bound: float) -> list[Any]:
        named = (name for name in columns if words & words_of(name))
        return [name for name in named if (np.abs(columns[name]) <= bound).all()]

    east, north = find(LONGITUDE, 360), find(LATITUDE, 90)
    return f"{east[0]!r} and {north[0]!r}" if east and north else None


def degrees_in(value: Any, points: Floats) -> str | None:
    """The names of a value's longitude and latitude, if the points' coordinates are those."""
    if (labels := labels_of(value)) is None or points.ndim < 2 or points.size == 0:
        return None
    spans = [(column.min(), column.max()) for column in points.T]
    shared = {
        name: values
        for name, values in labels.coordinates().items()
        if values.size
        and values.dtype.kind in "iuf"
        and any(np.allclose((values.min(), values.max()), span) for span in spans)
    }
    return _degrees_among(shared)


def degrees_of(geometry: Mesh | Lattice) -> str | None:
    """The names of a geometry's axes, if they are those of a longitude and a latitude."""
    return _degrees_among(dict(zip(geometry._names, geometry.vertices.T, strict=False)))


def warn_of_degrees(evidence: str) -> None:
    warn(
        f"points look like longitudes and latitudes ({evidence}), but distances are Euclidean, "
        "and a degree of longitude shrinks away from the equator. Project them, as GeoPandas' "
        "to_crs(estimate_utm_crs()) does, or use a mesh of the sphere. If they are meant as "
        "they are, pass a NumPy array"
    )


@dataclass(frozen=True)
class Axes:
    """What is known of the coordinates: their names, their CRS, and any sign of degrees."""

    names: tuple[Any, ...] = ()
    crs: Any = None
    degrees: str | None = None

    @property
    def is_y_first(self) -> bool:
        return [axis_of(name) for name in self.names[:2]] == [1, 0]


@dataclass(frozen=True)
class GivenPoints:
    """The numbers in the argument `points`, and the labels of as many of their axes as have any."""

    array: Floats
    labels: NodeLabels | None
    axes: Axes
    #: If the points are its nodes.
    lattice: Lattice | None = None
    #: Whether they were left out, and so are each area of a graph once.
    are_all_areas: bool = False

    @classmethod
    def read(cls, points: Any, *, width: int, crs: Any = None) -> GivenPoints:
        """For a domain whose points have `width` coordinates, and which is in `crs` if known."""
        if points is None:
            raise InputTypeError("points is None, but a Matern prior needs their coordinates")
        if isinstance(points, Mesh | Lattice):
            if width == 1:
                raise InputError("points must be numbers, since the prior is on a line")
            names: tuple[Any, ...] = ("x", "y") if isinstance(points, Lattice) else ()
            named = degrees_of(points)
            axes = Axes(names, degrees=named and f"their axes are named {named}")
            lattice = points if isinstance(points, Lattice) else None
            return cls(points.vertices.reshape(*points.shape, -1), None, axes, lattice)
        if is_a(points, "geopandas", "GeoDataFrame"):
            points = getattr(points, "geometry", points)
        if crs is not None and hasattr(points, "to_crs") and _crs(points) not in (None, crs):
            points = points.to_crs(crs)
        labels = labels_of(points)
        crs = _crs(points)
        if (array := _from_shapely(points, with_z=width == 3)) is not None:
            names = ("x", "y", "z")[: array.shape[-1]]
        else:
            array = floats("points", unlabelled(points))
            index = labels.index(labels.dims[-1]) if labels and labels.dims and width > 1 else None
            names = () if index is None else tuple(index)
        if width == 1:
            return cls(array, labels, Axes())
        if _is_geographic(crs):
            degrees: str | None = f"their CRS is {getattr(crs, 'name', crs)}"
        else:
            named = _degrees_among({name: array[..., k] for k, name in enumerate(names[:3])})
            named = named or degrees_in(points, array)
            degrees = named and f"they are named {named}"
        return cls(array, labels, Axes(names, crs, degrees))

    def in_order_of(self, fitted: Axes) -> GivenPoints:
        """With the coordinates in the order that the fit had, as far as their names tell."""
        own, wanted = self.axes.names, fitted.names
        if own and len(set(own)) == len(own) == len(wanted) and set(own) == set(wanted):
            return replace(self, array=self.array[..., [own.index(name) for name in wanted]])
        if all({axis_of(name) for name in names[:2]} == {0, 1} for names in (own, wanted)):
            if self.axes.is_y_first == fitted.is_y_first:
                return self
            return replace(self, array=self.array[..., [1, 0, *range(2, len(own))]])
        has_moved = any(name in wanted and wanted.index(name) != k for k, name in enumerate(own))
        if has_moved or self.axes.is_y_first:
            warn(
                f"points has the columns {list(own)}, but those of the fit were "
                f"{list(wanted) or 'not named'}, so they go by position. Give both the same "
                "names, or pass a NumPy array if position is what you mean"
            )
        return self


def in_the_plane(array: Floats) -> Floats:
    """Without a third column, if that is all zeros."""
    return array[..., :2] if array.shape[-1:] == (3,) and not array[..., 2].any() else array


def _crs(points: Any) -> Any:
    """In pandas and xarray, the attribute may also be a column or a coordinate of that name."""
    crs = getattr(points, "crs", None)
    return crs if isinstance(crs, str) or hasattr(crs, "is_geographic") else None


def _is_geographic(crs: Any) -> bool:
    if not isinstance(crs, str):
        return crs is not None and bool(crs.is_geographic)
    try:
        import pyproj

        return bool(pyproj.CRS(crs).is_geographic)
    except (ImportError, RuntimeError):
        return crs.upper() in ("EPSG:4326", "OGC:CRS84")


def _from_shapely(points: Any, *, with_z: bool) -> Floats | None:
    """The coordinates of Shapely points, or None if these are something else."""
    try:
        shapes = np.asarray(points)
    except (TypeError, ValueError):
        return None
    if shapes.dtype != object or not np.any(shapely.is_geometry(shapes)):
        return None
    flat = np.where(shapely.is_geometry(shapes), shapes, np.array(None)).ravel()
    if (bad := (shapely.get_type_id(flat) != 0) | shapely.is_empty(flat)).any():
        first = flat[bad][0]
        what = "missing" if first is None or first.is_empty else f"a {first.geom_type}"
        raise InputError(
            f"points is {what}{where(bad.reshape(shapes.shape))}, but each must be a single "
            "point, such as a centroid"
        )
    with_z = with_z and bool(shapely.has_z(flat).all())
    coordinates = shapely.get_coordinates(flat, include_z=with_z)
    return floats("points", coordinates.reshape(*shapes.shape, -1))
