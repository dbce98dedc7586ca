"""Error against layer count, on the local and the nonlocal graph (jmiv2013 fig. 12)."""

import numpy as np

from detail_layers import core
from examples.common import arguments, grid, picture

options = arguments(__doc__, image=True)
image = picture(options)
figure, axes = grid(1, 1)
for kind in ("grid4", "nonlocal"):
    stack = core.decompose(core.image_graph(image, kind), image.ravel(), layers=10)
    errors = np.mean((np.cumsum(stack.layers, axis=0) - image.ravel()) ** 2, axis=1)
    axes.semilogy(range(1, 11), errors, label=kind)
    print(f"{kind}: mean squared errors", *(f"{error:.1f}" for error in errors))
axes.set(xlabel="Layers", ylabel="Mean squared error")
axes.legend()
figure.savefig(options.figure)
