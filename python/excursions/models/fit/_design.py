"""Points that integrate over the hyperparameters' posterior: few if it is nearly normal."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from ..._arrays import Floats
from ._peak import STALLED, LogDensity, Peak, climb

Cell = tuple[int, ...]

_FIRST_SD = 0.2  # of each coordinate, until the search knows better
#: The composite design serves if, at its points, the log density is this near a split normal's.
#: Its weights follow the density, and at that gap a coverage is within about 0.005 of a grid's.
_NEARLY_NORMAL = 1.0
#: The posterior is vague if the geometric mean of its sds is above this. Then the field changes
#: much across it, and a shape that is nearly normal still needs a grid, with shorter steps.
_VAGUE_SD = 0.3
#: In posterior sds, by dimension.
_GRID_STEP, _VAGUE_STEP = {1: 0.75, 2: 1.25, 3: 1.5}, {1: 0.75, 2: 1.0, 3: 1.15}
#: The grid grows from points whose log density is within this of the highest, by dimension.
#: In one, points are cheap enough to follow a low, long tail, which still adds to the variances.
_GRID_DROP = {1: 8.0, 2: 5.0, 3: 5.0}
#: Over this many points, by dimension, it starts again with longer steps, at most so often.
_MOST_GRID_POINTS, _MOST_COARSENINGS = {1: 100, 2: 400, 3: 2000}, 12
#: With steps of this many sds, a sum over a normal density is up to 1 % off. Then it is refined.
_LONGEST_STRIDE = 1.9
#: A cliff, such as where the precision is singular, counts as a drop of this much.
_STEEPEST_DROP = 30.0
#: A grid is turned by this, so that its rows do not share a coordinate: tan is near 1 / phi^2.
_ANGLE = 0.365
#: Thinning keeps the moments up to this degree, by dimension, and those of each coordinate alone
#: up to `_OWN_DEGREE`, since a band is decided in one's tail. That leaves 17, 32 or 54 points.
_DEGREE, _OWN_DEGREE = {1: 15, 2: 5, 3: 4}, 10
_NEGLIGIBLE = 1e-6  # a weight


@dataclass(frozen=True)
class Design:
    """Integration points, the mode first. `failure` says why they cannot be trusted."""

    points: Floats
    weights: Floats
    log_integral: float
    failure: str | None
    is_grid: bool = False


def explore(
    log_density: LogDensity, start: Floats, max_iterations: int, *, rough: LogDensity | None = None
) -> Design:
    """`rough` is a cheaper stand-in, which brings the search near the mode."""
    if start.size == 0:
        return Design(np.empty((1, 0)), np.ones(1), log_density(start), None)
    for _ in range(3):
        peak = _search(log_density, rough, start, max_iterations)
        is_vague = np.log(np.linalg.norm(peak.axes, axis=1)).mean() > math.log(_VAGUE_SD)
        # In one dimension a grid is hardly more work.
        is_grid = bool(is_vague or start.size == 1) and not peak.failure
        if not is_grid:
            offsets, heights, log_volumes, is_normal = _composite(log_density, peak)
            is_grid = not (is_normal or peak.failure)
        if is_grid:
            step = (_VAGUE_STEP if is_vague else _GRID_STEP)[start.size]
            peak = replace(peak, axes=peak.axes @ _turn(start.size))
            offsets, heights, log_volumes = _grid(log_density, peak, step)
        points = peak.point + offsets @ peak.axes.T
        failure = peak.failure
        if failure or heights.max() < peak.height + 0.5:
            break
        start = points[heights.argmax()]
        failure = "the posterior has several modes"
    log_masses = heights + log_volumes + np.linalg.slogdet(peak.axes)[1]
    weights = softmax(log_masses)
    kept = weights > _NEGLIGIBLE
    kept[0] = True
    return Design(points[kept], weights[kept], float(logsumexp(log_masses)), failure, is_grid)


def thinned(design: Design) -> Design:
    """The mode and a few other points, with new positive weights that give the same moments.

    By Tchakaloff's theorem, as many points as moments do; non-negative least squares finds them.
    """
    from scipy.optimize import nnls

    if not design.is_grid:
        return design
    dimension = design.points.shape[1]
    degree = _DEGREE[dimension]
    powers = [p for p in itertools.product(range(degree + 1), repeat=dimension) if sum(p) <= degree]
    own_powers = range(degree + 1, _OWN_DEGREE + 1)
    weights = design.weights[1:]
    if len(weights) <= len(powers) + dimension * len(own_powers):
        return design
    centred = design.points[1:] - np.average(design.points, axis=0, weights=design.weights)
    spreads, directions = np.linalg.eigh(centred.T * weights @ centred)
    # Far out in a tail the field's posterior changes little, so tails are drawn in.
    z = np.arcsinh(centred @ directions / np.sqrt(spreads.clip(1e-12 * spreads.max())))
    own = np.arcsinh(centred / np.sqrt(weights @ centred**2)).T
    monomials = np.vstack([(z**p).prod(axis=1) for p in powers] + [own**p for p in own_powers])
    roots = np.sqrt(weights)
    orthonormal = np.linalg.qr((monomials * roots).T)[0].T
    try:
        shares = np.r_[design.weights[0], roots * nnls(orthonormal, orthonormal @ roots)[0]]
    except RuntimeError:  # It ran out of iterations, and the whole grid is only slower.
        return design
    kept = shares > _NEGLIGIBLE
    kept[0] = True
    return replace(design, points=design.points[kept], weights=shares[kept])


def _search(
    log_density: LogDensity, rough: LogDensity | None, start: Floats, max_iterations: int
) -> Peak:
    axes = _FIRST_SD * np.eye(start.size)
    if rough is None:
        return climb(log_density, start, axes, max_iterations, difference=0.1, within=0.05)
    near = climb(rough, start, axes, max_iterations, difference=0.1, within=0.3)
    if near.failure:
        return replace(near, height=log_density(near.point))
    # Long differences, since this density comes from an iteration that is stopped early.
    peak = climb(log_density, near.point, near.axes, max_iterations, difference=0.5, within=0.3)
    if peak.failure == STALLED:  # They cannot follow a curved ridge.
        return climb(log_density, peak.point, peak.axes, max_iterations, difference=0.1, within=0.3)
    return peak


def _turn(dimension: int) -> Floats:
    """The rotation by `_ANGLE` in the plane of each pair of axes."""
    rotation = np.eye(dimension)
    cos, sin = math.cos(_ANGLE), math.sin(_ANGLE)
    for pair in itertools.combinations(range(dimension), 2):
        plane = np.eye(dimension)
        plane[np.ix_(pair, pair)] = [[cos, -sin], [sin, cos]]
        rotation = rotation @ plane
    return rotation


def _grid(log_density: LogDensity, peak: Peak, step: float) -> tuple[Floats, Floats, Floats]:
    """A grid over the high ground: finer if that has narrow ridges, and coarser if it is vast."""
    steps = np.full(peak.point.size, step)
    heights, is_whole = _spread(log_density, peak, steps)
    for _ in range(_MOST_COARSENINGS):
        if is_whole:
            break
        steps *= 1.5
        heights, is_whole = _spread(log_density, peak, steps)
    strides = _strides(heights)
    if is_whole and strides.max() > _LONGEST_STRIDE:
        finer = steps * np.clip(_GRID_STEP[3] / strides, 1 / 3, 1)
        more, is_whole = _spread(log_density, peak, finer)
        if is_whole:
            heights = more
            steps = finer
    volumes = np.full(len(heights), np.log(steps).sum())
    return steps * np.array(list(heights)), np.array(list(heights.values())), volumes


def _spread(log_density: LogDensity, peak: Peak, steps: Floats) -> tuple[dict[Cell, float], bool]:
    """The log density at cells that spread from the mode, and whether they reached low ground."""
    origin = (0,) * len(steps)
    moves = np.concatenate([np.eye(len(steps), dtype=int), -np.eye(len(steps), dtype=int)])
    heights = {origin: peak.height}
    top = peak.height
    inside = [origin]
    for cell in inside:
        if len(heights) > _MOST_GRID_POINTS[len(steps)]:
            return heights, False
        for neighbour in map(tuple, (cell + moves).tolist()):
            if neighbour not in heights:
                heights[neighbour] = log_density(peak.point + peak.axes @ (steps * neighbour))
                top = max(top, heights[neighbour])
                if heights[neighbour] > top - _GRID_DROP[len(steps)]:
                    inside.append(neighbour)
    return heights, True


def _strides(heights: dict[Cell, float]) -> Floats:
    """The step along each axis in local sds: the root of the posterior mean of the bend."""
    cells, own = np.array(list(heights)), np.array(list(heights.values()))
    is_inside = own > own.max() - _GRID_DROP[cells.shape[1]]
    cells, own = cells[is_inside], own[is_inside]

    def drops(move: Floats) -> Floats:
        beside = np.array([heights.get(tuple(cell), -np.inf) for cell in (cells + move).tolist()])
        return np.minimum(own - beside, _STEEPEST_DROP)

    bends = np.array([drops(move) + drops(-move) for move in np.eye(cells.shape[1], dtype=int)])
    return np.sqrt(np.maximum(bends @ softmax(own), 1e-6))


def _composite(log_density: LogDensity, peak: Peak) -> tuple[Floats, Floats, Floats, bool]:
    """The centre, and the corners of a cube and the ends of the axes on one sphere.

    The rule integrates a standard normal's moments up to the fifth (Stroud 1971). Each half axis
    is stretched to fit how fast the density falls along it (Rue, Martino and Chopin 2009, section
    6.5). The last value says whether the density is near enough to that split normal.
    """

    def drops(offsets: Floats) -> Floats:
        return np.array([peak.height - log_density(peak.point + peak.axes @ at) for at in offsets])

    dimension = peak.point.size
    radius = math.sqrt(dimension + 2)
    halves = np.concatenate([np.eye(dimension), -np.eye(dimension)])
    corners = np.array(list(itertools.product((1, -1), repeat=dimension))) / math.sqrt(dimension)
    z = radius * np.concatenate([np.zeros((1, dimension)), halves, corners])
    of_each = 2 / radius**2, 1 / radius**4, dimension**2 / radius**4 / len(corners)
    shares = np.repeat(of_each, [1, len(halves), len(corners)])

    reaches = np.clip(2 * drops(radius * halves) / radius**2, 1 / 4, 4) ** -0.5
    ahead, behind = reaches.reshape(2, dimension)
    stretch = np.select([z > 0, z < 0], [ahead, behind], (ahead + behind) / 2)
    offsets = z * stretch
    fallen = np.r_[0, drops(offsets[1:])]
    squares = np.sum(z**2, axis=1)
    is_normal = np.abs(fallen - squares / 2).max() < _NEARLY_NORMAL
    log_normal = -(squares + dimension * math.log(2 * math.pi)) / 2
    log_volumes = np.log(shares * stretch.prod(axis=1)) - log_normal
    return offsets, peak.height - fallen, log_volumes, bool(is_normal)
