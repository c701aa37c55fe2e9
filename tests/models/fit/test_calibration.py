"""Sets and bands of `fit` under the exact posterior, and the sampler of that against quadrature."""

import itertools

import numpy as np
import pytest
from exact_posterior import AreaSpectrum, MaternSpectrum, Model, Residuals
from fit_calibration import errors, simulate
from scipy import sparse, special, stats

import excursions as ex
from excursions._run import Run
from excursions.models.fit._cumulants import _correlation_power_sums
from excursions.models.fit._design import explore, thinned
from excursions.models.fit._mode import Slope
from excursions.models.fit._model import TiltedMoments

PATH = np.diag([1.0, 1.0], 1) + np.diag([1.0, 1.0], -1)
RESPONSES = {
    "gaussian": ([0.3, -1, 2], lambda y, x, noise: stats.norm.logpdf(y, x, noise)),
    "binomial": ([0, 0, 1], lambda y, x, _: stats.bernoulli.logpmf(y, special.expit(x))),
    "poisson": ([0, 1, 5], lambda y, x, _: stats.poisson.logpmf(y, np.exp(x))),
    "gamma": ([0.3, 1, 4], lambda y, x, cv: stats.gamma.logpdf(y, cv**-2, 0, np.exp(x) * cv**2)),
}


def assert_same_moments(draws, x, weights):
    for power in 1, 2:
        expected, chains = weights @ x**power, (draws**power).mean(axis=0)
        variance = weights**2 @ (x**power - expected) ** 2 + chains.var(axis=0) / len(chains)
        assert (np.abs(chains.mean(axis=0) - expected) < 4 * np.sqrt(variance)).all()


@pytest.mark.parametrize("family", RESPONSES)
def test_the_exact_sampler_agrees_with_weighted_draws_from_the_prior(family):
    y, log_likelihood = RESPONSES[family]
    rng, size = np.random.default_rng(1), 400_000
    spectrum = AreaSpectrum(PATH, 1.0)
    structured = np.linalg.pinv(np.diag(PATH.sum(axis=1)) - PATH)
    structured /= stats.gmean(structured.diagonal())
    logits = np.linspace(-12, 12, 2001)
    prior = special.softmax(spectrum.log_prior(np.column_stack([0 * logits, logits])))
    assert prior[logits < 0].sum() == pytest.approx(2 / 3, abs=0.002)
    mixing = special.expit(rng.choice(logits, (size, 1), p=prior))
    shared = rng.multivariate_normal(np.zeros(3), structured, size)
    x = np.sqrt(mixing) * shared + np.sqrt(1 - mixing) * rng.standard_normal((size, 3))
    x = rng.exponential(1, (size, 1)) * x + rng.normal(0, 1.5, (size, 1))
    weights = special.softmax(log_likelihood(y, x, rng.exponential(1, (size, 1))).sum(axis=1))

    model = Model(spectrum, np.eye(3), np.array(y, dtype=float), family, intercept_sd=1.5)
    assert_same_moments(model.draws(rng, length=100), x, weights)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_exact_sampler_allows_for_the_variance_between_the_nodes(family):
    y, log_likelihood = RESPONSES[family]
    rng, size = np.random.default_rng(2), 200_000
    corners = np.array([[0.0, 0], [1, 0], [0.5, 0.75**0.5]])
    basis = (1 - np.eye(3)) / 2
    spectrum = MaternSpectrum(corners, np.array([[0, 1, 2]]), 0.2, 1.0)
    sd, reach = rng.exponential(1, size), -0.2 * np.log(0.05) / rng.exponential(1, size)
    weights = rng.normal(0, np.exp(spectrum.log_sds(np.log([sd, reach]).T)[0]))
    x = weights @ spectrum.patterns.T + rng.normal(0, 1.5, (size, 1))
    half, whole = (h * special.k1(h) for h in np.outer([0.5, 1], np.sqrt(8) / reach))
    at_midpoints = sd * np.sqrt((1.5 - 2 * half + whole / 2).clip(0))
    predictor, noise = x @ basis.T, rng.exponential(1, (size, 1))
    if family == "gaussian":  # Drawn residuals would give a few draws most of the weight.
        noise = np.hypot(noise, at_midpoints[:, None])
    else:
        predictor = rng.normal(predictor, at_midpoints[:, None]).clip(-100, 100)
    shares = special.softmax(log_likelihood(y, predictor, noise).sum(axis=1))

    residuals = Residuals(basis @ corners, corners, basis)
    model = Model(spectrum, basis, np.array(y, float), family, 0.0, 1.5, residuals=residuals)
    assert_same_moments(model.draws(rng, length=100), x, shares)


def test_the_exact_samplers_matern_field_has_its_sd_and_range():
    axis = np.linspace(-1, 1, 31)
    lattice = ex.Lattice(axis, axis)
    spectrum = MaternSpectrum(lattice.vertices, lattice.triangles, 0.1, 1.0)
    root = spectrum.patterns * np.exp(spectrum.log_sds(np.log([[2, 0.6]]))[0])
    centre = 15 * 31 + 15
    assert np.linalg.norm(root[centre]) == pytest.approx(2, rel=0.05)
    at_range = np.sqrt(8) * special.k1(np.sqrt(8))
    assert root[centre] @ root[centre + 9] / 4 == pytest.approx(at_range, abs=0.01)


