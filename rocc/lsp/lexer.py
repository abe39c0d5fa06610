"""The Pygments lexer, which Pygments finds under the name `rom` once rocc is installed."""

from __future__ import annotations

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from rocc.lsp.colours import COLOURS

_TOKENS = {
    "comment": Comment.Single,
    "string": String.Double,
    "number": Number,
    "keyword": Keyword,
    "space": Whitespace,
    "declared": Name.Variable,
    "function": Name.Builtin,
    "constant": Name.Constant,
    "name": Name,
    "operator": Operator,
}


class RomLexer(RegexLexer):
    """For the `.rom` models of rocc."""

    name = "rocc model"
    aliases: ClassVar[list[str]] = ["rom", "rocc"]
    filenames: ClassVar[list[str]] = ["*.rom"]
    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            *((pattern, bygroups(*(_TOKENS[kind] for kind in kinds))) for pattern, kinds in COLOURS),  # type: ignore[no-untyped-call]
            (r"\s+", Whitespace),
            (r"[()\[\]{},;:]", Punctuation),
            (r".", Text),
        ]
    }
