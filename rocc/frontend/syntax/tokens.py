"""Cut text into words, numbers, strings and symbols, reading pasted typographic characters as what they mean."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from rocc.errors import Source, Span

_TOKEN = re.compile(
    r"""(?:[\s\u200b\u2060\ufeff]++|\#[^\n]*+)*+
    (?:(?P<NUMBER>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
      |(?P<STRING>"(?:[^"\\\n]|\\.)*+"|[“„][^"“”\n]*+["“”])
      |(?P<HABIT>s\.t\.|:=|\*\*|=<|=>|<>|&&|\|\||//|/\*)
      |(?P<NAME>[^\W\d²³¹][^\W²³¹]*+)
      |(?P<SYMBOL><=|>=|==|!=|\.\.|.)
      |(?P<END>\Z))""",
    re.VERBOSE | re.DOTALL,
)
_TYPOGRAPHY = {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"}
_TYPOGRAPHY |= {"÷": "/", "∈": "in", "∞": "inf", "∼": "~", "…": ".."}

_LONG = 200  # characters from which a literal is read in one step
_NUMBERS = re.compile(r"[\[\]0-9\s,.eE+-]++")
_MEMBER = r'"[^"\\\n]*+"|-?[0-9]{1,15}+'
_MEMBERS = rf"\{{(?:\s*+(?:{_MEMBER})\s*+,)++\s*+(?:{_MEMBER})\s*+\}}"


class Word:
    """A token. `type` is its terminal in the grammar, once the parser has chosen one."""

    __slots__ = ("kind", "span", "text", "type", "value")

    def __init__(self, kind: str, text: str, span: Span, value: Any = None) -> None:
        self.kind = self.type = kind
        self.text, self.span, self.value = text, span, value

    def unquoted(self) -> str:
        """Return a string's contents."""
        return re.sub(r'\\(["\\])', r"\1", self.text[1:-1])


def read(source: Source, position: int) -> Word:
    """The token at or after `position`."""
    match = _TOKEN.match(source.text, position)
    assert match and match.lastgroup
    kind = match.lastgroup
    text = _TYPOGRAPHY.get(match[kind], match[kind])
    return Word("NAME" if text in ("in", "inf") else kind, text, Span(source, *match.span(kind)))


def table(opening: Word) -> Word | None:
    """The long list of numbers or set of labels that starts at this bracket, as one token."""
    source, start = opening.span.source, opening.span.start
    if opening.text == "{":
        match = re.compile(_MEMBERS).match(source.text, start)
        if not match or match.end() - start < _LONG:
            return None
        labels = [m[1:-1] if m[0] == '"' else int(m) for m in re.findall(_MEMBER, match[0])]
        return Word("TABLE", "{", Span(source, start, match.end()), labels)
    match = _NUMBERS.match(source.text, start, start + _LONG)
    if not match or match.end() - start < _LONG:
        return None
    if not _stays_open(match[0]) or not (match := _NUMBERS.match(source.text, start)):
        return None
    try:
        nested, length = json.JSONDecoder().raw_decode(match[0])
        values = np.array(nested, np.float64)
    except (ValueError, OverflowError, RecursionError):
        return None
    return Word("TABLE", "[", Span(source, start, start + length), values) if np.isfinite(values).all() else None


def _stays_open(text: str) -> bool:
    """Whether a text's first bracket is never closed within it."""
    depth = 0
    return all(depth := depth + (bracket == "[") - (bracket == "]") for bracket in re.findall(r"[\[\]]", text))
