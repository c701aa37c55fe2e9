"""`BYM2` and `exposure`, against dense algebra and with real graphs."""

import pickle

import numpy as np
import pytest
from exact_posterior import AreaSpectrum
from numpy.testing import assert_allclose
from scipy import linalg, sparse, special, stats

import excursions as ex

RING = np.roll(np.eye(5), 1, axis=1)
#: A ring, an island, a pair, and a path.
GRAPH = linalg.block_diag(RING, 0, np.eye(2, k=1), np.eye(4, k=1))
GRAPH += GRAPH.T
N = len(GRAPH)
COUNTS = np.array([0, 3, 9, 4, 1, 7, 2, 0, 5, 12, 8, 3.0])
EXPECTED = np.linspace(2, 6, N)


def structured():
    blocks = []
    for part in np.split(np.arange(N), [5, 6, 8]):
        inside = GRAPH[np.ix_(part, part)]
        block = np.linalg.pinv(np.diag(inside.sum(axis=1)) - inside) if inside.any() else np.eye(1)
        blocks.append(block / stats.gmean(block.diagonal()))
    return linalg.block_diag(*blocks)


def of_counts(y=COUNTS, points=None, graph=GRAPH, exposure=EXPECTED, **options):
    prior = ex.BYM2(graph, sd=0.6, mixing=0.5)
    return ex.fit(y, points, prior, family="poisson", exposure=exposure, **options)


@pytest.mark.parametrize("mixing", [0, 1e-6, 0.3, 1 - 1e-6, 1])
@pytest.mark.parametrize("areas", [np.arange(N), [0, 0, 0, 3, 5, 5, 11, 9]], ids=["each", "some"])
def test_islands_parts_and_repeats_get_the_closed_form(mixing, areas):
    """With "some", the pair has no response at all."""
    y = np.random.default_rng(1).normal(1, 1, len(areas))
    prior = ex.BYM2(GRAPH, sd=1.3, mixing=mixing)
    model = ex.fit(y, areas, prior, noise_sd=0.7, coefficient_priors={"intercept": (0, 2)})
    covariance = 1.3**2 * (mixing * structured() + (1 - mixing) * np.eye(N)) + 2**2
    total = covariance[np.ix_(areas, areas)] + 0.7**2 * np.eye(len(y))
    gain = covariance[:, areas] @ np.linalg.inv(total)
    field = model.predict(np.arange(N))
    assert_allclose(field.mean, gain @ y, atol=1e-4)
    assert_allclose(field.variance, np.diag(covariance - gain @ covariance[areas]), atol=1e-4)
    evidence = stats.multivariate_normal(cov=total).logpdf(y)
    assert model.log_marginal_likelihood == pytest.approx(evidence, abs=1e-4)


def test_with_no_information_the_mixing_has_its_penalised_complexity_prior():
    model = ex.fit(np.zeros(N), None, ex.BYM2(GRAPH, sd=1), noise_sd=1e3)
    logits = np.linspace(-12, 12, 2001)
    prior = special.softmax(AreaSpectrum(GRAPH, 1).log_prior(np.column_stack([0 * logits, logits])))
    mean, square = (prior @ special.expit(logits) ** power for power in (1, 2))
    found = model.hyperparameters["mixing"]
    assert (found.mean, found.sd) == pytest.approx((mean, np.sqrt(square - mean**2)), abs=0.01)


@pytest.mark.parametrize("probability", [0.01, 0.3, 0.99])
def test_a_pair_is_the_chance_that_mixing_is_below_a_value(probability):
    prior = ex.BYM2(GRAPH, mixing=(0.4, probability))._hyperparameters(None, 1)["mixing"].prior
    mixings = (np.arange(4000) + 0.5) / 4000
    masses = np.exp([prior.logpdf(x) for x in mixings]) / 4000
    assert (masses.sum(), masses[mixings < 0.4].sum()) == pytest.approx((1, probability), abs=0.003)


def test_islands_alone_are_independent():
    model = ex.fit(COUNTS, None, ex.BYM2(np.zeros((N, N))), family="poisson")
    assert model.converged
    assert model.hyperparameters["mixing"].mean == 0
    assert stats.spearmanr(model.predict().mean, COUNTS).statistic > 0.99


def test_exposure_is_an_offset_that_predictions_leave_out():
    with_offset = of_counts(exposure=None, offset=np.log(EXPECTED))
    model = of_counts()
    assert_allclose(model.predict().mean, with_offset.predict().mean - np.log(EXPECTED))
    assert_allclose(model.predict([3, 1]).mean, model.predict().mean[[3, 1]])
    both = of_counts(exposure=EXPECTED / np.e, offset=1)
    assert_allclose(both.predict().mean, model.predict().mean + 1, atol=1e-6)


def test_counts_that_are_split_give_the_posterior_of_their_sum():
    first = np.random.default_rng(1).binomial(COUNTS.astype(int), 0.25)
    y, exposure = np.r_[first, COUNTS - first], np.r_[EXPECTED / 4, 3 * EXPECTED / 4]
    split = of_counts(y, np.tile(np.arange(N), 2), exposure=exposure).predict(np.arange(N))
    tails = [0.025, 0.975]
    assert_allclose(split.quantile(tails), of_counts().predict().quantile(tails), atol=0.02)


@pytest.mark.parametrize(("count", "exposure"), [(np.nan, 3), (np.nan, np.nan), (0, 0)])
def test_an_area_that_says_nothing_is_predicted_from_the_others(count, exposure):
    model = of_counts(np.r_[count, COUNTS[1:]], exposure=np.r_[exposure, EXPECTED[1:]])
    without = of_counts(COUNTS[1:], np.arange(1, N), exposure=EXPECTED[1:])
    assert_allclose(model.predict().mean, without.predict(np.arange(N)).mean)


