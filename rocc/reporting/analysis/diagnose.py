"""Explain an infeasible or unbounded model in its own terms."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rocc.algorithms import rewrites
from rocc.backend.conic.program import Program
from rocc.backend.conic.scaling import restated
from rocc.backend.conic.units import natural
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings
from rocc.common.arrays import Ints, largest
from rocc.errors import Error
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Model, Rule
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty.finite import independent_draws
from rocc.model.uncertainty.outcome_sets import ConvexOutcomes
from rocc.reformulation import compiler
from rocc.reporting.results.solved import Solved

_WORK = 3_000_000  # nonzeros, summed over the solves that shrink a conflict
_SECONDS = 10.0  # for one of them
_POINTER = "--tighten 0.1% tries tighter methods, and --bracket may prove that no plan exists."
_SHOWN = 12
_PATHS = 2000  # that are drawn, to find the extreme outcomes of many stages


def diagnose(solved: Solved) -> dict[str, Any]:
    """Find why a model is infeasible or unbounded.

    `conflict` lists elements that cannot all hold; `runaway` variables that can grow without end.
    """
    model = solved.model
    if model.options.samples and solved.guarantee != "sampled":
        return {"cause": "the draws have a plan, but the laws allow outcomes at which no plan holds"}
    if solved.answer.is_from_stages:
        return _of_stages(model)
    if solved.answer.size["nonzeros"] > _WORK:
        return {"cause": "the model is too large to examine further"}
    # Without presolve no row serves two statements, so taking one out takes out nothing else.
    plain = replace(model, options=model.options._replace(presolve=frozenset()))
    with driver.quietly():
        program = _program(plain)
        if solved.answer.status == "unbounded":
            return {"runaway": _runaway(model, program)}
        tags, minimal = _conflict(program.without_objective())
        cause = _cause(model, compiler.rewrite(model, Trace(model.origins)), solved.answer.trace, tags)
    return {"conflict": [described(model, tag) for tag in tags.tolist()], "minimal": minimal, "cause": cause}


def _of_stages(model: Model) -> dict[str, Any]:
    """Look for a path on which even foresight finds no plan, and for the elements that conflict there."""
    from rocc.audit.paths import extreme_paths

    drawn = independent_draws(model.ambiguity, _PATHS, np.random.default_rng(0)).T
    for z in np.hstack([extreme_paths(model, drawn), drawn[:, :4]]).T:
        alone = rewrites.on_outcomes(rewrites.with_foresight(model), rewrites.listed(z[None]))
        with driver.quietly(), suppress(Error):
            program = _program(replace(alone, objective=None, options=alone.options._replace(presolve=frozenset())))
            if _status(program) == "infeasible":
                tags, minimal = _conflict(program.without_objective())
                cause = "on some paths not even foresight finds a plan"
                return {
                    "conflict": [described(model, tag) for tag in tags.tolist()],
                    "minimal": minimal,
                    "cause": cause,
                }
    return {"cause": "whatever is decided first, some later outcome leaves no feasible decision"}


def lines(found: dict[str, Any], solved: Solved) -> list[str]:
    """Write a diagnosis as text."""
    text = []
    if items := found.get("conflict"):
        text = ["This cannot hold:" if len(items) == 1 else "These cannot all hold:"]
        text += [
            f"  {'the bounds of ' if i['kind'] in ('var', 'recourse') else ''}{i['element']} (line {i['line']})"
            for i in items[:_SHOWN]
        ]
    elif items := found.get("runaway"):
        text = ["The objective improves without end as these run away:"]
        text += [f"  {i['element']} {i['direction']} (line {i['line']})" for i in items[:_SHOWN]]
    if len(items or ()) > _SHOWN:
        text.append(f"  and {len(items or ()) - _SHOWN} more")
    cause = found.get("cause") or ""
    is_open = bool(cause) and solved.guarantee == "safe" and solved.model.options.tighten is None
    return text + ([f"Note: {cause}."] if cause else []) + ([_POINTER] if is_open else [])


def _program(model: Model) -> Program:
    """Compile a model."""
    trace = Trace(model.origins)
    return compiler.lower(compiler.rewrite(model, trace), trace).program


def described(model: Model, tag: int) -> dict[str, Any]:
    """An element, as the JSON of a diagnosis names it."""
    statement = model.origins.statement(tag)
    assert statement is not None
    (index,) = model.origins.indices(statement, np.array([tag - statement.tag]))
    return {
        "name": statement.name,
        "index": list(index),
        "element": model.origins.describe(tag),
        "kind": statement.kind,
        "line": statement.span.line,
    }


def _status(program: Program) -> str:
    """Return whether a program is feasible, as a status."""
    return driver.solve(program.without_objective(), Settings(time_limit=_SECONDS)).status


def _runaway(model: Model, program: Program) -> list[dict[str, Any]]:
    """List the variables that move along an unbounded ray."""
    program = restated(program.relaxed(), natural(program.relaxed())).program  # so that the columns compare
    ray = driver.solve(program, Settings(time_limit=_SECONDS, prefer="interior"))
    if ray.status != "unbounded" or ray.x is None:
        return []
    kinds = np.array([s.kind for s in model.origins.statements])[model.origins.numbers(program.column_tags)]
    tags, first = np.unique(program.column_tags, return_index=True)
    first = first[(tags >= 0) & np.isin(kinds[first], ("var", "recourse"))]
    # Of the columns that the ray moves, name those that the objective gains from first.
    first = first[np.abs(ray.x[first]) > 1e-4 * np.abs(ray.x[first]).max(initial=0)]
    first = first[np.argsort((program.c * ray.x)[first], kind="stable")]
    return [
        described(model, int(program.column_tags[at])) | {"direction": "up" if ray.x[at] > 0 else "down"}
        for at in first.tolist()
    ]


def _conflict(program: Program) -> tuple[Ints, bool]:
    """A set of tags whose rows are infeasible, and whether no tag can be left out."""
    budget, sure = min(400, _WORK // (program.A.nnz + 1)), True

    def infeasible(tags: Ints) -> bool:
        """Whether the rows of these elements alone are infeasible."""
        nonlocal budget, sure
        rows = np.isin(program.row_tags, tags) | (program.row_tags < 0)
        part = program.select(rows)
        status = (
            _status(part.select(np.ones(len(part.b), np.bool_), np.diff(part.A.indptr) > 0)) if budget > 0 else "limit"
        )
        budget, sure = budget - 1, sure and status in ("optimal", "infeasible")
        return status == "infeasible"

    tags = np.unique(program.row_tags[program.row_tags >= 0])
    scaled = restated(program.relaxed(), natural(program.relaxed())).program  # so that the rows compare
    certificate = driver.solve_unchecked(scaled, seconds=_SECONDS)
    if certificate.status == "infeasible" and certificate.z is not None:
        weight = largest(program.row_tags + 1, np.abs(certificate.z), program.origins.size + 1, 0)[tags + 1]
        tags = tags[np.argsort(weight, kind="stable")]
    block = max(len(tags) // 2, 1)
    while block:  # drop blocks that are not needed, from the least suspect on, in ever smaller sizes
        at = 0
        while at < len(tags) and budget > 0:
            rest = np.delete(tags, np.s_[at : at + block])
            tags, at = (rest, at) if infeasible(rest) else (tags, at + block)
        block //= 2
    return np.sort(tags), sure and budget > 0


def _cause(model: Model, passed: Model, trace: Trace, tags: Ints) -> str | None:
    """Say whether an approximation, and not the model, makes the conflict."""
    kinds = {s.kind for s in map(model.origins.statement, tags.tolist()) if s}
    if "objective" in kinds:
        return "the objective is infinite wherever the others hold, so the facts bound too little"
    involved = [c._replace(expr=c.expr[np.isin(c.expr.tags, tags)]) for c in model.constraints]
    involved = [c for c in involved if c.expr.size]
    adaptive = any(model.adapts(c.expr).any() for c in involved)
    if adaptive and passed.rule is not Rule.SCENARIO:
        if passed.rule is Rule.LINEAR and _feasible(rewrites.with_rule(model, Rule.DEFLECTED)):
            return "the cause is the linear rule, not the model: it is feasible with --set rule=deflected"
        measured = any(model.columns.has_measure(c.expr) for c in involved)
        measured |= any(np.isin(chance.expr.tags, tags).any() for chance in model.chances)
        if not measured and (count := _feasible_outcome_by_outcome(replace(model, constraints=involved), passed)):
            what = "match this equality" if any(c.equal for c in involved) else "meet these"
            limits = ", or what it observes," if model.recourse.staged else ""
            return (
                f"the rule{limits} looks to be the cause, not the model: no {passed.rule} rule can {what} at every "
                f"outcome, yet recourse chosen freely does at each of {count} extreme outcomes"
            )
    return _safe_step(model, passed, trace, tags) or _safe_rule(model, passed, tags)


def _safe_step(model: Model, passed: Model, trace: Trace, tags: Ints) -> str | None:
    """Name a step that asks more than the model does, among those that the conflict went through."""
    inside, chances = set(model.origins.numbers(tags).tolist()), [c.statement for c in model.chances]
    for number, text, guarantee, _ in trace.steps:
        statement = model.origins.statements[number] if number >= 0 else None
        if guarantee == "safe" and statement in chances and number in inside:
            return "a chance constraint is met through a safe bound, so more facts or other bounds may make it feasible"
        if guarantee == "safe" and statement and statement.kind == "constraint" and number in inside:
            return f"{statement.name} is met through a safe bound ({text}), so the model itself may be feasible"
    for number, text, guarantee, _ in trace.steps:
        if guarantee == "safe" and number < 0:
            return f"a safe step was taken ({text}), so the model itself may be feasible"
    return None


def _safe_rule(model: Model, passed: Model, tags: Ints) -> str | None:
    """Whether a rule may be why a risk constraint on recourse cannot hold."""
    risky = [c.expr for c in model.constraints if model.columns.has_measure(c.expr)] + [c.expr for c in model.chances]
    rows = Affine.stack([expr[np.isin(expr.tags, tags)] for expr in risky])
    if passed.rule is Rule.SCENARIO or not model.adapts(rows).any():
        return None
    try:
        status = _status(_program(rewrites.with_rule(model, Rule.SCENARIO)))
    except Error:
        status = "unknown"
    if status == "optimal":
        return f"the cause is the {passed.rule} rule, not the model: it is feasible with --set rule=scenario"
    safe = f"the {passed.rule} rule is a safe restriction of the recourse, so the model itself may be feasible"
    return None if status == "infeasible" else safe


def _feasible(model: Model) -> bool:
    """Whether a model compiles and has a feasible point."""
    try:
        return _status(_program(model)) == "optimal"
    except Error:
        return False


def _feasible_outcome_by_outcome(model: Model, passed: Model) -> int:
    """The number of outcomes tried, if recourse that sees everything can serve them all; else 0."""
    overs, ambiguity = {c.over for c in model.constraints if c.over}, model.ambiguity
    if len(overs) > 1:
        return 0
    if passed.ambiguity.scenarios and passed.ambiguity.finite and not overs:
        points = passed.ambiguity.scenarios.values
    else:
        rows = Affine.stack([c.expr for c in model.constraints]).slope
        slopes = np.zeros((rows.size, ambiguity.count))
        np.add.at(slopes, (rows.row, rows.factor), rows.value)
        directions = np.vstack(
            [
                slopes[:24],
                slopes.sum(axis=0),
                np.ones(ambiguity.count),
                np.random.default_rng(0).normal(size=(24, ambiguity.count)),
            ]
        )
        region = ambiguity.sets[overs.pop()] if overs else ambiguity.support
        points = np.unique(
            ConvexOutcomes(region.written, model.columns, passed.ambiguity).maximisers(
                np.vstack([directions, -directions])
            ),
            axis=0,
        )
    hard = replace(model, constraints=[c._replace(over=None) for c in model.constraints], chances=(), objective=None)
    free = rewrites.on_outcomes(rewrites.with_foresight(hard), rewrites.listed(points))
    return len(points) if not np.isnan(points).any() and _feasible(free) else 0
