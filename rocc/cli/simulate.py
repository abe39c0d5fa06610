"""`rocc simulate`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from rocc.analysis import plots
from rocc.analysis.draws import Draws, parse_law, read_outcomes
from rocc.analysis.simulate import simulate
from rocc.api import Model
from rocc.cli import common
from rocc.errors import ModelError
from rocc.results.text import columns, headline, number
from rocc.solvers.base import exit_code

_DRAWS = 10_000


def run(options: Namespace) -> int:
    inputs, settings = common.inputs(options.model, options), common.settings(options)
    if options.plot:
        plots.check(options.plot)
    model = Model(inputs)
    with inputs.limited():
        draws = _draws(model, options)
        result = model._solve(settings)
        if result.objective is None:
            empty = {"format": 1, "status": result.status, "objective": None, "violation": {}}
            print(common.as_json(empty) if options.json else "\n".join(headline(result)))
            return exit_code(result.status)
        count = options.n or _DRAWS
        if draws.held_out is not None:
            count = min(options.n or draws.held_out.shape[1], draws.held_out.shape[1])
        seed = model._ir.options.seed if options.seed is None else options.seed
        ir, optimal = model._ir, options.recourse == "optimal"
        unseen = ir.options.samples or options.law or options.outcomes
        if (
            unseen
            and not options.recourse
            and result._answer.compiled.model.rule == "scenario"
            and len(ir.recourse.columns)
        ):
            optimal = not ir.recourse.staged
            common.log.warning(
                "note: a scenario rule has no decision at new outcomes" + "; each is solved afresh" * optimal
            )
        simulation = simulate(result, draws, count, seed, optimal)
    print(
        common.as_json(simulation.record)
        if options.json
        else "\n".join([*headline(result), "", *_lines(simulation.record)])
    )
    if options.plot:
        plots.histogram(simulation, options.model.name, options.plot)
    return exit_code(result.status)


def _draws(model: Model, options: Namespace) -> Draws:
    ir = model._ir
    if options.law and options.outcomes:
        raise ModelError("--law and --outcomes cannot be used together")
    held_out = read_outcomes(ir, options.outcomes, common.warn) if options.outcomes else None
    draws = Draws(ir, [parse_law(model._elaborator.ev, text) for text in options.law], held_out)
    if (lacking := draws.lacking()).any():
        tag = int(ir.knowledge.tags[lacking.argmax()])
        statement = ir.origins.statement(tag)
        assert statement is not None
        hint = f'add --law "{statement.name} ~ normal(mean, std)" or another law, or --outcomes FILE'
        raise ModelError(f"{ir.origins.describe(tag)} has no law or scenarios to draw from", statement.span, hint)
    if why := draws.contradiction():
        common.warn(f"these draws contradict the ambiguity set: {why}", "the model's promises need not hold under them")
    return draws


def _lines(found: dict[str, Any]) -> list[str]:
    def shown(value: float | None) -> str:
        return "none" if value is None else number(float(f"{value:.6g}"))

    def share(value: float, interval: tuple[float, float]) -> list[str]:
        return [f"{value:.3%}", f"[{interval[0]:.3%}, {interval[1]:.3%}]"]

    recourse = "optimal recourse" if found["recourse"] == "optimal" else "the solved rules"
    lines = [f"{found['draws']:,} draws, with {recourse}; intervals are at 95%"]
    if goal := found["objective"]:
        if "success" in goal:
            rows = [
                ["promised", f"at least {goal['promised']:.3%}"],
                ["all targets met", " ".join(share(goal["success"], goal["success_interval"]))],
            ]
        else:
            rows = [["promised", shown(goal["promised"])], ["same measure", f"{shown(goal['measure'])} on the draws"]]
        what = "least margin, " * ("success" in goal)
        rows.append(
            [
                f"{what}mean",
                f"{shown(goal['mean'])} [{', '.join(map(shown, goal['mean_interval']))}], std {shown(goal['std'])}",
            ]
        )
        rows.append(
            [f"{what}quantiles", "  ".join(f"{float(q):.0%}: {shown(v)}" for q, v in goal["quantiles"].items())]
        )
        lines += ["", f"Objective {goal['name']}", *columns(rows, indent="  ")]
    rows = []
    for name, value in found["violation"].items():
        remark = ""
        if chance := found["chance"].get(name):
            remark = f"{chance['element']}: {chance['violation']:.3%}, with {chance['allowed']:.3%} allowed"
        elif name in found["measure_slack"]:
            remark = f"with its risk measure taken off; with it, the slack is {shown(found['measure_slack'][name])}"
        rows.append([name, *share(value, found["violation_interval"][name]), remark])
    return lines + ["", "Violations", *columns(rows, right=[1], indent="  ")] * bool(rows)
