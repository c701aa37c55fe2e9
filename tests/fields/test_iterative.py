"""The iterative solver, against dense algebra and against the factor."""

import pickle
import threading
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import matern, spacetime
from support.brute_force import (
    assert_agrees,
    assert_errors_match_scatter,
    assert_matches_share,
    chain,
    inverse,
)

import excursions as ex

SIDE = 11
N = SIDE**3
MEAN, Q = matern((SIDE,) * 3, 8, 0.2, 0.2)
MEAN = 2 * MEAN


def iterative(mean=MEAN, precision=Q, **options):
    return ex.Gaussian(mean, precision=precision, solver="iterative", **options)


FIELD, EXACT = iterative(), ex.Gaussian(MEAN, precision=Q)


@cache
def covariance():
    return inverse(Q)


@cache
def draws():
    noise = np.random.default_rng(0).standard_normal((20_000, N), np.float32)
    return MEAN + noise @ np.linalg.cholesky(covariance()).astype(np.float32).T


def assert_is_standard_normal(scores, independent):
    """For scores that are worth so many independent ones."""
    assert abs(scores.mean()) < 4 / np.sqrt(independent)
    assert abs(np.log(scores.std())) < 4 / np.sqrt(2 * independent)


def test_variances_are_estimates_within_their_errors():
    assert_is_standard_normal((FIELD.variance - np.diag(covariance())) / FIELD.variance_error, 100)
    assert 0.005 < np.median(FIELD.variance_error / FIELD.variance) < 0.03
    assert not EXACT.variance_error.any()


def test_rough_variances_take_more_draws_and_so_the_set_stays_nearly_the_exact_one():
    mean, precision = matern((20,) * 3, 12, 0.02, 0.2)
    field, exact = iterative(mean, precision), ex.Gaussian(mean, precision=precision)
    assert 0.02 < np.median(field.variance_error / field.variance) < 0.027
    assert_is_standard_normal((field.variance - exact.variance) / field.variance_error, 20)
    found, best = (ex.excursions(f, 0, F_limit=0.1, rng=1).E.sum() for f in (field, exact))
    assert found >= 0.98 * best


@pytest.mark.parametrize(("n", "is_exact"), [(256, True), (257, False)])
def test_variances_of_few_nodes_are_solved_for(n, is_exact):
    field = iterative(0, chain(n))
    assert (np.abs(field.variance - 1) < 5 * field.variance_error).all()
    assert (field.variance_error.max() < 1e-7) == is_exact


def test_given_variances_have_no_error_and_set_the_marginals():
    field = iterative(variance=np.diag(covariance()))
    assert not field.variance_error.any()
    found, exact = (ex.excursions(f, 0, F_limit=0.1, rng=1) for f in (field, EXACT))
    assert_allclose(found.marginal, exact.marginal, atol=1e-9)
    assert_matches_share(
        found.coverage, found.coverage_error, (draws()[:, found.E] > 0).all(axis=1)
    )


@pytest.mark.parametrize("phi", [0.5, 0.96, 0.975], ids=["easy", "single", "double"])
def test_draws_have_the_precision(phi):
    """The last two lie on either side of the condition number at which floats become doubles."""
    units = np.geomspace(1e-30, 1e30, 400)
    x = iterative(0, chain(400, phi) / np.outer(units, units)).sample(2000, rng=1) / units
    innovations = (x[:, 1:] - phi * x[:, :-1]) / np.sqrt(1 - phi**2)
    assert_is_standard_normal(innovations, innovations.size)
    total = np.sqrt(np.sum(phi ** np.abs(np.subtract.outer(*[np.arange(400)] * 2))))
    assert_is_standard_normal(x.sum(axis=1) / total, 2000)


