"""How kernels are compiled and cached."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

from ...threads import limit_spinning

_Value = TypeVar("_Value")

limit_spinning()

# Only `prange` is wanted. Numba's other parallel rewrites would just lengthen the compile.
_ONLY_PRANGE = dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
)


def kernel(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """Compile a function whose `prange` loops run on all threads."""
    # A cache entry can be read only under the import name that wrote it, and the package has two.
    function.__qualname__ = f"{function.__module__}.{function.__qualname__}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    if "prange" in function.__code__.co_names:
        options["parallel"] = dict(_ONLY_PRANGE)
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # There is no writable cache folder.
        return njit(**options)(function)