@pytest.mark.parametrize(
    "graph",
    [
        GRAPH.tolist(),
        GRAPH.astype(bool),
        sparse.coo_matrix(GRAPH.astype(np.int8)),
        GRAPH / GRAPH.sum(axis=1, keepdims=True).clip(1),
        GRAPH + np.eye(N),
    ],
    ids=["list", "bool", "coo", "row-standardised", "diagonal"],
)
def test_only_who_is_a_neighbour_matters(graph):
    assert_allclose(of_counts(graph=graph).predict().mean, of_counts().predict().mean)


def test_a_lattice_keeps_its_shape_and_a_model_pickles():
    lattice = ex.Lattice(np.arange(4), np.arange(3))
    model = of_counts(COUNTS.reshape(3, 4), graph=lattice, exposure=EXPECTED.reshape(3, 4))
    expected = of_counts(graph=lattice.adjacency()).predict().mean.reshape(3, 4)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict().mean, expected)


@pytest.fixture(scope="module")
def counties():
    geopandas, libpysal = pytest.importorskip("geopandas"), pytest.importorskip("libpysal")
    frame = geopandas.read_file(libpysal.examples.get_path("sids2.shp")).set_index("NAME")
    return frame.assign(expected=frame.BIR74 * frame.SID74.sum() / frame.BIR74.sum())


def test_real_graphs_and_labels_in_any_order_give_one_answer(counties):
    libpysal = pytest.importorskip("libpysal")
    graph = libpysal.graph.Graph.build_contiguity(counties, rook=False)
    y, exposure = counties.SID74, counties.expected
    expected = of_counts(y.to_numpy(), None, graph.sparse, exposure.to_numpy()).predict().mean
    unnamed = libpysal.weights.Queen.from_dataframe(counties, use_index=False)
    for each in counties, counties.geometry, graph, graph.transform("r"), graph.to_W(), unnamed:
        assert_allclose(of_counts(y, None, each, exposure).predict().mean, expected)

    mixed = counties.sample(frac=1, random_state=1)
    assert_allclose(of_counts(mixed.SID74, None, graph, exposure).predict().mean, expected)
    for points in mixed.index, mixed.index.to_list(), mixed:
        model = of_counts(mixed.SID74, points, graph, mixed.expected)
        assert_allclose(model.predict(counties.index).mean, expected)
    with pytest.raises(ex.InputError, match=r"'Atlantis'.* not an area"):
        model.predict(["Anson", "Atlantis"])
    nearest = libpysal.graph.Graph.build_knn(counties.representative_point(), k=3)
    with pytest.raises(ex.InputError, match=r"not symmetric: '\w+' is a neighbour of '\w+'"):
        ex.BYM2(nearest)


def test_regions_take_the_same_graphs(counties):
    libpysal = pytest.importorskip("libpysal")
    graph = libpysal.graph.Graph.build_contiguity(counties, rook=False)
    field = of_counts(counties.SID74, None, graph, counties.expected).predict()
    expected, *others = (
        ex.regions(field, 0, graph=each, rng=1).labels for each in (graph.sparse, graph, counties)
    )
    assert np.bincount(expected)[1:].max() > 1
    assert_allclose(others, [expected] * 2)


def test_numbers_that_could_be_labels_or_positions_warn():
    pandas = pytest.importorskip("pandas")
    labels = np.arange(N)[::-1]
    graph = pandas.DataFrame(GRAPH, labels, labels)
    with pytest.warns(ex.ExcursionsWarning, match="taken as labels"):
        model = of_counts(points=labels, graph=graph)
    assert_allclose(model.predict().mean, of_counts().predict().mean)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"graph": np.triu(GRAPH)}, "not symmetric: 1 is a neighbour of 0"),
        ({"graph": GRAPH[:5]}, "graph.*square"),
        ({"graph": -GRAPH}, "negative"),
        ({"graph": GRAPH * np.nan}, "graph.*NaN"),
        ({"graph": GRAPH[:5, :5]}, "y has 12 values, but the graph has 5 areas"),
        ({"points": np.arange(1, 13)}, "points is 12 at index 11.*which has 12"),
        ({"points": np.arange(-1, 11)}, "points is -1 at index 0"),
        ({"points": np.arange(N) / 2}, "points is 0.5 at index 1"),
        ({"points": list("abcdefghijkl")}, "the graph has no labels"),
        ({"exposure": EXPECTED[:5]}, "exposure has shape"),
        ({"exposure": -EXPECTED}, "exposure must be positive"),
        ({"exposure": 0}, "exposure must be positive, but is 0 at index 1, where y is 3"),
        ({"exposure": np.r_[np.nan, EXPECTED[1:]]}, "exposure must be positive, but is nan"),
    ],
)
def test_bad_input_to_a_fit_of_areas_is_named(change, message):
    with pytest.raises(ex.ExcursionsError, match=message):
        of_counts(**change)


@pytest.mark.parametrize("mixing", [-0.1, 1.1, (1, 0.5), (0.5, 1), stats.expon()])
def test_mixing_is_a_share(mixing):
    with pytest.raises(ex.InputError, match="mixing must be"):
        ex.BYM2(GRAPH, mixing=mixing)


def test_exposure_needs_a_log_link():
    with pytest.raises(ex.InputError, match="exposure is for the poisson and gamma"):
        ex.fit(COUNTS, None, ex.BYM2(GRAPH), exposure=EXPECTED)
