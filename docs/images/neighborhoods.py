"""Draw the README's figure: three queries among the same points, each with its own k*.

python docs/images/neighborhoods.py [OUTPUT]
"""

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from kstarnn import KStarNeighborsRegressor, plot

QUERIES = [(1.1, 1.3), (4.7, 4.75), (5.3, 1.7)]


def points() -> np.ndarray:
    """A lone point, a thin scatter and a dense cluster."""
    rng = np.random.default_rng(3)
    scatter = np.mgrid[0.6:7:1.05, 4:6:0.95].reshape(2, -1).T
    scatter += rng.uniform(-0.35, 0.35, scatter.shape)
    return np.vstack([[[1.5, 1.0]], scatter, rng.normal([5.4, 1.6], 0.7, (45, 2))])


def draw() -> Figure:
    X = points()
    model = KStarNeighborsRegressor(ratio=0.6).fit(X, np.zeros(len(X)))
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    for ax, query in zip(figure.subplots(1, 3), QUERIES, strict=True):
        plot.neighborhood(model, query, ax=ax)
        ax.set_aspect("equal", adjustable="box")
        ax.set(xlim=(-1.3, 7.7), ylim=(-1, 6.7), xticks=[], yticks=[], xlabel="", ylabel="")
        ax.spines[:].set_color("0.8")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    labels[labels.index("neighbours")] = "neighbours, sized by weight"
    figure.legend(
        handles, labels, loc="outside lower center", ncols=4, markerscale=0.8, frameon=False
    )
    return figure


def main(output: Path) -> None:
    drawn = io.BytesIO()
    draw().savefig(drawn, format="png", dpi=150)
    # A palette keeps the file small.
    image = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(output, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_suffix(".png"))
