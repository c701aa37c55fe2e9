"""Crossed and mixed draws, whose samples are dependent, and their solves in single precision."""

import calibration
import numpy as np
import problems
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.stats import norm
from support.brute_force import (
    assert_agrees,
    assert_errors_match_scatter,
    assert_matches_share,
    draws,
    inverse,
)

import excursions as ex


@pytest.fixture(scope="module")
def plane():
    mean, precision = problems.matern((30, 30), 10, 0.05, 0.3)
    return ex.Gaussian(mean, precision=precision), draws(mean, inverse(precision), 40_000)


PATHS = {
    "crossed and mixed F": lambda field: calibration.function(field, [0.9, 0.6, 0.1]),
    "small alpha": lambda field: calibration.function(field, [0.99, 0.9], alpha=0.01, F_limit=0.2),
    "mixed set": lambda field: calibration.function(field, [0.5], alpha=0.5, F_limit=0.6, tol=3e-3),
    "crossed band": lambda field: calibration.band(field, 0.05),
    "crossed integral": lambda field: calibration.box(field, 3.7, 0.001),
    "mixed integral": lambda field: calibration.box(field, 2.6, 0.003),
}


@pytest.mark.parametrize("path", PATHS)
def test_errors_match_the_scatter_over_seeds(plane, path):
    trial = PATHS[path](plane[0])
    values, errors, _ = zip(*map(trial, range(200)), strict=True)
    assert_errors_match_scatter(values, errors)


@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.5])
@pytest.mark.parametrize("kind", [">", "!="])
def test_sets_and_bands_hold_against_brute_force(plane, alpha, kind):
    field, x = plane
    found = ex.excursions(field, 0.2, alpha=alpha, kind=kind, rng=0)
    order = found.order[:500]
    holds = np.logical_and.accumulate((x[:, order] > 0.2) == (found.G[order] == 1), axis=1)
    assert_matches_share(found.F[order][::10], found.F_error[order][::10], holds[:, ::10])
    band = ex.simconf(field, alpha=alpha, rng=0)
    assert_matches_share(1 - alpha, band.error, ((x > band.lower) & (x < band.upper)).all(axis=1))


@pytest.mark.parametrize("alpha", [0.05, 0.01, 0.001, 1e-5])
def test_the_default_tolerance_loosens_beyond_the_crossing_and_a_given_one_does_not(plane, alpha):
    tol = alpha / 100
    found = ex.excursions(plane[0], 0, alpha=alpha, rng=0)
    assert found.converged and found.error <= tol
    allowed = np.minimum(np.maximum((1 - found.F) / 20, 5 * tol), 0.005)
    assert (found.F_error <= allowed).all() and found.F_error.max() > 5 * tol
    if alpha >= 0.01:
        assert ex.excursions(plane[0], 0, alpha=alpha, tol=tol, rng=0).F_error.max() <= 5 * tol


@pytest.mark.parametrize("stiffness", np.pi * np.array([1e1, 1e3, 1e4, 1e5, 1e7, 1e10]))
@pytest.mark.parametrize("unit", [1e-25, 1.0, 1e25])
def test_stiff_fields_are_right_on_both_sides_of_single_precision(stiffness, unit):
    # Pairs of nodes that nearly agree, seen through their differences, in any units.
    pairs = 1500
    pair = np.eye(2) + stiffness * np.array([[1, -1], [-1, 1]])
    precision = sp.kron(sp.identity(pairs), pair) / unit**2
    differences = sp.kron(sp.identity(pairs), [[1.0, -1.0]])
    field = ex.Gaussian(0, precision=precision).project(differences)
    sd = unit * np.sqrt(2 / (1 + 2 * stiffness))
    for limit in 3.9, 3.2:
        found = ex.gaussint(field, -np.inf, limit * sd, estimator="failures", tol=0.002, rng=0)
        assert found.n_samples > 0
        assert_agrees(found.p, found.error, norm.cdf(limit) ** pairs)


def test_columns_that_die_away_leave_a_long_field_as_the_product_of_its_parts():
    mean, precision = problems.matern((12, 12), 4, 0.2, 0.3)
    copies = 60
    whole = ex.Gaussian(0, precision=sp.block_diag([precision] * copies))
    upper = 4.2 * np.sqrt(np.diag(inverse(precision)))
    part = ex.Gaussian(0 * mean, covariance=inverse(precision))
    one = ex.gaussint(part, -np.inf, upper, estimator="sequential", tol=1e-5, rng=0)
    found = ex.gaussint(whole, -np.inf, np.tile(upper, copies), estimator="failures", rng=0)
    assert_agrees(found.p, found.error, one.p**copies, copies * one.error)


@pytest.mark.parametrize("share", [0.01, 0.03, 0.1])
def test_a_few_twins_among_independent_nodes_leave_the_estimate_within_its_tolerance(share):
    n = 2000
    blocks = [[[1.0]]] * round(n * (1 - share)) + [[[1, 0.99999], [0.99999, 1]]] * round(
        n * share / 2
    )
    precision = sp.block_diag([scipy.linalg.inv(block) for block in blocks])
    field = ex.Gaussian(0, precision=precision)
    runs = [ex.gaussint(field, -np.inf, 3.9, estimator="failures", rng=seed) for seed in range(30)]
    # Twins fail together but for a share 0.007 of the time, which moves p by under 4e-5.
    gaps = np.array([run.p for run in runs]) - norm.cdf(3.9) ** len(blocks)
    assert np.sqrt(np.mean(gaps**2)) < 0.001
    assert_agrees(gaps.mean(), gaps.std() / np.sqrt(len(runs)), 0, 4e-5)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: problems.tetrahedra(4000),
        lambda: problems.spacetime(8, 400),
        lambda: problems.matern((110, 90), 20, 0.05, 0.3),
    ],
    ids=["tetrahedra", "space and time", "plane"],
)
def test_threads_change_no_bit_from_the_ordering_on(problem, monkeypatch):
    mean, precision = problem()
    results = []
    for threads in 1, 3:
        monkeypatch.setenv("EXCURSIONS_NUM_THREADS", str(threads))
        field = ex.Gaussian(mean, precision=precision)
        found = ex.excursions(field, 0, rng=0)
        results.append([field.variance, found.F, found.F_error, ex.simconf(field, rng=0).lower])
    assert_array_equal(*results)
    nodes = np.arange(0, mean.size, 397)
    columns = sp.linalg.splu(precision).solve(
        sp.identity(mean.size, format="csc")[:, nodes].toarray()
    )
    np.testing.assert_allclose(field.variance[nodes], columns[nodes, range(len(nodes))], rtol=1e-9)
