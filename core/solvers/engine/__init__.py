"""The steps of the splitting method, compiled or in plain SciPy, behind one interface."""

from __future__ import annotations

import functools
import importlib
from _thread import RLock
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ...errors import ConvergenceWarning as ConvergenceWarning
from ...graph import Graph
from .plain import PlainSteps
from .steps import LANES, Steps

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


@functools.cache
def fallback_reason() -> str | None:
    """Why the compiled engine cannot be used, or None if it can."""
    try:
        importlib.import_module(".compiled", __name__)
    except Exception as error:  # A broken binary wheel can raise nearly anything on import.
        return f"{type(error).__name__}: {error}".splitlines()[0]
    return None


def or_kernel(
    module: str,
) -> Callable[[Callable[_Arguments, _Value]], Callable[_Arguments, _Value]]:
    """Call the kernel of the same name in this module beside the function's, if kernels load."""

    def decorate(plain: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
        @functools.wraps(plain)
        def fastest(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Value:
            if fallback_reason():
                return plain(*arguments, **options)
            kernels = importlib.import_module(f"..{module}", plain.__module__)
            return getattr(kernels, plain.__name__)(*arguments, **options)

        return fastest

    return decorate


def make_steps(graph: Graph, channels: int, coupled: bool, precise: bool = False) -> Steps:
    """The fastest steps for this problem. With `precise`, all of their state is float64."""
    if channels > LANES or graph.adjacency.nnz == 0 or fallback_reason():
        return PlainSteps(graph, channels, coupled)
    from .compiled import CompiledSteps

    return CompiledSteps(graph, channels, coupled, precise)
