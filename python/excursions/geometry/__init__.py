"""Meshes and lattices, and the polygons that results become on them."""

from ._continuous import ContinuousSets, continuous
from ._contours import Contours, tricontourmap
from ._domains import Lattice, Mesh

__all__ = ["ContinuousSets", "Contours", "Lattice", "Mesh", "continuous", "tricontourmap"]
