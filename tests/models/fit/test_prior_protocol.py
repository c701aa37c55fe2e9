"""A second prior needs nothing but the protocol: here, effects of areas that sum to zero."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.linalg import null_space

import excursions as ex
from excursions.models.fit._hyperpriors import Hyperparameter
from excursions.models.fit._points import Axes, GivenPoints
from excursions.models.fit._prior import Basis, Prior

N = 7
STEPS = np.diff(np.eye(N), axis=0)
WALK = STEPS.T @ STEPS  # singular: it says nothing of the sum
ALLOWED = null_space(np.ones((1, N)))
AREAS = np.arange(20) % N
COUNTS = np.random.default_rng(0).poisson(np.exp(1 + np.sin(AREAS)))


class Areas(Basis):
    def __init__(self, effects):
        self.effects = effects

    @property
    def size(self):
        return self.effects.shape[1]

    def read(self, points, fitted=None):
        return GivenPoints(np.arange(N) if points is None else np.asarray(points), None, Axes())

    def locate(self, points):
        return points.reshape(-1, 1), points.shape

    def at(self, coordinates):
        return sparse.csr_array(self.effects[coordinates[:, 0]])


class Walk(Prior):
    """Under a constraint, or else in a basis that needs none."""

    def __init__(self, scale, *, constrained=True):
        self.scale = scale
        self._basis = Areas(np.eye(N) if constrained else ALLOWED)
        if constrained:
            self._constraints = sparse.csr_array(np.full((1, N), 3.0))

    def _hyperparameters(self, coordinates, spread):
        return {"scale": Hyperparameter.unless_fixed("scale", self.scale, spread)}

    def _terms(self):
        return [sparse.csr_array(self._basis.effects.T @ WALK @ self._basis.effects)]

    def _coefficients(self, values):
        return np.array([values["scale"] ** -2])

    def _log_det(self, values, run):
        return np.linalg.slogdet(ALLOWED.T @ WALK @ ALLOWED / values["scale"] ** 2)[1]


def test_gaussian_responses_get_the_closed_form():
    y = np.sin(np.arange(N)) + 1
    model = ex.fit(y, None, Walk(0.8), noise_sd=0.5, coefficient_priors={"intercept": (0, 2)})
    prior = 0.8**2 * np.linalg.pinv(WALK) + 2**2
    total = prior + 0.5**2 * np.eye(N)
    gain = prior @ np.linalg.inv(total)
    assert_allclose(model.predict().mean, gain @ y, atol=1e-8)
    assert_allclose(model.predict().variance, np.diag(prior - gain @ prior), atol=1e-8)
    expected = stats.multivariate_normal(cov=total).logpdf(y)
    assert model.log_marginal_likelihood == pytest.approx(expected, abs=1e-8)


def test_a_constraint_equals_a_basis_that_meets_it():
    first, second = (
        ex.fit(COUNTS, AREAS, Walk(stats.expon(), constrained=constrained), family="poisson")
        for constrained in (True, False)
    )
    assert list(first.hyperparameters) == ["scale"]
    assert first.log_marginal_likelihood == pytest.approx(second.log_marginal_likelihood, abs=1e-4)
    tails = [model.predict([4, 0, 6]).quantile([0.01, 0.5, 0.99]) for model in (first, second)]
    assert_allclose(*tails, atol=1e-4)
