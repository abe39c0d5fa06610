"""Lower a model whose recourse has its rules: constraints, chance constraints, then the objective."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.arrays import NO_INTS, Bools, Ints, largest, power_of_two
from rocc.bounds.base import reach
from rocc.conic.builder import Builder, Built
from rocc.conic.program import NONNEGATIVE, ZERO
from rocc.errors import located
from rocc.ir.affine import Affine
from rocc.ir.model import Choice, Model, Objective
from rocc.ir.trace import Trace
from rocc.lower.distribution import Distribution
from rocc.lower.moments import Moments
from rocc.uncertainty.region import Region


class Scaffold(NamedTuple):
    """Where the parts of an S-MOS program are. It minimises `E max(0, unit + u_i loss_i)`, with all `u_i` at 1."""

    unit: int  # the column
    unit_row: int  # which keeps it from being negative
    links: Ints  # the rows that say `copy = u_i * expression`
    target: Ints  # the `i` of each
    factor: Ints  # that each is the coefficient of, or 0
    copies: int  # the first copy's column; it and all later ones serve only the expectation


class Lowered(NamedTuple):
    built: Built
    scaffold: Scaffold | None


class Lowering:
    def __init__(self, model: Model, trace: Trace) -> None:
        self.model, self.trace = model, trace
        self.builder = Builder(model.columns, trace, model.options.presolve)
        self._distributions: dict[frozenset[str], Distribution] = {}

    def distribution(self, choice: Choice) -> Distribution:
        if choice.names not in self._distributions:
            self._distributions[choice.names] = self._new_distribution(choice)
        return self._distributions[choice.names]

    def _new_distribution(self, choice: Choice) -> Distribution:
        model, knowledge = self.model, self.model.knowledge
        if not knowledge.scenarios:
            return Moments(self.builder, knowledge, choice)
        if (
            choice.names
            and choice.span
            and not knowledge.neighbourhood
            and model.nodes is None
            and model.options.rule != "scenario"
        ):
            from rocc.uncertainty import derive, finite

            self.trace.note(
                None, "the bounds asked for use only the range, means and covariances of the scenarios", "safe"
            )
            summary = derive.derive(
                finite.moments(knowledge.scenarios, choice.span), {}, model.columns, knowledge.tags, self.trace
            )
            return Moments(self.builder, summary, choice)
        if choice.names:
            self.trace.warn("the exact form over the scenarios is used, not these bounds", choice.span)
        from rocc.lower.scenarios import Finite
        from rocc.lower.wasserstein import Wasserstein

        return Finite(self.builder, model) if knowledge.finite else Wasserstein(self.builder, knowledge)

    def _region(self, name: str | None) -> Region | None:
        return self.model.knowledge.sets[name] if name else None

    def run(self, sure: Bools | None = None) -> Lowered:
        """`sure` marks S-MOS targets that are to hold at every outcome, and leave the criterion."""
        model, builder, objective = self.model, self.builder, self.model.objective
        if objective and objective.kind != "cost":
            objective = objective._replace(expr=_raised(objective.expr))
        batches: dict[tuple[str | None, bool], list[Affine]] = {}  # taken together, so that they share terms
        for constraint in model.constraints:
            with located(constraint.statement.span):
                rows = self.distribution(constraint.bounds).convex(constraint.expr)
            batches.setdefault((constraint.over, constraint.equal), []).append(rows)
        if objective and sure is not None:
            batches.setdefault((None, False), []).append(objective.expr[sure])
        for (over, equal), parts in batches.items():
            rows = Affine.stack(parts)
            with located(model.origins.span(int(rows.tags[rows.count().argmax()])) if rows.size else None):
                self._describe(rows, over, equal)
                self.distribution(Choice()).hold(rows, equal, self._region(over))
        for chance in model.chances:
            with located(chance.statement.span):
                builder.nonnegative(-self.distribution(chance.bounds).quantile(chance.expr, chance.risk))
        own = [family.expr.column for family in model.families if family.statement.kind == "var"]
        keep = np.concatenate([NO_INTS, *own])
        if objective is None:
            return Lowered(builder.finish(Affine.zeros(1), keep), None)
        builder.tag = objective.statement.tag
        with located(objective.statement.span):
            if objective.kind == "SMOS":
                return self._satisficing(objective, objective.expr if sure is None else objective.expr[~sure], keep)
            return Lowered(builder.finish(self._cost(objective), keep, objective.sense), None)

    def _cost(self, objective: Objective) -> Affine:
        plain = self.distribution(Choice())
        if objective.kind == "P":
            from rocc.lower.scenarios import Finite

            assert isinstance(plain, Finite)
            return plain.failure(objective.expr, objective.statement.tag) - 1.0
        cost = self.distribution(objective.bounds).convex(objective.expr)
        self._describe(cost, objective.over, False)
        return plain.worst(cost, self._region(objective.over))

    def _satisficing(self, objective: Objective, losses: Affine, keep: Ints) -> Lowered:
        builder = self.builder
        if not losses.size:
            return Lowered(builder.finish(Affine.of(-np.ones(1)), keep, -1), None)
        unit, row = builder.variables(np.array([builder.tag])), builder.count(NONNEGATIVE)
        builder.nonnegative(unit)
        links, target, factor, first = NO_INTS, NO_INTS, NO_INTS, 0

        def link(rows: Affine, owner: Ints, factors: Ints) -> Affine:
            nonlocal links, target, factor, first
            rows = rows.merged()
            live = np.flatnonzero(rows.count())
            links, target, first = builder.count(ZERO) + np.arange(len(live)), owner[live], builder.columns.size
            factor, copies = factors[live], builder.variables(rows.tags[live])
            builder.zero(rows[live] - copies)
            return copies.sum(live, rows.size)

        value = self.distribution(objective.bounds).shortfall(losses, unit, link if losses.size > 1 else None)
        built = builder.finish(value, keep, -1)
        column, copies = np.searchsorted(built.columns, [unit.column[0], first]).tolist()
        return Lowered(built, Scaffold(column, built.program.cones.zero + row, links, target, factor, copies))

    def _describe(self, rows: Affine, over: str | None, equal: bool) -> None:
        """Record how the rows' worst case is taken, and warn where it is plainly infinite."""
        knowledge, origins, slope = self.model.knowledge, self.model.origins, rows.slope
        if knowledge.finite and not over:
            assert knowledge.scenarios is not None
            if len(knowledge.scenarios.weights) > 1:
                self.trace.note(rows.tags[self.builder.columns.is_random(rows)], "holds in each scenario")
            return
        region, name = self._region(over) or knowledge.support, f"'{over}'" if over else "the support"
        kind = (region.group >= 0).astype(np.int8) + (region.joint.part[: knowledge.count] >= 0)
        for number, form in enumerate(("closed form of a box", "closed form of a ball", "conic duality")):
            tags = rows.tags[slope.any(kind[slope.factor] == number)]
            self.trace.note(tags, f"holds identically over {name}" if equal else f"worst case over {name}: {form}")
        up, down = reach(region)
        if not (up & down)[slope.factor].all():
            at, factors, coefficient = rows.coefficients()
            value = np.where(coefficient.varies, 0, coefficient.constant)
            if (endless := ((value > 0) & ~up[factors]) | ((value < 0) & ~down[factors])).any():
                factor, tag = origins.describe(int(knowledge.tags[factors[endless][0]])), int(rows.tags[at[endless][0]])
                message = f"{origins.describe(tag)} is taken at its worst over {name}, where {factor} has no bound"
                self.trace.warn(
                    message, origins.span(tag), f"bound {factor}, or use a risk measure such as E(...) or P(...)"
                )


def _raised(targets: Affine) -> Affine:
    """Scale up each target whose numbers are all so small that a solver's tolerance would count it as met."""
    sizes = largest(targets.row, np.abs(targets.value), targets.size, 0)
    return targets / power_of_two(sizes, sizes < 1e-3)
