"""From sparse noisy soundings, which cells are all above sea level? Checked against the truth.

    python examples/terrain.py [--surveys N] [--simulated]

The truth is the sample of heights and depths round Vancouver Island that comes with Matplotlib.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.colors import ListedColormap, TwoSlopeNorm
from matplotlib.patches import Patch
from scipy.spatial.distance import pdist, squareform
from scipy.special import k1

import excursions as ex

SOUNDINGS = 600
NOISE = 10.0  # metres
MARGIN = 6  # cells round the map, to keep the edge of the field away


def terrain() -> tuple[ex.Lattice, np.ndarray]:
    """Every second row and column of the sample: cells 5 km apart, and their heights in metres."""
    with np.load(get_sample_data("topobathy.npz", asfileobj=False)) as sample:
        height = sample["topo"][::2, ::2].astype(float)
        longitude, latitude = sample["longitude"][::2], sample["latitude"][::2]
    east = 111.2 * np.cos(np.radians(latitude.mean())) * (longitude - longitude[0])
    return ex.Lattice(east, 111.2 * (latitude - latitude[0])), height


def survey(
    cells: ex.Lattice, height: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ex.FittedModel]:
    """Sound random cells, and fit a Matern field to the soundings alone."""
    sounded = rng.choice(height.size, SOUNDINGS, replace=False)
    points, measured = cells.vertices[sounded], rng.normal(height.flat[sounded], NOISE)

    axes = (np.pad(axis, MARGIN, "reflect", reflect_type="odd") for axis in (cells.x, cells.y))
    model = ex.fit(measured, points, ex.Matern(ex.Lattice(*axes)), noise_sd=NOISE)
    return points, model


def lookalike(cells: ex.Lattice, model: ex.FittedModel) -> ex.Gaussian:
    """Terrain of the kind that the model assumes, with the mean, sd and range that it found."""
    reach, sd = (model.hyperparameters[name].mean for name in ("range", "sd"))
    lag = np.sqrt(8) * pdist(cells.vertices) / reach
    correlation = squareform(lag * k1(lag)) + np.eye(len(cells.vertices))
    mean = np.full(cells.shape, model.coefficients["intercept"].mean)
    return ex.Gaussian(mean, covariance=sd**2 * correlation)


def main(seed: int, surveys: int, simulated: bool, output: Path) -> None:
    warnings.filterwarnings("ignore", "the responses have heavier tails")  # It is printed below.
    cells, height = terrain()
    print(
        f"{np.sum(height > 0)} of {height.size} cells are above sea level; {SOUNDINGS} are sounded"
    )
    if simulated:
        terrains = lookalike(cells, survey(cells, height, np.random.default_rng(0))[1])
        print("Each survey has its own simulated terrain in place of that one")
    passed = held = 0
    for each in range(seed, seed + surveys):
        rng = np.random.default_rng(each)
        if simulated:
            height = terrains.sample(1, rng=rng)[0]
        points, model = survey(cells, height, rng)
        field = model.predict(cells)
        land, sea = ex.excursions(field, 0, alpha=0.1, F_limit=0.1, rng=rng), height <= 0
        answers = {"Pointwise 90 %": land.marginal >= 0.9, "Joint 90 % set": land.E}
        counts = (
            f"{name}: {x.sum()} cells, {np.sum(x & sea)} wrong" for name, x in answers.items()
        )
        print(f"Survey {each}.", ". ".join(counts), f"\n  {model.check()}")
        passed += model.check().passed
        held += not np.any(land.E & sea)
    print(f"Of {surveys} surveys, the check passed in {passed} and the joint set held in {held}")
    figure = draw(cells, height, points, model.check(), answers)
    figure.savefig(output, dpi=100, bbox_inches="tight")
    print(f"Figure of the last survey: {output}")


def draw(
    cells: ex.Lattice,
    height: np.ndarray,
    points: np.ndarray,
    check: ex.ModelCheck,
    answers: dict[str, np.ndarray],
) -> plt.Figure:
    figure, panels = plt.subplots(2, 2, figsize=(9.5, 7.8), layout="constrained")
    check.plot(ax=panels[0, 1])
    axes = [panels[0, 0], *panels[1]]
    shades = np.linspace(0, 1, 128)
    sea, land = plt.cm.Blues(0.9 - 0.7 * shades), plt.cm.YlOrBr(0.15 + 0.8 * shades)
    # Sea level lies where the two halves of the colours meet, and a height of 0 is sea.
    scale = {"cmap": ListedColormap([*sea, *land]), "norm": TwoSlopeNorm(0.5, -1500, 1500)}
    relief = axes[0].pcolormesh(cells.x, cells.y, height, **scale)
    axes[0].plot(*points.T, ".", color="black", markersize=1.5)
    axes[0].plot(*points[check.outliers].T, "D", color="black", markerfacecolor="white")
    axes[0].set_title(f"The truth, with {len(points)} soundings\nand the outliers among them")
    figure.colorbar(relief, label="Height (m)", extend="max", shrink=0.8)

    colors = {
        "Sea": "#C6DFF2",
        "Land, left out": "#F2E8CB",
        "Land, claimed": "#C49A52",
        "Sea, claimed as land": "black",
    }
    for ax, (name, claimed) in zip(axes[1:], answers.items(), strict=True):
        kind = np.where(claimed, 2 + (height <= 0), height > 0)
        ax.pcolormesh(cells.x, cells.y, kind, cmap=ListedColormap([*colors.values()]), clim=(0, 3))
        ax.set_title(f"{name}\n{claimed.sum()} cells, {np.sum(kind == 3)} wrong")
    for ax in axes:
        ax.set(aspect="equal", xlabel="km east", ylabel="km north")
    keys = [Patch(color=color, label=label) for label, color in colors.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1, help="of the first survey")
    parser.add_argument("--surveys", type=int, default=1, help="how many to simulate")
    parser.add_argument(
        "--simulated",
        action="store_true",
        help="survey Matern fields in place of the real terrain",
    )
    parser.add_argument("--output", type=Path, default="terrain.png", help="the figure's file")
    arguments = parser.parse_args()
    if arguments.surveys < 1 or arguments.seed < 1:
        parser.error("--surveys and --seed must be at least 1")
    try:
        main(**vars(arguments))
    except (ex.ExcursionsError, OSError) as error:
        raise SystemExit(str(error)) from None
