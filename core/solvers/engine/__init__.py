"""The steps of the splitting method, behind one interface."""

from __future__ import annotations

import functools
from _thread import RLock
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ...errors import ConvergenceWarning as ConvergenceWarning
from ...errors import DetailLayersError
from ...graph import Graph
from .plain import PlainSteps
from .steps import LANES, Steps

try:
    from .compiled import CompiledSteps
except (ImportError, OSError) as error:
    raise DetailLayersError(
        f"The compiled engine did not load ({error}). Install the package that is built for your "
        "platform. On Windows, also install Microsoft's Visual C++ Redistributable (x64)."
    ) from error

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_lock = RLock()  # Extensions may not use `threading`. This package itself starts no Python thread.


def exclusive(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Let callers' threads take turns.

    A graph has one set of work arrays, and one of Numba's threading layers aborts the process when
    two threads enter it.
    """

    @functools.wraps(function)
    def locked(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Value:
        with _lock:
            return function(*arguments, **options)

    return locked


def make_steps(graph: Graph, channels: int, coupled: bool, precise: bool = False) -> Steps:
    """The fastest steps for this problem. With `precise`, all of their state is float64."""
    if channels > LANES or graph.adjacency.nnz == 0:
        return PlainSteps(graph, channels, coupled)
    return CompiledSteps(graph, channels, coupled, precise)
