"""What each statement became, what it cost, and what would tighten it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from rocc.backend.conic import printing
from rocc.backend.conic.program import KINDS, SECOND_ORDER, Program
from rocc.common.arrays import Bools, flags, starts
from rocc.errors import ModelError, suggest
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Model, Rule
from rocc.model.ir.trace import Code, Trace
from rocc.model.laws.discrete import Discrete
from rocc.model.printing import Printer
from rocc.reformulation import compiler


def explain(written: Model, passed: Model, program: Program, trace: Trace) -> dict[str, Any]:
    """Return the record of what each statement became."""
    origins, cones = written.origins, program.cones
    count, kind = len(origins.statements) + 1, cones.kinds
    row, column = origins.numbers(program.row_tags) + 1, origins.numbers(program.column_tags) + 1
    rows, columns, nonzeros = (np.bincount(each, minlength=count)[1:] for each in (row, column, row[program.A.indices]))
    shapes = np.bincount(row[starts(cones.lengths)] * len(KINDS) + kind, minlength=count * len(KINDS)).reshape(
        count, -1
    )[1:]
    steps: dict[int, list[str]] = {}
    for step in trace.steps:
        steps.setdefault(step.statement, []).append(step.text)
    statements = [
        {
            "name": statement.name,
            "kind": statement.kind,
            "line": statement.span.line,
            "elements": statement.size,
            "guarantee": trace.guarantee(at),
            "steps": steps.get(at, []),
            "rows": int(rows[at]),
            "columns": int(columns[at]),
            "nonzeros": int(nonzeros[at]),
            "cones": {KINDS[k]: int(shapes[at, k]) for k in range(SECOND_ORDER, len(KINDS)) if shapes[at, k]},
        }
        for at, statement in enumerate(origins.statements)
        if statement.kind not in ("let", "random")
    ]
    found = {
        "format": 1,
        "guarantee": trace.guarantee(),
        "rule": passed.rule.value if len(passed.recourse.columns) else None,
    }
    return found | {
        "size": program.size,
        "steps": steps.get(-1, []),
        "statements": statements,
        "advice": list(_advice(written, passed, trace)),
    }


def after_pass(model: Model, trace: Trace, name: str, in_full: bool) -> list[str]:
    """The model as text, as it stands after a pass; or after `lower`, the program."""
    if name == "lower":
        return list(printing.lines(compiler.lower(compiler.rewrite(model, trace), trace).presolved.program, in_full))
    stages = ["elaborate", *(step.__name__ for step in compiler.PASSES)]
    if name not in stages:
        hint = filter(None, [suggest(name, stages), "the passes are " + ", ".join(stages)])
        raise ModelError(f"unknown pass '{name}'", hint=" ".join(hint))
    return list(Printer(model if name == "elaborate" else compiler.rewrite(model, trace, name), in_full).lines())


def lines(found: dict[str, Any]) -> Iterator[str]:
    """Write the record as text."""
    size = ", ".join(f"{count:,} {name}" for name, count in found["size"].items())
    yield f"{found['guarantee']}: {size}" + (f"; rule = {found['rule']}" if found["rule"] else "")
    yield from (f"  {step}" for step in found["steps"])
    for item in found["statements"]:
        costs = {"row": item["rows"], "column": item["columns"], "nonzero": item["nonzeros"]}
        costs |= {f"{kind} cone": count for kind, count in item["cones"].items()}
        cost = (
            ", ".join(f"{count:,} {name}{'s' if count != 1 else ''}" for name, count in costs.items() if count)
            or "no rows or columns"
        )
        elements = f", {item['elements']:,} elements" if item["elements"] != 1 else ""
        yield f"\n{item['name']} ({item['kind']}, line {item['line']}{elements}): {item['guarantee']}"
        yield from (f"  {step}" for step in item["steps"])
        yield f"  costs {cost}"
    if found["tighten"]:
        yield "\nWhat --tighten would try"
        yield from (f"  {method}" for method in found["tighten"])
    if found["advice"]:
        yield "\nWhat could tighten it"
        yield from (f"  {advice}" for advice in found["advice"])


def _tied(model: Model) -> Bools:
    """The factors that cannot be independent: an equality or a covariance ties them to others."""
    ambiguity, rows = model.ambiguity, [r.expr for r in model.ambiguity.facts.support if r.equal]
    equalities = Affine.stack(rows).slope
    tied = flags(equalities.factor[(equalities.count() > 1)[equalities.row]], ambiguity.count)
    return np.asarray(tied | (ambiguity.dispersion.covariance.block >= 0))


def _has_idle_rules(written: Model, passed: Model) -> bool:
    """Whether the objective holds the recourse to account only at its worst outcome."""
    goal, columns = written.objective, written.columns
    if goal is None or goal.kind != "cost" or written.later or columns.has_measure(goal.expr):
        return False
    return passed.ambiguity.count > 1 and bool(written.adapts(goal.expr).any())


def _advice(written: Model, passed: Model, trace: Trace) -> Iterator[str]:
    """Yield what would tighten the model."""
    ambiguity, columns = written.ambiguity, written.columns
    measured = any(columns.has_measure(item.expr) for item in written.statements)
    bounded = not (passed.ambiguity.scenarios or passed.ambiguity.events) and trace.has(
        Code.TAIL_BOUND, Code.MAXIMUM_BOUND, Code.MGF_BOUND
    )

    def named(factors: Bools) -> str:
        """List the `random`s that these factors belong to."""
        numbers = np.unique(written.origins.numbers(ambiguity.tags[factors & (ambiguity.tags >= 0)]))
        return ", ".join(written.origins.statements[at].name for at in numbers)

    if bounded:
        is_free = ~_tied(written)
        if names := named(~ambiguity.shape.independent & ~ambiguity.follows() & is_free):
            yield f"independent({names}), if true, would let risks offset each other, by the deviation bound"
        if names := named(
            ~ambiguity.shape.uncorrelated
            & np.isfinite(ambiguity.dispersion.std)
            & (ambiguity.dispersion.covariance.block < 0)
            & is_free
        ):
            yield f"uncorrelated({names}), or their covariances, would stop standard deviations from adding outright"
        if names := named(~ambiguity.mean_known):
            yield f"an exact mean for {names} would replace the worst one"
        if names := named(np.isinf(ambiguity.dispersion.std) & ~ambiguity.follows()):
            yield f"a standard deviation for {names} would bound the spread more tightly than a support can"
        if names := named(~ambiguity.bounded & ~ambiguity.follows()):
            yield f"bounds on {names} would enable the support bound"
        if "deviation" in trace.bounds and "mgf" not in trace.bounds:
            yield "bounds = support + covariance + mgf gets more from the same facts, in exponential cones"
        is_satisficing = written.objective is not None and written.objective.kind == "SMOS"
        has_many_pieces = trace.has(Code.MAXIMUM_BOUND) and (columns.arity[: columns.size].max() > 2 or is_satisficing)
        if has_many_pieces and "covariance" in trace.bounds and "sdp" not in trace.bounds:
            yield "bounds = support + sdp is tighter for a maximum of more than two pieces, in semidefinite cones"
    if passed.rule is Rule.LINEAR and len(passed.recourse.columns) and (measured or written.chances):
        yield "rule = deflected lets the recourse bend at its constraints, and is never worse than the linear rule"
    if (
        passed.ambiguity.scenarios
        and not passed.ambiguity.finite
        and not passed.rule.is_event_wise
        and len(passed.recourse.columns)
    ):
        yield "rule = scenario + deflected gives each sample its own rule, and is never worse than one rule for all"
    if _has_idle_rules(written, passed):
        yield (
            "many rules have this worst case, and differ widely at other outcomes: a second objective, such as the "
            "cost over a set that holds only the forecast, picks the best of them"
        )
    if (
        not passed.ambiguity.scenarios
        and ambiguity.count > 1
        and ambiguity.follows(Discrete)[1:].all()
        and trace.guarantee() != "exact"
    ):
        yield "rule = scenario lists the outcomes of the discrete laws, and is exact for E, CVaR, EVaR and CARA"
