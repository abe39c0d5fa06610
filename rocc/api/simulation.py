"""Trying a result out of sample."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rocc.analysis import plots, simulation_text
from rocc.analysis.draws import Draws, parse_law, read_outcomes
from rocc.analysis.simulate import simulate
from rocc.api.inputs import Elaborated, warn
from rocc.api.reports import Report
from rocc.arrays import Floats
from rocc.errors import ModelError
from rocc.results.solved import Solved
from rocc.results.text import headline

log = logging.getLogger("rocc")

_DRAWS = 10_000

check_picture = plots.check


class Simulation(Report):
    def __init__(self, record: dict[str, Any], lines: Sequence[str], sample: Floats, title: str) -> None:
        super().__init__(record, lines)
        self._sample, self._title = sample, title

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw a histogram of the objective, as `.png`, `.svg` or `.pdf`."""
        plots.check(Path(path))
        plots.histogram(self._record, self._sample, self._title, Path(path))


class Experiment:
    """The outcomes to try a solution on. They are checked before there is one."""

    def __init__(self, elaborated: Elaborated, laws: Sequence[str], outcomes: str | os.PathLike[str] | None) -> None:
        self.elaborated, model = elaborated, elaborated.ir
        if laws and outcomes:
            raise ModelError("--law and --outcomes cannot be used together")
        with elaborated.inputs.limited():
            held_out = read_outcomes(model, Path(outcomes), warn) if outcomes else None
            self.draws = Draws(model, [parse_law(elaborated.evaluator, text) for text in laws], held_out)
        if (lacking := self.draws.lacking()).any():
            tag = int(model.knowledge.tags[lacking.argmax()])
            statement = model.origins.statement(tag)
            assert statement is not None
            hint = f'add --law "{statement.name} ~ normal(mean, std)" or another law, or --outcomes FILE'
            raise ModelError(
                f"{model.origins.describe(tag)} has no law or scenarios to draw from", statement.span, hint
            )
        if why := self.draws.contradiction():
            warn(f"these draws contradict the ambiguity set: {why}", "the model's promises need not hold under them")

    def run(self, solved: Solved, count: int | None, seed: int | None, recourse: str | None) -> Simulation:
        model, held_out, title = solved.model, self.draws.held_out, Path(self.elaborated.inputs.source.name).name
        if solved.answer.plan is None:
            empty: dict[str, Any] = {"format": 1, "status": solved.answer.status, "objective": None, "violation": {}}
            return Simulation(empty, headline(solved), np.zeros(0), title)
        count = count or _DRAWS if held_out is None else min(count or held_out.shape[1], held_out.shape[1])
        seed = model.options.seed if seed is None else seed
        with self.elaborated.inputs.limited():
            record, sample = simulate(solved, self.draws, count, seed, self._is_afresh(solved, recourse))
        return Simulation(record, [*headline(solved), "", *simulation_text.lines(record)], sample, title)

    def _is_afresh(self, solved: Solved, recourse: str | None) -> bool:
        """Whether the recourse is solved again for each draw."""
        model = solved.model
        unseen = model.options.samples or self.draws.given or self.draws.held_out is not None
        if recourse or not unseen or solved.answer.rule != "scenario" or not len(model.recourse.columns):
            return recourse == "optimal"
        afresh = not model.recourse.staged
        log.warning("note: a scenario rule has no decision at new outcomes" + "; each is solved afresh" * afresh)
        return afresh
