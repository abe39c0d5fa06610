"""What is known of single factors, as one array for each kind of fact. Entry 0 is that of the constant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints
from rocc.model.ir.affine import Affine


class CovarianceBlocks(NamedTuple):
    """Blocks of factors whose covariance matrices are stated.

    `root[f]` holds column `f` of a matrix `R` with `R'R` the covariance; its factors number the rows of `R`.
    """

    block: Ints  # for each factor, or -1
    root: Affine
    root_block: Ints  # for each row of `R`, from 1 on
    variance: Floats  # infinite where none is stated


@dataclass(frozen=True, eq=False)
class Dispersion:
    """Bounds on how far each factor strays from its mean. One that is not known is infinite, or as a floor 0."""

    std: Floats
    mad: Floats
    std_floor: Floats  # as stated, for a factor without a law
    mad_floor: Floats
    fdev: Floats  # as stated, or from a continuous law; see `deviations.known`
    bdev: Floats
    covariance: CovarianceBlocks
    poisson_mgf: Floats  # the rate that bounds the joint MGF
    mgf_fact: Ints  # the statement that gives that rate; only the factors of one are bounded jointly

    @property
    def cap(self) -> Floats:
        """The least of the bounds: two points at this distance from the mean meet them all."""
        return np.asarray(np.minimum.reduce([self.std, self.mad, self.fdev, self.bdev]))

    @property
    def floor(self) -> Floats:
        """The larger of the floors: two points at this distance from the mean meet them both."""
        return np.maximum(self.std_floor, self.mad_floor)

    def divided(self, scale: Floats) -> Dispersion:
        """Return the same bounds for the factors divided by `scale`."""
        return replace(
            self,
            std=self.std / scale,
            mad=self.mad / scale,
            std_floor=self.std_floor / scale,
            mad_floor=self.mad_floor / scale,
            fdev=self.fdev / scale,
            bdev=self.bdev / scale,
            covariance=self.covariance._replace(root=self.covariance.root / scale),
        )

    def padded(self, extra: int) -> Dispersion:
        """Return the same bounds with `extra` further factors, of which nothing is known."""
        endless, zeros, (block, root, root_block, variance) = np.full(extra, np.inf), np.zeros(extra), self.covariance
        return Dispersion(
            std=np.append(self.std, endless),
            mad=np.append(self.mad, endless),
            std_floor=np.append(self.std_floor, zeros),
            mad_floor=np.append(self.mad_floor, zeros),
            fdev=np.append(self.fdev, endless),
            bdev=np.append(self.bdev, endless),
            covariance=CovarianceBlocks(
                np.append(block, np.full(extra, -1)),
                Affine.stack([root, Affine.zeros(extra)]),
                root_block,
                np.append(variance, endless),
            ),
            poisson_mgf=np.append(self.poisson_mgf, endless),
            mgf_fact=np.pad(self.mgf_fact, (0, extra)),
        )


class Shape(NamedTuple):
    """The properties that each factor is known to have."""

    independent: Bools
    uncorrelated: Bools
    symmetric: Bools
    unimodal: Bools

    def padded(self, extra: int) -> Shape:
        """Return the same properties with `extra` further factors, which have none."""
        return Shape(*(np.pad(each, (0, extra)) for each in self))


class Scaling(NamedTuple):
    """The model's own factor is `centre + scale * z`, where `z` is the one that rows and facts are stated in."""

    centre: Floats
    scale: Floats

    @property
    def sizes(self) -> Floats:
        """The typical magnitude of each of the model's own factors."""
        return np.abs(self.centre) + self.scale

    def padded(self, extra: int) -> Scaling:
        """Return the same scaling with `extra` further factors, which are left as they are."""
        return Scaling(np.pad(self.centre, (0, extra)), np.append(self.scale, np.ones(extra)))
