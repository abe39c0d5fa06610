"""The meaning of the language, against Python's own."""

import math

import numpy as np
import pytest
from helpers import optimum, solve

import rocc


def value(expression, declarations=""):
    return solve(f"{declarations} let answer = {expression};")["answer"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("37 * 3 % 101 / 10", 1.0),
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2^-2", 0.25),
        ("-7 % 3", 2),
        ("1 - 2 - 3", -4),
        ("12 / 3 / 2", 2),
        ("1e3 + .5 + 2.", 1002.5),
        ("cos(pi) + floor(2.7) + ceil(2.1) + abs(-1)", 5),
        ("min(inf, 3)", 3),
        ("card(1..2+3)", 5),
        ("card(1..0)", 0),
        ("sum(i for i in 1..0)", 0),
        ("max(1, i for i in 2..4, 0)", 4),
        ("if 1 < 2 < 3 and not 2 in {1, 3} then 1 else 0", 1),
        ("if 3 not in 1..2 or 1 / 0 > 1 then 1 else 1 / 0", 1),
        ("2 * if 1 > 2 then 1 else 2 + 3", 10),
        ('if "a" < "b" and "a" != 1 then 1 else 0', 1),
        ("card({1, 2, 2} union {2, 3} diff {1})", 2),
        ("card((1..3) cross (1..2) inter {(1, 1), (9, 9)})", 1),
        ("norm2(3, 4) + norm1(-1, 2) + norminf(-7, 2)", 15),
        ("sum(sum(i * j for j in 1..i) for i in 1..3)", 25),
        ("sum(card({j for j in 1..9 if j % i == 0}) for i in 2..3)", 7),
        ("3 × 2 − 1", 5),
    ],
)
def test_expressions(expression, expected):
    assert value(expression) == pytest.approx(expected)


def test_only_the_chosen_branch_is_evaluated():
    found = solve("param p[t in 1..3] = t^2; let step[t in 1..3] = if t == 1 then 0 else p[t] - p[t - 1];")
    assert found["step"] == {1: 0, 2: 3, 3: 5}


def test_members_keep_their_first_order():
    found = solve('set S = {"b", 3, "a", 3} union {1, "b"}; param p[S] = [1, 2, 3, 4]; let e[s in S] = p[s];')
    assert list(found["e"].items()) == [("b", 1), (3, 2), ("a", 3), (1, 4)]


def test_lists_follow_ragged_and_tuple_domains():
    found = solve("""
        param t[i in 1..3, j in 1..i] = [[1], [2, 3], [10 * j for j in 1..3]];
        set A = {(2, "x"), (1, "y")};
        param w[A, 1..2] = [[1, 2], [3, 4]];
        let a[i in 1..3, j in 1..i] = t[i, j];
        let b[a in A] = w[a, 2];""")
    assert found["a"] == {(1, 1): 1, (2, 1): 2, (2, 2): 3, (3, 1): 10, (3, 2): 20, (3, 3): 30}
    assert found["b"] == {(2, "x"): 2, (1, "y"): 4}


def test_keywords_are_free_as_names():
    names = [
        "weight",
        "column",
        "status",
        "default",
        "from",
        "sheet",
        "over",
        "using",
        "within",
        "with",
        "to",
        "option",
        "set",
        "binary",
        "scenarios",
        "E",
        "P",
    ]
    text = "".join(f"param {name} = {at};" for at, name in enumerate(names))
    assert value(" + ".join(names), text) == sum(range(len(names)))
    assert value("größe + 量", "param größe = 1; param 量 = 2;") == 3


