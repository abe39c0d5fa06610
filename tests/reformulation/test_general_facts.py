"""Each general fact against a linear program over the weights of a grid of outcomes."""

import itertools

import numpy as np
import pytest
from helpers import listed, solve, worst_mean

import rocc

AXIS = np.linspace(-2, 2, 41)
Z = np.array(list(itertools.product(AXIS, AXIS)))
A, B = Z.T
BOX = "random z[1..2] in [-2, 2];"
CENTRED = [(A, 0.2), (B, -0.1)]
MEANS = "E(z[1]) == 0.2; E(z[2]) == -0.1;"
TURNS = np.linspace(0, 2 * np.pi, 180, endpoint=False)
DIRECTIONS = np.column_stack([np.cos(TURNS), np.sin(TURNS)])
M = np.array([[0.8, 0.3], [0.3, 0.5]])
INSIDE = 1e-9
SHRUNK = 0.998  # limits along these directions alone then keep within the curved set


def second_moments(centre):
    return [(((Z - centre) @ d) ** 2, SHRUNK * d @ M @ d) for d in DIRECTIONS[:90]]


# The facts, then the equalities and the upper limits that they put on the weights.
FACTS = {
    "std of a sum": (
        MEANS + "std(z[1] + 2 * z[2]) <= 0.9; std(z[1]) <= 0.7;",
        CENTRED,
        [((A + 2 * B) ** 2, 0.81), ((A - 0.2) ** 2, 0.49)],
    ),
    "mad of a sum": (MEANS + "mad(z[1] - z[2]) <= 0.4;", CENTRED, [(np.abs(A - B - 0.3), 0.4)]),
    "std about a mean that is stated of the sum": (
        "E(sum(z)) == 0.5; std(sum(z)) <= 0.6;",
        [(A + B, 0.5)],
        [((A + B - 0.5) ** 2, 0.36)],
    ),
    "convex functions": (
        "E(norm2(z)) <= 1; E(max(z[1], 0)^2) + E(exp(z[2])) <= 1.6 + E(z[1]);",
        [],
        [(np.hypot(A, B), 1), (np.maximum(A, 0) ** 2 + np.exp(B) - A, 1.6)],
    ),
    "a concave function": (MEANS + "E(log(z[1] + 3)) >= 1.1;", CENTRED, [(-np.log(A + 3), -1.1)]),
    "means in an ellipsoid": (
        f"quad(E(z) - 0.2, inv({listed(M)})) <= 0.25;",
        [],
        [((Z - 0.2) @ d, SHRUNK * 0.5 * np.sqrt(d @ M @ d)) for d in DIRECTIONS],
    ),
    "second moments": (f"moment2(z - 0.1) <= {listed(M)};", [], second_moments(0.1)),
    "second moments with known means": (MEANS + f"moment2(z) <= {listed(M)};", CENTRED, second_moments(0)),
    "confidence sets": (
        "P(abs(z) <= 0.5) >= 0.6; P(norm1(z) <= 1.5) >= 0.9;",
        [],
        [
            (-1.0 * (np.abs(Z).max(axis=1) <= 0.5 + INSIDE), -0.6),
            (-1.0 * (np.abs(Z).sum(axis=1) <= 1.5 + INSIDE), -0.9),
        ],
    ),
    "a confidence set with moments": (
        MEANS + "P(-0.5 <= z[1] <= 0.5) >= 0.8; std(z[2]) <= 0.5; std(sum(z)) <= 0.8;",
        CENTRED,
        [(-1.0 * (np.abs(A) <= 0.5 + INSIDE), -0.8), ((B + 0.1) ** 2, 0.25), ((A + B - 0.1) ** 2, 0.64)],
    ),
}


def maximum(rng, pieces):
    """A random maximum of affine pieces, as text and on the grid."""
    table = rng.uniform(-1, 1, (pieces, 3)).round(2)
    text = ", ".join(f"{c} + {a} * z[1] + {b} * z[2]" for c, a, b in table)
    return f"max({text})", (table[:, :1] + table[:, 1:] @ Z.T).max(axis=0)


def assert_meets(result, on_grid, guarantee="exact"):
    """The grid holds only some distributions, so it comes near from below."""
    assert result.guarantee == guarantee
    assert on_grid - 1e-6 <= result.objective <= on_grid + 0.01


