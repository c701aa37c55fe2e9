"""`fit` and `predict` against TMB on one thread, and a large fit in space and time. Linux only.

    python benches/fit_against_tmb.py [--parts tmb large]

TMB finds the hyperparameters' mode and the field's variances there. It needs R with the package
TMB, and the time to compile its template is not counted. The large fit is timed in units of one of
its own factorisations.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

for variable in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OMP_THREAD_LIMIT":
    os.environ[variable] = "1"

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sp
import xarray
from ours import peak_memory
from peers import least_time

import excursions as ex

SQUARE = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
RHO = 0.7
#: The mesh's edge, the field's range, and the numbers of times and of responses.
IN_SPACE, IN_TIME, LARGE = (0.0131, 0.2, 1, 3000), (0.061, 0.4, 12, 2400), (0.044, 0.4, 30, 6000)


@dataclass(frozen=True)
class Survey:
    mesh: ex.Mesh
    times: int
    family: str
    table: pd.DataFrame

    @classmethod
    def simulate(cls, family: str, edge: float, reach: float, times: int, size: int) -> "Survey":
        rng, mesh = np.random.default_rng(1), ex.mesh_around(SQUARE, edge=edge)
        prior = ex.Gaussian(0, precision=ex.Matern(mesh, range=reach, sd=1.0).precision())
        fields = prior.sample(times, rng)
        for t in range(1, times):
            fields[t] = RHO * fields[t - 1] + (1 - RHO**2) ** 0.5 * fields[t]
        points, at = rng.random((size, 2)), np.arange(size) % times
        field = (mesh.basis(points) @ fields.T)[np.arange(size), at]
        z = rng.normal(field, 0.5) if family == "gaussian" else rng.poisson(np.exp(field + 1))
        return cls(mesh, times, family, pd.DataFrame(points, columns=["x", "y"]).assign(t=at, z=z))

    def __str__(self) -> str:
        times = f" at {self.times} times" * (self.times > 1)
        return f"{len(self.mesh.vertices)} vertices{times}, {len(self.table)} responses"

    def fit(self) -> ex.FittedModel:
        over = ex.Effect(ex.AR1(), "t") if self.times > 1 else None
        effects = {"field": ex.Effect(ex.Matern(self.mesh), ["x", "y"], over=over)}
        return ex.fit(self.table.z, self.table, effects, family=self.family, threads=1)


def run_tmb(survey: Survey, folder: Path) -> list[float]:
    """Its seconds, range and sd."""
    table, size = survey.table, len(survey.mesh.vertices)
    basis = sp.coo_array(survey.mesh.basis(table[["x", "y"]].to_numpy()))
    places = basis.row, basis.col + size * table.t.to_numpy()[basis.row]
    shape = len(table), size * survey.times
    scipy.io.mmwrite(folder / "basis.mtx", sp.coo_array((basis.data, places), shape))
    for power, term in ex.Matern(survey.mesh)._basis.terms.items():
        scipy.io.mmwrite(folder / f"term{power}.mtx", term, symmetry="general")
    np.savetxt(folder / "responses.txt", table.z)
    command = ["Rscript", Path(__file__).resolve().with_name("tmb_peer.R"), survey.family]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return np.loadtxt(folder / "result.txt").tolist()


def against_tmb(survey: Survey, folder: Path) -> None:
    seconds, *estimates = run_tmb(survey, folder)
    nodes = pd.DataFrame(survey.mesh.vertices, columns=["x", "y"])
    nodes = nodes.merge(pd.DataFrame({"t": range(survey.times)}), how="cross")
    start = time.perf_counter()
    model = survey.fit()
    assert np.isfinite(model.predict(nodes).variance).all()
    ours = time.perf_counter() - start
    for name, estimate in zip(("field.range", "field.sd"), estimates, strict=True):
        # TMB has no priors, and nothing for the variance between the nodes.
        if not abs(np.log(model.hyperparameters[name].mean / estimate)) < 0.25:
            sys.exit(f"TMB has {name} = {estimate}, and we have {model.hyperparameters[name]}")
    cells = f"{survey} | {survey.family} | {seconds:.1f} s | {ours:.1f} s | {seconds / ours:.1f}"
    print(f"| {cells} |", flush=True)


def large() -> None:
    survey, axis = Survey.simulate("gaussian", *LARGE), np.linspace(0.005, 0.995, 100)
    grid = xarray.Dataset(coords={"t": range(survey.times), "y": axis, "x": axis})
    start = time.perf_counter()
    model = survey.fit()
    fitted = time.perf_counter() - start
    found = ex.excursions(model.predict(grid), 0, threads=1, rng=1)
    seconds, memory = time.perf_counter() - start, peak_memory()
    precision = model._posterior.mixture.gaussians[0]._held.recipe.matrix.to_scipy()
    factor = ex.Cholesky(precision, threads=1)
    unit = least_time(lambda: factor.refactor(precision, threads=1))
    print(f"{survey}: {found}")
    print(
        f"{fitted:.0f} s for the fit and {seconds:.0f} s in all, which is {seconds / unit:.0f} "
        f"factorisations; {memory / 1e9:.1f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["tmb", "large"], default=["tmb", "large"])
    parts = parser.parse_args().parts
    if "tmb" in parts:
        print("| Model | Family | TMB | Ours | TMB's time / ours |\n|---|---|--:|--:|--:|")
        with tempfile.TemporaryDirectory() as folder:
            shutil.copy(Path(__file__).with_name("tmb_peer.cpp"), folder)
            for sizes in IN_SPACE, IN_TIME:
                for family in "gaussian", "poisson":
                    against_tmb(Survey.simulate(family, *sizes), Path(folder))
    if "large" in parts:
        large()


if __name__ == "__main__":
    main()
