"""Finite distributions, scenario trees, samples, and the balls around scenarios."""

import itertools

import numpy as np
import pytest
from helpers import MODELS, cvar, entropic, optimum, solve, vector
from scipy.optimize import linprog, minimize, minimize_scalar

import rocc

RNG = np.random.default_rng(0)
H, W = RNG.uniform(-1, 1, (5, 2)).round(1), RNG.dirichlet(np.ones(5))
HEAD = """set S = 1..5; set I = 1..2; param H[S, I]; param w[S]; random z[I] %s;
    ambiguity { scenarios s in S weight w[s] { z[i] == H[s, i] for i in I; } %s }"""
COSTS = {
    "2 * z[1] - z[2]": lambda z: 2 * z[:, 0] - z[:, 1],
    "max(z[1], 3 * z[2] - 1, -z[1] - z[2])": lambda z: np.max([z[:, 0], 3 * z[:, 1] - 1, -z.sum(axis=1)], axis=0),
    "abs(z[1]) + max(z[2], 0) - z[1] / 2": lambda z: np.abs(z[:, 0]) + np.maximum(z[:, 1], 0) - z[:, 0] / 2,
}


def measure(text, support="", more=""):
    return solve(HEAD % (support, more) + text, H=H, w=W)


@pytest.mark.parametrize("cost", COSTS)
def test_each_measure_is_exact(cost):
    losses = COSTS[cost](H)
    evar = minimize_scalar(lambda k: entropic(losses, W, k) - k * np.log(0.6), bounds=(1e-6, 99)).fun
    truths = {"E(%s)": W @ losses, "CVaR(%s, 0.7)": cvar(losses, W, 0.7), "EVaR(%s, 0.4)": evar, "%s": losses.max()}
    for form, truth in (truths | {"-CARA(-(%s), 0.5)": entropic(losses, W, 0.5)}).items():
        for ball in ("", "kl(0);", "wasserstein(0, 2);"):
            found = measure(f"minimize f: {form % cost};", more=ball)
            assert (found.objective, found.guarantee) == (pytest.approx(truth, abs=2e-5), "exact")


def transported(values, grid, radius, norm):
    """The worst mean over a Wasserstein ball, as a transport problem onto a grid."""
    distance = np.linalg.norm(H[:, None] - grid[None], ord=norm, axis=2)
    return -linprog(-np.tile(values, 5), [distance.ravel()], [radius], np.kron(np.eye(5), np.ones(len(grid))), W).fun


@pytest.mark.parametrize("norm", [1, 2, np.inf])
@pytest.mark.parametrize("cost", COSTS)
def test_wasserstein_against_optimal_transport(cost, norm):
    grid = np.array(list(itertools.product(np.linspace(-1, 1, 21), repeat=2)))
    ball, losses = f"wasserstein(0.6, {norm});", COSTS[cost](grid)
    mean = measure(f"minimize f: E({cost});", "in [-1, 1]", ball)
    assert -1e-6 <= mean.objective - transported(losses, grid, 0.6, norm) <= (5e-3 if norm == 2 else 1e-6)
    tail = minimize_scalar(
        lambda t: t + transported(np.maximum(losses - t, 0), grid, 0.1, norm) / 0.5,
        bounds=(-3, 3),
        options={"xatol": 1e-4},
    ).fun
    found = measure(f"minimize f: CVaR({cost}, 0.5);", "in [-1, 1]", f"wasserstein(0.1, {norm});")
    assert found.objective == pytest.approx(tail, abs=5e-3)


def test_a_long_sum_over_a_wasserstein_ball_shares_one_price():
    history = np.random.default_rng(1).uniform(0, 2, (6, 8))
    text = """set S = 1..6; set I = 1..8; param H[S, I]; random z[I] %s;
        ambiguity { scenarios s in S { z[i] == H[s, i] for i in I; } wasserstein(0.1, 1); }
        minimize f: E(sum(i * abs(z[i] - 1) for i in I));"""
    for support in ("", ">= 0"):
        assert optimum(text % support, H=history) == pytest.approx(
            np.abs(history - 1).mean(axis=0) @ np.arange(1, 9) + 0.8
        )


