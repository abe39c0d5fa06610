"""SDDP against dynamic programming, whole trees and closed forms."""

import logging
from pathlib import Path

import numpy as np
import pytest
from generator import stage_hunt, stage_models
from scipy import integrate, stats

import rocc
from rocc.algorithms.sddp import search, training

MODELS = Path(__file__).parent / "models"
STORE = """
param T = 6; set W = 1..T;
random d[t in W] ~ {law}, stage t;
recourse order[t in W] >= 0, stage t - 1;
recourse stock[t in W] stage t;
subject to flow[t in W]: stock[t] == (if t > 1 then stock[t - 1] else 0) + order[t] - d[t];
let bill = sum(max(stock[t], -4 * stock[t]) for t in W);
minimize cost: {goal};
"""


def load(name, **settings):
    return rocc.load(MODELS / f"{name}.rom", **settings)


def stages_of(model):
    return model.explain().to_dict()["stages"]


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.rom")), ids=lambda path: path.stem)
def test_each_model_gives_its_values(path):
    verdicts = rocc.test(path)
    assert verdicts.ok, str(verdicts)


@pytest.mark.parametrize("seed", range(16))
def test_generated_models_agree_with_their_trees(seed):
    level = logging.getLogger("rocc").level
    try:
        faults = [fault for fault in stage_hunt.judge(seed).values() if fault]
        is_slow = stage_models.recipe(seed)["shortage"] == "penalty"  # its gap may outlast the time limit
        assert all(is_slow and fault.startswith("open") for fault in faults), faults
    finally:
        logging.getLogger("rocc").setLevel(level)


@pytest.mark.parametrize(
    ("name", "states"),
    [("hydro", 1), ("running_sum", 1), ("backlog", 1), ("hazard", 1), ("ar1", 2), ("assets", 2), ("hydro4", 4)],
)
def test_the_fewest_states_are_found(name, states):
    assert max(len(stage["states"]) for stage in stages_of(load(name, T=9))["list"]) == states


def test_a_second_order_process_has_two_states_at_any_horizon():
    model = rocc.loads("""
        set W = 1..120; random e[t in W] ~ discrete([-1, 1]), stage t;
        let d[t in W] = e[t] + (if t > 1 then 1.1 * d[t - 1] else 0) - (if t > 2 then 0.18 * d[t - 2] else 0);
        recourse y[t in W] stage t; subject to c[t in W]: y[t] >= d[t]; minimize o: E(sum(y)); option rule = optimal;""")
    assert max(len(stage["states"]) for stage in stages_of(model)["list"]) == 2


@pytest.mark.parametrize(
    ("change", "reason", "line"),
    [
        (("stock[t in W] stage t;", "stock[t in W] observes(d[t]);"), "does not observe d[", (4, 5)),
        (("minimize", "subject to rare: P(stock[T] >= 0) >= 0.9; minimize"), "rare is a chance constraint", (8,)),
        (("max(stock[t], -4 * stock[t])", "stock[t]^2"), "cost is not piecewise linear", (7,)),
        (("~ discrete([2, 5]),", "in [2, 5],"), "d[1] has no law", (3,)),
    ],
)
def test_what_stands_in_the_way_is_named(change, reason, line):
    text = STORE.format(law="discrete([2, 5])", goal="E(bill)").replace(*change)
    found = stages_of(rocc.loads(text, rule="linear" if "^2" not in text else "scenario"))
    assert reason in found["obstacle"] and found["line"] in line
    with pytest.raises(rocc.ModelError, match="rule = optimal cannot take this model"):
        rocc.loads(text, rule="optimal").solve()


@pytest.mark.parametrize(
    ("law", "truth"), [("uniform(10, 20)", stats.uniform(10, 10)), ("gamma(9, 2)", stats.gamma(9, scale=2))]
)
def test_the_bracket_is_for_the_law_as_written(law, truth):
    """The stock can always be filled up to one level, so each stage is a newsvendor."""
    level, (low, high) = truth.ppf(0.8), truth.support()
    optimum = 6 * (integrate.quad(truth.cdf, low, level)[0] + 4 * integrate.quad(truth.sf, level, high)[0])
    result = rocc.loads(STORE.format(law=law, goal="E(bill)"), tighten=0.005).solve()
    assert result.to_dict()["method"] == "sddp" and result.bracket.gap <= 0.005
    assert result.bracket.low <= optimum <= result.bracket.high == result.objective


