"""Where January rainfall in Paraná, Brazil, exceeds 7 mm a day, and how sure its contours are.

    python examples/parana.py DIR

DIR holds parana_posterior.npz, parana_mesh.npz, parana_stations.csv and parana_border.csv. The
data are from Brazil's Agência Nacional de Águas and come with R-INLA; the analysis follows Bolin
and Lindgren (2018), Journal of Statistical Software 86(5).
"""

import argparse
import time
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import shapely
from csv_columns import read_columns
from scipy import sparse, stats
from shapely.plotting import patch_from_polygon

import excursions as ex

LEVEL = 7.0  # mm a day


def stored_posterior(folder: Path) -> tuple[ex.Mesh, ex.Gaussian]:
    """A lattice inside the border, and R-INLA's Gaussian for the log of the rainfall on it."""
    stored = np.load(folder / "parana_posterior.npz")
    precision, to_lattice = (
        sparse.csc_array(
            tuple(stored[f"{name}_{part}"] for part in ("data", "indices", "indptr")),
            shape=tuple(stored[f"{name}_shape"]),
        )
        for name in "QA"
    )
    lattice = ex.Lattice(stored["x"], stored["y"]).submesh(stored["mask"])
    return lattice, ex.Gaussian(stored["mean"], precision=precision).project(to_lattice)


def fit_like_inla(folder: Path, rain: np.ndarray, stations: np.ndarray) -> ex.FittedModel:
    """With the mesh and the priors of the R-INLA fit, so that the answers can be compared."""
    stored = np.load(folder / "parana_mesh.npz")
    prior = ex.Matern(
        ex.Mesh(stored["vertices"], stored["triangles"]),
        kappa=stats.lognorm(10**0.5, scale=np.exp(0.4607)),
        tau=stats.lognorm(10**0.5, scale=np.exp(-1.7262)),
    )
    return ex.fit(
        rain,
        stations,
        prior,
        family="gamma",
        shape=stats.expon(scale=100),
        coefficient_priors={"intercept": (0, 1000**0.5)},
    )


def wet_set(
    field: ex.Field, u: float, lattice: ex.Mesh, border: shapely.Polygon, **options: Any
) -> tuple[ex.ExcursionSet, shapely.MultiPolygon]:
    """Print the set above the level, and return it with its polygon inside the border."""
    start = time.perf_counter()
    wet = ex.excursions(field, u, alpha=0.1, rng=1, **options)
    print(
        f"  Above {LEVEL:g} mm a day: {wet.E.sum()} of {wet.E.size} points, with probability "
        f"{wet.coverage:.4f} +- {wet.error:.4f} ({time.perf_counter() - start:.2f} s)"
    )
    # The border cuts some triangles of the lattice. Where it only touches one, a line is left.
    parts = shapely.get_parts(ex.continuous(wet, lattice).polygon & border)
    polygon = shapely.MultiPolygon([part for part in parts if part.area > 0])
    print(f"  As a polygon: {100 * polygon.area / border.area:.1f} % of the state")
    return wet, polygon


