"""Where the mean effect of a group of subjects exceeds a level, on a cortex.

    python examples/cortex.py [--output cortex.png]

The surface is FreeSurfer's fsaverage5 (Fischl et al. 1999), which ships with nilearn. The subjects
are simulated: two blobs of activity, and noise that is smooth along the surface.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from nilearn.datasets import load_fsaverage

import excursions as ex

SUBJECTS, LEVEL = 60, 1.0
#: The centre in mm, the radius in mm and the height of each blob.
BLOBS = [((-58, -22, 4), 24, 3.0), ((-44, 22, 22), 20, 2.4)]


def simulate(cortex: ex.Mesh, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The true effect at each vertex, and an image for each subject."""
    truth = sum(
        height * np.exp(-np.square((cortex.vertices - centre) / radius).sum(axis=1))
        for centre, radius, height in BLOBS
    )
    links = cortex.adjacency() + sp.identity(len(truth))
    noise = rng.standard_normal((len(truth), SUBJECTS))
    for _ in range(12):
        noise = links @ noise / (links @ np.ones((len(truth), 1)))
    return truth, truth + noise.T / noise.std()


def main(output: Path) -> None:
    surfaces = load_fsaverage("fsaverage5")
    pial, inflated = (surfaces[name].parts["left"] for name in ("pial", "inflated"))
    cortex = ex.Mesh(pial.coordinates, pial.faces)
    truth, images = simulate(cortex, np.random.default_rng(1))

    sets = ex.confidence_sets(ex.Replicates(images), LEVEL, rng=1)
    for name, nodes in (
        ("Inner set", sets.inner),
        ("Truth", truth > LEVEL),
        ("Outer set", sets.outer),
    ):
        print(f"{name}: {cortex.node_area[nodes].sum() / 100:.0f} square cm")
    holds = (truth[sets.inner] > LEVEL).all() and (truth[~sets.outer] <= LEVEL).all()
    print(f"The truth lies between them: {holds}")

    _, ax = plt.subplots(figsize=(6.4, 4.6), layout="compressed", subplot_kw={"projection": "3d"})
    ax.view_init(elev=5, azim=180)
    sets.plot(ex.Mesh(inflated.coordinates, inflated.faces), ax=ax)
    ax.set_axis_off()
    ax.set_box_aspect(ax.get_box_aspect(), zoom=1.3)
    ax.set_title(f"The mean effect of {SUBJECTS} subjects")
    ax.figure.savefig(output, dpi=130, bbox_inches="tight")
    print(f"Figure: {output}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--output", type=Path, default="cortex.png", help="where to save the figure"
    )
    main(parser.parse_args().output)
