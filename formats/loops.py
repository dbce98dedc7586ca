"""The loops over a file's bytes that NumPy cannot express. Without Numba they run as they are."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from ..core.arrays import Array
from ..core.solvers.engine import fallback_reason

_Function = TypeVar("_Function", bound=Callable[..., object])

LETTER, GAP, LINE_END, COMMENT, JOINER = range(5)  # What a byte is to `scan`.
WORD, NUMBER, LONG_NUMBER = range(3)  # A long number has more digits than `scan` gets exact.
NUMBER_WIDTH = 48  # Bytes that `spell` has for each number.

_POWERS = 10.0 ** np.arange(23)  # All that a double holds exactly.
_EXACT = 2**53


def compiled(function: _Function) -> _Function:
    if fallback_reason():
        return function
    from ..core.solvers.engine.compiling import kernel

    return cast(_Function, kernel(function))


@compiled
def count_words(data: Array, kinds: Array) -> int:
    """At least as many as `scan` finds."""
    count, inside = 0, False
    for byte in data:
        letter = kinds[byte] != GAP and kinds[byte] != LINE_END
        count += letter and not inside
        inside = letter
    return count


@compiled
def _parse(data: Array, at: int, end: int) -> tuple[int, float]:
    """What a word is, and its value. A comma may be the point, and Fortran's D the exponent."""
    negative = data[at] == 45
    if negative or data[at] == 43:
        at += 1
    digits, power, seen, fraction = 0, 0, False, False
    while at < end:
        byte = int(data[at])
        if 48 <= byte <= 57:
            seen = True
            if digits < _EXACT:
                digits = 10 * digits + byte - 48
                power -= fraction
            else:
                power += not fraction
        elif (byte == 46 or byte == 44) and not fraction:
            fraction = True
        else:
            break
        at += 1
    if seen and at + 1 < end and 100 <= data[at] | 32 <= 101:
        sign, exponent = -1 if data[at + 1] == 45 else 1, 0
        at += 2 if at + 2 < end and (sign < 0 or data[at + 1] == 43) else 1
        while at < end and 48 <= data[at] <= 57:
            exponent = min(10 * exponent + int(data[at]) - 48, 999)
            at += 1
        power += sign * exponent
    if not seen or at < end:
        return WORD, np.nan
    if abs(power) >= len(_POWERS):
        value = digits * 10.0 ** float(min(power, 308))
    else:
        value = digits * _POWERS[power] if power >= 0 else digits / _POWERS[-power]
    exact = digits < _EXACT and abs(power) < len(_POWERS)
    return NUMBER if exact else LONG_NUMBER, -value if negative else value


@compiled
def scan(
    data: Array, kinds: Array, starts: Array, ends: Array, sorts: Array, values: Array, leads: Array
) -> int:
    """Fill in each word's place, sort and value, and whether it leads a line. Returns the count."""
    at, count, lead = 0, 0, True
    while at < len(data):
        kind = kinds[data[at]]
        if kind in (GAP, LINE_END):
            lead = lead or kind == LINE_END
            at += 1
        elif kind == COMMENT:
            while at < len(data) and kinds[data[at]] != LINE_END:
                at += 1
        else:
            start = at
            while at < len(data) and kinds[data[at]] != GAP and kinds[data[at]] != LINE_END:
                at += 1
            end = at
            if kinds[data[at - 1]] == JOINER and at < len(data) and kinds[data[at]] == LINE_END:
                end -= 1
                at += 2 if at + 1 < len(data) and data[at] == 13 and data[at + 1] == 10 else 1
            if end > start:
                starts[count], ends[count], leads[count] = start, end, lead
                sorts[count], values[count] = _parse(data, start, end)
                count, lead = count + 1, False
    return count


@compiled
def spell(digits: Array, decimals: int, point: int, exponents: Array, out: Array) -> Array:
    """Write `digits / 10^decimals` at the end of each row of `out`. Returns where each begins.

    If there are `exponents`, each number is followed by its own.
    """
    begins = np.empty(len(digits), np.int64)
    for row in range(len(digits)):
        at = NUMBER_WIDTH
        if len(exponents):
            rest = abs(exponents[row])
            while rest or at > NUMBER_WIDTH - 2:
                at -= 1
                out[row, at], rest = 48 + rest % 10, rest // 10
            at -= 2
            out[row, at], out[row, at + 1] = 101, 45 if exponents[row] < 0 else 43
        rest, place = abs(digits[row]), 0
        while rest or place <= decimals:
            if place == decimals and place:
                at -= 1
                out[row, at] = point
            at -= 1
            out[row, at], rest, place = 48 + rest % 10, rest // 10, place + 1
        if digits[row] < 0:
            at -= 1
            out[row, at] = 45
        begins[row] = at
    return begins


@compiled
def splice(data: Array, edits: Array, order: Array, pool: Array, out: Array) -> int:
    """Copy `data` with each edit `(start, end, first, last)` replaced by that part of `pool`.

    An edit that starts within an earlier one is passed over. Returns the length of the result.
    """
    at, size = 0, 0
    for edit in order:
        if edits[edit, 0] >= at:
            for source in range(at, edits[edit, 0]):
                out[size] = data[source]
                size += 1
            for source in range(edits[edit, 2], edits[edit, 3]):
                out[size] = pool[source]
                size += 1
            at = edits[edit, 1]
    for source in range(at, len(data)):
        out[size] = data[source]
        size += 1
    return size


@compiled
def walk(
    units: Array, at: int, layout: Array, big_endian: bool, places: Array, counts: Array
) -> tuple[int, int]:
    """Follow the rows of a PLY element through bytes, or through the numbers of a text.

    Each list has a row `(units before it, units of its length, units of an item)` in `layout`, and
    a last row has the units after all lists. `places` gets where each of these runs begins, and
    `counts` the lengths. Returns how many rows are whole, and where the last of them ends.
    """
    for row in range(len(places)):
        start = at
        for run in range(len(layout)):
            places[row, run] = at
            at += layout[run, 0] + layout[run, 1]
            if at > len(units):
                return row, start
            if run < len(layout) - 1:
                count = 0.0
                for k in range(layout[run, 1]):
                    count = 256 * count + float(
                        units[at - layout[run, 1] + k if big_endian else at - 1 - k]
                    )
                if not 0 <= count <= len(units) or count != int(count):
                    return row, start
                counts[row, run] = int(count)
                at += int(count) * layout[run, 2]
    return len(places), at
