"""Risk allocation: the shares of a joint chance constraint in the Bonferroni bound, chosen by the solver.

At the best split of a risk, a little more of it is worth the same to every inequality. The duals give that worth, as
the change of the Lagrangian when the shares move. An inequality that does not bind is worth nothing, and its share
dwindles.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms.bracketing import quantiles
from rocc.algorithms.bracketing.refinement import Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.dual_vertices.algorithm import DualVertices
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.algorithms.tightening.restatements import attempt
from rocc.common.arrays import Floats, total
from rocc.common.origins import Origins
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.reformulation.lowering.compiled import Compiled

_ROUNDS = 24
_NUDGE = 1e-4  # of each share, to take the change of the Lagrangian over
_LEAST = 1e-7  # of the whole risk, that an inequality keeps
_SHORTEST = 0.02  # step towards the shares that the duals suggest


class RiskAllocation(Refinement):
    """Search for the best shares, and offer the plan under those."""

    name = "Bonferroni shares chosen by the solver"

    def refusal(self, task: Task) -> str | None:
        model = task.model
        if not quantiles.is_joint(model) or model.ambiguity.finite:
            return "no joint chance of it is split into shares"
        return None if model.objective and model.objective.kind == "cost" else "it has no cost to choose them by"

    def refine(self, tracker: BoundsTracker) -> None:
        if isinstance(tracker.leader, DualVertices):  # which has shared the risk among the rays, with no rule
            return
        attempt(tracker, with_best_shares(tracker.model, tracker.session), self.name, is_equivalent=False)


def with_best_shares(model: Model, session: Session) -> Model:
    """The model with each inequality of its chances alone, at the best share of the risk that was found."""
    sizes = np.cumsum([0, *(len(chance.risk) for chance in model.chances)])
    owner = np.concatenate([chance.owner + first for chance, first in zip(model.chances, sizes, strict=False)])
    risk = np.concatenate([chance.risk for chance in model.chances])[owner]
    shares, step = risk / np.bincount(owner)[owner], 0.9
    best, worth = _worth(model, session, shares)
    for _ in range(_ROUNDS):
        sums = total(owner, worth, sizes[-1])[owner]
        suggested = np.where(sums > 0, risk * worth / np.where(sums > 0, sums, 1), shares)
        trial = np.maximum(shares + step * (suggested - shares), _LEAST * risk)
        trial *= risk / total(owner, trial, sizes[-1])[owner]
        cost, trial_worth = _worth(model, session, trial)
        if cost < best:
            best, shares, worth = cost, trial, trial_worth
        else:
            step /= 2
        if step < _SHORTEST or session.clock.expired or not worth.any():
            break
    return _shared(model, shares)


def _shared(model: Model, shares: Floats) -> Model:
    """Return the model with each inequality alone at its share of the risk."""
    parts = np.split(shares, np.cumsum([chance.expr.size for chance in model.chances]))
    return quantiles.at_quantiles(replace(model, chances=list(map(quantiles.split, model.chances, parts))))


def _worth(model: Model, session: Session, shares: Floats) -> tuple[float, Floats]:
    """The cost with these shares, and how fast it falls with the logarithm of each."""
    compiled, nudged = (_compiled(model, each) for each in (shares, shares * (1 - _NUDGE)))
    program, found = compiled.program, session.solve(compiled.presolved)
    if found.status != "optimal" or found.x is None:
        # A certificate weighs the inequalities that cannot hold as they are, and those need more.
        blame = (
            np.zeros(len(shares)) if found.z is None else _by_inequality(model, compiled, np.abs(found.z * program.b))
        )
        return np.inf, blame
    cost = float(program.c @ found.x + program.constant)
    if found.z is None or nudged.program.A.shape != program.A.shape:
        return cost, np.zeros(len(shares))
    change = (nudged.program.A - program.A) @ found.x - (nudged.program.b - program.b)
    return cost, np.maximum(_by_inequality(model, compiled, found.z * change), 0) / _NUDGE


def _by_inequality(model: Model, compiled: Compiled, rows: Floats) -> Floats:
    """Add up numbers on the program's rows by the inequality that each row serves."""
    own = compiled.program.row_tags - model.origins.size
    return total(own[own >= 0], rows[own >= 0], compiled.model.origins.size - model.origins.size)


def _compiled(model: Model, shares: Floats) -> Compiled:
    """Compile the model with these shares.

    Each inequality gets a tag of its own, past the model's. No bound is left out for being dominated, so that
    programs with nearly the same shares have the same rows.
    """
    origins, chances = Origins(model.origins.strings, list(model.origins.statements)), []
    for chance in model.chances:
        own = origins.add(
            chance.statement.name, "constraint", chance.statement.span, np.zeros((chance.expr.size, 0), np.int64)
        )
        chances.append(chance._replace(expr=chance.expr.tagged(own.tags)))
    options = model.options._replace(presolve=model.options.presolve - {"dominated_bounds", "shared_terms"})
    return Task(
        _shared(replace(model, origins=origins, chances=chances, options=options), shares), Trace(origins)
    ).compiled
