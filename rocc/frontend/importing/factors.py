"""The statements that make `z[i, j]` the value of each random entry of a stochastic program."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from rocc.frontend.importing.draft import Draft
from rocc.frontend.importing.entries import Entry, JointOutcomes, Randomness


def add_factors(draft: Draft, randomness: Randomness) -> None:
    """Declare the set `Random` and `z`. Several kinds of law get a set and a factor each, which those two join."""
    kinds: list[tuple[str, str, object, Callable[[str, str], list[str]]]] = [
        ("Discrete", "discrete", randomness.discrete, partial(_discrete, draft, randomness.discrete)),
        ("Normal", "normal", randomness.normal, partial(_law, draft, "normal", ("mean", "std"), randomness.normal)),
        (
            "Uniform",
            "uniform",
            randomness.uniform,
            partial(_law, draft, "uniform", ("low", "high"), randomness.uniform),
        ),
        ("Joint", "joint", randomness.blocks, partial(_blocks, draft, randomness.blocks)),
    ]
    present = [(members, f"z_{word}", statements) for members, word, data, statements in kinds if data]
    if len(present) == 1:
        draft.add(*present[0][2]("Random", "z"))
        return
    for members, factor, statements in present:
        draft.add(*statements(members, factor))
    choices = [f"if e in {members} then {factor}[e]" for members, factor, _ in present[:-1]]
    draft.add(
        f"set Random = {' union '.join(members for members, _, _ in present)};",
        f"let z[e in Random] = {' else '.join(choices)} else {present[-1][1]}[e];",
    )


def _discrete(draft: Draft, laws: dict[Entry, list[tuple[float, float]]], members: str, factor: str) -> list[str]:
    """Write the statements of the independent discrete laws."""
    records = ((*entry, at, *point) for entry, points in laws.items() for at, point in enumerate(points, 1))
    file = draft.table("discrete", ["row", "column", "outcome", "value", "probability"], records)
    return [
        f'set Points {file} "row", "column", "outcome";',
        f'param point[Points] {file} "value";',
        f'param mass[Points] {file} "probability";',
        f"set {members} = {{(i, j) for (i, j, k) in Points}};",
        f"random {factor}[(i, j) in {members}]",
        "    ~ discrete([point[i, j, k] for (i, j, k) in Points], [mass[i, j, k] for (i, j, k) in Points]);",
    ]


def _law(
    draft: Draft, law: str, names: tuple[str, str], laws: dict[Entry, tuple[float, float]], members: str, factor: str
) -> list[str]:
    """Write the statements of the laws of one continuous kind."""
    file = draft.table(law, ["row", "column", *names], ((*entry, *numbers) for entry, numbers in laws.items()))
    return [
        f'set {members} {file} "row", "column";',
        *(f'param {name}[{members}] {file} "{name}";' for name in names),
        f"random {factor}[e in {members}] ~ {law}({names[0]}[e], {names[1]}[e]);",
    ]


def _blocks(draft: Draft, blocks: list[JointOutcomes], members: str, factor: str) -> list[str]:
    """Write a `scenarios` block for each block of entries."""
    weights = [(at, *each) for at, block in enumerate(blocks, 1) for each in block.probabilities.items()]
    values = [
        (at, outcome, *entry, value)
        for at, block in enumerate(blocks, 1)
        for outcome, entries in block.values.items()
        for entry, value in entries.items()
    ]
    if len(blocks) == 1:
        weighed = draft.table("scenarios", ["scenario", "probability"], (record[1:] for record in weights))
        valued = draft.table("values", ["scenario", "row", "column", "value"], (record[1:] for record in values))
        return [
            f'set Scenarios {weighed} "scenario";',
            f'param probability[Scenarios] {weighed} "probability";',
            f'set {members} {valued} "row", "column";',
            f'param value[Scenarios, {members}] {valued} "value";',
            f"random {factor}[{members}];",
            "ambiguity {",
            f"    scenarios s in Scenarios weight probability[s] {{ {factor}[e] == value[s, e] for e in {members}; }}",
            "}",
        ]
    weighed = draft.table("blocks", ["block", "outcome", "probability"], weights)
    valued = draft.table("values", ["block", "outcome", "row", "column", "value"], values)
    return [
        f'set Outcomes {weighed} "block", "outcome";',
        f'param probability[Outcomes] {weighed} "probability";',
        f'set Values {valued} "block", "outcome", "row", "column";',
        f'param value[Values] {valued} "value";',
        f"set {members} = {{(i, j) for (b, s, i, j) in Values}};",
        f"random {factor}[{members}];",
        "ambiguity {  # the blocks are independent",
        *(
            f"    scenarios s in {{k for ({b}, k) in Outcomes}} weight probability[{b}, s] "
            f"{{ {factor}[i, j] == value[{b}, s, i, j] for ({b}, s, i, j) in Values; }}"
            for b in range(1, len(blocks) + 1)
        ),
        "}",
    ]
