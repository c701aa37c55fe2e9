"""Expectation propagation (Minka 2001), with all responses updated at once.

A predictor's tilted law is its law under the Gaussian, with its own site approximation swapped for
its log likelihood. The sites are chosen to give each tilted law the Gaussian's mean and variance.
They are matched for the responses' own predictors, and those of the smooth ones follow.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ..._arrays import Floats
from ._families import Dispersion, Family
from ._model import Approximation, Conditional, Factorised, SiteApproximations, TiltedMoments

_MAX_SWEEPS = 100
#: It has converged when a sweep would change the Gaussian by less: about 0.5 % of an sd.
_TOLERANCE_SDS = 0.01
#: The same on the way to the hyperparameters' mode, where the next step changes it by far more.
_ROUGH_TOLERANCE_SDS = 0.1
#: Where pairs of responses add more than this to the log evidence, the tolerance shrinks.
_LARGE_PAIR_CORRECTION_NATS = 3.0
#: Neighbours that all correct one error overshoot. Then the updates shrink by this, to a least.
_DAMPING, _MIN_UPDATE_SHARE = 0.7, 0.2
#: Up to this sd of the predictor, in a likelihood's widths, a few Hermite nodes do.
_MAX_HERMITE_SD, _HERMITE_NODES = 0.35, 8
#: Beyond it, even steps cover so many sds each way, which holds even an exponential tail ...
_QUADRATURE_RANGE_SDS = 8.0
#: ... and are no longer than this, in sds and in those widths, to follow its curvature.
_MAX_QUADRATURE_STEP = 0.7
_MAX_DOUBLINGS = 5
_BLOCK_ENTRIES = 2**14  # numbers in a block of the quadrature, so that it stays in the cache
#: The least share of a predictor's precision that is left without its own response.
MIN_CAVITY_SHARE = 1e-12


def propagate(given: Conditional, start: Approximation, *, is_rough: bool = False) -> Factorised:
    """From the answer at nearby hyperparameters, or from the Laplace approximation."""
    model, between = given.model, given.between
    mean, own = start.mean, start.own_sites
    smooth = start.sites.at
    share, last = 1.0, math.inf
    # Unlike the rest of the evidence, that of pairs moves in proportion to what is left undone.
    enough = _ROUGH_TOLERANCE_SDS if is_rough else _TOLERANCE_SDS
    tolerance = enough / max(abs(start.pair_correction) / _LARGE_PAIR_CORRECTION_NATS, 1)
    for sweep in range(1, _MAX_SWEEPS + 1):
        sites = own.smoothed(between, smooth)
        factor = given.factor(sites)
        mean = mean + factor.solve(given.gradient(mean, sites.slope))
        smooth = model.predictor(mean)
        sites, shrinkage = own.smoothed(between, smooth), own.shrinkage(between)
        own = SiteApproximations(smooth + between * sites.slope, sites.slope, own.curvature)
        covariances = factor.covariances(model.gram, model.rows)
        variances = covariances.variances
        log_normalisers, own_matching, moments = match_moments(
            model.family, given.dispersion, own, own.own_variances(between, variances)
        )
        matching = own_matching.smoothed(between, smooth)

        pull = model.columns @ (matching.slope - sites.slope)
        shifts = model.rows @ factor.solve(pull) / np.sqrt(variances)
        precision_changes = (matching.curvature - sites.curvature) * variances
        overall = np.abs(precision_changes).sum() / (1 + sites.curvature @ variances)
        change = max(np.abs(shifts).max(), np.abs(precision_changes).max(), overall)
        if change < tolerance or sweep == _MAX_SWEEPS:
            break
        if change > _DAMPING * last:
            share = max(share * _DAMPING, _MIN_UPDATE_SHARE)
        last = change
        # A step of many sds leaves the range in which the sites were fitted.
        own = own.damped_towards(own_matching, min(share, 2 / np.abs(shifts).max(initial=1)))
    log_normalisers += (np.log(shrinkage) - between * sites.slope * sites.slope) / 2
    # Given the own predictor the smooth one is Gaussian, so its cumulants scale with powers of
    # their correlation.
    squared = shrinkage * variances / (shrinkage * variances + between)
    moments = TiltedMoments(
        variances, moments.skewness * squared**1.5, moments.kurtosis * squared**2
    )
    log_evidence = given.log_evidence(given.log_prior(mean) + log_normalisers.sum(), factor)
    converged = bool(change < enough)
    found = Approximation(
        mean, sites, own, between, log_evidence, log_normalisers, moments, converged
    )
    return Factorised(found, factor, covariances)


def match_moments(
    family: Family, dispersion: Dispersion, sites: SiteApproximations, variances: Floats
) -> tuple[Floats, SiteApproximations, TiltedMoments]:
    """Each tilted law's log normaliser, the site that would match it alone, and its moments.

    The quadrature is in units z of the Gaussian's sds. By Stein's identity, the matching site's
    slope is the least-squares line through the log likelihood's slope under the tilted law. That
    form subtracts no two precisions.
    """
    sds, dispersions = np.sqrt(variances), np.broadcast_to(dispersion, variances.shape)
    cavities = np.maximum(1 - sites.curvature * variances, MIN_CAVITY_SHARE)
    spans = sds / family.widths(dispersion)
    doublings = np.ceil(np.log2(spans.clip(1))).clip(max=_MAX_DOUBLINGS).astype(np.int64)
    rules = np.where(spans < _MAX_HERMITE_SD, -1, doublings)
    log_normalisers = np.empty(len(sds))
    of_z, of_slope = np.empty((4, len(sds))), np.empty((2, len(sds)))
    for rule in np.unique(rules).tolist():
        z, log_weights = _quadrature_rule(rule)
        powers = z.T ** np.arange(5)[:, None]
        members = np.flatnonzero(rules == rule)
        for at in np.array_split(members, 1 + members.size * z.size // _BLOCK_ENTRIES):
            steps = z * sds[at]
            with np.errstate(over="ignore"):
                heights, slopes = family[at].log_kernel(sites.at[at] + steps, dispersions[at])
            heights += log_weights - sites.slope[at] * steps - cavities[at] * z**2 / 2
            top = heights.max(axis=0)
            weights = np.exp(heights - top)
            sums = powers @ weights
            log_normalisers[at] = top + np.log(sums[0])
            of_z[:, at] = sums[1:] / sums[0]
            of_slope[:, at] = powers[:2] @ (weights * np.where(weights > 0, slopes, 0)) / sums[0]

    centre = of_z[0]
    spread = of_z[1] - centre**2
    skew = of_z[2] - 3 * centre * spread - centre**3
    fourth = of_z[3] - 4 * centre * skew - 6 * centre**2 * spread - centre**4
    line = (of_slope[1] - centre * of_slope[0]) / spread
    matching = SiteApproximations(sites.at, of_slope[0] - line * centre, np.maximum(-line / sds, 0))
    moments = TiltedMoments(variances, skew / spread**1.5, fourth / spread**2 - 3)
    return log_normalisers, matching, moments


@cache
def _quadrature_rule(doublings: int) -> tuple[Floats, Floats]:
    """Columns of nodes z, and of the log weights that integrate a function over sqrt(2 pi)."""
    if doublings < 0:
        z, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
        log_weights = np.log(weights) + z**2 / 2
    else:
        steps = math.ceil(2 * _QUADRATURE_RANGE_SDS / _MAX_QUADRATURE_STEP) * 2**doublings
        z = np.linspace(-_QUADRATURE_RANGE_SDS, _QUADRATURE_RANGE_SDS, steps + 1)
        log_weights = np.full(z.size, math.log(z[1] - z[0]))
    return z[:, None], log_weights[:, None] - math.log(2 * math.pi) / 2
