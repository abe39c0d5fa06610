"""`tighten`, `rule = optimal` and `using exact`: the true optimum is reached, with a policy that keeps its promise."""

import itertools
from pathlib import Path

import bracket_models
import numpy as np
import pytest
from helpers import MODELS, vector

import rocc
from rocc.algorithms.bracketing import refinement
from rocc.algorithms.column_and_constraint_generation import two_stage

GAPS = Path(__file__).parent / "gaps"
OPTIMA = {
    "absolute_deviations": 26,
    "hydro": 8333.333,
    "independent_mad": 0.3327158,
    "joint_chance_on_scenarios": 786,
    "location": 33680,
    "lot_sizing": 1336.6854,
    "normal_shortage": 118.0469,
    "poisson_chance": 28,
    "recourse_in_a_risk_constraint": 115,
    "summed_maxima": 15.5,
    "three_crowds": 8920,
    "two_products_four_periods": 460.714286,
    "uniform_newsvendor": 977.679,
    "wasserstein_transshipment": 66.40917,
}


def tightened(name, gap=1e-4, **params):
    return rocc.load(GAPS / f"{name}.rom", tighten=gap, **params).solve()


@pytest.fixture
def only(monkeypatch):
    """Leave `tighten` the methods whose names hold one of these words."""

    def keep(model, *words):
        inner = model.solve(time_limit=0).solved.model
        kept = [each for each in refinement.refinements() if any(word in each.title(inner) for word in words)]
        monkeypatch.setattr(refinement, "refinements", lambda: kept)
        return model.solve()

    return keep


@pytest.mark.parametrize(("name", "optimum"), OPTIMA.items())
def test_it_reaches_the_true_optimum(name, optimum):
    result = tightened(name)
    assert result.objective == pytest.approx(optimum, rel=1e-4) and result.bracket.gap <= 1e-4
    assert result.bracket.kind == "proven" and result.verify().ok


@pytest.mark.parametrize(("name", "optimum"), [("newsvendor_cara", 5.3082), ("consumption", 45.5165)])
def test_it_closes_cara_models(name, optimum):
    result = rocc.load(MODELS / f"{name}.rom", tighten=1e-4).solve()
    assert result.objective == pytest.approx(optimum, abs=1e-4) and result.guarantee == "exact"


@pytest.mark.parametrize("make", bracket_models.PROVEN)
def test_random_models_end_at_their_true_optimum(make):
    case = make(np.random.default_rng(7))
    result = rocc.loads(case.text, tighten=1e-3 if case.closes else 0.2).solve()
    assert bracket_models.holds(result, case) and result.verify().ok
    assert not case.closes or result.bracket.gap <= 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_an_integer_program_proves_the_worst_outcome_where_vertices_are_too_many(only, monkeypatch, seed):
    monkeypatch.setattr(two_stage, "listed_vertices", lambda *_: None)
    case = bracket_models.polytope(np.random.default_rng(seed))
    result = only(rocc.loads(case.text, tighten=1e-4), "generating")
    assert bracket_models.holds(result, case) and (case.truth == np.inf or result.bracket.gap <= 1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_the_solver_chooses_the_shares_of_a_risk(only, seed):
    case = bracket_models.joint_moment_chance(np.random.default_rng(seed))
    result = only(rocc.loads(case.text, tighten=1e-4), "shares")
    assert result.objective == pytest.approx(case.truth, rel=1e-5)
    assert result.objective < rocc.loads(case.text).solve().objective * (1 - 1e-4)


def test_a_side_that_cannot_bind_gives_up_its_share():
    text = "random z ~ normal(0, 1); var x <= 50; subject to c: P(z <= x, -z <= 60 - x) >= 0.95; minimize o: x;"
    assert rocc.loads(text, tighten=1e-4).solve().objective == pytest.approx(1.644854, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "word", "reached"),
    [
        ("recourse_in_a_risk_constraint", "deflection", 115),
        ("summed_maxima", "whole", 15.5),
    ],
)
def test_one_method_alone(only, name, word, reached):
    result = only(rocc.load(GAPS / f"{name}.rom", tighten=0), word)
    assert result.objective == pytest.approx(reached, rel=1e-5)


