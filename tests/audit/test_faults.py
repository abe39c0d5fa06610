"""Models on which two features meet, each with a value that is known independently."""

import json
import math
from types import SimpleNamespace

import pytest
from generator import draws
from helpers import ROOT
from scipy import stats

import rocc
from rocc.algorithms.tightening import edmundson_madansky
from rocc.common import limits

ANSWERS = ROOT / "tests" / "faults" / "answers"


def load(name, **settings):
    return rocc.load(ANSWERS / f"{name}.rom", **settings)


@pytest.mark.parametrize("path", sorted(ANSWERS.glob("*.rom")), ids=lambda path: path.stem)
def test_its_expectations_hold(path):
    verdicts = rocc.test(path, time_limit=60)
    assert verdicts.ok, str(verdicts)


@pytest.mark.parametrize("lost", [1e3, 1e4, 1e5, 1e6, 1e9])
def test_no_price_of_lost_load_leaves_demand_unserved(lost):
    result = load("multideflected_zero", lost=lost).solve(audit=False)
    assert result.objective == pytest.approx(380) and result["g"](d=140) + result["h"](d=140) == pytest.approx(140)


@pytest.mark.parametrize("penalty", [1e6, 1e7, 1e8, 1e9, 1e12])
def test_scarf_is_right_at_any_penalty(penalty):
    result = load("penalty_passes_check", V=penalty).solve()
    assert (result.guarantee, result.objective) == ("exact", pytest.approx(100 + 20 * (penalty - 1) ** 0.5))


@pytest.mark.parametrize("bound", ["1e9", "1e15", "1e20"])
def test_an_idle_bound_on_deflected_recourse_costs_nothing(bound):
    text = (ANSWERS / "idle_recourse_bound.rom").read_text().replace("1e9", bound)
    assert rocc.loads(text).solve().objective == pytest.approx(500 - 30 * 15**0.5, abs=1e-3)


def test_recourse_in_a_function_of_its_mean_is_solved_afresh():
    assert load("afresh_drops_cost").solve()["y"](z=4) == pytest.approx(4)


def test_a_measure_inside_another_is_only_safe_on_whole_points():
    assert load("integer_one_distribution").solve().guarantee == "safe"


def test_a_discrete_law_that_is_not_listed_is_only_safe():
    text = "random a ~ discrete([-1, 1]); random b in [0, 1]; var k >= 0; subject to c: 1 + b <= k * abs(a);"
    result = rocc.loads(text).solve()
    assert (result.status, result.guarantee) == ("infeasible", "safe")


@pytest.mark.parametrize(
    ("law", "mean"),
    [("uniform(0, 1)", -1), ("gamma(3, 2)", stats.loggamma(3).mean() + math.log(2))],
)
def test_the_mean_of_a_logarithm(law, mean):
    assert rocc.loads(f"random a ~ {law}; maximize o: E(log(a));").solve().objective == pytest.approx(mean)


@pytest.mark.parametrize("text", ["a ~ poisson(3); maximize o: E(log(a));", "a in [0, 2]; maximize o: E(log(a));"])
def test_a_logarithm_that_can_be_minus_infinity_is_refused(text):
    with pytest.raises(rocc.ModelError, match="its argument reaches 0"):
        rocc.loads(f"random {text}").solve()


def test_a_bracket_leaves_the_plan_as_it_is():
    plain, bracketed = (load("bracket_moves_plan").solve(bracket=each).to_dict() for each in (False, True))
    assert (plain["variables"], plain["solver"]) == (bracketed["variables"], bracketed["solver"])


def test_a_bracket_respects_scenarios_beside_a_free_factor():
    found = load("scenarios_beside_free_factor").solve(bracket=True)
    assert found.guarantee == "safe" and found.bracket.low == pytest.approx(16 / 3)


def test_a_bracket_on_singular_covariances_does_not_cross():
    text = """random r[1..2]; var x; subject to c: P(sum(r) <= x) >= 0.9; minimize o: x;
        ambiguity { E(r) == 1; cov(r[i], r[j]) == (if i == j then 1 else -1) for i in 1..2 for j in 1..2; }"""
    found = rocc.loads(text).solve(bracket=True)
    assert (found.status, found.bracket.low, found.bracket.high) == ("optimal", pytest.approx(2), pytest.approx(2))


