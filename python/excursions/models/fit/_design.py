"""Points that integrate over the hyperparameters' posterior: few if it is nearly normal."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from ..._arrays import Floats
from ._importance import importance_sample
from ._mode import STALLED, LogDensity, Mode, SlopedDensity, approach, find_mode

Cell = tuple[int, ...]

#: A grid serves up to so many hyperparameters, and importance sampling up to so many.
_MAX_GRID_DIMENSION, MAX_DIMENSION = 3, 8
#: The composite design serves if, at its points, the log density is this near a split normal's.
#: Its weights follow the density, and at that gap a coverage is within about 0.005 of a grid's.
_MAX_LOG_DENSITY_GAP = 1.0
#: The posterior is vague if the geometric mean of its sds is above this. Then the field changes
#: much across it, and a shape that is nearly normal still needs a grid, with shorter steps.
_VAGUE_SD = 0.3
#: It is narrow if no sd is above this. Then the field is nearly linear across it, and the axial
#: design gives coverages within about 0.002 of the composite one's.
_NARROW_SD = 0.2
#: In posterior sds, by dimension.
_GRID_STEP_SDS, _VAGUE_STEP_SDS = {1: 0.75, 2: 1.25, 3: 1.5}, {1: 0.75, 2: 1.0, 3: 1.15}
#: The grid grows from points whose log density is within this of the highest, by dimension.
#: In one, points are cheap enough to follow a low, long tail, which still adds to the variances.
_GRID_LOG_DROP = {1: 8.0, 2: 5.0, 3: 5.0}
#: Over this many points, by dimension, it starts again with longer steps, at most so often.
_MAX_GRID_POINTS, _MAX_COARSENINGS = {1: 100, 2: 400, 3: 2000}, 12
#: With steps of this many sds, a sum over a normal density is up to 1 % off. Then it is refined.
_MAX_STEP_SDS = 1.9
#: A cliff, such as where the precision is singular, counts as a drop of this much.
_MAX_LOG_DROP = 30.0
#: A grid is turned by this, so that its rows do not share a coordinate: tan is near 1 / phi^2.
_ROTATION_RADIANS = 0.365
#: Thinning keeps the moments up to this degree, by dimension, and those of each coordinate alone
#: up to `_MARGINAL_DEGREE`, since a band is decided in one's tail. That leaves 17, 32 or 54 points.
_JOINT_DEGREE, _MARGINAL_DEGREE = {1: 15, 2: 5, 3: 4}, 10
#: The same for a sample in more dimensions, which leaves from 32 to 78 points.
_SAMPLE_DEGREES = 2, 6
#: The Walsh functions that give a fractional factorial of resolution V (Sanchez and Sanchez 2005).
_WALSH_COLUMNS = 1, 2, 4, 8, 15, 16, 32, 51
_MIN_WEIGHT = 1e-6


@dataclass(frozen=True)
class Design:
    """Integration points, the mode first. `failure` says why they cannot be trusted."""

    points: Floats
    weights: Floats
    log_integral: float
    failure: str | None
    is_grid: bool = False
    #: Whether it has only the mean and the covariance right.
    is_axial: bool = False


def explore(
    density: SlopedDensity,
    start: Floats,
    max_iterations: int,
    *,
    rough: SlopedDensity | None = None,
    kept: SlopedDensity | None = None,
) -> Design:
    """`rough` is a cheaper stand-in, which brings the search near the mode.

    `kept` is the density for the points of a small design, which are likely to be final.
    """

    def log_density(point: Floats) -> float:
        return density(point).height

    if start.size == 0:
        return Design(np.empty((1, 0)), np.ones(1), log_density(start), None)
    for _ in range(3):
        mode = _search(density, rough, start, max_iterations)
        sds = np.linalg.norm(mode.axes, axis=1)
        is_vague = np.log(sds).mean() > math.log(_VAGUE_SD)
        # In one dimension a grid is hardly more work.
        is_grid = bool(is_vague or start.size == 1) and not mode.failure
        if not is_grid:
            is_narrow = bool(sds.max() < _NARROW_SD) and not mode.failure
            drops, gradients = _along_axes(kept or density, mode, with_gradients=is_narrow)
            if is_narrow and (design := _axial(mode, drops, gradients)):
                return design
            offsets, heights, log_volumes, is_normal = _central_composite(kept or density, mode, drops)
            is_grid = not (is_normal or mode.failure)
        if is_grid and start.size > _MAX_GRID_DIMENSION:
            offsets, heights, log_volumes, is_enough = importance_sample(log_density, mode)
            mode = mode if is_enough else replace(mode, failure="the posterior is too irregular")
        elif is_grid:
            step = (_VAGUE_STEP_SDS if is_vague else _GRID_STEP_SDS)[start.size]
            mode = replace(mode, axes=mode.axes @ _rotation(start.size))
            offsets, heights, log_volumes = _grid(log_density, mode, step)
        points = np.array([mode.point + mode.axes @ at for at in offsets])
        failure = mode.failure
        if failure or heights.max() < mode.height + 0.5:
            break
        start = points[heights.argmax()]
        failure = "the posterior has several modes"
    log_masses = heights + log_volumes + np.linalg.slogdet(mode.axes)[1]
    weights = softmax(log_masses)
    kept = weights > _MIN_WEIGHT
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
    is_sample = dimension > _MAX_GRID_DIMENSION
    degree, most = _SAMPLE_DEGREES if is_sample else (_JOINT_DEGREE[dimension], _MARGINAL_DEGREE)
    powers = [p for p in itertools.product(range(degree + 1), repeat=dimension) if sum(p) <= degree]
    marginal_powers = range(degree + 1, most + 1)
    weights = design.weights[1:]
    if len(weights) <= len(powers) + dimension * len(marginal_powers):
        return design
    centred = design.points[1:] - np.average(design.points, axis=0, weights=design.weights)
    spreads, directions = np.linalg.eigh(centred.T * weights @ centred)
    # Far out in a tail the field's posterior changes little, so tails are drawn in.
    z = np.arcsinh(centred @ directions / np.sqrt(spreads.clip(1e-12 * spreads.max())))
    own = np.arcsinh(centred / np.sqrt(weights @ centred**2)).T
    monomials = np.vstack([(z**p).prod(axis=1) for p in powers] + [own**p for p in marginal_powers])
    roots = np.sqrt(weights)
    orthonormal = np.linalg.qr((monomials * roots).T)[0].T
    try:
        shares = np.r_[design.weights[0], roots * nnls(orthonormal, orthonormal @ roots)[0]]
    except RuntimeError:  # It ran out of iterations, and the whole grid is only slower.
        return design
    kept = shares > _MIN_WEIGHT
    kept[0] = True
    return replace(design, points=design.points[kept], weights=shares[kept])


def _search(
    density: SlopedDensity, rough: SlopedDensity | None, start: Floats, max_iterations: int
) -> Mode:
    search = partial(find_mode, density, max_iterations=max_iterations)
    near = approach(rough or density, start, max_iterations)
    if rough is None:
        return search(*near, difference=0.1)
    # Long differences, since this density comes from an iteration that is stopped early.
    mode = search(*near, difference=0.5)
    if mode.failure == STALLED:  # They cannot follow a curved ridge.
        return search(mode.point, mode.axes, difference=0.1)
    return mode


def _rotation(dimension: int) -> Floats:
    """The rotation by `_ROTATION_RADIANS` in the plane of each pair of axes."""
    rotation = np.eye(dimension)
    cos, sin = math.cos(_ROTATION_RADIANS), math.sin(_ROTATION_RADIANS)
    for pair in itertools.combinations(range(dimension), 2):
        plane = np.eye(dimension)
        plane[np.ix_(pair, pair)] = [[cos, -sin], [sin, cos]]
        rotation = rotation @ plane
    return rotation


def _grid(log_density: LogDensity, mode: Mode, step: float) -> tuple[Floats, Floats, Floats]:
    """A grid where the density is high: finer if that has narrow ridges, coarser if it is vast."""
    steps = np.full(mode.point.size, step)
    heights, is_whole = _flood_fill(log_density, mode, steps)
    for _ in range(_MAX_COARSENINGS):
        if is_whole:
            break
        steps *= 1.5
        heights, is_whole = _flood_fill(log_density, mode, steps)
    local_steps = _steps_in_sds(heights)
    if is_whole and local_steps.max() > _MAX_STEP_SDS:
        finer = steps * np.clip(_GRID_STEP_SDS[3] / local_steps, 1 / 3, 1)
        more, is_whole = _flood_fill(log_density, mode, finer)
        if is_whole:
            heights = more
            steps = finer
    volumes = np.full(len(heights), np.log(steps).sum())
    return steps * np.array(list(heights)), np.array(list(heights.values())), volumes


def _flood_fill(
    log_density: LogDensity, mode: Mode, steps: Floats
) -> tuple[dict[Cell, float], bool]:
    """The log density at cells that spread from the mode, and whether it has fallen enough."""
    origin = (0,) * len(steps)
    moves = np.concatenate([np.eye(len(steps), dtype=int), -np.eye(len(steps), dtype=int)])
    heights = {origin: mode.height}
    top = mode.height
    inside = [origin]
    for cell in inside:
        if len(heights) > _MAX_GRID_POINTS[len(steps)]:
            return heights, False
        for neighbour in map(tuple, (cell + moves).tolist()):
            if neighbour not in heights:
                heights[neighbour] = log_density(mode.point + mode.axes @ (steps * neighbour))
                top = max(top, heights[neighbour])
                if heights[neighbour] > top - _GRID_LOG_DROP[len(steps)]:
                    inside.append(neighbour)
    return heights, True


def _steps_in_sds(heights: dict[Cell, float]) -> Floats:
    """The step along each axis in local sds: the root of the posterior mean of the curvature."""
    cells, own = np.array(list(heights)), np.array(list(heights.values()))
    is_inside = own > own.max() - _GRID_LOG_DROP[cells.shape[1]]
    cells, own = cells[is_inside], own[is_inside]

    def drops(move: Floats) -> Floats:
        beside = np.array([heights.get(tuple(cell), -np.inf) for cell in (cells + move).tolist()])
        return np.minimum(own - beside, _MAX_LOG_DROP)

    moves = np.eye(cells.shape[1], dtype=int)
    curvatures = np.array([drops(move) + drops(-move) for move in moves])
    return np.sqrt(np.maximum(curvatures @ softmax(own), 1e-6))


def _corners(dimension: int) -> Floats:
    """Of a cube: all, or in five dimensions or more a fraction with the same fourth moments."""
    if dimension < 5:
        return np.array(list(itertools.product((1.0, -1.0), repeat=dimension)))
    columns = _WALSH_COLUMNS[:dimension]
    rows = range(1 << max(columns).bit_length())
    return np.array([[(-1.0) ** (row & column).bit_count() for column in columns] for row in rows])


def _half_axes(dimension: int) -> Floats:
    """The ends of the axes, on the sphere that gives a normal's fourth moments on average."""
    return math.sqrt(dimension + 2) * np.concatenate([np.eye(dimension), -np.eye(dimension)])


