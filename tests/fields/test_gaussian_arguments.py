"""Factors, independent variances, masked nodes, links and labels."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from support.brute_force import assert_agrees, assert_matches_share, chain, inverse

import excursions as ex

N = 6
S = inverse(chain(N))
MEAN = np.linspace(3, 0.5, N)
PRESENT = np.arange(N) != 2
HOLED = np.where(PRESENT, MEAN, np.nan)
KEPT = S[np.ix_(PRESENT, PRESENT)]


@pytest.mark.parametrize("wrap", [np.array, np.asfortranarray, sp.coo_array])
@pytest.mark.parametrize("width", [1, 3, N, 40])
def test_a_factor_of_any_width(width, wrap):
    rng = np.random.default_rng(width)
    B = rng.normal(size=(N, width)) / np.sqrt(width)
    field = pickle.loads(pickle.dumps(ex.Gaussian(MEAN, covariance_factor=wrap(B))))
    assert_allclose(field.variance, (B**2).sum(1))
    draws = MEAN + rng.normal(size=(40_000, width)) @ B.T
    found = ex.gaussint(field, 0, rng=0)
    assert_matches_share(found.p, found.error, (draws > 0).all(axis=1))
    found = ex.excursions(field, 0, rng=0)
    holds = np.logical_and.accumulate(draws[:, found.order] > 0, axis=1)
    assert_matches_share(found.F[found.order], found.F_error[found.order], holds)


@pytest.mark.parametrize("first", [4.0, 0.0])
@pytest.mark.parametrize("wrap", [np.array, sp.diags_array])
def test_many_independent_variances_make_no_dense_matrix(first, wrap):
    variance = np.r_[first, np.full(99_999, 4.0)]
    field = ex.Gaussian(9, covariance=wrap(variance))
    assert_allclose(field.variance, variance)
    expected = norm.cdf(4.5) ** np.count_nonzero(variance)
    assert_allclose(ex.gaussint(field, 0, memory_limit=1e8).p, expected)
    assert ex.excursions(field, 0, memory_limit=1e8).E.sum() > 30_000
    assert field.sample(2, rng=0).shape == (2, 100_000)


def test_a_scalar_is_the_variance_of_every_node():
    assert_allclose(ex.Gaussian(np.zeros((2, 3)), covariance=2).variance, np.full((2, 3), 2))
    assert_allclose(ex.gaussint(ex.Gaussian(1, covariance=4), 0).p, norm.cdf(0.5))
    assert_array_equal(ex.Gaussian([1, 2], covariance=0).sample(1), [[1, 2]])


def holed(kept, fill=np.nan):
    matrix = np.full((N, N), fill)
    matrix[np.ix_(PRESENT, PRESENT)] = kept
    return matrix


MASKED = {
    "covariance": {"covariance": S},
    "NaN covariance": {"covariance": holed(KEPT), "variance": HOLED * 0 + 1},
    "precision": {"precision": chain(N)},
    "NaN precision": {"precision": sp.csc_array(holed(np.linalg.inv(KEPT)))},
    "empty precision": {"precision": holed(np.linalg.inv(KEPT), 0.0)},
    "NaN factor": {"covariance_factor": np.linalg.cholesky(S) + 0 * HOLED[:, None]},
    "sparse factor": {
        "covariance_factor": sp.csr_array(np.linalg.cholesky(S) + 0 * HOLED[:, None])
    },
}
WRAPS = {
    "Gaussian": lambda part: part,
    "Mixture": lambda part: ex.Mixture([ex.Gaussian(MEAN, covariance=S), part]),
    "Latent": lambda part: ex.LatentGaussian([part], weights=[1], skewness=[0 * HOLED]),
}


@pytest.mark.parametrize(
    ("form", "wrap"),
    [(form, "Gaussian") for form in MASKED] + [("precision", "Mixture"), ("precision", "Latent")],
)
def test_a_masked_node_is_left_out_of_everything(form, wrap):
    field = WRAPS[wrap](ex.Gaussian(np.ma.array(MEAN, mask=~PRESENT), **MASKED[form]))
    field, rest = pickle.loads(pickle.dumps(field)), ex.Gaussian(MEAN[PRESENT], covariance=KEPT)
    assert_allclose(field.mean, HOLED)
    assert_allclose(field.variance, 0 * HOLED + 1)
    assert_allclose(field.quantile(0.9), HOLED + norm.ppf(0.9), rtol=1e-6)
    assert_array_equal(np.isnan(field.sample(3, rng=0)), [~PRESENT] * 3)
    found, expected = (ex.gaussint(each, 0, rng=0) for each in (field, rest))
    assert_agrees(found.p, np.hypot(found.error, expected.error), expected.p)
    assert_array_equal(ex.excursions(field, 0, rng=0).E, [1, 1, 0, 1, 0, 0])
    assert_array_equal(np.isnan(ex.simconf(field, rng=0, tol=0.01).upper), ~PRESENT)
    assert ex.contourmap(field, 1, rng=0, tol=0.01).G[2] == -1
    assert ex.regions(field, 0, graph=chain(N), rng=0).labels[2] == 0
    steps = np.diff(np.eye(N), axis=0)
    assert_allclose(field.project(steps).mean, np.diff(HOLED))
    assert_allclose(
        field.project(steps).variance, np.diag(steps @ S @ steps.T) + 0 * np.diff(HOLED)
    )


def test_what_needs_a_masked_mean_is_refused():
    with pytest.raises(ex.InputError, match="masked"):
        ex.Gaussian(HOLED, covariance=S, constraints=(np.ones(N), 0))
    with pytest.raises(ex.InputError, match="masked"):
        ex.Gaussian(HOLED, covariance=S).project(np.ones(N))
    with pytest.raises(ex.InputError, match="precision is NaN"):
        ex.Gaussian(np.roll(HOLED, 1), precision=holed(KEPT))


def test_a_link_is_kept_by_projections_mixtures_and_pickles():
    part = ex.Gaussian(MEAN, covariance=S, link="log")
    for field in part, ex.Mixture([part, part]), ex.LatentGaussian([part], weights=[1]):
        field = pickle.loads(pickle.dumps(field.project(np.eye(N)[:2])))
        assert field.link == "log"
        found = ex.excursions(field, np.e, link=True, rng=0)
        assert_allclose(found.marginal, norm.cdf(MEAN[:2] - 1))
    with pytest.raises(ex.InputError, match="another link"):
        ex.Mixture([part, ex.Gaussian(MEAN, covariance=S)])


@pytest.mark.parametrize(
    ("question", "arguments"),
    [(ex.excursions, [0]), (ex.regions, [0]), (ex.contourmap, [1]), (ex.simconf, [])],
)
def test_link_on_a_field_without_one_warns_once(question, arguments):
    with pytest.warns(ex.ExcursionsWarning, match="no link") as caught:
        question(ex.Gaussian(MEAN.reshape(2, 3), covariance=S), *arguments, link=True, rng=0)
    assert len(caught) == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_labels_changes_nothing(seed):
    pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    rng, names = np.random.default_rng(seed), list("abcdef")
    B, rows, columns = rng.normal(size=(N, N)), rng.permutation(N), rng.permutation(N)
    V, weights = B @ B.T, rng.normal(size=N)

    def frame(matrix):
        return pd.DataFrame(matrix, names, names).iloc[rows, columns]

    for mean in pd.Series(MEAN, names), xr.DataArray(MEAN, {"term": names}):
        for form in (
            {"covariance": frame(V)},
            {"covariance": xr.DataArray(frame(V), dims=["term", "other"])},
            {"precision": frame(np.linalg.inv(V))},
            {"covariance_factor": frame(B)},
        ):
            field = pickle.loads(pickle.dumps(ex.Mixture([ex.Gaussian(mean, **form)])))
            assert list(field._labels().index(field._labels().dims[0])) == names
            found = field.project(pd.Series(weights, names).iloc[columns])
            assert_allclose(
                [found.mean, found.variance], [[weights @ MEAN], [weights @ V @ weights]]
            )
        variances = pd.Series(np.diag(V), names).iloc[rows]
        assert_allclose(ex.Gaussian(mean, covariance=variances).variance, np.diag(V))
    with pytest.warns(ex.ExcursionsWarning, match="labelled differently"):
        ex.Mixture([ex.Gaussian(each, covariance=1) for each in (mean, mean[::-1])])


def test_nan_in_an_offset_masks_a_projected_node():
    field = ex.Gaussian([1.0, 2.0], covariance=[1.0, 3.0])
    for source in field, ex.Mixture([field, field]):
        projected = source.project([[1, 1], [1, 0], [0, 1]], [10, np.nan, 0])
        np.testing.assert_allclose(
            [projected.mean, projected.variance], [[13, np.nan, 2], [4, np.nan, 3]]
        )
    with pytest.raises(ex.InputError, match="offset is NaN at every node"):
        field.project([[1, 1]], np.nan)


def test_links_that_make_no_array_are_told_what_to_be():
    ragged = [np.full((2, 2), "log"), np.full((2, 3), "log")]
    with pytest.raises(ex.InputTypeError, match=r"link must be the name.*rows differ in length"):
        ex.Gaussian([1.0, 2.0], covariance=1.0, link=ragged)
