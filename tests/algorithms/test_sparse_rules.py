"""Sparse rules against the full ones."""

import pytest
import rule_models
import two_stage_models
from helpers import MODELS

import rocc
from rocc.algorithms.sparse_rules import pricing

PRODUCTS = """
set P = 1..9; set K = 1..2; param more = 0;
param mid[k in K, t in P] = 100 + 30 * sin(t / 2 + k);
random d[k in K, t in P] in [0.8 * mid[k, t], 1.2 * mid[k, t]];
var size in [0, 1000];
recourse make[k in K, t in P] >= 0, observes(d[j, s] for j in K for s in 1..t-2);
let stock[k in K, t in P] = 150 + sum(make[k, s] - d[k, s] for s in 1..t);
subject to shared[t in P]: sum(make[k, t] for k in K) <= size;
subject to some[k in K, t in P]: stock[k, t] >= more;
subject to room[t in P]: sum(stock[k, t] for k in K) <= 330;
minimize cost: 2 * size + sum((1 + 0.6 * cos(t * k)) * make[k, t] + 0.05 * stock[k, t] for k in K for t in P);
"""


def solved(text, method, gap=None, **params):
    result = rocc.loads(text, method=method, **params).solve(gap=gap)
    assert result.to_dict()["method"] == {"whole": "whole"}.get(method, "sparse")
    return result


def test_random_models_in_random_units_agree_with_the_full_rule():
    assert {rule_models.verdict(seed) for seed in range(24)} == {"optimal", "infeasible, whole", "unbounded, whole"}


@pytest.mark.parametrize(("name", "size"), [("inventory", {"T": 40}), ("lot_sizing", {"n": 13})])
def test_auto_finds_the_structure(name, size):
    text = (MODELS / f"{name}.rom").read_text()
    sparse, whole = solved(text, "auto", **size), solved(text, "whole", **size)
    assert sparse.objective == pytest.approx(whole.objective, rel=1e-6)
    assert sparse.guarantee == whole.guarantee
    assert sparse.verify().ok


def test_a_rule_that_is_too_sparse_grows_and_each_bound_on_the_way_holds(monkeypatch):
    gains, seen = pricing.Pricing.gains, []
    monkeypatch.setattr(pricing.Pricing, "gains", lambda *given: seen.append(gains(*given)) or seen[-1])
    whole, first = solved(PRODUCTS, "whole"), solved(PRODUCTS, "decomposed", gap=0.9)
    assert first.objective > whole.objective * (1 + 1e-4)
    assert first.to_dict()["gap"] == pytest.approx(seen[0].most / first.objective)
    assert first.objective - seen[0].most <= whole.objective
    assert solved(PRODUCTS, "decomposed").objective == pytest.approx(whole.objective, rel=1e-6)


def test_shadow_prices_are_those_of_the_full_rule():
    sparse, step = solved(PRODUCTS, "decomposed"), 0.05
    price = sum(sparse.shadow_prices["some"].values())
    up, down = (solved(PRODUCTS, "whole", more=sign * step).objective for sign in (1, -1))
    assert price > 0.1
    assert (sparse.objective - down) / step - 0.01 <= price <= (up - sparse.objective) / step + 0.01


def test_a_curved_set_takes_the_full_rule():
    text, units = rule_models.case(3)
    text += "ambiguity { norm2(d[i] - 4 for i in N) <= 5; }"
    assert two_stage_models.compare(text, units, "sparse") == "gave up"
