"""A grid over the hyperparameters' posterior, for up to three of them."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..._arrays import Floats
from ._mode import LogDensity, Mode

Cell = tuple[int, ...]

#: In posterior sds, by dimension.
_GRID_STEP_SDS, _VAGUE_STEP_SDS = {1: 0.75, 2: 1.25, 3: 1.5}, {1: 0.75, 2: 1.0, 3: 1.15}
#: In two, where finer steps are affordable, none is longer than this in the coordinates. Steps of
#: 1 can put the coverage of a set of rare events 0.03 off.
_MAX_PLANAR_STEP = 0.6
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


def rotated(mode: Mode) -> Mode:
    """With its axes turned by `_ROTATION_RADIANS` in the plane of each pair."""
    dimension = mode.point.size
    rotation = np.eye(dimension)
    cos, sin = math.cos(_ROTATION_RADIANS), math.sin(_ROTATION_RADIANS)
    for pair in itertools.combinations(range(dimension), 2):
        plane = np.eye(dimension)
        plane[np.ix_(pair, pair)] = [[cos, -sin], [sin, cos]]
        rotation = rotation @ plane
    return replace(mode, axes=mode.axes @ rotation)


def grid(log_density: LogDensity, mode: Mode, *, is_vague: bool) -> tuple[Floats, Floats, Floats]:
    """A grid where the density is high: finer if that has narrow ridges, coarser if it is vast."""
    dimension = mode.point.size
    steps = np.full(dimension, (_VAGUE_STEP_SDS if is_vague else _GRID_STEP_SDS)[dimension])
    if dimension == 2:
        steps = np.minimum(steps, _MAX_PLANAR_STEP / np.linalg.norm(mode.axes, axis=0))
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
                heights[neighbour] = log_density(mode.at(steps * neighbour))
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
