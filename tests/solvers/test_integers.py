"""Integer models against brute force, and the choice of solver."""

import itertools

import numpy as np
import pytest
from helpers import MODELS, cvar, entropic, listed, optimum, solve

import rocc


def subsets(count):
    return np.array(list(itertools.product((0, 1), repeat=count)))


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("gamma", [0, 1, 2.5, 12])
def test_the_robust_knapsack(gamma, solver):
    i, x = np.arange(1, 13), subsets(12)
    swings = -np.sort(-x * (1 + 7 * i % 5), axis=1)
    fits = x @ (8 + 19 * i % 17) + swings @ np.clip(gamma - np.arange(12), 0, 1) <= 90
    assert rocc.load(MODELS / "knapsack.rom", Gamma=gamma).solve(solver).objective == pytest.approx(
        (x @ (10 + 37 * i % 23))[fits].max()
    )


@pytest.mark.parametrize("solver", ["scip", "outer"])
@pytest.mark.parametrize(("omega", "unit"), [(0.5, 1), (2, 1), (4, 1), (2, 1e-5)])
def test_an_ellipsoid_with_binaries(omega, unit, solver):
    i, x = np.arange(1, 11), subsets(10)
    cost = x * (15 + 13 * i % 19)
    fits = cost.sum(axis=1) + omega * np.hypot(0.2 * np.linalg.norm(cost, axis=1), 0.1 * cost.sum(axis=1)) <= 150
    text = (MODELS / "project_selection.rom").read_text().replace("<= 150", f"<= {150 * unit}")
    found = solve(text, solver, Omega=omega, cost=(15 + 13 * i % 19) * unit)
    assert found.objective == pytest.approx((x @ (20 + 29 * i % 31))[fits].max())


@pytest.mark.parametrize("seed", range(3))
def test_integers_with_every_measure(seed):
    returns, masses = np.random.default_rng(seed).normal(-0.3, 1, (8, 5)), np.full(8, 1 / 8)
    head = f"""set S = 1..8; set I = 1..5; param H[S, I] = {listed(returns)}; random z[I]; var x[I] binary;
        ambiguity {{ scenarios s in S {{ z[i] == H[s, i] for i in I; }} }} subject to some: sum(x[i] for i in I) >= 2;
        let loss = sum(z[i] * x[i] for i in I);"""
    losses = [returns @ x for x in subsets(5) if x.sum() >= 2]
    assert optimum(head + "minimize f: CVaR(loss, 0.6);") == pytest.approx(min(cvar(v, masses, 0.6) for v in losses))
    assert optimum(head + "maximize f: CARA(-loss, 0.7);") == pytest.approx(
        -min(entropic(v, masses, 0.7) for v in losses), abs=1e-5
    )
    assert optimum(head + "maximize f: P(loss <= -0.5);") == pytest.approx(max((v <= -0.5).mean() for v in losses))
    assert optimum(head + "maximize f: P(abs(loss) <= 1, z[1] <= x[1]);") == pytest.approx(
        max(((np.abs(returns @ x) <= 1) & (returns[:, 0] <= x[0])).mean() for x in subsets(5) if x.sum() >= 2)
    )


@pytest.mark.parametrize("measure", ["EVaR(loss, 0.6)", "E(max(loss, 0, z[1] - x[2])) using sdp"])
def test_integers_with_cones_that_may_close(measure):
    facts = (
        "random z[1..3] ~ discrete([-2, 1, 2]);"
        if "EVaR" in measure
        else "random z[1..3]; ambiguity { E(z) == 0.2; std(z) <= 1; uncorrelated(z); }"
    )
    text = facts + f"var x[1..3] binary; let loss = sum((z[i] - 0.6 * i) * x[i] for i in 1..3); minimize f: {measure};"
    fixed = [
        text.replace(" binary", "") + "".join(f"subject to c{i}: x[{i + 1}] == {v};" for i, v in enumerate(x))
        for x in subsets(3)
    ]
    assert optimum(text) == pytest.approx(min(map(optimum, fixed)), abs=1e-5)


def test_integer_recourse():
    text = """random d ~ discrete([0.5, 2.2, 4]); option rule = scenario; recourse trucks >= 0, integer;
        subject to c: trucks >= d; minimize f: E(trucks);"""
    assert optimum(text) == pytest.approx(8 / 3)


