"""Sets between the nodes, as a result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, Shape
from ..domains._lattice import Lattice
from ..domains._mesh import Mesh
from ..questions import ContourMap
from ..questions._result import Result, dataset
from ._shapes import Parts

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ContinuousSets(Result):
    """The result of `continuous_excursions` or `continuous`. On a surface it has no polygons.

    Attributes
    ----------
    coverage, coverage_error : float or None
        The probability that the sets hold everywhere for a field that is linear in each triangle
        (for `Samples`, cross-validated), and its standard error. None from `continuous` without a
        field: its 1 - alpha is at the nodes.
    pointwise_alpha : float or None
        From `continuous_excursions`, the r whose quantile is interpolated.
    P0 : float
        The mean of `F` over the domain.
    kind : str
        That of the excursion set, or ``"contourmap"``.
    interpolation : str
        As asked, or ``"exact"`` from `continuous_excursions`.
    alpha, geometry
        As asked.
    n_samples : int
        The number of samples behind `coverage`.
    converged : bool
        False if sampling fell short, with a warning; the errors may then be too small.
    """

    P0: float
    kind: str
    alpha: float
    interpolation: str
    geometry: Mesh | Lattice
    coverage: float | None = None
    coverage_error: float | None = None
    pointwise_alpha: float | None = None
    n_samples: int = 0
    #: The function that is high in the sets: at points, and at the vertices with their groups.
    _function: Callable[[Floats], Floats]
    _values: Floats
    _groups: Ints
    _parts: Parts
    #: The field's flat node at each vertex, and its shape.
    _nodes: Ints
    _shape: Shape
    _map: ContourMap | None = None

    @property
    def sets(self) -> dict[int, shapely.MultiPolygon]:
        """For each value of G, where `F` is at least 1 - alpha. Some may be empty.

        The key is 1 above the level and 0 below it, or the level set of a contour map.
        """
        return {group: part.polygon for group, part in self._parts.sets.items()}

    @property
    def credible(self) -> shapely.MultiPolygon:
        """The rest of the domain: where the contours may lie."""
        return self._parts.credible.polygon

    @property
    def polygon(self) -> shapely.MultiPolygon:
        """The union of `sets`; for ``"="``, `credible`."""
        return self.credible if self.kind == "=" else self._parts.union.polygon

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return self.polygon.__geo_interface__

    @property
    def area(self) -> dict[int, float]:
        """The area of each set."""
        return {group: part.area for group, part in self._parts.sets.items()}

    @property
    def segments(self) -> dict[int, Floats]:
        """The whole boundary of each set, as an array of shape (segments, 2 ends, coordinates).

        The set lies on the left of each segment. A closed surface is seen from outside, and an
        open one from the side on which most of its triangles are anticlockwise.
        """
        return {group: part.segments for group, part in self._parts.sets.items()}

    def F(self, points: ArrayLike) -> Floats:
        """F at points of shape (..., 2) or, on a surface, (..., 3); NaN outside the domain.

        On an edge only its two ends count, so at a node this is the node's own value.
        """
        values = self._function(self.geometry._points(points))
        return np.asarray(1 - values if self.kind == "=" else values)

    def to_xarray(self) -> xarray.Dataset:
        """`F` and the side `G` at the field's nodes, and the rest as attributes.

        In the plane, `polygon` is among them as well-known text.
        """
        vertices = np.argsort(self._nodes).reshape(self._shape)
        F = 1 - self._values if self.kind == "=" else self._values
        attributes = {name: value for name, value in vars(self).items() if name != "geometry"}
        if hasattr(self, "polygon"):
            attributes["polygon"] = shapely.to_wkt(self.polygon, rounding_precision=-1)
        return dataset({"F": F[vertices], "G": self._groups[vertices]}, attributes, self._labels)

    def plot(
        self, geometry: Mesh | Lattice | None = None, *, ax: Axes | None = None, **kwargs: Any
    ) -> Axes:
        """Draw the sets or the interpolant; see `excursions.plot.continuous`."""
        from .. import plot

        return plot.continuous(self, geometry, ax=ax, **kwargs)

    def __repr__(self) -> str:
        areas = ", ".join(f"{group}: {area:.4g}" for group, area in self.area.items())
        measure = f"P0={self.P0:.4g}"
        if self.coverage is not None:
            measure = f"coverage {self.coverage:.4f} +- {self.coverage_error:.1g}"
        return (
            f"ContinuousSets(kind={self.kind!r}, alpha={self.alpha:g}: area {{{areas}}} of "
            f"{self.geometry.area:.4g}, {measure}{self._caveat()})"
        )
