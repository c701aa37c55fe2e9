"""The time of `fit` and `predict` together, on one thread, printed as Markdown.

    python benches/fit_speed.py [--vertices N] [--responses N] [--families FAMILY ...] [--areas N]

The responses come from a field of known range, at random points in a square.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import Delaunay

import excursions as ex

FAMILIES = ("gaussian", "binomial", "poisson", "gamma")


def responses(family: str, points: Any, rng: np.random.Generator, nugget: float = 0) -> Any:
    """From a field of variance 1 and range about 0.2, as a sum of random waves."""
    waves = 14 * rng.standard_normal((500, 2)) / np.sqrt(rng.chisquare(2, (500, 1)))
    field = np.cos(points @ waves.T + rng.uniform(0, 2 * np.pi, 500)).sum(axis=1) / np.sqrt(250)
    field += rng.normal(0, nugget, len(points))
    return {
        "gaussian": lambda: rng.normal(field, 0.5),
        "binomial": lambda: rng.binomial(1, special.expit(field)),
        "poisson": lambda: rng.poisson(np.exp(field + 1)),
        "gamma": lambda: rng.gamma(4, np.exp(field) / 4),
    }[family]()


def seconds(work: Callable[[], Any], repeats: int) -> tuple[float, int]:
    """The best time to a field's moments, and its number of configurations."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        field = work()
        assert np.isfinite(field.variance).all()
        times.append(time.perf_counter() - start)
    return min(times), len(field.weights)


def on_a_mesh(family: str, vertices: int, size: int) -> Callable[[], Any]:
    rng = np.random.default_rng(1)
    axis = np.linspace(-0.1, 1.1, round(vertices**0.5))
    lattice, points = ex.Lattice(axis, axis), rng.random((size, 2))
    y = responses(family, points, rng)
    return lambda: ex.fit(y, points, ex.Matern(lattice), family=family, threads=1).predict(lattice)


def on_areas(family: str, size: int) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """The same responses under BYM2, and under a Matern field with a vertex for each area."""
    rng = np.random.default_rng(1)
    centres = rng.random((size, 2))
    mesh = ex.Mesh(centres, Delaunay(centres).simplices)
    y = responses(family, centres, rng, nugget=0.3)
    return (
        lambda: ex.fit(y, None, ex.BYM2(mesh), family=family, threads=1).predict(),
        lambda: ex.fit(y, mesh, ex.Matern(mesh), family=family, threads=1).predict(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vertices", type=int, default=8000)
    parser.add_argument("--responses", type=int, nargs="*", default=[500, 3000, 20_000])
    parser.add_argument("--areas", type=int, default=3000, help="0 for none")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ex.ExcursionsWarning)
    print(f"| Seconds (configurations) | {' | '.join(arguments.families)} |")
    print("|---|" + "--:|" * len(arguments.families))

    def row(title: str, works: list[Callable[[], Any]]) -> None:
        cells = ("{:.1f} ({})".format(*seconds(work, arguments.repeats)) for work in works)
        print(f"| {title} | {' | '.join(cells)} |", flush=True)

    for size in arguments.responses:
        works = [on_a_mesh(family, arguments.vertices, size) for family in arguments.families]
        row(f"Matérn, {arguments.vertices} vertices, {size} responses", works)
    if size := arguments.areas:
        pairs = [on_areas(family, size) for family in arguments.families]
        row(f"BYM2, {size} areas", [pair[0] for pair in pairs])
        row(f"Matérn, their {size} centres as vertices", [pair[1] for pair in pairs])


if __name__ == "__main__":
    main()
