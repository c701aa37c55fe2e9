"""Boxes under one common factor, whose probabilities quadrature gives."""

from functools import partial

import numpy as np
import oracles


def random_box(n, rng):
    """Loadings and limits, some of them infinite."""
    lower = rng.normal(-0.5, 1, n)
    upper = lower + rng.uniform(0.5, 3, n)
    side = rng.permutation(n) % 3
    lower[side == 1], upper[side == 2] = -np.inf, np.inf
    return rng.uniform(-0.6, 0.9, n), lower, upper


def exact_log_p(loadings, lower, upper, df=None):
    def given(scale):
        return oracles.one_factor(loadings, scale * lower, scale * upper)

    return given(1) if df is None else oracles.student(given, df)


def slope(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


def exact_moments(loadings, lower, upper, df=None):
    """The mean and mean square of a node within the limits, which are the same for all nodes."""
    z = np.linspace(-12, 12, 1201)[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(60)
    x = lower + (upper - lower) * (nodes + 1) / 2
    own, noise = loadings[0], np.sqrt(1 - loadings[0] ** 2)

    def log_sum(power, scale):
        limits = (scale * np.array([lower, upper])[:, None, None] - own * z) / noise
        others = (len(loadings) - 1) * oracles.log_mass(*limits)
        terms = others - z**2 / 2 - ((scale * x - own * z) / noise) ** 2 / 2
        return oracles.logsumexp(terms, b=scale * weights * x**power)

    sums = [partial(log_sum, power) for power in range(3)]
    logs = np.array([each(1) if df is None else oracles.student(each, df) for each in sums])
    return np.exp(logs[1:] - logs[0])
