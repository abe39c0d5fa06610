"""Word a syntax error as its author would, and spot habits from other languages."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from rocc.errors import ModelError, Span, suggest
from rocc.frontend.syntax.tokens import Word

DECLARERS = ("set", "param", "var", "recourse", "random", "let", "uncertainty", "minimize", "maximize")
STARTERS = (*DECLARERS, "subject", "ambiguity", "history", "option", "expect")
CLOSERS = {"(": ")", "[": "]", "{": "}"}

_OPERATORS = {"+", "-", "*", "/", "%", "^", "..", "<", ">", "<=", ">=", "==", "!=", "(", "[", "in", "not", "and", "or"}
_OPERATORS |= {"union", "diff", "inter", "cross"}
_CONSTRAINT = "a constraint reads 'subject to name: relation;'"
_HABITS = {
    ":=": "write '=' for ':='",
    "**": "write '^' for a power",
    "=<": "write '<='",
    "=>": "write '>='",
    "<>": "write '!='",
    "&&": "write 'and'",
    "&": "write 'and' between conditions, or 'inter' between sets",
    "||": "write 'or'",
    "|": "write abs(x) for an absolute value, 'or' between conditions, or 'union' between sets",
    "!": "write 'not'",
    "//": "a comment starts with '#'; for whole division write floor(a / b)",
    "/*": "a comment starts with '#' and runs to the end of the line",
    "'": 'strings take double quotes: "text"',
    "‘": 'strings take double quotes: "text"',
    "²": "write '^2'",
    "s.t.": "write 'subject to' for 's.t.'",
    "∑": "write sum(x[i] for i in I)",
    "mod": "write '%' for the remainder",
}
_OPENINGS = {"st": _CONSTRAINT, "constraint": _CONSTRAINT, "min": "write 'minimize'", "max": "write 'maximize'"}
_OPENINGS |= dict.fromkeys(("solve", "display", "data", "end", "model"), "rocc needs no such command: remove it")


def explain(word: Word, before: Sequence[Word], expected: set[str], unclosed: Word | None) -> ModelError:
    """The error for `word`, which follows the tokens `before` in its statement where one of `expected` could."""
    if word.text in ('"', "“", "„"):
        return ModelError("this string is never closed", word.span, 'end it with " on the same line')
    if not before and "NUMBER" in expected:
        return ModelError(f"expected an expression, found {_found(word)}", word.span)
    if not before:
        hint = _HABITS.get(word.text) or _OPENINGS.get(word.text) or suggest(word.text, STARTERS)
        listed = "a statement starts with " + ", ".join(STARTERS).replace("subject", "subject to")
        return ModelError(f"expected a statement, found {_found(word)}", word.span, hint or listed)
    last = before[-1].span
    new_line = "\n" in last.source.text[last.end : word.span.start]
    ends = word.kind == "END" or word.text in STARTERS or word.text == "s.t."
    if ";" in expected and (ends or word.text == "}" or (new_line and word.kind == "NAME")):
        return ModelError("expected ';' after this", Span(last.source, last.end - 1, last.end), "add the missing ';'")
    if unclosed and CLOSERS[unclosed.text] in expected and (ends or word.text in (";", ")", "]", "}")):
        closer = CLOSERS[unclosed.text]
        return ModelError(
            f"this '{unclosed.text}' is never closed", unclosed.span, f"add '{closer}' before {_found(word)}"
        )
    span = last if word.kind == "END" else word.span
    return ModelError(f"expected {_wanted(expected)}, found {_found(word)}", span, _hint(word, before, expected))


def _found(word: Word) -> str:
    """Describe the token that was found."""
    if word.kind == "END":
        return "the end of the text"
    if word.kind == "SYMBOL" and not (word.text.isascii() and word.text.isprintable()):
        return f"the character U+{ord(word.text):04X} {unicodedata.name(word.text, '').lower()}".rstrip()
    return f"'{word.text[:40]}'"


def _wanted(expected: set[str]) -> str:
    """Describe the tokens that were expected."""
    phrases = []
    if "NUMBER" in expected:
        phrases.append("an expression")
        expected = expected - {"NUMBER", "STRING", "TABLE", "NAME", "(", "[", "{", "+", "-", "if", "not"}
    elif "*" in expected:
        phrases.append("an operator")
        expected = expected - _OPERATORS - {"for", "if", "NAME", "over", "using"}
    plain = {"NAME": "a name", "STRING": "a string in double quotes", "$END": "nothing more"}
    phrases += [plain.get(text, f"'{text}'") for text in sorted(expected)]
    return " or ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def _hint(word: Word, before: Sequence[Word], expected: set[str]) -> str | None:
    """Guess what the author meant."""
    text, last, opening = word.text, before[-1], before[0].text
    if text in _HABITS:
        return _HABITS[text]
    if opening in ("minimize", "maximize") and len(before) <= 2:
        return f"an objective has a name: '{opening} cost: expression;'"
    if opening == "subject" and not any(w.text == ":" for w in before) and text != "{":
        return _CONSTRAINT
    if text == "=" and "==" in expected:
        return "write '==' for equality"
    if text == "=" and opening in ("var", "recourse"):
        return "a decision takes bounds, not a value; name an expression with 'let'"
    if text == "==" and "=" in expected:
        return "a definition takes a single '='"
    if text == "{" and last.kind == "NAME":
        return "write sum(x[i] for i in I)" if last.text == "sum" else "a domain takes square brackets: x[i in I]"
    if text in ("<", ">") and "<=" in expected:
        return f"a bound cannot be strict: write '{text}='"
    if text == "[" and last.text == "]":
        return "write x[i, j] for x[i][j]; to index a list, declare it as a 'param'"
    if "then" in expected or text == "else" or ("else" in expected) or (text == "if" and "*" in expected):
        return "a choice reads 'if condition then a else b'"
    if text == "for":
        return "a generator stands inside a call, a list or a set; a statement takes a domain: name[i in I]"
    if text == ":" and "if" in expected:
        return "write 'if' before a condition, and 1..n for a range"
    if last.text == "%":
        return "'%' is the remainder: write 0.05 for 5%"
    if text == "," and "~" in expected:
        return "there is no comma before the first attribute"
    if "," in expected and opening in ("var", "recourse", "random") and text in ("integer", "binary", "observes", "~"):
        return "attributes are separated by commas"
    if close := suggest(text, [e for e in expected if e.islower() and len(e) > 3]):
        return close
    if "*" in expected and (word.kind in ("NAME", "NUMBER") or text == "("):
        return "write '*' between factors, or ',' between items"
    return None