@pytest.mark.parametrize(
    "problem",
    [lambda: matern((16,) * 3, 12, 0.2, 0.2), lambda: spacetime(8, 300)],
    ids=["volume", "space-time"],
)
def test_the_set_is_nearly_the_exact_one_and_holds(problem):
    mean, precision = problem()
    exact = ex.Gaussian(mean, precision=precision)
    found, best = (
        ex.excursions(f, 0, F_limit=0.1, rng=1) for f in (iterative(mean, precision), exact)
    )
    assert found.E.sum() >= 0.98 * best.E.sum() > 100
    holds = ex.gaussint(exact, 0, subset=found.E, tol=3e-4, rng=2)
    assert_agrees(found.coverage, found.coverage_error, holds.p, holds.error)


def test_estimated_variances_leave_no_bias():
    """On a series they are rough, and that would show in the far tails of a wide band."""
    field = iterative(0, chain(600, 0.9))
    half_width = 4.6 * np.sqrt(field.variance)
    limits = -half_width, half_width
    found = [ex.gaussint(field, *limits, n_samples=64, rng=seed) for seed in range(60)]
    p, errors = np.array([(own.p, own.error) for own in found]).T
    exact = ex.gaussint(ex.Gaussian(0, precision=chain(600, 0.9)), *limits, tol=2e-6, rng=1)
    assert_agrees(p.mean(), p.std() / np.sqrt(len(p)), exact.p, exact.error)
    # On a series neighbours share their errors, so evenly spread picks do better than they state.
    assert p.std() < np.sqrt(np.mean(errors**2))


def test_errors_match_the_scatter_on_a_volume():
    found = [ex.gaussint(FIELD, MEAN - 1.3, n_samples=128, rng=seed) for seed in range(40)]
    assert_errors_match_scatter(*np.array([(own.p, own.error) for own in found]).T)


def test_the_whole_function_holds():
    found = ex.excursions(FIELD, 0, kind="!=", tol=0.002, rng=1)
    wrong = (draws() > 0) != (MEAN > 0)
    for level in 0.99, 0.9, 0.5, 0.1:
        inside = level <= found.F
        last = np.flatnonzero(inside)[np.argmin(found.F[inside])]
        assert_matches_share(found.F[last], found.F_error[last], ~wrong[:, inside].any(axis=1))


def test_a_false_share_holds():
    found = ex.excursions(FIELD, 0, false_share=0.02, F_limit=0.1, tol=0.003, rng=1)
    is_kept = (draws()[:, found.E] <= 0).mean(axis=1) <= 0.02
    assert_matches_share(found.coverage, found.coverage_error, is_kept)


def test_a_band_holds():
    band = ex.simconf(FIELD, tol=0.002, rng=1)
    assert_matches_share(
        band.coverage, band.error, ((band.lower < draws()) & (draws() < band.upper)).all(axis=1)
    )


def test_a_contour_map_has_its_measures_even_where_one_is_tiny():
    options = {
        "levels": [-1.5, -0.5, 0.5, 1.5],
        "measures": ["P0", "P1", "P2"],
        "tol": 0.004,
        "rng": 1,
    }
    found, exact = (ex.contourmap(field, **options) for field in (FIELD, EXACT))
    assert exact.P2 < 1e-4
    for name in "P1", "P2":
        assert_agrees(
            *(getattr(own, name + part) for own in (found, exact) for part in ("", "_error"))
        )
    assert pytest.approx(exact.P0, abs=0.005) == found.P0


def test_a_region_holds():
    found = ex.regions(FIELD, 0, graph=Q != 0, max_regions=1, tol=0.003, rng=1)
    holds = (draws()[:, found.labels == 1] > 0).all(axis=1)
    assert_matches_share(found.probability[0], found.error[0], holds)


@pytest.mark.parametrize("count", [40, 700])
def test_a_projection_with_a_node_in_every_row(count):
    A = sp.lil_array(sp.random(count, N, 3 / N, random_state=1))
    A[:, 0] = 1
    A[0] = 0
    field = FIELD.project(A)
    variances = np.sum((A @ covariance()) * A.toarray(), axis=1)
    assert (np.abs(field.variance - variances) <= 5 * field.variance_error).all()
    found = ex.excursions(field, 0, F_limit=0.1, rng=1)
    assert_matches_share(
        found.coverage, found.coverage_error, (draws() @ A.T.tocsr()[:, found.E] > 0).all(axis=1)
    )


