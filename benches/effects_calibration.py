"""How often the sets and bands of models with several effects hold, printed as Markdown.

    python benches/effects_calibration.py [--cases CASE ...] [--data-sets N]

The errors are those of `fit_calibration.py`. The exact posterior comes from importance sampling of
the hyperparameters and the predictors together, with dense matrices. Each point has the
variance that a Matérn field adds between the nodes.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from exact_posterior import AreaSpectrum, Array, MaternSpectrum, interpolation_variances
from fit_calibration import errors
from scipy import linalg, optimize, special, stats

import excursions as ex

LATTICE = ex.Lattice(*[np.linspace(-0.15, 1.15, 10)] * 2)
SPECTRUM = MaternSpectrum(LATTICE.vertices, LATTICE.triangles, 0.1, 1.0)
GRID = ex.Lattice(range(5), range(4))
AREAS = AreaSpectrum(GRID.mesh.adjacency().toarray().astype(float), 1.0)
SD, RANGE, SHARE = stats.expon(), stats.invgamma(2, scale=0.8), stats.beta(2, 1.5)
SIZE, INTERCEPT_SD, PREDICTIONS = stats.lognorm(1.2, scale=4), 10.0, 120
PARTICLES = 1000


@dataclass(frozen=True)
class Case:
    title: str
    effects: dict[str, ex.Effect]
    #: Of the hyperparameters, with the family's last. The `covariance` takes the others.
    priors: list[Any]
    truth: list[float]
    covariance: Callable[..., Callable[..., Array]]
    family: str = "gaussian"
    is_censored: bool = False
    responses: int = 120


def spectral(spectrum: Any, basis: Array, link: Callable[[float], float]) -> Callable[..., Array]:
    patterns = basis @ spectrum.patterns

    def covariance(sd: float, other: float) -> Array:
        root = patterns * np.exp(spectrum.log_sds(np.array([[np.log(sd), link(other)]]))[0][0])
        return root @ root.T

    return covariance


def matern(table: pd.DataFrame) -> Callable[..., Array]:
    points = table[["x", "y"]].to_numpy()
    basis = LATTICE.basis(points).toarray()
    smooth = spectral(SPECTRUM, basis, np.log)
    return lambda sd, reach: (
        smooth(sd, reach)
        + np.diag(sd**2 * interpolation_variances(points, LATTICE.vertices, basis, reach))
    )


def with_sites(table: pd.DataFrame) -> Callable[..., Array]:
    field, same = matern(table), np.equal.outer(*[table.site.to_numpy()] * 2)
    return lambda sd, reach, own: field(sd, reach) + own**2 * same


def with_slope(table: pd.DataFrame) -> Callable[..., Array]:
    field, products = matern(table), np.outer(table.w, table.w)
    return lambda sd, reach, *slope: field(sd, reach) + products * field(*slope)


def in_time(table: pd.DataFrame) -> Callable[..., Array]:
    field, lags = matern(table), np.abs(np.subtract.outer(*[table.t.to_numpy()] * 2))
    return lambda sd, reach, rho: field(sd, reach) * (rho ** np.arange(6))[lags]


def areas_and_years(table: pd.DataFrame) -> Callable[..., Array]:
    field, steps = (
        spectral(AREAS, np.eye(20)[table.area], special.logit),
        np.diff(np.eye(6), axis=0),
    )
    walk = np.linalg.pinv(steps.T @ steps)
    walk = (walk / stats.gmean(walk.diagonal()))[np.ix_(table.t, table.t)]
    same = np.equal.outer(*[table.area.to_numpy()] * 2)
    return lambda sd, mixing, trend, both: field(sd, mixing) + (trend**2 + both**2 * same) * walk


def field(**options: Any) -> ex.Effect:
    prior = ex.Matern(LATTICE, range=RANGE, sd=SD)
    return ex.Effect(prior, ["x", "y"], **options)


CASES = {
    "sites": Case(
        "Matérn plus `IID`",
        {"field": field(), "site": ex.Effect(ex.IID(SD), "site")},
        [SD, RANGE, SD, SD],
        [1, 0.5, 0.4, 0.3],
        with_sites,
    ),
    "slope": Case(
        "A slope that varies in space",
        {"field": field(), "slope": field(by="w")},
        [SD, RANGE, SD, RANGE, SD],
        [1, 0.5, 0.5, 0.7, 0.3],
        with_slope,
    ),
    "time": Case(
        "Matérn over `AR1`",
        {"field": field(over=ex.Effect(ex.AR1(rho=SHARE), "t"))},
        [SD, RANGE, SHARE, SD],
        [1, 0.5, 0.7, 0.3],
        in_time,
    ),
    "narrow": Case(
        "Matérn over `IID`, with 600 responses",
        {"field": field(over=ex.Effect(ex.IID(), "t"))},
        [SD, RANGE, SD],
        [1, 0.6, 0.5],
        lambda table: partial(in_time(table), rho=0.0),
        responses=600,
    ),
    "areas": Case(
        "BYM2, `RandomWalk` and an interaction; counts",
        {
            "area": ex.Effect(ex.BYM2(GRID.mesh, sd=SD, mixing=SHARE), "area"),
            "trend": ex.Effect(ex.RandomWalk(1, SD), "t"),
            "both": ex.Effect(ex.IID(SD), "area", over=ex.Effect(ex.RandomWalk(), "t")),
        },
        [SD, SHARE, SD, SD],
        [0.6, 0.7, 0.3, 0.2],
        areas_and_years,
        "poisson",
    ),
    "counts": Case(
        "Negative binomial counts",
        {"field": field()},
        [SD, RANGE, SIZE],
        [1, 0.5, 3],
        matern,
        "negative_binomial",
    ),
    "censored": Case(
        "A third censored",
        {"field": field()},
        [SD, RANGE, SD],
        [1, 0.5, 0.3],
        matern,
        is_censored=True,
    ),
}


def log_likelihoods(case: Case, y: Array, f: Array, last: float) -> Array:
    if case.family == "poisson":
        return y * f - np.exp(f)
    if case.family == "negative_binomial":
        constant = special.gammaln(y + last) - special.gammaln(last) + last * np.log(last)
        return constant + y * f - (y + last) * np.logaddexp(f, np.log(last))
    return -(((y - f) / last) ** 2) / 2 - np.log(last)


def with_imputation(
    K: Array, y: Array, under: Array, noise_sd: float, count: int, rng: Any
) -> tuple[Array, Array]:
    """Draws and their log weights. A particle filter draws the censored responses in turn."""
    N, order = len(y), np.argsort(under, kind="stable")
    K = K[np.ix_(*[np.r_[order, N : len(K)]] * 2)]
    root = np.linalg.cholesky(K + np.diag(np.where(np.arange(len(K)) < N, noise_sd**2, 1e-7)))
    known = np.count_nonzero(~under)
    seen = linalg.solve_triangular(root[:known, :known], y[order[:known]], lower=True)
    log_evidence = -seen @ seen / 2 - np.log(root.diagonal()[:known]).sum()
    limits, block = y[order[known:]] - root[known:N, :known] @ seen, root[known:N, known:N]
    z = np.zeros((PARTICLES, N - known))
    for k in range(N - known):
        log_p = special.log_ndtr((limits[k] - z @ block[k]) / block[k, k])
        weights = np.exp(log_p - log_p.max())
        log_evidence += log_p.max() + np.log(weights.mean())
        spokes = (np.arange(PARTICLES) + rng.random()) / PARTICLES * weights.sum()
        kept = np.searchsorted(weights.cumsum()[:-1], spokes)
        z = z[kept]
        z[:, k] = special.ndtri_exp(log_p[kept] - rng.exponential(size=PARTICLES))
    z = np.hstack(
        [np.tile(seen, (count, 1)), rng.choice(z, count), rng.normal(size=(count, len(K) - N))]
    )
    return z @ root[N:].T, np.full(count, log_evidence)


def exact_draws(
    case: Case, table: pd.DataFrame, y: Array, under: Array, rng: Any
) -> tuple[Array, float]:
    """At the rows after the responses', and the effective sample size of the hyperparameters."""
    covariance, is_share = case.covariance(table), np.array([own is SHARE for own in case.priors])
    N, mode = len(y), y if case.family == "gaussian" else np.log(y + 1)
    is_exact = case.family == "gaussian"

    def given(theta: Array, count: int) -> tuple[Array, Array]:
        """Draws from an approximation, and their log weights; with none, the evidence."""
        values = np.where(is_share, special.expit(theta), np.exp(theta))
        log_prior = sum(own.logpdf(x) for own, x in zip(case.priors, values, strict=True))
        log_prior += np.log(values * np.where(is_share, 1 - values, 1)).sum()
        K = covariance(*values[: None if case.family == "poisson" else -1]) + INTERCEPT_SD**2
        if case.is_censored:
            draws, logs = with_imputation(K, y, under, values[-1], max(count, 1), rng)
            return draws, logs + log_prior
        f = mode
        for _ in range(1 if is_exact else 8):
            behind, at, ahead = log_likelihoods(case, y, f + np.c_[[-1e-3, 0, 1e-3]], values[-1])
            noise = 1 / np.maximum((2 * at - ahead - behind) / 1e-6, 1e-3)
            pseudo = f + noise * (ahead - behind) / 2e-3
            factor = linalg.cho_factor(K[:N, :N] + np.diag(noise), check_finite=False)
            solved = linalg.cho_solve(factor, pseudo, check_finite=False)
            step = K[:N, :N] @ solved - f
            f = f + (step if case.family == "gaussian" else step.clip(-2, 2))
        draws = f[None]
        if count:
            prior = (
                rng.normal(size=(count, len(K))) @ np.linalg.cholesky(K + 1e-7 * np.eye(len(K))).T
            )
            misses = pseudo - prior[:, :N] - rng.normal(0, np.sqrt(noise), (count, N))
            draws = prior + linalg.cho_solve(factor, misses.T, check_finite=False).T @ K[:N]
        own = draws[:, :N]
        ratios = (
            log_likelihoods(case, y, own, values[-1])
            + ((own - pseudo) ** 2 / noise + np.log(noise)) / 2
        )
        evidence = -pseudo @ solved / 2 - np.log(factor[0].diagonal()).sum()
        return draws[:, N:], ratios.sum(axis=1) + evidence + log_prior

    start = np.where(is_share, special.logit(np.clip(case.truth, 0, 0.99)), np.log(case.truth))
    found = optimize.minimize(
        lambda x: -given(x, 0)[1][0], start, method="Powell", options={"xtol": 0.05, "ftol": 1e-3}
    )
    mean, scale = found.x, 0.15 * np.eye(len(start))
    for size, count in (250, 0), (250, 0), (1500, 40):
        proposal = stats.multivariate_t(mean, scale, 6)
        thetas = proposal.rvs(size, rng).clip(-9, 7)
        draws, logs = map(np.array, zip(*(given(theta, count) for theta in thetas), strict=True))
        weights = special.softmax(logs - proposal.logpdf(thetas)[:, None])
        shares = weights.sum(axis=1)
        mean, scale = shares @ thetas, 0.1 * scale + np.cov(thetas.T, aweights=shares, ddof=0)
    picked = rng.choice(weights.size, 40_000, p=weights.ravel())
    return draws.reshape(weights.size, -1)[picked], float(1 / (shares @ shares))


