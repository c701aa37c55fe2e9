"""`read_inla` on the small made-up fits that tests/models/inla/rdata/make.R wrote."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import excursions as ex

FILES = Path(__file__).parent / "rdata"
FIT = FILES / "gzip.rds"
WEIGHTS, SCALES = np.array([0.75, 0.25]), np.array([1, 4])
MEANS = np.array([[1, 2, -1], [0, 1, 0]])
COVARIANCE = np.linalg.inv([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])
INNER = np.array([[1, 0, 1], [0, 1, 1]])
OUTER = np.array([[1, 0], [0, 1], [0.5, 0.5], [2, 0]]) @ INNER
OFFSETS = np.arange(1, 7) / 10


def assert_is_projection(field, matrix, offset=0):
    np.testing.assert_allclose(field.weights, WEIGHTS)
    for part, mean, scale in zip(field.gaussians, MEANS, SCALES, strict=True):
        np.testing.assert_allclose(part.mean, matrix @ mean + offset)
        np.testing.assert_allclose(part.variance, np.diag(matrix @ COVARIANCE @ matrix.T) / scale)


@pytest.mark.parametrize(
    "name",
    [
        *(f"{form}.rds" for form in ("gzip", "bzip2", "xz", "plain", "version2", "ascii")),
        *(f"{form}.rds" for form in ("hexadecimal", "little_endian", "in_a_list")),
        *(f"{form}.RData" for form in ("one", "ascii", "workspace")),
    ],
)
def test_every_way_of_saving_gives_the_predictor_with_its_offsets(name):
    assert_is_projection(ex.read_inla(str(FILES / name)), OUTER, OFFSETS[:4])


def test_effects_and_the_inner_predictor_are_found_by_name():
    assert_is_projection(ex.read_inla(FIT, name="région"), np.eye(3)[:2])
    assert_is_projection(ex.read_inla(FIT, name="(Intercept)"), np.eye(3)[2:])
    assert_is_projection(ex.read_inla(FIT, name="Predictor"), INNER, OFFSETS[4:])


def test_several_effects_are_joint_and_in_the_order_asked():
    effects = ex.read_inla(FIT, name=["(Intercept)", "région"])
    assert_is_projection(effects, np.eye(3)[[2, 0, 1]])
    assert_is_projection(effects.project([[1, 1, 0], [1, 0, 1]]), INNER)
    mixed = ex.read_inla(FIT, name=("Predictor", "(Intercept)"))
    assert_is_projection(mixed, np.vstack([INNER, [0, 0, 1]]), [*OFFSETS[4:], 0])
    for name in [], ["région"] * 2, ["région", "other"], ["région", 1]:
        with pytest.raises(ex.ExcursionsError, match="name must"):
            ex.read_inla(FIT, name=name)


def test_a_fit_of_inlabrus_class_is_found():
    assert_is_projection(ex.read_inla(FILES / "bru.rds", name=["field", "Intercept"]), np.eye(3))


@pytest.mark.parametrize(
    ("name", "stack"),
    [
        ("gzip.rds", FILES / "stack.rds"),
        ("gzip.rds", FILES / "workspace.RData"),
        ("workspace.RData", None),
        ("in_a_list.rds", None),
    ],
)
def test_a_tag_picks_its_rows_from_a_stack_in_either_file(name, stack):
    field = ex.read_inla(FILES / name, stack=stack, tag="prd")
    assert_is_projection(field, OUTER[[2, 0]], OFFSETS[[2, 0]])


def test_the_mode_is_not_the_configuration_of_largest_weight():
    assert ex.read_inla(FIT).mode == 1


def test_each_response_has_the_link_of_its_own_likelihood():
    field = ex.read_inla(FIT, stack=FILES / "stack.rds", tag="prd")
    band = ex.simconf(field, link=True, rng=0)
    first, second = field.quantile(0.025)
    np.testing.assert_allclose(
        band.pointwise_lower, [stats.gumbel_l.cdf(first), stats.norm.cdf(second)]
    )


def test_an_unknown_link_is_an_error_only_when_it_is_used():
    field = ex.read_inla(FIT)
    assert ex.excursions(field, -20, rng=0).E.all()
    with pytest.raises(ex.InputError, match="link of node 3"):
        ex.excursions(field, 0.5, link=True)


def test_a_model_without_hyperparameters_is_one_gaussian():
    field = ex.read_inla(FILES / "two_fits.RData", variable="simple")
    assert (field.weights.tolist(), field.link) == ([1], "identity")
    truth = stats.multivariate_normal(-INNER @ MEANS[0], INNER @ COVARIANCE @ INNER.T)
    for method in None, "EB", "NI", "NIQC":
        found = ex.excursions(field, -1, method=method, rng=0)
        assert abs(found.F[0] - truth.cdf([1, 1])) < 4 * found.F_error[0] + 1e-4


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("without_config.rds", {}, r"control.compute=list\(config=TRUE\)"),
        ("gzip.rds", {"name": "x"}, r"'APredictor', 'Predictor', 'région', '\(Intercept\)'"),
        ("workspace.RData", {"tag": "x"}, r"\('est', 'prd'\), not 'x'"),
        ("gzip.rds", {"stack": FILES / "stack.rds"}, r"\('est', 'prd'\), not None"),
        ("gzip.rds", {"tag": "prd"}, "tag needs the fit's stack"),
        ("gzip.rds", {"tag": "prd", "stack": FIT}, "holds none"),
        ("workspace.RData", {"tag": "prd", "name": "région"}, "name or tag, not both"),
        ("two_fits.RData", {}, "variable must name one of .*'fit', 'simple'"),
        ("one.RData", {"variable": "other"}, "variable must name one of .*'fit'"),
        ("gzip.rds", {"stack": FILES / "part_of_stack.rds", "tag": "prd"}, "the whole stack"),
        ("stack.rds", {}, "not an INLA result; it holds a stack"),
        ("zoo.rds", {}, "not an INLA result; save what inla"),
        ("make.R", {}, "not an R data file; write one in R with saveRDS"),
        ("absent.rds", {}, "does not exist"),
        (".", {}, "cannot be opened"),
        ("gzip.rds", {"name": 1}, "name must be a string"),
        ("gzip.rds", {"stack": 1, "tag": "prd"}, "stack must be the name of a file"),
    ],
)
def test_a_mistake_gets_an_error_that_says_what_to_do(name, arguments, message):
    with pytest.raises(ex.ExcursionsError, match=message):
        ex.read_inla(FILES / name, **arguments)


def test_a_fit_that_kept_only_diagonals_is_refused(data_dir):
    with pytest.raises(ex.InputError, match="lite"):
        ex.read_inla(data_dir / "ar1_lite.rds")


def test_link_on_a_lognormal_fit_warns_after_a_projection_too(data_dir):
    field = ex.read_inla(data_dir / "ar1_lognormal.rds")
    for each in field, field.project(np.eye(*field.shape)[:2]):
        with pytest.warns(ex.ExcursionsWarning, match="lognormal"):
            ex.excursions(each, 1, link=True, rng=1, n_samples=100)
