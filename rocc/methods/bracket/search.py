"""Raise the bound from the other side: solve on listed outcomes, find worse ones for that plan, and go round again."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc.errors import ModelError
from rocc.ir.model import Model
from rocc.methods.base import OtherSide
from rocc.methods.bracket import candidates, quantiles, relaxation, sampling, separable, stated
from rocc.methods.bracket.contest import Contest
from rocc.methods.bracket.relaxation import Relaxed
from rocc.methods.bracket.standins import Standins
from rocc.methods.bracket.witnesses import Standin, Witnesses

_TARGETS = 12  # of an S-MOS that are each tried alone
_MANY = 8  # factors with laws, past which a partition cuts too few of them to come near
_STALLED = 3  # rounds in a row that gain next to nothing
_BINARIES = 400  # outcomes times elements of chance constraints, on a distribution that the user did not list


class Effort(NamedTuple):
    work: int  # nonzeros of one program, roughly
    rounds: int
    starts: int  # of a climb
    seconds: float  # for one program with binaries
    paired: int  # factors up to which a search for a distribution takes the stated covariances


LIGHT = Effort(40_000, 8, 4, 10.0, 6)
HEAVY = Effort(600_000, 30, 24, 120.0, 14)


class Bounder:
    def __init__(self, contest: Contest) -> None:
        self.contest, self.model = contest, contest.model
        self.witnesses = Witnesses(contest.model, contest.frame, contest.session)
        self.standin: Standin | None = None  # the last whose weights vary

    @cached_property
    def standins(self) -> Standins:
        return Standins(self.witnesses, self.contest.answer)

    def run(self, effort: Effort, shown: bool = False, draws: bool = True) -> None:
        """With `shown` it goes on until the bound has outcomes to show, even if the gap is closed."""
        contest = self.contest
        if contest.is_weakened:
            contest.reason = "some facts are not used in full, so no distribution is known to fit them"
            return
        if stated.unhandled(self.model.knowledge):
            candidates.bound(contest, effort.work)
        else:
            with contest.trying("listed outcomes"):
                self._on_outcomes(effort, shown)
        if self.model.chances and not contest.is_over and not self.model.knowledge.finite:
            with contest.trying("each inequality alone"):
                self._each_alone()
        if draws and not contest.is_over and (laws := self._drawable()):
            with contest.trying("batches of draws"):
                count = contest.samples or int(np.clip(effort.work // relaxation.work(self.model), 20, 20_000))
                session = contest.session.within(np.inf if contest.samples else 10 * effort.seconds)
                if side := sampling.from_below(laws, contest.answer.plan, count, contest.risk("low"), session):
                    contest.bound(side)

    def _each_alone(self) -> None:
        """The compiler is exact for single inequalities in normal factors, or with only means and covariances."""
        alone = quantiles.at_quantiles(quantiles.each_alone(self.model))
        if (
            not len(alone.recourse.columns)
            and (cost := relaxation.solved(alone, self.contest.session).cost) is not None
        ):
            self.contest.bound(OtherSide(cost, "each inequality alone at the whole risk"))

    def _drawable(self) -> Model | None:
        """The model under laws that fit, if it has too many for a partition or is solved from draws anyway."""
        model, knowledge = self.model, self.model.knowledge
        if stated.unhandled(knowledge):
            return None
        if self.contest.samples:
            return model
        if knowledge.neighbourhood or not relaxation.has_distribution(model):
            return None
        if knowledge.scenarios or knowledge.follows()[1:].all():
            is_many = knowledge.follows().sum() > _MANY and not separable.is_separable(model)
            has_chances = model.chances and quantiles.at_quantiles(quantiles.each_alone(model)).chances
            return model if knowledge.laws and (is_many or has_chances) else None
        product = self.standins.product
        if "independent" in stated.kinds(knowledge) and product.genuine and knowledge.count - 1 > _MANY:
            return replace(model, knowledge=replace(knowledge, laws=product.laws))
        return None

    def _on_outcomes(self, effort: Effort, shown: bool) -> None:
        contest, witnesses, plan = self.contest, self.witnesses, self.contest.answer.plan
        most = max(effort.work // relaxation.work(self.model), 4)
        witnesses.most = max(most, 8 * effort.rounds)
        if plan and not relaxation.has_distribution(self.model):
            witnesses.follow(plan, contest.answer.prices, most // 2 if self.model.recourse.staged else 0)
        if plan:
            witnesses.search(plan.x, effort.starts)
        if not relaxation.has_distribution(self.model):
            self._rounds(None, effort, most, shown)
            return
        self.standins.paired = effort.paired
        for standin in [self.standin] if self.standin else self.standins.first(min(most, effort.work // 20)):
            if plan and (standin.mean is not None or not standin.fits or self.model.knowledge.scenarios):
                standin = self.standins.improved(standin, plan.x, None, most) or standin
            if plan:
                self.standins.add_likely(plan)
            self._rounds(standin, effort, most, shown)
            if contest.is_over:
                return

    def _rounds(self, standin: Standin | None, effort: Effort, most: int, shown: bool) -> None:
        contest, best, stalled = self.contest, -np.inf, 0
        for _ in range(effort.rounds):
            found = self.solve(standin, effort)
            side = contest.side
            if (
                found.cost is None
                or found.answer.plan is None
                or (contest.is_over and (not shown or (side and side.outcomes) or contest.session.clock.expired))
            ):
                return
            left = contest.high - found.cost if np.isfinite(contest.high) else abs(found.cost)
            stalled, best = (stalled + 1 if found.cost - best < 0.01 * left else 0), max(best, found.cost)
            if stalled >= _STALLED - (standin is not None and standin.mean is None):
                return
            x = found.answer.plan.x
            grown = self._may_add_extremes(standin) and self.witnesses.search(x, effort.starts)
            better = standin and self.standins.improved(standin, x, found.weights, most)
            if standin and len(self.witnesses.likely) < most and not len(self.model.recourse.columns):
                grown |= self.standins.add_likely(found.answer.plan)
            if not grown and not better:
                return
            standin = better or standin

    def _may_add_extremes(self, standin: Standin | None) -> bool:
        """A policy may be averaged over cells beside extreme outcomes if the support is a box, or it has one stage."""
        return (
            standin is None
            or standin.fits
            or not self.model.recourse.staged
            or bool((self.model.knowledge.support.group < 0).all())
        )

    def solve(self, standin: Standin | None, effort: Effort) -> Relaxed:
        """One round. An S-MOS is bounded by each target alone."""
        self.standin, goal = standin if standin and standin.mean is not None else self.standin, self.model.objective
        if not self._may_add_extremes(standin):
            self.witnesses.extremes.pop(None, None)
        models = [self.model]
        if goal and goal.kind == "SMOS" and goal.expr.size > 1:
            models = [
                replace(self.model, objective=goal._replace(expr=goal.expr[np.array([row])]))
                for row in range(min(goal.expr.size, _TARGETS))
            ]
        found = [self._solve(model, standin, effort) for model in models]
        return max(found, key=lambda each: -np.inf if each.cost is None else each.cost)

    def _solve(self, model: Model, standin: Standin | None, effort: Effort) -> Relaxed:
        """Chance constraints get binaries on a distribution that fits, or else keep only what their quantiles say."""
        contest, witnesses, found = self.contest, self.witnesses, None
        elements = sum(len(chance.risk) for chance in model.chances)
        is_few = standin and (model.knowledge.finite or elements * len(standin.weights) <= _BINARIES)
        if elements and standin and standin.fits and standin.mean is None and is_few:
            with suppress(ModelError):  # some decision lacks the bounds that big-M values need
                exact, session = relaxation.with_binaries(model, contest.high), contest.session.within(effort.seconds)
                found, side = witnesses.solve(exact, standin, session)
        if found is None or found.cost is None:
            loose = replace(quantiles.at_quantiles(quantiles.each_alone(model)), chances=())
            found, side = witnesses.solve(loose, standin, contest.session)
        if side:
            contest.bound(side)
        return found
