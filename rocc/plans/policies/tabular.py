"""Policies that list the recourse at some outcomes, and may extend it to the others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from rocc.common.arrays import Floats, distinct
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Recourse
from rocc.plans.policies.base import Policy
from rocc.reformulation.passes.scenario_rule import histories, without_rounding


@dataclass(frozen=True, eq=False)
class ScenarioTable(Policy):
    """The recourse at each node of a scenario tree. It has no value where no scenario agrees with what is observed."""

    recourse: Recourse
    scenarios: Scenarios
    values: Floats  # recourse by scenarios
    kind = "scenario"
    lists_all_outcomes = True  # whether its scenarios are all that the plan was made for

    def __call__(self, z: Floats) -> Floats:
        count = len(self.scenarios.values)
        nodes = histories(self.recourse, without_rounding(np.vstack([self.scenarios.values, z.T])))
        scenario = (distinct(nodes.ravel())[0] % nodes.shape[1])[nodes[self.recourse.stage, count:]]
        return np.where(
            scenario < count, np.take_along_axis(self.values, np.minimum(scenario, count - 1), axis=1), np.nan
        )

    def magnitude(self, factors: Floats) -> Floats:
        return np.asarray(np.abs(self.values) @ self.scenarios.weights)


@dataclass(frozen=True, eq=False)
class ExtendedTable(ScenarioTable):
    """A table with a function for the outcomes that it does not list."""

    elsewhere: Callable[[Floats], Floats]

    def __call__(self, z: Floats) -> Floats:
        y = super().__call__(z)
        if (is_new := np.isnan(y).any(axis=0)).any():
            y[:, is_new] = self.elsewhere(z[:, is_new])
        return y

    @classmethod
    def of(cls, table: ScenarioTable, elsewhere: Callable[[Floats], Floats]) -> Self:
        """Extend a table."""
        return cls(table.recourse, table.scenarios, table.values, elsewhere)


class Interpolated(ExtendedTable):
    """The recourse at the points of a grid, and its interpolation between them."""

    kind, lists_all_outcomes, is_convex = "interpolated", False, False


class WaitAndSee(ExtendedTable):
    """The best recourse, solved afresh at each outcome. It lists a few outcomes for the reports."""

    kind, lists_all_outcomes, takes_solves = "optimal", False, True
