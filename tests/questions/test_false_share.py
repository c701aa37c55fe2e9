"""Sets that may fail on a share of their area, and areas in contour maps."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom, norm
from support.brute_force import (
    assert_agrees,
    assert_errors_match_scatter,
    assert_matches_share,
    draws,
    inverse,
    mixture_draws,
)

import excursions as ex


def holding(x, found, area):
    """By draw and k, whether the first k + 1 nodes of the order hold."""
    order = found.order
    fails = (x[:, order] > 0) != (found.G[order] == 1)
    return (fails * area[order]).cumsum(axis=1) <= (found.false_share + 1e-12) * area[
        order
    ].cumsum()


def largest_from(values):
    return np.maximum.accumulate(values[::-1])[::-1]


@pytest.fixture(scope="module")
def plane():
    mean, precision = problems.matern((20, 20), 8, 0.1, 0.3)
    return mean, precision, draws(mean, inverse(precision), 40_000)


@pytest.mark.parametrize("share", [0.01, 0.1, 0.29, 0.9])
def test_equal_independent_nodes_are_binomial(share):
    n, p = 300, 0.8 * share
    field = ex.Gaussian(np.full(n, norm.isf(p)), precision=sp.identity(n))
    found = ex.excursions(field, 0, false_share=share, tol=0.002, rng=0)
    sizes = np.arange(1, n + 1)
    exact = binom.cdf(round(100 * share) * sizes // 100, sizes, p)
    assert_agrees(found.F, found.F_error, largest_from(exact))


@pytest.mark.parametrize("kind", [">", "!="])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_set_grows_and_holds_against_brute_force(plane, kind, is_weighted):
    mean, precision, x = plane
    area = (
        np.random.default_rng(0).exponential(1e6, 400) * (np.arange(400) % 9 > 0)
        if is_weighted
        else np.ones(400)
    )
    field = ex.Gaussian(mean, precision=precision)
    found = ex.excursions(field, 0, kind=kind, false_share=0.03, area=area, rng=0)
    held = holding(x, found, area)
    assert_matches_share(found.coverage, found.error, held[:, found.E.sum() - 1])
    assert found.coverage >= 0.9 and found.error <= 0.001 and found.F_error.max() <= 0.005
    expected = largest_from(held.mean(axis=0))
    assert_agrees(
        found.F[found.order],
        found.F_error[found.order],
        expected,
        np.sqrt((expected * (1 - expected) + 5e-5) / len(x)),
    )
    assert found.E.sum() > ex.excursions(field, 0, kind=kind, rng=0).E.sum()
    assert (found.at(0.05).E <= found.E).all()
    alone = ex.excursions(field, 0, kind=kind, false_share=0.03, area=area, F_limit=0.1, rng=1)
    assert_matches_share(alone.coverage, alone.error, held[:, alone.E.sum() - 1])


def test_errors_match_the_scatter_over_seeds(plane):
    field = ex.Gaussian(plane[0], precision=plane[1])
    runs = [ex.excursions(field, 0, false_share=0.03, tol=0.003, rng=seed) for seed in range(200)]
    nodes = runs[0].order[np.searchsorted(-runs[0].F[runs[0].order], [-0.9, -0.5])]
    assert_errors_match_scatter([r.F[nodes] for r in runs], [r.F_error[nodes] for r in runs])


def test_a_mixture_is_summed_before_the_largest_is_taken(plane):
    mean, precision, _ = plane
    parts = [ex.Gaussian(mean + shift, precision=precision) for shift in (-0.3, 0.3)]
    found = ex.excursions(ex.Mixture(parts, [0.4, 0.6]), 0, false_share=0.05, rng=0)
    x = mixture_draws([mean - 0.3, mean + 0.3], [inverse(precision)] * 2, [0.4, 0.6], 40_000)
    assert_matches_share(
        found.coverage, found.error, holding(x, found, np.ones(400))[:, found.E.sum() - 1]
    )


def test_draws_give_their_own_shares_and_a_cross_validated_coverage(plane):
    x, weights = plane[2], np.random.default_rng(0).integers(1, 4, 3000)
    area = np.linspace(1, 2, 400)
    found = ex.excursions(ex.Samples(x[:3000], weights=weights), 0, false_share=0.03, area=area)
    own = np.average(holding(x[:3000], found, area), axis=0, weights=weights)
    assert_allclose(found.F[found.order], largest_from(own), atol=1e-12)
    fresh = holding(x[3000:], found, area)[:, found.E.sum() - 1]
    assert_matches_share(found.coverage, found.coverage_error, fresh)


def test_few_draws_warn():
    x = np.random.default_rng(0).normal(1.5, 1, (30, 2000))
    with pytest.warns(ex.ExcursionsWarning, match="too few draws"):
        assert ex.excursions(ex.Samples(x), 0, false_share=0.01).coverage < 0.5


@pytest.mark.parametrize(("share", "size"), [(0.0999, 9), (0.1, 10), (0.25, 12)])
def test_nodes_that_surely_fail_use_up_the_share_exactly(share, size):
    mean = np.r_[np.ones(9), -np.ones(9)]
    for field in ex.Gaussian(mean, covariance=0.0), ex.Samples([mean] * 100):
        found = ex.excursions(field, 0, false_share=share, rng=0)
        assert (found.E.sum(), found.coverage) == (size, 1)
    assert not ex.excursions(field, 0, false_share=share, subset=np.zeros(18, bool)).E.any()


def test_no_share_is_the_ordinary_set_whatever_the_area(plane):
    field = ex.Gaussian(plane[0], precision=plane[1])
    assert_array_equal(
        ex.excursions(field, 0, false_share=0, area=np.arange(400), rng=0).F,
        ex.excursions(field, 0, rng=0).F,
    )


def test_the_cosine_of_latitude_is_broadcast_by_label():
    xarray = pytest.importorskip("xarray")
    mean = xarray.DataArray(
        np.linspace(3, 0, 24).reshape(4, 6), {"lat": [80, 50, 20, -10]}, ("lat", "lon")
    )
    weights = np.cos(np.radians(mean.lat))
    field = ex.Gaussian(mean, covariance=1.0)
    ask = {"false_share": 0.2, "tol": 0.01, "rng": 0}
    expected = ex.excursions(field, 0, area=np.repeat(weights.values, 6), **ask)
    assert_array_equal(ex.excursions(field, 0, area=weights[::-1], **ask).F, expected.F)


def test_area_weights_P0_and_equal_areas():
    mean, area = np.array([0.0, 1, 2, 3, 4, 5]), np.array([4, 1, 1, 1, 1, 0])
    field = ex.Gaussian(mean, covariance=0.3)
    found = ex.contourmap(field, levels=[2.5], measures="P0", area=area, rng=0)
    assert pytest.approx(np.average(found.F, weights=area)) == found.P0
    assert found.P0_bound == pytest.approx(
        np.average(norm.cdf(abs(mean - 2.5) / 0.3**0.5), weights=area)
    )
    assert ex.contourmap(field, 3, spacing="equalarea", area=area).levels.tolist() == [0, 2]


def test_node_areas_add_up_to_the_domain():
    lattice = ex.Lattice([0, 1, 3], [5, 1])
    assert_allclose(lattice.node_area, [[1, 3, 2]] * 2)
    tetrahedron = ex.Mesh(
        [[0, 0, 0], [3, 0, 0], [0, 3, 0], [0, 0, 3], [9, 9, 9]],
        [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    )
    assert_allclose(tetrahedron.node_area, [4.5, *[3 + 1.5 * 3**0.5] * 3, 0])
    assert lattice.mesh.node_area.sum() == pytest.approx(12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"false_share": 1}, r"false_share must be in \[0, 1\)"),
        ({"false_share": -0.1}, "false_share"),
        ({"false_share": np.nan}, "false_share is NaN"),
        ({"area": [1, -1, 1]}, "area .* -1.0 at index 1"),
        ({"area": [1, np.inf, 1]}, "area must be finite"),
        ({"area": [1, np.nan, 1]}, "area is NaN"),
        ({"area": 0}, "area is 0"),
        ({"area": [1, 1]}, "area has shape"),
        ({"estimator": "sequential"}, "estimator"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ex.InputError, match=message):
        ex.excursions(ex.Gaussian([1, 2, 3], covariance=1.0), 0, **{"false_share": 0.1} | options)
