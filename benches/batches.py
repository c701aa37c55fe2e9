"""Batches of integrals: their speed beside a loop and SciPy, their errors, and their memory.

    python benches/batches.py [speed] [pairs] [student] [errors] [memory]

All times are of one thread, and the best of a few runs.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import oracles
from oracles import Array
from problems import PROBLEMS
from scipy.stats import multivariate_normal

import excursions as ex

COUNT, RMS_ERROR = 1000, 0.002
RTOLS = (0.05, 0.02, 0.01, 0.007, 0.005, 0.004, 0.003, 0.002, 0.001)
COUNTS = tuple(2**power for power in range(7, 19))
Box = tuple[Array, Array, Array]


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def boxes(kind: str) -> list[Box]:
    """Of 5 to 20 nodes, each with a covariance of its own."""
    rng, found = np.random.default_rng(0), []
    for n in rng.integers(5, 21, COUNT):
        if kind.startswith("Wishart"):
            covariance = np.corrcoef(rng.normal(size=(n, 2 * n)))
        else:
            sites = rng.random((n, 2))
            distance = np.linalg.norm(sites[:, None] - sites, axis=-1)
            covariance = np.exp(-distance / rng.uniform(0.2, 0.6)) + 0.05 * np.eye(n)
        lower, upper = np.full(n, -np.inf), rng.normal(0.5, 1, n)
        if kind.endswith("two limits"):
            lower, upper = -rng.uniform(0.5, 2.5, n), rng.uniform(0.5, 2.5, n)
        elif kind.endswith("tail"):
            upper = rng.normal(-1.5, 0.5, n)
        found.append((lower, upper, covariance))
    return found


def padded(members: list[Box]) -> Callable[..., ex.Integrals]:
    """The call for all of them, in which nodes without limits fill the gaps."""
    size = max(len(lower) for lower, _, _ in members)
    lowers, uppers = np.full((2, len(members), size), [[[-np.inf]], [[np.inf]]])
    covariances = np.zeros((len(members), size, size))
    for at, (lower, upper, covariance) in enumerate(members):
        n = len(lower)
        lowers[at, :n], uppers[at, :n], covariances[at, :n, :n] = lower, upper, covariance
    return partial(ex.gaussint_batch, lowers, uppers, covariance=covariances, threads=1, rng=1)


def loosest(log_p: Callable[..., Any], settings: Iterable[dict[str, Any]], truth: Array) -> Any:
    """The first of the settings at which the rms error is small enough."""
    for setting in settings:
        if np.sqrt(np.mean((log_p(**setting) - truth) ** 2)) <= RMS_ERROR:
            return setting
    raise RuntimeError("no setting is accurate enough")


def by_rtol() -> list[dict[str, Any]]:
    return [{"rtol": rtol, "tol": 1} for rtol in RTOLS]


def by_count(**more: Any) -> list[dict[str, Any]]:
    return [{"n_samples": count, **more} for count in COUNTS]


def compare(kind: str) -> str:
    members = boxes(kind)
    batch = padded(members)

    def loop(**setting: Any) -> list[float]:
        return [
            ex.gaussint(ex.Gaussian(0, covariance=S), a, b, threads=1, rng=at, **setting).log_p
            for at, (a, b, S) in enumerate(members)
        ]

    def scipy(n_samples: int) -> Array:
        options = {"maxpts": n_samples, "abseps": 0, "releps": 0, "rng": np.random.default_rng(1)}
        cdf = partial(multivariate_normal.cdf, **options)
        return np.log([cdf(b, cov=S, lower_limit=a) for a, b, S in members])

    def ours(**setting: Any) -> Array:
        return batch(**setting).log_p

    def best(log_p: Callable[..., Any], settings: Any, repeats: int) -> tuple[float, Any]:
        setting = loosest(log_p, settings, truth.log_p)
        return seconds(partial(log_p, **setting), repeats), setting

    truth = batch(rtol=2e-4, rng=2, threads=None)
    own, setting = best(ours, by_rtol(), 7)
    fixed = best(ours, by_count(order=truth.order), 3)[0]
    unordered = best(ours, by_count(), 3)[0]
    looped = min(best(loop, settings, 2)[0] for settings in (by_rtol(), by_count()))
    theirs = best(scipy, by_count(), 1)[0]
    gradient = seconds(partial(batch, gradient=True, **setting), 7)
    ratios = (looped, theirs, gradient, fixed, unordered)
    return f"| {kind} | {own * 1e3:.0f} ms | " + " | ".join(f"{t / own:.1f}" for t in ratios) + " |"


KINDS = ("Spatial, one limit", "Spatial, two limits", "Spatial, tail", "Wishart, one limit")


def speed() -> None:
    print(f"| Boxes | Batch to {RMS_ERROR} | Loop | SciPy | Gradients | Fixed, ordered | Fixed |")
    for kind in KINDS:
        print(compare(kind), flush=True)


def pairs() -> None:
    """SciPy takes many pairs in one call only if they share a covariance."""
    rng, count = np.random.default_rng(0), 100_000
    upper, rho = rng.normal(size=(count, 2)), rng.uniform(-0.99, 0.99, count)
    own = np.where(np.eye(2), 1.0, rho[:, None, None])
    print("| 100,000 pairs | Batch | SciPy | Gradients | Student's t | Largest difference |")
    for name, lower in ("Orthants", np.full((count, 2), -np.inf)), ("Rectangles", upper - 1):
        batch = partial(ex.gaussint_batch, lower, upper, covariance=own, threads=1)
        shared = partial(multivariate_normal.cdf, upper, cov=own[0], lower_limit=lower)
        works = (batch, shared, partial(batch, gradient=True), partial(batch, df=4))
        first, *others = np.min([[seconds(work, 1) for work in works] for _ in range(7)], axis=0)
        gap = np.abs(batch(covariance=own[0]).p - shared()).max()
        ratios = " | ".join(f"{other / first:.1f}" for other in others)
        print(f"| {name} | {first * 1e3:.0f} ms | {ratios} | {gap:.0e} |")


def student() -> None:
    """The time of Student's t over that of the Gaussian."""
    print("| df = 4, 10 | At 1024 samples | At the default tolerance | To the rms error |")
    for kind in KINDS:
        batch, rows = padded(boxes(kind)), []
        for df in None, 4, 10:
            truth = batch(df=df, rtol=3e-4, rng=2, threads=None).log_p
            log_p = partial(lambda call, **setting: call(**setting).log_p, partial(batch, df=df))
            settings = ({"n_samples": 1024}, {}, loosest(log_p, by_rtol(), truth))
            rows.append([seconds(partial(log_p, **setting), 7) for setting in settings])
        ratios = np.divide(rows[1:], rows[0]).T
        print(
            f"| {kind} | " + " | ".join(f"{a:.1f}, {b:.1f}" for a, b in ratios) + " |", flush=True
        )

    print("| df = 4, 10 | gaussint near 0.9 | Near 0.5 | In the tail | The 90 % set | simconf |")
    for name in "paper400", "vague10k":
        mean, precision = PROBLEMS[name]()
        gaussian = ex.Gaussian(mean, precision=precision)
        rows = [_questions(ex.StudentT(gaussian, df), gaussian) for df in (np.inf, 4, 10)]
        ratios = np.divide(rows[1:], rows[0]).T
        print(
            f"| {name} | " + " | ".join(f"{a:.1f}, {b:.1f}" for a, b in ratios) + " |", flush=True
        )