def test_a_continuous_price_is_bounded_from_both_sides():
    """Each stage sells its one unit if the price is positive."""
    text = "set W = 1..8; random p[t in W] ~ normal(1, 2), stage t; recourse y[t in W] in [0, 1], stage t; maximize o: E(sum(p * y));"
    result, optimum = rocc.loads(text).solve(), 8 * (stats.norm.cdf(0.5) + 2 * stats.norm.pdf(0.5))
    assert result.guarantee == "sampled" and result.bracket.gap <= 0.01
    assert result.objective == result.bracket.low <= optimum <= result.bracket.high


def test_a_nested_measure_of_a_continuous_law():
    """The stages are alike and independent, so the measure is the sum of theirs."""
    z = np.linspace(10, 20, 4001)
    costs = np.sort([np.maximum(level - z, 4 * (z - level)) for level in np.linspace(17, 19, 201)])
    optimum = 6 * (costs.mean(axis=1) / 2 + costs[:, -400:].mean(axis=1) / 2).min()
    text = STORE.format(law="uniform(10, 20)", goal="nested(0.5 * E(bill) + 0.5 * CVaR(bill, 0.9))")
    result = rocc.loads(text).solve()
    assert result.guarantee == "safe" and result.bracket.gap <= 0.01
    assert result.bracket.low * 0.999 <= optimum <= result.bracket.high * 1.001


def test_a_model_without_any_policy_is_infeasible():
    text = (MODELS / "hazard.rom").read_text().replace("level[T] >= 30", "level[T] >= 101")
    result = rocc.loads(text, T=12, tighten=0.01).solve()
    assert result.status == "infeasible"
    assert "leave" in [each["name"] for each in result.diagnose().to_dict()["conflict"]]


def test_a_cost_without_a_bound_gets_no_number():
    text = "set W = 1..19; random p[t in W] ~ discrete([1, 2]), stage t; recourse y[t in W] >= 0, stage t; maximize o: E(sum(p * y));"
    result = rocc.loads(text).solve()
    assert result.status == "failed" and result.objective is None and "no lower bound" in str(result)


def test_a_model_keeps_its_rule_and_is_told_of_sddp():
    result = load("hydro", T=8).solve()
    assert result.to_dict()["rule"] == "deflected" and "suits SDDP" in str(result)


def test_a_model_that_no_rule_takes_gets_sddp_by_default():
    result = load("battery", T=12).solve()
    assert result.to_dict()["method"] == "sddp" and result.bracket.gap <= 0.01 and result.to_dict()["audit"]["ok"]


def test_the_cores_change_nothing():
    one, two = (load("hydro4", T=4, tighten=0.02).solve(jobs=jobs).to_dict() for jobs in (1, 2))
    assert (one["objective"], one["policy"]) == (two["objective"], two["policy"])


def test_a_cluster_changes_nothing():
    distributed = pytest.importorskip("distributed")
    model = load("hydro4", T=3, tighten=0.05)
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        far = model.solve(cluster=cluster.scheduler_address)
    assert far.to_dict()["policy"] == model.solve(jobs=1).to_dict()["policy"]


@pytest.mark.parametrize("ending", [KeyboardInterrupt, rocc.errors.OutOfTime])
def test_an_early_end_returns_the_policy_so_far(monkeypatch, ending):
    backward, calls = training.Trainer.backward, []

    def interrupted(*given):
        if len(calls) == 2:
            raise ending
        calls.append(given)
        return backward(*given)

    monkeypatch.setattr(training.Trainer, "backward", interrupted)
    monkeypatch.setattr(search, "_HURRY", 0.2)
    result = load("hydro4", tighten=0.001).solve(time_limit=None if ending is KeyboardInterrupt else 5)
    assert result.exit_code == (130 if ending is KeyboardInterrupt else 0)
    assert result.bracket.low < 75136 and result.objective > 75219
    assert result.simulate(n=50).to_dict()["any_violation"] == 0


def test_a_recurrence_with_both_signs_keeps_its_accuracy():
    model = rocc.loads("""
        set W = 1..80; random e[W] in [-1, 1];
        let d[t in W] = e[t] + (if t > 1 then 1.9 * d[t - 1] else 0) - (if t > 2 then 0.9 * d[t - 2] else 0);
        var y; subject to c: y >= d[80]; minimize o: y;""")
    assert model.solve().objective == pytest.approx(sum((1 - 0.9**k) / 0.1 for k in range(1, 81)))


FLIPS = """set W = 1..12; random d[t in W] ~ discrete([0, 1]), stage t; recourse s[t in W] in [0, 12], stage t;
    subject to f[t in W]: s[t] == (if t == 1 then 0 else s[t - 1]) + d[t]; option rule = optimal;"""


