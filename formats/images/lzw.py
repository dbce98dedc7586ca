"""TIFF's LZW, whose codes have 9 to 12 bits and grow one code early."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ..loops import compiled

_CLEAR, _END, _FIRST, _CODES = 256, 257, 258, 4096


@compiled
def decode(data: Array, out: Array) -> int:
    """Returns how many bytes it wrote. A code stands for bytes that are in `out` already."""
    starts, sizes = np.zeros(_CODES, np.int64), np.zeros(_CODES, np.int64)
    free, bits, held, buffer, at, last = _FIRST, 9, 0, 0, 0, 0
    for byte in data:
        buffer, held = (buffer << 8 | int(np.int64(byte))) & 0xFFFFF, held + 8
        if held < bits:
            continue
        held -= bits
        code = buffer >> held & (1 << bits) - 1
        if code == _CLEAR:
            free, bits, last = _FIRST, 9, 0
            continue
        if last and free < _CODES:
            starts[free], sizes[free], free = at - last, last + 1, free + 1
        if code == _END or code >= free or at == len(out):
            break
        last = 1 if code < _CLEAR else min(sizes[code], len(out) - at)
        for k in range(last):
            out[at + k] = code if code < _CLEAR else out[starts[code] + k]
        at += last
        if free + 1 >= 1 << bits and bits < 12:
            bits += 1
    return at


@compiled
def encode(data: Array, table: Array, out: Array) -> int:
    """`table` has a zero for each code and byte, and is left so. Returns the length in `out`."""
    keys = np.zeros(_CODES, np.int64)
    free, bits, held, buffer, size, code = _FIRST, 9, 9, _CLEAR, 0, int(np.int64(data[0]))
    for at in range(1, len(data) + 2):
        key = code << 8 | int(np.int64(data[at])) if at < len(data) else -1
        if key >= 0 and table[key]:
            code = int(np.int64(table[key]))
            continue
        buffer, held = buffer << bits | code, held + bits
        code = key & 255 if key >= 0 else _END
        keys[free] = max(key, 0)
        if key >= 0:
            table[key] = free
        free += 1
        if key >= 0 and free == _CODES - 2:
            buffer, held = buffer << bits | _CLEAR, held + bits
            table[keys[_FIRST:free]] = 0
            free, bits = _FIRST, 9
        elif free >= 1 << bits and bits < 12:
            bits += 1
        while held >= 8:
            held -= 8
            out[size], size = buffer >> held & 255, size + 1
        buffer &= 255
    out[size] = buffer << 8 - held & 255
    table[keys[_FIRST:free]] = 0
    return size + 1


def packed(data: bytes, table: Array) -> bytes:
    out = np.empty(2 * len(data) + 8, np.uint8)
    return out[: encode(np.frombuffer(data, np.uint8), table, out)].tobytes()


def new_table() -> Array:
    return np.zeros(_CODES << 8, np.int16)


def unpacked(data: bytes, size: int) -> bytes:
    out = np.empty(size, np.uint8)
    return out[: decode(np.frombuffer(data, np.uint8), out)].tobytes()
