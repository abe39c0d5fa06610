"""Restate chances whose risk is tiny. A bound on a chance divides by its risk, and a solver's tolerance with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from rocc.algorithms.answer import Answer
from rocc.common.arrays import Bools
from rocc.model.ir import piecewise
from rocc.model.ir.model import Chance, Constraint, Model

_TINY = 1e-5


def is_tiny(chance: Chance) -> Bools:
    """Find the inequalities of a chance whose risk is tiny."""
    return chance.risk[chance.owner] < _TINY


def has_maxima(model: Model) -> bool:
    """Return whether an inequality with a tiny risk holds a maximum."""
    return any(model.columns.is_piecewise(each.expr[is_tiny(each)]).any() for each in model.chances)


def by_pieces(model: Model, solve: Callable[[Model], Answer]) -> Answer | None:
    """Bound each piece of a maximum on its own, as that has a closed form. A piece that is not random takes no risk."""
    chances = []
    for chance in model.chances:
        if is_tiny(chance).any():
            pieces, rows = piecewise.unfold(model.columns, chance.expr.merged(), piecewise.PIECES)
            chance = chance._replace(expr=pieces, owner=chance.owner[rows])
        chances.append(chance)
    return _held(replace(model, chances=chances), lambda each: ~model.columns.is_random(each.expr), solve)


def never_run(model: Model, solve: Callable[[Model], Answer]) -> Answer | None:
    """Hold the rows at every outcome, which is safe."""
    answer = _held(model, is_tiny, solve)
    if answer:
        answer.trace.note(None, f"chances with a risk below {_TINY:g} hold at every outcome", "safe")
    return answer


def _held(model: Model, chosen: Callable[[Chance], Bools], solve: Callable[[Model], Answer]) -> Answer | None:
    """The answer with the chosen rows of the tiny chances as constraints, if it is optimal."""
    constraints, chances = list(model.constraints), []
    for chance in model.chances:
        is_held = is_tiny(chance) & chosen(chance)
        if is_held.any():
            constraints.append(Constraint(chance.statement, chance.expr[is_held]))
        if not is_held.all():
            chances.append(chance._replace(expr=chance.expr[~is_held], owner=chance.owner[~is_held]))
    answer = solve(replace(model, constraints=constraints, chances=chances))
    return answer if answer.status == "optimal" else None
