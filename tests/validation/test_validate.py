"""Cross-validation, against the same runs worked out by hand."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import cvar, listed
from scipy import stats

import rocc
from rocc.api import inputs
from rocc.cli import main

MODELS = Path(__file__).parent / "models"
SOLD = np.loadtxt(MODELS / "sales.csv", delimiter=",", skiprows=1)[:, 1]
DATA = f"set Days = 1..60; param sold[Days] = {listed(SOLD)};"
BLOCK = DATA + "random demand; ambiguity { scenarios d in Days { demand == sold[d]; } }"
SEEN = "history d in Days { demand == sold[d]; }"
FOLDS = [(np.delete(SOLD, test), SOLD[test]) for test in np.array_split(np.arange(60), 5)]


def validated(text, **settings):
    return rocc.validate(rocc.loads(text), **settings)


def orders(row):
    return np.array([run["variables"]["order"][0][0] for run in row["runs"]])


@pytest.fixture
def here(tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("scheme", "values"), [({"folds": 5}, [318.1201, 317.2600]), ({"walk": (20, 5)}, [320.9417, 322.9925])]
)
def test_two_models_side_by_side(scheme, values):
    found = rocc.validate(MODELS / "moments.rom", MODELS / "sampled.rom", **scheme)
    assert [row["held_out"] for row in found.rows] == pytest.approx(values, abs=2e-3)
    assert found.best == np.argmax(values) and "cannot tell these two apart" in str(found)


def test_only_a_candidate_that_keeps_its_constraints_is_chosen():
    found = rocc.validate(MODELS / "interval.rom", k=[0, 1, 2])
    assert [row["violation"]["cover"] for row in found.rows] == pytest.approx([33 / 60, 8 / 60, 1 / 60])
    assert found.best is None and "The nearest is k = 2" in str(found)
    assert rocc.validate(MODELS / "interval.rom", k=[5, 2, 4]).best == 2


def test_the_interval_of_a_mean_and_of_a_lead_are_students():
    text = BLOCK.replace("1..60", "1..30").replace(listed(SOLD), listed(SOLD[:30]))
    found = validated(text + "param q = 0; var x in [q, q]; maximize p: E(7 * min(x, demand)) - 3 * x;", q=[40, 100])
    small, large = (7 * np.minimum(q, SOLD[:30]) - 3 * q for q in (40, 100))
    lead = found.to_dict()["lead"]
    assert (found.rows[1]["low"], found.rows[1]["high"]) == pytest.approx(
        stats.ttest_1samp(large, 0).confidence_interval()
    )
    assert (lead["low"], lead["high"]) == pytest.approx(stats.ttest_rel(large, small).confidence_interval())
    assert lead["is_clear"] and found.to_dict()["tied"] == []


@pytest.mark.parametrize(
    ("goal", "measure"),
    [
        ("order + CVaR(short, 0.8)", lambda c: cvar(c, np.full(60, 1 / 60), 0.8)),
        (
            "order + 0.3 * E(short) + 0.7 * CVaR(short, 0.8)",
            lambda c: 0.3 * c.mean() + 0.7 * cvar(c, np.full(60, 1 / 60), 0.8),
        ),
        ("-CARA(-short, 50) + order", lambda c: 50 * np.log(np.exp(c / 50).mean())),
        ("order + short", np.max),
    ],
)
def test_the_objectives_own_measure_is_taken_over_all_held_out_outcomes(goal, measure):
    (row,) = validated(f"{BLOCK} var order >= 0; let short = 3 * max(demand - order, 0); minimize c: {goal};").rows
    costs = [x + 3 * (test - x).clip(0) for x, (_, test) in zip(orders(row), FOLDS, strict=True)]
    assert row["held_out"] == pytest.approx(measure(np.concatenate(costs)), rel=1e-6)
    assert row["low"] <= row["held_out"] < row["high"]


def test_a_deviation_is_about_the_mean_of_all_held_out_outcomes():
    text = BLOCK + "var order in [0, 9]; maximize p: E(demand * order) - 0.05 * variance(demand * order);"
    (row,) = validated(text, folds=60).rows
    gains = orders(row) * SOLD
    assert row["held_out"] == pytest.approx(gains.mean() - 0.05 * gains.var(), rel=1e-6)


def test_promises_and_how_often_they_were_kept():
    (row,) = rocc.validate(MODELS / "sampled.rom").rows
    made, got = np.array(
        [
            [(7.1 * np.minimum(x, part) - 3 * x).mean() for part in fold]
            for x, fold in zip(orders(row), FOLDS, strict=True)
        ]
    ).T
    assert (row["promised"], row["kept"]) == pytest.approx((made.mean(), (got >= made).mean()))


@pytest.mark.parametrize("name", ["moments", "sampled", "interval"])
def test_held_out_rows_do_not_reach_the_plan(here, name):
    before = rocc.validate(f"{name}.rom").rows[0]
    changed = np.where(np.arange(60) // 12 == 2, SOLD * 3, SOLD)
    (here / "sales.csv").write_text("day,sold\n" + "".join(f"{at},{x}\n" for at, x in enumerate(changed, 1)))
    after = rocc.validate(f"{name}.rom").rows[0]
    assert list(orders(before) == orders(after)) == [False, False, True, False, False]


def test_a_default_is_estimated_again():
    text = """set Days = 1..4; param sold[Days] = [1, 2, 3, 10]; param gap default max(sold); random demand in [0, gap];
        var order; subject to c: order >= demand; minimize o: order;"""
    assert orders(validated(text + SEEN, folds=2).rows[0]) == pytest.approx([10, 2])


def test_outcomes_that_are_measured_against_an_estimate_use_the_runs_own():
    text = """param usual = mean(sold); random z in [-1, 1]; history d in Days { z == (sold[d] - usual) / 30; }
        var order; subject to cover: order >= usual + 30 * z; minimize o: order;"""
    shares = [(test > train.mean() + 30).mean() for train, test in FOLDS]
    assert validated(DATA + text).rows[0]["violation"]["cover"] == pytest.approx(np.mean(shares))


@pytest.mark.parametrize(
    "text",
    [
        'set All from "sales.csv"; param sold[All] from "sales.csv"; set Days = All diff {1}; param usual = mean(sold);',
        """set Days from "sales.csv"; param sold[Days] from "sales.csv";
        param again[1..60] from "sales.csv" column "sold"; param usual = mean(again);""",
        """set Days = 2..60; param level[1..60] from "sales.csv" column "sold";
        param sold[d in Days] = level[d] - level[d - 1]; param usual = max(level);""",
    ],
)
def test_data_that_keep_the_held_out_rows_are_refused(here, text):
    with pytest.raises(rocc.ModelError, match="would see held-out rows"):
        validated(text + "random demand in [0, usual]; var x; subject to c: x >= demand; minimize o: x;" + SEEN)


def test_a_count_that_stays_the_same_is_warned_of():
    text = "param usual = sum(sold) / 60; random demand in [0, usual]; var x; subject to c: x >= demand; minimize o: x;"
    assert any("write card(Days)" in said for said in validated(DATA + text + SEEN).messages)


def test_a_run_without_a_plan_is_counted():
    found = validated(
        BLOCK + "param cap = 999; var x <= cap; subject to c: x >= demand; minimize o: x;", cap=[150, 999]
    )
    assert [(row["failed"], row["held_out"] is None) for row in found.rows] == [(4, True), (0, False)]
    assert "4 of 5 runs infeasible" in str(found)


def test_a_chance_constraint_counts_at_its_own_level():
    text = "param p = 0.8; var order in [0, 300]; subject to c: P(demand <= order) >= p using exact; minimize o: order;"
    for row, level in zip(validated(BLOCK + text, p=[0.5, 0.8]).rows, (0.5, 0.8), strict=True):
        share = np.mean([(test > x + 1e-6).mean() for x, (_, test) in zip(orders(row), FOLDS, strict=True)])
        assert (row["violation"]["c"], bool(row["broken"])) == (pytest.approx(share), share > 1 - level + 1e-9)


def test_a_constraint_on_a_measure_is_judged_by_that_measure():
    text = "param pad = 0; var order; subject to c: E(demand) <= order; subject to d: order >= pad; minimize o: order;"
    (row,) = validated(BLOCK + text, pad=[100]).rows
    assert row["violation"]["c"] > 0.3 and not row["broken"]


def test_satisficing_is_scored_by_its_share_of_success():
    (row,) = validated(BLOCK + "var order >= 0; maximize s: SMOS(7 * min(order, demand) - 3 * order >= 200);").rows
    met = [7 * np.minimum(x, test) - 3 * x >= 200 - 1e-4 for x, (_, test) in zip(orders(row), FOLDS, strict=True)]
    assert row["low"] < row["held_out"] == pytest.approx(np.mean(met))


def test_two_stages_are_solved_afresh_and_weights_count():
    text = """random demand; ambiguity { scenarios d in Days weight d { demand == sold[d]; } } var order >= 0;
        recourse y >= 0; subject to c: y >= demand - order; minimize o: order + E(3 * y);"""
    (row,) = validated(DATA + text).rows
    costs = np.concatenate([x + 3 * (test - x).clip(0) for x, (_, test) in zip(orders(row), FOLDS, strict=True)])
    assert row["held_out"] == pytest.approx(np.average(costs, weights=np.arange(1, 61)))


def test_many_stages_are_tried_on_whole_paths():
    (row,) = validated(f"""set Years = 1..10; set T = 1..3; param seen[Years, T] = {listed(SOLD[:30].reshape(10, 3))};
        random need[t in T] stage t; ambiguity {{ scenarios y in Years {{ need[t] == seen[y, t]; }} for t in T; }}
        recourse buy[t in T] >= 0, stage t; minimize o: E(sum(t * buy[t] for t in T));
        subject to c[t in T]: buy[t] >= need[t];""").rows
    assert row["held_out"] == pytest.approx((SOLD[:30].reshape(10, 3) @ [1, 2, 3]).mean())


def test_the_command_solves_the_winner_and_the_files_are_written(here, capsys):
    assert main(["validate", "interval.rom", "--set", "k=3..5", "-o", "v.html", "--plot", "v.png", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["command"] == "rocc solve interval.rom --set k=4" and main(shlex.split(record["command"])[1:]) == 0
    assert "<svg" in (here / "v.html").read_text("utf-8") and (here / "v.png").stat().st_size > 5000


def test_frames_and_settings_that_only_one_model_has():
    found = rocc.validate(
        MODELS / "interval.rom", rocc.loads(f"{BLOCK} var x; minimize o: E(abs(x - demand));"), k=[1, 2]
    )
    assert [row["settings"] for row in found.rows] == [{"k": 1}, {"k": 2}, {}]
    assert list(found.frame()["best"]) == [False, False, True] and len(found.frame("runs")) == 15


def test_each_file_is_read_once(monkeypatch):
    read, names = inputs.read_bytes, []
    monkeypatch.setattr(inputs, "read_bytes", lambda path: names.append(path.name) or read(path))
    rocc.validate(MODELS / "moments.rom", MODELS / "sampled.rom", seed=[1, 2], shuffle=True)
    assert sorted(names) == ["moments.rom", "sales.csv", "sampled.rom"]


@pytest.mark.parametrize(
    ("texts", "settings", "message"),
    [
        ([BLOCK], {"folds": 61}, "too little history"),
        ([BLOCK], {"walk": (60, 1)}, "too little history"),
        ([BLOCK], {"walk": (5, 1), "folds": 3}, "neither folds"),
        (["random demand in [0, 1];"], {}, "no history"),
        ([BLOCK.replace("d in Days", "d in 1..60")], {}, "has no name"),
        ([BLOCK + "random z[Days] ~ normal(0, 1);"], {}, "'Days' is no history"),
        ([DATA + "random demand in [0, 1]; random z in [0, 1];" + SEEN], {}, "no value for z"),
        ([BLOCK, BLOCK.replace("1..60", "2..61")], {}, "do not share one history"),
        ([BLOCK, BLOCK.replace("== sold", "== 2 * sold")], {}, "differ in demand"),
        ([BLOCK + SEEN + SEEN], {}, "one history"),
        ([BLOCK + SEEN.replace("==", "<=")], {}, "only gives each factor its value"),
    ],
)
def test_what_cannot_be_validated_is_refused(texts, settings, message):
    with pytest.raises(rocc.ModelError, match=message):
        rocc.validate(*(rocc.loads(text + "minimize o: demand;") for text in texts), **settings)


def test_a_history_gives_simulate_its_outcomes():
    result = rocc.load(MODELS / "moments.rom").solve()
    profit = 7.1 * np.minimum(result["order"], SOLD) - 3 * result["order"]
    assert result.simulate().to_dict()["objective"]["mean"] == pytest.approx(profit.mean())


@pytest.mark.parametrize(
    ("name", "spread"), [("variance", np.var), ("std", np.std), ("mad", lambda v: np.abs(v - v.mean()).mean())]
)
def test_the_spread_of_several_plans_counts_their_sure_parts(name, spread):
    text = BLOCK + "var order in [mean(sold) / 100, mean(sold) / 100]; let gain = order * demand + 900 * order;"
    (row,) = validated(text + f"maximize u: E(gain) - 0.1 * {name}(gain);").rows
    gains = np.concatenate([train.mean() / 100 * (test + 900) for train, test in FOLDS])
    assert row["held_out"] == pytest.approx(gains.mean() - 0.1 * spread(gains))


@pytest.mark.parametrize(
    "text",
    [
        """set All from "sales.csv"; param sold[All] from "sales.csv"; set Days = All; random demand;
           ambiguity { scenarios d in Days { demand == sold[d]; } demand <= max(sold[d] for d in All); }""",
        f"""set Days from "sales.csv"; param sold[Days] from "sales.csv"; set Sizes from "sales.csv" column "sold";
           random demand in [0, max(v for v in Sizes)]; {SEEN}""",
    ],
)
def test_held_out_rows_are_not_reached_by_another_index_or_as_a_set(here, text):
    (here / "sales.csv").write_text("day,sold\n" + "".join(f"{day},{day * 7 % 11}\n" for day in range(1, 11)))
    with pytest.raises(rocc.ModelError, match="would see held-out rows"):
        validated(text + "var x; subject to cover: x >= demand; minimize c: x;")


@pytest.mark.parametrize(
    ("named", "error"),
    [
        ("", "sold[d] - mean(sold)"),
        ("let mu = mean(sold);", "sold[d] - mu"),
        ("param rest[d in Days] = sold[d] - sum(sold[s] for s in Days) / card(Days);", "rest[d]"),
    ],
)
def test_an_estimate_in_the_history_needs_a_name(named, error):
    text = f"{DATA} {named} random e; ambiguity {{ scenarios d in Days {{ e == {error}; }} }}"
    with pytest.raises(rocc.ModelError, match="must be each run's own"):
        validated(text + "var x; minimize c: E(abs(x - e));")


def test_recourse_solved_afresh_says_which_constraint_it_cannot_aim_at():
    text = "var x >= 0; recourse y in [0, inf]; subject to a: y <= x; subject to b: y <= demand;"
    (message,) = validated(BLOCK + text + "subject to fill: E(y) >= 50; minimize c: x;").messages
    assert "with no regard for this constraint" in message and "fill" in message


@pytest.mark.parametrize(("days", "is_warned"), [((1, 2, 3, 4), False), ((4, 3, 2, 1), True)])
@pytest.mark.parametrize("form", ["{}", "2026-01-0{}"])
def test_a_walk_into_the_past_is_warned_of(here, days, is_warned, form):
    (here / "sales.csv").write_text("day,sold\n" + "".join(f"{form.format(day)},{day}\n" for day in days))
    assert ("descend" in "".join(rocc.validate("sampled.rom", walk=(2, 1)).messages)) == is_warned


def test_factors_with_laws_get_the_same_draws_for_each_candidate():
    text = BLOCK + "random p ~ discrete([1, 9]); var x in [0, 1]; minimize c: x + E(p * demand);"
    found = validated(text, seed=[1, 2])
    assert found.rows[0]["held_out"] == pytest.approx(found.rows[1]["held_out"]) and "is drawn once" in str(found)


def test_candidates_with_the_same_plans_are_said_to_do_the_same():
    found = validated(BLOCK + "param k = 0; var x in [0, 100]; maximize p: E(min(x, demand));", k=[1, 2])
    assert "does the same" in str(found) and "beats" not in str(found)
