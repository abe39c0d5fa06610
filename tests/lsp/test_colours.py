"""The Pygments lexer and the TextMate grammar know the words of the real grammar."""

import json
import re

import pytest
from helpers import MODELS, ROOT
from pygments.token import Comment, Error, Keyword, Name, Number, String, Text

from rocc.frontend.elaborate import calls
from rocc.lsp import colours, words
from rocc.lsp.lexer import RomLexer

PHRASES = {"subject": "subject to", "to": "subject to", "by": "by row", "row": "by row"}
PHRASES |= {"drop": "drop gaps", "gaps": "drop gaps", "summaries": "drop summaries"}


def lexed(text):
    return {piece: kind for kind, piece in RomLexer().get_tokens(text)}


def test_every_keyword_of_the_grammar_has_its_colour():
    grammar = re.sub(r"//.*", "", (ROOT / "grammar/rom.lark").read_text("utf-8"))
    keywords = set(re.findall(r'"([a-z]+)"', grammar))
    assert keywords == set(words.keywords())
    phrases = {PHRASES.get(word, word) for word in keywords}
    assert {phrase for phrase in phrases if lexed(f'"f" {phrase} x').get(phrase) is not Keyword} == set()


def test_every_function_has_its_colour():
    assert {lexed(f"{name}(x)")[name] for name in calls.names()} == {Name.Builtin}


@pytest.mark.parametrize(
    ("text", "piece", "kind"),
    [
        ("param weight[I];", "weight", Name.Variable),
        ("weight[i] * x", "weight", Name),
        ("2 * weight - 1", "weight", Name),
        ("for key in Keys", "key", Name),
        ("default -1", "default", Keyword),
        ("information", "information", Name),
        ("1..3", "1", Number),
        ('"a # b" # c', '"a # b"', String.Double),
        ('x # "var"', '# "var"', Comment.Single),
    ],
)
def test_a_word_is_a_keyword_only_where_it_can_be_one(text, piece, kind):
    assert lexed(text)[piece] is kind


def test_nothing_in_the_models_is_left_over():
    kinds = {kind for path in MODELS.glob("*.rom") for kind, _ in RomLexer().get_tokens(path.read_text("utf-8"))}
    assert Keyword in kinds and not kinds & {Error, Text}


def test_the_textmate_grammar_has_the_same_patterns():
    extension = ROOT / "editors/vscode"
    (grammar,) = json.loads((extension / "package.json").read_text())["contributes"]["grammars"]
    assert json.loads((extension / grammar["path"]).read_text()) == colours.textmate()
