"""Save a policy with its promise, and use it again without training."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rocc.algorithms.answer import Answer, DualBound
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.sddp import integer_recourse
from rocc.algorithms.sddp.algorithm import lattice_of
from rocc.algorithms.sddp.choice import DEFAULT_GAP, finished, tracking
from rocc.algorithms.sddp.search import METHOD, Search, policy_answer
from rocc.algorithms.sddp.training import Trainer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.stages.linked import Decided, Solver
from rocc.backend.stages.workers import in_order
from rocc.common.arrays import Floats
from rocc.errors import ModelError, Notice, Obstacle
from rocc.plans.multistage import stored
from rocc.plans.multistage.approximations import InnerSolver, Interpolant
from rocc.plans.multistage.partition import Partition, PartitionSolver
from rocc.plans.multistage.policy import StagePolicy

FORMAT = 1
_SECONDS = 60.0  # for bounding a saved policy's cost anew, unless a time limit is given


def record(answer: Answer) -> dict[str, Any]:
    """Return the JSON `policy` of an answer of SDDP. Its checksum ties the promise to the model and the cuts."""
    policy = answer.plan and answer.plan.policy
    assert isinstance(policy, StagePolicy)
    bound = answer.dual_bound if answer.dual_bound and answer.dual_bound.confidence is None else None
    promise = {"objective": answer.objective, "is_proven": answer.trace.guarantee() != "sampled"}
    found = {"format": FORMAT, "stages": stored.record(policy), "promise": promise | {"bound": bound and bound.value}}
    return found | {"checksum": _checksum(policy, found)}


def _checksum(policy: StagePolicy, saved: Mapping[str, Any]) -> str:
    """Return the digest of a saved policy, of the plan that it goes with and of the model."""
    values = [f"{value:.9g}" for value in policy.x[policy.model.variables].tolist()]
    return stored.checksum(policy, [saved.get("stages"), saved.get("promise"), values])


def reused(task: Task, session: Session, x: Floats, saved: Any, name: str) -> Answer | None:
    """Return the answer of a saved policy with the `var`s at `x`; None if those break a row of stage 0.

    Its promise stands if nothing has changed. Otherwise its cost under this model is bounded anew.
    """
    if not isinstance(saved, Mapping) or saved.get("format") != FORMAT:
        raise ModelError(f"{name} holds a policy in a format that this rocc does not know")
    try:
        lattice = lattice_of(task.model)
    except Obstacle as obstacle:
        raise ModelError(
            f"{name} holds a policy of SDDP, which cannot take this model: {obstacle}", obstacle.span
        ) from None
    cuts, others = stored.restored(lattice, saved.get("stages"), name)
    if not lattice.staging.fix_variables(x):
        return None
    with tracking(task, session, lattice, DEFAULT_GAP) as tracker, np.errstate(all="ignore"):
        search = Search(tracker, lattice, in_order, 0, cuts)
        if not np.isfinite(search.first.values[0]):
            return None
        policy = _policy(search.trainer, search.first, others)
        if saved.get("checksum") == _checksum(policy, saved):
            _offer(tracker, policy, **saved["promise"])
        else:
            task.warn(
                [Notice(f"the model or {name} has changed since the policy was saved, so its cost is bounded anew")]
            )
            tracker.reason = "a saved policy gives no bound for a model that has changed"
            search.evaluate(policy, session.clock.left().time_limit or _SECONDS)
    return finished(tracker, task.model)


def _policy(trainer: Trainer, first: Decided, others: Sequence[Sequence[Any]]) -> StagePolicy:
    """Build the policy from a trainer that holds its cuts, and its interpolants or partitions."""
    outer, stages = trainer.frozen(), trainer.stages
    kinds = {type(each) for nodes in others for each in nodes}
    preferred: list[Sequence[Solver]] | None = None
    if kinds == {Interpolant} and not any(len(stage.problem.integer) for stage in stages[1:]):
        preferred = [*(list(map(InnerSolver, *pair)) for pair in zip(trainer.solvers, others, strict=False)), outer[-1]]
    elif kinds == {Partition} and integer_recourse.applies(trainer):
        pairs = zip(stages, [*others, [None]], strict=True)
        partitioned = [[PartitionSolver(stage.problem, each) for each in nodes] for stage, nodes in pairs]
        preferred, first = list(partitioned), partitioned[0][0].solve(np.zeros((1, 0)), trainer.outcomes[0].z)
    return StagePolicy(trainer.lattice, first, outer, preferred)


def _offer(tracker: BoundsTracker, policy: StagePolicy, objective: float, is_proven: bool, bound: float | None) -> None:
    """Give a tracker a policy with the promise and the bound that it was saved with."""
    if bound is not None:
        tracker.bound(DualBound(tracker.sense * bound, "the saved policy"))
    cost = tracker.sense * objective
    tracker.offer(policy_answer(policy, cost, not is_proven, tracker.task.trace), METHOD, cost, not is_proven)
