"""How kernels are compiled and cached."""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import serialize
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from ...threads import limit_spinning

_Value = TypeVar("_Value")

limit_spinning()

# Only `prange` is wanted. Numba's other parallel rewrites would just lengthen the compile.
_ONLY_PRANGE = dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
)
# What the machine code of every kernel depends on, besides the kernel's own file.
_COMMON_SOURCE = (
    numba.__version__.encode()
    + Path(__file__).read_bytes()
    + Path(__file__).with_name("simd.py").read_bytes()
)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _KernelCache(NullCache):
    """One file per signature: a checksum of the source and the machine code, then that code.

    A file that is damaged, half written or from other source fails the checksum, and is a miss.
    Numba's own cache has an index and no checksum, and paths that can be too long for Windows.
    """

    def __init__(self, function: Callable[..., object], folder: str) -> None:
        self._folder = Path(folder)
        # An entry can be loaded only under the import name that wrote it.
        self._name = f"{function.__module__}.{function.__qualname__}"
        source = Path(function.__code__.co_filename).read_bytes()
        self._source_digest = hashlib.sha256(_COMMON_SOURCE + source).digest()

    def _path(self, signature: object, codegen: Any) -> Path:
        key = repr((self._name, signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        return self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._source_digest + code).digest()

    def load_overload(self, sig: object, target_context: Any) -> CompileResult | None:
        try:
            content = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(code):
            return None
        rtsys.initialize(target_context)  # The whole compiler would take a quarter of a second.
        return CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: object, cres: CompileResult) -> None:
        if cres.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        code = serialize.dumps(cres._reduce())
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            self._path(sig, cres.codegen).write_bytes(self._checksum(code) + code)


def kernel(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """Compile a function whose `prange` loops run on all threads.

    It is cached in `$DETAIL_LAYERS_CACHE`, or else in the folder that Numba would choose.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    if "prange" in function.__code__.co_names:
        options["parallel"] = dict(_ONLY_PRANGE)
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # Numba may find no folder that is writable.
        folder = os.environ.get("DETAIL_LAYERS_CACHE") or FunctionCache(function).cache_path
        compiled._cache = _KernelCache(function, folder)
    return compiled
