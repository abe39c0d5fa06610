"""The audit of a plan: its bounds, each row, each chance, and the objectives that it promises."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from rocc.audit.evidence import Evidence, Sample, gathered
from rocc.audit.report import Audit, Refutation
from rocc.audit.statements import Claims, Odds, claims_of
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, largest, total
from rocc.common.layout import number
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.evaluate import Formula, fixed, magnitudes
from rocc.model.ir.model import Model
from rocc.plans.plan import Plan
from rocc.plans.sizes import Sizes, sizes_of

_UNLIKELY = 21.0  # draws refute a chance only if they are less likely than `exp` of minus this, or 1e-9
_SHOWN = 3  # factors of an outcome


def audit(
    model: Model, known: AmbiguitySet, plan: Plan, objective: float | None, prices: Floats | None, work: int
) -> Audit:
    """Try to refute a plan that promises this `objective` under the facts that are `known`.

    Rows with high `prices` get the most attention. `work` is the size of the program that gave the plan.
    """
    with np.errstate(all="ignore"):
        claims = claims_of(model, plan.x, objective)
        return _Auditor(model, plan, objective, claims, gathered(model, known, plan, claims, prices, work)).run()


class _Auditor:
    """It judges each claim of a plan on the evidence."""

    def __init__(self, model: Model, plan: Plan, objective: float | None, claims: Claims, evidence: Evidence) -> None:
        self.model, self.plan, self.objective, self.claims, self.evidence = model, plan, objective, claims, evidence
        self.unchecked: list[Ints] = []  # tags

    @cached_property
    def sizes(self) -> Sizes:
        """The sizes that tolerances are shares of."""
        y = np.hstack([sample.y for sample in self.evidence.samples.values()])
        return sizes_of(self.model, self.plan, np.abs(y).max(axis=1) if y.shape[1] else np.inf)

    def run(self) -> Audit:
        """Judge all claims, and count the statements that could not be checked."""
        found = [*self._declarations(), *self._rows(), *self._measures(), *self._chances()]
        found = found or [*self._charges()]
        origins = self.model.origins
        stated = {int(origins.numbers(item.statement.tags[:1])[0]) for item in self.claims.statements}
        stated |= set(origins.numbers(self.model.columns.tag[self.model.variables]).tolist())
        skipped = {number for tags in self.unchecked for number in origins.numbers(tags).tolist()} & stated
        return Audit(len(stated - skipped), len(skipped), tuple(found))

    def _refutation(self, tag: int, reason: str) -> Refutation:
        """Name the element with this tag, and why it does not hold."""
        return Refutation(self.model.origins.describe(int(tag)), reason)

    def _declarations(self) -> Iterator[Refutation]:
        """Refute a `var` that breaks its bounds or integrality, and recourse that sees too much."""
        columns, own = self.model.columns, self.model.variables
        x = self.plan.x[own]
        beyond = np.maximum(columns.lower[own] - x, x - columns.upper[own])
        fraction = np.abs(x - np.rint(x)) * columns.integer[own]
        wrong = ~(beyond <= tolerances.AUDIT_OFF * np.abs(x)) | (fraction > tolerances.AUDIT_OFF)
        if wrong.any():
            wrong &= ~(beyond <= tolerances.AUDIT_OFF * self.sizes.floors(Affine.unit(own))) | (
                fraction > tolerances.AUDIT_OFF
            )
        if wrong.any():
            yield self._refutation(
                columns.tag[own[wrong.argmax()]], f"is {number(x[wrong.argmax()])}, which is not as declared"
            )
        y, tags = self.evidence.samples[None].y, self.model.policy.tags
        fractional = (np.abs(y - np.rint(y)) > tolerances.AUDIT_OFF).any(axis=1) & columns.integer[
            self.model.recourse.columns
        ]
        if fractional.any():
            yield self._refutation(tags[fractional.argmax()], "is not a whole number")
        if self.evidence.foresight.any():
            yield self._refutation(
                tags[self.evidence.foresight.argmax()], "depends on a factor that it does not observe"
            )

    def _rows(self) -> Iterator[Refutation]:
        """Refute the rows without a risk measure that break at some outcome."""
        for over, rows in self.claims.rows.items():
            sample = self.evidence.samples[over]
            if not sample.z.shape[1]:
                self.unchecked.append(rows.tags)
            elif (broken := self._broken(rows, sample.rows, sample, lambda over: over.any())) is not None:
                row, at = np.unravel_index(
                    np.where(broken, np.nan_to_num(sample.rows, nan=np.inf), 0).argmax(), broken.shape
                )
                yield self._refutation(
                    rows.tags[row],
                    f"is broken by {number(sample.rows[row, at])}{self._place(rows, row, sample.z[:, at])}",
                )

    def _broken(self, rows: Affine, values: Floats, sample: Sample, refutes: Callable[[Bools], object]) -> Bools | None:
        """Where rows are above their tolerance, if that `refutes` a claim. Cheap tolerances are tried first."""
        over = ~(
            values <= tolerances.ROUNDED_TERMS * np.abs(values).max(axis=1, keepdims=True, initial=0).clip(0, 1e300)
        )
        if not refutes(over):
            return None
        model, at, outcomes = self.model, over.any(axis=1), over.any(axis=0)
        terms = Formula(
            model.columns, magnitudes(model.columns, rows[at], self.plan.x), np.abs(self.plan.x), model.recourse.columns
        )
        part = np.ix_(at, outcomes)
        over[part] &= ~(
            values[part] <= tolerances.AUDIT_OFF * terms(np.abs(sample.z[:, outcomes]), np.abs(sample.y[:, outcomes]))
        )
        if not refutes(over):
            return None
        over[at] &= ~(values[at] <= tolerances.AUDIT_OFF * self.sizes.natural_floors(rows[at])[:, None])
        return over if refutes(over) else None

    def _place(self, rows: Affine, row: np.intp, outcome: Floats) -> str:
        """Describe the outcome at which a row breaks."""
        model, reached = self.model, self.model.columns.reach(rows[np.array([row])])
        adapts = model.element(reached.column)[0].any()
        factors = np.arange(1, len(outcome)) if adapts else np.unique(reached.slope.factor)
        shown = [f"{model.origins.describe(int(model.ambiguity.tags[f]))} = {outcome[f]:.6g}" for f in factors[:_SHOWN]]
        if len(factors) > _SHOWN:
            shown.append("...")
        return f" at {', '.join(shown)}" if shown else ""

    def _measures(self) -> Iterator[Refutation]:
        """Refute the objectives and the rows with a risk measure, with each measure at the worst value found."""
        model, sample = self.model, self.evidence.samples
        for over, (rows, promised) in self.claims.measured.items():
            z, y = sample[over].z, sample[over].repaired
            for x in self.evidence.measured:
                is_known = ~rows.any(
                    np.isnan(x[rows.column]) & ~model.columns.random[rows.column] & self._has_measure(rows)
                )
                known = fixed(rows, x)
                is_random = model.columns.is_random(known)
                self.unchecked.append(rows.tags[~is_known | (is_random & (not z.shape[1]))])
                where = (z, y) if is_random.any() else (np.ones((len(z), 1)), np.zeros((len(y), 1)))
                values = Formula(model.columns, known, x, model.recourse.columns)(*where).max(axis=1, initial=-np.inf)
                if (wrong := self._exceeded(rows, np.where(is_known, values, -np.inf), promised, x)).any():
                    yield self._broken_promise(int(rows.tags[wrong.argmax()]), values[wrong][0], promised[wrong][0])
                    break

    def _charges(self) -> Iterator[Refutation]:
        """Refute an objective that leaves out the cost of repairing the recourse.

        The repair must be cheap in itself: the promise may have no slack under a distribution that was not found.
        """
        evidence, goal = self.evidence, self.model.objective
        if goal is None or goal.over or not evidence.charges.any() or self.objective is None:
            return
        means = [float(weights.values @ evidence.charges) for weights in evidence.distributions]
        charge = max(means, default=float(evidence.charges.max()))
        if (
            charge > tolerances.AUDIT_OFF * abs(self.objective)
            and charge > tolerances.AUDIT_OFF * self.sizes.least_terms(goal.expr)[0]
        ):
            yield self._refutation(goal.statement.tag, f"leaves out {number(charge)} for rows that do not quite hold")

    def _has_measure(self, rows: Affine) -> Bools:
        """The entries that hold a measure with no value."""
        reached = self.model.columns.reach(Affine.unit(rows.column))
        return reached.any(np.isin(reached.column, self.evidence.unmeasured))

    def _exceeded(self, rows: Affine, values: Floats, promised: Floats, x: Floats) -> Bools:
        """Find the rows whose values exceed their promise.

        An objective is judged beside its own value, so that terms which cancel give it no room.
        """
        is_row, limit = np.isnan(promised), np.nan_to_num(promised)
        terms = total(rows.row, np.abs(rows.value * np.nan_to_num(x[rows.column], posinf=0, neginf=0)), rows.size)
        allowed = np.where(
            is_row,
            tolerances.AUDIT_OFF * terms,
            tolerances.AUDIT_OFF * np.abs(limit) + tolerances.ROUNDED_TERMS * terms,
        )
        wrong = ~(values - limit <= allowed)
        if wrong.any():
            wrong[wrong] = ~((values - limit)[wrong] <= tolerances.AUDIT_OFF * self.sizes.least_terms(rows[wrong]))
        return wrong

    def _broken_promise(self, tag: int, value: float, promised: float) -> Refutation:
        """Describe a risk constraint or an objective that is exceeded."""
        if np.isnan(promised):
            return self._refutation(tag, f"is broken by {number(value)} under a distribution that fits")
        sense = next(goal.sense for goal in self.claims.goals if goal.statement.tag == tag)
        return self._refutation(tag, f"can be {number(sense * value)}, where {number(sense * promised)} is promised")

    def _chances(self) -> Iterator[Refutation]:
        """Refute the chances that fail too often, under the distributions that fit or on draws of the laws."""
        odds, evidence = self.claims.odds, self.evidence
        trials: list[tuple[Sample, Floats, int | None]] = [
            (evidence.samples[None], weights.values, None) for weights in evidence.distributions if weights.is_genuine
        ]
        if evidence.draws:
            trials.append(evidence.draws)
        if not trials or not evidence.has_odds:
            self.unchecked.append(odds.rows.tags)
            return
        for sample, weights, count in trials if odds.rows.size else ():

            def excess(over: Bools, weights: Floats = weights, count: int | None = count) -> Floats:
                """Return how far each chance is above its risk, given the rows that break."""
                return _beyond_risk(odds, _missed(odds, over) @ weights, count)

            if (over := self._broken(odds.rows, sample.odds, sample, lambda over: excess(over).any())) is not None:
                at = int(excess(over).argmax())
                chance = float(_missed(odds, over)[at] @ weights)
                reason = f"fails with probability {chance:.6g}, where {odds.risk[at]:.6g} is allowed"
                yield self._refutation(largest(odds.owner, odds.rows.tags, len(odds.risk), -1)[at], reason)
                return


def _missed(odds: Odds, over: Bools) -> Bools:
    """Find the chances that each outcome misses, from their rows by outcomes."""
    missed = np.zeros((len(odds.risk), over.shape[1]), np.bool_)
    row, outcome = np.nonzero(over)
    missed[odds.owner[row], outcome] = True
    return missed


def _beyond_risk(odds: Odds, chance: Floats, draws: int | None) -> Floats:
    """How far each chance is above its risk, or 0. For draws, that must be too far for luck, by Chernoff's bound."""
    allowed = odds.risk * (1 + tolerances.AUDIT_OFF) + odds.slack
    is_beyond = chance > allowed
    if draws:
        share = chance.clip(tolerances.TINY, 1 - tolerances.ROUNDED_SUM)
        divergence = share * np.log(share / allowed) + (1 - share) * np.log((1 - share) / (1 - allowed))
        is_beyond &= draws * divergence > _UNLIKELY + np.log(len(chance))
    return np.where(is_beyond, chance - allowed, 0)
