"""What the benchmarks compare with: R `excursions` and CHOLMOD."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class PeerResult:
    seconds: float
    values: Array
    errors: Array


def least_time(work: Callable[[], object], repeats: int = 7, patience: float = 3.0) -> float:
    """The least time of up to `repeats` runs, as many as start within `patience` seconds."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@cache
def r_version() -> str | None:
    """The version of the installed R package, if there is one."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", 'cat(format(packageVersion("excursions")))']
    found = subprocess.run(command, capture_output=True, text=True)
    return found.stdout.strip() if found.returncode == 0 else None


def run_r(task: str, mean: Array, Q: sp.csc_array, half_width: Array | None = None) -> PeerResult:
    """One of the tasks of peer.R."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scipy.io.mmwrite(folder / "Q.mtx", Q, symmetry="symmetric", precision=17)
        np.savetxt(folder / "mu.txt", mean, fmt="%.17g")
        if half_width is not None:
            np.savetxt(folder / "half_width.txt", half_width, fmt="%.17g")
        subprocess.run(["Rscript", Path(__file__).with_name("peer.R"), task, folder], check=True)
        lines = (folder / "result.txt").read_text().splitlines()
    seconds, values, errors = (np.array(line.split(), dtype=float) for line in lines)
    return PeerResult(float(seconds[0]), values, errors)


def agree(what: str, ours: Array, our_error: Array, peer: Array, peer_error: Array) -> None:
    distance = np.max(np.abs(ours - peer) / np.hypot(our_error, peer_error))
    if not distance < 4.5:
        sys.exit(f"{what}: the answers differ by {distance:.1f} standard errors")


def last_node(F: Array, level: float) -> int:
    """The node with the least F that is at least `level`."""
    return int(np.argmin(np.where(level <= F, F, np.inf)))


def cholmod_seconds(Q: sp.csc_array) -> float:
    """Ordering plus one factorisation, with the faster of AMD and METIS."""
    try:
        from sksparse.cholmod import cholesky
    except ImportError:
        sys.exit("the unit needs CHOLMOD: install scikit-sparse")
    matrix = sp.csc_matrix(Q)
    return min(
        least_time(lambda method=method: cholesky(matrix, ordering_method=method))
        for method in ("amd", "metis")
    )
