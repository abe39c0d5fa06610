"""Joint normal laws. Each row is restated in independent normal factors, for which the bounds are at their best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.arrays import Floats
from rocc.assembly.builder import Builder
from rocc.ir.affine import Affine
from rocc.ir.facts import Law
from rocc.ir.knowledge import Knowledge
from rocc.ir.region import Region
from rocc.ir.substitution import everywhere
from rocc.lower.distribution import Distribution, Link

_ROUNDING = 1e-14


class Correlated(Distribution):
    """The independent factors take the places, the means and the standard deviations of the correlated ones."""

    def __init__(self, builder: Builder, knowledge: Knowledge, inner: Callable[[Knowledge], Distribution]) -> None:
        super().__init__(builder, knowledge)
        self.inner, self.table = inner(_independent(knowledge)), _mixing(knowledge)
        self.inner.measure = self._measure

    def _restated(self, expr: Affine) -> Affine:
        return everywhere(self.builder.columns, self.convex(expr), self.table)

    def expectation(self, cost: Affine) -> Affine:
        return self.inner.expectation(self._restated(cost))

    def neutral(self, cost: Affine) -> Affine:
        return self.inner.neutral(self._restated(cost))

    def cvar(self, cost: Affine, risk: Floats) -> Affine:
        return self.inner.cvar(self._restated(cost), risk)

    def quantile(self, cost: Affine, risk: Floats) -> Affine:
        return self.inner.quantile(self._restated(cost), risk)

    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        return self.inner.log_mgf(self._restated(cost), k)

    def shortfall(self, losses: Affine, unit: Affine, link: Link | None) -> Affine:
        return self.inner.shortfall(self._restated(losses), unit, link)

    def essential_worst(self, cost: Affine) -> Affine:
        return self.inner.essential_worst(self._restated(cost))

    def worst(self, cost: Affine, region: Region | None = None) -> Affine:
        self._note_singular(cost, region)
        return super().worst(cost, region)

    def hold(self, rows: Affine, equal: bool, region: Region | None = None) -> None:
        self._note_singular(rows, region)
        super().hold(rows, equal, region)

    def _note_singular(self, rows: Affine, region: Region | None) -> None:
        for law in (law for law in self.knowledge.laws if law.kind == "joint normal" and region is None):
            if not law.parameters[1].any(axis=0).all():
                reached = self.builder.columns.reach(rows, lambda column: self.builder.columns.random[column])
                tags = rows.tags[reached.any(np.isin(reached.factor, law.factors))]
                self.trace.note(tags, "the worst case is over all outcomes, though the law keeps to a plane", "safe")


def _independent(knowledge: Knowledge) -> Knowledge:
    joint, lifting = knowledge.follows("joint normal"), knowledge.lifting
    laws = [
        Law("normal", law.factors, (knowledge.means.lower[law.factors], knowledge.std[law.factors]), law.span)
        if law.kind == "joint normal"
        else law
        for law in knowledge.laws
    ]
    blocks = knowledge.covariance
    is_apart = joint | knowledge.independent
    is_apart |= (~is_apart[1:]).sum() == 1  # a last factor is independent of the others, as they are of it
    return replace(
        knowledge,
        laws=laws,
        independent=is_apart,
        uncorrelated=is_apart | knowledge.uncorrelated,
        covariance=blocks._replace(block=np.where(joint, -1, blocks.block), root=blocks.root * ~joint),
        lifting=lifting and lifting._replace(plain=_independent(lifting.plain)),
    )


def _mixing(knowledge: Knowledge) -> Affine:
    """Each standardised factor in terms of the independent ones, by a triangular root of the covariance."""
    table = Affine.unit(factors=np.arange(knowledge.count)) * ~knowledge.follows("joint normal")
    for law in (law for law in knowledge.laws if law.kind == "joint normal"):
        mean, std = knowledge.means.lower[law.factors], knowledge.std[law.factors]
        at, root = law.factors[std > 0], law.parameters[1][std > 0]
        triangle = np.zeros((len(at), len(at)))
        triangle[:, : min(root.shape)] = np.asarray(np.linalg.qr(root.T, mode="r")).T / knowledge.scale[at, None]
        row, column = np.nonzero(np.abs(triangle) > _ROUNDING * std[std > 0, None])
        normal = ((Affine.unit(factors=at) - mean[std > 0]) / std[std > 0])[column] * triangle[row, column]
        table += normal.sum(at[row], knowledge.count) + Affine.of(mean).sum(law.factors, knowledge.count)
    return table.merged()