def test_a_mixture_with_a_component_that_has_no_chance():
    parts = [(MEAN, Q), (MEAN - 3, 2 * Q)]
    found, exact = (
        ex.Mixture([ex.Gaussian(mean, precision=own, solver=solver) for mean, own in parts], [3, 1])
        for solver in ("iterative", "cholesky")
    )
    assert (np.abs(found.variance - exact.variance) < 6 * found.variance_error).all()
    a, b = (ex.gaussint(field, MEAN - 1.2, tol=0.002, rng=1) for field in (found, exact))
    assert_agrees(a.p, a.error, b.p, b.error)
    a = ex.excursions(found, -2, F_limit=0.3, alpha=0.3, tol=0.004, rng=1)
    b = ex.gaussint(exact, -2, subset=a.E, rng=1)
    assert_agrees(a.coverage, a.coverage_error, b.p, b.error)


@pytest.mark.parametrize("shift", [0.3, 0.6, 3])
def test_a_mixture_whose_heavy_part_is_tiny_meets_its_relative_tolerance(shift):
    mean, precision = matern((24, 24), 5, 0.3, 0.3)
    found, exact = (
        ex.Mixture(
            [ex.Gaussian(own, precision=precision, solver=solver) for own in (mean, mean - shift)],
            [1, 9],
        )
        for solver in ("iterative", "cholesky")
    )
    lower = mean - 3 * np.sqrt(exact.gaussians[0].variance)
    a, b = (ex.gaussint(field, lower, rtol=0.015, rng=1) for field in (found, exact))
    assert a.log_error <= 0.015
    assert_agrees(a.p, a.error, b.p, b.error)
    with pytest.raises(ex.InputError, match="cholesky"):
        ex.gaussint(found, mean, rng=1)
    assert ex.gaussint(found, mean, stop_below=0.02, rng=1).stopped


def test_a_tiny_probability_of_many_nodes_names_the_other_solver():
    with pytest.raises(ex.InputError, match=r'so small a probability.*"cholesky"'):
        ex.gaussint(FIELD, MEAN, rng=1)
    with pytest.warns(ex.ExcursionsWarning):
        found = ex.gaussint(FIELD, MEAN, rtol=None, rng=1)
    assert found.p < 1e-3 and not found.converged
    assert ex.gaussint(FIELD, MEAN, stop_below=0.01, rng=1).stopped


@pytest.mark.parametrize("count", [1, 256])
def test_a_tiny_probability_of_few_nodes_is_found(count):
    a, b = (
        ex.gaussint(f, MEAN + 0.3, subset=np.arange(count), rtol=0.05, rng=1)
        for f in (FIELD, EXACT)
    )
    assert_agrees(a.log_p, a.log_error, b.log_p, b.log_error, slack=1e-6)


def test_what_needs_a_factor_names_the_other_solver():
    with pytest.raises(ex.InputError, match="cholesky"):
        ex.gaussint(FIELD, MEAN + 0.3, subset=np.arange(257), rng=1)
    with pytest.raises(ex.InputError, match=r"constraints.*cholesky"):
        iterative(constraints=(np.ones(N), 0))
    for question in ex.excursions, ex.gaussint:
        with pytest.raises(ex.InputError, match=r"sequential.*cholesky"):
            question(FIELD, -1, estimator="sequential")
    with pytest.raises(ex.InputError, match=r"is for precision=.*cholesky"):
        ex.Gaussian(0, covariance=np.eye(2), solver="iterative")
    with pytest.raises(ex.InputError, match="solver"):
        ex.Gaussian(0, precision=np.eye(2), solver="cg")


