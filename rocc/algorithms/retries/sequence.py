"""The ways, in the order in which they are tried. Each gives an answer to the model as written, or none."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from rocc.algorithms import rewrites
from rocc.algorithms.answer import Answer
from rocc.algorithms.retries import idle_bounds, penalties, tiny_risks
from rocc.model.ir.model import Model, Rule

Solve: TypeAlias = Callable[[Model], Answer]  # with the tightest tolerances, and audited against that model
_OTHER_RULES = (Rule.MULTIDEFLECTED, Rule.LINEAR)


def ways(model: Model, first: Answer, solve: Solve) -> Iterator[tuple[str, Callable[[], Answer | None]]]:
    """Yield each way that may help this model, after what to say of it."""
    model = replace(model, options=model.options._replace(method="whole", oriented=True))
    if nearer := idle_bounds.brought_in(model):
        solve = partial(idle_bounds.solve, nearer, solve)
    how = "with its vast bounds brought in" if nearer else "whole"
    yield f"solving it {how}, to tighter tolerances", partial(solve, model)
    if model.options.exponential != "cones":
        model = replace(model, options=model.options._replace(exponential="cones"))
        yield "solving it with its exponential cones as they are", partial(solve, model)
    if penalty := penalties.least_penalty(model):
        yield "solving it so that its penalty is never paid", partial(penalties.solve, model, solve)
        model = replace(model, options=model.options._replace(penalty=penalty))
        yield "bounding its penalty from one side", partial(_if_optimal, model, solve)
    if tiny_risks.has_maxima(model):
        yield "bounding its least risks piece by piece", partial(tiny_risks.by_pieces, model, solve)
    if any(tiny_risks.is_tiny(chance).any() for chance in model.chances):
        yield "solving it so that its least risks are never run", partial(tiny_risks.never_run, model, solve)
    if len(model.recourse.columns) and first.rule.is_deflected:
        for form in (each for each in _OTHER_RULES if each is not first.rule.form):
            other = form.event_wise() if first.rule.is_event_wise else form
            yield f"solving it under rule = {other}", partial(_if_optimal, rewrites.with_rule(model, other), solve)


def _if_optimal(model: Model, solve: Solve) -> Answer | None:
    """Solve a restriction, and keep only an optimum: that it has no plan says nothing of the model as asked for."""
    answer = solve(model)
    return answer if answer.status == "optimal" else None
