"""Fields too large to factorise: time, memory and the honesty of the errors.

    python benches/large.py [volumes workers hundred process factor honesty] [--seeds 30]

Without names it runs all parts, in about 25 minutes. Each volume and the Gaussian process run in
a process of their own, whose peak memory includes the inputs. Needs Linux or macOS.
"""

import argparse
import heapq
import multiprocessing
import time
import timeit
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
from problems import matern, spacetime, tetrahedra, vecchia
from samples_memory import peak_bytes

import excursions as ex

SET = {"u": 0, "alpha": 0.1, "tol": 0.002, "rng": 1}


def apart(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def cube(side):
    return matern((side,) * 3, 12, 0.2, 0.2)


def timed_set(mean, Q, solver, **options):
    """From the matrix to the result."""
    start = time.perf_counter()
    result = ex.excursions(ex.Gaussian(mean, precision=Q, solver=solver), **SET | options)
    return time.perf_counter() - start, result


def volume(side, solver, F_limit):
    mean, Q = cube(side)
    product = min(timeit.repeat(lambda: Q @ mean, number=5, repeat=5)) / 5
    seconds, result = timed_set(mean, Q, solver, F_limit=F_limit, threads=2)
    return seconds, seconds / product, peak_bytes() / 1e9, int(result.E.sum())


def volumes(_):
    print("| Voxels | Solver | `F_limit` | Seconds | SciPy products | GB | Nodes in the set |")
    for side, solver in (46, "iterative"), (64, "iterative"), (64, "cholesky"), (100, "iterative"):
        for F_limit in 0.1, 1:
            seconds, products, memory, size = apart(volume, side, solver, F_limit)
            figures = f"{seconds:.1f} | {products:.0f} | {memory:.2f} | {size}"
            print(f"| {side}^3 | {solver} | {F_limit} | {figures} |", flush=True)


def workers(_):
    from distributed import Client, LocalCluster

    mean, Q = cube(64)
    print("| One-thread workers | `F_limit` | Seconds | Speed-up |")
    alone = {}
    for count in 1, 2:
        cluster = LocalCluster(n_workers=count, threads_per_worker=1, dashboard_address=None)
        with cluster, Client(cluster) as client:
            client.run(exec, "import excursions")
            for F_limit in 0.1, 1:
                seconds, result = timed_set(mean, Q, "iterative", F_limit=F_limit, executor=client)
                first, F = alone.setdefault(F_limit, (seconds, result.F))
                assert np.array_equal(F, result.F, equal_nan=True)
                print(
                    f"| {count} | {F_limit} | {seconds:.1f} | {first / seconds:.2f} |", flush=True
                )


class Stopwatch(ThreadPoolExecutor):
    """One worker, which notes the seconds of each task. A round starts when it has run dry."""

    def __init__(self):
        super().__init__(1)
        self.rounds, self.latest = [], None

    def submit(self, task):
        if self.latest is None or self.latest.done():
            self.rounds.append([])
        self.latest = super().submit(self.timed, task, self.rounds[-1])
        return self.latest

    @staticmethod
    def timed(task, seconds):
        start = time.perf_counter()
        result = task()
        seconds.append(time.perf_counter() - start)
        return result


def makespan(tasks, count):
    """Each task goes to the worker that is free first."""
    free_at = [0.0] * count
    for seconds in tasks:
        heapq.heapreplace(free_at, free_at[0] + seconds)
    return max(free_at)


def hundred(_):
    """Deals the measured tasks of each round to more workers than this machine has."""
    mean, Q = cube(64)
    print("| `tol` | Client, seconds | Rounds | Widest | Longest task | 1 worker | 2 | 10 | 100 |")
    for tol in 0.002, 0.0005, 0.0002:
        with Stopwatch() as worker:
            options = {"F_limit": 0.1, "tol": tol, "threads": 1, "executor": worker}
            seconds, _ = timed_set(mean, Q, "iterative", **options)
        client = seconds - sum(map(sum, worker.rounds))
        rounds = [tasks for tasks in worker.rounds if sum(tasks) > 0.1]
        shape = f"{len(rounds)} | {max(map(len, rounds))} | {max(map(max, rounds)):.1f}"
        totals = (
            f"{client + sum(makespan(tasks, count) for tasks in worker.rounds):.0f}"
            for count in (1, 2, 10, 100)
        )
        print(f"| {tol} | {client:.1f} | {shape} | {' | '.join(totals)} |", flush=True)


def gaussian_process(side, F_limit):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import Matern

    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(1000, 2))
    y = np.sin(6 * sites[:, 0]) * np.cos(5 * sites[:, 1]) + rng.normal(0, 0.2, 1000)
    model = GaussianProcessRegressor(Matern(0.3, nu=1.5), alpha=0.2**2, optimizer=None).fit(
        sites, y
    )
    axis = np.linspace(0, 1, side)
    X = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    mean, sd = model.predict(X, return_std=True)
    asked = set()

    def covariance(nodes):
        asked.update(nodes.tolist())
        return model.predict(X[nodes], return_cov=True)[1]

    start = time.perf_counter()
    field = ex.Gaussian(mean, covariance=covariance, variance=sd**2)
    ex.excursions(field, 0.2, F_limit=F_limit, rng=1)
    return len(asked), time.perf_counter() - start, peak_bytes() / 1e9


