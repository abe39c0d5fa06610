"""The model of a stochastic program."""

from __future__ import annotations

from collections.abc import Sequence

from rocc.errors import Notice
from rocc.frontend.importing.draft import Draft
from rocc.frontend.importing.entries import Places, Randomness
from rocc.frontend.importing.factors import add_factors
from rocc.frontend.importing.linear import Say
from rocc.frontend.importing.skeleton import Skeleton

# Where the scenarios cannot be listed, some are drawn. A bracket solves many samples, so a large core gets fewer.
_DRAWS, _FEWER_DRAWS = 1000, 300
_LARGE = 1000  # nonzeros
_LISTED = 100_000  # the most scenarios that the compiler lists,
_DECOMPOSED = 2_000_000  # and the most for two stages without integer recourse
_SIGNS = {"LO": ">=", "UP": "<=", "FX": "=="}
_BOUND_NAMES = {"LO": "at_least", "UP": "at_most", "FX": "fixed"}


def write_stochastic(draft: Draft, sources: Sequence[str], places: Places, randomness: Randomness, say: Say) -> None:
    """The program must have its certain entries by now."""
    for entry in randomness.revealed:
        if entry.row != places.node:
            places.put(entry, None)
    writer = _Writer(draft, places, randomness)
    skeleton = writer.skeleton
    skeleton.add_title(sources)
    skeleton.add_data()
    draft.add(*writer.legend())
    add_factors(draft, randomness)
    skeleton.add_decisions(writer.add_timing())
    terms = writer.row_terms()
    skeleton.add_rows(terms, terms)
    draft.add(*writer.bounds())
    skeleton.add_objective(writer.cost_terms())
    draft.add(*writer.options(say))


class _Writer:
    """Writes only the terms that some random entry needs."""

    def __init__(self, draft: Draft, places: Places, randomness: Randomness) -> None:
        self.draft, self.places, self.randomness = draft, places, randomness
        self.skeleton = Skeleton(draft, places.program, places.periods.of_column)
        self.is_staged = len(places.periods.numbers) > 2
        self.objective = _quoted(places.core.objective)
        self.right_side = _quoted(places.right_side)
        self.in_rows = {column for row, column in randomness.revealed if row in places.program.rows}
        self.in_costs = {column for row, column in randomness.revealed if row == places.core.objective}
        self.random_rows = {row for row, _ in randomness.revealed}

    def legend(self) -> list[str]:
        """Write the comments that explain `z`."""
        places = self.places
        return [
            "# z[i, j] is the random entry in row i and column j. The tables above leave it out.",
            (
                f"# The column {self.right_side} is the right side; `least` and `most` of its row are measured from it."
                if places.right_side in self.in_rows
                else ""
            ),
            (
                f'# z["{places.node}", t] tells apart the scenarios that have parted by the period t.'
                if places.node in self.random_rows
                else ""
            ),
        ]

    def add_timing(self) -> str:
        """Add the period of each random entry, and return what a column `j` of a later period observes."""
        if not self.is_staged:
            return ""
        records = ((*entry, period) for entry, period in self.randomness.revealed.items())
        file = self.draft.table("revealed", ["row", "column", "period"], records)
        self.draft.add(f'param revealed[(row, column) in Random] {file} "period";')
        return "observes(z[e] for e in Random if revealed[e] <= period[j])"

    def row_terms(self) -> list[str]:
        """Write the random terms of a row."""
        terms = []
        if self.in_rows - {self.places.right_side}:
            terms += [group.total("z[i, j]", "Random") for group in self.skeleton.groups]
        if self.places.right_side in self.in_rows:
            terms.append(f"- (if (i, {self.right_side}) in Random then z[i, {self.right_side}] else 0)")
        return terms

    def cost_terms(self) -> list[str]:
        """Write the random terms of the objective."""
        terms, row = [], self.objective
        if self.in_costs - {self.places.right_side}:
            terms += [
                f"sum(z[{row}, j] * {group.name}[j] for ({row}, j) in Random if j in {group.members})"
                for group in self.skeleton.groups
            ]
        if self.places.right_side in self.in_costs:
            terms.append(f"- z[{row}, {self.right_side}]")
        return terms

    def bounds(self) -> list[str]:
        """Write the constraints that stand for random bounds."""
        return [
            f'subject to {group.name}_{_BOUND_NAMES[kind]}[j in {group.members} if ("{row}", j) in Random]: '
            f'{group.name}[j] {_SIGNS[kind]} z["{row}", j];'
            for kind, row in self.places.bounds.items()
            for group in self.skeleton.groups
            if row in self.random_rows and group.is_recourse
        ]

    def options(self, say: Say) -> list[str]:
        """The exact rule where the scenarios can be listed, and else draws."""
        periods, columns = self.places.periods.of_column, self.places.program.columns
        has_integers = any(column.is_integer and periods[name] > 1 for name, column in columns.items())
        has_products = any(periods.get(column, 1) > 1 for column in self.in_rows | self.in_costs)
        exact = "option rule = scenario;"
        is_listed = len(self.randomness.blocks) == 1 and not self.randomness.discrete
        most = _LISTED if self.is_staged or has_integers else _DECOMPOSED
        if (count := self.randomness.count()) <= most or (is_listed and count < float("inf")):
            return [exact]
        draws = _FEWER_DRAWS if len(self.places.program.matrix) > _LARGE else _DRAWS
        say(Notice(f"the scenarios are too many to list, so the model draws {draws:,}", hint="see 'option samples'"))
        drawn = f"option samples = {draws};  # the scenarios are too many to list"
        if self.is_staged and not has_integers and not has_products:
            return ["option rule = deflected;  # draws share no past, so a scenario rule would see the future", drawn]
        return [exact, drawn]


def _quoted(name: str) -> str:
    """A name as a string of the language."""
    return '"{}"'.format(name.replace("\\", "\\\\").replace('"', '\\"'))
