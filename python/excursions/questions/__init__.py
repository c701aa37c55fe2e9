"""What can be asked about a field: limits and an order go in, a result comes out."""

from .bands import Band, simconf
from .connected import Regions, regions
from .contours import ContourMap, contourmap
from .integrals import Integral, gaussint
from .sets import ExcursionSet, excursions

__all__ = [
    "Band",
    "ContourMap",
    "ExcursionSet",
    "Integral",
    "Regions",
    "contourmap",
    "excursions",
    "gaussint",
    "regions",
    "simconf",
]
