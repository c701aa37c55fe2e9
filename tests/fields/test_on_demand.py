"""`covariance=f`, against the dense matrix that the function stands for."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from support.brute_force import assert_agrees, assert_matches_share

import excursions as ex


@cache
def process():
    """Rainfall in millimetres, at places in metres."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 1e5, (300, 2))
    y = 800 + 300 * np.sin(sites[:, 0] / 2e4) * np.cos(sites[:, 1] / 3e4) + rng.normal(0, 20, 300)
    return GaussianProcessRegressor(
        Matern(5e4, nu=2.5), alpha=0.01, normalize_y=True, optimizer=None
    ).fit(sites, y)


class Grid:
    def __init__(self, side):
        axis = np.linspace(0, 1e5, side)
        self.X = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
        mean, sd = process().predict(self.X, return_std=True)
        self.mean, self.variance = mean.reshape(side, side), sd.reshape(side, side) ** 2
        self.asked = []

    def covariance(self, nodes):
        self.asked.append(nodes)
        return process().predict(self.X[nodes], return_cov=True)[1]

    def field(self, **changes):
        return ex.Gaussian(
            **{"mean": self.mean, "covariance": self.covariance, "variance": self.variance}
            | changes
        )

    def dense(self):
        return ex.Gaussian(self.mean, covariance=process().predict(self.X, return_cov=True)[1])


def exponential(nodes):
    return np.exp(-np.abs(nodes - nodes[:, None]) / 50)


@pytest.mark.parametrize("kind", [">", "!="])
def test_the_function_agrees_with_the_dense_one(kind):
    grid = Grid(36)
    a, b = (
        ex.excursions(f, 850, kind=kind, rng=seed)
        for seed, f in enumerate((grid.field(), grid.dense()))
    )
    assert 0 < max(map(len, grid.asked)) < 0.5 * grid.mean.size
    assert_agrees(a.F, a.F_error, b.F, b.F_error, slack=1e-9)
    assert np.sum(a.E != b.E) <= 3


def test_the_other_questions_agree_with_the_dense_ones():
    grid = Grid(24)
    fields = grid.field(), grid.dense()
    a, b = (ex.gaussint(f, grid.mean - 20, rtol=0.05, rng=1) for f in fields)
    assert_agrees(a.log_p, a.log_error, b.log_p, b.log_error)
    x = fields[1].sample(20_000, rng=3).reshape(20_000, -1)
    band = ex.simconf(fields[0], rng=1)
    assert_matches_share(
        band.coverage, band.error, ((band.lower.ravel() < x) & (x < band.upper.ravel())).all(axis=1)
    )
    grid.asked.clear()
    found = ex.excursions(fields[0], 850, false_share=0.02, tol=0.003, rng=1)
    assert max(map(len, grid.asked)) < 0.5 * grid.mean.size
    assert_matches_share(
        found.coverage, found.coverage_error, (x[:, found.E.ravel()] <= 850).mean(axis=1) <= 0.02
    )


def test_a_curve_that_falls_slowly_takes_more_nodes_in_stages():
    """With one common factor, a set holds as often as its weakest node."""
    mean, sizes = np.linspace(3, -1, 3000), []

    def covariance(nodes):
        sizes.append(len(nodes))
        return np.ones((len(nodes),) * 2)

    found = ex.excursions(
        ex.Gaussian(mean, covariance=covariance, variance=1), 0, F_limit=0.3, rng=1
    )
    assert len(sizes) > 2 and sizes == sorted(sizes) and sizes[-1] < 2000
    known = found.marginal > 0.71
    assert_agrees(found.F[known], found.F_error[known], found.marginal[known], slack=1e-6)


@pytest.mark.parametrize("n", [4096, 4097, 6200])
def test_combinations_of_more_nodes_than_one_call_takes(n):
    rng, sizes = np.random.default_rng(n), []

    def covariance(nodes):
        sizes.append(len(nodes))
        return 1.0 + np.equal.outer(nodes % 7, nodes % 7)

    A = sp.vstack([rng.normal(size=(2, n)), sp.random(3, n, 2 / n, random_state=1)]).tocsr()
    image = ex.Gaussian(0, covariance=covariance, variance=np.full(n, 2)).project(A)
    root = A @ np.c_[np.ones(n), np.eye(7)[np.arange(n) % 7]]
    assert_allclose(image.variance, np.sum(root**2, axis=1), rtol=1e-9)
    assert max(sizes) <= 4096


