"""The other questions against R, and dense integrals against SciPy, as Markdown. Linux only.

    python benches/speed.py [--only SECTION ...]

The sections for R need its package `excursions`, and take about ten minutes. The sets are in
units.py.
"""

import argparse
import os
from collections.abc import Callable, Iterator
from functools import cache

for variable in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS":
    os.environ[variable] = "1"

import numpy as np
import problems
import scipy.sparse as sp
import scipy.stats
from ours import Measurement, duration, measure
from peers import Array, agree, last_node, least_time, r_version, run_r

import excursions as ex

HEADER = (
    "| Work | Peer | Ours | Ratio | Error (peer's) | Samples | Memory | Phases, % |\n"
    "|---|--:|--:|--:|--:|--:|--:|--:|"
)


@cache
def problem(name: str) -> tuple[Array, sp.csc_array]:
    return problems.PROBLEMS[name]()


def row(
    work: str, peer: float, ours: Measurement | float, *, as_long: bool = False, error: str = ""
) -> str:
    """The ratio is how many times as fast as the peer we are, or how many times `as_long`."""
    seconds, details = ours, ["", "", ""]
    if isinstance(ours, Measurement):
        seconds = ours.seconds
        shares = " / ".join(f"{100 * phase / seconds:.0f}" for phase in ours.phases)
        samples = f"{ours.result.n_samples:,}"
        details = [samples, f"{ours.memory / 1e6:,.0f} MB", shares]
    ratio = f"{seconds / peer:.3g} as long" if as_long else f"{peer / seconds:.3g} as fast"
    cells = [work, duration(peer), duration(seconds), ratio, error, *details]
    return f"| {' | '.join(cells)} |"


def whole_function() -> Iterator[str]:
    peer = run_r("all", *problem("vague10k"))
    nodes = [last_node(peer.values, level) for level in (0.9, 0.5, 0.1)]
    wanted = peer.errors[nodes]
    # `tol` holds where F is 1 - alpha. Ask for R's error at 0.1, and less until all three are met.
    tol = wanted[-1]
    while True:
        ours = measure(ex.excursions, *problem("vague10k"), 0, threads=1, alpha=0.9, tol=tol)
        errors = ours.result.F_error[nodes]
        if (errors <= wanted).all():
            break
        tol *= 0.95
    agree("all of F", ours.result.F[nodes], errors, peer.values[nodes], wanted)
    text = ", ".join(f"{our:.2g} ({their:.2g})" for our, their in zip(errors, wanted, strict=True))
    yield row("All of F, vague10k", peer.seconds, ours, error=text)


def integrals() -> Iterator[str]:
    mean, Q = problem("vague10k")
    sd = np.sqrt(ex.Gaussian(mean, precision=Q).variance)
    peer = run_r("gaussint", mean, Q, 4.3 * sd)
    tol = peer.errors[0]
    ours = measure(ex.gaussint, mean, Q, mean - 4.3 * sd, mean + 4.3 * sd, threads=1, tol=tol)
    agree("gaussint", ours.result.p, ours.result.error, peer.values, peer.errors)
    error = f"{ours.result.error:.2g} ({tol:.2g})"
    yield row("`gaussint`, vague10k", peer.seconds, ours, error=error)

    # R reports no error for a band, so ours runs at its default, which is under R's just above.
    peer, ours = run_r("simconf", mean, Q), measure(ex.simconf, mean, Q, threads=1)
    # Here 0.01 in the coverage is about 0.05 sd in the half width.
    agree("simconf", (ours.result.upper - peer.values) / sd, 5 * ours.result.error, 0, 5 * tol)
    yield row("`simconf`, vague10k", peer.seconds, ours, error=f"{ours.result.error:.2g}")


def dense() -> Iterator[str]:
    """All of n nodes of correlation 1/2 are positive with probability 1 / (n + 1)."""

    def trial(n: int, integrate: Callable[[Array, int], float], seeds: int) -> tuple[float, float]:
        covariance, values = 0.5 + 0.5 * np.eye(n), []
        seconds = least_time(
            lambda: values.extend(integrate(covariance, seed) for seed in range(seeds)), 3
        )
        return seconds / seeds, float(np.sqrt(np.mean((np.array(values) - 1 / (n + 1)) ** 2)))

    def by_scipy(**options: float) -> Callable[[Array, int], float]:
        return lambda covariance, seed: scipy.stats.multivariate_normal.cdf(
            np.zeros(len(covariance)), cov=covariance, rng=seed, **options
        )

    def by_us(tol: float) -> Callable[[Array, int], float]:
        return lambda covariance, seed: (
            ex.gaussint(ex.Gaussian(0, covariance=covariance), 0, tol=tol, rng=seed, threads=1).p
        )

    # At its default tolerance, SciPy would take minutes for each call at n = 100.
    for n, seeds, abseps in (5, 200, 1e-5), (20, 24, 1e-5), (100, 12, 2e-4):
        peer, peer_error = trial(n, by_scipy(abseps=abseps), seeds)
        tol = 2 * peer_error
        while (ours := trial(n, by_us(tol), max(seeds, 40)))[1] > peer_error:
            tol *= 0.8
        yield row(
            f"Dense `gaussint`, n = {n}",
            peer,
            ours[0],
            error=f"{ours[1]:.2g} ({peer_error:.2g})",
        )
    (peer, peer_error), (ours, error) = (
        trial(3, by_scipy(abseps=1e-3), 300),
        trial(3, by_us(1e-3), 300),
    )
    yield row(
        "3-node `gaussint` to 0.001",
        peer,
        ours,
        as_long=True,
        error=f"{error:.2g} ({peer_error:.2g})",
    )


def main() -> None:
    with_r = [whole_function, integrals]
    sections = {section.__name__: section for section in [*with_r, dense]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    arguments = parser.parse_args()
    chosen = [sections[name] for name in arguments.only]
    print(f"R excursions {r_version() or 'is not installed: its rows are left out'}")
    if r_version() is None:
        chosen = [section for section in chosen if section not in with_r]
    print(f"SciPy {scipy.__version__}\n\n{HEADER}")
    for section in chosen:
        for line in section():
            print(line, flush=True)


if __name__ == "__main__":
    main()
