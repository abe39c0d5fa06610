"""The part of a report on what depends on the outcome: first a typical value and a range, and then the detail."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rocc.common.arrays import Floats, Ints
from rocc.common.layout import counted, number
from rocc.model.ir.model import Family
from rocc.plans.policies.decision_rules import DecisionRules
from rocc.plans.policies.tabular import ScenarioTable
from rocc.reporting.results import scenario_panels, values
from rocc.reporting.results.centre import centre
from rocc.reporting.results.digests import Digest, Digests, PathDigest, RuleDigest, at_centre
from rocc.reporting.results.formulas import Writer
from rocc.reporting.results.panels import SEE_ALL, Equations, Panel, Piece, Verbatim, joined, largest_few
from rocc.reporting.results.solved import Solved

_DIGITS = 6
_FACTORS = 4  # of the centre that are named
_CHARACTERS = 200  # of a policy's own lines, for each row that a table may have
_LOOSE = "* It stays within this range, but may not reach its ends."


class Adaptive:
    """It serves all chapters of one report, so that the centre and each deflection are stated once."""

    def __init__(self, solved: Solved, most: int | None) -> None:
        self.solved, self.most, self.origins = solved, most, solved.model.origins
        self.digests = Digests(solved, in_full=most is None)
        self._is_introduced = self._has_marks = False

    @cached_property
    def _writer(self) -> Writer:
        """The writer of formulas."""
        return Writer(self.digests.reader, self.most)

    def pieces(self, families: Sequence[Family]) -> list[Piece]:
        """Make the summaries and details of these families."""
        policy, summaries, details = self.solved.plan.policy, list[Piece](), list[Piece]()
        for family in (family for family in families if family.statement.size):
            if digest := self.digests.of(family):
                summaries += self._summary(digest)
                details += self._detail(digest)
            else:
                summaries.append(self._without_form(family))
        if isinstance(policy, DecisionRules) and details:
            details.append(self._writer.deflections(policy.owner))
        has_own_words = not (isinstance(policy, DecisionRules | ScenarioTable) or policy.follows_paths)
        if has_own_words and any(family.statement.kind == "recourse" for family in families):
            details.append(self._own_words(policy.lines(self.origins.describe)))
        is_due = summaries and not self._is_introduced and self.solved.model.ambiguity.count > 1
        introduction = [self._introduction()] if is_due else []
        self._is_introduced |= bool(summaries)
        footnote, self._has_marks = ([_LOOSE] if self._has_marks else []), False
        return [*introduction, *joined(summaries), *footnote, *_joined_equations(details)]

    def _own_words(self, lines: Sequence[str]) -> Piece:
        """How a policy of another kind describes itself. Its lines refer to each other, so all show or none."""
        if self.most is None or sum(map(len, lines)) <= _CHARACTERS * self.most:
            return Verbatim(list(lines))
        return f"The policy takes {counted(len(lines), 'line')} to write out: {SEE_ALL}."

    def _introduction(self) -> str:
        """Say what the typical values and ranges refer to."""
        policy, model = self.solved.plan.policy, self.solved.model
        if isinstance(policy, ScenarioTable) and policy.lists_all_outcomes:
            return f"Means and ranges are over {counted(len(policy.scenarios.weights), 'scenario')}."
        if policy.follows_paths:
            from rocc.reporting.results import paths

            return paths.introduction(self.solved)
        point = self.digests.reader.centre if isinstance(policy, DecisionRules) else centre(model)
        factors = range(1, len(point))[: None if self.most is None else _FACTORS]
        named = [f"{self.origins.describe(int(model.ambiguity.tags[at]))} = {number(point[at])}" for at in factors]
        rest = f", and so on for {len(point) - 1:,} factors" if len(named) < len(point) - 1 else ""
        text = f"The centre is {', '.join(named)}{rest}."
        if isinstance(policy, DecisionRules):
            return f"{text} Ranges are over {self.digests.reader.outcomes}."
        if isinstance(policy, ScenarioTable):
            how = "solved afresh at each outcome" if policy.takes_solves else "interpolated between outcomes"
            listed = counted(int(np.count_nonzero(policy.scenarios.values[:, 0])), "listed outcome")
            return f"{text} The recourse is {how}. Ranges are over {listed}, and others may lie beyond them."
        return text

    def _summary(self, digest: Digest) -> list[Piece]:
        """Make a table of a family's typical values and ranges."""
        statement = digest.family.statement
        if matrix := values.matrix(self.origins, statement, digest.magnitudes, self.most):
            return self._matrices(digest, matrix)
        elements = largest_few(digest.magnitudes, self.most)
        if len(elements) < statement.size:
            elements = elements[digest.magnitudes[elements] != 0]
        rows = [["", digest.word, "least", "most", ""]]
        for at, least, most, mark in zip(elements.tolist(), *self._reach(digest, elements), strict=True):
            rows.append([self.origins.describe(statement.tag + at), _shown(digest.typical[at]), least, most, mark])
        if rest := statement.size - len(elements):
            why = f"smaller: {SEE_ALL}" if np.delete(digest.magnitudes, elements).any() else "more: all 0"
            rows.append([f"{statement.name}[...]", "", "", "", f"{rest:,} {why}"])
        return [Panel(rows, heads=1, has_remarks=True)]

    def _matrices(self, digest: Digest, matrix: values.Matrix) -> list[Piece]:
        """Lay out a family's typical values and its ranges as two matrices."""
        name, typical = digest.family.statement.name, [_shown(value) for value in digest.typical[matrix.elements]]
        if not digest.varies.any():
            return [matrix.panel(f"{name} (constant)", typical)]
        ends = zip(*self._reach(digest, matrix.elements), strict=True)
        spans = [least if least == most else f"{least} to {most}{mark}" for least, most, mark in ends]
        first = matrix.panel(f"{name} ({digest.word})", typical)._replace(note="")
        return [first, matrix.panel(f"{name} (range)", spans)]

    def _reach(self, digest: Digest, elements: Ints) -> tuple[list[str], list[str], list[str]]:
        """The least and the most of each element, and a mark where those are only bounds."""
        least, most, is_tight = digest.reach(elements)
        self._has_marks |= not is_tight.all()
        return list(map(_shown, least)), list(map(_shown, most)), ["" if each else "*" for each in is_tight]

    def _detail(self, digest: Digest) -> list[Piece]:
        """Write the rules, or the values by scenario, of a family's largest elements."""
        varying = np.flatnonzero(digest.varies)
        elements = varying[largest_few(digest.magnitudes[varying], self.most)]
        if isinstance(digest, RuleDigest):
            return [self._writer.rules(digest, elements)]
        if isinstance(digest, PathDigest) or digest.is_listed:
            return []
        return scenario_panels.panels(digest, elements, self.most)

    def _without_form(self, family: Family) -> Piece:
        """Give the value at the centre of a family that has no formula."""
        if self.solved.model.columns.has_measure(family.expr):
            return f"{family.statement.name} depends on the outcome, and holds a risk measure"
        typical: Floats = at_centre(self.solved, family)
        return values.panel(self.origins, family.statement, typical, self.most, "at the centre")


def _shown(value: float) -> str:
    """Write a number, or nothing for NaN."""
    return "" if np.isnan(value) else number(value, _DIGITS)


def _joined_equations(pieces: list[Piece]) -> list[Piece]:
    """Join formulas that follow each other into one list, and drop empty lists."""
    found: list[Piece] = []
    for piece in pieces:
        last = found[-1] if found else None
        if isinstance(piece, Equations) and isinstance(last, Equations) and not last.note:
            found[-1] = Equations(last.items + piece.items, piece.note)
        elif piece != Equations([]):
            found.append(piece)
    return found
