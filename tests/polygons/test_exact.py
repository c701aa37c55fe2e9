"""`continuous_excursions` and `continuous(field=)`, against brute force through Shapely."""

import pickle
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from polygon_coverage import FIELDS, corners, holds
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal, norm
from support.brute_force import (
    assert_agrees,
    assert_errors_match_scatter,
    assert_matches_share,
    draws,
    inverse,
)

import excursions as ex


def posterior(name, n=40_000):
    mean, precision = FIELDS[name]()
    axis = np.linspace(0, 10, round(mean.size**0.5))
    return (
        ex.Lattice(axis, axis),
        ex.Gaussian(mean, precision=precision),
        draws(mean, inverse(precision), n),
    )


@pytest.fixture(scope="module")
def vague():
    return posterior("Vague")


@pytest.mark.parametrize("name", ["Coarse", "Steep", "Vague"])
def test_each_kind_holds_as_stated_with_more_area_than_step(name):
    lattice, field, x = posterior(name)
    for kind in ">", "<", "!=":
        found = ex.continuous_excursions(field, 0, lattice, kind=kind, rng=1)
        assert_matches_share(found.coverage, found.coverage_error, holds(found, x))
        # Only an island that would appear can keep it from 0.9.
        assert 0.9 <= found.coverage <= 0.901 + found.pointwise_alpha * 1.1
        assert found.converged and found.coverage_error <= 0.001
        step = ex.continuous(
            ex.excursions(field, 0, kind=kind, rng=1), lattice, interpolation="step"
        )
        assert found.polygon.area >= step.polygon.area
        assert all(part.is_valid for part in [*found.sets.values(), found.polygon, found.credible])
        assert found.polygon.area + found.credible.area == pytest.approx(100)
    contour = ex.continuous_excursions(field, 0, lattice, kind="=", rng=1)
    assert contour.polygon.equals(found.credible) and pytest.approx(1 - found.P0) == contour.P0


def test_the_polygon_is_that_of_the_interpolated_quantile(vague):
    lattice, field, _ = vague
    found = ex.continuous_excursions(field, 0.2, lattice, kind="!=", rng=0)
    r = found.pointwise_alpha
    above = ex.tricontourmap(lattice, field.quantile(r), 0.2).bands[1]
    below = ex.tricontourmap(lattice, field.quantile(1 - r), 0.2).bands[0]
    assert (found.sets[1] ^ above).area + (found.sets[0] ^ below).area < 1e-9


@pytest.mark.parametrize("alpha", [1e-4, 0.1, 0.6, 0.9])
def test_one_triangle_has_the_r_of_a_bivariate_normal(alpha):
    mesh = ex.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    mean = np.array([9.0, -9, -9])
    found = ex.continuous_excursions(ex.Gaussian(mean, covariance=1.0), 0, mesh, alpha=alpha, rng=0)
    z = norm.ppf(found.pointwise_alpha)
    t = (9 + z) / 18
    assert found.polygon.area == pytest.approx(t * t / 2)
    variance = (1 - t) ** 2 + t**2
    rho = (1 - t) ** 2 / variance
    exact = multivariate_normal.cdf([-z / variance**0.5] * 2, cov=[[1, rho], [rho, 1]], abseps=1e-9)
    assert_agrees(1 - alpha, found.coverage_error, exact, slack=1e-8)


def test_errors_match_the_scatter_of_the_true_coverage():
    lattice, field, _ = posterior("Steep", 1)
    near = [
        ex.continuous_excursions(field, 0, lattice, alpha=a, tol=3e-4, rng=0) for a in (0.09, 0.11)
    ]
    slope = 0.02 / np.log(near[1].pointwise_alpha / near[0].pointwise_alpha)
    runs = [ex.continuous_excursions(field, 0, lattice, rng=seed) for seed in range(100)]
    true = [slope * np.log(run.pointwise_alpha) for run in runs]
    assert_errors_match_scatter(true, [run.coverage_error for run in runs])


def test_F_is_the_probability_of_the_least_polygon_that_has_the_point(vague):
    lattice, field, _ = vague
    found = ex.continuous_excursions(field, 0, lattice, rng=0)
    points = np.random.default_rng(0).uniform(0, 10, (40_000, 2))
    F = found.F(points)
    assert_array_equal(F >= 0.9, shapely.intersects_xy(found.polygon, *points.T))
    assert_agrees(found.P0, 0.003, F.mean(), F.std() / 200)
    for alpha in 0.02, 0.3, 0.7:
        other = ex.continuous_excursions(field, 0, lattice, alpha=alpha, rng=1)
        border = shapely.get_coordinates(other.polygon)
        border = border[((border > 0) & (border < 10)).all(axis=1)]
        assert_agrees(np.median(found.F(border)), 0.01 * min(1, 10 * alpha), other.coverage)
    assert np.isnan(found.F([-1, 5]))


