"""A family's values by scenario. Scenarios that share their decisions share a row."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, distinct, total
from rocc.common.layout import counted, number
from rocc.reporting.results.digests import ScenarioDigest
from rocc.reporting.results.panels import SEE_ALL, Panel, Piece, cleared, largest_few, rounded

_NAMED = 3  # scenarios of a row that are named, in a table that is shortened
_FACTORS, _FACTORS_WIDTH = 4, 40  # the outcome is shown too, if it has so few factors with names so short
_FEW = 6  # a table with at most this many rows may be turned on its side
_DIGITS = 6


def panels(digest: ScenarioDigest, elements: Ints, most: int | None) -> list[Piece]:
    """A table for each stage, with some of these elements."""
    stages = _stages(digest, elements)
    shown = stages[: None if most is None else max(most // 4, 1)]
    found: list[Piece] = [_panel(digest, stage, most) for stage in shown]
    if rest := int(digest.varies.sum()) - sum(map(len, shown)):
        found.append(f"{digest.family.statement.name}[...]: {rest:,} more by scenario: {SEE_ALL}")
    return found


def _stages(digest: ScenarioDigest, elements: Ints) -> list[Ints]:
    """Group the elements that are decided together. Those of a `let` are, if they part the scenarios alike."""
    recourse, (statement, expr) = digest.solved.model.recourse, digest.family
    if not recourse.staged or not len(elements):
        return [elements] if len(elements) else []
    if statement.kind == "recourse":
        stage = recourse.stage[np.searchsorted(recourse.columns, expr.column[elements])].tolist()
    else:
        groups = (_groups(_values(digest, elements[[at]])) for at in range(len(elements)))
        stage = [hash(first[group].tobytes()) for first, group in groups]
    together: dict[int, list[int]] = {}
    for key, element in zip(stage, elements.tolist(), strict=True):
        together.setdefault(key, []).append(element)
    return [np.array(each) for each in together.values()]


def _values(digest: ScenarioDigest, elements: Ints) -> Floats:
    """Return these elements' values by scenario, without noise."""
    return cleared(digest.values[elements], digest.sizes[elements, None])


def _groups(values: Floats) -> tuple[Ints, Ints]:
    """The first scenario of each group that agrees on all rows of `values`, and the group of each scenario."""
    group = np.zeros(values.shape[1], np.int64)
    for row in values:
        group = distinct(group, distinct(rounded(row))[1])[1]
    return distinct(group)


def _panel(digest: ScenarioDigest, stage: Ints, most: int | None) -> Panel:
    """Make the table of one stage's elements by node."""
    origins, statement = digest.solved.model.origins, digest.family.statement
    half = None if most is None else max(most // 2, 2)
    elements = stage[largest_few(digest.magnitudes[stage], most if len(digest.scenarios) <= _FEW else half)]
    values = _values(digest, elements)
    first, group = _groups(values)
    weights = total(group, digest.weights, len(first))
    shown = _chosen(weights, np.abs(values).max(axis=0)[first], half)
    shown = shown[np.argsort(first[shown])]
    members = _members(group, shown, len(first))
    factors = _factor_columns(digest, members)
    names = [origins.describe(statement.tag + at) for at in elements.tolist()]
    rows = [["scenario", "weight", *factors, *names]]
    for at, each in enumerate(shown.tolist()):
        outcome = [column[at] for column in factors.values()]
        decisions = [number(value, _DIGITS) for value in values[:, first[each]].tolist()]
        rows.append([_named(digest, members[at], most), f"{weights[each]:.4g}", *outcome, *decisions])
    left_out = []
    if len(shown) < len(first):
        rest = len(group) - sum(map(len, members))
        left_out.append(f"{counted(rest, 'more scenario')}, of weight {np.delete(weights, shown).sum():.4g}")
    if len(elements) < len(stage):
        left_out.append(counted(len(stage) - len(elements), "more element"))
    note = f"{', and '.join(left_out)}: {SEE_ALL}" if left_out else ""
    if len(shown) <= _FEW < len(elements):
        return Panel([list(column) for column in zip(*rows, strict=True)], heads=2, note=note)
    return Panel(rows, heads=1, note=note)


def _chosen(weights: Floats, magnitudes: Floats, most: int | None) -> Ints:
    """The groups that are heavier than the rest, in up to half the room, and then those with the largest values."""
    if most is None or len(weights) <= most:
        return np.arange(len(weights))
    cut = np.sort(weights)[-(most // 2) - 1]
    return largest_few(np.where(weights > cut * (1 + tolerances.FACTS_AGREE), np.inf, magnitudes), most)


def _members(group: Ints, shown: Ints, count: int) -> list[Ints]:
    """The scenarios of each group that is shown."""
    place = np.full(count, -1)
    place[shown] = np.arange(len(shown))
    inside = np.flatnonzero(place[group] >= 0)
    order = np.argsort(place[group[inside]], kind="stable")
    return np.split(inside[order], np.cumsum(np.bincount(place[group[inside]]))[:-1])


def _named(digest: ScenarioDigest, members: Ints, most: int | None) -> str:
    """Name the scenarios of one node."""
    named = members if most is None or len(members) <= _NAMED + 1 else members[:_NAMED]
    keys, strings = digest.policy.scenarios.keys[digest.scenarios[named]], digest.solved.model.origins.strings
    labels = [", ".join(map(str, strings.labels(key))) for key in keys]
    text = ", ".join(f"({label})" if keys.shape[1] > 1 else label for label in labels)
    return text if len(named) == len(members) else f"{text} and {len(members) - len(named):,} more"


def _factor_columns(digest: ScenarioDigest, members: list[Ints]) -> dict[str, list[str]]:
    """For each factor, its value in each shown group whose scenarios agree on it."""
    model, found = digest.solved.model, dict[str, list[str]]()
    names = [model.origins.describe(tag) for tag in model.ambiguity.tags[1 : _FACTORS + 2].tolist()]
    if len(names) > _FACTORS or sum(map(len, names)) > _FACTORS_WIDTH:
        return found
    for factor, name in enumerate(names, 1):
        groups = (digest.policy.scenarios.values[digest.scenarios[each], factor] for each in members)
        cells = [number(values[0], _DIGITS) if (values == values[0]).all() else "" for values in groups]
        if any(cells):
            found[name] = cells
    return found
