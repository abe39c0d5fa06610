"""Rules for bounded recourse over a polyhedron, as sums of its facets.

By Farkas' lemma, an affine function is nonnegative over `{z: F(z) >= 0}` exactly if it is `m0 + m'F(z)` with all of
`m` nonnegative. An element that is written as its bound plus such a sum needs no row to keep that bound. This is the
linear rule of the dualised model (Bertsimas and de Ruiter). Its program has few rows, and most of `m` is 0.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.algorithms import deterministic_equivalent
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.sparse_rules.compiling import compiled_with, has_linear_rows
from rocc.algorithms.task import Task
from rocc.backend.conic.program import SECOND_ORDER
from rocc.backend.solvers import sifting
from rocc.common.arrays import NO_INTS, Bools, Ints, flags
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import VAR
from rocc.model.ir.model import Constraint, Model
from rocc.model.ir.region import Region
from rocc.model.ir.trace import Trace
from rocc.reformulation.passes import linear_rule

_WIDE = 4  # bounded elements for each row that is left, from which few enough facets are in use


def suits(model: Model) -> bool:
    """Return whether enough of the recourse is bounded for rules in facets to pay."""
    recourse = model.recourse
    bounded = int((np.isfinite(recourse.lower) | np.isfinite(recourse.upper)).sum())
    rows = sum(int(model.columns.is_random(constraint.expr).sum()) for constraint in model.constraints) - bounded
    is_wide = bounded >= _WIDE * (rows + 1) or (model.options.method == "decomposed" and bounded > 0)
    return is_wide and has_linear_rows(model)


def solve(task: Task, session: Session, model: Model, trace: Trace) -> Answer | None:
    """Solve a model with rules in facets, by sifting. Returns None where the full rule must settle it."""
    sees, facets = linear_rule.observed(model), _facets(model.ambiguity.support)
    if facets is None or (usable := _usable(facets, model.ambiguity.support, sees)) is None:
        return None
    with task.timed():
        linear_rule.note_rule(model, trace)
        model = replace(model, columns=model.columns.copy())
        rules, shares, is_constant = _rules(model, facets, usable, sees)
        compiled = compiled_with(replace(model, constraints=_without_bounds(model)), rules, sees, trace)
    if not compiled.program.is_linear:
        return None
    family = np.full(model.columns.size + 1, -1)  # the element of each share that starts at 0
    family[shares.column[~is_constant]] = shares.row[~is_constant]
    found = sifting.solve(compiled.program, family.take(compiled.layout.columns, mode="clip"), session.clock)
    if found is None:
        return None
    task.warn(trace.warnings)
    trace.note(model.policy.tags, "sparse rule: a bound plus a few of the support's facets")
    objective = np.nan if found.x is None else compiled.program.objective(found.x)
    return replace(
        deterministic_equivalent.answer_of(task.model, compiled, found, objective, trace, compiled.program),
        method="sparse",
    )


def _facets(region: Region) -> Affine | None:
    """The constant 1, and functions that are nonnegative exactly on the region; None if that is not so simple."""
    joint, balls, count = region.joint, region.balls, len(region.lower)
    if joint.cones.counts[SECOND_ORDER:].any() or (joint.rows.factor >= count).any() or (balls.norm != 1).any():
        return None
    # A 1-norm is linear where the box leaves each of its terms one sign.
    rises, falls = region.lower[balls.factor] >= balls.centre, region.upper[balls.factor] <= balls.centre
    if not (rises | falls).all():
        return None
    lengths = (Affine.unit(factors=balls.factor) - balls.centre) * np.where(rises, balls.rise, -balls.fall)
    z, moves = Affine.unit(factors=np.arange(count)), region.lower < region.upper
    low, high = moves & np.isfinite(region.lower), moves & np.isfinite(region.upper)
    box = z[low] - region.lower[low], region.upper[high] - z[high]
    tied = (
        joint.rows,
        -joint.rows[np.arange(joint.cones.zero)],
        balls.radius - lengths.sum(balls.ball, len(balls.radius)),
    )
    return Affine.stack([Affine.of(np.ones(1)), *box, *tied]).merged()


def _usable(facets: Affine, region: Region, sees: sparse.csr_array[np.float64]) -> Bools | None:
    """Find the facets that each stage may use; None if it observes only some of the factors that are tied."""
    seen, tied = sees.toarray() != 0, np.flatnonzero(region.group >= 0)
    leader = tied[np.unique(region.group[tied], return_index=True)[1]]
    if (seen[:, tied] != seen[:, leader[np.searchsorted(region.group[leader], region.group[tied])]]).any():
        return None
    slope = facets.slope
    holds = sparse.csr_array((np.ones(len(slope.row)), (slope.factor, slope.row)), (seen.shape[1], facets.size))
    return np.asarray(~seen @ holds == 0)


def _rules(
    model: Model, facets: Affine, usable: Bools, sees: sparse.csr_array[np.float64]
) -> tuple[Affine, Affine, Bools]:
    """Make each element's rule. Also returns the facets' shares in the row of their element, and which are of the
    constant.
    """
    recourse, tags = model.recourse, model.policy.tags
    sign = _sides(model)
    element, facet = np.nonzero(usable[recourse.stage] & (sign != 0)[:, None])
    own = model.columns.new(VAR, tags[element], lower=0)
    sums = (Affine.unit(own).times(facets[facet]) * sign[element]).sum(element, len(tags))
    ends, free = np.select([sign > 0, sign < 0], [recourse.lower, recourse.upper], 0), np.flatnonzero(sign == 0)
    others = linear_rule.affine(model.columns, sees[recourse.stage[free]], tags[free]).sum(free, len(tags))
    shares = Affine(len(tags), element, np.zeros_like(element), own, np.ones(len(own)))
    return (sums + ends + others).tagged(tags).merged(), shares, facet == 0


def _sides(model: Model) -> Ints:
    """Return 1 for an element that is written from its lower bound, -1 from its upper, and 0 if it has none."""
    return np.where(np.isfinite(model.recourse.lower), 1, -1 * np.isfinite(model.recourse.upper))


def _without_bounds(model: Model) -> list[Constraint]:
    """The constraints, but for the bounds that the rules keep by their form."""
    sign, constraints = _sides(model), []
    for constraint in model.constraints:
        expr, kept_by_form = constraint.expr.merged(), NO_INTS
        if constraint.plain and not constraint.equal:
            found, element = model.element(expr.column)
            kept_by_form = expr.row[found][expr.value[found] * sign[element] < 0]
        constraints.append(constraint._replace(expr=expr[~flags(kept_by_form, expr.size)]))
    return constraints
