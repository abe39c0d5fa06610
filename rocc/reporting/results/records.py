"""A result as JSON and as CSV."""

from __future__ import annotations

import gc
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from rocc.backend.formats.spreadsheet import as_csv
from rocc.common.arrays import Floats, Ints, Label
from rocc.common.origins import Statement
from rocc.model.ir.model import Model
from rocc.plans.policies.decision_rules import DecisionRules, Sparse
from rocc.plans.policies.tabular import ScenarioTable
from rocc.reporting.results import bracket, scenario_prices
from rocc.reporting.results.solved import Solved

FORMAT = 1


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would go over millions of small lists again and again as they are made."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def record(solved: Solved) -> dict[str, Any]:
    """Return a result as JSON holds it."""
    model, answer = solved.model, solved.answer
    found: dict[str, Any] = {"format": FORMAT, "status": solved.answer.status, "objective": solved.answer.objective}
    found |= {"guarantee": solved.guarantee, "solver": solved.answer.solver, "rule": answer.rule.value}
    found |= {"local_optimum": answer.rounds is not None, "gap": finite(answer.gap)}
    found |= {
        "variables": variables(solved),
        "expressions": {},
        "expression_bounds": {},
        "rules": {},
        "deflections": [],
    }
    for family in solved.families("recourse", "let"):
        statement = family.statement
        if not solved.is_random(family):
            if (values := solved.values(family)) is not None:
                found["expressions"][statement.name] = _rows(model, statement, values)
            if bound := solved.bound(family):
                found["expression_bounds"][statement.name] = bound
        elif (rule := solved.rule(family)) is not None:
            found["rules"][statement.name] = _rule(solved, statement, rule)
    if answer.plan and isinstance(rules := answer.plan.policy, DecisionRules):
        found["deflections"] = _deflections(model, rules, model.ambiguity.tags)
    elif answer.plan and not isinstance(rules, ScenarioTable):
        found |= _lifted(solved)
    found["shadow_prices"] = {statement.name: _rows(model, statement, values) for statement, values in solved.prices()}
    if found["shadow_prices"] and solved.plan.policy.follows_paths:
        found["prices_are_estimates"] = True
    found |= {"method": answer.method, "objectives": _objectives(solved), **bracket.record(solved)}
    found |= policy(solved)
    if answer.plan and answer.plan.policy.follows_paths:
        from rocc.reporting.results import paths

        found |= paths.record(solved)
    if answer.audit:
        found["audit"] = answer.audit.record()
    return found | {"warnings": list(solved.warnings), "size": solved.answer.size, "seconds": solved.seconds}


def policy(solved: Solved) -> dict[str, Any]:
    """Return the key `policy`, if the plan has a policy of SDDP that can be used again."""
    if not (solved.answer.plan and solved.plan.policy.follows_paths):
        return {}
    from rocc.algorithms.sddp import saved

    return {"policy": saved.record(solved.answer)}


def _objectives(solved: Solved) -> dict[str, float]:
    """Return the value of each objective, by name."""
    goal, value = solved.model.objective, solved.answer.objective
    return solved.answer.objectives or ({goal.statement.name: value} if goal and value is not None else {})


def variables(solved: Solved) -> dict[str, list[list[Any]]]:
    """Return the rows of each `var`."""
    return {s.name: _rows(solved.model, s, solved.plan.x[expr.column]) for s, expr in solved.families("var")}


def finite(value: float | None) -> float | None:
    """Return a number, or None in place of NaN and infinity, which JSON lacks."""
    return value if value is not None and math.isfinite(value) else None


def _rows(model: Model, statement: Statement, values: Floats) -> list[list[Any]]:
    """List each element's labels and value."""
    return [[*key, finite(value)] for key, value in zip(model.origins.indices(statement), values.tolist(), strict=True)]


def scenario_labels(solved: Solved) -> list[tuple[Label, ...]]:
    """List the labels of the scenarios."""
    policy = solved.plan.policy
    assert isinstance(policy, ScenarioTable)
    return scenario_prices.labels(solved, policy.scenarios)


