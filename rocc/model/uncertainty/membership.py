"""Whether outcomes meet the relations of a set."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, largest
from rocc.model.ir.ambiguity import Events
from rocc.model.ir.columns import Columns
from rocc.model.ir.evaluate import Formula, magnitudes
from rocc.model.ir.facts import Relation
from rocc.model.uncertainty.frame import natural_frame

_FLOOR = 0.1  # the share of its size that a factor near 0 counts for, in the search for its scenario


def outside(
    relation: Relation, columns: Columns, z: Floats, slack: float = tolerances.FACTS_AGREE, least: Floats | None = None
) -> Bools:
    """For each row of a relation and each outcome, whether it is broken by more than rounding."""
    return np.asarray(~(excess(relation, columns, z, least) <= slack))


def excess(relation: Relation, columns: Columns, z: Floats, least: Floats | None = None) -> Floats:
    """Return by how much each row is broken at each outcome, as a share of its terms. No factor counts for less than
    `least`.
    """
    least = tolerances.NEAR_ZERO_FACTOR * np.abs(z).max(axis=1, keepdims=True) if least is None else least
    values = Formula(columns, relation.expr, np.ones(1), NO_INTS)(z)
    terms = Formula(columns, magnitudes(columns, relation.expr), np.ones(1), NO_INTS)(np.maximum(np.abs(z), least))
    with np.errstate(all="ignore"):
        return np.where(values == 0, 0, (np.abs(values) if relation.equal else values) / terms)


def distances(events: Events, copies: Floats) -> Floats:
    """Return how far each outcome lies outside the support of each scenario, as a share of its terms."""
    given = events.given.lifting.plain if events.given.lifting else events.given
    centre, scale = natural_frame(given)
    away, least = np.zeros((len(events.weights), copies.shape[1])), (_FLOOR * (np.abs(centre) + scale))[:, None]
    for relation in (each for each in given.support.written if each.expr.size):
        reached = events.columns.reach(relation.expr)
        scenario = events.scenario[largest(reached.row, reached.factor, reached.size, 0)]
        np.fmax.at(away, scenario, excess(relation, events.columns, copies, least))
    return away
