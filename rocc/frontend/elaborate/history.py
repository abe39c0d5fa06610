"""A model's history: the outcomes that were seen, one for each member of a set."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Ints
from rocc.errors import ModelError
from rocc.frontend.elaborate import facts, generators
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Block
from rocc.model.ir.facts import Facts, Scenarios


class History(NamedTuple):
    """The outcomes that were seen. A factor that the history does not give is NaN."""

    outcomes: Scenarios
    is_stated: bool  # by a `history` statement, and not by `scenarios` blocks


def stated(ev: Evaluator, block: Block, factor_tags: Ints) -> Scenarios:
    """Elaborate a `history` statement."""
    (node,), found = block.facts, Facts()
    if not generators.expand(ev, node.children[:1], Frame())[1].size:
        raise ModelError("there is no history: this set is empty", node.children[0].children[1].span)
    facts.add(ev, node, found, factor_tags)
    if found.conditional:
        hint = "write 'demand == sold[d];', and state facts in 'ambiguity'"
        raise ModelError("a history only gives each factor its value", found.conditional[0].fact.span, hint)
    assert found.scenarios is not None
    if np.isnan(found.scenarios.values[:, 1:]).all():
        raise ModelError("this history gives no factor a value", node.span, "write 'demand == sold[d];' in it")
    return found.scenarios


def joined(blocks: Sequence[Scenarios], count: int) -> Scenarios | None:
    """Join blocks over the same members into one outcome of all `count` factors for each. None if they differ."""
    if not blocks or any(not np.array_equal(each.keys, blocks[0].keys) for each in blocks):
        return None
    values = np.full((len(blocks[0].keys), count), np.nan)
    for each in blocks:
        own = values[:, : each.values.shape[1]]
        np.fmax(own, each.values, out=own)
    return blocks[0]._replace(values=values)
