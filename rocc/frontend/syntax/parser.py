"""Drive Lark's LALR parser a statement at a time, so that one run finds every syntax error."""

from __future__ import annotations

import gc
from functools import cache
from typing import Any

import lark

from rocc.common.limits import NESTING
from rocc.errors import ModelError, Source
from rocc.frontend.syntax import tables, tokens
from rocc.frontend.syntax.actions import Actions
from rocc.frontend.syntax.hints import CLOSERS, DECLARERS, STARTERS, explain
from rocc.frontend.syntax.tokens import Word
from rocc.frontend.syntax.tree import Broken, Node, Statement, too_deep

MOST_ERRORS = 20


def parse(source: Source) -> list[Statement]:
    """The statements of a model. One that does not parse becomes `Broken`."""
    statements: list[Statement] = []
    position, errors = 0, 0
    while (first := tokens.read(source, position)).kind != "END" and errors < MOST_ERRORS:
        if first.text == ";":
            position = first.span.end
            continue
        run = _Run(source, position, "statement")
        try:
            statements.append(run.parse())
            position = run.position
        except ModelError as error:
            named = len(run.words) > 1 and first.text in DECLARERS
            statements.append(Broken("broken", Node("name", first.span, run.words[1].text) if named else None, error))
            position, errors = _resume(source, first, run.position), errors + 1
    return statements


def parse_fragment(source: Source, rule: str, position: int = 0) -> Node:
    """A `value` or a `law` from the command line."""
    node: Node = _Run(source, position, rule).parse()
    return node


class _Run:
    """One attempt to parse `rule` from `position` on."""

    def __init__(self, source: Source, position: int, rule: str) -> None:
        parser, self.terminals = _parser()
        self.source, self.position, self.rule = source, position, rule
        self.state: Any = parser.parse_interactive("", start=rule).parser_state
        self.words: list[Word] = []
        self.brackets: list[Word] = []

    def parse(self) -> Any:
        """Parse one statement."""
        actions, stack = self.state.parse_conf.states, self.state.state_stack
        while True:
            word = tokens.read(self.source, self.position)
            options = actions[stack[-1]]
            complete = word.kind == "END" or (self.rule == "statement" and not self.brackets)
            if complete and "$END" in options and self._takes("$END"):
                word.type = "$END"
                return self.state.feed_token(word, True)
            if word.text in ("[", "{") and "TABLE" in options:
                word = tokens.table(word) or word
            if word.kind in ("NAME", "SYMBOL") and self.terminals.get(word.text) in options:
                word.type = self.terminals[word.text]
            if word.type not in options or not self._takes(word.type):
                raise explain(word, self.words, self._expected(), self.brackets[-1] if self.brackets else None)
            self._shift(word)

    def _shift(self, word: Word) -> None:
        """Feed a token to the parser, and keep track of open brackets."""
        self.state.feed_token(word)
        self.words.append(word)
        self.position = word.span.end
        if word.kind == "SYMBOL" and word.text in CLOSERS:
            self.brackets.append(word)
        elif word.kind == "SYMBOL" and word.text in CLOSERS.values():
            self.brackets.pop()
        if len(self.brackets) > NESTING or len(self.state.state_stack) > 20 * NESTING:
            raise too_deep(word.span)

    def _takes(self, terminal: str) -> bool:
        """Whether `terminal` can come next. LALR tables merge lookaheads, so follow the reductions to be sure."""
        config, stack = self.state.parse_conf, self.state.state_stack
        state, depth = stack[-1], len(stack) - 1  # `state` stands on stack[:depth]
        pushed: list[int] = []
        while terminal in config.states[state]:
            _, rule = config.states[state][terminal]
            if isinstance(rule, int):
                return True
            pushed.append(state)
            length = len(rule.expansion)
            depth -= max(0, length - len(pushed))
            del pushed[max(0, len(pushed) - length) :]
            state = config.states[pushed[-1] if pushed else stack[depth - 1]][rule.origin.name][1]
            if state == config.end_state and terminal == "$END":
                return True
        return False

    def _expected(self) -> set[str]:
        """Return the tokens that could come next."""
        texts = {name: text for text, name in self.terminals.items()}
        options = self.state.parse_conf.states[self.state.state_stack[-1]]
        return {texts.get(name, str(name)) for name in options if name.isupper() and self._takes(name)}


def _resume(source: Source, first: Word, position: int) -> int:
    """Where the next statement seems to start: at a keyword that follows a statement's end or opens a line."""
    position = max(position, first.span.end)
    while (word := tokens.read(source, position)).kind != "END":
        before = source.text[position - 1 : word.span.start]
        if word.text in (*STARTERS, "s.t.") and (before[0] in ";}" or "\n" in before):
            break
        position = word.span.end
    return position


@cache
def _parser() -> tuple[lark.Lark, dict[str, str]]:
    """The parser, and the terminal for each keyword and symbol."""
    collecting = gc.isenabled()
    gc.disable()  # the tables are many small objects; collecting among them would double the time
    try:
        parser = tables.load(Actions())
    finally:
        if collecting:
            gc.enable()
    return parser, {terminal.pattern.value: str(terminal.name) for terminal in parser.terminals}
