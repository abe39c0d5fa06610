"""Vectors and matrices as arguments: `quad`, `inv`, and the roots that second moments and normal laws take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints
from rocc.common.limits import check_size
from rocc.errors import ModelError
from rocc.frontend.elaborate import atoms, generators
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import EACH, Frame, Index, Members
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import SQUARE


class Vector(NamedTuple):
    """One vector for each row of a frame, end to end."""

    entries: Affine
    length: int
    labels: Ints | None  # of its entries, if it is an array


class Spectrum(NamedTuple):
    """Each matrix is `D V diag(values) V' D`, with `D = diag(scale)`. The scale makes this the same in any units."""

    scale: Floats
    values: Floats  # 0 where they are only rounding
    vectors: Floats

    @property
    def live(self) -> Bools:
        """Which eigenvalues are positive."""
        return np.asarray(self.values > 0)

    @property
    def root(self) -> Floats:
        """The matrix `L` such that `L L'` is the matrix."""
        return np.asarray(self.scale[:, :, None] * self.vectors * np.sqrt(self.values)[:, None, :])

    @property
    def whitening(self) -> Floats:
        """The matrix `W` such that `W M W'` is diagonal: 1 where `live`, else 0."""
        return np.asarray(
            self.vectors / self.scale[:, :, None] / np.sqrt(np.where(self.live, self.values, 1))[:, None, :]
        ).transpose(0, 2, 1)


def vector(ev: Evaluator, node: Node, frame: Frame) -> Vector:
    """An expression of bare arrays, a list or a generator."""
    owner, values = generators.terms(ev, [node], frame, spread=True)
    lengths = np.bincount(owner, minlength=frame.size)
    ev.require((lengths == lengths[:1]) & (lengths > 0), node, frame, "this vector is empty, or changes its length")
    entries = ev.lift(values, node, frame.take(owner))[np.argsort(owner, kind="stable")]
    is_list = node.kind in ("list", "table", "generator")
    return Vector(entries, int(lengths.max(initial=1)), None if is_list else generators.elements(ev, node, frame))


def matrix(ev: Evaluator, node: Node, frame: Frame, order: int, labels: Ints | None) -> Floats:
    """A square matrix of data for each row of the frame. If both it and the vector have labels, those are matched."""
    own, values = _square(ev, node, frame)
    if labels is not None and own is not None and own.shape[1] == labels.shape[1]:
        if (at := Index(own).find(labels)).min() >= 0:
            return values[:, at[:, None], at]
        missing = ev.strings.show(labels[at.argmin()])
        raise ModelError(f"this matrix has no row for {missing}", node.span, "index it by the vector's set, twice")
    if values.shape[1] != order and frame.size:
        raise ModelError(f"this matrix has {values.shape[1]} rows, but the vector has {order} entries", node.span)
    return values.reshape(frame.size, order, order)


def labelled(ev: Evaluator, node: Node, frame: Frame) -> tuple[Ints, Floats]:
    """Return the labels of a square matrix, which count from 1 for a list, and its values for each row of the frame."""
    labels, values = _square(ev, node, frame)
    if labels is not None and labels.shape[1] > 1:
        raise ModelError("expected a matrix with two indices", node.span, "number the states in a set of their own")
    return np.arange(1, values.shape[1] + 1) if labels is None else labels[:, 0], values


def _square(ev: Evaluator, node: Node, frame: Frame) -> tuple[Ints | None, Floats]:
    """The labels of a matrix, unless it is a list, and its values."""
    if node.calls("inv") and len(node.children) == 1:
        labels, values = _square(ev, node.children[0], frame)
        return labels, _inverted(ev, values, node, frame)
    keys = None if node.kind in ("list", "table", "generator") else generators.elements(ev, node, frame)
    owner, found = generators.terms(ev, [node], frame, spread=keys is not None)
    numbers = ev.data(found, node, frame.take(owner), "a matrix")[np.argsort(owner, kind="stable")]
    ev.require(np.isfinite(numbers), node, frame.take(np.sort(owner)), "a matrix must be finite")
    hint = "give a parameter with two indices from one set, or a list of rows"
    if keys is None:
        counts = np.bincount(owner, minlength=frame.size)
        order = round(float(np.sqrt(counts.max(initial=0))))
        ev.require((counts == order**2) & (counts > 0), node, frame, "expected a square matrix", hint)
        return None, numbers.reshape(frame.size, order, order)
    if keys.shape[1] % 2 or not len(keys):
        raise ModelError("expected a square matrix", node.span, hint)
    sides = np.hsplit(keys, 2)
    labels = Members(sides[0]).deduplicated().keys
    row, column = (Index(labels).find(side) for side in sides)
    if column.min() < 0 or len(keys) != len(labels) ** 2:
        raise ModelError("expected a square matrix, with an entry for every pair", node.span, hint)
    values = np.zeros((frame.size, len(labels), len(labels)))
    values[:, row, column] = numbers.reshape(frame.size, len(keys))
    return labels, values


def _inverted(ev: Evaluator, values: Floats, node: Node, frame: Frame) -> Floats:
    """Invert matrices, or refuse singular ones.

    Rows and columns are scaled first, so that a matrix is singular in any units or in none.
    """
    diagonal = np.sqrt(np.abs(np.diagonal(values, axis1=1, axis2=2)))
    scale = np.where(diagonal > 0, diagonal, np.sqrt(np.abs(values).max(axis=2, initial=tolerances.TINY)))
    outer = scale[:, :, None] * scale[:, None, :]
    singular = np.linalg.svd(values / outer, compute_uv=False)
    regular = singular[:, -1] > tolerances.ROUNDED_MATRIX * values.shape[1] * singular[:, 0]
    ev.require(regular, node, frame, "this matrix is singular, so it has no inverse")
    inverse: Floats = np.linalg.inv(values / outer) / outer
    asymmetry = np.abs((values - values.transpose(0, 2, 1)) / outer).max(axis=(1, 2), keepdims=True)
    return np.asarray(
        np.where(asymmetry <= tolerances.FACTS_AGREE, (inverse + inverse.transpose(0, 2, 1)) / 2, inverse)
    )


def inverse(ev: Evaluator, node: Node, frame: Frame) -> Floats:
    """Evaluate `inv(S)` where it stands for each of its elements."""
    labels, values = _square(ev, node, Frame())
    keys = frame.bound.get(EACH)
    if labels is None or keys is None or keys.shape[1] != 2 * labels.shape[1]:
        raise ModelError("inv(...) is a matrix", hint="use it in quad(x, inv(S)), or as 'param P[I, I] = inv(S);'")
    row, column = (Index(labels).find(side) for side in np.hsplit(keys, 2))
    ev.require((row >= 0) & (column >= 0), node, frame, "this element is outside the matrix")
    return np.asarray(values[0, row, column])


def spectrum(ev: Evaluator, values: Floats, node: Node, frame: Frame) -> Spectrum:
    """Decompose matrices, and refuse one that is not symmetric and positive semidefinite."""
    diagonal = np.sqrt(np.abs(np.diagonal(values, axis1=1, axis2=2)))
    widest = diagonal.max(axis=1, keepdims=True, initial=0)
    scale = np.where(diagonal > 0, diagonal, np.where(widest > 0, widest * 1e-6, 1))
    unit = values / scale[:, :, None] / scale[:, None, :]
    mirrored = unit.transpose(0, 2, 1)
    ev.require(
        np.abs(unit - mirrored).max(axis=(1, 2)) <= tolerances.FACTS_AGREE, node, frame, "this matrix is not symmetric"
    )
    found, vectors = np.linalg.eigh((unit + mirrored) / 2)
    ev.require(
        found[:, 0] >= -tolerances.NEGATIVE_EIGENVALUE,
        node,
        frame,
        lambda r: f"this matrix is not positive semidefinite: scaled, it has the eigenvalue {found[r, 0]:.3g}",
        "an indefinite matrix is no covariance, and its quadratic form is not convex",
    )
    return Spectrum(
        scale, np.where(found > tolerances.ROUNDED_MATRIX * values.shape[1] * found[:, -1:], found, 0), vectors
    )


def product(matrices: Floats, entries: Affine) -> Affine:
    """Multiply each matrix by its vector."""
    which, row, column = np.nonzero(matrices)
    check_size(len(which), "terms")
    terms: Affine = entries[which * matrices.shape[2] + column] * matrices[which, row, column]
    return terms.sum(which * matrices.shape[1] + row, entries.size).merged()


def quadratic_form(ev: Evaluator, x: Node, weights: Node, node: Node, frame: Frame) -> Floats | Affine:
    """Make `x'Sx`, as the sum of the squares of `R x` with `R` triangular and `R'R = S`."""
    entries, order, labels = vector(ev, x, frame)
    values = matrix(ev, weights, frame, order, labels)
    found = spectrum(ev, values, weights, frame)
    triangle = np.asarray(np.linalg.qr(found.root.transpose(0, 2, 1)[:, ::-1], mode="r"))
    triangle[np.abs(triangle) < tolerances.ROUNDED_MATRIX * found.scale[:, None, :]] = 0
    owner = np.repeat(np.arange(frame.size), order)
    squares = atoms.smooth(ev, SQUARE, product(triangle, entries), node, frame.take(owner)).sum(owner, frame.size)
    return squares if entries.varies.any() else squares.constant
