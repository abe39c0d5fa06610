"""Rules and deflections, written out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints
from rocc.common.layout import number
from rocc.plans.policies.decision_rules import Sparse
from rocc.reporting.results.digests import RuleDigest
from rocc.reporting.results.panels import SEE_ALL, Equation, Equations
from rocc.reporting.results.ranges import RuleReader

_TERMS_A_LINE = 3  # about
_ROUND = 4  # a number with at most this many digits is easy to read


class _Term(NamedTuple):
    """A coefficient and what it multiplies."""

    weight: float
    name: str  # empty for a constant


class Writer:
    """Writes each formula whole or not at all, and remembers the deflections that those use."""

    def __init__(self, reader: RuleReader, most: int | None) -> None:
        self._reader, self._lines = reader, np.inf if most is None else most
        self._model = reader.solved.model
        self._mentioned: set[int] = set()
        self._defined: set[int] = set()

    def rules(self, digest: RuleDigest, elements: Ints) -> Equations:
        """The rules of these elements, as far as there is room."""
        found, room = list[Equation](), self._lines
        statement, linear, turns = digest.family.statement, digest.rules.linear, digest.rules.turns
        for row in elements.tolist():
            own = slice(*turns.indptr[row : row + 2])
            count = linear.indptr[row + 1] - linear.indptr[row] + own.stop - own.start
            if not self._fits(count, room, is_first=not found):
                continue
            room -= 1 + count // _TERMS_A_LINE
            weights = dict(zip(turns.indices[own].tolist(), turns.data[own].tolist(), strict=True))
            self._mentioned |= weights.keys()
            terms = self._affine(linear, row, digest.sizes[row])
            terms += [_Term(weight, f"deflection[{at}]") for at, weight in weights.items()]
            found.append(Equation(self._model.origins.describe(statement.tag + row), _sum(terms)))
        return Equations(found, _rest(statement.name, int(digest.varies.sum()) - len(found)))

    def deflections(self, owner: Ints) -> Equations:
        """Write the deflections that the formulas since the last call have used."""
        found, room, pieces = list[Equation](), self._lines, self._reader.pieces
        wanted = sorted(self._mentioned - self._defined)
        for at in wanted:
            first, stop = np.searchsorted(owner, [at, at + 1]).tolist()
            count = pieces.indptr[stop] - pieces.indptr[first]
            if not self._fits(count, room, is_first=not found):
                continue
            room -= 1 + count // _TERMS_A_LINE
            sums = [_sum(self._affine(pieces, piece, 0.0)) for piece in range(first, stop)]
            for words in sums:
                words[-1] += ")" if words is sums[-1] else ","
            sums[0][0] = "max(" + sums[0][0]
            found.append(Equation(f"deflection[{at}]", [word for words in sums for word in words]))
        self._defined |= self._mentioned
        return Equations(found, _rest("deflection", len(wanted) - len(found)))

    def _fits(self, terms: int, room: float, is_first: bool) -> bool:
        """The first formula may take twice the room."""
        return bool(1 + terms // _TERMS_A_LINE <= room * (1 + is_first))

    def _affine(self, functions: Sparse, row: int, size: float) -> list[_Term]:
        """List the terms of one affine function."""
        own = slice(*functions.indptr[row : row + 2])
        factors, weights = functions.indices[own], functions.data[own]
        constant = float(weights[factors == 0].sum())
        factors, weights = factors[factors > 0], weights[factors > 0]
        names = [self._model.origins.describe(tag) for tag in self._model.ambiguity.tags[factors].tolist()]
        # The centres are rounded as they are shown, and the constant is the one that goes with those.
        centres = np.array([float(number(value)) for value in self._reader.centre[factors].tolist()])
        if _deviations_are_plainer(constant, weights[centres != 0]):
            terms = np.append(weights * centres, constant)
            constant = float(terms.sum())
            constant *= abs(constant) >= tolerances.SOLVER_NOISE * min(size or np.inf, np.abs(terms).max())
            names = [_deviation(name, middle) for name, middle in zip(names, centres.tolist(), strict=True)]
        return ([_Term(constant, "")] if constant else []) + list(map(_Term, weights.tolist(), names))


def _deviations_are_plainer(constant: float, weights: Floats) -> bool:
    """Whether a rule reads better in deviations from the centre.

    Not for `2 * d`, nor for `5 + 2 * d`. Otherwise the constant is the value at an outcome far from any real one.
    """
    if not constant or not len(weights):
        return False
    return len(weights) > 1 or not _are_round([constant, float(weights[0])])


def _are_round(values: Iterable[float]) -> bool:
    """Whether these numbers have few digits."""
    return all(f"{value:.{_ROUND}g}" == f"{value:.7g}" for value in values)


def _deviation(name: str, middle: float) -> str:
    """Write a factor's deviation from its centre."""
    return f"({name} {'-' if middle > 0 else '+'} {number(abs(middle))})" if middle else name


def _sum(terms: Sequence[_Term]) -> list[str]:
    """Write terms with their signs."""
    words: list[str] = []
    for weight, name in terms:
        size = number(abs(weight))
        body = size if not name else name if size == "1" else f"{size} * {name}"
        words.append(("- " if weight < 0 else "+ ") + body if words else ("-" if weight < 0 else "") + body)
    return words or ["0"]


def _rest(name: str, count: int) -> str:
    """Say how many elements are not shown."""
    return f"{name}[...]: {count:,} more: {SEE_ALL}" if count else ""