@pytest.mark.parametrize("word", ["mgf", "sdp"])
def test_a_further_bound_lies_between_the_default_and_the_truth(only, word):
    facts = {"mgf": "independent(z);", "sdp": "std(z) <= 0.5; uncorrelated(z);"}[word]
    cost = {
        "mgf": "max(sum(z[i] for i in 1..6) - 2, 0)",
        "sdp": "max(z[1] + z[2], 0) + max(z[1] - z[2], 0) + max(z[3], 0)",
    }[word]
    text = f"random z[1..6] in [-1, 3]; ambiguity {{ E(z) == 0; {facts} }} minimize o: E({cost}) using support;"
    known, default = rocc.loads(text).solve(bracket=True), rocc.loads(text).solve()
    result = only(rocc.loads(text, tighten=0), word)
    assert known.bracket.low - 1e-6 <= result.objective < 0.9 * default.objective


def test_rules_with_break_points_keep_their_promise(only):
    model = rocc.load(GAPS / "two_products_four_periods.rom", tighten=0)
    result = only(model, "break points")
    assert 460.714 <= result.objective <= result.to_dict()["bracket"]["history"][0]["high"] and result.verify().ok
    text = "random z ~ uniform(0, 4); recourse y; subject to c: y >= max(2 - z, z - 2); minimize o: E(y);"
    result = only(rocc.loads(text, tighten=0, rule="linear"), "break points")
    assert result.objective == pytest.approx(1) and result["y"](z=0.5) == pytest.approx(1.5)


def test_plans_from_draws_come_with_a_statistical_bracket():
    case = bracket_models.many_laws(np.random.default_rng(0))
    result = rocc.loads(case.text, tighten=0.01).solve()
    assert result.guarantee == "sampled" and result.bracket.kind == "statistical" and result.bracket.gap <= 0.01
    assert bracket_models.holds(result, case) and result["y0"](**{f"z{i}": 500 for i in range(10)}) > 0


def test_an_interpolated_policy_sees_only_the_past_and_keeps_its_promise():
    result, rng = tightened("two_products_four_periods"), np.random.default_rng(0)
    for z in rng.random((50, 4)):
        make, charge, stock = (vector(result[name](z=z)).reshape(2, 4) for name in ("make", "charge", "stock"))
        assert make.min() >= -1e-6 and make.sum(axis=0).max() <= 60 + 1e-6
        assert (charge >= np.maximum(2 * stock, -5 * stock) - 1e-6).all()
        assert (make @ [1, 2, 1, 2]).sum() + charge.sum() <= result.objective + 1e-6
        later = vector(result["make"](z=[*z[:2], *rng.random(2)])).reshape(2, 4)
        assert later[:, :3] == pytest.approx(make[:, :3], abs=1e-9)


def test_a_policy_on_a_partition_simulates_to_its_promise():
    case = bracket_models.laws(np.random.default_rng(3), 2)
    result = rocc.loads(case.text, tighten=1e-3).solve()
    trial = result.simulate(n=200_000, seed=1).to_dict()
    assert trial["any_violation"] == 0
    assert trial["objective"]["mean"] == pytest.approx(case.truth, rel=0.01)


def test_an_outcome_is_not_taken_for_a_ray():
    text = "random z ~ normal(100, 16); var x; recourse y >= 0; subject to c: y >= x - z; minimize o: 9 * E(y) - x;"
    result = rocc.loads(text, tighten=1e-4).solve()
    rays = [each["values"]["z"][0][0] for each in result.to_dict()["outcomes"] if each["ray"]]
    assert len(rays) == 2 and all(result["y"](z=z) >= result["x"] - z - 1e-6 for z in rays)


def test_optimal_recourse_is_solved_at_any_outcome():
    result = rocc.load(GAPS / "lot_sizing.rom", n=4, rule="optimal").solve()
    assert result.guarantee == "exact" and result.to_dict()["rule"] == "optimal"
    costs, east, north = [], 37 * np.arange(1, 5) % 101 / 10, 61 * np.arange(1, 5) % 103 / 10
    for pair in itertools.combinations(range(4), 2):
        demand = 20.0 * np.isin(range(4), pair)
        move, stock = vector(result["move"](demand=demand)).reshape(4, 4), vector(result["stock"])
        assert (stock + move.sum(axis=0) - move.sum(axis=1) >= demand - 1e-5).all()
        costs.append(20 * stock.sum() + (np.hypot(east - east[:, None], north - north[:, None]) * move).sum())
    assert max(costs) == pytest.approx(result.objective, rel=1e-6)


