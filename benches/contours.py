"""Times `tricontourmap` against Matplotlib's `tricontourf`, up to two million triangles.

    python benches/contours.py [--triangles N] [--repeats R]

Both start from the same arrays, so each builds its own mesh, and both run on one thread. The
table gives the least CPU time of the repeats. A steady time per triangle shows linear growth.
"""

import argparse
import time

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

import excursions as ex

LEVELS = [-1.0, -0.5, 0.0, 0.5, 1.0]
FIELDS = {
    "smooth": lambda x, y, rng: np.sin(12 * x) + np.cos(17 * y * x),
    "rough": lambda x, y, rng: np.sin(12 * x) + np.cos(17 * y * x) + rng.normal(0, 0.03, len(x)),
    "noise": lambda x, y, rng: rng.standard_normal(len(x)),
}


def problem(triangles, field):
    """A jittered grid on the unit square."""
    rng, side = np.random.default_rng(1), round((triangles / 2) ** 0.5) + 1
    lattice = ex.Lattice(*[np.linspace(0, 1, side)] * 2)
    vertices = lattice.vertices + rng.uniform(-0.2, 0.2, (side**2, 2)) / side
    return vertices, lattice.triangles, FIELDS[field](*vertices.T, rng)


def ours(vertices, triangles, z):
    return ex.tricontourmap(ex.Mesh(vertices, triangles), z, LEVELS)


def matplotlib(vertices, triangles, z):
    mesh = Triangulation(*vertices.T, triangles)
    return Figure().subplots().tricontourf(mesh, z, LEVELS, extend="both")


def timed(function, arguments, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - start)
    return min(times), result


def path_area(path):
    start, end = path.vertices[:-1], path.vertices[1:]
    drawn = path.codes[1:] != path.MOVETO if len(start) else []
    return (start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0])[drawn].sum() / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--triangles", type=int, default=2_000_000)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    print("| Field | Triangles | Ours (s) | Per triangle (ns) | Matplotlib (s) | Ratio |")
    print("|---|--:|--:|--:|--:|--:|")
    for field in FIELDS:
        for size in options.triangles // 16, options.triangles // 4, options.triangles:
            arrays = problem(size, field)
            our_time, contours = timed(ours, arrays, options.repeats)
            their_time, filled = timed(matplotlib, arrays, options.repeats)
            areas = [path_area(path) for path in filled.get_paths()]
            np.testing.assert_allclose([band.area for band in contours.bands], areas, atol=1e-8)
            count = len(arrays[1])
            print(
                f"| {field} | {count:,} | {our_time:.2f} | {1e9 * our_time / count:.0f} "
                f"| {their_time:.2f} | {our_time / their_time:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
