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
NUMBER_WIDTH = 48  # Bytes. No number that we write is longer.
MOST_DECIMALS = 22  # A double holds no higher power of ten exactly.

_POWERS = 10.0 ** np.arange(MOST_DECIMALS + 1)
_MOST_DIGITS = 1e17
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
                sorts[count], values[count] = WORD, np.nan
                if data[start] <= 57:  # No number begins with a letter.
                    sorts[count], values[count] = _parse(data, start, end)
                count, lead = count + 1, False
    return count


@compiled
def find(data: Array, starts: Array, ends: Array, words: Array, keyword: Array) -> Array:
    """Which of these words spell a lower-case keyword, in any case."""
    found = np.zeros(len(words), np.bool_)
    for at, word in enumerate(words):
        if ends[word] - starts[word] == len(keyword):
            same = 0
            while same < len(keyword) and data[starts[word] + same] | 32 == keyword[same]:
                same += 1
            found[at] = same == len(keyword)
    return found


@compiled
def _spell(value: float, decimals: int, point: int, scientific: bool, out: Array) -> int:
    """Write a number at the end of `out`, and return where it begins."""
    at, size = len(out), abs(value)
    if scientific or size >= _MOST_DIGITS:
        exponent = max(int(np.floor(np.log10(size))), -300) if size else 0
        size, rest = size / 10.0 ** float(exponent), abs(exponent)
        decimals = decimals if scientific else 16
        while rest or at > len(out) - 2:
            at -= 1
            out[at], rest = 48 + rest % 10, rest // 10
        at -= 2
        out[at], out[at + 1] = 101, 45 if exponent < 0 else 43
    while size * _POWERS[decimals] >= _MOST_DIGITS:
        decimals -= 1
    digits, ten, place = np.uint64(size * _POWERS[decimals] + 0.5), np.uint64(10), 0
    negative = value < 0 and digits > 0
    while digits or place <= decimals:
        if place == decimals and place:
            at -= 1
            out[at] = point
        at -= 1
        out[at], digits, place = np.uint64(48) + digits % ten, digits // ten, place + 1
    out[at - 1] = 45
    return at - 1 if negative else at


@compiled
def _copy(source: Array, start: int, end: int, out: Array, size: int) -> int:
    for k in range(np.uint64(max(end - start, 0))):  # Unsigned, which spares a test for each byte.
        out[np.uint64(size) + k] = source[np.uint64(start) + k]
    return size + max(end - start, 0)


@compiled
def splice(
    data: Array,
    words: tuple[Array, Array, Array, Array, Array],
    styles: Array,
    edits: Array,
    pool: Array,
    out: Array,
) -> int:
    """Copy `data` with new numbers and other edits. Returns the length of the result.

    `words` has each one's start, end, old value, new value, and row in `styles`, or 0 to leave it.
    An edit `(start, end, first, last)` puts in that part of `pool`. Edits are sorted, and whatever
    starts within one is passed over.
    """
    starts, ends, old, new, style = words
    at, size, edit, number = 0, 0, 0, np.empty(NUMBER_WIDTH, np.uint8)
    for word in range(len(style) + 1):
        last = word == len(style)
        if not (last or (style[word] and 0 < abs(new[word] - old[word]) < np.inf)):
            continue
        start = len(data) if last else int(starts[word])
        while edit < len(edits) and edits[edit, 0] <= start:
            if edits[edit, 0] >= at:
                size = _copy(data, at, edits[edit, 0], out, size)
                size, at = _copy(pool, edits[edit, 2], edits[edit, 3], out, size), edits[edit, 1]
            edit += 1
        size = _copy(data, at, start, out, size)
        if start >= at and not last:
            row = style[word]
            begin = _spell(new[word], styles[row, 0], styles[row, 1], styles[row, 2] > 0, number)
            size, at = _copy(number, begin, NUMBER_WIDTH, out, size), int(ends[word])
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
