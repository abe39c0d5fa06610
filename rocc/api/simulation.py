"""Trying a result out of sample."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from rocc.algorithms.bracketing import wait_and_see
from rocc.api import frames
from rocc.api import held_out as tables
from rocc.api.arguments import check_picture as check_picture
from rocc.api.arguments import integer_argument
from rocc.api.extras import data_frame, has
from rocc.api.inputs import Elaborated, warn
from rocc.api.reports import Report, title
from rocc.common.arrays import Floats
from rocc.common.limits import check_size
from rocc.common.origins import Statement
from rocc.errors import Error, ModelError, Notice, suggest
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model, Rule
from rocc.plans.policies.tabular import ExtendedTable, ScenarioTable
from rocc.reporting.analysis import simulation_text
from rocc.reporting.analysis.draws import Draws, parse_law
from rocc.reporting.analysis.simulate import Trial, simulate
from rocc.reporting.results import page
from rocc.reporting.results.panels import Chapter, Verbatim
from rocc.reporting.results.solved import Solved
from rocc.reporting.results.text import headline

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

log = logging.getLogger("rocc")

HeldOut: TypeAlias = "str | os.PathLike[str] | pandas.DataFrame | Mapping[Any, Any]"

_DRAWS = 10_000
_GLANCE = 100_000_000  # draws times the program's nonzeros, for the simulation that a report runs unasked
_GLANCE_PATHS = 1000  # under a policy of many stages
_GLANCE_SOLVES, _GLANCE_LEAST = 300, 100  # the most draws if each takes a solve; the fewest worth showing


class Simulation(Report):
    """How a plan did on drawn or held-out outcomes."""

    def __init__(self, trial: Trial, solved: Solved, experiment: Experiment) -> None:
        record, self._sample, self._recourse = trial
        self._findings = simulation_text.lines(record) if "draws" in record else []
        record = json.loads(json.dumps(record))  # with lists for tuples, as the command prints it
        super().__init__(record, [*headline(solved), *([""] if self._findings else []), *self._findings])
        self._solved, self._experiment = solved, experiment
        self._title = title(experiment.elaborated.inputs)

    def frame(self, of: str = "draws") -> pandas.DataFrame:
        """Return a pandas frame.

        Args:
            of: `"draws"` gives each draw's factors and its objective with the risk measures taken off, or for `P` and
                `SMOS` the least `margin` over the targets. `"violations"` gives the share of draws that break each
                constraint. The name of a `recourse` or a `let` gives its `value` for each draw and element; under a
                policy from SDDP, that of a constraint gives its marginal `price`.
        """
        record, model = self._record, self._solved.model
        named = {
            each.name: each
            for kind in ("constraint", "let", "recourse")
            for each in model.origins.statements
            if each.kind == kind
        }
        if of not in ("draws", "violations", *named):
            message = f"a simulation has a frame of 'draws', of 'violations' and of its model's names, not of {of!r}"
            raise ModelError(message, hint=suggest(str(of), list(named)))
        if "draws" not in record:
            raise ModelError(f"nothing was simulated: the status is {record['status']}")
        if of == "violations":
            rows = [[name, share, *record["violation_interval"][name]] for name, share in record["violation"].items()]
            return data_frame(rows, ["constraint", "violation", "low", "high"])
        count = len(self._sample) or record["draws"]
        with self._experiment.elaborated.inputs.limited():
            check_size(count * model.ambiguity.count, "terms", "take fewer draws")
        (z,) = self._experiment.draws.chunks(count, count, record["seed"])  # the same draws again
        if of != "draws":
            with self._experiment.elaborated.inputs.limited():
                return self._along(named[of], z)
        names = [model.origins.describe(tag) for tag in model.ambiguity.tags[1:].tolist()]
        columns = dict(zip(names, z[1:], strict=True))
        if goal := record["objective"]:
            name = "margin" if "success" in goal else goal["name"]
            columns[f"objective {name}" if name in columns else name] = self._sample
        return data_frame(columns)

    def _along(self, statement: Statement, z: Floats) -> pandas.DataFrame:
        """Return the frame of a family's values, or of a constraint's prices, at these draws."""
        solved, model, elaborated = self._solved, self._solved.model, self._experiment.elaborated
        check_size(z.shape[1] * max(statement.size, len(model.recourse.columns)), "terms", "take fewer draws")
        if statement.kind == "constraint":
            if not solved.plan.policy.follows_paths:
                raise ModelError(
                    f"'{statement.name}' has a price for each draw only under a policy from SDDP",
                    hint="solve with tighten",
                )
            from rocc.reporting.results import paths

            return frames.of_draws(elaborated, statement, "price", paths.prices_of(solved, statement, z))
        expr = next(family.expr for family in model.families if family.statement is statement)
        if model.columns.has_measure(expr):
            raise ModelError(f"'{statement.name}' holds a risk measure, so it has no value at one outcome")
        formula = Formula(model.columns, expr, solved.plan.x, model.recourse.columns)
        values = formula(z, self._recourse(z) if formula.adapts and self._recourse else None)
        return frames.of_draws(elaborated, statement, "value", values)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw a histogram of the objective. A path that ends in `.png`, `.svg` or `.pdf` also saves it."""
        check_picture(path)
        from rocc.reporting.analysis import plots

        picture = plots.histogram(self._record, self._sample, self._title)
        if path is not None:
            picture.write(Path(path))
        return picture

    def chapter(self) -> str:
        """Return the simulation as a part of a page."""
        figures = []
        if has("matplotlib") and np.isfinite(self._sample).any():
            from rocc.reporting.analysis import plots

            svg = plots.histogram(self._record, self._sample, self._title).inline()
            figures.append(page.figure(svg, f"The outcomes are {self._experiment.origin}."))
        return page.chapter(Chapter("Simulation", [Verbatim(self._findings or self._lines)]), figures)

    def _repr_html_(self) -> str:
        return page.view([self.chapter()])


