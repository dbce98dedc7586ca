"""FBX as text, which Blender's parser does not read. Only changed values are written anew."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model import damaged
from ..text import TextFile, lines_of

_TOKEN = re.compile(
    rb";[^\r\n]*"
    rb"|Content:[\s,]*(?P<content>\"[^\"]*\"(?:[\s,]*\"[^\"]*\")*)"
    rb"|(?P<name>[\w|]+):"
    rb"|(?P<array>\*\d+\s*\{\s*(?:a:)?(?P<numbers>[^}]*)\})"
    rb"|(?P<string>\"[^\"]*\")"
    rb"|(?P<brace>[{}])"
    rb"|(?P<word>[^\s,{}\";]+)"
)
_ROW = 120  # Numbers in a line of an array.


@dataclass
class TextElement:
    """Like an element of the binary format. `originals` has each value with its place."""

    id: bytes
    props: list[Any] = field(default_factory=list)
    elems: list[TextElement] = field(default_factory=list)
    originals: list[tuple[Any, tuple[int, int]]] = field(default_factory=list)


def _value(token: re.Match[bytes], kind: str) -> Any:
    text = token[kind]
    if kind == "content":
        return b"".join(map(base64.b64decode, text.split(b'"')[1::2]))
    if kind == "array":
        return np.array(token["numbers"].replace(b",", b" ").split(), np.float64)
    if kind == "string":
        return text[1:-1]
    try:
        return int(text) if text.lstrip(b"-").isdigit() else float(text)
    except ValueError:  # A flag such as T or Y.
        return text


def parse(content: bytes) -> TextElement:
    """The root. An array that cannot be read is a `ValueError`."""
    root = element = TextElement(b"")
    parents, start = [root], len(content) - len(TextFile(content).body)
    for token in _TOKEN.finditer(content, start):
        kind = token.lastgroup
        if kind in ("name", "content"):
            parents[-1].elems.append(element := TextElement(token["name"] or b"Content"))
        if token["brace"] == b"{":
            parents.append(element)
        elif token["brace"]:
            parents.pop()
        elif kind and kind != "name":
            element.props.append(value := _value(token, kind))
            element.originals.append((value, token.span(kind)))
    if len(parents) != 1:
        raise damaged("elements")
    return root


def _spelled(name: bytes, value: Any, newline: bytes) -> bytes:
    if isinstance(value, bytes):
        return b'"%s"' % (base64.b64encode(value) if name == b"Content" else value)
    if not isinstance(value, np.ndarray):
        return b"%.15g" % value
    numbers = b"".join(lines_of("%.15g ", value[:, None])).split()
    rows = (b",".join(numbers[at : at + _ROW]) for at in range(0, len(numbers), _ROW))
    body = (b"," + newline).join(rows)
    return b"*%d {%s\t\t\ta: %s%s\t\t}" % (len(value), newline, body, newline)


def _changes(element: TextElement) -> Iterator[tuple[bytes, Any, tuple[int, int]]]:
    for new, (old, span) in zip(element.props, element.originals, strict=True):
        if new is not old:
            yield element.id, new, span
    for child in element.elems:
        yield from _changes(child)


def patched(content: bytes, root: TextElement) -> Iterator[bytes]:
    """The text that `root` was parsed from, with the values that it has now."""
    at, newline = 0, b"\r\n" if b"\r\n" in content[:1000] else b"\n"
    for name, value, (start, end) in _changes(root):
        yield content[at:start]
        yield _spelled(name, value, newline)
        at = end
    yield content[at:]
