"""The worst case, as a chapter of a report."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms.answer import DualBound
from rocc.common.layout import counted, number
from rocc.reporting.analysis import verify
from rocc.reporting.results.centre import centre
from rocc.reporting.results.panels import SEE_ALL, Chapter, Panel, Piece, cleared, largest_few
from rocc.reporting.results.solved import Solved

_DIGITS = 6
_SEARCHED = 2_000  # the most factors among which the worst outcome of a plan is looked for


def chapter(solved: Solved, most: int) -> Chapter:
    """Make the chapter on the worst outcomes and the worst distribution."""
    side = solved.answer.dual_bound
    pieces = _of_the_plan(solved, most) if solved.answer.plan else []
    if side and side.outcomes and solved.model.ambiguity.count > 1:
        pieces += _of_the_bracket(solved, side, most)
    return Chapter("Worst case", pieces)


def _of_the_plan(solved: Solved, most: int) -> list[Piece]:
    """Where the objective is taken at its worst outcome, that outcome. The factors furthest from the centre show."""
    model, objective, ambiguity = solved.model, solved.model.objective, solved.model.ambiguity
    if not objective or objective.kind != "cost" or not model.columns.is_random(objective.expr).any():
        return []
    if ambiguity.count > _SEARCHED:
        return []
    findings = verify.verify(replace(solved, model=replace(model, constraints=(), chances=())))
    outcome = next((each.outcome for each in reversed(findings) if each.name == objective.statement.name), {})
    factors = {model.origins.describe(int(tag)): at for at, tag in enumerate(ambiguity.tags) if at}
    names, own = list(outcome), [factors[name] for name in outcome]
    values = cleared(np.array(list(outcome.values())), solved.sizes.factors[own])
    middle = centre(model)[own]
    shown = largest_few(np.abs(values - middle) / solved.plan.ambiguity.scaling.scale[own], most)
    rows = [[names[at], number(values[at], _DIGITS), number(middle[at], _DIGITS)] for at in shown.tolist()]
    note = f"{len(names) - len(shown):,} more, nearer to the centre" if len(shown) < len(names) else ""
    panel = Panel([["factor", "worst", "centre"], *rows], heads=1, note=note)
    return [f"The worst outcome that was found for this plan's {objective.statement.name}:", panel] if rows else []


def _of_the_bracket(solved: Solved, side: DualBound, most: int) -> list[Piece]:
    """A column for each of the likeliest outcomes that prove the other side."""
    assert side.outcomes
    model, is_point = solved.model, side.outcomes.values[:, 0] != 0
    values, weights = side.outcomes.values[is_point], side.outcomes.weights[is_point]
    if not len(weights):
        return []
    shown = largest_few(weights, most // 4)
    factors = 1 + largest_few(np.abs(values[shown, 1:]).max(axis=0), most)
    rows = [["outcome", *(str(at + 1) for at in shown.tolist())]]
    if side.weighted:
        rows.append(["weight", *(f"{weight:.4g}" for weight in weights[shown])])
    for factor in factors.tolist():
        name = model.origins.describe(int(model.ambiguity.tags[factor]))
        rows.append([name, *(number(value, _DIGITS) for value in values[shown, factor].tolist())])
    is_complete = len(shown) == len(weights) and len(factors) == values.shape[1] - 1
    note = f"of {counted(len(weights), 'outcome')} and {counted(values.shape[1] - 1, 'factor')}: {SEE_ALL}"
    what = "this distribution" if side.weighted else "these outcomes"
    introduction = f"The bracket's other side, {number(side.value)}, rests on {what} ({side.how})."
    return [introduction, Panel(rows, heads=1 + side.weighted, note="" if is_complete else note)]
