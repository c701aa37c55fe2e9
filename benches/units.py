"""The time of each question in units of one factorisation, printed as Markdown. Linux only.

    python benches/units.py [--rows ROW ...] [--problems NAME ...] [--save FILE]

The unit is CHOLMOD's ordering and factorisation of the same matrix (scikit-sparse), on one thread
and in the same run. Our time runs from the arrays to the result, on one thread and at the default
`tol`, and is the median over five seeds. The rows against R need its package `excursions`.
"""

import argparse
import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

# CHOLMOD asks OpenMP for threads by number, which only the limit overrules.
for variable in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OMP_THREAD_LIMIT":
    os.environ[variable] = "1"

import numpy as np
import problems
import scipy.sparse as sp
import scipy.stats
from ours import Measurement, duration, measure
from peers import Array, PeerResult, agree, cholmod_seconds, last_node, r_version, run_r

import excursions as ex

SEEDS = 5
SET = {"alpha": 0.1, "F_limit": 0.1}
STANDARD = ("vague10k", "sharp10k", "volume14k", "field90k")
FOR_R = ("paper400", "vague10k", "sharp10k", "series10k", "volume14k")
FAMILIES = {
    "Series": ("series1k", "series10k", "series100k", "series1m"),
    "Plane": ("paper400", "vague10k", "field90k", "field1m"),
    "Volume": ("volume1k", "volume4k", "volume14k", "volume47k"),
}
PROBLEMS = problems.PROBLEMS | {
    "series1k": partial(problems.series, 10**3),
    "series100k": partial(problems.series, 10**5),
    "series1m": partial(problems.series, 10**6),
    "volume1k": partial(problems.matern, (10,) * 3, 5, 0.2, 0.2),
    "volume4k": partial(problems.matern, (16,) * 3, 8, 0.2, 0.2),
    "volume47k": partial(problems.matern, (36,) * 3, 18, 0.2, 0.2),
}

#: The figures of one line of a table, by column.
Line = dict[str, Any]
FORMATS: dict[str, Callable[[Any], str]] = {
    "Unit": duration,
    "Ours": duration,
    "R": duration,
    "One thread": duration,
    "Two threads": duration,
    "Error": "{:.2g}".format,
    "R's error": "{:.2g}".format,
    "Nodes": "{:,}".format,
    "Samples": "{:,.0f}".format,
    "Memory": lambda size: f"{size / 1e6:,.0f} MB",
    "Process": lambda size: f"{size / 1e6:,.0f} MB",
    "Phases, %": lambda shares: " / ".join(f"{100 * share:.0f}" for share in shares),
}


@cache
def problem(name: str) -> tuple[Array, sp.csc_array]:
    return PROBLEMS[name]()


@cache
def unit(name: str) -> float:
    return cholmod_seconds(problem(name)[1])


@cache
def r_set(name: str) -> PeerResult:
    return run_r("set", *problem(name))


def ask(
    question: Callable[..., Any] | None, name: str, *args: Any, threads: int = 1, **options: Any
) -> Measurement:
    seeds = 1 if name == "field1m" else SEEDS
    return measure(question, *problem(name), *args, seeds=seeds, threads=threads, **options)


@cache
def our_set(name: str, threads: int) -> Measurement:
    return ask(ex.excursions, name, 0, threads=threads, **SET)


def separate_regions(name: str) -> Measurement:
    mean, Q = problem(name)
    square = mean.reshape(round(mean.size**0.5), -1)
    return measure(ex.regions, square, Q, 0, seeds=SEEDS, threads=1, separate=True)


def details(ours: Measurement) -> Line:
    line = {}
    if (result := ours.result) is not None:
        error = result.P2_error if isinstance(result, ex.ContourMap) else np.max(result.error)
        median = float(np.median(ours.sample_counts))
        line = {"Error": float(error), "Samples": median}
        if len(ours.sample_counts) > 1 and median:
            line["Most / median"] = max(ours.sample_counts) / median
    shares = [phase / ours.seconds for phase in ours.phases]
    return line | {"Memory": ours.memory, "Process": ours.peak, "Phases, %": shares}


def in_units(work: Callable[[str], Measurement], names: Sequence[str]) -> Iterator[Line]:
    for name in names:
        ours = work(name)
        times = {"Unit": unit(name), "Ours": ours.seconds, "Units": ours.seconds / unit(name)}
        yield {"Problem": name} | times | details(ours)


def two_threads(names: Sequence[str]) -> Iterator[Line]:
    for name in names:
        one, two = our_set(name, 1), our_set(name, 2)
        times = {"One thread": one.seconds, "Two threads": two.seconds}
        yield {"Problem": name, "Times as fast": one.seconds / two.seconds} | times | details(two)


