"""The loops over a file's bytes that NumPy cannot express."""

from __future__ import annotations

import numpy as np
from numba import njit

from ...core.arrays import Array
from ...core.solvers.engine.compiling import kernel

LETTER, GAP, LINE_END, COMMENT, JOINER = range(5)  # What a byte is to `scan`.
# A long number has more digits than `scan` gets exact. Any other word's sort is its first byte.
NUMBER, LONG_NUMBER = range(2)
NUMBER_WIDTH = 48  # Bytes. No number that we write is longer.
MOST_DECIMALS = 22  # A double holds no higher power of ten exactly.

_POWERS = 10.0 ** np.arange(MOST_DECIMALS + 1)
_MOST_DIGITS = 1e17
_EXACT = 2**53

# A call for each number would cost a fifth of the time.
_inlined = njit(forceinline=True, error_model="numpy")


@_inlined
def _unsigned(at: int) -> np.uint64:
    """An index that Numba need not test for a minus sign."""
    return np.uint64(at)


@kernel
def count_words(data: Array, kinds: Array) -> int:
    """At least as many as `scan` finds."""
    count, inside = 0, False
    for byte in data:
        letter = kinds[byte] != GAP and kinds[byte] != LINE_END
        count += letter and not inside
        inside = letter
    return count


@_inlined
def _parse(data: Array, at: int, kinds: Array) -> tuple[int, bool, float]:
    """Where the number that begins here ends, whether its value is exact, and the value.

    A comma may be the point, and Fortran's D the exponent. Without a digit it ends where it begins.
    """
    start, negative = at, data[_unsigned(at)] == 45
    at += negative or data[_unsigned(at)] == 43
    digits, power, point, first = 0, 0, len(data), at
    while at < len(data):
        digit = int(data[_unsigned(at)]) - 48
        if not 0 <= digit <= 9:
            if point < at or digit | 2 != -2 or kinds[digit + 48] != LETTER:
                break
            point = at
        elif digits < _EXACT:
            digits = 10 * digits + digit
        else:
            power += 1
        at += 1
    if at - first <= (point < at):
        return start, False, np.nan
    power -= max(at - point - 1, 0)
    if at + 1 < len(data) and 100 <= data[_unsigned(at)] | 32 <= 101:
        sign, exponent = data[_unsigned(at + 1)], 0
        end = first = at + 1 + (sign == 43 or sign == 45)
        while end < len(data) and 48 <= data[_unsigned(end)] <= 57:
            exponent = min(10 * exponent + int(data[_unsigned(end)]) - 48, 999)
            end += 1
        at, power = end if end > first else at, power + (-exponent if sign == 45 else exponent)
    if abs(power) >= len(_POWERS):
        value = digits * 10.0 ** float(min(power, 308))
    else:
        value = digits * _POWERS[power] if power >= 0 else digits / _POWERS[-power]
    return at, digits < _EXACT and abs(power) < len(_POWERS), -value if negative else value


@kernel
def scan(
    data: Array, kinds: Array, starts: Array, ends: Array, sorts: Array, values: Array, leads: Array
) -> int:
    """Fill in each word's place, sort and value, and whether it leads a line. Returns the count."""
    at, count, lead = 0, 0, True
    while at < len(data):
        byte = data[_unsigned(at)]
        kind = kinds[byte]
        if GAP <= kind <= LINE_END:
            lead |= kind == LINE_END
            at += 1
        elif kind == COMMENT:
            while at < len(data) and kinds[data[_unsigned(at)]] != LINE_END:
                at += 1
        else:
            start = at
            parsed, exact, value = _parse(data, at, kinds) if byte <= 57 else (at, False, np.nan)
            at = parsed
            while at < len(data) and not GAP <= kinds[data[_unsigned(at)]] <= LINE_END:
                at += 1
            end, joins = at, kinds[data[_unsigned(at - 1)]] == JOINER
            if joins and at < len(data) and kinds[data[at]] == LINE_END:
                end -= 1
                at += 2 if at + 1 < len(data) and data[at] == 13 and data[at + 1] == 10 else 1
            if end > start:
                word = _unsigned(count)
                starts[word], ends[word], leads[word] = start, end, lead
                sorts[word] = byte if parsed < end else NUMBER if exact else LONG_NUMBER
                values[word] = np.nan if parsed < end else value
                count, lead = count + 1, False
    return count


@kernel
def find(data: Array, starts: Array, ends: Array, words: Array, keyword: Array) -> Array:
    """Which of these words spell a lower-case keyword, in any case."""
    found = np.zeros(len(words), np.bool_)
    for at in range(len(words)):
        start = int(starts[words[at]])
        if ends[words[at]] - start == len(keyword):
            same = True
            for k in range(len(keyword)):
                same &= data[_unsigned(start + k)] | 32 == keyword[k]
            found[at] = same
    return found


@kernel
def change(values: Array, styles: Array, words: Array, new: Array, style: int) -> None:
    """Give a value and a style to those of the words whose number differs by a finite amount."""
    for at in range(len(words)):
        if 0 < abs(new[at] - values[words[at]]) < np.inf:
            values[words[at]], styles[words[at]] = new[at], style


@_inlined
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
    digits, ten = np.uint64(size * _POWERS[decimals] + 0.5), np.uint64(10)
    negative = value < 0 and digits > 0
    for _ in range(decimals):
        at -= 1
        out[_unsigned(at)], digits = np.uint64(48) + digits % ten, digits // ten
    out[_unsigned(at - 1)] = point
    last = at = at - (decimals > 0)
    while digits or at == last:
        at -= 1
        out[_unsigned(at)], digits = np.uint64(48) + digits % ten, digits // ten
    out[_unsigned(at - 1)] = 45
    return at - 1 if negative else at


@_inlined
def _copy(source: Array, start: int, end: int, out: Array, size: int) -> int:
    for k in range(end - start):
        out[_unsigned(size + k)] = source[_unsigned(start + k)]
    return size + max(end - start, 0)


@kernel
def splice(
    data: Array,
    words: tuple[Array, Array, Array, Array],
    styles: Array,
    edits: Array,
    pool: Array,
    at: int,
    out: Array,
) -> tuple[int, int]:
    """Copy `data` from `at` on, with new numbers and other edits.

    `words` has each one's start, end, value, and row in `styles`, or 0 to leave it. An edit
    `(start, end, first, last)` puts in that part of `pool`. Edits are sorted, and whatever starts
    within one is passed over. Returns the length of the result, and where to go on.
    """
    starts, ends, new, style = words
    size, edit, number = 0, 0, np.empty(NUMBER_WIDTH, np.uint8)
    for word in range(len(style) + 1):
        last = word == len(style)
        if not (last or style[word]):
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
    return size, max(at, len(data))


@kernel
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
