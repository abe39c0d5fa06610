"""Joint normal laws. Each row is restated in independent normal factors, for which the bounds are at their best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.region import Region
from rocc.model.ir.substitution import everywhere
from rocc.model.laws.joint import JointNormal
from rocc.reformulation.lowering.worst_case_risk import Link, WorstCaseRisk


class JointNormalRisk(WorstCaseRisk):
    """Risk measures under joint normal laws.

    The independent factors take the places, the means and the standard deviations of the correlated ones.
    """

    def __init__(
        self, builder: Builder, ambiguity: AmbiguitySet, inner: Callable[[AmbiguitySet], WorstCaseRisk]
    ) -> None:
        super().__init__(builder, ambiguity)
        self.inner, self.table = inner(_independent(ambiguity)), _mixing(ambiguity)
        self.inner.measure = self._measure

    def _restated(self, expr: Affine) -> Affine:
        """Restate rows in the independent factors."""
        return everywhere(self.builder.columns, self.convex(expr), self.table)

    def expectation(self, cost: Affine) -> Affine:
        return self.inner.expectation(self._restated(cost))

    def root_mean(self, squares: Affine) -> Affine:
        from rocc.reformulation.lowering.smooth_means import root_mean_by_moments

        found = root_mean_by_moments(self, squares, is_attained=False)
        return super().root_mean(squares) if found is None else found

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
        """Note that a worst case is only safe if the law keeps to a plane."""
        for law in (law for law in self.ambiguity.laws if isinstance(law, JointNormal) and region is None):
            if not law.parameters[1].any(axis=0).all():
                reached = self.builder.columns.reach(rows, lambda column: self.builder.columns.random[column])
                tags = rows.tags[reached.any(np.isin(reached.factor, law.factors))]
                self.trace.note(tags, "the worst case is over all outcomes, though the law keeps to a plane", "safe")


def _independent(ambiguity: AmbiguitySet) -> AmbiguitySet:
    """Return the ambiguity set with independent normal laws in place of the joint ones."""
    joint, lifting = ambiguity.follows(JointNormal), ambiguity.lifting
    laws = [law.marginals() if isinstance(law, JointNormal) else law for law in ambiguity.laws]
    blocks = ambiguity.dispersion.covariance
    blocks = blocks._replace(block=np.where(joint, -1, blocks.block), root=blocks.root * ~joint)
    is_apart = joint | ambiguity.shape.independent
    is_apart |= (~is_apart[1:]).sum() == 1  # a last factor is independent of the others, as they are of it
    return replace(
        ambiguity,
        laws=laws,
        shape=ambiguity.shape._replace(independent=is_apart, uncorrelated=is_apart | ambiguity.shape.uncorrelated),
        dispersion=replace(ambiguity.dispersion, covariance=blocks),
        lifting=lifting and lifting._replace(plain=_independent(lifting.plain)),
    )


def _mixing(ambiguity: AmbiguitySet) -> Affine:
    """Write each standardised factor in the independent ones, by a triangular root of the covariance."""
    table = Affine.unit(factors=np.arange(ambiguity.count)) * ~ambiguity.follows(JointNormal)
    for law in (law for law in ambiguity.laws if isinstance(law, JointNormal)):
        mean, std = ambiguity.means.lower[law.factors], ambiguity.dispersion.std[law.factors]
        at, root = law.factors[std > 0], law.parameters[1][std > 0]
        triangle = np.zeros((len(at), len(at)))
        triangle[:, : min(root.shape)] = (
            np.asarray(np.linalg.qr(root.T, mode="r")).T / ambiguity.scaling.scale[at, None]
        )
        row, column = np.nonzero(np.abs(triangle) > tolerances.ROUNDED_MATRIX * std[std > 0, None])
        normal = ((Affine.unit(factors=at) - mean[std > 0]) / std[std > 0])[column] * triangle[row, column]
        table += normal.sum(at[row], ambiguity.count) + Affine.of(mean).sum(law.factors, ambiguity.count)
    return table.merged()
