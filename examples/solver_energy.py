"""Energy against iterations, for the papers' two solvers and ours (jmiv2013 figs. 4 and 5)."""

from itertools import islice

import numpy as np

from detail_layers import core
from detail_layers.core.solvers import reference
from examples.common import arguments, grid, picture

options = arguments(__doc__, image=True)
image = picture(options)
graph, signal = core.image_graph(image), image.reshape(-1, 1)
counts = [1, 2, 5, 10, 20, 50, 100, 200, 500]


def excess(values: np.ndarray, scale: float, lowest: float = 0) -> float:
    energy = scale * reference.total_variation(graph, values) + np.sum((values - signal) ** 2) / 2
    return float(max(energy / lowest - 1, 1e-7) if lowest else energy)


figure, axes = grid(1, 4, sharey=True)
for panel, scale in zip(axes, (5, 10, 100, 250), strict=True):
    lowest = excess(core.solve_rof(graph, signal, scale, tolerance=1e-4).values, scale)
    runs = {
        solver.__name__: [
            u for k, u in enumerate(islice(solver(graph, signal, scale), 500), 1) if k in counts
        ]
        for solver in (reference.chambolle_projection, reference.chambolle_pock)
    }
    runs["engine"] = [
        core.solve_rof(graph, signal, scale, tolerance=1e-4, max_iterations=k).values
        for k in counts
    ]
    for name, iterates in runs.items():
        curve = [excess(values, scale, lowest) for values in iterates]
        panel.loglog(counts, curve, label=name)
        print(f"Scale {scale}, {name}: {curve[-1]:.1e} above the minimum after 500 iterations")
    panel.set(title=f"Scale {scale}", xlabel="Iterations")
axes[0].set(ylabel="Energy / minimum − 1")
axes[0].legend()
figure.savefig(options.figure)
