"""How often sets and bands chosen from a few draws hold for new ones, and what `coverage` says.

    python benches/samples_coverage.py [--problem vague10k] [--repeats 3]

Prints a Markdown table of the true coverage and, in brackets, the reported one.
"""

import argparse
import warnings

import numpy as np
from problems import PROBLEMS

import excursions as ex

FRESH_DRAWS = 4000


def coverages(draws: np.ndarray, fresh: np.ndarray) -> list[tuple[float, float]]:
    field = ex.Samples(draws)
    above = ex.excursions(field, 0.0, alpha=0.1)
    found = [((fresh[:, above.E] > 0).all(axis=1).mean(), above.coverage)]
    for limits in "quantile", "sd":
        band = ex.simconf(field, alpha=0.05, limits=limits)
        inside = ((band.lower <= fresh) & (fresh <= band.upper)).all(axis=1)
        found.append((inside.mean(), band.coverage))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problem", choices=PROBLEMS, default="vague10k")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ex.ExcursionsWarning)

    mean, precision = PROBLEMS[arguments.problem]()
    truth, rng = ex.Gaussian(mean, precision=precision), np.random.default_rng(1)
    fresh = truth.sample(FRESH_DRAWS, rng)
    print("| Draws | 90 % set | 95 % quantile band | 95 % sd band |\n|---|---|---|---|")
    for count in 200, 1000, 4000:
        repeats = [coverages(truth.sample(count, rng), fresh) for _ in range(arguments.repeats)]
        cells = (f"{true:.0f} % ({said:.0f} %)" for true, said in 100 * np.mean(repeats, axis=0))
        print(f"| {count} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