def _along_axes(density: SlopedDensity, mode: Mode, *, with_gradients: bool) -> tuple[Floats, Floats]:
    """The drop of the log density at the `_half_axes`, and the change of its gradient from the mode."""
    heights, gradients = [], []
    for at in np.zeros(mode.point.size), *_half_axes(mode.point.size):
        there = density(mode.point + mode.axes @ at)
        heights.append(there.height)
        gradients.append(there.gradient() @ mode.axes if with_gradients else 0.0)
    return mode.height - np.array(heights[1:]), np.subtract(gradients[1:], gradients[0])


def _axial(mode: Mode, drops: Floats, gradients: Floats) -> Design | None:
    """The centre and the `_half_axes`, with the mean and variances that the density there implies.

    None if it is not near enough to a normal's.
    """
    dimension = mode.point.size
    square = dimension + 2
    if not np.abs(drops - square / 2).max() < _MAX_LOG_DENSITY_GAP:
        return None
    ahead, behind = drops.reshape(2, dimension)
    variances = square / (ahead + behind)
    # By Stein's identity, the mean is the average gradient under the normal law. `thirds[k, i]` is
    # the third derivative, twice along axis k and once along i.
    thirds = gradients.reshape(2, dimension, dimension).sum(axis=0) / square
    at_centre = (behind - ahead) / (2 * math.sqrt(square)) - square * thirds.diagonal() / 6
    means = variances * (at_centre + thirds.sum(axis=0) / 2)
    even, odd = (variances + means**2) / (2 * square), means / (2 * math.sqrt(square))
    weights = np.r_[1 - 2 * even.sum(), even + odd, even - odd]
    if not weights.min() > _MIN_WEIGHT:
        return None
    points = [mode.point, *(mode.point + mode.axes @ at for at in _half_axes(dimension))]
    log_volume = np.sum(np.log(2 * math.pi * variances) + means**2 / variances) / 2
    log_integral = mode.height + log_volume + np.linalg.slogdet(mode.axes)[1]
    return Design(np.array(points), weights, float(log_integral), None, is_axial=True)


