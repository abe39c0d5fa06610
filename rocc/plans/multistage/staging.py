"""Cut a model into stage problems, in natural units, that the fewest states link."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc.backend.solvers import simplex
from rocc.backend.stages.linked import LinkedStage
from rocc.backend.stages.problem import NO_TERMS, StageProblem, Terms
from rocc.backend.stages.solver import without_rows
from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, distinct, flags, largest, power_of_two, total, unique
from rocc.errors import Obstacle
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX
from rocc.model.ir.evaluate import Formula, magnitudes, no_value
from rocc.model.ir.model import Model
from rocc.model.uncertainty.timeline import timeline
from rocc.plans.multistage.linear_form import linear_form
from rocc.plans.multistage.sources import Sources
from rocc.plans.multistage.states import state_basis
from rocc.plans.multistage.timing import column_stages, row_stages
from rocc.plans.second_stage.linear_program import Reading

MOST_STATES = 100
_LEAST_COST = 1e-10  # of a typical term, below which the cost of a plan is taken to be 0
_MOST_ENTRIES = 20_000_000  # of the functionals that one stage takes from the past


class States(NamedTuple):
    """What one stage hands to the next. Each row is a sum of terms, of which each is a coefficient times a column."""

    terms: Terms  # in natural units
    units: Floats  # of each state, in the model's own
    leading: Ints  # the entry that gives each state its unit
    originals: Floats  # see `RowBasis`

    @staticmethod
    def none() -> States:
        """Return what the last stage hands on."""
        return States(NO_TERMS, NO_FLOATS, NO_INTS, np.zeros((0, 0)))


class Stage(NamedTuple):
    """One stage. Its `z` holds its `coefficients`, and its `y` starts with the model's `columns`."""

    problem: LinkedStage
    coefficients: Ints
    columns: Ints
    rows: Ints  # of the linear form, which are the problem's first
    states: States


