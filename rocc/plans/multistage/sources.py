"""The independent sources of randomness of each stage: tables, laws of one variable, and steps of Markov chains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Floats, Ints, is_sorted
from rocc.errors import Obstacle, Span
from rocc.model.ir.model import Model
from rocc.model.laws.base import Law, UnivariateLaw
from rocc.model.laws.joint import JointNormal, ScenarioLaw
from rocc.model.laws.marginal import Marginal, marginals_of, standard_normal
from rocc.model.laws.markov import MarkovChain
from rocc.model.uncertainty.timeline import Timeline


class Table(NamedTuple):
    """Some factors with finitely many joint values."""

    factors: Ints
    points: Floats  # outcomes by factors
    masses: Floats


class Axis(NamedTuple):
    """A variable with a law of its own. It adds its value times `direction` to some factors."""

    factors: Ints
    direction: Floats
    marginal: Marginal


class Step(NamedTuple):
    """One step of a Markov chain, from the factor `previous`, which is 0 before the first."""

    factor: int
    previous: int
    chain: MarkovChain


class Sources:
    """The sources of each stage. Raises `Obstacle` unless the facts give one distribution that splits by stage."""

    def __init__(self, model: Model, timeline: Timeline) -> None:
        self.model, self.stage, ambiguity = model, timeline.of_factor, model.ambiguity
        self._check_facts()
        self.tables: list[list[Table]] = [[] for _ in range(timeline.last + 1)]
        self.axes: list[list[Axis]] = [[] for _ in range(timeline.last + 1)]
        self.steps: list[list[Step]] = [[] for _ in range(timeline.last + 1)]
        self.base = np.where(self.stage == 0, ambiguity.support.hull[0], 0)  # before any source is added
        self.base[0] = 1
        self.sizes = np.abs(self.base)
        if block := ambiguity.scenarios:
            own = np.flatnonzero(~ambiguity.follows() & (self.stage > 0))
            self._add_table(Table(own, block.values[:, own], block.weights), block.span)
            self.sizes[own] = np.abs(block.values[:, own]).mean(axis=0)
        for law in ambiguity.laws:
            spread = np.where(np.isfinite(law.tail_index()), law.mad(), law.std())
            self.sizes[law.factors] = np.hypot(law.mean(), spread)
            self._add(law)

    def _name(self, factor: int) -> str:
        """Name a factor."""
        return self.model.origins.describe(int(self.model.ambiguity.tags[factor]))

    def _check_facts(self) -> None:
        """Refuse facts that leave more than one distribution."""
        ambiguity, origins = self.model.ambiguity, self.model.origins
        if ambiguity.ball:
            raise Obstacle("the distribution may move within a ball", ambiguity.ball.span)
        if ambiguity.events:
            raise Obstacle("the scenarios leave some factors open", ambiguity.events.span)
        if not ambiguity.scenarios and (lawless := ~ambiguity.follows() & (self.stage > 0)).any():
            factor = int(lawless.argmax())
            raise Obstacle(f"{self._name(factor)} has no law", origins.span(int(ambiguity.tags[factor])))

    def _add(self, law: Law) -> None:
        """Add the sources of one law."""
        if isinstance(law, MarkovChain):
            self._add_chain(law)
        elif isinstance(law, ScenarioLaw):
            points, masses = law.table()
            varies = self.stage[law.factors] > 0
            self._add_table(Table(law.factors[varies], points.T[:, varies], masses[0]), law.span)
        elif isinstance(law, JointNormal):
            mean, root = law.parameters
            stage, self.base[law.factors] = self._common_stage(law.factors, law.span), mean
            self.axes[stage] += [Axis(law.factors, column, standard_normal()) for column in root.T if column.any()]
        else:
            assert isinstance(law, UnivariateLaw)
            for factor, marginal in zip(law.factors[:, None], marginals_of(law), strict=True):
                if stage := int(self.stage[factor[0]]):
                    self.axes[stage].append(Axis(factor, np.ones(1), marginal))

    def _add_table(self, table: Table, span: Span | None) -> None:
        """Add a block of scenarios."""
        if len(table.factors):
            self.tables[self._common_stage(table.factors, span)].append(table)

    def _add_chain(self, chain: MarkovChain) -> None:
        """Add the steps of a chain. One that cannot vary is known from the start."""
        steps = np.flatnonzero(self.stage[chain.factors] > 0)
        stages = self.stage[chain.factors[steps]]
        if not is_sorted(stages):
            at = int((np.diff(stages) < 0).argmax())
            late, early = (self._name(int(factor)) for factor in chain.factors[steps[at : at + 2]])
            raise Obstacle(f"{early} is observed before {late}, which it follows", chain.span)
        previous = np.append(0, chain.factors)
        for step, stage in zip(steps.tolist(), stages.tolist(), strict=True):
            self.steps[stage].append(Step(int(chain.factors[step]), int(previous[step]), chain))

    def _common_stage(self, factors: Ints, span: Span | None) -> int:
        """Return the stage of factors that move together, which must be one."""
        stages = self.stage[factors]
        if len(others := factors[(stages != stages.max()) & (stages > 0)]):
            pair = f"{self._name(int(others[0]))} to {self._name(int(factors[stages.argmax()]))}"
            hint = "give each stage its own block or law; for what lasts, use markov(...) or a 'let' of earlier noise"
            raise Obstacle(f"one distribution ties {pair}, which is of a later stage", span, hint)
        return int(stages.max())
