"""A latent Gaussian model at given hyperparameters, and Gaussians that stand for its posterior.

The latent vector holds the weights of the basis functions, then the fixed effects. Each response's
log likelihood is replaced by a quadratic in its predictor, called its site approximation. The
Laplace approximation and expectation propagation differ in their choice of it.

A response's own predictor is the smooth one, which the latent vector gives, plus an independent
Gaussian term for the field's variance between the nodes. That term is integrated out site by site,
unless it simply adds to Gaussian noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from ... import _core
from ..._arrays import Floats
from ..._run import Run
from ...fields.gaussian import Gaussian
from ._cholesky import Covariances, Factor, SparsityPattern, compressed
from ._families import Dispersion, Family
from ._fixed_effects import FixedEffects
from ._prior import Prior, Values

#: The most that an entry of the precision takes while its pattern is made and analysed.
_BYTES_PER_ENTRY = 64.0
#: What it takes in each configuration, and what a response takes in each approximation.
_KEPT_BYTES_PER_ENTRY, _BYTES_PER_RESPONSE = 28.0, 88.0


@dataclass(frozen=True)
class SiteApproximations:
    """For each response, ``slope * d - curvature * d**2 / 2`` where the predictor is `at` + d."""

    at: Floats
    slope: Floats
    curvature: Floats

    def shrinkage(self, between: Floats | float) -> Floats:
        """The share of the curvature that an independent term of variance `between` leaves."""
        return 1 / (1 + self.curvature * between)

    def own_variances(self, between: Floats | float, smooth: Floats) -> Floats:
        """Those of the predictors with that term, from the variances of the `smooth` ones."""
        shrinkage = self.shrinkage(between)
        return shrinkage * (shrinkage * smooth + between)

    def smoothed(self, between: Floats | float, at: Floats) -> SiteApproximations:
        """With that term integrated out, about the smooth predictor `at`, but for a constant."""
        shrinkage = self.shrinkage(between)
        slope = self.slope - self.curvature * (at - self.at)
        return SiteApproximations(at, shrinkage * slope, shrinkage * self.curvature)

    def damped_towards(self, other: SiteApproximations, share: float) -> SiteApproximations:
        """That share of the way to others about the same point."""
        slope = self.slope + share * (other.slope - self.slope)
        return SiteApproximations(
            self.at, slope, self.curvature + share * (other.curvature - self.curvature)
        )


@dataclass(frozen=True)
class TiltedMoments:
    """Of each response's smooth predictor, with its likelihood in place of its site."""

    variance: Floats
    skewness: Floats
    #: The excess kurtosis.
    kurtosis: Floats


@dataclass(frozen=True)
class Approximation:
    """A Gaussian for the latent vector, given the hyperparameters."""

    mean: Floats
    #: For the smooth predictors, about their means.
    sites: SiteApproximations
    #: For the responses' own predictors, about their means.
    own_sites: SiteApproximations
    #: The variance of each response's own predictor about its smooth one.
    between: Floats | float
    #: The log density of the responses, given the hyperparameters.
    log_evidence: float
    #: For each response, the log of the mean of its likelihood's kernel over exp(its site).
    log_normalisers: Floats
    #: None for the Laplace approximation.
    tilted_moments: TiltedMoments | None = None
    converged: bool = True
    #: The part of `log_evidence` that comes from pairs of responses.
    pair_correction: float = 0.0
    #: The largest share by which those pairs raise a predictor's variance.
    variance_correction: float = 0.0


class Factorised(NamedTuple):
    """An approximation, with the factor of its precision and any `covariances` that it took."""

    approximation: Approximation
    factor: Factor
    covariances: Covariances | None = None


@dataclass(frozen=True)
class Configuration:
    """An approximation, as a field."""

    gaussian: Gaussian
    approximation: Approximation
    values: Values


