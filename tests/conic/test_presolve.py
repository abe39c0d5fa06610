"""Every presolve step, on against off, and shadow prices against finite differences."""

import numpy as np
import pytest
from helpers import MODELS, listed, solve

import rocc
from rocc.algorithms.session import Session
from rocc.backend.conic import check
from rocc.backend.solvers.base import Settings
from rocc.model.ir.model import PRESOLVE


def random_model(seed):
    rng = np.random.default_rng(seed)
    joint = ["", "norm2(d - 5) <= 3;", "norm1(d - 5) <= 4;", "sum(d) <= 55;"][seed % 4]
    return f"""set T = 1..10; param cost[T] = {listed(rng.uniform(1, 2, 10))}; param bump[1..4] default 0;
        random d[T] in [3, 7]; ambiguity {{ {joint} E(d) == 5; independent(d); }}
        recourse make[t in T] in [0, 9], observes(d[s] for s in 1..t-1); recourse spare; recourse pinned;
        var extra >= 0; var cover in [0, 3];
        let stock[t in T] = extra + sum({rng.choice([1, 0.9])}^(t - s) * (make[s] - d[s]) for s in 1..t);
        subject to store[t in T]: bump[1] <= stock[t] <= 30 + bump[1];
        subject to loose: spare >= d[1]; subject to pin: pinned == 2 + bump[2]; subject to plain: d[1] <= 8;
        subject to yield: cover * d[2] >= pinned + bump[3];
        subject to likely: P(sum(d[t] for t in T) <= 45 + extra + bump[4]) >= 0.99;
        minimize f: 3 * extra + cover + sum(cost[t] * make[t] for t in T);"""


@pytest.mark.parametrize("seed", range(6))
def test_each_step_changes_the_size_but_not_the_answer(seed):
    text = random_model(seed)
    plain = solve(text, presolve="none")
    for steps in (*PRESOLVE, "all"):
        found = solve(text, presolve=steps)
        assert found.objective == pytest.approx(plain.objective, rel=2e-6), steps
        compiled = rocc.loads(text, presolve=steps).task.compiled
        program, solution = compiled.program, Session(Settings(), compiled.model.options).solve(compiled.presolved)
        assert check.quality(program, solution.x, solution.z).excess <= 1, steps  # mapped back, primal and dual
        assert np.abs(program.c + program.A.T @ solution.z).max() < 1e-6
        if seed == 0 and steps != "signs":  # see the next test
            assert found.size != plain.size, steps


def test_a_known_sign_needs_no_absolute_value():
    text = "random z in [-1, 1]; var x >= 0; subject to c: (2 + z) * x <= 6; maximize f: x;"
    plain, folded = solve(text, presolve="none"), solve(text, presolve="signs")
    assert (plain.size["columns"], folded.size["columns"]) == (2, 1)
    assert (plain.objective, folded.objective) == pytest.approx((2, 2))


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
@pytest.mark.parametrize("steps", ["none", "all"])
def test_shadow_prices_are_slopes(steps, solver):
    text = random_model(0) + "option bounds = support;"
    found = solve(text, solver, presolve=steps)
    prices = found.shadow_prices
    for at, price in enumerate([sum(prices["store"].values()), prices["pin"], prices["yield"], prices["likely"]]):
        left, right = ((solve(text, "highs", bump={at + 1: h}).objective - found.objective) / h for h in (-1e-3, 1e-3))
        assert left - 1e-3 <= price <= right + 1e-3


@pytest.mark.parametrize(
    ("model", "old", "name", "settings"),
    [
        ("newsvendor", "sold <= demand", "market", {}),
        ("portfolio_budget", "Stocks) == 1", "invested", {}),
        ("newsvendor_cara", "sold <= order", "stock", {"rule": "scenario"}),
        ("newsvendor_goal", "order[i] - demand[i]", "unsold", {"m": 1, "target": 170}),
    ],
)
def test_shadow_prices_survive_rules_and_scaling(model, old, name, settings):
    text = (MODELS / f"{model}.rom").read_text()
    up, down = (solve(text.replace(old, f"{old} + {step}"), **settings).objective for step in (1e-2, -1e-2))
    price = solve(text, **settings).shadow_prices[name]
    assert (price[1] if isinstance(price, dict) else price) == pytest.approx((up - down) / 2e-2, rel=2e-3)


def test_the_inventory_model_is_as_small_as_by_hand():
    size = rocc.load(MODELS / "inventory.rom", T=96).compile().size
    assert size["columns"] <= 40_000
    assert size["nonzeros"] <= 200_000


def test_no_step_of_the_charging_model_is_much_larger_than_its_program():
    size = rocc.load(MODELS / "ev_charging.rom", T=48, stay=12, sizes=8, max_size=100_000).compile().size
    assert 200_000 < size["nonzeros"] < 400_000  # the limit on terms
