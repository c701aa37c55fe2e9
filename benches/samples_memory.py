"""The extra memory that each question takes on posterior draws, as a share of their size.

    python benches/samples_memory.py [--draws 4000] [--nodes 100000] [--dtype float32] [--order C]

Prints JSON. Each figure is the peak resident size so far, less that with only the draws in memory.
Needs Linux or macOS.
"""

import argparse
import json
import resource
import sys
import time
import warnings

import numpy as np

import excursions as ex


def peak_bytes() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Linux's ru_maxrss starts from that of the parent process.
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def make_draws(count: int, nodes: int, dtype: str, order: str) -> np.ndarray:
    """Noise around a wave, made in place so that making it sets no peak."""
    draws = np.empty((count, nodes), dtype, order)
    np.random.default_rng(1).standard_normal(dtype=dtype, out=draws)
    draws += (6 * np.sin(np.linspace(0, 20, nodes))).astype(dtype)
    return draws


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--nodes", type=int, default=100_000)
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float32")
    parser.add_argument("--order", choices=["C", "F"], default="C")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ex.ExcursionsWarning)

    draws = make_draws(arguments.draws, arguments.nodes, arguments.dtype, arguments.order)
    baseline, report = peak_bytes(), {}

    def measure(name, call, *args, **options):
        start = time.process_time()
        result = call(*args, **options)
        report[name] = {
            "extra_share": round((peak_bytes() - baseline) / draws.nbytes, 4),
            "cpu_seconds": round(time.process_time() - start, 2),
        }
        return result

    field = measure("Samples", ex.Samples, draws)
    measure("quantile", field.quantile, [0.05, 0.95])
    measure("simconf", ex.simconf, field)
    measure("simconf sd", ex.simconf, field, limits="sd")
    measure("gaussint", ex.gaussint, field, -11.0, 11.0)
    measure("excursions >", ex.excursions, field, 0.0)
    measure("excursions !=", ex.excursions, field, 0.0, kind="!=")
    measure("contourmap", ex.contourmap, field, 2, measures=("P0", "P1", "P2"))
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
