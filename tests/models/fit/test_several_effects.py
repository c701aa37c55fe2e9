"""Sums and products of priors, against dense Gaussian algebra."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.spatial.distance import cdist

import excursions as ex

LATTICE = ex.Lattice(*[np.linspace(-0.2, 1.2, 7)] * 2)
RING = np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)
FIXED = {"noise_sd": 0.3, "coefficient_priors": {"intercept": (0, 2)}}


def make_table(n, seed, times=(0, 1, 2, 4, 5), sites="abcd"):
    rng = np.random.default_rng(seed)
    columns = {"x": rng.random(n), "y": rng.random(n), "w": rng.normal(size=n)}
    columns |= {"t": np.resize(times, n), "site": rng.choice(list(sites), n)}
    return pd.DataFrame(columns | {"area": rng.integers(5, size=n)}).assign(z=rng.normal(0, 0.3, n))


TABLE = make_table(40, 0)
NEW = make_table(12, 1, times=(-2, 3, 5, 8), sites="aXY")
BOTH = pd.concat([TABLE, NEW])


def scaled_inverse(structure):
    inverse = np.linalg.pinv(structure)
    return inverse / stats.gmean(np.diag(inverse))


def matern(between_nodes=False):
    return ex.Matern(LATTICE, range=0.6, sd=0.8, between_nodes=between_nodes)


def space(table):
    basis = LATTICE.basis(table[["x", "y"]].to_numpy()).toarray()
    return basis @ np.linalg.inv(matern().precision().toarray()) @ basis.T


def dropped(table):
    """What interpolation drops of a Matérn field of range 0.6 and sd 0.8."""
    points = table[["x", "y"]].to_numpy()
    basis = LATTICE.basis(points).toarray()

    def covariance(a):
        h = cdist(a, LATTICE.vertices).clip(1e-12) * 8**0.5 / 0.6
        return 0.64 * h * special.k1(h)

    return 0.64 + np.sum(basis * (basis @ covariance(LATTICE.vertices) - 2 * covariance(points)), 1)


def same(column):
    return 1.0 * (column.to_numpy()[:, None] == column.to_numpy())


def ar1(table, rho):
    return rho ** np.abs(np.subtract.outer(*[table.t.to_numpy()] * 2))


def walk(table):
    """Over the times 0 to 5, and with independent steps beyond them."""
    steps = np.diff(np.eye(6), axis=0)
    inverse, t = np.linalg.pinv(steps.T @ steps), table.t.to_numpy()
    beyond = sum(np.minimum.outer(h, h) for h in ((t - 5).clip(0), (-t).clip(0)))
    return (inverse[np.ix_(t.clip(0, 5), t.clip(0, 5))] + beyond) / stats.gmean(np.diag(inverse))


def bym2(table, mixing):
    covariance = mixing * scaled_inverse(2 * np.eye(5) - RING) + (1 - mixing) * np.eye(5)
    return covariance[np.ix_(table.area, table.area)]


E = ex.Effect
MODELS = {
    "field and site": (
        {"field": E(matern(), ["x", "y"]), "site": E(ex.IID(0.5), "site")},
        lambda t: space(t) + 0.25 * same(t.site),
    ),
    "slope": ({"slope": E(matern(), ["x", "y"], by="w")}, lambda t: space(t) * np.outer(t.w, t.w)),
    "space and time": (
        {"field": E(matern(), ["x", "y"], over=E(ex.AR1(rho=0.7), "t"))},
        lambda t: space(t) * ar1(t, 0.7),
    ),
    "replicates": (
        {"field": E(matern(), ["x", "y"], over=E(ex.IID(), "site"))},
        lambda t: space(t) * same(t.site),
    ),
    "between the nodes": (
        {"field": E(matern(True), ["x", "y"], by="w", over=E(ex.AR1(rho=-0.4), "t"))},
        lambda t: (space(t) * ar1(t, -0.4) + np.diag(dropped(t))) * np.outer(t.w, t.w),
    ),
    "time over space": (
        {"field": E(ex.AR1(0.8, 0.5), "t", over=E(ex.Matern(LATTICE, range=0.6), ["x", "y"]))},
        lambda t: space(t) * ar1(t, 0.5) + np.diag(dropped(t)),
    ),
    "interaction": (
        {
            "area": E(ex.BYM2(RING, sd=0.7, mixing=0.6), "area"),
            "trend": E(ex.RandomWalk(sd=0.4), "t"),
            "both": E(ex.BYM2(RING, sd=0.3, mixing=1), "area", over=E(ex.RandomWalk(), "t")),
        },
        lambda t: 0.49 * bym2(t, 0.6) + 0.16 * walk(t) + 0.09 * bym2(t, 1) * walk(t),
    ),
}


@pytest.mark.filterwarnings("ignore:the mesh is coarse")
@pytest.mark.parametrize("name", MODELS)
def test_fits_and_forecasts_are_those_of_kriging(name):
    effects, covariance = MODELS[name]
    model = pickle.loads(pickle.dumps(ex.fit(TABLE.z, TABLE, effects, **FIXED)))
    prior = covariance(BOTH) + 4
    total = prior[:40, :40] + 0.09 * np.eye(40)
    gain = prior[40:, :40] @ np.linalg.inv(total)
    density = stats.multivariate_normal(cov=total).logpdf(TABLE.z)
    assert_allclose(model.log_marginal_likelihood, density, atol=1e-4)
    found = model.predict(NEW).gaussians[0]
    assert_allclose(found.mean, gain @ TABLE.z, atol=1e-4)
    assert_allclose(
        found.covariance(slice(None)), prior[40:, 40:] - gain @ prior[:40, 40:], atol=2e-4
    )
    assert_allclose(model.predict().mean, model.predict(TABLE).mean, atol=1e-9)


def test_one_effect_alone_needs_only_its_own_columns():
    model = ex.fit(TABLE.z, TABLE, MODELS["field and site"][0], **FIXED)
    weights = np.linalg.solve(MODELS["field and site"][1](TABLE) + 4 + 0.09 * np.eye(40), TABLE.z)
    expected = 0.25 * same(TABLE.site) @ weights
    for points in None, TABLE[["site"]]:
        assert_allclose(model.predict(points, effects=["site"], intercept=False).mean, expected)
    field = model.predict(TABLE[["x", "y"]], effects=["field"])
    assert_allclose(field.mean, (space(TABLE) + 4) @ weights)
    assert_allclose(model.predict(effects=[]).mean, 4 * weights.sum())
    assert list(model.hyperparameters) == ["field.range", "field.sd", "site.sd", "noise_sd"]


def test_a_walk_of_order_two_leaves_a_line_free():
    t = np.arange(30)
    y = 50 * t + np.sin(t / 3)
    bends = np.diff(np.eye(30), 2, axis=0)
    structure = bends.T @ bends * stats.gmean(np.diag(np.linalg.pinv(bends.T @ bends)))
    evidences = []
    for sd in 0.5, 2.0:
        model = ex.fit(y - 49.9 * t, t, ex.RandomWalk(2, sd), noise_sd=0.3)
        precision = structure / sd**2 + np.eye(30) / 0.09
        mean = np.linalg.solve(precision, (y - 49.9 * t) / 0.09)
        assert_allclose(model.predict().mean, mean, atol=1e-4)
        own = -28 * np.log(sd) - np.linalg.slogdet(precision)[1] / 2 + mean @ (y - 49.9 * t) / 0.18
        evidences.append(model.log_marginal_likelihood - own)
    assert_allclose(*evidences, atol=1e-3)


def test_a_long_walk_of_order_two_is_the_penalised_smooth():
    t = np.arange(1500)
    y = np.random.default_rng(0).normal(np.sin(t / 200), 0.3)
    bends = np.diff(np.eye(1500), 2, axis=0)
    rough = np.linalg.qr(np.vander(t, 2))[0]
    sums = np.tril(np.subtract.outer(t, t) + 1.0)
    scale = stats.gmean(np.sum((sums - rough @ (rough.T @ sums)) ** 2, axis=1))
    expected = np.linalg.solve(0.09 * scale * bends.T @ bends + np.eye(1500), y)
    assert_allclose(
        ex.fit(y, t, ex.RandomWalk(2, 1.0), noise_sd=0.3).predict().mean, expected, atol=1e-4
    )
    with pytest.raises(ex.InputError, match="3001 times"):
        ex.fit([0, 1, 2], [0, 1, 3000], ex.RandomWalk(2))


def test_a_product_that_is_too_large_is_refused_before_it_is_made():
    with pytest.raises(ex.MemoryLimitError):
        table = TABLE.assign(t=TABLE.t.replace(5, 900_000))
        ex.fit(TABLE.z, table, MODELS["space and time"][0], memory_limit=1e9)


def test_tables_of_every_kind_give_one_answer():
    effects = MODELS["space and time"][0] | {"site": E(ex.IID(0.5), "site")}
    expected = ex.fit(TABLE.z, TABLE, effects, **FIXED).predict(NEW).mean
    plain = {name: column.tolist() for name, column in TABLE.items()}
    for table in pl.DataFrame(plain), plain, TABLE.astype({"site": "category"})[::-1]:
        y = TABLE.z if isinstance(table, pd.DataFrame) else TABLE.z.to_numpy()
        assert_allclose(ex.fit(y, table, effects, **FIXED).predict(NEW).mean, expected, atol=1e-9)


@pytest.mark.parametrize("freq", ["D", "7D", "MS", "ME", "YS"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_dates_count_as_their_steps(freq, zone):
    dates = pd.date_range("2021-03-24", periods=9, freq=freq, tz=zone)
    prior = ex.AR1(1.0, 0.6)
    expected = ex.fit(TABLE.z, TABLE.t, prior, **FIXED).predict([3, 8]).mean
    model = ex.fit(TABLE.z.to_numpy(), dates[TABLE.t], prior, **FIXED)
    assert_allclose(model.predict(dates[[3, 8]]).mean, expected)


def test_a_grid_in_space_and_time_is_predicted_from_points_with_a_crs():
    points = gpd.points_from_xy(TABLE.x, TABLE.y, crs=32632)
    effects = {"field": E(matern(), "geometry", over=E(ex.AR1(rho=0.7), "t"))}
    options = FIXED | {"covariates": TABLE[["w"]]}
    model = ex.fit(TABLE.z, gpd.GeoDataFrame(TABLE, geometry=points), effects, **options)
    coords = {"t": [1, 6], "y": [0.8, 0.5, 0.2], "x": [0.1, 0.4, 0.6, 0.9]}
    grid = xr.Dataset({"w": (("y", "x"), np.r_[np.nan, np.arange(11)].reshape(3, 4))}, coords)
    field = model.predict(grid)
    found = ex.excursions(field, 0, rng=0, tol=0.01).to_xarray()["mean"].to_dataframe()
    table = grid.to_dataframe().dropna()
    other = ex.fit(TABLE.z, TABLE, MODELS["space and time"][0], **options)
    assert_allclose(
        found["mean"].dropna().reorder_levels(table.index.names)[table.index],
        other.predict(table.reset_index()).mean,
    )
    assert np.isnan(field.sel(y=0.8).mean).sum() == 2


def test_the_scale_of_a_slope_changes_no_prediction():
    effects = {"slope": E(ex.IID(), "site", by="w")}
    fits = [ex.fit(TABLE.z, TABLE.assign(w=unit * TABLE.w), effects) for unit in (1, 1e4)]
    assert_allclose(*(model.predict().mean for model in fits), atol=1e-4)


def test_four_hyperparameters_are_integrated_as_on_a_fine_grid():
    table = make_table(60, 3, times=range(12), sites="abcdefgh")
    rng = np.random.default_rng(0)
    truth = 0.25 * same(table.site) + 0.5 * ar1(table, 0.6) + 0.09 * np.eye(60)
    y = rng.multivariate_normal(np.zeros(60), truth)
    sd, rho = stats.expon(scale=0.6), stats.uniform(0, 1)
    effects = {"site": E(ex.IID(sd), "site"), "time": E(ex.AR1(sd, rho), "t")}
    model = ex.fit(y, table, effects, noise_sd=sd, intercept=False)
    draws = stats.qmc.Sobol(4, seed=0).random(2**12)
    draws[:, :3] = sd.ppf(draws[:, :3])
    draws[:, 2] = 0.15 + 0.35 * sd.cdf(draws[:, 2])  # The data rule out any other noise.
    logs, means, variances = [], [], []
    for site, time, noise, r in draws:
        prior = site**2 * same(table.site) + time**2 * ar1(table, r)
        inverse = np.linalg.inv(prior + noise**2 * np.eye(60))
        logs.append(
            (np.linalg.slogdet(inverse)[1] - y @ inverse @ y) / 2 + sd.logpdf(noise) + np.log(0.35)
        )
        means.append(y - noise**2 * inverse @ y)
        variances.append(noise**2 - noise**4 * np.diag(inverse))
    weights = special.softmax(logs)
    mean = weights @ means
    assert_allclose(model.predict().mean, mean, atol=0.01)
    assert_allclose(
        model.predict().variance, weights @ (variances + (means - mean) ** 2), rtol=0.05
    )
    for name, column in zip(["site.sd", "time.sd", "noise_sd", "time.rho"], draws.T, strict=True):
        estimate = model.hyperparameters[name]
        assert abs(estimate.mean - weights @ column) < 0.3 * estimate.sd  # 3 errors of 100 points
    evidence = special.logsumexp(logs) - np.log(len(logs)) - 30 * np.log(2 * np.pi)
    assert abs(model.log_marginal_likelihood - evidence) < 0.3


def test_the_default_prior_of_rho_has_the_stated_tail():
    from scipy.integrate import quad

    for pair in (0, 0.9), (0.7, 0.2):
        prior = ex.AR1(rho=pair)._rho
        mass = [quad(lambda x, p=prior: np.exp(p.logpdf(x)), low, 1)[0] for low in (-1, pair[0])]
        assert_allclose(mass, [1, pair[1]], atol=1e-6)


@pytest.mark.parametrize(
    ("table", "effects", "message"),
    [
        (TABLE, {"a": E(ex.IID(), "village")}, "effect 'a', points has no column 'village'"),
        (TABLE.assign(t=TABLE.t**1.5), {"a": E(ex.AR1(), "t")}, "evenly spaced"),
        (TABLE.assign(t=3), {"a": E(ex.AR1(), "t")}, "at least two"),
        (
            TABLE.assign(site=TABLE.site.mask(TABLE.t == 2)),
            {"a": E(ex.IID(), "site")},
            "missing at index 2",
        ),
        (TABLE.assign(w=0), {"a": E(ex.IID(), "site", by="w")}, "0 for every response"),
        (TABLE.to_numpy(), {"a": E(ex.IID(), "site")}, "must be a data frame"),
        (TABLE, ex.IID(), "one column of labels"),
        (TABLE[:0], {"a": E(ex.IID(), "site")}, "is empty"),
        (TABLE, {"a": ex.IID()}, "must be an Effect"),
        (TABLE, {name: E(ex.AR1(), "t", by=name) for name in "xywz"}, "9 free hyperparameters"),
    ],
)
def test_bad_effects_are_named(table, effects, message):
    with pytest.raises((ex.InputError, ex.InputTypeError), match=message):
        ex.fit(TABLE.z.to_numpy(), table, effects)


def test_only_the_first_of_two_priors_has_an_sd():
    with pytest.raises(ex.InputError, match="must not have an sd"):
        E(matern(), ["x", "y"], over=E(ex.AR1(sd=2.0), "t"))


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ({"a": E(ex.IID(), "site"), "b": E(ex.IID(), "code")}, "effects 'a' and 'b' apart"),
        ({"a": E(ex.IID(), "x")}, "from the noise"),
        ({"a": E(ex.IID(), "one")}, "from the intercept"),
    ],
)
def test_effects_that_cannot_be_told_apart_warn(effects, message):
    with pytest.raises(ex.ExcursionsWarning, match=message):
        ex.fit(TABLE.z, TABLE.assign(code=TABLE.site.map(ord), one=1), effects)


def test_ids_as_text_are_the_levels_of_the_fit():
    model = ex.fit(TABLE.z, TABLE.area, ex.IID(0.5), **FIXED)
    assert_array_equal(model.predict(["1", "3"]).mean, model.predict([1.0, 3.0]).mean)


def test_a_mesh_covers_a_polygon():
    polygon = shapely.Point(5e5, 5e6).buffer(900)
    for given in polygon, gpd.GeoDataFrame(geometry=[polygon], crs=32632):
        mesh = ex.mesh_around(given, margin=0)
        assert_allclose(mesh.basis(shapely.get_coordinates(polygon)).sum(axis=1), 1)


@pytest.mark.parametrize("options", [{}, {"by": "w"}, {"over": ex.Effect(ex.AR1(rho=0.9), "t")}])
def test_a_coarse_mesh_is_named_among_several_effects(options):
    table = make_table(300, 2).assign(w=50.0)
    axis, sd = np.linspace(-0.2, 1.2, 5), 0.02 if "by" in options else 1.0

    def fitted(nodes):
        prior = ex.Matern(ex.Lattice(*[np.linspace(-0.2, 1.2, nodes)] * 2), range=0.6, sd=sd)
        effects = {
            "site": ex.Effect(ex.IID(0.1), "site"),
            "field": ex.Effect(prior, ["x", "y"], **options),
        }
        return ex.fit(table.z, table, effects, noise_sd=0.3)

    coarse, fine = fitted(5), fitted(41)
    with pytest.warns(ex.ExcursionsWarning, match="the mesh is coarse.*edges are about 0.3[5-8]"):
        coarse.predict(table, effects=["field"])
    coarse.predict(table, effects=["site"])
    fine.predict(table)

    nodes = xr.Dataset(coords={"y": axis, "x": axis, "t": 2, "w": 50.0})
    with pytest.warns(ex.ExcursionsWarning, match="nodes of a coarse mesh"):
        ex.continuous_excursions(coarse.predict(nodes, effects=["field"]), 0, tol=0.01, rng=1)


def test_confounding_is_found_whatever_the_coding():
    table = TABLE.assign(year=TABLE.t + 2000, row=np.arange(40))
    walks = {name: ex.Effect(ex.RandomWalk(), name) for name in ("t", "year")}
    with pytest.warns(ex.ExcursionsWarning, match="cannot tell the effects 't' and 'year' apart"):
        ex.fit(table.z, table, walks, **FIXED)
    sites = {"site": ex.Effect(ex.IID(), "site")}
    with pytest.warns(ex.ExcursionsWarning, match="each level of the effect 'site' a mean"):
        ex.fit(table.z, table, sites, covariates=table[["site", "w"]], **FIXED)
    ex.fit(table.z, table, sites, covariates=table[["x", "y", "w", "t"]], **FIXED)
    with pytest.warns(ex.ExcursionsWarning, match="one binary response for each level"):
        ex.fit(table.z > 0, table.row, ex.IID(), family="binomial")


def test_a_slip_that_shortens_the_step_is_named():
    days = pd.Series(pd.date_range("2020-01-01", periods=20).repeat(2))
    late = days + pd.to_timedelta(1 * (np.arange(40) == 9), "h")
    with pytest.warns(ex.ExcursionsWarning, match="gap before 2020-01-05.*24 times as long"):
        ex.fit(TABLE.z, late, ex.AR1(sd=1.0, rho=0.5), **FIXED)
    weeks_and_a_day = np.r_[7 * np.arange(39), 8]
    ex.fit(TABLE.z, weeks_and_a_day, ex.AR1(sd=1.0, rho=0.5), **FIXED)
