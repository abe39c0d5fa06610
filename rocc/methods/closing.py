"""Solve a model, and then bracket its true optimum or close in on it."""

from __future__ import annotations

from dataclasses import replace

from rocc.errors import ModelError
from rocc.methods import audited
from rocc.methods.base import Answer, Bracket, OtherSide, Session, Task
from rocc.methods.bracket import sampling
from rocc.methods.bracket.contest import CONFIDENCE, EXACT, Contest
from rocc.methods.bracket.search import LIGHT, Bounder
from rocc.methods.tighten import afresh, ladder


def solve(task: Task, session: Session) -> Answer:
    options = task.model.options
    is_afresh = options.rule == "optimal" and len(task.model.recourse.columns) > 0
    if is_afresh:
        afresh.require_two_stages(task.model)
    first = audited.solve(task, session)
    if first.status == "unbounded":
        return replace(first, bracket=Bracket(None, None, None, reason="the model is unbounded"))
    if first.objectives and len(first.objectives) > 1 and options.tighten is not None:
        raise ModelError("tighten takes a model with one objective", options.spans.get("tighten"))
    target = EXACT / 2 if options.tighten is None else max(options.tighten, EXACT / 10)
    with session.progress("tighten" if options.tighten is not None else "bracket") as report:
        contest = Contest(task, session, first, target, report)
        _start(contest, first)
        bounder = Bounder(contest)
        if options.tighten is not None or (is_afresh and not options.samples):
            ladder.climb(contest, bounder)
        elif not session.clock.expired:
            bounder.run(LIGHT, shown=True)
    answer = contest.result()
    if not is_afresh:
        return answer
    optimal = afresh.with_optimal_recourse(task.model, answer)
    return optimal if optimal.plan is answer.plan else audited.checked(task.model, optimal, session)


def _start(contest: Contest, first: Answer) -> None:
    """What the first answer shows by itself, or by fresh draws."""
    model, guarantee = contest.model, first.trace.guarantee()
    if guarantee == "exact" and first.status == "infeasible":
        contest.bound(OtherSide(float("inf"), "exact steps"))
    elif first.status == "optimal" and (guarantee == "exact" or model.objective is None) and guarantee != "sampled":
        contest.bound(OtherSide(contest.high, "an exact reformulation"))
    elif guarantee == "sampled" and first.plan and first.status == "optimal" and sampling.can_evaluate(model):
        with contest.trying("fresh draws"):
            count = len(first.plan.knowledge.scenarios.weights) if first.plan.knowledge.scenarios else 0
            cost = sampling.from_above(
                model, first.plan, min(max(count, 200), 20_000), contest.risk("high"), contest.session
            )
            if cost is not None:
                contest.offer(first, first.method, cost, CONFIDENCE)
