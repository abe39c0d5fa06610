"""Decomposed solves against whole ones, and against closed forms."""

import numpy as np
import pytest
import two_stage_models
from helpers import MODELS, cvar, listed, vector

import rocc
from rocc.algorithms.benders.subproblems import Oracle
from rocc.backend.stages import bunching, dual_simplex, stacked, workers
from rocc.common import tolerances
from rocc.errors import ModelError

NEWSVENDOR = """
set S = 1..{count}; param history[S] = {history};
random demand; ambiguity {{ scenarios s in S {{ demand == history[s]; }} }}
var order >= 0;
recourse sold >= 0;
subject to stocked: sold <= order;
subject to wanted: sold <= demand;
let loss = 2 * order - 5 * sold;
minimize total: {total};
"""
TRANSPORT = """
param extra[1..3] = [0, 0, 0];
set I = 1..3; set J = 1..4;
random d[j in J] ~ uniform(5, 15 + j);
option samples = 120;
var stock[I] >= 0;
recourse ship[I, J] >= 0;
recourse short[J] >= 0;
subject to room: sum(stock[i] for i in I) <= 41 + extra[1];
subject to out[i in I]: sum(ship[i, j] for j in J) <= stock[i] + (if i == 1 then extra[2] else 0);
subject to met[j in J]: sum(ship[i, j] for i in I) + short[j] >= d[j] + (if j == 2 then extra[3] else 0);
let late = sum((1 + abs(i - j) * 0.7 + 0.1 * i) * ship[i, j] for i in I for j in J) + sum(9 * short[j] for j in J);
maximize gain: -sum(stock[i] for i in I) - E(late) - 0.5 * CVaR(late, 0.9);
"""


def decomposed(text, settings=None, **params):
    result = rocc.loads(text, method="decomposed", **params).solve(**settings or {})
    assert result.to_dict()["method"] == "decomposed"
    return result


def newsvendor(total, more=""):
    history = np.random.default_rng(1).uniform(20, 120, 200).round(1)
    return NEWSVENDOR.format(count=len(history), history=listed(history), total=total) + more, history


def test_random_models_in_random_units_agree_with_whole_solves():
    assert {two_stage_models.verdict(seed) for seed in range(40)} == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("total", ["E(loss)", "CVaR(loss, 0.83)", "loss", "E(loss) + 2 * CVaR(loss, 0.5) + 0.1 * loss"])
def test_a_newsvendor_orders_what_a_search_over_the_demands_finds(total):
    text, history = newsvendor(total)
    masses = np.full(len(history), 1 / len(history))

    def measured(order):
        loss = 2 * order - 5 * np.minimum(order, history)
        mixed = loss.mean() + 2 * cvar(loss, masses, 0.5) + 0.1 * loss.max()
        return {"E(loss)": loss.mean(), "CVaR(loss, 0.83)": cvar(loss, masses, 0.83), "loss": loss.max()}.get(
            total, mixed
        )

    result = decomposed(text)
    assert result.objective == pytest.approx(min(map(measured, history)), rel=1e-8)
    assert result.objective == pytest.approx(measured(result["order"]), rel=1e-8)


def test_shadow_prices_lie_between_the_slopes_on_either_side():
    result, step = decomposed(TRANSPORT), 1e-2
    prices = result.shadow_prices
    found = [prices["room"], prices["out"][1], prices["met"][2]]
    for price, change in zip(found, step * np.eye(3), strict=True):
        up, down = (rocc.loads(TRANSPORT, method="whole", extra=sign * change).solve().objective for sign in (1, -1))
        assert abs(price) > 0.1
        assert (up - result.objective) / step - 1e-3 <= price <= (result.objective - down) / step + 1e-3


@pytest.mark.parametrize("measure", ["E(loss)", "CVaR(loss, 0.9)", "EVaR(loss, 0.9)"])
def test_a_let_with_a_measure_gets_its_value(measure):
    text, _ = newsvendor("E(loss) + CVaR(loss, 0.77)", f"let risk = {measure};")
    assert decomposed(text)["risk"] == pytest.approx(rocc.loads(text, method="whole").solve()["risk"], rel=1e-5)


def test_outcomes_that_the_pivots_do_not_settle_go_to_highs(monkeypatch):
    expected = decomposed(TRANSPORT).objective
    rounds = dual_simplex.DualSimplex.rounds
    monkeypatch.setattr(dual_simplex.DualSimplex, "rounds", lambda *given: [next(rounds(*given))])
    monkeypatch.setattr(bunching, "_POOL", 1)
    assert decomposed(TRANSPORT).objective == pytest.approx(expected, rel=1e-8)


def test_stacks_that_keep_only_their_bases_give_the_same_optimum(monkeypatch):
    expected = decomposed(TRANSPORT).objective
    monkeypatch.setattr(bunching, "_MOST_ROWS", 0)
    monkeypatch.setattr(stacked, "_STACK", 500)
    monkeypatch.setattr(stacked, "_LOADED", 2)
    assert decomposed(TRANSPORT).objective == pytest.approx(expected, rel=1e-8)


def test_the_integer_solver_takes_over_from_a_tree_that_grows_large(monkeypatch):
    text = TRANSPORT.replace("var stock[I] >= 0;", "var lots[I] in [0, 9], integer; let stock[i in I] = 4.5 * lots[i];")
    by_tree = decomposed(text).objective
    monkeypatch.setattr("rocc.algorithms.benders.branch_and_cut._MOST_NODES", 1)
    assert decomposed(text).objective == pytest.approx(by_tree, rel=1e-6)
    assert rocc.loads(text, method="whole").solve().objective == pytest.approx(by_tree, rel=1e-6)


