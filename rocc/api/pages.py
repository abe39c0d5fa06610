"""A result as one page: for `-o report.html`, and for a notebook."""

from __future__ import annotations

from collections.abc import Mapping

from rocc.api.extras import has
from rocc.api.inputs import Elaborated
from rocc.api.reports import Report, title
from rocc.api.simulation import Simulation, at_a_glance
from rocc.common.layout import counted
from rocc.reporting.analysis import worst
from rocc.reporting.results import binding, chapters, page, scenario_prices
from rocc.reporting.results.panels import Chapter, Verbatim
from rocc.reporting.results.solved import Solved

_ROWS = 60  # of one table


def view(solved: Solved, elaborated: Elaborated, reports: Mapping[str, Report]) -> str:
    """A simulation among `reports` takes the place of the page's own."""
    can_draw = has("matplotlib")
    parts = [page.headline(title(elaborated.inputs), chapters.headline(solved))]
    if can_draw:
        parts += _narrowing(solved)
    for name, report in reports.items():
        if not isinstance(report, Simulation):
            lines = str(report).split("\n")
            parts.append(page.chapter(Chapter(name.capitalize(), [Verbatim(lines[lines[0].lower() == name :])])))
    if solved.warnings:
        parts.append(page.chapter(Chapter("Warnings", [Verbatim(text.split("\n")) for text in solved.warnings])))
    if solved.answer.plan:
        parts += _decisions(solved, can_draw)
        parts.append(page.chapter(binding.chapter(solved, _ROWS)))
        if by_scenario := scenario_prices.chapter(solved, _ROWS):
            parts.append(page.chapter(by_scenario))
    parts.append(page.chapter(worst.chapter(solved, _ROWS)))
    given = [report for report in reports.values() if isinstance(report, Simulation)]
    for simulation in given or filter(None, [at_a_glance(solved, elaborated)]):
        parts.append(simulation.chapter())
    if not can_draw:
        parts.append(page.piece("This page would have pictures with the matplotlib package installed."))
    return page.view(parts)


def _narrowing(solved: Solved) -> list[str]:
    """Make the chapter with the picture of the bracket's progress."""
    from rocc.reporting.analysis import plots

    bracket, objective = solved.answer.bracket, solved.model.objective
    if not bracket or not objective or not (picture := plots.narrowing(bracket.history, objective.statement.name)):
        return []
    figure = page.figure(picture.inline(), "Where the true optimum was known to lie after each step.")
    return [page.chapter(Chapter("The bracket narrowing", []), [figure])]


def _decisions(solved: Solved, can_draw: bool) -> list[str]:
    """Make the chapters on decisions and rules."""
    fans = _fans(solved) if can_draw else []
    found = chapters.decisions(solved, _ROWS)
    return [page.chapter(each, fans if each.title == "Rules" else ()) for each in found]


def _fans(solved: Solved) -> list[str]:
    """Draw each staged rule over time."""
    from rocc.reporting.analysis import fans, plots

    figures = []
    for fan in fans.fans(solved):
        rest = f" {counted(fan.left_out, 'smaller one')} not drawn." if fan.left_out else ""
        figures.append(page.figure(plots.fan(fan).inline(), f"{fan.name} over time.{rest}"))
    return figures