def _central_composite(
    density: SlopedDensity, mode: Mode, drops: Floats
) -> tuple[Floats, Floats, Floats, bool]:
    """The centre, and the corners of a cube and the ends of the axes on one sphere.

    The rule integrates a standard normal's moments up to the fifth (Stroud 1971). Each half axis
    is stretched to fit the density's `drops` along it (Rue, Martino and Chopin 2009, section 6.5).
    The last value says whether the density is near enough to that split normal.
    """
    dimension = mode.point.size
    radius, halves = math.sqrt(dimension + 2), _half_axes(dimension)
    corners = _corners(dimension) / math.sqrt(dimension)
    z = np.concatenate([np.zeros((1, dimension)), halves, radius * corners])
    of_each = 2 / radius**2, 1 / radius**4, dimension**2 / radius**4 / len(corners)
    shares = np.repeat(of_each, [1, len(halves), len(corners)])

    reaches = np.clip(2 * drops / radius**2, 1 / 4, 4) ** -0.5
    ahead, behind = reaches.reshape(2, dimension)
    stretch = np.select([z > 0, z < 0], [ahead, behind], (ahead + behind) / 2)
    offsets = z * stretch
    fallen = np.r_[0, [mode.height - density(mode.point + mode.axes @ at).height for at in offsets[1:]]]
    squares = np.sum(z**2, axis=1)
    is_normal = np.abs(fallen - squares / 2).max() < _MAX_LOG_DENSITY_GAP
    log_normal = -(squares + dimension * math.log(2 * math.pi)) / 2
    log_volumes = np.log(shares * stretch.prod(axis=1)) - log_normal
    return offsets, mode.height - fallen, log_volumes, bool(is_normal)
