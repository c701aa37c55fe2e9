"""Marginals with four cumulants, against quadrature of the laws that they stand for."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from excursions import _core
from excursions._errors import InputError
from excursions._run import Run
from excursions.marginals._kurtosis import Cumulants, FourMomentMarginals

X = np.linspace(-60, 60, 60_001)


def of(*cumulants, is_logistic=False):
    columns = np.array(np.broadcast_arrays(*map(np.atleast_1d, cumulants)), dtype=float)
    return FourMomentMarginals(Cumulants(*columns), np.full(columns.shape[1], is_logistic))


def quantiles(marginals, score):
    nodes, log_p = np.arange(len(marginals.mean)), special.log_ndtr(-abs(score))
    return marginals.tail_quantile(nodes, log_p, Run(), upper=score > 0)


@pytest.mark.parametrize(
    ("log_density", "is_logistic"),
    [
        (stats.norm(3, 2).logpdf(X), False),
        (stats.skewnorm(3).logpdf(X), False),
        (stats.norm(-3, 1.5).logpdf(X) - np.exp(X), False),
        (stats.norm(-4, 2).logpdf(X) - np.exp(X), False),
        (stats.norm(0, 1).logpdf(X) - 2 * X - 2 * np.exp(-X), False),
        (stats.norm(0, 5).logpdf(X) + special.log_expit(X), True),
        (stats.norm(-3, 3).logpdf(X) + special.log_expit(-X), True),
    ],
    ids=["normal", "skew", "zero count", "wide zero count", "gamma", "success", "failure"],
)
def test_the_far_quantiles_are_those_of_the_law_with_these_cumulants(log_density, is_logistic):
    weights = special.softmax(log_density)
    mean = weights @ X
    sd = np.sqrt(weights @ (X - mean) ** 2)
    skewness, fourth = (weights @ ((X - mean) / sd) ** power for power in (3, 4))
    marginals = of(mean, sd**2, skewness, fourth - 3, is_logistic=is_logistic)
    cdf = integrate.cumulative_trapezoid(weights, initial=0)
    for score in -3.3, -1, 1, 3.3:
        held = np.interp(quantiles(marginals, score), X, cdf)
        # A score that is 0.05 out changes a tail of 0.0005 by a fifth.
        assert special.ndtri(held) == pytest.approx(score, abs=0.05)


@pytest.mark.parametrize("is_logistic", [False, True])
def test_any_cumulants_give_a_law_with_that_mean_and_variance(is_logistic):
    rng = np.random.default_rng(1)
    skewness, kurtosis = rng.uniform(-1.5, 1.5, 500), rng.uniform(-1, 4, 500)
    marginals = of(7, 4, skewness, kurtosis, is_logistic=is_logistic)
    scores, weights = np.polynomial.hermite_e.hermegauss(20)
    values = np.array([quantiles(marginals, score) for score in scores])
    assert (np.diff(values, axis=0) > 0).all()
    assert np.average(values, 0, weights) == pytest.approx(7, abs=0.06)
    assert np.average((values - 7) ** 2, 0, weights) == pytest.approx(4, rel=0.06)
    for score, at in zip(scores, values, strict=True):
        found = marginals.log_tail(np.arange(500), at, Run(), upper=score > 0)
        assert found == pytest.approx(special.log_ndtr(-abs(score)), rel=1e-8)
    for end in -np.inf, -1e300, 1e300, np.inf:
        inside = marginals.log_tail(np.arange(500), np.full(500, end), Run(), upper=end < 0)
        assert (inside == 0).all()


def test_the_law_does_not_jump_where_its_kind_changes():
    own = stats.skewnorm(-1.5).stats("sk")
    marginals = of(0, 1, own[0], own[1] + np.linspace(-0.2, 0.2, 81))
    for score in -3, 3:
        assert np.abs(np.diff(quantiles(marginals, score))).max() < 0.05


@pytest.mark.parametrize(("starts", "row"), [([0, 2], 1), ([0, 2], -1), ([0, 1], 0), ([0, 3], 0)])
def test_a_table_that_is_not_there_is_an_error(starts, row):
    two = np.array([0.0, 1.0])
    with pytest.raises(InputError, match="two knots"):
        _core.look_up_cubics(
            np.array(starts), (two, two, two), two, np.array([row]), two[:1], inverse=False
        )
