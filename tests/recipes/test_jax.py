"""The JAX recipe of docs/likelihoods.md. It runs in a process of its own, since JAX warns of every
later fork."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from support.boxes import slope
from support.brute_force import assert_agrees

import excursions as ex

PAGE = Path(__file__).resolve().parents[2] / "docs" / "likelihoods.md"
INF = np.inf


def recipe():
    (code,) = re.findall(r"```py\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S)
    namespace = {"ex": ex}
    exec(compile(code, PAGE, "exec"), namespace)
    return namespace["jax"], namespace["jnp"], namespace["log_probability"]


def in_single_precision():
    jax, jnp, log_probability = recipe()

    def orthant(rho):
        return log_probability(0, INF, 0, jnp.array([[1, rho], [rho, 1]]))

    rho = np.array([-0.5, 0, 0.8])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(orthant)))(rho)
    p = 0.25 + np.arcsin(rho) / (2 * np.pi)
    assert values.dtype == np.float32
    assert_allclose(values, np.log(p), rtol=1e-6)
    assert_allclose(slopes, 1 / (2 * np.pi * p * np.sqrt(1 - rho**2)), rtol=1e-6)


def in_double_precision():
    jax, jnp, log_probability = recipe()
    jax.config.update("jax_enable_x64", True)
    from jax.test_util import check_grads

    lower, upper = np.array([-INF, -1, 0, -INF]), np.array([0.5, 2, INF, INF])

    def terms(loadings, mean, shift):
        covariance = jnp.outer(loadings, loadings) + jnp.diag(1 - loadings**2)
        return log_probability(lower + shift, upper + 2 * shift, mean, covariance)

    # One covariance is broadcast over a batch of means.
    start = np.array([0.3, 0.8, -0.5, 0.6]), np.zeros((2, 20, 1)), 0.0
    check_grads(terms, start, order=1, modes=["fwd", "rev"], eps=1e-6)

    by_shift = np.ravel(jax.jit(jax.jacrev(terms, 2))(*start))
    expected = slope(lambda shift: oracles.one_factor(start[0], lower + shift, upper + 2 * shift))
    assert_agrees(by_shift.mean(), by_shift.std(ddof=1) / np.sqrt(40), expected, slack=1e-8)


@pytest.fixture(scope="module")
def process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("check", [in_single_precision, in_double_precision])
def test_the_recipe_is_differentiable(process, check):
    process.submit(check).result()
