"""Plans from draws for constraints on chances, means and CVaRs, which fresh draws then show to hold.

A few thousand draws give each constraint a convex form; for a chance, that of a CVaR. Its right side is tuned until the
constraint holds on a million others with a little room. A third sample then tests the plan once: a chance by the exact
binomial tail, and a mean or a CVaR by its confidence interval.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from rocc.algorithms import registry
from rocc.algorithms.answer import Answer
from rocc.algorithms.bracketing import relaxation
from rocc.algorithms.bracketing.refinement import SMALL, Refinement
from rocc.algorithms.bracketing.tracker import CONFIDENCE, BoundsTracker
from rocc.algorithms.sample_average_approximation import confidence_bounds, rare_outcomes
from rocc.algorithms.sample_average_approximation.order_statistics import has_laws, many_draws
from rocc.algorithms.task import Task
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, changes, flags, largest
from rocc.common.origins import Statement
from rocc.common.statistics import upper_margin
from rocc.errors import NotApplicable
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR, MAX, MEAN, RECOURSE, VAR, Columns
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Chance, Constraint, Model
from rocc.model.ir.substitution import at_outcomes
from rocc.model.ir.trace import Code, Trace
from rocc.model.uncertainty import finite
from rocc.model.uncertainty.tails import has_variance

_DRAWS, _IN_TAIL = 4000, 10  # of the convex form at most, and the fewest in a tail
_WIDER = 2.5  # a CVaR over so many times a risk is about that quantile of a normal law
_ROOM = 3.5  # standard errors, by which the tuning keeps clear of the test
_ROUNDS = 8


class Risk(Protocol):
    """The elements of one constraint, each of which must be at most 0."""

    statement: Statement
    size: int
    tail: float  # the smallest share of the outcomes that counts

    def on_draws(self, columns: Columns, z: Floats) -> Affine:
        """Return its convex form on some draws, which are the rows of `z`."""

    def bounds(self, x: Floats, z: Floats, risk: float, room: float) -> Floats:
        """Bound each element at a plan but for a risk, by independent draws, with so many standard errors to spare."""


def _tail_means(columns: Columns, values: Affine, tails: Floats) -> Affine:
    """Bound the mean of the worst share of each run of values, by the formula of Rockafellar and Uryasev."""
    count = values.size // len(tails)
    levels, each = Affine.unit(columns.new(VAR, values.tags[::count])), np.arange(values.size)
    pieces = Affine.stack([values - levels[each // count], Affine.zeros(values.size, values.tags)])
    excess = columns.atoms(MAX, pieces, np.tile(each, 2), values.size, None, lower=0)
    return levels + excess.sum(each // count, len(tails)) / (count * tails)


class ChanceRisk:
    """A quantile of the largest inequality, with each in units of its own spread at the plan `x`."""

    def __init__(self, model: Model, chance: Chance, x: Floats | None, z: Floats) -> None:
        order = np.argsort(chance.owner, kind="stable")
        self.columns, self.statement, self.rows = model.columns, chance.statement, chance.expr[order]
        owners, self.owner = np.unique(chance.owner[order], return_inverse=True)
        self.risks, self.size, self.tail = chance.risk[owners], len(owners), float(chance.risk.min())
        if x is not None:
            spreads = Formula(self.columns, self.rows, x, NO_INTS)(z.T).std(axis=1)
            top = largest(self.owner, spreads, self.size)[self.owner]
            self.rows = self.rows / np.where(top > 0, np.maximum(spreads, top * tolerances.SOLVER_ROUGH), 1)

    def on_draws(self, columns: Columns, z: Floats) -> Affine:
        """Return the CVaR of the largest inequality."""
        cells = (self.owner[:, None] * len(z) + np.arange(len(z))).ravel()
        worst = columns.atoms(MAX, at_outcomes(columns, self.rows, z), cells, self.size * len(z), None)
        return _tail_means(columns, worst, np.minimum(_WIDER * self.risks, (1 + self.risks) / 2))

    def bounds(self, x: Floats, z: Floats, risk: float, room: float) -> Floats:
        """Return the order statistic that must not be positive."""
        values = Formula(self.columns, self.rows, x, NO_INTS)(z)
        values, count = np.sort(np.maximum.reduceat(values, np.flatnonzero(changes(self.owner))), axis=1), z.shape[1]
        misses = np.floor(special.bdtrik(risk, count, self.risks) - room * np.sqrt(count * self.risks)).astype(np.int64)
        return np.where(misses > 0, values[np.arange(self.size), count - 1 - misses.clip(0)], np.inf)


class MeasuredRisk:
    """Rows that add means and CVaRs to what is not random."""

    def __init__(self, model: Model, statement: Statement, rows: Affine) -> None:
        self.model, self.columns, self.statement, self.size = model, model.columns, statement, rows.size
        is_measure = self.columns.is_measure(rows.column)
        self.rest, own = rows.only(~is_measure), rows.only(is_measure)
        self.row, self.losses = own.row, self.columns.arguments(own.column, rows.tags[own.row])[1] * own.value
        self.tails = np.where(self.columns.kind[own.column] == CVAR, self.columns.parameter[own.column], 1)
        self.tail = float(self.tails.min())

    def on_draws(self, columns: Columns, z: Floats) -> Affine:
        """Return the rows with each measure taken over the draws."""
        return self.rest + _tail_means(columns, at_outcomes(columns, self.losses, z), self.tails).sum(
            self.row, self.size
        )

    def bounds(self, x: Floats, z: Floats, risk: float, room: float) -> Floats:
        """Return the upper end of each row's interval. A tenth of the draws choose the level of each CVaR."""
        losses, (first, others) = (
            Formula(self.columns, self.losses, x, NO_INTS),
            np.split(z, [z.shape[1] // 10], axis=1),
        )
        ranks = ((1 - self.tails) * first.shape[1]).astype(np.int64)
        levels, tails = np.sort(losses(first), axis=1)[np.arange(len(ranks)), ranks][:, None], self.tails[:, None]

        def summed(outcomes: Floats, rows: int | slice = slice(None)) -> Floats:
            """Return the terms whose means are the rows' measures."""
            values = losses(outcomes)
            terms = np.where(tails < 1, levels + (values - levels).clip(0) / tails, values)
            return np.asarray(np.add.reduceat(terms, np.flatnonzero(changes(self.row)))[rows])

        sums = summed(others)
        unseen = [
            rare_outcomes.unseen(self.model, x, partial(summed, rows=at), sums.shape[1], risk)
            for at in range(self.size)
        ]
        margins = np.array([upper_margin(each, risk) for each in sums]) + unseen
        plain = Formula(self.columns, self.rest, x, NO_INTS)(z[:, :1])[:, 0]
        return np.asarray(plain + sums.mean(axis=1) + margins + room * sums.std(axis=1) / np.sqrt(sums.shape[1]))


def _drawable(model: Model, rows: Affine) -> Bools:
    """Find the rows that add means and CVaRs of losses without recourse to what is not random."""
    columns, rows = model.columns, rows.merged()
    is_plain = np.isin(columns.kind[rows.column], (MEAN, CVAR))
    inner = columns.arguments(rows.column[is_plain])[1]
    is_plain[is_plain] = ~columns.is_measured(inner)
    reached = columns.reach(rows)
    is_other = rows.any(columns.measured[rows.column] & ~is_plain) | reached.any(
        columns.kind[reached.column] == RECOURSE
    )
    is_curved = flags(
        rows.row[np.isin(columns.kind[rows.column], (MEAN, CVAR))][inner.any(columns.is_atom(inner))], rows.size
    )
    is_loose = is_curved | rows.any(columns.kind[rows.column] == CVAR)  # the mean of an affine loss is exact already
    return np.asarray(is_loose & ~is_other & ~columns.is_random(rows) & has_variance(model, model.ambiguity.laws))


def _is_drawable(model: Model, chance: Chance) -> bool:
    """Return whether a chance constraint holds neither recourse nor a measure."""
    holds_recourse = model.adapts(chance.expr).any()
    return chance.expr.size > 0 and not holds_recourse and not model.columns.has_measure(chance.expr)


class SampledRiskConstraints(Refinement):
    """The rest of the model keeps its safe form."""

    name = "draws, tested on fresh ones"

    def refusal(self, task: Task) -> str | None:
        model = task.model
        if not has_laws(model.ambiguity) or relaxation.is_chance(model):
            return "it has no laws to draw from"
        is_any = any(_is_drawable(model, each) for each in model.chances)
        is_any = is_any or any(_drawable(model, each.expr).any() for each in model.constraints)
        return None if is_any else "no constraint of it bounds a chance or a risk of the vars alone"

    def refine(self, tracker: BoundsTracker) -> None:
        model, plan = tracker.model, tracker.answer.plan
        count = int(np.clip(2 * SMALL // relaxation.work(model), 100, _DRAWS))
        z = finite.independent_draws(model.ambiguity, count, np.random.default_rng([model.options.seed, 8]))
        rest, risks = _split(model, plan and plan.x, z)
        if count * _WIDER * min(each.tail for each in risks) < _IN_TAIL:
            raise NotApplicable("a risk is too small for the draws that it can afford")
        risk = tracker.risk("high") / sum(each.size for each in risks)
        width = 2 * relaxation.work(model) // max(model.ambiguity.count // 2, 1)
        answer = _tuned(tracker, rest, risks, z, many_draws(model, model.ambiguity, width, 0), risk)
        if answer is None or answer.plan is None:
            raise NotApplicable("no plan from draws kept the constraints on other draws")
        fresh = many_draws(model, model.ambiguity, width, 1)
        if not all((each.bounds(answer.plan.x, fresh, risk, 0) <= 0).all() for each in risks):
            raise NotApplicable("fresh draws did not show that its plan keeps the constraints")
        cost = tracker.cost_of(answer)
        answer.trace.note(
            None,
            f"{fresh.shape[1]:,} fresh draws show that the constraints hold, at {CONFIDENCE:.0%} confidence",
            "sampled",
            Code.TESTED_ON_DRAWS,
        )
        tracker.offer(replace(answer, plan=answer.plan._replace(ruled=None)), self.name, cost, is_drawn=True)
        if answer.prices is not None and not model.chances and not tracker.is_over:
            _lagrangian_bound(tracker, rest, answer.prices, count)


def _split(model: Model, x: Floats | None, z: Floats) -> tuple[Model, list[Risk]]:
    """Take the constraints that draws can stand for out of a model."""
    risks: list[Risk] = [ChanceRisk(model, each, x, z) for each in model.chances if _is_drawable(model, each)]
    constraints = []
    for each in model.constraints:
        own = _drawable(model, each.expr)
        risks += [MeasuredRisk(model, each.statement, each.expr[own].merged())] if own.any() else []
        constraints.append(each._replace(expr=each.expr[~own]))
    chances = [each for each in model.chances if not _is_drawable(model, each)]
    return replace(model, constraints=constraints, chances=chances, columns=model.columns.copy()), risks


def _tuned(
    tracker: BoundsTracker, rest: Model, risks: Sequence[Risk], z: Floats, others: Floats, risk: float
) -> Answer | None:
    """Move the right side of each convex form by how far its constraint is from just holding on the other draws."""
    if np.array_equal(rest.columns.lower[rest.variables], rest.columns.upper[rest.variables]):  # the plan is given
        return registry.solve(Task(rest, Trace(rest.origins)), tracker.session)
    forms, shifts = [each.on_draws(rest.columns, z) for each in risks], [np.zeros(each.size) for each in risks]
    best, last = None, np.inf
    for _ in range(_ROUNDS):
        added = [
            Constraint(each.statement, form + shift) for each, form, shift in zip(risks, forms, shifts, strict=True)
        ]
        answer = registry.solve(
            Task(replace(rest, constraints=[*rest.constraints, *added]), Trace(rest.origins)), tracker.session
        )
        if answer.status != "optimal" or answer.plan is None:
            break
        x, cost = answer.plan.x[: tracker.model.columns.size], tracker.cost_of(answer)
        ends = [each.bounds(x, others, risk, _ROOM) for each in risks]
        if not all(np.isfinite(each).all() for each in ends):
            raise NotApplicable("a risk is too small for the draws that it can afford")
        is_kept = all((each.bounds(x, others, risk, 0.8 * _ROOM) <= 0).all() for each in risks)
        if is_kept and (best is None or cost < tracker.cost_of(best)):
            best = answer
        if is_kept and abs(cost - last) <= 0.1 * tracker.target * abs(cost):
            break
        shifts, last = [shift + end for shift, end in zip(shifts, ends, strict=True)], cost
    return best


def _lagrangian_bound(tracker: BoundsTracker, rest: Model, prices: Floats, count: int) -> None:
    """Bound the optimum by draws, with the constraints on measures moved into the objective at their prices."""
    model, goal = tracker.model, tracker.model.objective
    if goal is None:
        return
    rows = Affine.stack([each.expr[_drawable(model, each.expr)] for each in model.constraints])
    priced = (rows * np.abs(prices[rows.tags])).sum(np.zeros(rows.size, np.int64), 1)
    relaxed = replace(rest, objective=goal._replace(expr=(goal.expr + priced).tagged(goal.expr.tags)))
    if side := confidence_bounds.from_below(relaxed, None, count, tracker.risk("low"), tracker.session):
        tracker.bound(side)
