"""The polygons that results and fields become between the nodes."""

from ._contours import Contours, tricontourmap
from ._exact import continuous_excursions
from ._interpolated import continuous
from ._result import ContinuousSets

__all__ = ["ContinuousSets", "Contours", "continuous", "continuous_excursions", "tricontourmap"]