def test_the_memory_error_of_a_factor_names_this_solver():
    mean, precision = matern((20,) * 3, 12, 0.2, 0.2)
    options = {"F_limit": 0.1, "tol": 0.005, "memory_limit": 15e6, "threads": 1, "rng": 1}
    with pytest.raises(ex.MemoryLimitError, match="iterative"):
        ex.excursions(ex.Gaussian(mean, precision=precision), 0, **options)
    assert ex.excursions(iterative(mean, precision), 0, **options).E.any()
    with pytest.raises(ex.MemoryLimitError, match="block of samples"):
        ex.excursions(iterative(mean, precision), 0, **options | {"memory_limit": 5e6})


def test_a_tolerance_under_the_error_of_the_series_is_flagged():
    options = {"upper": MEAN + 6.5 * np.sqrt(FIELD.variance), "rtol": None, "rng": 1}
    field = iterative(0, chain(300, 0.05))
    assert ex.gaussint(FIELD, **options).converged
    with pytest.warns(ex.ExcursionsWarning):
        found = ex.gaussint(field, upper=4.5, tol=3e-7, rng=1)
    assert found.error > 3e-7


def walk(n):
    steps = sp.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n))
    return steps.T @ steps


@pytest.mark.parametrize(
    ("precision", "message"),
    [
        (Q - 1.001 * np.linalg.eigvalsh(Q.toarray())[0] * sp.identity(N), "not positive definite"),
        (sp.block_diag([Q, [[1, 1.001], [1.001, 1]]]), f"not positive definite .at node {N}"),
        (sp.block_diag([Q, [[-1.0]]]), f"not positive definite .at node {N}"),
        (sp.block_diag([Q, walk(30)]), "singular"),
        (walk(5000) + 1e-7 * sp.identity(5000), r"ill-conditioned.*cholesky"),
    ],
    ids=["barely", "one pair", "diagonal", "singular", "ill-conditioned"],
)
def test_a_bad_precision_never_gives_draws(precision, message):
    field = iterative(0, precision)
    for call in lambda: field.sample(1), lambda: field.variance, lambda: ex.excursions(field, 0):
        with pytest.raises(ex.InputError, match=message):
            call()


@pytest.mark.parametrize("width", [20, 210], ids=["threads on blocks", "threads in a product"])
def test_threads_and_a_pickle_change_no_bit(width):
    n = 5200
    band = sp.diags(
        [np.full(n - k, -0.4 / width) for k in range(1, width // 2 + 1)], range(1, width // 2 + 1)
    )
    order = np.random.default_rng(0).permutation(n)
    precision = sp.csr_array(sp.identity(n) + band + band.T)[order][:, order]
    assert (precision.nnz > 2**20) == (width > 100)
    field = iterative(np.linspace(2, 6, n), precision)
    results = [
        ex.excursions(pickle.loads(pickle.dumps(field)), 0, tol=0.005, threads=threads, rng=1)
        for threads in (1, 2)
    ]
    assert_array_equal(results[0].F, results[1].F)
    assert np.median(field.variance) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("phase", ["bounding", "variances", "sampling"])
def test_a_call_stops_in_each_phase_and_the_field_stays_usable(phase):
    field, cancel = iterative(np.linspace(0, 5, 40_000), chain(40_000, 0.96)), threading.Event()
    with pytest.raises(ex.CancelledError):
        ex.excursions(
            field,
            0,
            n_samples=10**9,
            cancel=cancel,
            progress=lambda now, _: now == phase and cancel.set(),
            timeout=60,
        )
    with pytest.raises(ex.TimeLimitError):
        ex.excursions(field, 0, n_samples=10**9, timeout=0.05)
    assert field.sample(1, rng=1).std() > 1


def test_masked_nodes_and_independent_ones():
    mean = np.where(np.arange(N) % 7, MEAN, np.nan)
    field = iterative(mean)
    assert_array_equal(np.isnan(field.variance_error), np.isnan(mean))
    assert not ex.excursions(field, 0, F_limit=0.1, tol=0.005, rng=1).E[::7].any()
    assert_array_equal(iterative(0, 4 * sp.identity(500)).variance, 0.25)
