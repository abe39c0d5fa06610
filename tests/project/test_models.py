"""Every model that ships: its expectations, its exports read by others, and its promises tried."""

import re

import pytest
import readers
from helpers import MODELS

EVERY = pytest.mark.parametrize("model", sorted(MODELS.glob("*.rom")), ids=lambda path: path.stem)
TWO_POINTS = "z ~ discrete([-25/900, 0.25], [0.9, 0.1])"
LAWS = {  # each fits its model's facts
    "blending": "z ~ uniform(-delta, delta)",
    "newsvendor": "demand ~ normal(100, 10)",
    "newsvendor_cvar": "demand ~ discrete([70, 100 + 10 / 3], [0.1, 0.9])",
    "transshipment": "demand ~ normal(100, spread)",
    "newsvendor_goal": "demand ~ discrete([70, 100 + 10 / 3], [0.1, 0.9])",
    "project_chance": TWO_POINTS,
    "project_expected": "z ~ discrete([-1 / (2 * (1 - beta)), 1 / (2 * beta)], [1 - beta, beta])",
    "ev_charging_capacity": "arrivals ~ discrete([0, 1], [1 - rate / 9, rate / 9])",
    "appointments": "visit ~ uniform(usual - sqrt(3) * sd, usual + sqrt(3) * sd)",
    "fleet_weather": "demand[j] ~ discrete([usual[c, j] for c in Weather], [days[c] / sum(days) for c in Weather]) for j in Zones",
    "portfolio_moments": "r[i] ~ normal(mu[i], sqrt(C[i, i]) / 2) for i in Assets",
    "portfolio_spread": "r ~ uniform(mu - sqrt(3) * sd, mu + sqrt(3) * sd)",
}  # fmt: skip
PAST = [[20 * ((17 * k + 29 * i * k + 5 * i) % 41) / 41 for i in range(1, 5)] for k in range(1, 7)]
OUTCOMES = {  # the same, where no independent laws fit
    "transshipment_samples": "1,2,3,4\n" + "\n".join(",".join(str(min(d + 0.99, 20)) for d in day) for day in PAST)
}


@EVERY
def test_its_expectations_hold(cli, model):
    run = cli("test", model, "-j", 1)
    assert run.code == 0, run.out + run.err
    assert "expect" in model.read_text("utf-8")


@EVERY
def test_other_readers_get_the_same_optimum(cli, model):
    optimum = pytest.approx(cli("solve", model, "--json").json["objective"], rel=2e-5, abs=2e-5)
    cones = cli("compile", model, "-o", "m.cbf", "--json").json["cones"]
    assert readers.by_mosek("m.cbf") == optimum
    if not (cones["second-order"] or cones["exponential"] or cones["semidefinite"]):
        cli("compile", model, "-o", "m.mps")
        assert readers.by_highs("m.mps")[0] == optimum
    elif not cones["semidefinite"]:
        cli("compile", model, "-o", "m.mps", "--dialect", "mosek")
        assert readers.by_mosek("m.mps") == optimum


@EVERY
def test_its_promises_are_kept(cli, model):
    run = cli("solve", model, "--verify", "--json")
    assert run.json["verification"]["ok"]
    if all(each["slack"] is not None for each in run.json["verification"]["statements"]):
        return
    given = ["--law", LAWS.get(model.stem)] * (model.stem in LAWS) + ["--outcomes", "o.csv"] * (model.stem in OUTCOMES)
    run = cli("simulate", model, "--json", *given, files={"o.csv": OUTCOMES.get(model.stem, "")})
    assert (run.code, "contradict" in run.err) == (0, False), run.err
    goal, sense = run.json["objective"], 1 if "minimize" in model.read_text("utf-8") else -1
    assert sense * (goal["measure"] - goal["promised"]) <= 0.05 * goal["std"] * ("success" not in goal) + 1e-5
    assert all(each["violation"] <= each["allowed"] for each in run.json["chance"].values())


def test_the_index_links_every_model():
    linked = re.findall(r"\]\((\w+\.rom)\)", (MODELS / "README.md").read_text("utf-8"))
    assert sorted(linked) == sorted(path.name for path in MODELS.glob("*.rom"))
