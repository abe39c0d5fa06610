"""Scenarios with facts inside, against a linear program over the weights of a grid in each scenario."""

import itertools

import numpy as np
import pytest
from helpers import listed, solve, worst_mean
from scipy.optimize import linprog, minimize

import rocc

WEIGHTS = np.array([0.5, 0.3, 0.2])
STEPS = np.linspace(-2, 3, 201)
SCENARIO, D = np.repeat(np.arange(3), len(STEPS)), (np.arange(1, 4)[:, None] + STEPS).ravel()
WITHIN = [1.0 * (s == SCENARIO) for s in range(3)]
HEAD = f"param w[1..3] = {listed(WEIGHTS)}; random d;"
COST, VALUES = "max(2 - d, 0.5 * d - 1, 2 * d - 7)", np.maximum.reduce([2 - D, 0.5 * D - 1, 2 * D - 7])


def given(function):
    """Rows whose mean is 0 if that of `function(s)` is 0 in each scenario."""
    return [(WITHIN[s - 1] * function(s), 0) for s in (1, 2, 3)]


FIXED, MEANS = list(zip(WITHIN, WEIGHTS, strict=True)), given(lambda s: D - s)
BUDGET = [(np.array(signs) @ WITHIN, np.array(signs) @ WEIGHTS + 0.2) for signs in itertools.product([-1, 1], repeat=3)]
# The facts inside, those beside, and the equalities and the upper limits that they put on the weights.
FACTS = {
    "supports": ("", "", FIXED, []),
    "moments": ("E(d) == s; std(d) <= s / 2;", "", FIXED + MEANS, given(lambda s: (D - s) ** 2 - s * s / 4)),
    "convex": ("E(abs(d - s)) <= 0.4;", "", FIXED, given(lambda s: np.abs(D - s) - 0.4)),
    "confidence": ("P(abs(d - s) <= 1) >= s / 4;", "", FIXED, given(lambda s: s / 4 - (np.abs(D - s) <= 1 + 1e-9))),
    "overall moments": ("", "E(d) == 2; std(d) <= 1.2;", [*FIXED, (D, 2)], [((D - 2) ** 2, 1.44)]),
    "weights": ("E(d) == s;", "reweight(0.2, 1);", MEANS, BUDGET),
    "weights and a mean": ("E(d) == s;", "reweight(0.2, 1); E(d) <= 1.65;", MEANS, [*BUDGET, (D, 1.65)]),
}


def model(inside, beside=""):
    return f"{HEAD} ambiguity {{ scenarios s in 1..3 weight w[s] {{ s - 2 <= d <= s + 3; {inside} }} {beside} }}"


@pytest.mark.parametrize("name", FACTS)
def test_the_worst_mean_and_cvar(name):
    inside, beside, equal, at_most = FACTS[name]
    tail, twice = np.repeat([1.0, 0.0], len(D)), lambda rows: [(np.tile(row, 2), value) for row, value in rows]
    mean = worst_mean(VALUES, equal, at_most)
    cvar = worst_mean(np.tile(VALUES, 2) * tail / 0.4, [*twice(equal), (tail, 0.4)], twice(at_most))
    for measure, on_grid in ((f"E({COST})", mean), (f"CVaR({COST}, 0.6)", cvar)):
        result = solve(f"{model(inside, beside)} minimize f: {measure};")
        assert result.guarantee == "exact"
        assert on_grid - 1e-6 <= result.objective <= on_grid + 2e-3


def test_cara_mixes_the_worst_laws_of_the_scenarios():
    worst = worst_mean(np.exp(D / 2), FIXED + MEANS)
    assert solve(f"{model('E(d) == s;')} maximize f: CARA(-d, 2);").objective == pytest.approx(-2 * np.log(worst), 1e-6)


def test_a_law_beside_scenarios_holds_in_each():
    result = solve("""random a; random e ~ normal(0, 1); ambiguity { scenarios s in 1..2 { a == s; } }
        maximize f: CARA(-a - e, 2);""")
    assert result.objective == pytest.approx(-2 * np.log(np.exp([0.5, 1]).mean()) - 0.25, 1e-6)
    assert result.guarantee == "exact"


def test_independent_blocks_with_facts_inside_are_only_safe():
    """The worst `b` follows `a` here, as no independent one can: the truth is 1."""
    result = solve("""random a; random b; ambiguity { scenarios s in 0..1 { a == 2 * s; } scenarios t in 1..1 { 0 <= b <= 2; } }
        minimize f: E(abs(a - b));""")
    assert result.objective >= 1
    assert result.guarantee == "safe"


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_reweighted_scenarios(norm):
    values, weights = np.array([3.0, -1.0, 5.0, 2.0]), np.array([0.05, 0.45, 0.0, 0.5])
    if norm == 2:
        ball = {"type": "ineq", "fun": lambda p: 0.09 - ((p - weights) ** 2).sum()}
        whole = {"type": "eq", "fun": lambda p: p.sum() - 1}
        worst = -minimize(lambda p: -values @ p, weights, bounds=[(0, 1)] * 4, constraints=[ball, whole], tol=1e-12).fun
    else:
        rows = np.array(list(itertools.product([-1, 1], repeat=4))) if norm == 1 else np.vstack([np.eye(4), -np.eye(4)])
        worst = -linprog(-values, rows, rows @ weights + 0.3, np.ones((1, 4)), [1]).fun
    result = solve(f"""param v[1..4] = {listed(values)}; param w[1..4] = {listed(weights)}; random z;
        ambiguity {{ scenarios s in 1..4 weight w[s] {{ z == v[s]; }} reweight(0.3, {norm}); }} minimize f: E(z);""")
    assert (result.objective, result.guarantee) == (pytest.approx(worst, 1e-5), "exact")


