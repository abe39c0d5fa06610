"""The colours of a model's text: one list of patterns, for TextMate, Pygments and the language server.

`python -m rocc.lsp.colours > editors/vscode/rom.tmLanguage.json` writes the TextMate grammar.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

_DECLARERS = "set|param|var|recourse|random|let|uncertainty|minimize|maximize|option"
_INFIX = "for|in|if|then|else|and|or|not|union|inter|diff|cross"
_OF_FILES = r'by[ \t]+row|drop[ \t]+(?:gaps|summaries)|(?<=["”] )headings'
_ALONE = "ambiguity|expect|integer|binary|observes"
_INTRODUCERS = "from|sheet|decimal|key|column|default|over|using|scenarios|weight|within|with|stage|history"

_NAME = r"[^\W\d]\w*"
_NOT_INFIX = rf"(?!(?:{_INFIX})\b)"
# `weight w[s]` has a keyword, while `weight[i]`, `weight * x` and `for key in Keys` have a name.
_BEFORE_OPERAND = r'(?=[ \t]*(?:$|["“„])|[ \t]+(?:(?!(?:for|in)\b)[\w(\[{]|[-+.]\S))'


class Colour(NamedTuple):
    """A pattern that Python and TextMate read alike, and the kind of text in each of its groups."""

    pattern: str
    kinds: tuple[str, ...]


COLOURS = (
    Colour(r"(#.*)", ("comment",)),
    Colour(r'("(?:[^"\\\n]|\\.)*"?|[“„][^"“”\n]*["“”]?)', ("string",)),
    Colour(r"((?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)", ("number",)),
    Colour(rf"(subject[ \t]+to|{_DECLARERS})([ \t]+){_NOT_INFIX}({_NAME})", ("keyword", "space", "declared")),
    Colour(rf"(subject[ \t]+to|{_OF_FILES}|expect[ \t]+status|{_INFIX})\b", ("keyword",)),
    Colour(rf"({_ALONE})\b(?!\[)", ("keyword",)),
    Colour(rf"({_DECLARERS}|{_INTRODUCERS})\b{_BEFORE_OPERAND}", ("keyword",)),
    Colour(rf"({_NAME})(?=[ \t]*\()", ("function",)),  # functions have a namespace of their own
    Colour(r"((?:inf|pi)\b|∞)", ("constant",)),
    Colour(rf"({_NAME})", ("name",)),
    Colour(r"(\.\.|[-+*/%^<>=!~≤≥⩽⩾≠−–×·⋅÷∈∼…]+)", ("operator",)),
)

_SCOPES = {
    "comment": "comment.line.number-sign",
    "string": "string.quoted.double",
    "number": "constant.numeric",
    "keyword": "keyword.control",
    "declared": "entity.name.type",
    "function": "support.function",
    "constant": "constant.language",
    "name": "variable.other",
    "operator": "keyword.operator",
}


def coloured(text: str) -> Iterator[tuple[int, int, str]]:
    """The start, the end and the kind of each piece of text that has a colour."""
    kinds = [kind for colour in COLOURS for kind in colour.kinds]
    for match in re.finditer("|".join(colour.pattern for colour in COLOURS), text, re.MULTILINE):
        for group, kind in enumerate(kinds, 1):
            if match[group]:
                yield *match.span(group), kind


def textmate() -> dict[str, Any]:
    """Return the TextMate grammar."""
    patterns = []
    for pattern, kinds in COLOURS:
        groups = {str(at): {"name": f"{_SCOPES[kind]}.rom"} for at, kind in enumerate(kinds, 1) if kind in _SCOPES}
        patterns.append({"match": pattern, "captures": groups})
    return {"name": "rocc model", "scopeName": "source.rom", "fileTypes": ["rom"], "patterns": patterns}


if __name__ == "__main__":
    print(json.dumps(textmate(), indent=2))