class Staging:
    """A model as a sequence of stages. Raises `Obstacle` if it is none."""

    def __init__(self, model: Model) -> None:
        self.model, self.timeline = model, timeline(model)
        if not self.timeline.last:
            raise Obstacle("nothing in it is random", None)
        self.sources = Sources(model, self.timeline)
        self.form = form = linear_form(model)
        self.count = count = model.ambiguity.count
        reached = form.columns.reach(Affine.unit(form.functions)).pattern
        self.needs = Affine.stack([Affine.unit(factors=np.arange(count)), reached])  # the factors of each coefficient
        self.of_coefficient = largest(self.needs.row, self.timeline.of_factor[self.needs.factor], self.needs.size, 0)
        self._formulas: dict[int, Formula] = {}

    @cached_property
    def of_column(self) -> Ints:
        """The stage of each column."""
        return column_stages(self.model, self.form, self.timeline.of_recourse, self.of_coefficient)

    @cached_property
    def of_row(self) -> Ints:
        """The stage of each row."""
        return row_stages(self.form.rows, self.of_column, self.of_coefficient)

    @cached_property
    def sizes(self) -> Floats:
        """The unit of each coefficient."""
        functions = magnitudes(self.form.columns, Affine.unit(self.form.functions))
        own = total(functions.row, functions.value * self.sources.sizes[functions.factor], functions.size)
        return power_of_two(np.append(self.sources.sizes, own))

    @cached_property
    def _foreseen(self) -> StageProblem:
        """The whole horizon as one stage, which knows the outcome."""
        form, columns = self.form, self.form.columns
        reading = Reading(form.rows, form.equal, form.cost, form.own, columns.lower[form.own], columns.upper[form.own])
        return reading.stage_problem(np.zeros(columns.size, np.int64))

    def best_plan(self, coefficients: Floats, units: tuple[Floats, Floats, float] | None = None) -> Floats | None:
        """Return each column's value in the best plan for one outcome, without integrality. All is in natural units."""
        own, (sizes, _, cost_unit), z = self.form.own, units or self.units, (coefficients * self.sizes)[None]
        problem = self._foreseen.restated(np.ones(1), sizes[own], cost_unit, self.sizes)
        sides = problem.right_sides(np.ones(1), z)[0]
        ranges, matrix = (np.where(problem.equal, sides, -np.inf), sides), problem.matrix.at(z, problem.shape)
        solver = simplex.loaded(matrix, problem.costs(z)[0], (problem.lower, problem.upper), ranges)
        if simplex.run(solver) != "kOptimal":
            return None
        values = np.ones(len(sizes))
        values[own] = simplex.floats(solver.getSolution().col_value)
        return values

    def _usual_cost(self, units: tuple[Floats, Floats, float]) -> float:
        """Return the size of all costs together in the best plan for a central outcome; 0 if that is not known."""
        form, base = self.form, self.sources.base
        functions = Formula(form.columns, Affine.unit(form.functions), np.ones(1), NO_INTS)(base[:, None])[:, 0]
        z = np.append(base, np.where(np.isfinite(functions), functions, 0))
        if (y := self.best_plan(z / self.sizes, units)) is None:
            return 0.0
        return float(np.abs(form.cost.value * z[form.cost.factor] * (y * units[0])[form.cost.column]).sum())

    @cached_property
    def units(self) -> tuple[Floats, Floats, float]:
        """The natural units of the columns, of the rows and of the cost."""
        form, columns = self.form, self.form.columns
        found = self._foreseen.natural_units(without_rows(0), self.sizes)
        units, rows = np.ones(columns.size), form.rows
        units[form.own] = power_of_two(found.columns, ~columns.integer[form.own])
        sizes = np.abs(rows.value) * self.sizes[rows.factor] * units[rows.column]
        is_own = (self.of_column[rows.column] == self.of_row[rows.row]) & (rows.column > 0)
        own, every = (largest(rows.row, each, rows.size, 0) for each in (sizes * is_own, sizes))
        cost = np.abs(form.cost.value) * self.sizes[form.cost.factor] * units[form.cost.column]
        costs = cost[form.cost.column > 0]
        cost_unit = float(power_of_two(np.median(costs, keepdims=True))[0]) if len(costs) else 1.0
        row_units = power_of_two(np.where(own > 0, own, every))
        usual = self._usual_cost((units, row_units, cost_unit))
        if _LEAST_COST * cost_unit < usual < cost_unit / 2:  # most costs are penalties that are seldom paid
            cost_unit = float(power_of_two(np.array([usual]))[0])
        return units, row_units, cost_unit

    @property
    def cost_unit(self) -> float:
        """The unit of every stage's cost."""
        return self.units[2]

    @property
    def size(self) -> dict[str, int]:
        """The size of all stage problems together, without their cuts."""
        problems = [stage.problem for stage in self.stages]
        rows, columns = np.sum([problem.shape for problem in problems], axis=0).tolist()
        return {"columns": columns, "rows": rows, "nonzeros": sum(len(problem.matrix.row) for problem in problems)}

    @cached_property
    def stages(self) -> list[Stage]:
        """The stages, from stage 0 on. They are found from the last to the first."""
        form, (units, row_units, cost_unit) = self.form, self.units
        rows = Affine.stack([form.rows / row_units, form.cost / cost_unit])
        entries = Terms(rows.row, rows.factor, rows.column, rows.value * self.sizes[rows.factor] * units[rows.column])
        when = np.where(rows.row < form.rows.size, np.append(self.of_row, 0)[rows.row], self._born(entries))
        order = np.argsort(when, kind="stable")
        edges = np.searchsorted(when[order], np.arange(self.timeline.last + 2))
        stages, states = list[Stage](), States.none()
        for number in range(self.timeline.last, -1, -1):
            own = Terms._make(each[order[edges[number] : edges[number + 1]]] for each in entries)
            stage, states = self._stage(number, own, states)
            stages.append(stage)
        return stages[::-1]

    def _born(self, terms: Terms) -> Ints:
        """Return the stage at which each term becomes known."""
        return np.asarray(np.maximum(self.of_column[terms.column], self.of_coefficient[terms.factor]))

    def fix_variables(self, x: Floats) -> bool:
        """Fix each `var` in stage 0 at its value in `x`. Returns whether those are as declared."""
        stage, columns, own = self.stages[0], self.model.columns, self.model.variables
        lower, upper, at = stage.problem.lower.copy(), stage.problem.upper.copy(), stage.columns.searchsorted(own)
        values = x[own] / self.units[0][own]
        is_within = np.abs(values - values.clip(lower[at], upper[at])) <= tolerances.STAGE_AT_PLAN
        lower[at] = upper[at] = values
        self.stages[0] = stage._replace(problem=replace(stage.problem, lower=lower, upper=upper))
        return bool(is_within.all() and not (x[own] % 1)[columns.integer[own]].any())

    def _stage(self, number: int, entries: Terms, states: States) -> tuple[Stage, States]:
        """Build the stage with these entries, which hands on these states. Also returns the states that it takes."""
        form, units, out = self.form, self.units[0], states.terms
        own, rows = form.own[self.of_column[form.own] == number], np.flatnonzero(self.of_row == number)
        is_plain = (np.bincount(out.row)[out.row] == 1) & (out.factor == 0) & (self.of_column[out.column] == number)
        made = np.flatnonzero(~flags(out.row[is_plain], len(states.units)))  # the states that need a column and a row
        outgoing = np.zeros(len(states.units), np.int64)
        outgoing[out.row[is_plain]] = np.searchsorted(own, out.column[is_plain])
        outgoing[made] = len(own) + np.arange(len(made))
        cost_row, out = len(rows) + len(made), out.only(~is_plain)
        entries = entries._replace(row=np.where(entries.row < form.rows.size, rows.searchsorted(entries.row), cost_row))
        entries = entries.joined(out._replace(row=len(rows) + made.searchsorted(out.row)))
        is_own = (self.of_column[entries.column] == number) & (entries.column > 0)
        is_constant = (entries.column == 0) & ((self.of_coefficient[entries.factor] == number) | (entries.factor == 0))
        defined = np.concatenate([np.full(len(rows), -1), made, [-1]])
        links, taken = self._links(number, entries.only(~is_own & ~is_constant), defined, states.originals)
        constants, matrix = entries.only(is_constant), entries.only(is_own)
        links = links.joined(constants._replace(column=constants.column + len(taken.units)))
        definitions = Terms.fixed(np.arange(len(rows), cost_row), outgoing[made], -1.0)
        matrix = matrix._replace(column=own.searchsorted(matrix.column)).joined(definitions)
        coefficients = unique(np.concatenate([[0], matrix.factor, links.factor]))
        matrix, links = (each._replace(factor=coefficients.searchsorted(each.factor)) for each in (matrix, links))
        cost, carried = (each.only(each.row == cost_row) for each in (matrix, links))
        problem = LinkedStage(
            matrix.only(matrix.row < cost_row),
            links.only(links.row < cost_row),
            cost._replace(row=np.zeros_like(cost.row)),
            np.append(form.columns.lower[own] / units[own], np.full(len(made), -np.inf)),
            np.append(form.columns.upper[own] / units[own], np.full(len(made), np.inf)),
            np.append(form.equal[rows], np.ones(len(made), np.bool_)),
            outgoing,
            len(taken.units),
            carried._replace(row=np.zeros_like(carried.row)),
            np.flatnonzero(form.columns.integer[own]),
        )
        return Stage(problem, coefficients, own, rows, states), taken

    def _links(self, number: int, past: Terms, defined: Ints, originals: Floats) -> tuple[Terms, States]:
        """Restate a stage's entries on the past as entries on the fewest states, and return those states too.

        A term that was known before is carried whole. Of an earlier column times a new coefficient, the column is.
        `defined` is the outgoing state that each row defines, or -1.
        """
        is_new = self.of_coefficient[past.factor] == number
        outer, inner = np.where(is_new, past.factor, 0), np.where(is_new, 0, past.factor)
        first, functional = distinct(past.row, outer)
        born = self._born(past._replace(factor=inner))
        leader, term = distinct(past.column == 0, -born, past.column, inner)  # late decisions make the best pivots
        found = None
        if len(first) * len(leader) <= _MOST_ENTRIES:
            matrix = total(functional * len(leader) + term, past.value, len(first) * len(leader))
            matrix = matrix.reshape(len(first), len(leader))
            found = state_basis(matrix, np.where(outer[first], -1, defined[past.row[first]]), originals, MOST_STATES)
        if found is None:
            raise self._too_many_states(number)
        basis, pivots, originals = found
        (row, state), (held, place) = np.nonzero(matrix[:, pivots]), np.nonzero(basis)
        links = Terms(past.row[first[row]], outer[first[row]], state, matrix[row, pivots[state]])
        terms = Terms(held, inner[leader[place]], past.column[leader[place]], basis[held, place])
        leading = np.flatnonzero(place == pivots[held])
        units = self.sizes[terms.factor[leading]] * self.units[0][terms.column[leading]]
        return links, States(terms, units, leading, originals)

    def _too_many_states(self, number: int) -> Obstacle:
        """Name the statement that takes most from the past of a stage."""
        rows, origins = self.form.rows, self.model.origins
        born = np.maximum(self.of_column[rows.column], self.of_coefficient[rows.factor])
        tags = rows.tags[
            rows.row[(self.of_row[rows.row] >= number) & (born < number) & (rows.column + rows.factor > 0)]
        ]
        statement = origins.statements[int(np.bincount(origins.numbers(tags), minlength=1).argmax())]
        return Obstacle(
            f"{statement.name} needs more than {MOST_STATES} states from before stage {number}", statement.span
        )

    def coefficients(self, number: int, outcomes: Floats) -> Floats:
        """Return one stage's `z` at outcomes of the model, which have a row each."""
        own = self.stages[number].coefficients
        values = outcomes[:, own[own < self.count]]
        if len(atoms := self.form.functions[own[own >= self.count] - self.count]):
            if number not in self._formulas:
                self._formulas[number] = Formula(self.form.columns, Affine.unit(atoms), np.ones(1), NO_INTS)
            found = self._formulas[number](outcomes.T).T
            if not (is_number := np.isfinite(found).all(axis=0)).all():
                raise no_value(self.form.columns, int(atoms[is_number.argmin()]), "at some outcome")
            values = np.hstack([values, found])
        return np.asarray(values / self.sizes[own])

    def state_names(self, number: int, most: int = 4) -> list[str]:
        """Write each state that a stage hands on as a sum, with at most so many of its terms."""
        (terms, units, leading, _), names = self.stages[number].states, []
        weights = terms.value * units[terms.row] / (self.sizes[terms.factor] * self.units[0][terms.column])
        for state, first in enumerate(leading.tolist()):
            own = [first, *(at for at in np.flatnonzero(terms.row == state)[: most + 1].tolist() if at != first)]
            text = self._term_name(int(terms.factor[first]), int(terms.column[first]))
            for at in own[1:most]:
                size = "" if f"{abs(weights[at]):.6g}" == "1" else f"{abs(weights[at]):.6g} * "
                name = self._term_name(int(terms.factor[at]), int(terms.column[at]))
                text += f" {'-' if weights[at] < 0 else '+'} {size}{name}"
            names.append(f"{text} + ..." if len(own) > most else text)
        return names

    def _term_name(self, coefficient: int, column: int) -> str:
        """Name a coefficient times a column."""
        columns, describe, names = self.form.columns, self.model.origins.describe, []
        if coefficient >= self.count:
            factors = self.needs[np.array([coefficient])].factor
            names.append(f"f({', '.join(describe(int(tag)) for tag in self.model.ambiguity.tags[factors])})")
        elif coefficient:
            names.append(describe(int(self.model.ambiguity.tags[coefficient])))
        if column and columns.kind[column] == MAX:
            span = columns.span(column)
            names.append(f"the maximum on line {span.line}" if span else "a maximum")
        elif column:
            name = describe(int(columns.tag[column]))
            names.append(name if column < self.model.columns.size else f"the level of {name}")
        return " * ".join(names)