def test_big_m_values_come_from_constraints_too():
    text = "random d ~ discrete([1, 2, 9]); var x >= 0; var y >= 0; subject to c: x + y <= 5; maximize p: P(d - 1 <= x <= d + y);"
    assert optimum(text) == pytest.approx(2 / 3)


def test_integer_statuses():
    assert rocc.loads("var x integer; subject to c: 0.2 <= x <= 0.8;").solve().status == "infeasible"
    for solver in ("highs", "scip", "outer"):
        assert rocc.loads("var x integer; minimize f: x;").solve(solver).status == "unbounded"
    assert rocc.loads("var x integer; subject to c: norm2(x - 0.5, 0.1) <= 0.3;").solve("outer").status == "infeasible"


@pytest.mark.parametrize(
    ("model", "solver", "words"),
    [
        ("knapsack", "clarabel", ["knapsack.rom:12:5", "integer variables", "'take'", "highs"]),
        ("newsvendor", "highs", ["second-order cones", "'profit'", "clarabel"]),
        ("newsvendor_cara", "scip", ["exponential cones", "'value'", "exponential=second_order"]),
    ],
)
def test_nothing_is_relaxed_or_dropped(cli, model, solver, words):
    run = cli("solve", MODELS / f"{model}.rom", "--solver", solver)
    assert (run.code, run.out) == (3, "")
    assert [word for word in words if word not in run.err] == []


def test_a_wide_gap_is_not_called_exact():
    rng = np.random.default_rng(0)
    text = """param w[1..5, 1..60]; param v[1..60]; var x[1..60] binary; maximize f: sum(v[j] * x[j] for j in 1..60);
        subject to c[i in 1..5]: sum(w[i, j] * x[j] for j in 1..60) <= 600;"""
    found = rocc.loads(text, w=rng.uniform(10, 60, (5, 60)), v=rng.uniform(30, 40, 60)).solve(gap=0.3)
    assert (found.status, found.guarantee) == ("optimal", "safe")
    assert 0 < found.to_dict()["gap"] <= 0.3


@pytest.mark.parametrize(("rate", "penalty"), [(5, 9), (20, 4), (100, 9)])
def test_an_integer_with_no_bounds_beside_exponential_cones(rate, penalty):
    text = f"random d ~ poisson({rate}); var x >= 0, integer; minimize f: E(max(x - d, {penalty} * (d - x)));"
    relaxed = text.replace(", integer", "")
    near = np.floor(solve(relaxed)["x"]) + np.arange(2)
    assert optimum(text) == pytest.approx(min(optimum(relaxed + f"subject to c: x == {x};") for x in near), rel=1e-5)


@pytest.mark.parametrize(
    ("weights", "values", "best"),
    [([8, 5, 4], [19, 7, 9], 19), ([7, 8, 4], [18, 17, 16], 18), ([9, 4, 9], [13, 11, 10], 13)],
)
def test_branching_to_a_wide_gap_reports_what_it_left(weights, values, best):
    text = """param w[1..3]; param v[1..3]; var x[1..3] binary; maximize f: sum(v[j] * x[j] for j in 1..3);
        subject to c: sum(w[j] * x[j] for j in 1..3) <= 10;"""
    found = rocc.loads(text, w=weights, v=values).solve("outer", gap=0.3)
    assert best <= found.objective * (1 + found.to_dict()["gap"]) + 1e-5
    assert found.guarantee == "safe" or found.objective == pytest.approx(best)


def test_the_cuts_alone_solve_a_semidefinite_model(monkeypatch):
    text = """random z[1..3]; ambiguity { E(z) == 0.2; std(z) <= 1; uncorrelated(z); } var x[1..3] binary;
        minimize f: E(max(sum((z[i] - 0.6 * i) * x[i] for i in 1..3), 0, z[1] - x[2])) using sdp;"""
    branched = optimum(text)
    monkeypatch.setattr("rocc.backend.solvers.outer_approximation.FEW_INTEGERS", 0)
    monkeypatch.delattr("rocc.backend.solvers.branch_and_bound.solve")
    assert optimum(text) == pytest.approx(branched, abs=1e-5)