def test_reweighting_leaves_the_laws_beside_it_alone():
    result = solve("""random a; random b ~ discrete([0, 10]);
        ambiguity { scenarios s in 1..2 { a == s; } reweight(0.1, inf); } minimize f: E(a + b);""")
    assert (result.objective, result.guarantee) == (pytest.approx(1.6 + 5), "exact")


SHOP = "var x >= 0; recourse y >= 0; subject to cover: x + y >= d; minimize f: x + E(2 * y);"


def test_each_scenario_has_its_own_rule():
    text = "random d; ambiguity { scenarios s in 1..3 { 10 * s - 2 <= d <= 10 * s + 2; E(d) == 10 * s; } }" + SHOP
    shared, own = (solve(text, rule=rule) for rule in ("linear", "scenario + linear"))
    assert own.objective == pytest.approx(20 + 2 * (0 + 1 + 10) / 3)  # at x = 20, the two ends are the worst
    assert shared.objective > own.objective + 0.5
    for d in (8, 12, 18.5, 22, 28, 32):
        assert own["x"] + own["y"](d=d) >= d - 1e-6
    assert own["y"](d=9) == pytest.approx(0, abs=1e-6)
    assert own.verify().ok
    assert [row[0] for row in own.to_dict()["rules"]["y"]["constant"]] == [1, 2, 3]


def test_scenarios_share_a_rule_until_they_are_told_apart():
    """What the first stage sees of scenarios 1 and 2 overlaps, so it cannot know which second demand will come."""

    def cost(second):
        return solve(f"""random d[1..2]; param low[1..2] = [0, {second}];
            ambiguity {{ scenarios s in 1..2 {{ low[s] <= d[1] <= low[s] + 1; d[2] == 10 * s; }} }}
            recourse early >= 0, observes(d[1]); recourse late >= 0; option rule = scenario + linear;
            subject to cover: early + late >= d[2]; minimize f: E(early + 3 * late);""").objective

    assert cost(2) == pytest.approx(15)
    assert cost(0) == pytest.approx(20)
    assert cost(1) > 15.5


def test_integer_recourse_is_one_number_in_each_scenario():
    result = solve("""random d; ambiguity { scenarios s in 1..2 { s <= d <= 1.2 * s; } }
        recourse y integer; subject to cover: y >= d; minimize f: E(y);""")
    assert result.objective == pytest.approx((2 + 3) / 2)


def test_the_rule_of_each_sample_keeps_its_promise_when_samples_move():
    text = "random d in [0, 30]; ambiguity { scenarios s in 1..3 { d == 8 * s; } wasserstein(2, 1); }" + SHOP
    result = solve(text, rule="scenario + linear")
    grid, samples = np.arange(31.0), np.repeat([8, 16, 24], 31)
    costs = np.tile([result["x"] + 2 * result["y"](d=d) for d in grid], 3)
    moved = [(np.abs(np.tile(grid, 3) - samples), 2)]
    worst = worst_mean(costs, [(1.0 * (samples == s), 1 / 3) for s in (8, 16)], moved)
    assert worst == pytest.approx(result.objective, 1e-6)
    assert result.objective < solve(text, rule="linear").objective - 0.1


@pytest.mark.parametrize(("measure", "risk"), [("E({})", 1), ("CVaR({}, 0.5)", 0.5)])
def test_fragility_is_the_steepest_miss_of_the_target(measure, risk):
    grid, samples = np.tile(np.arange(31.0), 6), np.tile(np.repeat([8, 16, 24], 31), 2)
    loss, tail = np.maximum(2 * grid - 30, 10 - grid), np.repeat([1.0, 0.0], 93)
    masses = [(tail, risk), *((1.0 * (samples == s), 1 / 3) for s in (8, 16))]
    text = "random d in [0, 30]; ambiguity { scenarios s in 1..3 { d == 8 * s; } }"
    result = solve(f"{text} minimize f: fragility({measure.format('max(2 * d - 30, 10 - d)')} <= 14, 1);")
    misses = [
        worst_mean(loss * tail / risk - k * np.abs(grid - samples), masses) - 14
        for k in result.objective * np.array([1, 0.99])
    ]
    assert misses[0] <= 1e-6 < misses[1]
    assert (result.guarantee, result.verify().ok) == ("exact", True)


def test_a_target_that_the_scenarios_miss_is_infeasible():
    text = "random d; ambiguity { scenarios s in 1..2 { d == s; } } minimize f: fragility(E(d) <= 1, 1);"
    assert rocc.loads(text).solve().status == "infeasible"
