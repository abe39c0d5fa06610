"""The model that passes rewrite."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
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
RULES = ("auto", "linear", "deflected", "multideflected", "scenario", "optimal")
RULES_BY_SCENARIO = ("scenario + linear", "scenario + deflected", "scenario + multideflected")
METHODS = ("auto", "whole", "decomposed")
PRESOLVE = ("running_sums", "shared_terms", "signs", "dominated_bounds", "fixed_columns", "idle_columns", "empty_rows")


class Choice(NamedTuple):
    """The bounds asked for, and where; none stands for `auto`."""

    names: frozenset[str] = frozenset()
    span: Span | None = None


class Options(NamedTuple):
    rule: str = "auto"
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
    rule: str = "auto"  # as resolved
    nodes: Ints | None = None  # under `rule = scenario`, the node that each stage is at in each scenario
    unruled: Model | None = None  # the same model before a linear rule, whose bounds give big-M values
    later: Sequence[Objective] = ()  # each is optimised among the optima of the objectives before it
    attained: Sequence[float] = ()  # the costs that the first few objectives keep, while the next is minimised
    scenario_rules: Affine | None = None  # each recourse element in each scenario of `ambiguity.events`
    lifted: AmbiguitySet | None = (
        None  # once compiled, that of all factors in its rows; `ambiguity` is of the model's own
    )

    @property
    def with_lifted(self) -> Model:
        """With the knowledge that its rows are stated in."""
        return replace(self, ambiguity=self.lifted, lifted=None) if self.lifted else self

    @property
    def statements(self) -> list[Constraint | Chance | Objective]:
        """All statements that hold rows, in this order."""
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

    def element(self, columns: Ints) -> tuple[Bools, Ints]:
        """Which of these columns are recourse, and the element that each of those is."""
        found = self.columns.kind[columns] == RECOURSE
        return found, np.searchsorted(self.recourse.columns, columns[found])
