"""The statements that every imported model has: its data, decisions, rows and objective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rocc.errors import printable
from rocc.frontend.importing.draft import Cell, Draft, added, number
from rocc.frontend.importing.linear import LinearProgram


class ColumnGroup(NamedTuple):
    """Columns that one statement declares."""

    name: str
    members: str  # the name of their set
    condition: str  # on a column `j`; empty if the group has them all
    is_recourse: bool
    is_integer: bool

    def total(self, factor: str, pairs: str) -> str:
        """The sum of `factor` times these columns, over the pairs `(i, j)` of a set."""
        only = f" if j in {self.members}" if self.condition else ""
        return f"sum({factor} * {self.name}[j] for (i, j) in {pairs}{only})"


class Skeleton:
    """Writes the statements of an imported model. `periods` has the period of each column, if there are several."""

    def __init__(self, draft: Draft, program: LinearProgram, periods: Mapping[str, int] | None = None) -> None:
        self.draft, self.program, self.periods = draft, program, periods
        stages = [("x", "First", "period[j] == 1"), ("y", "Later", "period[j] > 1")] if periods else [("x", "", "")]
        kinds: dict[str, set[bool]] = {name: set() for name, _, _ in stages}  # whether each stage's columns are integer
        for name, column in program.columns.items():
            kinds["y" if periods and periods[name] > 1 else "x"].add(column.is_integer)
        self._is_mixed = any(len(each) > 1 for each in kinds.values())
        self.groups: list[ColumnGroup] = []
        for name, members, condition in stages:
            is_recourse, also = name == "y", f"{condition} and " if condition else ""
            if self._is_mixed:
                reals = ColumnGroup(name, f"{members}Reals", f"{also}whole[j] == 0", is_recourse, False)
                integers = ColumnGroup(f"{name}_int", f"{members}Integers", f"{also}whole[j] != 0", is_recourse, True)
                self.groups += [reals, integers]
            else:
                self.groups.append(ColumnGroup(name, members or "Columns", condition, is_recourse, True in kinds[name]))

    def add_title(self, sources: Sequence[str]) -> None:
        """Add the comment that names the sources."""
        self.draft.add(f"# Imported from {printable(', '.join(sources))}. The data are in the CSV files beside it.")

    def add_data(self) -> None:
        """Add the tables of rows, columns and coefficients."""
        draft, program = self.draft, self.program
        header = [
            "column",
            "cost",
            "lower",
            "upper",
            *(["whole"] if self._is_mixed else []),
            *(["period"] if self.periods else []),
        ]
        columns = draft.table("columns", header, map(self._record, program.columns))
        limits = ((name, row.lower, row.upper) for name, row in program.rows.items())
        rows = draft.table("rows", ["row", "least", "most"], limits)
        entries = ((*place, value) for place, value in program.matrix.items())
        matrix = draft.table("matrix", ["row", "column", "value"], entries)
        draft.add(
            f'set Columns {columns} "column";',
            *(f'param {name}[Columns] {columns} "{name}";' for name in header[1:]),
            *(f"set {each.members} = {{j for j in Columns if {each.condition}}};" for each in self._subsets()),
        )
        draft.add(
            f'set Rows {rows} "row";',
            f'param least[Rows] {rows} "least";',
            f'param most[Rows] {rows} "most";',
            "set Equalities = {i for i in Rows if least[i] == most[i]};",
            "set Inequalities = Rows diff Equalities;",
        )
        draft.add(
            f'set Entries {matrix} "row", "column";' if program.matrix else "set Entries = Rows cross Columns;",
            f'param a[(i, j) in Entries if i in Rows and j in Columns] {matrix} "value"'
            + (";" if program.matrix else " default 0;"),
        )

    def _subsets(self) -> list[ColumnGroup]:
        """List the groups that hold only some of the columns."""
        return [group for group in self.groups if group.condition]

    def _record(self, name: str) -> list[Cell]:
        """Return a column's row of the table."""
        column = self.program.columns[name]
        record: list[Cell] = [name, column.cost, column.lower, column.upper]
        if self._is_mixed:
            record.append(int(column.is_integer))
        return [*record, self.periods[name]] if self.periods else record

    def add_decisions(self, observes: str = "") -> None:
        """Declare the decisions of each group."""
        lines = []
        for group in self.groups:
            attributes = [
                "in [lower[j], upper[j]]",
                ("integer" if group.is_integer else ""),
                observes * group.is_recourse,
            ]
            kind = "recourse" if group.is_recourse else "var"
            lines.append(f"{kind} {group.name}[j in {group.members}] {', '.join(filter(None, attributes))};")
        self.draft.add(*lines)

    def add_rows(self, in_equalities: Sequence[str] = (), in_inequalities: Sequence[str] = ()) -> None:
        """The arguments are further terms of a row `i`."""
        terms = [group.total("a[i, j]", "Entries") for group in self.groups]
        self.draft.add(
            f"subject to equal[i in Equalities]:\n    {added([*terms, *in_equalities])} == least[i];",
            f"subject to within[i in Inequalities]:\n    least[i] <= {added([*terms, *in_inequalities])} <= most[i];",
        )

    def add_objective(self, random_terms: Sequence[str] = ()) -> None:
        """Add the objective, with any random terms."""

        def costs(is_recourse: bool) -> list[str]:
            """Write the cost terms of the first stage, or of the recourse."""
            chosen = (group for group in self.groups if group.is_recourse == is_recourse)
            return [f"sum(cost[j] * {group.name}[j] for j in {group.members})" for group in chosen]

        terms, constant = costs(is_recourse=False), self.program.constant
        if later := [*costs(is_recourse=True), *random_terms]:
            terms.append("E({})".format(added(later).replace("\n", "\n    ")))
        if constant:
            terms.append(f"{'- ' if constant < 0 else ''}{number(abs(constant))}")
        self.draft.add(f"{'maximize' if self.program.maximises else 'minimize'} total: {added(terms)};")
