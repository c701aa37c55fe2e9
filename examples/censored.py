"""Fit a spatial model to readings with a detection limit, by maximum likelihood.

A pollutant is simulated at 30 sites on 300 independent days, and low readings are censored. A day's
likelihood is the density of what was seen, times the probability that the other sites were under
the limit given that. Those probabilities and their gradients are one call of `gaussint_batch`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.distance import cdist

import excursions as ex

Array = NDArray[np.float64]
#: The mean of the log concentration, the sds of its spatial part and of the noise, and km.
TRUTH = {"mean": 1.0, "sd": 0.8, "noise": 0.3, "range": 25.0}
SITES, DAYS, LIMIT = 30, 300, 0.9


@dataclass
class Survey:
    distances: Array
    #: By day and site, with NaN for a reading under the limit.
    readings: Array


def covariance_and_slopes(parameters: Array, distances: Array) -> tuple[Array, Array]:
    """The parameters are the mean and the logs of the others. The slopes are in those logs."""
    sd, noise, reach = np.exp(parameters[1:])
    spatial, white = sd**2 * np.exp(-distances / reach), noise**2 * np.eye(len(distances))
    return spatial + white, np.array([2 * spatial, 2 * white, spatial * distances / reach])


def simulate(seed: int) -> Survey:
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 100, (SITES, 2))
    distances = cdist(sites, sites)
    mean, *others = TRUTH.values()
    covariance, _ = covariance_and_slopes(np.r_[mean, np.log(others)], distances)
    values = mean + rng.standard_normal((DAYS, SITES)) @ np.linalg.cholesky(covariance).T
    return Survey(distances, np.where(values > LIMIT, values, np.nan))


def loss(parameters: Array, survey: Survey) -> tuple[float, Array]:
    """Minus the log likelihood, up to a constant, and its gradient."""
    covariance, slopes = covariance_and_slopes(parameters, survey.distances)
    is_seen, identity = ~np.isnan(survey.readings), np.eye(len(covariance))

    # Each day's precision of the sites that were seen, with zeros for the others.
    both_seen = is_seen[:, :, None] & is_seen[:, None, :]
    seen = np.where(both_seen, covariance, identity)
    precision = np.linalg.inv(seen) * both_seen
    residuals = np.where(is_seen, survey.readings - parameters[0], 0.0)
    weights = np.einsum("dij,dj->di", precision, residuals)
    log_density = -0.5 * (np.sum(residuals * weights) + np.linalg.slogdet(seen)[1].sum())

    # The sites that were seen get no limit, so every day has the same shape.
    unexplained = identity - covariance @ precision
    hidden = ex.gaussint_batch(
        -np.inf,
        np.where(is_seen, np.inf, LIMIT),
        mean=parameters[0] + weights @ covariance,
        covariance=unexplained @ covariance,
        gradient=True,
        n_samples=512,  # With a fixed count and seed, the loss is smooth.
        rng=1,
    )

    # The chain rule, back through the conditioning.
    pulled = np.einsum("dij,di->dj", unexplained, hidden.d_mean)
    by_covariance = (unexplained.transpose(0, 2, 1) @ hidden.d_covariance @ unexplained).sum(axis=0)
    by_covariance += (pulled + 0.5 * weights).T @ weights - 0.5 * precision.sum(axis=0)
    gradient = np.r_[np.sum(pulled + weights), np.sum(slopes * by_covariance, axis=(1, 2))]
    return -(log_density + hidden.log_p.sum()), -gradient


def fit(survey: Survey) -> tuple[Array, Array]:
    """The estimates and their standard errors."""
    start = np.r_[0.0, np.log([1.0, 1.0, 10.0])]
    bounds = [(-5, 5), *np.log([(0.1, 5), (0.1, 5), (1, 200)])]
    found = minimize(loss, start, args=(survey,), jac=True, method="L-BFGS-B", bounds=bounds)
    if not found.success:
        raise RuntimeError(found.message)
    information = approx_fprime(found.x, lambda parameters: loss(parameters, survey)[1], 1e-5)
    estimates = np.r_[found.x[0], np.exp(found.x[1:])]
    return estimates, np.r_[1, estimates[1:]] * np.sqrt(np.diag(np.linalg.inv(information)))


if __name__ == "__main__":
    survey = simulate(seed=1)
    print(f"{np.isnan(survey.readings).mean():.0%} of the readings are under the limit")
    for (name, true), estimate, error in zip(TRUTH.items(), *fit(survey), strict=True):
        print(f"{name:>5} = {estimate:6.3f} +- {error:.3f}, simulated from {true:g}")
