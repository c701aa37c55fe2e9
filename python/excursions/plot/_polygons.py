"""Figures of meshes and of the polygons on them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._arrays import choice
from .._errors import InputError
from ..domains import Lattice, Mesh
from ..domains._lattice import domain
from ..polygons import ContinuousSets, Contours
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

# The edges of more triangles than this would hide what lies under them.
MOST_TRIANGLES = 5000


def mesh(
    geometry: Mesh | Lattice, *, ax: Axes | None = None, color: Any = "0.4", linewidth: float = 0.4
) -> Axes:
    """Draw the edges of the triangles."""
    from ._canvas import rgba
    from ._placing import on_geometry

    color = rgba(color)
    canvas = on_geometry(domain(geometry), ax)
    canvas.edges(color=color, linewidth=linewidth)
    return canvas.finish(legend=False)


def _overlay(geometry: object, surface: Mesh | Lattice | None) -> Mesh | Lattice:
    """The mesh to draw over a result, which lies in the plane or on `surface`."""
    edges = domain(geometry)
    if surface is None and edges.vertices.shape[1] == 3:
        if (plane := edges._plane()) is None:
            raise InputError("geometry is a surface in space, but result lies in the plane")
        return plane
    if surface is not None and not np.array_equal(edges.vertices, surface.vertices):
        raise InputError("geometry must be the surface on which result lies, or None")
    return edges


def continuous(
    result: ContinuousSets,
    geometry: Mesh | Lattice | None = None,
    *,
    ax: Axes | None = None,
    show: Literal["sets", "F"] = "sets",
    cmap: str | Colormap | None = None,
    colorbar: bool = True,
    legend: bool = True,
) -> Axes:
    """Draw the sets on their mesh or, with ``show="F"``, the interpolant with their outline.

    The result knows its geometry, so `geometry` only picks another mesh to draw over planar sets.
    A mesh of over 5000 triangles is left out.
    """
    from ._canvas import ramp
    from ._map import Map
    from ._placing import is_3d, on_geometry

    style.expect(result, ContinuousSets)
    choice("show", show, ("sets", "F"))
    is_surface = result.geometry._plane() is None or is_3d(ax)
    surface = result.geometry if is_surface and result.geometry.vertices.shape[1] == 3 else None
    edges = _overlay(result.geometry if geometry is None else geometry, surface)
    scale = ramp("Blues" if cmap is None else cmap, 0, 1)
    canvas = on_geometry(result.geometry, ax)
    where = " at the nodes" if result.coverage is None else ""
    if result.coverage is not None and result.interpolation != "exact":
        where = f" (holds {100 * result.coverage:.3g} %)"
    name = style.set_name(result.kind, result.alpha) + where
    if show == "F":
        if isinstance(canvas, Map):
            canvas.image(result.F, scale)
            canvas.border(result.polygon, name, **style.SET)
        else:
            canvas.shade(result.F(result.geometry.vertices), scale)
            canvas.outline(result._values >= 1 - result.alpha, name, **style.SET)
        if colorbar:
            canvas.colorbar(scale, style.function_name(result.kind))
        return canvas.finish(legend)

    colors: Any = [style.BLUE, style.VERMILION]
    names = {k: style.set_name(kind, result.alpha) + where for k, kind in enumerate("<>")}
    if result._map is not None:
        colors = result._map.colors("viridis" if cmap is None else cmap)
        names = {}
        if colorbar:
            title = f"Level sets that hold at {style.percent(result.alpha)}{where}"
            style.level_bar(canvas, colors, result._map.levels, title)
    one_sided = result.kind in (">", "<")
    rest = None if one_sided else style.set_name("=", result.alpha) + where
    if isinstance(canvas, Map):
        for group, polygon in result.sets.items():
            canvas.fill(polygon, names.get(group), facecolor=colors[group])
        canvas.fill(result.credible, rest, facecolor="0.96" if one_sided else "0.85")
        if len(edges.triangles) <= MOST_TRIANGLES:
            Map(canvas.ax, edges).edges(color="black", alpha=0.25, linewidth=0.3)
    else:
        triangles = result.geometry.triangles
        held = result.F(result.geometry.vertices[triangles].mean(axis=1))
        inside = (1 - held if result.kind == "=" else held) >= 1 - result.alpha
        for group in result.area:
            faces = inside & (result._groups[triangles[:, 0]] == group)
            canvas.paint(faces, names.get(group), color=colors[group])
        canvas.key(rest, color="0.85")
    return canvas.finish(legend)


def contours(
    result: Contours,
    geometry: Mesh | Lattice | None = None,
    *,
    ax: Axes | None = None,
    cmap: str | Colormap = "viridis",
    colorbar: bool = True,
) -> Axes:
    """Draw the bands and lines of `tricontourmap`, and the edges of `geometry` if it is given."""
    from ._canvas import classes, ramp
    from ._map import Map
    from ._placing import is_3d
    from ._surface import Surface

    style.expect(result, Contours)
    surface, z = result._surface or (None, np.empty(0))
    if surface is not None and surface._plane() is not None and not is_3d(ax):
        surface = None
    if geometry is not None:
        geometry = _overlay(geometry, surface)
    count = len(result.levels)
    canvas: Map | Surface
    colors = ramp(cmap, -0.5, count + 0.5).to_rgba(np.arange(count + 1))
    if surface is not None:
        canvas = Surface(ax, surface)
        canvas.shade(np.digitize(z, result.levels).astype(float), classes(colors), smooth=False)
    else:
        canvas = Map(ax, geometry)
        for polygon, color in zip(result.bands, colors, strict=True):
            canvas.fill(polygon, facecolor=color)
        for line in result.lines:
            canvas.lines(line, **style.CONTOUR)
    if geometry is not None:
        canvas.edges(color=(0, 0, 0, 0.25), linewidth=0.3)
    if colorbar:
        style.level_bar(canvas, colors, result.levels, "Value")
    return canvas.finish(legend=False)
