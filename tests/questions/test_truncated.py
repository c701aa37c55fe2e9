"""Draws within limits, against quadrature, closed forms and plain rejection."""

import numpy as np
import oracles
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support.boxes import exact_log_p, exact_moments
from support.brute_force import (
    assert_agrees,
    chain,
    draws,
    equicorrelated,
    interpolation,
    inverse,
)

import excursions as ex

INF = np.inf


def with_tails(gaussian, df):
    return gaussian if df is None else ex.StudentT(gaussian, df)


def mean_and_error(values):
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))


def assert_same_law(found, kept):
    """By means of bounded functions, since a t may have no moments."""
    for function in np.tanh, np.cos, lambda x: np.tanh(x * np.roll(x, 1, axis=1)):
        assert_agrees(*mean_and_error(function(found)), *mean_and_error(function(kept)), slack=1e-6)


@pytest.mark.parametrize(
    ("lower", "upper", "df"), [(0.5, 1.5, None), (3.5, 9.0, None), (4.0, 6.0, 5), (0.1, 0.6, 2.5)]
)
def test_a_hundred_nodes_in_an_unlikely_box_have_the_moments_of_quadrature(lower, upper, df):
    loadings = np.full(100, np.sqrt(0.5))
    assert exact_log_p(loadings, lower, upper, df) < np.log(1e-10)
    field = with_tails(ex.Gaussian(0, covariance=equicorrelated(100, 0.5)), df)
    x = ex.sample_truncated(field, 4000, lower, upper, rng=1)
    assert x.shape == (4000, 100) and lower <= x.min() and x.max() <= upper
    for power, expected in enumerate(exact_moments(loadings, lower, upper, df), 1):
        assert_agrees(*mean_and_error(x**power), expected)
        assert_agrees(*mean_and_error((x**power).mean(axis=1)), expected)
    # They are independent, within a block and between blocks.
    for lag in 1, 64:
        assert abs(np.corrcoef(x[lag:].sum(axis=1), x[:-lag].sum(axis=1))[0, 1]) < 4.5 / np.sqrt(
            4000
        )


def test_a_series_far_above_its_mean_has_the_slope_of_quadrature():
    """The slope of log p in a common lower limit is minus the sum of Q x, on average."""
    precision = oracles.series_precision(100, 0.8)
    assert oracles.series(100, 0.8, 1.0) < np.log(1e-10)
    x = ex.sample_truncated(ex.Gaussian(0, precision=precision), 2000, 1.0, rng=1)
    expected = (oracles.series(100, 0.8, 0.999) - oracles.series(100, 0.8, 1.001)) / 0.002
    assert_agrees(*mean_and_error(x @ precision.sum(axis=0)), expected)


@pytest.mark.parametrize("limits", [(-1, 2), (6, INF), (-INF, -45), (3, 3.0001)])
@pytest.mark.parametrize("df", [None, 0.4, 6])
def test_one_node_has_its_truncated_law(limits, df):
    field = with_tails(ex.Gaussian([0.0], covariance=1.0), df)
    x = ex.sample_truncated(field, 20_000, *limits, rng=1)[:, 0]
    if df is None:
        shares = stats.truncnorm.cdf(x, *limits)
    else:
        start, stop = stats.t.cdf(limits, df)
        shares = (stats.t.cdf(x, df) - start) / (stop - start)
    assert stats.kstest(shares, "uniform").pvalue > 1e-4


N = 8
MEAN, Q = np.linspace(-1, 1, N), chain(N)
S, A = inverse(Q), interpolation(3, N)
LOWER = np.array([-1, -INF, -0.5, -INF, -INF, 0, -INF, -INF])
UPPER = np.array([INF, INF, 1, INF, 1.5, INF, INF, INF])
GIVEN_SUM = S - np.outer(S.sum(axis=0), S.sum(axis=0)) / S.sum()
FIELDS = {
    "precision": ({"precision": Q}, S),
    "covariance": ({"covariance": S}, S),
    "iterative": ({"precision": Q, "solver": "iterative"}, S),
    "given factor": ({"precision_cholesky": np.linalg.cholesky(Q.toarray())}, S),
    "on demand": ({"covariance": lambda at: S[np.ix_(at, at)], "variance": np.ones(N)}, S),
    "constrained": ({"precision": Q, "constraints": (np.ones(N), MEAN.sum())}, GIVEN_SUM),
    "low rank": ({"covariance_factor": A}, A @ A.T),
    "independent": ({"covariance": np.r_[np.ones(N - 1), 0]}, np.diag(np.r_[np.ones(N - 1), 0])),
}


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("df", [None, 3])
def test_every_kind_of_gaussian_agrees_with_plain_rejection(name, df):
    arguments, covariance = FIELDS[name]
    x = draws(np.zeros(N), covariance)
    if df is not None:
        x /= np.sqrt(np.random.default_rng(1).chisquare(df, (len(x), 1)) / df)
    x += MEAN
    field = with_tails(ex.Gaussian(MEAN, **arguments), df)
    found = ex.sample_truncated(field, 10_000, LOWER, UPPER, rng=1)
    assert_same_law(found, x[((x > LOWER) & (x < UPPER)).all(axis=1)])
    if name == "constrained":
        assert_allclose(found.sum(axis=1), MEAN.sum(), atol=1e-9)