@pytest.mark.parametrize("seed", range(12))
def test_joins_agree_with_nested_loops(seed):
    rng = np.random.default_rng(seed)
    arcs = list(dict.fromkeys(map(tuple, rng.integers(1, 7, (14, 2)).tolist())))
    p, nodes = dict(enumerate(rng.integers(1, 7, 6).tolist(), 1)), range(1, 7)
    found = solve(
        """set N = 1..6; set A; param p[N];
        let inflow[n in N] = sum(i for (i, n) in A);
        let paths = sum(i * 100 + k for (i, j) in A for (j, k) in A if i != k);
        let loops = sum(i for (i, i) in A);
        let shifted = sum(i * j for i in N for j in N if j == p[i] + 1);
        let guarded = sum(i + j for i in N for j in N if i > 1 and p[i - 1] == j);
        let listed = sum(i - j for i in N for j in N if (i, j) in A);
        let later[i in N] = sum(k for j in i..6 for (j, k) in A);""",
        A=arcs,
        p=p,
    )
    assert found["inflow"] == {n: sum(i for i, j in arcs if j == n) for n in nodes}
    assert found["paths"] == sum(i * 100 + k for i, j in arcs for m, k in arcs if m == j and i != k)
    assert found["loops"] == sum(i for i, j in arcs if i == j)
    assert found["shifted"] == sum(i * j for i in nodes for j in nodes if j == p[i] + 1)
    assert found["guarded"] == sum(i + p[i - 1] for i in nodes if i > 1)
    assert found["listed"] == sum(i - j for i, j in arcs)
    assert found["later"] == {i: sum(k for j, k in arcs if j >= i) for i in nodes}


def test_an_equality_is_a_join_and_not_a_filtered_product():
    text = "set I = 1..100000; let e = sum(1 for i in I for j in I if j == i + 1);"
    assert solve(text, max_size=200_000)["e"] == 99_999


def test_long_sums_and_lists():
    count = 3000
    text = f"var x[1..{count}] >= 1; minimize s: " + " + ".join(f"x[{i + 1}]" for i in range(count)) + ";"
    assert optimum(text) == pytest.approx(count)
    table = np.arange(200_000).reshape(-1, 2) / 4
    declared = f"param p[1..100000, 1..2] = {table.tolist()};"
    assert value("sum(p[i, 2] for i in 1..100000)", declared) == table[:, 1].sum()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var x; minimize f: (x - 1)^2 + x;", 0.75),
        ("var x; minimize f: exp(x) - 2 * x;", 2 - 2 * math.log(2)),
        ("var x; maximize f: log(x) - x / 3;", math.log(3) - 1),
        ("var x; maximize f: sqrt(x) - x;", 0.25),
        ("var x; var y; subject to c: norm2(x, y) <= 2; maximize f: x + y;", 2 * math.sqrt(2)),
        ("var x; var y; subject to c: norm1(x, 2 * y) <= 2; maximize f: x + 3 * y;", 3),
        ("var x; var y; subject to c: norminf(x, 2 * y) <= 2; maximize f: x + y;", 3),
        ("var x; maximize f: min(x, 4 - x, 3) - abs(x - 1) / 2;", 1.5),
        ("var x; minimize f: max(x, 0)^2 - x;", -0.25),
        ("var x; minimize f: min(x, 0)^2 + x;", -0.25),
        ("var x; minimize f: exp(abs(x - 1)) + norm2(abs(x), 0);", 2),
        ("var x; maximize f: log(min(x, 2 - x));", 0),
        ("var x; minimize f: 2^x - x * log(2);", 1),
        ("var x <= 4; var y >= x; subject to c: 3 >= x >= 1; subject to d: y <= inf; minimize f: y;", 1),
    ],
)
def test_convex_atoms(text, expected):
    assert optimum(text) == pytest.approx(expected, abs=1e-6)


def test_statuses():
    assert rocc.loads("var x in [0, 1]; subject to c: x >= 2;").solve().status == "infeasible"
    assert rocc.loads("var x; minimize f: x;").solve().status == "unbounded"
    assert solve("var x in [1, 1];")["x"] == 1
    both = "var x; var y >= 0; subject to c: y <= -1; minimize f: x;"  # a ray, but no feasible point
    assert {rocc.loads(both).solve(solver).status for solver in ("highs", "clarabel")} == {"infeasible"}


def test_empty_families():
    text = """set I = 1..0; random z[I] in [0, 1]; var x[I] >= 0; recourse y[I] >= 0; ambiguity { E(z) == 0.5; }
        subject to c[i in I]: y[i] >= z[i]; subject to p[i in I]: P(x[i] >= z[i]) >= 0.9;
        minimize f: 3 + E(sum(y[i] for i in I)) + norm2(x[i] for i in I);"""
    assert optimum(text) == 3
