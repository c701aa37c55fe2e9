"""The Laplace approximation: each site is its log likelihood's Taylor expansion at the mode.

It is exact for Gaussian responses. See Rue, Martino and Chopin (2009), sections 2.2 and 3.1.
"""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ._families import NonGaussianFamily
from ._model import Approximation, Conditional, Factorised, SiteApproximations

_MAX_NEWTON_STEPS = 100
#: The squared distance from the mode, in sds, at which Newton's method stops. For other than
#: Gaussian responses it only gives expectation propagation a start.
_EXACT_SQUARED_SDS, _START_SQUARED_SDS = 1e-11, 0.1


def at_mode(given: Conditional, start: Approximation | None) -> Factorised:
    """Newton's method from `start`, or else from the prior's mean. Failure is an `InputError`.

    The mode is joint with the terms between the nodes, each of which is its variance times a
    `pull`. They are eliminated from every step, so the sparse system does not grow.
    """
    model, between = given.model, given.between
    family = model.family
    is_quadratic = not isinstance(family, NonGaussianFamily)
    near_enough = _EXACT_SQUARED_SDS if is_quadratic else _START_SQUARED_SDS

    def evaluate(latent: Floats, pull: Floats) -> tuple[float, Floats, Floats, SiteApproximations]:
        """The log posterior, each response's part of it, the smooth predictor and the own sites."""
        smooth = model.predictor(latent)
        with np.errstate(over="ignore", invalid="ignore"):
            terms = between * pull
            predictor = smooth + terms
            heights, slopes = family.log_kernel(predictor, given.dispersion)
            heights -= terms * pull / 2
            curvatures = family.curvature(predictor, given.dispersion)
            own = SiteApproximations(predictor, slopes, curvatures)
            return heights.sum() + given.log_prior(latent), heights, smooth, own

    latent, pull = model.prior_mean, np.zeros(len(family.y))
    if start is not None:
        latent = start.mean
        np.divide(start.own_sites.at - start.sites.at, between, out=pull, where=between > 0)
    height, heights, smooth, own = evaluate(latent, pull)
    last = math.inf
    factor = None
    for _ in range(_MAX_NEWTON_STEPS):
        sites, shrinkage = own.smoothed(between, smooth), own.shrinkage(between)
        if factor is None or not is_quadratic:
            factor = given.factor(sites)
        gradient = given.gradient(latent, sites.slope)
        step = factor.solve(gradient)
        # The squared distance to the mode, in standard deviations. It falls quadratically
        # until only rounding is left.
        lag = sites.slope - pull
        distance = float(gradient @ step + (between * lag / shrinkage) @ lag)
        if distance < near_enough or last / 4 < distance < 1e-4:
            log_shares = np.log(shrinkage) / 2
            log_evidence = given.log_evidence(height + log_shares.sum(), factor)
            found = Approximation(latent, sites, own, between, log_evidence, heights + log_shares)
            return Factorised(found, factor)
        pull_step = lag - sites.curvature * (model.rows @ step)
        for _ in range(60):
            new_height, heights, smooth, own = evaluate(latent + step, pull + pull_step)
            if new_height >= height or (distance < 1e-3 and math.isfinite(new_height)):
                break
            step /= 2
            pull_step /= 2
        else:
            break
        latent, pull = latent + step, pull + pull_step
        height = new_height
        last = distance
    raise InputError("Newton's method did not find the mode of the field")