def _rule(solved: Solved, statement: Statement, rule: DecisionRules | Floats) -> dict[str, Any]:
    """Return the record of one recourse family."""
    model, keys = solved.model, solved.model.origins.indices(statement)
    if not isinstance(rule, DecisionRules):
        labels = scenario_labels(solved)
        pairs = ((key, zip(labels, row, strict=True)) for key, row in zip(keys, rule.tolist(), strict=True))
        return {
            "kind": solved.plan.policy.kind if isinstance(solved.plan.policy, ScenarioTable) else "scenario",
            "values": [[*key, *label, finite(value)] for key, row in pairs for label, value in row],
        }
    return _affine_rule(model, rule, keys, model.ambiguity.tags)


def _affine_rule(model: Model, rule: DecisionRules, keys: Sequence[tuple[Label, ...]], tags: Ints) -> dict[str, Any]:
    """Return the record of linear or deflected rules."""
    constants = rule.linear[:, [0]].toarray().ravel().tolist()
    return {
        "kind": "deflected" if rule.turns.nnz else "linear",
        "constant": [[*key, finite(value)] for key, value in zip(keys, constants, strict=True)],
        **_slopes(model, rule.linear, keys, tags),
        "deflections": _numbered(rule.turns, keys),
    }


def _deflections(model: Model, rules: DecisionRules, tags: Ints) -> list[list[dict[str, Any]]]:
    """List the pieces of each deflection."""
    constants = rules.pieces[:, [0]].toarray().ravel().tolist()
    slopes = _slopes(model, rules.pieces, [(piece,) for piece in range(len(constants))], tags)
    pieces: list[dict[str, Any]] = [{"constant": finite(value), "coefficients": {}} for value in constants]
    for name, rows in slopes["coefficients"].items():
        for row in rows:
            pieces[row.pop(0)]["coefficients"].setdefault(name, []).append(row)
    for piece in pieces if "terms" in slopes else ():
        piece["terms"] = []
    for row in slopes.get("terms", ()):
        pieces[row.pop(0)]["terms"].append(row)
    found: list[list[dict[str, Any]]] = [[] for _ in range(rules.turns.shape[1])]
    for owner, piece in zip(rules.owner.tolist(), pieces, strict=True):
        found[owner].append(piece)
    return found


def _lifted(solved: Solved) -> dict[str, Any]:
    """Return the record of lifted rules.

    Rules that observe terms too. Where each scenario has its own, its label follows an element's index.
    """
    from rocc.plans.policies.lifted import LiftedRules

    model, policy, rules = solved.model, solved.plan.policy, {}
    if not isinstance(policy, LiftedRules):
        return {}
    tags, labels = policy.ambiguity.tags[: policy.own], policy.labels
    for statement, expr in solved.families("recourse"):
        rows = (model.element(expr.column)[1][:, None] * len(labels) + np.arange(len(labels))).ravel()
        own = replace(policy.rules, linear=policy.rules.linear[rows], turns=policy.rules.turns[rows])
        keys = [(*key, *label) for key in model.origins.indices(statement) for label in labels]
        rules[statement.name] = _affine_rule(model, own, keys, tags) | {"kind": policy.kind}
    return {"rules": rules, "deflections": _deflections(model, policy.rules, tags), "terms": policy.formulas()}


def _numbered(matrix: Sparse, keys: Sequence[tuple[Label, ...]]) -> list[list[Any]]:
    """List a matrix's entries by labels and column number."""
    entries = matrix.tocoo()
    triples = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    return [[*keys[row], number, value] for row, number, value in triples]


