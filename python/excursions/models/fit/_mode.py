"""The mode of the hyperparameters' posterior."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats

LogDensity = Callable[[Floats], float]


class Slope(NamedTuple):
    """A log density, or minus infinity where it cannot be had, and how to get its gradient."""

    height: float
    gradient: Callable[[], Floats]


SlopedDensity = Callable[[Floats], Slope]

STALLED = "the search stalled"
_MAX_STEP_LENGTH = 1.5  # of the search, in the coordinates (mostly logarithms)
_FIRST_STEP_LENGTH = 0.5  # while no curvature is known
_MIN_CURVATURE = 0.05  # flatter directions are scaled as if they had this
_INITIAL_SD = 0.2  # of each coordinate, until the search knows better
_MAX_HALVINGS = 10
#: Quasi-Newton steps stop within so many sds of the mode, as far as they can tell.
_NEAR_SDS = 0.5
#: A search that comes so near to a mode, in the coordinates, would end there.
_SAME_MODE_DISTANCE = 1.0
#: One that ends so far below a mode is on a plateau, such as that of no noise, and not worth more.
_OUTDONE_NATS = 30.0
#: A posterior is narrow if no sd is above this. Then the field is nearly linear across it, and the
#: axial design gives coverages within about 0.002 of the composite one's.
_NARROW_SD = 0.2
#: Its Hessian changes little, so a Newton step of under so many sds is the last.
_LAST_NARROW_STEP_SDS = 1.5
#: Under so many sds, a last step is not worth taking.
_AT_MODE_SDS = 0.05
#: Differences that turn out more than so many times as long as they were meant are taken again.
_MAX_DIFFERENCE_RATIO = 2.5


@dataclass(frozen=True)
class Mode:
    """The offset of the hyperparameters, in the `axes`, is about standard normal."""

    point: Floats
    height: float
    axes: Floats
    failure: str | None

    def at(self, offset: Floats) -> Floats:
        return self.point + self.axes @ offset


def is_narrow(axes: Floats) -> bool:
    return bool(np.linalg.norm(axes, axis=1).max() < _NARROW_SD)


def approach(
    density: SlopedDensity, point: Floats, max_iterations: int, known: Sequence[Mode] = ()
) -> tuple[Floats, Floats] | None:
    """A point near the mode, and rough axes, by the quasi-Newton method BFGS.

    None if it leads to a mode that is `known`, or ends far below one.
    """
    here, axes = density(point), _INITIAL_SD * np.eye(point.size)
    gradient = here.gradient()
    curvature = np.eye(point.size) * max(np.linalg.norm(gradient) / _FIRST_STEP_LENGTH, 1)
    for iteration in range(max_iterations):
        if not np.isfinite(gradient).all():
            break
        axes = _axes(curvature)
        if iteration and np.linalg.norm(gradient @ axes) < _NEAR_SDS:
            break
        if (found := _climb(density, point, here.height, axes @ (gradient @ axes))) is None:
            break
        step, here = found
        if any(math.dist(point + step, mode.point) < _SAME_MODE_DISTANCE for mode in known):
            return None
        point, change = point + step, gradient - (gradient := here.gradient())
        if step @ change > 0:
            if iteration == 0:
                curvature = np.eye(point.size) * (step @ change) / (step @ step)
            expected = curvature @ step
            curvature = curvature + np.outer(change, change) / (step @ change)
            curvature -= np.outer(expected, expected) / (step @ expected)
        else:
            curvature = curvature / 4
    is_outdone = any(here.height < mode.height - _OUTDONE_NATS for mode in known)
    return None if is_outdone else (point, axes)


def find_mode(
    density: SlopedDensity,
    point: Floats,
    axes: Floats,
    max_iterations: int,
    *,
    difference: float,
    within: float,
) -> Mode:
    """Newton's method, with the Hessian by differences along the latest principal axes.

    The `difference`, and the distance from the mode `within` which it stops, are in sds.
    """
    here = density(point)
    for _ in range(max_iterations):
        steps = difference * axes
        gradient, hessian = _derivatives(density, point, here, steps)
        if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
            return Mode(point, here.height, axes, "the search ran into a singular precision matrix")
        axes = _axes(-hessian)
        step, distance = axes @ (gradient @ axes), float(np.linalg.norm(gradient @ axes))
        if distance < (_LAST_NARROW_STEP_SDS if is_narrow(axes) else within):
            if np.linalg.norm(np.linalg.solve(axes, steps), 2) > _MAX_DIFFERENCE_RATIO * difference:
                continue
            if distance > _AT_MODE_SDS and (height := density(point + step).height) > here.height:
                return Mode(point + step, height, axes, None)
            if distance < within:
                return Mode(point, here.height, axes, None)
        if (found := _climb(density, point, here.height, step)) is None:
            return Mode(point, here.height, axes, None if distance < 2 * difference else STALLED)
        step, here = found
        point = point + step
    return Mode(point, here.height, axes, f"the search used up max_iterations={max_iterations}")


def _axes(curvature: Floats) -> Floats:
    curvatures, directions = np.linalg.eigh(curvature)
    axes = directions / np.sqrt(np.maximum(np.abs(curvatures), _MIN_CURVATURE))
    # A fixed sign for each axis, so that rounding cannot reorder the design.
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), range(len(axes))])


def _climb(
    density: SlopedDensity, point: Floats, height: float, step: Floats
) -> tuple[Floats, Slope] | None:
    """The step, shortened until it leads higher, and the density there."""
    step = step * _MAX_STEP_LENGTH / max(float(np.linalg.norm(step)), _MAX_STEP_LENGTH)
    for _ in range(_MAX_HALVINGS):
        if (there := density(point + step)).height > height:
            return step, there
        step = step / 2
    return None


def _derivatives(
    density: SlopedDensity, point: Floats, here: Slope, steps: Floats
) -> tuple[Floats, Floats]:
    """The gradient and the Hessian, from one step along each column of `steps`.

    The heights give the slope of any small part of the density that its gradient leaves out.
    """
    gradient, inverse = here.gradient(), np.linalg.inv(steps)
    changes, slopes = np.empty_like(steps), np.empty(point.size)
    for k, step in enumerate(steps.T):
        there = density(point + step)
        changes[k] = there.gradient() - gradient
        slopes[k] = there.height - here.height - changes[k] @ step / 2
    in_steps = changes @ steps
    return slopes @ inverse, inverse.T @ (in_steps + in_steps.T) / 2 @ inverse
