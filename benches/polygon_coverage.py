"""How often a 90 % polygon holds, by brute force, and what the exact one costs. Prints Markdown.

    python benches/polygon_coverage.py

A polygon holds for a draw that is beyond the level at the corners of all its pieces, which Shapely
finds by cutting it with each triangle.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import problems
import scipy.linalg
import shapely

import excursions as ex

DRAWS = 100_000
FIELDS = {
    "Coarse": lambda: problems.matern((8, 8), 4, 0.5, 0.2),
    "Fine": lambda: problems.matern((50, 50), 40, 0.05, 0.1),
    "Steep": lambda: problems.matern((20, 20), 6, 1.0, 0.02),
    "Vague": lambda: problems.matern((20, 20), 12, 0.05, 0.3),
}


def corners(polygon: shapely.Geometry, geometry: ex.Mesh | ex.Lattice) -> np.ndarray:
    """Of the pieces of the polygon in each triangle, a hair inside them."""
    pieces = shapely.intersection(shapely.polygons(geometry.vertices[geometry.triangles]), polygon)
    pieces = shapely.get_parts(pieces)
    pieces = pieces[shapely.area(pieces) > 1e-14 * geometry.area]
    points, piece = shapely.get_coordinates(pieces, return_index=True)
    return points + 1e-9 * (shapely.get_coordinates(shapely.centroid(pieces))[piece] - points)


def holds(sets: ex.ContinuousSets, draws: np.ndarray, u: Any = 0.0) -> np.ndarray:
    """For each flat draw, whether its linear interpolant is on the right side all over the sets."""
    result = np.ones(len(draws), dtype=bool)
    for side, polygon in sets.sets.items():
        basis = sets.geometry.basis(corners(polygon, sets.geometry))
        for start in range(0, len(draws), 2000):
            values = basis @ (draws[start : start + 2000] - np.ravel(u)).T
            result[start : start + 2000] &= (values > 0 if side else values < 0).all(axis=0)
    return result


def median_seconds(work: Callable[[int], object]) -> float:
    times = []
    for seed in range(9):
        start = time.perf_counter()
        work(seed)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def coverage_table() -> None:
    print(
        '| Field | `continuous_excursions` | `"step"` | `"log"` | `"linear"` |'
        "\n|---|--:|--:|--:|--:|"
    )
    for name, make in FIELDS.items():
        mean, precision = make()
        side = round(mean.size**0.5)
        lattice = ex.Lattice(np.linspace(0, 10, side), np.linspace(0, 10, side))
        field = ex.Gaussian(mean, precision=precision)
        noise = np.random.default_rng(0).standard_normal((mean.size, DRAWS))
        root = scipy.linalg.cholesky(precision.toarray())
        draws = mean + scipy.linalg.solve_triangular(root, noise, overwrite_b=True).T
        at_nodes = ex.excursions(field, 0, rng=0)
        found = [ex.continuous_excursions(field, 0, lattice, rng=0)]
        found += [
            ex.continuous(at_nodes, lattice, interpolation=how) for how in ("step", "log", "linear")
        ]
        cells = [f"{holds(sets, draws).mean():.3f} ({sets.area[1]:.1f})" for sets in found]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def time_table() -> None:
    mean, precision = problems.PROBLEMS["vague10k"]()

    def seconds(question: Callable[..., Any], geometry: bool = False, **options: Any) -> float:
        def work(seed: int) -> None:
            lattice = [ex.Lattice(range(100), range(100))] if geometry else []
            field = ex.Gaussian(mean, precision=precision)
            question(field, 0, *lattice, rng=seed, threads=1, **options)

        return median_seconds(work)

    print("\n| Work, vague10k | Time | Against | Its time | Times as long |\n|---|--:|---|--:|--:|")
    rows = [
        (
            "`continuous_excursions`",
            seconds(ex.continuous_excursions, True),
            "The set at the nodes",
            seconds(ex.excursions, F_limit=0.1),
        ),
        (
            "`false_share=0.01`",
            seconds(ex.excursions, false_share=0.01),
            "The default call",
            seconds(ex.excursions),
        ),
    ]
    for work, own, rival, other in rows:
        times = f"{own * 1000:.0f} ms | {rival} | {other * 1000:.0f} ms"
        print(f"| {work} | {times} | {own / other:.1f} |")


if __name__ == "__main__":
    warnings.simplefilter("error", ex.ExcursionsWarning)
    coverage_table()
    time_table()