def test_too_many_nodes_are_refused_before_they_are_asked_for():
    def covariance(nodes):
        raise AssertionError("asked")

    field = ex.Gaussian(np.zeros(10**6), covariance=covariance, variance=1)
    for call in lambda: ex.simconf(field), lambda: ex.gaussint(field, -3), lambda: field.sample(1):
        with pytest.raises(ex.MemoryLimitError, match=r"needs 32.0 TB.*subset=.*F_limit"):
            call()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda nodes: np.eye(50), r"returned shape \(50, 50\) for 20 nodes"),
        (lambda nodes: np.ones(len(nodes)), r"returned shape \(20,\)"),
        (lambda nodes: (nodes, exponential(nodes)), r"not a tuple.*\[1\]"),
        (lambda nodes: None, r"covariance\(nodes\)"),
        (lambda nodes: 1.02 * exponential(nodes), r"diagonal.*disagrees with variance.*1\.02"),
        (lambda nodes: np.where(nodes == 33, np.nan, exponential(nodes)), "NaN.*30 and 33"),
        (lambda nodes: np.tril(exponential(nodes)) + np.eye(20, k=1), "symmetric.*nodes in doubt"),
        (lambda nodes: 2 * np.eye(len(nodes)) - 1, "not positive semidefinite"),
    ],
)
def test_a_bad_answer_is_an_error(function, message):
    field = ex.Gaussian(np.zeros(50), covariance=function, variance=1)
    with pytest.raises((ex.InputError, ex.InputTypeError), match=message):
        ex.gaussint(field, 0, subset=np.s_[30:])


@pytest.mark.parametrize(
    "convert", [np.float32, np.ndarray.tolist, sp.csr_array, xr.DataArray, lambda S: 1.005 * S]
)
def test_any_matrix_will_do(convert):
    field = ex.Gaussian(
        np.zeros(2), covariance=lambda nodes: convert(0.5 + 0.5 * np.eye(2)), variance=1
    )
    found = ex.gaussint(field, 0, rng=1)
    assert_agrees(found.p, found.error, 1 / 3)


def test_bad_arguments():
    grid = Grid(8)
    with pytest.raises(ex.InputError, match="standard deviations; square them"):
        ex.simconf(grid.field(variance=np.sqrt(grid.variance)))
    with pytest.raises(ex.InputTypeError, match="needs variance="):
        grid.field(variance=None)
    with pytest.raises(ex.InputError, match="constraints need the covariance as a matrix"):
        grid.field(constraints=(np.ones(64), 0))


def test_an_exception_of_the_function_reaches_the_caller_and_the_field_stays_usable():
    failures = [KeyError("no such site")]

    def covariance(nodes):
        if failures:
            raise failures.pop()
        return exponential(nodes)

    field = ex.Gaussian(np.zeros(9), covariance=covariance, variance=1)
    with pytest.raises(KeyError, match="no such site"):
        ex.simconf(field)
    assert ex.simconf(field, rng=1).converged


def test_a_repair_warns_and_names_the_node():
    def covariance(nodes):
        S = np.ones((len(nodes),) * 2)
        S[-1, -2] = S[-2, -1] = 1.2
        return S

    with pytest.warns(ex.ExcursionsWarning, match=r"repaired.*node 9[89]"):
        ex.gaussint(
            ex.Gaussian(np.zeros(100), covariance=covariance, variance=1),
            0,
            subset=np.s_[60:],
            rng=1,
        )


def test_masked_and_constant_nodes_are_never_asked_for():
    grid = Grid(10)
    grid.mean[0], grid.variance[1] = np.nan, 0
    draws = grid.field().sample(3, rng=1)
    assert np.concatenate(grid.asked).min() == 20
    assert np.isnan(draws[:, 0]).all() and (draws[:, 1] == grid.mean[1]).all()


def test_a_constant_lies_on_the_side_of_its_mean():
    parent = ex.Gaussian([3.0, 3.0], covariance=exponential, variance=1)
    stated = ex.Gaussian([3.0, 5, -5], covariance=[1, 0, 0], variance=[1, -0.0, -0.0])
    for field in parent.project([[1, 0], [0, 0], [0, 0]], [0, 5, -5]), stated:
        assert_array_equal(ex.excursions(field, 0).marginal[1:], [1, 0])
        assert ex.gaussint(field, -10).p == pytest.approx(1)


def test_the_function_stays_in_this_process():
    parts = [
        ex.Gaussian(np.full(300, m), covariance=lambda nodes: exponential(nodes), variance=1)
        for m in (2, 3)
    ]
    with ProcessPoolExecutor(1) as pool:
        for field in parts[0], ex.Mixture(parts):
            a, b = (ex.excursions(field, 0, tol=0.01, rng=1, executor=own) for own in (pool, None))
            assert_array_equal(a.F, b.F)
