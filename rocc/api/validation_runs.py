"""Solve a model on a part of its history, and try the plan on another."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rocc.api.inputs import Inputs
from rocc.api.keywords import SolverKeywords
from rocc.api.model import LoadedModel
from rocc.api.simulation import for_trial, unkept_measures
from rocc.api.splits import Split
from rocc.common.arrays import Floats, Ints
from rocc.errors import Error, ModelError, Source
from rocc.frontend.elaborate.estimates import Estimates
from rocc.frontend.elaborate.statements import Elaborator
from rocc.frontend.syntax.tree import Requirement, Statement
from rocc.reporting.analysis.draws import Draws
from rocc.reporting.analysis.ranking import Run
from rocc.reporting.analysis.scores import score
from rocc.reporting.analysis.simulate import recourse_of
from rocc.reporting.results.records import variables

_DATE = re.compile(r"\d{4}-\d\d")


class HeldOutPart(NamedTuple):
    """What a run is tried on. The model that it solves sees none of it."""

    outcomes: Floats  # factors by members
    weights: Floats
    positions: Ints  # in the whole history
    whole: Inputs | None  # to compute the outcomes again, if they depend on the `estimates` of the run
    estimates: Sequence[str]


class Study:
    """A model with one setting, read once on its whole history."""

    def __init__(self, inputs: Inputs, settings: dict[str, Any]) -> None:
        self.settings, self.loaded = settings, LoadedModel(inputs, quiet=True)
        elaborated = self.loaded.elaborated
        self.model, self.estimates = elaborated.ir, Estimates(elaborated.elaborator)
        self.estimates.check_for_leaks()
        self.warnings = [*self.loaded.warnings, *map(str, self.estimates.fixed_counts())]
        seen = elaborated.elaborator.history()
        assert seen is not None, "its blocks are over one set"
        self.history = seen.outcomes
        self.members = [self.model.origins.strings.labels(column) for column in self.history.keys.T]
        draws = Draws(self.model, (), None).beside(self.history.values.T, seed=0)  # the same for each candidate
        self.has_draws = bool(np.isnan(self.history.values[:, 1:][:, self.model.ambiguity.follows()[1:]]).any())
        if (lacking := draws.lacking()).any():
            name = self.model.origins.describe(int(self.model.ambiguity.tags[lacking.argmax()]))
            hint = "give it a value for each member in a 'history' statement, or a law"
            raise ModelError(f"the history has no value for {name}", self.history.span, hint)
        assert draws.held_out is not None
        self.outcomes = draws.held_out
        self.whole = inputs._replace(replay=self.estimates.replay(), files={})

    @property
    def runs_backwards(self) -> bool:
        """Whether the members are numbers or ISO dates in descending order."""
        labels = list(dict.fromkeys(self.members[0]))
        is_ordered = all(isinstance(each, int) for each in labels) or all(_DATE.match(str(each)) for each in labels)
        return is_ordered and len(labels) > 1 and labels == sorted(labels, reverse=True)

    def job(self, split: Split) -> tuple[Inputs, HeldOutPart]:
        """Return the arguments of `run` for one split."""
        replay, estimates = self.whole.replay, self.estimates.in_history
        sets = {**replay.sets, self.estimates.name: self.history.keys[split.train]}
        outcomes, weights = self.outcomes[:, split.test], self.history.weights[split.test]
        part = HeldOutPart(outcomes, weights, split.test, self.whole if estimates else None, estimates)
        return self.whole._replace(replay=replay._replace(sets=sets)), part


def run(inputs: Inputs, part: HeldOutPart, keywords: SolverKeywords) -> Run:
    """Solve a model and try its plan. An error is a run too."""
    try:
        loaded = LoadedModel(inputs, _parsed(inputs.source), quiet=True)
        result = loaded.solve(**keywords)
        if result.exit_code == 130:
            raise KeyboardInterrupt
        if result.solved.answer.plan is None or result.status in ("infeasible", "unbounded"):
            return Run(result.status, part.weights)
        with inputs.limited():
            z = _outcomes(loaded, part)
            solved, is_afresh = for_trial(result.solved, None, True, lambda _: None)
            unkept = unkept_measures(solved.model) if is_afresh else []
            found = score(solved, z, recourse_of(solved, is_afresh)(z))
    except Error as error:
        return Run("error", part.weights, error=str(error))
    notes = [text for text in loaded.warnings if text not in map(str, loaded.elaborated.trace.warnings)]
    notes += unkept
    return Run(result.status, part.weights, result.objective, result.guarantee, found, variables(solved), None, notes)


@lru_cache(maxsize=8)
def _parsed(source: Source) -> list[Statement]:
    """Parse a model once for all its runs."""
    return Inputs(source, Path()).statements()


def _outcomes(loaded: LoadedModel, part: HeldOutPart) -> Floats:
    """Return the held-out outcomes. Those that are measured against an estimate are measured against the run's own."""
    if loaded.elaborated.ir.ambiguity.count != len(part.outcomes):
        raise ModelError("on a part of the history, the model has other factors than on the whole")
    if part.whole is None:
        return part.outcomes
    symbols, replay = loaded.elaborated.evaluator.scope.symbols, part.whole.replay
    frozen = {name: (symbols[name].index.keys, np.asarray(symbols[name].value)) for name in part.estimates}
    statements = [
        each for each in loaded.elaborated.statements if not isinstance(each, Requirement) and each.kind != "expect"
    ]
    again = Elaborator(
        statements, part.whole.read, part.whole.given, replay._replace(params={**replay.params, **frozen})
    )
    again.read_statements()
    seen = again.history()
    assert seen is not None
    values = seen.outcomes.values[part.positions].T
    return np.where(np.isnan(values), part.outcomes, values)
