"""Few integration points, for hyperparameters whose posterior is nearly normal."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ._mode import Mode, SlopedDensity

#: A design serves if, at its points, the log density is this near a split normal's.
#: Its weights follow the density, and at that gap a coverage is within about 0.005 of a grid's.
_MAX_LOG_DENSITY_GAP = 1.0
#: The Walsh functions that give a fractional factorial of resolution V (Sanchez and Sanchez 2005).
_WALSH_COLUMNS = 1, 2, 4, 8, 15, 16, 32, 51


class HalfAxes(NamedTuple):
    """Their ends, on the sphere that gives a normal law's fourth moments on average."""

    radius: float
    offsets: Floats
    #: How far the log density has fallen there, and how its gradient has changed if that is known.
    drops: Floats
    gradients: Floats

    @classmethod
    def of(cls, density: SlopedDensity, mode: Mode, *, with_gradients: bool) -> HalfAxes:
        dimension = mode.point.size
        radius = math.sqrt(dimension + 2)
        offsets = radius * np.vstack([np.eye(dimension), -np.eye(dimension)])
        heights, gradients = (
            np.empty(len(offsets) + 1),
            np.full((len(offsets) + 1, dimension), np.nan),
        )
        for k, offset in enumerate([np.zeros(dimension), *offsets]):
            there = density(mode.at(offset))
            heights[k] = there.height
            if with_gradients:
                gradients[k] = there.gradient() @ mode.axes
        return cls(radius, offsets, mode.height - heights[1:], gradients[1:] - gradients[0])


def axial(mode: Mode, halves: HalfAxes) -> tuple[Floats, Floats, Floats] | None:
    """The centre and the half axes, weighted to have the mean and variances that these imply.

    It gives offsets, log densities and log volumes; or None if the density is not near a normal's.
    """
    dimension, radius = mode.point.size, halves.radius
    if not np.abs(halves.drops - radius**2 / 2).max() < _MAX_LOG_DENSITY_GAP:
        return None
    ahead, behind = halves.drops.reshape(2, dimension)
    variances = radius**2 / (ahead + behind)
    # By Stein's identity, the mean is the average gradient under the normal law. `thirds[k, i]` is
    # the third derivative, twice along axis k and once along i.
    thirds = halves.gradients.reshape(2, dimension, dimension).sum(axis=0) / radius**2
    at_centre = (behind - ahead) / (2 * radius) - radius**2 * thirds.diagonal() / 6
    means = variances * (at_centre + thirds.sum(axis=0) / 2)
    even, odd = (variances + means**2) / (2 * radius**2), means / (2 * radius)
    weights = np.r_[1 - 2 * even.sum(), even + odd, even - odd]
    if not weights.min() > 0:
        return None
    drops = np.r_[0, halves.drops]
    log_mass = np.sum(np.log(2 * math.pi * variances) + means**2 / variances) / 2
    offsets = np.vstack([np.zeros(dimension), halves.offsets])
    return offsets, mode.height - drops, np.log(weights) + log_mass + drops


def central_composite(
    density: SlopedDensity, mode: Mode, halves: HalfAxes
) -> tuple[Floats, Floats, Floats, bool]:
    """The centre, and the corners of a cube and the ends of the axes on one sphere.

    The rule integrates a standard normal's moments up to the fifth (Stroud 1971). Each half axis
    is stretched to fit how fast the density falls along it (Rue, Martino and Chopin 2009, section
    6.5). The last value says whether the density is near enough to that split normal.
    """
    dimension, radius = mode.point.size, halves.radius
    corners = _corners(dimension) / math.sqrt(dimension)
    z = np.concatenate([np.zeros((1, dimension)), halves.offsets, radius * corners])
    of_each = 2 / radius**2, 1 / radius**4, dimension**2 / radius**4 / len(corners)
    shares = np.repeat(of_each, [1, 2 * dimension, len(corners)])

    reaches = np.clip(2 * halves.drops / radius**2, 1 / 4, 4) ** -0.5
    ahead, behind = reaches.reshape(2, dimension)
    stretch = np.select([z > 0, z < 0], [ahead, behind], (ahead + behind) / 2)
    offsets = z * stretch
    fallen = np.r_[0, [mode.height - density(mode.at(at)).height for at in offsets[1:]]]
    squares = np.sum(z**2, axis=1)
    is_normal = np.abs(fallen - squares / 2).max() < _MAX_LOG_DENSITY_GAP
    log_normal = -(squares + dimension * math.log(2 * math.pi)) / 2
    log_volumes = np.log(shares * stretch.prod(axis=1)) - log_normal
    return offsets, mode.height - fallen, log_volumes, bool(is_normal)


def _corners(dimension: int) -> Floats:
    """Of a cube: all, or in five dimensions or more a fraction with the same fourth moments."""
    if dimension < 5:
        return np.array(list(itertools.product((1.0, -1.0), repeat=dimension)))
    columns = _WALSH_COLUMNS[:dimension]
    rows = range(1 << max(columns).bit_length())
    return np.array([[(-1.0) ** (row & column).bit_count() for column in columns] for row in rows])
