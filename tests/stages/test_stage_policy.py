"""What a user does with a policy of many stages: simulate it, save it, ask it, and read its prices."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rocc

MODELS = Path(__file__).parent / "models"
HYDRO = MODELS / "hydro.rom"


@pytest.fixture(scope="module")
def result():
    return rocc.load(HYDRO, T=10, tighten=0.001).solve()


def test_the_policy_keeps_its_promise_and_its_rows(result):
    record = result.simulate(n=20_000).to_dict()
    low, high = record["objective"]["mean_interval"]
    assert record["any_violation"] == 0 and low - (high - low) / 2 < result.objective < high + (high - low) / 2
    assert result.verify().ok


def test_a_decision_depends_only_on_the_past(result):
    paths = np.random.default_rng(0).uniform(10, 40, (2, 10))
    paths[1, :4] = paths[0, :4]
    first, second = (result["turbine"](inflow=path) for path in paths)
    assert result["turbine"](inflow=paths[0, :4]) == pytest.approx({t: first[t] for t in range(1, 5)})
    assert [first[t] for t in range(1, 5)] == pytest.approx([second[t] for t in range(1, 5)])


def test_frames_by_draw_balance_the_water(result):
    trial = result.simulate(outcomes={"inflow": np.random.default_rng(1).uniform(5, 45, (7, 10))})
    level, turbine, spill = (
        trial.frame(name).pivot(index="draw", columns="t")["value"] for name in ("level", "turbine", "spill")
    )
    inflow = trial.frame().filter(like="inflow").to_numpy()
    assert level.to_numpy() == pytest.approx(30 + np.cumsum(inflow - turbine.to_numpy() - spill.to_numpy(), axis=1))
    assert list(trial.frame("water").columns) == ["draw", "t", "price"]
    assert result.frame("states")["mean"].tolist() == pytest.approx(result.frame("level")["mean"].tolist()[:-1])


def test_the_value_of_water_is_the_slope_of_the_optimum():
    text = (
        HYDRO.read_text().replace("then 30 else", "then first else").replace("param T", "param first = 30.3; param T")
    )
    low, middle, high = (rocc.loads(text, T=5, first=first, rule="optimal").solve() for first in (30.2, 30.3, 30.4))
    assert middle.frame("water")["price"][0] == pytest.approx((high.objective - low.objective) / 0.2, rel=0.1)


def test_an_impossible_path_breaks_rows_and_no_more(result):
    record = result.simulate(outcomes={"inflow": np.full((1, 10), -50.0)}).to_dict()
    assert record["violation"]["water"] == 1


@pytest.mark.parametrize(
    ("name", "settings"), [("hydro", {"T": 10}), ("markov", {"T": 14}), ("hydro4", {"T": 3}), ("setups", {"T": 8})]
)
def test_a_saved_policy_is_used_without_training(tmp_path, monkeypatch, name, settings):
    model = rocc.load(MODELS / f"{name}.rom", tighten=0.01, **settings)
    first = model.solve()
    first.save(tmp_path / "plan.json")
    monkeypatch.delattr("rocc.algorithms.sddp.training.Trainer.backward")
    again = rocc.load(MODELS / f"{name}.rom", **settings).solve(plan=tmp_path / "plan.json")
    assert (again.objective, again.guarantee) == (first.objective, first.guarantee)
    before, after = (each.simulate(n=200).frame().iloc[:, -1].to_numpy() for each in (first, again))
    assert after == pytest.approx(before)


def test_a_changed_model_gets_a_new_promise(result):
    dearer = rocc.load(HYDRO, T=10, price=[20, 60, 200])
    again = dearer.solve(plan=result)
    assert "bounded anew" in dearer.warnings[0] and again.bracket.low is None
    assert again.objective >= 2 * result.bracket.low


def test_an_edited_promise_is_not_believed(result):
    record = result.to_dict()
    record["policy"]["promise"]["objective"] = 1.0
    assert rocc.load(HYDRO, T=10).solve(plan=record).objective >= result.bracket.low


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda policy: policy["stages"].pop(), "a policy for 9 stages"),
        (lambda policy: policy["stages"][3].update(states=["x"]), "other states"),
        (lambda policy: policy["stages"][3]["nodes"][0].update(cuts=[[1, None]]), "'cuts' must be rows of 2"),
        (lambda policy: policy["stages"][3].update(nodes=[7]), "'cuts' must be rows"),
        (lambda policy: policy.update(format=2), "format"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(result, change, message):
    record = json.loads(json.dumps(result.to_dict()))
    change(record["policy"])
    with pytest.raises(rocc.ModelError, match=message):
        rocc.load(HYDRO, T=10).solve(plan=record)


def test_the_command_gives_this_weeks_decision(result, tmp_path):
    result.save(tmp_path / "plan.json")
    (tmp_path / "seen.csv").write_text("inflow[1],inflow[2],inflow[3]\n7,12.5,\n")
    flags = ["--set", "T=10", "--plan", tmp_path / "plan.json", "--so-far", tmp_path / "seen.csv", "--json"]
    due = json.loads(
        subprocess.run([sys.executable, "-m", "rocc", "solve", HYDRO, *flags], capture_output=True, check=True).stdout
    )["due"]
    assert due["turbine"] == [[2, pytest.approx(result["turbine"](inflow=[7, 12.5])[2])]]


def test_a_tree_is_tried_on_paths_that_it_lacks():
    trial = rocc.load(MODELS / "tree_held_out.rom").solve().simulate(outcomes=MODELS / "tree_held_out.csv")
    used = trial.frame("hydro").pivot(index="draw", columns="t")["value"].to_numpy()
    assert trial.to_dict()["any_violation"] == 0
    assert trial.frame()["cost"].to_numpy() == pytest.approx((150 - used) @ [50, 100, 150])


def test_the_page_and_the_table_hold_the_policy(result, tmp_path):
    for ending in ("html", "csv"):
        result.save(tmp_path / f"result.{ending}")
    page = (tmp_path / "result.html").read_text()
    assert all(
        words in page
        for words in ("level over time", "price of water over time", "The state over time", "bracket narrowing")
    )
    assert "rule,level,3,,mean," in (tmp_path / "result.csv").read_text()


@pytest.mark.parametrize(("row", "is_warned"), [("7,12.5,", False), ("7,,9", True)])
def test_a_gap_in_what_was_seen_is_pointed_out(result, cli, row, is_warned):
    result.save("plan.json")
    seen = {"seen.csv": f"inflow[1],inflow[2],inflow[3]\n{row}\n"}
    run = cli("solve", HYDRO, "--set", "T=10", "--plan", "plan.json", "--so-far", "seen.csv", files=seen)
    assert run.code == 0 and ("no value for inflow[2]" in run.err) == is_warned
