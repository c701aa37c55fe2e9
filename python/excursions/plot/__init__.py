"""Figures of results. These need the ``plot`` extra, and load Matplotlib when first called.

Each function draws on `ax`, or on a new figure, and returns the axes. `geometry` is a `Mesh`, a
`Lattice`, or the positions or times of a series; without it, nodes lie at their xarray
coordinates or their indices. ``colorbar=False`` and ``legend=False`` leave those out.
"""

from ._models import model_check
from ._nodes import band, confidence_sets, contour_map, excursion_set, integral, regions
from ._polygons import continuous, contours, mesh

__all__ = [
    "band",
    "confidence_sets",
    "continuous",
    "contour_map",
    "contours",
    "excursion_set",
    "integral",
    "mesh",
    "model_check",
    "regions",
]
