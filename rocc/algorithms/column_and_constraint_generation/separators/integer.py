"""Find the whole points of the support that break a plan.

A row with no recourse is maximised as it stands. For the others, by Farkas's lemma no recourse serves an outcome `z`
if weights `w` on the rows cancel the recourse and leave `g(w)'z` positive. The weights are at most 1, so `g` is
bounded, and its product with each binary digit of `z` is linear.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.algorithms.base import Answer, Session
from rocc.backend.conic.program import Program
from rocc.backend.conic.scaling import restated
from rocc.backend.conic.units import natural
from rocc.backend.solvers import driver, highs
from rocc.common.arrays import Floats, Ints, runs
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.epigraphs import lowered
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import RECOURSE
from rocc.model.ir.model import Model
from rocc.model.ir.piecewise import unfold
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import integer_support
from rocc.plans.policies.decision_rules import numeric
from rocc.plans.second_stage import value_function
from rocc.reformulation.passes.exposure import has_distribution

_HOLDS = 1e-7  # of a row's size: the largest violation that counts as none
_BROKEN = 5e-7  # the same for the violation that the best recourse leaves, in natural units
_PROOF = {"mip_abs_gap": _BROKEN / 2, "mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0.1}
_CLIMBS = 2
_ADDED = 16  # outcomes that one round adds at most


def obstacle(model: Model) -> str | None:
    """Why the outcomes cannot be generated, if so."""
    ambiguity, columns = model.ambiguity, model.columns
    if has_distribution(model) or ambiguity.scenarios or ambiguity.events:
        return "that takes a model of worst cases alone"
    if ambiguity.facts.smooth or not value_function.is_linear(model):
        return "the statements are not linear at each outcome"
    lower, upper = integer_support.ends(ambiguity)
    if not np.isfinite(upper - lower).all():
        return "the support is not bounded"
    if not len(model.recourse.columns):
        return None
    if model.recourse.staged or model.options.rule not in ("auto", "optimal"):
        return "the recourse follows a rule"
    if any(
        (columns.kind[columns.reach(each.expr).column] == RECOURSE).any()
        for each in (*model.statements, *model.later)
        if each.over
    ):
        return "some recourse stands in a statement over a named set"
    if model.later:
        return "the recourse serves several objectives"
    return (
        "continuous factors are tied to others"
        if (~integer_support.integer(ambiguity) & (ambiguity.support.group >= 0)).any()
        else None
    )


class Breaker:
    def __init__(self, model: Model, frame: AmbiguitySet, session: Session) -> None:
        self.model, self.session, self.ambiguity = model, session, model.ambiguity
        self.is_integer, (self.lower, self.upper) = (
            integer_support.integer(frame),
            integer_support.ends(model.ambiguity),
        )
        self.sizes = np.maximum(np.abs(self.lower), np.abs(self.upper))
        self.sizes[self.sizes == 0] = 1
        self.support, self.rng = integer_support.WholeSet(model.ambiguity, model.columns), np.random.default_rng(0)

    def _maximiser(self, slope: Floats) -> Floats:
        return self.support.maximiser(slope, self.session.clock.helping())

    def extremes(self, count: int) -> Floats:
        slopes = self.rng.normal(size=(count, len(self.sizes))) + self.rng.normal(size=(count, 1))
        return np.unique([self._maximiser(slope / self.sizes) for slope in slopes], axis=0)

    def against(self, answer: Answer, known: Floats) -> Floats:
        """Outcomes, in rows, at which an answer's plan breaks a constraint or costs more than it promises."""
        assert answer.plan is not None
        model, x = self.model, answer.plan.x
        parts = [side for c in model.constraints if not c.over for side in (c.expr, -c.expr)[: 1 + c.equal]]
        goals = [model.objective, *model.later] if model.objective else []
        promised = [
            *model.attained,
            *(goal.sense * (answer.objective or 0) for goal in goals[len(model.attained) :][:1]),
        ]
        parts += [goal.expr - cost for goal, cost in zip(goals, promised, strict=False) if not goal.over]
        rows = Affine.stack(parts).merged()
        rows = unfold(model.columns, rows[model.columns.is_random(rows)])[0].merged()
        is_plain = ~rows.any(model.columns.random[rows.column])
        found = self._break_plain(numeric(model, rows[is_plain], x))
        if not len(found) and not is_plain.all():
            found = self._break_recourse(rows[~is_plain], x, known)
        return np.array(found).reshape(-1, len(self.sizes))

    def _break_plain(self, rows: Affine) -> list[Floats]:
        matrix = sparse.csr_array((rows.value, (rows.row, rows.factor)), shape=(rows.size, len(self.sizes)))
        lower, upper, allowed = (
            np.append(1, self.lower[1:]),
            np.append(1, self.upper[1:]),
            _HOLDS * (abs(matrix) @ self.sizes),
        )
        at_most = matrix.maximum(0) @ upper + matrix.minimum(0) @ lower  # over the box alone
        found: list[Floats] = []
        for row in np.flatnonzero(at_most > allowed)[
            np.argsort(-(at_most / np.where(allowed > 0, allowed, 1))[at_most > allowed])
        ]:
            slope = matrix[[row]].toarray()[0]
            if len(found) < _ADDED and slope @ (z := self._maximiser(slope)) > allowed[row]:
                found.append(z)
        return found

    def _break_recourse(self, rows: Affine, x: Floats, known: Floats) -> list[Floats]:
        """The least violation is convex in the outcome, so climbing along its slope finds most. A proof comes last."""
        violation = value_function.ValueFunction(self.model, x, rows, None, self.sizes)
        points = np.vstack([self.rng.permutation(known)[:_ADDED], self.extremes(_CLIMBS)])
        for _ in range(_CLIMBS):
            points = np.unique([self._maximiser(slope) for slope in violation(points).slopes], axis=0)
        for tried in (points, self.support.points):
            if tried is None:
                return self._by_farkas(rows, x)
            values = np.nan_to_num(violation(tried).values, nan=np.inf)
            if len(worst := np.argsort(-values)[: min(_ADDED, int((values > _BROKEN).sum()))]):
                return list(tried[worst])
        return []

    def _by_farkas(self, rows: Affine, x: Floats) -> list[Floats]:
        stage, count = value_function.second_stage(self.model, x, rows, Affine.zeros(1), self.sizes), len(self.sizes)
        units = natural(stage)
        units.columns[:count] = 1
        matrix = restated(stage, units).program.A.tocsr()[stage.cones.zero :]  # times `(z / sizes, y)` it is at most 0
        effect, recourse = sparse.csc_array(matrix[:, :count] @ sparse.diags_array(1 / self.sizes)), matrix[:, count:]

        builder = Builder(self.model.columns, Trace(self.model.origins), frozenset())
        w = builder.variables(np.full(matrix.shape[0], -1), 0, 1)
        builder.zero(_combined(w, recourse))
        factor, step, digits = self._digits(builder)
        base = np.append(1, self.lower[1:])
        z = (digits * step).sum(factor, count) + base
        builder.columns = builder.columns.with_arguments(self._at(builder.columns.all_arguments(), z))
        for expr, equal, _ in self.ambiguity.support.written:
            (builder.zero if equal else builder.nonnegative)(-lowered(builder, self._at(expr, z)))

        g, gains = _combined(w, effect), builder.variables(np.full(digits.size, -1))
        most, least = (part.sum(axis=0)[factor] * step for part in (effect.maximum(0), effect.minimum(0)))
        builder.nonnegative(Affine.stack([digits * most - gains, g[factor] * step - (1.0 - digits) * least - gains]))
        program, layout = builder.finish(-(_total(gains) + _total(g * base)), digits.column)
        if (found := self._violation(program)) is None:
            return []
        chosen = np.rint(found[np.searchsorted(layout.columns, digits.column)])
        return [base + np.bincount(factor, chosen * step, count)]

    def _violation(self, program: Program) -> Floats | None:
        """A point at which the program, which is in natural units, is clearly negative; None if it has none."""
        settings = self.session.clock.helping("highs" if program.is_linear else "auto")
        with driver.quietly():
            found = (
                highs.solve(program, replace(settings, options=_PROOF))
                if program.is_linear
                else driver.solve(program, settings)
            )
        if (x := found.x) is None or (found.status != "optimal" and program.objective(x) >= -_BROKEN):
            raise ModelError("the search for an outcome did not end", self.support.span)
        return x if program.objective(x) < -_BROKEN else None

    def _digits(self, builder: Builder) -> tuple[Ints, Floats, Affine]:
        """Binaries whose steps add up to each factor. One that is continuous need only be tried at its ends."""
        width = self.upper - self.lower
        lengths = np.where(self.is_integer, np.ceil(np.log2(width + 1)), width > 0).astype(np.int64)
        factor, place = runs(lengths)
        step = np.where(self.is_integer[factor], 2.0**place, width[factor])
        return factor, step, builder.variables(np.full(len(factor), -1), 0, 1, integer=True)

    def _at(self, expr: Affine, z: Affine) -> Affine:
        plain = (expr.factor > 0) & (expr.column == 0)
        return expr.replace(plain, z, expr.factor[plain], factors=True)


def _total(rows: Affine) -> Affine:
    return rows.sum(np.zeros(rows.size, np.int64), 1)


def _combined(weights: Affine, matrix: sparse.csr_array[np.float64] | sparse.csc_array[np.float64]) -> Affine:
    """The weighted sum of the rows, with a row for each column."""
    entries = matrix.tocoo()
    terms: Affine = weights[entries.row.astype(np.int64)] * entries.data
    return terms.sum(entries.col.astype(np.int64), matrix.shape[1])