@pytest.mark.parametrize(
    ("goal", "truth"),
    [
        ("10 + E(40960 * max(s[12] - 11, 0))", 20),
        ("E(0.1 * s[12] + 1e6 * max(s[12] - 12, 0))", 0.6),
        ("CVaR(s[12], 0.9999)", 12),
    ],
)
def test_a_vast_penalty_leaves_the_bracket_true(goal, truth):
    bracket = rocc.loads(f"{FLIPS} minimize c: {goal};").solve().bracket
    assert bracket.low <= truth * (1 + 1e-6) and truth * (1 - 1e-6) <= bracket.high <= truth * 1.01


@pytest.mark.parametrize("seed", range(3))
def test_a_kink_in_a_rare_cell_is_seen(seed):
    result = rocc.loads(
        """set W = 1..3; random d[t in W] ~ lognormal(0, 1), stage t; recourse q[t in W] stage t - 1;
        minimize c: E(sum(q[t] + 1000 * max(d[t] - q[t], 0) for t in W)); option rule = optimal;""",
        seed=seed,
        tighten=0.01,
    ).solve()
    assert result.bracket.low <= 3000 * np.exp(0.5) * stats.norm.cdf(1 - stats.norm.ppf(0.999)) <= result.bracket.high


def test_a_need_without_end_gets_no_policy():
    result = rocc.loads("""set W = 1..2; random d[t in W] ~ exponential(0, 1), stage t; recourse r[t in W] stage t - 1;
        subject to g[t in W]: r[t] >= d[t]; minimize c: E(sum(r)); option rule = optimal;""").solve()
    assert result.objective is None


def test_a_price_that_feasibility_cuts_hide_is_not_given_as_zero():
    result = rocc.loads("""set W = 1..3; random d[t in W] ~ discrete([0, 10]), stage t; recourse y[t in W] stage t - 1;
        subject to g[t in W]: y[t] >= d[t]; minimize c: E(5 * sum(y)); option rule = optimal;""").solve()
    assert result.objective == pytest.approx(150) and not result.to_dict()["shadow_prices"]


def test_a_saved_promise_is_not_kept_for_the_other_sense():
    saved = rocc.loads(FLIPS + "minimize c: E(s[12]);").solve().to_dict()
    assert rocc.loads(FLIPS + "maximize c: -E(s[12]);").solve(plan=saved).objective == pytest.approx(-6, rel=1e-3)


def test_a_random_price_times_a_maximum_and_a_product_of_factors():
    text = """set W = 1..4; random d[t in W] ~ discrete([1, 4]), stage t; random p[t in W] ~ discrete([2, 5]), stage t;
        recourse b[t in W] in [0, 3], stage t - 1; let s[t in W] = (if t > 1 then s[t - 1] else 0) + b[t] - d[t];
        minimize c: E(sum(b[t] + p[t] * max(-s[t], 0) + 0.1 * p[t] * d[t] for t in W));"""
    by_stages, tree = (rocc.loads(text, rule=rule).solve() for rule in ("optimal", "scenario"))
    assert by_stages.to_dict()["method"] == "sddp" and by_stages.objective == pytest.approx(tree.objective, rel=1e-5)


def test_a_long_tree_with_random_prices_goes_to_sddp_and_its_prices_are_marked():
    """The optimum is from dynamic programming on the whole levels."""
    result = rocc.loads("""set H = 1..10; param base[H] = [20, 18, 22, 35, 50, 40, 30, 45, 60, 38];
        random shock[t in H] ~ discrete([-10, 0, 15], [0.3, 0.5, 0.2]), stage t;
        recourse buy[t in H] in [0, 2], stage t; recourse sell[t in H] in [0, 2], stage t;
        subject to level[t in H]: 0 <= 1 + sum(buy[s] - sell[s] for s in 1..t) <= 4;
        maximize gain: E(sum((base[t] + shock[t]) * (0.9 * sell[t] - buy[t]) for t in H));""").solve()
    assert result.to_dict()["method"] == "sddp" and result.objective == pytest.approx(182.6148, rel=0.01)
    assert result.to_dict()["prices_are_estimates"] and "These are estimates" in str(result)


def test_the_guarantee_says_when_decisions_see_the_future():
    result = rocc.loads("""set Y = 1..3; set T = 1..3; param h[Y, T] = [[1, 9, 2], [2, 1, 8], [3, 7, 7]];
        random d[t in T] stage t; ambiguity { scenarios k in Y { d[t] == h[k, t] for t in T; } }
        recourse y[t in T] stage t - 1; minimize o: E(sum(abs(y[t] - d[t]) for t in T)); option tighten = 0.01;""").solve()
    assert result.objective == pytest.approx(2 / 3) and "see the future" in str(result).splitlines()[3]
