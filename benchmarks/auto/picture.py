"""Draw every table's error ratio, from files that `benchmarks.auto.errors --save` wrote.

python -m benchmarks.auto.picture docs/images/ratios.png "20 everyday tables=everyday.json" ...
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.accuracy import typical

WIN, LOSS = "#2166ac", "#d6604d"


def draw(suites):
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    sizes = [len(ratios) + 1 for ratios in suites.values()]
    panels = figure.subplots(1, len(suites), sharey=True, width_ratios=sizes, squeeze=False)[0]
    for axes, (title, ratios) in zip(panels, suites.items(), strict=True):
        names = sorted(ratios, key=ratios.get)
        values = np.array([ratios[name] for name in names])
        labels = [name if len(name) <= 18 else name[:17] + "…" for name in names]
        colors = np.where(values < 1, WIN, LOSS)
        axes.bar(range(len(names)), values - 1, bottom=1, color=colors, tick_label=labels)
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set_title(f"{title}: {typical(values):.3f}", fontsize=11)
        axes.tick_params("x", labelrotation=90, length=0)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        axes.set_axisbelow(True)
        axes.margins(x=0.3 / len(names))
    panels[0].set_ylabel("AutoKStar's error ÷ CatBoost's\n(below 1 is a win)")
    return figure


if __name__ == "__main__":
    pairs = (argument.split("=") for argument in sys.argv[2:])
    draw({title: json.loads(Path(path).read_text()) for title, path in pairs}).savefig(
        sys.argv[1], dpi=110
    )
