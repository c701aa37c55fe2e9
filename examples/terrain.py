"""From sparse noisy soundings, which cells are all above sea level? Checked against the truth.

    python examples/terrain.py

The truth is the sample of heights and depths round Vancouver Island that comes with Matplotlib.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

import excursions as ex

SOUNDINGS = 600
NOISE = 10.0  # metres
MARGIN = 6  # cells round the map, to keep the edge of the field away


def terrain() -> tuple[ex.Lattice, np.ndarray]:
    """Every second row and column of the sample: cells 5 km apart, and their heights in metres."""
    with get_sample_data("topobathy.npz") as sample:
        height = sample["topo"][::2, ::2].astype(float)
        longitude, latitude = sample["longitude"][::2], sample["latitude"][::2]
    east = 111.2 * np.cos(np.radians(latitude.mean())) * (longitude - longitude[0])
    return ex.Lattice(east, 111.2 * (latitude - latitude[0])), height


def survey(cells: ex.Lattice, height: np.ndarray, seed: int) -> tuple[np.ndarray, ex.ExcursionSet]:
    """Sound random cells, and find the 90 % set above sea level from the soundings alone."""
    rng = np.random.default_rng(seed)
    sounded = rng.choice(height.size, SOUNDINGS, replace=False)
    points, soundings = cells.vertices[sounded], rng.normal(height.flat[sounded], NOISE)

    axes = (np.pad(axis, MARGIN, "reflect", reflect_type="odd") for axis in (cells.x, cells.y))
    model = ex.fit(soundings, points, ex.Matern(ex.Lattice(*axes)), noise_sd=NOISE)
    return points, ex.excursions(model.predict(cells), 0, alpha=0.1, F_limit=0.1, rng=rng)


def main(seed: int, surveys: int, output: Path) -> None:
    cells, height = terrain()
    sea = height <= 0
    print(f"{np.sum(~sea)} of {sea.size} cells are above sea level; {SOUNDINGS} are sounded")
    for each in range(seed, seed + max(surveys, 1)):
        points, land = survey(cells, height, each)
        answers = {"Pointwise 90 %": land.marginal >= 0.9, "Joint 90 % set": land.E}
        counts = (
            f"{name}: {x.sum()} cells, {np.sum(x & sea)} wrong" for name, x in answers.items()
        )
        print(f"Survey {each}.", ". ".join(counts))
    draw(cells, height, points, answers).savefig(output, dpi=100)
    print(f"Figure of the last survey: {output}")


def draw(cells, height, points, answers) -> plt.Figure:
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.5), layout="compressed", sharey=True)
    relief = axes[0].pcolormesh(cells.x, cells.y, height, cmap="BrBG_r", vmin=-1500, vmax=1500)
    axes[0].plot(*points.T, ".", color="black", markersize=1.5)
    axes[0].set(title="The truth and the soundings", ylabel="km north")
    figure.colorbar(relief, label="Height (m)", extend="max", fraction=0.05)

    colors = {"Sea": "#DCEBF5", "Land, left out": "0.8", "Land, claimed": "#0072B2"}
    colors["Sea, claimed as land"] = "#E69F00"
    for ax, (name, claimed) in zip(axes[1:], answers.items(), strict=True):
        kind = np.where(claimed, 2 + (height <= 0), height > 0)
        ax.pcolormesh(cells.x, cells.y, kind, cmap=ListedColormap([*colors.values()]), clim=(0, 3))
        ax.set_title(f"{name}: {claimed.sum()} cells, {np.sum(kind == 3)} wrong")
    for ax in axes:
        ax.set(aspect="equal", xlabel="km east")
    keys = [Patch(color=color, label=label) for label, color in colors.items()]
    figure.legend(handles=keys, loc="outside lower right", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1, help="of the first survey")
    parser.add_argument("--surveys", type=int, default=1, help="how many to simulate")
    parser.add_argument("--output", type=Path, default="terrain.png", help="the figure's file")
    main(**vars(parser.parse_args()))
