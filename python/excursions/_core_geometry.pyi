from collections.abc import Sequence
from typing import TypeAlias, final

from ._arrays import Floats, Ints
from ._core import Control

# The area, then the coordinates and the offsets of rings and polygons; on a surface, the
# coordinates of segments.
_Outline: TypeAlias = tuple[float, Floats, Ints, Ints]
# F, the groups (negative for none) and the name of the interpolation.
_Function: TypeAlias = tuple[Floats, Ints, str]

@final
class Mesh:
    """Triangles in the plane or in space. Arrays are flat and C-contiguous."""

    def __new__(cls, vertices: Floats, triangles: Ints, planar: bool, control: Control) -> Mesh: ...
    def area(self) -> float: ...
    def locate(self, points: Floats, control: Control) -> tuple[Ints, Floats]:
        """Three vertices (-1 outside the mesh) and their weights for each point."""
    def contours(
        self, z: Floats, levels: Sequence[float], control: Control
    ) -> tuple[list[_Outline], list[tuple[Floats, Ints]]]:
        """The bands, and for each level the coordinates in space and the offsets of its lines."""
    def sets(
        self, function: _Function, alpha: float, control: Control
    ) -> tuple[list[_Outline], _Outline, _Outline, float]:
        """The set of each group up to the greatest, their union, the rest, and the mean of F."""
    def interpolate(self, function: _Function, points: Floats, control: Control) -> Floats: ...