def _slopes(model: Model, linear: Sparse, keys: Sequence[tuple[Label, ...]], tags: Ints) -> dict[str, Any]:
    """For each random name, `[index..., its index..., value]` rows. The columns past `tags` are terms."""
    linear.sort_indices()
    entries, found = linear[:, : len(tags)].tocoo(), {}
    own: Ints = tags[entries.col]
    number = model.origins.numbers(own)
    for at in np.unique(number[number >= 0]).tolist():
        statement, mine = model.origins.statements[at], number == at
        labels = model.origins.indices(statement, own[mine] - statement.tag)
        triples = zip(entries.row[mine].tolist(), labels, entries.data[mine].tolist(), strict=True)
        found[statement.name] = [[*keys[row], *label, value] for row, label, value in triples]
    terms = {"terms": _numbered(linear[:, len(tags) :], keys)} if linear.shape[1] > len(tags) else {}
    return {"coefficients": found, **terms}


@_without_collection()
def table(solved: Solved) -> str:
    """The result in long layout: a section, a name, the indices, a term for rules, and a value."""
    found, model = record(solved), solved.model
    arity = {s.name: s.keys.shape[1] for s in model.origins.statements if s.kind in ("var", "recourse", "let")}

    def term(name: str, labels: Sequence[Label]) -> str:
        """Write a name with its labels."""
        return f"{name}[{', '.join(map(str, labels))}]" if labels else name

    def terms(part: dict[str, Any], count: int) -> Iterator[tuple[Sequence[Label], str, Any]]:
        """Yield a rule's coefficients as rows of the CSV file."""
        for name, rows in part["coefficients"].items():
            yield from ((row[:count], term(name, row[count:-1]), row[-1]) for row in rows)
        yield from ((row[:count], term("term", row[count:-1]), row[-1]) for row in part.get("terms", ()))

    lines: list[tuple[str, str, Sequence[Label], str, Any]] = [
        ("result", key, (), "", found[key]) for key in ("status", "objective", "guarantee", "solver")
    ]
    for section in ("variables", "expressions", "shadow_prices"):
        lines += [(section[:-1], name, row[:-1], "", row[-1]) for name, rows in found[section].items() for row in rows]
    if scenarios := scenario_prices.scenarios_of(solved):
        names = [term("scenario", label) for label in scenario_prices.labels(solved, scenarios)]
        for statement, prices in scenario_prices.varying(solved):
            for key, row in zip(model.origins.indices(statement), prices.tolist(), strict=True):
                lines += [
                    ("scenario_price", statement.name, key, name, finite(x)) for name, x in zip(names, row, strict=True)
                ]
    lines += [("expression_bound", name, (), "", side) for name, side in found["expression_bounds"].items()]
    for name, rule in found["rules"].items():
        count = arity[name]
        if "mean" in rule:
            lines += [
                ("rule", name, row[:-1], word, row[-1]) for word in ("mean", "least", "most") for row in rule[word]
            ]
            continue
        if "values" in rule:
            lines += [("rule", name, row[:count], term("scenario", row[count:-1]), row[-1]) for row in rule["values"]]
            continue
        count = len(rule["constant"][0]) - 1 if rule["constant"] else count  # with the scenario, if it has its own
        lines += [("rule", name, row[:-1], "constant", row[-1]) for row in rule["constant"]]
        lines += [("rule", name, *entry) for entry in terms(rule, count)]
        lines += [
            ("rule", name, row[:count], term("deflection", row[count:-1]), row[-1]) for row in rule["deflections"]
        ]
    for number, pieces in enumerate(found["deflections"]):
        for at, piece in enumerate(pieces):
            lines.append(("deflection", "deflection", (number, at), "constant", piece["constant"]))
            lines += [("deflection", "deflection", (number, at), text, value) for _, text, value in terms(piece, 0)]
    lines += [("term", "term", (number,), "", text) for number, text in enumerate(found.get("terms", ()))]
    width = max(len(line[2]) for line in lines)
    header = ["section", "name", *(f"index{i + 1}" for i in range(width)), "term", "value"]
    return as_csv(
        [header, *([section, name, *key, *[""] * (width - len(key)), *rest] for section, name, key, *rest in lines)]
    )
