"""`--bracket`: the truth lies inside, and the outcomes that prove it fit the facts."""

import bracket_models
import numpy as np
import pytest
from helpers import MODELS, vector

import rocc

SCARF = """
    random demand >= 0;
    ambiguity { E(demand) == 100; std(demand) <= 20; }
    var order >= 0;
    recourse short >= 0;
    subject to unmet: short >= demand - order;
    minimize cost: order + 5 * E(short);
"""


def bracketed(text, **params):
    return rocc.loads(text, **params).solve(bracket=True)


def worst_case(result, name):
    found = result.to_dict()["worst_case"]
    return np.array([[row[-1] for row in each["values"][name]] for each in found]), [each["weight"] for each in found]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("make", bracket_models.PROVEN)
def test_a_proven_bracket_holds_the_truth(make, seed):
    case = make(np.random.default_rng(100 + seed))
    result = bracketed(case.text)
    assert result.bracket.kind == "proven" and bracket_models.holds(result, case)
    assert case.truth == np.inf or result.to_dict()["bracket"]["method"] is not None


def test_a_statistical_bracket_holds_the_truth_at_its_rate():
    """At 99%, two misses in twelve have a chance below 1%."""
    held = []
    for seed in range(12):
        case = bracket_models.laws(np.random.default_rng(seed), 2)
        result = bracketed(case.text, samples=30, seed=seed)
        if result.bracket.kind == "statistical":
            assert result.bracket.confidence == 0.99 and result.guarantee == "sampled" and result.bracket.gap < 0.1
            held.append(bracket_models.holds(result, case))
    assert len(held) == 12 and sum(held) >= 11


@pytest.mark.parametrize("recourse", ["", ", integer"])
def test_fresh_draws_bound_a_cvar(recourse):
    """The best order is 5, which leaves a shortage of 7 in a fifth of the tail."""
    text = f"""
        random z ~ discrete([2, 5, 12], [0.5, 0.45, 0.05]); option samples = 60;
        var x >= 0; recourse y >= 0{recourse};
        subject to c: y >= z - x;
        minimize o: x + CVaR(3 * y, 0.75);
    """
    bracket = bracketed(text).bracket
    assert bracket.low - 1e-6 <= 5 + 3 * 7 * 0.05 / 0.25 <= bracket.high + 1e-6 and bracket.gap < 0.1


def test_many_laws_are_bounded_by_draws():
    case = bracket_models.many_laws(np.random.default_rng(1))
    result = bracketed(case.text, tighten=0.04)
    assert result.bracket.kind == "statistical" and 0.99 * case.truth < result.bracket.low < case.truth


@pytest.mark.parametrize(
    ("name", "most"), [("newsvendor", 1e-6), ("inventory", 0.002), ("consumption", 0.08), ("project_expected", 0.25)]
)
def test_the_plan_stays_and_the_gap_is_small(name, most):
    model = rocc.load(MODELS / f"{name}.rom")
    plain, result = model.solve(), model.solve(bracket=True)
    assert result.objective == plain.objective and result.to_dict()["variables"] == plain.to_dict()["variables"]
    assert plain.bracket is None and "bracket" not in plain.to_dict()
    low, high = result.bracket.low, result.bracket.high
    assert result.bracket.gap == pytest.approx((high - low) / max(abs(low), abs(high))) and result.bracket.gap <= most
    assert result.guarantee == ("exact" if name == "newsvendor" else "safe")


def test_the_worst_distribution_fits_and_costs_what_is_promised():
    result = bracketed(SCARF)
    (demand,), weights = worst_case(result, "demand")[0].T, np.array(worst_case(result, "demand")[1])
    assert weights.sum() == pytest.approx(1) and weights @ demand == pytest.approx(100)
    assert np.sqrt(weights @ (demand - 100) ** 2) <= 20 * (1 + 1e-5)
    assert result["order"] + 5 * weights @ np.maximum(demand - result["order"], 0) == pytest.approx(140, rel=1e-5)


def test_the_worst_outcomes_lie_in_the_set():
    demand, weights = worst_case(rocc.load(MODELS / "lot_sizing.rom", n=4).solve(bracket=True), "demand")
    assert set(weights) == {None} and demand.min() >= 0 and demand.max() <= 20
    assert demand.sum(axis=1) == pytest.approx(40, rel=1e-6)


def test_a_named_set_is_searched():
    result = rocc.load(MODELS / "project_budget.rom", H=3, W=2).solve(bracket=True)
    assert 0 < result.bracket.low <= result.bracket.high


def test_recourse_cannot_hide_a_shortage_in_another_chance_constraint():
    """Cantelli's bound on the total demand must be in stock."""
    result = rocc.load(MODELS / "transshipment.rom").solve(bracket=True)
    assert result.bracket.low == pytest.approx(400 + np.sqrt(19 * (100 + 225 + 400 + 625)), rel=1e-5)


def test_verify_takes_risk_measures_under_the_worst_distribution(cli):
    files = {"m.rom": SCARF}
    assert "add --bracket" in cli("solve", "m.rom", "--verify", files=files).out
    run = cli("solve", "m.rom", "--verify", "--bracket")
    assert run.code == 0 and "measured on the worst distribution" in run.out and "Worst distribution" in run.out


def test_a_safe_answer_points_to_the_flags_and_an_exact_one_does_not(cli):
    assert "--tighten" in cli("solve", "m.rom", files={"m.rom": SCARF}).out
    assert "--tighten" not in cli("solve", "m.rom", files={"m.rom": "var x >= 1; minimize o: x;"}).out


def test_a_safe_step_that_is_blamed_points_to_the_flags(cli):
    text = "random z ~ normal(100, 20); var x <= 120; subject to c: E(max(z - x, 0)) <= 2; minimize o: x;"
    assert "--tighten" in cli("solve", "m.rom", files={"m.rom": text}).out
    assert "--tighten" not in cli("solve", "m.rom", files={"m.rom": "var x <= 0; subject to c: x >= 1;"}).out


def test_a_missing_side_is_null_with_its_reason():
    text = "random z in [0, 1]; var x <= 0.5; subject to c: x >= z; minimize o: x;"
    bracket = bracketed(text).to_dict()["bracket"]
    assert (bracket["low"], bracket["high"], bracket["gap"]) == (None, None, None) and "no plan" in bracket["reason"]


def test_a_model_with_no_factors_closes():
    result = bracketed("var x in [2, 5], integer; maximize o: 3 * x;")
    assert (result.bracket.low, result.bracket.high, result.bracket.gap) == (15, 15, 0)


@pytest.mark.parametrize("unit", [1e-5, 1e6])
def test_the_bracket_is_the_same_in_any_unit(unit):
    text = (MODELS / "lot_sizing.rom").read_text().split("expect")[0]
    base, scaled = (
        bracketed(text.replace("20]", f"20 * {u}]").replace("<= 20", f"<= 20 * {u}"), n=4) for u in (1, unit)
    )
    assert scaled.bracket.low == pytest.approx(base.bracket.low * unit, rel=1e-3)
    assert vector(scaled["stock"]).sum() == pytest.approx(40 * unit, rel=1e-5)
