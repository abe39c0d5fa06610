"""A result as JSON and as CSV."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rocc.arrays import Floats, Ints, Label
from rocc.ir.model import Model
from rocc.origins import Statement
from rocc.results.policy import Rules, Sparse

if TYPE_CHECKING:
    from rocc.results.result import Result

FORMAT = 1


def record(result: Result) -> dict[str, Any]:
    model, answer = result._model, result._answer
    found: dict[str, Any] = {"format": FORMAT, "status": result.status, "objective": result.objective}
    found |= {"guarantee": result.guarantee, "solver": result.solver, "rule": answer.compiled.model.rule}
    found |= {"local_optimum": answer.rounds is not None, "gap": finite(answer.solution.gap)}
    found |= {
        "variables": variables(result),
        "expressions": {},
        "expression_bounds": {},
        "rules": {},
        "deflections": [],
    }
    for family in result._families("recourse", "let"):
        statement = family.statement
        if not result._is_random(family):
            if (values := result._values(family)) is not None:
                found["expressions"][statement.name] = _rows(model, statement, values)
            if (measured := result._measured(family)) and measured.bound:
                found["expression_bounds"][statement.name] = measured.bound
        elif (rule := result._rule(family)) is not None:
            found["rules"][statement.name] = _rule(result, statement, rule)
    if result.objective is not None and isinstance(policy := result._policy, Rules) and len(policy.owner):
        found["deflections"] = [[] for _ in range(policy.turns.shape[1])]
        for piece, owner in enumerate(policy.owner.tolist()):
            row = policy.pieces[[piece]]
            found["deflections"][owner].append(
                {"constant": finite(float(row[0, 0])), "coefficients": _coefficients(model, row, [()])}
            )
    found["shadow_prices"] = {statement.name: _rows(model, statement, values) for statement, values in result._prices()}
    return found | {"warnings": list(result._warnings), "size": result.size, "seconds": result.seconds}


def variables(result: Result) -> dict[str, list[list[Any]]]:
    return {s.name: _rows(result._model, s, result._written_x[expr.column]) for s, expr in result._families("var")}


def finite(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return value if value is not None and math.isfinite(value) else None


def _rows(model: Model, statement: Statement, values: Floats) -> list[list[Any]]:
    return [[*key, finite(value)] for key, value in zip(model.origins.indices(statement), values.tolist(), strict=True)]


def scenario_labels(result: Result) -> list[tuple[Label, ...]]:
    scenarios = result._answer.compiled.model.knowledge.scenarios
    assert scenarios is not None
    return list(zip(*map(result._model.origins.strings.labels, scenarios.keys.T), strict=True))


def _rule(result: Result, statement: Statement, rule: Rules | Floats) -> dict[str, Any]:
    model, keys = result._model, result._model.origins.indices(statement)
    if not isinstance(rule, Rules):
        labels = scenario_labels(result)
        pairs = ((key, zip(labels, row, strict=True)) for key, row in zip(keys, rule.tolist(), strict=True))
        return {
            "kind": "scenario",
            "values": [[*key, *label, finite(value)] for key, row in pairs for label, value in row],
        }
    turns = rule.turns.tocoo()
    return {
        "kind": "deflected" if turns.nnz else "linear",
        "constant": _rows(model, statement, rule.linear[:, [0]].toarray().ravel()),
        "coefficients": _coefficients(model, rule.linear, keys),
        "deflections": [
            [*keys[i], k, w]
            for i, k, w in zip(turns.row.tolist(), turns.col.tolist(), turns.data.tolist(), strict=True)
        ],
    }


def _coefficients(model: Model, linear: Sparse, keys: Sequence[tuple[Label, ...]]) -> dict[str, list[list[Any]]]:
    """For each random name, `[index..., its index..., value]` rows."""
    linear.sort_indices()
    entries, found = linear.tocoo(), {}
    tags: Ints = model.knowledge.tags[entries.col]
    number = model.origins.numbers(tags)
    for at in np.unique(number[number >= 0]).tolist():
        statement, mine = model.origins.statements[at], number == at
        labels = model.origins.indices(statement, tags[mine] - statement.tag)
        triples = zip(entries.row[mine].tolist(), labels, entries.data[mine].tolist(), strict=True)
        found[statement.name] = [[*keys[row], *label, value] for row, label, value in triples]
    return found


def table(result: Result) -> str:
    """The result in long layout: a section, a name, the indices, a term for rules, and a value."""
    found, model = record(result), result._model
    arity = {s.name: s.keys.shape[1] for s in model.origins.statements if s.kind in ("var", "recourse", "let")}

    def term(name: str, labels: Sequence[Label]) -> str:
        return f"{name}[{', '.join(map(str, labels))}]" if labels else name

    def terms(part: dict[str, Any], count: int) -> Iterator[tuple[Sequence[Label], str, Any]]:
        for name, rows in part["coefficients"].items():
            yield from ((row[:count], term(name, row[count:-1]), row[-1]) for row in rows)

    lines: list[tuple[str, str, Sequence[Label], str, Any]] = [
        ("result", key, (), "", found[key]) for key in ("status", "objective", "guarantee", "solver")
    ]
    for section in ("variables", "expressions", "shadow_prices"):
        lines += [(section[:-1], name, row[:-1], "", row[-1]) for name, rows in found[section].items() for row in rows]
    lines += [("expression_bound", name, (), "", side) for name, side in found["expression_bounds"].items()]
    for name, rule in found["rules"].items():
        count = arity[name]
        if rule["kind"] == "scenario":
            lines += [("rule", name, row[:count], term("scenario", row[count:-1]), row[-1]) for row in rule["values"]]
            continue
        lines += [("rule", name, row[:-1], "constant", row[-1]) for row in rule["constant"]]
        lines += [("rule", name, *entry) for entry in terms(rule, count)]
        lines += [
            ("rule", name, row[:count], term("deflection", row[count:-1]), row[-1]) for row in rule["deflections"]
        ]
    for number, pieces in enumerate(found["deflections"]):
        for at, piece in enumerate(pieces):
            lines.append(("deflection", "deflection", (number, at), "constant", piece["constant"]))
            lines += [("deflection", "deflection", (number, at), text, value) for _, text, value in terms(piece, 0)]
    width = max(len(line[2]) for line in lines)
    header = ["section", "name", *(f"index{i + 1}" for i in range(width)), "term", "value"]
    return as_csv(
        [header, *([section, name, *key, *[""] * (width - len(key)), *rest] for section, name, key, *rest in lines)]
    )


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which text that starts like a formula stays text in a spreadsheet, by a leading apostrophe."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@＝＋－＠") or value[:1] in ("\t", "\r"))
        return f"'{value}" if risky else value

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return out.getvalue()
