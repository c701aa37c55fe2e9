"""Warnings of effects that the data cannot tell from each other, or from another term."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._errors import warn
from ..._run import Run
from ._effect import Effect
from ._fixed_effects import least_squares
from ._indexed import IID
from ._observations import Observations
from ._prior import Prior
from ._sums import Sum


def warn_of_confounding(
    given: Any, prior: Prior, data: Observations, has_noise: bool, run: Run
) -> None:
    """`given` is the argument of `fit` that became `prior`. `has_noise` if its sd is free."""
    if isinstance(prior, Sum):
        effects, places = dict(given), prior._basis.split(data.coordinates)
    elif isinstance(prior, IID):
        effects, places = {"IID": Effect(given, "")}, {"IID": data.coordinates}
    else:
        return
    groups = {name: _groups(own) for name, own in places.items()}
    for one, other in itertools.combinations(effects, 2):
        first, second = effects[one], effects[other]
        if first._is_of_labels_alone() and second._is_of_labels_alone():
            are_alike = np.array_equal(groups[one], groups[other])
        else:
            are_alike = first._form() == second._form() and np.array_equal(
                places[one], places[other]
            )
        if are_alike:
            warn(
                f"the data cannot tell the effects {one!r} and {other!r} apart. Their sum is still "
                "right. Drop one of the two, or fix its sd"
            )
    for name, effect in effects.items():
        if not effect._is_of_labels_alone() or effect._prior._has_given_sd():
            continue
        levels = groups[name].max() + 1
        if levels == 1:
            warn(
                f"the effect {name!r} has one level, which the data cannot tell from the "
                "intercept; drop it"
            )
        elif has_noise and levels == len(groups[name]):
            warn(
                f"the effect {name!r} has one response for each level, so the data cannot tell "
                "it from the noise. Drop it, or fix noise_sd"
            )
        elif data.likelihood.is_binary and levels == len(groups[name]):
            warn(
                f"the effect {name!r} has one binary response for each level, so the data cannot "
                "tell its sd from the scale of the other terms. Drop it, or fix its sd"
            )
        elif levels <= len(data.effects.names) and _are_fixed_effects(groups[name], data, run):
            warn(
                f"the covariates give each level of the effect {name!r} a mean of its own, so the "
                "data cannot tell the two apart. Drop the effect, or that covariate"
            )


def _are_fixed_effects(groups: Ints, data: Observations, run: Run) -> bool:
    """If the fixed effects can give one random mean to each group, they can give any."""
    means = np.random.default_rng(0).random(groups.max() + 1)[groups]
    return bool(np.allclose(least_squares(data.effects.matrix(data.columns), means, run), means))


def _groups(coordinates: Floats) -> Ints:
    """A number for each row, the same for equal rows, in the order of their first appearance."""
    _, first, group = np.unique(coordinates, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[group.ravel()]