def test_optimal_recourse_takes_more_stages(cli):
    run = cli("solve", GAPS / "hydro.rom", "--set", "rule=optimal")
    assert run.code == 0 and "fuel = 8333.33" in run.out


@pytest.mark.parametrize("seed", range(3))
def test_using_exact_takes_a_binary_for_each_scenario(seed):
    case = bracket_models.chance_on_scenarios(np.random.default_rng(seed))
    result = rocc.loads(case.text.replace(">= 0.75;", ">= 0.75 using exact;")).solve()
    assert result.objective == pytest.approx(case.truth, rel=1e-6) and result.guarantee == "exact"


def test_using_exact_needs_a_finite_distribution(cli):
    text = "random z ~ normal(0, 1); var x;\nsubject to c: P(z <= x) >= 0.9 using exact; minimize o: x;"
    run = cli("solve", "m.rom", files={"m.rom": text})
    assert run.code == 2 and run.err.startswith("m.rom:2:") and "finite" in run.err


@pytest.mark.parametrize("gap", ["-1", "abc", "nan", "1e400", ""])
def test_a_bad_gap_is_a_located_error(cli, gap):
    run = cli("solve", GAPS / "hydro.rom", f"--tighten={gap}")
    assert run.code == 2 and run.err.startswith("--tighten:1:1: error")


def test_a_bad_gap_in_the_file_is_a_located_error(cli):
    run = cli("solve", "m.rom", files={"m.rom": "var x >= 0;\noption tighten = -0.1;\nminimize o: x;"})
    assert run.code == 2 and run.err.startswith("m.rom:2:")


def test_the_result_says_what_won_and_explain_what_would_be_tried(cli):
    assert "plan from   listing the outcomes" in cli("solve", GAPS / "three_crowds.rom", "--tighten", "0.1%").out
    assert "  generating outcomes\n" in cli("explain", GAPS / "lot_sizing.rom").out


def test_a_wide_gap_stops_early():
    result = tightened("lot_sizing", 0.1)
    assert 1e-4 < result.bracket.gap <= 0.1 and result.guarantee == "safe"


def test_a_method_past_the_size_limit_is_skipped_and_says_so(cli):
    run = cli("solve", GAPS / "independent_mad.rom", "--tighten", 1e-4, "--max-size", 600)
    assert run.code == 0 and "skipped" in run.out and "limit" in run.out


def test_a_defect_in_one_method_loses_nothing(cli, monkeypatch, defects):
    monkeypatch.setattr(two_stage.TwoStageGeneration, "refine", lambda *_: [][0])
    run = cli("solve", GAPS / "lot_sizing.rom", "--set", "n=4", "--tighten", 0, "--json")
    assert run.code == 0 and "please report it" in run.err and run.json["bracket"]["gap"] < 0.1
    assert isinstance(defects.pop(), IndexError)


def test_ctrl_c_returns_the_best_so_far(cli, monkeypatch):
    def interrupt(self, tracker):
        raise KeyboardInterrupt

    monkeypatch.setattr(two_stage.TwoStageGeneration, "refine", interrupt)
    run = cli("solve", GAPS / "lot_sizing.rom", "--tighten", 0, "--json")
    assert (
        run.code == 130 and run.json["bracket"]["low"] < 1336.69 < run.json["objective"] == run.json["bracket"]["high"]
    )


def test_a_time_limit_returns_the_best_so_far(cli, monkeypatch):
    def use_up_the_time(self, tracker):
        monkeypatch.setattr(type(tracker.session.clock), "expired", True)

    monkeypatch.setattr(two_stage.TwoStageGeneration, "refine", use_up_the_time)
    run = cli("solve", GAPS / "lot_sizing.rom", "--tighten", 0, "--time-limit", 600, "--json")
    assert run.code == 0 and run.json["objective"] == pytest.approx(1399.645) and run.json["bracket"]["gap"] > 0.04


def test_a_stored_result_gives_its_plan_back(cli):
    first = cli("solve", GAPS / "three_crowds.rom", "--tighten", 0, "-o", "r.json")
    again = cli("solve", GAPS / "three_crowds.rom", "--tighten", 0, "--plan", "r.json", "--json")
    assert first.code == 0 and again.json["objective"] == pytest.approx(8920)