def _questions(field: ex.StudentT, gaussian: ex.Gaussian) -> list[float]:
    """The tiny integral is over the first 100 nodes."""
    options = {"threads": 1, "rng": 1}
    bands = [ex.simconf(field, alpha=alpha, tol=0.01, rng=1) for alpha in (0.1, 0.5)]
    works = [partial(ex.gaussint, field, band.lower, band.upper) for band in bands]
    works.append(partial(ex.gaussint, field, gaussian.quantile(0.3), subset=np.arange(100)))
    works.append(partial(ex.excursions, field, 0, F_limit=0.1))
    works.append(partial(ex.simconf, field))
    return [seconds(partial(work, **options), 3) for work in works]


def errors() -> None:
    """Against quadrature, for one common factor with loadings up to 0.999."""
    rng, members, loadings = np.random.default_rng(0), [], []
    for n in rng.choice([3, 4, 5, 8, 12, 20, 50], 400):
        loadings.append(rng.uniform(*rng.choice([(-0.9, 0.9), (0.3, 0.95), (0.9, 0.999)]), n))
        lower = rng.normal(rng.choice([-2, 0, 2]), 0.3, n)
        upper = lower + rng.choice([1, 4, np.inf])
        members.append((lower, upper, oracles.one_factor_covariance(loadings[-1])))

    def exact(at: int, scale: float) -> float:
        return oracles.one_factor(loadings[at], scale * members[at][0], scale * members[at][1])

    print("| df | Setting | Mean score | Rms score | Over 3 | Over 5 | Of |")
    batch, count = padded(members), len(members)
    for df in None, 4:
        truth = [
            exact(at, 1) if df is None else oracles.student(partial(exact, at), df)
            for at in range(count)
        ]
        for setting in {}, {"rtol": 0.001}, {"n_samples": 256}, {"n_samples": 4096}:
            runs = [batch(df=df, rng=seed, threads=None, **setting) for seed in range(5)]
            scores = np.array([(run.log_p - truth) / run.log_error for run in runs])
            print(
                f"| {df} | {setting} | {scores.mean():.2f} | {np.sqrt(np.mean(scores**2)):.2f} | "
                f"{np.sum(abs(scores) > 3)} | {np.sum(abs(scores) > 5)} | {scores.size} |"
            )


def memory() -> None:
    """Run it first: the peak of a process never falls. A copy for each member would be 720 MB."""

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3

    upper = np.random.default_rng(0).standard_normal((100_000, 30), dtype=np.float32)
    before = peak()
    covariance = oracles.one_factor_covariance(np.full(30, 0.5))
    found = ex.gaussint_batch(-np.inf, upper, covariance=covariance, n_samples=64, rng=1)
    size = sum(array.nbytes for array in (found.log_p, found.log_error, found.order)) / 1e6
    print(f"The peak grew by {peak() - before:.0f} MB, for results of {size:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ex.ExcursionsWarning)
    parts = {part.__name__: part for part in (memory, speed, pairs, student, errors)}
    for name in sys.argv[1:] or parts:
        parts[name]()
