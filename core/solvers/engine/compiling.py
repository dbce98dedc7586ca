"""How kernels are compiled and cached."""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event, serialize
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from ...threads import cpu_quota, limit_threads

_Value = TypeVar("_Value")

limit_threads()
if "NUMBA_NUM_THREADS" not in os.environ and (_quota := cpu_quota()):
    numba.set_num_threads(min(_quota, numba.config.NUMBA_NUM_THREADS))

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
# Blender, pip and the worker process each import the package under another name.
_PREFIX = __name__.removesuffix("core.solvers.engine.compiling")
_SHIPPED = Path(__file__).parents[3] / "kernels"  # Only a zip can have this folder.
_may_use_shipped = False


class _Pickler(serialize.NumbaPickler):
    """Leaves the package's name out of the names of its modules."""

    def persistent_id(self, value: object) -> str | None:
        if isinstance(value, str) and value.startswith(_PREFIX):
            return value.removeprefix(_PREFIX)
        return None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> str:
        return _PREFIX + name


class _KernelCache(NullCache):
    """One file per signature: a checksum of the source and the machine code, then that code.

    A file that is damaged, half written or from other source fails the checksum, and is a miss.
    Numba's own cache has an index and no checksum, and paths that can be too long for Windows.
    """

    def __init__(self, function: Callable[..., object], folder: str) -> None:
        self._folder = Path(folder)
        self._name = f"{function.__module__.removeprefix(_PREFIX)}.{function.__qualname__}"
        source = Path(function.__code__.co_filename).read_bytes()
        self._source_digest = hashlib.sha256(_COMMON_SOURCE + source).digest()

    def _file(self, signature: object, machine: tuple[str, str, str]) -> str:
        """`machine` names the system, the processor, and the features that the code needs."""
        key = repr((self._name, signature, machine, sys.implementation.cache_tag))
        return f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._source_digest + code).digest()

    def _read(self, path: Path) -> bytes | None:
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return code if checksum == self._checksum(code) else None

    def load_overload(self, sig: object, target_context: Any) -> CompileResult | None:
        machine = target_context.codegen().magic_tuple()
        code = self._read(self._folder / self._file(sig, machine))
        if not code and _may_use_shipped:
            code = self._read(_SHIPPED / self._file(sig, (machine[0], "generic", "")))
        if not code:
            return None
        rtsys.initialize(target_context)  # The whole compiler would take a quarter of a second.
        return CompileResult._rebuild(target_context, *_Unpickler(io.BytesIO(code)).load())

    def save_overload(self, sig: object, cres: CompileResult) -> None:
        if cres.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        stream = io.BytesIO()
        _Pickler(stream, protocol=4).dump(cres._reduce())
        code, path = stream.getvalue(), self._folder / self._file(sig, cres.codegen.magic_tuple())
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self._checksum(code) + code)


def kernel(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """Compile a function whose `prange` loops run on all threads.

    It is cached in `$DETAIL_LAYERS_CACHE`, or else in the folder that Numba would choose.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if "prange" in function.__code__.co_names:
        options["parallel"] = dict(_ONLY_PRANGE)
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # Numba may find no folder that is writable.
        folder = os.environ.get("DETAIL_LAYERS_CACHE") or FunctionCache(function).cache_path
        compiled._cache = _KernelCache(function, folder)
    return compiled


def use_shipped_kernels() -> None:
    """From now on, take a kernel that came with the zip rather than compile it.

    Those run on any processor, but more slowly. The caller sees to it that they get replaced.
    """
    global _may_use_shipped
    _may_use_shipped = True


class _Listener(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify, self._depth = notify, 0

    def on_start(self, _event: object) -> None:
        self._depth += 1
        if self._depth == 1:  # The rest are a kernel's helpers.
            self._notify()

    def on_end(self, _event: object) -> None:
        self._depth -= 1


@contextlib.contextmanager
def announced(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` before each kernel that must be compiled. If it raises, no work is lost."""
    with event.install_listener("numba:compile", _Listener(notify)):
        yield
