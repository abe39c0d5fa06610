"""The work of the `lift` pass, which most models never need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.common.arrays import Bools, Floats, Ints
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import FUNCTION, MAX, NORM, TIMES, VAR, Columns
from rocc.model.ir.intervals import enclosure
from rocc.model.ir.model import Constraint, Model
from rocc.model.ir.signed_products import is_curved_product, sides_of_products, without_casewise
from rocc.model.ir.substitution import as_costs, canonical
from rocc.model.ir.trace import Trace
from rocc.model.laws.base import DiscreteLaw
from rocc.model.risk.catalogue import mgf_kinds
from rocc.model.uncertainty import events, lifted_events
from rocc.model.uncertainty.lifting import Lifter
from rocc.reformulation.passes.exposure import has_distribution


def lifted_model(model: Model, trace: Trace) -> Model:
    """Return the model with a new factor for each lifted function."""
    plain = ambiguity = model.ambiguity
    if ambiguity.scenarios:
        ambiguity = events.around_scenarios(ambiguity, model.columns, trace, model.options.uses_facts_beside_ball)
    elif ambiguity.events:
        ambiguity = lifted_events.usable_over_all(ambiguity, trace)
    own = (ambiguity.events.columns if ambiguity.events else model.columns).copy()  # holds the atoms of the terms
    span = model.origins.span(int(ambiguity.tags[-1]))
    assert span is not None
    lifter = Lifter(ambiguity, own, trace, span)
    model = _without_products(model, lifter, trace)
    is_measured, stated = has_distribution(model), lifter.terms.functions.size
    if ambiguity.events:
        ambiguity = lifted_events.lifted(lifter, plain, is_measured)
    else:
        if is_measured:
            lifter.add_facts()
        ambiguity = lifter.lifted(np.zeros(ambiguity.count, np.int64), stated)
    if extra := ambiguity.count - plain.count:
        trace.note(
            None, f"{extra:,} convex function{'s' if extra > 1 else ''} of the factors lifted into further factors"
        )
    sees = _observed(model, ambiguity, may_observe_terms(model))
    return replace(model, ambiguity=ambiguity, recourse=model.recourse._replace(sees=sees))


def may_observe_terms(model: Model) -> bool:
    """Whether rules may observe the lifted factors.

    Only the support bound takes a lifted factor: an MGF or the mean of a smooth function cannot.
    """
    statements = [*model.statements, *model.later]
    reached = model.columns.reach(Affine.stack([item.expr for item in statements]))
    needs_mgf = np.isin(model.columns.kind[reached.column], mgf_kinds()).any()
    has_support = all("support" in (item.bounds.names or ["support"]) for item in statements)
    return has_support and not needs_mgf and not model.columns.is_smooth(reached).any()


def _observed(model: Model, ambiguity: AmbiguitySet, with_terms: bool) -> sparse.csr_array[np.float64]:
    """A stage observes a term if it observes every factor in it."""
    assert ambiguity.lifting is not None
    sees, pattern = model.recourse.sees, ambiguity.lifting.columns.reach(ambiguity.lifting.terms).pattern
    needs = sparse.csr_array((pattern.value, (pattern.factor, pattern.row)), shape=(sees.shape[1], pattern.size))
    seen = sparse.coo_array(sees @ needs)
    seen.data = 1.0 * (seen.data == pattern.count()[seen.col]) * with_terms
    seen.eliminate_zeros()
    return sparse.csr_array(sparse.hstack([sees, seen]))


def _without_products(model: Model, lifter: Lifter, trace: Trace) -> Model:
    """Replace each product of a decision and a function of the factors by one with a lifted factor."""
    columns, epigraphs = model.columns, list[Affine]()

    def holds_product(cost: Affine) -> Bools:
        """Mark the entries that reach such a product."""
        reached = columns.reach(Affine.unit(cost.column))
        return reached.any(columns.kind[reached.column] == TIMES)

    def opened(cost: Affine) -> Affine:
        """Write out the products in these rows."""
        cost = _without_curved_products(columns, without_casewise(columns, cost), lifter, epigraphs)
        entries = columns.kind[cost.column] == TIMES
        if not entries.any():
            return cost
        products, tags = cost.column[entries], cost.tags[cost.row[entries]]
        values = _products(columns, products, np.sign(cost.value[entries]), tags, lifter, trace)
        return cost.replace(entries, values, np.arange(len(products)))

    statements = [*model.statements, *model.later]
    stacked = as_costs(columns, Affine.stack([item.expr for item in statements]), opened, holds_product)
    after = iter(stacked.split([item.expr.size for item in statements]))
    owners = (model.origins.statement(int(rows.tags[0])) for rows in epigraphs)
    added = [Constraint(owner, rows) for owner, rows in zip(owners, epigraphs, strict=True) if owner]
    return replace(
        model,
        constraints=[*(each._replace(expr=next(after)) for each in model.constraints), *added],
        chances=[each._replace(expr=next(after)) for each in model.chances],
        objective=model.objective and model.objective._replace(expr=next(after)),
        later=[each._replace(expr=next(after)) for each in model.later],
    )


def _hull(ambiguity: AmbiguitySet) -> tuple[Floats, Floats]:
    """Return the ends of each factor over the support and all named sets."""
    regions = [ambiguity.support, *ambiguity.sets.values()]
    return np.min([r.hull[0] for r in regions], axis=0), np.max([r.hull[1] for r in regions], axis=0)


def _without_curved_products(columns: Columns, cost: Affine, lifter: Lifter, epigraphs: list[Affine]) -> Affine:
    """Put a new variable in the place of each atom that a factor multiplies, and add the rows that bound it."""
    if not (entries := is_curved_product(columns, cost)).any():
        return cost
    products, tags = cost.column[entries], cost.tags[cost.row[entries]]
    side = sides_of_products(columns, cost, entries, *_hull(lifter.ambiguity))
    if not side.all():
        hint = "what multiplies a convex cost must not be negative: bound the factors in it, or list its outcomes"
        raise ModelError(
            "rocc cannot tell that this product is convex", columns.span(products[(side == 0).argmax()]), hint
        )
    k, function = columns.multiplied(products, tags)
    lower, upper = columns.interval(k)
    bound = Affine.unit(
        columns.new(VAR, tags, lower=np.where(side > 0, lower, -np.inf), upper=np.where(side < 0, upper, np.inf)),
        tags=tags,
    )
    epigraphs.append((k - bound) * side)
    is_affine = columns.kind[function] == FUNCTION
    plain = bound[is_affine].times(columns.arguments(function[is_affine])[1]).sum(np.flatnonzero(is_affine), k.size)
    rest = np.flatnonzero(~is_affine)
    made = columns.like(
        products[rest], Affine.stack([bound[rest], Affine.unit(function[rest])]), np.tile(np.arange(len(rest)), 2)
    )
    return cost.replace(entries, plain + made.sum(rest, k.size), np.arange(k.size)).merged()


def _products(columns: Columns, products: Ints, sign: Floats, tags: Ints, lifter: Lifter, trace: Trace) -> Affine:
    """What stands for each product `k f(z)`, which raises a cost if its sign is 1 and else lowers it."""
    (k, function), count = columns.multiplied(products, tags), len(products)

    def require(holds: Bools, message: str, hint: str) -> None:
        """Refuse the first product for which a condition fails."""
        if not holds.all():
            raise ModelError(message, columns.span(products[holds.argmin()]), hint)

    least, most = columns.interval(k)
    hint = "declare the var '>= 0'; on scenarios any sign will do"
    require((least >= 0) | (most <= 0), "what multiplies a function of the factors must have a known sign", hint)
    is_bent = columns.convex[function] | columns.concave[function]
    require(is_bent, "this is neither convex nor concave in the factors", "it needs a finite distribution")
    side, shape = np.where(least >= 0, 1.0, -1.0), np.where(columns.convex[function], 1.0, -1.0)
    is_concave = sign * side * shape < 0  # as a cost, in the factors
    is_homogeneous = ~is_concave & np.isin(columns.kind[function], (MAX, NORM))
    rest = ~is_concave & ~is_homogeneous

    shaped = Affine.unit(function) * shape
    named = columns.reach(shaped)
    if (has_gaps := is_concave & named.any(lifter.ambiguity.follows(DiscreteLaw)[named.factor])).any():
        trace.note(tags[has_gaps], "a discrete law is taken to range over all that lies between its values", "safe")
    own, number = np.unique(canonical(columns, Affine.unit(function[is_concave])).column, return_inverse=True)
    terms = lifter.terms.add(Affine.unit(own) * np.where(columns.convex[own], 1.0, -1.0), np.zeros(len(own)))
    value = [(k * shape)[is_concave].times(terms[number]).sum(np.flatnonzero(is_concave), count)]
    inside = _scaled(columns, (k * side)[is_homogeneous], function[is_homogeneous]) * side[is_homogeneous]
    value.append(inside.sum(np.flatnonzero(is_homogeneous), count))
    if rest.any():
        top = np.where(rest, enclosure(columns, shaped, *_hull(lifter.ambiguity))[1], 0)
        require(np.isfinite(top), "this product has no bound over the support", "bound the factors in it")
        trace.note(tags[rest], "a smooth function that multiplies a decision is taken at its worst on its own", "safe")
        value.append(k * (top * shape))
    return Affine.add(value).merged()


def _scaled(columns: Columns, k: Affine, atoms: Ints) -> Affine:
    """Rewrite `k max(a, b)` as `max(k a, k b)`, and a norm alike."""
    owner, arguments = columns.arguments(atoms)
    inner = columns.is_atom(arguments)
    rows, count = arguments.row[inner], int(inner.sum())
    factors = Affine.stack([k[owner[rows]], Affine.unit(arguments.column[inner])])
    products = columns.atoms(TIMES, factors, np.tile(np.arange(count), 2), count, None)
    columns.site[products.column] = columns.site[arguments.column[inner]]
    scaled = k[owner].times(arguments.only(~inner)) + (products * arguments.value[inner]).sum(rows, arguments.size)
    twins = columns.like(atoms, scaled, owner)
    columns.lower[twins.column] = np.where(columns.lower[atoms] >= 0, 0, -np.inf)
    return twins