class Experiment:
    """The outcomes to try a solution on. They are checked before there is one."""

    def __init__(
        self, elaborated: Elaborated, laws: Sequence[str], outcomes: HeldOut | None, from_python: bool = False
    ) -> None:
        self.elaborated, model = elaborated, elaborated.ir
        if laws and outcomes is not None:
            raise ModelError(
                f"{'laws and outcomes' if from_python else '--law and --outcomes'} cannot be used together"
            )
        with elaborated.inputs.limited():
            held_out = None if outcomes is None else tables.outcomes(elaborated, outcomes)
            self.draws = Draws(model, [parse_law(elaborated.evaluator, text) for text in laws], held_out)
        seen = elaborated.elaborator.history() if self.draws.lacking().any() else None
        if is_history := bool(seen and seen.is_stated):
            assert seen is not None
            self.draws = self.draws.beside(seen.outcomes.values.T, self.draws.model.options.seed)
        if (lacking := self.draws.lacking()).any():
            tag = int(model.ambiguity.tags[lacking.argmax()])
            statement = model.origins.statement(tag)
            assert statement is not None
            law = f'"{statement.name} ~ normal(mean, std)"'
            hint = f"add --law {law} or another law, or --outcomes FILE"
            raise ModelError(
                f"{model.origins.describe(tag)} has no law or scenarios to draw from",
                statement.span,
                f"pass laws=[{law}] or another law, or outcomes=" if from_python else hint,
            )
        if why := self.draws.contradiction():
            warn(f"these draws contradict the ambiguity set: {why}", "the model's promises need not hold under them")
        self.origin = "held-out data" if held_out is not None else "drawn from the model's own laws or scenarios"
        if is_history:
            self.origin = "the model's history"
            log.warning("note: the outcomes are the model's own history; 'rocc validate' holds parts of it out")
        elif laws:
            self.origin = f"drawn with {'; '.join(laws)}"

    def run(self, solved: Solved, count: int | None, seed: int | None, recourse: str | None) -> Simulation:
        """Simulate a solved model on draws or on held-out outcomes."""
        model, held_out = solved.model, self.draws.held_out
        if solved.answer.plan is None:
            empty: dict[str, Any] = {"format": 1, "status": solved.answer.status, "objective": None, "violation": {}}
            return Simulation(Trial(empty, np.zeros(0), None), solved, self)
        count = count or _DRAWS if held_out is None else min(count or held_out.shape[1], held_out.shape[1])
        seed = model.options.seed if seed is None else seed
        with self.elaborated.inputs.limited():
            is_unseen = bool(model.options.samples or self.draws.given or held_out is not None)
            solved, is_afresh = for_trial(solved, recourse, is_unseen, log.warning)
            trial = simulate(solved, self.draws, count, seed, is_afresh)
        return Simulation(trial, solved, self)


