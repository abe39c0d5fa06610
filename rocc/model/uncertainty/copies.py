"""Facts restated for copies of the factors."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from rocc.common.arrays import Ints, members, ranges
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import AnyFact, Confidence, Covariances, Fact, Relation, SecondMoments, Spread
from rocc.model.ir.substitution import substituted
from rocc.model.laws.base import Law

Kind = TypeVar("Kind", bound=AnyFact)


def shifted(columns: Columns, expr: Affine, offset: Ints) -> Affine:
    """Add each row's offset to the number of every factor in it."""

    def moved(rows: Affine, by: Ints) -> Affine:
        """Shift the factors of some rows."""
        factor = np.where(rows.factor > 0, rows.factor + by[rows.row], 0)
        return Affine(rows.size, rows.row, factor, rows.column, rows.value, rows.tags)

    return substituted(columns, expr, offset, moved, columns.is_atom)


def size(fact: AnyFact) -> int:
    """The number of elements of a fact."""
    match fact:
        case Relation() | Spread():
            return fact.expr.size
        case Fact() | Covariances():
            return len(fact.values)
        case SecondMoments():
            return len(fact.live)
        case Confidence():
            return len(fact.levels)
    return len(fact.factors)


def factors_of(fact: AnyFact, columns: Columns) -> Ints:
    """Return the factors that a fact is about."""
    if isinstance(fact, Fact | Law):
        return fact.factors
    return (
        np.append(fact.first, fact.second) if isinstance(fact, Covariances) else columns.reach(fact.expr).slope.factor
    )


def copied(fact: Kind, columns: Columns, elements: Ints, offset: Ints) -> Kind:
    """Copy these elements of a fact, repeats included, each with its factors shifted."""
    return cast(Kind, _copied(fact, columns, elements, offset))


def _copied(fact: AnyFact, columns: Columns, at: Ints, offset: Ints) -> AnyFact:
    """Do as `copied`, for each class of fact."""
    match fact:
        case Relation():
            return fact._replace(expr=shifted(columns, fact.expr[at], offset))
        case Spread():
            return fact._replace(expr=shifted(columns, fact.expr[at], offset), values=fact.values[at])
        case Fact():
            return fact._replace(factors=fact.factors[at] + offset, values=fact.values[at])
        case Covariances():
            return Covariances(fact.first[at] + offset, fact.second[at] + offset, fact.values[at], fact.span)
        case SecondMoments():
            owner, rows = ranges(at * fact.live.shape[1], np.full(len(at), fact.live.shape[1]))
            return SecondMoments(shifted(columns, fact.expr[rows], offset[owner]), fact.live[at], fact.span)
        case Confidence():
            owner, rows = members(fact.owner, at, len(fact.levels))
            return Confidence(shifted(columns, fact.expr[rows], offset[owner]), owner, fact.levels[at], fact.span)
    return replace(fact.select(at), factors=fact.factors[at] + offset)


def for_each(fact: Kind, columns: Columns, offsets: Ints) -> Kind:
    """The whole fact once for each offset."""
    count = size(fact)
    return copied(fact, columns, np.tile(np.arange(count), len(offsets)), np.repeat(offsets, count))
