"""From the core's flat arrays to Shapely."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from .. import _core
from .._arrays import Floats, Ints, frozen
from .._errors import InputError
from ..domains._mesh import Mesh


@dataclass(frozen=True, eq=False)
class Part:
    """A part of a domain: polygons in the plane, or boundary segments on a surface.

    A surface that is a plane too has segments, and its polygons in `flattened`.
    """

    area: float
    outline: shapely.MultiPolygon | Floats
    flattened: shapely.MultiPolygon | None = None

    @classmethod
    def of(cls, outline: _core.Outline, dimension: int) -> Part:
        area = outline.area
        coordinates = outline.coordinates
        if dimension == 3:
            return cls(area, coordinates.reshape(-1, 2, 3))
        if not len(coordinates):
            return cls.empty(dimension)
        all_polygons = np.array([0, len(outline.polygons) - 1], dtype=np.int64)
        offsets = outline.rings, outline.polygons, all_polygons
        kind = shapely.GeometryType.MULTIPOLYGON
        return cls(area, shapely.from_ragged_array(kind, coordinates.reshape(-1, 2), offsets)[0])

    @classmethod
    def empty(cls, dimension: int) -> Part:
        return cls(0.0, shapely.MultiPolygon() if dimension == 2 else np.empty((0, 2, 3)))

    @property
    def polygon(self) -> shapely.MultiPolygon:
        if self.flattened is not None:
            return self.flattened
        if isinstance(self.outline, np.ndarray):
            raise NoPolygonsError(
                "geometry is a surface in space, which has no polygons: use segments and area. "
                "A plane has two coordinates or a third of zeros, and no triangles that overlap"
            )
        return self.outline

    @property
    def segments(self) -> Floats:
        if isinstance(self.outline, np.ndarray):
            return frozen(self.outline.view())
        rings = shapely.get_rings(shapely.get_parts(self.outline))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        return frozen(np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]])


class NoPolygonsError(InputError, AttributeError):
    """Also an AttributeError, so that ``hasattr(result, "__geo_interface__")`` gives an answer."""


def with_polygons(parts: list[Part], mesh: Mesh, trace: Callable[[Mesh], list[Part]]) -> list[Part]:
    """The parts of `mesh`. If it is a flat surface, `trace` adds their polygons in its plane."""
    if mesh._flattened is None:
        return parts
    try:
        planar = trace(mesh._flattened)
    except InputError:  # Triangles may overlap on a surface, but not in the plane.
        return parts
    return [replace(part, flattened=flat.polygon) for part, flat in zip(parts, planar, strict=True)]


@dataclass(frozen=True)
class Parts:
    """Sets by their group, their union, and the rest of the domain."""

    sets: dict[int, Part]
    union: Part
    credible: Part


def traced(mesh: Mesh, keys: Sequence[int], sets_on: Callable[[Mesh], _core.Sets]) -> Parts:
    """The sets of the groups `keys`, which `sets_on` gives for the mesh or for its plane."""

    def trace(mesh: Mesh) -> list[Part]:
        found = sets_on(mesh)
        dimension = mesh.vertices.shape[1]
        sets = found.by_group
        parts = [
            Part.of(sets[key], dimension) if key < len(sets) else Part.empty(dimension)
            for key in keys
        ]
        whole = parts[0] if len(keys) == 1 else Part.of(found.union, dimension)
        return [*parts, whole, Part.of(found.credible, dimension)]

    *sets, union, credible = with_polygons(trace(mesh), mesh, trace)
    return Parts(dict(zip(keys, sets, strict=True)), union, credible)


def multiline(coordinates: Floats, offsets: Ints, dimension: int) -> shapely.MultiLineString:
    if not len(coordinates):
        return shapely.MultiLineString()
    line = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    points = coordinates.reshape(-1, 3)[:, :dimension]
    return shapely.multilinestrings(shapely.linestrings(points, indices=line))
