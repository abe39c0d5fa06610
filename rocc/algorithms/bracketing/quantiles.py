"""Chance constraints one inequality at a time. An inequality in one factor that has a law must hold at its quantile."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, distinct
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Chance, Constraint, Model
from rocc.model.laws.joint import ScenarioLaw
from rocc.model.laws.marginal import marginal_of

_FACTORS = 5000  # quantiles that are worth taking one by one


def each_alone(model: Model) -> Model:
    """Relax the joint chances, by giving every inequality the whole risk to itself."""
    return replace(model, chances=[split(c, c.risk[c.owner]) for c in model.chances])


def split(chance: Chance, risks: Floats) -> Chance:
    """Make each inequality of a chance stand alone, with its own risk."""
    return chance._replace(owner=np.arange(chance.expr.size), risk=risks, exact=False)


def is_joint(model: Model) -> bool:
    """Return whether some chance constraint holds several inequalities together."""
    return any(np.bincount(chance.owner).max(initial=0) > 1 for chance in model.chances)


def even_shares(model: Model, chance: Chance) -> Floats:
    """A risk for each inequality, such that they hold jointly. Those that fail on the same side of one factor fail
    together, and so share a share."""
    simple, factor, side = _sides(model, chance)
    own = np.where(simple & (side != 0), 2 * factor + (side > 0), -1 - np.arange(chance.expr.size))
    count = np.bincount(chance.owner[distinct(chance.owner, own)[0]], minlength=len(chance.risk))
    return np.asarray((chance.risk / np.maximum(count, 1))[chance.owner])


def applies(model: Model) -> bool:
    """Return whether some chance inequality is affine in a single factor that has a law."""
    return any(_sides(model, chance)[0].any() for chance in model.chances)


def at_quantiles(model: Model) -> Model:
    """The same model, where each inequality that stands alone and has one factor is a plain constraint."""
    constraints, chances = list(model.constraints), []
    for chance in model.chances:
        simple, factor, side = _sides(model, chance)
        risk = chance.risk[chance.owner]
        simple &= (np.bincount(chance.owner)[chance.owner] == 1) & ((side != 0) | (risk < 0.5))
        if simple.any():
            rows = [
                _at(model, chance.expr[at], factor[at], risk[at], sign)
                for sign in (1, -1)
                if (at := simple & (side != -sign)).any()
            ]
            constraints.append(Constraint(chance.statement, Affine.stack(rows), bounds=chance.bounds))
        if not simple.all():
            chances.append(chance._replace(expr=chance.expr[~simple], owner=chance.owner[~simple]))
    return replace(model, constraints=constraints, chances=chances)


def _sides(model: Model, chance: Chance) -> tuple[Bools, Ints, Floats]:
    """For each row: whether it is affine in one factor with a law; that factor; its coefficient's sign, if known."""
    expr, ambiguity = chance.expr.merged(), model.ambiguity
    rows, factors, slope = expr.coefficients()
    factor, side = np.zeros(expr.size, np.int64), np.zeros(expr.size)
    least, most = model.columns.interval(slope)
    factor[rows], side[rows] = factors, (least >= 0) * 1.0 - (most <= 0)
    simple = (np.bincount(rows, minlength=expr.size) == 1) & ~expr.any(model.columns.random[expr.column])
    simple &= (ambiguity.follows() & ~ambiguity.follows(ScenarioLaw) & ambiguity.shape.independent)[factor] & (
        ambiguity.ball is None
    )
    return simple & (simple.sum() <= _FACTORS), factor, side


def _at(model: Model, rows: Affine, factors: Ints, risks: Floats, sign: int) -> Affine:
    """The rows at the value that their factors pass, upwards or downwards, with at most these risks."""
    points = np.zeros(rows.size)
    for at, (factor, risk) in enumerate(zip(factors.tolist(), risks.tolist(), strict=True)):
        own = marginal_of(model.ambiguity.laws, factor)
        assert own is not None
        # Downwards it is the largest value that no more than the risk lies strictly below.
        level = 1 - risk if sign > 0 else risk + (4 * tolerances.ROUNDED_SUM if own.points is not None else 0)
        points[at] = own.law.ppf(np.array([level]))[0]
    rows = rows.merged()
    value = rows.value * np.where(rows.factor > 0, points[rows.row], 1)
    return Affine(rows.size, rows.row, np.zeros_like(rows.factor), rows.column, value, rows.tags)


def safe_form(model: Model) -> tuple[Model, bool]:
    """The model with its inequalities in single factors at their quantiles, and whether that asks no more."""
    if not applies(model):
        return model, True
    shares = [even_shares(model, chance) for chance in model.chances]
    same = all((own == chance.risk[chance.owner]).all() for chance, own in zip(model.chances, shares, strict=True))
    chances = [split(chance, own) for chance, own in zip(model.chances, shares, strict=True)]
    return at_quantiles(replace(model, chances=chances)), same
