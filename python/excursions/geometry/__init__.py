"""Meshes and lattices, and the polygons that results become on them."""

from ._domains import Lattice, Mesh

__all__ = ["Lattice", "Mesh"]
