"""The tokens of an LP file.

CPLEX needs no spaces, so `a-b` is a difference. Gurobi and SCIP put spaces between all tokens and write names as they
are, so theirs may be `San-Diego`. A word that could be either is settled by the rest of the file.
"""

from __future__ import annotations

import re
from array import array
from typing import NamedTuple

from rocc.errors import Notice, Source, Span
from rocc.frontend.importing.linear import Say

NAME, NUMBER, SIGN, RELATION, COLON, OTHER, END = "name", "number", "sign", "relation", "colon", "other", "end"

_COMMENT = re.compile(r"\\[^\n]*")
_WORD = re.compile(r"\S+")
_INDICES = r"\[(?:[^\[\]]|\[[^\[\]]*+\])*+\]|\([^()]*+\)"  # after the start of a name, they may hold anything
_LETTER = r"[^-+*^<>=:\[\]]"
_PIECE = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>(?i:semi-continuous|multi-objectives)|{_LETTER}(?:{_INDICES}|{_LETTER})*+)"
    r"|(?P<relation>[<>]=?|=[<>=]?)|(?P<sign>\+|-(?!>))|(?P<colon>:)|(?P<other>->|.)"
)
_SPACING_WRITER = re.compile(r"^\\ (?:LP format - for model browsing|SCIP STATISTICS)", re.MULTILINE)
_DECLARATIONS = re.compile(r"^[ \t]*(?:bounds?|generals?|integers?|binary|binaries)[ \t]*$", re.MULTILINE | re.I)
_HEAD = 2000  # characters within which a writer signs its file


class Piece(NamedTuple):
    """A token within a word that has no spaces."""

    kind: str
    text: str
    offset: int  # within its word


class Tokens:
    """Token `i` has `kinds[i]` and `texts[i]`. A few of the kind `END` follow, so that looking ahead is safe."""

    def __init__(self, source: Source, say: Say) -> None:
        self.source, self.text = source, uncommented(source)
        pieces = {word: _pieces(word) for word in dict.fromkeys(self.text.split())}
        for word in self._odd_names(pieces, say):
            pieces[word] = [Piece(NAME, word, 0)]
        self.kinds, self.texts, self._starts = list[str](), list[str](), array("q")
        for found in _WORD.finditer(self.text):
            for kind, text, offset in pieces[found[0]]:
                self.kinds.append(kind)
                self.texts.append(text)
                self._starts.append(found.start() + offset)
        self.kinds += [END] * 3
        self.texts += [""] * 3
        self._starts.extend([len(self.text.rstrip())] * 3)

    def span(self, at: int) -> Span:
        """Return a token's place in the file."""
        return Span(self.source, self._starts[at], self._starts[at] + len(self.texts[at]))

    def starts_line(self, at: int) -> bool:
        """Whether a token is the first of its line."""
        return at == 0 or self.kinds[at] == END or self.text.find("\n", self._starts[at - 1], self._starts[at]) >= 0

    def is_flush(self, at: int) -> bool:
        """Whether it stands in the first column."""
        return self._starts[at] == 0 or self.text[self._starts[at] - 1] == "\n"

    def _odd_names(self, pieces: dict[str, list[Piece]], say: Say) -> list[str]:
        """The words that look like several tokens, and are one name."""
        odd = {word: each for word, each in pieces.items() if _may_be_name(each)}
        if not odd:
            return []
        is_signed = bool(_SPACING_WRITER.search(self.source.text, 0, _HEAD))
        section = _DECLARATIONS.search(self.text)
        declared = set(self.text[section.end() :].split()) if section else set()
        alone = {piece.text for word, each in pieces.items() if word not in odd for piece in each}
        is_spaced = bool({"+", "-"} & pieces.keys()) and all(
            _is_hyphenated(odd[word]) for word in odd.keys() - declared
        )
        names, doubt = [], None
        for word, each in odd.items():
            known = [piece.text in alone for piece in each if piece.kind == NAME]
            if (word in declared or is_signed) and not all(known):
                names.append(word)
            elif _is_hyphenated(each) and (is_signed or (is_spaced and not any(known))):
                names.append(word)
                doubt = doubt or (word, "one name, and not as a difference", "put spaces around the sign")
            elif _is_hyphenated(each) and is_spaced and not all(known):
                doubt = doubt or (word, "a difference, and not as one name", "write '_' for '-' in the name")
        if doubt:
            word, reading, remedy = doubt
            place = next(found for found in _WORD.finditer(self.text) if found[0] == word)
            say(Notice(f"'{word}' is read as {reading}", Span(self.source, *place.span()), f"if not, {remedy}"))
        return names


def uncommented(source: Source) -> str:
    """The text with spaces for its comments, so that each position stays."""
    return _COMMENT.sub(lambda comment: " " * len(comment[0]), source.text)


def _pieces(word: str) -> list[Piece]:
    """Split a word into tokens."""
    found = [Piece(str(piece.lastgroup), piece[0], piece.start()) for piece in _PIECE.finditer(word)]
    if len(found) > 2 and found[-1].kind == COLON and _may_be_name(found[:-1]):  # a row's label
        return [Piece(NAME, word[:-1], 0), found[-1]]
    return found


def _may_be_name(pieces: list[Piece]) -> bool:
    """Whether these tokens together could be one name."""
    kinds = [piece.kind for piece in pieces]
    return len(kinds) > 1 and kinds[0] in (NAME, NUMBER) and RELATION not in kinds and COLON not in kinds


def _is_hyphenated(pieces: list[Piece]) -> bool:
    """Whether it is like `San-Diego` or `site-2`."""
    joints = [piece.text for piece in pieces[1::2]]
    return pieces[0].kind == NAME and len(pieces) % 2 == 1 and set(joints) == {"-"}
