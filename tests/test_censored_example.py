"""The example that fits a censored spatial model with the gradients of a batch."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.boxes import slope
from support.brute_force import assert_agrees

PATH = str(Path(__file__).resolve().parent.parent / "examples" / "censored.py")


def test_it_recovers_the_parameters_that_it_simulated_from(capsys):
    runpy.run_path(PATH, run_name="__main__")
    rows = [line.replace(",", "").split() for line in capsys.readouterr().out.splitlines()[1:]]
    estimates, errors = np.array([(row[2], row[4]) for row in rows], float).T
    truth = np.array([1, 0.8, 0.3, 25])
    assert_agrees(estimates, errors, truth)
    assert (errors < 0.1 * truth).all()


def test_its_loss_is_the_censored_likelihood_and_has_that_gradient():
    example = SimpleNamespace(**runpy.run_path(PATH))
    whole, at = example.simulate(seed=2), np.array([0.7, -0.1, -1.0, 3.4])
    survey = example.Survey(whole.distances[:5, :5], whole.readings[:12, :5])
    value, gradient = example.loss(at, survey)
    slopes = [slope(lambda h, e=e: example.loss(at + h * e, survey)[0]) for e in np.eye(4)]
    assert_allclose(gradient, slopes, rtol=1e-6)

    # The joint density, integrated over the hidden sites by plain Monte Carlo.
    covariance, _ = example.covariance_and_slopes(at, survey.distances)
    law, rng = stats.multivariate_normal(np.full(5, at[0]), covariance), np.random.default_rng(1)
    total, variance = 0.0, 0.0
    for day in survey.readings:
        is_hidden, depths = np.isnan(day), rng.exponential(size=(100_000, 5))
        x = np.where(is_hidden, example.LIMIT - depths, day)
        weights = np.exp(law.logpdf(x) + depths @ is_hidden)
        total += np.log(weights.mean()) + 0.5 * np.log(2 * np.pi) * np.sum(~is_hidden)
        variance += (stats.sem(weights) / weights.mean()) ** 2
    assert -value == pytest.approx(total, abs=4.5 * np.sqrt(variance))
