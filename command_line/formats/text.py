"""Text as numbered words, whose numbers can be replaced while every other byte stays."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from . import loops

_NOT_FINITE = re.compile(rb"(?i)([+-]?)(?:1\.#)?(?:(inf)|[qs]?nan|ind)[\w()]*")
_STYLE = re.compile(rb"[+-]?\d*(?:([.,])(\d*))?(?:[eEdD]([+-]?\d{1,3}))?")
_LINE_END = re.compile(rb"\r\n|\r|\n|\Z")
_SAMPLE = 1000  # Numbers that are looked at to learn how a file writes them.
_CHUNK = 1 << 16  # Rows or words.


class TextFile:
    """The `body` of a text file, without its byte-order mark.

    Keywords and numbers are ASCII, so the body stays bytes, and whatever is not edited is kept.
    """

    def __init__(self, content: bytes) -> None:
        if b"\0" in content[:64].rstrip(b"\0"):
            raise not_utf8()
        self.body = content.removeprefix(codecs.BOM_UTF8)
        self._mark = content[: len(content) - len(self.body)]

    def with_body(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        yield self._mark
        yield from pieces


def not_utf8() -> DetailLayersError:
    return DetailLayersError(
        'The file is not UTF-8 text. If it was saved as UTF-16, "Unicode" or in a code page, save '
        "it again as UTF-8. Otherwise check its type."
    )


def decode_name(name: bytes) -> str:
    """A name as text. A byte that is not UTF-8 is shown as an escape, such as `\\xe9`."""
    return name.decode(errors="backslashreplace")


def has_escapes(name: str) -> bool:
    """Whether `decode_name` met bytes that are not UTF-8."""
    return bool(re.search(r"\\x[89a-f][0-9a-f]", name))


def ranges(starts: Array, counts: Array) -> Array:
    """`start, start + 1, …` for each start and count, one run after the other."""
    if len(counts) and (counts == counts[0]).all():
        return (starts[:, None] + np.arange(counts[0], dtype=starts.dtype)).ravel()
    steps = np.repeat(starts - offsets(counts), counts)
    return steps + np.arange(len(steps))


def offsets(counts: Array) -> Array:
    """Where each run begins when runs of these lengths follow each other."""
    ends = np.cumsum(counts, dtype=np.int64)
    return np.subtract(ends, counts, out=ends)


def lines_of(pattern: str, table: Array) -> Iterator[bytes]:
    """The rows of a table, each through a `%` pattern."""
    for start in range(0, len(table), _CHUNK):
        part = table[start : start + _CHUNK]
        yield ((pattern * len(part)) % tuple(part.ravel().tolist())).encode()


def exact_pattern(values: Array) -> str:
    """The `%` pattern that keeps all that these numbers hold."""
    with np.errstate(over="ignore"):
        return (
            "%.9g" if np.array_equal(values.astype(np.float32), values, equal_nan=True) else "%.15g"
        )


def _kinds(gaps: bytes = b"", script: bool = False) -> Array:
    """What each of the 256 bytes means to `loops.scan`."""
    kinds = np.full(256, loops.LETTER, np.uint8)
    kinds[[*range(33), *gaps]] = loops.GAP
    kinds[[10, 13]] = loops.LINE_END
    if script:
        kinds[ord("#")], kinds[ord("\\")] = loops.COMMENT, loops.JOINER
    return kinds


class _Style(NamedTuple):
    decimals: int
    point: int  # The byte of the decimal point or comma.
    scientific: bool


_INTEGER = _Style(0, ord("."), False)


class Text:
    """The words in a `span` of bytes. Blanks and `gaps` separate them, and any line end will do.

    A word is known by its index. For each word, `starts` and `ends` have its byte offsets in
    `plain`, `values` its number if it is one, and `leads` whether it is the first of its line.
    With `script`, a # starts a comment and a backslash joins two lines.
    """

    def __init__(
        self, plain: bytes, gaps: bytes = b"", script: bool = False, span: slice = slice(None)
    ) -> None:
        self.plain, self.data = plain, np.frombuffer(plain, np.uint8)
        kinds = _kinds(gaps, script)
        most = loops.count_words(self.data[span], kinds)
        place = np.int32 if len(plain) < 2**31 - loops.NUMBER_WIDTH else np.int64
        found = [np.empty(most, kind) for kind in (place, place, np.uint8, np.float64, bool)]
        count = loops.scan(self.data[span], kinds, *found)
        self.starts, self.ends, self._sorts, self.values, self.leads = (
            one[:count] for one in found
        )
        if span.start:
            self.starts += span.start
            self.ends += span.start
        self._edits: list[tuple[int, int, bytes]] = []
        self._style_of = np.zeros(count, np.uint8)
        self._styles = [_Style(0, 0, False)]  # Style 0 marks a word that has not changed.

    @classmethod
    def gathered(cls, plain: bytes, pieces: Iterable[tuple[Text, Array]]) -> Text:
        """A text of only the chosen words of successive spans, without lines. It saves memory."""
        text, count, names = cls(plain, span=slice(0)), 0, ("starts", "ends", "_sorts", "values")
        most = loops.count_words(text.data, _kinds())  # What stays unused takes no memory.
        tables = {name: np.empty(most, getattr(text, name).dtype) for name in names}
        for piece, words in pieces:
            for name, table in tables.items():
                getattr(piece, name).take(words, out=table[count:][: len(words)], mode="clip")
            count += len(words)
        vars(text).update({name: table[:count] for name, table in tables.items()})
        text._style_of = np.zeros(count, np.uint8)
        return text

    @cached_property
    def lines(self) -> Array:
        """The first word of each line that has any."""
        return np.flatnonzero(self.leads)

    @cached_property
    def counts(self) -> Array:
        """How many words each of the `lines` has."""
        return np.diff(self.lines, append=len(self.leads))

    def word(self, word: int) -> bytes:
        return self.plain[self.starts[word] : self.ends[word]]

    def rest(self, word: int) -> tuple[int, int]:
        """Where the rest of a word's line begins and ends, without the blanks around it."""
        start = int(self.ends[word])
        rest = self.plain[start : self._line_end(start)[0]]
        start += len(rest) - len(rest.lstrip())
        return start, start + len(rest.strip())

    def name_after(self, word: int) -> str:
        return decode_name(self.plain[slice(*self.rest(word))])

    def _line_end(self, at: int) -> tuple[int, int]:
        found = _LINE_END.search(self.plain, at)
        assert found
        return found.span()

    @property
    def newline(self) -> bytes:
        return self.plain[slice(*self._line_end(0))] or b"\n"

    @property
    def ends_within_line(self) -> bool:
        return len(self.ends) > 0 and self._line_end(int(self.ends[-1]))[0] == len(self.plain)

    def is_number(self, words: Array | slice) -> Array:
        return self._sorts[words] <= loops.LONG_NUMBER

    def matching(self, words: Array, keyword: bytes) -> Array:
        """The places in `words` of those that spell a lower-case keyword, in any case."""
        letters = np.frombuffer(keyword, np.uint8)
        return np.flatnonzero(loops.find(self.data, self.starts, self.ends, words, letters))

    def search(self, keyword: bytes) -> Array:
        """All the words that spell a lower-case keyword, in any case."""
        words = np.flatnonzero(self._sorts | 32 == keyword[0])
        return words[self.matching(words, keyword)]

    def fault(self, word: int, cause: str) -> DetailLayersError:
        """An error that names a word's line."""
        line = len(self.plain[: self.ends[word]].splitlines())
        if self._line_end(int(self.ends[word]))[0] == len(self.plain):
            return DetailLayersError(
                f"The file is truncated in line {line}. Export or copy it again."
            )
        return DetailLayersError(f"Line {line} {cause}. Correct it, or export the file again.")

    def numbers(self, words: Array) -> Array:
        """The exact values of an array of words. Any that is no number is an error."""
        values, sorts = self.values[words], self._sorts[words]
        if sorts.max(initial=0) == loops.NUMBER:
            return values
        long = sorts == loops.LONG_NUMBER
        long[long] = self.ends[words[long]] - self.starts[words[long]] <= loops.NUMBER_WIDTH
        values[long] = self.values[words[long]] = self._long_numbers(words[long])
        other = sorts > loops.LONG_NUMBER
        values[other] = [self._special(word) for word in words[other]]
        return values

    def _long_numbers(self, words: Array) -> Array:
        values = np.empty(len(words))
        for start in range(0, len(words), _CHUNK):
            part = words[start : start + _CHUNK]
            spans = zip(self.starts[part].tolist(), self.ends[part].tolist(), strict=True)
            joined = b" ".join([self.plain[first:last] for first, last in spans])
            plain = joined.translate(bytes.maketrans(b",dD", b".ee"))
            values[start : start + _CHUNK] = list(map(float, plain.split()))
        return values

    def _special(self, word: int) -> float:
        if found := _NOT_FINITE.fullmatch(self.word(word)):
            return float(found[1] + b"inf") if found[2] else np.nan
        raise self.fault(word, f'has "{decode_name(self.word(word)[:30])}" in place of a number')

    def put(self, words: Array, values: Array, whole: bool = False) -> None:
        """Replace numbers that have been read, in the file's style."""
        words, values = words.ravel(), (np.round(values) if whole else values).ravel()
        if len(words):
            self._styles.append(_INTEGER if whole else self._style(words, values))
            new = values.astype(np.float64, copy=False)
            loops.change(self.values, self._style_of, words, new, len(self._styles) - 1)

    def _style(self, words: Array, values: Array) -> _Style:
        """How the file writes these words, with enough decimals for their new values."""
        sample = np.random.default_rng(0).choice(len(words), min(len(words), _SAMPLE), False)
        words, values = words[sample], values[sample]
        found = [match for word in words if (match := _STYLE.fullmatch(self.word(word)))]
        scientific = bool(found) and all(match[3] for match in found)
        counts = [len(one[2] or b"") - (0 if scientific else int(one[3] or 0)) for one in found]
        # Writers drop zeros at the end, and give tiny numbers more decimals than the rest.
        decimals = max(int(np.quantile(counts or [0], 0.8)), 0)
        change = np.abs(values - self.values[words])
        if (changed := np.isfinite(change) & (change > 0)).any():
            size = max(np.abs(values[changed]).max(), 1e-300)
            lowest = int(np.log10(size) // 1 * scientific - np.log10(change[changed].mean()) // 1)
            if decimals <= lowest:  # Rounding would take a tenth of the change or more.
                decimals = lowest + 2
        point = b"," if any(match[1] == b"," and match[2] for match in found) else b"."
        return _Style(min(decimals, loops.MOST_DECIMALS), ord(point), scientific)

    def replace(self, starts: Sequence[int], ends: Sequence[int], texts: Sequence[bytes]) -> None:
        """Replace ranges of bytes. An empty range inserts."""
        self._edits += zip(starts, ends, texts, strict=True)

    def line_starts(self, words: Array) -> Array:
        breaks = np.flatnonzero((self.data == 10) | (self.data == 13))
        return np.append(0, breaks + 1)[np.searchsorted(breaks, self.starts[words])]

    def drop_lines(self, words: Array) -> None:
        """Remove the lines that these words are in."""
        if len(words):
            ends = [self._line_end(at)[1] for at in self.ends[words].tolist()]
            self.replace(self.line_starts(words).tolist(), ends, [b""] * len(words))

    def pieces(self) -> Iterator[bytes]:
        """The text with all replacements, a little at a time, since fresh memory is slow."""
        # Of the edits that start at one place, insertions come first, and then the longest.
        edits = sorted(self._edits, key=lambda edit: (edit[0], edit[1] > edit[0], -edit[1]))
        pool = np.frombuffer(b"".join(text for _, _, text in edits), np.uint8)
        table = np.array(
            [(start, end, 0, len(text)) for start, end, text in edits], np.int64
        ).reshape(-1, 4)
        table[:, 2:] += offsets(table[:, 3])[:, None]
        styles, at = np.array(self._styles, np.int64), 0
        ends = [*self.starts[_CHUNK::_CHUNK].tolist(), len(self.data)]
        for number, own in enumerate(np.split(table, np.searchsorted(table[:, 0], ends[:-1]))):
            data, part = self.data[: ends[number]], slice(number * _CHUNK, (number + 1) * _CHUNK)
            words = self.starts[part], self.ends[part], self.values[part], self._style_of[part]
            room = len(data[at:]) + np.sum(own[:, 3] - own[:, 2]) + loops.NUMBER_WIDTH * _CHUNK
            size, at = loops.splice(data, words, styles, own, pool, at, out := np.empty(room, "u1"))
            yield out[:size].tobytes()
