"""Constant powers, wherever they are convex or concave. A power of the factors alone may be neither."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from rocc.common.arrays import Floats, unique
from rocc.errors import ModelError
from rocc.frontend.elaborate import atoms
from rocc.frontend.elaborate.convexity import convex
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import EXP, FUNCTION, LOG, POWER, ROOT, SQRT, SQUARE
from rocc.model.ir.functions import Operation
from rocc.model.ir.intervals import lower_bound
from rocc.model.ir.model import Chance, Constraint, Objective


def constant_power(ev: Evaluator, base: Affine, exponents: Floats, node: Node, frame: Frame) -> Affine:
    """Raise each row to its power."""
    ev.require(np.isfinite(exponents), node, frame, "an exponent must be finite")
    parts = [Affine.zeros(frame.size)]
    for exponent in np.unique(exponents).tolist():
        rows = np.flatnonzero(exponents == exponent)
        part = frame if len(rows) == frame.size else frame.take(rows)
        parts.append(_power(ev, base[rows].merged(), exponent, node, part).sum(rows, frame.size))
    return Affine.add(parts)


def reciprocal(ev: Evaluator, divisor: Affine, node: Node, frame: Frame) -> Affine:
    """Return 1 over each row."""
    ev.require(divisor.merged().count() > 0, node, frame, "division by zero")
    return _power(ev, divisor.merged(), -1.0, node, frame)


def _power(ev: Evaluator, base: Affine, exponent: float, node: Node, frame: Frame) -> Affine:
    """Raise rows to one power. A whole one that is odd or negative bends both ways, so it needs the base's sign."""
    if exponent in (0, 1):
        return base if exponent else Affine.of(np.ones(base.size))
    if exponent in (2, 0.5):
        return atoms.smooth(ev, SQUARE if exponent == 2 else SQRT, base, node, frame)
    ev.prefers_outcomes = True
    if exponent > 0 and exponent % 2 == 0:
        return atoms.smooth(ev, POWER, atoms.absolute(ev.columns, base, node.span), node, frame, exponent)
    declared, seen = (ev.declared.interval(ev.columns, base, in_scenarios) for in_scenarios in (False, True))
    (low, high), is_whole = np.where(atoms.is_data(ev, base), declared, seen), exponent % 1 == 0
    sign = np.where((high <= 0) & (low < 0) & is_whole, -1.0, 1.0)
    is_unsigned = (low < 0) & (sign > 0)
    is_data = is_unsigned & atoms.is_data(ev, base) & (is_whole or base.any(ev.columns.is_atom(base)))
    message = f"rocc cannot tell the sign of what is raised to the power {exponent:g}, and so how that bends"
    message = "rocc cannot tell the sign of this divisor, and so how the quotient bends" if exponent == -1 else message
    hint = "declare it '>= 0'" + (f", or write abs(e)^{exponent:g} or max(e, 0)^{exponent:g}" if exponent > 0 else "")
    ev.require(
        ~is_unsigned | is_data | (not is_whole and not (ev.in_facts and exponent > 1)), node, frame, message, hint
    )
    data, rows = np.flatnonzero(is_data), np.flatnonzero(~is_data)
    operands, part = [base[data], Affine.of(np.full(len(data), exponent))], frame.take(rows)
    numbers = atoms.of_factors(ev, Operation.POWER, operands, node, frame.take(data)).sum(data, base.size)
    size = (base * sign)[rows]
    if exponent < 0:
        found = atoms.smooth(ev, EXP, atoms.smooth(ev, LOG, size, node, part, exponent) * exponent, node, part)
    else:
        found = atoms.smooth(ev, POWER if exponent > 1 else ROOT, size, node, part, exponent)
    return numbers + (found * sign[rows] ** exponent).sum(rows, base.size)


def domains(ev: Evaluator, statements: Sequence[Constraint | Chance | Objective]) -> Iterator[Constraint]:
    """Yield a constraint that keeps the base of each power above 1 from being negative, where no bound does."""
    columns = ev.columns
    for item in statements if (columns.kind[: columns.size] == POWER).any() else ():
        reached = columns.reach(item.expr, lambda column: columns.kind[column] != FUNCTION)
        reached = reached.only(columns.kind[reached.column] == POWER)
        reached = reached.only(columns.parameter[reached.column] % 2 != 0)
        bases = columns.arguments(reached.column, item.expr.tags[reached.row])[1]
        is_open = (lower_bound(columns, bases) < 0) & (
            bool(item.over) | (ev.declared.interval(ev.columns, bases)[0] < 0)
        )
        if is_open.any():
            hint = "the base of a power must not be negative: write max(e, 0)^p"
            inner = columns.reach(item.expr).column
            if ((columns.kind[inner] == FUNCTION) & (columns.parameter[inner] == Operation.AT_MOST)).any():
                raise ModelError(
                    "beside a random condition, a power needs a base of known sign", item.statement.span, hint
                )
            yield Constraint(item.statement, convex(ev, -bases[is_open], "this power's domain", hint), over=item.over)


def check_signs(ev: Evaluator, statements: Sequence[Constraint | Chance | Objective], ambiguity: AmbiguitySet) -> None:
    """Refuse a whole power whose base had a sign as declared or in the scenarios, but has none where it is used."""
    columns = ev.columns
    kind = columns.kind[: columns.size]
    exponent = np.where(np.isin(kind, (POWER, LOG)), columns.parameter[: columns.size], 0)
    needs_sign = ((kind == POWER) & (exponent % 2 == 1)) | ((kind == LOG) & (exponent < 0) & (exponent % 1 == 0))
    for item in (each for each in statements if needs_sign.any() and (each.over or ambiguity.is_wasserstein)):
        reached, bounds = unique(columns.reach(item.expr).column), copy.copy(ev.declared)
        bounds.of_factors = np.array((ambiguity.sets[item.over] if item.over else ambiguity.support).hull)
        bounds.of_factors[:, 0] = 1
        own = reached[needs_sign[reached]]
        if (is_unsigned := bounds.interval(columns, columns.arguments(own)[1])[0] < 0).any():
            where = f"'{item.over}'" if item.over else "the support"
            message = f"rocc cannot tell the sign of this base over {where}, and so how its power bends"
            raise ModelError(message, columns.span(int(own[is_unsigned.argmax()])), "bound the factors in it there")
