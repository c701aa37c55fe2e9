"""Plots the time for the set against the nodes, from the rows `sizes` and `r` of a saved run.

python benches/units.py --save RUN.json
python benches/plot_sizes.py RUN.json docs/images/speed.png
"""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt

COLORS = {"Series": "#0072B2", "Plane": "#D55E00", "Volume": "#009E73"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()
    run = json.loads(arguments.run.read_text())
    if "sizes" not in run:
        parser.error(f"{arguments.run} is from a run without the row `sizes`")
    figure, ax = plt.subplots(figsize=(5.6, 3.8), layout="constrained")
    for family, color in COLORS.items():
        ours = {line["Problem"]: line for line in run["sizes"] if line["Family"] == family}
        nodes, seconds = ([line[key] for line in ours.values()] for key in ("Nodes", "Ours"))
        ax.loglog(nodes, seconds, "o-", color=color, label=family)
        for line in run.get("r", []):
            if line["Problem"] in ours:
                ax.loglog(line["Nodes"], line["R"], "x", color=color)
    if "r" in run:
        ax.plot([], [], "kx", label=f"R excursions {run['r_version']}")
    ax.set(xlabel="Nodes", ylabel="Seconds", title="From the arrays to the 90 % set, on one thread")
    ax.grid(alpha=0.3)
    figure.legend(frameon=False, loc="outside lower center", ncols=4)
    figure.savefig(arguments.picture, dpi=130)


if __name__ == "__main__":
    main()
