"""A policy as JSON holds it: the cuts of each stage and node, and any interpolant or partition."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from typing import Any

import numpy as np

from rocc.backend.stages.linked import Cuts
from rocc.common.arrays import Array, Floats, is_sorted
from rocc.common.layout import counted
from rocc.errors import ModelError
from rocc.plans.multistage.approximations import InnerSolver, Interpolant
from rocc.plans.multistage.lattice import Lattice
from rocc.plans.multistage.partition import Partition, PartitionSolver
from rocc.plans.multistage.policy import StagePolicy

_TRAIN = "train it again: solve this model without --plan"


def record(policy: StagePolicy) -> list[dict[str, Any]]:
    """Return a record for each stage but the last: the names of its states, and the cost-to-go at each node."""
    staging, stages = policy.staging, []
    for number, stage in enumerate(staging.stages[:-1]):
        units, nodes = np.append(stage.states.units, staging.cost_unit), []
        for node, values in enumerate(policy.lattice.nodes[number]):
            cuts, solver = policy.outer[number][node].cuts, policy.preferred and policy.preferred[number][node]
            assert cuts is not None
            rows = np.delete(cuts.rows, -2, axis=1) / np.append(units[:-1], 1)
            found = {"at": values, "cuts": rows[cuts.is_optimality] * units[-1], "limits": rows[~cuts.is_optimality]}
            if isinstance(solver, InnerSolver):
                found["points"] = np.column_stack(solver.points) * units
            elif isinstance(solver, PartitionSolver) and (cells := solver.partition):
                unit = units[:-1].prod()
                found["edges"] = cells.edges * unit
                found["lines"] = np.column_stack([cells.heights, cells.slopes / unit]) * units[-1]
            nodes.append({key: each.tolist() for key, each in found.items()})
        stages.append({"states": staging.state_names(number), "nodes": nodes})
    return stages


def restored(lattice: Lattice, stages: Any, name: str) -> tuple[list[list[Cuts | None]], list[list[Any]]]:
    """Read a record. Returns the cuts of each stage and node, and its interpolant or partition if it has one."""
    staging, cuts, others = lattice.staging, list[list[Cuts | None]](), list[list[Any]]()
    if not isinstance(stages, list) or not all(isinstance(each, dict) for each in stages):
        raise ModelError(f"{name}: its policy must hold a list of stages", hint=_TRAIN)
    if len(stages) != staging.timeline.last:
        message = (
            f"{name} holds a policy for {counted(len(stages), 'stage')}, but the model has {staging.timeline.last}"
        )
        raise ModelError(message, hint=_TRAIN)
    for number, saved in enumerate(stages):
        nodes, states, place = saved.get("nodes"), staging.state_names(number), f"{name}, stage {number}"
        if saved.get("states") != states:
            raise ModelError(f"{place}: the policy has other states than the model's {', '.join(states)}", hint=_TRAIN)
        if not isinstance(nodes, list) or len(nodes) != len(lattice.nodes[number]):
            raise ModelError(f"{place}: the policy has other nodes than the model", hint=_TRAIN)
        own = [_node(node, np.append(staging.stages[number].states.units, staging.cost_unit), place) for node in nodes]
        cuts.append([each for each, _ in own])
        others.append([each for _, each in own])
    return [*cuts, [None]], others


def _node(saved: Any, units: Floats, place: str) -> tuple[Cuts, Interpolant | Partition | None]:
    """Read the cost-to-go at one node. `units` has those of the states, and then that of the cost."""

    def table(key: str, width: int) -> Floats:
        """Read rows of so many finite numbers."""
        with suppress(TypeError, ValueError, KeyError, IndexError, OverflowError):
            rows = np.array(saved[key], np.float64).reshape(len(saved[key]), width)
            if (np.abs(rows) < 1e100).all():
                return rows
        raise ModelError(f"{place}: '{key}' must be rows of {counted(width, 'finite number')}", hint=_TRAIN)

    optimal, feasible = table("cuts", len(units)) / units[-1], table("limits", len(units))
    rows = np.vstack([optimal, feasible]) * np.append(units[:-1], 1)
    rows = np.insert(rows, -1, np.where(np.arange(len(rows)) < len(optimal), -1.0, 0.0), axis=1)
    cuts = Cuts(rows, np.zeros(len(rows), np.bool_), np.arange(len(rows)))
    if "points" in saved:
        points = table("points", len(units)) / units
        return cuts, Interpolant(points[:, :-1], points[:, -1])
    if "edges" in saved:
        unit, edges, lines = units[:-1].prod(), table("edges", 1)[:, 0], table("lines", 2) / units[-1]
        if not 0 < len(lines) == len(edges) - 1 or not is_sorted(edges):
            raise ModelError(f"{place}: 'edges' must rise, with one of the 'lines' between each two", hint=_TRAIN)
        return cuts, Partition(edges / unit, lines[:, 0], lines[:, 1] * unit)
    return cuts, None


def checksum(policy: StagePolicy, saved: Any) -> str:
    """Return a digest of a model's numbers, of its `var`s under a policy, and of what is saved with that."""
    staging, ambiguity = policy.staging, policy.model.ambiguity
    form, digest = staging.form, hashlib.sha256(json.dumps(saved, sort_keys=True).encode())
    own, arguments = form.own, form.columns.all_arguments()
    arrays: list[Array] = [form.equal, form.columns.lower[own], form.columns.upper[own], form.columns.integer[own]]
    for rows in (form.rows, form.cost, arguments):
        arrays += [rows.row, rows.factor, rows.column, rows.value]
    arrays += [np.array(form.mixture), staging.timeline.of_factor, staging.timeline.of_recourse, staging.sources.base]
    arrays += [form.columns.kind[: form.columns.size], form.columns.argument_table.weight[: arguments.size]]
    arrays += [*(ambiguity.scenarios or ())[:2], *(each for law in ambiguity.laws for each in law.parameters)]
    goal = policy.model.objective
    arrays += [form.columns.parameter[: form.columns.size], np.array([goal.sense if goal else 0, form.is_robust])]
    for array in arrays:
        digest.update(np.ascontiguousarray(array, np.float64).tobytes())
    digest.update(" ".join(type(law).__name__ for law in ambiguity.laws).encode())
    return digest.hexdigest()