@pytest.mark.parametrize(
    ("case", "number"),
    [
        ("binary", 1),
        ("rare", 0),
        ("counts", 0),
        ("gamma", 2),
        ("gaussian20", 7),
        ("area-sparse", 1),
        ("area-single", 0),
        ("area-gaussian", 9),
    ],
)
def test_sets_and_bands_hold_as_often_as_they_say(case, number):
    problem = simulate(case, number)
    field = problem.fit().predict(problem.targets)
    # How well the reference chains mix depends on the processor's rounding.
    for length in 200, 800:
        draws = problem.exact.draws(np.random.default_rng(0), length=length)[..., problem.nodes]
        error, uncertainty = errors(field, draws)
        if (uncertainty < 0.007).all():
            break
    assert (uncertainty < 0.007).all()
    assert (np.abs(error) < 0.015 + 2 * uncertainty).all()


@pytest.mark.parametrize(("n_responses", "n_targets"), [(50, 20), (50, 200), (3000, 70)])
def test_sums_of_powers_of_correlations_whichever_side_is_solved_for(n_responses, n_targets):
    rng = np.random.default_rng(4)
    lattice = ex.Lattice(np.arange(15), np.arange(15))
    rows, targets = (lattice.basis(rng.uniform(0, 14, (n, 2))) for n in (n_responses, n_targets))
    precision = 6.1 * np.eye(225) - lattice.adjacency().toarray()
    covariance = np.linalg.inv(precision)
    of_rows, of_targets = (each.multiply(each @ covariance).sum(axis=1) for each in (rows, targets))
    r = targets @ covariance @ rows.T / np.sqrt(np.outer(of_targets, of_rows))
    a, b = rng.normal(0, 0.3, (2, n_responses))
    latent = ex.Gaussian(np.zeros(225), precision=sparse.csr_array(precision))
    found = _correlation_power_sums(
        latent, targets, of_targets, rows, TiltedMoments(of_rows, a, b), Run()
    )
    expected = np.array([r**3 @ a, r**4 @ b, r**6 @ a**2, r**7 @ (a * b)])
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    ("shape", "scale"),
    [(1, 0.31), (1, 1), *itertools.product([4, 1000], [0.05, 0.19, 0.21, 0.29, 0.31, 1])],
)
def test_the_design_has_the_mass_and_moments_of_log_gamma_variables(dimension, scale, shape):
    """A shape of 1 has the long tail of a noise that may be 0, and one of 1000 is normal."""
    unit = scale * np.sqrt(shape)
    law = stats.loggamma(shape, -unit * np.log(shape), unit)

    def density(point):
        height = float(np.sum(point / unit - np.expm1(point / unit))) * shape
        return Slope(height, lambda: -np.expm1(point / unit) * shape / unit)

    design = thinned(explore(density, [np.full(dimension, scale / 2)], 50))
    assert design.failure is None
    assert design.log_integral == pytest.approx(-dimension * law.logpdf(0), abs=0.05)
    mean = np.average(design.points, 0, design.weights)
    sd = np.sqrt(np.average((design.points - mean) ** 2, 0, design.weights))
    assert mean == pytest.approx(law.mean(), abs=0.1 * law.std())
    assert sd == pytest.approx(law.std(), rel=0.12)
    if shape == 1000 and dimension > 1:
        assert (design.is_axial, design.is_grid) == (scale < 0.2, scale > 0.3)


def ridge(length, width, bend, centre):
    """x is normal, and so is y less `bend(x)`, which also gives its slope."""

    def density(point):
        (height, slope), x = bend(point[0]), point[0] - centre
        across = (point[1] - height) / width**2
        gradient = np.array([across * slope - x / length**2, -across])
        return Slope(-((x / length) ** 2 + (across * width) ** 2) / 2, lambda: gradient)

    return density


@pytest.mark.parametrize("bend", [-0.2, 0.2])
def test_the_axial_design_finds_the_mean_of_a_curved_ridge(bend):
    """The density along the axes alone would put the mean of y at 0, which is 0.1 sd off."""
    design = explore(
        ridge(0.1, 0.02, lambda x: (bend * x**2, 2 * bend * x), 0), [np.ones(2) / 5], 50
    )
    assert design.is_axial
    assert design.weights @ design.points[:, 1] == pytest.approx(bend * 0.1**2, abs=0.02 * 0.02)
    assert design.log_integral == pytest.approx(np.log(2 * np.pi * 0.1 * 0.02), abs=0.05)


def test_the_search_follows_a_narrow_curved_ridge():
    density = ridge(2, 0.05, lambda x: (np.sin(x), np.cos(x)), 3)
    for start in itertools.product([0.0, 6.0], [-1.0, 1.0]):
        design = explore(density, [np.array(start)], 50)
        assert design.failure or design.points[0] == pytest.approx([3, np.sin(3)], abs=0.2)
