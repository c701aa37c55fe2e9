"""Time QC, NI and NIQC on R-INLA's fit of the Parana rainfall.

    python benches/parana.py DIR

DIR holds parana.rds and parana_stack.rds. The question is where January rainfall exceeds 7 mm a
day, among 1535 lattice points. Each method starts from a field that was just read, so its time
includes the factors and variances.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import excursions as ex


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--F-limit", type=float, default=0.6, help="F is found down to 1 - this")
    parser.add_argument("--repeats", type=int, default=3, help="the median time is shown")
    arguments = parser.parse_args()
    print("| Method | Reading (s) | Set (s) | Points | Standard error |\n|---|---|---|---|---|")
    for method in "QC", "NI", "NIQC":
        times = []
        for seed in range(arguments.repeats):
            start = time.perf_counter()
            field = ex.read_inla(
                arguments.folder / "parana.rds",
                stack=arguments.folder / "parana_stack.rds",
                tag="prd",
            )
            read = time.perf_counter()
            wet = ex.excursions(
                field,
                7,
                link=True,
                method=method,
                F_limit=arguments.F_limit,
                threads=arguments.threads,
                rng=seed,
                progress=False,
            )
            times.append((read - start, time.perf_counter() - read))
        reading, asking = np.median(times, axis=0)
        size = wet.E.sum()
        error = wet.F_error[wet.order[size - 1]]
        print(f"| {method} | {reading:.2f} | {asking:.3f} | {size} | {error:.4f} |", flush=True)


if __name__ == "__main__":
    main()
