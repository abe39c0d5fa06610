"""The worst mean of values by scenario, where the weights `p` may move from those stated, `w`.

| ball | `sup p'v` | cones |
|---|---|---|
| `kl` | `inf k radius + k log sum_s w_s exp(v_s / k)` | exponential |
| `reweight` | `inf w'u + radius * dual norm(u - t)`, over `u >= v` and any number `t` | linear, or second-order |
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rocc.common.arrays import Bools, Floats
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Ball


def worst_mean(builder: Builder, values: Affine, weights: Floats, near: Ball | None) -> Affine:
    """The rows of `values` run over expressions, and within each over scenarios."""
    count = len(weights)
    owner, size, tags = np.arange(values.size) // count, values.size // count, values.tags[::count]
    each = np.tile(weights, size)
    if near is None:
        return (values * each).sum(owner, size)
    if near.kind == "kl":
        k = builder.variables(tags, lower=0)
        return builder.log_sum_exp(values, each, owner, k) + k * near.radius
    level, above = builder.variables(tags), builder.variables(values.tags)
    builder.nonnegative(above + level[owner] - values)
    if near.norm == 1:
        size_of = builder.maximum(Affine.stack([above, -above]), np.tile(owner, 2), size)
    elif near.norm == 2:
        size_of = builder.norm(above, owner, size)
    else:
        size_of = builder.norm(above, np.arange(above.size), above.size).sum(owner, size)
    return level + (above * each).sum(owner, size) + size_of * near.radius


def log_mean_exp(builder: Builder, values: Affine, k: Affine, mean: Callable[[Affine], Affine]) -> Affine:
    """The least level with `E exp((values - level) / k) <= 1`, under whichever weights `mean` takes."""
    owner = np.arange(values.size) // (values.size // max(k.size, 1) or 1)
    level, excess = builder.variables(k.tags), builder.variables(values.tags)
    builder.exponential(values - level[owner], k[owner], k[owner] + excess)
    builder.nonnegative(-mean(excess))
    return level


def described(near: Ball | None) -> str:
    """Describe a ball, as the end of a step's text."""
    if near is None:
        return ""
    return f" within KL radius {near.radius:g}" if near.kind == "kl" else f" with weights within {near.radius:g}"


def possible(weights: Floats, near: Ball | None) -> Bools:
    """The scenarios that can have some probability."""
    return (weights > 0) | (near is not None and near.kind == "reweight")