@pytest.mark.parametrize("pieces", [1, 2, 4])
@pytest.mark.parametrize("name", FACTS)
def test_the_worst_mean(name, pieces):
    facts, equal, at_most = FACTS[name]
    text, values = maximum(np.random.default_rng([pieces, len(name)]), pieces)
    assert_meets(solve(f"{BOX} ambiguity {{ {facts} }} minimize f: E({text});"), worst_mean(values, equal, at_most))


@pytest.mark.parametrize("name", ["std of a sum", "confidence sets", "second moments"])
def test_the_worst_cvar(name):
    """The columns are the weights within the tail, and then the rest."""
    facts, equal, at_most = FACTS[name]
    tail, twice = np.repeat([1.0, 0.0], len(Z)), lambda rows: [(np.tile(row, 2), value) for row, value in rows]
    on_grid = worst_mean(np.tile(A - 0.5 * B, 2) * tail / 0.3, [*twice(equal), (tail, 0.3)], twice(at_most))
    assert_meets(solve(f"{BOX} ambiguity {{ {facts} }} minimize f: CVaR(z[1] - 0.5 * z[2], 0.7);"), on_grid)


def test_a_sum_of_maxima_is_exact():
    facts, equal, at_most = FACTS["std of a sum"]
    (first, one), (second, other) = (maximum(np.random.default_rng(seed), 2) for seed in (1, 2))
    result = solve(f"{BOX} ambiguity {{ {facts} }} minimize f: E({first} + {second});")
    assert_meets(result, worst_mean(one + other, equal, at_most))


def test_the_spread_of_a_sum_whose_mean_is_not_known():
    text = f"{BOX} ambiguity {{ 0 <= E(z) <= 0.1; std(sum(z)) <= 0.3; }} minimize f: E(max(sum(z), 0));"
    means = [(-A, 0), (-B, 0), (A, 0.1), (B, 0.1)]
    on_grid = max(worst_mean(np.maximum(A + B, 0), [(A + B, m)], [*means, ((A + B - m) ** 2, 0.09)]) for m in (0, 0.2))
    assert_meets(solve(text), on_grid, "safe")


@pytest.mark.parametrize("measure", ["E(y + x)", "CVaR(y + x, 0.8)", "-CARA(-y - x, 2)"])
@pytest.mark.parametrize("more", ["E(norm2(z)) <= 3;", "P(norm1(z) <= 3.9) >= 0.1;", "moment2(z) <= [[9, 0], [0, 9]];"])
def test_one_more_fact_never_makes_an_answer_worse(more, measure):
    def objective(facts):
        return solve(f"""{BOX} ambiguity {{ E(z) == 0; std(z) <= 0.6; independent(z); {facts} }}
            var x >= 0; recourse y >= 0; subject to c: 2 * x + y >= 1 + z[1] + z[2]; minimize f: {measure};""").objective

    assert objective(more) <= objective("") + 1e-6


def test_a_rule_observes_a_term_only_with_all_its_factors():
    result = solve("""random z[1..2]; ambiguity { E(z) == 0; E(z[1]^2) <= 1; E((z[1] + z[2])^2) <= 1; }
        recourse y observes(z[1]); subject to up: y >= z[1]; subject to down: y >= -z[1];
        option rule = linear; minimize f: E(y);""")
    rule = result["y"]
    assert result.objective == pytest.approx(1, abs=1e-5)
    assert rule(z=[3, -3]) == rule(z=[3, 5]) == pytest.approx((1 + 3**2) / 2, abs=1e-2)
    record = result.to_dict()
    assert (record["rules"]["y"]["kind"], len(record["terms"])) == ("lifted", 2)
    assert result.verify().ok


def test_draws_that_break_a_general_fact_are_warned_of(caplog):
    result = rocc.loads(f"{BOX} ambiguity {{ E(z) == 0; std(sum(z)) <= 1; }} minimize f: E(abs(z[1]));").solve()
    result.simulate(n=10, laws=["z ~ uniform(-1, 1)"])
    assert "contradict" not in caplog.text
    result.simulate(n=10, laws=["z ~ uniform(-2, 2)"])
    assert "they break the fact on line 1" in caplog.text
