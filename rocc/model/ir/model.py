"""The model that passes rewrite."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.common.arrays import NO_INTS, Bools, Floats, Ints
from rocc.common.origins import Origins, Statement
from rocc.errors import Span
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import RECOURSE, Columns

BOUNDS = ("support", "covariance", "deviation", "mgf", "sdp")
METHODS = ("auto", "whole", "decomposed")
PRESOLVE = ("running_sums", "shared_terms", "signs", "dominated_bounds", "fixed_columns", "idle_columns", "empty_rows")


class Rule(StrEnum):
    """The form of the recourse. The values are the words of the language and of the JSON."""

    AUTO = "auto"
    LINEAR = "linear"
    DEFLECTED = "deflected"
    MULTIDEFLECTED = "multideflected"
    SCENARIO = "scenario"  # a decision for each node of the scenario tree
    OPTIMAL = "optimal"
    EVENT_WISE_CONSTANT = "scenario + constant"  # these have a rule for each scenario that leaves factors open
    EVENT_WISE_LINEAR = "scenario + linear"
    EVENT_WISE_DEFLECTED = "scenario + deflected"
    EVENT_WISE_MULTIDEFLECTED = "scenario + multideflected"

    @property
    def is_event_wise(self) -> bool:
        """Whether each scenario has a rule of its own."""
        return self in _EVENT_WISE.values() or self is Rule.EVENT_WISE_CONSTANT

    @property
    def is_by_scenario(self) -> bool:
        """Whether the recourse has a value only within the scenarios."""
        return self is Rule.SCENARIO or self.is_event_wise

    @property
    def form(self) -> Rule:
        """The rule that holds within each scenario, if that is one; and otherwise this one."""
        return next((form for form, own in _EVENT_WISE.items() if own is self), self)

    @property
    def is_deflected(self) -> bool:
        """Whether it bends at the constraints."""
        return self.form in (Rule.DEFLECTED, Rule.MULTIDEFLECTED)

    def event_wise(self) -> Rule:
        """Return the rule that gives each scenario one of this form."""
        return _EVENT_WISE[self]


_EVENT_WISE = {
    Rule.LINEAR: Rule.EVENT_WISE_LINEAR,
    Rule.DEFLECTED: Rule.EVENT_WISE_DEFLECTED,
    Rule.MULTIDEFLECTED: Rule.EVENT_WISE_MULTIDEFLECTED,
}
RULES = tuple(rule.value for rule in Rule if not rule.is_event_wise)
RULES_BY_SCENARIO = tuple(rule.value for rule in _EVENT_WISE.values())


class Choice(NamedTuple):
    """The bounds asked for, and where; none stands for `auto`."""

    names: frozenset[str] = frozenset()
    span: Span | None = None


class Options(NamedTuple):
    """The values of a model's `option` statements."""

    rule: Rule = Rule.AUTO
    bounds: Choice = Choice()
    samples: int = 0
    seed: int = 0
    restarts: int = 3
    exponential: str = "cones"  # or second_order
    presolve: frozenset[str] = frozenset(PRESOLVE)
    spans: Mapping[str, Span] = {}  # where each was set
    method: str = "auto"
    tighten: float | None = None  # the gap to reach
    # These are set by methods, and not by users.
    unfold_sums: bool = False  # a sum of maxima in a measure is unfolded into one maximum
    deflect_risks: bool = False  # constraints with a risk measure pay for deflections, as the objective does
    uses_facts_beside_ball: bool = False
    oriented: bool = False  # a deflection is bounded from the side on which its price cancels the linear part's
    penalty: float = float("inf")  # a positive part with a larger coefficient is bounded without mirror images


class Constraint(NamedTuple):
    """Each row of `expr` is at most 0, or equal to 0, at every outcome in the support or in the set `over`."""

    statement: Statement
    expr: Affine
    equal: bool = False
    over: str | None = None
    bounds: Choice = Choice()
    plain: bool = False  # only restates `Recourse.lower` and `Recourse.upper`

    @property
    def sides(self) -> list[Affine]:
        """Rows that must be at most 0. An equality has two sets."""
        return [self.expr, -self.expr] if self.equal else [self.expr]


