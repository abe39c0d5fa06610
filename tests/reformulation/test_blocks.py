"""Several `scenarios` blocks, and laws beside them."""

import itertools

import numpy as np
import pytest

import rocc

BLOCKS = """
random a[1..2];
random b;
random c ~ discrete([0, 3], [0.75, 0.25]);
ambiguity { scenarios s in 1..2 weight s { a[1] == s; a[2] == 5 - 2 * s; } }
ambiguity { scenarios s in 1..3 weight 4 - s { b == s; } }
minimize f: E(max(a[1] * 2, a[2], b + c));
"""


def by_hand():
    parts = [(1, 1 / 3), (2, 2 / 3)], [(s, (4 - s) / 6) for s in (1, 2, 3)], [(0, 0.75), (3, 0.25)]
    return sum(p * q * r * max(2 * s, 5 - 2 * s, b + c) for (s, p), (b, q), (c, r) in itertools.product(*parts))


def test_blocks_are_independent_of_each_other_and_of_laws():
    result = rocc.loads(BLOCKS).solve()
    assert (result.objective, result.guarantee) == (pytest.approx(by_hand()), "exact")


def test_samples_are_drawn_from_blocks_without_listing_their_product():
    count = 40
    blocks = "".join(f"scenarios s in 1..3 {{ z[{i}] == s; w[{i}] == -s; }}" for i in range(1, count + 1))
    text = f"set I = 1..{count}; random z[I]; random w[I]; ambiguity {{ {blocks} }} option samples = 2000;"
    result = rocc.loads(text + "minimize f: E(sum(z[i] + abs(z[i] + w[i]) for i in I));").solve()
    assert result.guarantee == "sampled"
    assert result.objective == pytest.approx(2 * count, abs=4 * np.sqrt(count * 2 / 3 / 2000))
