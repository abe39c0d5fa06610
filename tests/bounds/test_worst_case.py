"""Compiled worst cases against direct maximisation over the set."""

import itertools

import numpy as np
import pytest
from helpers import listed, optimum, solve, vector
from scipy.optimize import linprog, minimize

import rocc

N = 4


def random_set(kind, rng):
    """A set's relations, and the same as functions that are not negative within it."""
    centre, scale, radius = rng.normal(size=N), rng.uniform(0.5, 2, N), rng.uniform(0.5, 2)
    low, high = centre - rng.uniform(0.2, 1.5, N), centre + rng.uniform(0.2, 1.5, N)
    matrix, other = rng.normal(size=(N, N)) + 2 * np.eye(N), rng.uniform(0.5, 2, N)
    signs = np.array(list(itertools.product((-1, 1), repeat=N)))
    data = {"c": centre, "s": scale, "r": radius, "lo": low, "hi": high, "M": matrix, "q": other}
    parts = {
        "box": ("lo <= z <= hi;", lambda z: np.append(z - low, high - z)),
        "ball": ("norm2((z - c) / s) <= r;", lambda z: radius**2 - np.sum(((z - centre) / scale) ** 2)),
        "squares": ("sum(q * (z - c)^2) <= r;", lambda z: radius - other @ (z - centre) ** 2),
        "budget": ("norm1((z - c) * s) <= r;", lambda z: radius - signs @ ((z - centre) * scale)),
        "cube": (
            "norminf((z - c) * s) <= r;",
            lambda z: radius - np.append(z - centre, centre - z) * np.tile(scale, 2),
        ),
        "skewed": (
            "norm2(max((z[i] - c[i]) / s[i], (c[i] - z[i]) / q[i], 0) for i in I) <= r;",
            lambda z: radius**2 - np.sum(np.maximum((z - centre) / scale, (centre - z) / other) ** 2),
        ),
        "ellipsoid": (
            "norm2(sum(M[i, j] * (z[j] - c[j]) for j in I) for i in I) <= r;",
            lambda z: radius**2 - np.sum((matrix @ (z - centre)) ** 2),
        ),
        "cuts": ("sum(M[i, j] * (z[j] - c[j]) for j in I) <= r for i in I;", lambda z: radius - matrix @ (z - centre)),
        "exp": ("sum(exp(z - c)) <= 4 + r;", lambda z: 4 + radius - np.exp(z - centre).sum()),
        "log": ("sum(log(z - lo + 1)) >= 0.5;", lambda z: np.log(np.maximum(z - low + 1, 1e-9)).sum() - 0.5),
    }
    chosen = [parts[name] for name in kind.split("+")]
    return " ".join(text for text, _ in chosen), [function for _, function in chosen], data


HEAD = (
    "set I = 1..4; param c[I]; param s[I]; param r; param lo[I]; param hi[I]; param M[I, I]; param q[I]; random z[I];"
)
KINDS = "box ball squares budget cube skewed ellipsoid ball+box budget+box skewed+box ball+budget cuts+box"
KINDS += " ellipsoid+box ellipsoid+budget+cuts exp+box log+box cube+ball"


def direct(slope, functions, start):
    constraints = [{"type": "ineq", "fun": function} for function in functions]
    found = minimize(
        lambda z: -slope @ z, start, jac=lambda _: -slope, constraints=constraints, method="SLSQP", tol=1e-11
    )
    return -found.fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS.split())
def test_the_worst_case_is_the_maximum_over_the_set(kind, seed):
    rng = np.random.default_rng([seed, len(kind)])
    relations, functions, data = random_set(kind, rng)
    slope = rng.normal(size=N) * (np.arange(N) != seed)  # one factor is left out of the row
    block, over = (f"ambiguity {{ {relations} }}", "") if seed % 2 else (f"uncertainty U {{ {relations} }}", "over U")
    text = f"""{HEAD} {block} param a[I] = {listed(slope)}; var x[I]; var top; var bottom;
        subject to pinned[i in I]: x[i] == a[i];
        subject to between: bottom <= sum(x[i] * z[i] for i in I if a[i] != 0) <= top {over};
        minimize width: top - bottom;"""
    found = solve(text, **data)
    assert found.guarantee == "exact"
    assert found["top"] == pytest.approx(direct(slope, functions, data["c"]), abs=2e-5)
    assert found["bottom"] == pytest.approx(-direct(-slope, functions, data["c"]), abs=2e-5)


