"""Members of one and two nodes, which are exact."""

import mpmath
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_ndtr
from support.boxes import slope

import excursions as ex

INF = np.inf


def matrices(rho):
    return np.where(np.eye(2), 1.0, np.asarray(rho)[..., None, None])


def pairs(lower, upper, rho, **options):
    return ex.gaussint_batch(lower, upper, covariance=matrices(rho), **options)


def random_pairs(count, spread, seed):
    """Orthants, strips and rectangles, with correlations up to 1e-8 from 1 and -1."""
    rng = np.random.default_rng(seed)
    corner = rng.normal(0, spread, (count, 2)) * (rng.random((count, 2)) > 0.1)
    kind, width = rng.integers(4, size=(count, 2)), 10 ** rng.uniform(-3, 1.3, (count, 2))
    lower = np.where(kind == 0, -INF, corner)
    upper = np.select([kind == 0, kind == 1], [corner, INF], corner + width)
    near_one = rng.choice([-1, 1], count) * (1 - 10 ** rng.uniform(-8, -1, count))
    return lower, upper, np.where(rng.random(count) < 0.6, rng.uniform(-1, 1, count), near_one)


@pytest.mark.parametrize("df", [None, 0.001, 0.7, 4, 1e9, 0.99e34, 1.01e34, INF])
def test_orthants_follow_sheppards_formula(df):
    rho = np.r_[np.linspace(-0.999999, 0.999999, 41), np.sqrt(0.5) + np.array([-1e-9, 1e-9]), 1]
    found = pairs(0, INF, rho, df=df)
    assert_allclose(found.p, 0.25 + np.arcsin(rho) / (2 * np.pi), rtol=0, atol=1e-13)
    assert not found.log_error.any() and found.n_samples == 0 and found.converged


@pytest.mark.parametrize("spread", [1.5, 6, 40])
@pytest.mark.parametrize(("df", "count", "gap"), [(None, 150, 1e-12), (1, 12, 1e-9), (7, 12, 1e-9)])
def test_rectangles_near_and_far_agree_with_quadrature(spread, df, count, gap):
    lower, upper, rho = random_pairs(count, spread, seed=1)
    expected = np.array([oracles.pair(*own, df) for own in zip(lower, upper, rho, strict=True)])
    found, resolved = pairs(lower, upper, rho, df=df), expected > -1e5
    assert np.isfinite(found.log_p).all()
    assert_allclose(found.log_p[resolved], expected[resolved], rtol=gap, atol=gap)
    assert_allclose(found.p, np.exp(expected), rtol=0, atol=1e-12 if df is None else 1e-11)


@pytest.mark.parametrize("span", [3, 11.9, 12.1])
def test_short_intervals_of_close_nodes_agree_with_quadrature(span):
    rng = np.random.default_rng(4)
    sd = 10 ** rng.uniform(-3, -0.16, (60, 1))
    rho = np.sqrt(1 - sd[:, 0] ** 2)
    lower = rng.normal(0, 3, (60, 1)) + sd * rng.normal(0, 10, (60, 2))
    upper = lower + sd * np.c_[np.full(60, span), rng.choice([span, 30, INF], 60)]
    expected = [oracles.pair(*own) for own in zip(lower, upper, rho, strict=True)]
    assert_allclose(pairs(lower, upper, rho).log_p, expected, rtol=1e-12, atol=1e-11)