def test_an_island_that_would_cost_too_much_stays_out():
    lattice = ex.Lattice(range(5), range(2))
    mean = np.array([[1.0, -9, -9, -9, -9], [-9] * 5])
    field = ex.Gaussian(mean, covariance=1.0)
    none = ex.continuous_excursions(field, 0, lattice, alpha=0.15, rng=0)
    assert none.polygon.is_empty and none.coverage == 1
    assert ex.continuous_excursions(field, 0, lattice, alpha=0.3, rng=0).polygon.area > 0


@pytest.mark.parametrize("kind", [">", "!="])
@pytest.mark.parametrize(("u", "area"), [(-50, 4), (-np.inf, 4), (50, 0), (np.inf, 0)])
def test_levels_far_from_the_field_give_all_or_nothing(u, area, kind):
    found = ex.continuous_excursions(
        ex.Gaussian(np.zeros((3, 3)), covariance=1.0),
        u,
        ex.Lattice(range(3), range(3)),
        kind=kind,
        rng=0,
    )
    assert found.area[1] == area and found.coverage == pytest.approx(1) and found.converged


@pytest.mark.parametrize("u", [0.0, 0.3, 1.0])
def test_a_field_without_doubt_gives_its_own_contour(u):
    lattice = ex.Lattice([0, 1, 2], [0, 1])
    z = np.array([[0.0, 1.0, 2.1], [0.0, 1.0, 1.7]])
    for field in ex.Gaussian(z, covariance=0.0), ex.Samples([z] * 50):
        found = ex.continuous_excursions(field, u, lattice, rng=0)
        assert found.area[1] == pytest.approx(2 - u) and found.coverage == 1


def test_an_irregular_mesh_in_metres_with_a_hole_a_mask_and_a_sloping_level():
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(150, 2))
    triangles = Delaunay(points).simplices
    triangles = triangles[np.hypot(*(points[triangles].mean(axis=1) - 0.5).T) > 0.15]
    mesh = ex.Mesh(points * 1e4 + [5e5, 6e6], triangles)
    mean = 1000 + 30 * np.sin(6 * points[:, 0])
    covariance = 25 * np.exp(-cdist(points, points) / 0.3)
    u, is_masked = 995 + 10 * points[:, 1], points[:, 0] > 0.9
    field = ex.Gaussian(np.where(is_masked, np.nan, mean), covariance=covariance)
    found = ex.continuous_excursions(field, u, mesh, kind="!=", rng=0)
    assert_matches_share(0.9, found.coverage_error, holds(found, draws(mean, covariance), u))
    kept = ex.Mesh(mesh.vertices, triangles[~is_masked[triangles].any(axis=1)])
    assert found.polygon.area + found.credible.area == pytest.approx(kept.area)
    assert np.isnan(found.F(mesh.vertices[is_masked])).all()