@pytest.mark.parametrize("kind", KINDS.split())
def test_mirrored_models_agree(kind):
    relations, _, data = random_set(kind, np.random.default_rng(len(kind)))
    head = f"{HEAD} ambiguity {{ {relations} }} var x[I] in [-1, 2]; let load = sum((1 + z[i]) * x[i] for i in I);"
    head += "let gain = sum((q[i] + 0.3 * z[i]) * x[i] for i in I);"
    one = optimum(head + "subject to c: load <= 3; maximize f: gain;", **data)
    other = optimum(head + "subject to c: -load >= -3; minimize f: -gain;", **data)
    assert one == pytest.approx(-other, abs=1e-6)


@pytest.mark.parametrize(
    "relation",
    ["norm2(z - 1) <= 0", "norm1(z - 1) <= 0", "norminf(z - 1) <= 0", "sum((z - 1)^2) <= 0", "z == 1",
     "norm2(z[1] - z[2], z[1] + z[2] - 2) <= 0"],
)  # fmt: skip
def test_a_zero_radius_gives_the_nominal_model(relation):
    text = (
        f"random z[1..2]; ambiguity {{ {relation}; }} var x; subject to c: (z[1] + 2 * z[2]) * x == 6; minimize f: x;"
    )
    assert optimum(text) == pytest.approx(2, abs=1e-7)


@pytest.mark.parametrize(
    "flat",
    ["z[1] + z[2] == 1;", "z[1] + z[2] <= 1; z[1] + z[2] >= 1;", "z[1] + z[2] >= 2 - z[3]; z[3] <= 1; sum(z) <= 2;"],
)
def test_equalities_over_sets_with_no_interior(flat):
    text = f"""random z[1..3] in [0, 1]; ambiguity {{ {flat} }} var a; var b;
        subject to c: a * z[1] + b * z[2] == 5; minimize f: a + 2 * b;"""
    if "sum" in flat:  # this set has an interior only within z[1] + z[2] + z[3] == 2
        text = text.replace("== 5", "+ 5 * z[3] == 10")
    assert optimum(text) == pytest.approx(15, abs=1e-6)


def test_equalities_over_solid_sets_match_coefficients():
    text = (
        "random z[1..2] in [0, 1]; ambiguity { sum(z) <= 1; } var a; var b; subject to c: a * z[1] + b == 3 * z[1] + 2;"
    )
    assert (solve(text)["a"], solve(text)["b"]) == pytest.approx((3, 2))


def test_unbounded_supports_force_signs():
    text = (
        "random z >= 1; random w; var x in [-2, 5]; var y; subject to c: x * z + (y - 3) * w <= -1; maximize f: x + y;"
    )
    assert optimum(text) == pytest.approx(2)
    model = rocc.loads("random z; var x; subject to c: x >= z;")
    assert model.solve().status == "infeasible"
    assert "z has no bound" in model.warnings[0]


def test_a_named_set_replaces_the_support():
    text = "random z in [0, 1]; uncertainty U { -3 <= z <= 3; } var x; var y; subject to a: x >= z over U; subject to b: y >= z;"
    found = solve(text + "minimize f: x + y;")
    assert (found["x"], found["y"]) == pytest.approx((3, 1))


@pytest.mark.parametrize("seed", range(6))
def test_sums_of_maxima_are_exact_at_the_vertices(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(3, N)), rng.normal(size=3)
    text = f"""set I = 1..4; param a[1..3, I] = {listed(a)}; param b[1..3] = {listed(b)}; random z[I] in [-1, 2]; var x[1..3];
        minimize f: sum(abs(sum(a[k, i] * z[i] for i in I) + b[k] - x[k]) for k in 1..3) + max(z[1], abs(x[1]) - min(z[2], 0));"""
    found, rows, limits = solve(text), [], []
    for z, signs, last in itertools.product(
        itertools.product((-1, 2), repeat=N), itertools.product((-1, 1), repeat=3), (0, 1, -1)
    ):
        rows.append([*(-np.array(signs) + [last, 0, 0]), -1])
        limits.append(-(signs @ (a @ z + b)) - (-min(z[1], 0) if last else z[0]))
    assert found.guarantee == "exact"
    assert found.objective == pytest.approx(linprog([0, 0, 0, 1], rows, limits, bounds=(None, None)).fun, abs=1e-6)


def test_too_many_maxima_are_bounded_safely():
    found = solve("set I = 1..40; random z[i in I] in [0, i]; var x[I]; minimize f: sum(abs(z[i] - x[i]) for i in I);")
    assert found.guarantee == "safe"
    assert found.objective == pytest.approx(410)
    assert vector(found["x"]) == pytest.approx(np.arange(1, 41) / 2)
