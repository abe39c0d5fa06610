"""Smooth functions of recourse and factors, and products with functions of the factors, against brute force."""

import itertools

import numpy as np
import pytest
from helpers import listed, solve, worst_mean
from scipy import stats
from scipy.optimize import minimize_scalar

AXIS = np.linspace(-1, 1, 41)
CUBE = np.array(list(itertools.product(AXIS, AXIS, AXIS)))
SPHERE = CUBE[np.abs(CUBE).max(axis=1) == 1]
SPHERE = SPHERE / np.linalg.norm(SPHERE, axis=1, keepdims=True)
SETS = {
    "box": ("", CUBE),
    "budget": ("norm1(z) <= 1.5;", CUBE[np.abs(CUBE).sum(axis=1) <= 1.5 + 1e-9]),
    "polytope": (
        "sum(z) <= 0.5; abs(z[1] - z[2]) <= 1;",
        CUBE[(CUBE.sum(axis=1) <= 0.5 + 1e-9) & (np.abs(CUBE[:, 0] - CUBE[:, 1]) <= 1 + 1e-9)],
    ),
    "ball": ("norm2(z) <= 1;", SPHERE),
    "cut ball": ("norm2(z) <= 1; sum(z) <= 0;", SPHERE[SPHERE.sum(axis=1) <= 0]),
}
FUNCTIONS = {
    "norm2(e)": lambda e, z: np.linalg.norm(e, axis=1),
    "sum(e^2) + z[1]": lambda e, z: (e**2).sum(axis=1) + z[:, 0],
    "exp(e[1] / 2) - log(8 + e[2]) + abs(z[3])": lambda e, z: (
        np.exp(e[:, 0] / 2) - np.log(8 + e[:, 1]) + np.abs(z[:, 2])
    ),
}


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("name", SETS)
def test_the_worst_case(name, function):
    (facts, points), rng = SETS[name], np.random.default_rng(len(name))
    fixed, moved = rng.uniform(-1, 1, (2, 2, 4)).round(2)
    result = solve(f"""param F[1..2, 0..3] = {listed(fixed)}; param G[1..2, 0..3] = {listed(moved)};
        random z[1..3] in [-1, 1]; ambiguity {{ {facts} }} var x in [-1, 1];
        let e[i in 1..2] = F[i, 0] + G[i, 0] * x + sum((F[i, j] + G[i, j] * x) * z[j] for j in 1..3);
        minimize f: {function};""")

    def worst(x):
        matrix = fixed + moved * x
        return FUNCTIONS[function](matrix[:, 0] + points @ matrix[:, 1:].T, points).max()

    assert worst(result["x"]) <= result.objective + 1e-6
    is_exact = name != "cut ball" and not (name == "ball" and "exp" in function)
    assert result.guarantee == ("exact" if is_exact else "safe")
    if is_exact:
        best = minimize_scalar(worst, bounds=(-1, 1), method="bounded", options={"xatol": 1e-7}).fun
        assert result.objective == pytest.approx(best, rel=2e-3 if name == "ball" else 1e-5)


def test_recourse_in_a_square_on_scenarios():
    result = solve("""random d; ambiguity { scenarios s in 1..3 { d == s * s; } } var x; recourse y;
        subject to balance: x + y == d; minimize f: x^2 + E(2 * y^2) + CVaR(exp(y / 4), 0.5);""")

    def cost(x):
        y = np.array([1, 4, 9]) - x
        return x * x + 2 * (y**2).mean() + np.exp(y / 4) @ [0, 1 / 3, 2 / 3]

    assert (result.objective, result.guarantee) == (pytest.approx(minimize_scalar(cost).fun, 1e-6), "exact")


def test_means_of_smooth_functions_under_a_law():
    result = solve("random z ~ normal(1, 2); minimize f: E((3 * z - 1)^2 + exp(z / 2));")
    truth = stats.norm(1, 2).expect(lambda z: (3 * z - 1) ** 2 + np.exp(z / 2), lb=-40, ub=40)
    assert (result.objective, result.guarantee) == (pytest.approx(truth, 1e-6), "exact")


def test_log_growth_from_a_mean_and_a_range():
    result = solve("random r in [-0.5, 1]; ambiguity { E(r) == 0.1; } var x in [0, 1]; maximize f: E(log(1 + r * x));")
    grid = np.linspace(-0.5, 1, 61)
    assert result.objective == pytest.approx(-worst_mean(-np.log1p(grid * result["x"]), [(grid, 0.1)]), abs=1e-7)
    assert result["x"] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize(
    ("function", "values"),
    [
        ("norm1(z)", np.abs(CUBE).sum(axis=1)),
        ("norm2(z)", np.linalg.norm(CUBE, axis=1)),
        ("sum(z^2)", (CUBE**2).sum(axis=1)),
    ],
)
def test_a_decision_times_a_function_of_the_factors(function, values):
    result = solve(f"""random z[1..3] in [-1, 1]; var k >= 0;
        subject to c: 3 * z[1] - z[2] + 0.5 * z[3] <= 1 + k * {function}; minimize f: k;""")
    needed = ((CUBE @ [3, -1, 0.5] - 1)[values > 0] / values[values > 0]).max()
    assert needed - 1e-6 <= result.objective <= needed * 1.005
    assert (result.guarantee, result.verify().ok) == ("exact", True)


def test_an_end_that_rounding_left_of_0_does_no_harm():
    result = solve("""random z in [-1e-17, 1]; var k >= 0; recourse y;
        subject to c: abs(z) <= y <= k * abs(z) + 0.1; minimize f: k;""")
    assert result.objective == pytest.approx(0.9)


def test_a_payoff_times_a_decision_of_either_sign_on_scenarios():
    result = solve("""random p; ambiguity { scenarios s in 1..4 { p == 10 * s; } } var x in [-1, 2];
        maximize f: E(x * max(p - 20, 0) - 9 * x);""")
    assert (result.objective, result["x"]) == pytest.approx((1.5, -1))
