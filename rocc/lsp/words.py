"""The words that can be typed at a place, from the compiler's own lists, and what to say of each."""

from __future__ import annotations

import re
from functools import cache
from typing import NamedTuple, get_args

from rocc.backend.solvers.base import Status
from rocc.frontend.elaborate import calls, options
from rocc.frontend.elaborate.scope import NOUNS
from rocc.frontend.syntax import tables
from rocc.frontend.syntax.actions import Actions
from rocc.lsp.colours import coloured
from rocc.lsp.outline import OBJECTIVES, Outline
from rocc.model.ir.model import BOUNDS, METHODS, PRESOLVE, RULES
from rocc.model.laws.catalogue import LAWS
from rocc.model.risk.catalogue import measure_named

KINDS = NOUNS | {"constraint": "a constraint", "index": "an index"} | dict.fromkeys(OBJECTIVES, "an objective")

_VALUES = {
    "rule": RULES,
    "method": METHODS,
    "bounds": ("auto", *BOUNDS),
    "presolve": ("all", "none", *PRESOLVE),
    "exponential": ("cones", "second_order"),
}
_CRITERIA = {
    "P": "P(inequalities): the chance that they all hold",
    "SMOS": "SMOS(inequalities): a lower bound on the chance of meeting all targets",
}


class Offer(NamedTuple):
    """A word to offer for completion."""

    word: str
    kind: str  # of a declaration; or `keyword`, `function` or `value`
    detail: str = ""


@cache
def keywords() -> list[str]:
    """List every word of the grammar."""
    texts = (terminal.pattern.value for terminal in tables.load(Actions()).terminals)
    return sorted(text for text in texts if text.isalpha())


def function(name: str) -> str | None:
    """What to say of a function of the language."""
    if name in _CRITERIA:
        return _CRITERIA[name]
    if measure := measure_named(name):
        return measure.summary
    if name == "markov":
        return "markov(P, start): a Markov chain along the last index"
    if name in LAWS:
        return f"{name}({LAWS[name].signature}): a law"
    if name in calls.FACTS:
        return "a fact about random factors"
    return "a function" if name in calls.names() else None


def offers(outline: Outline, offset: int) -> list[Offer]:
    """List the words that can be typed at this offset."""
    text = outline.source.text
    line = text[text.rfind("\n", 0, offset) + 1 : offset]
    if any(end > len(line) and kind in ("comment", "string") for _, end, kind in coloured(line + " ")):
        return []
    before = re.sub(r"\w+$", "", line.rpartition(";")[2]).strip()
    if before == "option":
        return [Offer(name, "value", "an option") for name in options.NAMES]
    if (option := re.match(r"option\s+(\w+)\s*=", before)) and option[1] in _VALUES:
        return [Offer(word, "value") for word in _VALUES[option[1]]]
    if re.search(r"\busing(\s+\w+\s*[,+])*$", before):
        return [Offer(word, "value", "a bound") for word in (*BOUNDS, "exact")]
    if re.fullmatch(r"expect\s+status", before):
        return [Offer(word, "value", "a status") for word in get_args(Status)]
    if before.endswith("~"):
        return [Offer(name, "function", function(name) or "") for name in (*LAWS, "markov")]
    declared = [Offer(each.name, each.kind, each.heading) for each in outline.definitions if each.kind != "constraint"]
    if re.search(r"\bover$", before):
        return [offer for offer in declared if offer.kind == "uncertainty"]
    found = declared + [Offer(name, "index", KINDS["index"]) for name in outline.indices(offset)]
    found += [Offer(name, "function", function(name) or "") for name in calls.names()]
    found += [Offer(word, "keyword") for word in (*keywords(), "subject to", "inf", "pi")]
    first: dict[str, Offer] = {}
    for offer in found:
        first.setdefault(offer.word, offer)
    return list(first.values())
