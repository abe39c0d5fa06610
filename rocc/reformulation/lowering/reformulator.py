"""Lower a model whose recourse has its rules: constraints, chance constraints, then the objective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.backend.conic.program import NONNEGATIVE, ZERO
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, largest, power_of_two, total
from rocc.errors import ModelError, Span, located
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, SetKind
from rocc.model.ir.columns import RECOURSE
from rocc.model.ir.model import Choice, Model, Objective, Rule
from rocc.model.ir.piecewise import unfold
from rocc.model.ir.region import Region
from rocc.model.ir.trace import Trace
from rocc.model.laws.joint import JointNormal
from rocc.model.uncertainty import derive, finite
from rocc.reformulation.bounds.base import reach
from rocc.reformulation.lowering.compiled import Compiled, Scaffold
from rocc.reformulation.lowering.listed import ListedRisk
from rocc.reformulation.lowering.moments import MomentRisk
from rocc.reformulation.lowering.scenarios import FiniteRisk
from rocc.reformulation.lowering.wasserstein import WassersteinRisk
from rocc.reformulation.lowering.worst_case_risk import WorstCaseRisk
from rocc.reformulation.passes.scenario_rule import scenario_rule

_MODERATE = (1e-3, 1e6)  # sizes of an S-MOS target that are left as they are


class Reformulator:
    """It lowers each statement of a model into one builder."""

    def __init__(self, model: Model, trace: Trace) -> None:
        self.given, self.model, self.trace = model, model.with_lifted, trace
        self.builder = Builder(model.columns, trace, model.options.presolve)
        self.builder.oriented, self.builder.penalty = model.options.oriented, model.options.penalty
        self._worst_cases: dict[frozenset[str], WorstCaseRisk] = {}

    def worst_case(self, choice: Choice) -> WorstCaseRisk:
        """Return the reformulation of risks under one choice of bounds."""
        if choice.names not in self._worst_cases:
            self._worst_cases[choice.names] = self._new_worst_case(choice)
        return self._worst_cases[choice.names]

    def _new_worst_case(self, choice: Choice) -> WorstCaseRisk:
        """Choose the reformulation for the kind of ambiguity set."""
        model, ambiguity = self.model, self.model.ambiguity
        if ambiguity.kind is SetKind.MOMENTS:
            return self._by_moments(choice)
        if ambiguity.kind is SetKind.EVENT_WISE:
            from rocc.reformulation.lowering.event_wise import EventWiseRisk

            return EventWiseRisk(self.builder, model, choice)
        if ambiguity.kind is SetKind.LISTED:
            from rocc.reformulation.lowering.integer_points import IntegerPointsRisk

            return (IntegerPointsRisk if ambiguity.facts.integer or ambiguity.events else ListedRisk)(
                self.builder, model
            )
        is_ruled = model.nodes is None and model.options.rule is not Rule.SCENARIO
        if choice.names and choice.span and not ambiguity.ball and is_ruled:
            return self._by_summary(choice, choice.span)
        if choice.names:
            self.trace.warn("the exact form over the scenarios is used, not these bounds", choice.span)
        if ambiguity.kind is SetKind.FINITE:
            return FiniteRisk(self.builder, model)
        return WassersteinRisk(self.builder, ambiguity, model.options.unfold_sums)

    def _by_summary(self, choice: Choice, span: Span) -> WorstCaseRisk:
        """Apply the bounds that a statement asks for to the moments of the scenarios."""
        model, ambiguity = self.model, self.model.ambiguity
        assert ambiguity.scenarios is not None
        self.trace.note(None, "the bounds asked for use only the range, means and covariances of the scenarios", "safe")
        summary = derive.derive(
            finite.moments(ambiguity.scenarios, span), {}, model.columns, ambiguity.tags, self.trace
        )
        return MomentRisk(self.builder, summary, choice, model.options.unfold_sums)

    def _by_moments(self, choice: Choice) -> WorstCaseRisk:
        """Choose among the reformulations for a set without scenarios."""
        builder, ambiguity, unfold_sums = self.builder, self.model.ambiguity, self.model.options.unfold_sums

        def by_moments(known: AmbiguitySet) -> WorstCaseRisk:
            """Choose the reformulation for plain or for general moments."""
            if not known.lifting:
                return MomentRisk(builder, known, choice, unfold_sums)
            from rocc.reformulation.lowering.general_moments import GeneralMomentRisk

            return GeneralMomentRisk(builder, known, choice, unfold_sums)

        joint = ambiguity.follows(JointNormal)
        is_tied = (ambiguity.support.group >= 0) | (ambiguity.lifting is not None and ambiguity.lifting.ties >= 0)
        if not joint.any() or is_tied[joint].any():
            return by_moments(ambiguity)
        from rocc.reformulation.lowering.joint_normal import JointNormalRisk

        return JointNormalRisk(builder, ambiguity, by_moments)

    def _region(self, name: str | None) -> Region | None:
        """Look up a named set."""
        return self.model.ambiguity.sets[name] if name else None

    def run(self, sure: Bools | None = None) -> Compiled:
        """Lower the whole model.

        `sure` marks S-MOS targets that are to hold at every outcome, and leave the criterion.
        """
        model, builder, objective = self.model, self.builder, self.model.objective
        if objective and objective.kind == "SMOS":
            objective = objective._replace(expr=_moderate(objective.expr))
        self.hold(objective.expr[sure] if objective and sure is not None else None)
        for number, chance in enumerate(model.chances):
            with located(chance.statement.span):
                if chance.exact:
                    self._count_misses(number)
                else:
                    builder.nonnegative(-self.worst_case(chance.bounds).quantile(chance.expr, chance.risk))
        if objective is None:
            return self._finish(Affine.zeros(1), 1)
        for earlier, most in zip([objective, *model.later], model.attained, strict=False):
            builder.tag = earlier.statement.tag
            with located(earlier.statement.span):
                builder.nonnegative(most - self._cost(earlier))
        objective = [objective, *model.later][len(model.attained)]
        builder.tag = objective.statement.tag
        with located(objective.statement.span):
            if objective.kind == "SMOS":
                return self._satisficing(objective, objective.expr if sure is None else objective.expr[~sure])
            return self._finish(self._cost(objective), objective.sense)

    def _finish(self, cost: Affine, sense: int) -> Compiled:
        """Finish the program with this cost."""
        return Compiled(self.given, *self.builder.finish(cost, self.model.variables, sense), self.trace)

    def hold(self, targets: Affine | None = None) -> None:
        """Lower the constraints, and any targets that are to hold at every outcome."""
        model = self.model
        batches: dict[tuple[str | None, bool], list[Affine]] = {}  # taken together, so that they share terms
        for constraint in model.constraints:
            with located(constraint.statement.span):
                rows = self.worst_case(constraint.bounds).convex(constraint.expr)
            batches.setdefault((constraint.over, constraint.equal), []).append(rows)
        if targets is not None:
            batches.setdefault((None, False), []).append(targets)
        for (over, equal), parts in batches.items():
            rows = Affine.stack(parts)
            with located(model.origins.span(int(rows.tags[rows.count().argmax()])) if rows.size else None):
                self._describe(rows, over, equal)
                self._allow_rounding(rows)
                self.worst_case(Choice()).hold(rows, equal, self._region(over))

    def _allow_rounding(self, rows: Affine) -> None:
        """Let a row that is left with no decision hold to within the rounding of its random terms."""
        scenarios, plain = self.model.ambiguity.scenarios, rows.only((rows.column == 0) & (rows.factor > 0))
        sizes = np.abs(scenarios.values).max(axis=0)[plain.factor] if scenarios and len(plain.row) else 1
        np.maximum.at(
            self.builder.rounding,
            rows.tags,
            tolerances.ROUNDED_SUM * total(plain.row, np.abs(plain.value) * sizes, rows.size),
        )

    def scenarios(self) -> FiniteRisk:
        """Return the reformulation of a model that has a finite distribution."""
        plain = self.worst_case(Choice())
        if isinstance(plain, WassersteinRisk):  # of its scenarios alone
            return FiniteRisk(self.builder, replace(self.model, ambiguity=replace(self.model.ambiguity, ball=None)))
        if not isinstance(plain, FiniteRisk):
            raise ModelError("'using exact' takes one rule for the whole ball", hint="leave out 'scenario +'")
        return plain

    def _count_misses(self, number: int) -> None:
        """Lower one exact chance constraint, with a binary for each scenario."""

        def losses(model: Model) -> tuple[Affine, Ints]:
            """Return its inequalities with each lone maximum opened, and the element of each."""
            rows, source = unfold(model.columns, model.chances[number].expr, most=1)
            return rows, model.chances[number].owner[source]

        chance, (rows, owner), plain = self.model.chances[number], losses(self.model), self.worst_case(Choice())
        if not rows.size:
            return
        limits = self._big_m(lambda model: losses(model)[0], "'using exact'", chance.risk[owner])
        if isinstance(plain, WassersteinRisk):
            from rocc.reformulation.lowering.wasserstein_chances import hold_exactly

            hold_exactly(plain, self.scenarios(), chance._replace(expr=rows, owner=owner), limits)
            return
        missed = self.scenarios().failure(rows, limits, owner, chance.statement.tags, chance.risk[owner])
        self.builder.nonnegative(chance.risk * (1 + tolerances.ROUNDED_SUM) + tolerances.ROUNDED_SUM - missed)

    def _big_m(self, losses: Callable[[Model], Affine], what: str, risk: Floats | None = None) -> Floats:
        """Derive big-M values.

        Limits on some losses in each scenario. A rule's coefficients have no bounds, but its values have those
        that recourse chosen freely in each scenario would have.
        """
        (values, lacking), origins = self.scenarios().limits(losses(self.model), risk), self.model.origins
        if lacking and (free := self.model.unruled):
            free = replace(free, rule=Rule.SCENARIO, constraints=[c for c in free.constraints if not c.over])
            relaxed = Reformulator(scenario_rule(free, Trace(origins)), Trace(origins))
            relaxed.hold()
            others, lacking = relaxed.scenarios().limits(losses(relaxed.model))
            values = np.minimum(values, others)
        if lacking and np.isinf(values).any():
            message = f"{what} needs {lacking[1]} bound on {origins.describe(lacking[0])}"
            hint = "declare it 'in [low, high]'"
            raise ModelError(f"{message}, to derive its big-M values", origins.span(lacking[0]), hint)
        return values

    def _cost(self, objective: Objective) -> Affine:
        """Lower an objective that is a cost or a probability."""
        plain = self.worst_case(Choice())
        if objective.kind == "P":
            limits = self._big_m(lambda model: model.statements[-1].expr, "maximize P(...)")
            return (
                self.scenarios().failure(
                    objective.expr, limits, np.zeros(objective.expr.size, np.int64), objective.statement.tags
                )
                - 1.0
            )
        cost = self.worst_case(objective.bounds).convex(objective.expr)
        self._describe(cost, objective.over, False)
        return plain.worst(cost, self._region(objective.over))

    def _satisficing(self, objective: Objective, losses: Affine) -> Compiled:
        """Lower an S-MOS objective, and record where its parts are."""
        builder = self.builder
        if not losses.size:
            return self._finish(Affine.of(-np.ones(1)), -1)
        unit, row = builder.variables(np.array([builder.tag])), builder.count(NONNEGATIVE)
        builder.nonnegative(unit)
        links, target, factor, first = NO_INTS, NO_INTS, NO_INTS, 0

        def link(rows: Affine, owner: Ints, factors: Ints) -> Affine:
            """Copy some rows into new columns, by equalities that a search can rescale."""
            nonlocal links, target, factor, first
            rows = rows.merged()
            live = np.flatnonzero(rows.count())
            links, target, first = builder.count(ZERO) + np.arange(len(live)), owner[live], builder.columns.size
            factors = np.where(factors < self.given.ambiguity.count, factors, 0)  # a lifted one has no interval
            factor, copies = factors[live], builder.variables(rows.tags[live])
            builder.zero(rows[live] - copies)
            return copies.sum(live, rows.size)

        value = self.worst_case(objective.bounds).shortfall(losses, unit, link if losses.size > 1 else None)
        compiled = self._finish(value, -1)
        column, copies = np.searchsorted(compiled.layout.columns, [unit.column[0], first]).tolist()
        return replace(
            compiled, scaffold=Scaffold(column, compiled.program.cones.zero + row, links, target, factor, copies)
        )

    def _describe(self, rows: Affine, over: str | None, equal: bool) -> None:
        """Record how the rows' worst case is taken, and warn where it is plainly infinite."""
        ambiguity, origins, slope = self.model.ambiguity, self.model.origins, rows.slope
        if ambiguity.finite and (not over or ambiguity.listing):
            assert ambiguity.scenarios is not None
            if len(ambiguity.scenarios.weights) > 1:
                self.trace.note(rows.tags[self.builder.columns.is_random(rows)], "holds in each scenario")
            return
        region, name = self._region(over) or ambiguity.support, f"'{over}'" if over else "the support"
        kind = (region.group >= 0).astype(np.int8) + (region.joint.part[: ambiguity.count] >= 0)
        for number, form in enumerate(("closed form of a box", "closed form of a norm ball", "conic duality")):
            tags = rows.tags[slope.any(kind[slope.factor] == number)]
            self.trace.note(tags, f"holds identically over {name}" if equal else f"worst case over {name}: {form}")
        up, down = reach(region)
        if not (up & down)[slope.factor].all():
            at, factors, coefficient = rows.coefficients()
            adapts = rows.any(self.builder.columns.kind[rows.column] == RECOURSE)  # by a rule for each scenario
            value = np.where(coefficient.varies | adapts[at], 0, coefficient.constant)
            if (endless := ((value > 0) & ~up[factors]) | ((value < 0) & ~down[factors])).any():
                factor, tag = origins.describe(int(ambiguity.tags[factors[endless][0]])), int(rows.tags[at[endless][0]])
                message = f"{origins.describe(tag)} is taken at its worst over {name}, where {factor} has no bound"
                self.trace.warn(
                    message, origins.span(tag), f"bound {factor}, or use a risk measure such as E(...) or P(...)"
                )


def _moderate(targets: Affine) -> Affine:
    """Scale each S-MOS target whose size is far from 1, since the search starts with equal weights.

    That size is in its constants and plain random terms, if it has any: a decision's coefficient has that one's unit.
    """
    plain = targets.only(targets.column == 0)
    sizes, others = (largest(part.row, np.abs(part.value), targets.size, 0) for part in (plain, targets))
    sizes = np.where(sizes > 0, sizes, others)
    return targets / power_of_two(sizes, (sizes < _MODERATE[0]) | (sizes > _MODERATE[1]))
