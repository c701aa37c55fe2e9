"""Sampled members of a batch: their values, errors and gradients, and that they are smooth."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import log_ndtr
from support.boxes import exact_log_p, random_box, slope
from support.brute_force import assert_agrees, assert_errors_match_scatter, equicorrelated

import excursions as ex

INF = np.inf
GRADIENTS = "d_lower", "d_upper", "d_mean", "d_covariance"
each_law = pytest.mark.parametrize("df", [None, 3.5])


def copies(count, lower, upper, covariance, **options):
    """Independent estimates of one integral."""
    lower = np.broadcast_to(lower, (count, len(covariance)))
    return ex.gaussint_batch(lower, upper, covariance=covariance, **{"rng": 1} | options)


def assert_mean_is(values, expected, slack=1e-9):
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    assert_agrees(values.mean(axis=0), error, expected, slack=slack)


def spatial(n, rng, reach=0.3):
    sites = rng.random((n, 2))
    return np.exp(-np.linalg.norm(sites[:, None] - sites, axis=-1) / reach) + 0.05 * np.eye(n)


@each_law
@pytest.mark.parametrize("n", [3, 5, 6, 20, 70])
@pytest.mark.parametrize("setting", [{"rtol": 0.003}, {"n_samples": 1024}], ids=str)
def test_values_agree_with_quadrature_and_do_not_share_their_errors(n, df, setting):
    loadings, lower, upper = random_box(n, np.random.default_rng(n))
    found = copies(100, lower, upper, oracles.one_factor_covariance(loadings), df=df, **setting)
    expected = exact_log_p(loadings, lower, upper, df)
    assert_agrees(found.log_p.mean(), np.linalg.norm(found.log_error) / 100, expected, slack=1e-8)
    # An error may be too large, since it allows for what the samples missed.
    scores = (found.log_p - expected) / found.log_error
    assert np.sqrt(np.mean(scores**2)) < 1 + 3.5 / np.sqrt(200)
    assert found.converged and found.log_error.max() <= setting.get("rtol", INF)


@each_law
def test_errors_match_the_scatter(df):
    covariance = spatial(15, np.random.default_rng(0))
    found = copies(400, -INF, -1.0, covariance, df=df, n_samples=2048)
    assert_errors_match_scatter(found.log_p, found.log_error)


@pytest.mark.parametrize("df", [None, 0.3, 1, 50])
def test_orthants_have_their_closed_forms(df):
    for n in 3, 12:
        found = copies(1, 0, INF, equicorrelated(n, 0.5), df=df, tol=1e-4)
        assert_agrees(found.p, found.error, 1 / (n + 1))
        assert found.error <= 1e-4


@pytest.mark.parametrize("far", [8, 30, 900, 1100, 1e5])
def test_far_tails_have_their_log_and_its_slope(far):
    """Given the first node, the limits of the others are out of the way."""
    found = copies(1, [far, -far, -far, -far], INF, equicorrelated(4, 0.4), gradient=True)
    assert_allclose(found.log_p, log_ndtr(-far), rtol=1e-9)
    assert_allclose(found.d_mean[0], [far + 1 / far, 0, 0, 0], rtol=1e-3, atol=1e-9)


# Rounding also makes the weights uneven there, which is flagged.
@pytest.mark.filterwarnings("ignore:log_p has not converged")
@pytest.mark.parametrize("n", [2, 3, 8])
def test_far_slopes_outlast_the_rounding_of_the_draws(n):
    """So far out, log_p is the log density at the nearest corner, whose slope is chosen first."""
    rng = np.random.default_rng(n)
    covariances = np.array([spatial(n, rng) for _ in range(2000)])
    slopes = rng.choice([-1, 1], (2000, n)) * rng.uniform(0.3, 1, (2000, n))
    slopes *= np.logspace(7, 12, 2000)[:, None]
    corners = (covariances @ slopes[..., None])[..., 0]
    lower, upper = np.where(slopes > 0, corners, -INF), np.where(slopes < 0, corners, INF)
    found = ex.gaussint_batch(
        lower, upper, covariance=covariances, gradient=True, n_samples=256, rng=1
    )
    assert_allclose(found.d_mean, slopes, rtol=1e-9)
    assert_allclose(found.d_covariance, slopes[..., None] * slopes[:, None] / 2, rtol=1e-9)


def test_a_tiny_probability_of_many_nodes():
    loadings = np.linspace(0.2, 0.8, 100)
    found = copies(1, 3.0, INF, oracles.one_factor_covariance(loadings))
    assert_agrees(found.log_p, found.log_error, oracles.one_factor(loadings, 3.0))
    assert found.log_p < -50


def test_students_t_agrees_with_scipy_and_df_broadcasts():
    rng = np.random.default_rng(1)
    covariance, mean, upper = 9 * spatial(5, rng), rng.normal(size=5), rng.normal(2, 2, 5)
    dfs = np.array([1, 2.5, 20])
    found = ex.gaussint_batch(-INF, upper, mean=mean, covariance=covariance, df=dfs, rng=1)
    for df, p, error in zip(dfs, found.p, found.error, strict=True):
        law = stats.multivariate_t(mean, covariance, df)
        theirs = np.array([law.cdf(upper, random_state=seed) for seed in range(20)])
        assert_agrees(p, error, theirs.mean(), theirs.std(ddof=1) / np.sqrt(20))


@each_law
@pytest.mark.parametrize("n", [3, 7, 70])
def test_gradients_agree_with_quadrature(n, df):
    rng = np.random.default_rng(n)
    loadings, lower, upper = random_box(n, rng)
    covariance = oracles.one_factor_covariance(loadings)
    found = copies(100, lower, upper, covariance, df=df, gradient=True, n_samples=2048)
    by, step = rng.normal(size=n), 1e-4

    def exact(loadings=loadings, lower=lower, upper=upper):
        return exact_log_p(loadings, lower, upper, df)

    def stretched(h):
        return exact(lower=lower / (1 + h * by), upper=upper / (1 + h * by))

    tilting = np.outer(by, loadings) + np.outer(loadings, by) - 2 * np.diag(by * loadings)
    for values, function in [
        (found.d_lower @ by, lambda h: exact(lower=lower + h * by)),
        (found.d_upper @ by, lambda h: exact(upper=upper + h * by)),
        (found.d_mean @ by, lambda h: exact(lower=lower - h * by, upper=upper - h * by)),
        (np.tensordot(found.d_covariance, tilting), lambda h: exact(loadings + h * by)),
        (np.tensordot(found.d_covariance, covariance * (by + by[:, None])), stretched),
    ]:
        assert_mean_is(values, slope(function, step), slack=1e-5)
    assert_array_equal(found.d_covariance, found.d_covariance.transpose(0, 2, 1))
    assert not found.d_lower[:, np.isinf(lower)].any()
    assert not found.d_upper[:, np.isinf(upper)].any()


def test_the_gradient_of_a_trivariate_orthant_has_its_closed_form():
    covariance = np.array([[1, 0.3, -0.4], [0.3, 1, 0.6], [-0.4, 0.6, 1]])
    above = np.triu_indices(3, 1)
    p = 1 / 8 + np.arcsin(covariance[above]).sum() / (4 * np.pi)
    found = copies(50, 0, INF, covariance, gradient=True)
    expected = 1 / (4 * np.pi * p * np.sqrt(1 - covariance[above] ** 2))
    assert_mean_is(2 * found.d_covariance[:, above[0], above[1]], expected)


@pytest.mark.parametrize("df", [None, 0.5, 4, 1e6])
@pytest.mark.parametrize("n", [3, 6, 7, 64, 65, 66, 130])
def test_the_gradient_is_that_of_the_very_estimate(n, df):
    rng = np.random.default_rng(n)
    units = 10 ** rng.uniform(-3, 3, n)
    _, lower, upper = units * np.array(random_box(n, rng))
    covariance = (spatial(n, rng) + np.eye(n)) * np.outer(units, units)
    change = rng.normal(size=(n, n)) * np.outer(units, units) / n
    changes = (*(units * rng.normal(size=(3, n))), change + change.T)

    def moved(step, **options):
        starts = lower, upper, 0, covariance
        a, b, mean, matrix = (x + step * dx for x, dx in zip(starts, changes, strict=True))
        options |= {"mean": mean, "covariance": matrix, "df": df, "n_samples": 2048, "rng": 2}
        return ex.gaussint_batch(a, b, **options)

    found = moved(0, gradient=True)
    along = sum(
        np.sum(getattr(found, name) * dx) for name, dx in zip(GRADIENTS, changes, strict=True)
    )
    assert along == pytest.approx(slope(lambda step: moved(step).log_p, 1e-6), rel=1e-6, abs=1e-6)
    assert found.log_p == moved(0).log_p


@each_law
@pytest.mark.parametrize("is_ordered", [False, True])
def test_under_one_seed_and_count_there_are_no_jumps(df, is_ordered):
    """Along this path the tightest order changes many times."""
    rng = np.random.default_rng(3)
    covariance, (upper, drift) = spatial(60, rng), rng.normal(1, 0.5, (2, 60))
    options = {"covariance": covariance, "df": df, "rng": 1}
    first, last = (ex.gaussint_batch(-INF, x, **options).order for x in (upper, upper - drift / 5))
    assert (first != last).sum() > 20
    options |= {"n_samples": 512, "order": first if is_ordered else None}
    path = [
        ex.gaussint_batch(-INF, upper - at * drift, **options) for at in np.linspace(0, 0.2, 60)
    ]
    log_p = np.array([found.log_p for found in path])
    assert np.abs(np.diff(log_p, 4)).max() < 1e-4 * path[0].log_error


def test_an_earlier_order_gives_a_fixed_count_less_error():
    rng = np.random.default_rng(4)
    covariance, upper = spatial(20, rng), rng.normal(0.5, 1, 20)
    order = copies(1, -INF, upper, covariance).order
    assert order[0, 0] == upper.argmin()
    plain, ordered = (
        copies(50, -INF, upper, covariance, n_samples=1024, order=own) for own in (None, order)
    )
    assert_array_equal(plain.order[0], np.arange(20))
    assert ordered.log_p.std() < plain.log_p.std() / 2
    assert_mean_is(plain.log_p - ordered.log_p, 0)


@each_law
def test_nodes_without_limits_are_integrated_out(df):
    loadings, lower, upper = random_box(5, np.random.default_rng(5))
    covariance, kept = oracles.one_factor_covariance(loadings), [0, 2, 3, 6, 7]
    options = {"df": df, "gradient": True, "rng": 1}
    small = ex.gaussint_batch(lower, upper, covariance=covariance, **options)
    low, high, padded = np.full(8, -INF), np.full(8, INF), np.zeros((8, 8))
    low[kept], high[kept], padded[np.ix_(kept, kept)] = lower, upper, covariance
    large = ex.gaussint_batch(low, high, covariance=padded, **options)
    assert large.log_p == small.log_p
    assert_array_equal(large.d_covariance[np.ix_(kept, kept)], small.d_covariance)
    assert np.count_nonzero(large.d_covariance) == 25 and np.count_nonzero(large.d_mean) == 5
    low[1] = high[1] = np.nan
    assert ex.gaussint_batch(low, high, covariance=padded, subset=kept, **options).p == small.p


@each_law
@pytest.mark.parametrize("width", [3e-8, 1e-9, 1e-15])
def test_a_narrow_interval_conditions_on_its_node(width, df):
    """Given that the first is 0, the others are an orthant with correlations 1/3."""
    lower, upper = np.array([1.0, 0, 0]), np.array([1 + width, INF, INF])
    found = copies(1, lower, upper, equicorrelated(3, 0.5), mean=[1, 0, 0], df=df, gradient=True)
    density = stats.norm.pdf(0) if df is None else stats.t.pdf(0, df)
    p = (upper[0] - 1) * density * (0.25 + np.arcsin(1 / 3) / (2 * np.pi))
    assert_agrees(found.log_p, found.log_error, np.log(p))
    assert_allclose(found.d_upper[0, 0], 1 / (upper[0] - 1), rtol=1e-5)


def test_a_singular_covariance_has_a_value_but_no_gradient():
    angles = np.linspace(0, 2, 9)
    covariance = np.cos(angles - angles[:, None])
    for matrix in covariance, covariance.astype(np.float32):
        found = copies(1, -0.5, 1.5, matrix)
        assert_agrees(found.log_p, found.log_error, oracles.wave(angles, -0.5, 1.5), slack=1e-4)
    with pytest.raises(ex.InputError, match=r"index 0.*singular.*nugget"):
        copies(1, -0.5, 1.5, covariance, gradient=True)


def test_a_gradient_in_a_layer_that_no_sample_meets_is_flagged():
    thin, thick = equicorrelated(4, 1 - 1e-6), equicorrelated(4, 0.99)
    assert copies(1, 0, INF, thick, gradient=True, n_samples=256).converged
    assert copies(1, 0, INF, thin, n_samples=256).converged
    with pytest.warns(ex.ExcursionsWarning, match="1 of 2 members, the first at index 1"):
        found = ex.gaussint_batch(0, INF, covariance=[thick, thin], gradient=True, n_samples=256)
    assert not found.converged and "not converged" in repr(found)


def test_collapsed_weights_are_flagged_and_their_error_reaches_the_truth():
    covariance = np.linalg.inv(oracles.series_precision(400, 0.999).toarray())
    with pytest.warns(ex.ExcursionsWarning, match="too few samples carry the weight"):
        found = copies(1, -0.3, 0.3, covariance, n_samples=128)
    assert abs(found.log_p - oracles.series(400, 0.999, -0.3, 0.3)) < found.log_error


def test_a_tolerance_out_of_reach_is_flagged():
    with pytest.warns(ex.ExcursionsWarning, match="cap before the tolerance"):
        assert not copies(1, 0, INF, equicorrelated(300, 0.5), rtol=1e-9).converged


@pytest.mark.filterwarnings("ignore:log_p has not converged")
def test_extreme_members_give_no_nan():
    rng = np.random.default_rng(6)
    for _ in range(300):
        n = rng.choice([1, 2, 3, 8])
        units = 10.0 ** rng.choice([0, 0, -100, 100], n)
        covariance = spatial(n, rng) * np.outer(units, units)
        corner = rng.normal(size=n) * units * rng.choice([1, 1, 30, 1e4], n)
        width, kind = (
            units * 10.0 ** rng.choice([0, -7, -12, -100, 200], n),
            rng.integers(4, size=n),
        )
        lower = np.select([kind == 0, kind == 1], [-INF, -1.7e308], corner)
        upper = np.where(kind == 2, INF, corner + width)
        df = rng.choice([INF, 0.01, 1, 1e12])
        found = copies(1, lower, upper, covariance, df=df, gradient=True, n_samples=256)
        assert not any(np.isnan(getattr(found, name)).any() for name in (*GRADIENTS, "log_error"))
        assert found.log_p <= 0 and np.isfinite(found.log_p) == (lower < upper).all()
