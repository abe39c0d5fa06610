"""The constraints that hold a plan back: those with a price, and those that it meets with nothing to spare."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, largest
from rocc.common.layout import counted, number
from rocc.model.ir.model import Constraint, Family
from rocc.plans.policies.tabular import ScenarioTable
from rocc.reporting.results.chapters import prices
from rocc.reporting.results.digests import Digests, RuleDigest, at_centre
from rocc.reporting.results.panels import SEE_ALL, Chapter, Panel, Piece, largest_few
from rocc.reporting.results.solved import Solved

_CELLS = 20_000_000  # rows times scenarios, beyond which a constraint's slack is not worked out


def chapter(solved: Solved, most: int | None) -> Chapter:
    """Make the chapter on binding constraints and their prices."""
    origins = solved.model.origins
    price = np.zeros(origins.size)
    for statement, values in prices(solved):
        price[statement.tags] = values
    is_tight, is_unknown, is_equal = _slacks(solved)
    is_binding, has_prices = (price != 0) | is_tight, solved.answer.prices is not None
    rows = [["constraint", ("price" if has_prices else ""), ""]]
    for statement in (each for each in origins.statements if each.kind == "constraint"):
        tags = statement.tags[is_binding[statement.tags]]
        shown = tags[largest_few(np.abs(price[tags]), most)]
        rows += [[origins.describe(tag), number(price[tag]) if has_prices else "", ""] for tag in shown.tolist()]
        if len(shown) < len(tags):
            rows.append([f"{statement.name}[...]", "", f"{len(tags) - len(shown):,} more: {SEE_ALL}"])
    kinds = np.array([each.kind for each in origins.statements], str)[origins.numbers(np.arange(origins.size))]
    is_other = (kinds == "constraint") & ~is_binding
    counts = {
        "with room to spare": is_other & ~is_equal & ~is_unknown,
        "that must hold exactly": is_other & is_equal,
        "whose slack was not worked out": is_other & ~is_equal & is_unknown,
    }
    others = [f"{counted(int(which.sum()), 'constraint')} {words}" for words, which in counts.items() if which.any()]
    pieces: list[Piece] = []
    if len(rows) > 1:
        meaning = "A price is how fast the objective rises with the constraint's right side."
        pieces += [f"These have a price, or no slack at some outcome. {meaning}" if has_prices else _WITHOUT_PRICES]
        pieces += [Panel(rows, heads=1, has_remarks=True)]
    if others:
        pieces.append(f"{'Not listed' if pieces else 'None was found to bind'}: {'; '.join(others)}.")
    return Chapter("Binding constraints and prices", pieces)


_WITHOUT_PRICES = "These have no slack at some outcome. This solve gave no shadow prices."


def _slacks(solved: Solved) -> tuple[Bools, Bools, Bools]:
    """Mark by tag the inequalities that are met exactly at some outcome, those where that is not known, and the
    equalities.
    """
    model, digests = solved.model, cache(partial(Digests, solved, False))
    is_tight, is_unknown, is_equal = np.zeros((3, model.origins.size), np.bool_)
    for chance in model.chances:
        is_unknown[chance.statement.tags] = True
    for constraint in (each for each in model.constraints if each.statement.kind == "constraint"):
        tags = constraint.expr.tags
        if constraint.equal:
            is_equal[tags] = True
            continue
        low, high = _highest(solved, digests(constraint.over), constraint)
        allowed = tolerances.FEASIBLE * solved.sizes.rows(constraint.expr)
        is_tight |= largest(tags, (low >= -allowed).astype(np.float64), len(is_tight), 0) > 0
        is_unknown |= largest(tags, (~(high < -allowed)).astype(np.float64), len(is_tight), 0) > 0
    return is_tight, is_unknown, is_equal


def _highest(solved: Solved, digests: Digests, constraint: Constraint) -> tuple[Floats, Floats]:
    """What the largest value of each row lies between."""
    columns, policy, rows = solved.model.columns, solved.plan.policy, constraint.expr
    family, endless = Family(constraint.statement, rows), np.full(rows.size, np.inf)
    if columns.has_measure(rows) or not rows.size:
        return -endless, endless
    if not solved.is_random(family):
        return (values := at_centre(solved, family)), values
    is_large = isinstance(policy, ScenarioTable) and rows.size * len(policy.scenarios.weights) > _CELLS
    if is_large or (digest := digests.of(family)) is None:
        return -endless, endless
    _, most, is_tight = digest.reach(np.arange(rows.size))
    if not isinstance(digest, RuleDigest) and digest.is_listed:
        return most, endless
    return np.where(is_tight, most, -np.inf), most
