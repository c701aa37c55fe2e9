"""The gradient of the log evidence in the hyperparameters, from one selected inversion.

By Fisher's identity, it is that of the expected log joint density under the present posterior. The
same holds for expectation propagation once it has converged, with each response under its tilted
law. That expectation needs no new factor of the posterior's precision, so it is
differentiated numerically, and neither a prior nor a family needs derivatives of its own.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ..._run import Run
from ._model import Factorised, Model
from ._prior import Values
from ._propagation import match_moments


def tangent(model: Model, found: Factorised, run: Run) -> Callable[[Values], float]:
    """A cheap function that has the gradient of the log evidence where `found` was made."""
    approximation, family = found.approximation, model.family
    covariances = found.covariances or found.factor.covariances(model.gram, model.rows)
    squares = covariances.on_pattern() + model.pattern.outer(approximation.mean - model.prior_mean)
    expected_terms = model.terms.T @ squares

    sites, own = approximation.sites, approximation.own_sites
    cavity_shares = 1 - sites.curvature * covariances.variances
    # The derivative in an independent variance that is added to each response's predictor.
    by_variance = (sites.slope**2 - sites.curvature * cavity_shares) / 2
    own_variances = own.own_variances(approximation.between, covariances.variances)

    @functools.cache
    def of_dispersion(dispersion: float) -> float:
        if family.has_noise:
            return float(by_variance.sum()) * dispersion**2
        log_normalisers = match_moments(family, dispersion, own, own_variances)[0]
        return float(log_normalisers.sum()) + family.log_constant(dispersion)

    def expectation(values: Values) -> float:
        field = model.field
        total = (field._log_det(values, run) - field._coefficients(values) @ expected_terms) / 2
        total += np.sum(by_variance * model.between(values))
        if family.dispersion_name:
            total += of_dispersion(model.dispersion(values))
        return float(total)

    return expectation