def process(_):
    print("| Grid | `F_limit` | Nodes asked for | Seconds | GB |")
    for F_limit in 0.1, 1:
        asked, seconds, memory = apart(gaussian_process, 200, F_limit)
        print(f"| 200 x 200 | {F_limit} | {asked} | {seconds:.1f} | {memory:.2f} |", flush=True)


def factor(_):
    """Each call starts from the matrix, and takes 4096 samples on one thread."""
    fixed = {"n_samples": 4096, "rng": 1, "threads": 1}
    calls = {
        "256 draws": lambda field: field._engine.sample(256, 1, ex._core.Control(threads=1)),
        "likely integral": lambda field: ex.gaussint(field, upper=4.2, **fixed),
        "unlikely integral": lambda field: ex.gaussint(field, upper=2.5, **fixed),
    }
    print("| Call | 2500 nodes, seconds | 10,000 nodes | Ratio |")
    factors = [vecchia(n) for n in (2500, 10_000)]
    for name, call in calls.items():

        def seconds(R, call=call):
            return min(
                timeit.repeat(
                    lambda: call(ex.Gaussian(0, precision_cholesky=R)), number=1, repeat=3
                )
            )

        few, many = map(seconds, factors)
        print(f"| {name} | {few:.3f} | {many:.3f} | {many / few:.1f} |", flush=True)


def honesty(seeds):
    """What the iterative solver states, against what a factor says of the same events."""
    problems = {
        "volume, 20 % observed": lambda seed: matern((20,) * 3, 12, 0.2, 0.2, seed),
        "volume, 2 % observed": lambda seed: matern((20,) * 3, 12, 0.02, 0.2, seed),
        "tetrahedra": lambda seed: tetrahedra(4000, seed),
        "space-time": lambda seed: spacetime(12, 400, seed=seed),
    }
    print("| Field | Share of the exact set | Least | Set: mean, rms score | Band | Variances |")
    for name, make in problems.items():
        shares, scores = [], []
        for seed in range(seeds):
            mean, Q = make(seed)
            rough, exact = (
                ex.Gaussian(mean, precision=Q, solver=s) for s in ("iterative", "cholesky")
            )
            options = {"u": 0, "F_limit": 0.1, "rng": seed}
            found = ex.excursions(rough, **options)
            shares.append(found.E.sum() / ex.excursions(exact, **options).E.sum())
            sharp = {"tol": 3e-4, "rtol": None, "rng": seed + seeds}
            holds = ex.gaussint(exact, 0, subset=found.E, **sharp)
            band = ex.simconf(rough, tol=0.002, rng=seed)
            covers = ex.gaussint(exact, band.lower, band.upper, **sharp | {"tol": 6e-4})
            misses = (rough.variance - exact.variance) / rough.variance_error
            scores.append(
                [
                    (found.coverage - holds.p) / np.hypot(found.coverage_error, holds.error),
                    (band.coverage - covers.p) / np.hypot(band.error, covers.error),
                    np.random.default_rng(seed).choice(misses),
                ]
            )
        columns = (
            f"{own.mean():+.2f}, {np.sqrt(np.mean(own**2)):.2f}" for own in np.transpose(scores)
        )
        kept = f"{np.mean(shares):.3f} | {min(shares):.3f}"
        print(f"| {name} | {kept} | {' | '.join(columns)} |", flush=True)


PARTS = {part.__name__: part for part in (volumes, workers, hundred, process, factor, honesty)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=30)
    arguments = parser.parse_args()
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.seeds)


if __name__ == "__main__":
    main()
