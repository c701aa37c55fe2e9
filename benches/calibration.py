"""Whether the reported errors are the scatter over seeds, on each path of the samplers.

    python benches/calibration.py [--seeds N] [--only FIELD ...]

For each field and question it prints the sd of the estimates over the root mean square of their
reported errors, and the most samples that a seed took over their median.
"""

import argparse
from collections.abc import Callable, Iterator

import numpy as np
import problems
import scipy.sparse as sp
from scipy.spatial import Delaunay
from scipy.stats import norm

import excursions as ex

#: For one seed: some estimates, their errors, and the samples.
Trial = Callable[[int], tuple[np.ndarray, np.ndarray, int]]


def plane() -> ex.Gaussian:
    mean, precision = problems.matern((50, 50), 15, 0.05, 0.3)
    return ex.Gaussian(mean, precision=precision)


def volume() -> ex.Gaussian:
    mean, precision = problems.matern((12, 12, 12), 6, 0.2, 0.2)
    return ex.Gaussian(mean, precision=precision)


def series() -> ex.Gaussian:
    mean, precision = problems.series(2000)
    return ex.Gaussian(mean, precision=precision)


def mesh() -> ex.Gaussian:
    rng = np.random.default_rng(3)
    points = rng.uniform(size=(2000, 2)) ** 2
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    links = sp.csr_array((np.ones(len(neighbours)), neighbours, starts))
    operator = sp.diags(np.diff(starts) + 0.05) - links
    observed = sp.diags(25.0 * (rng.uniform(size=len(points)) < 0.05))
    mean = 2 * np.sin(9 * points[:, 0] - 4 * points[:, 1])
    return ex.Gaussian(mean, precision=operator @ operator + observed)


def projection() -> ex.Gaussian:
    mean, precision = problems.matern((25, 25), 8, 0.1, 0.3)
    along = [np.interp(np.linspace(0, 24, 55), np.arange(25), unit) for unit in np.eye(25)]
    finer = sp.csr_array(np.transpose(along))
    return ex.Gaussian(mean, precision=precision).project(sp.kron(finer, finer))


def constrained() -> ex.Gaussian:
    mean, precision = problems.matern((35, 35), 12, 0.05, 0.3)
    return ex.Gaussian(mean, precision=precision, constraints=(np.ones((1, mean.size)), [0.0]))


def dense() -> ex.Gaussian:
    t = np.linspace(0, 10, 300)
    return ex.Gaussian(2 * np.sin(t), covariance=0.25 * np.exp(-((t - t[:, None]) ** 2)))


def mixture() -> ex.Mixture:
    mean, precision = problems.matern((30, 30), 10, 0.1, 0.3)
    parts = [ex.Gaussian(mean * scale, precision=precision * scale) for scale in (0.8, 1, 1.2)]
    return ex.Mixture(parts, [0.25, 0.6, 0.15])


FIELDS = [plane, volume, series, mesh, projection, constrained, dense, mixture]


def function(field: ex.Field, levels: list[float], **options: float) -> Trial:
    """F at the last nodes where a first run has it over each of the `levels`."""
    first = ex.excursions(field, 0, rng=10**6, **options)
    nodes = [np.argmin(np.where(level <= first.F, first.F, np.inf)) for level in levels]

    def trial(seed: int) -> tuple[np.ndarray, np.ndarray, int]:
        found = ex.excursions(field, 0, rng=seed, **options)
        return found.F[nodes], found.F_error[nodes], found.n_samples

    return trial


def box(field: ex.Field, width: float, tol: float) -> Trial:
    half = width * np.sqrt(field.variance)

    def trial(seed: int) -> tuple[np.ndarray, np.ndarray, int]:
        limits = field.mean - half, field.mean + half
        found = ex.gaussint(field, *limits, tol=tol, rtol=None, estimator="failures", rng=seed)
        return np.array([found.p]), np.array([found.error]), found.n_samples

    return trial


def band(field: ex.Field, alpha: float) -> Trial:
    """The true coverage of each seed's band, by the slope of the coverage in log r."""
    near = [ex.simconf(field, alpha=alpha * k, tol=alpha / 400, rng=0) for k in (0.8, 1.25)]
    slope = 0.45 * alpha / np.log(near[1].pointwise_alpha / near[0].pointwise_alpha)

    def trial(seed: int) -> tuple[np.ndarray, np.ndarray, int]:
        found = ex.simconf(field, alpha=alpha, rng=seed)
        return slope * np.log([found.pointwise_alpha]), np.array([found.error]), found.n_samples

    return trial


def trials(field: ex.Field) -> Iterator[tuple[str, Trial]]:
    yield "F at 0.99, 0.9, 0.7, 0.1", function(field, [0.99, 0.9, 0.7, 0.1])
    yield "alpha = 0.01: F at 0.99, 0.95", function(field, [0.99, 0.95], alpha=0.01, F_limit=0.1)
    yield "alpha = 0.5", function(field, [0.5], alpha=0.5, F_limit=0.6, tol=0.003)
    yield "Band", band(field, 0.05)
    typical = norm.isf(ex.simconf(field, alpha=0.5, tol=0.01, rng=0).pointwise_alpha / 2)
    yield "Likely box", box(field, typical + 0.6, 0.001)
    yield "Unlikely box", box(field, typical - 0.3, 0.003)


def main() -> None:
    fields = {make.__name__: make for make in FIELDS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=fields, default=list(fields))
    arguments = parser.parse_args()
    print("| Field | Question | Scatter over error | Most samples over median |\n|---|---|--:|--:|")
    for name in arguments.only:
        for question, trial in trials(fields[name]()):
            runs = [trial(seed) for seed in range(arguments.seeds)]
            values, errors, samples = map(np.array, zip(*runs, strict=True))
            ratios = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
            text = ", ".join(f"{ratio:.2f}" for ratio in ratios)
            most = samples.max() / np.median(samples)
            print(f"| {name} | {question} | {text} | {most:.2f} |", flush=True)


if __name__ == "__main__":
    main()
