"""Every algorithm, in the order tried, and the choice of a method for a model.

An algorithm is listed by its module and class, and is imported only when its turn comes. That keeps the start short,
and lets any algorithm solve a model of its own through `solve`.
"""

from __future__ import annotations

import importlib
import logging
from collections.abc import Iterator
from functools import cache

from rocc.algorithms.algorithm import Algorithm, Decomposition, Method, Role
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.errors import NotApplicable, Notice, NumericalFailure

log = logging.getLogger("rocc")

ALGORITHMS: list[tuple[Role, str | Algorithm]] = [
    (Role.SOLVE, "lexicographic:Lexicographic"),
    (Role.SOLVE, "satisficing.algorithm:Satisficing"),
    (Role.SOLVE, "column_and_constraint_generation.integer_uncertainty:IntegerUncertainty"),
    (Role.SOLVE, "benders.algorithm:Benders"),
    (Role.SOLVE, "sparse_rules.algorithm:ActiveSetRules"),
    (Role.SOLVE, "sparse_rules.algorithm:FacetRules"),
    (Role.SOLVE, "deterministic_equivalent:DeterministicEquivalent"),
    # From cheap to dear, until the bracket closes.
    (Role.TIGHTEN, "tightening.random_recourse:RandomRecourse"),
    (Role.TIGHTEN, "tightening.restatements:Quantiles"),
    (Role.TIGHTEN, "tightening.restatements:ExactInBall"),
    (Role.TIGHTEN, "tightening.more_facts:FactsBesideBall"),
    (Role.TIGHTEN, "tightening.more_facts:ConfidenceSets"),
    (Role.TIGHTEN, "tightening.restatements:Enumeration"),
    (Role.TIGHTEN, "tightening.dual_bound:QuickDualBound"),
    (Role.TIGHTEN, "tightening.edmundson_madansky:CoarseGrids"),
    (Role.TIGHTEN, "sddp.algorithm:SDDP"),
    (Role.TIGHTEN, "tightening.restatements:Deflection"),
    (Role.TIGHTEN, "column_and_constraint_generation.two_stage:TwoStageGeneration"),
    (Role.TIGHTEN, "dual_vertices.algorithm:DualVertices"),
    (Role.TIGHTEN, "tightening.fewer_facts:FewerFacts"),
    (Role.TIGHTEN, "tightening.risk_allocation:RiskAllocation"),
    (Role.TIGHTEN, "tightening.restatements:UnfoldedSums"),
    (Role.TIGHTEN, "tightening.restatements:MgfBound"),
    (Role.TIGHTEN, "tightening.restatements:SdpBound"),
    (Role.TIGHTEN, "tightening.dual_bound:SampledDualBound"),
    (Role.TIGHTEN, "tightening.edmundson_madansky:FineGrids"),
    (Role.TIGHTEN, "sample_average_approximation.order_statistics:OrderStatistics"),
    (Role.TIGHTEN, "sample_average_approximation.risk_constraints:SampledRiskConstraints"),
    (Role.TIGHTEN, "tightening.restatements:Restarts"),
    (Role.TIGHTEN, "sample_average_approximation.algorithm:SampleAverageApproximation"),
    (Role.TIGHTEN, "tightening.piecewise_linear_rules:PiecewiseLinearRules"),
    (Role.TIGHTEN, "tightening.dual_bound:ThoroughDualBound"),
]


def register(algorithm: Algorithm) -> None:
    """Add an algorithm, to be tried before all others of its role."""
    ALGORITHMS.insert(0, (algorithm.role, algorithm))


@cache
def _loaded(name: str) -> Algorithm:
    """Import a listed algorithm."""
    module, _, kind = name.partition(":")
    algorithm: Algorithm = getattr(importlib.import_module(f"{__package__}.{module}"), kind)()
    return algorithm


def algorithms(role: Role) -> Iterator[Algorithm]:
    """Yield the algorithms of one role, in order."""
    return (_loaded(each) if isinstance(each, str) else each for own, each in ALGORITHMS if own is role)


def methods() -> Iterator[Method]:
    """Yield the methods that solve a model, in order."""
    return (each for each in algorithms(Role.SOLVE) if isinstance(each, Method))


def in_one_piece(task: Task, besides: Method | None = None) -> Method:
    """Return the first method that accepts a model, other than the decompositions and `besides`."""
    able = (each for each in methods() if each is not besides and not isinstance(each, Decomposition))
    return next(each for each in able if each.refusal(task) is None)


def solve(task: Task, session: Session) -> Answer:
    """Solve a model by the first method that takes it."""
    why = declined = None  # the last reason, and the same if it was that of a decomposition
    for method in (each for each in methods() if each.is_wanted(task, session)):
        if declined and not isinstance(method, Decomposition) and task.model.options.method == "decomposed":
            task.warn(
                [
                    Notice(
                        f"this model is solved as one program, without decomposition: {declined}",
                        task.model.options.spans.get("method"),
                    )
                ]
            )
        try:
            if (why := method.refusal(task)) is None:
                return method.solve(task, session)
        except NumericalFailure as doubt:
            log.warning("note: %s gave up, as %s; solving the model as one program", method.name, doubt)
            continue
        except NotApplicable as refusal:
            why = str(refusal)
        declined = why if isinstance(method, Decomposition) else None
    raise NotApplicable(why)  # the compiler does so only for a model that an algorithm has made
