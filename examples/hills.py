"""A model that passes its check on real data, and a set that is judged on held-out heights.

    python examples/hills.py [--surveys N]

The heights are from the elevation model round Jacksboro, Tennessee, that comes with Matplotlib.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import excursions as ex

LEVEL = 500.0  # metres
MEASURED = 600  # cells; the rest are held out
NOISE = 1.0  # metres, to which the heights are rounded
MARGIN = 6  # cells round the map, to keep the edge of the field away


def hills() -> tuple[ex.Lattice, np.ndarray]:
    """Every third cell of the north-west corner: cells about 250 m apart, and their heights."""
    with np.load(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)) as sample:
        height = sample["elevation"][:150:3, :180:3][::-1].astype(float)
        step = 3 * 111.2 * sample["dy"]  # km
        squeeze = np.cos(np.radians(sample["ymin"]))
    rows, columns = height.shape
    return ex.Lattice(step * squeeze * np.arange(columns), step * np.arange(rows)), height


def main(surveys: int, output: Path) -> None:
    cells, height = hills()
    axes = (np.pad(axis, MARGIN, "reflect", reflect_type="odd") for axis in (cells.x, cells.y))
    prior = ex.Matern(ex.Lattice(*axes))
    print(f"{MEASURED} of {height.size} cells are measured, and the others held out")
    passed = held = 0
    for each in range(1, 1 + surveys):
        rng = np.random.default_rng(each)
        held_out = rng.permutation(height.size).reshape(height.shape) >= MEASURED
        model = ex.fit(np.where(held_out, np.nan, height), cells, prior, noise_sd=NOISE)
        high = ex.excursions(model.predict(), LEVEL, subset=held_out, F_limit=0.1, rng=rng)

        answers = {"Pointwise 90 %": held_out & (high.marginal >= 0.9), "Joint 90 % set": high.E}
        low = height <= LEVEL
        counts = (
            f"{name}: {x.sum()} cells, {np.sum(x & low)} wrong" for name, x in answers.items()
        )
        print(f"Survey {each}.", ". ".join(counts), f"\n  {model.check()}")
        passed += model.check().passed
        held += not np.any(high.E & low)
    print(f"Of {surveys} surveys, the check passed in {passed} and the joint set held in {held}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="compressed")
    model.check().plot(ax=left)
    relief = right.pcolormesh(cells.x, cells.y, height, cmap="YlOrBr")
    right.contour(cells.x, cells.y, height, [LEVEL], colors="black", linewidths=0.8)
    right.plot(*cells.vertices[high.E.ravel()].T, ".", color="#0072B2", markersize=3)
    title = f"Held-out cells claimed above {LEVEL:.0f} m (dots),\nand the true contour"
    right.set(aspect="equal", xlabel="km east", ylabel="km north", title=title)
    figure.colorbar(relief, label="Height (m)")
    figure.savefig(output, dpi=100, bbox_inches="tight")
    print(f"Figure of the last survey: {output}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--surveys", type=int, default=1, help="how many random splits to try")
    parser.add_argument("--output", type=Path, default="hills.png", help="the figure's file")
    arguments = parser.parse_args()
    if arguments.surveys < 1:
        parser.error("--surveys must be at least 1")
    try:
        main(**vars(arguments))
    except (ex.ExcursionsError, OSError) as error:
        raise SystemExit(str(error)) from None
