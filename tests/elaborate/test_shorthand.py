"""Bare arrays, matrices, definitions that use their own elements, and maxima that are convex only as a whole."""

import numpy as np
import pytest
from helpers import listed, optimum, solve, vector

import rocc


def test_a_bare_array_stands_for_its_elements_in_any_aggregate():
    result = solve("""set I = {"a", "b", "c"}; param c[I] = [3, -4, 1]; var x[i in I] in [c[i], c[i]];
        let e[k in 1..6] = if k == 1 then sum(x) else if k == 2 then sum(c * x) else if k == 3 then norm2(x - 1)
            else if k == 4 then max(x) else if k == 5 then min(2 * c) else norm1(x) + norminf(c);""")
    assert vector(result["e"]) == pytest.approx([0, 26, 29**0.5, 3, -8, 12])


@pytest.mark.parametrize("seed", range(3))
def test_quad_and_inv(seed):
    rng = np.random.default_rng(seed)
    root, units = rng.normal(size=(4, 4)), 10.0 ** rng.integers(-5, 6, 4)
    matrix, point = root @ root.T * np.outer(units, units), rng.normal(size=4) * units
    head = f"set A = 1..4; param S[A, A] = {listed(matrix)}; param p[A] = {listed(point)}; param P[A, A] = inv(S);"
    distance = point / units @ np.linalg.solve(root @ root.T, point / units)
    assert optimum(head + "minimize f: quad(p, P);") == pytest.approx(distance)
    least = optimum(head + "var w[A]; subject to c: sum(p * w) == 1; minimize f: quad(w, S);")
    assert least == pytest.approx(1 / distance, 1e-5)
    widest = optimum(head + "random z[A]; ambiguity { quad(z, S) <= 4; } minimize f: sum(p * z);")
    assert widest == pytest.approx(2 * np.sqrt(distance), 1e-5)


def test_quad_pairs_entries_by_their_labels():
    text = """param S[{"a", "b", "c"}, {"c", "b", "a"}] = [[0, 1, 2], [0, 5, 1], [7, 0, 0]];
        param p[{"b", "a"}] = [1, 3]; minimize f: sqrt(quad(p, S));"""
    assert optimum(text) == pytest.approx(np.sqrt(5 + 2 * 3 + 2 * 9))


@pytest.mark.parametrize(
    ("text", "step"),
    [
        ("0.9 * s[t-1] - 0.5 * s[t-2] + u[t]", lambda a, b, u: 0.9 * a - 0.5 * b + u),
        ("max(s[t-1] + u[t], 0)", lambda a, b, u: max(a + u, 0)),
    ],
)
def test_a_definition_may_use_its_earlier_elements(text, step):
    inputs, expected = np.sin(np.arange(1, 31)), [1.0, 1.0]
    for u in inputs[2:]:
        expected.append(step(expected[-1], expected[-2], u))
    body = f"s[t in T] = if t <= 2 then 1 else {text};"
    as_data = solve(f"set T = 1..30; param u[t in T] = sin(t); param {body} let r[t in T] = s[t];")["r"]
    as_expression = solve(f"set T = 1..30; var u[t in T] in [sin(t), sin(t)]; let {body}")["s"]
    assert vector(as_data) == pytest.approx(expected)
    assert vector(as_expression) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(12))
def test_maxima_of_one_expression_are_convex_if_their_sum_is(seed):
    rng = np.random.default_rng(seed)
    (a, b, c, d), grid = rng.integers(-2, 4, 4), np.linspace(-5, 5, 101)
    text = f"{a} * abs(x - 1) + {b} * min(2 * x, 2) + {c} * max(-x, 1 - 0.5 * x, x - 0.5) + {d} * max(x + 2, 0)"
    values = a * np.abs(grid - 1) + b * np.minimum(2 * grid, 2) + d * np.maximum(grid + 2, 0)
    values += c * np.maximum.reduce([-grid, 1 - 0.5 * grid, grid - 0.5])
    assert_taken_if_convex(text, values)


@pytest.mark.parametrize("seed", range(12))
def test_so_are_nested_ones(seed):
    (a, b, c), x = np.sort(np.random.default_rng(seed).integers(-3, 4, 3)) * (-1) ** seed, np.linspace(-5, 5, 101)
    text = f"{a} * min(x, -1) + {b} * min(max(x + 1, 0), 3) + {c} * max(min(2 * x, 4) - 4, abs(x - 2) + x - 2) / 2"
    values = a * np.minimum(x, -1) + b * np.clip(x + 1, 0, 3)
    assert_taken_if_convex(text, values + c * np.maximum(x - 2, 0))


def assert_taken_if_convex(text, values):
    model = f"var x in [-5, 5]; minimize f: {text};"
    if np.diff(values, 2).min() >= -1e-9:
        assert optimum(model) == pytest.approx(values.min())
    else:
        with pytest.raises(rocc.ModelError, match="cannot tell"):
            rocc.loads(model)