def test_a_fact_that_binds_leaves_the_other_methods_their_plans():
    """It is weaker than the bound on `mad` but for one factor, so the plan without it is safe, and better than the rule's."""
    text = (ANSWERS / "redundant_fact.rom").read_text().replace("<= 1000", "<= 2.4")
    found = rocc.loads(text, tighten=1e-4).solve()
    assert found.guarantee == "safe" and found.bracket.low < found.objective <= 83.126


def test_tighten_warns_of_foresight():
    model = load("tighten_foresight", tighten=0.001)
    assert "sees the future" in " ".join(model.solve().to_dict()["warnings"])


def test_draws_with_a_plan_do_not_hide_that_none_exists(cli):
    run = cli("solve", ANSWERS / "status_after_tighten.rom", "--tighten", "0.1%", "--json")
    assert (run.code, run.json["status"], run.json["variables"]) == (1, "infeasible", {})
    assert "the laws allow outcomes" in run.json["diagnosis"]["cause"]


def test_binomial_laws_can_be_drawn():
    found = load("binomial_draws").solve(bracket=True)
    assert found.bracket.low <= 9 <= found.bracket.high
    assert found.simulate(n=20_000).frame()["z[1]"].mean() == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("name", draws.CASES)
def test_a_bracket_from_draws_holds_rare_and_skewed_costs(name):
    text, truth = draws.CASES[name]
    for seed in (5, 38):
        found = rocc.loads(text, seed=seed).solve(bracket=True).bracket
        assert found.low <= truth * (1 + 1e-6) and truth < found.high and found.gap > 0


def test_a_simulation_of_three_rows_has_students_interval(cli):
    files = {
        "m.rom": "random d ~ discrete([80, 120]); var x in [0, 1]; minimize cost: E(d) + x;",
        "d.csv": "d\n55\n70\n140\n",
    }
    found = cli("simulate", "m.rom", "--outcomes", "d.csv", "--json", files=files).json["objective"]
    assert found["mean_interval"] == pytest.approx(stats.t.interval(0.95, 2, 265 / 3, stats.sem([55, 70, 140])))


JOINT = "random z[1..2] ~ normal(0, 1); var x[1..2]; subject to c: P(z[1] <= x[1], z[2] <= x[2]) >= 0.9; minimize o: x[1] + 2 * x[2];"


@pytest.mark.parametrize("ending", [".json", ".csv"])
@pytest.mark.parametrize(
    "text",
    [
        (ANSWERS / "plan_chance_exact.rom").read_text(),
        JOINT,
        JOINT + " option samples = 30;",
        (ROOT / "tests" / "algorithms" / "gaps" / "location.rom").read_text(),
    ],
    ids=["quantile", "shares", "samples", "outcomes"],
)
def test_a_tightened_plan_is_accepted(cli, text, ending):
    saved = cli("solve", "m.rom", "--tighten", "0.01%", "-o", f"p{ending}", "--json", files={"m.rom": text})
    again = cli("solve", "m.rom", "--plan", f"p{ending}", "--json")
    assert (again.code, again.json["variables"]) == (0, json.loads(saved.out)["variables"])


def test_a_plan_that_breaks_a_chance_is_still_refused():
    result = load("plan_chance_exact").solve(plan={"status": "optimal", "variables": {"x": [[8.9]]}})
    assert result.status == "infeasible"


def test_a_method_stops_in_its_stride_when_the_time_is_up(monkeypatch):
    """The clock that the large steps look at jumps, once a grid has been laid out."""
    real = edmundson_madansky.solve

    def late(*given):
        monkeypatch.setattr(limits, "time", SimpleNamespace(monotonic=lambda: float("inf")))
        try:
            return real(*given)
        finally:
            monkeypatch.undo()

    monkeypatch.setattr(edmundson_madansky, "solve", late)
    found = load("time_limit").solve(time_limit=1000)
    assert "the time ran out" in [step["remark"] for step in found.bracket.history] and found.objective >= 2.1