@pytest.mark.parametrize("n", [1000, 1001, 3000])
def test_many_nodes_that_are_nearly_sure_keep_their_limits(n):
    """Past a thousand limits, the surest are checked after the draw."""
    lower = np.r_[2.0, np.full(n - 1, -3.6)]
    x = ex.sample_truncated(ex.Gaussian(0, precision=chain(n, 0.5)), 500, lower, rng=1)
    assert (x > lower).all()
    first = stats.truncnorm.mean(2, INF)
    assert_agrees(*mean_and_error(x[:, :3]), first * 0.5 ** np.arange(3), slack=1e-3)


@pytest.mark.parametrize("width", [1e-7, 1e-9, 1e-14])
def test_a_narrow_interval_conditions_on_its_node(width):
    field = ex.Gaussian(0, covariance=equicorrelated(2, 0.8))
    x = ex.sample_truncated(field, 5000, [2, -INF], [2 + width, INF], rng=1)
    assert ((x[:, 0] >= 2) & (x[:, 0] <= 2 + width)).all()
    assert_agrees(*mean_and_error((x[:, 0] - 2) / (2 + width - 2)), 0.5)
    assert stats.kstest(x[:, 1], "norm", (1.6, 0.6)).pvalue > 1e-4


def test_shapes_masks_labels_and_subsets():
    mean = xr.DataArray([[0, np.nan, 0], [0, 0, 0]], {"y": [1, 2], "x": [10, 20, 30]})
    field = ex.Gaussian(mean, covariance=equicorrelated(6, 0.3))
    lower = xr.DataArray([5.0, -INF, 3.0], {"x": [30, 20, 10]})
    x = ex.sample_truncated(field, 200, lower, subset=np.s_[0, :], rng=1)
    assert x.shape == (200, 2, 3) and np.isnan(x[:, 0, 1]).all()
    assert x[:, 0, 2].min() > 5 > x[:, 0, 0].min() > 3 > x[:, 1, 2].min()
    assert ex.sample_truncated(field, 0, lower).shape == (0, 2, 3)
    assert_array_equal(ex.sample_truncated(field, 5, rng=1), field.sample(5, rng=1))


def test_threads_change_no_bit():
    field = ex.StudentT(ex.Gaussian(0, precision=chain(200)), 4)
    first, second = (
        ex.sample_truncated(field, 1000, 0, subset=range(30), rng=1, threads=k) for k in (1, 5)
    )
    assert_array_equal(first, second)


def test_it_says_early_that_almost_all_would_be_rejected():
    field = ex.Gaussian(0, precision=oracles.series_precision(900, 0.99))
    with pytest.raises(ex.InputError, match=r"almost all proposals rejected.*1 in"):
        ex.sample_truncated(field, 100, -0.4, 0.4, rng=1, timeout=60)


def test_limits_that_cannot_hold_are_errors():
    pair = ex.Gaussian(0, covariance=np.ones((2, 2)))
    with pytest.raises(ex.InputError, match="may not all be able to hold"):
        ex.sample_truncated(pair, 1, [1, -INF], [INF, 0])
    with pytest.raises(ex.InputError, match=r"node 1 a probability of 0.*constraint"):
        ex.sample_truncated(pair, 1, [0, 1], 1)
    with pytest.raises(ex.InputError, match="node 0 a probability of 0"):
        ex.sample_truncated(ex.Gaussian([0, 0], covariance=[0, 1]), 1, 1)
    with pytest.raises(ex.InputError, match="lower is above upper"):
        ex.sample_truncated(pair, 1, 1, 0)


def test_bad_arguments_are_named():
    field = ex.Gaussian([0.0], covariance=1.0)
    with pytest.raises(ex.InputError, match="a Gaussian or a StudentT, since a Mixture"):
        ex.sample_truncated(ex.Mixture([field]), 1, 0)
    with pytest.raises(ex.InputError, match="n must be a whole number"):
        ex.sample_truncated(field, -1, 0)
    with pytest.raises(ex.MemoryLimitError):
        ex.sample_truncated(field, 10**15, 0)
    with pytest.raises(ex.TimeLimitError):
        ex.sample_truncated(field, 10**7, 0, timeout=0.01)
