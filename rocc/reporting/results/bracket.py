"""A result's bracket and worst case, as JSON and as text."""

from __future__ import annotations

from typing import Any

import numpy as np

from rocc.algorithms.answer import Bracket
from rocc.algorithms.task import Task
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.common.layout import columns, number
from rocc.plans.policies.tabular import ExtendedTable
from rocc.reporting.results.solved import Solved

POINTER = "--bracket says how far the true optimum may be, and --tighten 0.1% closes in on it"

SUITS_SDDP = "this model suits SDDP: --tighten 1% finds a policy within 1% of the true optimum, in place of the rule"
_METHODS = {  # whose names in the JSON say little by themselves
    "whole": "the default reformulation",
    "decomposed": "the default reformulation, by Benders decomposition",
    "sparse": "the default reformulation, with a sparse decision rule",
    "sddp": "stochastic dual dynamic programming (SDDP)",
    "plan": "the saved result that was given",
}
_OUTCOMES, _FACTORS = 6, 12  # shown of a worst case, unless all are asked for


def record(solved: Solved) -> dict[str, Any]:
    """The keys `bracket` and `worst_case` where a bracket was asked for, and `outcomes` for a rule on listed ones."""
    answer, found = solved.answer, dict[str, Any]()
    if answer.plan and isinstance(policy := answer.plan.policy, ExtendedTable):
        found["outcomes"] = [_outcome(solved, values) | {"ray": not values[0]} for values in policy.scenarios.values]
    if (bracket := answer.bracket) is None:
        return found
    low, high, gap, confidence, reason, history = bracket
    found["bracket"] = {"low": low, "high": high, "gap": gap, "kind": "statistical" if confidence else "proven"}
    found["bracket"] |= {"confidence": confidence, "reason": reason or None}
    found["bracket"] |= {
        "method": answer.dual_bound and answer.dual_bound.how,
        "history": [h._asdict() for h in history],
    }
    if (proven := answer.proven) and proven.plan:
        origins, x = solved.model.origins, proven.plan.x
        values = {
            s.name: [[*key, value] for key, value in zip(origins.indices(s), x[expr.column].tolist(), strict=True)]
            for s, expr in solved.families("var")
        }
        found["proven_plan"] = {"objective": proven.objective, "method": proven.method, "variables": values}
    side = answer.dual_bound
    found["worst_case"] = None
    if side and side.outcomes:
        weights = side.outcomes.weights.tolist() if side.weighted else [None] * len(side.outcomes.weights)
        pairs = zip(weights, side.outcomes.values, strict=True)
        found["worst_case"] = [{"weight": weight} | _outcome(solved, values) for weight, values in pairs]
    return found


def _outcome(solved: Solved, values: Floats) -> dict[str, Any]:
    """For each `random`, `[index..., value]` rows."""
    origins, rows = solved.model.origins, {}
    for statement, expr in (family for family in solved.model.families if family.statement.kind == "random"):
        pairs = zip(origins.indices(statement), values[expr.factor].tolist(), strict=True)
        rows[statement.name] = [[*key, value] for key, value in pairs]
    return {"values": rows}


def headline(solved: Solved) -> list[list[str]]:
    """Write the bracket as rows for the top of the text report."""
    answer, bracket = solved.answer, solved.answer.bracket
    if bracket is None:
        is_open = solved.guarantee == "safe" and answer.status == "optimal" and solved.model.objective
        return [["", SUITS_SDDP if _suits_sddp(solved) else POINTER]] if is_open else []
    rows = [["bracket", _in_words(bracket)]] + ([["", bracket.reason]] if bracket.reason else [])
    target = solved.model.options.tighten
    if target is not None and (bracket.gap or 0) > max(target, tolerances.ACCURATE):
        rows.append(["", f"the gap of {100 * target:.3g}% was not reached before the methods or the time ran out"])
    if answer.plan and (target is not None or answer.plan.policy.follows_paths):
        rows.append(["plan from", _METHODS.get(answer.method, answer.method)])
    if (proven := answer.proven) and proven.objective is not None:
        rows.append(["proven", f"the best plan that needs no draws promises {number(proven.objective)}: see --json"])
    if answer.dual_bound:
        rows.append(["bound from", answer.dual_bound.how])
    return rows + [["skipped", f"{step.method}: {step.remark}"] for step in bracket.history if step.remark]


def _in_words(bracket: Bracket) -> str:
    """Say where the true optimum lies."""
    low, high = (None if end is None else number(end) for end in (bracket.low, bracket.high))
    kind = f"with {bracket.confidence:.0%} confidence" if bracket.confidence else "proven"
    if low is None and high is None:
        return "no bound on the true optimum is known"
    if low is None or high is None:
        return f"the true optimum is {f'at most {high}' if low is None else f'at least {low}'}, {kind}"
    if low == high:
        return f"the true optimum is {low}: the bounds from both sides meet, {kind}"
    gap = "" if bracket.gap is None else f": a gap of {100 * bracket.gap:.3g}%, {kind}"
    return f"the true optimum lies between {low} and {high}{gap}"


def _suits_sddp(solved: Solved) -> bool:
    """Return whether a model that has kept its rule could be solved by SDDP."""
    model = solved.model
    if not model.recourse.staged or not model.ambiguity.follows().any() or solved.answer.method == "plan":
        return False
    from rocc.algorithms.sddp.algorithm import SDDP

    return SDDP().refusal(Task(model, solved.answer.trace)) is None


def sections(solved: Solved, most: int | None) -> list[list[str]]:
    """The worst outcomes or the worst distribution: a column for each of the likeliest outcomes."""
    side, model = solved.answer.dual_bound, solved.model
    if not side or not side.outcomes or model.ambiguity.count == 1:
        return []
    (values, weights, *_), tags = side.outcomes, model.ambiguity.tags
    shown = np.sort(np.argsort(-weights, kind="stable")[: None if most is None else _OUTCOMES])
    factors = np.arange(1, len(tags))[: None if most is None else _FACTORS]
    rows = [["weight", *(f"{weight:.4g}" for weight in weights[shown])]] if side.weighted else []
    rows += [[model.origins.describe(int(tags[f])), *(f"{v + 0.0:.6g}" for v in values[shown, f])] for f in factors]
    lines = ["Worst distribution" if side.weighted else "Worst outcomes"]
    lines += columns(rows, right=range(1, len(shown) + 1), indent="  ")
    if len(shown) < len(weights) or len(factors) < len(tags) - 1:
        lines.append(f"  of {len(weights):,} outcomes and {len(tags) - 1:,} factors: see --all or --json")
    return [lines]