def against_r(names: Sequence[str], *, same_error: bool) -> Iterator[Line]:
    """The set to R's standard error, or else by R's estimator and number of samples."""
    ratios = []
    for name in names:
        peer = r_set(name)
        error = float(peer.errors[last_node(peer.values, 0.9)])
        options = {"tol": error} if same_error else {"estimator": "sequential", "n_samples": 10_000}
        ours = measure(ex.excursions, *problem(name), 0, threads=1, **SET, **options)
        F, F_error = ours.result.F, ours.result.F_error
        node = last_node(np.minimum(peer.values, F), 0.9)
        agree(name, F[node], F_error[node], peer.values[node], peer.errors[node])
        ratios.append(peer.seconds / ours.seconds)
        times = {"R": peer.seconds, "Ours": ours.seconds, "Times as fast": ratios[-1]}
        yield {"Problem": name, "Nodes": F.size, "R's error": error} | times | details(ours)
    if same_error and len(ratios) > 1:
        yield {"Problem": "Geometric mean", "Times as fast": float(scipy.stats.gmean(ratios))}


def sizes(names: Sequence[str]) -> Iterator[Line]:
    for family, members in FAMILIES.items():
        for name in (name for name in members if name in names):
            ours = our_set(name, 1)
            which = {"Problem": name, "Family": family, "Nodes": len(problem(name)[0])}
            yield which | {"Ours": ours.seconds} | details(ours)


@dataclass(frozen=True)
class Row:
    work: str
    problems: Sequence[str]
    lines: Callable[[Sequence[str]], Iterator[Line]]
    columns: Sequence[str]


def unit_row(work: str, names: Sequence[str], measured: Callable[[str], Measurement]) -> Row:
    columns = ("Unit", "Ours", "Units", "Error", "Samples", "Most / median", "Process", "Phases, %")
    return Row(work, names, partial(in_units, measured), columns)


R_COLUMNS = ("R", "Ours", "Times as fast", "Error", "R's error", "Samples", "Memory", "Phases, %")
ROWS = {
    "set": unit_row("The set", (*STANDARD, "field1m"), lambda name: our_set(name, 1)),
    "default": unit_row("All of F", STANDARD, lambda name: ask(ex.excursions, name, 0)),
    "simconf": unit_row("`simconf`", STANDARD, lambda name: ask(ex.simconf, name)),
    "small-alpha": unit_row(
        "All of F, `alpha=0.01`", ["vague10k"], lambda name: ask(ex.excursions, name, 0, alpha=0.01)
    ),
    "half": unit_row(
        "The set, `alpha=0.5`",
        ["vague10k"],
        lambda name: ask(ex.excursions, name, 0, alpha=0.5, F_limit=0.5),
    ),
    "p2": unit_row(
        "P2 of two levels", ["vague10k"], lambda name: ask(ex.contourmap, name, 2, measures=["P2"])
    ),
    "regions": unit_row("`regions(separate=True)`", ["field90k"], separate_regions),
    "variances": unit_row("Variances", ["tetra30k", "spacetime30k"], partial(ask, None)),
    "threads": Row(
        "The set",
        ["field90k", "field1m"],
        two_threads,
        ("One thread", "Two threads", "Times as fast", "Process", "Phases, %"),
    ),
    "r": Row("The set", FOR_R, partial(against_r, same_error=True), R_COLUMNS),
    "r-sequential": Row(
        "Sequential sampler alone", FOR_R[1:], partial(against_r, same_error=False), R_COLUMNS
    ),
    "sizes": Row(
        "The set",
        [name for members in FAMILIES.values() for name in members],
        sizes,
        ("Nodes", "Ours", "Memory"),
    ),
}


def cell(line: Line, column: str) -> str:
    return FORMATS.get(column, "{:.3g}".format)(line[column]) if column in line else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--save", type=Path, metavar="FILE", help="JSON, for plot_sizes.py")
    arguments = parser.parse_args()
    print(f"R excursions {r_version() or 'is not installed: its rows are left out'}")
    saved: dict[str, Any] = {"r_version": r_version()}
    columns = None
    for key, row in ROWS.items():
        names = [name for name in row.problems if name in arguments.problems]
        if key not in arguments.rows or not names or ("R" in row.columns and not r_version()):
            continue
        if row.columns != columns:
            columns = row.columns
            print(f"\n| Work | Problem | {' | '.join(columns)} |\n|---|---|{'--:|' * len(columns)}")
        for line in row.lines(names):
            cells = [row.work, line["Problem"], *(cell(line, column) for column in columns)]
            print(f"| {' | '.join(cells)} |", flush=True)
            saved.setdefault(key, []).append(line)
            if arguments.save:
                arguments.save.write_text(json.dumps(saved, indent=1))


if __name__ == "__main__":
    main()
