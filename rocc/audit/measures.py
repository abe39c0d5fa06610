"""The risk measures of a plan's claims: which to make large, and their values under some distributions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rocc.audit.adversary import Loss, Weights
from rocc.audit.statements import Claims
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, changes, distinct, flags, largest
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import FRAGILITY
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.risk.catalogue import MEASURES, values_of
from rocc.model.risk.cvar import CVaR
from rocc.reformulation.passes.exposure import signed_measures

_GUIDES = 3  # measures and chances that each get a distribution of their own


class Realised(Protocol):
    """Outcomes with the plan evaluated there."""

    @property
    def z(self) -> Floats:
        """Factors by outcomes."""

    @property
    def repaired(self) -> Floats:
        """Recourse by outcomes."""

    @property
    def odds(self) -> Floats:
        """The rows of the chances, by outcomes."""


class Measures:
    """The risk measures in a plan's claims.

    A *guide* is a measure or a chance that the search for distributions follows: those of the objective, and then
    those with the highest prices. Measures count from 0, and the chances come after them.
    """

    def __init__(self, model: Model, x: Floats, claims: Claims, prices: Floats | None) -> None:
        self.model, self.columns, self.x, self.odds = model, model.columns, x, claims.odds
        rows = Affine.stack([each.rows for each in claims.measured.values()])
        signed, nested = signed_measures(self.columns, rows)
        self.atoms, self.is_nested = np.unique(np.abs(signed)), len(nested) > 0
        self.rises, self.falls = np.isin(self.atoms, signed), np.isin(-self.atoms, signed)
        self.owner, arguments = self.columns.arguments(self.atoms)
        self.arguments = Formula(self.columns, arguments, x, model.recourse.columns)

        worth = np.zeros(model.origins.size) if prices is None else np.abs(prices)
        worth[[goal.statement.tag for goal in claims.goals]] = np.inf
        reached = self.columns.reach(rows)
        reached = reached.only(self.columns.is_measure(reached.column))
        places = np.append(np.searchsorted(self.atoms, reached.column), len(self.atoms) + self.odds.owner)
        tags, count = np.append(rows.tags[reached.row], self.odds.rows.tags), len(self.atoms) + len(self.odds.risk)
        order = np.argsort(-largest(places, worth[tags], count, -1.0), kind="stable")
        order = order[flags(places, count)[order]]
        statement = model.origins.numbers(largest(places, tags, count, -1))[order]
        is_first = flags(distinct(statement)[0], len(order))  # every statement gets one guide before any gets two
        self.guides: Ints = order[np.argsort(~is_first, kind="stable")][:_GUIDES]

    def of_guides(self, z: Floats, y: Floats, odds: Floats) -> Floats:
        """The cost of each guide at each outcome, given the rows of the chances there."""
        arguments, costs = self.arguments(z, y), np.zeros((len(self.guides), z.shape[1]))
        for cost, guide in zip(costs, self.guides.tolist(), strict=True):
            if guide < len(self.atoms):
                cost[:] = arguments[self.owner == guide].mean(axis=0) * (1 if self.rises[guide] else -1)
            else:
                cost[:] = odds[self.odds.owner == guide - len(self.atoms)].max(axis=0)
        return costs

    def losses(self, sample: Realised, count: int) -> list[Loss]:
        """What a distribution on the first `count` outcomes of a sample should make large, for each guide."""
        found = []
        costs = self.of_guides(sample.z, sample.repaired, sample.odds)[:, :count]
        for cost, guide in zip(np.nan_to_num(costs), self.guides.tolist(), strict=True):
            if guide >= len(self.atoms):
                found.append(Loss(1.0 * (cost > tolerances.AUDIT_NOISE * np.abs(cost).min(initial=0))))
                continue
            atom = self.atoms[guide]
            measure, parameter = MEASURES[int(self.columns.kind[atom])], float(self.columns.parameter[atom])
            found.append(Loss(measure.disutility(cost, parameter), measure.tail(parameter)))
        return found

    def worst(self, sample: Realised, distributions: Sequence[Weights]) -> tuple[list[Floats], Ints]:
        """The columns' values with each measure at its worst under these distributions; and the measures with none.

        A measure that some rows want low and others high gets both its extremes, in two sets of values.
        """
        arguments = self.arguments(sample.z, sample.repaired)
        is_fragility = self.columns.kind[self.atoms] == FRAGILITY
        least, most = np.full((2, len(self.atoms)), np.nan)
        for weights in distributions if len(self.atoms) else ():
            values = self._under(sample, arguments, weights.values)
            if is_fragility.any():
                values[is_fragility] = self._fragilities(arguments, weights, distributions[0])[is_fragility]
            values[~is_fragility & (weights.distance is not None)] = np.nan
            least, most = np.fmin(least, values), np.fmax(most, values)
        choices = [np.where(self.rises, most, least)]
        if (self.rises & self.falls).any():
            choices.append(np.where(self.falls, least, most))
        found = [self.x.copy() for _ in choices]
        for x, choice in zip(found, choices, strict=True):
            x[self.atoms] = choice
        return found, self.atoms[np.isnan(most)]

    def _under(self, sample: Realised, arguments: Floats, weights: Floats) -> Floats:
        """Evaluate each measure under one distribution, which serves the measures inside it too."""
        if not self.is_nested:
            return values_of(self.columns, self.atoms, arguments, weights)
        x, depth = self.x.copy(), self.columns.depth[self.atoms]
        for atoms in (self.atoms[depth == each] for each in np.unique(depth)):
            inner = Formula(self.columns, self.columns.arguments(atoms)[1], x, self.model.recourse.columns)
            x[atoms] = values_of(self.columns, atoms, inner(sample.z, sample.repaired), weights)
        return np.asarray(x[self.atoms])

    def _fragilities(self, arguments: Floats, moved: Weights, stated: Weights) -> Floats:
        """What each is at least: by how much its target is missed, over the distance that the scenarios were moved."""
        losses, tails = arguments[changes(self.owner)], self.columns.parameter[self.atoms].clip(tolerances.TINY, 1)
        missed = CVaR().value(losses, moved.values, tails) - tolerances.AUDIT_NOISE * (
            np.abs(losses) @ (moved.values + stated.values)
        )
        if moved is stated:
            return np.where(missed > 0, np.inf, 0)
        return np.asarray(missed.clip(0) / moved.distance if moved.distance else np.zeros_like(missed))