def for_trial(solved: Solved, recourse: str | None, is_unseen: bool, say: Callable[[str], None]) -> tuple[Solved, bool]:
    """Return a plan with the policy to try, and whether its recourse is solved afresh at each outcome.

    `is_unseen` says whether the outcomes may be others than the model's scenarios. A policy from SDDP takes the place
    of a tree that lacks such paths, and serves where the best recourse of many stages is asked for.
    """
    model, plan = solved.model, solved.plan
    is_lost = is_unseen and solved.answer.rule is Rule.SCENARIO and not recourse and len(model.recourse.columns) > 0
    wants_best = recourse == "optimal" and wait_and_see.obstacle(model) is not None
    if model.recourse.staged and not plan.policy.follows_paths and (is_lost or wants_best):
        from rocc.algorithms.sddp.choice import adaptive

        if (policy := adaptive(model, plan.x)) is not None:
            if is_lost:
                say("note: a scenario rule has no decision at new outcomes; a policy from SDDP decides in its place")
            answer = replace(solved.answer, plan=plan._replace(policy=policy), rule=Rule.OPTIMAL)
            return replace(solved, answer=answer), wants_best
    if not is_lost:
        return solved, recourse == "optimal"
    is_afresh = not model.recourse.staged
    say("note: a scenario rule has no decision at new outcomes" + ("; each is solved afresh" if is_afresh else ""))
    for warning in unkept_measures(model) if is_afresh else ():
        say(warning)
    return solved, is_afresh


def unkept_measures(model: Model) -> list[str]:
    """Warn of each constraint on a risk measure of the recourse, which a solve for one outcome cannot aim at."""
    warnings = []
    for each in model.constraints:
        if (model.adapts(each.expr) & model.columns.is_measured(each.expr)).any():
            message = "the recourse is solved afresh at each outcome, with no regard for this constraint"
            warnings.append(str(Notice(message, each.statement.span, "'--set rule=linear' gives a rule that keeps it")))
    return warnings


def from_python(
    solved: Solved, elaborated: Elaborated, n: Any, seed: Any, laws: Any, outcomes: HeldOut | None, recourse: Any
) -> Simulation:
    """Check what the command's flags would have checked, and run."""
    laws = [laws] if isinstance(laws, str) else laws or ()
    if not isinstance(laws, list | tuple) or not all(isinstance(law, str) for law in laws):
        raise ModelError("laws is a list of texts", hint='such as ["demand ~ normal(100, 10)"]')
    if recourse not in (None, "rule", "optimal"):
        raise ModelError(f"recourse is 'rule' or 'optimal', not {recourse!r}")
    n, seed = integer_argument("n", n, 1), integer_argument("seed", seed, 0)
    return Experiment(elaborated, laws, outcomes, from_python=True).run(solved, n, seed, recourse)


def at_a_glance(solved: Solved, elaborated: Elaborated) -> Simulation | None:
    """A short simulation for a report, if the model says what to draw from."""
    model, plan = solved.model, solved.answer.plan
    if plan is None or model.ambiguity.count == 1 or Draws(model, (), None).lacking().any():
        return None
    count, recourse = min(_DRAWS, _GLANCE // (solved.answer.size["nonzeros"] + 1)), "rule"
    if isinstance(policy := plan.policy, ScenarioTable):
        recourse = "optimal" if model.options.samples and not isinstance(policy, ExtendedTable) else "rule"
        takes_solves = recourse == "optimal" or policy.takes_solves
        count = _GLANCE_SOLVES if takes_solves else _DRAWS if policy.lists_all_outcomes else count
    if policy.follows_paths:
        count = _GLANCE_PATHS
    try:
        return Experiment(elaborated, (), None).run(solved, max(count, _GLANCE_LEAST), None, recourse)
    except Error:  # a sampled rule of several stages has no decision at new outcomes
        return None