def test_a_wrong_second_stage_is_caught_by_the_check(monkeypatch, caplog):
    expected = decomposed(TRANSPORT).objective
    monkeypatch.setattr(tolerances, "BASIC_FEASIBLE", 0.1)
    result = rocc.loads(TRANSPORT, method="decomposed").solve()
    assert "decomposing gave up" in caplog.text
    assert (result.to_dict()["method"], result.objective) == ("whole", pytest.approx(expected, rel=1e-6))


def test_a_gap_stops_early_and_holds_the_optimum():
    text = (MODELS / "project_expected_sampled.rom").read_text()
    best, early = decomposed(text), decomposed(text, {"gap": 0.05})
    gap = early.to_dict()["gap"]
    assert 1e-6 < gap <= 0.05
    assert early.objective * (1 - gap) <= best.objective < early.objective


@pytest.mark.parametrize("stop", ["time", "keyboard"])
def test_a_search_that_is_stopped_gives_its_best_plan(stop, monkeypatch):
    text, history = newsvendor("E(loss)")
    evaluate, calls = Oracle.__call__, []

    def counted(*given):
        calls.append(None)
        if len(calls) == 2 and stop == "keyboard":
            raise KeyboardInterrupt
        return evaluate(*given)

    monkeypatch.setattr(Oracle, "__call__", counted)
    monkeypatch.setattr("rocc.backend.solvers.base.Clock.expired", property(lambda _: stop == "time" and bool(calls)))
    result = decomposed(text)
    assert (result.status, result.guarantee) == ("limit", "safe")
    assert result.objective == pytest.approx(np.mean(2 * result["order"] - 5 * np.minimum(result["order"], history)))


def test_more_combinations_are_listed_where_the_model_decomposes():
    text = """
    set I = 1..5; random d[I] ~ discrete([k for k in 1..11], [1 / 11 for k in 1..11]); option rule = scenario;
    var order[I] >= 0; recourse short[I] >= 0;
    subject to met[i in I]: order[i] + short[i] >= d[i];
    minimize total: sum(order[i] for i in I) + E(sum(3 * short[i] for i in I));
    """
    result = rocc.loads(text).solve()
    assert vector(result["order"]) == pytest.approx([8] * 5)
    assert (result.objective, result.guarantee) == (pytest.approx(5 * (8 + 3 * 6 / 11)), "exact")
    with pytest.raises(ModelError, match="161,051 combinations"):
        rocc.loads(text, method="whole").solve()


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (("recourse sold >= 0", "recourse sold in [0, 200], integer"), "not a linear program"),
        (("let loss", "subject to tail: CVaR(-sold, 0.9) <= -22; let loss"), "in a measure other than"),
        (("} }", "} kl(0.1); }"), "weights of its scenarios"),
    ],
)
def test_a_model_that_does_not_decompose_says_why(change, why):
    model = rocc.loads(newsvendor("E(loss)")[0].replace(*change), method="decomposed")
    assert model.solve().to_dict()["method"] == "whole"
    assert why in model.warnings[-1]


@pytest.mark.parametrize(
    "change",
    [
        ("var order", "var spare >= 0; subject to most: spare <= 3; var order"),
        ("sold <= demand", "sold <= max(demand, 60)"),
        ("} }", "} reweight(0.3, 1); }"),
    ],
)
def test_what_only_looks_like_two_linear_stages_keeps_its_optimum(change):
    text = newsvendor("E(loss)")[0].replace(*change) + "maximize more: spare;" * ("spare" in change[1])
    asked, whole = (rocc.loads(text, method=method).solve().to_dict() for method in ("decomposed", "whole"))
    assert (asked["objective"], asked["objectives"]) == (whole["objective"], whole["objectives"])


def test_the_cores_give_the_same_answer(monkeypatch):
    monkeypatch.setattr(workers, "_BUNCHED", 500)
    one, three = (decomposed(TRANSPORT, {"jobs": jobs}) for jobs in (1, 3))
    assert (one.objective, one["stock"]) == (three.objective, three["stock"])


def test_a_lost_worker_costs_only_time(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_BUNCHED", 1000)
    expected, each, lost = decomposed(TRANSPORT).objective, workers.OnCluster.each, []
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:

        def losing(self, method, arguments):
            """The worker goes between pricing a point and being asked for its cuts."""
            if method.__name__ == "cuts" and not lost:
                worker = next(w for w in cluster.workers.values() if self.blocks[0].key in w.data)
                lost.append(cluster.sync(worker.close))
            return each(self, method, arguments)

        monkeypatch.setattr(workers.OnCluster, "each", losing)
        result = decomposed(TRANSPORT, {"cluster": cluster.scheduler_address})
    assert lost
    assert result.objective == pytest.approx(expected, rel=1e-8)


def test_check_allows_the_combinations_that_only_decomposing_can_list(cli):
    text = """
        random z[1..3] ~ discrete([1, 2, 3, 4, 5]); var x >= 0; recourse y >= 0; option rule = scenario;
        subject to c: y >= z[1] + z[2] + z[3] - x; minimize o: x + E(3 * y);
    """
    for method, code in (("decomposed", 0), ("whole", 2)):
        for command in ("check", "solve"):
            assert (
                cli(command, "m.rom", "--max-size", 10_000, "--set", f"method={method}", files={"m.rom": text}).code
                == code
            )
