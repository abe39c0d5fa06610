"""The worst-case value of the risk measures in a `let`, at the solution."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Floats, Ints, distinct, total
from rocc.errors import Error, NotApplicable
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import RECOURSE, Columns
from rocc.model.ir.model import Choice, Model
from rocc.model.ir.substitution import atom_classes
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import attained
from rocc.plans.plan import Plan, Ruled
from rocc.reformulation import compiler
from rocc.reformulation.lowering.reformulator import Reformulator
from rocc.reformulation.passes.exposure import signed_measures


class Evaluated(NamedTuple):
    """The values of some risk measures at a plan."""

    x: Floats  # the values of the columns, with those of the risk atoms
    bound: str | None  # `upper`, `lower` or `mixed`, if the expression's value is only a bound


class Use(NamedTuple):
    """Risk atoms to evaluate with one choice of bounds. A negative one is bounded from below."""

    choice: Choice
    signed: Ints


def with_measures(written: Model, plan: Plan, expr: Affine) -> Evaluated | None:
    """Evaluate each risk atom in `expr` on the side, and with the bounds, that the model uses."""
    if plan.ruled is None and _has_recourse(written.columns, expr.column):
        return None
    (model, values), x = plan.ruled or _without_recourse(written, plan.x), plan.x
    mine = signed_measures(written.columns, expr)[0]
    atoms = np.unique(np.abs(mine))
    uses, stand_in, unused = _uses(written, atoms)
    # A measure that no statement uses was not charged for deflections, so the linear part alone would misstate it.
    deflects = bool(model.columns.is_atom(model.policy).any())
    if deflects and _has_recourse(written.columns, unused):
        return None
    uses.append(Use(written.options.bounds, np.where(written.columns.convex[unused], unused, -unused)))
    trace, signed = Trace(model.origins), np.concatenate([use.signed for use in uses])
    if (found := _evaluated(model, values, uses, trace)) is None:
        return None
    value, side = np.zeros((2, written.columns.size))
    value[np.abs(signed)], side[np.abs(signed)] = found, np.sign(signed)
    x = x.copy()
    x[atoms] = value[stand_in[atoms]]

    is_bound = (
        trace.guarantee() != "exact"
        or model.ambiguity.listing is not None
        or (deflects and _has_recourse(written.columns, atoms))
    )
    two_sided = unused[written.columns.convex[unused] & written.columns.concave[unused]]
    if not is_bound and len(two_sided) and not attained.is_single(model.ambiguity):
        least = _evaluated(model, values, [Use(written.options.bounds, -two_sided)], trace)
        is_bound = least is None or not np.allclose(least, x[two_sided], rtol=tolerances.ACCURATE, atol=0)
    sides = set((np.sign(mine) * side[stand_in[np.abs(mine)]]).tolist())
    return Evaluated(x, ("mixed" if len(sides) > 1 else "upper" if 1 in sides else "lower") if is_bound else None)


def _without_recourse(written: Model, x: Floats) -> Ruled:
    """The model after the passes, for measures of the `var`s alone."""
    plain = replace(written, constraints=[], chances=[], objective=None)
    model = compiler.rewrite(plain, Trace(written.origins))
    return Ruled(model, np.append(x, np.zeros(model.columns.size - len(x))))


def _uses(written: Model, atoms: Ints) -> tuple[list[Use], Ints, Ints]:
    """How the statements use these atoms, or others written alike; the atom that stands for each; the unused."""
    columns, uses, stand_in = written.columns, list[Use](), np.arange(written.columns.size)
    for item in reversed(written.statements):
        signed = signed_measures(columns, item.expr)[0]
        both = np.append(np.abs(signed), atoms)
        first, number = distinct(atom_classes(columns, both))
        twin = first[number[len(signed) :]]
        known = twin < len(signed)
        stand_in[atoms[known]] = both[twin[known]]
        uses.append(Use(item.bounds, signed[np.unique(twin[known])]))
        atoms = atoms[~known]
    return uses, stand_in, atoms


def _has_recourse(columns: Columns, atoms: Ints) -> bool:
    """Return whether some atoms hold recourse."""
    return bool((columns.kind[columns.reach(Affine.unit(atoms)).column] == RECOURSE).any())


def _evaluated(model: Model, values: Floats, uses: list[Use], trace: Trace) -> Floats | None:
    """The value of each use's atoms, with the decisions fixed."""
    columns = model.columns.copy()
    plain = np.flatnonzero(columns.is_plain())
    columns.lower[plain] = columns.upper[plain] = values[plain]
    columns.integer[plain] = False
    reformulator = Reformulator(replace(model, columns=columns), trace)
    try:
        parts = [
            reformulator.worst_case(choice).convex(Affine.unit(np.abs(signed)) * np.sign(signed))
            for choice, signed in uses
        ]
        bounds = Affine.stack(parts).merged()
        program, layout = reformulator.builder.finish(bounds.sum(np.zeros(bounds.size, np.int64), 1), NO_INTS)
        with driver.quietly():
            found = driver.solve(program, Settings())
    except (Error, NotApplicable):
        return None
    if found.status != "optimal" or found.x is None:
        return None
    solved = np.zeros(reformulator.builder.columns.size)
    solved[0], solved[layout.columns] = 1, found.x
    signs = np.sign(np.concatenate([use.signed for use in uses]))
    return np.asarray(signs * total(bounds.row, bounds.value * solved[bounds.column], bounds.size))
