"""Several objectives."""

import numpy as np
import pytest
from helpers import listed, solve
from scipy.optimize import linprog

import rocc


@pytest.mark.parametrize("seed", range(4))
def test_each_is_optimised_among_the_optima_before_it(seed):
    rng = np.random.default_rng(seed)
    rows, goals = rng.integers(1, 4, (3, 6)), rng.integers(0, 3, (3, 6))
    goals[0] = rows[0]  # so that it has many optima
    result = solve(f"""param A[1..3, 1..6] = {listed(rows)}; param G[1..3, 1..6] = {listed(goals)}; var x[1..6] in [0, 2];
        subject to c[r in 1..3]: sum(A[r, j] * x[j] for j in 1..6) <= 6 * r;
        let g[k in 1..3] = sum(G[k, j] * x[j] for j in 1..6); maximize a: g[1]; minimize b: g[2]; maximize d: g[3];""")
    limits, found = [6, 12, 18], {}
    for name, sense, goal in zip("abd", (-1, 1, -1), goals, strict=True):
        found[name] = sense * linprog(sense * goal, rows, limits, bounds=(0, 2)).fun
        rows, limits = np.vstack([rows, sense * goal]), [*limits, sense * found[name] + 1e-9]
    assert result.to_dict()["objectives"] == pytest.approx(found, abs=1e-6)
    assert (result.objective, result.verify().ok) == (pytest.approx(found["a"]), True)


def test_a_later_objective_pays_for_deflections():
    head = "random d in [80, 120]; ambiguity { E(d) == 100; } var x in [0, 100]; recourse y >= 0; subject to c: x + y >= d;"
    result = solve(head + "minimize mean: x + E(2 * y); minimize worst: x + 2 * y;")
    costs = [result["x"] + 2 * result["y"](d=d) for d in np.linspace(80, 120, 9)]
    assert result.objective == pytest.approx(solve(head + "minimize mean: x + E(2 * y);").objective)
    assert result["worst"] == pytest.approx(max(costs)) == pytest.approx(140)


def test_many_scenarios_do_not_lose_the_second_objective():
    result = solve("""random d; ambiguity { scenarios s in 1..400 { d == s; } } var x >= 0; recourse y >= 0;
        subject to c: x + y >= d; minimize cost: x + E(2 * y); maximize stock: x;""")
    assert result["stock"] == pytest.approx(201)


def test_explain_points_out_that_worst_case_rules_are_not_unique():
    text = "random d in [0, 1]; recourse y; subject to c: y >= d; minimize worst: y;"
    assert "second objective" in str(rocc.loads(text).explain())
    assert "second objective" not in str(rocc.loads(text + "minimize usual: E(y);").explain())


def test_explain_suggests_no_independence_against_an_equality():
    text = "random z[1..3] in [-1, 1]; ambiguity {{ E(z) == 0; std(z) <= 0.5; {} }} minimize f: E(max(z[1] - z[2], 0));"
    assert "independent(z)" in str(rocc.loads(text.format("")).explain())
    assert "independent(z)" not in str(rocc.loads(text.format("sum(z) == 0;")).explain())