def trial(name: str, number: int) -> tuple[Array, bool, float, int]:
    case, rng = CASES[name], np.random.default_rng([zlib.crc32(name.encode()), number])
    N = case.responses
    rows = np.arange(size := N + PREDICTIONS)
    table = pd.DataFrame({"x": rng.random(size), "y": rng.random(size), "w": rng.normal(size=size)})
    table = table.assign(site=rng.integers(20, size=size), area=rows % 20, t=rows // 20 % 6)
    K = case.covariance(table[:N])(*case.truth[: None if case.family == "poisson" else -1])
    f, last = 1.5 + rng.multivariate_normal(np.zeros(N), K, method="eigh"), case.truth[-1]
    y = {
        "gaussian": lambda: rng.normal(f, last),
        "poisson": lambda: rng.poisson(np.exp(f)),
        "negative_binomial": lambda: rng.negative_binomial(last, last / (last + np.exp(f))),
    }[case.family]().astype(float)
    limit = np.quantile(y, 1 / 3) if case.is_censored else -np.inf
    y, under = y.clip(limit), y < limit
    options = {"gaussian": {"noise_sd": SD, "censored": under}, "negative_binomial": {"size": SIZE}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ex.ExcursionsWarning)
        model = ex.fit(
            y,
            table[:N],
            case.effects,
            family=case.family,
            coefficient_priors={"intercept": (0, INTERCEPT_SD)},
            threads=1,
            **options.get(case.family, {}),
        )
    draws, effective = exact_draws(case, table, y, under, rng)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the mesh is coarse")  # which is about the size of sets
        predicted = model.predict(table[N:])
    found = errors(predicted, draws.reshape(-1, 10, PREDICTIONS), tol=0.002, threads=1)[0]
    return found, bool(caught), effective, len(predicted.weights)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--data-sets", type=int, default=10)
    parser.add_argument("--first", type=int, default=100, help="the seed of the first data set")
    arguments = parser.parse_args()
    print(
        "| Model | Set above | Set below | Band | Warned | Effective sample size | Configurations |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in arguments.cases:
        trials = (
            trial(name, number)
            for number in range(arguments.first, arguments.first + arguments.data_sets)
        )
        found, warned, effective, configurations = zip(*trials, strict=True)
        cells = [f"{each.mean():+.3f} ({each.min():+.3f})" for each in np.transpose(found)]
        row = [
            CASES[name].title,
            *cells,
            str(sum(warned)),
            f"{np.median(effective):.0f} ({min(effective):.0f})",
            f"{min(configurations)} to {max(configurations)}",
        ]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
