"""`precision_cholesky=`, against dense algebra and the precision that it multiplies out to."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import vecchia
from support.brute_force import assert_agrees, assert_errors_match_scatter, assert_matches_share

import excursions as ex

R = vecchia(2100, neighbours=8, corr_range=0.03)
GIVEN, PRODUCT = ex.Gaussian(0, precision_cholesky=R), ex.Gaussian(0, precision=R.T @ R)


def series(n, phi):
    """The factor of a unit-variance AR(1) series."""
    scale = 1 / np.sqrt(1 - phi**2)
    return sp.diags([np.r_[np.full(n - 1, scale), 1], np.full(n - 1, -phi * scale)], [0, 1]).tocsr()


@pytest.mark.parametrize("seed", range(12))
def test_random_factors_of_either_side_sign_and_scale(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 90)
    upper = np.triu(rng.normal(0, 0.3, (n, n)) * (rng.uniform(size=(n, n)) < 0.1), 1)
    upper = upper + np.diag(rng.choice([-1, 1], n) * rng.uniform(0.5, 2, n))
    root = np.linalg.inv(upper)
    units = 10.0 ** rng.integers(-50, 50, n)
    factor = upper / units
    field = ex.Gaussian(0, precision_cholesky=sp.coo_array(factor.T) if seed % 2 else factor)
    assert_allclose(field.variance, units**2 * np.sum(root**2, axis=1), rtol=1e-9)
    A = rng.normal(size=(2 * n + 1, n))
    image, variances = field.project(A / units), np.sum((A @ root) ** 2, axis=1)
    assert_allclose(image.variance, variances, rtol=1e-9)
    found = ex.gaussint(
        image, upper=2.5 * np.sqrt(variances), estimator="sequential", tol=0.004, rng=1
    )
    x = rng.standard_normal((20_000, n)) @ (A @ root).T
    assert_matches_share(found.p, found.error, (x < 2.5 * np.sqrt(variances)).all(axis=1))


def test_draws_whiten_to_independent_normals():
    z = GIVEN.sample(200, rng=1) @ R.T
    assert abs(z.var() - 1) < 4 * np.sqrt(2 / z.size)
    assert abs(np.mean(z[:, 1:] * z[:, :-1])) < 4 / np.sqrt(z.size)


def test_draws_and_integrals_make_no_factor():
    factor, phases = vecchia(5000, neighbours=15), set()
    options = {"n_samples": 1024, "threads": 1, "rng": 1}
    for upper in 4.0, 2.8:
        field = ex.Gaussian(0, precision_cholesky=factor)
        assert (
            0.01
            < ex.gaussint(
                field, upper=upper, progress=lambda phase, _: phases.add(phase), **options
            ).p
            < 1
        )
    assert not phases & {"ordering", "factorising"}
    product = ex.Gaussian(0, precision=factor.T @ factor)
    ex.gaussint(product, upper=4.0, progress=lambda phase, _: phases.add(phase), **options)
    assert phases & {"ordering", "factorising"}


@pytest.mark.parametrize("n", [300, 3000], ids=["by solves", "by the product"])
def test_variances_of_a_series(n):
    assert_allclose(ex.Gaussian(0, precision_cholesky=series(n, 0.9)).variance, 1, rtol=1e-10)


def test_a_factor_whose_product_is_singular_in_floats_still_has_variances():
    n = 3000
    factor = sp.diags([np.r_[np.ones(n - 1), 1e-9], -np.ones(n - 1)], [0, 1])
    assert_allclose(ex.Gaussian(0, precision_cholesky=factor).variance, 1e18, rtol=1e-10)


@pytest.mark.parametrize(
    ("upper", "estimator", "subset"),
    [
        (4.0, "auto", None),
        (3.0, "auto", None),
        (2.8, "sequential", None),
        (2.0, "sequential", np.s_[::2]),
        (0.5, "auto", np.s_[:256]),
        (1.0, "auto", np.s_[:257]),
        (1.0, "auto", np.s_[5:6]),
    ],
)
def test_integrals_agree_with_those_of_the_product(upper, estimator, subset):
    options = {"upper": upper, "subset": subset, "rtol": 0.1, "tol": 0.004}
    a, b = (
        ex.gaussint(GIVEN, estimator=estimator, rng=1, **options),
        ex.gaussint(PRODUCT, rng=2, **options),
    )
    assert_agrees(a.log_p, a.log_error, b.log_p, b.log_error, slack=1e-9)


def test_a_tiny_probability_along_a_long_series():
    """Both resample, and the given factor keeps only the last value of each sample."""
    factor = series(2500, 0.7)
    options = {"lower": -1.0, "n_samples": 4096, "estimator": "sequential"}
    a = ex.gaussint(ex.Gaussian(0, precision_cholesky=factor), rng=1, **options)
    b = ex.gaussint(ex.Gaussian(0, precision=factor.T @ factor), rng=2, **options)
    assert a.log_p < -100
    assert_agrees(a.log_p, a.log_error, b.log_p, b.log_error)


def test_a_tiny_probability_for_which_the_given_order_is_poor():
    factor = vecchia(1200, neighbours=8)
    options = {"upper": 0.7, "n_samples": 8192, "estimator": "sequential"}
    a = ex.gaussint(ex.Gaussian(0, precision_cholesky=factor), rng=1, **options)
    b = ex.gaussint(ex.Gaussian(0, precision=factor.T @ factor), rng=2, **options)
    assert_agrees(a.log_p, a.log_error, b.log_p, b.log_error)


def test_errors_are_honest_with_estimated_variances():
    found = [ex.gaussint(GIVEN, upper=4.0, n_samples=256, rng=seed) for seed in range(60)]
    p, errors = np.array([(own.p, own.error) for own in found]).T
    exact = ex.gaussint(PRODUCT, upper=4.0, tol=5e-5, rng=1)
    assert_agrees(p.mean(), p.std() / np.sqrt(len(p)), exact.p, exact.error)
    assert_errors_match_scatter(p, errors)


@pytest.mark.parametrize("n", [2500, 2501])
def test_a_set_by_the_sequential_sampler(n):
    factor, mean = series(n, 0.8), np.linspace(3.2, 4.2, n)
    options = {"u": 0, "n_samples": 256, "rng": 1}
    a = ex.excursions(
        ex.Gaussian(mean, precision_cholesky=factor), estimator="sequential", **options
    )
    b = ex.excursions(ex.Gaussian(mean, precision=factor.T @ factor), **options)
    assert_agrees(a.F[::500], a.F_error[::500], b.F[::500], b.F_error[::500])


@pytest.mark.parametrize("unit", [1e-150, 1, 1e150])
def test_an_orthant_in_extreme_units(unit):
    found = ex.gaussint(ex.Gaussian(0, precision_cholesky=unit * series(2, 0.5)), 0, rng=1)
    assert_agrees(found.p, found.error, 1 / 3)


def test_constraints():
    factor = series(40, 0.8)
    S = np.linalg.inv((factor.T @ factor).toarray())
    field = ex.Gaussian(0, precision_cholesky=factor, constraints=(np.ones(40), 3))
    assert_allclose(field.mean, 3 * S.sum(axis=1) / S.sum())
    assert_allclose(field.variance, 1 - S.sum(axis=1) ** 2 / S.sum())


def test_a_recursion_that_overflows_is_an_error():
    field = ex.Gaussian(
        0, precision_cholesky=sp.diags([np.ones(2000), np.full(1999, -2.0)], [0, 1])
    )
    for call in lambda: field.sample(1), lambda: field.variance, lambda: ex.gaussint(field, 0):
        with pytest.raises(ex.InputError, match="overflows"):
            call()