def test_they_agree_with_scipy_in_real_units():
    mean, covariance = np.array([1013.0, 0.002]), np.array([[64, -0.0056], [-0.0056, 1e-6]])
    upper = np.random.default_rng(0).multivariate_normal(mean, 2 * covariance, 200)
    lower = upper - [20, 0.001]
    expected = stats.multivariate_normal.cdf(upper, mean, covariance, lower_limit=lower)
    found = ex.gaussint_batch(lower, upper, mean=mean, covariance=covariance)
    assert_allclose(found.p, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("far", [21, 22, 999, 1001, 1e6, 1e100])
def test_the_log_holds_where_the_probability_underflows(far):
    """The second node's limit is out of the way, given the first."""
    found = pairs([far, -far], INF, [0.0, 0.5, 0.9])
    assert_allclose(found.log_p, log_ndtr(-far), rtol=1e-13)


@pytest.mark.parametrize("df", [None, 30])
@pytest.mark.parametrize("near", [3.99, 4.01, 9, 30])
def test_the_log_holds_where_the_probability_rounds_to_one(near, df):
    one = stats.norm.sf(near) if df is None else stats.t.sf(near, df)
    both = np.exp(oracles.pair([near, near], [INF, INF], 0.9, df))
    assert_allclose(pairs(-INF, near, 0.9, df=df).log_p, np.log1p(both - 2 * one), rtol=1e-9)


@pytest.mark.parametrize("df", [0.01, 0.9, 5.9, 6.1, 23.9, 24.1, 300])
def test_one_node_of_students_t_agrees_with_mpmath(df):
    x = np.array([1e-8, 0.099, 0.101, 0.94, 0.96, 2.44, 2.46, 7, 1e3, 1e150, 1e160])
    with mpmath.workdps(40):
        shares = [df / (df + mpmath.mpf(own) ** 2) for own in x]
        tails = [mpmath.betainc(df / 2, 0.5, 0, share, regularized=True) / 2 for share in shares]
        expected = [float(mpmath.log(tail)) for tail in tails]
    found = ex.gaussint_batch(x[:, None], INF, covariance=[[1]], df=df)
    assert_allclose(found.log_p, expected, rtol=1e-12)


@pytest.mark.parametrize("df", [None, 3])
@pytest.mark.parametrize("width", [5e-4, 1e-4, 1e-5, 3e-8, 1e-9, 1e-15])
def test_a_tiny_box_has_its_density_times_its_volume(width, df):
    centre, covariance = np.array([0.4, -1.2]), matrices(0.6)
    lower, upper = centre - width / 2, centre + width / 2
    law = stats.multivariate_t(shape=covariance, df=df or INF)
    found = pairs(lower, upper, 0.6, df=df, gradient=True)
    assert_allclose(found.log_p, law.logpdf(centre) + np.log(upper - lower).sum(), atol=1e-6)
    assert_allclose(found.d_upper - found.d_lower, 2 / (upper - lower), rtol=1e-6)
    by_mean = [-slope(lambda step, e=e: law.logpdf(centre + step * e)) for e in np.eye(2)]
    assert_allclose(found.d_mean, by_mean, atol=1e-5)

    change = np.array([[1, -2], [-2, 0.5]])

    def moved(step):
        return stats.multivariate_t(shape=covariance + step * change, df=df or INF).logpdf(centre)

    assert np.sum(found.d_covariance * change) == pytest.approx(slope(moved), abs=1e-5)


@pytest.mark.parametrize("df", [None, 2.5])
def test_gradients_are_the_slopes_of_quadrature(df):
    rng = np.random.default_rng(2)
    for lower, upper, rho in zip(*random_pairs(10, 2, seed=3), strict=True):
        rho, upper = np.clip(rho, -0.95, 0.95), np.maximum(upper, lower + 0.1)
        d_lower, d_upper, d_mean, d_variance = rng.normal(size=(4, 2))
        change = np.diag(d_variance) + rng.normal() * (1 - np.eye(2))

        def moved(step, at=(lower, upper, rho), by=(d_lower, d_upper, d_mean, change)):
            covariance = matrices(at[2]) + step * by[3]
            sd = np.sqrt(np.diag(covariance))
            low, high = ((at[side] + step * (by[side] - by[2])) / sd for side in (0, 1))
            return oracles.pair(low, high, covariance[0, 1] / sd.prod(), df)

        found = pairs(lower, upper, rho, df=df, gradient=True)
        along = found.d_lower @ d_lower + found.d_upper @ d_upper + found.d_mean @ d_mean
        assert along + np.sum(found.d_covariance * change) == pytest.approx(slope(moved), rel=1e-5)
        assert not found.d_lower[np.isinf(lower)].any() and not found.d_upper[np.isinf(upper)].any()


def test_one_node_has_the_inverse_mills_ratio():
    z = np.array([-40, -3, 0, 6.0])
    found = ex.gaussint_batch(-INF, 2 * z[:, None], covariance=[[4]], gradient=True)
    ratio = np.exp(stats.norm.logpdf(z) - log_ndtr(z))
    assert_allclose(found.d_upper[:, 0], ratio / 2, rtol=1e-11)
    assert_allclose(found.d_covariance[:, 0, 0], -z * ratio / 8, rtol=1e-11)


@pytest.mark.parametrize("far", [1e3, 3.8e5, 3.9e5, 4.4e5, 4.5e5, 1e9, 1e100])
def test_far_gradients_are_those_of_the_nearest_corner(far):
    one = ex.gaussint_batch(far, INF, covariance=[[1]], gradient=True, rng=1)
    assert_allclose([one.d_mean[0], one.d_covariance[0, 0]], [far, far**2 / 2], rtol=1e-4)
    two = pairs(far, INF, 0.5, gradient=True, rng=1)
    assert_allclose(two.d_mean, far / 1.5, rtol=1e-4)
    assert_allclose(two.d_covariance, (far / 1.5) ** 2 / 2, rtol=1e-4)


def test_a_pair_of_rank_one_is_singular_however_it_rounds():
    sd = np.random.default_rng(0).lognormal(0, 3, (200, 2, 1))
    covariances = np.r_[sd * sd.transpose(0, 2, 1), np.full((1, 2, 2), 2.0)]
    assert not ex.gaussint_batch([-INF, 0], [0, INF], covariance=covariances).p.any()
    for covariance in [*covariances[-20:], matrices(1 - 0.49e-9)]:
        with pytest.raises(ex.InputError, match="singular"):
            ex.gaussint_batch(0, INF, covariance=covariance, gradient=True)
    assert np.isfinite(pairs(0, INF, 1 - 0.51e-9, gradient=True).d_covariance).all()


def test_nodes_that_are_one_have_a_value_but_no_gradient():
    found = pairs([0, -1], [2, 1], [1, -1, 1 + 0.9e-6])
    assert_allclose(found.p, stats.norm.cdf(1) - 0.5, rtol=1e-13)
    with pytest.raises(ex.InputError, match=r"index 1.*singular.*nugget"):
        pairs(0, 1, [0.5, 1], gradient=True)
    with pytest.raises(ex.InputError, match="not positive semidefinite"):
        pairs(0, 1, 1 + 1.1e-6)
