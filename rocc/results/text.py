"""A result as tables for a terminal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rocc.arrays import Floats, largest
from rocc.errors import printable
from rocc.ir.model import Family
from rocc.layout import columns, number
from rocc.origins import Statement
from rocc.plans.policy import Rules, Sparse
from rocc.results import bracket
from rocc.results.solved import Solved

ROWS = 24  # of one table, unless all are asked for
_LINE = 100
_NOISE = 1e-7  # a number is shown as 0 if it is below this share of the size at which it would matter
_BOUNDS = {"upper": "at most: a bound", "lower": "at least: a bound", "mixed": "from bounds on both sides"}
MEANINGS = {
    "exact": "the optimum of the model as written",
    "safe": "the solution keeps every promise, and the objective is a bound",
    "sampled": "optimal for the drawn scenarios; it promises nothing beyond them",
}


def report(solved: Solved, most: int | None = ROWS) -> str:
    sections = [headline(solved)]
    for title, kind in (("Decisions", "var"), ("Rules", "recourse"), ("Expressions", "let")):
        plain = [_plain(solved, f) for f in solved.families(kind) if not solved.is_random(f)]
        lines = _values(solved, plain, most)
        for family in filter(solved.is_random, solved.families(kind)):
            lines += [f"  {line}" for line in rule_lines(solved, family, most)]
        if kind == "recourse" and lines and isinstance(policy := solved.plan.policy, Rules):
            lines += [f"  {line}" for line in _deflections(solved, policy, most)]
        sections.append([title, *lines] if lines else [])
    prices = _values(solved, list(_prices(solved)), most)
    sections.append(["Shadow prices", *prices] if prices else [])
    sections += bracket.sections(solved, most)
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def headline(solved: Solved) -> list[str]:
    objective, answer, size = solved.model.objective, solved.answer, solved.answer.size
    remarks = {
        "inaccurate": "the point below failed the check; do not rely on it",
        "limit": "stopped early",
        "failed": answer.detail,
    }
    rows = [
        [
            "status",
            solved.answer.status + (f": {remarks[solved.answer.status]}" if solved.answer.status in remarks else ""),
        ]
    ]
    if objective and solved.answer.objective is not None:
        gap = f", within a gap of {answer.gap:.2%}" if (answer.gap or 0) > 1e-5 else ""
        local = f", a local optimum after {len(answer.rounds)} rounds" if answer.rounds else ""
        rows.append(["objective", f"{objective.statement.name} = {number(solved.answer.objective)}{local}{gap}"])
    if solved.answer.objective is not None and solved.answer.status != "inaccurate":
        rows.append(["guarantee", f"{solved.guarantee}: {MEANINGS[solved.guarantee]}"])
    rows += bracket.headline(solved)
    shape = ", ".join(f"{count:,} {name}" for name, count in size.items())
    times = f"compiled in {solved.seconds['compile']:.2f} s, solved in {solved.seconds['solve']:.2f} s"
    return columns([*rows, ["solver", f"{solved.answer.solver}: {shape}; {times}"]])


class Shown(NamedTuple):
    statement: Statement
    values: Floats | None
    remark: str = ""


def _plain(solved: Solved, family: Family) -> Shown:
    values, bound = solved.values(family), solved.bound(family)
    if values is not None:
        values = _cleared(values, _sizes(solved, family))
    return Shown(family.statement, values, _BOUNDS[bound] if bound else "")


def _sizes(solved: Solved, family: Family) -> Floats:
    sizes = solved.sizes
    return sizes.rows(family.expr) if family.statement.kind == "let" else sizes.columns[family.expr.column]


def _prices(solved: Solved) -> Iterator[Shown]:
    """A price matters by how much of the objective its constraint is worth."""
    if prices := list(solved.prices()):
        rows, goal = solved.sizes.statements(), solved.model.objective
        for statement, values in prices:
            worth = _cleared(
                values * rows[statement.tags], solved.sizes.objective if goal and goal.kind == "cost" else 1.0
            )
            yield Shown(statement, np.where((worth != 0) | (rows[statement.tags] == 0), values, 0))


def _cleared(values: Floats, sizes: Floats | float) -> Floats:
    return np.where(np.abs(values) < _NOISE * sizes, 0, values)


def _values(solved: Solved, tables: Sequence[Shown], most: int | None) -> list[str]:
    rows, origins = [], solved.model.origins
    for statement, values, remark in tables:
        if values is None:
            rows.append([statement.name, "", "could not be evaluated"])
            continue
        sparse = most is not None and len(values) > most
        shown = np.flatnonzero(values) if sparse else np.arange(len(values))
        rows += [[origins.describe(statement.tag + i), number(values[i]), remark] for i in shown[:most].tolist()]
        if len(shown[:most]) < len(values):
            rest = "all 0" if len(shown) <= len(shown[:most]) else "see --all or --json"
            rows.append([f"{statement.name}[...]", "", f"{len(values) - len(shown[:most]):,} more: {rest}"])
    return columns(rows, right=[1], indent="  ")


def rule_lines(solved: Solved, family: Family, most: int | None) -> Iterator[str]:
    """Each rule is shown whole, or not at all."""
    statement, origins, rule = family.statement, solved.model.origins, solved.rule(family)
    if rule is None:
        yield f"{statement.name} depends on the outcome, but is not affine"
        return
    budget, sizes = np.inf if most is None else most, _sizes(solved, family)
    for at in range(statement.size):
        if budget <= 0:
            yield f"{statement.name}[...]: {statement.size - at:,} more: see --all or --json"
            return
        if isinstance(rule, Rules):
            turns = rule.turns[[at]].sorted_indices().tocoo()
            terms = _terms(solved, rule.linear, at, sizes[at]) + [
                (w, f"deflection[{k}]") for k, w in zip(turns.col, turns.data, strict=True)
            ]
            words = _sum(terms)
        elif most is None or rule.shape[1] <= 8:
            words = ["by scenario:", *map(number, _cleared(rule[at], sizes[at]))]
        else:
            values = _cleared(rule[at], sizes[at])
            words = [f"from {number(values.min())} to {number(values.max())}, by scenario"]
        lines = _wrapped(printable(origins.describe(statement.tag + at)) + " =", words)
        budget -= len(lines)
        yield from lines


def _deflections(solved: Solved, policy: Rules, most: int | None) -> Iterator[str]:
    count, budget = policy.turns.shape[1], np.inf if most is None else most
    turns = abs(policy.turns).tocoo()  # a deflection matters by the decisions that it moves
    effect = largest(turns.col, turns.data / solved.sizes.columns[solved.model.recourse.columns][turns.row], count, 0)
    for at in range(count):
        if budget <= 0:
            yield f"deflection[...]: {count - at:,} more: see --all or --json"
            return
        size = 1 / effect[at] if effect[at] else 0.0
        pieces = [
            _sum(_terms(solved, policy.pieces, piece, size)) for piece in np.flatnonzero(policy.owner == at).tolist()
        ]
        for words in pieces:
            words[-1] += ")" if words is pieces[-1] else ","
        pieces[0][0] = "max(" + pieces[0][0]
        lines = _wrapped(f"deflection[{at}] =", [word for words in pieces for word in words])
        budget -= len(lines)
        yield from lines


def _terms(solved: Solved, linear: Sparse, row: int, size: float) -> list[tuple[float, str]]:
    """The terms of one row, but for those that are solver noise beside its size."""
    knowledge, at = solved.plan.knowledge, slice(linear.indptr[row], linear.indptr[row + 1])
    order = np.argsort(linear.indices[at])
    factors, values = linear.indices[at][order], linear.data[at][order]
    clear = np.abs(values) * solved.sizes.factors[factors] >= _NOISE * size
    names = (
        printable(solved.model.origins.describe(tag)) if tag >= 0 else ""
        for tag in knowledge.tags[factors[clear]].tolist()
    )
    return list(zip(values[clear].tolist(), names, strict=True))


def _sum(terms: Sequence[tuple[float, str]]) -> list[str]:
    words: list[str] = []
    for value, name in terms:
        size = number(abs(value))
        body = size if not name else name if size == "1" else f"{size} * {name}"
        words.append(("- " if value < 0 else "+ ") + body if words else "-" * int(value < 0) + body)
    return words or ["0"]


def _wrapped(head: str, words: Iterable[str]) -> list[str]:
    lines = [head]
    for word in words:
        if len(lines[-1]) + len(word) > _LINE and lines[-1] != head:
            lines.append("   ")
        lines[-1] += f" {word}"
    return lines
