"""The canvas for nodes on a surface in space."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from ..domains import Mesh
from ._canvas import UNKNOWN, Canvas
from ._matplotlib import Axes, Poly3DCollection, ScalarMappable, mpl, to_rgba

_DIMMEST = 0.55


class Surface(Canvas):
    """Nodes in space. Matplotlib cannot hide a line behind a surface, so all is drawn by colouring
    whole triangles."""

    projection = "3d"

    def __init__(self, ax: Axes | None, geometry: Mesh) -> None:
        super().__init__(ax)
        self.geometry = geometry
        self._colors = np.tile(to_rgba(UNKNOWN), (len(geometry.triangles), 1))
        self._edges: dict[str, Any] = {}

    def shade(self, values: Floats, scale: ScalarMappable, *, smooth: bool = True) -> None:
        corners = values.ravel()[self.geometry.triangles]
        faces = corners.mean(axis=1) if smooth else np.sort(corners, axis=1)[:, 1]
        self.paint(np.isfinite(faces), color=scale.to_rgba(faces[np.isfinite(faces)]))

    def paint(self, faces: Bools, label: str | None = None, *, color: Any) -> None:
        self._colors[faces] = mpl.colors.to_rgba_array(color)
        self.key(label, color=color)

    def key(self, label: str | None, *, line: bool = False, **style: Any) -> None:
        """3-D axes cannot hold a flat patch, so a broad line stands for each colour."""
        super().key(label, line=True, linewidth=7, solid_capstyle="butt", **style)

    def outline(self, mask: Bools, label: str, **style: Any) -> None:
        self.contour(np.where(mask, 1.0, -1.0), label, **style)

    def contour(self, values: Floats, label: str, **style: Any) -> None:
        corners = values.ravel()[self.geometry.triangles]
        crossed = (corners.min(axis=1) < 0) & (corners.max(axis=1) >= 0)
        self.paint(crossed, label, color=style["color"])

    def edges(self, **style: Any) -> None:
        self._edges = {"edgecolors": style["color"], "linewidths": style["linewidth"]}

    def number(self, node: int, text: str) -> None:
        """A label would show through from the far side; the colour bar stands in."""

    def _light(self, corners: Floats) -> Floats:
        """Brightest where a triangle faces the viewer, which shows the shape."""
        up, around = np.radians([self.ax.elev, self.ax.azim])
        viewer = [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        sizes = np.linalg.norm(normals, axis=1)
        return _DIMMEST + (1 - _DIMMEST) * np.abs(normals @ viewer) / np.where(sizes > 0, sizes, 1)

    def finish(self, legend: bool) -> Axes:
        corners = self.geometry.vertices[self.geometry.triangles]
        colors = self._colors.copy()
        colors[:, :3] *= self._light(corners)[:, None]
        edges = self._edges or {"edgecolors": colors, "linewidths": 0.3}
        self.ax.add_collection3d(Poly3DCollection(corners, facecolors=colors, **edges))
        self.ax.auto_scale_xyz(*corners.reshape(-1, 3).T)
        self.ax.set_aspect("equal")
        self.ax.locator_params(nbins=4)
        return super().finish(legend)
