"""Coarse, medium and fine edits of an image, a mesh and a coloured cloud (icip2014 fig. 2)."""

import numpy as np

from detail_layers import core
from examples.common import arguments, grid, picture, show_points
from tools import measures, shapes

options = arguments(__doc__, image=True)
image = picture(options)
points, faces = shapes.sphere(2000 if options.small else 30_000, bumps=0.02, frequency=14)
colors = 0.5 + 0.15 * np.sign(np.sin(3 * points + 1)) + 0.05 * np.sin(25 * points[:, ::-1])


def edits(name: str, graph: core.Graph, signal: np.ndarray, *deltas: float) -> list[np.ndarray]:
    # The paper picks the first scale by hand, so that the first layer is a sketch of the whole.
    first_scale = core.g_norm(graph, signal) / (100 if name == "Mesh" else 4)
    stack = core.decompose(graph, signal, 12, first_scale)
    results = [
        stack.recombine(core.icip_gains(12, level, *deltas), 0)
        for level in ("coarse", "medium", "fine")
    ]
    one, other = graph.adjacency.nonzero()
    slopes = [measures.rms(values[one] - values[other]) for values in (signal, *results)]
    print(f"{name}: local contrast times", *(f"{slope / slopes[0]:.3f}" for slope in slopes[1:]))
    return [signal, *results]


pictures = edits(
    "Image", core.image_graph(image, "grid8", "gaussian"), image.ravel() - image.mean(), 2.5, 0.25
)
meshes = edits("Mesh", core.Graph.from_faces(points, faces, "inverse_square"), points)
clouds = edits("Cloud", core.Graph.from_points(points), colors)

figure, axes = grid(3, 4)
for column, title in enumerate(("Input", "Coarse", "Medium", "Fine")):
    axes[0, column].imshow(
        pictures[column].reshape(image.shape) + image.mean(), "gray", vmin=0, vmax=255
    )
    axes[0, column].set(title=title, xticks=[], yticks=[])
    light = measures.vertex_normals(meshes[column], faces) @ np.full((3, 3), [[0.5], [0.5], [0.6]])
    show_points(axes[1, column], meshes[column], "", light, 4)
    show_points(axes[2, column], points, "", clouds[column], 4)
figure.savefig(options.figure)