class Model:
    """Responses whose smooth predictor is ``rows @ latent + offset``."""

    def __init__(
        self,
        family: Family,
        rows: sparse.csr_array,
        offset: Floats,
        field: Prior,
        effects_mean: Floats,
        effects_root: sparse.csr_array,
        effects: FixedEffects,
        run: Run,
    ) -> None:
        self.family = family
        self.rows = rows
        self.columns = sparse.csr_array(rows.T)
        self.gram = _core.SparseGram(rows.shape[1], *compressed(rows))
        self.offset = offset
        self.field = field
        size = field._basis.size
        self._between_nodes = field._between_nodes(rows[:, :size])
        n_effects = effects_mean.size
        self.prior_mean = np.concatenate([np.zeros(size), effects_mean])
        self._effects_log_det = 2 * float(np.log(np.abs(effects_root.diagonal())).sum())
        no_field = sparse.csr_array((size, size))
        if effects.constant is not None:
            self.prior_mean[:size] = effects.constant * effects_mean[0]
        n_constraints = 0 if field._constraints is None else field._constraints.shape[0]
        run.control().reserve(_BYTES_PER_ENTRY * max(field._n_entries(), n_constraints * size))
        terms, self.constraints = _latent_prior(field, n_effects, effects.constant)
        neighbours = sparse.csr_array(sum(abs(term) for term in terms))
        # Dense effects are joined to every weight, as they will be in any prediction.
        joined = sparse.csr_array(np.concatenate([np.zeros(size), effects.is_dense])[None])
        observed = abs(rows).T @ abs(rows)
        entries = max(neighbours.nnz, observed.nnz) + 2 * joined.nnz * rows.shape[1]
        run.control().reserve(_BYTES_PER_ENTRY * entries)
        border = sparse.csr_array(np.ones((size + n_effects, 1))) @ joined
        own = _join(no_field, abs(effects_root))
        self.pattern = SparsityPattern(neighbours + observed + own + border)
        #: A column for each of the field's terms, with its values on the pattern.
        self.terms = self.pattern.fill(*terms)
        effects_precision = sparse.csr_array(effects_root.T @ effects_root)
        self._effects_precision = self.pattern.fill(_join(no_field, effects_precision)) @ np.ones(1)

    def given(self, values: Values, run: Run) -> Conditional:
        log_det = self.field._log_det(values, run) + self._effects_log_det
        prior = self._prior(values)
        return Conditional(self, *self.scatter(values), prior, log_det, run)

    def between(self, values: Values) -> Floats | float:
        """The variance of each response's own predictor about its smooth one."""
        return self._between_nodes.variances(values) if self._between_nodes else 0.0

    def dispersion(self, values: Values) -> float:
        name = self.family.dispersion_name
        return values[name] if name else math.nan

    def scatter(self, values: Values) -> tuple[Dispersion, Floats | float]:
        """The `dispersion` and the variance `between` the nodes, which joins any Gaussian noise."""
        dispersion, between = self.dispersion(values), self.between(values)
        if self.family.has_noise:
            return np.hypot(dispersion, np.sqrt(between)), 0.0
        return dispersion, between

    def predictor(self, latent: Floats) -> Floats:
        return self.rows @ latent + self.offset

    def information(self, curvatures: Floats, run: Run) -> Floats:
        """``rows.T @ diagonal(curvatures) @ rows``, on the pattern."""
        return self.pattern.weighted(self.gram, curvatures, run)

    def configuration(
        self, values: Values, found: Approximation, factor: Factor | None, run: Run
    ) -> Configuration:
        """Without its `factor`, the field is factorised when it is first asked about."""
        entries = self._prior(values) + self.information(found.sites.curvature, run)
        matrix = self.constraints
        constraints = None if matrix is None else (matrix, np.zeros(len(matrix)))
        field = Gaussian(
            found.mean, precision=self.pattern.matrix(entries), constraints=constraints
        )
        self.pattern.lend(field._engine, factor)
        return Configuration(field, found, values)

    def approximation_bytes(self) -> float:
        return _BYTES_PER_RESPONSE * len(self.offset) + self.prior_mean.nbytes

    def configuration_bytes(self) -> float:
        """Without its factor."""
        return self.approximation_bytes() + _KEPT_BYTES_PER_ENTRY * self.terms.shape[0]

    def _prior(self, values: Values) -> Floats:
        return self.terms @ self.field._coefficients(values) + self._effects_precision


class Conditional:
    """The model at given hyperparameters."""

    def __init__(
        self,
        model: Model,
        dispersion: Dispersion,
        between: Floats | float,
        prior: Floats,
        log_det: float,
        run: Run,
    ) -> None:
        self.model = model
        self.dispersion = dispersion
        self.between = between
        self._entries = prior
        self._prior = model.pattern.matrix(prior)
        self._log_det = log_det
        self._run = run

    def factor(self, sites: SiteApproximations) -> Factor:
        """Of the posterior's precision. Raises `InputError` if that is numerically singular."""
        entries = self._entries + self.model.information(sites.curvature, self._run)
        return self.model.pattern.factor(entries, self._run, self.model.constraints)

    def log_prior(self, latent: Floats) -> float:
        """Less its value at the prior's mean."""
        deviation = latent - self.model.prior_mean
        return -float(deviation @ (self._prior @ deviation)) / 2

    def gradient(self, latent: Floats, slopes: Floats) -> Floats:
        """Of the log posterior, if the log likelihoods have these slopes."""
        return self.model.columns @ slopes - self._prior @ (latent - self.model.prior_mean)

    def log_evidence(self, height: float, factor: Factor) -> float:
        """From the `log_prior` plus the site approximations, at the Gaussian's mean."""
        constant = self.model.family.log_constant(self.dispersion)
        return height + constant + (self._log_det - factor.log_det) / 2


def _latent_prior(
    field: Prior, n_effects: int, constant: Floats | None
) -> tuple[list[sparse.csr_array], Floats | None]:
    """The field's terms, and its constraints made orthonormal, in terms of the latent vector."""
    size, no_effects = field._basis.size, sparse.csr_array((n_effects, n_effects))
    terms = [_join(term, no_effects) for term in field._terms()]
    constraints = field._constraints
    if constraints is not None:
        constraints = np.pad(orth(constraints.toarray().T).T, ((0, 0), (0, n_effects)))
    if constant is not None:
        # The field's own weights are the latent ones less the intercept's part.
        at = np.arange(size), np.full(size, size)
        part = sparse.csr_array((constant, at), (size + n_effects,) * 2)
        less = sparse.eye_array(size + n_effects, format="csr") - part
        terms = [sparse.csr_array(less.T @ term @ less) for term in terms]
        constraints = None if constraints is None else constraints @ less
    return terms, constraints


def _join(field: sparse.csr_array, effects: sparse.csr_array) -> sparse.csr_array:
    return sparse.block_diag([field, effects], format="csr")
