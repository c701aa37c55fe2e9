"""Points that integrate over the hyperparameters' posterior: few if it is nearly normal."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from ..._arrays import Floats
from ._composite import HalfAxes, axial, central_composite
from ._grid import grid, rotated
from ._importance import importance_sample
from ._mode import STALLED, Mode, SlopedDensity, approach, find_mode, is_narrow

#: A grid serves up to so many hyperparameters, and importance sampling up to so many.
_MAX_GRID_DIMENSION, MAX_DIMENSION = 3, 8
#: The posterior is vague if the geometric mean of its sds is above this. Then the field changes
#: much across it, and a shape that is nearly normal still needs a grid, with shorter steps.
_VAGUE_SD = 0.3
#: Thinning keeps the moments up to this degree, by dimension, and those of each coordinate alone
#: up to `_MARGINAL_DEGREE`, since a band is decided in one's tail. That leaves 17, 32 or 54 points.
_JOINT_DEGREE, _MARGINAL_DEGREE = {1: 15, 2: 5, 3: 4}, 10
#: The same for a sample in more dimensions, which leaves from 32 to 84 points.
_SAMPLE_DEGREES = 2, 6
_MIN_WEIGHT = 1e-6
#: If a design finds a higher point than its mode, the search starts again from there.
_MAX_SEARCHES = 3
#: A search that has failed is preferred to one that has not only if it got so much higher.
_FAILURE_HANDICAP = 1.0
#: Another mode may be ignored if it has under this share of the mass.
_MAX_LEFT_OUT_SHARE = 0.02
_SEVERAL_MODES = "the posterior has several modes"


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
    starts: Sequence[Floats],
    max_iterations: int,
    *,
    rough: SlopedDensity | None = None,
    kept: SlopedDensity | None = None,
) -> Design:
    """About the highest of the modes that are found from the `starts`.

    `rough` is a cheaper stand-in, which brings the search near a mode. `kept` is the density
    for the points of a small design, which are likely to be final.
    """

    def log_density(point: Floats) -> float:
        return density(point).height

    if (dimension := starts[0].size) == 0:
        return Design(np.empty((1, 0)), np.ones(1), log_density(starts[0]), None)
    modes: list[Mode] = []
    for _ in range(_MAX_SEARCHES):
        new = _modes(density, rough, starts, max_iterations)
        mode = max(new, key=lambda each: each.height - _FAILURE_HANDICAP * bool(each.failure))
        modes += new
        is_vague = bool(np.log(np.linalg.norm(mode.axes, axis=1)).mean() > math.log(_VAGUE_SD))
        # In one dimension a grid is hardly more work.
        is_grid, is_axial = (is_vague or dimension == 1) and not mode.failure, False
        if not is_grid:
            may_be_axial = is_narrow(mode.axes) and not mode.failure
            halves = HalfAxes.of(kept or density, mode, with_gradients=may_be_axial)
            if may_be_axial and (found := axial(mode, halves)):
                (offsets, heights, log_volumes), is_axial = found, True
            else:
                composite = central_composite(kept or density, mode, halves)
                offsets, heights, log_volumes, is_normal = composite
                is_grid = not (is_normal or mode.failure)
        if is_grid and dimension > _MAX_GRID_DIMENSION:
            offsets, heights, log_volumes, is_enough = importance_sample(log_density, mode)
            mode = mode if is_enough else replace(mode, failure="the posterior is too irregular")
        elif is_grid:
            mode = rotated(mode)
            offsets, heights, log_volumes = grid(log_density, mode, is_vague=is_vague)
        points, failure = np.array([mode.at(offset) for offset in offsets]), mode.failure
        if failure or heights.max() < mode.height + 0.5:
            break
        starts, failure = [points[heights.argmax()]], _SEVERAL_MODES
    log_masses = heights + log_volumes + np.linalg.slogdet(mode.axes)[1]
    weights = softmax(log_masses)
    counts = weights > _MIN_WEIGHT
    counts[0] = True
    log_integral = float(logsumexp(log_masses))
    if not failure and any(_is_left_out(each, points, log_integral) for each in modes):
        failure = _SEVERAL_MODES
    return Design(points[counts], weights[counts], log_integral, failure, is_grid, is_axial)


def _is_left_out(mode: Mode, points: Floats, log_integral: float) -> bool:
    """Whether a mode has notable mass, and none of a design's points is near it."""
    log_volume = np.linalg.slogdet(math.sqrt(2 * math.pi) * mode.axes)[1]
    if mode.failure or mode.height + log_volume < log_integral + math.log(_MAX_LEFT_OUT_SHARE):
        return False
    offsets = np.linalg.solve(mode.axes, (points - mode.point).T)
    return bool(np.linalg.norm(offsets, axis=0).min() > math.sqrt(mode.point.size + 2))


def thinned(design: Design, summary: Callable[[Floats], float] | None = None) -> Design:
    """The mode and a few other points, with new positive weights that give the same moments.

    By Tchakaloff's theorem, as many points as moments do; non-negative least squares finds them.
    A sample's moments are of low degree, so it also keeps those of a `summary` that matters much.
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
    if is_sample and summary:
        values = np.array([summary(point) for point in design.points[1:]])
        values -= np.average(values, weights=weights)
        if spread := math.sqrt(weights @ values**2):
            monomials = np.vstack([monomials, np.arcsinh(values / spread) ** np.c_[1 : most + 1]])
    roots = np.sqrt(weights)
    orthonormal = np.linalg.qr((monomials * roots).T)[0].T
    try:
        shares = np.r_[design.weights[0], roots * nnls(orthonormal, orthonormal @ roots)[0]]
    except RuntimeError:  # It ran out of iterations, and the whole grid is only slower.
        return design
    kept = shares > _MIN_WEIGHT
    kept[0] = True
    return replace(design, points=design.points[kept], weights=shares[kept])


def _modes(
    density: SlopedDensity,
    rough: SlopedDensity | None,
    starts: Sequence[Floats],
    max_iterations: int,
) -> list[Mode]:
    modes: list[Mode] = []
    for start in starts:
        if near := approach(rough or density, start, max_iterations, modes):
            search = partial(find_mode, density, max_iterations=max_iterations)
            modes.append(_polished(search, near, is_exact=rough is None))
    return modes


def _polished(search: Callable[..., Mode], near: tuple[Floats, Floats], *, is_exact: bool) -> Mode:
    if is_exact:
        return search(*near, difference=0.1, within=0.05)
    # Long differences, since this density comes from an iteration that is stopped early.
    mode = search(*near, difference=0.5, within=0.3)
    if mode.failure == STALLED:  # They cannot follow a curved ridge.
        return search(mode.point, mode.axes, difference=0.1, within=0.3)
    return mode