@pytest.mark.parametrize("cost", COSTS)
def test_kl_against_direct_reweighting(cost):
    losses = COSTS[cost](H)

    def worst(values):
        inside = [
            {"type": "eq", "fun": lambda q: q.sum() - 1},
            {"type": "ineq", "fun": lambda q: 0.2 - q @ np.log(q / W)},
        ]
        return -minimize(lambda q: -q @ values, W, bounds=[(1e-12, 1)] * 5, constraints=inside, tol=1e-12).fun

    truths = {f"E({cost})": worst(losses), f"-CARA(-({cost}), 2)": 2 * np.log(worst(np.exp(losses / 2)))}
    truths[f"CVaR({cost}, 0.3)"] = minimize_scalar(
        lambda t: t + worst(np.maximum(losses - t, 0)) / 0.7, bounds=(-3, 3)
    ).fun
    for form, truth in truths.items():
        assert measure(f"minimize f: {form};", more="kl(0.2);").objective == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("ball", ["", "kl(0.05);", "wasserstein(0.05, 1);"])
def test_chance_constraints_hold_on_the_scenarios(ball):
    found = measure("var x; subject to c: P(z[1] + z[2] <= x) >= 0.6; minimize f: x;", more=ball)
    assert W @ (H.sum(axis=1) <= found["x"] + 1e-7) >= 0.6
    assert found.objective >= cvar(H.sum(axis=1), W, 0.6) - 1e-7
    assert found.guarantee == "safe"


def test_a_random_factor_times_recourse():
    found = measure("recourse y in [0, 1]; maximize f: E(z[1] * y);")
    assert (found.objective, found.guarantee) == (pytest.approx(W @ np.maximum(H[:, 0], 0)), "exact")


TREE = """random gain[1..2] ~ discrete([-1, 2]); option rule = scenario;
    recourse bet[t in 1..2] in [0, 1], observes(gain[s] for s in 1..t-1); maximize f: E(bet[1] * gain[1] + bet[2] * gain[2]);"""


def test_a_tree_shares_decisions_between_outcomes_that_look_alike():
    model = rocc.loads(TREE)
    assert (model.solve().objective, model.warnings) == (pytest.approx(1), [])
    assert optimum(TREE.replace("1..t-1", "1..t")) == pytest.approx(2)
    assert vector(model.solve()["bet"](gain=[2, 123])) == pytest.approx([1, 1])
    with pytest.raises(rocc.Error, match="only at the scenarios"):
        model.solve()["bet"](gain=[5, 2])


def test_a_tree_with_no_shared_history_is_warned_of():
    model = rocc.loads(TREE.replace("discrete([-1, 2])", "normal(0, 1)"), samples=20)
    model.compile()
    assert "sees the future" in model.warnings[0]


def test_samples_are_seeded_and_reported():
    text = """random d ~ uniform(0, 100); var x; recourse y; subject to a: y <= x; subject to b: y <= d;
        maximize f: E(4 * y) - x; option samples = 2000;"""
    found = solve(text)
    assert (found["x"], found.guarantee) == (pytest.approx(75, abs=3), "sampled")
    assert found.objective == optimum(text) != optimum(text, seed=1)


@pytest.mark.parametrize(
    ("law", "mean", "square"),
    [
        ("normal(1, 2)", 1, 5),
        ("poisson(3)", 3, 12),
        ("exponential(1, 3)", 3, 13),
        ("discrete([0, 4], [0.25, 0.75])", 3, 12),
    ],
)
def test_each_law_is_drawn_as_stated(cli, law, mean, square):
    found = cli(
        "simulate", "m.rom", "--json", "-n", 200_000, files={"m.rom": f"random z[1..2] ~ {law}; minimize f: E(z[2]);"}
    ).json["objective"]
    assert (found["mean"], found["std"] ** 2) == pytest.approx((mean, square - mean**2), rel=0.03)


def test_staffing_against_a_hand_written_program():
    rows = np.loadtxt(MODELS / "data/census.csv", delimiter=",", skiprows=1, usecols=2, encoding="utf-8").reshape(28, 4)
    need, rate, eye, one = rows / [3.5, 1.5, 4, 4], np.array([610, 780.5, 540, 565.25]), np.eye(28), np.ones((28, 1))
    # staff, pool, lent, hired, the level of the CVaR, and the excess over it
    covered = np.hstack(
        [np.tile(np.eye(4), (28, 1)), np.zeros((112, 1)), np.eye(112), np.eye(112), np.zeros((112, 29))]
    )
    shared = np.hstack([np.zeros((28, 4)), -one, np.kron(eye, np.ones(4)), np.zeros((28, 141))])
    excess = np.hstack([np.zeros((28, 117)), np.kron(eye, rate), -one, -eye])
    cost = np.concatenate([[320] * 4, [370], np.zeros(112), np.tile(rate, 28) / 56, [0.5], np.full(28, 5 / 28)])
    truth = linprog(cost, np.vstack([-covered, shared, excess]), np.append(-need.ravel(), np.zeros(56))).fun
    assert rocc.load(MODELS / "staffing.rom").solve().objective == pytest.approx(truth)
