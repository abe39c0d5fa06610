"""What a report says, for a terminal and a browser alike."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.common.layout import number
from rocc.common.origins import Statement
from rocc.errors import printable
from rocc.model.ir.model import Family
from rocc.model.ir.trace import Code
from rocc.reporting.results import bracket, values
from rocc.reporting.results.panels import Chapter, Panel, Piece, cleared, joined
from rocc.reporting.results.solved import Solved

_BOUNDS = {"upper": "at most: a bound", "lower": "at least: a bound", "mixed": "from bounds on both sides"}
_MEANINGS = {
    "exact": "the optimum of the model as written",
    "safe": "the solution keeps every promise, and the objective is a bound",
    "sampled": "optimal for the drawn scenarios; it promises nothing beyond them",
}
_OF_A_PLAN = _MEANINGS | {
    "exact": "the value of the given plan, with the best recourse",
    "sampled": "the value of the given plan on the drawn scenarios; it promises nothing beyond them",
}
_OF_A_POLICY = _MEANINGS | {
    "safe": "the policy keeps every constraint, and is proven to do at least this well",
    "sampled": "the policy kept every constraint on fresh paths, which show that it does at least this well",
}
_FORESIGHT = "but the scenarios share no past, so these decisions see the future, and no real plan may do as well"
_BY_STRUCTURE = {"decomposed": ", by Benders decomposition", "sparse": ", with a sparse decision rule"}
_ESTIMATES = "These are estimates from the policy's cuts, and may be far off where the cost has kinks."
_TESTED = _MEANINGS | {"sampled": "fresh draws show, with 99% confidence, that the plan keeps its constraints"}
_UNFINISHED = _MEANINGS | {
    "exact": "the value of this solution in the model as written; a better one may exist",
    "sampled": "the value of this solution on the drawn scenarios; it promises nothing beyond them",
}


def headline(solved: Solved) -> list[list[str]]:
    """The answer, as rows of a name and a text."""
    answer = solved.answer
    remarks = {
        "inaccurate": "the point below failed the check; do not rely on it",
        "limit": "stopped early",
        "failed": answer.detail,
    }
    rows = [["status", answer.status + (f": {remarks[answer.status]}" if answer.status in remarks else "")]]
    if answer.audit and not answer.audit.ok:
        rows = [["status", "inaccurate: the audit refutes this answer; do not rely on it"]]
        rows += [["refuted", printable(str(each))] for each in answer.audit.refuted]
    rows += _objectives(solved)
    if answer.objective is not None and answer.status != "inaccurate":
        is_unfinished = answer.status == "limit" or (answer.gap or 0) > tolerances.GAP_UNSAID
        meanings = _UNFINISHED if is_unfinished else _OF_A_PLAN if answer.method == "plan" else _MEANINGS
        if answer.plan and answer.plan.policy.follows_paths:
            meanings = _OF_A_POLICY
        if answer.trace.has(Code.TESTED_ON_DRAWS):
            meanings = _TESTED
        rows.append(["guarantee", f"{solved.guarantee}: {meanings[solved.guarantee]}"])
        rows += [["", _FORESIGHT]] if answer.trace.has(Code.SEES_THE_FUTURE) else []
    rows += bracket.headline(solved)
    shape = ", ".join(f"{count:,} {name}" for name, count in answer.size.items())
    times = f"compiled in {solved.seconds['compile']:.2f} s, solved in {solved.seconds['solve']:.2f} s"
    return [*rows, ["solver", f"{answer.solver}: {shape}; {times}{_BY_STRUCTURE.get(answer.method, '')}"]]


def _objectives(solved: Solved) -> list[list[str]]:
    """Write the objectives as rows of the headline."""
    objective, answer = solved.model.objective, solved.answer
    if not objective or answer.objective is None:
        return []
    gap = f", within a gap of {answer.gap:.2%}" if (answer.gap or 0) > tolerances.GAP_UNSAID else ""
    local = f", a local optimum after {len(answer.rounds)} rounds" if answer.rounds else ""
    first, later = objective.statement.name, answer.objectives or {}
    rows = [["objective", f"{first} = {number(answer.objective)}{local}{gap}"]]
    return rows + [["then", f"{name} = {number(value)}"] for name, value in later.items() if name != first]


def decisions(solved: Solved, most: int | None) -> list[Chapter]:
    """The decisions, the rules and the named expressions. `most` is the length of a shortened table."""
    adaptive, found = None, []
    for title, kind in (("Decisions", "var"), ("Rules", "recourse"), ("Expressions", "let")):
        families = [family for family in solved.families(kind) if family.statement.size]
        pieces = joined([_plain(solved, family, most) for family in families if not solved.is_random(family)])
        if random := [family for family in families if solved.is_random(family)]:
            from rocc.reporting.results.adaptive import Adaptive

            adaptive = adaptive or Adaptive(solved, most)
            pieces += adaptive.pieces(random)
        found.append(Chapter(title, pieces))
    return [chapter for chapter in found if chapter.pieces]


def _plain(solved: Solved, family: Family, most: int | None) -> Piece:
    """Make the table of a family that does not depend on the outcome."""
    (statement, expr), found, bound = family, solved.values(family), solved.bound(family)
    if found is None:
        return Panel([[statement.name, "", "could not be evaluated"]], has_remarks=True)
    sizes = solved.sizes.columns[expr.column] if statement.kind == "var" else solved.sizes.rows(expr)
    return values.panel(solved.model.origins, statement, cleared(found, sizes), most, _BOUNDS[bound] if bound else "")


def shadow_prices(solved: Solved, most: int | None) -> list[Chapter]:
    """Make the chapter of shadow prices, if there are any."""
    origins = solved.model.origins
    pieces: list[Piece] = [values.panel(origins, s, found, most) for s, found in prices(solved) if s.size]
    if not pieces:
        return []
    caveat: list[Piece] = [_ESTIMATES] if solved.plan.policy.follows_paths else []
    return [Chapter("Shadow prices", caveat + joined(pieces))]


def prices(solved: Solved) -> Iterator[tuple[Statement, Floats]]:
    """The prices without noise. A price matters by how much of the objective its constraint is worth."""
    if found := list(solved.prices()):
        rows, goal = solved.sizes.statements(), solved.model.objective
        size = solved.sizes.objective if goal and goal.kind == "cost" else 1.0
        for statement, each in found:
            worth = cleared(each * rows[statement.tags], size)
            yield statement, np.where((worth != 0) | (rows[statement.tags] == 0), each, 0)
