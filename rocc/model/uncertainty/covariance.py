"""Turn stated covariances into blocks of factors, each with a root of its matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, components, distinct, flags, runs, starts
from rocc.common.limits import check_size
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Covariances
from rocc.model.ir.marginal_facts import CovarianceBlocks


def blocks(
    stated: Sequence[Covariances], std: Floats, uncorrelated: Bools, name: Callable[[int], str]
) -> CovarianceBlocks:
    """Group the factors by their stated covariances, and refuse a matrix that is incomplete or not positive
    semidefinite.
    """
    count = len(std)
    variance, root, root_block = np.full(count, np.inf), [Affine.zeros(count)], [np.array([-1])]
    if not stated:
        return CovarianceBlocks(np.full(count, -1), root[0], root_block[0], variance)
    first, second, value = (
        np.concatenate([getattr(fact, part) for fact in stated]) for part in ("first", "second", "values")
    )
    source = np.repeat(np.arange(len(stated)), [len(fact.values) for fact in stated])

    def refuse(entries: Bools, message: str, hint: str | None = None) -> None:
        """Raise for the first of these entries."""
        if entries.any():
            at = int(entries.argmax())
            pair = f"cov({name(int(first[at]))}, {name(int(second[at]))})"
            raise ModelError(f"{pair} = {value[at]:g} {message}", stated[source[at]].span, hint)

    once, number = distinct(np.minimum(first, second), np.maximum(first, second))
    twins = np.isclose(
        value,
        value[once][number],
        rtol=tolerances.FACTS_AGREE,
        atol=tolerances.ROUNDED_MATRIX * np.abs(value).max(initial=0),
    )
    refuse(~twins, "contradicts another value for the same pair", "a covariance matrix is symmetric")
    refuse((first == second) & (value < 0), "is negative, so the covariance is not positive semidefinite")
    apart = (first != second) & (uncorrelated[first] | uncorrelated[second])
    refuse(apart & (value != 0), "contradicts their being uncorrelated or independent")
    variance[first[first == second]] = value[first == second]
    tied = once[(first[once] != second[once]) & ~apart[once]]
    label = components(first[tied], second[tied], count)
    inside = np.flatnonzero(flags(np.concatenate([first[tied], second[tied]]), count))
    block = np.full(count, -1)
    block[inside] = np.unique(label[inside], return_inverse=True)[1]
    inside = inside[np.argsort(block[inside], kind="stable")]
    sizes, place = np.bincount(block[inside]), np.zeros(count, np.int64)
    place[inside] = runs(sizes)[1]
    for size in np.unique(sizes).tolist():
        chosen = np.flatnonzero(sizes == size)
        factors, mine = inside[starts(sizes)[chosen, None] + np.arange(size)], tied[sizes[block[first[tied]]] == size]
        check_size(len(chosen) * size * size, "terms")
        matrix, which = np.full((len(chosen), size, size), np.nan), np.searchsorted(chosen, block[first[mine]])
        matrix[which, place[first[mine]], place[second[mine]]] = matrix[
            which, place[second[mine]], place[first[mine]]
        ] = value[mine]
        matrix[:, np.arange(size), np.arange(size)] = np.where(np.isinf(variance), std**2, variance)[factors]
        if not np.isfinite(matrix).all():
            at, i, j = np.argwhere(~np.isfinite(matrix))[0]
            message = f"cov({name(factors[at, i])}, {name(factors[at, j])}) is not stated"
            raise ModelError(message, stated[source[mine[which == at][0]]].span, "give every pair of the factors named")
        triangle, least = _roots(matrix)
        if (least < -tolerances.NEGATIVE_EIGENVALUE).any():
            at = int(least.argmin())
            message = f"the covariance of {name(factors[at, 0])} and {size - 1} more is not positive semidefinite"
            hint = f"scaled to unit variances it has the eigenvalue {least[at]:.3g}; no distribution has it"
            raise ModelError(message, stated[source[mine[which == at][0]]].span, hint)
        at, i, j = np.nonzero(triangle)
        rows, index = np.unique(at * size + i, return_inverse=True)
        offset = sum(map(len, root_block))
        root.append(Affine(count, factors[at, j], offset + index, np.zeros_like(j), triangle[at, i, j]))
        root_block.append(chosen[rows // size])
    return CovarianceBlocks(block, Affine.add(root), np.concatenate([NO_INTS, *root_block]), variance)


def _roots(matrix: Floats) -> tuple[Floats, Floats]:
    """A triangular root of each matrix, with no more rows than its rank, and its least scaled eigenvalue."""
    scale = np.sqrt(np.diagonal(matrix, axis1=1, axis2=2))
    safe = np.where(scale > 0, scale, np.maximum(scale.max(axis=1, keepdims=True), 1e-100) * 1e-6)
    values, vectors = np.linalg.eigh(matrix / safe[:, :, None] / safe[:, None, :])
    kept = np.where(values > tolerances.ROUNDING * matrix.shape[1] * values[:, -1:], values, 0)
    triangle = np.linalg.qr((vectors * np.sqrt(kept)[:, None, :]).transpose(0, 2, 1)[:, ::-1], mode="r")
    return np.where(np.abs(triangle) > tolerances.ROUNDED_MATRIX, triangle, 0) * scale[:, None, :], values[:, 0]
