"""How kernels are compiled and cached."""

from __future__ import annotations

import contextlib
import os
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from numba import config, njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from ...threads import limit_spinning

_Value = TypeVar("_Value")

limit_spinning()

# Only `prange` is wanted. Numba's other parallel rewrites would just lengthen the compile.
_ONLY_PRANGE = dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
)
# Numba notices a change of a kernel's own file only, and can read an entry only under the import
# name that wrote it. So both go into the entry's name, which Windows needs to be short.
_STAMP = zlib.crc32(__name__.encode() + Path(__file__).with_name("simd.py").read_bytes())


@contextlib.contextmanager
def _own_cache_folder() -> Iterator[None]:
    """If `$DETAIL_LAYERS_CACHE` is set, what is declared meanwhile is cached there or nowhere.

    Numba's own variable would also move the caches of other add-ons.
    """
    config.reload_config()  # Or a changed environment could undo the settings below.
    usual = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
    if folder := os.environ.get("DETAIL_LAYERS_CACHE"):
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = folder, "UserProvidedCacheLocator"
    try:
        yield
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = usual


class _QuickCache(FunctionCache):
    """Loads a kernel without first setting up the compiler, which takes a quarter of a second."""

    def load_overload(self, sig: object, target_context: object) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """Compile a function whose `prange` loops run on all threads."""
    function.__qualname__ = f"{function.__qualname__}_{_STAMP:08x}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    if "prange" in function.__code__.co_names:
        options["parallel"] = dict(_ONLY_PRANGE)
    compiled = njit(**options)(function)
    with contextlib.suppress(RuntimeError), _own_cache_folder():  # No folder may be writable.
        compiled._cache = _QuickCache(function)
    return compiled
