"""The bound from the other side under general facts, where the optimum is known."""

import pytest

import rocc

SHOP = "var x >= 0; recourse y >= 0; subject to c: x + y >= d; minimize f: x + E(3 * y);"
CLOSED = "var x >= 0; minimize f: x + E(3 * max(d - x, 0));"  # the same, which the compiler takes exactly
FACTS = [
    "scenarios s in 1..3 { 10 * s <= d <= 10 * s + 8; E(d) == 10 * s + 3; std(d) <= 2; }",
    "scenarios s in 1..2 { 10 * s <= d <= 10 * s + 8; } E(d) == 19; std(d) <= 6;",
    "scenarios s in 1..4 weight 5 - s { 8 * s <= d <= 8 * s + 4; E(d) == 8 * s + 1; } reweight(0.1, inf);",
    "E(d) == 10; E(max(d - 10, 0)^2) <= 4;",
    "E(d) == 10; P(8 <= d <= 12) >= 0.8;",
    "moment2(d - 10) <= [[4]]; E(d) == 10;",
]


@pytest.mark.parametrize("facts", FACTS)
def test_it_comes_near_the_optimum_from_below(facts):
    head = f"random d in [0, 40]; ambiguity {{ {facts} }}"
    truth, model = rocc.loads(head + CLOSED).solve(), rocc.loads(head + SHOP, rule="linear")
    assert truth.guarantee == "exact"
    assert 0.99 * truth.objective <= model.solve(bracket=True).bracket.low <= truth.objective * (1 + 1e-6)