def test_a_sphere_holds_at_its_nodes_and_along_its_segments():
    points = np.random.default_rng(0).standard_normal((200, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    mesh = ex.Mesh(points, ConvexHull(points).simplices)
    mean, covariance = 2 * points[:, 2], 0.1 * np.exp(-cdist(points, points))
    found = ex.continuous_excursions(
        ex.Gaussian(mean, covariance=covariance), 0, mesh, kind="!=", rng=0
    )
    x, held = draws(mean, covariance, 50_000), True
    for side, segments in found.segments.items():
        inside = points[(found.F(points) >= 0.9) & ((mean > 0) == side)]
        values = mesh.basis(np.r_[inside, segments[:, 0]]) @ x.T
        held &= ((values > 0) == side).all(axis=0)
    assert_matches_share(0.9, found.coverage_error, held)
    assert 0.4 * mesh.area < sum(found.area.values()) < mesh.area and not hasattr(found, "polygon")


def test_skewed_marginals_hold_for_the_transformed_gaussian(vague):
    lattice, field, x = vague
    sd, scores = np.sqrt(field.variance), np.linspace(-7, 7, 400)

    def bent(z):
        return np.expm1(0.1 * z) / 0.1

    density = norm.pdf(scores) * np.exp(-0.1 * scores)
    tables = [np.c_[m + s * bent(scores), density / s] for m, s in zip(field.mean, sd, strict=True)]
    latent = ex.LatentGaussian([field], weights=[1], marginals=tables, link="log")
    found = ex.continuous_excursions(latent, 1, lattice, link=True, rng=0)
    assert_matches_share(
        0.9, found.coverage_error, holds(found, field.mean + sd * bent((x - field.mean) / sd))
    )


@pytest.mark.parametrize("n", [60, 3000])
def test_the_coverage_of_draws_is_cross_validated(vague, n):
    lattice, _, x = vague
    with pytest.warns(ex.ExcursionsWarning, match="too few draws") if n == 60 else nullcontext():
        found = ex.continuous_excursions(ex.Samples(x[:n]), 0, lattice, kind="!=", alpha=0.05)
    assert_matches_share(found.coverage, found.coverage_error, holds(found, x[n:]))
    assert found.converged == (n > 60)


def test_dask_and_labels_change_nothing(vague):
    xarray, array = pytest.importorskip("xarray"), pytest.importorskip("dask.array")
    lattice, _, x = vague
    plain = ex.continuous_excursions(ex.Samples(x[:4000]), 0, lattice)
    cube = array.from_array(x[:4000].reshape(-1, 20, 20), (2000, 10, 20))
    cube = xarray.DataArray(cube, {"y": lattice.y, "x": lattice.x}, ("draw", "y", "x"))
    found = ex.continuous_excursions(ex.Samples(cube[:, ::-1].transpose("x", "draw", "y")), 0)
    assert found.polygon.equals(plain.polygon) and found.coverage == pytest.approx(plain.coverage)
    saved = pickle.loads(pickle.dumps(found)).to_xarray()
    assert_allclose(saved.F.sortby("y").T.values.ravel(), plain.F(lattice.vertices), atol=1e-9)
    assert shapely.from_wkt(saved.attrs["polygon"]).equals(plain.polygon)


@pytest.mark.parametrize("interpolation", ["step", "log", "linear"])
@pytest.mark.parametrize("kind", [">", "!="])
def test_an_interpolated_polygon_gets_its_true_coverage(vague, interpolation, kind):
    lattice, field, x = vague
    result = ex.excursions(field, 0, kind=kind, rng=0)
    assert ex.continuous(result, lattice).coverage is None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = ex.continuous(result, lattice, interpolation=interpolation, field=field, rng=0)
    assert_matches_share(found.coverage, found.coverage_error, holds(found, x))
    assert len(caught) == (found.coverage < 0.89) and (interpolation != "step" or not caught)


def test_a_steep_field_warns_of_its_linear_polygon_under_a_link():
    lattice, field, x = posterior("Steep")
    mean, precision = FIELDS["Steep"]()
    field = ex.Gaussian(mean, precision=precision, link="log")
    result = ex.excursions(field, 1, link=True, rng=0)
    with pytest.warns(ex.ExcursionsWarning, match="continuous_excursions"):
        found = ex.continuous(result, lattice, interpolation="linear", field=field, rng=0)
    assert_matches_share(found.coverage, found.coverage_error, holds(found, x))


@pytest.mark.filterwarnings("ignore:the polygon should hold")
def test_a_contour_map_gets_its_true_coverage(vague):
    lattice, field, x = vague
    found = ex.continuous(
        ex.contourmap(field, levels=[-1, 1], F=True, rng=0), lattice, field=field, rng=0
    )
    held, cuts = True, [-np.inf, -1, 1, np.inf]
    for group, polygon in found.sets.items():
        values = lattice.basis(corners(polygon, lattice)) @ x.T
        held &= ((values > cuts[group]) & (values < cuts[group + 1])).all(axis=0)
    assert_matches_share(found.coverage, found.coverage_error, held)


def test_bad_input_is_named(vague):
    lattice, field, _ = vague
    with pytest.raises(ex.InputError, match=r"400 nodes.*geometry has 4"):
        ex.continuous_excursions(field, 0, ex.Lattice([0, 1], [0, 1]))
    with pytest.raises(ex.InputError, match="geometry is needed"):
        ex.continuous_excursions(field, 0)
    with pytest.raises(ex.InputError, match="every triangle"):
        ex.continuous_excursions(field, 0, lattice, subset=[0, 1])
    with pytest.raises(ex.InputError, match="field has shape"):
        ex.continuous(
            ex.excursions(field, 0, rng=0), lattice, field=ex.Gaussian([0.0], covariance=1)
        )
    with pytest.raises(ex.InputError, match="false_share"):
        ex.continuous(ex.excursions(field, 0, false_share=0.1, tol=0.01), lattice, field=field)
