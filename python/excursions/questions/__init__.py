"""What can be asked about a field: limits and an order go in, a result comes out."""

from .bands import Band, simconf
from .confidence import ConfidenceSets, confidence_sets
from .connected import Regions, regions
from .contours import ContourMap, contourmap
from .integrals import Integral, gaussint
from .sets import ExcursionSet, excursions

__all__ = [
    "Band",
    "ConfidenceSets",
    "ContourMap",
    "ExcursionSet",
    "Integral",
    "Regions",
    "confidence_sets",
    "contourmap",
    "excursions",
    "gaussint",
    "regions",
    "simconf",
]