class Chance(NamedTuple):
    """The rows of `expr` with one `owner` are all at most 0, except with probability `risk[owner]`."""

    statement: Statement
    expr: Affine
    owner: Ints
    risk: Floats
    bounds: Choice = Choice()
    over: None = None
    exact: bool = False  # with a binary for each scenario


class Objective(NamedTuple):
    """For the kind `cost`, `expr` is minimised. For `SMOS` and `P` its rows are targets, met when at most 0."""

    statement: Statement
    kind: str
    expr: Affine
    sense: int  # 1 if the model minimises, -1 if it maximises
    over: str | None = None
    bounds: Choice = Choice()
    column: int = 0  # of a later objective: where a plan holds its value


class Family(NamedTuple):
    """A declared name, with an expression for each of its elements."""

    statement: Statement
    expr: Affine


class Recourse(NamedTuple):
    """Every recourse element, in the order declared. Element `i` observes the factors in row `stage[i]` of `sees`."""

    columns: Ints
    stage: Ints
    sees: sparse.csr_array[np.float64]
    lower: Floats  # the bounds that are plain numbers; they stand among the constraints too
    upper: Floats
    staged: bool  # whether the model says `observes`


@dataclass(frozen=True, eq=False)
class Model:
    """A model at any point between elaboration and lowering."""

    origins: Origins
    columns: Columns
    families: Sequence[Family]  # vars, recourse, randoms and lets, as written
    recourse: Recourse
    constraints: Sequence[Constraint]
    chances: Sequence[Chance]
    objective: Objective | None
    ambiguity: AmbiguitySet
    options: Options
    policy: Affine  # each recourse element in terms of the present columns and factors
    products: Sequence[Span]  # where a random factor multiplies a recourse decision
    rule: Rule = Rule.AUTO  # as resolved
    nodes: Ints | None = None  # under `rule = scenario`, the node that each stage is at in each scenario
    unruled: Model | None = None  # the same model before a linear rule, whose bounds give big-M values
    later: Sequence[Objective] = ()  # each is optimised among the optima of the objectives before it
    attained: Sequence[float] = ()  # the costs that the first few objectives keep, while the next is minimised
    scenario_rules: Affine | None = None  # each recourse element in each scenario of `ambiguity.events`
    prefers_outcomes: bool = False  # whether it has a function that only listed outcomes take exactly
    stages: Floats | None = None  # the `stage` of each factor, or NaN, if any has one
    lifted: AmbiguitySet | None = (
        None  # once compiled, that of all factors in its rows; `ambiguity` is of the model's own
    )

    @property
    def with_lifted(self) -> Model:
        """The model with the ambiguity set that its rows are stated in."""
        return replace(self, ambiguity=self.lifted, lifted=None) if self.lifted else self

    @property
    def statements(self) -> list[Constraint | Chance | Objective]:
        """The constraints, the chances and the first objective, in this order."""
        return [*self.constraints, *self.chances, *([self.objective] if self.objective else [])]

    @property
    def variables(self) -> Ints:
        """The columns of the `var`s."""
        return np.concatenate([NO_INTS, *(f.expr.column for f in self.families if f.statement.kind == "var")])

    def mapped(self, change: Callable[[Affine], Affine]) -> Model:
        """The model with `change` applied, in one call, to all that the program is made from."""
        before = [self.columns.all_arguments(), *(item.expr for item in (*self.statements, *self.later))]
        after = iter(change(Affine.stack(before)).split([expr.size for expr in before]))
        return replace(
            self,
            columns=self.columns.with_arguments(next(after)),
            constraints=[c._replace(expr=next(after)) for c in self.constraints],
            chances=[c._replace(expr=next(after)) for c in self.chances],
            objective=self.objective and self.objective._replace(expr=next(after)),
            later=[each._replace(expr=next(after)) for each in self.later],
        )

    def adapts(self, rows: Affine) -> Bools:
        """Find the rows that hold recourse, at any depth."""
        reached = self.columns.reach(rows)
        return reached.any(self.columns.kind[reached.column] == RECOURSE)

    def element(self, columns: Ints) -> tuple[Bools, Ints]:
        """Which of these columns are recourse, and the element that each of those is."""
        found = self.columns.kind[columns] == RECOURSE
        return found, np.searchsorted(self.recourse.columns, columns[found])
