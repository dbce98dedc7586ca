"""Total-variation layers on graphs: arrays in, arrays out, and no Blender.

The idea is a hierarchy. Total variation smooths a signal at one scale and keeps its edges. Doing so
at a series of scales splits the signal into layers, and a gain for each layer is the edit.

    solvers/rof.py          one scale, on any `graph.Graph`
    solvers/hierarchy.py    the papers' hierarchy of scales
    geometry/layers/        the default layers of positions; start at `stack.py`
    color/layers.py         the default layers of colours

The names load on first use, so that enabling the add-on imports neither SciPy nor Numba.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .errors import DetailLayersError
    from .gains import icip_gains
    from .graph import Graph
    from .image.graphs import image_graph
    from .solvers.gnorm import g_norm
    from .solvers.hierarchy import Stack, decompose
    from .solvers.plaplace import regularize
    from .solvers.rof import Solution, solve_rof

__all__ = [
    "DetailLayersError",
    "Graph",
    "Solution",
    "Stack",
    "decompose",
    "g_norm",
    "icip_gains",
    "image_graph",
    "regularize",
    "solve_rof",
]

_HOMES = (
    "errors",
    "gains",
    "graph",
    "solvers.rof",
    "solvers.gnorm",
    "solvers.hierarchy",
    "solvers.plaplace",
    "image.graphs",
)


def __getattr__(name: str) -> object:
    for home in _HOMES if name in __all__ else ():
        module = importlib.import_module(f".{home}", __name__)
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
