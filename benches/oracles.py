"""Exact log probabilities by quadrature. Nothing here uses the package."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr, logsumexp
from scipy.stats import chi, norm, t

Array = NDArray[np.float64]


def log_mass(lower: Array, upper: Array) -> Array:
    """log P(lower < z < upper) for a standard normal z."""
    is_high = lower > -upper
    near, far = log_ndtr(np.where(is_high, (-lower, -upper), (upper, lower)))
    with np.errstate(divide="ignore"):
        return near + np.log1p(-np.exp(far - near))


def one_factor(loadings: ArrayLike, lower: ArrayLike, upper: ArrayLike = np.inf) -> float:
    """log P(lower < x < upper) for x = loadings z + independent noise, with unit variances."""
    kinds, counts = np.unique(
        np.column_stack(np.broadcast_arrays(loadings, lower, upper)), axis=0, return_counts=True
    )
    loading, low, high = kinds.T[:, :, None]
    noise = np.sqrt(1 - loading**2)
    # The trapezoid rule is exact to rounding once its step is well under the narrowest feature.
    step = min(0.01, noise.min() / 8, 0.3 / np.sqrt(counts @ (loading / noise)[:, 0] ** 2))
    z = np.arange(-16, 16, step)
    given_z = counts @ log_mass((low - loading * z) / noise, (high - loading * z) / noise)
    return float(logsumexp(given_z - z**2 / 2) - logsumexp(-(z**2) / 2))


def one_factor_covariance(loadings: Array) -> Array:
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def series(n: int, rho: float, lower: float, upper: float = np.inf) -> float:
    """log P(lower < x < upper) for a stationary AR(1) series of unit variance."""
    x, weights = np.polynomial.legendre.leggauss(700)
    half = (min(upper, max(9, lower + 9)) - lower) / 2
    x, weights, sd = lower + half * (x + 1), half * weights, np.sqrt(1 - rho**2)
    step = np.exp(-(((x[:, None] - rho * x) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi)) * weights
    density, total = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), 0.0
    for _ in range(n - 1):
        density = step @ density
        mass = density @ weights
        density, total = density / mass, total + np.log(mass)
    return float(total + np.log(density @ weights))


def series_precision(n: int, rho: float) -> sp.csc_array:
    diagonal = np.r_[1, np.full(n - 2, 1 + rho**2), 1]
    return sp.csc_array(sp.diags([-rho, diagonal, -rho], [-1, 0, 1], shape=(n, n))) / (1 - rho**2)


def wave(angles: Array, lower: float, upper: float = np.inf) -> float:
    """log P(lower < x < upper) for x = z1 cos(angles) + z2 sin(angles): smooth, and of rank 2.

    Along each ray from the origin the limits leave an interval, whose mass is known.
    """
    rays = (np.arange(40_000) + 0.5) * (2 * np.pi / 40_000)
    near, far = np.zeros(len(rays)), np.full(len(rays), np.inf)
    for angle in angles:
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.array([[lower], [upper]]) / np.cos(rays - angle)
        near, far = np.maximum(near, ends.min(axis=0)), np.minimum(far, ends.max(axis=0))
    near, far = near[near < far], far[near < far]
    along = -(near**2) / 2 + np.log(-np.expm1((near**2 - far**2) / 2))
    return float(logsumexp(along) - np.log(len(rays)))


def student(given_scale: Callable[[float], float], df: float) -> float:
    """log P for Student's t, from the Gaussian's log P with its limits times a scale."""
    step = min(0.12, 0.4 / np.sqrt(df))
    law = chi(df, scale=df**-0.5)
    terms = []
    for log_scale in np.arange(np.log(law.isf(1e-30)), -700, -step):
        scale = np.exp(log_scale)
        terms.append(law.logpdf(scale) + log_scale + given_scale(scale))
        if terms[-1] < max(terms) - 25:
            break
    return float(logsumexp(terms) + np.log(step))


def pair(lower: ArrayLike, upper: ArrayLike, rho: float, df: float | None = None) -> float:
    """log P(lower < x < upper) for two nodes of unit scale, by integrating over the first.

    Panels shrink geometrically towards each place where the integrand may turn sharply.
    """
    (low, other_low), (high, other_high) = np.asarray(lower, float), np.asarray(upper, float)
    turns = np.r_[0, low, high, np.outer([other_low, other_high], [rho, 1 / (rho or 1)]).flat]
    reach = np.geomspace(1e-9, 1e3 if df is None else 1e40, 120 if df is None else 500)
    ends = turns[np.isfinite(turns), None] + np.r_[-reach, 0, reach]
    ends = np.unique(ends.clip(low, high))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    half = np.diff(ends)[:, None] / 2
    x = ends[:-1, None] + half * (1 + nodes)
    sd = np.sqrt((1 - rho) * (1 + rho) * (1 if df is None else (df + x**2) / (df + 1)))
    near, far = (other_low - rho * x) / sd, (other_high - rho * x) / sd
    if df is None:
        terms = norm.logpdf(x) + log_mass(near, far)
    else:
        near, far = np.where(near > -far, (-far, -near), (near, far))
        with np.errstate(divide="ignore"):
            terms = t.logpdf(x, df) + np.log((t.cdf(far, df + 1) - t.cdf(near, df + 1)).clip(0))
    return float(logsumexp(terms, b=half * weights))