def main(folder: Path, output: Path, own_mesh: bool) -> None:
    outline = np.column_stack(read_columns(folder / "parana_border.csv", "longitude", "latitude"))
    border = shapely.Polygon(outline).buffer(0)

    print("From the stored posterior")
    lattice, field = stored_posterior(folder)
    _, stored_set = wet_set(field, np.log(LEVEL), lattice, border)

    print("From the stations")
    *place, rain = read_columns(
        folder / "parana_stations.csv",
        "longitude",
        "latitude",
        "january_mean",
        may_be_missing=["january_mean"],
    )
    stations = np.column_stack(place)
    start = time.perf_counter()
    if own_mesh:
        mesh = ex.mesh_around(np.concatenate([stations, outline]))
        model = ex.fit(rain, stations, ex.Matern(mesh), family="gamma")
    else:
        model = fit_like_inla(folder, rain, stations)
    field = model.predict(lattice)
    print(f"  Fitted {len(rain)} stations and predicted ({time.perf_counter() - start:.2f} s)")
    for name, estimate in (model.hyperparameters | model.coefficients).items():
        print(f"    {name}: {estimate}")
    wet, fitted_set = wet_set(field, LEVEL, lattice, border, link=True)

    maps = []
    for n_levels in 1, 2, 3:
        start = time.perf_counter()
        maps.append(
            found := ex.contourmap(field, n_levels, measures=["P2"], link=True, tol=0.003, rng=1)
        )
        print(
            f"  P2 for {levels(found)}: {found.P2:.4f} +- {found.P2_error:.4f} "
            f"({time.perf_counter() - start:.2f} s)"
        )

    figure = draw(border, stations, rain, lattice, wet, stored_set, fitted_set, maps)
    figure.savefig(output, dpi=150, bbox_inches="tight")
    print(f"Figure: {output}")


def draw(
    border: shapely.Polygon,
    stations: np.ndarray,
    rain: np.ndarray,
    lattice: ex.Mesh,
    wet: ex.ExcursionSet,
    stored_set: shapely.MultiPolygon,
    fitted_set: shapely.MultiPolygon,
    maps: list[ex.ContourMap],
) -> plt.Figure:
    figure, axes = plt.subplots(
        2, 3, figsize=(13, 5.9), layout="compressed", sharex=True, sharey=True
    )
    data, function, sets = axes[0]
    dots = data.scatter(*stations.T, c=rain, s=12, vmin=3, vmax=13, linewidths=0, zorder=3)
    figure.colorbar(dots, label="mm a day", extend="both", fraction=0.05)
    data.set_title("(a) January rainfall at the stations")

    ex.continuous(wet, lattice).plot(ax=function, show="F", legend=False)
    function.set_title(f"(b) Above {LEVEL:g} mm a day, and the 90 % set")

    for polygon, style in (
        (fitted_set, {"facecolor": "#E69F00", "linewidth": 0, "label": "Fitted"}),
        (stored_set, {"fill": False, "edgecolor": "#0072B2", "label": "Stored"}),
    ):
        if not polygon.is_empty:
            sets.add_patch(patch_from_polygon(polygon, **style))
    sets.legend(
        loc="upper right",
        frameon=False,
        ncols=2,
        fontsize=9,
        handlelength=1,
        columnspacing=1,
        borderaxespad=0,
    )
    sets.set_title("(c) The 90 % set of each posterior")

    for ax, letter, found in zip(axes[1], "def", maps, strict=True):
        found.plot(lattice, ax=ax, legend=False)
        figure.axes[-1].set_ylabel("mm a day")
        ax.set(title=f"({letter}) {levels(found)}: $P_2$ = {found.P2:.3f}", xlabel="Longitude")

    left, bottom, right, top = border.buffer(0.2).bounds
    for ax in axes.flat:
        layers = [*ax.images, *ax.collections, *ax.patches]
        state = ax.add_patch(patch_from_polygon(border, fill=False, linewidth=0.7, zorder=2))
        if ax is not data:
            for layer in layers:
                layer.set_clip_path(state)
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    for ax in axes[:, 0]:
        ax.set_ylabel("Latitude")
    return figure


def levels(found: ex.ContourMap) -> str:
    return "1 level" if len(found.levels) == 1 else f"{len(found.levels)} levels"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder with the data")
    parser.add_argument(
        "--output", type=Path, default="parana.png", help="where to save the figure"
    )
    parser.add_argument(
        "--own-mesh",
        action="store_true",
        help="fit on a mesh made from the stations, with the default priors, in place of R-INLA's",
    )
    try:
        main(**vars(parser.parse_args()))
    except (ex.ExcursionsError, OSError) as error:
        raise SystemExit(str(error)) from None
