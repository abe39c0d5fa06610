"""The IR as text."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rocc.common.arrays import Ints
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import (
    ENTROPIC,
    FRAGILITY,
    FUNCTION,
    MAX,
    NAMES,
    NESTED,
    PNORM,
    POWER,
    ROOT,
    SHIFT,
    SUM_LARGEST,
)
from rocc.model.ir.functions import Operation
from rocc.model.ir.marginal_facts import Scaling
from rocc.model.ir.model import Model
from rocc.model.risk.catalogue import MEASURES

_ROWS, _TERMS, _ARGUMENTS, _DEPTH = 8, 12, 6, 4  # shown of each, unless all are asked for


class Printer:
    """A column that a pass made is named after its statement: `y[1].2` is the third that `y[1]` has."""

    def __init__(self, model: Model, in_full: bool) -> None:
        model = model.with_lifted
        self.model, self.in_full, self.origins = model, in_full, model.origins
        self.own = model.ambiguity.lifting.plain.count if model.ambiguity.lifting else model.ambiguity.count
        table = model.columns
        self.moved = (model.ambiguity.scaling.centre != 0) | (model.ambiguity.scaling.scale != 1)
        self.made = (np.arange(table.size) >= self._written()) & (table.kind[: table.size] < MAX)

    def _written(self) -> int:
        """Count the columns that the model itself declares."""
        declared = (
            f.expr.column.max(initial=0) for f in self.model.families if f.statement.kind in ("var", "recourse")
        )
        return int(max(declared, default=0)) + 1

    def lines(self) -> Iterator[str]:
        """Yield the model, line by line."""
        model, ambiguity = self.model, self.model.ambiguity
        for factor in self._some(np.flatnonzero(self.moved), _ROWS):
            name = self.origins.describe(int(ambiguity.tags[factor]))
            centre, scale = (each[factor] for each in ambiguity.scaling)
            yield f"random {name} = {centre:.6g} + {scale:.6g} * {name}'"
        if (
            (scenarios := ambiguity.scenarios)
            and (ambiguity.facts.laws or ambiguity.facts.blocks)
            and not ambiguity.laws
        ):  # listed or drawn
            for at in self._some(np.arange(len(scenarios.weights)), _ROWS):
                factors = self._some(np.arange(1, ambiguity.count), _TERMS)
                values = (
                    f"{self.origins.describe(int(ambiguity.tags[f]))} = {scenarios.values[at, f]:.6g}" for f in factors
                )
                yield f"scenario of weight {scenarios.weights[at]:.6g}: {', '.join(values)}"
            yield from self._rest(len(scenarios.weights))
        if ambiguity.lifting:
            terms = self.terms()
            yield from (f"random term[{at}] >= {terms[at]}" for at in self._some(np.arange(len(terms)), _ROWS))
        if model.scenario_rules is not None and ambiguity.events:
            yield f"recourse: one rule for each of {len(ambiguity.events.weights):,} scenarios"
        if model.nodes is not None:
            yield f"recourse: one value for each node of {model.nodes.shape[1]:,} scenarios"
        elif not np.array_equal(model.policy.column, model.recourse.columns):
            yield from self._family("recourse", model.policy, "{} = {}")
        for c in model.constraints:
            yield from self._family(
                "subject to",
                c.expr,
                "{}: {} " + ("== 0" if c.equal else "<= 0") + (f" over {c.over}" if c.over else ""),
            )
        for chance in model.chances:
            joint = np.bincount(chance.owner, minlength=len(chance.risk))[chance.owner] > 1
            for row in self._some(np.arange(chance.expr.size), _ROWS):
                name, level = self.origins.describe(int(chance.expr.tags[row])), 1 - chance.risk[chance.owner[row]]
                others = ", ..." if joint[row] else ""
                yield f"subject to {name}: P({self.row(chance.expr, row)} <= 0{others}) >= {level:.8g}"
            yield from self._rest(chance.expr.size)
        for objective in filter(None, (model.objective, *model.later)):
            yield from self._family(
                "minimize" if objective.kind == "cost" else f"{objective.kind} target of",
                objective.expr,
                "{}: {}" + (" <= 0" if objective.kind != "cost" else ""),
            )

    def terms(self) -> list[str]:
        """What each lifted factor stands for, in the model's own factors."""
        ambiguity = self.model.ambiguity
        assert ambiguity.lifting is not None
        unmoved = replace(ambiguity, scaling=Scaling(np.zeros(ambiguity.count), np.ones(ambiguity.count)))
        printer = Printer(replace(self.model, columns=ambiguity.lifting.columns, ambiguity=unmoved), self.in_full)
        return [printer.row(ambiguity.lifting.terms, at) for at in range(ambiguity.lifting.terms.size)]

    def _factor(self, factor: int) -> str:
        """Name a factor; a standardised one gets a prime."""
        if factor >= self.own:
            return f"term[{factor - self.own}]"
        return self.origins.describe(int(self.model.ambiguity.tags[factor])) + ("'" if self.moved[factor] else "")

    def _some(self, items: Ints, most: int) -> list[int]:
        """Return the first few items, or all if all are asked for."""
        found: list[int] = items[: None if self.in_full else most].tolist()
        return found

    def _rest(self, size: int) -> Iterator[str]:
        """Yield a line for the rows that are left out, if any are."""
        if size > _ROWS and not self.in_full:
            yield f"  ... and {size - _ROWS:,} more rows"

    def _family(self, head: str, expr: Affine, form: str) -> Iterator[str]:
        """Yield a line for each of the first rows of a family."""
        for row in self._some(np.arange(expr.size), _ROWS):
            yield f"{head} " + form.format(self.origins.describe(int(expr.tags[row])), self.row(expr, row))
        yield from self._rest(expr.size)

    def row(self, expr: Affine, row: int, depth: int = 0) -> str:
        """Write one row as a sum."""
        one = expr[np.array([row])].merged()
        one, text = one.only(self.model.columns.kind[one.column] != SHIFT), ""
        for at in self._some(np.arange(len(one.row)), _TERMS):
            factor, value = int(one.factor[at]), float(one.value[at])
            parts = [self._factor(factor)] if factor else []
            if one.column[at]:
                parts.append(self._column(int(one.column[at]), depth))
            body = " * ".join(([f"{abs(value):.6g}"] if abs(value) != 1 or not parts else []) + parts)
            text += (" - " if value < 0 else " + ") + body if text else ("-" if value < 0 else "") + body
        return (text or "0") + (
            f" + {len(one.row) - _TERMS:,} more terms" if len(one.row) > _TERMS and not self.in_full else ""
        )

    def _column(self, column: int, depth: int) -> str:
        """Name a decision, or write an atom with its arguments."""
        table = self.model.columns
        kind, tag = int(table.kind[column]), int(table.tag[column])
        if kind < MAX:
            earlier = int((self.made[:column] & (table.tag[:column] == tag) & (table.kind[:column] == kind)).sum())
            return self.origins.describe(tag) + (f".{earlier}" if self.made[column] else "")
        arguments = table.arguments(np.array([column]))[1]
        shown = [
            self.row(arguments, at, depth + 1)
            for at in self._some(np.arange(arguments.size), _ARGUMENTS)
            if depth < _DEPTH
        ]
        if len(shown) < arguments.size:
            shown.append("...")
        if kind == FUNCTION:
            return f"{Operation(int(table.parameter[column])).name.lower()}({', '.join(shown)})"
        if kind in (POWER, ROOT, PNORM, SUM_LARGEST):
            shown.append(f"{table.parameter[column]:.6g}")
        if kind in NAMES:
            return f"{NAMES[kind]}({', '.join(shown)})"
        measure, parameter = MEASURES[kind], table.parameter[column]
        if kind == NESTED:
            shares, risks = table.mixtures[int(parameter)]
            names = ("E" if risk == 1 else "worst" if risk == 0 else f"CVaR at {1 - risk:.6g}" for risk in risks)
            shown.append(" + ".join(f"{share:.6g} * {name}" for share, name in zip(shares, names, strict=True)))
        if measure.parameter_name:
            is_risk = measure.parameter_name == "level" or kind == FRAGILITY
            shown.append(f"{1 - parameter if is_risk else parameter:.6g}")
        return f"{'entropic' if kind == ENTROPIC else measure.name}({', '.join(shown)})"
